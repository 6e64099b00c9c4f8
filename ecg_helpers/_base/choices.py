"""The names that options take. They stand apart so that ``--help`` need import nothing else."""

DETECTORS = ("sleepecg", "heartpy")
POLARITIES = ("auto", "shape", "upright", "inverted")
METHODS = ("solver", "ppo", "ppo+solver")
RR_UNITS = {"ms": 1000, "s": 1}
DATABASES = {  # the version, and the annotation file that goes with a record
    "afpdb": ("1.0.0", "qrs"),
    "challenge-2021": ("1.0.3", None),
    "cudb": ("1.0.0", "atr"),
    "ludb": ("1.0.1", "ii"),
    "mitdb": ("1.0.0", "atr"),
    "nsrdb": ("1.0.0", "atr"),
    "nstdb": ("1.0.0", "atr"),
    "ptbdb": ("1.0.0", None),
    "qtdb": ("1.0.0", "q1c"),
    "twadb": ("1.0.0", "qrs"),
}

"""The names that options take. They stand apart so that ``--help`` need import nothing else."""

DETECTORS = ("network", "sleepecg", "heartpy")  # sleepecg is the earlier name of network
POLARITIES = ("auto", "shape", "upright", "inverted")
METHODS = ("solver", "ppo", "ppo+solver")
RR_UNITS = {"ms": 1000, "s": 1}
BEAT_TIME_UNITS = ("s", "ms", "samples")
DATABASES = {  # the version, and the annotation files that go with a record
    "afpdb": ("1.0.0", "qrs"),
    "challenge-2021": ("1.0.3", ""),
    "cudb": ("1.0.0", "atr"),
    "ecgiddb": ("1.0.0", ""),
    "ludb": ("1.0.1", "ii i iii avr avl avf v1 v2 v3 v4 v5 v6"),
    "mitdb": ("1.0.0", "atr"),
    "mvtdb": ("1.0", "qrs"),
    "nsrdb": ("1.0.0", "atr"),
    "nstdb": ("1.0.0", "atr"),
    "ptb-xl": ("1.0.1", ""),
    "ptbdb": ("1.0.0", ""),
    "qtdb": ("1.0.0", "q1c pu0"),
    "rr-interval-healthy-subjects": ("1.0.0", ""),
    "svdb": ("1.0.0", "atr"),
    "twadb": ("1.0.0", "qrs"),
}

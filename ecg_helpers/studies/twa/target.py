"""A target cohort: each subject's clean 16-second windows, and their measured alternans."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...base.files import PathLike
from ...beats import Beats, find_beats
from ...beats.result import unfiltered
from ...features.denoising import resample
from ...features.twa.quality_index import agreement, length_peaks, median_baseline
from ...features.twa.windows import check_measurable, measure_windows
from ...io import fetch
from ...io.reading import load, load_nominal
from ...recording import Recording
from ...simulate import add_alternans, alternans_windows, source_people
from ...simulate.alternans import FS_HZ, SAMPLES, alternans_wave
from ..design import case_group, check_groups, entries_with
from .profiles import profile_of

RATE_EDGES_BPM = (30, 60, 70, 80, 90, 100, 110)
_WINDOW_S, _STEP_S = 16, 12.8
_LEAST_WINDOWS = 4


@dataclass(frozen=True, eq=False)
class Target:
    """The cohort that the networks are transferred to.

    Attributes
    ----------
    name : str
        What it is, and whether it is real or simulated.
    subjects : DataFrame
        ``subject``, ``group``, ``is_case``, ``n_windows``, and the baseline model's features:
        the mean significant alternans in each bin of heart rate, ``twa_30`` to ``twa_100``.
        ``significant`` is the share of all their windows of 60 beats in which it is so.
    windows_mv : ndarray, shape (n, 1, 4096)
        Each subject's windows in turn, at 257 Hz and without their baseline.
    left_out : tuple of str
        Why each recording or subject that was dropped was dropped.
    """

    name: str
    subjects: pd.DataFrame = field(repr=False)
    windows_mv: NDArray[np.float32] = field(repr=False)
    left_out: tuple[str, ...] = ()

    @property
    def size_mv(self) -> float:
        """The windows' median size from peak to peak, for `pretrain`."""
        return float(np.median(np.ptp(self.windows_mv, axis=2)))


def split_people() -> tuple[list[str], list[str], list[str]]:
    """Return the source people for training, validation and testing."""
    people = source_people()
    validation, test = list(people[2::8]), list(people[::4])
    return [person for person in people if person not in validation + test], validation, test


def as_input(signals_uv: Any) -> NDArray[np.float32]:
    """Remove the baseline of windows at 257 Hz, and convert them to mV."""
    rows = [row - median_baseline(row, FS_HZ) for row in np.reshape(signals_uv, (-1, SAMPLES))]
    return np.reshape(rows, np.shape(signals_uv)).astype(np.float32) / np.float32(1000)


def measured(windows: pd.DataFrame) -> dict[str, float]:
    """Return the share of windows with alternans, and its mean in each bin of rate, or else 0."""
    found = windows[windows["p_value"] <= 0.05].astype({"hr_bpm": float, "twa_uv": float})
    sums, counts = (
        np.histogram(found["hr_bpm"], RATE_EDGES_BPM, weights=w)[0] for w in (found["twa_uv"], None)
    )
    means = sums / np.maximum(counts, 1)
    bins = {f"twa_{low}": mean for low, mean in zip(RATE_EDGES_BPM, means, strict=False)}
    return bins | {"significant": len(found) / max(windows["p_value"].count(), 1)}


def _clean_starts(beats: Beats, most: int, rng: np.random.Generator) -> Floats:
    """Pick windows at random, among those where two detectors agree on every beat."""
    found, recording = [], beats.recording
    second_s = length_peaks(recording)
    count = int((recording.duration_s - _WINDOW_S) // _STEP_S) + 1
    for start_s in recording.start_s + _STEP_S * rng.permutation(max(count, 0)):
        limits = start_s, start_s + _WINDOW_S
        whole = np.isfinite(recording.crop(*limits).signal_uv).all()
        whole &= not any(limits[0] < at_s < limits[1] for at_s, _ in beats.changes)
        if whole and agreement(beats.time_s, second_s, *limits) == 1:
            found.append(start_s)
            if len(found) == most:
                break
    return np.array(found)


def _cut(recording: Recording, starts_s: Floats) -> list[Floats]:
    pieces = (recording.crop(start_s, start_s + _WINDOW_S) for start_s in starts_s)
    return [resample(piece.signal_uv, piece.fs_hz, FS_HZ)[:SAMPLES] for piece in pieces]


def backgrounds(most: int, progress: bool) -> list[NDArray[np.float32]]:
    """Return each QTDB person's clean windows, and what 1 µV of alternans adds to each.

    A person's array has the shape (2, windows, 4096).
    """
    people, rng = [], np.random.default_rng(0)
    for header in fetch("qtdb", progress=progress):
        windows, waves = [], []
        for lead in (0, 1):
            with suppress(ECGError):
                recording = replace(load_nominal(header, lead), calibrated=True)
                check_measurable(beats := find_beats(recording))
                starts_s = _clean_starts(beats, most, rng)
                windows += _cut(unfiltered(beats), starts_s)
                waves += _cut(replace(recording, signal_uv=alternans_wave(beats)), starts_s)
        people += [np.array([windows, waves], np.float32)] * bool(windows)
    return people


def _assemble(
    name: str,
    cohort: Iterable[tuple[str, str, Recording | ECGError]],
    case: str,
    most: int,
    seed: int,
) -> Target:
    rng, left_out = np.random.default_rng(seed), []
    gathered: dict[tuple[str, str], tuple[list[Floats], list[pd.DataFrame]]] = {}
    for subject, group, recording in cohort:
        windows, measures = gathered.setdefault((subject, group), ([], []))
        try:
            if isinstance(recording, ECGError):
                raise recording
            check_measurable(beats := find_beats(recording))
            measures.append(measure_windows(beats, 99, seed))
            windows += _cut(unfiltered(beats), _clean_starts(beats, most, rng))
        except ECGError as error:
            left_out.append(str(error))
    rows, kept = [], []
    for (subject, group), (windows, measures) in gathered.items():
        if len(windows) < _LEAST_WINDOWS:
            left_out.append(
                f"{subject}: {len(windows)} clean windows; {_LEAST_WINDOWS} are needed."
            )
            continue
        kept += [windows[i] for i in rng.permutation(len(windows))[:most]]
        row = {"subject": subject, "group": group, "is_case": group == case}
        row |= {"n_windows": min(len(windows), most)} | measured(pd.concat(measures))
        rows.append(row)
    subjects = pd.DataFrame(rows, columns=None if rows else ["subject", "group"])
    try:
        check_groups(subjects, name)
    except ECGError as error:
        raise ECGError(" ".join([str(error), *left_out[:3]])) from None
    return Target(name, subjects, as_input(np.array(kept)[:, None]), tuple(left_out))


def load_target(
    manifest: PathLike, profile: str = "full", *, case: str | None = None, seed: int = 0
) -> Target:
    """Prepare your own cohort.

    Parameters
    ----------
    manifest : str or path
        With ``file``, ``subject`` and ``group``. The paper used lead I.
    profile : {"quick", "full", "paper"}
        Up to 4, 50 or 50 windows are taken of each subject. They overlap by 20%.
    case : str, optional
        The group of cases. If it is not given, and no name says which, a warning names the guess.
    seed : int
        Seeds the choice of windows.

    Returns
    -------
    Target
        The windows and the baseline model's features.
    """
    entries = entries_with(manifest, "subject", "group")
    case = case_group(pd.DataFrame([entry.columns for entry in entries]), case, manifest)

    def cohort() -> Iterator[tuple[str, str, Recording | ECGError]]:
        for entry in entries:
            try:
                yield entry.columns["subject"], entry.columns["group"], entry.read()
            except ECGError as error:
                yield entry.columns["subject"], entry.columns["group"], error

    return _assemble("your recordings", cohort(), case, profile_of(profile).target_windows, seed)


def simulated_target(profile: str = "quick", *, seed: int = 0) -> Target:
    """Simulate 12 cases with 20 to 100 µV of alternans, and 24 controls with none.

    Parameters
    ----------
    profile, seed
        As for `load_target`. The shapes are of people whom no network is pre-trained on.

    Returns
    -------
    Target
        Simulated subjects.
    """
    most = profile_of(profile).target_windows
    twa_uv = np.r_[np.random.default_rng(seed).integers(20, 101, 12), np.zeros(24)]
    samples = round(FS_HZ * (most + 4) * _STEP_S)
    options: dict[str, Any] = {"people": split_people()[2], "samples": samples, "seed": [seed, 9]}
    signals, _ = alternans_windows(36, twa_uv=twa_uv, **options)
    cohort = (
        (f"s{i:02}", "case" if twa_uv[i] else "control", Recording(signal[0], FS_HZ))
        for i, signal in enumerate(signals)
    )
    return _assemble("simulated subjects", cohort, "case", most, seed)


def afpdb_target(
    profile: str = "full", *, planted: bool, twa_uv: float | None = None, seed: int = 0
) -> Target:
    """Prepare a stand-in of 36 real people from AFPDB, which `ecg_helpers.fetch` gets.

    Parameters
    ----------
    profile, seed
        As for `load_target`.
    planted : bool
        If true, every third person is a case, with 20 to 100 µV of simulated alternans.
        If not, the cases are the 12 with paroxysmal atrial fibrillation. Neither is PTSD.
    twa_uv : float, optional
        One size of planted alternans for all the cases.

    Returns
    -------
    Target
        Up to 12 cases and 24 controls.
    """
    names = [
        f"{kind}{i:02}" for kind, last in (("n", 47), ("p", 23)) for i in range(1, last + 1, 2)
    ]
    rng = np.random.default_rng(seed)

    def cohort() -> Iterator[tuple[str, str, Recording]]:
        for i, header in enumerate(fetch("afpdb", names, progress=False)):
            recording, is_case = load(header, None, None, 0), i % 3 == 1 if planted else i >= 24
            if planted and is_case:
                recording = add_alternans(recording, twa_uv or float(rng.integers(20, 101)))
            yield names[i], "case" if is_case else "control", recording

    name = "real AFPDB, simulated alternans" if planted else "real AFPDB, p against n"
    return _assemble(name, cohort(), "case", profile_of(profile).target_windows, seed)

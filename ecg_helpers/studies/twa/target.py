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
from ...features.twa.moving_average import moving_average
from ...features.twa.quality_index import agreement, length_peaks, median_baseline
from ...features.twa.st_t import window
from ...features.twa.windows import check_measurable, measure_windows
from ...io import fetch
from ...io.reading import load, load_nominal
from ...recording import Recording
from ...simulate import add_alternans, alternans_windows, source_people
from ...simulate.alternans import FS_HZ, SAMPLES, alternans_wave
from ..design import case_group, check_groups, entries_with
from .profiles import profile_of

RATE_EDGES_BPM = (30, 60, 70, 80, 90, 100, 110)
_WINDOW_S = 16
_STEP_S = 12.8  # so that windows overlap by 20%
_LEAST_WINDOWS = 4
_LEAST_BEATS = 8  # to measure alternans in one of those windows
_SURROGATES = 99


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
        ``significant`` is the share of windows of 60 beats with significant alternans, over
        the subject's whole recordings. ``significant_same_windows`` is that share among the
        16-second windows that the networks see. Windows that cannot be measured do not count.
    windows_mv : ndarray, shape (n, 1, 4096)
        Each subject's windows in turn, at 257 Hz and without their baseline.
    left_out : tuple of str
        The reason for each recording or subject that was left out.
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


def _share_significant(p_values: pd.Series) -> float:
    """Return the share of significant windows among those that were measured, or 0 if none was."""
    return (p_values <= 0.05).sum() / max(p_values.count(), 1)


def measured(windows: pd.DataFrame) -> dict[str, float]:
    """Return the share of windows with significant alternans, and its mean by heart rate.

    A bin of heart rate that has no significant window gets a mean of 0.
    """
    found = windows[windows["p_value"] <= 0.05].astype({"hr_bpm": float, "twa_uv": float})
    sums, counts = (
        np.histogram(found["hr_bpm"], RATE_EDGES_BPM, weights=w)[0] for w in (found["twa_uv"], None)
    )
    means = sums / np.maximum(counts, 1)
    bins = {f"twa_{low}": mean for low, mean in zip(RATE_EDGES_BPM, means, strict=False)}
    return bins | {"significant": _share_significant(windows["p_value"])}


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


def _window_p_value(beats: Beats, start_s: float, seed: int) -> float:
    """Test for alternans in the beats of one 16-second window. NaN if too few can be used."""
    # The margins keep each beat's baseline and T wave inside the window.
    first, stop = np.searchsorted(beats.time_s, [start_s + 0.1, start_s + _WINDOW_S - 0.5])
    if stop - first < _LEAST_BEATS:
        return np.nan
    most_left_out = (stop - first) // 5  # the same share as in windows of 60 beats
    row, segments_uv, numbers = window(beats, slice(first, stop), most_left_out)
    if row["status"] != "ok":
        return np.nan
    rng = np.random.default_rng([seed, first])
    return moving_average(segments_uv, numbers, _SURROGATES, rng)["p_value"]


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
    rng = np.random.default_rng(seed)
    left_out = []
    gathered: dict[tuple[str, str], tuple[list[Floats], list[float], list[pd.DataFrame]]] = {}
    for subject, group, recording in cohort:
        windows, p_values, measures = gathered.setdefault((subject, group), ([], [], []))
        try:
            if isinstance(recording, ECGError):
                raise recording
            check_measurable(beats := find_beats(recording))
            measures.append(measure_windows(beats, _SURROGATES, seed))
            starts_s = _clean_starts(beats, most, rng)
            windows += _cut(unfiltered(beats), starts_s)
            p_values += [_window_p_value(beats, start_s, seed) for start_s in starts_s]
        except ECGError as error:
            left_out.append(str(error))
    rows, kept = [], []
    for (subject, group), (windows, p_values, measures) in gathered.items():
        if len(windows) < _LEAST_WINDOWS:
            left_out.append(
                f"{subject}: {len(windows)} clean windows; {_LEAST_WINDOWS} are needed."
            )
            continue
        chosen = rng.permutation(len(windows))[:most]
        kept += [windows[i] for i in chosen]
        row = {"subject": subject, "group": group, "is_case": group == case}
        row |= {"n_windows": len(chosen)} | measured(pd.concat(measures))
        row["significant_same_windows"] = _share_significant(pd.Series(p_values)[chosen])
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
        The name of the group of cases. By default it is taken from the groups' names, and a
        warning says so if it had to be guessed.
    seed : int
        Seeds the choice of windows.

    Returns
    -------
    Target
        The windows and the baseline model's features.

    References
    ----------
    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, section 3.1.3.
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
        As for `load_target`. The beat shapes come from people who are kept out of pre-training.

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
    """Prepare 36 real people from AFPDB, as a public substitute for the paper's private cohort.

    AFPDB is PhysioNet's database for predicting atrial fibrillation. `ecg_helpers.fetch` gets it.

    Parameters
    ----------
    profile, seed
        As for `load_target`.
    planted : bool
        Whether to add simulated alternans. If true, every third person is a case, and gets
        20 to 100 µV of it. If false, the cases are the 12 people with paroxysmal atrial
        fibrillation. Neither group was chosen for post-traumatic stress disorder.
    twa_uv : float, optional
        One size of added alternans for all the cases.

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
            recording = load(header, None, None, 0)
            is_case = i % 3 == 1 if planted else i >= 24
            if planted and is_case:
                recording = add_alternans(recording, twa_uv or float(rng.integers(20, 101)))
            yield names[i], "case" if is_case else "control", recording

    name = "real AFPDB, simulated alternans" if planted else "real AFPDB, p against n"
    return _assemble(name, cohort(), "case", profile_of(profile).target_windows, seed)

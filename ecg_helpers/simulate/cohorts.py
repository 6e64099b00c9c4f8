"""Simulated infants, written as EDF files with a manifest."""

from collections.abc import Iterator
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import as_number, check_count
from ..base.errors import ECGError
from ..base.files import PathLike, atomic, write_text
from ..base.tables import to_csv
from ..lognormal import NAMES, load_prototype, waves
from ..lognormal.model import AREA, SIGMA, T0

#: The change in each normalised parameter for a doubling of age, at a steady heart rate.
AGE_EFFECTS = MappingProxyType({"P_t0": -0.012, "P_D": -0.8, "R_D": 3.0, "S_D": 1.1})
# How many of the 40 infants come at each age in months. To 15 months, these are the paper's.
_VISITS = {1: 9, 2: 13, 3: 19, 4: 21, 6: 14, 9: 19, 12: 17, 15: 9, 18: 6, 24: 4}
# How each wave lengthens with the RR interval, as a power of it. These are the log-log slopes
# of PR, QRS and QT among the real people of data/derived/age_chapman.csv.
_RR_SLOPES = np.array([0.24, 0.13, 0.13, 0.13, 0.38, 0.38])
_USUAL_RR_S = 0.44  # at which a shape is as its normalised parameters say
_GRID_S = np.linspace(-1, 1, 4001)
_MARK = "simulated"


def own_shape(rng: np.random.Generator, spread: float, around: Floats) -> Floats:
    """Return parameters that differ at random from those `around`."""
    params = around.copy()
    params[:, AREA] *= np.exp(spread * rng.standard_normal(6))
    params[:, SIGMA] *= np.exp(spread / 3 * rng.standard_normal(6))
    params[[0, 4, 5], T0] += spread / 15 * rng.standard_normal(2)[[0, 1, 1]]
    return params


def draw_ecg(
    params: Floats,
    peaks_s: Floats,
    rr_s: float,
    time_s: Floats,
    breath: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw a beat that suits the interval `rr_s` at each of `peaks_s`, which surround `time_s`.

    `breath`, from -1 to 1, changes the beats' size and the baseline. White noise is added.
    """
    units_s = _USUAL_RR_S * (rr_s / _USUAL_RR_S) ** _RR_SLOPES
    beat = sum(waves(params, _GRID_S / unit_s)[wave] for wave, unit_s in enumerate(units_s))
    following = np.searchsorted(peaks_s, time_s)
    signal = sum(np.interp(time_s - peaks_s[following - k], _GRID_S, beat) for k in (0, 1))
    signal *= 1 + breath / 20
    return signal + 60 * breath + rng.uniform(8, 25) * rng.standard_normal(len(time_s))


def _ecg(
    params: Floats, hr_bpm: float, sway: float, seconds: float, fs_hz: int, rng: np.random.Generator
) -> Floats:
    """Make a signal of beats that are alike. `sway` is the variability of their intervals."""
    count, rr_s = int(1.5 * seconds * hr_bpm / 60) + 8, 60 / hr_bpm
    breath_hz, phases = rng.uniform(0.5, 0.75), rng.uniform(0, 2 * np.pi, 2)
    even_s = rr_s * np.arange(count)
    rhythm = np.sin(2 * np.pi * breath_hz * even_s + phases[0]) + 0.4 * rng.standard_normal(count)
    rhythm = sway * rhythm + 0.03 * np.sin(2 * np.pi * rng.uniform(0.05, 0.12) * even_s + phases[1])
    time_s = np.arange(round(seconds) * fs_hz) / fs_hz
    peaks_s = np.cumsum(rr_s * np.exp(rhythm)) - 2.5 * rr_s
    breath = np.sin(2 * np.pi * breath_hz * time_s + phases[0])
    return draw_ecg(params, peaks_s, rr_s, time_s, breath, rng)


def _check_length(seconds: float, fs_hz: int) -> None:
    whole_seconds = np.round(as_number("seconds", seconds))
    if not (1 <= whole_seconds < np.inf and 1 <= as_number("fs_hz", fs_hz) < np.inf):
        raise ECGError(f"seconds is {seconds} and fs_hz is {fs_hz}; give 1 or more of each.")


def write_cohort(
    folder: PathLike, visits: Iterator[tuple[dict[str, Any], Floats]], fs_hz: int
) -> Path:
    """Write each visit as an EDF file, and return the path of their manifest."""
    import edfio

    manifest, rows = Path(folder, "manifest.csv").expanduser(), []
    if manifest.exists() and _MARK.encode() not in manifest.read_bytes().split(b"\n")[0]:
        raise ECGError(f"{manifest}: it is not a simulated cohort's; give another folder.")
    for row, signal_uv in visits:
        file = f"{_MARK}_{row['subject']}_{row['visit']:02}.edf"
        lead = edfio.EdfSignal(signal_uv, fs_hz, label="ECG", physical_dimension="uV")
        with atomic(Path(folder, file)) as scratch:
            edfio.Edf([lead], patient=edfio.Patient(code=_MARK)).write(scratch)
        rows.append({"file": file, **row, _MARK: True})
    write_text(manifest, to_csv(pd.DataFrame(rows)))
    return manifest


def infant_cohort(
    folder: PathLike,
    *,
    effect: float = 1.0,
    heart_rate_falls: bool = True,
    seconds: float = 30,
    fs_hz: int = 1024,
    seed: int = 0,
) -> Path:
    """Simulate 40 infants, seen at 1 to 24 months, who miss most of their visits.

    Parameters
    ----------
    folder : str or path
        Where the 131 EDF files and ``manifest.csv`` go.
    effect : float
        The size of the simulated changes with age, as a multiple of `AGE_EFFECTS`. At 0, a beat
        changes only with the heart rate. As in real hearts, its P, QRS and T then lengthen far less
        than the RR interval does.
    heart_rate_falls : bool
        Whether the mean rate falls from 155 bpm at 1 month to 118 at 24.
    seconds, fs_hz : float, int
        Each recording's length and rate.
    seed : int
        The same seed gives the same files.

    Returns
    -------
    Path
        The manifest: ``file``, ``subject``, ``visit``, ``age_months`` and ``simulated``.
    """
    if not 0 <= effect <= 1.5:
        raise ECGError(f"effect is {effect}; give 0 to 1.5, beyond which waves vanish.")
    _check_length(seconds, fs_hz)
    rng = np.random.default_rng(seed)
    slopes = effect * np.array([AGE_EFFECTS.get(name, 0) for name in NAMES]).reshape(6, 4)
    shapes = [own_shape(rng, 0.1, load_prototype("general-0.1").start) for _ in range(40)]
    rates = 7 * rng.standard_normal(40)

    def visits() -> Iterator[tuple[dict[str, Any], Floats]]:
        seen = np.zeros(40)
        for visit, (months, count) in enumerate(_VISITS.items(), 1):
            # Those who have never come are first in line, so that all 40 take part.
            for infant in np.sort(np.argsort(rng.random(40) + 0.5 * (seen > 0))[:count]):
                seen[infant] += 1
                doublings = np.log2(months / 5)
                params = own_shape(rng, 0.05, shapes[infant] + doublings * slopes)
                hr_bpm = 136.4 - 8 * doublings * heart_rate_falls + rates[infant] + rng.normal(0, 7)
                row = {"subject": f"s{infant + 1:02}", "visit": visit, "age_months": months}
                yield row, _ecg(params, hr_bpm, 0.02, seconds, fs_hz, rng)

    return write_cohort(folder, visits(), fs_hz)


def two_group_cohort(
    folder: PathLike,
    *,
    effect: float = 1.0,
    sizes: tuple[int, int] = (8, 15),
    recordings: int = 75,
    seconds: float = 60,
    fs_hz: int = 1024,
    seed: int = 0,
) -> Path:
    """Simulate two groups of infants, who differ in heart rate and its variability.

    Parameters
    ----------
    folder : str or path
        Where the EDF files and ``manifest.csv`` go.
    effect : float
        How much slower and more variable the group ``case`` is than ``control``, in standard
        deviations between infants, up to 5. At 0 the groups are alike.
    sizes : tuple of int
        The numbers of cases and controls. The defaults are those of Tilwani's thesis (2022).
    recordings : int
        The total number of recordings. Each infant gets at least one.
    seconds, fs_hz : float, int
        Each recording's length and rate.
    seed : int
        The same seed gives the same files.

    Returns
    -------
    Path
        The manifest: ``file``, ``subject``, ``visit``, ``group`` and ``simulated``.
    """
    if not 0 <= effect <= 5:
        raise ECGError(f"effect is {effect}; give 0 to 5 standard deviations.")
    _check_length(seconds, fs_hz)
    if np.shape(sizes) != (2,) or min(sizes) < 0:
        raise ECGError(f"sizes is {sizes!r}; give the numbers of cases and of controls.")
    check_count("the sum of sizes", sum(sizes), least=1)
    rng, count = np.random.default_rng(seed), sum(sizes)
    is_case = rng.permutation(count) < sizes[0]
    shapes = [own_shape(rng, 0.1, load_prototype("general-0.1").start) for _ in range(count)]
    slower, looser = rng.standard_normal((2, count)) + effect * is_case

    def visits() -> Iterator[tuple[dict[str, Any], Floats]]:
        for k in range(max(recordings, count)):
            visit, infant = divmod(k, count)
            hr_bpm = 142 * np.exp(-0.05 * slower[infant] + rng.normal(0, 0.02))
            sway = 0.02 * np.exp(0.25 * looser[infant] + rng.normal(0, 0.1))
            row = {"subject": f"s{infant + 1:02}", "visit": visit + 1}
            group = {"group": "case" if is_case[infant] else "control"}
            yield row | group, _ecg(shapes[infant], hr_bpm, sway, seconds, fs_hz, rng)

    return write_cohort(folder, visits(), fs_hz)

"""The heart as a dipole of Gaussians (Sameni et al., 2007), compiled.

A person's Gaussians have shape (3, 11, 3): X, Y and Z, by Gaussian, by centre (ms), width (ms)
and height (µV). They were fitted to PTB's healthy people (Bousseljot et al., 1995).
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.compiled import cached

DIPOLES = Path(__file__).parent / "dipoles.csv"
_I, _II = np.array([0.632, -0.235, 0.059]), np.array([0.235, 1.066, -0.132])
DOWER = {
    "I": _I,
    "II": _II,
    "III": _II - _I,
    "aVR": -(_I + _II) / 2,
    "aVL": _I - _II / 2,
    "aVF": _II - _I / 2,
    "V1": np.array([-0.515, 0.157, -0.917]),
    "V2": np.array([0.044, 0.164, -1.387]),
    "V3": np.array([0.882, 0.098, -1.277]),
    "V4": np.array([1.213, 0.127, -0.601]),
    "V5": np.array([1.125, 0.127, -0.086]),
    "V6": np.array([0.831, 0.076, 0.230]),
}
_FIRST_MS, _POINTS = -380, 1060  # of a template, at 1 ms
_QRS_MS = 60  # each side of R. It keeps its length at any heart rate.
_T_FROM_MS = 150


@cache
def people() -> tuple[tuple[str, ...], Floats, Floats]:
    """Return each source person's name, RR interval and Gaussians."""
    table = pd.read_csv(DIPOLES)
    firsts = table.drop_duplicates("person")
    gaussians = table[["centre_ms", "width_ms", "height_uv"]].to_numpy()
    shaped = np.array(gaussians.reshape(len(firsts), 3, -1, 3), order="C")
    return tuple(firsts["person"]), np.array(firsts["rr_s"]), shaped


@cached(fastmath=True)
def template(gaussians: Floats) -> Floats:
    """Return the whole beat and its T wave alone, shape (2, 3, points)."""
    out = np.zeros((2, 3, _POINTS))
    for axis in range(3):
        for centre, width, height in gaussians[axis]:
            first = max(int(centre - 4.5 * width) - _FIRST_MS, 0)
            # A Gaussian on an even grid takes two products a point, and no exponential.
            offset = first + _FIRST_MS - centre
            value = height * math.exp(-0.5 * (offset / width) ** 2)
            ratio, bend = math.exp(-(offset + 0.5) / width**2), math.exp(-1 / width**2)
            for i in range(first, min(int(centre + 4.5 * width) - _FIRST_MS, _POINTS)):
                out[0, axis, i] += value
                out[1, axis, i] += value * (centre > _T_FROM_MS)
                value, ratio = value * ratio, ratio * bend
    return out


@cached(fastmath=True)
def qt_ms(beat: Floats, stretch: float) -> float:
    """Measure QT on the dipole's length: from 5% of the QRS to 10% of T."""
    size, r = np.sqrt(beat[0] ** 2 + beat[1] ** 2 + beat[2] ** 2), -_FIRST_MS
    onset = r - _QRS_MS + np.argmax(size[r - _QRS_MS :] > 0.05 * size.max())
    end = _POINTS - np.argmax(size[::-1] > 0.1 * size[r + _T_FROM_MS :].max())
    return float(r - onset + _QRS_MS + stretch * (end - r - _QRS_MS))


@cached(fastmath=True)
def render(
    beat: Floats,
    stretch: float,
    peaks_s: Floats,
    angles: Floats,
    lead: Floats,
    alternation: float,
    fs_hz: float,
    out: Floats,
) -> None:
    """Add one lead of the beats to `out`. Each beat is turned about Z by its angle."""
    x, y, z = beat[0]
    t_wave = lead[0] * beat[1, 0] + lead[1] * beat[1, 1] + lead[2] * beat[1, 2]
    still, turned = lead[0] * x + lead[1] * y + lead[2] * z, lead[1] * x - lead[0] * y
    before_s = (_QRS_MS + stretch * (-_FIRST_MS - _QRS_MS)) / 1000
    after_s = (_QRS_MS + stretch * (_POINTS + _FIRST_MS - _QRS_MS)) / 1000
    step_ms, squeeze = 1000 / fs_hz, 1 / stretch
    for k, peak_s in enumerate(peaks_s):
        scale = alternation * (0.5 - k % 2)
        first, last = int((peak_s - before_s) * fs_hz), int((peak_s + after_s) * fs_hz)
        for i in range(max(first, 0), min(last, len(out))):
            ms = i * step_ms - 1000 * peak_s
            inner = min(max(ms, -_QRS_MS), _QRS_MS)
            place = min(max(inner + (ms - inner) * squeeze - _FIRST_MS, 0), _POINTS - 2)
            j, part = int(place), place - int(place)
            low = still[j] + angles[k] * turned[j] + scale * t_wave[j]
            high = still[j + 1] + angles[k] * turned[j + 1] + scale * t_wave[j + 1]
            out[i] += low + part * (high - low)


@cached(fastmath=True)
def add_noise(clean: Floats, bank: Floats, first: int, snr_db: float) -> None:
    """Add the noise from `first` on, which wraps around, at a ratio of variances."""
    piece = np.empty(len(clean))
    for i in range(len(clean)):
        piece[i], first = bank[first], first + 1 if first + 1 < len(bank) else 0
    clean += (piece - piece.mean()) * (clean.std() / piece.std() / 10 ** (snr_db / 20))

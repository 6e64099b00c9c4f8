"""Tell normal intervals from ectopic, missed and false beats, where there is no waveform.

``scripts/train_timing.py`` trains the network.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from ...base.arrays import Bools, Floats, even_slices
from ..detection.qrs import LIKELY
from ..networks import read_sequence
from ..shapes import neighbours
from .beat_types import DILATIONS, STEPS, filled_median, timing
from .status import GROUP_BEATS, MARGIN_BEATS, throughout

_UNREMARKABLE = 0.035  # how near the usual one an interval and both its neighbours must be
_SHORTEST_S = 0.22


def describe(rr_s: Floats) -> Floats:
    """Return a row of features for the interval that ends at each beat, which may be NaN."""
    log_rr = np.log(np.c_[rr_s, np.r_[rr_s[1:], np.nan]])
    usual = filled_median(log_rr[:, 0], 9)
    plain = np.exp(-np.nan_to_num(((log_rr[:, 0] - usual) / 0.2) ** 2))
    # With its neighbour, an early beat makes two usual intervals, and a false beat one.
    pairs = np.log(np.c_[rr_s + np.r_[rr_s[1:], np.nan], rr_s + np.r_[np.nan, rr_s[:-1]]])
    sums = np.nan_to_num(np.c_[pairs - np.log(2), pairs, log_rr[:, 0] - np.log(2)] - usual[:, None])
    rows = timing(log_rr, neighbours(len(rr_s), STEPS), plain)
    return np.c_[np.ones(len(rr_s)), np.arcsinh(10 * sums), rows]


def judge_intervals(rr_s: Floats) -> tuple[Floats, Bools]:
    """Return each interval's chance of being normal, and whether its rhythm is irregular."""
    parts = []
    for core in even_slices(len(rr_s), 8 * GROUP_BEATS):
        first = max(core.start - MARGIN_BEATS, 0)
        scores = read_sequence(
            describe(rr_s[first : core.stop + MARGIN_BEATS]), "timing", DILATIONS
        )
        parts.append(expit(scores[core.start - first : core.stop - first, :2]))
    normal, irregular = np.vstack(parts).T
    if (likely := normal > LIKELY).any():  # whatever an unremarkable interval is, it does no harm
        off = np.abs(rr_s / filled_median(np.where(likely, rr_s, np.nan), 9) - 1)
        normal[maximum_filter1d(np.nan_to_num(off), 3) < _UNREMARKABLE] = 1
    normal[rr_s < _SHORTEST_S] = 0
    return normal, throughout(irregular)

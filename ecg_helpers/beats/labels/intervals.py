"""Tell normal intervals from those of ectopic, missed and false beats, where there is no waveform.

``scripts/train_timing.py`` trains the network, and must be run again if a feature changes.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from ...base.arrays import Bools, Floats, even_slices
from ..detection.qrs import LIKELY
from ..networks import read_sequence
from ..shapes import neighbours
from .beat_types import DILATIONS, NEIGHBOUR_STEPS, filled_median, timing_features
from .status import CHUNK_BEATS, MARGIN_BEATS, sustained_irregularity

# If an interval and both its neighbours lie within this share of the usual one, it counts as
# normal. Whatever its beats are, it does no harm.
_MAX_HARMLESS_DEVIATION = 0.035
_MIN_NORMAL_RR_S = 0.22  # 273 bpm, which is faster than any heart that the methods serve


def interval_features(rr_s: Floats) -> Floats:
    """Return a row of features for the interval that ends at each beat, which may be NaN."""
    previous_s = np.r_[np.nan, rr_s[:-1]]
    next_s = np.r_[rr_s[1:], np.nan]
    log_rr = np.log(np.c_[rr_s, next_s])
    usual = filled_median(log_rr[:, 0], 9)
    # Added to its neighbour, an early beat's interval makes two usual ones, and a false beat's
    # makes one. A missed beat leaves an interval that makes two by itself.
    log_sums = np.log(np.c_[rr_s + next_s, rr_s + previous_s])
    explanations = np.c_[log_sums - np.log(2), log_sums, log_rr[:, 0] - np.log(2)]
    mismatch = np.nan_to_num(explanations - usual[:, None])
    rough_normal_chance = np.exp(-np.nan_to_num(((log_rr[:, 0] - usual) / 0.2) ** 2))
    timing = timing_features(log_rr, neighbours(len(rr_s), NEIGHBOUR_STEPS), rough_normal_chance)
    return np.c_[np.ones(len(rr_s)), np.arcsinh(10 * mismatch), timing]


def classify_intervals(rr_s: Floats) -> tuple[Floats, Bools]:
    """Return each interval's chance of being normal, and whether its rhythm is irregular."""
    parts = []
    for core in even_slices(len(rr_s), 8 * CHUNK_BEATS):
        first = max(core.start - MARGIN_BEATS, 0)
        features = interval_features(rr_s[first : core.stop + MARGIN_BEATS])
        scores = read_sequence(features, "timing", DILATIONS)
        parts.append(expit(scores[core.start - first : core.stop - first, :2]))
    normal_chance, irregular_chance = np.vstack(parts).T
    likely_normal = normal_chance > LIKELY
    if likely_normal.any():
        usual_s = filled_median(np.where(likely_normal, rr_s, np.nan), 9)
        deviation = np.nan_to_num(np.abs(rr_s / usual_s - 1))
        normal_chance[maximum_filter1d(deviation, 3) < _MAX_HARMLESS_DEVIATION] = 1
    normal_chance[rr_s < _MIN_NORMAL_RR_S] = 0
    return normal_chance, sustained_irregularity(irregular_chance)

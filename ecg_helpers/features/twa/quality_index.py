"""Baseline removal by median filters, and the two-detector signal quality index."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from ...base.arrays import Floats, runs
from ...beats.shapes import running_median
from ...recording import Recording, sample_time

_AGREE_S = 0.15


def median_baseline(signal: Floats, fs_hz: float) -> Floats:
    """Filter out QRS and P with a 200 ms median, then T with a 600 ms one."""
    for seconds in (0.2, 0.6):
        signal = median_filter(signal, round(seconds * fs_hz) | 1, mode="reflect")
    return signal


def length_peaks(recording: Recording) -> Floats:
    """Detect beats by the length of the curve. This is meant to be fooled by noise."""
    fs_hz, found = recording.fs_hz, [np.empty(0)]
    for first, last in runs(np.isfinite(recording.signal_uv)):
        smooth = uniform_filter1d(recording.signal_uv[first:last], max(round(0.016 * fs_hz), 1))
        length = uniform_filter1d(np.abs(np.diff(smooth, prepend=smooth[0])), round(0.1 * fs_hz))
        block = round(2 * fs_hz)
        level = running_median(np.maximum.reduceat(length, np.arange(0, len(length), block)), 5)
        peaks, _ = find_peaks(length, distance=0.22 * fs_hz)
        found.append(first + peaks[length[peaks] > 0.5 * level[peaks // block]])
    return sample_time(recording, np.concatenate(found))


def agreement(first_s: Floats, second_s: Floats, start_s: float, end_s: float) -> float:
    """Return the share of a stretch's beats that both detectors found (Li et al., 2008)."""
    counts = []
    for own, other in ((first_s, second_s), (second_s, first_s)):
        own = own[slice(*np.searchsorted(own, [start_s, end_s]))]
        matched = np.searchsorted(other, own + _AGREE_S) > np.searchsorted(other, own - _AGREE_S)
        counts.append((matched.sum(), (~matched).sum()))
    (both, first_only), (_, second_only) = counts
    return float(both / max(both + first_only + second_only, 1))

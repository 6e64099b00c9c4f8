"""The two levels of a beat's quality: whether its time is reliable, and whether its shape is too.

Both are judged by how far a beat lies from its normal neighbours, below 45 Hz. Its time is reliable
if its QRS complex is like theirs. Its shape is reliable if the whole beat is, from P to T.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...base.arrays import Bools, Floats, Ints
from ...base.samples import median
from ..filtering import WORKING_HZ
from ..shapes import align, commonest_shape, detrended, norms, running_median, snippets, wave_pace

_TEMPLATE_BEATS = 31  # a beat is compared with the mean of this many neighbours
_QRS_HALF_S = 0.08  # at 75 bpm
_MAX_SHIFT_SAMPLES = 2  # a small, blunt R is timed only this well, so beats are lined up first
_MAX_QRS_ONSET_S = 0.15  # how long before its peak a wide QRS may begin
# Deviations are shares of the mean beat's size.
_MAX_BEAT_DEVIATION = 0.67  # an SNR of 3.5 dB
# A QRS complex may deviate by a multiple of what is usual there, but only within these limits.
_MAX_QRS_DEVIATION_RATIO = 2.5
_QRS_DEVIATION_LIMITS = (0.6, 1.0)


class Reliability(NamedTuple):
    """Flags for each beat. They mean something only for a normal one."""

    time: Bools
    shape: Bools


def _deviation(pieces: Floats, normal: Bools) -> Floats:
    """Return each beat's distance from the mean of its normal neighbours, over that mean's size."""
    beats = detrended(pieces)
    sizes = norms(beats)
    # An unusually large beat gets little weight, or one artefact would spoil the mean.
    weights = normal * np.minimum(running_median(sizes, _TEMPLATE_BEATS) / sizes, 1) ** 4 + 1e-6
    template = uniform_filter1d(beats * weights[:, None], _TEMPLATE_BEATS, axis=0, mode="mirror")
    template /= uniform_filter1d(weights, _TEMPLATE_BEATS, mode="mirror")[:, None]
    from_template = norms(beats - template) / norms(template)
    # Noise does not repeat: a beat that is like both its neighbours has only changed its shape.
    between_beats = norms(np.diff(beats, axis=0)) / np.minimum(sizes[1:], sizes[:-1])
    between_beats[~(normal[1:] & normal[:-1])] = np.inf
    from_adjacent = np.maximum(np.r_[between_beats, 0], np.r_[0, between_beats])
    return np.minimum(from_template, from_adjacent)


def _whole_beat_deviation(signal: Floats, peaks: Ints, normal: Bools, scaled_hz: float) -> Floats:
    rr = np.diff(peaks)
    usual_rr = float(median(rr))
    before = min(0.25 * usual_rr, 0.25 * WORKING_HZ)
    after = min(0.45 * scaled_hz, 0.5 * usual_rr)
    deviation = _deviation(snippets(signal, peaks, before, after), normal)
    # An early beat would look like noise in the beat before it, so that gets a shorter window.
    cut_short = np.r_[rr < after + _MAX_QRS_ONSET_S * scaled_hz, False]
    if cut_short.any():
        shorter = snippets(signal, peaks, before, after / 2)
        deviation[cut_short] = _deviation(shorter, normal)[cut_short]
    return deviation


def judge(signal: Floats, peaks: Ints, normal: Bools) -> Reliability:
    """Judge consecutive beats in a signal at `WORKING_HZ`, against those that are `normal`."""
    scaled_hz = WORKING_HZ * wave_pace(peaks, WORKING_HZ)
    half = round(_QRS_HALF_S * scaled_hz)
    usual_qrs = commonest_shape(snippets(signal, peaks[normal | ~normal.any()], half, half))
    peaks, _ = align(signal, peaks, usual_qrs, _MAX_SHIFT_SAMPLES)
    deviation = _whole_beat_deviation(signal, peaks, normal, scaled_hz)
    shape = deviation <= _MAX_BEAT_DEVIATION
    qrs_deviation = _deviation(snippets(signal, peaks, half, half), normal)
    usual = np.quantile(qrs_deviation[normal], 0.4) if normal.any() else 0
    qrs_limit = np.clip(_MAX_QRS_DEVIATION_RATIO * usual, *_QRS_DEVIATION_LIMITS)
    return Reliability(time=shape | (qrs_deviation <= qrs_limit), shape=shape)

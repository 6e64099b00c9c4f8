"""Amplitudes that are measured on the signal, and so do not depend on the fit."""

import numpy as np
from scipy.signal import find_peaks

from ..base.arrays import Floats, Ints
from ..base.compiled import kernel
from ..base.samples import interpolated, median
from ..beats.marks import beats_by_shape
from ..beats.shapes import running_median
from ..recording import Recording, sample_position

LEVEL_SPAN_S = 0.012  # a level is the mean over this time, which evens out noise
LEVEL_POINTS = 7
# A smaller deflection is not counted as a wave of the QRS complex. Both limits must be passed.
MIN_WAVE_UV = 20.0
MIN_WAVE_SHARE = 0.02  # of the complex's peak-to-peak size
# A first upward wave is a ripple if it is low, and a far taller one comes too soon for an R′.
MAX_RIPPLE_UV = 50.0  # half a millimetre on paper
MIN_RIPPLE_RATIO = 5
MIN_R_PRIME_PLACE = 0.55  # from 0 at the QRS onset to 1 at its end
TEMPLATE_POINTS = 64
MAX_TEMPLATE_BEATS = 256
QRS_SIGNS = np.array([-1.0, 1.0, -1.0, 1.0])  # of Q, R, S and R′
ST_DELAY_S = 0.06  # from the J point
FULL_ST_DELAY_RR_S = 0.6  # above 100 bpm the delay shrinks in proportion, to stay before T
MAX_ST_DRIFT_UV = 50.0  # half of the smallest ST change that a cardiologist would note
USUAL_SLOPE_BEATS = 31


def level_at(recording: Recording, time_s: Floats) -> Floats:
    """Return the mean of the signal around each time, or NaN where the time is NaN."""
    first = sample_position(recording, time_s - LEVEL_SPAN_S / 2)
    steps = np.full(len(first), LEVEL_SPAN_S / (LEVEL_POINTS - 1) * recording.fs_hz)
    is_unknown = np.isnan(time_s)
    first[is_unknown] = 0
    points_uv = interpolated(recording.signal_uv, first, steps, LEVEL_POINTS)
    return np.where(is_unknown, np.nan, points_uv.mean(axis=1))


def peak_amplitude(
    recording: Recording, before_s: Floats, peak_s: Floats, after_s: Floats
) -> Floats:
    """Return the signal at each peak, over the line that joins it before and after the wave."""
    before_uv, after_uv = level_at(recording, before_s), level_at(recording, after_s)
    line_uv = before_uv + (after_uv - before_uv) * (peak_s - before_s) / (after_s - before_s)
    return level_at(recording, peak_s) - line_uv


def st_level(
    recording: Recording,
    pq_s: Floats,
    pq_uv: Floats,
    qrs_end_s: Floats,
    t_end_s: Floats,
    rr_s: Floats,
) -> Floats:
    """Return the height of each ST segment over its PQ segment, or NaN where the baseline moves.

    The baseline's slope is read from PQ to the end of T. What all beats share of it is the heart's.
    """
    st_s = qrs_end_s + ST_DELAY_S * np.minimum(rr_s / FULL_ST_DELAY_RR_S, 1)
    slope = np.nan_to_num((level_at(recording, t_end_s) - pq_uv) / (t_end_s - pq_s))
    drift_uv = (slope - running_median(slope, USUAL_SLOPE_BEATS)) * (st_s - pq_s)
    has_moved = (np.abs(drift_uv) > MAX_ST_DRIFT_UV) & recording.calibrated
    return np.where(has_moved, np.nan, level_at(recording, st_s) - pq_uv)


def _wave_spans(qrs_uv: Floats, calibrated: bool) -> Floats:
    """Name the waves of a QRS complex, and return where each one's peak is to be looked for.

    R is the first upward wave. A downward wave is Q if no R comes before it, and otherwise S.
    R′ is an upward wave after an S. A wave must turn back before the complex ends, so a raised
    or lowered J point is not one.

    The result has a row for each of Q, R, S and R′, which is NaN if the wave is absent. It holds
    the start and end of the search, from 0 at the QRS onset to 1 at its end.
    """
    least_uv = max(MIN_WAVE_UV * calibrated, MIN_WAVE_SHARE * np.ptp(qrs_uv))
    from_level_uv = np.r_[0, qrs_uv[1:]]  # so that a wave counts even if the onset is marked late
    place = np.linspace(0, 1, len(qrs_uv))
    tops, facts = find_peaks(from_level_uv, height=least_uv, prominence=least_uv)
    heights_uv = facts["peak_heights"]
    early_uv = heights_uv[place[tops] < MIN_R_PRIME_PLACE].max(initial=0)
    ripple_uv = min(MAX_RIPPLE_UV * calibrated, early_uv / MIN_RIPPLE_RATIO)
    peaks = place[tops[np.maximum.accumulate(heights_uv) >= ripple_uv]]
    troughs = place[find_peaks(-from_level_uv, height=least_uv, prominence=least_uv)[0]]
    r_place = peaks.min(initial=1)
    s_place = troughs[troughs > r_place].min(initial=1)
    spans = np.array([[0, r_place], [0, s_place], [r_place, 1], [s_place, 1]])
    present = [(troughs < r_place).any(), r_place < 1, s_place < 1, (peaks > s_place).any()]
    return np.where(np.c_[present], spans, np.nan)


@kernel
def _find_extremes(signal: Floats, spans: Floats, signs: Floats, extremes: Floats) -> None:
    """Write the highest or lowest sample in each span, as its wave's sign says."""
    for beat in range(len(spans)):
        for wave in range(len(signs)):
            first, last = spans[beat, wave, 0], spans[beat, wave, 1]
            if not np.isnan(first):
                highest = -np.inf
                for sample in range(max(int(first + 0.5), 0), min(int(last + 1.5), len(signal))):
                    highest = max(highest, signs[wave] * signal[sample])
                extremes[beat, wave] = signs[wave] * highest


def qrs_amplitudes(
    recording: Recording, onset_s: Floats, end_s: Floats, level_uv: Floats, family: Ints
) -> Floats:
    """Return each beat's Q, R, S and R′ over its `level_uv`, with NaN for an absent wave.

    The waves are named on the median of the beats of one shape, which share a `family`.
    Otherwise a ripple of noise before a Q wave would turn that beat's R into an R′.
    Each beat then gives its own amplitudes.
    """
    signal_uv = np.ascontiguousarray(recording.signal_uv)
    onset = sample_position(recording, onset_s)
    length = sample_position(recording, end_s) - onset
    spans = np.empty((len(family), 4, 2))
    for members in beats_by_shape(family):
        some = members[:: len(members) // MAX_TEMPLATE_BEATS + 1]
        steps = length[some] / (TEMPLATE_POINTS - 1)
        complexes_uv = interpolated(signal_uv, onset[some], steps, TEMPLATE_POINTS)
        template_uv = median(complexes_uv - level_uv[some, None], axis=0)
        spans[members] = _wave_spans(template_uv, recording.calibrated)

    extremes_uv = np.full((len(family), 4), np.nan)
    in_samples = onset[:, None, None] + spans * length[:, None, None]
    _find_extremes(signal_uv, in_samples, QRS_SIGNS, extremes_uv)
    amplitudes_uv = extremes_uv - level_uv[:, None]
    return np.where(amplitudes_uv * QRS_SIGNS > 0, amplitudes_uv, np.nan)

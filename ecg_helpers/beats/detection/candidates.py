"""Find every burst of energy that could be a QRS complex, and describe it to the detector.

No feature depends on the signal's sign or gain. Only SleepECG's vote depends on anything that lies
more than a few seconds away. The network in `qrs` must be trained again if a feature changes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal as dsp
from scipy.ndimage import uniform_filter1d

from ...base.arrays import Floats, Ints
from ..filtering import WORKING_HZ, butterworth, zero_phase
from ..shapes import detrended, log_similarity, neighbour_correlations, neighbours, snippets

_QRS_BAND_HZ = (5, 30)
_ENERGY_SPAN_S = 0.075  # the length of a narrow QRS complex
_MIN_BURST_GAP_S = 0.11  # of two peaks of energy that are closer, only the larger is a candidate
# Pairs of (share, seconds). A burst must exceed that share of the largest energy within that time.
_MIN_BURST_SHARES = ((0.1, 0.4), (0.02, 1.5))
_MAX_VOTE_DISTANCE_S = 0.1  # how near to a burst one of SleepECG's beats must lie
_NEIGHBOUR_STEPS = np.arange(1, 17)  # a burst is compared with 16 others on each side
_QRS_WINDOW = np.arange(-16, 16)  # in samples, from a burst's centre
_BEAT_WINDOW = np.arange(-44, 81, 4)  # the same, but wide enough to hold P and T
_MAX_SHIFT_SAMPLES = 2  # by which two bursts may be out of line when they are compared
# The edges of the bins of time, on each side of a burst, in which the energy is summarised.
_BIN_EDGES_S = np.array([0.06, 0.13, 0.22, 0.33, 0.48, 0.68, 0.95, 1.35, 2.0, 3.0])


def energy(band: Floats) -> Floats:
    """Return the running root mean square, over the length of a narrow QRS."""
    mean_square = uniform_filter1d(band * band, round(_ENERGY_SPAN_S * WORKING_HZ))
    return np.sqrt(np.maximum(mean_square, 0))


def qrs_band(signal: Floats) -> Floats:
    """Keep the frequencies in which a QRS stands out most."""
    return zero_phase(butterworth(_QRS_BAND_HZ, "bandpass", WORKING_HZ), signal, WORKING_HZ / 2)


def _find_bursts(envelope: Floats) -> Ints:
    peaks = dsp.find_peaks(envelope, distance=_MIN_BURST_GAP_S * WORKING_HZ)[0]
    for share, seconds in _MIN_BURST_SHARES:
        reach = round(seconds * WORKING_HZ)
        around = sliding_window_view(np.pad(envelope, reach), 2 * reach + 1)
        peaks = peaks[envelope[peaks] > share * around[peaks].max(axis=1)]
    return peaks[envelope[peaks] > 1e-9 * envelope.max()]  # smaller peaks are rounding errors


def _sleepecg_votes(signal: Floats, band: Floats, bursts: Ints) -> Floats:
    """Return 1 for the bursts that SleepECG takes for beats, and 0 for the others."""
    from sleepecg import detect_heartbeats

    # SleepECG always sees the same side up, so that a lead and its negative get the same beats.
    oriented = signal if band[bursts].sum() >= 0 else -signal
    # We pad, because SleepECG learns from its first 2 s, and writes past a buffer if a beat comes
    # every 0.2 s from start to end.
    beats = detect_heartbeats(np.pad(oriented, (0, 3 * WORKING_HZ)), WORKING_HZ)
    reach = _MAX_VOTE_DISTANCE_S * WORKING_HZ
    has_beat = np.searchsorted(beats, bursts + reach) > np.searchsorted(beats, bursts - reach)
    return has_beat.astype(float)


def _shape_features(signal: Floats, bursts: Ints, sizes: Floats) -> list[Floats]:
    """Return how tall and sharp each burst is for its energy, and its waveform."""
    waveform = detrended(snippets(signal, bursts, 36, 42, step=3))
    height = np.ptp(waveform, axis=1) + 1e-9 * sizes
    sign = np.sign(waveform[:, 7:18].sum(axis=1))  # of the part around the burst's centre
    waveform *= (sign / height)[:, None]
    slope = np.diff(snippets(signal, bursts, 12, 12))
    sharpness = np.c_[height, np.abs(slope).max(axis=1), np.diff(slope).std(axis=1)]
    return [np.log(sharpness / sizes[:, None] + 0.01), 4 * waveform]


def _surrounding_energy(envelope: Floats, bursts: Ints) -> list[Floats]:
    """Return the largest energy in bins of time on each side of a burst, and the background."""
    edges = np.round(_BIN_EDGES_S * WORKING_HZ).astype(int)
    pad = edges[-1] + 1
    padded = np.pad(envelope / envelope.max(), pad).astype(np.float32)
    sizes = padded[bursts + pad]
    spans = sliding_window_view(padded, edges[-1] - edges[0])
    features = []
    for direction, first in ((-1, 1 - edges[-1]), (1, edges[0])):
        outward = spans[:, :: 4 * direction][bursts + pad + first]  # every fourth sample
        features.append(np.maximum.reduceat(outward, (edges[:-1] - edges[0]) // 4, axis=1))
        # The background is the lower quartile and the median, over about 0.5 s and 1.5 s.
        for count in (24, 72):
            features.append(np.sort(outward[:, :count], axis=1)[:, [count // 4, count // 2]])
    return [np.log(values / sizes[:, None] + 0.01) for values in features]


def _repetition_features(signal: Floats, bursts: Ints, sizes: Floats) -> list[Floats]:
    """Return how closely the bursts nearby repeat each one. Beats repeat, and noise does not."""
    others = neighbours(len(bursts), _NEIGHBOUR_STEPS)
    qrs_match = neighbour_correlations(signal, bursts, others, _QRS_WINDOW, _MAX_SHIFT_SAMPLES)
    beat_match = neighbour_correlations(signal, bursts, others, _BEAT_WINDOW, _MAX_SHIFT_SAMPLES)
    size_ratio = sizes[others] / sizes[:, None]
    size_match = 2 * size_ratio / (1 + size_ratio**2)  # 1 for equal sizes, and otherwise less
    match_with_larger = np.where(size_ratio > 1.5, qrs_match, 0)
    features = [
        log_similarity(np.sort(match, axis=1)[:, [-1, -2, -4]])  # the best, second and fourth
        for match in (qrs_match * size_match, beat_match * size_match, match_with_larger)
    ]

    # Describe the best match before each burst and the best after it, favouring near ones.
    overall_match = (qrs_match + beat_match) / 2 * size_match
    distance_s = np.abs(bursts[others] - bursts[:, None]) / WORKING_HZ
    preference = overall_match - 0.04 * distance_s
    per_side = len(_NEIGHBOUR_STEPS)
    for first in (0, per_side):
        columns = first + preference[:, first : first + per_side].argmax(axis=1)
        best = np.arange(len(bursts)), columns
        description = np.c_[
            log_similarity(overall_match[best]),
            np.log(np.clip(distance_s[best], 0.1, 10)),
            np.log(np.clip(size_ratio[best], 0.1, 10)),
        ]
        features.append(description * (others[best] >= 0)[:, None])
    return features


def find_candidates(signal: Floats) -> tuple[Ints, Floats]:
    """Return the candidates in a signal at `WORKING_HZ`, and a row of features for each."""
    band = qrs_band(signal)
    envelope = energy(band)
    bursts = _find_bursts(envelope)
    if not len(bursts):
        return bursts, np.empty((0, 0))
    sizes = envelope[bursts]
    gaps_s = np.diff(bursts, prepend=0, append=len(signal)) / WORKING_HZ
    features = [
        np.ones(len(bursts)),  # tells a real row from the zeros that pad a sequence
        _sleepecg_votes(signal, band, bursts),
        np.log(np.clip(np.c_[gaps_s[:-1], gaps_s[1:]], 0.01, 4)),
        *_shape_features(signal, bursts, sizes),
        *_surrounding_energy(envelope, bursts),
        *_repetition_features(signal, bursts, sizes),
    ]
    return bursts, np.column_stack(features)

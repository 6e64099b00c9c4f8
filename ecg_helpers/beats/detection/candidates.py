"""Every burst of energy that could be a QRS complex, and what the detector is told of each.

No feature depends on the signal's sign or gain, and only SleepECG's vote on anything that lies
more than a few seconds away.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal as dsp
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ...base.arrays import Floats, Ints
from ..filtering import WORKING_HZ, butterworth, zero_phase
from ..shapes import closeness, detrended, likeness, neighbours, snippets

_QRS_BAND_HZ = (5, 30)
_ENERGY_S, _APART_S = 0.075, 0.11
# A burst is passed over if it is under this share of the largest within so many seconds.
_FAINT = ((0.1, 0.4), (0.02, 1.5))
_VOTE_S = 0.1  # how near to a burst one of SleepECG's beats must lie
_NEIGHBOURS = np.arange(1, 17)
_QRS, _BEAT = np.arange(-16, 16), np.arange(-44, 81, 4)  # in samples, from a burst's centre
_SHIFT = 2  # samples, by which two pieces may be out of line
_RINGS_S = np.array([0.06, 0.13, 0.22, 0.33, 0.48, 0.68, 0.95, 1.35, 2.0, 3.0])


def energy(band: Floats) -> Floats:
    """Return the running root mean square, over the length of a narrow QRS."""
    return np.sqrt(np.maximum(uniform_filter1d(band * band, round(_ENERGY_S * WORKING_HZ)), 0))


def qrs_band(signal: Floats) -> Floats:
    """Keep the frequencies in which a QRS stands out most."""
    return zero_phase(butterworth(_QRS_BAND_HZ, "bandpass", WORKING_HZ), signal, WORKING_HZ / 2)


def _bursts(level: Floats) -> Ints:
    peaks = dsp.find_peaks(level, distance=_APART_S * WORKING_HZ)[0]
    for share, seconds in _FAINT:
        largest = maximum_filter1d(level, 2 * round(seconds * WORKING_HZ) + 1)
        peaks = peaks[level[peaks] > share * largest[peaks]]
    return peaks[level[peaks] > 1e-9 * level.max()]  # the rest is rounding


def _votes(signal: Floats, band: Floats, at: Ints) -> Floats:
    """Flag the bursts that SleepECG takes for beats."""
    from sleepecg import detect_heartbeats

    # Always shown the same way up, so that a lead and its negative get the same beats.
    shown = signal if band[at].sum() >= 0 else -signal
    # It learns from its first 2 s, and writes past a buffer if a beat comes every 0.2 s throughout.
    beats = detect_heartbeats(np.pad(shown, (0, 3 * WORKING_HZ)), WORKING_HZ)
    reach = _VOTE_S * WORKING_HZ
    return (np.searchsorted(beats, at + reach) > np.searchsorted(beats, at - reach)).astype(float)


def _surroundings(level: Floats, at: Ints) -> list[Floats]:
    """Return the largest energy in rings of time on each side, and the quiet level between."""
    edges = np.round(_RINGS_S * WORKING_HZ).astype(int)
    size, pad = (level[at] / level.max()).astype(np.float32), edges[-1] + 1
    padded, found = np.pad(level / level.max(), pad).astype(np.float32), []
    spans = sliding_window_view(padded, edges[-1] - edges[0])
    for side, first in ((-1, 1 - edges[-1]), (1, edges[0])):
        around = spans[:, :: 4 * side][at + pad + first]
        found.append(np.maximum.reduceat(around, (edges[:-1] - edges[0]) // 4, axis=1))
        for count in (24, 72):  # about half a second, and a second and a half
            found.append(np.sort(around[:, :count], axis=1)[:, [count // 4, count // 2]])
    return [np.log(values / size[:, None] + 0.01) for values in found]


def _twins(signal: Floats, at: Ints, size: Floats) -> list[Floats]:
    """Return how closely the bursts nearby repeat each one, and how far off the best lie."""
    others, rows = neighbours(len(at), _NEIGHBOURS), np.arange(len(at))
    qrs, beat = (likeness(signal, at, others, window, _SHIFT) for window in (_QRS, _BEAT))
    ratio = size[others] / size[:, None]
    as_large = 2 * ratio / (1 + ratio**2)
    found = [
        closeness(np.sort(match, axis=1)[:, [-1, -2, -4]])
        for match in (qrs * as_large, beat * as_large, np.where(ratio > 1.5, qrs, 0))
    ]
    score, half = (qrs + beat) / 2 * as_large, len(_NEIGHBOURS)
    away_s = np.abs(at[others] - at[:, None]) / WORKING_HZ
    for side in (slice(half), slice(half, None)):
        best = side.indices(2 * half)[0] + (score - 0.04 * away_s)[:, side].argmax(axis=1)
        found.append(
            np.c_[
                closeness(score[rows, best]),
                np.log(np.clip(away_s[rows, best], 0.1, 10)),
                np.log(np.clip(ratio[rows, best], 0.1, 10)),
            ]
            * (others[rows, best] >= 0)[:, None]
        )
    return found


def describe(signal: Floats) -> tuple[Ints, Floats]:
    """Return the candidates in a signal at `WORKING_HZ`, and a row of features for each."""
    band = qrs_band(signal)
    level = energy(band)
    if not len(at := _bursts(level)):
        return at, np.empty((0, 0))
    size, gaps_s = level[at], np.diff(at, prepend=0, append=len(signal)) / WORKING_HZ
    wave = detrended(snippets(signal, at, 36, 42, step=3))
    swing = np.ptp(wave, axis=1) + 1e-9 * size
    wave *= (np.sign(wave[:, 7:18].sum(axis=1)) / swing)[:, None]
    slope = np.diff(snippets(signal, at, 12, 12))
    sharpness = np.c_[swing, np.abs(slope).max(axis=1), np.diff(slope).std(axis=1)]
    return (
        at,
        np.column_stack(
            [
                np.ones(len(at)),  # which a blank row is not
                _votes(signal, band, at),
                np.log(np.clip(np.c_[gaps_s[:-1], gaps_s[1:]], 0.01, 4)),
                np.log(sharpness / size[:, None] + 0.01),
                4 * wave,
                *_surroundings(level, at),
                *_twins(signal, at, size),
            ]
        ),
    )

"""Peaks, onsets and ends, read from the fitted waves.

Waves overlap, and a broad one may only be carrying the PR or ST level. So edges are read
from slopes, and T from the bend of the curve, which levels do not move.
"""

import math

import numpy as np

from .._common import Floats
from ..beats._shapes import running_median
from ._kernels import fill_wave, kernel
from .fitting import Fits
from .model import AREA, MU, SIGMA, T0, density, peak_times

_P_EDGE = 0.1  # of P's height
_QRS_EDGE, _T_EDGE = 0.04, 0.4  # of the steepest slope
# A wave is there if it clears a share of both the residual's RMS and the QRS.
_OVER_RESIDUAL, _OF_QRS = 0.5, 0.008
_CLEAR_P, _STEADY_P_S = 0.05, 0.009
_FIRST, _STEP, _POINTS = -0.4, 0.004, 320  # the grid, which is wider than the window
_WINDOW_END = round((0.7 - _FIRST) / _STEP)
_BEND_POINTS = 25
_TROUGH_WEIGHT = 0.6  # the dip before an upright T bends as much as a shallow inverted T does
_USUAL_T = 0.33, 0.2  # where T is sought in a typical beat, and how loosely
_NEAR_TYPICAL_T = 0.1

TIMES = ("p_onset", "p_peak", "qrs_onset", "qrs_end", "t_peak", "t_end")
AMPLITUDES = ("P", "Q", "R", "S", "T")


@kernel
def _qrs_edge(curve: Floats, level: float, outside: int, inward: int) -> float:
    """Return the time at which the slope, met from one end of the grid, reaches `level`."""
    there = 0.0
    for i in range(outside + inward, _POINTS - 1 - outside, inward):
        here = abs(curve[i] - curve[i - inward])
        if here >= level:
            return _FIRST + _STEP * (i - inward * (0.5 + (here - level) / (here - there)))
        there = here
    return np.nan


@kernel
def _t_peak(curve: Floats, first: int, expected: float, spread: float) -> tuple[int, float]:
    """Return the turning point that stands out most, and by how much."""
    peak, relief, best = 0, 0.0, 0.0
    for i in range(first, _WINDOW_END):
        if (curve[i] - curve[i - 1]) * (curve[i] - curve[i + 1]) > 0:
            bend = curve[i] - (curve[max(i - _BEND_POINTS, first)] + curve[i + _BEND_POINTS]) / 2
            score = bend if curve[i] > curve[i - 1] else -_TROUGH_WEIGHT * bend
            score *= math.exp(-(((_FIRST + _STEP * i - expected) / spread) ** 2) / 2)
            if score > best:
                peak, relief, best = i, bend, score
    return peak, relief


@kernel
def _t_end(curve: Floats, peak: int, sign: float) -> float:
    """Return the time at which the descent from T's peak has flattened."""
    steepest = there = 0.0
    for i in range(peak + 1, _POINTS):
        here = sign * (curve[i - 1] - curve[i])
        steepest = max(steepest, here)
        if here < _T_EDGE * steepest:
            return _FIRST + _STEP * (i - 0.5 - (_T_EDGE * steepest - here) / (there - here))
        there = here
    return np.nan


@kernel
def _read(params: Floats, slopes: Floats, expected_t: float, spread: float) -> Floats:
    """Return QRS onset and end, T peak and end, the heights of Q, R, S and T, and T's relief."""
    out = np.full((len(params), 9), np.nan)
    qrs, rest = np.empty(_POINTS), np.empty(_POINTS)
    zero, end = np.int64(0), np.int64(_POINTS - 1)
    for k in range(len(params)):
        for i in range(_POINTS):
            qrs[i], rest[i] = 0.0, slopes[k] * _STEP * i
        for wave in range(1, 6):
            fill_wave(params[k, wave], _FIRST, _STEP, qrs if wave < 4 else rest)
        r_time = params[k, 2, 2] + math.exp(params[k, 2, 0] - params[k, 2, 1] ** 2)
        q = r = s = steepest = 0.0
        for i in range(1, _POINTS):
            r, steepest = max(r, qrs[i]), max(steepest, abs(qrs[i] - qrs[i - 1]))
            if _FIRST + _STEP * i < r_time:
                q = min(q, qrs[i])
            else:
                s = min(s, qrs[i])
        out[k, 4], out[k, 5], out[k, 6] = q, r, s
        out[k, 0] = _qrs_edge(qrs, _QRS_EDGE * steepest, zero, np.int64(1))
        out[k, 1] = qrs_end = _qrs_edge(qrs, _QRS_EDGE * steepest, end, np.int64(-1))

        first = np.int64(((qrs_end if qrs_end > 0 else 0.0) - _FIRST) / _STEP + 1)
        peak, relief = _t_peak(rest, first, expected_t, spread)
        if peak:
            left, middle, right = rest[peak - 1], rest[peak], rest[peak + 1]
            out[k, 2] = _FIRST + _STEP * (peak + (left - right) / (2 * (left - 2 * middle + right)))
            out[k, 3] = _t_end(rest, peak, math.copysign(1.0, relief))
            out[k, 7], out[k, 8] = middle - slopes[k] * _STEP * peak, relief
    return out


def _measure(fits: Fits, expected_t: float, spread: float) -> tuple[Floats, Floats]:
    params = np.ascontiguousarray(fits.params)
    read = _read(params, fits.baseline[:, 1].copy(), expected_t, spread)
    mu, sigma, t0, area = (params[:, 0, i] for i in (MU, SIGMA, T0, AREA))
    p_peak = peak_times(params)[:, 0]
    # A lognormal is a Gaussian in log time, centred on its peak.
    p_onset = t0 + np.exp(mu - sigma**2 - sigma * np.sqrt(-2 * np.log(_P_EDGE)))
    times = np.c_[p_onset, p_peak, read[:, :4]]
    heights = np.c_[area * density(p_peak - t0, mu, sigma), read[:, 4:8]]

    floor = np.maximum(_OVER_RESIDUAL * fits.residual_uv, _OF_QRS * np.ptp(heights[:, 1:4], axis=1))
    there = np.abs(heights) > floor[:, None]
    there[:, 0] &= ~fits.at_bound[:, 0, T0]  # held on a bound, it is fitting something else
    there[:, 4] |= np.abs(read[:, 8]) > floor
    timed = np.c_[there[:, 0], there[:, 1:4].any(axis=1), there[:, 4]].repeat(2, axis=1)
    return np.where(timed, times, np.nan), np.where(there, heights, np.nan)


def landmarks(fits: Fits, typical: Fits, rr_s: Floats) -> tuple[Floats, Floats]:
    """Return `TIMES` in seconds from R and `AMPLITUDES` in µV, NaN for a wave that is not there.

    The typical beat, which has less noise, says where T lies. A faint P counts only where it
    keeps its distance from R, which the ripples of atrial fibrillation do not.
    """
    (usual,), (usual_heights,) = _measure(typical, *_USUAL_T)
    t_peak = usual[TIMES.index("t_peak")]
    times, heights = _measure(fits, *(_USUAL_T if np.isnan(t_peak) else (t_peak, _NEAR_TYPICAL_T)))
    times *= np.where(times < 0, rr_s[:, :1], rr_s[:, 1:])  # each half has its own stretch

    if not abs(usual_heights[0]) > _CLEAR_P * np.ptp(np.nan_to_num(usual_heights[1:4])):
        lead_s = peak_times(fits.params)[:, 0] * rr_s[:, 0]
        scatter_s = running_median(np.abs(lead_s - running_median(lead_s, 21)), 21)
        absent = (scatter_s > _STEADY_P_S) | np.isnan(usual_heights[0])
        times[absent, :2] = heights[absent, 0] = np.nan
    return times, heights

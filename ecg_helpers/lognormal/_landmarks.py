"""Peaks, onsets and ends, read from the fitted waves."""

import numpy as np

from .._common import Floats
from ._kernels import fill_wave, kernel
from .fitting import Fits
from .model import AREA, MU, SIGMA, T0, density, peak_times

# The edges of a wave, as fractions of its own peak.
_P_EDGE, _QRS_EDGE, _T_EDGE = 0.1, 0.04, 0.15
# A wave is there if it clears both the residual's RMS and a share of the QRS.
_OVER_RESIDUAL, _OF_QRS = 1.5, 0.015
_FIRST, _STEP, _POINTS = -0.4, 0.002, 640  # the grid, which is wider and finer than the window

TIMES = ("p_onset", "p_peak", "qrs_onset", "qrs_end", "t_peak", "t_end")
AMPLITUDES = ("P", "Q", "R", "S", "T")


@kernel
def _extreme(curve: Floats, first: int, last: int, sign: float) -> int:
    best = first
    for i in range(first, last):
        if sign * curve[i] > sign * curve[best]:
            best = i
    return best


@kernel
def _edge(curve: Floats, level: float, outside: int, inward: int) -> float:
    """Return the time at which the curve, met from one end of the grid, reaches `level`."""
    for i in range(outside + inward, _POINTS - 1 - outside, inward):
        here, there = abs(curve[i]), abs(curve[i - inward])
        if here >= level:
            back = (here - level) / (here - there)
            return _FIRST + _STEP * (i - inward * back) if there < level else np.nan
    return np.nan


@kernel
def _read(params: Floats, r_index: Floats) -> Floats:
    """Return QRS onset and end, T peak and end, and the heights of Q, R, S and T."""
    out = np.empty((len(params), 8))
    qrs, t_wave = np.empty(_POINTS), np.empty(_POINTS)
    zero, end = np.int64(0), np.int64(_POINTS - 1)
    for k in range(len(params)):
        for i in range(_POINTS):
            qrs[i] = t_wave[i] = 0.0
        for wave in range(1, 6):
            fill_wave(params[k, wave], _FIRST, _STEP, qrs if wave < 4 else t_wave)
        r = int(r_index[k])
        q_height, s_height = qrs[_extreme(qrs, zero, r, -1.0)], qrs[_extreme(qrs, r, end, -1.0)]
        r_height = qrs[_extreme(qrs, zero, end, 1.0)]
        level = _QRS_EDGE * max(r_height, -q_height, -s_height)
        out[k, 0] = _edge(qrs, level, zero, np.int64(1))
        out[k, 1] = _edge(qrs, level, end, np.int64(-1))

        top, bottom = _extreme(t_wave, zero, end, 1.0), _extreme(t_wave, zero, end, -1.0)
        peak = max(top if t_wave[top] >= -t_wave[bottom] else bottom, 1)
        left, middle, right = t_wave[peak - 1], t_wave[peak], t_wave[peak + 1]
        out[k, 2] = _FIRST + _STEP * (peak + (left - right) / (2 * (left - 2 * middle + right)))
        # T ends where its last sizeable lobe does, not where a long faint tail does.
        lobe = end
        while lobe > peak and abs(t_wave[lobe]) < 0.5 * abs(middle):
            lobe -= 1
        while lobe < end and abs(t_wave[lobe]) >= _T_EDGE * abs(middle):
            lobe += 1
        here, there = abs(t_wave[lobe - 1]), abs(t_wave[lobe])
        onward = (here - _T_EDGE * abs(middle)) / (here - there)
        out[k, 3] = _FIRST + _STEP * (lobe - 1 + onward) if lobe < end else np.nan
        out[k, 4], out[k, 5], out[k, 6], out[k, 7] = q_height, r_height, s_height, middle
    return out


def landmarks(fits: Fits) -> tuple[Floats, Floats]:
    """Return normalised `TIMES` and `AMPLITUDES` in µV, NaN for a wave that is not there.

    Q, R and S overlap, and so do Tp and Tm, so their amplitudes are read from their sums.
    """
    params = np.ascontiguousarray(fits.params)
    peaks = peak_times(params)
    read = _read(params, np.clip((peaks[:, 2] - _FIRST) / _STEP, 1, _POINTS - 2))
    mu, sigma, t0, area = (params[:, 0, i] for i in (MU, SIGMA, T0, AREA))
    # A lognormal is a Gaussian in log time, centred on its peak.
    p_onset = t0 + np.exp(mu - sigma**2 - sigma * np.sqrt(-2 * np.log(_P_EDGE)))
    times = np.c_[p_onset, peaks[:, 0], read[:, :4]]
    heights = np.c_[area * density(peaks[:, 0] - t0, mu, sigma), read[:, 4:]]

    floor = np.maximum(_OVER_RESIDUAL * fits.residual_uv, _OF_QRS * np.ptp(heights[:, 1:4], axis=1))
    there = np.abs(heights) > floor[:, None]
    there[:, [1, 3]] &= heights[:, [1, 3]] < 0
    timed = np.c_[there[:, 0], there[:, 1:4].any(axis=1), there[:, 4]].repeat(2, axis=1)
    return np.where(timed, times, np.nan), np.where(there, heights, np.nan)

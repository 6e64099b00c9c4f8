"""The height of each wave."""

import math

import numpy as np

from ..base.arrays import Floats
from ..base.compiled import kernel
from ..base.samples import interpolated
from ..lognormal import Fits
from ..lognormal.solver.kernels import fill_wave
from ..recording import Recording

_AROUND_S, _APART_S = 0.006, 0.002  # a level is the mean of seven points, against noise
# Q, R or S is there if it clears a share of both the residual's RMS and the QRS.
_OVER_RESIDUAL, _OF_QRS = 0.5, 0.008
_FIRST, _STEP, _POINTS = -0.4, 0.004, 320  # the grid, which is wider than the window


@kernel
def _qrs_heights(params: Floats, qrs: Floats, out: Floats) -> None:
    """Write the lowest point of Q + R + S before R's peak, its highest, and its lowest after."""
    for k in range(len(params)):
        for i in range(_POINTS):
            qrs[i] = 0.0
        for wave in range(1, 4):
            fill_wave(params[k, wave], _FIRST, _STEP, qrs)
        r_time = params[k, 2, 2] + math.exp(params[k, 2, 0] - params[k, 2, 1] ** 2)
        q = r = s = 0.0
        for i in range(1, _POINTS):
            r = max(r, qrs[i])
            if _FIRST + _STEP * i < r_time:
                q = min(q, qrs[i])
            else:
                s = min(s, qrs[i])
        out[k, 0], out[k, 1], out[k, 2] = q, r, s


def qrs_amplitudes(fits: Fits) -> Floats:
    """Return the heights of Q, R and S over the fitted baseline, NaN for one that is absent."""
    heights = np.empty((len(fits), 3))
    _qrs_heights(np.ascontiguousarray(fits.params), np.empty(_POINTS), heights)
    floor = np.maximum(_OVER_RESIDUAL * fits.residual_uv, _OF_QRS * np.ptp(heights, axis=1))
    return np.where(np.abs(heights) > floor[:, None], heights, np.nan)


def marked_amplitude(
    recording: Recording, before_s: Floats, peak_s: Floats, after_s: Floats
) -> Floats:
    """Return the signal at each peak, over the line that joins it before and after the wave.

    P and T are read from the signal, since a broad fitted wave may also be carrying a level.
    """
    levels = []
    for time_s in (before_s, peak_s, after_s):
        at = (np.nan_to_num(time_s) - _AROUND_S - recording.start_s) * recording.fs_hz
        steps = np.full(len(at), _APART_S * recording.fs_hz)
        levels.append(interpolated(recording.signal_uv, at, steps, 7).mean(axis=1))
    before, peak, after = levels
    return peak - before - (after - before) * (peak_s - before_s) / (after_s - before_s)

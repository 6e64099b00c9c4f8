"""Standard errors of a guided fit, from the scatter between neighbouring beats."""

import numpy as np
from scipy.ndimage import convolve1d

from ...base.arrays import Floats
from ...beats.marks import Marks, recurring_shapes
from ..model import T0, denormalise

NEIGHBOURS = 30  # the scatter is measured over this many beats of one shape
MIN_FAMILY_BEATS = 5  # with fewer beats of a shape, its scatter cannot be measured
# A wave that is absent in every beat does not scatter. Its error is this share of its posterior SD.
MIN_ERROR_SHARE = 0.01


def standard_errors(params: Floats, posterior_sd: Floats, marks: Marks, rr_s: Floats) -> Floats:
    """Estimate standard errors from how the parameters change between beats of one shape.

    Real noise is slow, so the waves absorb much of it, and the residual understates it. Instead,
    a beat's noise is measured as its distance from its template. Its neighbours show how far each
    parameter moves for a given noise. A beat with too few neighbours keeps its `posterior_sd`.
    """
    alpha_s = rr_s.mean(axis=1)
    in_seconds = denormalise(params, alpha_s)
    errors = posterior_sd.copy()
    for rows in recurring_shapes(marks.family):
        if len(rows) < MIN_FAMILY_BEATS:
            continue
        beat_noise = marks.noise[rows] ** 2 + 1e-100
        window = np.ones(min(NEIGHBOURS, len(rows) - 1))
        squared_steps = np.diff(in_seconds[rows], axis=0) ** 2
        local_change = convolve1d(squared_steps, window, axis=0, mode="reflect")
        local_noise = convolve1d(beat_noise[1:] + beat_noise[:-1], window, mode="reflect")
        step = np.minimum(np.arange(len(rows)), len(rows) - 2)  # the last beat has no step after it
        scatter = np.sqrt(local_change[step] * (beat_noise / local_noise[step])[:, None, None])
        scatter[..., T0:] /= alpha_s[rows, None, None]  # t0 and D go back to normalised time
        errors[rows] = np.fmax(scatter, MIN_ERROR_SHARE * posterior_sd[rows])
    return errors

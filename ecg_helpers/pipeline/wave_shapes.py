"""Each fitted wave's peak time, width and height, which are easier to read than its parameters."""

import numpy as np

from ..base.arrays import Bools, Floats
from ..lognormal import WAVES, denormalise, peak_times, waves
from ..lognormal.model import SIGMA, T0, TP, P, Q, density, split

SHAPE_COLUMNS = tuple(
    f"{wave}_{measure}" for wave in WAVES for measure in ("peak_ms", "width_ms", "height_uv")
)
MIN_HEIGHT_SHARE = 0.01  # of the beat's tallest wave. A lower wave cannot be seen in a plot.
# A lognormal cannot fall faster than it rose, so the fit may use an S or a Tm only to steepen the
# fall of R or Tp. Such a wave cannot be seen either: under this share of its height is left in the
# sum of the waves.
MIN_UNCANCELLED_SHARE = 0.25


def _half_height_times(params: Floats) -> tuple[Floats, Floats]:
    """Return when each wave rises through half its height, and when it falls through it."""
    t0 = params[..., T0]
    rise_time = peak_times(params) - t0
    factor = np.exp(params[..., SIGMA] * np.sqrt(2 * np.log(2)))
    return t0 + rise_time / factor, t0 + rise_time * factor


def denormalise_by_side(params: Floats, rr_s: Floats) -> Floats:
    """Convert parameters to seconds, so that each wave keeps its true peak time, width and height.

    Each side of the R peak was stretched by its own RR interval, and is stretched back by it.
    The paper's `denormalise` uses the mean of the two for both sides.
    """

    def to_seconds(time: Floats) -> Floats:
        return time * np.where(time < 0, rr_s[:, :1], rr_s[:, 1:])

    rises, falls = _half_height_times(params)
    stretch_s = (to_seconds(falls) - to_seconds(rises)) / (falls - rises)
    converted = denormalise(params[:, :, None], stretch_s)[:, :, 0]  # one stretch for each wave
    converted[..., T0] += to_seconds(peak_times(params)) - peak_times(converted)
    return converted


def _is_in_trace(peak_s: Floats, marks_s: dict[str, Floats], qrs_uv: Floats) -> Bools:
    """Flag the fitted waves that stand for a wave of the same name in the signal.

    The fit has only six waves, and uses a spare one where it can. S may draw an ST depression, and
    Q or Tp may draw part of an RSR′. Such a wave is needed in the sum, but its name is wrong.
    """
    has_q, has_r, has_s, _ = ~np.isnan(qrs_uv.T)
    is_qs_complex = has_q & ~has_r  # which is measured as a Q, but may be drawn by S
    after_qrs = peak_s > marks_s["qrs_end"][:, None]
    in_trace = after_qrs.copy()
    in_trace[:, P] = ~np.isnan(marks_s["p_peak"])
    in_trace[:, Q:TP] = np.c_[has_q, has_r, has_s | is_qs_complex] & ~after_qrs[:, Q:TP]
    return in_trace


def wave_shapes(params: Floats, rr_s: Floats, marks_s: dict[str, Floats], qrs_uv: Floats) -> Floats:
    """Return `SHAPE_COLUMNS` for each beat, with NaN for a wave that cannot be seen in it.

    `params` are in normalised time, and `marks_s` are timed from the R peak. `qrs_uv` holds the
    Q, R, S and R′ that were measured on the signal. The width is the full width at half height.
    """
    params = denormalise_by_side(params, rr_s)
    mu, sigma, t0, area = split(params)
    peak_s = peak_times(params)
    rises_s, falls_s = _half_height_times(params)
    height_uv = area * density(peak_s - t0, mu, sigma)

    size_uv = np.abs(height_uv)
    sum_uv = sum(waves(params[:, wave], peak_s) for wave in range(len(WAVES)))  # at each peak
    present = _is_in_trace(peak_s, marks_s, qrs_uv)
    present &= size_uv > MIN_HEIGHT_SHARE * size_uv.max(axis=1, keepdims=True)
    present &= sum_uv * np.sign(height_uv) > MIN_UNCANCELLED_SHARE * size_uv
    shapes = np.stack([1000 * peak_s, 1000 * (falls_s - rises_s), height_uv], axis=-1)
    shapes[~present] = np.nan
    return shapes.reshape(len(params), -1)

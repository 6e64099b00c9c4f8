"""Tell normal beats from ectopic ones and from artefacts, by timing and by shape."""

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from ._shapes import align, detrended, dominant, norms, running_median, snippets, unit, wave_pace
from .epochs import median


def _local(values: Floats, size: int) -> Floats:
    """Return the running median of values, some of which are NaN."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return values
    return np.interp(np.arange(len(values)), known, running_median(values[known], size))


def classify(signal: Floats, peaks: Ints, rr_s: Floats, fs_hz: float) -> NDArray[np.object_]:
    """Give a status to each of a few hundred consecutive beats."""
    before, after = rr_s.T
    span = fs_hz * wave_pace(peaks, fs_hz)
    half = round(0.1 * span)
    qrs = snippets(signal, peaks, half, half)
    template = dominant(qrs, np.where(before < 0.85 * after, 0.2, 1.0))  # not the early ones
    aligned, match = align(signal, peaks, template, round(0.03 * span))
    size = norms(detrended(qrs))
    size = size / _local(np.where(match >= min(0.8, np.median(match)), size, np.nan), 31)
    best = np.quantile(match, 0.75)
    unlike = match < np.clip(1 - 5 * (1 - best), best - 0.35, 0.88)
    unlike |= (size > 2) | (size < 0.4)

    # The rhythm is read from intervals between like beats, where there are any.
    between_like = np.where(~unlike & ~np.r_[False, unlike[:-1]], before, np.nan)
    usual = _local(between_like, 11) if np.isfinite(between_like).sum() > 2 else _local(before, 11)
    wobble = np.nan_to_num(_local(np.abs(np.diff(between_like, prepend=np.nan)) / usual, 61))
    previous = np.fmin(np.r_[np.nan, before[:-1]], 1.15 * usual)
    limit = 1 - np.clip(4 * wobble, 0.15, 0.45)
    early = (before < limit * np.fmax(previous, 0.9 * usual)) & ~(after < 1.1 * before)
    early |= before < (limit - 0.15) * usual

    # Noise shows in the whole beat, against the like beats around it.
    typical_rr = fs_hz * (np.nanmedian(usual) if np.isfinite(usual).any() else 1.0)
    step = max(int(span // 125), 1)
    whole = snippets(signal, aligned, 0.25 * typical_rr, min(0.45 * span, 0.5 * typical_rr), step)
    whole = detrended(whole)
    model = median(whole[~unlike] if not unlike.all() else whole, axis=0)
    deviation = norms(whole - model) / norms(model)
    usual_deviation = float(np.median(deviation[match >= np.median(match)]))
    disturbed = deviation > max(0.7, 2.5 * usual_deviation)
    unlike |= (before < 0.9 * usual) & (deviation > max(0.45, 2.5 * usual_deviation))

    odd = np.flatnonzero(unlike)
    shapes = unit(whole[odd])
    recurs = np.zeros(len(peaks), bool)
    recurs[odd] = (np.einsum("ik,jk", shapes, shapes) > 0.95).sum(axis=1) > 2
    compensated = (before < 0.92 * usual) & (after > 1.08 * usual)

    status = np.full(len(peaks), "ok", dtype=object)  # later lines overrule earlier ones
    status[np.fmax(before, after) > np.maximum(1.7, 1 + 6 * wobble) * usual] = "pause"
    status[unlike | disturbed] = "artefact"
    status[(early & ~unlike) | (unlike & (recurs | compensated))] = "ectopic"
    status[np.isnan(before + after)] = "edge"
    return status

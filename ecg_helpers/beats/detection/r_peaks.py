"""Where each beat's R peak is."""

from functools import partial

import numpy as np

from ...base.arrays import Floats, Ints, even_slices
from ...base.samples import median
from ...base.threads import in_threads
from ..shapes import align, dominant, running_median, snippets, wave_pace

GROUP_BEATS = 256
_ALIKE, _NOISY = 0.85, 0.6  # correlations with a shape: for a beat to define it, and to be of it
_MOST_SHAPES, _SHAPE_BEATS = 6, 1024
_LEAST_HUMP = 0.04  # of a complex's swing: less is ripple
_SETTLED_BEATS = 15  # a beat between two shapes goes with so many neighbours, lest its R hop


def vertex(signal: Floats, peaks: Ints) -> Floats:
    """Refine extrema to a fraction of a sample, by the parabola through three."""
    left, middle, right = snippets(signal, peaks, 1, 1).T
    bend = left - 2 * middle + right
    return peaks + np.clip((left - right) / (2 * np.where(bend == 0, np.inf, bend)), -0.5, 0.5)


def _r_of(template: Floats) -> tuple[int, int]:
    """Return R's distance from a shape's centre, and its sign.

    It is the tallest hump, counted from the PR level. A QS complex has none: use its trough.
    """
    half = len(template) // 2
    start = np.median(template[: half // 3 + 1])
    if start > np.ptp(template) / 2 and template.argmin() > len(template) - half // 4:
        # It begins on top of a wide R, which was found by its fall, and holds no trough.
        crest = np.flatnonzero(template > template.max() - _LEAST_HUMP * np.ptp(template))
        return int(crest[len(crest) // 2]) - half, 1
    relief = template - start
    deepest = int(relief.argmin())
    # A wide trough may begin before the template does, so a hump after it must clear that end too.
    level = np.median(relief[-(half // 3 + 1) :]) if relief.argmax() > deepest else 0
    points_down = any(at - relief[deepest] > 2 * (relief.max() - at) for at in (0, level))
    stop = deepest + 1 if points_down else len(relief) - half // 4
    top = int(relief[:stop].argmax())
    if relief[top] > _LEAST_HUMP * np.ptp(relief) and 0 < top < stop - 1:
        return top - half, 1
    return deepest - half, -1


def locate_r(signal: Floats, centres: Ints, fs_hz: float, jobs: int | None) -> Floats:
    """Place beats on their R peaks, in samples; unlike beats go on their largest swing.

    R is chosen once for the recording, on its dominant shape, so it cannot hop between the humps
    of a notched complex, or onto a deep S. A shape that takes over for a while gets its own.
    """
    span, groups = fs_hz * wave_pace(centres, fs_hz), even_slices(len(centres), GROUP_BEATS)
    half, slack, reach = round(0.09 * span), round(0.012 * span), max(round(0.008 * span), 1)

    tasks = even_slices(len(centres), 8 * GROUP_BEATS)

    def shape_of(some: Ints) -> Floats:
        some = some[:: len(some) // _SHAPE_BEATS + 1]
        template = dominant(snippets(signal, some, half, half), np.ones(len(some)))
        if len(groups) == 1:
            return template
        aligned, match = align(signal, some, template, slack)  # more beats make it steadier
        return median(snippets(signal, aligned[match >= min(_ALIKE, match.max())], half, half), 0)

    def on_r(some: Ints, template: Floats) -> Floats:
        (aligned, match), (offset, sign) = align(signal, some, template, slack), _r_of(template)
        near = sign * snippets(signal, aligned + offset, reach, reach)
        return np.array([aligned + offset + near.argmax(axis=1) - reach, match])

    peaks, best, left = centres.copy(), np.full(len(centres), -1.0), centres
    for _ in range(_MOST_SHAPES):
        work = partial(on_r, template=shape_of(left))
        found, match = np.hstack(list(in_threads(work, [centres[g] for g in tasks], jobs)))
        if len(left) < len(centres) and (match[best < _ALIKE] > _ALIKE).sum() < GROUP_BEATS / 8:
            break  # what is left is noise
        settled = running_median(match - best, _SETTLED_BEATS)
        better = np.where(np.minimum(match, best) > _NOISY / 2, settled, match - best) > 0
        peaks[better], best = found[better], np.maximum(match, best)
        taken_over = [centres[g][best[g] < _ALIKE] for g in groups if np.median(best[g]) < _ALIKE]
        if not taken_over or len(left := np.concatenate(taken_over)) == len(centres):
            break

    unlike = centres[best <= _NOISY]
    pieces = snippets(signal, unlike, half, half)
    swing = np.abs(pieces - median(pieces, axis=1)[:, None])[:, half // 3 : -(half // 3)]
    peaks[best <= _NOISY] = unlike + swing.argmax(axis=1) + half // 3 - half
    return np.sort(vertex(signal, np.clip(peaks, 0, len(signal) - 1)))

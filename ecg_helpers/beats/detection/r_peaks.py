"""Move each beat from the centre of its QRS complex to its R peak."""

from functools import partial

import numpy as np

from ...base.arrays import Floats, Ints, even_slices
from ...base.samples import median
from ...base.threads import in_threads
from ..shapes import align, commonest_shape, running_median, snippets, wave_pace

# These three times are for 75 bpm, and are scaled by `wave_pace`.
_TEMPLATE_HALF_S = 0.09
_MAX_SHIFT_S = 0.012  # how far a beat is moved to line it up with a template
_MAX_PEAK_OFFSET_S = 0.008  # how far a beat's own peak may then lie from the template's
_MIN_GOOD_CORRELATION = 0.85  # a beat that matches a template this well needs no other
_MIN_NOISY_CORRELATION = 0.6  # a beat that matches no template this well is placed without one
_GROUP_BEATS = 256  # a new template is made if most of such a group match none so far
_MIN_NEW_SHAPE_BEATS = 32  # a new template that explains fewer beats was made from noise
_MAX_TEMPLATES = 6  # this limit and the next bound the time that a long recording takes
_MAX_TEMPLATE_BEATS = 1024
_MIN_R_SHARE = 0.04  # of the complex's peak-to-peak size. A smaller hump is ripple.
_VOTING_BEATS = 15  # a beat between two shapes follows this many neighbours, or its R would jump


def refine_peaks(signal: Floats, peaks: Ints) -> Floats:
    """Refine extrema to a fraction of a sample, by the parabola through three samples."""
    left, middle, right = snippets(signal, peaks, 1, 1).T
    curvature = left - 2 * middle + right
    offset = (left - right) / (2 * np.where(curvature == 0, np.inf, curvature))
    return peaks + np.clip(offset, -0.5, 0.5)


def _r_in_template(template: Floats) -> tuple[int, int]:
    """Return R's distance from a template's centre, and its sign.

    R is the tallest hump above the PR level. A QS complex has none, so its trough stands in.
    """
    half = len(template) // 2
    end_samples = half // 3 + 1
    start_level = median(template[:end_samples])
    near_end = len(template) - half // 4
    if start_level > np.ptp(template) / 2 and template.argmin() > near_end:
        # The template begins on top of a wide R, which was found by its fall, and has no trough.
        crest = np.flatnonzero(template > template.max() - _MIN_R_SHARE * np.ptp(template))
        return int(crest[len(crest) // 2]) - half, 1
    height = template - start_level
    trough = int(height.argmin())
    # A wide trough may begin before the template does, so a hump after it must clear that end too.
    end_level = median(height[-end_samples:]) if height.argmax() > trough else 0
    points_down = any(
        level - height[trough] > 2 * (height.max() - level) for level in (0, end_level)
    )
    stop = trough + 1 if points_down else near_end  # in an rS complex, R precedes the trough
    top = int(height[:stop].argmax())
    if height[top] > _MIN_R_SHARE * np.ptp(height) and 0 < top < stop - 1:
        return top - half, 1
    return trough - half, -1


def _largest_deflections(signal: Floats, centres: Ints, half: int) -> Ints:
    """Return the sample near each centre that lies farthest from the median around it."""
    pieces = snippets(signal, centres, half, half)
    deflection = np.abs(pieces - median(pieces, axis=1)[:, None])
    margin = half // 3
    return centres - half + margin + deflection[:, margin:-margin].argmax(axis=1)


def locate_r(signal: Floats, centres: Ints, fs_hz: float, jobs: int | None) -> Floats:
    """Return each beat's R peak, in samples.

    R is chosen once for the recording, on its commonest shape, so it cannot jump between the humps
    of a notched complex, or onto a deep S. A shape that takes over for a while gets its own
    template. A beat that matches no template is placed on its largest deflection.
    """
    scaled_hz = fs_hz * wave_pace(centres, fs_hz)
    half = round(_TEMPLATE_HALF_S * scaled_hz)
    max_shift = round(_MAX_SHIFT_S * scaled_hz)
    max_offset = max(round(_MAX_PEAK_OFFSET_S * scaled_hz), 1)
    groups = even_slices(len(centres), _GROUP_BEATS)
    tasks = [centres[part] for part in even_slices(len(centres), 8 * _GROUP_BEATS)]

    def template_of(beats: Ints) -> Floats:
        beats = beats[:: len(beats) // _MAX_TEMPLATE_BEATS + 1]
        template = commonest_shape(snippets(signal, beats, half, half))
        if len(groups) == 1:
            return template
        # A long recording has more beats of that shape, which make the template steadier.
        aligned, correlation = align(signal, beats, template, max_shift)
        alike = aligned[correlation >= min(_MIN_GOOD_CORRELATION, correlation.max())]
        return median(snippets(signal, alike, half, half), axis=0)

    def peaks_and_correlations(beats: Ints, template: Floats) -> Floats:
        aligned, correlation = align(signal, beats, template, max_shift)
        offset, sign = _r_in_template(template)
        around_r = sign * snippets(signal, aligned + offset, max_offset, max_offset)
        return np.array([aligned + offset + around_r.argmax(axis=1) - max_offset, correlation])

    peaks = centres.copy()
    best = np.full(len(centres), -1.0)  # each beat's highest correlation with a template so far
    unexplained = centres
    for attempt in range(_MAX_TEMPLATES):
        work = partial(peaks_and_correlations, template=template_of(unexplained))
        new_peaks, correlation = np.hstack(list(in_threads(work, tasks, jobs)))
        newly_explained = (best < _MIN_GOOD_CORRELATION) & (correlation > _MIN_GOOD_CORRELATION)
        if attempt > 0 and newly_explained.sum() < _MIN_NEW_SHAPE_BEATS:
            break
        gain = correlation - best
        resembles_both = np.minimum(correlation, best) > _MIN_NOISY_CORRELATION / 2
        better = np.where(resembles_both, running_median(gain, _VOTING_BEATS), gain) > 0
        peaks[better] = new_peaks[better]
        best = np.maximum(correlation, best)

        needs_template = np.zeros(len(centres), bool)
        for group in groups:
            if median(best[group]) < _MIN_GOOD_CORRELATION:
                needs_template[group] = best[group] < _MIN_GOOD_CORRELATION
        if not needs_template.any() or needs_template.all():
            break
        unexplained = centres[needs_template]

    unmatched = best <= _MIN_NOISY_CORRELATION
    peaks[unmatched] = _largest_deflections(signal, centres[unmatched], half)
    return np.sort(refine_peaks(signal, np.clip(peaks, 0, len(signal) - 1)))

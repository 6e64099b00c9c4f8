"""Sudden changes of sign or gain, as when electrodes are swapped or a recorder is reset."""

from itertools import compress

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Bools, Floats, Ints, even_slices, runs
from ...base.display import listed
from ...base.samples import median
from ...recording import Recording, nearest_sample, sample_time
from ..shapes import detrended, normalised, norms, snippets, wave_pace

Changes = tuple[tuple[float, float], ...]  # each one's time, and its factor, which may be negative

_SIDE_BEATS = 7  # so many beats on each side of a possible change are compared
_MIN_SCREENING_CORRELATION = 0.4  # in size, for a place to be looked at more closely
_MIN_SHAPE_CORRELATION = 0.93  # a turn in bed changes the shape as well as the size
_MIN_MIRROR_CORRELATION = 0.96  # a ventricular rhythm can come close to the mirror image
_MAX_RATE_RATIO = 1.25  # swapped electrodes leave the rhythm as it was
_MIN_GAIN_RATIO = 1.7  # breathing and posture change the size of a QRS by less
_MIN_ABRUPT_RATIO = 1.35  # between nearly all beats on the two sides; a drift makes them overlap
_BEAT_SPAN_S = (0.2, 0.36)  # before and after R at 75 bpm, to take in P and T
_BEATS_AT_ONCE = 2048  # which bounds the memory


def _change_scores(pieces: Floats) -> Floats:
    """Score each place that has `_SIDE_BEATS` beats on both sides. A score of 0 means no change."""
    shapes = normalised(pieces)
    totals = np.cumsum(np.r_[0 * shapes[:1], shapes], axis=0)
    mean_shapes = (totals[_SIDE_BEATS:] - totals[:-_SIDE_BEATS]) / _SIDE_BEATS
    correlation = np.einsum("nk,nk->n", mean_shapes[:-_SIDE_BEATS], mean_shapes[_SIDE_BEATS:])

    log_sizes = np.sort(sliding_window_view(np.log(norms(detrended(pieces))), _SIDE_BEATS), axis=1)
    before, after = log_sizes[:-_SIDE_BEATS], log_sizes[_SIDE_BEATS:]
    # The smallest and the largest beat of each side are left out.
    separation = np.maximum(after[:, 1] - before[:, -2], before[:, 1] - after[:, -2])
    is_step = (separation > np.log(_MIN_ABRUPT_RATIO)) & (correlation > _MIN_SCREENING_CORRELATION)
    step_size = np.abs(after.mean(axis=1) - before.mean(axis=1))
    is_reversal = correlation < -_MIN_SCREENING_CORRELATION
    return np.select([is_reversal, is_step], [-correlation, step_size], 0)


def find_changes(recording: Recording, centres: Ints, fs_hz: float) -> Changes:
    """Find where the beats keep their shape, but turn over or change their size at once."""
    if len(centres) < 2 * _SIDE_BEATS:
        return ()
    paced_hz = fs_hz * wave_pace(centres, fs_hz)
    before, after = (seconds * paced_hz for seconds in _BEAT_SPAN_S)
    step = max(int(paced_hz // 100), 1)

    def pieces_of(rows: slice) -> Floats:
        return snippets(recording.signal_uv, centres[rows], before, after, step)

    overlap = 2 * _SIDE_BEATS - 1
    parts = even_slices(len(centres) - overlap, _BEATS_AT_ONCE)
    scores = np.concatenate(
        [_change_scores(pieces_of(slice(part.start, part.stop + overlap))) for part in parts]
    )
    changes = []
    for first, last in runs(scores > 0):
        beat = _SIDE_BEATS + first + int(scores[first:last].argmax())
        sides = slice(beat - _SIDE_BEATS, beat), slice(beat, beat + _SIDE_BEATS)
        old, new = (detrended(median(detrended(pieces_of(rows)), axis=0)) for rows in sides)
        correlation = float(normalised(old) @ normalised(new))
        factor = float(norms(new) / norms(old))
        if max(factor, 1 / factor) <= _MIN_GAIN_RATIO:
            factor = 1.0
        intervals = [np.median(np.diff(centres[rows])) for rows in sides]
        same_rate = max(intervals) < _MAX_RATE_RATIO * min(intervals)
        is_reversal = correlation < -_MIN_MIRROR_CORRELATION and same_rate
        is_step = correlation > _MIN_SHAPE_CORRELATION and factor != 1
        if is_reversal or is_step:
            at_s = float(sample_time(recording, int(centres[beat - 1 : beat + 1].mean())))
            changes.append((at_s, float(np.sign(correlation)) * factor))
    return tuple(changes)


def _part_gains(recording: Recording, changes: Changes) -> tuple[Ints, Floats]:
    """Return the samples at which the changes cut a recording, and each part's gain.

    The longest part's gain has a size of 1, and the sign that lasts longer is the positive one.
    """
    if not changes:
        return np.empty(0, np.int64), np.ones(1)
    cuts = nearest_sample(recording, [at_s for at_s, _ in changes])
    gains = np.cumprod([1.0, *(factor for _, factor in changes)])
    lengths = np.diff(cuts, prepend=0, append=len(recording.signal_uv))
    commoner_sign = 1 if np.sign(gains) @ lengths >= 0 else -1
    return cuts, gains / abs(gains[lengths.argmax()]) * commoner_sign


def equalise_gains(recording: Recording, changes: Changes) -> None:
    """Give the whole signal, in place, one gain and the sign that most of it has."""
    cuts, gains = _part_gains(recording, changes)
    for part, gain in zip(np.split(recording.signal_uv, cuts), gains, strict=True):
        if gain != 1:
            part /= gain


def restore_gains(recording: Recording, equalised: Changes, lasting: Changes) -> None:
    """Undo `equalise_gains` in place, but for the changes of sign that are among `lasting`."""
    cuts, gains = _part_gains(recording, equalised)
    gains *= np.sign(_part_gains(recording, lasting)[1])
    for part, gain in zip(np.split(recording.signal_uv, cuts), gains, strict=True):
        if gain != 1:
            part *= gain


def gains_at(recording: Recording, changes: Changes, time_s: Floats) -> Floats:
    """Return the recorder's relative gain at each time, with its sign."""
    _, gains = _part_gains(recording, changes)
    return gains[np.searchsorted([at_s for at_s, _ in changes], time_s, side="right")]


def applied_signs(recording: Recording, changes: Changes, inverted: bool, time_s: Floats) -> Floats:
    """Return what the raw signal was multiplied by at each time, to be upright."""
    return (-1 if inverted else 1) * np.sign(gains_at(recording, changes, time_s))


def upright_signal(recording: Recording, changes: Changes, inverted: bool) -> Floats:
    """Return a signal with each of its parts turned upright. It is a copy only if one is turned."""
    cuts, gains = _part_gains(recording, changes)
    turned = (gains < 0) != inverted
    if not turned.any():
        return recording.signal_uv
    signal_uv = recording.signal_uv.copy()
    for part in compress(np.split(signal_uv, cuts), turned):
        part *= -1
    return signal_uv


def beside_changes(time_s: Floats, changes: Changes) -> Bools:
    """Flag the beat before and the beat after each change, either of which it may cut."""
    after = np.searchsorted(time_s, [at_s for at_s, _ in changes])
    return np.isin(np.arange(len(time_s)), np.r_[after - 1, after])


def change_notes(changes: Changes, keeps_sign: bool) -> tuple[str, ...]:
    """Return a note on the changes of sign, and one on those of gain."""
    notes = []
    if reversals := [f"{at_s:.0f} s" for at_s, factor in changes if factor < 0]:
        outcome = "its parts were turned to match."
        if keeps_sign:
            outcome = (
                "a named lead keeps its recorded sign, so measure the parts separately, or give "
                "--polarity shape to turn them alike."
            )
        notes.append(f"the signal changes its sign at {listed(reversals)}; {outcome}")
    if steps := [f"{at_s:.0f} s (to {abs(by):.2g} times)" for at_s, by in changes if abs(by) != 1]:
        notes.append(
            f"the gain changes at {listed(steps)}; amplitudes and areas are left as recorded, so "
            "measure the parts separately before comparing those."
        )
    return tuple(notes)

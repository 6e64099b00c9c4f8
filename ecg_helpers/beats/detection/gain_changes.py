"""Sudden changes of sign or gain, as when electrodes are swapped or a recorder is reset."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...base.arrays import Bools, Floats, Ints, even_slices, runs
from ...base.samples import median
from ...recording import Recording, nearest_sample
from ..result import Beats
from ..shapes import detrended, norms, snippets, unit, wave_pace

Changes = list[tuple[int, float]]  # the sample of each, and its factor

_SIDE = 7  # beats on each side of a change
# The whole beat keeps its shape, as a run of ventricular beats or a turn in bed does not.
_SAME_SHAPE = 0.93
_SAME_RATE = 1.25  # a factor: swapped electrodes leave the rhythm as it was
_LEAST_FACTOR = 1.7  # breathing and posture change a QRS by less
_ABRUPT = 1.35  # the factor by which nearly all beats on one side must exceed those on the other
_MOST_LISTED = 5


def _steps(pieces: Floats) -> Floats:
    """Return, for each gap that has `_SIDE` beats before and after it, how well a change fits."""
    shapes, sizes = unit(pieces), np.log(norms(detrended(pieces)))
    total = np.cumsum(np.r_[0 * shapes[:1], shapes], axis=0)
    means = (total[_SIDE:] - total[:-_SIDE]) / _SIDE
    match = np.einsum("nk,nk->n", means[:-_SIDE], means[_SIDE:])
    ranked = np.sort(sliding_window_view(sizes, _SIDE), axis=1)
    before, after = ranked[:-_SIDE], ranked[_SIDE:]
    apart = np.maximum(after[:, 1] - before[:, -2], before[:, 1] - after[:, -2]) > np.log(_ABRUPT)
    jump = np.abs(after.mean(axis=1) - before.mean(axis=1))
    return np.where(match < -0.4, -match, np.where(apart & (match > 0.4), jump, 0))


def find_changes(signal: Floats, centres: Ints, fs_hz: float) -> Changes:
    """Find where the beats keep their shape, but turn over or change their size at once."""
    if len(centres) < 2 * _SIDE:
        return []
    span = fs_hz * wave_pace(centres, fs_hz)

    def cut(rows: slice) -> Floats:
        return snippets(signal, centres[rows], 0.2 * span, 0.36 * span, max(int(span // 100), 1))

    parts = even_slices(len(centres) - 2 * _SIDE + 1, 2048)
    fit = np.concatenate([_steps(cut(slice(p.start, p.stop + 2 * _SIDE - 1))) for p in parts])
    changes: Changes = []
    for first, last in runs(fit > 0):
        beat = _SIDE + first + int(fit[first:last].argmax())
        sides = slice(beat - _SIDE, beat), slice(beat, beat + _SIDE)
        before, after = (detrended(median(detrended(cut(rows)), axis=0)) for rows in sides)
        match, factor = float(unit(before) @ unit(after)), float(norms(after) / norms(before))
        factor = factor if max(factor, 1 / factor) > _LEAST_FACTOR else 1.0
        rates = [np.median(np.diff(centres[rows])) for rows in sides]
        turned = match < 0 and max(rates) < _SAME_RATE * min(rates)
        if abs(match) > _SAME_SHAPE and (turned or (match > 0 and factor != 1)):
            changes.append(
                (int(centres[beat - 1 : beat + 1].mean()), float(np.sign(match)) * factor)
            )
    return changes


def _gains(times: list[float], factors: list[float], first: float, last: float) -> Floats:
    """Return each part's gain. The longest part's size is 1, and the commoner sign is positive."""
    gains, lengths = np.cumprod([1.0, *factors]), np.diff([first, *times, last])
    return gains / abs(gains[lengths.argmax()]) * (1 if np.sign(gains) @ lengths >= 0 else -1)


def _parts(signal: Floats, changes: Changes) -> list[tuple[Floats, float]]:
    """Return the parts between changes, each with its gain, but for those whose gain is 1."""
    at, factors = [at for at, _ in changes], [factor for _, factor in changes]
    gains = _gains(list(map(float, at)), factors, 0, len(signal))
    parts = zip(np.split(signal, at), gains, strict=True)
    return [(part, gain) for part, gain in parts if gain != 1]


def level(signal: Floats, changes: Changes) -> None:
    """Give the whole signal, in place, the sign that most of it has, and one gain."""
    for part, gain in _parts(signal, changes):
        part /= gain


def restore_gains(beats: Beats) -> None:
    """Undo, in place, what `level` did to sizes."""
    lead = beats.recording
    changes = [(int(nearest_sample(lead, at_s)), factor) for at_s, factor in beats.changes]
    for part, gain in _parts(lead.signal_uv, changes):
        part *= abs(gain)


def signs(beats: Beats, time_s: Floats) -> Floats:
    """Return what the recorded signal was multiplied by at these times, to be upright."""
    times, factors = [at for at, _ in beats.changes], [factor for _, factor in beats.changes]
    start_s = beats.recording.start_s
    gains = _gains(times, factors, start_s, start_s + beats.recording.duration_s)
    return (-1 if beats.inverted else 1) * np.sign(gains)[np.searchsorted(times, time_s)]


def upright(raw: Recording, beats: Beats) -> Recording:
    """Return the unfiltered recording, turned as the beats' own is, and with its notes."""
    sign = signs(beats, raw.time_s if beats.changes else np.zeros(1))
    return replace(
        beats.recording, signal_uv=raw.signal_uv if (sign > 0).all() else sign * raw.signal_uv
    )


def beside(time_s: Floats, changes_s: tuple[tuple[float, float], ...]) -> Bools:
    """Flag the beat before and the beat after each change, either of which it may cut."""
    after = np.searchsorted(time_s, [at for at, _ in changes_s])
    return np.isin(np.arange(len(time_s)), np.r_[after - 1, after])


def describe(changes_s: tuple[tuple[float, float], ...]) -> tuple[str, ...]:
    """Return a note on the changes of sign, and one on those of gain."""

    def listed(items: list[str]) -> str:
        more = len(items) - _MOST_LISTED
        return ", ".join(items[:_MOST_LISTED]) + f" and {more:,} more times" * (more > 0)

    turns = [f"{at:.0f} s" for at, factor in changes_s if factor < 0]
    steps = [f"{at:.0f} s (to {abs(f):.2g} times)" for at, f in changes_s if abs(f) != 1]
    notes = (
        f"the signal changes its sign at {listed(turns)}; its parts were turned to match.",
        f"the gain changes at {listed(steps)}; amplitudes and areas are left as recorded, so "
        "measure the parts separately before comparing those.",
    )
    return tuple(note for note, found in zip(notes, (turns, steps), strict=True) if found)

"""Beats with a pacemaker's spike."""

import numpy as np

from ...base.arrays import Bools, Floats, Ints, even_slices
from ...base.threads import in_threads
from ..shapes import neighbours, snippets, wave_pace

_LEAST_HZ = 240  # under it, a spike cannot be told from a narrow R
# Where a spike is sought, around R at 75 bpm, so that an atrial one is seen too. The rest of the
# QRS counts toward its size and noise, since some recorders filter less inside it.
_BEFORE_S, _AFTER_S, _REST_S = 0.3, 0.016, 0.1
_BEND_S = 0.002
# A spike bends the trace within one step almost as far as within four, which no wave does.
_ABRUPT = 0.6
# A plain spike, and a faint one: its bend over the beat's noise, and as a share of the beat.
_PLAIN, _FAINT = (6.0, 0.12), (3.0, 0.04)
# It rises from a calm trace, as a notch in the QRS does not: in these steps before it, the trace
# moves by under this share of its bend.
_LEAD_IN, _CALM = np.arange(-10, -2), 0.5
# So many of the beats nearby, and such a share, must have a spike in the same place.
_SAME_PLACE_S, _WITNESSES, _WITNESS_SHARE, _NEARBY = 0.016, 2, 0.15, np.arange(1, 17)


def _bend(pieces: Floats, lag: int) -> Floats:
    padded = np.pad(pieces, ((0, 0), (lag, lag)), "reflect", reflect_type="odd")
    return np.abs(2 * pieces - padded[:, 2 * lag :] - padded[:, : -2 * lag])


def _spikes(pieces: Floats, lag: int, sought: int) -> tuple[Ints, Bools, Bools]:
    """Return where each piece bends most, and whether that is a plain or at least a faint spike."""
    bend = _bend(pieces, lag)
    at = bend[:, :sought].argmax(axis=1)
    size = bend[np.arange(len(at)), at]

    def around(steps: Ints) -> Floats:
        near = np.clip(at[:, None] + lag * steps, 0, pieces.shape[1] - 1)
        return np.take_along_axis(pieces, near, axis=1)

    left, middle, right = around(np.array([-4, 0, 4])).T
    abrupt = size > _ABRUPT * np.abs(2 * middle - left - right)
    abrupt &= np.ptp(around(_LEAD_IN), axis=1) < _CALM * size
    noise, swing = np.zeros((2, len(at)))
    noise[abrupt] = np.sort(bend[abrupt], axis=1)[:, round(0.9 * bend.shape[1])]
    swing[abrupt] = np.ptp(pieces[abrupt], axis=1)
    plain, faint = (abrupt & (size > a * noise) & (size > b * swing) for a, b in (_PLAIN, _FAINT))
    return at, plain, faint


def find_paced(signal: Floats, peaks: Ints, fs_hz: float, jobs: int | None) -> Bools:
    """Flag beats with a spike, where other beats nearby have a plain one too. Noise does not."""
    if fs_hz < _LEAST_HZ:
        return np.zeros(len(peaks), bool)
    before, lag = _BEFORE_S * fs_hz * wave_pace(peaks, fs_hz), max(round(_BEND_S * fs_hz), 1)
    sought = round(before + _AFTER_S * fs_hz) + 1

    def work(part: slice) -> tuple[Ints, Bools, Bools]:
        return _spikes(snippets(signal, peaks[part], before, _REST_S * fs_hz), lag, sought)

    parts = in_threads(work, even_slices(len(peaks), 256), jobs)
    at, plain, faint = map(np.concatenate, zip(*parts, strict=True))
    if plain.sum() <= _WITNESSES:
        return np.zeros(len(peaks), bool)
    others = neighbours(len(peaks), _NEARBY)
    agree = (
        (others >= 0) & plain[others] & (np.abs(at[others] - at[:, None]) < _SAME_PLACE_S * fs_hz)
    )
    enough = np.maximum(_WITNESSES, _WITNESS_SHARE * (others >= 0).sum(axis=1))
    paced = faint & (agree.sum(axis=1) >= enough)
    return paced | (plain & (((others >= 0) & paced[others]).sum(axis=1) >= enough))

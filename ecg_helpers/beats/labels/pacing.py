"""Find the beats that have a pacemaker's spike.

A spike bends the trace faster than a wave can. The bend is the size of the second difference.
"""

import numpy as np

from ...base.arrays import Bools, Floats, Ints, even_slices
from ...base.threads import in_threads
from ..shapes import neighbours, snippets, wave_pace

_MIN_FS_HZ = 240  # at a lower rate, a spike cannot be told from a narrow R
_SEARCH_BEFORE_R_S = 0.3  # at 75 bpm. It reaches far enough back to hold an atrial spike.
_SEARCH_AFTER_R_S = 0.016
# The rest of the QRS counts toward the beat's size and noise, as some recorders filter it less.
_QRS_AFTER_R_S = 0.1
_STEP_S = 0.002  # of the second difference
# A spike bends the trace almost as far within one step as within four, which no wave does.
_MIN_ABRUPTNESS = 0.6
# A spike rises from a calm trace, as a notch in the QRS does not.
_LEAD_IN_STEPS = np.arange(-10, -2)
_MAX_LEAD_IN_SHARE = 0.5  # how far the trace may move in those steps, as a share of the bend
# The least bend of a clear spike and of a faint one: over the noise, and over the beat's size.
_MIN_CLEAR_SNR = 6.0
_MIN_CLEAR_SHARE = 0.12
_MIN_FAINT_SNR = 3.0
_MIN_FAINT_SHARE = 0.04
# Noise does not recur at one place in the beat, so enough neighbours must have a spike there too.
_NEIGHBOUR_STEPS = np.arange(1, 17)
_MAX_PLACE_DIFFERENCE_S = 0.016
_MIN_AGREEING_BEATS = 2
_MIN_AGREEING_SHARE = 0.15


def _bend(pieces: Floats, step: int) -> Floats:
    padded = np.pad(pieces, ((0, 0), (step, step)), "reflect", reflect_type="odd")
    return np.abs(2 * pieces - padded[:, 2 * step :] - padded[:, : -2 * step])


def _find_spikes(pieces: Floats, step: int, search_samples: int) -> tuple[Ints, Bools, Bools]:
    """Return where each piece bends most, and whether that is a clear or at least a faint spike."""
    bend = _bend(pieces, step)
    place = bend[:, :search_samples].argmax(axis=1)
    size = bend[np.arange(len(place)), place]

    def around(steps: Ints) -> Floats:
        samples = np.clip(place[:, None] + step * steps, 0, pieces.shape[1] - 1)
        return np.take_along_axis(pieces, samples, axis=1)

    left, middle, right = around(np.array([-4, 0, 4])).T
    abrupt = size > _MIN_ABRUPTNESS * np.abs(2 * middle - left - right)
    abrupt &= np.ptp(around(_LEAD_IN_STEPS), axis=1) < _MAX_LEAD_IN_SHARE * size
    noise, beat_size = np.zeros((2, len(place)))
    noise[abrupt] = np.sort(bend[abrupt], axis=1)[:, round(0.9 * bend.shape[1])]
    beat_size[abrupt] = np.ptp(pieces[abrupt], axis=1)
    clear = abrupt & (size > _MIN_CLEAR_SNR * noise) & (size > _MIN_CLEAR_SHARE * beat_size)
    faint = abrupt & (size > _MIN_FAINT_SNR * noise) & (size > _MIN_FAINT_SHARE * beat_size)
    return place, clear, faint


def find_paced(signal: Floats, peaks: Ints, fs_hz: float, jobs: int | None) -> Bools:
    """Flag each beat that has a spike where some of its neighbours have a clear one."""
    if fs_hz < _MIN_FS_HZ:
        return np.zeros(len(peaks), bool)
    before = _SEARCH_BEFORE_R_S * fs_hz * wave_pace(peaks, fs_hz)
    search_samples = round(before + _SEARCH_AFTER_R_S * fs_hz) + 1
    step = max(round(_STEP_S * fs_hz), 1)

    def search_chunk(rows: slice) -> tuple[Ints, Bools, Bools]:
        pieces = snippets(signal, peaks[rows], before, _QRS_AFTER_R_S * fs_hz)
        return _find_spikes(pieces, step, search_samples)

    parts = in_threads(search_chunk, even_slices(len(peaks), 256), jobs)
    place, clear, faint = map(np.concatenate, zip(*parts, strict=True))
    if clear.sum() <= _MIN_AGREEING_BEATS:
        return np.zeros(len(peaks), bool)
    rows = np.flatnonzero(clear | faint)
    others = neighbours(len(peaks), _NEIGHBOUR_STEPS, rows)
    exists = others >= 0
    needed = np.maximum(_MIN_AGREEING_BEATS, _MIN_AGREEING_SHARE * exists.sum(axis=1))
    same_place = np.abs(place[others] - place[rows, None]) < _MAX_PLACE_DIFFERENCE_S * fs_hz
    paced = np.zeros(len(peaks), bool)
    paced[rows] = faint[rows] & ((exists & clear[others] & same_place).sum(axis=1) >= needed)
    # Among paced beats, a clear spike counts wherever it lies.
    among_paced = (exists & paced[others]).sum(axis=1) >= needed
    paced[rows] |= clear[rows] & among_paced
    return paced

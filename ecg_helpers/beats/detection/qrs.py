"""Find the QRS complexes in clean signal, whichever way up it is.

A small network scores every candidate twice: is it a beat, and does noise hide the beats there?
``scripts/train_beats.py`` trains it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...base.arrays import Bools, Floats, Ints
from ...base.threads import in_threads
from ..filtering import WORKING_HZ, at_working_rate, chunks
from ..networks import read_sequence
from ..shapes import align, dominant, snippets, wave_pace
from .candidates import describe

DILATIONS = (1, 2, 4, 8, 1)
REFRACTORY_S = 0.16  # no ventricle beats again sooner
_CONCEIVABLE, LIKELY, SURE = 0.01, 0.5, 0.9  # chances
_MARGIN_S = 10
_OF_SHAPE = 0.7  # the correlation from which a beat is centred on the commonest shape
_WIDEST_QRS_S = 0.13  # a burst may lie at either end of a notched one
_TWIN, _TWIN_SIZE = 0.95, 1.4  # so alike in shape, and within that factor in size, is no accident


class Candidates(NamedTuple):
    """The likely beats, and the bursts of noise that may hide others, in order."""

    centres: Ints
    chance: Floats  # of being a beat
    hidden: Floats  # the chance that noise hides the beats here, or that there is no heart

    def take(self, rows: Bools | Ints) -> "Candidates":
        """Select candidates."""
        return Candidates._make(values[rows] for values in self)

    def in_order(self) -> "Candidates":
        """Sort candidates by time."""
        return self.take(np.argsort(self.centres, kind="stable"))

    @property
    def is_beat(self) -> Bools:
        """Whether each is taken for a beat. In noise, it must be sure."""
        return self.chance > np.where(self.hidden > LIKELY, SURE, LIKELY)

    @property
    def is_clear(self) -> Bools:
        """Whether each is, by itself, evidence of a heart."""
        return (self.chance > SURE) & (self.hidden < 1 - SURE)


def _thinned(found: Candidates, distance: float) -> Candidates:
    """Of beats that are closer than `distance`, keep the likelier."""
    rows, keep, last = np.flatnonzero(found.is_beat), np.ones(len(found.centres), bool), 0
    for i in (np.flatnonzero(np.diff(found.centres[rows]) < distance) + 1).tolist():
        last, this = rows[i - 1] if keep[rows[i - 1]] else last, rows[i]
        if found.centres[this] - found.centres[last] < distance:
            keep[this if found.chance[this] <= found.chance[last] else last] = False
    return found.take(keep)


def _matched(signal: Floats, found: Candidates) -> Candidates:
    """Line beats up with the commonest shape of the clear ones, and take its twins for beats."""
    clear = found.centres[found.is_clear]
    if len(clear) < 2:
        return found
    span = WORKING_HZ * wave_pace(clear, WORKING_HZ)
    half, slack = round(0.09 * span), round(0.04 * span)
    template = dominant(snippets(signal, clear, half, half), np.ones(len(clear)))
    aligned, match = align(signal, found.centres, template, slack)
    centres = np.where(match > _OF_SHAPE, aligned, found.centres)
    reach = round(_WIDEST_QRS_S * span)  # to the other half of a notched QRS, told by its context
    whole = dominant(snippets(signal, clear, half + reach, half + reach), np.ones(len(clear)))
    centre = align(whole, np.array([half + reach]), template, reach)[0][0] - half - reach
    aligned, far = align(signal, found.centres, whole, reach)
    moved = (far > SURE) & (np.abs(aligned + centre - centres) > slack)
    centres, match = np.where(moved, aligned + centre, centres), np.where(moved, far, match)
    aligned, turned = align(signal, found.centres, -template, slack)
    centres = np.where(turned > np.maximum(match, SURE), aligned, centres)
    size = np.ptp(snippets(signal, centres, half, half), axis=1) / np.ptp(template)
    twin = (match > _TWIN) & (size < _TWIN_SIZE) & (size > 1 / _TWIN_SIZE)
    return Candidates(centres, np.maximum(found.chance, SURE * twin), found.hidden)


def _in_chunk(chunk: Floats, fs_hz: float) -> Candidates:
    signal = at_working_rate(chunk, fs_hz)
    at, features = describe(signal)
    if not len(at):
        return Candidates(at, np.empty(0), np.empty(0))
    found = Candidates(at, *expit(read_sequence(features, "qrs", DILATIONS)[:, :2]).T)
    found = _matched(signal, found.take((found.chance > _CONCEIVABLE) | (found.hidden > LIKELY)))
    found = found.take(found.is_beat | (found.hidden > LIKELY)).in_order()
    found = _thinned(found, REFRACTORY_S * WORKING_HZ)
    centres = np.round(found.centres * fs_hz / WORKING_HZ).astype(np.int64)
    return found._replace(centres=np.minimum(centres, len(chunk) - 1))


def find_qrs(signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None) -> Candidates:
    """Search the stretches in overlapping chunks, and join what is found."""
    slack = REFRACTORY_S * fs_hz / 2

    def search(chunk: tuple[slice, slice]) -> Candidates:
        core, padded = chunk
        found = _in_chunk(signal[padded], fs_hz)
        centres = found.centres + padded.start
        # Both sides keep a beat on their seam, lest neither does. One copy is dropped below.
        inside = (centres >= core.start - slack) & (centres < core.stop + slack)
        return found._replace(centres=centres).take(inside)

    parts = in_threads(search, chunks(stretches, fs_hz, _MARGIN_S), jobs)
    found = Candidates._make(map(np.concatenate, zip(*parts, strict=True)))
    return _thinned(found.in_order(), 1.9 * slack)

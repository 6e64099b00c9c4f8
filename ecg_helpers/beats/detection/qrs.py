"""Find the QRS complexes in a filtered signal, whichever way up it is.

A pair of small networks gives every candidate two chances: that it is a beat, and that noise hides
the beats there. ``scripts/train_beats.py`` trains them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...base.arrays import Bools, Floats, Ints
from ...base.threads import in_threads
from ..filtering import WORKING_HZ, at_working_rate, chunks
from ..networks import read_sequence
from ..shapes import align, commonest_shape, snippets, wave_pace
from .candidates import find_candidates

NETWORKS = ("qrs", "qrs_second")  # each makes mistakes of its own, so their scores are averaged
DILATIONS = (1, 2, 4, 8, 1)
REFRACTORY_S = 0.16  # no ventricle beats again sooner
LIKELY = 0.5  # a chance above this is more likely than not
_SURE = 0.9  # the chance that a beat needs in noise, or to be used in a template
_MIN_BEAT_CHANCE = 0.01  # a less likely candidate is not even compared with the template
_CHUNK_MARGIN_S = 10  # gives the candidates at the ends of a chunk their neighbours

# These two times are for 75 bpm, and are scaled by `wave_pace`.
_TEMPLATE_HALF_S = 0.09
_MAX_SHIFT_S = 0.04  # how far a burst may lie from the centre of a plain QRS complex
_MIN_ALIGN_CORRELATION = 0.7  # a beat that is less like the template keeps its burst's centre
_MIN_REALIGN_CORRELATION = 0.9  # a long shift, or a match upside down, needs stronger evidence
# A candidate that is this like the template, in both shape and size, is taken for a beat.
_MIN_COPY_CORRELATION = 0.95
_MAX_COPY_SIZE_RATIO = 1.4


class Candidates(NamedTuple):
    """The likely beats, and the bursts of noise that may hide others, in order of time."""

    centres: Ints  # in samples
    beat_chance: Floats
    noise_chance: Floats  # that noise hides the beats here, or that there is no heartbeat

    @staticmethod
    def joined(parts: Iterable["Candidates"]) -> "Candidates":
        """Join several sets of candidates end to end."""
        return Candidates._make(np.concatenate(field) for field in zip(*parts, strict=True))

    def take(self, rows: Bools | Ints) -> "Candidates":
        """Select candidates."""
        return Candidates._make(values[rows] for values in self)

    def in_order(self) -> "Candidates":
        """Sort candidates by time."""
        return self.take(np.argsort(self.centres, kind="stable"))

    @property
    def is_noisy(self) -> Bools:
        """Whether noise probably hides the beats at each."""
        return self.noise_chance > LIKELY

    @property
    def is_beat(self) -> Bools:
        """Whether each is taken for a beat. In noise, the network must be sure."""
        return self.beat_chance > np.where(self.is_noisy, _SURE, LIKELY)

    @property
    def is_clear(self) -> Bools:
        """Whether each is surely a beat, and surely free of noise."""
        return (self.beat_chance > _SURE) & (self.noise_chance < 1 - _SURE)


def _drop_close_beats(found: Candidates, min_distance: float) -> Candidates:
    """Of two beats that are under `min_distance` samples apart, keep the likelier."""
    beats = np.flatnonzero(found.is_beat)
    too_close = np.flatnonzero(np.diff(found.centres[beats]) < min_distance)
    keep = np.ones(len(found.centres), bool)
    last_kept = 0
    for i in too_close.tolist():
        earlier, later = beats[i], beats[i + 1]
        if keep[earlier]:
            last_kept = earlier
        if found.centres[later] - found.centres[last_kept] < min_distance:
            later_is_weaker = found.beat_chance[later] <= found.beat_chance[last_kept]
            keep[later if later_is_weaker else last_kept] = False
    return found.take(keep)


def _match_template(signal: Floats, found: Candidates) -> Candidates:
    """Centre candidates on the commonest shape of the clear beats, and accept close copies."""
    clear = found.centres[found.is_clear]
    if len(clear) < 2:
        return found
    scaled_hz = WORKING_HZ * wave_pace(clear, WORKING_HZ)
    half = round(_TEMPLATE_HALF_S * scaled_hz)
    max_shift = round(_MAX_SHIFT_S * scaled_hz)
    template = commonest_shape(snippets(signal, clear, half, half))
    aligned, correlation = align(signal, found.centres, template, max_shift)
    centres = np.where(correlation > _MIN_ALIGN_CORRELATION, aligned, found.centres)

    # A burst may be the other half of a notched QRS, or a fast heart's T wave. A wider template
    # tells them apart.
    long_shift = round(REFRACTORY_S * WORKING_HZ)
    wide_half = half + long_shift
    wide_template = commonest_shape(snippets(signal, clear, wide_half, wide_half))
    (template_centre,), _ = align(wide_template, np.array([wide_half]), template, long_shift)
    aligned, wide_correlation = align(signal, found.centres, wide_template, long_shift)
    aligned += template_centre - wide_half
    moved = (wide_correlation > _MIN_REALIGN_CORRELATION) & (np.abs(aligned - centres) > max_shift)
    centres = np.where(moved, aligned, centres)
    correlation = np.where(moved, wide_correlation, correlation)

    # A beat may also be the template upside down.
    aligned, inverted_correlation = align(signal, found.centres, -template, max_shift)
    inverted = inverted_correlation > np.maximum(correlation, _MIN_REALIGN_CORRELATION)
    centres = np.where(inverted, aligned, centres)

    size_ratio = np.ptp(snippets(signal, centres, half, half), axis=1) / np.ptp(template)
    same_size = (size_ratio < _MAX_COPY_SIZE_RATIO) & (size_ratio > 1 / _MAX_COPY_SIZE_RATIO)
    is_copy = (correlation > _MIN_COPY_CORRELATION) & same_size
    beat_chance = np.maximum(found.beat_chance, np.where(is_copy, _SURE, 0))
    return Candidates(centres, beat_chance, found.noise_chance)


def _find_in_chunk(chunk: Floats, fs_hz: float) -> Candidates:
    signal = at_working_rate(chunk, fs_hz)
    bursts, features = find_candidates(signal)
    if not len(bursts):
        return Candidates(bursts, np.empty(0), np.empty(0))
    scores = np.mean([read_sequence(features, name, DILATIONS)[:, :2] for name in NETWORKS], axis=0)
    beat_chance, noise_chance = expit(scores).T
    found = Candidates(bursts, beat_chance, noise_chance)
    found = found.take((beat_chance > _MIN_BEAT_CHANCE) | found.is_noisy)
    found = _match_template(signal, found)
    found = found.take(found.is_beat | found.is_noisy).in_order()
    found = _drop_close_beats(found, REFRACTORY_S * WORKING_HZ)
    centres = np.round(found.centres * fs_hz / WORKING_HZ).astype(np.int64)
    return found._replace(centres=np.minimum(centres, len(chunk) - 1))


def find_qrs(signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None) -> Candidates:
    """Search the stretches in overlapping chunks, and join what is found."""
    overlap = REFRACTORY_S * fs_hz / 2

    def search_chunk(chunk: tuple[slice, slice]) -> Candidates:
        core, padded = chunk
        found = _find_in_chunk(signal[padded], fs_hz)
        centres = found.centres + padded.start
        # Each of two chunks might place a beat on their boundary in the other. So both keep it,
        # and one copy is dropped below.
        inside = (centres >= core.start - overlap) & (centres < core.stop + overlap)
        return found._replace(centres=centres).take(inside)

    parts = in_threads(search_chunk, chunks(stretches, fs_hz, _CHUNK_MARGIN_S), jobs)
    return _drop_close_beats(Candidates.joined(parts).in_order(), 1.9 * overlap)

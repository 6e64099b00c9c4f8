"""What beats of one shape share in a guided fit: a start, and a measure of their scatter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from ...base.arrays import Floats, Ints
from ...base.samples import median
from ...beats.marks import Marks
from ..model import T0, denormalise
from ..prototype import Prototype
from .alignment import Cues, cues_of, frames_of, from_prior, to_prior, with_peaks, with_starts
from .cost import Frames, Problem
from .starts import settle

# Starts of an anchor: where Q, R and S peak, in QRS durations from its centre.
_QRS_STARTS = np.array([[-0.3, 0, 0.3], [-0.4, -0.25, 0], [-0.1, 0.25, 0.4], [-0.35, 0.15, 0.4]])
_SEARCHED, _SETTLED = 0.02, 0.5  # tolerances. Moving by one posterior SD costs 1.
_TIGHTER = (16, 4, 1)  # how many times larger the noise is taken to be, in turn
_ANCHOR_BEATS = 512  # at most. With fewer, which ones are picked can tip an anchor.
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 30, 5  # beats from which a scatter is read
_LEAST_ERROR = 0.01  # of the posterior's SD, so that a wave that is always absent has one


class Plan(NamedTuple):
    """Each beat's cues, and its anchor: a start in the prior's frame, or NaN if it has none."""

    cues: Cues
    anchors: Floats

    def take(self, rows: Ints | slice) -> "Plan":
        """Select beats."""
        return Plan(self.cues.take(rows), self.anchors[rows])

    def typical(self) -> "Plan":
        """Return the plan of these beats' median, which is searched for on its own."""
        return Plan(self.cues.typical(), np.full((1, 6, 4), np.nan))


def search(
    prototype: Prototype,
    problem: Problem,
    beats: Floats,
    frames: Frames,
    tighter: tuple[float, ...] = _TIGHTER,
) -> Floats:
    """Fit beats that have no start; return the unknowns.

    Each way in which Q, R and S may share the QRS is tried under a tight prior, which leaves few
    minima, and the best is followed as the prior loosens. The deepest minimum would fit more
    closely, but it differs from one minute of a heart to the next.
    """
    assert prototype.guide is not None
    centre, duration = prototype.guide.spans[1]
    shapes = np.tile(with_peaks(prototype.start), (len(_QRS_STARTS) + 1, 1, 1))
    shapes[1:, 1:4, T0] = centre + duration * _QRS_STARTS
    tight = frames.tightened(tighter[0])
    starts = np.vstack([from_prior(x, frames) for x in with_starts(shapes)])
    rows = np.tile(np.arange(len(beats)), len(shapes))
    fitted, costs = settle(starts, beats[rows], tight.take(rows), problem, _SEARCHED)
    fitted, costs = fitted.reshape(len(shapes), -1, 26), costs.reshape(len(shapes), -1)
    best = fitted[costs.argmin(axis=0), np.arange(len(beats))]
    for factor in tighter[1:]:
        best = settle(best, beats, frames.tightened(factor), problem, _SEARCHED)[0]
    return best


def typical_of(rr_s: Floats) -> Ints:
    """Pick beats from the half with the most usual intervals, whose windows are alike."""
    unusual = np.abs(np.log(rr_s / median(rr_s, axis=0))).max(axis=1)
    usual = np.flatnonzero(unusual <= np.median(unusual))
    return usual[:: len(usual) // _ANCHOR_BEATS + 1]


def plan(
    prototype: Prototype,
    problem: Problem,
    marks: Marks,
    rr_s: Floats,
    windows_at: Callable[[Ints], Floats],
) -> Plan:
    """Anchor each recurring shape once, on the median of its typical beats."""
    cues, anchors = cues_of(marks, rr_s), np.full((len(rr_s), 6, 4), np.nan)
    for family in np.unique(marks.family[marks.family >= 0]):
        members = np.flatnonzero(marks.family == family)
        usual = members[typical_of(rr_s[members])]
        beat = median(windows_at(usual), axis=0)[None]
        beat *= (prototype.amplitude_uv or np.ptp(beat)) / max(np.ptp(beat), 1e-100)  # into the box
        frame = frames_of(prototype, beat, cues.take(usual).typical())
        anchors[members] = to_prior(
            search(prototype, problem, beat, frame)[:, :24].reshape(-1, 6, 4), frame
        )
    return Plan(cues, anchors)


def solve(
    prototype: Prototype, problem: Problem, beats: Floats, frames: Frames, anchors: Floats
) -> Floats:
    """Fit each beat from its anchor, or by a search of its own; return the unknowns."""
    unknowns, alone = np.empty((len(beats), 26)), np.isnan(anchors[:, 0, 0])
    rows = np.flatnonzero(~alone)
    own = frames.take(rows)
    unknowns[rows] = settle(from_prior(anchors[rows], own), beats[rows], own, problem, _SETTLED)[0]
    if alone.any():
        unknowns[alone] = search(
            prototype, problem, beats[alone], frames.take(np.flatnonzero(alone))
        )
    return unknowns


def scatter(params: Floats, posterior_sd: Floats, marks: Marks, rr_s: Floats) -> Floats:
    """Return standard errors, from how parameters change between neighbours of one shape.

    Real noise is slow, so the waves absorb much of it and the residual cannot tell its size.
    Neighbours tell how much each parameter moves for so much noise, and each beat's distance
    from its template tells how much it has. Beats with few neighbours keep `posterior_sd`.
    """
    alpha_s, errors = rr_s.mean(axis=1), posterior_sd.copy()
    real = denormalise(params, alpha_s)
    for family in np.unique(marks.family[marks.family >= 0]):
        if len(rows := np.flatnonzero(marks.family == family)) >= _FEWEST_NEIGHBOURS:
            noise = marks.noise[rows] ** 2 + 1e-100
            change, between = np.diff(real[rows], axis=0) ** 2, noise[1:] + noise[:-1]
            near = np.ones(min(_NEIGHBOURS, len(between)))
            change, between = (
                convolve1d(x, near, axis=0, mode="reflect") for x in (change, between)
            )
            pair = np.minimum(np.arange(len(rows)), len(between) - 1)
            own = np.sqrt(change[pair] * (noise / between[pair])[:, None, None])
            own[..., 2:] /= alpha_s[rows, None, None]
            errors[rows] = np.fmax(own, _LEAST_ERROR * posterior_sd[rows])
    return errors

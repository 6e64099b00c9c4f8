"""Merge the beats that several leads of one ECG show, and put them on every lead."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...base.arrays import Bools, Floats, Ints
from ...base.errors import ECGError
from ...base.samples import median
from ...io.channel import names_ecg, standard_lead
from ...io.leads import is_derived, usual_name
from ...recording import Recording, Span, nearest_sample
from ..shapes import snippets
from ..timing import intervals_around
from .locating import Located, no_heartbeat
from .qrs import LIKELY, Candidates
from .sampling_rate import BeatsAtRate

_MAX_PEAK_DISTANCE_S = 0.15  # between the peaks of one wide QRS complex in two leads
_MAX_MEASURED_BEATS = 256  # bounds the time that a long recording takes
_HALF_QRS_S = 0.05
_HALF_BEAT_S = 0.3


def _clarity(located: Located) -> float:
    """Return how far a lead's steepest slopes stand out of its noise, which sets their jitter."""
    recording = located.lead.recording
    peaks = located.peaks[:: len(located.peaks) // _MAX_MEASURED_BEATS + 1]
    half_beat, half_qrs = (round(s * located.assumed_hz) for s in (_HALF_BEAT_S, _HALF_QRS_S))
    slopes = np.abs(np.diff(snippets(recording.signal_uv, peaks, half_beat, half_beat)))
    steepest = slopes[:, half_beat - half_qrs : half_beat + half_qrs].max(axis=1)
    return float(median(steepest / (median(slopes, axis=1) + 1e-150)))


def _is_clean(own: Located | ECGError) -> bool:
    return isinstance(own, Located) and not own.lead.bad_spans and own.noise_chance.max() < LIKELY


def _needs_help(name: str, own: Located | ECGError) -> bool:
    """Whether a lead may show beats that it did not find alone.

    A channel that found none, and is not named as an ECG, is more likely a pulse or the like.
    """
    if isinstance(own, ECGError):
        return names_ecg(name) or standard_lead(name) is not None
    return any(span.label == "no_beats" for span in own.lead.bad_spans)


def _nearest(sorted_s: Floats, time_s: Floats) -> Ints:
    return np.searchsorted((sorted_s[:-1] + sorted_s[1:]) / 2, time_s)


def _has_beat_near(beats_s: Floats, time_s: Floats) -> Bools:
    return np.abs(beats_s[_nearest(beats_s, time_s)] - time_s) <= _MAX_PEAK_DISTANCE_S


def _usual_offset_s(own_s: Floats, shared_s: Floats) -> float:
    """Return how long after the shared beats a lead's own R peaks usually come."""
    offsets_s = own_s - shared_s[_nearest(shared_s, own_s)]
    offsets_s = offsets_s[np.abs(offsets_s) <= _MAX_PEAK_DISTANCE_S]
    return float(median(offsets_s)) if len(offsets_s) else 0.0


def _noise_chance(located: Located, time_s: Floats) -> Floats:
    """Return the chance that a lead could not have shown a beat at each time."""
    edges_s = np.ravel([span[:2] for span in located.lead.bad_spans])
    in_bad_span = np.searchsorted(edges_s, time_s) % 2 == 1
    return np.where(in_bad_span, 1.0, np.interp(time_s, located.time_s, located.noise_chance))


def _vote(voters: Sequence[Located]) -> Floats:
    """Return the times of the beats that most leads show. The clearest lead must come first.

    A lead's vote, for a beat or against it, counts as far as the lead is free of noise there.
    A beat takes its time from the first lead that shows it free of noise, or else at all.
    """
    offsets_s = [_usual_offset_s(own.time_s, voters[0].time_s) for own in voters]
    shifted_s = [own.time_s - offset_s for own, offset_s in zip(voters, offsets_s, strict=True)]
    quiet_s = [s[own.noise_chance < LIKELY] for own, s in zip(voters, shifted_s, strict=True)]
    time_s, *others = (own_s for own_s in (*quiet_s, *shifted_s) if len(own_s))
    for own_s in others:
        time_s = np.union1d(time_s, own_s[~_has_beat_near(time_s, own_s)])
    votes = np.zeros(len(time_s))
    for own, own_s in zip(voters, shifted_s, strict=True):
        vote = np.where(_has_beat_near(own_s, time_s), 1, -1)
        votes += vote * (1 - _noise_chance(own, time_s))
    return time_s[votes >= 0]


def _bad_in_all(voters: Sequence[Located]) -> tuple[Span, ...]:
    """Return the stretches in which no lead shows a heartbeat, labelled as in the first lead."""
    common = list(voters[0].lead.bad_spans)
    for own in voters[1:]:
        spans = own.lead.bad_spans
        ends_s, starts_s = [span.end_s for span in spans], [span.start_s for span in spans]
        common = [
            Span(max(start_s, other.start_s), min(end_s, other.end_s), label)
            for start_s, end_s, label in common
            for other in spans[
                np.searchsorted(ends_s, start_s, "right") : np.searchsorted(starts_s, end_s)
            ]
        ]
    return tuple(common)


def _as_known(raw: Recording, shared: Located) -> BeatsAtRate:
    """Describe the shared beats as the detector would have, in one lead's samples."""
    last = len(raw.signal_uv) - 1
    centres = np.clip(nearest_sample(raw, shared.time_s), 0, last)
    beatless_s = np.reshape([span[:2] for span in shared.lead.bad_spans], (-1, 2))
    beatless = np.clip(nearest_sample(raw, beatless_s), 0, last + 1)
    beats = Candidates(centres, np.ones(len(centres)), np.ones(len(centres)))
    return BeatsAtRate(beats, beatless, raw.fs_hz * shared.assumed_hz / shared.lead.raw.fs_hz)


def locate_together(
    raws: Mapping[str, Recording], locate: Callable[..., Located]
) -> tuple[Located, dict[str, Located | ECGError]]:
    """Return the beats of an ECG, and each lead with those beats on it, or else its error.

    The shared beats come with the clearest lead, whose bad spans are then those of all leads.
    `locate` is `locating.locate`, with its settings given.
    """

    def attempt(raw: Recording, known: BeatsAtRate | None = None) -> Located | ECGError:
        try:
            return locate(raw, known=known)
        except ECGError as error:
            return error

    # If leads I and II are clean, the other limb leads add nothing, for they are sums of those two.
    usual = {name: usual_name(name) for name in raws}
    sums = [name for name in raws if usual[name] in ("III", "aVR", "aVL", "aVF")]
    alone = {name: attempt(raw) for name, raw in raws.items() if name not in sums}
    if not {"I", "II"} <= {usual[name] for name, own in alone.items() if _is_clean(own)}:
        recorded = [name for name in sums if not (alone and is_derived(raws[name]))]
        alone |= {name: attempt(raws[name]) for name in recorded}
    voters = [own for own in alone.values() if isinstance(own, Located)]
    if not voters:
        raise next(error for error in alone.values() if isinstance(error, ECGError))
    voters.sort(key=_clarity, reverse=True)
    time_s, bad_spans = _vote(voters), _bad_in_all(voters)
    unbroken = np.diff(np.searchsorted([span.end_s for span in bad_spans], time_s)) == 0
    if not unbroken.any():
        raise no_heartbeat(voters[0].lead.raw)
    rr_s = intervals_around(np.diff(time_s), unbroken)

    def on_shared_beats(own: Located, noise_chance: Floats) -> Located:
        offset_s = _usual_offset_s(own.time_s, time_s)
        last = len(own.lead.raw.signal_uv) - 1
        return own._replace(
            lead=replace(own.lead, r_offset_s=offset_s),
            time_s=time_s,
            rr_s=rr_s,
            peaks=np.clip(nearest_sample(own.lead.raw, time_s + offset_s), 0, last),
            noise_chance=noise_chance,
        )

    shared = on_shared_beats(voters[0], _noise_chance(voters[0], time_s))
    shared = shared._replace(lead=replace(shared.lead, bad_spans=bad_spans))
    leads: dict[str, Located | ECGError] = {}
    for name, raw in raws.items():
        own = alone.get(name)
        noise_chance = np.ones(len(time_s))
        if isinstance(own, Located):
            noise_chance = _noise_chance(own, time_s)
        if own is None or _needs_help(name, own):
            own = attempt(raw, _as_known(raw, shared))
        leads[name] = own if isinstance(own, ECGError) else on_shared_beats(own, noise_chance)
    return shared, leads

"""From a recording to its beats. Every command and study finds them here."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Bools
from ..base.checks import check_type
from ..base.choices import DETECTORS, POLARITIES
from ..base.errors import ECGError, check_option
from ..io.edit_rounds import Edit
from ..io.edits import Edits, edits_of
from ..recording import Recording, limits_of
from .detection import gain_changes
from .detection.locating import Located, locate, no_heartbeat
from .detection.qrs import LIKELY
from .detection.voting import locate_together
from .detection.wave_widths import width_note
from .labels import corrections
from .labels.pacing import find_paced
from .labels.status import Evidence, classify, irregularity_note
from .lead import Lead
from .quality.fast_activity import fast_activity_note
from .quality.faults import clipping_note
from .quality.verdict import steady_snr_db
from .result import Beats
from .timing import BeforeEdits, Timing

_MIN_SEGMENT_MARGIN_S = 3  # of signal beside a segment, which alternans reads for its baseline


class Settings(NamedTuple):
    """How beats are found. `find_beats` describes each setting."""

    detector: str = "network"
    polarity: str = "auto"
    highpass_hz: float = 0.5


def checked_settings(
    detector: str = "network", polarity: str = "auto", highpass_hz: float = 0.5
) -> Settings:
    """Refuse settings that `find_beats` cannot use, and give the detector its present name."""
    check_option("detector", detector, DETECTORS)
    check_option("polarity", polarity, POLARITIES)
    if not 0.01 <= highpass_hz <= 10:
        raise ECGError(f"highpass_hz is {highpass_hz}; give a frequency from 0.01 to 10 Hz.")
    return Settings("network" if detector == "sleepecg" else detector, polarity, highpass_hz)


class Detection(NamedTuple):
    """The heart's timing, and a lead to see it in. The leads of one ECG share a `timing`."""

    timing: Timing
    lead: Lead
    settings: Settings
    edits: tuple[Edit, ...]
    segment_s: tuple[float, float] | None = None
    before_edits: BeforeEdits | None = None

    def segment(self, part: Recording) -> "Detection":
        """Keep the beats in a part of the recording, and the signal up to their neighbours."""
        start_s, end_s = limits_of(part)
        timing = self.timing.between(start_s, end_s)
        margin_s = _MIN_SEGMENT_MARGIN_S + np.nanmax(timing.rr_s, initial=0)
        lead = self.lead.around(start_s, end_s, margin_s)
        if np.isnan(timing.rr_s[1:, 0]).all():
            raise no_heartbeat(part, lead.bad_spans)
        before_edits = self.before_edits and self.before_edits.between(start_s, end_s)
        return self._replace(
            timing=timing, lead=lead, segment_s=(start_s, end_s), before_edits=before_edits
        )

    def beats(self, jobs: int | None, with_snr: bool = True) -> Beats:
        """Join the timing to the lead, and judge how cleanly that lead shows the beats.

        Measures of timing can save the work of the segment SNR, which they do not use.
        """
        lead = self.lead
        timing = lead.own_timing(self.timing)
        clipped = lead.clipped_beats(timing)
        notes = irregularity_note(timing.time_s, timing.irregular) + clipping_note(clipped)
        notes += fast_activity_note(lead.raw, lead.bad_spans)
        beats = Beats(
            recording=replace(lead.recording, notes=lead.recording.notes + notes),
            time_s=timing.time_s,
            rr_s=timing.rr_s,
            status=lead.own_status(self.timing),
            bad_spans=lead.bad_spans,
            inverted=lead.inverted,
            hum_hz=lead.hum_hz,
            normal_chance=timing.normal_chance,
            ventricular=timing.ventricular,
            clipped=clipped,
            changes=lead.changes,
            edited=timing.edited,
            skipped_uv=lead.skipped_signal(),
            raw=lead.raw,
            segment_s=self.segment_s,
            settings=self.settings._asdict(),
            edits=self.edits,
            before_edits=self.before_edits,
        )
        return replace(beats, segment_snr_db=steady_snr_db(beats, jobs)) if with_snr else beats


def _paced(located: Located, jobs: int | None) -> Bools:
    """Flag the beats that have a pacemaker's spike in one lead."""
    lead, peaks, assumed_hz = located.lead, located.peaks, located.assumed_hz
    paced = find_paced(lead.recording.signal_uv, peaks, assumed_hz, jobs)
    if located.had_muscle_noise:  # its filter may leave a lone peak of noise, which is like a spike
        paced &= find_paced(lead.raw.signal_uv, peaks, assumed_hz, jobs)
    return paced


def _label(
    shared: Located, leads: Sequence[Located], jobs: int | None
) -> tuple[Timing, list[Lead]]:
    """Say what kind each beat is. The leads get a note if the beats do not suit their rate."""
    time_s = shared.time_s
    evidence = []
    for own in leads:
        beside_change = gain_changes.beside_changes(time_s, own.lead.changes)
        noise_chance = np.fmax(own.noise_chance, beside_change)
        own_rr_s = own.lead.own_intervals(time_s, shared.rr_s)
        recorded = (np.isnan(own_rr_s) == np.isnan(shared.rr_s)).all(axis=1)
        signal = own.lead.recording.signal_uv
        evidence.append(Evidence(signal, own.peaks, own.assumed_hz, noise_chance, recorded))
    readable = [own for own in leads if (own.noise_chance < LIKELY).any()] or leads
    paced = np.any([_paced(own, jobs) for own in readable], axis=0)
    assumed_rr_s = shared.rr_s * shared.lead.raw.fs_hz / shared.assumed_hz
    labels, noisy_by_lead = classify(evidence, assumed_rr_s, paced, jobs)
    unedited = np.full(len(time_s), "", dtype=object)
    timing = Timing(time_s, shared.rr_s, edited=unedited, **labels._asdict())
    clearest = shared.lead.recording
    rate_notes = width_note(clearest.signal_uv, shared.peaks[~paced], clearest.fs_hz)
    labelled = []
    for own, noisy in zip(leads, noisy_by_lead, strict=True):
        clean = own.lead.recording
        notes = clean.notes + rate_notes
        noisy_s = time_s[noisy | (timing.status == "artefact")] + (own.lead.r_offset_s or 0)
        labelled.append(replace(own.lead, recording=replace(clean, notes=notes), noisy_s=noisy_s))
    return timing, labelled


def _edit_and_label(
    shared: Located,
    leads: Sequence[Located],
    settings: Settings,
    edits: Sequence[Edit],
    jobs: int | None,
) -> list[Detection]:
    """Apply a person's edits to the beats that some leads share, and label those beats."""
    revision = corrections.revise(shared, edits) if edits else None
    timing, labelled = _label(shared, leads, jobs)
    found = [Detection(timing, lead, settings, tuple(edits)) for lead in labelled]
    if revision:
        detected_statuses = [lead.own_status(timing) for lead in labelled]
        if not np.array_equal(revision.detected_row, np.arange(len(timing.time_s))):
            revised = [corrections.with_revised_beats(own, revision) for own in (shared, *leads)]
            again = _label(revised[0], revised[1:], jobs)
            timing, labelled = corrections.with_labels_kept((timing, labelled), again, revision)
            timing = corrections.with_added_beats_timed(timing, revision)
        edited = corrections.with_revised_labels(timing, revision, shared.lead.raw)
        for i, (lead, status) in enumerate(zip(labelled, detected_statuses, strict=True)):
            before = corrections.before_edits(
                shared.time_s, status, revision, lead.own_status(timing)
            )
            blanked = corrections.with_spans_blanked(lead, revision.excluded)
            found[i] = found[i]._replace(timing=edited, lead=blanked, before_edits=before)
    for detection, own in zip(found, leads, strict=True):
        gain_changes.restore_gains(detection.lead.recording, own.equalised, detection.lead.changes)
    return found


def detect(
    recording: Recording, settings: Settings, edits: Sequence[Edit], jobs: int | None
) -> Detection:
    """Find and label the beats of a raw lead, with a person's edits."""
    located = locate(recording, *settings, jobs)
    return _edit_and_label(located, [located], settings, edits, jobs)[0]


def detect_leads(
    raws: Mapping[str, Recording], settings: Settings, edits: Sequence[Edit], jobs: int | None
) -> dict[str, Detection | ECGError]:
    """Find and label the beats that the leads of one ECG share. A dead lead gets its error."""
    shared, leads = locate_together(raws, partial(locate, **settings._asdict(), jobs=jobs))
    alive = {name: own for name, own in leads.items() if isinstance(own, Located)}
    found = iter(_edit_and_label(shared, list(alive.values()), settings, edits, jobs))
    return {name: own if isinstance(own, ECGError) else next(found) for name, own in leads.items()}


def find_beats(
    recording: Recording,
    *,
    detector: str = "sleepecg",
    polarity: str = "auto",
    highpass_hz: float = 0.5,
    edits: Edits = None,
    jobs: int | None = None,
) -> Beats:
    """Filter a recording, find its R peaks, and give each beat a status.

    The R peak is the tall, sharp peak by which a heartbeat is timed. The method works for 30 to 260
    beats per minute (bpm), sampled at 100 to 2,000 Hz. Anything uncertain, such as a sampling rate
    that does not suit the beats, is reported in the result's ``recording.notes``.

    Parameters
    ----------
    recording : Recording
        One unfiltered lead.
    detector : {"network", "sleepecg", "heartpy"}
        ``network`` is the project's own small neural network. ``sleepecg`` is another name for the
        same network, which takes SleepECG's detections as one of its inputs. ``heartpy`` is the
        detector that O'Reilly et al. (2023) used.
    polarity : {"auto", "shape", "upright", "inverted"}
        Which way up the lead is. ``shape`` judges this from the median beat, so that a lead and its
        negative give the same beats. ``auto`` does the same, except that a channel named as a
        standard lead keeps its recorded sign, and gets a note if it looks reversed.
    highpass_hz : float
        The cut-off of the zero-phase filter that removes slow drift. O'Reilly et al. used 1 Hz.
    edits : path, list of paths or DataFrame, optional
        Corrections to the beats, as saved from a report, with the columns ``time_s``, ``action``,
        ``end_s``, ``file`` and ``channel``. A path may be a folder of such files. Rows that name
        another file or lead are ignored, and a repeated row counts once.
    jobs : int, optional
        The number of threads; by default, one for each core.

    Returns
    -------
    Beats
        The beats, the filtered signal, and the spans that were skipped.

    Raises
    ------
    ECGError
        If the recording holds no heartbeat, or an edit does not match any beat.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> beats = eh.beats.find_beats(eh.example().crop(0, 10))
    >>> beats.time_s[:3].round(2).tolist()
    [0.35, 0.95, 1.53]
    >>> beats.status[:3].tolist()  # the first beat has no interval before it
    ['edge', 'ok', 'ok']
    >>> round(beats.mean_hr_bpm)
    117
    """
    check_type("find_beats", recording, Recording, "read(path), or Recording(signal_uv, fs_hz)")
    settings = checked_settings(detector, polarity, highpass_hz)
    own_edits = edits_of(edits, recording.source, [recording])
    return detect(recording, settings, own_edits, jobs).beats(jobs)


class HasBeats(Protocol):
    """A `Result`, which the modules below `pipeline` cannot import."""

    @property
    def detected(self) -> Beats:
        """The beats that were fitted."""


def beats_of(
    source: Recording | Beats | HasBeats,
    caller: str,
    edits: Edits = None,
    jobs: int | None = None,
    **settings: Any,
) -> Beats:
    """Find the beats of a `Recording`, or take those that `Beats` or a `Result` holds already."""
    if isinstance(source, Recording):
        return find_beats(source, edits=edits, jobs=jobs, **settings)
    beats = getattr(source, "detected", source)
    remedy = "a Recording, such as read(path); Beats, from find_beats; or one lead's Result"
    check_type(caller, beats, Beats, remedy)
    assert isinstance(beats, Beats)
    asked = checked_settings(**settings)._asdict()
    defaults = Settings()._asdict()
    too_late = [
        name for name in asked if asked[name] not in (defaults[name], beats.settings.get(name))
    ]
    if edits is not None:
        too_late.append("edits")
    if too_late:
        raise ECGError(
            f"{caller} was given beats that are found already, so {too_late[0]} cannot apply; "
            "give that to find_beats, or give the Recording."
        )
    return beats

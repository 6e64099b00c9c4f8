"""From a recording to its beats: the one detector front that every study uses."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Bools, Floats, Ints, Singles, runs
from ..base.choices import DETECTORS, POLARITIES
from ..base.errors import ECGError, check_option, require
from ..io.channel import intervals_hint
from ..io.edits import Edits, edits_of
from ..recording import Recording, Span, nearest_sample
from .detection import gain_changes as _changes
from .detection import sampling_rate as _rate
from .detection.polarity import orient
from .detection.r_peaks import locate_r
from .filtering import clean, find_hum
from .labels import corrections as _edits
from .labels.pacing import find_paced
from .labels.status import classify, irregularity_note
from .quality.faults import find_bad_spans, find_clipping
from .quality.verdict import steady_snr_db
from .result import Beats, either_side

_SHORTEST_S = 2


class Located(NamedTuple):
    """A recording's R peaks, before they are judged."""

    beats: Beats  # with no status yet, and with one gain throughout
    seen_hz: float  # the rate at which the beats look human, which as a rule is the stated one
    peaks: Ints
    hidden: Floats  # the chance that noise hides each


def _heartpy(signal: Floats, fs_hz: float, stretches: Ints, source: str) -> Floats:
    """Detect as the paper does: HeartPy's peak list, with its default settings."""
    peaks = [np.empty(0)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns on import, and on any short stretch
        heartpy = require("heartpy", "heartpy")
        for first, last in stretches:
            try:
                listed = heartpy.process(signal[first:last], fs_hz)[0]["peaklist"]
            except heartpy.exceptions.BadSignalWarning:
                continue
            peaks.append(first + np.array(listed, dtype=float))
    if len(peaks) == 1:
        raise ECGError(
            f"{source}: HeartPy could not process the signal (it takes 40 to 180 bpm); "
            "use the default detector."
        )
    return np.concatenate(peaks)


def _no_heartbeat(recording: Recording, spans: list[Span]) -> ECGError:
    kinds = " or ".join(sorted({span.label for span in spans}))
    cause = f"every stretch is marked {kinds}" if spans else "nothing repeats as QRS complexes do"
    return ECGError(
        f"{recording.source}: no heartbeat found: {cause}; check the electrodes, --channel and "
        f"--fs.{intervals_hint(recording.signal_uv)}"
    )


def check_settings(detector: str, polarity: str, highpass_hz: float) -> None:
    """Refuse settings that `find_beats` cannot use."""
    check_option("detector", detector, DETECTORS)
    check_option("polarity", polarity, POLARITIES)
    if not 0.01 <= highpass_hz <= 10:
        raise ECGError(f"highpass_hz is {highpass_hz}; give a frequency from 0.01 to 10 Hz.")


def locate(
    recording: Recording, detector: str, polarity: str, highpass_hz: float, jobs: int | None
) -> Located:
    """Clean a recording, skip what holds no heartbeat, turn it upright, and find its R peaks."""
    fs_hz, start_s, source = recording.fs_hz, recording.start_s, recording.source
    spans, usable = find_bad_spans(recording)
    if not usable.any():
        raise _no_heartbeat(recording, spans)
    hum_hz = find_hum(recording.signal_uv, fs_hz, runs(usable))
    signal = clean(recording.signal_uv, fs_hz, runs(usable), highpass_hz, hum_hz, jobs)

    found, beatless, seen_hz = _rate.search(signal, fs_hz, runs(usable), jobs)
    if len(found.centres) < 2:
        raise _no_heartbeat(recording, [])
    for first, last in beatless.tolist():
        usable[first:last] = False
        spans.append(Span(start_s + first / fs_hz, start_s + last / fs_hz, "no_beats"))
    stretches = runs(usable)
    if len(beatless):  # the filter has spread the noise, so filter again without it
        del signal
        signal = clean(recording.signal_uv, fs_hz, stretches, highpass_hz, hum_hz, jobs)

    changes = _changes.find_changes(signal, found.centres, seen_hz)
    changes_s = tuple((start_s + at / fs_hz, factor) for at, factor in changes)
    _changes.level(signal, changes)
    inverted, notes = orient(signal, found.centres, seen_hz, recording.channel, polarity)
    if inverted:
        signal *= -1
    if detector == "heartpy":
        peaks = _heartpy(signal, fs_hz, stretches, source)
    else:
        peaks = locate_r(signal, found.centres, seen_hz, jobs)
    samples, unique = np.unique(np.round(peaks).astype(np.int64), return_index=True)
    inside = usable.take(samples, mode="clip") & (samples > 0) & (samples < len(signal) - 1)
    peaks, samples = peaks[unique][inside], samples[inside]

    same_stretch = np.diff(np.searchsorted(stretches[:, 0], samples, side="right")) == 0
    if not same_stretch.any():
        raise _no_heartbeat(recording, [])
    clipped, peaks = find_clipping(recording, peaks, seen_hz)
    notes += _changes.describe(changes_s)
    beats = Beats(
        recording=replace(recording, signal_uv=signal, notes=recording.notes + notes),
        time_s=start_s + peaks / fs_hz,
        rr_s=either_side(np.diff(peaks) / fs_hz, same_stretch),
        status=np.empty(0, object),
        bad_spans=tuple(sorted(spans)),
        inverted=inverted,
        hum_hz=hum_hz,
        changes=changes_s,
        clipped=clipped,
    )
    turned = _changes.signs(beats, beats.time_s) < 0
    clipped[turned] = clipped[turned, ::-1]
    hidden = np.interp(samples, found.centres, found.hidden)
    return Located(beats, seen_hz, samples, hidden)


def _clipping_note(clipped: Bools) -> tuple[str, ...]:
    if not clipped.any():
        return ()
    return (
        f"the recorder's range has clipped {clipped.any(axis=1).sum():,} of {len(clipped):,} QRS "
        "complexes. Their times hold, but their amplitudes and their fitted Q, R and S do not.",
    )


def _skipped(raw: Recording, beats: Beats) -> Iterator[Singles]:
    starts_s = np.array([span.start_s for span in beats.bad_spans])
    for span, sign in zip(beats.bad_spans, _changes.signs(beats, starts_s), strict=True):
        first, last = nearest_sample(raw, span[:2])
        if span.label == "gap":  # which may be hours of nothing
            yield np.broadcast_to(np.float32(np.nan), last - first)
        else:
            yield np.multiply(raw.signal_uv[first:last], sign, dtype=np.float32)


def find_beats(
    recording: Recording,
    *,
    detector: str = "sleepecg",
    polarity: str = "auto",
    highpass_hz: float = 0.5,
    edits: Edits = None,
    jobs: int | None = None,
) -> Beats:
    """Clean a recording, find its R peaks, and give each beat a status.

    It serves 30 to 260 bpm, at 100 to 2,000 Hz. What it doubts, such as the stated rate, is in
    the ``notes`` of the result's recording.

    Parameters
    ----------
    recording : Recording
        The raw lead.
    detector : {"sleepecg", "heartpy"}
        The project's, a small network to which SleepECG gives a vote; or HeartPy's, as in
        the paper.
    polarity : {"auto", "shape", "upright", "inverted"}
        Which way up the lead is. ``shape`` judges that from its median beat, so that a lead and
        its negative give the same beats. ``auto`` does too, unless the channel is named as a
        standard lead. That keeps its sign, and gets a note if it looks reversed.
    highpass_hz : float
        The corner of the zero-phase baseline filter. The paper used 1 Hz.
    edits : path, list of paths or DataFrame, optional
        Corrections, as a report saves them in ``edits.csv``: ``time_s``, ``action``, ``end_s``
        and ``file``. Rows that name another file are passed by.
    jobs : int, optional
        Threads to use; by default, one a core.

    Returns
    -------
    Beats
        The beats, the clean signal, and the spans that were skipped.

    Raises
    ------
    ECGError
        If the recording holds no heartbeat, or an edit meets no beat.
    """
    edits = edits_of(edits, recording.source)
    check_settings(detector, polarity, highpass_hz)
    if recording.duration_s < _SHORTEST_S:
        raise ECGError(
            f"{recording.source}: it lasts {recording.duration_s:.2g} s; "
            f"give at least {_SHORTEST_S} s.{intervals_hint(recording.signal_uv)}"
        )
    beats, seen_hz, peaks, hidden = locate(recording, detector, polarity, highpass_hz, jobs)
    levelled = beats.recording.signal_uv
    if revision := edits and _edits.revise(beats, edits):
        beats, detected = _edits.with_beats(beats, revision), revision.origin >= 0
        peaks = np.where(detected, peaks[revision.origin], nearest_sample(recording, beats.time_s))
        hidden = hidden[revision.origin] * detected
    paced = find_paced(levelled, peaks, seen_hz, jobs)
    rr_s = beats.rr_s * recording.fs_hz / seen_hz
    straddles = _changes.beside(beats.time_s, beats.changes)
    labels = classify(levelled, peaks, rr_s, seen_hz, np.fmax(hidden, straddles), paced, jobs)

    notes = _rate.width_note(levelled, peaks[~paced], recording.fs_hz)
    notes += irregularity_note(beats.time_s, labels.irregular) + _clipping_note(beats.clipped)
    beats = replace(
        beats,
        recording=replace(beats.recording, notes=beats.recording.notes + notes),
        status=labels.status,
        normal_chance=labels.normal_chance,
        ventricular=labels.ventricular,
        edited=np.full(len(peaks), "", dtype=object),
    )
    if revision:
        beats = _edits.with_labels(beats, revision)
    snr_db = steady_snr_db(beats, jobs)
    _changes.restore_gains(beats)
    return replace(beats, segment_snr_db=snr_db, skipped_uv=tuple(_skipped(recording, beats)))

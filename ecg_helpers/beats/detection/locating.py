"""Clean a lead, skip what holds no heartbeat, turn it upright, and find its R peaks."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, runs
from ...base.errors import ECGError, require
from ...io.channel import intervals_hint, standard_lead
from ...recording import Recording, Span, limits_of, sample_time, span_between
from ..filtering import clean, find_hum
from ..lead import Lead
from ..muscle_noise import muscle_noise_note, remove_muscle_noise
from ..quality.fast_activity import fast_activity_note
from ..quality.faults import find_bad_spans, find_clipping
from ..timing import intervals_around
from . import gain_changes, sampling_rate
from .polarity import orient
from .r_peaks import locate_r
from .wave_widths import are_qrs_complexes

_MIN_DURATION_S = 2  # one interval at the slowest heart rate


class Located(NamedTuple):
    """A lead's R peaks, before the beats are labelled."""

    lead: Lead  # whose clean signal has one gain and one sign throughout, for now
    time_s: Floats
    rr_s: Floats
    peaks: Ints  # the sample nearest to each time
    noise_chance: Floats  # that noise hides the beats around each one
    assumed_hz: float  # the rate at which the beats look human; as a rule, the stated one
    equalised: gain_changes.Changes  # what was undone to give the lead that one gain and sign
    had_muscle_noise: bool


def no_heartbeat(recording: Recording, spans: Sequence[Span] = ()) -> ECGError:
    """Make the error for a signal without beats. `spans` are the bad spans that cover it."""
    if spans:
        kinds = " or ".join(sorted({span.label for span in spans}))
        cause = f"every stretch is marked {kinds}"
    else:
        spans = [Span(*limits_of(recording), "no_beats")]
        cause = (
            "it has no QRS complexes, so it may be noise, or not an ECG but a pulse signal or the "
            "like, or its sampling rate may be wrong"
        )
    notes = "".join(f" Note that {note}" for note in fast_activity_note(recording, spans))
    return ECGError(
        f"{recording.source}: no heartbeat found: {cause}; check the electrodes, --channel and "
        f"--fs.{intervals_hint(recording.signal_uv)}{notes}"
    )


def _heartpy_peaks(recording: Recording, stretches: Ints) -> Floats:
    """Detect as the paper does: HeartPy's peak list, with its default settings."""
    peaks = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns on import, and on any short stretch
        heartpy = require("heartpy", "heartpy")
        for first, last in stretches:
            try:
                found, _ = heartpy.process(recording.signal_uv[first:last], recording.fs_hz)
            except heartpy.exceptions.BadSignalWarning:
                continue
            peaks.append(first + np.array(found["peaklist"], dtype=float))
    if not peaks:
        raise ECGError(
            f"{recording.source}: HeartPy could not process the signal (it takes 40 to 180 bpm); "
            "use the default detector."
        )
    return np.concatenate(peaks)


def locate(
    raw: Recording,
    detector: str,
    polarity: str,
    highpass_hz: float,
    jobs: int | None,
    known: sampling_rate.BeatsAtRate | None = None,
) -> Located:
    """Find the R peaks of a raw lead. The settings are those of `find_beats`.

    The QRS complexes are not sought if other leads have made them `known`.
    """
    signal_s = len(raw.signal_uv) / raw.fs_hz
    if signal_s < _MIN_DURATION_S:
        raise ECGError(
            f"{raw.source}: it lasts {signal_s:.2g} s; "
            f"give at least {_MIN_DURATION_S} s.{intervals_hint(raw.signal_uv)}"
        )
    spans, usable = find_bad_spans(raw)
    if not usable.any():
        raise no_heartbeat(raw, spans)
    stretches = runs(usable)
    hum_hz = find_hum(raw.signal_uv, raw.fs_hz, stretches)
    signal = clean(raw.signal_uv, raw.fs_hz, stretches, highpass_hz, hum_hz, jobs)

    found, beatless, assumed_hz = known or sampling_rate.detect_at_plausible_rate(
        signal, raw.fs_hz, stretches, jobs
    )
    if not are_qrs_complexes(signal, found.centres, assumed_hz):
        raise no_heartbeat(raw)
    for first, last in beatless.tolist():
        for start, stop in (first + runs(usable[first:last])).tolist():
            spans.append(span_between(raw, start, stop, "no_beats"))
        usable[first:last] = False
    if len(beatless):  # the filter has spread the noise, so filter again without it
        del signal
        stretches = runs(usable)
        signal = clean(raw.signal_uv, raw.fs_hz, stretches, highpass_hz, hum_hz, jobs)
    noise_notes = muscle_noise_note(remove_muscle_noise(signal, raw.fs_hz, stretches, jobs))
    recording = replace(raw, signal_uv=signal)  # the next steps change `signal` in place

    changes = gain_changes.find_changes(recording, found.centres, assumed_hz)
    gain_changes.equalise_gains(recording, changes)
    inverted, notes = orient(signal, found.centres, assumed_hz, raw.channel, polarity)
    if inverted:
        signal *= -1
    keeps_sign = polarity != "shape" and standard_lead(raw.channel) is not None
    notes += gain_changes.change_notes(changes, keeps_sign) + noise_notes
    recording = replace(recording, notes=raw.notes + notes)
    lasting = tuple((at_s, abs(factor)) for at_s, factor in changes) if keeps_sign else changes
    lead = Lead(raw, recording, tuple(sorted(spans)), inverted, hum_hz, lasting)

    if detector == "heartpy":
        positions = _heartpy_peaks(recording, stretches)
    else:
        positions = locate_r(signal, found.centres, assumed_hz, jobs)
    peaks, first_of_each = np.unique(np.round(positions).astype(np.int64), return_index=True)
    inside = usable.take(peaks, mode="clip") & (peaks > 0) & (peaks < len(signal) - 1)
    peaks = peaks[inside]
    same_stretch = np.diff(np.searchsorted(stretches[:, 0], peaks, side="right")) == 0
    if not same_stretch.any():
        raise no_heartbeat(raw)

    clipped, positions = find_clipping(raw, positions[first_of_each][inside], assumed_hz)
    time_s = sample_time(raw, positions)
    turned = lead.signs(time_s) < 0
    clipped[turned] = clipped[turned, ::-1]
    return Located(
        replace(lead, clipped_top_s=time_s[clipped[:, 0]], clipped_bottom_s=time_s[clipped[:, 1]]),
        time_s,
        intervals_around(np.diff(positions) / raw.fs_hz, same_stretch),
        peaks,
        np.interp(peaks, found.centres, found.noise_chance),
        assumed_hz,
        changes,
        had_muscle_noise=bool(noise_notes),
    )

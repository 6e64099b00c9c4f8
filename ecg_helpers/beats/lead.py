"""What belongs to one lead: its signal, polarity, clipping and noise."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats, Singles, runs
from ..recording import Recording, Span, limits_of, nearest_sample, sample_position
from .detection.gain_changes import Changes, applied_signs
from .timing import Timing

_MAX_PEAK_OFFSET_S = 0.1  # one QRS complex peaks at different times in different leads


def _no_times() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Lead:
    """One lead, cleaned and turned upright. `Beats` describes the fields that it shares."""

    raw: Recording
    recording: Recording
    bad_spans: tuple[Span, ...]
    inverted: bool
    hum_hz: tuple[float, ...]
    changes: Changes
    # The R peaks, as this lead shows them, of the beats that it records badly.
    clipped_top_s: Floats = field(default_factory=_no_times)
    clipped_bottom_s: Floats = field(default_factory=_no_times)
    noisy_s: Floats = field(default_factory=_no_times)
    # How long after the beats that several leads share its own R peaks come; None for a lone lead.
    r_offset_s: float | None = None

    def signs(self, time_s: Floats) -> Floats:
        """Return what the raw signal was multiplied by at each time, to be upright."""
        return applied_signs(self.recording, self.changes, self.inverted, time_s)

    def around(self, start_s: float, end_s: float, margin_s: float) -> "Lead":
        """Return a segment's part of the lead, with a margin of signal on each side."""
        limits_s = max(start_s - margin_s, self.raw.start_s), end_s + margin_s
        recording = self.recording.crop(*limits_s)
        first_s, last_s = limits_of(recording)
        part = replace(
            self,
            raw=self.raw.crop(*limits_s),
            recording=recording,
            bad_spans=tuple(
                Span(max(span.start_s, start_s), min(span.end_s, end_s), span.label)
                for span in self.bad_spans
                if span.start_s < end_s and span.end_s > start_s
            ),
            changes=tuple(change for change in self.changes if first_s < change[0] < last_s),
            inverted=False,
        )
        # `inverted` describes the longer part between changes of sign, which may now be another.
        at_s = np.array([start_s])
        return replace(part, inverted=bool(part.signs(at_s)[0] != self.signs(at_s)[0]))

    def own_intervals(self, time_s: Floats, rr_s: Floats) -> Floats:
        """Return the intervals around shared beats, with NaN where this lead has lost signal."""
        if self.r_offset_s is None:
            return rr_s
        epoch_s = time_s[:, None] + np.c_[-rr_s[:, 0], np.zeros(len(rr_s)), rr_s[:, 1]]
        places = sample_position(self.recording, epoch_s + self.r_offset_s)
        starts, stops = runs(np.isnan(self.recording.signal_uv)).T
        begun = np.searchsorted(starts, np.ceil(places[:, 1:]), "right")
        ended = np.searchsorted(stops, np.floor(places[:, :2]), "right")
        return np.where(begun > ended, np.nan, rr_s)

    def own_timing(self, shared: Timing) -> Timing:
        """Move shared beats onto this lead's R peaks. Beside its own bad spans they are `edge`."""
        if self.r_offset_s is None:
            return shared
        rr_s = self.own_intervals(shared.time_s, shared.rr_s)
        is_edge = np.isnan(rr_s).any(axis=1) & (shared.status != "excluded")
        status = np.where(is_edge, "edge", shared.status)
        return shared._replace(time_s=shared.time_s + self.r_offset_s, rr_s=rr_s, status=status)

    def clipped_beats(self, timing: Timing) -> Bools:
        """Flag the beats whose top, and whose bottom, this lead cuts off. The shape is (n, 2)."""
        sides_s = self.clipped_top_s, self.clipped_bottom_s
        return np.column_stack([_beats_at(timing.time_s, side_s) for side_s in sides_s])

    def own_status(self, shared: Timing) -> NDArray[np.object_]:
        """Return each beat's status in this lead, where noise may have spoiled its shape."""
        timing = self.own_timing(shared)
        is_noisy = _beats_at(timing.time_s, self.noisy_s) & (timing.edited != "ok")
        return np.where(is_noisy & (timing.status == "ok"), "low_snr", timing.status)

    def skipped_signal(self) -> tuple[Singles, ...]:
        """Return the raw signal in each bad span, turned as the rest of the lead is."""
        signs = self.signs(np.array([span.start_s for span in self.bad_spans]))
        pieces: list[Singles] = []
        for span, sign in zip(self.bad_spans, signs, strict=True):
            first, last = nearest_sample(self.raw, [span.start_s, span.end_s])
            if span.label == "gap":  # it may last hours, so it gets no memory of its own
                pieces.append(np.broadcast_to(np.float32(np.nan), last - first))
            else:
                pieces.append(np.multiply(self.raw.signal_uv[first:last], sign, dtype=np.float32))
        return tuple(pieces)


def _beats_at(beats_s: Floats, peaks_s: Floats) -> Bools:
    """Flag the beat that each of a lead's own R peaks belongs to."""
    nearest = np.searchsorted((beats_s[:-1] + beats_s[1:]) / 2, peaks_s)
    is_same_beat = np.abs(beats_s[nearest] - peaks_s) <= _MAX_PEAK_OFFSET_S
    return np.isin(np.arange(len(beats_s)), nearest[is_same_beat])

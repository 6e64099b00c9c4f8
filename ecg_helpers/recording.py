"""One lead of ECG, in microvolts."""

import warnings
from collections import Counter
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .base.arrays import Floats, Ints
from .base.display import counted, html_table, note_rows
from .base.errors import ECGError, ECGWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_FS_HZ, MAX_FS_HZ = 50, 100_000
MAX_SAMPLES = 1_000_000_000
MAX_CHANNELS = 4096
# Beats outside these peak-to-peak sizes suggest a wrong unit. The limits are a factor of 1,000
# apart, as the units are, so only one unit can put the beats between them.
MIN_BEAT_UV = 20
MAX_BEAT_UV = 20_000
_MAX_SWING_BLOCKS = 200  # so many pieces of a signal are enough to tell its unit
_MAX_SHOWN_LABELS = 8


class Span(NamedTuple):
    """A labelled stretch of time, in seconds from the start of the file."""

    start_s: float
    end_s: float
    label: str


class Origin(NamedTuple):
    """The arguments with which `ecg_helpers.read` reads a recording again."""

    path: str | None = None  # None if it did not come from a file
    fs_hz: float | None = None
    unit: str | None = None
    channel: str | int | None = None
    derived: bool = False  # whether it is a limb lead that was computed from leads I and II
    mne_start_s: float | None = None  # MNE's `first_time` for the source; None for an array


def check_size(fs_hz: float, samples: float = 0, channels: int = 1) -> None:
    """Refuse what lies beyond the limits. Readers call this before they load anything."""
    if not isinstance(fs_hz, Real) or not MIN_FS_HZ <= fs_hz <= MAX_FS_HZ:
        raise ECGError(
            f"the sampling rate is {fs_hz!r} Hz, outside {MIN_FS_HZ} to {MAX_FS_HZ:,} Hz; "
            "check the rate (--fs) and that this is the ECG channel (--channel)."
        )
    if samples > MAX_SAMPLES:
        raise ECGError(f"{samples:,.0f} samples exceed the limit of {MAX_SAMPLES:,}; split it.")
    if channels > MAX_CHANNELS:
        raise ECGError(
            f"{channels:,} channels exceed the limit of {MAX_CHANNELS:,}; export the ECG alone."
        )


def segment_limits(
    source: str, first_s: float, duration_s: float, start_s: float | None, end_s: float | None
) -> tuple[float, float]:
    """Complete a segment's limits from those of the whole, and refuse one that lies outside."""
    last_s = first_s + duration_s
    start = first_s if start_s is None else start_s
    end = last_s if end_s is None else min(end_s, last_s)
    if not first_s <= start < end:
        raise ECGError(
            f"{source}: the segment from {start:g} to {end_s or last_s:g} s is not in "
            f"the recording ({first_s:g} to {last_s:g} s); correct start_s and end_s."
        )
    return start, end


def usual_swing(values: Floats, fs_hz: float) -> tuple[float, Floats]:
    """Return the usual peak-to-peak size of two seconds, and the samples that it was read from."""
    size = max(min(round(2 * fs_hz), len(values)), 1)
    blocks = values[: len(values) // size * size].reshape(-1, size)
    blocks = blocks[:: len(blocks) // _MAX_SWING_BLOCKS + 1]
    blocks = np.where(np.isfinite(blocks), blocks, np.nan)
    swings = np.fmax.reduce(blocks, axis=1) - np.fmin.reduce(blocks, axis=1)
    swings = swings[swings > 0]
    swing = float(np.median(swings)) if len(swings) else 0.0
    return swing, blocks[np.isfinite(blocks)]


def _unit_note(signal_uv: Floats, fs_hz: float) -> str:
    """Return a note if a signal is too small to be in µV, or else an empty string."""
    swing_uv, _ = usual_swing(signal_uv, fs_hz)
    if not 0 < swing_uv < MIN_BEAT_UV:
        return ""
    unit, factor = ("mV", "1000") if 1000 * swing_uv >= MIN_BEAT_UV else ("V", "1e6")
    return (
        f"its beats are about {swing_uv:.2g} µV tall, so the array is probably in {unit}; give "
        f"Recording({factor} * signal, fs_hz), or calibrated=False if the unit is unknown."
    )


@dataclass(frozen=True, eq=False)
class Recording:
    """One lead of an ECG: its samples, its sampling rate and where it came from.

    `read` makes one from a file. To make one from an array, give the samples in µV and the rate.

    Attributes
    ----------
    signal_uv : ndarray, shape (n,)
        The samples in µV, with NaN where they are missing.
    fs_hz : float
        The sampling rate.
    channel : str or None
        The lead's name in its file.
    source : str
        A description of where the signal came from, for messages and reports.
    start_s : float
        The time of the first sample. Like every time, it is in seconds from the start of the file.
    calibrated : bool
        False if the samples are a recorder's raw counts, whose size in µV is unknown.
    annotations : tuple of Span
        The file's own annotations.
    notes : tuple of str
        The assumptions that were made when the file was read.
    skips : tuple of (float, float)
        A very long gap is not stored as NaN in full. Each pair is the start and the length, in
        seconds, of a part that was left out. `signal_uv` has no samples there, so `time_s` jumps.
    origin : tuple
        The file and the settings that the signal was read with. A saved `Result` uses them to read
        the signal again.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> signal_uv = eh.example().signal_uv  # any one-dimensional array in µV
    >>> recording = eh.Recording(signal_uv, fs_hz=360)
    >>> second_minute = recording.crop(60, 120)
    >>> print(second_minute.start_s, second_minute.duration_s)
    60.0 60.0
    """

    signal_uv: Floats = field(repr=False)
    fs_hz: float
    _: KW_ONLY
    channel: str | None = None
    source: str = "array"
    start_s: float = 0.0
    calibrated: bool = True
    annotations: tuple[Span, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = ()
    skips: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        signal = np.ma.asarray(self.signal_uv)
        if signal.ndim != 1 or signal.dtype.kind not in "fiu":
            raise ECGError(
                f"signal_uv has shape {signal.shape} and type {signal.dtype}; "
                "give one lead, as a one-dimensional array of real numbers."
            )
        check_size(self.fs_hz, len(signal))
        samples = np.ma.filled(signal.astype(float, copy=False), np.nan)
        object.__setattr__(self, "signal_uv", samples)
        object.__setattr__(self, "fs_hz", float(self.fs_hz))
        if self.origin is None:  # a reader has checked the unit, and so has a copy's original
            object.__setattr__(self, "origin", Origin())
            if self.calibrated and (note := _unit_note(samples, self.fs_hz)):
                object.__setattr__(self, "notes", (*self.notes, note))
                warnings.warn(f"{self.source}: {note}", ECGWarning, stacklevel=3)

    def _repr_html_(self) -> str:
        first_s, last_s = limits_of(self)
        missing_s = self.duration_s - np.isfinite(self.signal_uv).sum() / self.fs_hz
        labels = Counter(span.label for span in self.annotations)
        annotations = counted(dict(labels.most_common(_MAX_SHOWN_LABELS))) or "none"
        if len(labels) > _MAX_SHOWN_LABELS:
            annotations += f", and {len(labels) - _MAX_SHOWN_LABELS:,} more labels"
        rows = [
            ("Channel", self.channel or "unnamed"),
            ("Sampling rate", f"{self.fs_hz:.6g} Hz"),
            ("Time", f"{first_s:,.1f} to {last_s:,.1f} s"),
            ("Unit", "µV" if self.calibrated else "uncalibrated counts"),
            ("Missing", f"{missing_s:,.2f} s" if missing_s > 0 else "nothing"),
            ("Annotations", annotations),
        ]
        return html_table(f"Recording of {self.source}", rows + note_rows(self.notes))

    @property
    def duration_s(self) -> float:
        """The length in seconds, gaps included."""
        return len(self.signal_uv) / self.fs_hz + sum(length_s for _, length_s in self.skips)

    @property
    def time_s(self) -> Floats:
        """The time of each sample."""
        return sample_time(self, np.arange(len(self.signal_uv)))

    def file_time(self, time_s: ArrayLike) -> Floats:
        """Return the times unchanged, since all times count from the start of the file.

        This method is kept for code that was written for releases 0.1 and 0.2.

        Parameters
        ----------
        time_s : array_like
            Times from this recording, or from its beats.

        Returns
        -------
        ndarray
            Seconds from the start of the file.
        """
        return np.array(time_s, float)[()]

    def plot(self, start_s: float | None = None, duration_s: float = 10) -> "Figure":
        """Draw a stretch of the signal as it was recorded, with the file's annotations.

        Parameters
        ----------
        start_s : float, optional
            Where the stretch starts; by default, where the recording does.
        duration_s : float
            Its length.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that a notebook shows, and that ``savefig`` writes.
        """
        from .plots.results import raw_trace

        start_s = self.start_s if start_s is None else start_s
        return raw_trace(self.crop(start_s, start_s + duration_s))

    def crop(self, start_s: float | None = None, end_s: float | None = None) -> "Recording":
        """Return a segment, whose times still count from the start of the file.

        Parameters
        ----------
        start_s, end_s : float, optional
            Its limits; by default, the recording's. It ends no later than the recording.

        Returns
        -------
        Recording
            A view of the samples from `start_s` up to `end_s`.
        """
        start, end = segment_limits(self.source, self.start_s, self.duration_s, start_s, end_s)
        first, last = nearest_sample(self, [start, end]).tolist()
        start = self.start_s + first / self.fs_hz + float(_skipped_s(self, start))
        overlaps = ((max(at_s, start), min(at_s + length_s, end)) for at_s, length_s in self.skips)
        skips = tuple((at_s, until_s - at_s) for at_s, until_s in overlaps if until_s > at_s)
        return replace(self, signal_uv=self.signal_uv[first:last], start_s=start, skips=skips)


class _Timed(Protocol):
    @property
    def start_s(self) -> float: ...
    @property
    def duration_s(self) -> float: ...


def limits_of(recording: _Timed) -> tuple[float, float]:
    """Return the times at which a recording, or a list of intervals, starts and ends."""
    return recording.start_s, recording.start_s + recording.duration_s


def _skipped_s(recording: Recording, time_s: ArrayLike) -> Floats | float:
    """Return how many seconds of a recording's skips have passed by each time."""
    if not recording.skips:
        return 0.0
    at_s, length_s = np.transpose(recording.skips)
    passed_s = np.cumsum(length_s)
    edges_s = np.c_[at_s, at_s + length_s].ravel()
    return np.interp(np.asarray(time_s), edges_s, np.c_[passed_s - length_s, passed_s].ravel())


def without_skips(recording: Recording, time_s: ArrayLike) -> Floats:
    """Return what times would be if the samples were evenly spaced, with no skips."""
    return np.asarray(time_s, float) - _skipped_s(recording, time_s)


def sample_position(recording: Recording, time_s: ArrayLike) -> Floats:
    """Return where each time falls among the samples, as an index with a fraction."""
    return (without_skips(recording, time_s) - recording.start_s) * recording.fs_hz


def nearest_sample(recording: Recording, time_s: ArrayLike) -> Ints:
    """Return the index of the sample nearest to each time."""
    return np.rint(sample_position(recording, time_s)).astype(np.int64)


def sample_time(recording: Recording, position: ArrayLike) -> Floats:
    """Return the time at each index of the samples, which may have a fraction."""
    time_s = recording.start_s + np.asarray(position) / recording.fs_hz
    if not recording.skips:
        return time_s
    at_s, length_s = np.transpose(recording.skips)
    skips_before = np.searchsorted(without_skips(recording, at_s), time_s)
    return time_s + np.r_[0, np.cumsum(length_s)][skips_before]


def span_between(recording: Recording, first: int, last: int, label: str) -> Span:
    """Return the span from one sample up to another."""
    start_s, end_s = sample_time(recording, [first, last]).tolist()
    return Span(start_s, end_s, label)

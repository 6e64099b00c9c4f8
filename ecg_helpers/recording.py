"""One lead of ECG, in microvolts."""

from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .base.arrays import Floats, Ints
from .base.errors import ECGError

MIN_FS_HZ, MAX_FS_HZ = 50, 100_000
MAX_SAMPLES = 1_000_000_000
MAX_CHANNELS = 4096


class Span(NamedTuple):
    """A labelled stretch of time, on the recording's clock."""

    start_s: float
    end_s: float
    label: str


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


@dataclass(frozen=True, eq=False)
class Recording:
    """One lead of ECG.

    Attributes
    ----------
    signal_uv : ndarray, shape (n,)
        The samples in µV, with NaN where they are missing.
    fs_hz : float
        The sampling rate.
    channel : str or None
        The lead's name in its file.
    source : str
        Where it came from, for messages and reports.
    start_s : float
        The time of the first sample on the recording's clock.
    calibrated : bool
        False when the samples are counts of unknown size, not µV.
    annotations : tuple of Span
        The file's own annotations.
    notes : tuple of str
        What was assumed in reading it.
    skips : tuple of (float, float)
        Where a gap too long to hold was shortened, and by how many seconds. The recording's
        clock leaves those out. `file_time` puts them back, as every table does.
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

    @property
    def duration_s(self) -> float:
        """The length in seconds, gaps included."""
        return len(self.signal_uv) / self.fs_hz

    @property
    def time_s(self) -> Floats:
        """The time of each sample."""
        return self.start_s + np.arange(len(self.signal_uv)) / self.fs_hz

    def file_time(self, time_s: ArrayLike) -> Floats:
        """Convert times to the file's clock, which differs only after `skips`.

        Parameters
        ----------
        time_s : array_like
            Times on the recording's clock.

        Returns
        -------
        ndarray
            Seconds from the start of the file.
        """
        time, (at_s, lost_s) = np.asarray(time_s, float), np.reshape(self.skips, (-1, 2)).T
        return time + np.r_[0, np.cumsum(lost_s)][np.searchsorted(at_s, time)]

    def crop(self, start_s: float | None = None, end_s: float | None = None) -> "Recording":
        """Return a segment, on the same clock.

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
        start = self.start_s + first / self.fs_hz
        return replace(self, signal_uv=self.signal_uv[first:last], start_s=start)


def own_time(recording: Recording, file_s: ArrayLike) -> Floats:
    """Undo `Recording.file_time`. A time within a skip goes to where the skip is."""
    time = np.asarray(file_s, float)
    for at_s, lost_s in recording.skips:
        time = np.where(time > at_s, np.maximum(time - lost_s, at_s), time)
    return time


def nearest_sample(recording: Recording, time_s: ArrayLike) -> Ints:
    """Return the index of the sample nearest to each time on the recording's clock."""
    return np.rint((np.asarray(time_s) - recording.start_s) * recording.fs_hz).astype(np.int64)

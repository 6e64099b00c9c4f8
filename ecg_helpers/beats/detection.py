"""From a recording to its beats: the one detector front that every study uses."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from .._base.arrays import Bools, Floats, Ints, even_slices, runs
from .._base.errors import ECGError, check_option, require
from .._base.threads import in_threads
from ..recording import Recording, Span
from ._peaks import GROUP_BEATS, locate_r
from ._polarity import orient
from ._qrs import REFRACTORY_S, find_qrs, thin
from ._status import classify
from .epochs import make_epochs
from .filtering import chunks, clean, find_hum
from .quality import find_bad_spans

DETECTORS = ("sleepecg", "heartpy")
POLARITIES = ("auto", "shape", "upright", "inverted")
_MARGIN_S = 10
LONGEST_RR_S = 4.0
_EVIDENCE_BEATS = 21


@dataclass(frozen=True, eq=False)
class Beats:
    """The beats of one recording.

    Attributes
    ----------
    recording : Recording
        The signal that they were found in: filtered, turned if `inverted`, and NaN in bad spans.
    time_s : ndarray, shape (n,)
        R peaks, on the recording's clock.
    rr_s : ndarray, shape (n, 2)
        The interval before and after each beat; NaN at an end or across a bad span.
    status : ndarray of str, shape (n,)
        ``ok``, ``ectopic``, ``artefact``, ``pause`` or ``edge``.
    bad_spans : tuple of Span
        What was skipped: ``gap``, ``flat``, ``saturated``, ``short`` or ``no_beats``.
    inverted : bool
        Whether the lead was turned over.
    hum_hz : tuple of float
        The mains lines that were notched out.
    """

    recording: Recording
    time_s: Floats = field(repr=False)
    rr_s: Floats = field(repr=False)
    status: NDArray[np.object_] = field(repr=False)
    bad_spans: tuple[Span, ...]
    inverted: bool
    hum_hz: tuple[float, ...]

    @property
    def mean_hr_bpm(self) -> float:
        """Sixty over the mean RR interval."""
        return float(60 / np.nanmean(self.rr_s[:, 0]))

    def epochs(self, which: Bools | Ints | None = None) -> Floats:
        """Return 500-sample epochs.

        Parameters
        ----------
        which : ndarray of bool or int, optional
            The beats to take; by default, those whose status is ``ok``.

        Returns
        -------
        ndarray, shape (n, 500)
            See `make_epochs`.
        """
        which = self.status == "ok" if which is None else which
        return make_epochs(self.recording, self.time_s[which], self.rr_s[which])


def _find_centres(
    signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None
) -> tuple[Ints, Bools]:
    """Find QRS complexes in overlapping chunks, and join them."""
    slack = REFRACTORY_S * fs_hz / 2

    def search(chunk: tuple[slice, slice]) -> tuple[Ints, Bools]:
        core, padded = chunk
        centres, credible = find_qrs(signal[padded], fs_hz)
        centres = centres + padded.start
        # Both sides keep a beat on their seam, lest neither does. One copy is dropped below.
        inside = (centres >= core.start - slack) & (centres < core.stop + slack)
        return centres[inside], credible[inside]

    found = list(in_threads(search, chunks(stretches, fs_hz, _MARGIN_S), jobs))
    centres, credible = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.argsort(centres, kind="stable")
    keep = order[thin(centres[order], credible[order].astype(float), 1.9 * slack)]
    return centres[keep], credible[keep]


def _in_heartbeat(credible: Bools) -> Bools:
    """Flag beats with enough evidence of a heart around them; the rest are noise."""
    share = uniform_filter1d(credible.astype(float), _EVIDENCE_BEATS, mode="mirror")
    keep = np.zeros(len(credible), bool)
    for first, last in runs(share > 0.12):
        evidence = first + np.flatnonzero(credible[first:last])
        if len(evidence) >= 2 and share[first:last].max() > 0.35:
            keep[evidence[0] if first else 0 : evidence[-1] + 1 if last < len(keep) else last] = (
                True
            )
    return keep


def _beatless(centres: Ints, keep: Bools, stretches: Ints, fs_hz: float) -> Ints:
    """Return the parts of stretches that hold only noise, or no beat for too long."""
    margin, found = round(REFRACTORY_S / 2 * fs_hz), []
    kept, dropped = centres[keep], centres[~keep]
    for first, last in stretches:
        inside = kept[slice(*np.searchsorted(kept, [first, last]))]
        starts, stops = np.r_[first, inside + margin], np.r_[inside - margin, last]
        noisy = np.searchsorted(dropped, stops) > np.searchsorted(dropped, starts)
        empty = noisy | (stops - starts > LONGEST_RR_S * fs_hz) | (len(inside) == 0)
        found.append(np.c_[starts, stops][empty])
    return np.concatenate(found)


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


def _no_heartbeat(source: str, spans: list[Span]) -> ECGError:
    kinds = " or ".join(sorted({span.label for span in spans}))
    cause = f"every stretch is marked {kinds}" if spans else "nothing repeats as QRS complexes do"
    return ECGError(
        f"{source}: no heartbeat found: {cause}; check the electrodes, --channel and --fs."
    )


def check_settings(detector: str, polarity: str, highpass_hz: float) -> None:
    """Refuse settings that `find_beats` cannot use."""
    check_option("detector", detector, DETECTORS)
    check_option("polarity", polarity, POLARITIES)
    if not 0.01 <= highpass_hz <= 10:
        raise ECGError(f"highpass_hz is {highpass_hz}; give a frequency from 0.01 to 10 Hz.")


def find_beats(
    recording: Recording,
    *,
    detector: str = "sleepecg",
    polarity: str = "auto",
    highpass_hz: float = 0.5,
    jobs: int | None = None,
) -> Beats:
    """Clean a recording, find its R peaks, and give each beat a status.

    It serves 30 to 260 bpm, at 100 to 2,000 Hz.

    Parameters
    ----------
    recording : Recording
        The raw lead.
    detector : {"sleepecg", "heartpy"}
        SleepECG's beats, checked against the QRS shape; or HeartPy's, as in the paper.
    polarity : {"auto", "shape", "upright", "inverted"}
        Which way up the lead is. ``shape`` judges that from its median beat, so that a lead and
        its negative give the same beats. ``auto`` does too, unless the channel is named as a
        standard lead. That keeps its sign, and gets a note if it looks reversed.
    highpass_hz : float
        The corner of the zero-phase baseline filter. The paper used 1 Hz.
    jobs : int, optional
        Threads to use; by default, one a core.

    Returns
    -------
    Beats
        The beats, the clean signal, and the spans that were skipped.

    Raises
    ------
    ECGError
        If the recording holds no heartbeat.
    """
    check_settings(detector, polarity, highpass_hz)
    fs_hz, start_s, source = recording.fs_hz, recording.start_s, recording.source
    if recording.duration_s < 2:
        raise ECGError(f"{source}: it lasts {recording.duration_s:.2g} s; give at least 2 s.")
    spans, usable = find_bad_spans(recording)
    stretches = runs(usable)
    if not len(stretches):
        raise _no_heartbeat(source, spans)
    hum_hz = find_hum(recording.signal_uv, fs_hz, stretches)
    signal = clean(recording.signal_uv, fs_hz, stretches, highpass_hz, hum_hz)

    centres, credible = _find_centres(signal, fs_hz, stretches, jobs)
    keep = _in_heartbeat(credible)
    if keep.sum() < 2:
        raise _no_heartbeat(source, [])
    for first, last in _beatless(centres, keep, stretches, fs_hz).tolist():
        signal[first:last], usable[first:last] = np.nan, False
        spans.append(Span(start_s + first / fs_hz, start_s + last / fs_hz, "no_beats"))
    centres, stretches = centres[keep], runs(usable)

    inverted, notes = orient(signal, centres, fs_hz, recording.channel, polarity)
    if inverted:
        signal *= -1
    if detector == "heartpy":
        peaks = _heartpy(signal, fs_hz, stretches, source)
    else:
        peaks = locate_r(signal, centres, fs_hz, jobs)
    samples, unique = np.unique(np.round(peaks).astype(np.int64), return_index=True)
    inside = usable.take(samples, mode="clip") & (samples > 0) & (samples < len(signal) - 1)
    peaks, samples = peaks[unique][inside], samples[inside]

    same_stretch = np.diff(np.searchsorted(stretches[:, 0], samples, side="right")) == 0
    if not same_stretch.any():
        raise _no_heartbeat(source, [])
    rr = np.where(same_stretch, np.diff(peaks) / fs_hz, np.nan)
    rr_s = np.c_[np.r_[np.nan, rr], np.r_[rr, np.nan]]
    groups = even_slices(len(peaks), GROUP_BEATS)
    status = in_threads(lambda g: classify(signal, samples[g], rr_s[g], fs_hz), groups, jobs)
    return Beats(
        recording=replace(recording, signal_uv=signal, notes=recording.notes + notes),
        time_s=start_s + peaks / fs_hz,
        rr_s=rr_s,
        status=np.concatenate(list(status)),
        bad_spans=tuple(sorted(spans)),
        inverted=inverted,
        hum_hz=hum_hz,
    )

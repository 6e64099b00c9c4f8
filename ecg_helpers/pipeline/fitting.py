"""Find a recording's beats, fit them, and sum them up."""

import warnings
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ..base.arrays import Floats, Ints, even_slices
from ..base.errors import ECGError, ECGWarning
from ..base.files import PathLike
from ..base.samples import median
from ..base.threads import in_threads
from ..beats import Beats
from ..beats.finding import Settings, beats_of, checked_settings
from ..beats.marks import Marks, delineate, lacks_p
from ..beats.quality.verdict import steady
from ..beats.result import inner_rows
from ..io.edits import Edits
from ..lognormal import Fits, Policy, Prototype, load_prototype, waves, windows
from ..lognormal.fitting import STRETCH_BEATS, Fitter
from ..lognormal.model import WINDOW
from ..lognormal.prototype import is_isoelectric
from ..lognormal.solver.initial_estimates import Plan
from ..recording import Recording
from .result import Result
from .source import describe_signal
from .summary import summarise, with_corrected_means
from .table import beat_table, good_enough


class _NotGiven(float):
    """The default of `min_segment_snr_db`. It shows the paper's limit, but does not apply it."""


_PAPERS_LIMIT_DB = _NotGiven(5.0)


def segment_limit_db(value: float | None) -> float | None:
    """Return the limit on a segment's SNR that the user gave, or None."""
    return None if value is None or isinstance(value, _NotGiven) else float(value)


class _Stretch(NamedTuple):
    fits: Fits
    models: Ints  # its steady beats, or else the best that it has
    sum_uv: Floats  # of the usable beats' windows
    steady_beats: int
    medians_uv: Floats  # of each beat's epoch


def _rescaled(fits: Fits, factor: float) -> Fits:
    scale = np.array([1, 1, 1, factor])
    return replace(
        fits,
        params=fits.params * scale,
        standard_errors=fits.standard_errors * scale,
        baseline=fits.baseline * factor,
        residual_uv=fits.residual_uv * factor,
    )


def _gain(beats: Beats, shown: Floats, fitter: Fitter) -> float:
    """Return what brings counts to the prototype's own size."""
    if beats.recording.calibrated:
        return 1.0
    return np.ptp(waves(fitter.prototype.start).sum(axis=0)) / np.ptp(median(shown, axis=0))


def _mark_waves(beats: Beats, rows: Ints, jobs: int | None) -> Marks:
    """Mark the waves of some beats, and rule out the P waves that their rhythm cannot have."""
    time_s, rr_s = beats.time_s[rows], beats.rr_s[rows]
    marks = delineate(beats.recording, time_s, rr_s, jobs)
    marks.p_chance[beats.ventricular[rows]] = 0  # no P before such a beat is its own
    marks.p_chance[lacks_p(beats.recording, time_s, rr_s, marks, beats.status[rows] == "ok")] = 0
    return marks


def _fit_stretch(
    beats: Beats, rows: Ints, fitter: Fitter, plan: Plan | None, min_snr_db: float
) -> _Stretch:
    epochs = beats.epochs(rows)
    medians_uv = median(epochs, axis=1)
    shown = epochs[:, WINDOW] - medians_uv[:, None]
    ok = beats.status[rows] == "ok"
    stretch, usual = steady(beats.rr_s[rows], ok)
    models = np.flatnonzero(usual if usual.sum() >= 5 else ok if ok.any() else ~ok)
    gain = _gain(beats, shown[models], fitter)
    fits = _rescaled(fitter.fit(gain * shown, models, stretch, plan), 1 / gain)
    usable = ok & good_enough(beats, rows, fits, min_snr_db)
    return _Stretch(fits, models, shown[usable].sum(axis=0), int(usual.sum()), medians_uv)


def _fit_typical(
    beats: Beats, rows: Ints, fitter: Fitter, plan: Plan | None
) -> tuple[Floats, Fits]:
    typical = median(windows(beats.epochs(rows)), axis=0)
    gain = _gain(beats, typical[None], fitter)
    return typical, _rescaled(fitter.fit_typical(gain * typical, plan), 1 / gain)


class Pipeline:
    """The settings of `fit`, checked, and ready for any number of recordings."""

    def __init__(
        self,
        prototype: Prototype | PathLike,
        method: str,
        policy: Policy | PathLike | None,
        **settings: Any,
    ):
        self.fitter = Fitter(load_prototype(prototype), method, policy)
        self.detection = checked_settings(**{name: settings[name] for name in Settings._fields})
        self.limits: dict[str, Any] = {
            "min_beats": int(settings["min_beats"]),
            "min_snr_db": float(settings["min_snr_db"]),
            "min_segment_snr_db": segment_limit_db(settings["min_segment_snr_db"]),
        }

    def fit(self, beats: Beats, jobs: int | None, progress: bool, keep_raw: bool = True) -> Result:
        """Mark the beats' waves, fit them, and sum them up.

        Without `keep_raw`, a raw signal that can be read again is let go, to save memory.
        """
        rows = inner_rows(beats)
        if not len(rows):
            source = beats.recording.source
            raise ECGError(f"{source}: no beat has two neighbours; give a longer recording.")
        settings = {"prototype": self.fitter.prototype.name, "method": self.fitter.method}
        settings |= beats.settings | self.limits
        signal = describe_signal(beats.raw)
        noted = replace(beats.recording, notes=beats.recording.notes + self.fitter.notes)
        raw = beats.raw if keep_raw or not signal["path"] else None
        beats = replace(beats, recording=noted, raw=raw)

        fitter, min_snr_db = self.fitter, self.limits["min_snr_db"]
        rr_s, parts, slices = beats.rr_s[rows], [], even_slices(len(rows), STRETCH_BEATS)
        marks = _mark_waves(beats, rows, jobs)
        plan = fitter.plan(marks, rr_s, lambda some: windows(beats.epochs(rows[some])))

        def fit_part(part: slice) -> _Stretch:
            return _fit_stretch(beats, rows[part], fitter, plan and plan.take(part), min_snr_db)

        # Even a hidden bar takes a lock, which a forked worker must not touch.
        with tqdm(total=len(rows), unit="beat") if progress else nullcontext() as bar:
            for part in in_threads(fit_part, slices, jobs):
                parts.append(part)
                if bar is not None:
                    bar.update(len(part.fits))
        fits = fitter.finish([part.fits for part in parts], marks, rr_s)
        best = np.argmax([part.steady_beats for part in parts])
        models = slices[best].start + parts[best].models
        typical = _fit_typical(beats, rows[models], fitter, plan and plan.take(models))
        sum_uv = np.sum([part.sum_uv for part in parts], axis=0)
        medians_uv = np.concatenate([part.medians_uv for part in parts])
        table = beat_table(beats, rows, fits, marks, medians_uv, min_snr_db)
        summary = summarise(beats, table, sum_uv, settings, signal)
        summary["typical_rr_s"] = median(rr_s[models], axis=0).tolist()
        if is_isoelectric(fitter.prototype):  # the others keep the paper's plain means
            ok = table["status"].to_numpy()[rows] == "ok"
            summary = with_corrected_means(summary, fits.params[ok], rr_s[ok])
        return Result(table, summary, beats, fits, *typical, fitter.prototype)


def fit(
    recording: Recording | Beats | Result,
    prototype: Prototype | PathLike = "general",
    method: str = "solver",
    *,
    policy: Policy | PathLike | None = None,
    detector: str = "sleepecg",
    polarity: str = "auto",
    highpass_hz: float = 0.5,
    min_beats: int = 4,
    min_snr_db: float = 5.0,
    min_segment_snr_db: float | None = _PAPERS_LIMIT_DB,
    edits: Edits = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Result:
    """Find a recording's beats, and fit six lognormal waves to each.

    The six waves are P, Q, R, S, and a positive and a negative part of T, called Tp and Tm. Each
    beat's amplitudes and intervals, such as QT, are measured too.

    Parameters
    ----------
    recording : Recording, Beats or Result
        One unfiltered lead. If you give `Beats` or a `Result`, its beats are used as they are.
    prototype, method, policy
        As for `ecg_helpers.lognormal.fit_beats`.
    detector, polarity, highpass_hz, edits
        As for `ecg_helpers.beats.find_beats`.
    min_beats : int
        A recording with fewer beats is rejected. The paper's minimum is 20.
    min_snr_db : float
        A normal beat gets the status ``low_snr`` if the signal-to-noise ratio (SNR) of its fit is
        below this limit.
    min_segment_snr_db : float, optional
        By default, a recording is accepted if it has enough clean beats. If you give this limit,
        the paper's rule is used instead: the recording is rejected if its steady, normal beats
        agree with their mean at a lower SNR. The paper's limit is 5 dB.
    jobs : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Result
        A table with a row for each beat, and a summary. A rejected recording has a table too.

    Raises
    ------
    ECGError
        If the recording holds no heartbeat, or an edit does not match any beat.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> result = eh.fit(eh.example().crop(0, 10))
    >>> result.summary["status"]
    'ok'
    >>> round(result.summary["means"]["r_amplitude_uv"], -2)
    1700.0

    To compare two prototypes, find the beats once and fit them twice.

    >>> beats = eh.beats.find_beats(eh.example().crop(0, 10))
    >>> general = eh.fit(beats)
    >>> paper = eh.fit(beats, prototype="paper")
    """
    pipeline = Pipeline(
        prototype,
        method,
        policy,
        detector=detector,
        polarity=polarity,
        highpass_hz=highpass_hz,
        min_beats=min_beats,
        min_snr_db=min_snr_db,
        min_segment_snr_db=min_segment_snr_db,
    )
    for note in pipeline.fitter.notes:
        warnings.warn(note, ECGWarning, stacklevel=2)
    beats = beats_of(recording, "fit", edits, jobs, **pipeline.detection._asdict())
    return pipeline.fit(beats, jobs, progress)

"""What `fit` returns."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..base.arrays import Floats
from ..base.checks import check_type
from ..base.display import Page, html_table, note_rows
from ..base.files import PathLike
from ..beats import Beats
from ..lognormal import Fits, Prototype
from . import export
from .summary import summary_facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Annotations
    from mne.io import BaseRaw


class Saveable(ABC):
    """What the results of one lead and of several can both do."""

    beats: pd.DataFrame
    summary: dict[str, Any]

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """Return what a reader wants to know first, as labels and text."""

    def __repr__(self) -> str:
        text = "{source}: {status}, {n_ok} of {n_beats} beats usable, {mean_hr_bpm:.0f} bpm"
        return f"<{type(self).__name__.removeprefix('Loaded')} of {text.format(**self.summary)}>"

    def _repr_html_(self) -> str:
        summary = self.summary
        verdict = f"rejected: {summary['reason']}" if summary["reason"] else "accepted"
        rows = [("Status", verdict), *self._facts(), *note_rows(summary["notes"])]
        return html_table(f"Result of {summary['source']}", rows)

    def save(self, folder: PathLike) -> None:
        """Write the result as ``ecg-helpers fit`` does, for `ecg_helpers.load`.

        The folder gets ``beats.csv``, ``summary.json``, ``report.html`` and ``fits.npz``, and for
        several leads ``beats_by_lead.csv``. The signal is stored only if it did not come from
        a file.

        Parameters
        ----------
        folder : str or path
            The folder to write, which is created if necessary. If it already holds a different
            result, that result is moved to the subfolder ``outdated``. No other file is
            overwritten.
        """
        from ..report import recording_page
        from .storage import save

        check_type("save", folder, (str, os.PathLike), "the path of a folder")
        save(self, Path(folder).expanduser(), recording_page)

    def report(self) -> Page:
        """Return the interactive report, for a notebook to show.

        Returns
        -------
        Page
            The page of ``report.html``. It shows itself when it is the last line of a cell, and
            is then stored in the notebook. Its attribute ``html`` holds its text.
        """
        from ..report import recording_page

        return Page(b"".join(recording_page(self, None)).decode())


@dataclass(frozen=True, eq=False, repr=False)
class Result(Saveable):
    """What `fit` found in one recording. `ecg_helpers.load` returns one from a folder.

    Attributes
    ----------
    beats : DataFrame
        A row for every detected beat, as in ``beats.csv``.
    summary : dict
        The recording's means and settings, as in ``summary.json``. Its ``status`` is ``ok``, or
        ``rejected`` with a ``reason``.
    detected : Beats
        The filtered signal and its R peaks.
    fits : Fits
        The fit of every beat that has an RR interval on both sides, in order. The parameters are in
        normalised time, in which each RR interval has a length of 1.
    typical_uv : ndarray, shape (250,)
        The typical beat, sampled at `WINDOW_TIME`. It is the median beat of the stretch with the
        most normal beats.
    typical_fit : Fits
        The fit of the typical beat.
    prototype : Prototype
        The prototype that the beats were fitted with.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> result = eh.fit(eh.example().crop(0, 10))
    >>> ok_beats = result.beats[result.beats["status"] == "ok"]
    >>> len(ok_beats)
    17
    >>> print(f"The mean QRS complex lasts {ok_beats['qrs_ms'].mean() / 1000:.2f} s")
    The mean QRS complex lasts 0.07 s
    >>> result.plot().savefig("beats.png")
    """

    beats: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    detected: Beats = field(repr=False)
    fits: Fits = field(repr=False)
    typical_uv: Floats = field(repr=False)
    typical_fit: Fits = field(repr=False)
    prototype: Prototype | None = field(default=None, repr=False)

    def _facts(self) -> list[tuple[str, str]]:
        return summary_facts(self.summary)

    def plot(self) -> "Figure":
        """Draw the trace, and the typical beat with its six waves.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that a notebook shows, and that ``savefig`` writes.
        """
        from ..plots.results import overview

        return overview(self)

    def to_mne(self, raw: "BaseRaw | None" = None) -> "Annotations":
        """Return the beats, the wave marks and the skipped spans as MNE's annotations.

        Parameters
        ----------
        raw : mne.io.Raw, optional
            The same recording in MNE, which may have been cropped or resampled. The annotations
            then have its date and its clock, in which an EDF+D file has no gaps. Without it they
            have no date, and are timed from the start of the file.

        Returns
        -------
        mne.Annotations
            ``beat/ok`` and so on at each R peak; ``wave/P``, ``wave/QRS`` and ``wave/T`` from
            onset to end; ``peak/P`` and ``peak/T``; and ``BAD_flat`` and so on over what was
            skipped.

        Examples
        --------
        To keep the recording's own events, add the new annotations to them.

        >>> import mne
        >>> import ecg_helpers as eh
        >>> signal_v = eh.example().crop(0, 10).signal_uv / 1e6
        >>> raw = mne.io.RawArray([signal_v], mne.create_info(["ECG"], 360, "ecg"), verbose=False)
        >>> result = eh.fit(eh.read(raw))
        >>> raw = raw.set_annotations(raw.annotations + result.to_mne(raw))
        >>> list(raw.annotations.description).count("beat/ok")
        17
        """
        return export.to_mne(self.beats, self.summary, raw)

    def to_wfdb(self, path: PathLike, *, waves: bool = True, overwrite: bool = False) -> None:
        """Write the beats as a WFDB annotation file, each with its status as its note.

        A beat is ``N`` if normal, ``S`` or ``V`` if ectopic, ``/`` if paced, and otherwise ``Q``.

        Parameters
        ----------
        path : str or path
            The record's name with an extension of your choice, such as ``100.beats``.
        waves : bool
            Whether to add the wave marks, as the QT Database has them: ``p`` and ``t`` at peaks,
            and ``(`` and ``)`` at onsets and ends, whose ``num`` is 0, 1 or 2 for P, QRS or T.
        overwrite : bool
            Whether to replace a file that exists.
        """
        export.to_wfdb(self.beats, self.detected, Path(path).expanduser(), waves, overwrite)

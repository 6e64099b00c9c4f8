"""Beats and wave marks, as other tools' annotations."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.checks import check_type
from ..base.errors import ECGError, ECGWarning, require
from ..base.files import atomic
from ..beats import Beats
from ..io.reading import contents_of

_WAVES = ("p", "qrs", "t")  # WFDB numbers their onsets and ends in this order
_MNE_FIELDS = ("onset", "duration", "description")
_SYMBOLS = {"normal": "N", "supraventricular": "S", "ventricular": "V", "paced": "/"}


def _stacked(parts: list[Any], *names: str) -> pd.DataFrame:
    """Make one table of parts that each hold a column, or one value, for each name."""
    return pd.concat([pd.DataFrame(dict(zip(names, part, strict=True))) for part in parts])


def _annotation_rows(table: pd.DataFrame, bad_spans: list[dict[str, Any]]) -> pd.DataFrame:
    """Return the onset, duration and description of each beat, wave and skipped span."""
    parts = [(table["time_s"], 0.0, "beat/" + table["status"])]
    for wave in _WAVES:
        onset_s = table[f"{wave}_onset_s"]
        parts.append((onset_s, table[f"{wave}_end_s"] - onset_s, f"wave/{wave.upper()}"))
    parts += [(table[f"{wave}_peak_s"], 0.0, f"peak/{wave.upper()}") for wave in "pt"]
    spans = pd.DataFrame(bad_spans, columns=["start_s", "end_s", "label"])
    parts.append((spans["start_s"], spans["end_s"] - spans["start_s"], "BAD_" + spans["label"]))
    return _stacked(parts, *_MNE_FIELDS).dropna()


def _mne_time_s(time_s: Floats, summary: dict[str, Any], mne_raw: Any) -> Floats:
    """Convert a file's times to those of an MNE Raw, counted as its `first_time` is."""
    signal = summary.get("signal", {})
    path = Path(summary.get("input", signal).get("path") or "")
    if path.suffix.lower() in (".edf", ".bdf"):
        contents = contents_of(path, None)
        position, _ = contents.choose("II" if signal["derived"] else signal["channel"])
        (channel,) = contents.read([position])
        fs_hz = channel.fs_hz or np.nan
        # MNE joins a discontinuous file's records end to end, unless it is longer than they are.
        raw_end_s = mne_raw.first_time + mne_raw.times[-1]
        if len(channel.gaps) and raw_end_s <= len(channel.values) / fs_hz:
            at_s, lost_s = channel.gaps.T / fs_hz
            lost_after_s = np.cumsum(lost_s)
            lost_so_far_s = np.c_[lost_after_s - lost_s, lost_after_s]
            edges_s = at_s[:, None] + lost_so_far_s
            return time_s - np.interp(time_s, edges_s.ravel(), lost_so_far_s.ravel())
    start_s = signal.get("mne_start_s")
    return time_s + (mne_raw.first_time if start_s is None else start_s)


def to_mne(table: pd.DataFrame, summary: dict[str, Any], mne_raw: Any) -> Any:
    """Return `mne.Annotations` of a table of beats, lined up with a Raw if there is one."""
    mne = require("mne", "formats")
    rows = _annotation_rows(table, summary["bad_spans"])
    if mne_raw is None:
        return mne.Annotations(*(rows[name].tolist() for name in _MNE_FIELDS))
    check_type("to_mne", mne_raw, (mne.io.BaseRaw,), "an MNE Raw")
    limits_s = np.c_[rows["onset"], rows["onset"] + rows["duration"]].astype(float)
    limits_s = _mne_time_s(limits_s, summary, mne_raw)
    first_s = mne_raw.first_time
    last_s = first_s + mne_raw.times[-1]
    inside = (limits_s[:, 1] >= first_s) & (limits_s[:, 0] <= last_s)
    onset_s, end_s = np.clip(limits_s[inside], first_s, last_s).T
    date = mne_raw.annotations.orig_time
    if date is None and first_s and len(mne_raw.annotations):
        note = (
            "this Raw is cropped and has no date, so MNE will shift its own events when they are "
            "set again; call raw.set_meas_date(0) first."
        )
        warnings.warn(note, ECGWarning, stacklevel=3)
    # With no date, `set_annotations` counts from the first sample.
    zero_s = 0 if date else first_s
    descriptions = rows["description"][inside].tolist()
    return mne.Annotations(onset_s - zero_s, end_s - onset_s, descriptions, orig_time=date)


def to_wfdb(table: pd.DataFrame, beats: Beats, path: Path, waves: bool, overwrite: bool) -> None:
    """Write a table of beats as a WFDB annotation file."""
    import wfdb

    if not path.suffix or path.suffix in (".hea", ".dat"):
        raise ECGError(f"{path}: name it for the record and an annotator, such as 100.beats.")
    if path.exists() and not overwrite:
        raise ECGError(f"{path}: it exists; choose another extension, or give overwrite=True.")
    symbols = table["beat_type"].map(_SYMBOLS).fillna("Q")
    parts: list[Any] = [(table["time_s"], symbols, 0, table["status"])]
    if waves:
        onsets = [(table[f"{wave}_onset_s"], "(", i, "") for i, wave in enumerate(_WAVES)]
        ends = [(table[f"{wave}_end_s"], ")", i, "") for i, wave in enumerate(_WAVES)]
        parts = [*onsets, *parts, *((table[f"{wave}_peak_s"], wave, 0, "") for wave in "pt"), *ends]
    rows = _stacked(parts, "time_s", "symbol", "num", "aux_note")
    rows = rows[rows["time_s"] >= 0].sort_values("time_s", kind="stable")
    fs_hz = beats.recording.fs_hz
    with TemporaryDirectory() as folder, atomic(path) as scratch:  # the library allows few names
        wfdb.wrann(
            "record",
            "marks",
            np.round(rows["time_s"].to_numpy() * fs_hz).astype(np.int64),
            rows["symbol"].tolist(),
            num=rows["num"].to_numpy(),
            aux_note=rows["aux_note"].tolist(),
            fs=fs_hz,
            write_dir=folder,
        )
        scratch.write_bytes(Path(folder, "record.marks").read_bytes())

"""Beats and wave marks, as other tools' annotations."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import ECGError, require
from ..base.files import atomic
from ..beats import Beats

_WAVES = ("p", "qrs", "t")  # WFDB numbers their onsets and ends in this order
_SYMBOLS = {"normal": "N", "supraventricular": "S", "ventricular": "V", "paced": "/"}


def _stacked(parts: list[Any], *names: str) -> pd.DataFrame:
    """Make one table of parts that each hold a column, or one value, for each name."""
    return pd.concat([pd.DataFrame(dict(zip(names, part, strict=True))) for part in parts])


def to_mne(table: pd.DataFrame, bad_spans: list[dict[str, Any]]) -> Any:
    """Return `mne.Annotations` of a table of beats, and of what was skipped."""
    parts = [(table["time_s"], 0.0, "beat/" + table["status"])]
    for wave in _WAVES:
        onset_s = table[f"{wave}_onset_s"]
        parts.append((onset_s, table[f"{wave}_end_s"] - onset_s, f"wave/{wave.upper()}"))
    parts += [(table[f"{wave}_peak_s"], 0.0, f"peak/{wave.upper()}") for wave in "pt"]
    spans = pd.DataFrame(bad_spans, columns=["start_s", "end_s", "label"])
    parts.append((spans["start_s"], spans["end_s"] - spans["start_s"], "BAD_" + spans["label"]))
    names = "onset", "duration", "description"
    rows = _stacked(parts, *names).dropna()
    return require("mne", "formats").Annotations(*(rows[name].tolist() for name in names))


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

"""The study's patients: from four PhysioNet databases, or from a manifest."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ...base.arrays import Floats
from ...base.errors import ECGError
from ...base.files import PathLike
from ...io import fetch
from ...io.formats.wfdb_records import BEAT_SYMBOLS, read_annotations
from ...io.manifest import read_manifest
from ...io.reading import load_nominal
from ...recording import Recording

_RECORDS = {
    "cudb": [f"cu{i:02}" for i in range(1, 36)],
    "afpdb": [f"n{i:02}" for i in range(1, 44, 2)],  # the even ones are the same people
    "nsrdb": ["16265", "16272", "16273", "16420", "16483", "16539"],
    "mitdb": [str(n) for n in (101, 106, 108, 112, 114, 116, 119, 201, 203, 207, 209, 223)],
}


class Record(NamedTuple):
    """One recording, or why it cannot be read, and when its event starts."""

    database: str
    name: str  # of its patient
    file: str
    role: str  # a case's is pre_vf
    recording: Recording | ECGError
    onset_s: float = np.nan
    annotated_s: Floats | None = None


def public_records(beats: str, progress: bool) -> Iterator[Record]:
    """Yield the public records, the cases first."""
    headers = [
        (db, h) for db, names in _RECORDS.items() for h in fetch(db, names, progress=progress)
    ]
    for database, header in tqdm(headers, unit="record", disable=not progress):
        time_s, symbols, _ = read_annotations(header, "qrs" if database == "afpdb" else "atr")
        yield Record(
            database,
            header.stem,
            header.name,
            {"cudb": "pre_vf", "mitdb": "arrhythmia"}.get(database, "control"),
            replace(load_nominal(header, 0), source=header.name),
            min(time_s[symbols == "["], default=np.nan),
            time_s[np.isin(symbols, BEAT_SYMBOLS)] if beats == "annotations" else None,
        )


def listed_records(manifest: PathLike, progress: bool) -> Iterator[Record]:
    """Yield a manifest's records. Those with an ``event_s`` are cases."""
    entries, units = read_manifest(Path(manifest).expanduser(), ("event_s",)), set()
    if "event_s" not in entries[0].columns:
        raise ECGError(
            f"{manifest}: it has no column 'event_s'; add each event's time in seconds from the "
            "start of its file, and leave it empty for a control."
        )
    if problems := [entry.problem for entry in entries if entry.problem]:
        raise ECGError(problems[0])  # or a case with a misspelt time would pass for a control
    for entry in tqdm(entries, unit="record", disable=not progress):
        event_s = entry.columns["event_s"]
        role = "control" if event_s is None else "pre_vf"
        who = Path(manifest).name, entry.subject, entry.columns["file"], role
        try:
            recording = entry.read()
        except ECGError as error:
            yield Record(*who, error)
            continue
        units.add(recording.calibrated)
        if len(units) > 1:
            raise ECGError(
                f"{manifest}: some recordings are in µV and some in counts, from "
                f"{recording.source} on; give each its unit."
            )
        yield Record(*who, recording, np.nan if event_s is None else float(event_s))

"""Hand each of a cohort's edits to the recording, lead and segment that it is for."""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..base.errors import ECGError, ECGWarning
from ..base.outputs import OUTDATED, is_output, set_aside, spare_place, write_table
from ..base.tables import to_csv
from ..io.channel import channels_called
from ..io.edit_rounds import Edit, combine_rounds
from ..io.edits import Edits, named, note_dropped, read_edits
from ..io.entry import Entry, input_files
from ..io.reading import contents_of, example


def _owner(edit: Edit, recordings: list[tuple[str, Path]], manifest: Path | None) -> Path | None:
    """Return the recording that an edit names, or None for a file that is not in this run."""
    paths = named(edit.file, recordings) if edit.file else {path for _, path in recordings}
    if len(paths) == 1:
        return paths.pop()
    folders = Path(), manifest.parent if manifest else Path()
    if not paths and any((folder / edit.file).is_file() for folder in folders):
        return None
    cause = f"no recording in this run is called {edit.file!r}"
    if paths:
        cause = f"it could be for any of {len(paths):,} recordings"
    raise ECGError(f"{edit.where}: {cause}; give its `file` as recordings.csv has it.")


def _touches(edit: Edit, entry: Entry) -> bool:
    start_s, end_s = entry.get("start_s"), entry.get("end_s")
    after_start = start_s is None or (edit.end_s or edit.time_s) > start_s
    return after_start and (end_s is None or edit.time_s < end_s)


def _takers(edits: list[Edit], entries: list[Entry]) -> dict[str, list[Entry]]:
    """Return the entries of one file that take the edits of each `channel`.

    The edits of a lead go to the entries of that lead. If there are none, they go to the entries
    of all leads, whose beats are the same in every lead.
    """
    rows = {edit.channel: edit.where for edit in reversed(edits) if edit.channel}
    asked = {entry.get("channel") for entry in entries}
    if all(str(own) == channel for own in asked for channel in rows):
        return defaultdict(lambda: entries)
    if (path := entries[0].path) is None:
        names = [example().channel or ""]
        return {"": entries} | {own: entries * bool(channels_called(names, own)) for own in rows}
    try:
        contents = contents_of(path, entries[0].get("fs"))
    except ECGError:  # its entries will fail, and say why
        return defaultdict(lambda: entries)

    def position(channel: str | int | None) -> int | None:
        try:
            return contents.choose(channel)[0]
        except ECGError:
            return None

    takers = {"": entries}
    for channel, where in rows.items():
        if (wanted := position(channel)) is None:
            names = contents.names
            raise ECGError(
                f"{where}: {channel!r} is not one channel of {entries[0].columns['file']}; give "
                f"its `channel` as a name, or a position from 0, among: {', '.join(names)}."
            )
        takers[channel] = [entry for entry in entries if position(entry.get("channel")) == wanted]
        takers[channel] = takers[channel] or [entry for entry in entries if entry.wants_all_leads]
    return takers


def with_edits(entries: list[Entry], source: Edits) -> list[Entry]:
    """Return the entries, each with the edits that lie in its file, lead and segment."""
    if not (edits := read_edits(source)):
        return entries
    recordings = [entry.identity for entry in entries]
    firsts = {edit.file: edit for edit in reversed(edits)}
    owners = {file: _owner(edit, recordings, entries[0].manifest) for file, edit in firsts.items()}
    edits_by_path, entries_by_path = defaultdict(list), defaultdict(list)
    for edit in edits:
        edits_by_path[owners[edit.file]].append(edit)
    for entry, (_, path) in zip(entries, recordings, strict=True):
        entries_by_path[path].append(entry)

    taken = defaultdict(list)  # by the id of the entry
    unused = []
    for owner, of_file in edits_by_path.items():
        takers = _takers(of_file, entries_by_path[owner]) if owner else defaultdict(list)
        for edit in of_file:
            touched = [entry for entry in takers[edit.channel] if _touches(edit, entry)]
            for entry in touched:
                taken[id(entry)].append(edit._replace(file="", channel=""))
            if not touched and not edit.taken_back:
                unused.append(edit.where)
    if unused:
        note = (
            f"{len(unused):,} of the edits are for files, leads or segments that are not in this "
            f"run, and were not applied. The first: {unused[0]}."
        )
        warnings.warn(note, ECGWarning, stacklevel=3)
    return [replace(entry, edits=tuple(combine_rounds(taken[id(entry)]))) for entry in entries]


def _channel_cell(entry: Entry) -> str:
    return "" if entry.get("channel") is None else str(entry.get("channel"))


def record_edits(out: Path, command: str, entries: list[Entry]) -> None:
    """Write which edits a command applied, and say if its last run in the folder had others."""
    applied = dict.fromkeys(
        edit._replace(file=entry.columns["file"], channel=_channel_cell(entry))
        for entry in entries
        for edit in entry.edits
    )
    path = out / f"{command}_edits.csv"
    if applied:
        path = spare_place(path, input_files(entries))
    if is_output(path):
        kept = {(Path(edit.file).stem, edit.change) for edit in applied}
        earlier = read_edits(path)
        note_dropped(out, [own for own in earlier if (Path(own.file).stem, own.change) not in kept])
    if applied:
        table = pd.DataFrame(list(applied))[["time_s", "action", "end_s", "file", "channel"]]
        table = table.astype({"time_s": str, "end_s": str}).where(table.notna())  # with all digits
        write_table(path, to_csv(table.assign(applied_by=command)))
    else:
        set_aside([path], out / OUTDATED)

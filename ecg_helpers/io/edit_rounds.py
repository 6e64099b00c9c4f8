"""Combine the files of several rounds of edits into one list.

A report saves all of its edits each time, so later files repeat earlier ones. It also saves a row
for each edit that was taken back, which cancels that edit in the earlier files.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

MAX_EDIT_OFFSET_S = 0.08  # from an edit to its beat; half the shortest interval that is detected


class Edit(NamedTuple):
    """One row of edits. Its times are seconds from the start of the file."""

    time_s: float
    action: str
    end_s: float | None
    file: str
    where: str  # its table and row, for messages
    channel: str = ""  # empty for every lead
    taken_back: bool = False
    saved_at: str = ""  # when a report saved the row, in UTC and ISO 8601; or empty
    carried_over: bool = False  # whether the report only repeated it from the run before
    table: int = 0  # which of the given tables it is from

    @property
    def change(self) -> tuple[float, str, float | None]:
        """What it does. Rows for one recording with the same change repeat each other."""
        return self.time_s, self.action, self.end_s


def _without_taken_back(edits: Sequence[Edit]) -> list[Edit]:
    """Drop each edit that was taken back, unless a person made it again afterwards."""
    by_age = sorted(edits, key=lambda edit: edit.saved_at)
    taken_back_at = {edit.change: edit.saved_at for edit in by_age if edit.taken_back}
    later = {edit for edit in edits if edit.saved_at > taken_back_at.get(edit.change, "")}
    made_again = {edit.change for edit in later if not edit.carried_over}
    return [
        edit
        for edit in edits
        if edit.change not in taken_back_at or (edit in later and edit.change in made_again)
    ]


def _by_beat(edits: Sequence[Edit]) -> Iterator[list[Edit]]:
    """Yield the edits of each beat, and of each excluded span, in their order."""
    beat_at: dict[float, float] = {}  # each edit's time, to the earliest such time on its beat
    previous_s = -float("inf")
    for time_s in sorted({edit.time_s for edit in edits if edit.end_s is None}):
        is_same_beat = time_s - previous_s <= MAX_EDIT_OFFSET_S
        beat_at[time_s] = beat_at[previous_s] if is_same_beat else time_s
        previous_s = time_s
    groups = defaultdict(list)
    for edit in edits:
        groups[beat_at[edit.time_s] if edit.end_s is None else edit.change].append(edit)
    yield from groups.values()


def _without_repeats(edits: Iterator[Edit]) -> list[Edit]:
    """Drop the repeats among one table's edits of a beat, as when files were pasted together.

    A repeat stays where it matters, as the last of ``ok``, ``ectopic``, ``ok`` does.
    """
    kept: list[Edit] = []
    for edit in edits:
        changes = [own.change for own in kept]
        is_there = bool(kept) and kept[-1].action != "remove"
        is_possible = not is_there if edit.action == "add" else is_there
        if edit.change in changes and not is_possible:
            continue
        kept.append(edit)
        changes.append(edit.change)
        for length in range(1, len(kept) // 2 + 1):
            if changes[-length:] == changes[-2 * length : -length]:
                del kept[-length:]
                break
    return kept


def combine_rounds(edits: Sequence[Edit]) -> list[Edit]:
    """Return the edits of one recording that count, in the order in which they were given."""
    counted = set()
    for of_beat in _by_beat(_without_taken_back(edits)):
        kept: list[Edit] = []
        for _, rows in groupby(of_beat, lambda edit: (edit.table, edit.saved_at)):
            later = _without_repeats(rows)
            earlier = Counter(edit.change for edit in kept)
            if earlier <= Counter(edit.change for edit in later):
                kept = later
            else:
                kept += [edit for edit in later if edit.change not in earlier]
        counted.update(kept)
    return [edit for edit in dict.fromkeys(edits) if edit in counted]

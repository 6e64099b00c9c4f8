"""Check that a user's manifest can answer a study's question, before any work is done."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ..base.errors import ECGError, ECGWarning
from ..base.files import PathLike
from ..io.entry import Entry
from ..io.manifest import list_entries
from ..io.text.decoding import MISSING

_PLAIN_WORDS = {"case", "cases", "control", "controls"}
_CASE_WORDS = {"case", "cases", "1", "true", "yes", "el", "elevated", "high", "ptsd", "patient"}
_CONTROL_WORDS = {"control", "controls", "0", "false", "no", "tl", "typical", "low", "healthy"}


def _is_blank(name: str, cell: Any) -> bool:
    """Whether a cell is empty. "NA" is a valid subject or group, and "none" a valid covariate."""
    words = {""} if name in ("subject", "group") else set(MISSING) - {"none"}
    return cell is None or str(cell).casefold() in words


def entries_with(manifest: PathLike, *columns: str) -> list[Entry]:
    """Read a manifest in which every row fills these columns."""
    entries = list_entries(manifest=manifest)
    for name in columns:
        if name not in entries[0].columns:
            raise ECGError(
                f"{manifest}: it has no column {name!r}, which this study needs; add it. "
                f"Its columns are: {', '.join(entries[0].columns)}."
            )
        if empty := [entry for entry in entries if _is_blank(name, entry.columns[name])]:
            cause = empty[0].problem or f"{empty[0].columns['file']} has no {name}; fill it in."
            raise ECGError(f"{manifest}: {cause}")
    return entries


def check_groups(table: pd.DataFrame, source: PathLike = "the table") -> list[str]:
    """Return the names of two groups that can be cross-validated, and share no subject."""
    name, pairs = Path(source).name, table[["subject", "group"]].drop_duplicates()
    if len(both := pairs["subject"][pairs["subject"].duplicated()]):
        raise ECGError(f"{name}: subject {both.iloc[0]} is in two groups; give each subject one.")
    sizes = pairs["group"].value_counts().sort_index()
    if len(sizes) != 2:
        found = ", ".join(map(repr, sizes.index)) or "none"
        raise ECGError(f"{name}: this study compares two groups, and found {found}; give two.")
    if sizes.min() < 3:
        raise ECGError(
            f"{name}: group {sizes.idxmin()!r} has {sizes.min()} usable subjects, too few to "
            "cross-validate; give at least 3."
        )
    return list(sizes.index)


def case_group(table: pd.DataFrame, case: str | None, source: PathLike = "the table") -> str:
    """Return the group of cases: `case` if given, or else chosen by name and size.

    A warning names the choice, unless one group is plainly named as cases or controls.
    """
    groups = check_groups(table, source)
    if case:
        if named := [group for group in groups if str(group) == str(case)]:
            return named[0]
        raise ECGError(f"case is {case!r}; choose one of: {', '.join(map(str, groups))}.")
    sizes = table.groupby("group")["subject"].nunique()

    def rank(group: str) -> tuple[int, int]:
        word = str(group).casefold()
        return (word in _CONTROL_WORDS) - (word in _CASE_WORDS), sizes[group]

    guess = min(groups, key=rank)
    if not _PLAIN_WORDS & {str(group).casefold() for group in groups}:
        note = f"{Path(source).name}: no group is named as the cases, so {guess!r} was taken."
        remedy = "Give `case`: with the other group, sensitivity and specificity swap."
        warnings.warn(f"{note} {remedy}", ECGWarning, stacklevel=3)
    return guess

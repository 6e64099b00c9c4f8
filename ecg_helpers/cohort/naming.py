"""What a cohort's recordings are called in its results."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..base.files import readable
from ..base.outputs import OUTDATED
from ..io.entry import Entry

COHORT_FILES = ("recordings.csv", "means.csv", "index.html")
READ_WITH = ("fs", "unit", "channel", "start_s", "end_s")


def _names(entry: Entry) -> list[str]:
    """List names for an entry's folder, from the plainest to one that is surely its own."""
    path = Path(readable(entry.path or "example"))
    stem = Path(path.name.removesuffix(".gz")).stem
    segment = ""
    if entry.is_segment:
        end = "end" if entry.get("end_s") is None else f"{entry.get('end_s'):g}s"
        segment = f"_{entry.get('start_s') or 0:g}-{end}"
    names = [stem, stem + segment, f"{path.parent.name}_{stem}{segment}"]
    names.append("_".join([*path.parts[-3:-1], stem]) + segment)
    if entry.get("channel") is not None:
        names.append(f"{stem}_{entry.get('channel')}{segment}")
    names.append(path.name.replace(".", "_") + segment)
    identity = repr([entry.columns["file"], *map(entry.get, READ_WITH)])
    names.append(f"{stem[:100]}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}")
    return [re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(" .")[-120:] or "_" for name in names]


def free_names(entries: Sequence[Entry]) -> list[list[str]]:
    """List each entry's names that no other could have. The first is its file's stem, as a rule."""
    options = [_names(entry) for entry in entries]
    claims = Counter(name for names in options for name in {n.casefold() for n in names})
    claims.update([*COHORT_FILES, "leads.csv", "hrv.csv", "twa.csv", "methods.md", OUTDATED])
    return [[n for n in names[:-1] if claims[n.casefold()] == 1] + names[-1:] for names in options]

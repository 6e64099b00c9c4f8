"""Each recording's folder of results: its name, and whether it is up to date."""

import hashlib
import json
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._base.files import write_text
from .._base.version import __version__
from ..io.manifest import Entry
from ..io.reading import files_of

FILES = ("beats.csv", "report.html", "summary.json")  # the last one vouches for the others
COHORT_FILES = ("recordings.csv", "means.csv", "index.html")
_READ_WITH = ("fs", "unit", "channel", "start_s", "end_s")


def _names(entry: Entry) -> list[str]:
    """List names for an entry's folder, from the plainest to one that is surely its own."""
    path = entry.path or Path("example")
    stem = Path(path.name.removesuffix(".gz")).stem
    segment = ""
    if (entry.get("start_s"), entry.get("end_s")) != (None, None):
        end = "end" if entry.get("end_s") is None else f"{entry.get('end_s'):g}s"
        segment = f"_{entry.get('start_s') or 0:g}-{end}"
    names = [stem, stem + segment, f"{path.parent.name}_{stem}{segment}"]
    names.append("_".join([*path.parts[-3:-1], stem]) + segment)
    if entry.get("channel") is not None:
        names.append(f"{stem}_{entry.get('channel')}{segment}")
    names.append(path.name.replace(".", "_") + segment)
    identity = repr([entry.columns["file"], *map(entry.get, _READ_WITH)])
    names.append(f"{stem[:100]}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}")
    return [re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(" .")[-120:] or "_" for name in names]


def folder_names(entries: Sequence[Entry]) -> list[str]:
    """Name each folder for its file's stem, and say more only where two would collide."""
    options = [_names(entry) for entry in entries]
    claims = Counter(name for names in options for name in {n.casefold() for n in names})
    claims.update(COHORT_FILES)
    return [next((n for n in names if claims[n.casefold()] == 1), names[-1]) for names in options]


def fingerprint(entry: Entry, settings: str, digests: dict[Path, str]) -> str | None:
    """Digest all that a result depends on. `digests` remembers files that segments share."""
    try:
        files = files_of(entry.path) if entry.path else []
        for path in set(files) - set(digests):
            with path.open("rb") as file:
                digests[path] = hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return None  # reading it will say what is wrong
    options = [float(v) if isinstance(v, int) else v for v in map(entry.get, _READ_WITH)]
    parts = [__version__, settings, entry.problem, options, [digests[path] for path in files]]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def finished(folder: Path, mark: str | None) -> dict[str, Any] | None:
    """Return a folder's summary, if its results are whole and carry this fingerprint."""
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        whole = all((folder / name).stat().st_size for name in FILES)
        return summary if whole and mark and summary["fingerprint"] == mark else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def save(folder: Path, summary: dict[str, Any], beats_csv: str, report_html: str) -> None:
    """Write a result, so that a run killed at any point leaves nothing that looks finished."""
    (folder / "summary.json").unlink(missing_ok=True)
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in summary.items())
    summary_json = "{\n" + ",\n".join(lines) + "\n}\n"
    for name, text in zip(FILES, (beats_csv, report_html, summary_json), strict=True):
        write_text(folder / name, text)


def set_aside(folder: Path) -> None:
    """Keep the earlier results of a recording that now fails, where none will mistake them."""
    for name in reversed(FILES):
        if (folder / name).is_file():
            (folder / "outdated").mkdir(exist_ok=True)
            (folder / name).replace(folder / "outdated" / name)

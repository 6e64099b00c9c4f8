"""Paths as users give them, and writing a file whole or not at all."""

import glob
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
# Python holds each byte of a file's name that is not UTF-8 as a surrogate, from U+DC80 on.
_LATIN_1_OF_SURROGATE = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


def readable(name: PathLike) -> str:
    """Return a path, or a text that holds one, with bytes that are not UTF-8 read as Latin-1."""
    return str(name).translate(_LATIN_1_OF_SURROGATE)


def expand(pattern: PathLike) -> list[Path]:
    """Expand ``~`` and wildcards, as Windows' shells do not. With no match, keep the pattern."""
    path = Path(pattern).expanduser()
    if os.path.lexists(path):
        return [path]
    matches = glob.glob(str(path), recursive=True)  # noqa: PTH207, for Path.glob takes no root
    return sorted(map(Path, matches)) or [path]


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block completes."""
    path = path.expanduser()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text whole or not at all."""
    write_pieces(path, [readable(text).encode()])


def write_pieces(path: Path, pieces: Iterable[bytes]) -> None:
    """Write bytes whole or not at all."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.writelines(pieces)

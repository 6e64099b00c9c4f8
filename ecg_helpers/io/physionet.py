"""PhysioNet's databases, in a local cache."""

import hashlib
import os
import re
import sys
import time
import tomllib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cached_property
from pathlib import Path, PurePosixPath

from platformdirs import user_cache_path
from tqdm import tqdm

from ..base.choices import DATABASES
from ..base.errors import ECGError, ECGWarning, check_option
from ..base.files import PathLike, atomic, write_text
from .formats.wfdb_records import frame_bytes, header_lines

URL = "https://physionet.org/files"
_UNANNOTATED = ("bw", "em", "ma")
_LISTS = "rr-interval-healthy-subjects"  # plain text, with no headers
_EXCERPT = "# Excerpt"
_WAITS_S = (0.5, 2.0)  # before the second and the third try
_BUSY_S, _LONGEST_WAIT_S = 5, 120  # if a busy server names no wait; and the most that is waited
_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|script|meta|title|\?xml)", re.I
)


class Unavailable(ECGError):
    """A file is not here, and could not be fetched."""


class _NotFound(Unavailable):
    """The server says that it has no such file."""


class _Busy(OSError):
    """The server asks for a pause."""

    def __init__(self, status: int, retry_after: str):
        self.status, self.wait_s = status, float(retry_after) if retry_after.isdigit() else _BUSY_S
        with suppress(ValueError, TypeError):
            until = parsedate_to_datetime(retry_after) - datetime.now(UTC)
            self.wait_s = max(until.total_seconds(), 0)


def _is_there(path: Path) -> bool:
    """Whether a file is cached. Release 0.1.0 could leave a web page in its place."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return not _PAGE.match(file.read(1024))


def cache_folder(database: str, cache: PathLike | None = None) -> Path:
    """Return where a database is kept."""
    check_option("database", database, DATABASES)
    root = cache or os.environ.get("ECG_HELPERS_DATA") or user_cache_path("ecg-helpers")
    return Path(root).expanduser() / database / DATABASES[database][0]


class Mirror:
    """One database's folder in the cache, which fills itself from the server."""

    def __init__(self, database: str, cache: PathLike | None = None, url: str | None = None):
        self.database, self.folder = database, cache_folder(database, cache)
        root = url or os.environ.get("ECG_HELPERS_URL") or URL
        self.url = f"{root.rstrip('/')}/{database}/{DATABASES[database][0]}"
        self._annotations = DATABASES[database][1].split()

    @cached_property
    def _checksums(self) -> dict[str, str]:
        try:
            lines = self.get("SHA256SUMS.txt").read_text(encoding="utf-8").splitlines()
        except _NotFound:
            return {}
        return {line[64:].strip(" *"): line[:64] for line in lines}

    def _path(self, name: str) -> Path:
        if name.startswith("/") or ".." in name or "\\" in name or ":" in name:
            raise ECGError(f"{name!r} is not a name within {self.database}; see its RECORDS file.")
        return self.folder / name

    def _transfer(self, name: str, target: Path, size: int | None) -> None:
        """Download a file, or its first `size` bytes. An OSError is worth another try."""
        import requests

        whole = size is None and name != "SHA256SUMS.txt"
        expected = self._checksums.get(name) if whole else None
        headers = {"Range": f"bytes=0-{size - 1}", "Accept-Encoding": "identity"} if size else {}
        with requests.get(f"{self.url}/{name}", headers=headers, stream=True, timeout=20) as reply:
            if reply.status_code == 404:
                raise _NotFound(f"{self.url}/{name} is not on the server (404); check its name.")
            if reply.status_code == 429 or (
                reply.status_code == 503 and "Retry-After" in reply.headers
            ):
                raise _Busy(reply.status_code, reply.headers.get("Retry-After", "").strip())
            reply.raise_for_status()
            digest, received = hashlib.sha256(), 0
            with atomic(target) as scratch, scratch.open("wb") as file:
                for block in reply.iter_content(1 << 16):
                    if not received and _PAGE.match(block):
                        raise Unavailable(
                            f"{self.url}/{name} came as a web page, perhaps a network's login; "
                            "sign in with a browser, or check --url, and try again."
                        )
                    block = block[: size - received] if size else block
                    received += file.write(block)
                    digest.update(block)
                    if received == size:
                        break
                promised = size or int(reply.headers.get("Content-Length", 0))
                if received < promised and "Content-Encoding" not in reply.headers:
                    raise OSError(f"the transfer was cut at {received:,} of {promised:,} bytes")
                if expected and digest.hexdigest() != expected:
                    raise OSError("its checksum is not the published one")

    def _download(self, name: str, target: Path, size: int | None = None) -> None:
        for wait_s in (*_WAITS_S, None):
            try:
                return self._transfer(name, target, size)
            except _Busy as busy:
                if wait_s is None or busy.wait_s > _LONGEST_WAIT_S:
                    raise Unavailable(
                        f"{name}: the server is limiting requests ({busy.status}); run this again "
                        f"in {busy.wait_s:.0f} s or later. What has been fetched is kept."
                    ) from None
                note = (
                    f"the server is limiting requests ({busy.status}); waiting {busy.wait_s:.0f} s."
                )
                print(f"note: {note}", file=sys.stderr)
                time.sleep(busy.wait_s)
            except OSError as error:
                if name == "SHA256SUMS.txt":
                    raise  # the file that asked for it tries again, and names itself
                if wait_s is None:
                    cause = str(error) if len(str(error)) < 90 else type(error).__name__
                    raise Unavailable(
                        f"{name} is not in the cache, and its download failed ({cause}). Try "
                        f"again online, or save {self.url}/{name} as {self._path(name)}."
                    ) from None
                time.sleep(wait_s)

    def get(self, name: str) -> Path:
        """Return a file, and download it unless it is there."""
        if not _is_there(self._path(name)):
            self._download(name, self._path(name))
        return self._path(name)

    def records(self, folder: str = "") -> list[str]:
        """List the records. A ``RECORDS`` file may name folders, which have their own."""
        if self.database == _LISTS:
            known = Path(__file__).with_name("records.toml").read_text(encoding="utf-8")
            return tomllib.loads(known)[_LISTS].split()
        folder = folder or "data/" * (self.database == "mvtdb")
        found = []
        for line in self.get(f"{folder}RECORDS").read_text(encoding="utf-8").split():
            found += self.records(folder + line) if line.endswith("/") else [folder + line]
        return found

    def _excerpt(self, record: str, minutes: float) -> None:
        """Get the start of a long record, and a header that claims no more than that."""
        import wfdb

        header = self._path(f"{record}.hea")
        if _is_there(header) and _is_there(header.with_suffix(".dat")):
            line = header_lines(header)[0]
            if int(line[3]) >= minutes * 60 * float(line[2]) or _EXCERPT not in header.read_text():
                return
        whole = header.with_name(f"{record}_whole.hea")
        try:
            self._download(header.name, whole)
            first, *signals = header_lines(whole)
            frame = frame_bytes(wfdb.rdheader(str(whole.with_suffix(""))), signals[0][0])
        finally:
            whole.unlink(missing_ok=True)
        frames = min(2 * round(minutes * 30 * float(first[2])), int(first[3]))
        signal, size = self._path(signals[0][0]), round(frames * frame)
        if not _is_there(signal) or signal.stat().st_size < size:
            self._download(signals[0][0], signal, size)
        note = [f"{_EXCERPT}: the first {minutes:g} minutes."] * (frames < int(first[3]))
        lines = [" ".join(fields) for fields in ([*first[:3], str(frames), *first[4:]], *signals)]
        write_text(header, "\n".join(lines + note) + "\n")

    def _located(self, record: str) -> str:
        """Find a record whose ``RECORDS`` file may lie in the folder before its own."""
        if not (found := re.fullmatch(r"(.*/g)(\d+)(/[^/]+)", record)):
            return record
        following = f"{found[1]}{int(found[2]) + 1}{found[3]}"
        if _is_there(self._path(f"{following}.hea")):
            return following
        for name in (record, following):
            with suppress(_NotFound):
                self.get(f"{name}.hea")
                return name
        return record

    def _annotate(self, record: str) -> None:
        """Get a record's annotations. A cache that 0.1.0 filled has only the first kind."""
        for extension in self._annotations:
            try:
                self.get(f"{record}.{extension}")
            except Unavailable as error:
                if extension == self._annotations[0]:
                    raise
                note = f"{error} The records and their .{self._annotations[0]} files still serve."
                warnings.warn(note, ECGWarning, stacklevel=4)
                if not isinstance(error, _NotFound):  # offline: each further try would only wait
                    del self._annotations[1:]

    def record(self, record: str, minutes: float = 10) -> Path:
        """Get a record's header, signals and annotations; return the header, or the list."""
        if self.database == _LISTS:
            self.get("patient-info.csv")
            return self.get(f"{record.removesuffix('.txt').zfill(3)}.txt")
        record = self._located(record)
        if self.database == "nsrdb":
            self._excerpt(record, minutes)
        header = self.get(f"{record}.hea")
        files = dict.fromkeys(fields[0] for fields in header_lines(header)[1:])
        for name in files:
            if self.database != "ptbdb" or name.endswith(".xyz"):
                self.get(str(PurePosixPath(record).with_name(name)))
        if record not in _UNANNOTATED:
            self._annotate(record)
        return header


def fetch(
    database: str,
    records: str | Iterable[str] | None = None,
    *,
    minutes: float = 10,
    cache: PathLike | None = None,
    url: str | None = None,
    progress: bool = True,
) -> list[Path]:
    """Get records of a PhysioNet database. What is cached needs no network.

    Whole files are checked against the published checksums, and each is tried three times.
    A record that the server lacks is reported once the others have been fetched.

    Parameters
    ----------
    database : str
        afpdb, challenge-2021, cudb, ludb, mitdb, mvtdb, nsrdb, nstdb, ptbdb (its Frank leads),
        qtdb, rr-interval-healthy-subjects, svdb or twadb.
    records : str or list of str, optional
        Names from the database's ``RECORDS`` file, whose folders may be left out. By
        default, all of them.
    minutes : float
        How much to get of each of NSRDB's day-long records, from its start.
    cache : str or path, optional
        By default, ``ECG_HELPERS_DATA``, or else the user's cache folder.
    url : str, optional
        A mirror of PhysioNet's files. By default, ``ECG_HELPERS_URL``, or else PhysioNet.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    list of Path
        Each record's header, for `read`; or its list of intervals, for `read_rr`.

    Raises
    ------
    ECGError
        If a file is neither cached nor to be had. The message says where to put it.
    """
    if not minutes > 0:
        raise ECGError(f"minutes is {minutes}; give a positive number.")
    mirror = Mirror(database, cache, url)
    names = [records] if isinstance(records, str) else records
    wanted = mirror.records() if names is None else [str(name) for name in names]
    if database in ("challenge-2021", "ludb", "mvtdb", "ptbdb") and any(
        "/" not in n for n in wanted
    ):
        full = {PurePosixPath(name).name: name for name in mirror.records()}
        wanted = [full.get(name, name) for name in wanted]
    bar = tqdm(wanted, desc=database, unit="record", disable=not progress, delay=0.5)
    headers, missing = [], []
    for name in bar:
        try:
            headers.append(mirror.record(name, minutes))
        except _NotFound as error:
            missing.append(str(error))
    if missing:
        more = f" Nor are {len(missing) - 1:,} more." * (len(missing) > 1)
        kept = f" The other {len(headers):,} are in {mirror.folder}." * bool(headers)
        raise Unavailable(missing[0] + more + kept)
    return list(dict.fromkeys(headers))

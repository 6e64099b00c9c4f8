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
_CHECKSUMS_FILE = "SHA256SUMS.txt"
_NOISE_RECORDS = ("bw", "em", "ma")  # of NSTDB, which have no annotations
_RR_DATABASE = "rr-interval-healthy-subjects"  # plain text, with no headers
_DATABASES_WITH_FOLDERS = ("challenge-2021", "ludb", "mvtdb", "ptb-xl", "ptbdb")
_PTB_XL_TABLES = ("ptbxl_database.csv", "scp_statements.csv")  # the patients, and their diagnoses
_EXCERPT_COMMENT = "# Excerpt"
_RETRY_WAITS_S = (0.5, 2.0)  # before the second and the third try
_DEFAULT_BUSY_WAIT_S = 5  # if a busy server does not say how long to wait
_MAX_BUSY_WAIT_S = 120  # if it asks for longer, the user is told to come back later
_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|script|meta|title|\?xml)", re.I
)


class Unavailable(ECGError):
    """A file is not here, and could not be fetched."""


class _NotFound(Unavailable):
    """The server says that it has no such file."""


class _Busy(OSError):
    """The server asks for a pause."""

    def __init__(self, status: int, retry_after: str):
        self.status = status
        # Retry-After holds either a number of seconds or a date.
        self.wait_s = float(retry_after) if retry_after.isdigit() else _DEFAULT_BUSY_WAIT_S
        with suppress(ValueError, TypeError):
            until = parsedate_to_datetime(retry_after) - datetime.now(UTC)
            self.wait_s = max(until.total_seconds(), 0)


def _is_cached(path: Path) -> bool:
    """Whether a file is cached. Release 0.1.0 could leave a web page in its place."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return not _WEB_PAGE.match(file.read(1024))


def _transfer(url: str, target: Path, size: int | None, checksum: str | None) -> None:
    """Try once to download a file, or its first `size` bytes. An OSError is worth another try."""
    import requests

    headers = {"Range": f"bytes=0-{size - 1}", "Accept-Encoding": "identity"} if size else {}
    with requests.get(url, headers=headers, stream=True, timeout=20) as reply:
        status = reply.status_code
        if status == 404:
            raise _NotFound(f"{url} is not on the server (404); check its name.")
        if status == 429 or (status == 503 and "Retry-After" in reply.headers):
            raise _Busy(status, reply.headers.get("Retry-After", "").strip())
        reply.raise_for_status()
        digest = hashlib.sha256()
        received = 0
        with atomic(target) as scratch, scratch.open("wb") as file:
            for block in reply.iter_content(1 << 16):
                if not received and _WEB_PAGE.match(block):
                    raise Unavailable(
                        f"{url} came as a web page, perhaps a network's login; "
                        "sign in with a browser, or check --url, and try again."
                    )
                block = block[: size - received] if size else block  # a server may ignore Range
                received += file.write(block)
                digest.update(block)
                if received == size:
                    break
            expected = size or int(reply.headers.get("Content-Length", 0))
            if received < expected and "Content-Encoding" not in reply.headers:
                raise OSError(f"the transfer was cut at {received:,} of {expected:,} bytes")
            if checksum and digest.hexdigest() != checksum:
                raise OSError("its checksum is not the published one")


def cache_folder(database: str, cache: PathLike | None = None) -> Path:
    """Return where a database is kept."""
    check_option("database", database, DATABASES)
    root = cache or os.environ.get("ECG_HELPERS_DATA") or user_cache_path("ecg-helpers")
    return Path(root).expanduser() / database / DATABASES[database][0]


class Mirror:
    """One database's folder in the cache. It downloads each file when that is first needed."""

    def __init__(self, database: str, cache: PathLike | None = None, url: str | None = None):
        self.database = database
        self.folder = cache_folder(database, cache)
        version, extensions = DATABASES[database]
        root = url or os.environ.get("ECG_HELPERS_URL") or URL
        self.url = f"{root.rstrip('/')}/{database}/{version}"
        self._annotation_extensions = extensions.split()

    @cached_property
    def _checksums(self) -> dict[str, str]:
        try:
            lines = self.get(_CHECKSUMS_FILE).read_text(encoding="utf-8").splitlines()
        except _NotFound:
            return {}
        return {line[64:].strip(" *"): line[:64] for line in lines}

    def _path(self, name: str) -> Path:
        if name.startswith("/") or ".." in name or "\\" in name or ":" in name:
            raise ECGError(f"{name!r} is not a name within {self.database}; see its RECORDS file.")
        return self.folder / name

    def _download(self, name: str, target: Path, size: int | None = None) -> None:
        """Download a file, or its first `size` bytes, and try again if that fails."""
        can_be_checked = size is None and name != _CHECKSUMS_FILE
        for wait_s in (*_RETRY_WAITS_S, None):  # None marks the last try
            try:
                checksum = self._checksums.get(name) if can_be_checked else None
                return _transfer(f"{self.url}/{name}", target, size, checksum)
            except _Busy as busy:
                cause = f"the server is limiting requests ({busy.status})"
                if wait_s is None or busy.wait_s > _MAX_BUSY_WAIT_S:
                    raise Unavailable(
                        f"{name}: {cause}; run this again in {busy.wait_s:.0f} s or later. "
                        "What has been fetched is kept."
                    ) from None
                print(f"note: {cause}; waiting {busy.wait_s:.0f} s.", file=sys.stderr)
                time.sleep(busy.wait_s)
            except OSError as error:
                if name == _CHECKSUMS_FILE:
                    raise  # the download that needs the checksums tries again, and reports it
                if wait_s is None:
                    cause = str(error) if len(str(error)) < 90 else type(error).__name__
                    raise Unavailable(
                        f"{name} is not in the cache, and its download failed ({cause}). Try "
                        f"again online, or save {self.url}/{name} as {self._path(name)}."
                    ) from None
                time.sleep(wait_s)

    def get(self, name: str) -> Path:
        """Return a file's path in the cache, after downloading it if it is not there."""
        path = self._path(name)
        if not _is_cached(path):
            self._download(name, path)
        return path

    def records(self, folder: str = "") -> list[str]:
        """List the records. A ``RECORDS`` file may name folders, which have their own."""
        if self.database == _RR_DATABASE:
            known = Path(__file__).with_name("records.toml").read_text(encoding="utf-8")
            return tomllib.loads(known)[_RR_DATABASE].split()
        if self.database == "ptb-xl":
            # Only the copies at 500 Hz. The list lacks a line break before the first of them.
            listed = self.get("RECORDS").read_text(encoding="utf-8")
            return re.findall(r"records500/\d+/\d+_hr", listed)
        if self.database == "mvtdb" and not folder:
            folder = "data/"
        found = []
        for line in self.get(f"{folder}RECORDS").read_text(encoding="utf-8").split():
            found += self.records(folder + line) if line.endswith("/") else [folder + line]
        return found

    def _get_excerpt(self, record: str, minutes: float) -> None:
        """Get the start of a long record, and write a header that claims no more than that."""
        import wfdb

        header = self._path(f"{record}.hea")
        if _is_cached(header) and _is_cached(header.with_suffix(".dat")):
            fs_hz, frames = header_lines(header)[0][2:4]
            is_long_enough = int(frames) >= minutes * 60 * float(fs_hz)
            if is_long_enough or _EXCERPT_COMMENT not in header.read_text():
                return
        whole = header.with_name(f"{record}_whole.hea")
        try:
            self._download(header.name, whole)
            record_line, *signal_lines = header_lines(whole)
            signal_name = signal_lines[0][0]
            bytes_per_frame = frame_bytes(wfdb.rdheader(str(whole.with_suffix(""))), signal_name)
        finally:
            whole.unlink(missing_ok=True)
        all_frames = int(record_line[3])
        # The count is even, because format 212 packs two samples into three bytes.
        kept_frames = min(2 * round(minutes * 30 * float(record_line[2])), all_frames)
        size = round(kept_frames * bytes_per_frame)
        signal = self._path(signal_name)
        if not _is_cached(signal) or signal.stat().st_size < size:
            self._download(signal_name, signal, size)
        record_line[3] = str(kept_frames)
        lines = [" ".join(fields) for fields in (record_line, *signal_lines)]
        if kept_frames < all_frames:
            lines.append(f"{_EXCERPT_COMMENT}: the first {minutes:g} minutes.")
        write_text(header, "\n".join(lines) + "\n")

    def _locate(self, record: str) -> str:
        """Return a record's true name. One that is listed in folder g1 may lie in g2, and so on."""
        match = re.fullmatch(r"(.*/g)(\d+)(/[^/]+)", record)
        if not match:
            return record
        in_next_folder = f"{match[1]}{int(match[2]) + 1}{match[3]}"
        if _is_cached(self._path(f"{in_next_folder}.hea")):
            return in_next_folder
        for name in (record, in_next_folder):
            with suppress(_NotFound):
                self.get(f"{name}.hea")
                return name
        return record

    def _get_annotations(self, record: str) -> None:
        """Get a record's annotations. Only the first kind is required, as 0.1.0 cached no more."""
        extensions = self._annotation_extensions
        for extension in extensions:
            try:
                self.get(f"{record}.{extension}")
            except Unavailable as error:
                if extension == extensions[0]:
                    raise
                note = f"{error} The records and their .{extensions[0]} files still serve."
                warnings.warn(note, ECGWarning, stacklevel=4)
                if not isinstance(error, _NotFound):  # offline, so stop asking for the other kinds
                    del extensions[1:]

    def record(self, record: str, minutes: float = 10) -> Path:
        """Get a record's files, and return its header or its list of RR intervals."""
        if self.database == _RR_DATABASE:
            self.get("patient-info.csv")
            return self.get(f"{record.removesuffix('.txt').zfill(3)}.txt")
        for table in _PTB_XL_TABLES if self.database == "ptb-xl" else ():
            self.get(table)
        record = self._locate(record)
        if self.database == "nsrdb":
            self._get_excerpt(record, minutes)
        header = self.get(f"{record}.hea")
        signal_names = dict.fromkeys(fields[0] for fields in header_lines(header)[1:])
        for name in signal_names:
            if self.database != "ptbdb" or name.endswith(".xyz"):  # of PTB, only the Frank leads
                self.get(str(PurePosixPath(record).with_name(name)))
        if record not in _NOISE_RECORDS:
            self._get_annotations(record)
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
    """Download records from PhysioNet, a public archive of physiological recordings.

    Records that are already in the cache need no network. Whole files are checked against the
    published checksums, and each download is tried three times. If the server lacks a record, the
    error is raised after the other records have been fetched.

    Parameters
    ----------
    database : str
        afpdb, challenge-2021, cudb, ecgiddb, ludb, mitdb, mvtdb, nsrdb, nstdb, ptb-xl (at 500 Hz,
        with its tables of patients and diagnoses), ptbdb (its Frank leads), qtdb,
        rr-interval-healthy-subjects, svdb or twadb.
    records : str or list of str, optional
        Names from the database's ``RECORDS`` file, whose folders may be left out, except in
        ecgiddb. There a folder, such as ``Person_01``, stands for its records. By default, all.
    minutes : float
        How many minutes to download from the start of each day-long record of nsrdb.
    cache : str or path, optional
        The folder to keep the files in. By default, the environment variable ``ECG_HELPERS_DATA``
        names it, or else the user's cache folder is used.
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
        If a file is not cached and cannot be downloaded. The message says where to put it.
    """
    if not minutes > 0:
        raise ECGError(f"minutes is {minutes}; give a positive number.")
    mirror = Mirror(database, cache, url)
    names = [records] if isinstance(records, str) else records
    wanted = mirror.records() if names is None else [str(name) for name in names]
    if database in _DATABASES_WITH_FOLDERS and any("/" not in name for name in wanted):
        full_names = {PurePosixPath(name).name: name for name in mirror.records()}
        wanted = [full_names.get(name, name) for name in wanted]
    if database == "ecgiddb" and (people := [name for name in wanted if "/" not in name]):
        own = {name: [r for r in mirror.records() if r.startswith(f"{name}/")] for name in people}
        wanted = [record for name in wanted for record in own.get(name) or [name]]
    headers, missing = [], []
    for name in tqdm(wanted, desc=database, unit="record", disable=not progress, delay=0.5):
        try:
            headers.append(mirror.record(name, minutes))
        except _NotFound as error:
            missing.append(str(error))
    if missing:
        message = missing[0]
        if len(missing) > 1:
            message += f" Nor are {len(missing) - 1:,} more."
        if headers:
            message += f" The other {len(headers):,} are in {mirror.folder}."
        raise Unavailable(message)
    return list(dict.fromkeys(headers))

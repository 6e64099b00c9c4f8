import hashlib
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb
from helpers import run

import ecg_helpers as eh
from benchmarks import __main__ as benchmarks
from benchmarks import datasets
from ecg_helpers.io import physionet


class Handler(BaseHTTPRequestHandler):
    """Serve a folder. Each request for a file uses up the last of that file's `faults`."""

    def do_GET(self):
        server = self.server
        name = self.path.split("/", 3)[3]  # what follows the database and its version
        if not (server.folder / name).is_file():
            return self.send_error(404)
        body = (server.folder / name).read_bytes()
        fault = (server.faults.get(name) or [""]).pop()
        if fault.startswith("429"):
            self.send_response(429)
            self.send_header("Retry-After", fault[4:])
            return self.end_headers()
        if fault == "login":
            body, fault = b"\n<!DOCTYPE html><html>Please sign in</html>", ""
        if fault == "no range":
            del self.headers["Range"]
            fault = ""
        if part := self.headers["Range"]:
            body = body[: int(part.split("-")[1]) + 1]
        server.sent[name] = len(body)
        self.send_response(206 if part else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write({"cut": body[:99], "wrong": body[::-1], "": body}[fault])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    folder = tmp_path / "server"
    folder.mkdir()
    for name in ("100", "101"):
        signal = np.sin(np.arange(128 * 300) / 9)[:, None]
        wfdb.wrsamp(name, 128, ["mV"], ["ECG"], signal, fmt=["212"], write_dir=str(folder))
        (folder / f"{name}.atr").write_bytes(b"\0\0")
    (folder / "RECORDS").write_text("100\n101\n")
    sums = [f"{hashlib.sha256(p.read_bytes()).hexdigest()} {p.name}\n" for p in folder.iterdir()]
    (folder / "SHA256SUMS.txt").write_text("".join(sums))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.faults, server.sent = folder, {}, {}
        server.cached = lambda: {p.name for p in (tmp_path / "cache").rglob("*") if p.is_file()}
        monkeypatch.setenv("ECG_HELPERS_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("ECG_HELPERS_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(physionet, "_RETRY_WAITS_S", (0, 0))
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_only_what_is_asked_for_is_fetched_and_only_once(server):
    assert run("data", "fetch", "mitdb", "100") == 0
    assert server.cached() == {"100.hea", "100.dat", "100.atr", "SHA256SUMS.txt"}
    server.sent.clear()
    assert eh.read(eh.fetch("mitdb", "100")[0]).duration_s == 300 and not server.sent
    assert [header.stem for header in eh.fetch("mitdb")] == ["100", "101"]


@pytest.mark.parametrize("fault", ["cut", "wrong"])
def test_a_bad_transfer_is_retried_and_never_cached(server, fault):
    server.faults["100.dat"] = [fault] * 5
    with pytest.raises(eh.ECGError, match=r"100\.dat is not in the cache"):
        eh.fetch("mitdb", "100")
    assert server.cached() == {"100.hea", "SHA256SUMS.txt"}
    fetched = eh.fetch("mitdb", "100")[0].with_suffix(".dat")
    assert fetched.read_bytes() == (server.folder / "100.dat").read_bytes()


@pytest.mark.parametrize("name", ["RECORDS", "SHA256SUMS.txt", "100.hea", "100.dat"])
def test_a_login_page_is_never_cached(server, name):
    server.faults[name] = ["login"]
    with pytest.raises(eh.ECGError, match="came as a web page"):
        eh.fetch("mitdb")
    assert name not in server.cached()
    header = eh.fetch("mitdb")[0]
    header.write_text("<html>As 0.1.0 could have left it</html>")
    assert eh.read(eh.fetch("mitdb")[0]).duration_s == 300


def test_a_busy_server_is_given_the_time_it_asks_for(server, monkeypatch, capsys):
    monkeypatch.setattr(physionet, "time", SimpleNamespace(sleep=(waits := []).append))
    server.faults["100.dat"] = [f"429 {formatdate(time.time() + 60, usegmt=True)}", "429 7"]
    assert run("data", "fetch", "mitdb", "100") == 0 and waits == [7, pytest.approx(45, abs=15)]
    server.faults["101.dat"] = ["429 3600"]
    assert run("data", "fetch", "mitdb", "101") == 1 and len(waits) == 2
    assert "limiting requests (429); run this again in 3600 s" in capsys.readouterr().err


def test_a_record_may_lie_in_the_folder_after_its_list(server):
    for group, name in (("g1", "100"), ("g2", "101")):
        (folder := server.folder / "site" / group).mkdir(parents=True)
        for path in server.folder.glob(f"{name}.*"):
            path.rename(folder / path.name)
    (server.folder / "site/g1/RECORDS").write_text("100\n101\n")
    (server.folder / "RECORDS").write_text("site/g1/\n")
    (server.folder / "SHA256SUMS.txt").unlink()
    assert [header.parent.name for header in eh.fetch("challenge-2021")] == ["g1", "g2"]
    assert eh.fetch("challenge-2021", "101", url="offline://tests")[0].is_file()


def test_ptbdb_can_be_fitted_from_its_frank_leads_alone(server, signal, tmp_path):
    np.repeat(signal, 3).astype("<i2").tofile(server.folder / "s1.xyz")
    files = {"i": "dat", "ii": "dat", "vx": "xyz", "vy": "xyz", "vz": "xyz"}
    lines = [f"s1.{end} 16 1000 16 0 0 0 0 {lead}\n" for lead, end in files.items()]
    (server.folder / "s1.hea").write_text("".join(["s1 5 500 5000\n", *lines]))
    (server.folder / "RECORDS").write_text("s1\n")
    (server.folder / "SHA256SUMS.txt").unlink()
    assert run("data", "fetch", "ptbdb") == 0
    assert run("fit", tmp_path / "cache", "-o", tmp_path / "out") == 0


def test_a_missing_record_is_named_and_the_others_are_fetched(server, capsys):
    assert run("data", "fetch", "mitdb", "999", "101") == 1 and "101.dat" in server.cached()
    assert "999.hea is not on the server (404)" in capsys.readouterr().err


def test_only_the_stretch_needed_of_a_long_record(server):
    assert eh.read(eh.fetch("nsrdb", "100", minutes=1)[0]).duration_s == 60
    assert server.sent["100.dat"] == 60 * 128 * 1.5
    assert eh.read(eh.fetch("nsrdb", "100", minutes=2)[0]).duration_s == 120


def test_a_server_that_ignores_the_range_still_gives_only_the_stretch(server):
    server.faults["100.dat"] = ["no range"]
    (header,) = eh.fetch("nsrdb", "100", minutes=1)
    assert header.with_suffix(".dat").stat().st_size == 60 * 128 * 1.5 < server.sent["100.dat"]


def test_offline_it_says_what_to_put_where(server, tmp_path):
    with pytest.raises(eh.ECGError, match=r"save .*cu01\.hea as .*cache.cudb.1\.0\.0.cu01\.hea"):
        eh.fetch("cudb", "cu01", url="offline://tests")


def test_a_name_cannot_leave_the_cache(server):
    with pytest.raises(eh.ECGError, match="not a name within"):
        eh.fetch("mitdb", "../100")


@pytest.mark.parametrize("database", physionet.DATABASES)
def test_a_filled_cache_needs_no_network(database, data):
    headers = datasets.headers(database)
    assert headers and all(header.is_file() for header in headers)


@pytest.mark.parametrize(
    ("database", "record", "ends"),
    [
        ("ludb", "2", {"hea", "dat", *datasets.LEADS}),
        ("qtdb", "sel100", {"hea", "dat", "q1c", "pu0"}),
        ("svdb", "800", {"hea", "dat", "atr"}),
        ("mvtdb", "0003_vt1", {"hea", "qrs"}),
        ("rr-interval-healthy-subjects", "002", {"txt"}),
    ],
)
def test_all_that_the_benchmarks_read_is_fetched(server, data, database, record, ends):
    server.folder = physionet.cache_folder(database, data)
    (path,) = eh.fetch(database, record)
    assert {own.suffix[1:] for own in path.parent.glob(f"{record}.*")} == ends
    assert run("hrv", path, "--channel", 0, "--rr-unit", "ms", "-o", path.parent / "out") == 0


def test_ptb_xl_comes_at_500_hz_with_its_tables(server, data):
    server.folder = physionet.cache_folder("ptb-xl", data)
    listed = physionet.cache_folder("ptb-xl") / "RECORDS"
    listed.parent.mkdir(parents=True)
    # PhysioNet's list has no line break between the last slow copy and the first fast one.
    listed.write_text("records100/00000/00003_lrrecords500/00000/00003_hr\n")
    (header,) = eh.fetch("ptb-xl")
    assert eh.fetch("ptb-xl", "00003_hr") == [header] and len(eh.read_leads(header)) == 12
    assert {path.name for path in listed.parent.glob("*.csv")} == {
        "ptbxl_database.csv",
        "scp_statements.csv",
    }


def test_a_person_of_ecg_id_stands_for_their_records(server, data):
    # This skips the test if the real records are missing, and puts no test file among them.
    eh.fetch("ecgiddb", ["Person_03", "Person_04"], cache=data, url="offline://tests")
    server.folder = physionet.cache_folder("ecgiddb", data)
    assert run("data", "fetch", "ecgiddb", "Person_03", "Person_04/rec_1") == 0
    fetched = sorted(physionet.cache_folder("ecgiddb").glob("*/*.dat"))
    on_server = sorted(server.folder.glob("Person_03/*.dat"))
    assert [path.name for path in fetched] == [*(path.name for path in on_server), "rec_1.dat"]


def test_a_cache_that_lacks_the_later_annotations_still_serves_offline(server):
    for name in ("100", "101"):
        (server.folder / f"{name}.q1c").write_bytes(b"\0\0")
    with pytest.warns(eh.ECGWarning, match="pu0 is not on the server"):
        eh.fetch("qtdb")
    with pytest.warns(eh.ECGWarning, match="still serve") as caught:
        assert len(eh.fetch("qtdb", url="offline://tests")) == 2
    assert len(caught) == 1


def test_a_benchmark_says_what_cannot_be_fetched_and_the_rest_go_on(
    server, monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(datasets, "DATA", tmp_path / "nothing")
    monkeypatch.setattr(datasets, "RECORDS", {"mitdb": ["101"]})
    monkeypatch.setattr("sys.argv", ["benchmarks", "challenge", "rates", "stress"])
    benchmarks.main()
    said = capsys.readouterr().out
    assert "ranks.csv is missing" in said and "Skipped rates" in said and "Skipped stress" in said
    assert [header.stem for header in datasets.headers("mitdb")] == ["101"]

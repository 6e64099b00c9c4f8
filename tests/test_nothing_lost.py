import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import run, wait_for, write_edf

import ecg_helpers as eh
from benchmarks.datasets import ROOT
from ecg_helpers.base.outputs import is_output
from ecg_helpers.io.manifest import list_entries


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_csv(path, signal):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"time_ms": 2 * np.arange(len(signal)), "ecg_uV": signal}).to_csv(
        path, index=False
    )
    return path


def contents(folder):
    return {path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "name"),
    [("hrv", "hrv.csv"), ("twa", "twa.csv"), ("fit", "means.csv"), ("fit", "index.html")],
)
def test_no_input_and_no_strangers_file_is_written_over(command, name, signal, tmp_path, capsys):
    write_csv(tmp_path / name, signal)
    before = contents(tmp_path)
    for source, cause in [(name, "it is an input"), ("--example", "did not make it")]:
        assert run(command, source, "-o", ".") == 2 and cause in capsys.readouterr().err
    assert contents(tmp_path) == before


def test_a_manifest_is_an_input_even_if_we_made_it(signal, tmp_path):
    assert run("fit", write_csv(tmp_path / "a.csv", signal), "-o", ".") == 0
    before = contents(tmp_path)
    assert run("fit", "--manifest", "recordings.csv", "-o", ".") == 2
    assert contents(tmp_path) == before


def test_two_people_with_one_name_are_both_kept(signal, tmp_path, capsys):
    for name, size in (("a", 1), ("b", 2)):
        write_csv(tmp_path / name / "ecg.txt", size * signal)
    for name in "abab":
        assert run("fit", f"{name}/ecg.txt", "-o", "out") == 0
        assert run("hrv", f"{name}/ecg.txt", "-o", "out") == 0
    assert "not in this run's tables: ecg." in capsys.readouterr().err
    found = {p.parent.name: json.loads(p.read_text()) for p in tmp_path.glob("out/*/summary.json")}
    assert {n: s["source"] for n, s in found.items()} == {"ecg": "a/ecg.txt", "b_ecg": "b/ecg.txt"}
    assert pd.read_csv("out/outdated/hrv.csv")["file"].item() == "a/ecg.txt"


def test_a_users_own_or_edited_files_stay(signal, tmp_path):
    mine = write_csv(tmp_path / "a" / "beats.csv", signal[:9]).read_bytes()
    assert run("fit", write_csv(tmp_path / "a.csv", signal), "-o", ".") == 0
    beats = tmp_path / pd.read_csv("recordings.csv")["folder"].item() / "beats.csv"
    beats.write_bytes(edited := beats.read_bytes().replace(b",ok,", b",checked,"))
    assert run("fit", "a.csv", "-o", ".", "--min-snr-db", 3) == 0
    assert (tmp_path / "a" / "beats.csv").read_bytes() == mine and b",ok," in beats.read_bytes()
    assert (beats.parent / "outdated" / "beats.csv").read_bytes() == edited


def test_a_renamed_files_results_move_aside_and_a_moved_folders_stay(signal, tmp_path, capsys):
    path = write_csv(tmp_path / "in" / "a.csv", signal)
    assert run("fit", "in", "-o", "out") == 0
    path.rename("in/b.csv")
    assert (
        run("fit", "in", "-o", "out") == 0 and "renamed or deleted: a." in capsys.readouterr().err
    )
    assert not (tmp_path / "out/a").exists() and (tmp_path / "out/outdated/a/beats.csv").is_file()
    made = (tmp_path / "out/b/beats.csv").stat().st_mtime_ns
    shutil.move("in", "moved")
    assert run("fit", "moved", "-o", "out") == 0
    assert (tmp_path / "out/b/beats.csv").stat().st_mtime_ns == made


def test_a_search_goes_by_content_and_lists_what_it_skips(signal, tmp_path):
    names = ["beats.csv", "changes.csv", "hrv.csv", "manifest.csv"]
    for name in names:
        write_csv(tmp_path / name, signal)
    assert run("hrv", "hrv.csv", "-o", "out") == 0
    (tmp_path / "out/hrv.csv").rename("out/renamed.csv")
    (tmp_path / "out/hrv_conditions.csv").rename("out/pooled.csv")
    (tmp_path / "README.txt").write_text("Recorded in 2024.\n")
    (tmp_path / "people.csv").write_text("File,age\n1,53\n")
    (tmp_path / "a.npz").write_text("")
    with pytest.warns(eh.ECGWarning) as notes:
        assert [entry.path.name for entry in list_entries(".")] == names
    listed = {str(note.message).split(": ")[-1] for note in notes}
    assert listed == {"README.txt.", "a.npz.", "out/pooled.csv, out/renamed.csv.", "people.csv."}


def test_every_released_output_is_known_as_ours():
    names = ("beats.csv", "summary.json", "recordings.csv", "means.csv", "hrv.csv", "twa.csv")
    paths = [path for name in names for path in (ROOT / "tests/released").rglob(name)]
    assert paths and all(map(is_output, paths))


WAITS_TO_FINISH = """
import signal
import time
from pathlib import Path

from ecg_helpers import cli
from ecg_helpers.cohort import running

attempt = running._attempt

def attempt_when_allowed(work, index, entry, jobs):
    while index >= 4 and not Path("may_finish").exists():
        time.sleep(0.01)
    return attempt(work, index, entry, jobs)

running._attempt = attempt_when_allowed
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
exit(cli.main())
"""


@pytest.mark.parametrize(("victim", "status"), [("command", -9), ("worker", 0), ("Ctrl-C", 130)])
def test_workers_end_with_the_command(victim, status, signal, start_process, tmp_path):
    for i in range(40):
        write_edf(tmp_path / f"{i}.edf", signal, 500)
    flags = ["fit", ".", "-q", "--jobs", "2", "-o", "out"]
    command = [sys.executable, "-c", WAITS_TO_FINISH, *flags]
    process = start_process(command, stderr=subprocess.DEVNULL)
    wait_for(lambda: list(tmp_path.glob("out/*/summary.json")))
    workers = psutil.Process(process.pid).children()
    if victim == "Ctrl-C":
        process.send_signal(2)
    elif victim == "command":
        process.kill()
    else:
        workers[-1].kill()
        (tmp_path / "may_finish").touch()
    assert process.wait(200) == status and len(workers) >= 2

    def has_ended(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(has_ended, workers)), seconds=60)


def test_two_commands_at_once_take_turns_and_a_killed_one_leaves_no_lock(
    signal, start_process, tmp_path
):
    holding = """
from pathlib import Path
from ecg_helpers.base.locking import locked
with locked(Path("out")):
    input("holding\\n")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    first = start_process([sys.executable, "-c", holding], stdin=subprocess.PIPE, **pipes)
    assert first.stdout.readline() == "holding\n"
    waiting = {}
    for name, size in (("s1", 1), ("s2", 2)):
        path = write_edf(tmp_path / name / "ecg.edf", size * signal, 500).relative_to(tmp_path)
        command = [sys.executable, "-m", "ecg_helpers", "fit", path, "-q", "-o", "out"]
        waiting[path.as_posix()] = start_process(command, **pipes)
    for process in waiting.values():
        assert "another run is writing" in process.stderr.readline()
    assert not list(tmp_path.glob("out/*/*"))
    first.kill()
    for source, process in waiting.items():
        report = tmp_path / process.communicate()[0].split()[-1]
        assert process.returncode == 0 and eh.load(report.parent).summary["source"] == source
    assert not list(tmp_path.glob("out/.*"))


DIES_WHILE_ANSWERING = """
import os
from multiprocessing.connection import Connection
from pathlib import Path

from ecg_helpers.cohort.running import run_all
from ecg_helpers.io.entry import Entry

def send_a_part_and_die(connection, message):
    os.write(connection.fileno(), message[:10])
    os._exit(1)

def work(entry, jobs):
    if entry.path.name == "b":
        Connection._send = send_a_part_and_die
    return "done"

entries = [Entry(Path(name), {"file": name}) for name in "abcde"]
for _, outcome in sorted(run_all(work, entries, jobs=2)):
    print(outcome)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_a_worker_that_dies_while_it_answers_fails_only_its_own_file():
    command = [sys.executable, "-c", DIES_WHILE_ANSWERING]
    outcomes = subprocess.check_output(command, text=True, timeout=60).splitlines()
    assert outcomes.pop(1).startswith("b: its worker died")
    assert outcomes == ["done"] * 4


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_with_no_workers_says_so_and_one_that_dies_fails_plainly(start_process, tmp_path):
    own = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--scheduler-file", "s.json"]
    own += ["--dashboard-address", "127.0.0.1:0"]
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", *own]
    scheduler = start_process(start, stderr=subprocess.DEVNULL)
    wait_for(lambda: any(b"}" in p.read_bytes()[-2:] for p in tmp_path.glob("s.json")))
    address = json.loads((tmp_path / "s.json").read_text())["address"]
    flags = ["hrv", "--example", "-q", "-o", "out", "--scheduler", address]
    process = start_process([sys.executable, "-m", "ecg_helpers", *flags], stderr=subprocess.PIPE)
    first = process.stderr.readline()
    scheduler.kill()
    rest = process.communicate(timeout=120)[1]
    assert "has no workers" in first and process.returncode == 1
    assert len(rest.splitlines()) == 1 and f"the cluster at {address} failed" in rest

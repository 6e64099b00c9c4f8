"""Read-only installs, other encodings, and shells that expand nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import run, write_edf

import ecg_helpers as eh


def in_new_process(code, folder, **environment):
    names = set(os.environ) - {"NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH"}
    environment = {name: os.environ[name] for name in names} | environment
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


@pytest.mark.skipif(sys.platform == "win32", reason="its home folder is not set by HOME")
def test_with_nowhere_to_write_compiled_code_goes_to_a_private_temporary_folder(tmp_path):
    # A file in the place of each cache folder stops even the superuser from writing one.
    copy = tmp_path / "ecg_helpers"
    shutil.copytree(Path(eh.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for package in copy.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    code = (
        "import ecg_helpers.commands, ecg_helpers.simulate, numpy\n"
        "from ecg_helpers.pipeline.amplitudes import _find_extremes as kernel\n"
        "kernel(numpy.ones(3), numpy.zeros((1, 1, 2)), numpy.ones(1), numpy.zeros((1, 1)))"
    )
    environment = {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    first, second = (in_new_process(code, tmp_path, **environment).stderr for _ in range(2))
    assert first.count(b"NUMBA_CACHE_DIR") == 1 and b"compiling" in first
    assert b"compiling" not in second
    (cache,) = tmp_path.glob("ecg-helpers-compiled-*")
    cache.chmod(0o777)  # now another user could have put code there
    assert b"compiling" in in_new_process(code, tmp_path, **environment).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_latin_1_file_name_is_shown_as_its_letters(signal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path(os.fsdecode(b"caf\xe9"))
    path = write_edf(folder / os.fsdecode(b"M\xfcller.edf"), signal, 500)
    (folder / os.fsdecode(b"b\xe4d.edf")).write_text("not an EDF file")
    (folder / os.fsdecode(b"\xe4.xlsx")).touch()
    Path("edits.csv").write_text("file,time_s,end_s,action\nMüller.edf,1,3,exclude\n", "utf-8")
    for command in ("fit", "fit", "hrv", "twa"):
        assert run(command, folder, "--edits", "edits.csv", "-o", "out") == 1
    table = pd.read_csv("out/recordings.csv")
    assert list(table["file"]) == ["café/Müller.edf", "café/bäd.edf"]
    assert list(table["status"]) == ["ok", "failed"]
    loaded = eh.load("out/Müller")
    assert loaded.detected.raw.duration_s == 10 and len(loaded.summary["edits"]) == 1
    eh.fit(eh.read(path)).save("saved")
    assert "Müller" in Path("saved/report.html").read_text("utf-8")


def test_a_name_that_the_terminal_cannot_show_stops_nothing(signal, tmp_path):
    write_edf(tmp_path / "Łukasz.edf", signal, 500)
    code = "from ecg_helpers.cli import main; exit(main(['fit', '.', '-o', 'out']))"
    assert rb"\u0141ukasz" in in_new_process(code, tmp_path, PYTHONIOENCODING="cp1252").stdout


def test_wildcards_and_the_home_folder_are_expanded(signal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    for name in ("b.edf", "a.edf", "c[1].edf"):
        write_edf(tmp_path / "home" / name, signal, 500)
    table = eh.fit_cohort("~/*.edf", output_dir="~/out", progress=False, jobs=1)
    assert list(table["folder"]) == ["a", "b", "c[1]"]
    assert run("hrv", "home/c[1].edf", "-o", "~/out") == 0
    assert run("hrv", "home/*.bdf", "-o", "~/out") == 1
    result = eh.load("~/out/a")
    result.prototype.save("~/own.toml")
    assert eh.lognormal.load_prototype("~/own.toml").name == result.prototype.name
    assert [path.name for path in tmp_path.iterdir()] == ["home"]

import json

import numpy as np
import pandas as pd
import pytest
from helpers import run, write_edf

import ecg_helpers as eh
from benchmarks import datasets


def test_the_example_writes_what_is_documented(tmp_path):
    assert run("fit", "--example", "-o", tmp_path) == 0
    beats = pd.read_csv(tmp_path / "example" / "beats.csv")
    summary = json.loads((tmp_path / "example" / "summary.json").read_text())
    assert {"time_s", "status", "snr_db", "p_peak_s", "qt_ms", *eh.lognormal.NAMES} < set(beats)
    assert (summary["format_version"], summary["fs_hz"]) == (2, 360)
    assert summary["n_beats"] == len(beats) > 480
    row = pd.read_csv(tmp_path / "recordings.csv").iloc[0]
    assert row["R_D"] == pytest.approx(beats.query("status == 'ok'")["R_D"].mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("noise", "no heartbeat"),
        ("flat", "no heartbeat"),
        ("cut", "truncated"),
        ("gone", "no such"),
    ],
)
def test_a_bad_file_gets_one_line(name, cause, tmp_path, capsys):
    noise = write_edf(tmp_path / "noise.edf", np.random.default_rng(0).normal(0, 99, 9000), 300)
    write_edf(tmp_path / "flat.edf", np.r_[1.0, np.zeros(8999)], 300)
    (tmp_path / "cut.edf").write_bytes(noise.read_bytes()[:5000])
    assert run("fit", tmp_path / f"{name}.edf", "-q", "-o", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{name}.edf" in line and cause in line
    assert not list(tmp_path.rglob("beats.csv"))


def test_a_device_without_a_heartbeat_is_refused(data, tmp_path, capsys):
    assert (
        run("fit", datasets.local("devices") / "faros_no_heartbeat.EDF", "-q", "-o", tmp_path) == 1
    )
    assert "no heartbeat" in capsys.readouterr().err


@pytest.mark.parametrize(
    "flags",
    [[], ["--example", "--jobs", 0], ["--example", "--unit", "kg"], ["--example", "--method", "x"]]
    + [["--example", "--prototype", "papr"], ["--manifest", "none.csv"], ["a.edf", "--example"]],
)
def test_a_wrong_call_exits_with_2(flags, tmp_path, capsys):
    assert run("fit", *flags, "-o", tmp_path) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_hrv_and_twa_write_their_tables(clean, tmp_path):
    write_edf(tmp_path / "a.edf", eh.simulate.add_alternans(clean[0], 50).signal_uv, 500)
    files = tmp_path / "a.edf", tmp_path / "gone.edf"
    assert run("hrv", *files, "--window", 30, "-o", tmp_path) == 1
    assert run("twa", *files, "-o", tmp_path) == 1
    hrv, twa = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("hrv", "twa"))
    assert list(hrv["status"]) == ["ok", "ok", "failed"] and list(twa["status"]) == ["ok", "failed"]
    assert hrv["mean_nn_ms"][0] == pytest.approx(60_000 / 72, rel=0.01)
    assert np.isnan(hrv["lf_ms2"][0]) and "LF needs" in hrv["reason"][0]
    assert twa["recording"][0] == "a" and twa["twa_uv"][0] == pytest.approx(50, abs=5)


def test_hrv_takes_annotated_beats(data, tmp_path):
    header = datasets.headers("nsrdb", "16265")[0]
    for name, flags in (("ours", []), ("theirs", ["--annotations", "atr"])):
        assert run("hrv", header, "--channel", 0, *flags, "-o", tmp_path / name) == 0
    ours, theirs = (pd.read_csv(tmp_path / n / "hrv.csv").iloc[0] for n in ("ours", "theirs"))
    assert ours["sdnn_ms"] == pytest.approx(theirs["sdnn_ms"], rel=0.03)

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import run, write_edf

import ecg_helpers as eh
from benchmarks import datasets, lists


def breathing(usual_ms=800, breath_hz=0.25, depth_ms=20, count=600):
    """Return simulated intervals whose variance is in one sine wave."""
    rr_ms, time_s = [], 0
    for _ in range(count):
        rr_ms.append(usual_ms + depth_ms * np.sin(2 * np.pi * breath_hz * time_s))
        time_s += rr_ms[-1] / 1000
    return np.round(rr_ms)


RR_MS = breathing()
TIME_S = np.cumsum(RR_MS) / 1000
FILES = {
    "bare ms": ("\n".join(f"{x:.0f}" for x in RR_MS), "ms"),
    "bare s, with commas": ("\n".join(f"{x / 1000:.3f}".replace(".", ",") for x in RR_MS), "s"),
    "one row": (",".join(f"{x:.0f}" for x in RR_MS), "ms"),
    "RR": (pd.DataFrame({"RR": RR_MS}).to_csv(), None),
    "IBI": (pd.DataFrame({"time": TIME_S, "IBI (s)": RR_MS / 1000}).to_csv(index=False), None),
    "units": ("Visit 3\nRR\nms\n" + "\n".join(map(str, RR_MS)), None),
    "NN": (pd.DataFrame({"HR": 60_000 / RR_MS, "nn_ms": RR_MS}).to_csv(sep=";"), None),
}


def hrv(tmp_path, *arguments, status=0):
    assert run("hrv", *arguments, "--jobs", 1, "-q", "-o", tmp_path / "out") == status
    return pd.read_csv(tmp_path / "out" / "hrv.csv")


@pytest.mark.parametrize("form", FILES)
def test_a_list_gives_its_variability_and_no_waveform_measure(form, tmp_path, capsys):
    text, unit = FILES[form]
    (tmp_path / "a.txt").write_text(text)
    row = hrv(tmp_path, tmp_path / "a.txt", *(["--rr-unit", unit] if unit else [])).iloc[0]
    assert row["n_intervals"] == 600 and row["sdnn_ms"] == pytest.approx(RR_MS.std(ddof=1))
    assert row["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(RR_MS) ** 2)))
    assert row[["dfa", "r_amplitude_mean_uv"]].isna().all() and "waveform" in row["reason"]
    assert ("took the intervals to be in ms" in capsys.readouterr().err) == (form == "RR")
    for command, flags in [("fit", []), ("fit", ["--fs", 100]), ("twa", [])]:
        assert run(command, tmp_path / "a.txt", *flags, "-o", tmp_path / "out") == 1
        assert "RR intervals" in (said := capsys.readouterr().err) and "ecg-helpers hrv" in said


def test_a_manifest_mixes_lists_annotations_and_signals(clean, tmp_path):
    np.savetxt(tmp_path / "a.txt", RR_MS)
    np.save(tmp_path / "b.npy", RR_MS / 1000)
    (tmp_path / "c.hea").write_text("c 0 1000 0\n")
    samples = np.r_[0, np.cumsum(RR_MS)].astype(int) + 1
    wfdb.wrann("c", "qrs", samples, ["N"] * len(samples), write_dir=str(tmp_path))
    write_edf(tmp_path / "d.edf", clean[0].signal_uv[:10_000], 500)
    rows = "a.txt,,\nb.npy,s,\nc,,\nc.qrs,,\na.txt,ms,100\nd.edf,,\n"
    (tmp_path / "m.csv").write_text(f"file,RR unit,end_s\n{rows}")
    table = hrv(tmp_path, "--manifest", tmp_path / "m.csv", "--rr-unit", "ms")
    assert list(table["n_intervals"][:5]) == [600] * 4 + [(TIME_S < 100).sum()]
    assert list(table["dfa"].notna()) == [False] * 5 + [True]


def test_a_wrong_unit_or_times_for_intervals_are_refused():
    for values, unit, advice in [(RR_MS, "s", "--rr-unit ms"), (TIME_S / 10, "s", "not times")]:
        with pytest.raises(eh.ECGError, match=advice):
            eh.read_rr(values, unit=unit)
    with pytest.raises(eh.ECGError, match="--rr-unit"):
        eh.read_rr(RR_MS)


@pytest.mark.parametrize(
    ("header", "cell", "cause"),
    [("time_s", "", "only rise"), ("time_s,rr", ",", "fewer than 2"), ("t,rr", ",8 ms", "8 ms")],
)
def test_a_clock_never_stands_in_for_the_intervals(header, cell, cause, tmp_path):
    (tmp_path / "a.csv").write_text("\n".join([header, *(f"{t:.3f}{cell}" for t in TIME_S)]))
    with pytest.raises(eh.ECGError, match=cause):
        eh.read_rr(tmp_path / "a.csv", unit="ms")


def test_a_stray_line_and_a_jump_of_the_clock_are_breaks(tmp_path):
    (tmp_path / "a.txt").write_text("\n".join([*map(str, RR_MS[:99]), "@", *map(str, RR_MS[100:])]))
    with pytest.warns(eh.ECGWarning, match="first number 100, hold no interval"):
        assert eh.read_rr(tmp_path / "a.txt", unit="ms").joined.sum() == 599
    table = pd.DataFrame({"time_s": TIME_S, "rr_ms": RR_MS}).drop(range(200, 300))
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(eh.ECGWarning, match="80.0 s with no intervals"):
        found = eh.read_rr(tmp_path / "a.csv")
    np.testing.assert_allclose(found.time_s[found.joined], table["time_s"])


@pytest.mark.parametrize("rhythm", [(800, 0.25, 20), (1000, 0.2, 80), (420, 0.7, 10)])
def test_simulated_early_missed_and_false_beats_are_left_out(rhythm):
    true_ms = breathing(*rhythm)
    time_ms = np.r_[0, np.cumsum(true_ms)]
    time_ms[[50, 200, 330]] -= 0.3 * rhythm[0]
    time_ms = np.sort(np.r_[np.delete(time_ms, [120, 400, 401]), time_ms[500] + 0.4 * rhythm[0]])
    found = eh.read_rr(np.diff(time_ms), unit="ms")
    normal, every = (eh.features.hrv_table(found, intervals=w).iloc[0] for w in ("normal", "all"))
    assert normal["n_intervals"] > 580 and every["n_intervals"] == 598
    assert normal["sdnn_ms"] == pytest.approx(true_ms.std(), rel=0.02)


def test_bigeminy_has_no_normal_variability():
    row = eh.features.hrv_table(eh.read_rr(RR_MS + np.tile([-250, 250], 300), unit="ms")).iloc[0]
    assert row["status"] == "skipped" and "Too few intervals" in row["reason"]


def test_an_infants_breathing_needs_an_infants_bands(tmp_path):
    np.savetxt(tmp_path / "a.txt", breathing(400, 0.7, 10))
    flags = tmp_path / "a.txt", "--rr-unit", "ms"
    adult = hrv(tmp_path, *flags).iloc[0]
    assert adult["hf_ms2"] < 1 and (adult["bands"], adult["hf_to_hz"]) == ("adult", 0.4)
    for bands, start_hz in [("infant", 0.3), ("child", 0.24), ("0.04,0.15,0.5,0.9", 0.5)]:
        row = hrv(tmp_path, *flags, "--bands", bands).iloc[0]
        assert row["hf_ms2"] == pytest.approx(10**2 / 2, rel=0.08) and row["hf_from_hz"] == start_hz


@pytest.mark.parametrize("bands", ["baby", "0.4,0.15,0.04", "0.04,0.15", "0.04,0.15,3", "0,nan,1"])
def test_impossible_bands_are_a_wrong_call(bands, tmp_path):
    assert run("hrv", "--example", "--bands", bands, "-o", tmp_path) == 2


def test_timing_alone_agrees_with_cardiologists(data):
    found = lists.scores(datasets.people("mitdb", held_out=True), ["ecg-helpers", "20% rule"])
    ours, rule = found.iloc[0], found.iloc[1]
    assert ours["normal kept"] > 0.95 and ours["others kept"] < min(0.1, rule["others kept"])
    assert ours["windows accepted"] > 0.85 and ours["SDNN off"] < 0.06


@pytest.mark.filterwarnings("ignore::ecg_helpers.ECGWarning")
def test_every_real_list_opens(data):
    paths = sorted(data.glob("physionet/rr-interval-healthy-subjects/*/[0-9]*.txt"))
    for path in paths:
        lines = [line for line in path.read_text().split() if line.isdigit() and int(line)]
        assert eh.read_rr(path, unit="ms").joined.sum() == len(lines)
    header = datasets.headers("mvtdb")[0]
    assert len(paths) == 147 and len(eh.read_rr(header).time_s) > 1000

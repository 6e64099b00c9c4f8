import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.io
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
    paths = datasets.headers("rr-interval-healthy-subjects")
    for path in paths:
        lines = [line for line in path.read_text().split() if line.isdigit() and int(line)]
        assert eh.read_rr(path, unit="ms").joined.sum() == len(lines)
    header = datasets.headers("mvtdb")[0]
    assert len(paths) == 147 and len(eh.read_rr(header).time_s) > 1000


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("empatica_IBI.csv", [], {"n_intervals": 49, "rmssd_ms": 87.9, "end_s": 55.3}),
        ("rr_1024.csv", [], {"mean_nn_ms": 834.6}),
        ("rr_packets.csv", [], {"n_intervals": 300, "rmssd_ms": 18.8}),
        ("rr_packets_spaced.csv", [], {"n_intervals": 250, "rmssd_ms": 47.6}),
        ("polar.hrm", [], {"n_intervals": 4117, "mean_nn_ms": 622.2, "sdnn_ms": 86.2}),
        ("beat_times.txt", ["--beat-times", "s"], {"n_intervals": 400, "rmssd_ms": 23.7}),
    ],
)
def test_real_exports(name, flags, expected, cases, tmp_path):
    row = hrv(tmp_path, cases / name, *flags, "--intervals", "all").iloc[0]
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=0.06)


def read_text(tmp_path, text, **options):
    (tmp_path / "a.csv").write_text(text)
    with warnings.catch_warnings(action="ignore", category=eh.ECGWarning):
        return eh.read_rr(tmp_path / "a.csv", **options)


def intervals_ms(found):
    return 1000 * np.diff(found.time_s)[found.joined[1:]]


STAMPS = {
    "each beat's end": TIME_S,
    "each beat's start, in ms": 1000 * TIME_S - RR_MS,
    "whole seconds since 1970": 1.6e9 + np.ceil(TIME_S),
    "days": 45_000 + TIME_S / 86_400,
}


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("header", ["time,RR", "Var1,RR", "1600000000.000000, IBI"])
@pytest.mark.parametrize("counts_per_ms", [1, 1.024])
def test_a_clock_under_any_name_shows_breaks_and_the_unit(counts_per_ms, header, stamps, tmp_path):
    kept = np.r_[:200, 210:400, 450:600]
    rows = [f"{STAMPS[stamps][i]:.9f},{counts_per_ms * RR_MS[i]:.0f}" for i in kept]
    found = read_text(tmp_path, "\n".join([header, *rows]))
    np.testing.assert_allclose(intervals_ms(found), RR_MS[kept], atol=0.5)
    assert (~found.joined[1:]).sum() == 2 and found.duration_s == pytest.approx(TIME_S[-1], abs=1.5)


def test_a_clock_shows_when_a_log_holds_only_the_latest_interval(tmp_path):
    seconds = np.arange(1, 400)
    rows = (f"{1.6e9 + s:.0f},{RR_MS[np.searchsorted(TIME_S, s) - 1]}" for s in seconds)
    with pytest.raises(eh.ECGError, match="do not add up"):
        read_text(tmp_path, "\n".join(["time,RR", *rows]))


def test_a_skipped_row_number_is_a_break(tmp_path):
    found = read_text(tmp_path, pd.DataFrame({"RR": RR_MS}).drop([50, 51, 300]).to_csv())
    assert (~found.joined[1:]).sum() == 2


PACKETS = {
    "more cells": ("time,HR,RR", lambda time, packet: f"{time},75,{','.join(packet)}"),
    "spaces": ("time,RR,HR", lambda time, packet: f"{time},{' '.join(packet)},75"),
    "semicolons": ("time,RR", lambda time, packet: f"{time},{';'.join(packet)}"),
    "commas": ("time;RR", lambda time, packet: f"{time};{','.join(packet)}"),
    "lists": ("time,RR", lambda time, packet: f'{time},"[{", ".join(packet)}]"'),
    "columns": ("time,RR1,RR2,RR3", lambda time, own: ",".join([time, *own, *"000"][:4])),
    "no clock": ("", lambda time, packet: " ".join(packet)),
}


@pytest.mark.parametrize("form", PACKETS)
@pytest.mark.parametrize("usual_ms", [1100, 800, 420])
def test_several_intervals_in_a_row(usual_ms, form, tmp_path):
    header, write_row = PACKETS[form]
    rr_ms = breathing(usual_ms).astype(int)
    second = np.cumsum(rr_ms) // 1000
    packets = [list(map(str, rr_ms[second == s])) for s in range(second[-1] + 1)]
    rows = [write_row(str(10**9 + s), packet) for s, packet in enumerate(packets)]
    found = read_text(tmp_path, "\n".join([header, *rows]), unit="ms")
    np.testing.assert_allclose(intervals_ms(found), rr_ms)
    assert found.joined[1:].all()


@pytest.mark.parametrize("form", ["{:,.0f}", "{:.3f}"])
@pytest.mark.parametrize("mark", " ,")
def test_thousands_and_decimals_are_not_packets(mark, form, tmp_path):
    rr_ms = breathing(1000) + (np.arange(600) % 8 / 8 if "3" in form else 0)
    cells = (form.format(x).replace(",", mark).replace(".", ",") for x in rr_ms)
    found = read_text(tmp_path, "\n".join(["HR;RR", *(f"60;{cell}" for cell in cells)]))
    np.testing.assert_allclose(intervals_ms(found), rr_ms)


def test_two_peoples_columns_are_not_packets(tmp_path):
    table = pd.DataFrame({"RR1": pd.Series(RR_MS), "RR2": pd.Series(RR_MS[:500] + 100)})
    found = read_text(tmp_path, table.to_csv(), channel="RR1")
    np.testing.assert_allclose(intervals_ms(found), RR_MS)
    with pytest.raises(eh.ECGError, match="several columns"):
        read_text(tmp_path, table.to_csv(header=False, index=False), unit="ms")


def test_a_polar_file_of_heart_rates_is_refused(tmp_path):
    with pytest.raises(eh.ECGError, match="heart rates"):
        read_text(tmp_path, "[Params]\nInterval=5\n\n[HRData]\n" + "160\n171\n" * 50, unit="ms")


@pytest.mark.parametrize(("unit", "per_s"), [("s", 1), ("ms", 1000), ("samples", 2000)])
@pytest.mark.parametrize("form", ["bare", "table", "npy", "mat"])
def test_beat_times_keep_their_clock(form, unit, per_s, tmp_path):
    times = per_s * np.r_[2, 2 + TIME_S]
    path = tmp_path / f"a.{form if form in ('npy', 'mat') else 'csv'}"
    if form == "table":
        pd.DataFrame({"R peak": times, "ECG (mV)": np.sin(times), "type": "N"}).to_csv(path)
    elif form == "mat":
        scipy.io.savemat(path, {"locs": times, "heights": np.sin(times)})
    else:
        (np.savetxt if form == "bare" else np.save)(path, times)
    found = eh.read_rr(path, beat_times=unit, fs_hz=2000)
    np.testing.assert_allclose(found.time_s, times / per_s)
    row = hrv(tmp_path, path, "--beat-times", unit, "--fs", 2000).iloc[0]
    assert row["n_intervals"] == 600 and row["sdnn_ms"] == pytest.approx(RR_MS.std(ddof=1))


@pytest.mark.parametrize(
    ("values", "options", "cause"),
    [
        (TIME_S, {"beat_times": "samples"}, "--fs"),
        (TIME_S, {"beat_times": "ms"}, "no heart"),
        (TIME_S, {"beat_times": "s", "unit": "s"}, "not both"),
        (RR_MS, {"beat_times": "ms"}, "do not rise at entry"),
    ],
)
def test_wrong_beat_times_are_refused(values, options, cause):
    with pytest.raises(eh.ECGError, match=cause):
        eh.read_rr(values, **options)


def test_times_that_cannot_be_read_are_not_passed_over(tmp_path):
    rows = [f"{i},{t:.3f} s,{x}" for i, (t, x) in enumerate(zip(TIME_S, RR_MS, strict=True))]
    found = read_text(tmp_path, "\n".join(["beat,time,RR", *rows]))
    assert "'time' could not be read as times" in found.notes[0]
    with pytest.raises(eh.ECGError, match="count its rows"):
        read_text(tmp_path, "\n".join(row.rpartition(",")[0] for row in rows), beat_times="s")


@pytest.mark.parametrize("counts_per_ms", [1, 1.024])
@pytest.mark.parametrize("usual_ms", [450, 800])
def test_a_lost_packet_is_a_break_and_a_late_one_is_not(usual_ms, counts_per_ms, tmp_path):
    rr_ms = breathing(usual_ms)
    second = np.ceil(np.cumsum(rr_ms) / 1000)
    kept = ~np.isin(second, [40, 90, 150, 200])
    second[np.isin(second, [60, 120])] += 1
    table = pd.DataFrame({"time": 1.6e9 + second, "RR": counts_per_ms * rr_ms})
    found = read_text(tmp_path, table[kept].to_csv(index=False))
    np.testing.assert_allclose(intervals_ms(found), rr_ms[kept])
    assert (~found.joined[1:]).sum() == 4


def test_a_matlab_list_is_checked_against_its_clock_whose_start_is_noted(tmp_path):
    kept = np.r_[:200, 250:600]
    scipy.io.savemat(tmp_path / "a.mat", {"RR": RR_MS[kept], "t": 145 + TIME_S[kept]})
    with pytest.warns(eh.ECGWarning, match="reads 145.0 s|kept as breaks") as caught:
        found = eh.read_rr(tmp_path / "a.mat", unit="ms")
    assert len(caught) == 2 and found.duration_s == pytest.approx(TIME_S[-1])

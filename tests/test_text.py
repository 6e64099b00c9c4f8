import gzip
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import run, same, with_gap
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly

import ecg_helpers as eh
from ecg_helpers.io.channel import Channel
from ecg_helpers.io.folders import search
from ecg_helpers.io.text import chunks, decoding, layout, timestamps


@pytest.fixture
def written(tmp_path):
    def write(*lines):
        flat = [line for part in lines for line in ([part] if isinstance(part, str) else part)]
        (tmp_path / "a.txt").write_text("\n".join(flat) + "\n", encoding="utf-8")
        return tmp_path / "a.txt"

    return write


FORMS = {
    "plain": lambda text: text.encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "code page": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"Export of visit 3\n\n{text}\n,\n".encode(),
    "a title in JSON": lambda text: f'{{"device": "A"}}\n{text}'.encode(),
    "case and spaces": lambda text: text.replace("ECG", " ecg ").replace(",", " , ").encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(form, signal, tmp_path):
    rows = "".join(f"{i / 500:.3f},{x:.1f}\n" for i, x in enumerate(signal))
    (tmp_path / "a.csv").write_bytes(FORMS[form](f"time (s),ECG (µV)\n{rows}"))
    same(eh.read(tmp_path / "a.csv"), signal)


@pytest.mark.parametrize("clock", ["time_s", "time_ms", "timestamp [ns]", "date"])
def test_a_jump_in_time_is_a_gap(clock, signal, tmp_path):
    ms = 2 * np.arange(5000)
    stamps = {
        "time_s": ms / 1000,
        "time_ms": ms,
        "timestamp [ns]": 1_700_000_000 * 10**9 + ms * 10**6,
    }
    stamps["date"] = pd.Timestamp("2024-02-29 23:59:55") + pd.to_timedelta(ms, "ms")
    table = pd.DataFrame({clock: stamps[clock], "ecg_uV": signal})
    table.drop(range(1000, 1500)).to_csv(tmp_path / "a.csv", index=False)
    same(eh.read(tmp_path / "a.csv"), np.where((ms >= 2000) & (ms < 3000), np.nan, signal))


def test_a_rate_is_asked_for_and_a_unit_is_not_guessed_silently(signal, tmp_path):
    np.savetxt(tmp_path / "a.txt", signal / 1000)
    with pytest.raises(eh.ECGError, match=r"a\.txt.*--fs"):
        eh.read(tmp_path / "a.txt")
    with pytest.warns(eh.ECGWarning, match="assumed mV.*--unit"):
        same(eh.read(tmp_path / "a.txt", fs_hz=500), signal)


@pytest.mark.parametrize("row", [0, 2, 900])
def test_a_bad_cell_is_named_by_its_line(row, signal, tmp_path):
    rows = [f"{i / 500},{'#DIV/0!' if i == row else x}" for i, x in enumerate(signal)]
    (tmp_path / "a.csv").write_text("\n".join(["time_s,ecg_uV", *rows]))
    with pytest.raises(eh.ECGError, match=f"line {row + 2} holds '#DIV/0!'"):
        eh.read(tmp_path / "a.csv")


def labchart(signal, days=45000.5):
    header = ["Interval=\t0.002 s", f"ExcelDateTime=\t{days:.16e}\t15/03/2023 12:00:00"]
    header += ["TimeFormat=\tStartOfBlock", "ChannelTitle=\tResp\tECG", "Range=\t2.000 V\t5.000 mV"]
    return header + [f"{i / 500:.3f}\t0.5\t{x / 1000:.4f}" for i, x in enumerate(signal)]


@pytest.mark.parametrize("mark", ".,")
def test_labchart_with_its_blocks_and_comments(mark, signal, written):
    lines = labchart(signal[:2000]) + labchart(signal[3000:], 45000.5 + 6 / 86_400)
    lines[505] += "\t#* play"
    found = eh.read(written(line.replace(".", mark) for line in lines))
    same(found, with_gap(signal, 2000, 3000))
    assert found.annotations == ((1, 1, "play"),)


@pytest.mark.parametrize(("clock", "seconds"), [("sec", 1), ("min", 60), ("milliSec", 0.001)])
@pytest.mark.parametrize("end", ["", "  "])
def test_acqknowledge(clock, seconds, end, signal, written):
    header = ["a.acq", "2 msec/sample", "2 channels", "RSP100C", "Volts", "ECG100C", "mV"]
    header += [f"{clock}\tCH1\tCH2\t", f"\t5000\t5000\t{end}"]
    rows = (f"{i / 500 / seconds:.6g}\t0.5\t{x / 1000}\t" for i, x in enumerate(signal))
    same(eh.read(written(header, rows)), signal)


@pytest.mark.parametrize("device", ["Shimmer_A1B2", "chest", "ECG_time_3"])
def test_shimmer(device, signal, written):
    names = ("Timestamp_Unix_CAL", "ECG_EMG_Status1_CAL", "ECG_LL-RA_24BIT_CAL")
    header = ['"sep=\t"', "".join(f"{device}_{name}\t" for name in names), "ms\tno_units\tmV\t"]
    rows = (f"{1.6e12 + 2 * i:.3f}\t128.0\t{x / 1000}\t" for i, x in enumerate(signal))
    same(eh.read(written(header, rows)), signal)


@pytest.mark.parametrize(
    ("rate", "lead", "unit", "mark"),
    [
        ("Sample Rate,500 hertz", "Lead,Lead I", "Unit,µV", "."),
        ("Messrate,500,000 Hertz", "Ableitung,Ableitung I", "Einheit,µV", ","),
        ("サンプルレート,500ヘルツ", "リード,リードI", "単位,µV", "."),
        ('Частота,"500,0 герц"', "Отведение,Отведение I", "Единица,мкВ", ","),
    ],
)
def test_apple_watch_in_any_language(rate, lead, unit, mark, signal, written):
    header = ["Name,X", "Version,1.90", 'Model,"Watch6,7"', rate, "", "", lead, unit, ""]
    rows = (f"{x + 0.125:.3f}".replace(".", mark) for x in signal)
    same(eh.read(written(header, rows)), signal + 0.125)


def test_opensignals_has_a_gap_where_its_counter_jumps(signal, written):
    device = {"sensor": ["ECG"], "label": ["A2"], "column": ["nSeq", "I1", "A2"]}
    header = f"# {json.dumps({'00:07': device | {'sampling rate': 500}})}"
    rows = [f"{i % 16}\t1\t{x + 2048:.0f}\t" for i, x in enumerate(signal)]
    path = written("# OpenSignals Text File Format", header, rows[:900], rows[905:])
    with pytest.warns(eh.ECGWarning, match="lost samples in 1 place.*least size"):
        np.testing.assert_equal(eh.read(path).signal_uv, with_gap(signal, 900, 905) + 2048)


def test_leads_in_rows(signal, written):
    leads = {"I": signal / 2, "II": signal}
    path = written(",".join([name, *map(str, own)]) for name, own in leads.items())
    same(eh.read(path, fs_hz=500, unit="uV", channel="II"), signal)


def test_a_header_one_cell_short_as_r_writes_it(signal, written):
    rows = (f'"{i + 1}" {i / 500} {x}' for i, x in enumerate(signal))
    same(eh.read(written('"time_s" "ecg_uV"', rows)), signal)


def test_a_clock_alone_is_no_signal(written):
    with pytest.raises(eh.ECGError, match="holds times"):
        eh.read(written("time_s", (f"{i / 500}" for i in range(5000))), fs_hz=500)


def test_a_blank_start_is_a_gap(signal, written):
    rows = (f"{i / 500},{x if i >= 3000 else ''}" for i, x in enumerate(signal))
    same(eh.read(written("time_s,ecg_uV", rows)), with_gap(signal, 0, 3000))


@pytest.mark.parametrize("mark", ".,")
def test_thousands_are_not_decimals(mark, signal, written):
    rows = (f"{i};{3 * x:,.0f}".replace(",", mark) for i, x in enumerate(signal))
    same(eh.read(written("n;ecg_uV", rows), fs_hz=500), 3 * signal)


def test_whole_seconds_do_not_overrule_a_stated_rate(signal, written):
    path = written("time_s,ecg_uV", (f"{(i + 130) // 500},{x}" for i, x in enumerate(signal)))
    same(eh.read(path, fs_hz=500), signal)
    with pytest.warns(eh.ECGWarning, match="500 Hz, which was used in place of 250 Hz"):
        same(eh.read(path, fs_hz=250), signal)


@pytest.mark.parametrize("start", ["11:59:55", "12:59:55", "23:59:55"])
@pytest.mark.parametrize("day", ["", "%m/%d/%Y "])
def test_clock_times_with_am_and_pm(start, day, signal, written):
    times = pd.date_range(f"2024-01-02 {start}", periods=5000, freq="2ms")
    rows = (f"{t},{x}" for t, x in zip(times.strftime(f"{day}%I:%M:%S.%f %p"), signal, strict=True))
    same(eh.read(written("Time,ecg_uV", rows)), signal)


def test_a_jump_of_days_costs_no_memory_and_tables_keep_its_times(clean, written, tmp_path):
    signal, jump_s = clean[0].signal_uv[:10_000], 20 * 86_400
    rows = (f"{i / 500 + jump_s * (i >= 5000):.3f},{x:.1f}" for i, x in enumerate(signal))
    with pytest.warns(eh.ECGWarning, match="clock skips"):
        found = eh.read(path := written("time_s,ecg_uV", rows))
    assert len(found.signal_uv) <= 2 * len(signal)
    true_s = clean[1] + jump_s * (clean[1] > 10)
    time_s = eh.fit(found).beats["time_s"].to_numpy()
    assert len(time_s) > 20 and np.abs(time_s[:, None] - true_s).min(axis=1).max() < 0.02
    (tmp_path / "m.csv").write_text(f"file,start_s\n{path.name},{jump_s + 10}\n")
    assert run("hrv", "--manifest", tmp_path / "m.csv", "-o", tmp_path) == 0
    assert pd.read_csv(tmp_path / "hrv.csv")["end_s"].item() == pytest.approx(jump_s + 20)


def random_layout(signal, rng):
    """Return a signal's lines in some layout, how many are its header, and how to read them."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    delimiter = pick(",", ";", "\t", " ", "|")
    mark, quote = pick(".", "." if delimiter == "," else ","), pick("", "", '"')
    (unit, size), steps = (
        pick(("uV", 1), ("µV", 1), ("mV", 1e3), ("V", 1e6)),
        np.arange(len(signal)),
    )
    form = pick("{:.7f}", "{:.6e}", "{:g}")
    columns = {pick("ECG({})", "ecg_{}", "II[{}]").format(unit): map(form.format, signal / size)}
    if rng.random() < 0.5:
        columns["Resp"] = map("{:.2f}".format, np.sin(steps / 300))
    columns = dict(list(columns.items())[:: pick(1, -1)])
    dates = pd.date_range("2024-12-31 23:59:59", periods=len(signal), freq="2ms")
    clock = pick(
        {},
        {"time_s": map("{:.3f}".format, steps / 500 + pick(0, 7.5))},
        {"Time(ms)": map(str, 2 * steps + pick(0, 1_700_000_000_000))},
        {"date": dates.strftime(pick("%Y-%m-%dT%H:%M:%S.%f", "%H:%M:%S.%f"))},
        {"sample": map(str, steps + 1)},
    )
    titles, end = pick([], ["Visit 3"], ["# exported 2024-01-05", ""]), pick("", "", delimiter)
    rows = [[*clock, *columns], *zip(*clock.values(), *columns.values(), strict=True)]
    lines = [delimiter.join(quote + c.replace(".", mark) + quote for c in row) for row in rows]
    end = end if len(rows[0]) > 1 else ""
    encoding, newline = pick("utf-8", "utf-8-sig", "utf-16", "cp1252"), pick("\n", "\r\n", "\r")
    pack = pick(bytes, bytes, gzip.compress)

    def encode(body):
        return pack(newline.join([*titles, lines[0] + end, *body, ""]).encode(encoding))

    return [line + end for line in lines[1:]], encode, bool(clock)


def damaged(rows, signal, timed, rng):
    """Return spoiled rows, and the signal that they still hold."""
    at, kind = rng.integers(5, len(rows) - 300), rng.integers(7)
    if kind == 0:
        return rows[:at], signal[:at]
    if kind == 1 and timed:
        lost = rng.integers(1, 200)
        return rows[:at] + rows[at + lost :], with_gap(signal, at, at + lost)
    if kind == 2 and timed:
        return rows[at:] + rows[:at], signal
    extra = ["", "lead off", "#VALUE!", "\0\0\0", "end of block 1"][rng.integers(5)]
    return [*rows[:at], extra, *rows[at:]], signal


@settings(max_examples=150)
@given(st.integers(0, 2**32 - 1))
@pytest.mark.slow
def test_any_layout_gives_the_signal_and_any_damage_that_or_an_error(
    signal, tmp_path_factory, seed
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "layout.txt"
    rows, encode, timed = random_layout(signal := signal[:1000], rng)
    with warnings.catch_warnings(action="ignore", category=eh.ECGWarning):
        path.write_bytes(encode(rows))
        same(eh.read(path, fs_hz=500), signal)
        rows, left = damaged(rows, signal, timed, rng)
        path.write_bytes(encode(rows))
        try:
            same(eh.read(path, fs_hz=500), left)
        except eh.ECGError as error:
            assert path.name in str(error) and error.__cause__ is None


def outcome(path):
    """Return all that reading a file gives, or its error."""
    try:
        with warnings.catch_warnings(action="ignore", category=eh.ECGWarning):
            found = eh.read(path, fs_hz=500)
    except eh.ECGError as error:
        return str(error)
    return found.signal_uv.tobytes(), found.fs_hz, found.notes, found.annotations


def awkward_tables():
    """Return tables whose meaning depends on rows that lie far apart, with any error's words."""
    values = [round(1500 * np.sin(i / 9)) for i in range(120)]
    plain = ["ecg_uV", *map(str, values)]
    timed = ["time_s,ecg_uV", *(f"{i / 500},{x}" for i, x in enumerate(values))]
    start = pd.Timestamp("2024-01-02 23:59:59.9")
    dates = [start + pd.Timedelta(2 * i, "ms") for i in range(120)]

    def dated(form):
        return ["time,ecg_uV", *(f"{t:{form}},{x}" for t, x in zip(dates, values, strict=True))]

    def inserted(lines, *extra):
        return [*lines[:90], *extra, *lines[90:]]

    return {
        "wider numbers late": (inserted(plain, "70000", "NaN", "0.1"), None),
        "a dash late": (inserted(plain, "-"), None),
        "empty rows": (inserted(plain, *[""] * 4, "1", *[""] * 5, "2", '""'), None),
        "a blank start": (["time_s,ecg_uV", *(f"{i / 500}," for i in range(9)), *timed[10:]], None),
        "a gap": (timed[:60] + timed[80:], None),
        "decimal commas": ([line.replace(",", ";").replace(".", ",") for line in timed], None),
        "thousands": (["ecg_uV", *(f"{x:,}".replace(",", ".") for x in values)], None),
        "a quoted line break": (inserted(timed[:89], '0.176,1,"a\nb"', *timed[90:]), None),
        "ISO dates": (dated("%Y-%m-%dT%H:%M:%S.%f"), None),
        "days and PM": (dated("%d/%m/%Y %I:%M:%S.%f %p"), None),
        "midnight": (dated("%H:%M:%S.%f"), None),
        "comments": (inserted(labchart(values), "0.169\t0.5\t0\t#* é"), None),
        "a lead in a row": ([",".join(plain + plain[1:] * 2)], None),
        "words": (inserted(timed, "lead off"), "line 91 holds 'lead off'"),
        "one more cell": (inserted(labchart(values), "0.169\t1\t2\t3"), "line 91 has more cells"),
        "many more cells": (
            inserted(labchart(values), "0.169\t1\t2\t\t4"),
            "line 91 has more cells",
        ),
        "an open quote": (inserted(timed, '"0.177,1'), "line 91 opens a quotation"),
    }


@pytest.mark.parametrize("name", awkward_tables())
def test_results_do_not_depend_on_where_chunks_end(name, tmp_path, monkeypatch):
    lines, error = awkward_tables()[name]
    path = tmp_path / "a.csv"
    path.write_bytes("\r\r\n".join(lines).encode("utf-8-sig"))
    whole = outcome(path)
    assert error in whole if error else not isinstance(whole, str)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 7)
    monkeypatch.setattr(timestamps, "BLOCK_STAMPS", 7)
    monkeypatch.setattr(layout, "ROW_PIECE_CHARACTERS", 7)
    monkeypatch.setattr(chunks, "BLOCK_BYTES", 16)
    for size in (1, 37):
        monkeypatch.setattr(chunks, "CHUNK_BYTES_PER_COLUMN", size)
        assert outcome(path) == whole


@pytest.mark.parametrize("mark", ["NaN", "n/a", "NA", "-", '""', "NaN,NaN", "nan\tnan"])
def test_a_missing_sample_keeps_its_place(mark, signal, written):
    missing = np.zeros(len(signal), bool)
    missing[[0, 1, 700, 900, 901, 902, 903, 4999]] = True
    delimiter = next((own for own in ",\t" if own in mark), "")
    rows = [f"{x}{delimiter}{x}" if delimiter else f"{x}" for x in signal]
    path = written(np.where(missing, mark, rows))
    same(eh.read(path, fs_hz=500, unit="uV", channel=0), np.where(missing, np.nan, signal))


@pytest.mark.parametrize("fs_hz", [128, 250, 360, 1000])
@pytest.mark.parametrize("form", ["{:.6g}".format, "{:.5g}".format, np.float32])
@pytest.mark.parametrize(("unit", "start_s"), [("s", 990), ("s", 8185), ("min", 594)])
def test_rounded_times_show_no_gap_but_a_real_one(unit, start_s, form, fs_hz):
    true_s = start_s + np.arange(30 * fs_hz) / fs_hz
    ticks = np.array([float(form(t / timestamps.SECONDS[unit])) for t in true_s])
    for lost in (0, 3 * fs_hz):
        kept = np.delete(ticks, slice(20 * fs_hz, 20 * fs_hz + lost))
        found = timestamps.apply_clock(Channel(kept.copy(), None), kept, "t", unit, None)
        assert found.fs_hz == fs_hz and found.gaps[:, 1].sum() == pytest.approx(lost, rel=0.04)


@pytest.mark.parametrize("empty", [1, 3, 40])
@pytest.mark.parametrize("form", ["{:.3f}", "12:00:{:06.3f}"])
def test_samples_before_the_first_time_stamp_change_no_rate(form, empty, signal, written):
    rows = (f"{form.format(20 + i / 500) * (i >= empty)},{x}" for i, x in enumerate(signal))
    found = eh.read(written("time_s,ecg_uV", rows))
    same(found, signal)
    assert found.fs_hz == 500


@pytest.mark.parametrize("header", ["Var1,Var2", "Czas,Var2", "Var2,x"])
def test_a_clock_is_found_under_any_name_and_moves_no_position(header, signal, written):
    position = header.split(",").index("Var2")
    rows = [(f"{x},{i / 500}", f"{i / 500},{x}")[position] for i, x in enumerate(signal)]
    path = written(header, rows[:900], rows[950:])
    for channel in (None, "Var2", position):
        with pytest.warns(eh.ECGWarning, match="to be in s, so 500 Hz"):
            same(eh.read(path, unit="uV", channel=channel), with_gap(signal, 900, 950))


def test_a_column_of_trial_numbers_is_no_clock(signal, written):
    trials = np.searchsorted([300, 900, 1000, 3000, 3500], np.arange(len(signal)))
    path = written("trial,A2", (f"{trial},{x}" for trial, x in zip(trials, signal, strict=True)))
    same(eh.read(path, fs_hz=500, unit="uV", channel="A2"), signal)


@pytest.mark.parametrize("filler", ["repeats", "NaN"])
@pytest.mark.parametrize("table_hz", [1000, 1250, 2000, 10_000])
def test_a_slow_channel_in_a_fast_table_keeps_its_own_rate(table_hz, filler, signal, written):
    source = np.arange(10 * table_hz) * 500 // table_hz
    is_new = np.diff(source, prepend=-1) > 0
    column = np.where(is_new | (filler == "repeats"), signal[source], np.nan)
    with pytest.warns(eh.ECGWarning, match="own rate of 500 Hz"):
        same(eh.read(written(map(str, column)), fs_hz=table_hz, unit="uV"), signal)


def test_a_coarse_signal_is_not_taken_for_repeats(signal):
    coarse = 100 * np.round(resample_poly(signal, 8, 1) / 100)
    assert eh.read(coarse, fs_hz=4000, unit="uV").fs_hz == 4000


@pytest.mark.filterwarnings("ignore::ecg_helpers.ECGWarning")
@pytest.mark.parametrize(
    ("name", "options", "fs_hz", "samples", "missing"),
    [
        ("nan_rows.txt", {"fs_hz": 360, "unit": "uV"}, 360, 21_600, 84),
        ("acqknowledge_10min.txt", {}, 1000, 12_000, 0),
        ("labchart_held.txt", {}, 250, 6000, 0),
        ("matlab_table.csv", {"channel": "Var2"}, 256, 5120, 0),
    ],
)
def test_real_exports_keep_their_clock(name, options, fs_hz, samples, missing, cases):
    found = eh.read(cases / name, **options)
    assert (found.fs_hz, len(found.signal_uv)) == (fs_hz, samples)
    assert np.isnan(found.signal_uv).sum() == missing
    assert "clipped" not in str(eh.fit(found).summary["notes"])


@pytest.mark.parametrize(
    "index",
    ["subject_id,ecg_time,path\n7,2100-01-01 12:00:00,x/a", "a,N\nb,A", "patient,age\n1,40\n2,51"],
)
def test_an_index_beside_the_recordings_is_skipped_and_listed(index, signal, tmp_path):
    rows = "".join(f"7,{x}\n" for x in signal)
    (tmp_path / "a.csv").write_text(f"subject,A2\n{rows}")
    for record in "ab":
        (tmp_path / f"{record}.hea").write_text(f"{record} 1 500\n")
    (tmp_path / "list.csv").write_text(index)
    with pytest.warns(eh.ECGWarning, match=r"tables of files or people: list\.csv\."):
        assert [path.name for path in search(tmp_path)] == ["a.csv", "a.hea", "b.hea"]


@pytest.mark.parametrize("share", [0.005, 0.05])
def test_scattered_lost_rows_change_no_rate(share, signal, written):
    lost = np.random.default_rng(0).random(len(signal)) < share
    lost[[0, -1]] = False
    rows = (f"{i / 500:.3f},{x}" for i, x in enumerate(signal) if not lost[i])
    same(eh.read(written("time_s,ecg_uV", rows)), np.where(lost, np.nan, signal))

import json
import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import run, write_edf, write_leads
from hypothesis import given
from hypothesis import strategies as st

import ecg_helpers as eh
from ecg_helpers.io.edits import edits_of


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def plain(clean):
    return eh.fit(clean[0])


def edits(*rows):
    return pd.DataFrame([dict(zip(("time_s", "action", "end_s"), r, strict=False)) for r in rows])


def test_each_action_does_what_it_says(clean, plain):
    at = plain.beats["time_s"]
    rows = [(at[5] + 0.03, "ectopic"), (at[10], "artefact"), (at[20], "remove")]
    result = eh.fit(clean[0], edits=edits(*rows, (at[40] - 0.1, "exclude", at[44] + 0.1)))
    beats = result.beats.set_index("time_s").reindex(at).reset_index()
    expected = {5: "ectopic", 10: "artefact", 19: "pause", 21: "pause", 39: "edge", 45: "edge"}
    expected |= dict.fromkeys(range(40, 45), "excluded")
    assert beats["status"][1:-1].dropna().loc[lambda s: s != "ok"].to_dict() == expected
    assert pd.isna(beats["status"][20]) and len(result.beats) == len(at) - 1
    assert list(np.flatnonzero(beats["edited"].eq(True))) == [5, 10, 21, *range(40, 45)]
    assert len(result.summary["edits"]) == 4 and not plain.beats["edited"].any()
    assert [span["label"] for span in result.summary["bad_spans"]] == ["excluded"]


def test_a_beat_added_by_hand_lands_on_its_peak(clean, plain):
    at_s = plain.beats["time_s"][20]
    again = eh.fit(clean[0], edits=edits((at_s, "remove"), (at_s + 0.02, "add"))).beats
    assert list(again["status"]) == list(plain.beats["status"]) and again["edited"].sum() == 1
    np.testing.assert_allclose(again["time_s"], plain.beats["time_s"], atol=0.002)


@pytest.mark.parametrize("after_s", [0.42, 0.5, 0.58])
def test_a_beat_added_on_flat_baseline_stays_out_of_the_means(clean, plain, after_s):
    rows = edits((plain.beats["time_s"][20] + after_s, "add"))
    added = eh.fit(clean[0], edits=rows).beats.iloc[21]
    assert added["edited"] and added["status"] == "low_snr"


def test_ok_overrules_the_labels_and_the_snr_limit(example):
    before = eh.fit(example, min_snr_db=15).beats
    rows = before[before["status"].isin(["ectopic", "low_snr"])].groupby("status").head(1)
    after = eh.fit(example, min_snr_db=15, edits=edits(*((t, "ok") for t in rows["time_s"]))).beats
    changed = after.index[after["status"] != before["status"]]
    assert len(rows) == 2 and list(changed) == list(rows.index)
    assert (after["status"][rows.index] == "ok").all()


def test_hrv_counts_exactly_the_intervals_that_are_left(clean, plain):
    at = plain.beats["time_s"].to_numpy()
    table = eh.features.hrv_table(
        clean[0],
        edits=edits(
            (at[10], "ectopic"), (at[20], "remove"), (at[30] - 0.1, "exclude", at[33] + 0.1)
        ),
    )
    rr_ms = 1000 * np.delete(np.diff(at), [9, 10, 19, 20, *range(29, 34)])
    assert (table["n_intervals"][0], table["n_beats"][0]) == (len(rr_ms), len(at) - 5)
    assert table["sdnn_ms"][0] == pytest.approx(rr_ms.std(ddof=1)) and table["n_edits"][0] == 3


def test_removing_a_false_beat_mends_its_interval(clean, plain):
    at_s, beats = plain.beats["time_s"][20] + 0.45, plain.beats
    rows = edits((at_s, "add"), (at_s, "remove"))
    assert list(eh.fit(clean[0], edits=rows).beats["status"]) == list(beats["status"])
    assert eh.features.hrv_table(clean[0], edits=rows)["n_intervals"][0] == len(beats) - 1


def test_twa_leaves_edited_beats_out(drawn):
    recording = drawn(150)
    table = eh.features.alternans(recording, edits=edits((8.26, "ectopic"), (70, "exclude", 200)))
    assert list(table["status"]) == ["ok", "ok", "skipped", "skipped"]
    assert table["n_left_out"][0] == eh.features.alternans(recording)["n_left_out"][0] + 1
    assert list(table["n_edits"]) == [1, 1, 1, 1]


ACTIONS = st.sampled_from(["remove", "ok", "ectopic", "artefact", "exclude"])


@given(st.lists(st.tuples(st.integers(0, 23), ACTIONS), max_size=8))
def test_any_edits_leave_a_consistent_table(clean, plain, steps):
    at = plain.beats["time_s"]
    present = set(range(24))
    rows = []
    for beat, action in steps:
        if action == "exclude":
            rows.append((at[beat] - 1e-4, action, at[beat + 2] - 1e-4))
            continue
        if beat not in present:
            action = "add"
            present.add(beat)
        elif action == "remove":
            present.remove(beat)
        rows.append((at[beat] - 1e-4, action))
    beats = eh.beats.find_beats(clean[0].crop(0, at[23] + 0.5), edits=edits(*rows))
    np.testing.assert_allclose(beats.time_s, at[sorted(present)], atol=0.003)
    unfitted = np.isin(beats.status, ["edge", "excluded"])
    assert list(np.isnan(beats.rr_s).any(axis=1)) == list(unfitted)
    np.testing.assert_array_equal(beats.rr_s[1:, 0], beats.rr_s[:-1, 1])
    assert np.isfinite(beats.epochs(~unfitted)).all()


def test_edits_are_on_the_files_clock(clean, plain):
    skipped = replace(clean[0], skips=((5.0, 1000.0),))
    beats = eh.fit(skipped, edits=edits((plain.beats["time_s"][30] + 1000, "ectopic"))).beats
    assert list(np.flatnonzero(beats["edited"])) == [30]


@pytest.mark.parametrize(
    ("row", "cause", "status"),
    [
        ("{between},remove,", "no beat is at", 1),
        ("{beat},add,", "already", 1),
        ("9999,exclude,10000", "not in the recording", 1),
        ("{beat},delete,", "choose one of", 2),
        ("{beat},exclude,", "later end_s", 2),
        ("{beat},ok,50", "for one beat", 2),
        ("soon,ok,", "plain number", 2),
        (",ok,", "no time_s", 2),
    ],
)
def test_a_bad_edit_names_its_row(row, cause, status, clean, plain, tmp_path, capsys):
    beat = plain.beats["time_s"][9]
    rows = f"time_s,action,end_s\n{beat},ok,\n{row.format(beat=beat, between=beat + 0.4)}\n"
    (tmp_path / "edits.csv").write_text(rows)
    write_edf(tmp_path / "a.edf", clean[0].signal_uv, 500)
    assert run("fit", "a.edf", "--edits", "edits.csv", "-q", "-o", "out") == status
    (line,) = capsys.readouterr().err.splitlines()
    assert "edits.csv, row 3" in line and cause in line


def test_a_spreadsheets_edits_are_read(clean, plain, tmp_path):
    at = f"{plain.beats['time_s'][9]:.3f}".replace(".", ",")
    (tmp_path / "e.csv").write_text(f"Time_s;Action;Why\r\n{at}; Artifact;é\r\n;;\r\n", "utf-16")
    assert eh.beats.find_beats(clean[0], edits="e.csv").status[9] == "artefact"


def test_changed_edits_redo_that_recording_alone(clean, plain, tmp_path, capsys):
    for name in ("a/visit.edf", "b/visit.edf"):
        write_edf(tmp_path / "in" / name, clean[0].signal_uv, 500)
    at, file = plain.beats["time_s"], tmp_path / "in" / "edits.csv"

    def fit(*rows):
        file.write_text("\n".join(["file,time_s,action", *rows]))
        status = run("fit", "in", "--edits", file, "-q", "-o", "out")
        return status, [p.stat().st_mtime_ns for p in sorted(tmp_path.glob("out/*/beats.csv"))]

    first_status, first_times = fit(f"b/visit.edf,{at[9]},ectopic")
    status, times = fit(f"a\\visit.edf,{at[5]},remove", f"in/b/visit.edf,{at[9]},ectopic")
    assert first_status == status == 0
    assert times[0] != first_times[0] and times[1] == first_times[1]
    assert list(pd.read_csv("out/recordings.csv")["n_beats"]) == [len(at) - 1, len(at)]
    for name, cause in (("visit.edf", "any of 2"), ("", "any of 2"), ("c.edf", "no recording")):
        assert fit(f"{name},{at[9]},ok") == (2, times) and cause in capsys.readouterr().err

    assert run("fit", "in", "-q", "-o", "out") == 0 and "not given again" in capsys.readouterr().err
    assert json.loads((tmp_path / "out/a_visit/outdated/summary.json").read_text())["edits"]


def test_segments_take_their_own_edits(clean, plain, tmp_path):
    write_edf(tmp_path / "a.edf", clean[0].signal_uv, 500)
    (tmp_path / "m.csv").write_text("file,start_s,end_s\na.edf,0,20\na.edf,20,40\n")
    rows = edits((plain.beats["time_s"][3], "ectopic"), (18, "exclude", 22), (50, "remove"))
    with pytest.warns(eh.ECGWarning, match="1 of the edits"):
        table = eh.fit_cohort(manifest="m.csv", output_dir="out", edits=rows, progress=False)
    assert list(table["n_edits"]) == [2, 1] and list(table["status"]) == ["ok", "ok"]


def test_edits_are_never_dropped_in_silence(clean):
    rows = edits((5, "exclude", 6))
    with pytest.raises(eh.ECGError, match="not those of a list"):
        eh.features.hrv_table(eh.read_rr(np.full(99, 800), unit="ms"), edits=rows)
    with pytest.warns(eh.ECGWarning, match="no edit was applied"):
        eh.fit(replace(clean[0], source="a.edf"), edits=rows.assign(file="b.edf"))


def test_edits_leave_the_labels_of_beats_further_away_alone(example):
    before = eh.beats.find_beats(example)
    removed = np.r_[20:60:2, 200:260:3]
    after = eh.beats.find_beats(
        example, edits=edits(*((time_s, "remove") for time_s in before.time_s[removed]))
    )
    away = np.setdiff1d(np.arange(len(before.time_s)), [removed - 1, removed, removed + 1])
    same = np.isin(after.time_s, before.time_s[away])
    assert list(after.status[same]) == list(before.status[away])


def counted(*tables):
    """Return the changes that count, of tables whose rows are "action time_s", or so with a day."""
    frames = []
    for table in tables:
        rows, _, day = table.partition(" @")
        frame = edits(*((float(row.split()[1]), row.split()[0]) for row in rows.split(", ")))
        frames.append(frame.assign(saved_at=day and f"2027-01-0{day}T00:00:00.000Z"))
    return ", ".join(f"{edit.action} {edit.time_s:g}" for edit in edits_of(frames, "array"))


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (["remove 1, add 2", "remove 1, add 2, ok 3"], "remove 1, add 2, ok 3"),
        (["ectopic 1, ok 1", "ectopic 1"], "ectopic 1, ok 1"),
        (["add 1, ok 1", "add 1, remove 2"], "add 1, ok 1, remove 2"),
        (["remove 1, add 1.05, remove 1, add 1.05"], "remove 1, add 1.05"),
        (["add 1, ok 1, add 1"], "add 1, ok 1"),
        (["ok 1, remove 1, ok 1, remove 1"], "ok 1, remove 1"),
        (["ok 1, ectopic 1, ok 1"], "ok 1, ectopic 1, ok 1"),
        (["remove 1, add 1, remove 1"] * 2, "remove 1, add 1, remove 1"),
        (["undo_remove 1, ok 2 @2", "remove 1, ok 2"], "ok 2"),
        (["remove 1 @1", "undo_remove 1 @2", "remove 1 @3"], "remove 1"),
        (["remove 1 @3", "undo_remove 1 @4", "remove 1 @1", "undo_remove 1 @2"], ""),
        (
            ["remove 1.01, add 1.05", "undo_remove 1.01, remove 1, add 1.05 @1"],
            "remove 1, add 1.05",
        ),
    ],
)
def test_a_repeated_row_counts_once_and_one_that_was_taken_back_does_not(tables, expected):
    assert counted(*tables) == expected


@pytest.mark.parametrize(
    ("saved_at", "counts"),
    [("2027-01-02 09:00:00+00:00", True), ("2027-01-02T09:00+0530", False), ("2/1/27 9:00", False)],
)
def test_a_time_of_saving_is_understood_after_another_program_rewrote_it(saved_at, counts):
    rows = edits((1, "undo_ok"), (1, "ok")).assign(saved_at=["2027-01-02T08:00:00.000Z", saved_at])
    assert bool(edits_of(rows, "array")) == counts


def test_a_folder_gives_its_edits_and_names_what_it_skips(clean, plain, tmp_path, capsys):
    write_edf(tmp_path / "a.edf", clean[0].signal_uv, 500)
    at = plain.beats["time_s"]
    (tmp_path / "saved/more").mkdir(parents=True)
    arguments = "hrv", "a.edf", "--edits", "saved", "-q", "-o", "out"
    assert run(*arguments) == 2 and "no table in it" in capsys.readouterr().err
    edits((at[5], "remove"), (at[9], "ok")).to_csv("saved/round2.csv")
    edits((at[5], "remove"), (at[9], "ectopic")).to_csv("saved/round10.csv")
    edits((at[20], "artefact")).to_excel("saved/more/mine.xlsx")
    (tmp_path / "saved/typo.csv").write_text("time,action\n1,ok\n")
    assert run(*arguments) == 0 and "time_s and action: typo.csv." in capsys.readouterr().err
    assert pd.read_csv("out/hrv.csv")["n_edits"].item() == 4
    with pytest.warns(eh.ECGWarning, match="typo.csv"):
        assert eh.beats.find_beats(clean[0], edits="saved").status[8] == "ectopic"


@pytest.fixture
def two_leads(clean, tmp_path):
    write_leads("a.edf", {"MLII": clean[0].signal_uv, "V5": 0.8 * clean[0].signal_uv})


def test_an_edit_with_a_channel_changes_that_lead_alone(two_leads, plain, tmp_path, capsys):
    (tmp_path / "m.csv").write_text("file,channel\na.edf,\na.edf,1\na.edf,all\n")

    def n_edits(channel):
        edits((plain.beats["time_s"][9], "ectopic")).assign(channel=channel).to_csv("e.csv")
        if run("fit", "--manifest", "m.csv", "--edits", "e.csv", "--jobs", 1, "-q", "-o", "out"):
            return capsys.readouterr().err
        return list(pd.read_csv("out/recordings.csv")["n_ectopic"])

    assert n_edits("V5") == [0, 1, 0]
    made = (tmp_path / "out/a_all/beats.csv").stat().st_mtime_ns
    assert n_edits("II") == n_edits("0") == [1, 0, 0]
    assert (tmp_path / "out/a_all/beats.csv").stat().st_mtime_ns == made
    assert n_edits("") == [1, 1, 1]
    assert "e.csv, row 2: 'V6' is not one channel of a.edf" in n_edits("V6")


def test_a_leads_edits_serve_all_leads_and_no_other_one(two_leads, plain, capsys):
    rows = edits((plain.beats["time_s"][9], "ectopic"))
    rows.assign(channel="V5").to_csv("e.csv")
    for channel, expected in (("MLII", 0), ("all", 1)):
        assert run("fit", "a.edf", "--channel", channel, "--edits", "e.csv", "-o", channel) == 0
        assert pd.read_csv(f"{channel}/recordings.csv")["n_edits"].item() == expected
    assert capsys.readouterr().err.count("leads or segments that are not in this run") == 1
    for channel in ("v5", 1):
        given = rows.assign(channel=channel)
        assert eh.beats.find_beats(eh.read("a.edf", channel="V5"), edits=given).edited[9]
        with pytest.warns(eh.ECGWarning, match="name other leads"):
            assert not eh.beats.find_beats(eh.read("a.edf", channel=0), edits=given).edits


@pytest.mark.parametrize(
    ("command", "kept"), [("fit", "a/outdated/summary.json"), ("hrv", "outdated/hrv_edits.csv")]
)
def test_a_run_that_drops_an_edit_says_so_and_keeps_it(command, kept, clean, plain, capsys):
    write_edf(Path("a.edf"), clean[0].signal_uv, 500)
    at = plain.beats["time_s"].round(4)
    edits((at[5], "remove"), (20, "exclude", 22.5)).to_csv("first.csv")
    edits((at[9], "ectopic")).to_csv("second.csv")

    def notes(*files):
        assert run(command, "a.edf", *(f"--edits={name}" for name in files), "-q", "-o", "out") == 0
        return capsys.readouterr().err

    assert notes("first.csv") == notes("first.csv", "second.csv") == ""
    said = f"2 of its edits were taken back or not given again (remove at {at[5]:.3f} s"
    assert said in notes("second.csv")
    assert str(at[5]) in Path("out", kept).read_text() and notes("second.csv") == ""
    assert "1 of its edits" in notes() and notes() == ""


def test_saving_a_result_over_an_edited_one_says_so(clean, plain):
    eh.fit(clean[0], edits=edits((plain.beats["time_s"][5], "ok"))).save("result")
    with pytest.warns(eh.ECGWarning, match="1 of its edits"):
        plain.save("result")
    assert eh.load("result/outdated").summary["edits"]


def test_a_loaded_result_keeps_what_its_report_needs_to_take_an_edit_back(clean, plain):
    result = eh.fit(clean[0], edits=edits((plain.beats["time_s"][5], "remove")))
    result.save("result")
    assert eh.fit(eh.load("result")).report() == result.report()


def test_mne_reads_the_annotations(example):
    result = eh.fit(example)
    raw = mne.io.RawArray(example.signal_uv[None], mne.create_info(1, 360), 720, verbose=False)
    raw.set_annotations(result.to_mne())
    events, _ = mne.events_from_annotations(raw, regexp="beat/ok", verbose=False)
    ok_s = result.beats.query("status == 'ok'")["time_s"]
    np.testing.assert_allclose(events[:, 0] - 720, 360 * ok_s, atol=0.51)
    names, duration_s = np.array(list(raw.annotations.description)), raw.annotations.duration
    np.testing.assert_allclose(
        1000 * duration_s[names == "wave/QRS"], result.beats["qrs_ms"].dropna()
    )
    assert (names == "BAD_no_beats").sum() == len(result.summary["bad_spans"]) > 0


def heights_at_beats(raw):
    """Return the signal at each `ok` beat's mark, as a share of its maximum."""
    events, _ = mne.events_from_annotations(raw, regexp="beat/ok", verbose=False)
    values = raw.get_data()[0]
    return values[events[:, 0] - raw.first_samp] / values.max()


@pytest.mark.parametrize("read_from", ["file", "segment", "Raw", "cropped Raw"])
@pytest.mark.parametrize("has_gap", [False, True])
def test_annotations_line_up_with_a_raw_and_keep_its_events(has_gap, read_from, clean):
    path = write_edf(Path("a.edf"), clean[0].signal_uv, 500, [(12, 1, "own")])
    if has_gap:  # of 10 s, before the record that started at 20 s

        def later(found):
            return b"+%d\x14\x14" % (int(found[1]) + 10)

        marked = path.read_bytes().replace(b"EDF+C", b"EDF+D")
        path.write_bytes(re.sub(rb"\+([2-5]\d)\x14\x14", later, marked))
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    recording = {
        "file": eh.read(path),
        "segment": eh.read(path).crop(35),
        "Raw": eh.read(raw),
        "cropped Raw": eh.read(raw.copy().crop(3.3)),
    }[read_from]
    assert recording.duration_s == 70 or not (has_gap and read_from == "file")
    raw.crop(10.1, 55).resample(1000, verbose="error")
    raw.set_annotations(raw.annotations + eh.fit(recording).to_mne(raw))
    heights = heights_at_beats(raw)
    assert len(heights) > 20 and heights.min() > 0.7
    assert raw.annotations.onset[list(raw.annotations.description).index("own")] == 12


def test_annotations_line_up_with_an_undated_file_that_starts_late(clean):
    info = mne.create_info(["ECG"], 500, "ecg")
    raw = mne.io.RawArray(clean[0].signal_uv[None] / 1e6, info, first_samp=1234, verbose=False)
    raw.save("a_raw.fif")
    result = eh.fit(eh.read("a_raw.fif"))
    raw.crop(7.7)
    raw.set_annotations(result.to_mne(raw))
    assert heights_at_beats(raw).min() > 0.7
    with pytest.warns(eh.ECGWarning, match="set_meas_date"):
        result.to_mne(raw)


def test_wfdb_reads_the_annotations(example, tmp_path):
    result = eh.fit(example)
    result.to_wfdb("my visit.beats")
    marks = wfdb.rdann("my visit", "beats")
    symbol, time_s = np.array(marks.symbol), marks.sample / marks.fs
    is_beat, ok = np.isin(symbol, list("NSVQ")), result.beats["status"] == "ok"
    np.testing.assert_allclose(time_s[is_beat], result.beats["time_s"], atol=0.51 / 360)
    assert set(symbol[is_beat][ok]) == {"N"} and (symbol == "V").sum() > 50
    assert list(np.array(marks.aux_note)[is_beat]) == list(result.beats["status"])
    t_ends_s = np.sort(result.beats["t_end_s"].dropna())
    np.testing.assert_allclose(time_s[(symbol == ")") & (marks.num == 2)], t_ends_s, atol=0.002)
    with pytest.raises(eh.ECGError, match="overwrite"):
        result.to_wfdb("my visit.beats")
    result.to_wfdb("my visit.beats", waves=False, overwrite=True)
    assert len(wfdb.rdann("my visit", "beats").sample) == len(result.beats)

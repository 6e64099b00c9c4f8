"""`fit --channel all` as a run like any other: tables, resuming, edits and loading."""

import json

import edfio
import numpy as np
import pandas as pd
import pytest
from helpers import run, write_leads

import ecg_helpers as eh
from ecg_helpers.cohort.tables import recording_means
from ecg_helpers.io.entry import Entry
from ecg_helpers.io.leads import INDEPENDENT_LEADS, TWELVE_LEADS
from ecg_helpers.studies import markers


@pytest.fixture
def folder(twelve, tmp_path, monkeypatch):
    """Work beside three files: twelve leads, eight of them, and twelve with a flat V3."""
    monkeypatch.chdir(tmp_path)
    signals_uv = {name: lead.signal_uv for name, lead in twelve.items()}
    write_leads("twelve.edf", signals_uv)
    write_leads("eight.edf", {name: signals_uv[name] for name in INDEPENDENT_LEADS})
    write_leads("dead.edf", signals_uv | {"V3": np.zeros(5000), "Resp": np.arange(5000.0)})
    return tmp_path


def fit_all(*arguments):
    return run("fit", *arguments, "--channel", "all", "-q", "-o", "out")


def test_a_folder_gives_a_row_for_each_recording_and_for_each_lead(folder):
    (folder / "broken.edf").write_text("no ECG")
    assert fit_all(".") == 1
    recordings = pd.read_csv("out/recordings.csv", index_col="file")
    assert list(recordings["n_leads"].fillna(0)) == [0, 11, 12, 12]
    assert recordings.loc["dead.edf", "leads_left_out"] == "V3" and "qt_ms" not in recordings
    assert "not read as leads: Resp" in recordings.loc["dead.edf", "notes"]
    measures = recordings.filter(regex="^global_|_axis_deg$").dropna()
    assert measures.shape == (3, 8) and (measures.max() - measures.min() < 8).all()
    leads = pd.read_csv("out/leads.csv").dropna(subset="lead")
    assert list(leads["standard_lead"]) == 3 * list(TWELVE_LEADS)
    assert list(leads.query("status != 'ok'")["file"]) == ["dead.edf"]
    by_lead = pd.read_csv("out/twelve/beats_by_lead.csv").query("status == 'ok'")
    own = leads.query("file == 'twelve.edf'").set_index("lead")["st_uv"]
    np.testing.assert_allclose(by_lead.groupby("lead")["st_uv"].mean()[own.index], own, atol=1e-3)
    assert (folder / "out/twelve/report.html").stat().st_size < 300_000
    methods = (folder / "out/methods.md").read_text()
    assert "11 to 12 were usable" in methods and "| Leads of accepted recordings | 1 |" in methods


def test_a_rerun_skips_what_is_whole_and_keeps_what_it_would_lose(folder):
    assert fit_all("twelve.edf") == 0
    result = folder / "out/twelve"
    table, written_ns = result / "beats_by_lead.csv", (result / "fits.npz").stat().st_mtime_ns
    assert fit_all("twelve.edf") == 0 and (result / "fits.npz").stat().st_mtime_ns == written_ns
    whole = table.read_text()
    table.unlink()
    assert fit_all("twelve.edf") == 0 and table.read_text() == whole
    assert run("fit", "twelve.edf", "-q", "-o", "out") == 0  # lead II alone
    (kept,) = result.glob("outdated/beats_by_lead*")
    assert kept.read_text() == whole and not table.exists()
    assert (folder / "out/outdated/leads.csv").is_file() and not (folder / "out/leads.csv").exists()


def test_a_file_of_the_users_called_leads_csv_is_never_replaced(folder):
    (folder / "out").mkdir()
    (folder / "out/leads.csv").write_text("mine")
    assert fit_all("twelve.edf") == 2 and run("fit", "twelve.edf", "-q", "-o", "out") == 0
    assert (folder / "out/leads.csv").read_text() == "mine"


def test_a_manifest_may_mix_segments_one_lead_and_all(folder):
    rows = "file,channel,start_s,end_s\ntwelve.edf,all,0,5\ntwelve.edf,all,5,10\ntwelve.edf,V5,,\n"
    (folder / "manifest.csv").write_text(rows)
    table = eh.fit_cohort(manifest="manifest.csv", output_dir="out", progress=False)
    assert list(table["lead"]) == ["all", "all", "V5"] and set(table["status"]) == {"ok"}
    assert table["n_beats"][:2].sum() == table["n_beats"][2]
    assert list(table["global_qt_ms"].isna()) == list(table["qt_ms"].notna()) == [0, 0, 1]
    assert len(pd.read_csv("out/leads.csv")) == 25
    means = pd.read_csv("out/means.csv", index_col="lead")
    assert means.loc["all", "global_qt_ms"] == pytest.approx(table["global_qt_ms"].mean())

    table.loc[:1, "qrs_axis_deg"] = [178.0, -170.0]
    entries = [Entry(None, {"channel": channel}) for channel in table["channel"]]
    assert recording_means(entries, table)["qrs_axis_deg"][0] == pytest.approx(-176)


def test_a_manifests_own_count_of_leads_is_not_taken_for_ours(folder):
    (folder / "manifest.csv").write_text("file,n_leads\ntwelve.edf,12\n")
    assert run("fit", "--manifest", "manifest.csv", "-q", "-o", "out") == 0
    assert "The channel was “II”" in (folder / "out/methods.md").read_text(encoding="utf-8")


def test_an_edit_applies_to_every_lead(folder):
    assert fit_all("twelve.edf") == 0
    time_s = pd.read_csv("out/twelve/beats.csv")["time_s"]
    edits = {
        "time_s": [time_s[2], time_s[4], time_s[4] + 0.02, time_s[7] - 0.1],
        "action": ["ectopic", "remove", "add", "exclude"],
        "end_s": [None, None, None, time_s[7] + 0.1],
    }
    pd.DataFrame(edits).to_csv("edits.csv", index=False)
    assert fit_all("twelve.edf", "--edits", "edits.csv") == 0
    ecg = eh.load("out/twelve")
    assert list(ecg.beats["status"][[2, 4, 6, 7]]) == ["ectopic", "ok", "edge", "excluded"]
    np.testing.assert_allclose(ecg.beats["time_s"], time_s, atol=0.002)
    for lead in ecg.results.values():
        pd.testing.assert_frame_equal(*(own.beats[["status", "edited"]] for own in (lead, ecg)))


@pytest.mark.parametrize("name", ["eight", "dead"])
def test_what_the_command_wrote_loads_whole_and_finds_its_signal(folder, name):
    assert fit_all(f"{name}.edf") == 0
    with pytest.warns(eh.ECGWarning, match="derived|Resp"):
        leads = eh.read_leads(f"{name}.edf")
    fitted = eh.fit_leads(leads)
    (folder / f"{name}.edf").rename("moved.edf")
    with pytest.raises(eh.ECGError, match="moved or deleted"):
        eh.load(f"out/{name}")["aVF"].plot()
    for source in ("moved.edf", leads):
        loaded = eh.load(f"out/{name}", source)
        for table in ("beats", "beats_by_lead", "leads", "typical_uv"):
            tables = getattr(loaded, table), getattr(fitted, table)
            pd.testing.assert_frame_equal(*tables, check_dtype=False)
        np.testing.assert_array_equal(loaded["aVF"].fits.params, fitted["aVF"].fits.params)
        signals = (own["aVF"].detected.recording.signal_uv for own in (loaded, fitted))
        np.testing.assert_allclose(*signals)
    assert len(loaded.plot().axes) == 12 and "Global PR" in loaded._repr_html_()
    loaded.save("copy")
    for file in ("beats_by_lead.csv", "report.html", "fits.npz"):
        assert (folder / "copy" / file).stat().st_size == (
            folder / "out" / name / file
        ).stat().st_size


def test_leads_from_arrays_are_saved_with_their_signals_and_their_names_stay_text(twelve, tmp_path):
    ecg = eh.fit_leads({"=1+1": twelve["II"], "007": twelve["V5"]})
    ecg.save(tmp_path)
    assert "\n'=1+1," in (tmp_path / "beats_by_lead.csv").read_text()
    loaded = eh.load(tmp_path)
    assert list(loaded) == ["=1+1", "007"]
    assert loaded.summary["means"] == json.loads(json.dumps(ecg.summary["means"]))
    table = pd.read_csv(tmp_path / "beats_by_lead.csv", dtype={"lead": str})
    table[::-1].to_csv(tmp_path / "beats_by_lead.csv", index=False)
    with pytest.warns(eh.ECGWarning, match="has changed"):
        pd.testing.assert_frame_equal(eh.load(tmp_path).beats_by_lead, loaded.beats_by_lead)
    np.testing.assert_array_equal(loaded["007"].detected.raw.signal_uv, twelve["V5"].signal_uv)


def test_leads_may_differ_in_their_rates(twelve, folder):
    signals = [
        edfio.EdfSignal(
            twelve[name].signal_uv[::step], 500 / step, label=name, physical_dimension="uV"
        )
        for name, step in {"I": 1, "aVF": 2}.items()
    ]
    edfio.Edf(signals).write("mixed.edf")
    assert fit_all("mixed.edf", "twelve.edf") == 0
    mixed_deg, true_deg = pd.read_csv("out/recordings.csv")["qrs_axis_deg"]
    assert mixed_deg == pytest.approx(true_deg, abs=2)


def test_other_commands_say_where_all_leads_work(folder, capsys):
    assert run("hrv", "twelve.edf", "--channel", "all", "-o", "out") == 1
    assert "only fit and twa take all channels" in capsys.readouterr().err


def test_the_study_measures_a_cohort(folder, twelve):
    (folder / "manifest.csv").write_text("file,age\ntwelve.edf,40\ndead.edf,50\nnone.edf,60\n")
    table = markers.measure_cohort("manifest.csv", jobs=1, progress=False)
    assert list(table["reason"] == "") == [True, True, False]
    assert list(table["subject"]) == list(table["file"])
    features = table[[name for names in markers.COLUMNS.values() for name in names]]
    assert features.iloc[0].notna().all()
    assert set(features.columns[features.iloc[1].isna()].str[:3]) == {"V3_"}
    tallest_uv = features.filter(regex="^V5_uv_at").max(axis=1)[0]
    assert tallest_uv == pytest.approx(features["V5_r_amplitude_uv"][0], rel=0.15)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_gives_the_same_tables(folder):
    from distributed import LocalCluster

    assert fit_all("eight.edf", "dead.edf") == 0
    (folder / "out").rename("local")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **options) as cluster:
        assert fit_all("eight.edf", "dead.edf", "--scheduler", cluster.scheduler_address) == 0
    for name in ("recordings.csv", "leads.csv", "dead/beats_by_lead.csv"):
        assert (folder / "out" / name).read_bytes() == (folder / "local" / name).read_bytes()

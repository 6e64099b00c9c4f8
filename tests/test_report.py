import json
import os
import re
import subprocess
import sys
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest
from browsers import Page, html_of
from helpers import run, wait_for, write_edf, write_leads
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

import ecg_helpers as eh
from benchmarks.datasets import ROOT
from ecg_helpers.report import packing

HOSTILE = "</script><b>"


def test_a_beat_is_removed_in_the_page_and_the_commands_take_the_edit(
    page, clean, tmp_path, monkeypatch
):
    monkeypatch.setattr(packing, "_BEATS_AT_ONCE", 4)  # so that the table comes in many blocks
    write_edf(tmp_path / "=a, b.edf", clean[0].signal_uv, 500, label=HOSTILE)
    assert run("fit", "=a, b.edf", "-q", "-o", "out") == run("hrv", "=a, b.edf", "-o", "out") == 0
    folder = tmp_path / "out" / "=a, b"
    before, hrv = pd.read_csv(folder / "beats.csv"), pd.read_csv("out/hrv.csv")
    page.open(folder / "report.html")
    assert HOSTILE in page.text(".facts") and not page.find(".facts b")

    page.press("+")
    assert np.ptp(page.view_s()) == pytest.approx(5, abs=0.11)
    origin = ScrollOrigin.from_element(page.find("#trace")[0])
    zooming = ActionChains(page.browser).key_down(Keys.CONTROL)
    zooming.scroll_from_origin(origin, 0, -100).key_up(Keys.CONTROL).perform()
    wait_for(lambda: np.ptp(page.view_s()) < 4.5, 10)
    start_s = page.view_s()[0]
    page.press(Keys.RIGHT)
    assert page.view_s()[0] > start_s + 0.5

    beat = before.iloc[np.searchsorted(before["time_s"], page.view_s().mean())]
    page.at(beat["time_s"]).click().perform()
    assert f"{beat['time_s']:.3f} s: ok" in page.text("#beat-title")
    shown = np.array(re.findall(r"-?\d+\.\d+", page.text("#parameters td")), float)
    np.testing.assert_allclose(shown, beat[list(eh.lognormal.NAMES)].astype(float), atol=0.01)
    r_wave = [float(cell.text) for cell in page.find("#parameters tr:nth-child(4) td")[1:4]]
    expected = beat[["R_peak_ms", "R_width_ms", "R_height_uv"]].astype(float)
    np.testing.assert_allclose(r_wave, expected, atol=0.51)
    page.press("e", "u", Keys.DELETE)
    assert page.save().iloc[:, [1, 3]].values.tolist() == [["remove", "'=a, b.edf"]]

    for command in ("fit", "hrv"):
        assert run(command, "=a, b.edf", "--edits", page.saved, "-q", "-o", "out") == 0
    assert set(before["time_s"]) - set(pd.read_csv(folder / "beats.csv")["time_s"]) == {
        beat["time_s"]
    }
    assert pd.read_csv("out/hrv.csv")["n_intervals"][0] == hrv["n_intervals"][0] - 2

    # The new page keeps that edit, and adds its own.
    page.open(folder / "report.html")
    page.at(beat["time_s"]).click().send_keys("a").perform()
    page.at(7).key_down(Keys.SHIFT).click_and_hold().move_by_offset(150, 0).release().key_up(
        Keys.SHIFT
    ).send_keys("x").perform()
    assert list(page.save()["action"]) == ["remove", "add", "exclude"]
    after = eh.fit(eh.read("=a, b.edf"), edits=page.saved).beats
    np.testing.assert_allclose(after["time_s"], before["time_s"], atol=0.003)
    assert after.query("status == 'excluded'")["time_s"].between(6.9, 8.5).sum() >= 1


def test_one_key_visits_each_beat_to_review(page, example, tmp_path):
    beats = page.show(replace(example.crop(10, 50), source=HOSTILE), tmp_path / "a.html").beats
    assert page.text("h1") == f"{HOSTILE}, lead MLII"
    for _, beat in beats[~beats["status"].isin(["ok", "edge"])][:6].iterrows():
        page.press("n")
        assert f"{beat['time_s']:.3f} s: {beat['status']}" in page.text("#beat-title")


def test_the_pages_fit_and_signal_are_the_results(page, example, tmp_path):
    result = eh.fit(
        example.crop(0, 30), edits=pd.DataFrame([{"time_s": 20, "action": "exclude", "end_s": 22}])
    )
    probe = b"window.probe = () => [windowOf(5), sample(1234), sample(7500) - sample(7400)];"
    html = html_of(result).replace(b"</script>\n<footer>", probe + b"</script>\n<footer>")
    (tmp_path / "a.html").write_bytes(html)
    page.open(tmp_path / "a.html")
    window, sample, excluded = page.browser.execute_script("return probe()")
    beat_uv = eh.lognormal.windows(result.detected.epochs([5]))[0]
    np.testing.assert_allclose(window["fit"], result.fits[4].curves()[0], atol=5)
    np.testing.assert_allclose(window["signal"], beat_uv, atol=10)
    assert sample == pytest.approx(result.detected.recording.signal_uv[1234], abs=3)
    assert excluded == pytest.approx(example.signal_uv[7500] - example.signal_uv[7400], abs=6)


def test_a_page_that_cannot_hold_all_keeps_what_is_to_review(page, drawn, tmp_path, monkeypatch):
    monkeypatch.setattr(packing, "MOST_SAMPLES", 10_000)
    recording = drawn(140, qrs_uv=(-100, np.where(np.arange(140) == 100, -1500, 1000), -200))
    page.show(recording, tmp_path / "a.html")
    assert "left out" in page.text(".caption") and "1 of the 1 beats to" in page.text(".caption")
    page.press("n")
    assert "at 80.2" in page.text("#beat-title") and page.text("#parameters")
    page.go(30)
    assert "ok" in page.text("#beat-title") and not page.text("#parameters")


def test_the_index_sorts_and_shows_the_odd_beat(page, drawn, tmp_path):
    for name, hr_bpm, t_uv in (("a", 100, 250), ("b", 90, 250), ("c", 95, -400), ("d", 80, 250)):
        write_edf(
            tmp_path / f"{name}.edf", drawn(2 * hr_bpm // 10, 500, hr_bpm, t_uv=t_uv).signal_uv, 500
        )
    assert run("fit", *(f"{n}.edf" for n in "abcde"), "--jobs", 1, "-q", "-o", "out") == 1
    page.open(tmp_path / "out" / "index.html")

    def sorted_by(name):
        next(heading for heading in page.find("th") if heading.text == name).click()
        return page.text("td:first-child").replace(".edf", "")

    assert page.text("td:first-child")[0] == "e" and len(page.find("td svg")) == 4
    assert (sorted_by("bpm"), sorted_by("bpm")) == ("d b c a e", "a c b d e")
    assert sorted_by("likeness")[0] == "c"

    order = page.text("td:first-child")
    for go_back in (page.browser.back, lambda: page.click("#index")):
        page.click("td a")
        wait_for(lambda: page.find("body[data-ready]"), 30)
        go_back()
        wait_for(lambda: page.find("#recordings"), 30)
        wait_for(lambda: page.find("th[aria-sort]"), 30)  # the script runs after the table is there
        assert page.text("td:first-child") == order


def test_a_short_report_is_small_and_needs_no_network(signal):
    html = html_of(eh.fit(eh.Recording(signal, 500)))
    assert len(html) < 150_000 and not re.search(rb"https?:|\bsrc=|@import|fetch\(", html)


def test_a_segment_after_a_long_gap_is_shown_and_edited_on_the_files_clock(page, clean, tmp_path):
    signal = clean[0].signal_uv.copy()
    for first in (5000, 15_000):
        signal[first : first + 1000] = np.nan
    paused = replace(clean[0], signal_uv=signal, skips=((11.0, 1000.0), (1031.0, 2000.0)))
    result = page.show(paused.crop(1015), tmp_path / "report.html")
    beat_s = result.beats["time_s"].iloc[-9]
    page.go(beat_s)
    page.press("e")
    assert beat_s > 3040 and page.save()["time_s"].item() == pytest.approx(beat_s, abs=1e-3)


@pytest.fixture
def lab(tmp_path):
    """Serve a copy of notebook 00, with no outputs, in JupyterLab. Yield its address."""
    notebook = nbformat.read(ROOT / "notebooks" / "00_start_here.ipynb", 4)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = []
    nbformat.write(notebook, tmp_path / "start.ipynb")
    home = tmp_path / "jupyter"
    folders = {f"JUPYTER_{name}_DIR": str(home / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    flags = [
        "--ip=127.0.0.1",
        "--port=0",
        "--no-browser",
        "--allow-root",
        "--expose-app-in-browser",
    ]
    offline = ["extension_manager=readonly", "news_url=None"]
    offline += ["check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    command = [sys.executable, "-m", "jupyterlab", *flags, *(f"--LabApp.{own}" for own in offline)]
    with subprocess.Popen(command, cwd=tmp_path, env=os.environ | folders) as server:
        try:
            wait_for(lambda: list(home.glob("RUNTIME/jpserver-*-open.html")), 120)
            (started,) = (json.loads(p.read_text()) for p in home.glob("RUNTIME/jpserver-*.json"))
            yield f"{started['url']}lab/tree/start.ipynb?token={started['token']}"
        finally:
            server.terminate()


# JupyterLab lays out a long notebook's cells as they come near, which moves the report.
SCROLL_AND_SEE_IF_IT_STAYS = """
const [frame, answer] = arguments;
frame.scrollIntoView();
const top = frame.getBoundingClientRect().top;
setTimeout(() => answer(frame.getBoundingClientRect().top === top), 500);
"""


def test_notebook_00_shows_a_loaded_report_in_jupyterlab(lab, chromium, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = Page(chromium)
    notebook = "window.jupyterapp?.shell.currentWidget"
    chromium.get(lab)
    try:
        kernel = f"return {notebook}?.sessionContext?.session?.kernel?.status"
        wait_for(lambda: chromium.execute_script(kernel) == "idle")
        chromium.execute_script("window.jupyterapp.commands.execute('notebook:run-all-cells')")
        wait_for((tmp_path / "out" / "00_start_here" / "results.json").is_file)
        cells = nbformat.read(tmp_path / "start.ipynb", 4).cells
        place = [cell.source for cell in cells].index("loaded.report()")
        chromium.execute_script(f"{notebook}.content.scrollToItem({place}, 'start')")
        wait_for(lambda: page.find("iframe[title=Report]"), 60)
        frame = page.find("iframe[title=Report]")[0]
        wait_for(lambda: chromium.execute_async_script(SCROLL_AND_SEE_IF_IT_STAYS, frame), 60)
        chromium.switch_to.frame(frame)
        wait_for(lambda: page.find("body[data-ready]"), 60)

        beats = eh.load(tmp_path / "out" / "00_start_here" / "result").beats
        assert f"{(beats['status'] == 'ok').sum()} ok" in page.text(".facts")
        page.go(beats["time_s"][100])
        page.press("t")
        edit = page.save().iloc[0]
        assert edit["action"] == "artefact"
        assert edit["time_s"] == pytest.approx(beats["time_s"][100], abs=1e-3)
    finally:
        chromium.switch_to.default_content()
        chromium.get("about:blank")
        chromium.get_log("browser")  # JupyterLab's own messages are not the next test's


def test_a_lead_is_chosen_and_its_edits_serve_every_lead(page, twelve, tmp_path):
    signals_uv = {name: lead.signal_uv for name, lead in twelve.items()}
    late_uv = np.roll(signals_uv["V2"], 45)  # its R peaks are then beyond an edit's reach
    write_leads("ecg.edf", signals_uv | {"V2": late_uv, "V3": np.zeros(5000)})
    arguments = "fit", "ecg.edf", "--channel", "all", "-q", "-o", "out"
    assert run(*arguments) == 0
    before = eh.load("out/ecg")
    page.open(tmp_path / "out/ecg/report.html")
    assert "in lead II" in page.text("h2") and "left out lead V3" in page.text(".note")
    assert f"{before.summary['means']['global_qt_ms']:.0f} ms" in page.text(".facts")
    assert page.text("#lead option").split() == list(before)

    (sheet,) = page.find("#sheet")  # V2 is in the middle row of the third column
    page.browser.execute_script("arguments[0].scrollIntoView()", sheet)
    ActionChains(page.browser).move_to_element_with_offset(sheet, 100, 0).click().perform()
    wait_for(lambda: "in lead V2" in page.text("h2"), 10)
    page.go(before["V2"].beats["time_s"][4])
    page.press("e", "l")
    wait_for(lambda: "in lead V4" in page.text("h2"), 10)
    assert f"{before.beats['time_s'][4]:.3f} s: ectopic" in page.text("#beat-title")
    assert page.save()["time_s"][0] == pytest.approx(before.beats["time_s"][4], abs=1e-4)
    assert run(*arguments, "--edits", page.saved) == 0
    by_lead = eh.load("out/ecg").beats_by_lead
    assert list(by_lead.query("status == 'ectopic'")["lead"]) == list(before)

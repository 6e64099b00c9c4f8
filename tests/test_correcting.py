"""The whole job of correcting beats, in a browser: nothing is lost, and the page is right."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsers import Page, start_firefox
from helpers import run, wait_for, write_edf, write_leads
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

import ecg_helpers as eh
from benchmarks import datasets


@pytest.fixture(params=["chromium", "firefox"])
def either_page(request, tmp_path, monkeypatch):
    if request.param == "chromium":
        yield request.getfixturevalue("page")
        return
    monkeypatch.chdir(tmp_path)
    (tmp_path / "downloads").mkdir()
    with start_firefox(tmp_path / "downloads") as browser:
        yield Page(browser)


@pytest.fixture
def record(data, tmp_path):
    """Copy MIT-BIH 119, which has two leads and many ventricular beats."""
    for path in datasets.headers("mitdb", "119")[0].parent.glob("119.*"):
        shutil.copy(path, tmp_path)
    return "119.hea"


@pytest.fixture
def visit(page, clean):
    """Open the report of a simulated minute, and return the times of its beats."""
    write_edf(Path("visit.edf"), clean[0].signal_uv, 500)
    assert fit("visit.edf") == 0
    page.open("out/visit/report.html")
    return eh.load("out/visit").beats["time_s"]


def fit(*arguments, out="out"):
    return run("fit", *arguments, "--jobs", 1, "-q", "-o", out)


def status_at(folder, time_s):
    beats = eh.load(folder).beats
    return " ".join(beats["status"][(beats["time_s"] - time_s).abs() < 0.05]) or "removed"


def test_the_whole_job_for_one_recording(record, either_page, capsys):
    page, report = either_page, "out/119/report.html"
    assert fit(record) == 0
    at = eh.load("out/119").beats.query("status == 'ok'")["time_s"].to_numpy()[10::10]
    page.open(report)
    assert not page.warns_on_leaving() and not page.text("#draft")
    for time_s, key in ((21.416, Keys.DELETE), (at[2], "e"), (at[3], "t")):
        page.edit(time_s, key)
    assert len(page.save()) == 3 and page.saved.name.startswith("119_edits_")
    assert page.warns_on_leaving()
    first = page.saved

    # After a reload, new work does not write over the draft, and the two are joined.
    page.open(report)
    page.edit(at[4], "e")
    page.open(report)
    assert "4 changes" in page.text("#draft")
    page.click("#restore")
    page.press("u")
    assert not page.text("#draft") and len(page.save()) == 4
    second = page.saved

    # Without the draft, the file brings the edits back. It is then safe to leave.
    page.browser.execute_script("localStorage.clear()")
    page.open(report)
    assert "made 4 changes" in page.load(second) and not page.warns_on_leaving()
    assert fit(record, "--edits", first, "--edits", second) == 0
    assert [status_at("out/119", time_s) for time_s in (21.416, *at[2:5])] == [
        *("removed", "ectopic", "artefact", "ectopic")
    ]

    # The second round takes the removal back, changes a label and adds one.
    page.open(report)
    assert not page.text("#draft") and page.text("#edit-list").count("(applied)") == 4
    page.go(21.416)
    assert page.chosen() == (21.416, "removed")
    page.take_back(0)
    assert page.chosen() == (21.416, "probably ectopic")
    page.edit(at[2], "o")
    page.edit(at[5], "t")
    page.save()
    capsys.readouterr()
    assert fit(record, "--edits", "saved") == 0
    assert "2 of its edits were taken back or not given again" in capsys.readouterr().err
    assert len(eh.load("out/119/outdated").summary["edits"]) == 4
    assert [status_at("out/119", time_s) for time_s in (21.416, *at[2:6])] == [
        *("ectopic", "ok", "artefact", "ectopic", "artefact")
    ]


def test_the_whole_job_for_a_cohort(record, either_page):
    page = either_page
    Path("m.csv").write_text(
        "file,subject,segment,channel,start_s,end_s\n"
        "119.hea,s01,rest,MLII,0,150\n119.hea,s01,rest,V1,0,150\n119.hea,s01,play,MLII,150,300\n"
    )
    assert fit("--manifest", "m.csv") == 0
    folders = [f"out/{name}" for name in pd.read_csv("out/recordings.csv")["folder"]]

    def counts():
        assert fit("--manifest", "m.csv", "--edits", "saved") == 0
        return list(pd.read_csv("out/recordings.csv")["n_edits"])

    page.open(f"{folders[0]}/report.html")
    assert page.text("h1") == "119.hea, subject s01, segment rest, 0:00.0 to 2:30.0, lead MLII"
    page.edit(21.416, Keys.DELETE)
    page.save()
    for folder in folders[1:]:  # neither the draft nor the file is for another lead or segment
        page.open(f"{folder}/report.html")
        assert not page.text("#draft") and "Passed by 1 row" in page.load(page.saved)
    page.edit(200, "t")
    page.save()
    page.open(f"{folders[0]}/report.html")
    page.click("#restore")
    page.edit(40, "t")
    page.save()
    assert counts() == [2, 0, 1]
    assert [status_at(folder, 21.416) == "removed" for folder in folders[:2]] == [True, False]

    page.open(f"{folders[2]}/report.html")
    page.take_back(0)
    page.save()
    page.open(f"{folders[1]}/report.html")
    page.edit(60, "e")
    page.save()
    assert counts() == [2, 1, 0]
    page.open("out/index.html")
    rows = [row.text.split() for row in page.find("tbody tr")]
    assert sorted((row[2], row[5]) for row in rows) == [
        *(("play", "MLII"), ("rest", "MLII"), ("rest", "V1"))
    ]
    assert sorted(page.text("td:nth-last-child(2)").split()) == ["0", "1", "2"]


def test_an_overlapping_segment_does_not_bring_back_what_was_taken_back(page, visit):
    Path("m.csv").write_text("file,segment,start_s,end_s\nvisit.edf,a,0,40\nvisit.edf,b,20,60\n")
    pd.DataFrame({"time_s": [visit[35]], "action": "ectopic"}).to_csv("first.csv")

    def counts(*more):
        assert fit("--manifest", "m.csv", "--edits", "first.csv", *more, out="parts") == 0
        return list(pd.read_csv("parts/recordings.csv")["n_edits"])

    assert counts() == [1, 1]
    first, second = (f"parts/{name}" for name in pd.read_csv("parts/recordings.csv")["folder"])
    page.open(f"{second}/report.html")
    page.take_back(0)
    page.save()
    page.open(f"{first}/report.html")
    page.edit(10, "t")
    assert list(page.save()["carried_over"] == "yes") == [True, False]
    assert counts("--edits", "saved") == [1, 0]
    page.open(f"{second}/outdated/report.html")
    assert "outdated" in page.text("#outdated")

    # Loading the first file is a way to make the edit again, and the page says that it does.
    page.open(f"{second}/report.html")
    assert not page.text("#outdated") and "brings back 1 edit" in page.load("first.csv")
    page.save()
    assert counts("--edits", "saved") == [2, 1]


def random_step(page, rng, start_s):
    """Do one thing within the ten seconds from `start_s`, where the edits soon meet each other."""
    kind = rng.choice(["label", "remove", "add", "move", "exclude", "undo", "back", "save", "lead"])
    time_s = start_s + rng.uniform(0, 10)
    page.go(time_s)
    if kind == "label":
        page.press(*rng.choice(list("oet"), rng.integers(1, 3)))
    elif kind == "remove":
        page.press(Keys.DELETE)
    elif kind == "add":
        page.at(time_s).click().send_keys("a", rng.choice(list("oet  "))).perform()
    elif kind == "move":
        page.press(Keys.DELETE)
        nearby_s = page.chosen()[0] + rng.uniform(-0.07, 0.07)
        page.at(nearby_s).click().send_keys("a", rng.choice(list("oet  "))).perform()
    elif kind == "exclude":
        page.at(time_s).click().send_keys("x").perform()
        page.at(time_s + rng.uniform(-1, 1)).click().send_keys("x", Keys.ESCAPE).perform()
    elif kind == "undo":
        page.press("u")
    elif kind == "back" and (count := len(page.find("#edit-list li"))):
        page.take_back(rng.integers(count))
    elif kind == "save":
        page.save()
    elif kind == "lead" and page.text("#lead-choice"):
        heading = page.text("h1")
        page.press("l")
        wait_for(lambda: page.text("h1") != heading, 10)


def beats_in_page(page):
    columns = ["time_s", "status", "is_guess", "edited"]
    return pd.DataFrame(page.browser.execute_script("return shownBeats()"), columns=columns)


def open_with_probe(page, path):
    probe = b"""window.shownBeats = () => edits.state.all.map(
        (beat) => [beat.shared, beat.status, !!beat.isGuess, beat.edited]);"""
    end = b"</script>\n<footer>"
    Path("probed.html").write_bytes(Path(path).read_bytes().replace(end, probe + end))
    page.open("probed.html")


def rerun_beats(folder, page):
    result = eh.load(folder)
    if lead := page.text("#lead option:checked"):
        return result.beats_by_lead.query("lead == @lead", local_dict={"lead": lead})
    return result.beats


def random_rounds(page, rng, arguments, start_s, steps=18):
    """Yield the beats that the page shows, beside a rerun's, after each of three rounds."""
    assert fit(*arguments) == 0
    (folder,) = pd.read_csv("out/recordings.csv")["folder"]
    for _ in range(3):
        open_with_probe(page, f"out/{folder}/report.html")
        assert not page.text("#draft")
        as_opened = beats_in_page(page).query("status != 'removed'")
        assert list(as_opened["status"]) == list(rerun_beats(f"out/{folder}", page)["status"])
        assert not as_opened["is_guess"].any()
        for _ in range(steps):
            random_step(page, rng, start_s)
        page.save()
        # The last file alone gives the same beats as all the files that were ever saved.
        assert fit(*arguments, "--edits", page.saved, out="alone") == 0
        assert fit(*arguments, "--edits", "saved") == 0
        rerun = rerun_beats(f"out/{folder}", page)
        pd.testing.assert_frame_equal(rerun, rerun_beats(f"alone/{folder}", page))
        shown = beats_in_page(page).query("status != 'removed'")
        np.testing.assert_allclose(shown["time_s"], rerun["time_s"], atol=0.045)
        yield shown.assign(rerun=rerun["status"].to_numpy())
    for path in Path("saved").iterdir():
        assert fit(*arguments, "--edits", path, out="alone") == 0


def write_case(case, example, twelve):
    """Write a recording for `random_rounds`. Return the arguments of fit, and where to edit."""
    if case == "leads":
        signals_uv = {name: np.tile(twelve[name].signal_uv, 3) for name in ("I", "II", "V2")}
        signals_uv["V2"] = np.roll(signals_uv["V2"], 20)
        signals_uv["I"][2000:3500] = 0
        write_leads("a.edf", signals_uv)
        return ["a.edf", "--channel", "all"], 0
    signal_uv = example.signal_uv[: 40 * 360].copy()
    signal_uv[14 * 360 : 17 * 360] = 0
    write_edf(Path("a.edf"), signal_uv, 360)
    if case == "segment":
        Path("m.csv").write_text("file,start_s,end_s\na.edf,20,40\n")
        return ["--manifest", "m.csv"], 19
    return ["a.edf"], {"start": 0, "gap": 10}[case]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(["start", "gap", "segment", "leads"])))
def test_random_edits_give_the_statuses_that_the_page_showed(page, seed, case, example, twelve):
    arguments, start_s = write_case(case, example, twelve)
    rounds = pd.concat(random_rounds(page, np.random.default_rng(seed), arguments, start_s))
    edited = rounds[rounds["edited"]]
    # The page leaves an added beat's status to the run, unless a person has given it one.
    stated, open_ended = edited[~edited["is_guess"]], edited[edited["is_guess"]]
    assert len(stated) >= 8 and list(stated["status"]) == list(stated["rerun"])
    assert not open_ended["rerun"].isin(["artefact", "excluded", "edge"]).any()
    unmarked = rounds[~rounds["is_guess"]]
    assert list(unmarked["status"]) == list(unmarked["rerun"])
    unfitted = rounds[["status", "rerun"]].isin(["edge", "excluded"])
    assert list(unfitted["status"]) == list(unfitted["rerun"])


def test_taking_back_every_kind_of_applied_edit_shows_the_unedited_beats(page, visit):
    rows = [(visit[3], "ectopic"), (visit[5], "remove"), (visit[5] + 0.02, "add"), (visit[5], "ok")]
    table = pd.DataFrame([*rows, (visit[9], "exclude")], columns=["time_s", "action"])
    table.assign(end_s=[None] * 4 + [visit[11]]).to_csv("first.csv")
    unedited = eh.load("out/visit").beats
    assert fit("visit.edf", "--edits", "first.csv") == 0
    open_with_probe(page, "out/visit/report.html")
    page.take_back(0)
    assert page.chosen()[1] == "ok" and "The beat is ok" in page.text("#message")
    page.take_back(0)
    assert "and 2 edits that needed it" in page.text("#message")
    page.take_back(0)
    assert list(beats_in_page(page)["status"]) == list(unedited["status"])
    page.save()
    assert fit("visit.edf", "--edits", "first.csv", "--edits", page.saved) == 0
    pd.testing.assert_frame_equal(eh.load("out/visit").beats, unedited)


def test_the_panel_and_the_message_agree_with_each_edit(page, visit):
    page.edit(visit[5], Keys.DELETE)
    assert page.chosen()[1] == "removed" and not page.text("#parameters")
    assert "removed" in page.text("#legend") and "2 beats are left" in page.text("#verdict")
    page.at(visit[6] + 0.5).click().send_keys("a").perform()
    time_s, status = page.chosen()
    assert status == "added" and time_s == pytest.approx(visit[6] + 0.5, abs=0.1)
    page.edit(visit[0], "e")
    assert page.chosen()[1] == "edge" and "The beat is edge" in page.text("#message")
    page.go(50)
    page.press("u", "u", "u")
    assert page.text("#message") == f"Undid “remove” at {visit[5]:.3f} s. The beat is ok."
    assert page.view_s()[0] < visit[5] and page.text("#parameters") and not page.warns_on_leaving()


def test_the_page_refuses_to_leave_nothing_to_fit(page, visit):
    page.press(*"---")
    page.at(0).click().send_keys("x").perform()
    page.at(60).click().send_keys("x").perform()
    assert "no beat would be left" in page.text("#message") and not page.find("#edit-list li")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('Time_s;Action;Why\r\n{comma}; Artifact;"a;b"\r\n;;\r\n', "made 1 change."),
        (
            "time_s,action,file\n{time},ok,data\\visit.edf\n{time},remove,b.edf",
            "1 change. Passed by 1",
        ),
        ("time_s,action\n{time},remove\n{time},remove\n", "made 1 change."),
        ("time_s,action\n{time},add\n", "Left out 1 edit"),
        ("time_s,action\n{time},ok\n{time},delete\n", "Nothing was loaded. e.csv, row 3"),
        ("file,age\nvisit.edf,3\n", "lacks the columns"),
    ],
)
def test_the_page_loads_what_the_command_reads_and_says_what_it_cannot(page, visit, text, said):
    time = f"{visit[9]:.3f}"
    Path("e.csv").write_text(text.format(time=time, comma=time.replace(".", ",")), "utf-16")
    message = page.load("e.csv")
    assert said in message and ("Left out" in message) == ("Left out" in said)


def test_a_draft_is_discarded_only_when_that_is_confirmed(page, visit):
    page.edit(visit[5], "e")
    for is_confirmed in (False, True):
        page.open("out/visit/report.html")
        page.click("#discard")
        alert = page.browser.switch_to.alert
        alert.accept() if is_confirmed else alert.dismiss()
    page.open("out/visit/report.html")
    assert not page.text("#draft")


def test_a_segment_keeps_its_draft_when_a_rerun_changes_its_first_beats(page, visit):
    Path("m.csv").write_text("file,start_s,end_s\nvisit.edf,20,40\n")
    assert fit("--manifest", "m.csv", out="part") == 0
    page.open("part/visit/report.html")
    first_s = visit[visit > 20].to_numpy()
    for time_s in first_s[1:4]:
        page.edit(time_s, Keys.DELETE)
    page.save()
    page.edit(30, "e")
    checksum = eh.load("part/visit").summary["signal"]["crc32"]
    assert fit("--manifest", "m.csv", "--edits", "saved", out="part") == 0
    assert eh.load("part/visit").summary["signal"]["crc32"] != checksum
    page.open("part/visit/report.html")
    assert "1 change " in page.text("#draft")


def resize(page, width, height):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


@pytest.fixture
def laptop(page):
    resize(page, 1280, 720)
    yield page
    page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_editing_fits_a_laptops_screen_and_touches_nothing_out_of_sight(laptop, record):
    page = laptop
    time_s = eh.beats.find_beats(eh.read(record, channel=0)).time_s
    pd.DataFrame({"time_s": time_s[100:400], "action": "artefact"}).to_csv("many.csv")
    assert fit(record, "--edits", "many.csv") == 0
    page.open("out/119/report.html")
    page.edit(30, "t")
    for name in ("verdict", "trace", "remove", "save", "beat", "measures", "edit-list"):
        box = page.find(f"#{name}")[0].rect
        assert box["height"] > 15 and box["y"] + box["height"] <= 720

    view_s = page.view_s()
    origin = ScrollOrigin.from_element(page.find("#trace")[0])
    ActionChains(page.browser).scroll_from_origin(origin, 0, 700).perform()
    wait_for(lambda: page.browser.execute_script("return scrollY") >= 700, 10)
    assert list(page.view_s()) == list(view_s)
    for keys in ([], [Keys.RIGHT] * 4):  # scrolled away, and then moved along the trace
        page.press(*keys, Keys.DELETE)
        assert "out of sight" in page.text("#message") and page.chosen()[1] == "artefact"
    page.press(Keys.DELETE)
    assert page.chosen()[1] == "removed"


def test_a_rejection_stands_out_and_its_reason_has_room_in_the_index(laptop, clean):
    page = laptop
    write_edf(Path("a.edf"), clean[0].signal_uv[:5000], 500)
    Path("m.csv").write_text("file,subject,segment,start_s,end_s\na.edf,s01,baseline,0,10\n")
    assert fit("--manifest", "m.csv", "--min-beats", 50) == 1
    page.open("out/a/report.html")
    assert re.match(r"REJECTED\. 12 beats were found.* left to review", page.text("#verdict"))
    assert page.find("#verdict")[0].value_of_css_property("color") == "rgba(255, 255, 255, 1)"
    resize(page, 700, 1000)  # narrower than a tablet, and as wide as the text on A4
    page.open("out/index.html")
    assert page.find(".remarks")[0].rect["width"] > 600 and "50 are" in page.text(".remarks")
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 700


SMALLEST_PRINT = """
dispatchEvent(new Event("beforeprint"));
const sizes = [...document.querySelectorAll("body *")].filter((own) => own.clientWidth).map((own) =>
  own.drawnSize
    ? (parseFloat(own.getContext("2d").font) * own.clientWidth) / own.drawnSize[0]
    : parseFloat(getComputedStyle(own).fontSize));
return [0.75 * Math.min(...sizes), document.body.scrollWidth];
"""


def test_printed_text_has_at_least_seven_points(page, visit):
    page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        smallest_pt, width_px = page.browser.execute_script(SMALLEST_PRINT)
    finally:
        page.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert smallest_pt >= 7 and width_px <= 703  # a wider page would be shrunk to fit A4

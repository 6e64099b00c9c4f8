"""What a person meets in a notebook: displays, plots, and errors that say what to pass."""

from dataclasses import replace
from html import escape

import numpy as np
import pandas as pd
import pytest

import ecg_helpers as eh
from ecg_helpers.recording import Span

HOSTILE = r'_<img src=x onerror="alert(1)"> $\nonsense$ & co'


@pytest.fixture(scope="module")
def result(example):
    return eh.fit(example)


def test_found_beats_are_fitted_and_measured_as_their_recording_is(example, result, monkeypatch):
    beats = eh.beats.find_beats(example)
    expected = eh.features.hrv_table(example, 60), eh.features.alternans(example, surrogates=19)
    monkeypatch.delattr("ecg_helpers.beats.finding.locate")
    for found in (beats, result):
        refitted = eh.fit(found)
        pd.testing.assert_frame_equal(refitted.beats, result.beats)
        assert refitted.summary == result.summary
        pd.testing.assert_frame_equal(eh.features.hrv_table(found, 60), expected[0])
        pd.testing.assert_frame_equal(eh.features.alternans(found, surrogates=19), expected[1])
        assert eh.plots.trace(found)
    assert eh.plots.beat_waves(result)


def test_found_beats_keep_their_settings_and_edits(clean):
    edits = pd.DataFrame({"time_s": [clean[1][9]], "action": ["ectopic"]})
    beats = eh.beats.find_beats(clean[0], highpass_hz=1, edits=edits)
    summary = eh.fit(beats, highpass_hz=1).summary
    assert summary["settings"]["highpass_hz"] == 1 and len(summary["edits"]) == 1
    assert eh.features.hrv_table(beats)["n_edits"].item() == 1
    for too_late in ({"highpass_hz": 2}, {"detector": "heartpy"}, {"edits": edits}):
        with pytest.raises(eh.ECGError, match=f"{next(iter(too_late))} cannot apply"):
            eh.fit(beats, **too_late)


def test_the_detector_has_two_names(example, result):
    assert eh.fit(example, detector="network").summary == result.summary
    assert result.summary["settings"]["detector"] == "network"


def test_objects_show_themselves_briefly_and_text_stays_text(clean):
    recording = replace(clean[0], source=HOSTILE, channel=HOSTILE, notes=(HOSTILE,))
    recording = replace(recording, annotations=(Span(1, 2, HOSTILE),))
    prototype = replace(eh.lognormal.load_prototype(), name=HOSTILE)
    result = eh.fit(recording, prototype)
    intervals = replace(eh.read_rr(np.diff(clean[1]), unit="s"), source=HOSTILE)
    median_ms = f"{1000 * np.median(np.diff(clean[1])):.0f} ms"
    shown = {"500 Hz": recording, median_ms: intervals, "2 edge": result.detected}
    shown |= {"accepted": result, "sigma": prototype}
    for fact, own in shown.items():
        page = own._repr_html_()
        assert escape(HOSTILE) in page and "<img" not in page and "mathjax_ignore" in page
        assert page.count("<tr>") < 15 and "\n" not in repr(own)
        assert fact in page
    assert f"{np.median(result.fits.snr_db):.1f} dB" in result.fits._repr_html_()
    assert "<td" in result.fits[:0]._repr_html_() and "<img" not in result.report()._repr_html_()
    overlay = eh.plots.compare({HOSTILE: result})
    assert overlay.axes[0].get_legend().get_texts()[0].get_text().startswith(HOSTILE)
    for figure in (recording.plot(), result.plot(), overlay):
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_recording_plots_the_stretch_that_is_asked_for(example):
    (line,) = example.plot(start_s=60, duration_s=4).axes[0].lines
    np.testing.assert_array_equal(line.get_ydata(), example.signal_uv[60 * 360 : 64 * 360])
    assert example.crop(100).plot().axes[0].get_xlim() == (100, 110)


def test_compared_beats_are_drawn_in_real_time(drawn):
    results = {bpm: eh.fit(drawn(hr_bpm=bpm)) for bpm in (60, 120)}
    for bpm, line in zip(results, eh.plots.compare(results).axes[0].lines, strict=True):
        time_ms, beat_uv = line.get_data()
        t_peak_ms = time_ms[np.argmax(beat_uv * (time_ms > 100))]
        assert t_peak_ms == pytest.approx(260 * np.sqrt(75 / bpm), abs=10)


@pytest.mark.parametrize(
    "function",
    [
        *(eh.fit, eh.beats.find_beats, eh.features.hrv_table, eh.features.alternans),
        *(eh.plots.trace, eh.plots.compare, eh.plots.beat_waves),
    ],
)
@pytest.mark.parametrize("wrong", ["visit.edf", np.zeros(9), pd.DataFrame({"a": [1]}), None])
def test_a_wrong_type_is_told_what_to_pass(function, wrong):
    with pytest.raises(eh.ECGError, match=r"give .*(Recording|[Rr]esult)"):
        function(wrong)


def test_our_own_objects_in_the_wrong_place_are_told_what_to_pass(result, example):
    beats, lognormal = result.detected, eh.lognormal
    for function in (
        *(eh.read, eh.read_rr, eh.load, eh.features.hrv, eh.features.dfa),
        *(eh.features.sample_entropy, eh.features.denoise_dwt, eh.beats.segment_snr_db),
        *(lognormal.fit_beats, lognormal.learn_prototype, lognormal.windows, lognormal.waves),
        *(lognormal.load_prototype, lognormal.load_policy, result.save),
        lambda wrong: eh.fit_cohort(wrong, output_dir="unused"),
        lambda wrong: eh.features.qrs_shape(wrong, wrong),
        lambda wrong: eh.beats.make_epochs(wrong, wrong, wrong),
        beats.epochs,
        lambda wrong: eh.Recording(wrong, 500),
    ):
        for wrong in (example, beats, result):
            with pytest.raises(eh.ECGError, match="give "):
                function(wrong)


@pytest.mark.parametrize(("unit", "microvolts"), [("mV", 1e3), ("V", 1e6)])
def test_an_array_in_the_wrong_unit_is_warned_of_once(unit, microvolts, example):
    with pytest.warns(eh.ECGWarning, match=f"probably in {unit};") as caught:
        small = eh.Recording(example.signal_uv / microvolts, 360)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "probably in" in eh.fit(small.crop(0, 20)).summary["notes"][0]
    assert not eh.Recording(small.signal_uv, 360, calibrated=False).notes


def test_hrv_warns_of_holes_but_not_of_a_rhythm(result):
    with pytest.warns(eh.ECGWarning, match="left out.*valid"):
        eh.features.hrv(result.beats.query("status == 'ok'")["time_s"])
    rng = np.random.default_rng(0)
    breathing_s = 0.8 + 0.15 * np.sin(np.arange(300))
    time_s = np.cumsum(breathing_s)
    for left_out in (100, slice(None, None, 4)):
        with pytest.warns(eh.ECGWarning, match="left out"):
            eh.features.hrv(np.delete(np.cumsum(rng.normal(0.8, 0.02, 300)), left_out))
    eh.features.hrv(np.delete(time_s, 100), valid=np.arange(298) != 99)
    for rr_s in (breathing_s, rng.lognormal(-0.4, 0.2, 300), np.tile([0.5, 1.1], 150)):
        eh.features.hrv(np.cumsum(rr_s))

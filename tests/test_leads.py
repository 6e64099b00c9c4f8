"""Several leads as one ECG: shared beats, lost leads, global intervals and axes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecg_helpers as eh
from benchmarks import datasets, trust
from benchmarks import leads as benchmark
from ecg_helpers.io.leads import INDEPENDENT_LEADS, TWELVE_LEADS

INTERVALS = ["global_pr_ms", "global_qrs_ms", "global_qt_ms"]


def with_signals(leads, **signals_uv):
    return leads | {name: replace(leads[name], signal_uv=uv) for name, uv in signals_uv.items()}


def means(ecg, names=INTERVALS):
    return np.array([ecg.summary["means"][name] for name in names], float)


@pytest.fixture(scope="module")
def whole(twelve):
    return eh.fit_leads(twelve)


def test_every_lead_has_the_same_beats_and_what_it_would_measure_alone(twelve, whole):
    by_lead = whole.beats_by_lead
    assert list(by_lead["lead"].unique()) == list(whole) == list(TWELVE_LEADS)
    assert (by_lead.groupby("time_s").size() == 12).all()
    assert not whole.leads["inverted"].any() and whole.leads.loc["aVR", "t_amplitude_uv"] < 0
    columns = ["t_amplitude_uv", "qt_ms", "R_height_uv", "st_uv"]
    for name in ("II", "V1", "V5"):
        alone = eh.fit(replace(twelve[name], channel=name)).beats
        together = whole[name.lower()].beats
        np.testing.assert_allclose(together[columns].mean(), alone[columns].mean(), atol=5)
        np.testing.assert_allclose(together["time_s"], alone["time_s"], atol=0.004)


def test_global_intervals_span_the_leads_own(whole):
    own_ms = whole.leads[["qrs_ms", "qt_ms"]]
    assert (means(whole, INTERVALS[1:]) > own_ms.median()).all()
    ok = whole.beats.query("status == 'ok'")
    np.testing.assert_allclose(ok["global_qt_ms"], 1000 * (ok["t_end_s"] - ok["qrs_onset_s"]))
    bazett_ms = ok["global_qt_ms"] / np.sqrt(ok["rr_before_s"])
    assert whole.summary["means"]["global_qtc_bazett_ms"] == pytest.approx(bazett_ms.mean())


def test_one_lead_with_a_stray_wave_hardly_moves_the_global_intervals(twelve, whole):
    late = with_signals(twelve, V6=np.roll(twelve["V6"].signal_uv, 30))  # by 60 ms
    assert np.abs(means(eh.fit_leads(late)) - means(whole)).max() < 10


@pytest.mark.parametrize("name", ["I", "II", "V2"])
@pytest.mark.parametrize(
    ("signal_uv", "status", "cause"),
    [
        (np.zeros(5000), "failed", "marked flat"),
        (np.full(5000, np.nan), "failed", "marked gap"),
        (np.random.default_rng(0).normal(0, 300, 5000), "rejected", "too noisy"),
    ],
)
def test_a_dead_lead_is_left_out_and_the_others_go_on(
    twelve, whole, name, signal_uv, status, cause
):
    ecg = eh.fit_leads(with_signals(twelve, **{name: signal_uv}))
    row = ecg.leads.loc[name]
    assert row["status"] == status and cause in row["reason"] and np.isnan(row["qt_ms"])
    assert ecg.summary["n_leads"] == 11 and f"left out lead {name}:" in ecg.summary["notes"][0]
    assert list(ecg.beats["status"]) == list(whole.beats["status"])
    names = [*INTERVALS, "qrs_axis_deg"]
    np.testing.assert_allclose(means(ecg, names), means(whole, names), atol=5)


def test_a_low_voltage_lead_keeps_its_beats_and_its_unit(twelve, whole):
    columns = {name: lead.signal_uv / 1000 for name, lead in twelve.items()}
    columns["aVL"] = 0.01 * columns["aVL"]
    ecg = eh.fit_leads(eh.read_leads(pd.DataFrame(columns), fs_hz=500, unit="mV"))
    assert list(ecg["aVL"].beats["status"]) == list(whole.beats["status"])
    with pytest.warns(eh.ECGWarning, match="assumed mV") as caught:
        unstated = eh.read_leads(pd.DataFrame(columns), fs_hz=500)
    assert len(caught) == 1 and np.ptp(unstated["aVL"].signal_uv) < 20
    # Its gain is wrong, so the axis comes from the three leads that add up.
    assert "only I, II, III" in ecg.summary["axis_reason"]
    assert means(ecg, ["qrs_axis_deg"]) == pytest.approx(means(whole, ["qrs_axis_deg"]), abs=1)


@pytest.mark.parametrize("names", [TWELVE_LEADS, INDEPENDENT_LEADS, ("II", "V1")])
def test_a_gap_costs_only_the_lead_that_has_it(twelve, whole, names):
    signal_uv = twelve["II"].signal_uv.copy()
    signal_uv[1500:3000] = np.nan
    ecg = eh.fit_leads(with_signals({name: twelve[name] for name in names}, II=signal_uv))
    assert list(ecg.beats["status"]) == list(whole.beats["status"])
    in_gap = ecg.beats["time_s"].between(3, 6)
    assert set(ecg["II"].beats["status"][in_gap]) == {"edge"}
    assert set(ecg["V1"].beats["status"][in_gap]) == {"ok"}


def test_a_gap_in_all_leads_breaks_the_intervals(twelve):
    is_lost = (np.arange(5000) // 500) == 5
    gapped = {name: np.where(is_lost, np.nan, lead.signal_uv) for name, lead in twelve.items()}
    beats = eh.fit_leads(with_signals(twelve, **gapped)).beats
    assert (beats["status"] == "edge").sum() == 4 and np.ptp(beats["rr_after_s"].dropna()) < 0.01


def test_a_ventricular_beat_that_looks_normal_in_one_lead_is_caught_in_both(drawn):
    is_odd = np.arange(80) == 40
    first = drawn()
    second = drawn(p_uv=120 * ~is_odd, qrs_uv=np.outer([-100, 1000, -200], ~is_odd))
    wide_uv = -1800 * np.exp(-(((second.time_s - 40.33 * 0.8) / 0.035) ** 2) / 2)
    second = replace(second, signal_uv=second.signal_uv + wide_uv)
    assert eh.fit(first).beats["status"][40] == "ok"
    ecg = eh.fit_leads({"II": first, "V1": second})
    assert ecg.beats["status"][40] == ecg["II"].beats["status"][40] == "ectopic"
    assert ecg.beats["beat_type"][40] == "ventricular"
    assert ecg.summary["n_ok"] == 77


def test_a_channel_that_is_not_an_ecg_is_left_out(clean):
    time_s = clean[0].time_s
    pulse = sum(np.exp(-(((time_s - peak_s - 0.3) / 0.12) ** 2)) for peak_s in clean[1])
    ecg = eh.fit_leads([clean[0], eh.Recording(1000 * pulse, 500)])
    assert list(ecg.leads["status"]) == ["ok", "failed"]
    with pytest.raises(eh.ECGError, match="lead 1 was not fitted: no heartbeat"):
        ecg["1"]


def test_four_limb_leads_are_derived_and_fall_with_their_source(twelve, whole):
    eight = {name: twelve[name] for name in INDEPENDENT_LEADS}
    ecg = eh.fit_leads(eight)
    assert list(ecg) == list(TWELVE_LEADS) and "derived from leads I" in ecg.summary["notes"][0]
    np.testing.assert_allclose(ecg.typical_uv, whole.typical_uv, atol=35)
    # With lead I flat, aVF would equal lead II, and look perfectly clean.
    dead = eh.fit_leads(with_signals(eight, I=np.zeros(5000)))
    assert list(dead.leads.query("status == 'ok'").index) == list(INDEPENDENT_LEADS[1:])
    assert "need two usable limb leads" in dead.summary["axis_reason"]
    two = eh.fit_leads([ecg[name].detected.raw for name in ("III", "aVL")])
    assert means(two, ["qrs_axis_deg"]) == pytest.approx(means(whole, ["qrs_axis_deg"]), abs=2)


@settings(max_examples=15)
@given(st.integers(0, 30), st.integers(-179, 180))
def test_the_qrs_axis_is_that_of_the_simulated_dipole(person, turn_deg):
    leads, true_deg = benchmark.simulated_ecg(person, turn_deg)
    found_deg = eh.fit_leads(leads).summary["means"]["qrs_axis_deg"]
    assert abs(benchmark.angle_between(found_deg, true_deg)) < 5


@pytest.mark.parametrize("polarity", ["auto", "shape"])
def test_each_wave_has_its_own_axis(drawn, polarity):
    leads = {}
    for name, (angle_deg, gain) in benchmark.HEXAXIAL.items():
        p, qrs, t = gain * np.cos(np.radians(np.array([70, -45, 150]) - angle_deg))
        leads[name] = drawn(12, p_uv=150 * p, qrs_uv=(0, 1200 * qrs, 0), t_uv=300 * t, noise_uv=2)
    ecg = eh.fit_leads(leads, polarity=polarity)
    found_deg = means(ecg, ["p_axis_deg", "qrs_axis_deg", "t_axis_deg"])
    np.testing.assert_allclose(found_deg, [70, -45, 150], atol=4)


def test_axes_are_empty_with_a_reason_unless_the_voltages_are_true(twelve):
    rescaled = {n: 1000 * lead.signal_uv / np.ptp(lead.signal_uv) for n, lead in twelve.items()}
    in_counts = {name: replace(lead, calibrated=False) for name, lead in twelve.items()}
    for leads, cause in (with_signals(twelve, **rescaled), "Einthoven"), (in_counts, "a unit"):
        summary = eh.fit_leads(leads).summary
        assert summary["means"]["qrs_axis_deg"] is None and cause in summary["axis_reason"]
        assert summary["means"]["global_qt_ms"] > 300


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda leads: leads["I"], "such as read_leads"),
        (lambda leads: {}, "no lead"),
        (lambda leads: [leads["I"].signal_uv], "was given ndarray"),
        (lambda leads: [leads["I"], leads["II"].crop(1, 9)], "do not start and end together"),
        (lambda leads: [eh.Recording(np.zeros(5000), 500)] * 2, "no heartbeat"),
    ],
)
def test_wrong_input_is_explained(twelve, make, message):
    with pytest.raises(eh.ECGError, match=message):
        eh.fit_leads(make(twelve))


def test_global_intervals_agree_with_cardiologists_and_only_the_paced_are_rejected(data):
    errors = benchmark.interval_errors(datasets.people("ludb", held_out=True))
    together, alone = errors.loc["all leads"], errors.loc["II"]
    assert (together["accepted"] != together["paced"]).all() and together["paced"].sum() == 2
    error_ms = together.query("accepted")[["pr", "qrs", "qt"]].abs().median()
    assert (error_ms <= [5, 7, 8]).all() and alone["qrs"].abs().median() > 2 * error_ms["qrs"]


def test_a_paced_ecg_is_rejected_in_every_lead_though_a_few_spikes_are_missed(data):
    ecg = benchmark.fitted(datasets.headers("ludb", "90")[0])
    assert "paced" in ecg.summary["reason"] and set(ecg.leads["status"]) == {"rejected"}
    assert ecg.summary["means"]["global_qrs_ms"] is None
    assert ecg.beats.query("status == 'paced'")["global_qrs_ms"].min() > 150


def test_the_axis_orders_real_patients(data):
    assert benchmark.labelled_axes(held_out=False)["median"].is_monotonic_decreasing


def test_an_rsr_prime_keeps_its_amplitudes_though_six_waves_cannot_draw_it(data):
    ecg = benchmark.fitted(datasets.headers("ptb-xl", "00269_hr")[0])
    lead = ecg.leads.loc["V2"]
    assert lead["status"] == "ok" and lead["r_prime_amplitude_uv"] > 500 and np.isnan(lead["R_D"])
    assert ecg.summary["means"]["global_qrs_ms"] > 130 and ecg.summary["means"]["global_pr_ms"]


def test_a_second_holter_lead_catches_ventricular_beats(data):
    headers = datasets.headers("mitdb", "207")
    alone = trust.ok_shares(headers)
    both = trust.ok_shares(headers, lambda header: benchmark.fitted(header).beats)
    assert both["ventricular"] < 0.02 < alone["ventricular"] and both["normal"] > 0.95

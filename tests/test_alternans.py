import edfio
import numpy as np
import pandas as pd
import pytest
from helpers import run
from scipy.signal import periodogram

import ecg_helpers as eh
from benchmarks.alternans import added_to_real_ecg, challenge
from ecg_helpers.features import alternans
from ecg_helpers.features.twa.quality_index import agreement
from ecg_helpers.features.twa.spectral import spectral
from ecg_helpers.simulate import add_alternans, alternans_windows


def simulated(twa_uv, seconds=100, **options):
    signals, truth = alternans_windows(
        1, twa_uv=twa_uv, samples=500 * seconds, fs_hz=500, **options
    )
    return signals[0, 0].astype(float), truth["peaks_s"][0]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("twa_uv", [20, 100])
def test_the_simulator_makes_the_alternans_asked_for(seed, twa_uv):
    signal, peaks_s = simulated(twa_uv, 300, noise="none", seed=seed)
    at_s = peaks_s[:-1, None] + np.arange(0.08, 0.42, 0.001)
    beats = np.interp(at_s, np.arange(len(signal)) / 500, signal)
    found = np.abs(beats[::2].mean(axis=0) - beats[1::2].mean(axis=0)).max()
    assert found == pytest.approx(twa_uv, rel=0.02)


def test_windows_keep_to_the_papers_ranges_and_to_their_seed():
    noisy, truth = alternans_windows(200, seed=1)
    quiet, _ = alternans_windows(200, seed=1, noise="none")
    assert np.array_equal(noisy, alternans_windows(200, seed=1)[0])
    snr_db = 20 * np.log10(quiet.std(axis=2) / (noisy - quiet).std(axis=2))[:, 0]
    np.testing.assert_allclose(snr_db, truth["snr_db"], atol=0.01)
    limits = {
        "hr_bpm": (60, 110),
        "breaths_per_min": (12, 20),
        "qtc_ms": (360, 440),
        "snr_db": (15, 30),
    }
    assert all(truth[name].between(*limits[name]).all() for name in limits)
    assert truth["twa_uv"][1::2].between(20, 100).all() and not truth["twa_uv"][::2].any()


def test_limb_leads_obey_einthoven():
    one, two, three, avr = alternans_windows(1, leads=["I", "II", "III", "aVR"], noise="none")[0][0]
    np.testing.assert_allclose([three, avr], [two - one, -(one + two) / 2], atol=0.01)


@pytest.mark.parametrize("twa_uv", [20, 50, 100])
def test_simulated_alternans_is_measured(twa_uv):
    table = alternans(eh.Recording(simulated(twa_uv, seed=2)[0], 500))
    sizes = table[["twa_uv", "spectral_uv"]].median().to_list()
    assert sizes == pytest.approx([twa_uv] * 2, abs=max(5, twa_uv / 10))
    assert (table[["p_value", "spectral_p_value"]] < 0.05).all(axis=None)


@pytest.mark.parametrize("fault", ["dropped", "silent", "ectopic"])
def test_one_odd_beat_does_not_cancel_alternans(fault):
    signal, peaks_s = simulated(60, 55, hr_bpm=70, noise="none")
    peak, start, stop = np.round(500 * (peaks_s[[30, 30, 31]] - [0, 0.28, 0.28])).astype(int)
    if fault == "dropped":  # the rhythm goes on unbroken, in the other phase
        signal = np.delete(signal, slice(start, stop))
    elif fault == "silent":
        signal[start:stop] = np.random.default_rng(0).normal(0, 2, stop - start)
    else:
        signal[start:stop] *= -1.5
        signal = np.delete(signal, slice(start, peak - 20))
    row = alternans(eh.Recording(signal, 500)).iloc[0]
    assert row["twa_uv"] == pytest.approx(60, abs=6) and row["p_value"] < 0.05
    assert row["spectral_uv"] == pytest.approx(60, abs=6) and row["spectral_p_value"] < 0.001
    assert row["n_left_out"] or row["n_phase_flips"]


def test_the_spectral_size_is_that_of_scipys_periodogram():
    numbers = np.arange(256)
    series = np.random.default_rng(0).normal(0, 1, 256) + 10 * (numbers % 2)
    power = periodogram(series, scaling="spectrum")[1][-1]
    found = spectral(series[:, None] * np.hanning(49), numbers)
    assert found["spectral_uv"] == pytest.approx(2 * np.sqrt(power), rel=0.01)


@pytest.mark.parametrize("left_out", [0, 12])
def test_the_spectral_test_keeps_its_level_through_gaps_and_breathing(left_out):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(400):
        numbers = np.sort(rng.permutation(60)[left_out:])
        breath = 10 * np.sin(2 * np.pi * (rng.uniform(0.15, 0.3) * numbers + rng.random()))
        beats = rng.normal(0, 3, (len(numbers), 48)).cumsum(axis=1) + breath[:, None]
        p_values.append(spectral(beats, numbers)["spectral_p_value"])
    assert 0.01 < np.mean(np.array(p_values) < 0.05) < 0.08


@pytest.mark.parametrize("suffix", [".edf", ".csv"])
def test_every_lead_is_searched_and_the_search_is_paid_for(suffix, tmp_path):
    options = {"samples": 250 * 100, "fs_hz": 250, "leads": ["I", "II", "V5"], "hr_bpm": 80}
    for name, twa_uv in (("with", 40), ("without", 0)):
        signals = alternans_windows(1, twa_uv=0, seed=1, **options)[0][0].astype(float)
        signals[2] = add_alternans(eh.Recording(signals[2], 250), twa_uv).signal_uv
        noise = np.random.default_rng(0).normal(0, 100, (2, signals.shape[1]))
        leads = dict(zip(["I", "II", "V5", "V6", "EEG"], [*signals, *noise], strict=True))
        if suffix == ".csv":
            pd.DataFrame(leads).to_csv(tmp_path / f"{name}.csv", index=False)
        else:
            own = [edfio.EdfSignal(x, 250, label=label) for label, x in leads.items()]
            edfio.Edf(own).write(tmp_path / f"{name}.edf")
    flags = "--fs", 250, "--unit", "uV", "-q", "-o", tmp_path / "out"
    files = sorted(tmp_path.glob(f"*{suffix}"))

    def recordings(channel):
        assert run("twa", *files, "--channel", channel, *flags) == 0
        return pd.read_csv(tmp_path / "out" / "twa_recordings.csv", index_col="recording")

    one, every = recordings("V5"), recordings("all")
    assert every.loc["with", "lead"] == "V5" and list(every["n_leads"]) == [3, 3]
    assert (
        every.loc["with", "twa_uv"] == pytest.approx(40, abs=4) and "V6" in every["notes"]["with"]
    )
    assert every["p_value"]["with"] < 0.001 and every["p_value"]["without"] > 0.05
    assert list(one["n_windows"]) == [1, 1] and list(every["n_windows"]) == [3, 3]
    assert set(pd.read_csv(tmp_path / "out" / "twa.csv")["lead"]) == {"I", "II", "V5"}


def test_the_quality_index_counts_shared_beats():
    assert agreement(np.arange(10.0), np.r_[0.05, 1, 2, 3, 4, 4.5, 5, 6, 7, 8], 0, 10) == 9 / 11


def test_what_cannot_be_measured_is_refused(clean):
    with pytest.raises(eh.ECGError, match="needs 60"):
        alternans(clean[0].crop(0, 20))
    with pytest.raises(eh.ECGError, match="not counts"):
        alternans(eh.Recording(clean[0].signal_uv, 500, calibrated=False))


def test_added_alternans_has_the_requested_size(clean):
    added = add_alternans(clean[0], 40).signal_uv - clean[0].signal_uv
    assert np.ptp(added) == pytest.approx(40, rel=0.01)


def test_alternans_added_to_real_ecg(data):
    table = added_to_real_ecg(["ptbdb"], [20, 100])
    assert (table[["within_tolerance", "significant"]] >= 0.9).all(axis=None)


def test_false_alarms_in_real_ecg(data):
    for _, table in added_to_real_ecg(["ptbdb", "afpdb"], [0]).groupby(level=1):
        assert 0.02 < np.average(table["significant"], weights=table["n"]) < 0.08


def test_the_2008_challenge(data):
    found = challenge()
    assert found.loc["held out", "tau"] >= 0.65 and found.loc["all", "tau"] >= 0.6
    assert (found["tau"] > found["tau_of_truth"]).all()
    assert (found["others_flagged"] <= 0.15 * (found["records"] - found["simulated"])).all()

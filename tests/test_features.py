import warnings

import neurokit2 as nk
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecg_helpers as eh
from benchmarks import datasets
from benchmarks.breathing import breathing_beats
from ecg_helpers.features import denoise_dwt, denoise_emd, dfa, hrv, qrs_shape, sample_entropy
from ecg_helpers.features.denoising import resample

NEUROKIT = {"mean_nn_ms": "MeanNN", "median_nn_ms": "MedianNN", "sdnn_ms": "SDNN", "cvnn": "CVNN"}
NEUROKIT |= {"rmssd_ms": "RMSSD", "pnn50": "pNN50", "pnn20": "pNN20", "hti": "HTI"}
NEUROKIT |= {"sd1_ms": "SD1", "sd2_ms": "SD2", "sd1_sd2": "SD1SD2", "csi": "CSI", "cvi": "CVI"}


def assert_agrees_with_neurokit(time_s):
    peaks = np.round(time_s * 512).astype(int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = nk.hrv_time(peaks, 512).join(nk.hrv_nonlinear(peaks, 512)).iloc[0]
    ours = hrv(peaks / 512, valid=np.ones(len(peaks) - 1, bool))
    n_intervals = len(peaks) - 1  # NeuroKit2 divides by these, and we by their pairs
    theirs[["HRV_pNN50", "HRV_pNN20"]] *= n_intervals / (n_intervals - 1)
    for name, their_name in NEUROKIT.items():
        assert ours[name] == pytest.approx(theirs[f"HRV_{their_name}"], abs=1e-6), name


@pytest.fixture(scope="module")
def real_slice(example):
    return denoise_dwt(resample(example.crop(0, 30).signal_uv, 360, 512))


def test_hrv_agrees_with_neurokit_on_the_example(example):
    assert_agrees_with_neurokit(eh.beats.find_beats(example.crop(0, 120)).time_s)


def test_hrv_agrees_with_neurokit_on_infants_slices(data):
    for _, recording in datasets.cohort("preterm")[::3]:
        assert_agrees_with_neurokit(eh.beats.find_beats(recording.crop(0, 30)).time_s)


@pytest.mark.parametrize(("low_ms", "high_ms"), [(40, 20), (10, 30)])
def test_spectral_power_is_half_the_squared_amplitude(low_ms, high_ms):
    time_s = [0.0]
    while (now := time_s[-1]) < 300:
        sway = low_ms * np.sin(2 * np.pi * 0.1 * now) + high_ms * np.sin(2 * np.pi * 0.25 * now)
        time_s.append(now + (700 + sway) / 1000)
    found = hrv(time_s)
    assert found["lf_ms2"] == pytest.approx(low_ms**2 / 2, rel=0.05)
    assert found["hf_ms2"] == pytest.approx(high_ms**2 / 2, rel=0.05)
    assert found["vlf_ms2"] < 0.02 * found["lf_ms2"]


@pytest.mark.parametrize(("hz", "band"), [(0.005, "vlf"), (0.025, "vlf"), (0.055, "lf")])
def test_a_slow_rhythm_is_found_whole_and_in_its_own_band(hz, band):
    found = hrv(breathing_beats(800, hz, 50, seconds=3600))
    assert found[f"{band}_ms2"] == pytest.approx(1250, rel=0.04)
    assert found["vlf_ms2"] + found["lf_ms2"] + found["hf_ms2"] == pytest.approx(1250, rel=0.04)


@pytest.mark.parametrize(
    ("seconds", "empty", "reason"),
    [(20, "vlf lf hf", "30 s"), (30, "vlf lf", "over 64 s"), (120, "vlf", "300 s"), (300, "", "")],
)
def test_a_band_that_the_window_is_too_short_for_is_empty(seconds, empty, reason):
    found = hrv(breathing_beats(800, 0.25, 50, seconds)[1:-1])
    assert [b for b in ("vlf", "lf", "hf") if np.isnan(found[f"{b}_ms2"])] == empty.split()
    assert reason in found["reason"] and bool(reason) == bool(found["reason"])


def test_no_difference_is_taken_across_an_interval_that_is_left_out():
    found = hrv(np.cumsum([0, 1, 1, 1, 9, 0.5, 0.5, 0.5]), [1, 1, 1, 0, 1, 1, 1])
    assert (found["mean_nn_ms"], found["rmssd_ms"]) == (750, 0)


def test_pnn_is_a_share_of_the_pairs_that_were_compared():
    found = hrv(np.cumsum(np.tile([0.8, 0.86], 100)), valid=np.arange(199) % 4 != 3)
    assert found["pnn50"] == found["pnn20"] == 100


@given(st.lists(st.floats(0.25, 2), max_size=150))
def test_every_empty_feature_has_a_reason(rr_s):
    found = hrv(np.cumsum(rr_s), valid=np.ones_like(rr_s[1:], bool))
    assert bool(found.pop("reason")) == np.isnan(list(found.values())).any()


def test_qrs_shape_of_gaussians():
    time_s, peaks_s = np.arange(0, 21, 0.001), np.arange(1.0, 21)
    heights = np.tile([900, 1100], 10)
    signal = 300 + heights @ np.exp(-0.5 * ((time_s - peaks_s[:, None]) / 0.01) ** 2)
    found = qrs_shape(eh.Recording(signal, 1000), peaks_s)
    assert found["r_amplitude_mean_uv"] == pytest.approx(1000, rel=0.01)
    assert found["r_amplitude_sd_uv"] == pytest.approx(heights.std(ddof=1), rel=0.01)
    assert found["qrs_area_mean_uv_ms"] == pytest.approx(10_000 * np.sqrt(2 * np.pi), rel=0.02)


@given(st.lists(st.integers(0, 6), min_size=8, max_size=60), st.integers(1, 4), st.floats(0, 1.5))
def test_sample_entropy_is_its_definition(values, m, r):
    x = np.array(values, float)
    templates = np.lib.stride_tricks.sliding_window_view(x, m + 1)
    near = np.abs(templates[:, None] - templates) <= r * x.std()
    short, full = (near[..., :k].all(axis=2).sum() - len(near) for k in (m, m + 1))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(sample_entropy(x, m, r), np.log(short / full))


@pytest.mark.slow
def test_complexity_agrees_with_antropy_on_a_real_slice(real_slice):
    import antropy

    assert sample_entropy(real_slice) == pytest.approx(antropy.sample_entropy(real_slice), abs=1e-9)
    assert dfa(real_slice) == pytest.approx(antropy.detrended_fluctuation(real_slice), abs=1e-6)


@pytest.mark.parametrize("series", [[1, 2], [1, np.nan, 3, 4, 5], np.zeros((5, 5))])
def test_a_bad_series_is_refused(series):
    with pytest.raises(eh.ECGError, match="the series"):
        sample_entropy(series)


def test_dwt_removes_noise_and_emd_removes_wander(clean):
    signal = clean[0].signal_uv[:5000]
    noise, wander = (
        np.random.default_rng(0).normal(0, 80, 5000),
        500 * np.sin(np.arange(5000) / 400),
    )
    assert np.std(denoise_dwt(signal + noise) - signal) < 0.9 * noise.std()
    assert abs(np.corrcoef(denoise_emd(signal + noise / 8 + wander), wander)[0, 1]) < 0.1


def test_hamilton_finds_the_simulated_rate(clean):
    table = eh.features.hrv_table(clean[0], 30, detector="hamilton")
    np.testing.assert_allclose(table["median_nn_ms"], 60_000 / 72, rtol=0.02)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecg_helpers as eh
from benchmarks import accuracy
from benchmarks.speed import scipy_snr_db
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.fitting import join


def one_by_one(epochs, name):
    return join([ln.fit_beats(epoch[None], name, rr_s=0.8) for epoch in epochs])


@given(
    st.sampled_from(["paper", "general", "general-0.2", "general-0.1"]),
    st.sampled_from(["solver", "ppo", "ppo+solver"]),
    st.integers(0, 10**6),
    st.floats(-10, 40),
    st.sampled_from([-1, 0.01, 1, 30]),
)
def test_every_fit_is_in_its_box_and_in_order(name, method, seed, snr_db, gain):
    epochs = gain * eh.simulate.lognormal_epochs(4, name, snr_db=snr_db, seed=seed)[0]
    box, params = ln.load_prototype(name), ln.fit_beats(epochs, name, method, rr_s=0.8).params
    assert (params >= box.lower).all() and (params <= box.upper).all()
    peaks = ln.peak_times(params)
    if box.either_t_first:
        peaks[:, 4:].sort(axis=1)
    assert (np.diff(peaks) >= 0).all()


@pytest.mark.parametrize("name", ["paper", "general", "general-0.2", "general-0.1"])
def test_simulated_beats_are_fitted_down_to_their_noise(name):
    epochs, truth = eh.simulate.lognormal_epochs(100, name, snr_db=26)
    fits = one_by_one(epochs, name)
    # Draws from general's prior often hold waves that cancel, which its guide keeps out of a fit.
    assert (22 if name == "general" else 25) < np.median(fits.snr_db) < 27
    assert np.median(np.abs(ln.peak_times(fits.params) - ln.peak_times(truth))[:, 2]) < 0.002


def test_snr_is_that_of_the_fitted_curve(example):
    epochs = eh.beats.find_beats(example).epochs()[:50]
    fits, beats = ln.fit_beats(epochs, rr_s=0.6), ln.windows(epochs)
    ratio = np.square(beats).sum(axis=1) / np.square(beats - fits.curves()).sum(axis=1)
    np.testing.assert_allclose(fits.snr_db, 10 * np.log10(ratio), atol=0.02)


def test_the_solver_matches_scipy(example):
    epochs = eh.beats.find_beats(example).epochs()
    theirs = [scipy_snr_db(beat, "general-0.1") for beat in ln.windows(epochs[::15])]
    assert np.median(ln.fit_beats(epochs, "general-0.1").snr_db[::15] - theirs) > -0.2


def test_standard_errors_are_of_the_size_of_the_errors():
    epochs, truth = eh.simulate.lognormal_epochs(100, "general-0.1", snr_db=26)
    fits = one_by_one(epochs, "general-0.1")
    z = np.median(np.abs(fits.params - truth) / fits.standard_errors)
    assert 0.4 < z < 1.3  # 0.67 for exact Gaussian errors


def test_a_parameter_at_its_bound_is_flagged():
    fits = ln.fit_beats(5 * eh.simulate.lognormal_epochs(20)[0], "paper")
    on_bound = fits.params[:, 2, 3] == ln.load_prototype("paper").upper[2, 3]
    assert on_bound.any() and fits.at_bound[on_bound, 2, 3].all()


def test_the_result_does_not_depend_on_threads(example):
    pd.testing.assert_frame_equal(eh.fit(example, jobs=1).beats, eh.fit(example, jobs=3).beats)


@pytest.mark.parametrize("base", ["general", "general-0.2", "general-0.1"])
def test_a_learned_prototype_serves_new_beats(example, base):
    beats = eh.beats.find_beats(example)
    epochs, rr_s = beats.epochs(), beats.rr_s[beats.status == "ok"]
    learned = ln.learn_prototype(epochs[::2], rr_s=rr_s[::2], base=base)
    new, old = (
        np.median(ln.fit_beats(epochs[1::2], box, rr_s=rr_s[1::2]).snr_db)
        for box in (learned, base)
    )
    assert learned.prior is not None and new > old - 1


@pytest.mark.parametrize("epochs", [np.zeros((3, 499)), np.full((3, 500), np.nan), np.zeros(500)])
def test_bad_epochs_are_refused(epochs):
    with pytest.raises(eh.ECGError, match="epoch"):
        ln.fit_beats(epochs)


@pytest.mark.parametrize(
    ("people", "least_db", "least_db_of_0_2"),
    [("preterm", 16, 17), ("children", 14.5, 17), ("actiwave", 16, 17), ("ludb", 13, 16)],
)
def test_real_beats_are_fitted_well(data, people, least_db, least_db_of_0_2):
    recordings = accuracy.HELD_OUT_SETS[people]()
    table = accuracy.single_beat_snrs({people: recordings}, ["general", "general-0.2"])
    assert (table["median_snr_db"] >= [least_db, least_db_of_0_2]).all()
    assert (table["above_5_db"] >= 0.97).all()

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy.stats import lognorm

import ecg_helpers as eh
from benchmarks.speed import wave_slopes
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.solver import kernels

seeds, prototypes = st.integers(0, 10**6), st.sampled_from(["paper", "general"])


def draws(name, seed, n):
    box = ln.load_prototype(name)
    return np.random.default_rng(seed).uniform(box.lower, box.upper, (n, 6, 4))


def test_a_wave_is_scipys_lognormal():
    params = ln.load_prototype("paper").start
    for (mu, sigma, t0, area), wave in zip(params, ln.waves(params), strict=True):
        expected = area * lognorm.pdf(ln.WINDOW_TIME, sigma, t0, np.exp(mu))
        np.testing.assert_allclose(wave, expected, atol=1e-9)


def test_peak_times_are_where_waves_peak():
    params, time = ln.load_prototype("paper").start, np.linspace(-0.3, 0.7, 10_001)
    found = time[np.abs(ln.waves(params, time)).argmax(axis=1)]
    np.testing.assert_allclose(found, ln.peak_times(params), atol=1e-4)


def test_the_papers_prototype_is_its_tables():
    paper = ln.load_prototype("paper")
    assert paper.prior is None and not paper.baseline
    assert paper.start[2].tolist() == [-3.0, 0.25, -0.045, 80]
    assert paper.upper[4, 3] == 204
    assert ln.waves(paper.start).sum(axis=0).max() == pytest.approx(2350, rel=0.02)


@given(prototypes, seeds)
def test_the_envelope_bounds_every_draw(name, seed):
    lower, upper = ln.envelope(name)
    curves = ln.waves(draws(name, seed, 40))
    assert (curves >= lower - 1e-9).all() and (curves <= upper + 1e-9).all()


@given(seeds, st.floats(0.23, 2))
def test_denormalising_keeps_the_curve(seed, alpha_s):
    params = draws("paper", seed, 1)[0]
    real = ln.waves(ln.denormalise(params, alpha_s), alpha_s * ln.WINDOW_TIME)
    np.testing.assert_allclose(real, ln.waves(params), atol=1e-6)


@njit
def evaluate(x, beat, rows, support):
    return kernels.evaluate(x, beat, rows, support)


@given(prototypes, seeds)
def test_the_jacobian_matches_finite_differences(name, seed):
    params = eh.simulate.lognormal_epochs(1, name, seed=seed)[1][0]
    rows, support = kernels.new_rows()
    evaluate(np.r_[params.ravel(), 0, 0], np.zeros(250), rows, support)
    steps = 1e-7 * np.eye(24).reshape(24, 6, 4)
    slopes = (ln.waves(params + steps) - ln.waves(params - steps)).sum(axis=1) / 2e-7
    np.testing.assert_allclose(wave_slopes(params), slopes, atol=1e-4 * np.abs(slopes).max())
    for j, slope in enumerate(slopes):
        inside, found = slice(*np.minimum(support[j // 4], 250)), np.zeros(250)
        found[inside] = rows[j, inside]
        np.testing.assert_allclose(found, slope, atol=5e-3 * np.abs(slope).max() + 1e-4)


@pytest.mark.parametrize("name", ["paper", "general", "general-0.2"])
def test_a_saved_prototype_loads_the_same(name, tmp_path):
    box = replace(ln.load_prototype(name), name='mine "é"')
    box.save(tmp_path / "mine.toml")
    again = ln.load_prototype(tmp_path / "mine.toml")
    assert again.name == box.name
    for field in ("start", "lower", "upper", "peak_bounds", "baseline", "either_t_first"):
        np.testing.assert_array_equal(getattr(again, field), getattr(box, field))
    if box.guide:
        np.testing.assert_equal(vars(again.guide), vars(box.guide))
    if box.prior:
        np.testing.assert_allclose(again.prior.covariance, box.prior.covariance)


@pytest.mark.parametrize(("name", "version"), [("paper", 1), ("general-0.2", 2), ("general", 3)])
def test_a_prototype_is_saved_in_the_earliest_format_that_holds_it(name, version, tmp_path):
    ln.load_prototype(name).save(tmp_path / "mine.toml")
    assert (tmp_path / "mine.toml").read_text().startswith(f"format_version = {version}\n")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version = 1", "format_version = 9", "9"),
        ("start = 80", "start = 800", "R_D starts at 800"),
        ("baseline = false", 'baseline = "false"', "baseline"),
        ("baseline = false", "baselin = true", "baselin"),
        ("[Tm]", "[Tm", "mine.toml"),
    ],
)
def test_a_bad_prototype_names_its_fault(old, new, cause, tmp_path):
    path = tmp_path / "mine.toml"
    ln.load_prototype("paper").save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(eh.ECGError, match=cause):
        ln.load_prototype(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("misfit = ", "misfit = -", "misfit"), ("overlap = ", "overlap = 2 #", "overlap is 2")]
    + [("QRS = ", "QRST = ", "QRST"), ("misfit = ", 'misfit = "low" #', "not a prototype")]
    + [("isoelectric = true", 'isoelectric = "yes"', "isoelectric is 'yes'")]
    + [("pair_weights = [", "pair_weights = [1, ", "pair_weights has shape")]
    + [("pair_weights = [", "pair_weights = [-", "none below 0")],
)
def test_a_bad_guide_names_its_fault(old, new, cause, tmp_path):
    path = tmp_path / "mine.toml"
    ln.load_prototype("general").save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(eh.ECGError, match=cause):
        ln.load_prototype(path)

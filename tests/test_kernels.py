"""Compiled shortcuts, each against the library call that it stands in for."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal as dsp
from scipy.ndimage import uniform_filter1d

from ecg_helpers.base import samples
from ecg_helpers.base.tables import to_csv
from ecg_helpers.beats import filtering, shapes

randoms = st.integers(0, 10**6).map(np.random.default_rng)


@given(randoms, st.integers(1, 300), st.integers(1, 100), st.sampled_from([0, 1, -1]))
def test_the_median_is_numpys(rng, rows, columns, axis):
    values = rng.normal(size=(rows, columns)).round(1)
    np.testing.assert_array_equal(samples.median(values, axis), np.median(values, axis))


@given(randoms, st.floats(0.1, 3))
def test_interpolation_is_numpys(rng, step):
    signal, starts = rng.normal(size=50), rng.uniform(-5, 50, 3)
    found = samples.interpolated(signal, starts, np.full(3, step), 20)
    expected = np.interp(starts[:, None] + step * np.arange(20), np.arange(50), signal)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(randoms, st.integers(2, 200))
def test_detrending_is_scipys(rng, size):
    pieces = 1000 + rng.normal(size=(3, size)).cumsum(axis=1)
    np.testing.assert_allclose(shapes.detrended(pieces), dsp.detrend(pieces), atol=1e-9)


@given(randoms, st.integers(1, 12), st.integers(20, 99))
def test_decimation_is_scipys(rng, down, size):
    signal = rng.normal(size=size)
    expected = uniform_filter1d(signal, down | 1)[::down]
    filtering._decimate(signal, down, found := np.empty(len(expected)))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@given(randoms, st.integers(0, 20), st.integers(1, 5))
def test_neighbours_are_correlated_at_their_best_shift(rng, reach, steps):
    signal, window = rng.normal(size=400).cumsum(), np.arange(-15, 22, 2)
    centres, others = np.arange(0, 401, 50), shapes.neighbours(9, np.arange(1, steps + 1))
    at = centres[:, None, None] + np.arange(-reach, reach + 1)[:, None] + window
    pieces = dsp.detrend(signal.take(at, mode="clip"))
    pieces /= np.linalg.norm(pieces, axis=-1, keepdims=True) + 1e-6
    expected = np.einsum("nk,njsk->njs", pieces[:, reach], pieces[others]).max(-1) * (others >= 0)
    found = shapes.neighbour_correlations(signal, centres, others, window, reach)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@given(st.lists(st.floats(-1e6, 1e6) | st.floats(), min_size=1, max_size=8))
def test_tables_keep_their_digits(values):
    table = pd.DataFrame({"x": values, "text": "null.0,", "x_s": values})
    found = pd.read_csv(io.StringIO(to_csv(table)))
    np.testing.assert_allclose(found["x"].astype(float), values, rtol=5.1e-7)
    finite = np.abs(values) < 1e300
    np.testing.assert_allclose(found["x_s"].astype(float)[finite], table["x"][finite], rtol=5.1e-10)
    assert set(found["text"]) == {"null.0,"} and "0000001," not in to_csv(table[["x", "text"]])


def test_compiling_is_announced_once_and_covers_only_what_is_called(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = "import ecg_helpers as eh; eh.lognormal.windows(eh.beats.make_epochs(eh.Recording([0] * 500, 100), [2], [[1, 1]]))"  # noqa: E501
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
        for _ in range(2)
    )
    assert (
        first.count("compiling") == 1 and second == "" and len(list(tmp_path.rglob("*.nbi"))) == 1
    )

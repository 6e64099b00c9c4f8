import os

import pytest
from hypothesis import settings

import ecg_helpers as eh
from benchmarks.datasets import DATA, PHYSIONET

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch, tmp_path_factory):
    """Point the cache at the real recordings, and the server at a scheme that cannot connect."""
    cache = PHYSIONET if DATA.is_dir() else tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setenv("ECG_HELPERS_DATA", str(cache))
    monkeypatch.setenv("ECG_HELPERS_URL", "offline://tests")


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the real recordings are missing; see ECG_HELPERS_TEST_DATA in data/README.md")
    return DATA


@pytest.fixture(scope="session")
def example():
    return eh.example()


@pytest.fixture(scope="session")
def clean():
    """Return a simulated minute at 500 Hz, and its true R peaks."""
    signals, truth = eh.simulate.alternans_windows(
        1, twa_uv=0, leads=["II"], hr_bpm=72, samples=30_000, fs_hz=500, seed=3
    )
    return eh.Recording(signals[0, 0], 500), truth["peaks_s"][0]

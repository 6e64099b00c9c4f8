import os

import numpy as np
import pytest
from browsers import Page, start_chromium
from hypothesis import settings

import ecg_helpers as eh
from benchmarks.datasets import DATA, PHYSIONET
from benchmarks.leads import simulated_ecg
from ecg_helpers.base.compiled import NOTICE

NOTICE.due = False  # or it would be in the output of whichever test comes first
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Start the slowest files first, so that two workers finish together."""
    slow = ("test_repeatability", "test_project", "test_marks", "test_bounds")
    items.sort(key=lambda item: item.path.stem not in slow and item.path.suffix != ".ipynb")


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
def cases(data):
    """Return the folder of small files in other programs' formats, beside the recordings."""
    return data.parent / "cases"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with start_chromium(tmp_path_factory.mktemp("downloads")) as browser:
        yield browser


@pytest.fixture
def page(chromium, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield Page(chromium)
    chromium.execute_script("localStorage.clear()")
    assert chromium.get_log("browser") == []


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


@pytest.fixture(scope="session")
def twelve():
    """Return ten simulated seconds of twelve leads at 500 Hz, by their names."""
    return simulated_ecg(person=0, turn_deg=20)[0]


@pytest.fixture(scope="session")
def signal(clean):
    """Return ten simulated seconds at 500 Hz, in whole µV."""
    return clean[0].signal_uv[:5000].round()


@pytest.fixture(scope="session")
def drawn():
    """Return a function that draws simulated beats from Gaussians. A wave may vary by the beat."""

    def draw(
        count=80,
        fs_hz=500,
        hr_bpm=75,
        p_uv=120,
        qrs_uv=(-100, 1000, -200),
        t_uv=250,
        t_at_s=0.26,
        noise_uv=5,
        st_uv=0,
    ):
        rr_s, pace = 60 / hr_bpm, np.sqrt(75 / hr_bpm)
        time_s = np.arange(round(count * rr_s * fs_hz)) / fs_hz
        beat = np.minimum(time_s // rr_s, count - 1).astype(int)
        own_s = (time_s - (beat + 0.33) * rr_s) / pace
        signal = np.random.default_rng(0).normal(0, noise_uv, len(time_s))
        places, widths = (-0.15, -0.026, 0, 0.028, t_at_s), (0.02, 0.007, 0.01, 0.009, 0.04)
        for height, at, width in zip((p_uv, *qrs_uv, t_uv), places, widths, strict=True):
            height, at = (np.broadcast_to(value, count)[beat] for value in (height, at))
            signal += height * np.exp(-(((own_s - at) / width) ** 2) / 2)
        signal += st_uv * np.interp(own_s, [0.03, 0.05, 0.2, 0.32], [0, 1, 1, 0])
        return eh.Recording(signal, fs_hz)

    return draw

import os
import subprocess
import threading

import numpy as np
import pytest
from browsers import NoBrowser, Page, start_chromium
from hypothesis import settings

import ecg_helpers as eh
from benchmarks import datasets
from benchmarks.leads import simulated_ecg
from ecg_helpers.base.compiled import NOTICE
from ecg_helpers.io import physionet

PROCESS_LIMIT_S = 300
# These files compile afresh, start other processes, train models or run many whole commands.
# `make test-quick` leaves them out, with every test that needs real recordings or a browser.
SLOW_FILES = {
    "test_age",
    "test_autism",
    "test_bounds",
    "test_cohort",
    "test_conditions",
    "test_formats",
    "test_kernels",
    "test_leads",
    "test_leads_cohort",
    "test_methods",
    "test_nothing_lost",
    "test_other_machines",
    "test_ppo",
    "test_project",
    "test_released",
    "test_transfer",
    "test_vf",
}

os.environ["ECG_HELPERS_URL"] = "offline://tests"  # no test may download from PhysioNet
NOTICE.due = False  # or it would be in the output of whichever test comes first
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--require-all",
        action="store_true",
        help="fail, instead of skipping, a test whose real recordings or Chromium are missing",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        fixtures = set(getattr(item, "fixturenames", ()))
        if item.path.stem in SLOW_FILES or fixtures & {"data", "chromium", "either_page"}:
            item.add_marker("slow")
    # Start the slowest files first, so that two workers finish together.
    slowest = ("test_repeatability", "test_project", "test_marks", "test_bounds")
    items.sort(key=lambda item: item.path.stem not in slowest and item.path.suffix != ".ipynb")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Skip a test that asks for a data set or a browser that this machine lacks."""
    uses_real_data = "data" in getattr(item, "fixturenames", ())
    with pytest.MonkeyPatch.context() as patch:
        if uses_real_data:
            patch.setattr(physionet, "_RETRY_WAITS_S", ())
        try:
            return (yield)
        except (physionet.Unavailable, NoBrowser) as error:
            may_skip = uses_real_data or isinstance(error, NoBrowser)
            if item.config.getoption("--require-all") or not may_skip:
                raise
            pytest.skip(what_is_missing(error))


pytest_runtest_setup = pytest_runtest_call  # a fixture may be the one that asks


def what_is_missing(error):
    """Name the data set, and not the file, so that pytest's summary groups the skipped tests."""
    for database in physionet.DATABASES:
        if f"/{database}/" in str(error) and "cannot be fetched" not in str(error):
            return f"it needs PhysioNet's {database}: python -m scripts.fetch_records {database}"
    return str(error)


@pytest.fixture(scope="session")
def data():
    """Declare that a test reads real recordings, and return the folder of PhysioNet's."""
    return physionet.cache_folder("mitdb").parents[1]


@pytest.fixture(scope="session")
def cases(data):
    """Return the folder of small files in other programs' formats, beside the recordings."""
    return datasets.local("../cases")


@pytest.fixture
def start_process():
    """Return a function like Popen, whose processes cannot outlast the test or make it hang."""
    started = []

    def kill_all():
        for process in started:
            process.kill()

    def start(command, **options):
        started.append(subprocess.Popen(command, text=True, **options))
        return started[-1]

    watchdog = threading.Timer(PROCESS_LIMIT_S, kill_all)
    watchdog.start()
    yield start
    watchdog.cancel()
    watchdog.join()
    kill_all()
    for process in started:
        with process:  # which closes its pipes
            process.wait()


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

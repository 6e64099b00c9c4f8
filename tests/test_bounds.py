"""Compiled code in subprocesses, with Numba's bounds checks on."""

import ast
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

from benchmarks.datasets import ROOT

OUT_OF_RANGE = """
import numpy as np
from ecg_helpers.base.compiled import inner, kernel
from ecg_helpers.base.lanes import load, store, total, zeros

@inner
def value(values, place):
    return values[place]

@kernel
def index(values, place):
    return value(values, place)

@kernel
def load_four(values, place):
    return total(load(values, place, 4))

@kernel
def store_four(values, place):
    store(values, place, zeros(values, 4))

def raises(function, place):
    try:
        function(np.zeros(24)[8:16], place)  # an unchecked access would stay in the larger array
    except IndexError:
        return True
    return False

assert not raises(index, 7) and raises(index, 8)
for function in (load_four, store_four):
    assert not raises(function, 0) and not raises(function, 4)
    assert raises(function, 5) and raises(function, -1)
"""

FAR_WAVES = """
import numpy as np
from ecg_helpers.base.compiled import kernel
from ecg_helpers.lognormal.solver.kernels import fill_wave

@kernel
def fill(wave, curve):
    fill_wave(wave, -0.3, 0.004, curve)

for t0 in (1e300, -1e300, np.inf, np.nan):
    curve = np.zeros(250)
    fill(np.array([-2, 0.1, t0, 1]), curve)
    assert not curve.any()
"""

INNER_CALLS = """
import importlib, inspect, sys
import numpy as np
from ecg_helpers.base.samples import interpolated, value_at

def refuses(function, *arguments):
    try:
        function(*arguments)
    except TypeError as error:
        return "call it from a kernel" in str(error)

for name in sys.argv[1:]:
    module, _, attribute = name.rpartition(".")
    function = getattr(importlib.import_module(module), attribute)
    assert refuses(function, *[1.0] * len(inspect.signature(function).parameters)), name

# It is refused too once a kernel has compiled it for these very types.
assert interpolated(np.arange(3.0), np.array([0.5]), np.ones(1), 1) == 0.5
assert value_at.signatures and refuses(value_at, np.arange(3.0), 0.5)
"""


def run_checked(cache, *arguments):
    """Run Python with a cache of its own, since Numba would reuse code that has no checks."""
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache)}
    checked |= {"NUMBA_OPT": "1", "NUMBA_LOOP_VECTORIZE": "0"}  # to compile faster
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=checked, capture_output=True, text=True)


def run_script(folder, code, *arguments):
    (folder / "script.py").write_text(code)
    done = run_checked(folder / "cache", folder / "script.py", *arguments)
    assert done.returncode == 0, done.stderr


def test_an_index_or_lanes_out_of_range_raise(tmp_path):
    run_script(tmp_path, OUT_OF_RANGE)


def test_a_wave_far_from_the_window_is_not_written_outside_it(tmp_path):
    run_script(tmp_path, FAR_WAVES)


def test_calling_any_inner_function_from_python_raises(tmp_path):
    names = []
    for path in (ROOT / "ecg_helpers").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if "inner" in map(ast.unparse, getattr(node, "decorator_list", [])):
                names.append(f"{module}.{node.name}")
    assert "ecg_helpers.base.samples.value_at" in names
    run_script(tmp_path, INNER_CALLS, *names)


@pytest.fixture
def manifest(example, tmp_path):
    """Write the example, and awkward recordings made from it."""
    signal = example.signal_uv[: 12 * 360]
    gap = np.full(500, np.nan)
    first_r = signal[:360].argmax()
    last_r = len(signal) - 360 + signal[-360:].argmax()
    recordings = {
        "example": (example.signal_uv, 360),
        "short": (signal[: 5 * 360], 360),
        "very_short": (signal[:760], 360),  # under 2 s, it would be refused before any kernel ran
        "gaps_at_the_ends": (np.r_[gap, signal, gap], 360),
        "peaks_at_the_ends": (signal[first_r - 2 : last_r + 3], 360),
        "low_rate": (resample_poly(signal, 5, 36, padtype="line"), 50),
        "high_rate": (resample_poly(signal, 25, 1, padtype="line"), 9000),
    }
    rows = ["file,fs,unit"]
    for name, (signal_uv, fs_hz) in recordings.items():
        np.save(tmp_path / f"{name}.npy", signal_uv)
        rows.append(f"{name}.npy,{fs_hz},uV")
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    return tmp_path / "manifest.csv"


def test_the_main_job_stays_within_its_arrays(manifest, tmp_path):
    for method in ("solver", "ppo+solver"):
        out = tmp_path / method
        # With one job, each kernel is compiled only once.
        flags = ["--manifest", manifest, "--method", method, "--jobs", 1, "-q", "-o", out]
        done = run_checked(tmp_path / "cache", "-m", "ecg_helpers", "fit", *flags)
        assert done.returncode == 0 and "IndexError" not in done.stderr, done.stderr
        assert list(pd.read_csv(out / "recordings.csv")["status"]) == ["ok"] * 7
    assert list((tmp_path / "cache").rglob("*.nbi"))

import time

import edfio
import numpy as np
import pytest

from ecg_helpers.cli import main


def write_edf(path, signal_uv, fs_hz, annotations=(), label="ECG"):
    path.parent.mkdir(parents=True, exist_ok=True)
    lead = edfio.EdfSignal(np.asarray(signal_uv), fs_hz, label=label, physical_dimension="uV")
    marks = [edfio.EdfAnnotation(*mark) for mark in annotations]
    edfio.Edf([lead], annotations=marks or None).write(path)
    return path


def write_leads(path, signals_uv, fs_hz=500):
    options = {"physical_dimension": "uV", "physical_range": (-5000, 5000)}
    signals = [edfio.EdfSignal(uv, fs_hz, label=name, **options) for name, uv in signals_uv.items()]
    edfio.Edf(signals).write(path)


def run(*arguments):
    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code


def same(recording, signal, atol=0.1):
    assert recording.fs_hz == pytest.approx(500) and recording.calibrated
    np.testing.assert_allclose(recording.signal_uv, signal, atol=atol)


def with_gap(signal, first, last):
    return np.r_[signal[:first], np.full(last - first, np.nan), signal[last:]]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)

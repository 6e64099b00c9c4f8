import edfio
import numpy as np

from ecg_helpers.cli import main


def write_edf(path, signal_uv, fs_hz, annotations=()):
    path.parent.mkdir(parents=True, exist_ok=True)
    lead = edfio.EdfSignal(np.asarray(signal_uv), fs_hz, label="ECG", physical_dimension="uV")
    marks = [edfio.EdfAnnotation(*mark) for mark in annotations]
    edfio.Edf([lead], annotations=marks or None).write(path)
    return path


def run(*arguments):
    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code

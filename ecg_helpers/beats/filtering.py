"""Baseline and mains-hum removal, and the one rate at which beats are found and compared."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal as dsp

from ..base.arrays import Floats, Ints, even_slices
from ..base.compiled import kernel, ordered_kernel
from ..base.samples import interpolated
from ..base.threads import in_threads

CHUNK_S = 300  # long signals are worked on in chunks, which bounds memory and feeds the threads
WORKING_HZ = 200  # the rate at which the networks see every device's signal
_MAX_WORKING_FREQUENCY_HZ = 45  # below the mains, and within what the slowest devices record
_MAINS_HZ = (50, 60)
_MAINS_HARMONICS = 3
_NOTCH_WIDTH_HZ = 1.5
_MIN_HUM_RATIO = 3  # to the strongest power nearby, which may be a harmonic of the heart rate
_MAX_HUM_PIECES = 128  # two-second pieces whose spectra are averaged, for speed


def chunks(stretches: Ints, fs_hz: float, margin_s: float) -> list[tuple[slice, slice]]:
    """Cut stretches into chunks: each one's core, and the core with its margins."""
    margin = round(margin_s * fs_hz)
    return [
        (
            slice(first + core.start, first + core.stop),
            slice(max(first + core.start - margin, first), min(first + core.stop + margin, last)),
        )
        for first, last in stretches.tolist()
        for core in even_slices(last - first, round(CHUNK_S * fs_hz))
    ]


def find_hum(signal: Floats, fs_hz: float, stretches: Ints) -> tuple[float, ...]:
    """Return the mains frequencies, and their harmonics, that stand out of the spectrum."""
    size = round(2 * fs_hz)
    starts = [s for first, last in stretches for s in range(first, last - size + 1, size // 2)]
    if not starts:
        return ()
    pieces = np.array([signal[s : s + size] for s in starts[:: len(starts) // _MAX_HUM_PIECES + 1]])
    frequency = np.fft.rfftfreq(size, 1 / fs_hz)
    tapered = (pieces - pieces.mean(axis=1, keepdims=True)) * np.hanning(size + 1)[:-1]
    power = np.abs(np.fft.rfft(tapered)) ** 2
    # Each piece counts alike, so that a few artefacts cannot hide the hum.
    power = (power / (power[:, frequency > 30].sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)

    def stands_out(line_hz: float) -> bool:
        if line_hz >= fs_hz / 2 - _NOTCH_WIDTH_HZ:
            return False
        distance_hz = np.abs(frequency - line_hz)
        nearby = power[(distance_hz > 2) & (distance_hz < 7)]
        return bool(power[distance_hz <= 0.5].max() > _MIN_HUM_RATIO * nearby.max())

    lines = (float(mains * k) for mains in _MAINS_HZ for k in range(1, _MAINS_HARMONICS + 1))
    return tuple(sorted(filter(stands_out, lines)))


@lru_cache(maxsize=64)
def butterworth(
    edges_hz: float | tuple[float, float], kind: str, fs_hz: float, order: int = 2
) -> Floats:
    """Design a Butterworth filter, once."""
    return dsp.butter(order, edges_hz, kind, fs=fs_hz, output="sos")


@ordered_kernel
def _biquad(section: Floats, signal: Floats, first: int, step: int) -> None:
    """Filter in place from one end, as if the signal had always had its first value."""
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    x1 = x2 = signal[first]
    y1 = y2 = x1 * (b0 + b1 + b2) / (1 + a1 + a2)
    for k in range(len(signal)):
        i = np.uint64(first + k * step)
        x0 = signal[i]
        y1, y2 = b0 * x0 + b1 * x1 + b2 * x2 - a2 * y2 - a1 * y1, y1
        signal[i], x1, x2 = y1, x0, x1


def zero_phase(sections: Floats, signal: Floats, pad: float) -> Floats:
    """Filter as `scipy.signal.sosfiltfilt` does, in a third of its time.

    Mirrored ends keep an edge beat from shifting the level.
    """
    pad = min(int(pad), len(signal) - 1)
    out = np.concatenate([signal[pad:0:-1], signal, signal[-2 : -pad - 2 : -1]], dtype=float)
    for first, step in ((0, 1), (len(out) - 1, -1)):
        for section in sections:
            _biquad(section, out, first, step)
    return out[pad : len(out) - pad]


def clean(
    signal: Floats,
    fs_hz: float,
    stretches: Ints,
    highpass_hz: float,
    hum_hz: tuple[float, ...],
    jobs: int | None = 1,
) -> Floats:
    """High-pass and notch each stretch on its own; everything else becomes NaN."""
    notches = [np.concatenate(dsp.iirnotch(f, f / _NOTCH_WIDTH_HZ, fs=fs_hz)) for f in hum_hz]
    sections = np.vstack([butterworth(highpass_hz, "highpass", fs_hz), *notches])
    cleaned = np.empty(len(signal))
    for first, last in np.r_[0, stretches.ravel(), len(signal)].reshape(-1, 2):
        cleaned[first:last] = np.nan

    def work(chunk: tuple[slice, slice]) -> None:
        core, padded = chunk
        filtered = zero_phase(sections, signal[padded], 1.5 / highpass_hz * fs_hz)
        cleaned[core] = filtered[core.start - padded.start : core.stop - padded.start]

    list(in_threads(work, chunks(stretches, fs_hz, margin_s=5 / highpass_hz), jobs))
    return cleaned


@kernel
def _decimate(signal: Floats, down: int, out: Floats) -> None:
    """Average around every `down`-th sample, with mirrored ends, and 0 for what is missing."""
    size = len(signal)
    for k in range(len(out)):
        total = 0.0
        for i in range(k * down - down // 2, k * down + down // 2 + 1):
            value = signal[np.uint64(min(max(i, -i - 1), max(2 * size - 1 - i, 0), size - 1))]
            total += 0.0 if np.isnan(value) else value
        out[k] = total / (down | 1)


def at_working_rate(signal: Floats, fs_hz: float) -> Floats:
    """Smooth and resample to `WORKING_HZ`, so that every device looks alike. Gaps become 0."""
    count = math.floor((len(signal) - 1) * WORKING_HZ / fs_hz) + 1
    down = max(int(fs_hz // WORKING_HZ), 1)
    coarse = np.empty(math.ceil(len(signal) / down))
    _decimate(np.ascontiguousarray(signal), down, coarse)
    fs_hz /= down
    if (up := math.ceil(WORKING_HZ / fs_hz)) > 1:
        coarse = dsp.resample_poly(coarse, up, 1)
        fs_hz *= up
    smooth = zero_phase(butterworth(_MAX_WORKING_FREQUENCY_HZ, "lowpass", fs_hz), coarse, fs_hz / 4)
    return interpolated(smooth, np.zeros(1), np.array([fs_hz / WORKING_HZ]), count)[0]

"""Baseline and mains-hum removal, and the one rate at which beats are found and compared."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal as dsp
from scipy.ndimage import uniform_filter1d

from .._base.arrays import Floats, Ints, even_slices

CHUNK_S = 300
WORKING_HZ, _WORKING_BAND_HZ = 200, 45
_MAINS_HZ = (50, 60)
_HARMONICS = 3
_NOTCH_WIDTH_HZ = 1.5
_HUM_RATIO = 3  # a line's power over the strongest nearby, which may be the heart's harmonic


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
    pieces = np.array([signal[s : s + size] for s in starts[:: len(starts) // 128 + 1]])
    frequency, power = dsp.periodogram(pieces, fs_hz, window="hann")
    # Each piece counts alike, so that a few artefacts cannot hide the hum.
    power = (power / (power[:, frequency > 30].sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)

    def stands_out(line_hz: float) -> bool:
        distance = np.abs(frequency - line_hz)
        return line_hz < fs_hz / 2 - _NOTCH_WIDTH_HZ and bool(
            power[distance <= 0.5].max() > _HUM_RATIO * power[(distance > 2) & (distance < 7)].max()
        )

    lines = (float(mains * k) for mains in _MAINS_HZ for k in range(1, _HARMONICS + 1))
    return tuple(sorted(filter(stands_out, lines)))


@lru_cache(maxsize=64)
def butterworth(edges_hz: float | tuple[float, float], kind: str, fs_hz: float) -> Floats:
    """Design a second-order Butterworth filter, once."""
    return dsp.butter(2, edges_hz, kind, fs=fs_hz, output="sos")


def zero_phase(sections: Floats, signal: Floats, pad: float) -> Floats:
    """Filter forward and backward. Mirrored ends keep an edge beat from shifting the level."""
    return dsp.sosfiltfilt(sections, signal, padtype="even", padlen=min(int(pad), len(signal) - 1))


def clean(
    signal: Floats, fs_hz: float, stretches: Ints, highpass_hz: float, hum_hz: tuple[float, ...]
) -> Floats:
    """High-pass and notch each stretch on its own; everything else becomes NaN."""
    notches = [np.concatenate(dsp.iirnotch(f, f / _NOTCH_WIDTH_HZ, fs=fs_hz)) for f in hum_hz]
    sections = np.vstack([butterworth(highpass_hz, "highpass", fs_hz), *notches])
    cleaned = np.full(len(signal), np.nan)
    for core, padded in chunks(stretches, fs_hz, margin_s=5 / highpass_hz):
        filtered = zero_phase(sections, signal[padded], 1.5 / highpass_hz * fs_hz)
        cleaned[core] = filtered[core.start - padded.start : core.stop - padded.start]
    return cleaned


def at_working_rate(signal: Floats, fs_hz: float) -> Floats:
    """Smooth and resample to `WORKING_HZ`, so that every device looks alike. Gaps become 0."""
    times = np.arange(math.floor((len(signal) - 1) * WORKING_HZ / fs_hz) + 1) / WORKING_HZ
    signal = np.where(np.isnan(signal), 0, signal)
    if (up := math.ceil(WORKING_HZ / fs_hz)) > 1:
        signal, fs_hz = dsp.resample_poly(signal, up, 1), fs_hz * up
    elif (down := int(fs_hz // WORKING_HZ)) > 1:
        signal, fs_hz = uniform_filter1d(signal, down | 1)[::down], fs_hz / down
    smooth = zero_phase(butterworth(_WORKING_BAND_HZ, "lowpass", fs_hz), signal, fs_hz / 4)
    return np.interp(times * fs_hz, np.arange(len(smooth)), smooth)

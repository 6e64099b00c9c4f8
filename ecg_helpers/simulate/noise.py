"""Electrode-motion and muscle noise: NSTDB's, or a synthetic stand-in."""

from functools import lru_cache

import numpy as np
from scipy.signal import sosfilt

from ..base.arrays import Floats
from ..beats.filtering import butterworth
from ..features.denoising import resample
from ..io.physionet import fetch
from ..io.reading import load

_SYNTHETIC_S = 1800


def _synthetic(band_hz: tuple[float, float], fs_hz: float, seed: int) -> Floats:
    """Return band-limited noise that comes in bursts of a few seconds."""
    rng, samples = np.random.default_rng(seed), round(_SYNTHETIC_S * fs_hz)
    band = band_hz[0], min(band_hz[1], 0.45 * fs_hz)
    level = np.exp(0.5 * rng.standard_normal(_SYNTHETIC_S // 2))
    bursts = np.interp(np.arange(samples) / fs_hz / 2, np.arange(len(level)), level)
    return bursts * sosfilt(butterworth(band, "bandpass", fs_hz), rng.standard_normal(samples))


@lru_cache(maxsize=4)
def noise_bank(source: str, fs_hz: float) -> Floats:
    """Return half an hour of motion and muscle noise, in equal parts."""
    if source == "synthetic":
        parts = [_synthetic((0.3, 6.0), fs_hz, 0), _synthetic((3.0, 100.0), fs_hz, 1)]
    else:
        read = (load(path, None, None, 0) for path in fetch("nstdb", ["em", "ma"], progress=False))
        parts = [resample(noise.signal_uv, noise.fs_hz, fs_hz) for noise in read]
    return np.sum([(part - part.mean()) / part.std() for part in parts], axis=0)

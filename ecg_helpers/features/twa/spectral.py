"""Alternans by the spectral method (Rosenbaum et al., 1994), with a test in closed form."""

import math

import numpy as np
from scipy.special import fdtrc

from ...base.arrays import Floats, Ints
from .moving_average import phases, with_silent_flip

COLUMNS = ["spectral_uv", "k_score", "spectral_p_value"]
_NOISE_BAND = 0.36  # from here to just short of 0.5 cycles a beat
_DRIFT_BEATS = 2  # the SD of a smoothing that takes out drift, and nothing of that band
_LOUDEST = 2.0  # a beat that is further from its neighbours than this many usual ones is shrunk
_RESOLUTION_UV = 0.2  # sampling and rounding alone make even and odd beats differ by so much
_TRUST = 0.8  # the share of the test's level that is spent on the phase that the rhythm gives


def _test(beats: Floats, numbers: Ints, parity: Ints, searched: float) -> tuple[float, ...]:
    """Compare the power at 0.5 cycles a beat with that just below. Left-out beats count as 0."""
    series = np.zeros((numbers[-1] - numbers[0] + 1, beats.shape[1]))
    series[numbers - numbers[0]] = (1 - 2 * parity)[:, None] * beats  # which moves 0.5 to 0
    spectrum_uv = 2 * np.fft.rfft(series, axis=0) / len(beats)
    band = spectrum_uv[1 : int((0.5 - _NOISE_BAND) * len(series)) + 1]
    peak, noise = spectrum_uv[0].real ** 2, np.abs(band) ** 2 + _RESOLUTION_UV**2
    # The points of ST-T move together. Satterthwaite's rule says how many they count as.
    covariance = (band.conj().T @ band).real + 1e-12
    points = np.trace(covariance) ** 2 / np.square(covariance).sum()
    return (
        math.sqrt(max((peak - noise.mean(axis=0)).max(), 0)),
        (peak.mean() - noise.mean()) / (noise.mean(axis=1).std(ddof=1) + _RESOLUTION_UV**2),
        min(searched * fdtrc(points, 2 * len(band) * points, peak.mean() / noise.mean()), 1),
    )


def spectral(beats: Floats, numbers: Ints) -> dict[str, float]:
    """Measure the alternans of ST-T segments, whose places in the rhythm are `numbers`.

    The phase may change at an odd beat. That is tried too, and its p-value pays for every
    choice of places at which it could have changed.
    """
    near = np.exp(-0.5 * (np.subtract.outer(numbers, numbers) / _DRIFT_BEATS) ** 2)
    beats = beats - near @ beats / near.sum(axis=1, keepdims=True)
    distance = np.linalg.norm(beats, axis=1) + 1e-12
    beats *= np.minimum(_LOUDEST * np.median(distance) / distance, 1)[:, None]
    tried = [_test(beats, numbers, numbers % 2, 1 / _TRUST)]

    gaps = np.diff(numbers, prepend=-2) > 1
    breaks = with_silent_flip(beats, numbers, gaps)
    parity, flips = phases(beats, np.arange(len(beats)), numbers, breaks)
    if flips:
        choices = math.comb(breaks.sum() - 1, flips) * len(beats) ** int((breaks != gaps).any())
        tried.append(_test(beats, numbers, parity, 2**flips * choices / (1 - _TRUST)))
    return dict(zip(COLUMNS, min(tried, key=lambda found: found[-1]), strict=True))

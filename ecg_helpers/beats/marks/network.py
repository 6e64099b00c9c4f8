"""A small convolutional network that marks one beat's waves, run without torch.

``scripts/train_marks.py`` trains it on cardiologists' marks from LUDB (Kalyakulina et al.,
2020) and the QT Database (Laguna et al., 1997).
"""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from ..._base.arrays import Floats, Singles
from ..._base.compiled import kernel

MARKS = tuple(f"{wave}_{at}" for wave in ("p", "qrs", "t") for at in ("onset", "peak", "end"))
WEIGHTS = Path(__file__).with_name("weights.npz")
FORMAT_VERSION = 1

# The network sees points that are 4 ms apart at 75 bpm, and closer in a faster heart.
GRID = np.arange(-112.0, 176.0)  # from the R peak
_STEP_S, _USUAL_RR_S, _PACES = 0.004, 0.8, (0.5, 1.25)
QRS_POINTS = np.abs(GRID) <= 25

WIDTH, TAPS, STEM_TAPS = 32, 5, 9
DILATIONS = (1, 2, 4, 8, 16, 4, 1)
PLACES = GRID[::2]  # where it scores each mark
BLUR = 3.0  # points within which neighbouring scores count as one answer
_HUMP = np.arange(-12, 13)  # places, beyond which they have no weight


def step_s(rr_s: Floats) -> Floats:
    """Return the time between points. Waves last about as the square root of the interval."""
    return _STEP_S * np.clip(np.sqrt(rr_s / _USUAL_RR_S), *_PACES)


def inputs(beats: Floats, phase: Floats) -> Singles:
    """Stack each beat at its QRS's scale, its small waves enlarged, and two clocks.

    `phase` is the time from R in RR intervals. The result has shape (n, points, 4).
    """
    size = np.ptp(beats[:, QRS_POINTS], axis=1, keepdims=True) + 1e-150
    level = np.clip((beats - np.median(beats, axis=1, keepdims=True)) / size, -3, 3)
    clock = np.broadcast_to(np.tanh(GRID / 60), beats.shape)
    channels = 2 * level, np.arcsinh(30 * level) / 2, clock, np.clip(phase, -1.2, 1.2)
    return np.stack(channels, axis=-1).astype(np.float32)


@kernel
def _convolve(x: Singles, weights: Singles, stride: int, dilation: int) -> Singles:
    """Apply weights of shape (outputs, taps * channels + 1), whose last column is the bias."""
    points, channels = x.shape
    taps, size = weights.shape[1] // channels, weights.shape[1]
    out = np.empty((points // stride, len(weights)), np.float32)
    a, b = np.ones(size, np.float32), np.ones(size, np.float32)
    for i in range(0, len(out), 2):  # two places and four outputs share each load
        for tap in range(taps):
            at = i * stride + (tap - taps // 2) * dilation
            for c in range(channels):
                a[tap * channels + c] = x[at, c] if 0 <= at < points else 0
                b[tap * channels + c] = x[at + stride, c] if 0 <= at + stride < points else 0
        for o in range(0, len(weights), 4):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = np.float32(0)
            w0, w1, w2, w3 = weights[o], weights[o + 1], weights[o + 2], weights[o + 3]
            for j in range(size - 1):
                a0, a1 = a0 + w0[j] * a[j], a1 + w1[j] * a[j]
                a2, a3 = a2 + w2[j] * a[j], a3 + w3[j] * a[j]
                b0, b1 = b0 + w0[j] * b[j], b1 + w1[j] * b[j]
                b2, b3 = b2 + w2[j] * b[j], b3 + w3[j] * b[j]
            out[i, o], out[i, o + 1], out[i, o + 2], out[i, o + 3] = a0, a1, a2, a3
            out[i + 1, o], out[i + 1, o + 1], out[i + 1, o + 2], out[i + 1, o + 3] = b0, b1, b2, b3
        for o in range(len(weights)):
            out[i, o] += weights[o, -1]
            out[i + 1, o] += weights[o, -1]
    return out


@cache
def _layers() -> list[Singles]:
    with np.load(WEIGHTS) as file:
        return [file[f"layer_{i}"].astype(np.float32) for i in range(len(DILATIONS) + 2)]


def forward(beat: Singles, layers: list[Singles]) -> Singles:
    """Return a score at each of `PLACES` for each mark, then one for there being a P."""
    stem, *blocks, head = layers
    x = np.maximum(_convolve(beat, stem, 2, 1), 0)
    for weights, dilation in zip(blocks, DILATIONS, strict=True):
        x += np.maximum(_convolve(x, weights, 1, dilation), 0)
    return _convolve(x, head, 1, 1).T


def decode(scores: Floats) -> tuple[Floats, Floats]:
    """Return each mark's place on `GRID`, and the chance that there is a P.

    A mark is the mean of its likeliest hump. That moves smoothly with the wave, and does
    not settle between two candidates.
    """
    chances = softmax(scores[:, : len(MARKS)], axis=-1)
    marks = PLACES[gaussian_filter1d(chances, BLUR / 2, mode="constant").argmax(axis=-1)]
    near = np.clip(np.searchsorted(PLACES, marks)[..., None] + _HUMP, 0, len(PLACES) - 1)
    places, hump = PLACES[near], np.take_along_axis(chances, near, axis=-1)
    for _ in range(3):
        weights = hump * np.exp(-(((places - marks[..., None]) / (2 * BLUR)) ** 2) / 2)
        marks = (weights * places).sum(axis=-1) / weights.sum(axis=-1)
    return marks, expit((chances[:, 1] * scores[:, len(MARKS)]).sum(axis=-1))


def mark(beats: Floats, phase: Floats) -> tuple[Floats, Floats]:
    """Mark beats that are sampled on `GRID`; see `inputs` and `decode`."""
    return decode(np.array([forward(beat, _layers()) for beat in inputs(beats, phase)], float))

"""Run the small convolutional networks of `beats`, without torch."""

from functools import cache
from pathlib import Path

import numpy as np

from .._base.arrays import Floats, Singles
from .._base.compiled import kernel

WEIGHTS = Path(__file__).with_name("weights")
FORMAT_VERSION = 1
BLANK_ROWS = 16  # at each end of a sequence, as in training


@kernel
def convolve(x: Singles, weights: Singles, stride: int, dilation: int) -> Singles:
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
def load(name: str) -> list[Singles]:
    """Return a shipped network's layers."""
    with np.load(WEIGHTS / f"{name}.npz") as file:
        return [file[f"layer_{i}"].astype(np.float32) for i in range(len(file) - 1)]


def forward(x: Singles, layers: list[Singles], dilations: tuple[int, ...], stride: int) -> Singles:
    """Apply a stem, a residual block for each dilation, and a head."""
    stem, *blocks, head = layers
    x = np.maximum(convolve(x, stem, stride, 1), 0)
    for weights, dilation in zip(blocks, dilations, strict=True):
        x += np.maximum(convolve(x, weights, 1, dilation), 0)
    return convolve(x, head, 1, 1)


def read_sequence(features: Floats, name: str, dilations: tuple[int, ...]) -> Floats:
    """Return a network's scores for each row, in the light of the rows around it."""
    blank = BLANK_ROWS, BLANK_ROWS + len(features) % 2  # the kernel takes rows in pairs
    padded = np.pad(features.astype(np.float32), (blank, (0, 0)))
    return forward(padded, load(name), dilations, 1)[BLANK_ROWS:][: len(features)].astype(float)

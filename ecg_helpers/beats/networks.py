"""Run the small convolutional networks of `beats`, without torch."""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats, Singles
from ..base.compiled import inner, kernel
from ..base.lanes import aligned_zeros, store
from ..base.lanes import load as load_lanes

WEIGHTS = Path(__file__).with_name("weights")
FORMAT_VERSION = 1
BLANK_ROWS = 16  # rows of zeros that pad each end of a sequence, as in training
_LANES = 16  # output channels that are computed side by side


@inner
def _convolve(
    x: Singles, weights: Singles, stride: int, dilation: int, blank: Singles, out: Singles
) -> None:
    """Convolve one sequence. `blank` is a row of zeros, which is read beyond its ends."""
    channels = x.shape[1]
    points, width = out.shape
    bias_row = weights.shape[1] - 1
    taps = bias_row // channels
    for group in range(len(weights)):
        for i in range(0, points, 4):  # four points, a to d, share each load of the weights
            a = b = c = d = load_lanes(weights[group], bias_row * _LANES, _LANES)
            for tap in range(taps):
                at = i * stride + (tap - taps // 2) * dilation
                tap_weights = weights[group, tap * channels :]
                xa = x[at] if 0 <= at < len(x) else blank
                xb = x[at + stride] if 0 <= at + stride < len(x) else blank
                xc = x[at + 2 * stride] if 0 <= at + 2 * stride < len(x) else blank
                xd = x[at + 3 * stride] if 0 <= at + 3 * stride < len(x) else blank
                for k in range(channels):
                    w = load_lanes(tap_weights, k * _LANES, _LANES)
                    a, b, c, d = a + xa[k] * w, b + xb[k] * w, c + xc[k] * w, d + xd[k] * w
            for point, sums in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
                if point < points:
                    store(out, point * width + group * _LANES, sums)


@kernel
def _convolve_all(
    x: Singles, weights: Singles, stride: int, dilation: int, blank: Singles, out: Singles
) -> None:
    for i in range(len(x)):
        _convolve(x[i], weights, stride, dilation, blank, out[i])


class Layer(NamedTuple):
    """A layer's weights, with its outputs in groups that are computed side by side."""

    grouped: Singles
    outputs: int


def as_layer(weights: Singles) -> Layer:
    """Arrange weights of shape (outputs, taps * channels + 1), whose last column is the bias."""
    outputs, columns = weights.shape
    groups = math.ceil(outputs / _LANES)
    padded = np.zeros((groups * _LANES, columns), np.float32)
    padded[:outputs] = weights
    grouped = aligned_zeros((groups, columns, _LANES), np.float32)
    grouped[:] = padded.reshape(groups, _LANES, columns).swapaxes(1, 2)
    return Layer(grouped, outputs)


def convolve(x: Singles, layer: Layer, stride: int = 1, dilation: int = 1) -> Singles:
    """Apply a layer to sequences of shape (n, points, channels)."""
    blank = np.zeros(x.shape[2], np.float32)
    out = np.empty((len(x), x.shape[1] // stride, len(layer.grouped) * _LANES), np.float32)
    _convolve_all(np.ascontiguousarray(x), layer.grouped, stride, dilation, blank, out)
    return out[..., : layer.outputs]


@cache
def load(name: str) -> list[Layer]:
    """Return a shipped network's layers."""
    with np.load(WEIGHTS / f"{name}.npz") as file:
        count = len(file) - 1  # one entry is the format's version
        return [as_layer(file[f"layer_{i}"]) for i in range(count)]


def forward(x: Singles, layers: list[Layer], dilations: tuple[int, ...], stride: int) -> Singles:
    """Apply a stem, a residual block for each dilation, and a head."""
    stem, *blocks, head = layers
    x = np.maximum(convolve(x, stem, stride), 0)
    for block, dilation in zip(blocks, dilations, strict=True):
        change = convolve(x, block, 1, dilation)
        x += np.maximum(change, 0, out=change)
    return convolve(x, head)


def read_sequence(features: Floats, name: str, dilations: tuple[int, ...]) -> Floats:
    """Return a network's scores for each row of features. They depend on the nearby rows too."""
    padded = np.zeros((1, len(features) + 2 * BLANK_ROWS, features.shape[1]), np.float32)
    rows = slice(BLANK_ROWS, BLANK_ROWS + len(features))
    padded[0, rows] = features
    return forward(padded, load(name), dilations, 1)[0, rows].astype(float)

"""Run the small convolutional networks of `beats`, without torch."""

from functools import cache
from pathlib import Path

import numpy as np

from ..base.arrays import Floats, Singles
from ..base.compiled import inner, kernel
from ..base.lanes import load as load_lanes
from ..base.lanes import store

WEIGHTS = Path(__file__).with_name("weights")
FORMAT_VERSION = 1
BLANK_ROWS = 16  # at each end of a sequence, as in training
_GROUP = 16  # outputs that are computed side by side


@inner
def _convolve(
    x: Singles, weights: Singles, stride: int, dilation: int, blank: Singles, out: Singles
) -> None:
    channels, (places, width), size = x.shape[1], out.shape, weights.shape[1]
    taps = (size - 1) // channels
    for group in range(len(weights)):
        for i in range(0, places, 4):  # four places share each load of the weights
            a = b = c = d = load_lanes(weights[group], (size - 1) * _GROUP, _GROUP)
            for tap in range(taps):
                at = i * stride + (tap - taps // 2) * dilation
                own = weights[group, tap * channels :]
                xa = x[at] if 0 <= at < len(x) else blank
                xb = x[at + stride] if 0 <= at + stride < len(x) else blank
                xc = x[at + 2 * stride] if 0 <= at + 2 * stride < len(x) else blank
                xd = x[at + 3 * stride] if 0 <= at + 3 * stride < len(x) else blank
                for k in range(channels):
                    w = load_lanes(own, k * _GROUP, _GROUP)
                    a, b, c, d = a + xa[k] * w, b + xb[k] * w, c + xc[k] * w, d + xd[k] * w
            for place, sums in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d)):
                if place < places:
                    store(out, place * width + group * _GROUP, sums)


@kernel
def _convolve_all(
    x: Singles, weights: Singles, stride: int, dilation: int, blank: Singles, out: Singles
) -> None:
    for i in range(len(x)):
        _convolve(x[i], weights, stride, dilation, blank, out[i])


def convolve(x: Singles, weights: Singles, stride: int = 1, dilation: int = 1) -> Singles:
    """Apply a layer to sequences of shape (n, points, channels).

    `weights` has shape (outputs, taps * channels + 1), and its last column is the bias.
    """
    groups = np.zeros((-(-len(weights) // _GROUP), _GROUP, weights.shape[1]), np.float32)
    groups.reshape(-1, weights.shape[1])[: len(weights)] = weights
    out = np.empty((len(x), x.shape[1] // stride, len(groups) * _GROUP), np.float32)
    blank, groups = np.zeros(x.shape[2], np.float32), groups.swapaxes(1, 2).copy()
    _convolve_all(np.ascontiguousarray(x), groups, stride, dilation, blank, out)
    return out[..., : len(weights)]


@cache
def load(name: str) -> list[Singles]:
    """Return a shipped network's layers."""
    with np.load(WEIGHTS / f"{name}.npz") as file:
        return [file[f"layer_{i}"].astype(np.float32) for i in range(len(file) - 1)]


def forward(x: Singles, layers: list[Singles], dilations: tuple[int, ...], stride: int) -> Singles:
    """Apply a stem, a residual block for each dilation, and a head."""
    stem, *blocks, head = layers
    x = np.maximum(convolve(x, stem, stride), 0)
    for weights, dilation in zip(blocks, dilations, strict=True):
        change = convolve(x, weights, 1, dilation)
        x += np.maximum(change, 0, out=change)
    return convolve(x, head)


def read_sequence(features: Floats, name: str, dilations: tuple[int, ...]) -> Floats:
    """Return a network's scores for each row, in the light of the rows around it."""
    padded = np.zeros((1, len(features) + 2 * BLANK_ROWS, features.shape[1]), np.float32)
    rows = slice(BLANK_ROWS, BLANK_ROWS + len(features))
    padded[0, rows] = features
    return forward(padded, load(name), dilations, 1)[0, rows].astype(float)

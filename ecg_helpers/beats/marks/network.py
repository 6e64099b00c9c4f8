"""A small convolutional network that marks one beat's waves, run without torch.

``scripts/train_marks.py`` trains it on cardiologists' marks from LUDB (Kalyakulina et al.,
2020) and the QT Database (Laguna et al., 1997).
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from ...base.arrays import Floats, Singles
from .. import networks as _networks
from ..epochs import centred

MARKS = tuple(f"{wave}_{at}" for wave in ("p", "qrs", "t") for at in ("onset", "peak", "end"))

# The network sees points that are 4 ms apart at 75 bpm, and closer in a faster heart.
GRID = np.arange(-112.0, 176.0)  # from the R peak
_STEP_S, _USUAL_RR_S, _PACES = 0.004, 0.8, (0.5, 1.25)
QRS_POINTS = np.abs(GRID) <= 25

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
    level = np.clip(centred(beats) / size, -3, 3).astype(np.float32)
    clock = np.broadcast_to(np.tanh(GRID / 60), beats.shape)
    channels = 2 * level, np.arcsinh(30 * level) / 2, clock, np.clip(phase, -1.2, 1.2)
    return np.stack(channels, axis=-1, dtype=np.float32)


def forward(beats: Singles, layers: list[Singles]) -> Singles:
    """Return each beat's score at each of `PLACES` for each mark, then for a P's presence."""
    return _networks.forward(beats, layers, DILATIONS, stride=2).swapaxes(1, 2)


def decode(scores: Singles) -> tuple[Floats, Floats]:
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
    return decode(forward(inputs(beats, phase), _networks.load("marks")).copy())

"""A small convolutional network that marks one beat's waves, run without torch.

``scripts/train_marks.py`` trains it on cardiologists' marks from LUDB (Kalyakulina et al.,
2020) and the QT Database (Laguna et al., 1997).
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from ...base.arrays import Floats, Singles
from .. import networks
from ..epochs import centred

MARKS = tuple(f"{wave}_{at}" for wave in ("p", "qrs", "t") for at in ("onset", "peak", "end"))

# The network sees points that are 4 ms apart at 75 bpm, and closer in a faster heart.
GRID = np.arange(-112.0, 176.0)  # from the R peak
_STEP_S = 0.004
_REFERENCE_RR_S = 0.8
_PACE_RANGE = (0.5, 1.25)  # the step stops changing above 300 bpm and below 48 bpm
QRS_POINTS = np.abs(GRID) <= 25

DILATIONS = (1, 2, 4, 8, 16, 4, 1)
PLACES = GRID[::2]  # where the network scores each mark
BLUR = 3.0  # in points. Scores that lie this close count as one answer.
_MODE_PLACES = np.arange(-12, 13)  # around the best place. Those farther off get no weight.


def step_s(rr_s: Floats) -> Floats:
    """Return the time between points. Waves last about as the square root of the interval."""
    return _STEP_S * np.clip(np.sqrt(rr_s / _REFERENCE_RR_S), *_PACE_RANGE)


def inputs(beats: Floats, phase: Floats) -> Singles:
    """Return the network's input, of shape (n, points, 4).

    Its channels are the beat at its QRS's scale, the beat with its small waves enlarged, the time
    from R on the grid, and `phase`, which is the time from R in RR intervals.
    """
    qrs_size = np.ptp(beats[:, QRS_POINTS], axis=1, keepdims=True) + 1e-150
    scaled = np.clip(centred(beats) / qrs_size, -3, 3).astype(np.float32)
    time = np.broadcast_to(np.tanh(GRID / 60), beats.shape)
    channels = 2 * scaled, np.arcsinh(30 * scaled) / 2, time, np.clip(phase, -1.2, 1.2)
    return np.stack(channels, axis=-1, dtype=np.float32)


def forward(beats: Singles, layers: list[networks.Layer]) -> Singles:
    """Return each beat's score at each of `PLACES` for each mark, then for a P's presence."""
    return networks.forward(beats, layers, DILATIONS, stride=2).swapaxes(1, 2)


def decode(scores: Singles) -> tuple[Floats, Floats]:
    """Return each mark's place on `GRID`, and the chance that there is a P.

    A mark is the highest mode of its chances, refined by mean shift. That moves smoothly with the
    wave, and does not settle between two candidates as a plain mean would.
    """
    chances = softmax(scores[:, : len(MARKS)], axis=-1)
    best = gaussian_filter1d(chances, BLUR / 2, mode="constant").argmax(axis=-1)
    near = np.clip(best[..., None] + _MODE_PLACES, 0, len(PLACES) - 1)
    near_places = PLACES[near]
    near_chances = np.take_along_axis(chances, near, axis=-1)
    marks = PLACES[best]
    for _ in range(3):
        distance = (near_places - marks[..., None]) / (2 * BLUR)
        weights = near_chances * np.exp(-(distance**2) / 2)
        marks = (weights * near_places).sum(axis=-1) / weights.sum(axis=-1)
    # The score for a P's presence is read where P's peak is likely to be.
    p_score = (chances[:, MARKS.index("p_peak")] * scores[:, len(MARKS)]).sum(axis=-1)
    return marks, expit(p_score)


def mark(beats: Floats, phase: Floats) -> tuple[Floats, Floats]:
    """Mark beats that are sampled on `GRID`; see `inputs` and `decode`."""
    return decode(forward(inputs(beats, phase), networks.load("marks")).copy())

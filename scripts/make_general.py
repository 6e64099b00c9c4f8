"""Write the general prototype from a table of wave shapes: python -m scripts.make_general.

The table is easier to read and to change than the prototype's own mu and t0. After a change, run
the `waves`, `steadiness`, `changes` and `fit` benchmarks, and train the policy again.
"""

import numpy as np
import pandas as pd

from benchmarks.datasets import ROOT
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.learning import with_prior
from ecg_helpers.lognormal.solver.alignment import SPAN_OF_WAVE, peak_to_t0

PATH = ROOT / "ecg_helpers" / "lognormal" / "prototypes" / "general.toml"
HEADER = "# For every age. `python -m scripts.make_general` wrote it; docs/methods.md says how.\n"

AMPLITUDE_UV = 1000.0  # the peak-to-peak size of the beat that the table describes
# The centre and duration of P, QRS and T in normalised time: medians of about 1,050 real leads.
SPANS = np.array([[-0.1762, 0.1167], [0.0031, 0.1065], [0.307, 0.2174]])
# A wave's peak is timed from the centre of its span. Its peak and its width, which is the SD of the
# curve, are in durations of that span. The SDs of width and of skew are relative.
SHAPES = pd.DataFrame(
    [
        [0.00, 0.12, 0.24, 0.07, 0.22, 0.10, 80, 80],
        [-0.29, 0.07, 0.085, 0.04, 0.20, 0.07, -40, 200],
        [-0.10, 0.40, 0.135, 0.40, 0.19, 0.10, 700, 400],
        [0.45, 0.18, 0.16, 0.25, 0.24, 0.11, -250, 400],
        [0.07, 0.33, 0.225, 0.15, 0.15, 0.10, 150, 300],
        [0.05, 0.25, 0.205, 0.15, 0.15, 0.07, -150, 300],
    ],
    index=ln.WAVES,
    columns=["peak", "peak_sd", "width", "width_sd", "skew", "skew_sd", "height", "height_sd"],
)
GUIDE = ln.Guide(
    SPANS, misfit=0.012, overlap=0.1, pair_weights=[0.7, 1.4, 2, 3.6], isoelectric=True
)
# The box is wide, and leaves the work to the prior. Only the areas' signs often bind.
PEAK_BOUNDS = np.array([[-0.7, 0], [-0.3, 0.15], [-0.25, 0.25], [-0.15, 0.4], [0.03, 1], [0.03, 1]])
AREA_BOUNDS = np.array([[-2e3, 2e3], [-5e3, 0], [0, 5e3], [-5e3, 0], [0, 1e4], [-1e4, 0]])
MU_RANGE = 2.5  # on each side of the prior's mean
SKEW_RANGE = 3  # as a factor on each side


def general():
    """Return the prototype. Each wave's mu, sigma, peak and area are independent in its prior."""
    centre, duration = SPANS[SPAN_OF_WAVE].T
    width = duration * SHAPES["width"]
    skew = SHAPES["skew"]
    mu = np.log(width / skew)
    area_per_uv = width * np.sqrt(2 * np.pi)
    mean = np.c_[mu, skew, centre + duration * SHAPES["peak"], area_per_uv * SHAPES["height"]]
    sd = np.c_[
        SHAPES["width_sd"],
        skew * SHAPES["skew_sd"],
        duration * SHAPES["peak_sd"],
        area_per_uv * SHAPES["height_sd"],
    ]

    earliest_t0 = PEAK_BOUNDS[:, 0] - np.exp(mu + MU_RANGE)
    lower = np.c_[mu - MU_RANGE, skew / SKEW_RANGE, earliest_t0, AREA_BOUNDS[:, 0]]
    upper = np.c_[mu + MU_RANGE, skew * SKEW_RANGE, PEAK_BOUNDS[:, 1], AREA_BOUNDS[:, 1]]
    box = ln.Prototype(
        "general",
        peak_to_t0(mean),
        lower.round(3),
        upper.round(3),
        peak_bounds=PEAK_BOUNDS,
        amplitude_uv=AMPLITUDE_UV,
        guide=GUIDE,
        either_t_first=True,
    )
    return with_prior(box, mean, np.diag(sd.ravel() ** 2))


def main():
    general().save(PATH)
    PATH.write_text(HEADER + PATH.read_text(encoding="utf-8"), encoding="utf-8")


if __name__ == "__main__":
    main()

"""Learn the general prototype from real people: python -m scripts.learn_general."""

from contextlib import suppress
from functools import cache

import numpy as np

import ecg_helpers as eh
from benchmarks import datasets
from ecg_helpers import lognormal as ln
from ecg_helpers.beats.marks import delineate
from ecg_helpers.lognormal.fitting import describe
from ecg_helpers.lognormal.learning import spread, with_prior
from ecg_helpers.lognormal.model import AREA, SIGMA
from ecg_helpers.lognormal.solver.alignment import (
    SPAN_OF_WAVE,
    Cues,
    as_problem,
    cues_of,
    frames_of,
    with_starts,
)
from ecg_helpers.lognormal.solver.initial_estimates import search, typical_of

PATH = datasets.ROOT / "ecg_helpers" / "lognormal" / "prototypes" / "general.toml"
HEADER = "# For every age. `python -m scripts.learn_general` wrote it; docs/methods.md says how.\n"
AMPLITUDE_UV, ROUNDS, LEAST_SNR_DB = 1000.0, 5, 10

# Learning only seeks a closer fit, so what keeps each wave's meaning is held fixed. These were
# chosen by `benchmarks.repeatability` and `benchmarks.planted`, on people who are not held out.
MISFIT, OVERLAP = 0.012, 0.009
SKEWS = np.array([0.06, 0.05, 0.02, 0.12, 0.18, 0.08])  # sigma of P, Q, R, S, Tp and Tm
MOST_SD = np.array(
    [  # of mu; of sigma, as a share of it; of the peak, as a share of the marked duration
        [0.10, 0.1, 0.04],
        [0.07, 0.1, 0.04],
        [0.30, 0.1, 0.20],
        [0.25, 0.1, 0.12],
        [0.20, 0.1, 0.10],
        [0.20, 0.1, 0.20],
    ]
)
PEAK_BOUNDS = np.array(
    [[-0.7, 0], [-0.3, 0.15], [-0.25, 0.25], [-0.15, 0.4], [0.03, 1], [0.04, 1.1]]
)


def leads():
    yield from datasets.unmarked_leads()
    for header in datasets.people("ludb", held_out=False):
        yield from (datasets.read(header, lead) for lead in ("ii", "v5"))
    for header in datasets.headers("afpdb"):
        yield from (datasets.read(header, channel).crop(0, 60) for channel in (0, 1))


@cache  # some recordings are listed several times, for weight
def _typical_beat(recording):
    with suppress(eh.ECGError):
        beats = eh.beats.find_beats(recording)
        if (ok := beats.status == "ok").sum() >= 4:
            marks = delineate(beats.recording, beats.time_s[ok], beats.rr_s[ok], 1)
            usual = typical_of(beats.rr_s[ok])
            beat = np.median(ln.windows(beats.epochs()[usual]), axis=0)
            cues = cues_of(marks, beats.rr_s[ok]).take(usual).typical()
            return beat[None] * AMPLITUDE_UV / np.ptp(beat), *cues


def typical_beats(recordings):
    """Return each recording's median normal beat, at one size, and its cues."""
    found = filter(None, map(_typical_beat, recordings))
    beats, *cues = map(np.concatenate, zip(*found, strict=True))
    return beats, Cues(*cues)


def first_guess(spans):
    """Return a prototype with each wave roughly under its marks, and a loose prior."""
    centre, duration = spans[SPAN_OF_WAVE].T
    width = duration * [0.2, 0.09, 0.11, 0.11, 0.2, 0.2]
    peak, area_per_uv = (
        centre + duration * [0, -0.3, 0, 0.3, -0.05, 0.2],
        width * np.sqrt(2 * np.pi),
    )
    mean = np.c_[np.log(width / SKEWS), SKEWS, peak, area_per_uv * [80, -80, 700, -250, 200, -40]]
    sd = np.c_[[0.25] * 6, SKEWS / 20, duration / 10, area_per_uv * [80, 200, 400, 400, 200, 150]]
    mu, (earliest, latest) = mean[:, 0].round(1), PEAK_BOUNDS.T
    lower = np.c_[mu - 2.5, SKEWS / 2, earliest - np.exp(mu + 2.5), [-2e3, -5e3, 0, -5e3, 0, -1e4]]
    upper = np.c_[mu + 2.5, SKEWS * 2, latest, [2e3, 0, 5e3, 0, 1e4, 0]]
    box = with_starts(mean), lower.round(3), upper.round(3)
    guide = ln.Guide(spans, MISFIT, OVERLAP)
    rough = ln.Prototype("general", *box, None, True, PEAK_BOUNDS, AMPLITUDE_UV, guide)
    return with_prior(rough, mean, np.diag(sd.ravel() ** 2))


def limited(mean, covariance, spans):
    """Hold the skews, at each wave's learned width, and cap the SDs. Correlations stay."""
    mean = mean + np.outer(np.log(mean[:, SIGMA] / SKEWS), [1, 0, 0, 0])
    mean[:, SIGMA], sd = SKEWS, np.sqrt(np.diag(covariance)).reshape(6, 4)
    most = MOST_SD * np.c_[np.ones(6), SKEWS, spans[SPAN_OF_WAVE, 1]]
    shrink = np.c_[np.minimum(most / sd[:, :AREA], 1), np.ones(6)]
    return mean, covariance * np.outer(shrink, shrink)


def learn(beats, cues):
    """Alternate between fitting every beat and making their spread the prior."""
    spans = cues.typical().spans[0].round(4)
    prototype = first_guess(spans)
    for _ in range(ROUNDS):
        problem, frames = as_problem(prototype), frames_of(prototype, beats, cues)
        # A looser start than a fit's, lest the prior that is being learned confirm itself.
        unknowns = search(prototype, problem, beats, frames, tighter=(4, 2, 1))
        fits = describe(unknowns, beats, frames, problem)
        good = np.flatnonzero(fits.snr_db >= LEAST_SNR_DB)
        found = spread(prototype, beats[good], cues.take(good), fits.params[good])
        prototype = with_prior(prototype, *limited(*found, spans))
    return prototype


def main():
    beats, cues = typical_beats(leads())
    learn(beats, cues).save(PATH)
    PATH.write_text(HEADER + PATH.read_text(encoding="utf-8"), encoding="utf-8")
    print(f"Learned from {len(np.unique(beats, axis=0))} leads.")


if __name__ == "__main__":
    main()

"""Speed after compilation, each beside a peer in the same run."""

import time
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import ecg_helpers as eh
from ecg_helpers import lognormal as ln
from ecg_helpers.features.denoising import resample
from ecg_helpers.lognormal.epoch_marks import ASSUMED_RR_S
from ecg_helpers.lognormal.model import density

from . import datasets
from .accuracy import fitted_snr_db


def timed(work, repeats=3):
    """Return the shortest of some runs in seconds, and the result."""
    times = []
    for _ in range(repeats):
        started, result = time.perf_counter(), work()
        times.append(time.perf_counter() - started)
    return min(times), result


def wave_slopes(params):
    """Return the derivative of the model by each of the 24 parameters."""
    mu, sigma, t0, area = params.T[..., None]
    elapsed = np.maximum(ln.WINDOW_TIME - t0, 1e-12)
    z = (np.log(elapsed) - mu) / sigma
    shape = density(elapsed, mu, sigma)
    factors = [area * z / sigma, area * (z * z - 1) / sigma, area * (1 + z / sigma) / elapsed, 1]
    return np.stack([shape * factor for factor in factors], axis=1).reshape(24, -1)


def scipy_snr_db(beat, prototype):
    """Fit one window with SciPy, under the prototype's box, baseline and prior, analytically."""
    box = ln.load_prototype(prototype)
    gain = np.tile([1, 1, 1, box.amplitude_uv / np.ptp(beat)], 6)
    whiten = np.linalg.cholesky(np.linalg.inv(box.prior.covariance)).T

    line = np.c_[np.ones(len(beat)), ln.WINDOW_TIME]

    def parts(x):
        error = beat - ln.waves(x[:24].reshape(6, 4)).sum(axis=0) - line @ x[24:]
        return error, np.sqrt(np.mean(error**2)), whiten @ (gain * x[:24] - box.prior.mean.ravel())

    def residual(x):
        error, rms, pull = parts(x)
        return np.r_[error, rms * pull]

    def jacobian(x):
        (error, rms, pull), slopes = parts(x), -np.c_[wave_slopes(x[:24].reshape(6, 4)).T, line]
        of_prior = np.outer(pull, error @ slopes / (len(beat) * rms))
        of_prior[:, :24] += rms * whiten * gain
        return np.r_[slopes, of_prior]

    bounds = np.r_[box.lower.ravel(), -np.inf, -np.inf], np.r_[box.upper.ravel(), np.inf, np.inf]
    start = np.clip(np.r_[box.start.ravel() / gain, 0, 0], *bounds)
    error = least_squares(residual, start, jacobian, bounds, x_scale="jac", ftol=1e-4).fun[:250]
    return 10 * np.log10((beat @ beat) / (error @ error))


def solver():
    """Beats a second, marks included. SciPy fits about 150, under general-0.1's plain cost."""
    sets = datasets.available(
        preterm=lambda: [recording for _, recording in datasets.cohort("preterm")],
        mitdb=lambda: [datasets.read(header, 0) for header in datasets.headers("mitdb")],
    )
    prototypes = ("general", "general-0.2", "general-0.1")
    rows = {}
    for name, recordings in sets.items():
        groups = datasets.normal_beats(recordings, 10**6)
        epochs = np.vstack([own for own, _ in groups])
        speeds = []
        for prototype in prototypes:
            seconds, snr_db = timed(partial(fitted_snr_db, groups, prototype), 5)
            speeds.append(len(epochs) / seconds)
        some = slice(0, None, len(epochs) // 150)
        beats, ours_db = ln.windows(epochs[some]), snr_db[some]
        peer_s, peer_db = timed(lambda b=beats: [scipy_snr_db(x, "general-0.1") for x in b], 1)
        rows[name] = *speeds, len(beats) / peer_s, np.median(ours_db), np.median(peer_db)
    return pd.DataFrame(rows, [*prototypes, "scipy", "snr_db", "scipy_db"]).T


def pipeline():
    """Seconds for a 30-minute MIT-BIH record, from samples to a table of beats."""
    import neurokit2 as nk

    rows = {}
    for header in datasets.headers("mitdb")[::5]:
        recording = datasets.read(header, 0)
        ours = timed(partial(eh.fit, recording))[0]
        peer = timed(partial(nk.ecg_process, recording.signal_uv / 1000, 360), 1)[0]
        rows[header.stem] = ours, peer, peer / ours
    return pd.DataFrame(rows, ["eh.fit", "nk.ecg_process", "times"]).T


def policy():
    """The shipped policies on held-out beats. Each recording is fitted on its own."""
    rows, real = {}, datasets.held_out_people()
    for prototype in ("paper", "general"):
        sets = {"real": real}
        for snr_db in (20, 26):
            simulated = eh.simulate.lognormal_epochs(1000, prototype, snr_db=snr_db, seed=99)[0]
            sets[f"simulated, {snr_db} dB"] = [(simulated, ASSUMED_RR_S)]
        for name, groups in sets.items():
            fit = partial(fitted_snr_db, groups, prototype)
            seconds, ppo_db = timed(partial(fit, "ppo"), 2)
            polished_db = fit("ppo+solver")
            medians = np.median([fit("solver"), ppo_db, polished_db], axis=1)
            worse = (polished_db < ppo_db).sum()
            rows[prototype, name] = len(ppo_db), *medians, len(ppo_db) / seconds, worse
    return pd.DataFrame(
        rows, ["beats", "solver", "ppo", "ppo+solver", "ppo_beats_per_s", "worse"]
    ).T


def entropy():
    """Sample entropy of real 30-second slices at 512 Hz, after DWT."""
    import antropy

    rows = {}
    sets = datasets.available(adult=eh.example, infant=lambda: datasets.cohort("preterm")[0][1])
    for name, recording in sets.items():
        x = eh.features.denoise_dwt(resample(recording.crop(0, 30).signal_uv, recording.fs_hz, 512))
        ours, peer = (timed(partial(m.sample_entropy, x)) for m in (eh.features, antropy))
        rows[name] = ours[0], peer[0], peer[0] / ours[0], abs(ours[1] - peer[1])
    return pd.DataFrame(rows, ["seconds", "antropy_s", "times", "difference"]).T


def simulator():
    """Simulated single-lead windows a second, with noise, on one core."""
    import neurokit2 as nk

    ours = 2000 / timed(partial(eh.simulate.alternans_windows, 2000))[0]
    peer = 1 / timed(partial(nk.ecg_simulate, 16, sampling_rate=257, random_state=0))[0]
    return pd.DataFrame([[ours, peer]], ["windows_per_s"], ["ecg-helpers", "NeuroKit2 ECGSYN"])

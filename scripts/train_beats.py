"""Train the networks that find and label beats: python -m scripts.train_beats."""

import argparse

import numpy as np
import torch
from joblib import Parallel, delayed
from scipy.ndimage import maximum_filter1d
from torch import nn
from tqdm import trange

from ecg_helpers import ECGError, Recording
from ecg_helpers.beats import networks
from ecg_helpers.beats.detection import candidates, locating, qrs
from ecg_helpers.beats.filtering import WORKING_HZ, at_working_rate, clean
from ecg_helpers.beats.labels import beat_types, status

from . import beat_examples as examples
from .networks import Network, save

_SEQUENCE, _BATCH = 128, 32
_TASKS = 40
_DETECTOR_LESSONS = (40_000, 24_000), (60_000, 48_000)  # examples and steps, for each network
# Noise on each beat's features, and on a whole sequence's, in SDs. Few people have labelled beats,
# and without it the networks learn who is who.
_LABEL_BLUR = 0.1, 0.15
_MOST_ECTOPIC = 0.85  # with fewer normal beats to go by, a label could only be learned by heart
# Noise's energy over the beats': under the first they can be read, and over the second not.
_READABLE, _HIDDEN = 0.6, 1.2
_TALL_T_SHARE = 0.2  # of the detector's examples. The labels get half as many.
_LOBE = 0.6  # a burst of this size beside a beat's own may be the other half of a notched QRS


def _working(signal, fs_hz):
    return at_working_rate(clean(signal, fs_hz, np.array([[0, len(signal)]]), 0.5, ()), fs_hz)


def _level(signal):
    return candidates.energy(candidates.qrs_band(signal))


def with_noise(example, rng, share, loudest):
    """Return the example with noise, and that noise's energy over the beats', at `WORKING_HZ`."""
    level = maximum_filter1d(_level(_working(example.signal, example.fs_hz)), 25)
    if not len(example.peaks) or rng.random() > share:
        return example, 0 * level
    at = (example.peaks * WORKING_HZ / example.fs_hz).astype(int).clip(0, len(level) - 1)
    noise = examples.noise(len(example.signal), example.fs_hz, rng)
    on = examples.burst_shape(len(noise), example.fs_hz, rng)
    size = examples.between(0.03, loudest if on.min() < 1 else 1.5, rng) * np.median(level[at])
    noise = (
        (noise - noise.mean()) * size / np.quantile(_level(_working(noise, example.fs_hz)), 0.95)
    )
    ratio = maximum_filter1d(_level(_working(on * noise, example.fs_hz)), 80) / np.median(level[at])
    return example._replace(signal=example.signal + on * noise), ratio


def detection_example(rng):
    """Return candidates' features; and whether each is a beat, and whether beats are hidden."""
    pools = {"holters": 0.3, "healthy": 0.02, "wide": 0.1, "resting": 0.18, "young": 0.05}
    pools |= {"retimed": 0.2, "heartless": 0.15}
    pool = rng.choice(list(pools), p=list(pools.values()))
    if pool == "heartless":
        example = examples.heartless(rng)
    else:
        seconds = examples.between(3, 60, rng) if rng.random() < 0.4 else 40
        if pool == "retimed":
            example = examples.retimed(rng, drawn=True)
        else:
            example = examples.excerpt(pool, rng, seconds)
        if pool != "wide" and rng.random() < _TALL_T_SHARE:
            example = examples.with_tall_t(example, rng)
        example = examples.thinned(examples.varied(example, rng, fastest=4), rng)
    if len(example.signal) < example.fs_hz or not example.signal.std():
        return None
    example, ratio = with_noise(example, rng, share=0.45, loudest=30)
    signal = _working(example.signal, example.fs_hz)
    at, features = candidates.find_candidates(signal)
    if not len(at):
        return None

    size, peaks = _level(signal)[at], example.peaks * WORKING_HZ / example.fs_hz
    reach = min(0.11 * WORKING_HZ, 0.3 * np.median(np.diff(peaks)) if len(peaks) > 1 else np.inf)
    is_beat = np.zeros(len(at))
    for peak in peaks:
        if len(near := np.flatnonzero(np.abs(at - peak) <= reach)):
            largest = near[size[near].argmax()]
            lobes = np.abs(at - at[largest]) < qrs.REFRACTORY_S * WORKING_HZ
            is_beat[lobes & (size > _LOBE * size[largest]) & (is_beat == 0)] = np.nan
            is_beat[largest] = 1
    is_beat[(at < reach / 2) | (at > len(signal) - reach / 2)] = np.nan  # cut in two
    beatless = example.beatless[(at * example.fs_hz / WORKING_HZ).astype(int)]
    hidden = np.where(
        beatless | (ratio[at] > _HIDDEN), 1, np.where(ratio[at] < _READABLE, 0, np.nan)
    )
    return features.astype(np.float16), np.c_[is_beat, hidden]


def detection_loss(scores, truth):
    wrong = nn.functional.binary_cross_entropy_with_logits
    weights = truth.isfinite() * torch.tensor([1.0, 0.5])
    return wrong(scores[..., :2], truth.nan_to_num(), weights)


def label_example(rng):
    """Return how the found beats compare; and each one's kind, and its rhythm."""
    pools = {"holters": 0.25, "healthy": 0.02, "resting": 0.15, "young": 0.01, "retimed": 0.57}
    pool = rng.choice(list(pools), p=list(pools.values()))
    seconds = examples.between(6, 300, rng)
    example = examples.retimed(rng) if pool == "retimed" else examples.excerpt(pool, rng, seconds)
    if len(example.peaks) < 3 or not example.signal.std():
        return None
    if (example.kinds > examples.NORMAL).mean() > _MOST_ECTOPIC:
        return None
    if rng.random() < _TALL_T_SHARE / 2:
        example = examples.with_tall_t(example, rng)
    example, _ = with_noise(examples.varied(example, rng, fastest=3), rng, share=0.45, loudest=25)
    signal = example.signal.copy()
    for first in rng.integers(len(signal), size=rng.choice([0, 0, 0, 1, 3])):  # gaps
        signal[first : first + round(examples.between(0.05, 4, rng) * example.fs_hz)] = np.nan
    try:
        lead = Recording(signal, example.fs_hz, calibrated=False)
        found = locating.locate(lead, "network", "auto", 0.5, 1)
    except ECGError:
        return None
    piece, at = status.working_piece(found.lead.recording.signal_uv, found.peaks, found.assumed_hz)
    comparison = beat_types.compare_with_neighbours(piece, at, found.rr_s)

    apart = np.abs(found.peaks[:, None] - example.peaks)
    nearest = apart.argmin(axis=1)
    real = apart.min(axis=1) < min(0.15 * example.fs_hz, 0.3 * np.median(np.diff(example.peaks)))
    real &= apart.argmin(axis=0)[nearest] == np.arange(len(nearest))
    truth = np.c_[
        np.where(real, example.kinds[nearest], examples.FALSE), example.irregular[nearest]
    ]
    comparison = comparison._replace(neighbour_rows=comparison.neighbour_rows.astype(np.int16))
    return comparison, np.where(truth == examples.UNKNOWN, np.nan, truth)


def label_loss(scores, truth):
    kind, irregular = truth.reshape(-1, 2).T
    scores, kinds = scores.reshape(len(kind), -1), len(beat_types.KINDS)
    wrong = nn.functional.cross_entropy(
        scores[:, :kinds], kind.nan_to_num(-100).long(), reduction="none"
    )
    wrong_rhythm = nn.functional.binary_cross_entropy_with_logits
    return wrong.mean() + wrong_rhythm(
        scores[:, kinds], irregular.nan_to_num(), 0.3 * irregular.isfinite()
    )


def gather(make, count, seed):
    def task(index):
        networks.load.cache_clear()  # a worker may hold a detector that has since been trained
        rng = np.random.default_rng([seed, index])
        return list(filter(None, (make(rng) for _ in range(count // _TASKS))))

    tasks = Parallel(n_jobs=-1)(delayed(task)(index) for index in range(_TASKS))
    return [example for found in tasks for example in found]


def joined(pairs):
    """Join examples into one long sequence, with blank rows between them."""
    blank = ((networks.BLANK_ROWS, 0), (0, 0))
    rows = [
        (
            np.pad(x.astype(np.float16), blank),
            np.pad(y.astype(np.float16), blank, constant_values=np.nan),
        )
        for x, y in pairs
    ]
    return [np.concatenate(parts) for parts in zip(*rows, strict=True)]


def train(features, truth, loss_of, outputs, dilations, steps, blur=(0, 0)):
    torch.manual_seed(0)
    model = Network(features.shape[1], outputs, dilations, width=48, taps=3)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.006, steps, pct_start=0.05)
    rng, inner = np.random.default_rng(0), slice(networks.BLANK_ROWS, -networks.BLANK_ROWS)
    spread = torch.from_numpy(features[features[:, 0] > 0][::10].astype(np.float32).std(axis=0))
    for _ in trange(steps, mininterval=30):
        rows = rng.integers(len(features) - _SEQUENCE, size=(_BATCH, 1)) + np.arange(_SEQUENCE)
        x = torch.from_numpy(features[rows]).float()
        if any(blur):
            noise = blur[0] * torch.randn_like(x) + blur[1] * torch.randn_like(x[:, :1])
            x += x[..., :1] * spread * noise
        scores = model(x).transpose(1, 2)
        optimiser.zero_grad()
        loss_of(scores[:, inner], torch.from_numpy(truth[rows][:, inner]).float()).backward()
        optimiser.step()
        schedule.step()
    return model.stored()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labels-only", action="store_true", help="keep the detector")
    args = parser.parse_args()
    torch.set_num_threads(1)
    if not args.labels_only:
        for name, (count, steps) in zip(qrs.NETWORKS, _DETECTOR_LESSONS, strict=True):
            data = joined(gather(detection_example, count, seed=0))
            save(name, train(*data, detection_loss, 4, qrs.DILATIONS, steps))
    compared = gather(label_example, 20_000, seed=1)
    for i, name in enumerate(beat_types.ROUNDS):
        data = joined(
            (
                beat_types.beat_features(
                    comparison, beat_types.kind_chances(comparison, beat_types.ROUNDS[:i])[0][:, 0]
                ),
                truth,
            )
            for comparison, truth in compared
        )
        save(name, train(*data, label_loss, 8, beat_types.DILATIONS, steps=6_000, blur=_LABEL_BLUR))


if __name__ == "__main__":
    main()

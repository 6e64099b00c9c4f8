"""The baseline and the six networks, each tested on one left-out subject at a time."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..._base.arrays import Bools, Floats
from ...features import alternans
from ...recording import Recording
from ...simulate import alternans_windows
from ...simulate._alternans import FS_HZ
from .._evaluation import Evaluation, fit_and_score, metrics_of, p_value, standardised
from ._network import BATCH, Batches, ResNet, chance_of_case, device, seeded, train
from ._profiles import Profile, profile_of
from ._stages import Networks, artificial
from ._target import Target, rate_bins, split_people

import torch  # isort: skip

_BACK_TEST = ("auroc", "sensitivity", "specificity")
_Fold = tuple[float, Floats, Bools]  # a subject's score; the back-test's scores and labels


def _baseline(target: Target, size: Profile, seed: int) -> Iterator[_Fold]:
    from sklearn.linear_model import LogisticRegression

    options: dict[str, Any] = {"people": split_people()[2], "noise": size.noise, "seed": [seed, 3]}
    signals, truth = alternans_windows(
        min(size.back_test_windows, 1000), samples=66 * FS_HZ, **options
    )
    back = pd.DataFrame(
        rate_bins(alternans(Recording(s[0], FS_HZ), surrogates=99)) for s in signals
    )
    x, y = target.subjects[back.columns].to_numpy(), target.subjects["is_case"].to_numpy()
    model = standardised(LogisticRegression(class_weight="balanced"))
    for out in np.eye(len(x), dtype=bool):
        score = fit_and_score(model, x[~out], y[~out], np.vstack([x[out], back]), seed)[0]
        yield score[0], score[1:], truth["twa_uv"].to_numpy() > 0


def training_rows(
    subjects: pd.DataFrame, left_out: int, rng: np.random.Generator
) -> tuple[Any, Any]:
    """Return rows to train and to validate on: of the larger group, only enough to balance."""
    counts, is_case = subjects["n_windows"].to_numpy(), subjects["is_case"].to_numpy()
    totals = np.where(is_case, counts[is_case].sum(), counts[~is_case].sum())
    wanted = np.maximum(np.round(counts * totals.min() / totals), 2).astype(int)
    training, validation = [], []
    for subject, first in enumerate(np.cumsum(counts) - counts):
        if subject != left_out:
            rows = first + rng.permutation(counts[subject])[: wanted[subject]]
            validation.append(rows[: max(round(len(rows) / 10), 1)])
            training.append(rows[len(validation[-1]) :])
    return torch.tensor(np.concatenate(training)), torch.tensor(np.concatenate(validation))


def _transferred(
    start: ResNet, cached: Any, labels: Any, rows: tuple[Any, Any], size: Profile, seed: int
) -> ResNet:
    network, (training, validation) = deepcopy(start), rows
    length = cached.shape[2] * size.crop // 128

    def batches(epoch: int) -> Batches:
        shuffled = training[torch.randperm(len(training))]
        for some in shuffled.tensor_split(len(training) // BATCH + 1):
            first = int(torch.randint(cached.shape[2] - length + 1, ()))
            yield cached[some, :, first : first + length], labels[some]

    held = cached[validation], labels[validation]
    train(network, batches, held, size.target_epochs, seed, stop_early=True)
    return network


def _network(
    start: ResNet, block: int | None, target: Target, back: Any, size: Profile, seed: int
) -> Iterator[_Fold]:
    """Train from `block` on, or not at all. The frozen blocks see each window only once."""
    network = start = deepcopy(start).freeze_before(block or 9)
    cached, back_cached = map(start.frozen_part, (torch.from_numpy(target.windows_mv), back[0]))
    subjects, rng = target.subjects, np.random.default_rng(seed)
    owner = torch.tensor(np.repeat(np.arange(len(subjects)), subjects["n_windows"]))
    labels = torch.tensor(subjects["is_case"].to_numpy(), dtype=torch.long)[owner]
    for out in range(len(subjects)):
        if block:
            network = _transferred(
                start, cached, labels, training_rows(subjects, out, rng), size, seed
            )
        if block or out == 0:  # a network that does not learn is the same in every fold
            back_scores = chance_of_case(network, back_cached)
        share = (chance_of_case(network, cached[owner == out]) > 0.5).mean()
        yield float(share), back_scores, back[1].numpy() == 1


def ablation(
    target: Target,
    networks: Networks,
    profile: str = "quick",
    *,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Test the baseline (BL) and models 1 to 6, leaving out one subject at a time.

    Model 1 is random but for block 8, which learns the target. Models 2 and 5 never see the
    target. Model 3 trains blocks 7 and 8 of the rhythm network on it. Models 4 and 6 train
    block 8 of models 2 and 5. A network's score is the share of windows that it calls a case.

    Parameters
    ----------
    target : Target
        The cohort.
    networks : Networks
        From `pretrain` or `Networks.load`.
    profile : {"quick", "full", "paper"}
        Up to 2, 4 or 50 epochs on the target, until the validation loss rises three times.
    seed : int
        Seeds the training.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each model and subject: ``target``, ``seed``, ``model``, ``subject``,
        ``label`` and ``score``; and that fold's ``back_auroc``, ``back_sensitivity`` and
        ``back_specificity`` on artificial windows.
    """
    size, subjects = profile_of(profile), target.subjects
    back = artificial(size.back_test_windows, split_people()[2], size.noise, [seed, 2])
    with seeded(seed):
        untrained = ResNet(networks.both.width).to(device()).eval()
    starts = {"1": (untrained, 8), "2": (networks.artificial, None), "3": (networks.rhythm, 7)}
    starts |= {"4": (networks.artificial, 8), "5": (networks.both, None), "6": (networks.both, 8)}
    models = {"BL": _baseline(target, size, seed)}
    models |= {name: _network(*start, target, back, size, seed) for name, start in starts.items()}
    rows = []
    for model, folds in tqdm(models.items(), unit="model", disable=not progress):
        for (score, scores, truth), who in zip(folds, subjects.itertuples(), strict=True):
            found = metrics_of(truth, scores, scores > 0.5, np.ones((1, len(truth))))
            row = {"target": target.name, "seed": seed, "model": model, "subject": who.subject}
            row |= {"label": who.is_case, "score": score}
            rows.append(row | {f"back_{name}": found[name][0] for name in _BACK_TEST})
    return pd.DataFrame(rows)


def _at_best_point(rows: pd.DataFrame) -> pd.Series:
    """Call cases at the threshold that suits these very subjects best, as the paper does."""
    options = [rows["score"] > threshold for threshold in np.unique(rows["score"])[::-1]]
    return max(options, key=lambda c: c[rows["label"]].mean() - c[~rows["label"]].mean())


def _auroc_p(rows: pd.DataFrame) -> float:
    ranks = rows.groupby("seed")["score"].rank().groupby(rows["subject"]).mean().to_numpy()
    labels = rows.groupby("subject")["label"].first().to_numpy(bool)
    shuffled = np.random.default_rng(0).permuted(np.tile(labels, (9999, 1)), axis=1)
    return p_value(ranks @ labels, shuffled @ ranks)


def summarise(results: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, Evaluation]]:
    """Make the paper's two tables from one target's results, over any number of seeds.

    Parameters
    ----------
    results : DataFrame
        From `ablation`.

    Returns
    -------
    table_1 : DataFrame
        For each model: ``auroc`` with its 95% interval; ``p_value``, from shuffling the
        labels against the held-out scores, without retraining; ``accuracy``, ``f1`` and
        ``balanced_accuracy`` at a fixed threshold of 0.5; and the same three at the paper's
        threshold, which is picked on the test subjects, with the suffix ``_picked``.
    table_2 : DataFrame
        The mean and variance over folds of the back-test on artificial windows.
    evaluations : dict of Evaluation
        Each model's, for ROC curves.
    """
    rows, evaluations, shown = {}, {}, ["accuracy", "f1", "balanced_accuracy"]
    by_model = results.astype({"model": str}).reset_index(drop=True).groupby("model", sort=False)
    for model, own in by_model:
        own = own.assign(repeat=own["seed"], fold=own["subject"], called=own["score"] > 0.5)
        evaluations[model] = Evaluation(own)
        picked = pd.concat(_at_best_point(part) for _, part in own.groupby("seed"))
        fair, flattering = (
            evaluations[model].metrics(),
            Evaluation(own.assign(called=picked)).metrics(),
        )
        auroc = dict(zip(("auroc", "auroc_low", "auroc_high"), fair.loc["auroc"], strict=True))
        rows[model] = auroc | {"p_value": _auroc_p(own)} | fair["value"][shown].to_dict()
        rows[model] |= flattering["value"][shown].add_suffix("_picked").to_dict()
    back = by_model[[f"back_{name}" for name in _BACK_TEST]].agg(["mean", "var"])
    return pd.DataFrame(rows).T.rename_axis("model"), back, evaluations

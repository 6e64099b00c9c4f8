"""Test the baseline and the networks on subjects who were left out of training."""

from collections.abc import Iterator
from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from ...base.arrays import Bools, Floats
from ...base.errors import ECGError
from ...features import alternans
from ...recording import Recording
from ...simulate import alternans_windows
from ...simulate.alternans import FS_HZ
from ..evaluation import Evaluation, fit_and_score, metrics_of, p_value, splits, standardised
from .network import BATCH, Batches, ResNet, chance_of_case, device, seeded, train
from .profiles import Profile, profile_of
from .stages import Networks, artificial
from .target import Target, measured, split_people

import torch  # isort: skip

_BACK_TEST = ("auroc", "sensitivity", "specificity")
_VALIDATED = 1 / 6  # of each group's subjects in a training fold


class _Fold(NamedTuple):
    scores: Floats  # of the subjects who were left out
    constant: bool  # whether the model predicts the same class throughout the cohort
    back_scores: Floats
    back_labels: Bools


@cache
def _measured_artificial(n: int, seed: int) -> tuple[pd.DataFrame, Bools]:
    people = split_people()[2]
    signals, truth = alternans_windows(n, samples=66 * FS_HZ, people=people, seed=[seed, 3])
    rows = [measured(alternans(Recording(s[0], FS_HZ), surrogates=99)) for s in signals]
    return pd.DataFrame(rows), truth["twa_uv"].to_numpy() > 0


def _classical(
    learns: bool, target: Target, tests: list[Bools], size: Profile, seed: int
) -> Iterator[_Fold]:
    """Score by the paper's logistic regression, or by the share of significant windows."""
    from sklearn.linear_model import LogisticRegression

    back, truth = _measured_artificial(min(size.back_test_windows, 1000), seed)
    table, y = pd.concat([target.subjects, back])[back.columns], target.subjects["is_case"]
    model, x = standardised(LogisticRegression(class_weight="balanced")), table.filter(like="twa_")
    for out in tests:
        score = table["significant"].to_numpy()
        if learns:
            score = fit_and_score(model, x[: len(y)][~out], y[~out], x, seed)[0]
        own, back_scores = np.split(score, [len(y)])
        yield _Fold(own[out], len(set(own > 0.5)) == 1, back_scores, truth)


def training_rows(
    subjects: pd.DataFrame,
    left_out: Bools,
    rng: np.random.Generator,
    validate_on_test: bool = False,
) -> tuple[Any, Any]:
    """Return the rows to train on, and the rows of other subjects to validate on.

    Half of each set are cases. With `validate_on_test`, the validation rows are instead those of
    the subjects who are left out for testing.
    """
    counts, is_case = subjects["n_windows"].to_numpy(), subjects["is_case"].to_numpy()
    owner, validates = np.repeat(np.arange(len(counts)), counts), np.zeros(len(counts), bool)
    for side in (True, False):
        group = rng.permutation(np.flatnonzero(~left_out & (is_case == side)))
        validates[group[: max(round(_VALIDATED * len(group)), 1)]] = True

    def balanced(chosen: Bools) -> Any:
        groups = [np.flatnonzero((chosen & (is_case == side))[owner]) for side in (True, False)]
        fewest = min(map(len, groups))
        return torch.tensor(np.concatenate([rng.permutation(rows)[:fewest] for rows in groups]))

    if validate_on_test:
        return balanced(~left_out), torch.tensor(np.flatnonzero(left_out[owner]))
    return balanced(~left_out & ~validates), balanced(validates)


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
    start: ResNet,
    block: int | None,
    back_test: tuple[Any, Any, Any],
    target: Target,
    tests: list[Bools],
    size: Profile,
    seed: int,
    validate_on_test: bool = False,
) -> Iterator[_Fold]:
    """Train from `block` on, or not at all. The frozen blocks see each window only once."""
    network = start = deepcopy(start).freeze_before(block or 9)
    back, truth, _ = back_test
    cached, back = map(start.frozen_part, (torch.from_numpy(target.windows_mv), back))
    subjects, rng = target.subjects, np.random.default_rng(seed)
    owner = np.repeat(np.arange(len(subjects)), subjects["n_windows"])
    labels = torch.tensor(subjects["is_case"].to_numpy()[owner], dtype=torch.long)
    spread = cached[:: len(cached) // 100 + 1]
    for out in tests:
        if block:
            rows = training_rows(subjects, out, rng, validate_on_test)
            network = _transferred(start, cached, labels, rows, size, seed)
        if block or out is tests[0]:  # a network that does not learn is the same in every fold
            back_scores = chance_of_case(network, back)
            constant = len(set(chance_of_case(network, spread) > 0.5)) == 1
        own = (cached[torch.from_numpy(owner == i)] for i in np.flatnonzero(out))
        shares = [(chance_of_case(network, windows) > 0.5).mean() for windows in own]
        yield _Fold(np.array(shares), constant, back_scores, truth.numpy() == 1)


def ablation(
    target: Target,
    networks: Networks,
    profile: str = "quick",
    *,
    folds: int | None = None,
    extras: bool = False,
    loocv: bool = False,
    seed: int = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Test the baseline (BL) and models 1 to 6 on subjects who are left out.

    Model 1 has random weights, and trains only block 8 on the target cohort. Models 2 and 5
    never train on the target. Model 3 trains blocks 7 and 8 of the rhythm network on the target.
    Models 4 and 6 start from models 2 and 5, and train block 8 on the target.

    A network scores a subject by the share of their 16-second windows that it predicts to come
    from a case. A sixth of the training subjects are used only to choose the best epoch.
    The baseline uses the alternans measured over whole recordings, so it sees more of the ECG.

    Parameters
    ----------
    target : Target
        The cohort.
    networks : Networks
        From `pretrain` or `Networks.load`.
    profile : {"quick", "full", "paper"}
        Up to 2, 4 or 50 epochs on the target, until the validation loss rises three times.
    folds : int, optional
        Stratified folds. By default, one subject is left out at a time, as in the paper.
    extras : bool
        Whether to add three models that the paper lacks. ``measured`` learns nothing: its score
        is the share of a whole recording's windows with significant alternans. ``2r`` and ``4r``
        are models 2 and 4 pre-trained on simulated alternans added to real ECG. They need the
        network `Networks.planted`.
    loocv : bool
        Whether to add ``6 LOOCV``, the paper's second cross-validation. It is model 6 with its
        epoch chosen on the test subject, so its scores are too optimistic.
    seed : int
        Seeds the training.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each model and subject: ``target``, ``seed``, ``model``, ``subject``,
        ``label`` and ``score``; whether that fold's model is ``constant``, which means that it
        predicts one class throughout the cohort; and the model's ``back_auroc``,
        ``back_sensitivity`` and ``back_specificity`` when it is tested on artificial windows.

    References
    ----------
    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, sections 3.2 and 3.3.
    """
    size, subjects = profile_of(profile), target.subjects
    dealt = splits(np.arange(len(subjects)), subjects["is_case"].to_numpy(int), folds, 1, seed)
    plan = target, sorted((out for *_, out in dealt), key=np.argmax), size, seed
    if min(subjects["is_case"][~out].value_counts().min() for out in plan[1]) < 2:
        raise ECGError(f"{folds} folds leave too few subjects to train and validate; give more.")
    with seeded(seed):
        untrained = ResNet(networks.both.width).to(device()).eval()
    starts = {"1": (untrained, 8), "2": (networks.artificial, None), "3": (networks.rhythm, 7)}
    starts |= {"4": (networks.artificial, 8), "5": (networks.both, None), "6": (networks.both, 8)}
    if extras and networks.planted:
        starts |= {"2r": (networks.planted, None), "4r": (networks.planted, 8)}
    models = {"measured": _classical(False, *plan)} if extras else {}
    models["BL"] = _classical(True, *plan)
    back_test = artificial(size.back_test_windows, split_people()[2], "synthetic", [seed, 2])
    for name, (start, block) in starts.items():
        models[name] = _network(start, block, back_test, *plan)
    if loocv:
        models["6 LOOCV"] = _network(networks.both, 8, back_test, *plan, validate_on_test=True)
    tables = []
    for model, outcomes in tqdm(models.items(), unit="model", disable=not progress):
        for (scores, constant, back, truth), out in zip(outcomes, plan[1], strict=True):
            found = metrics_of(truth, back, back > 0.5, np.ones((1, len(truth))))
            rows = {"target": target.name, "seed": seed, "model": model}
            rows |= {"subject": subjects["subject"][out], "label": subjects["is_case"][out]}
            rows |= {"score": scores, "constant": constant}
            tables.append(pd.DataFrame(rows | {f"back_{n}": found[n][0] for n in _BACK_TEST}))
    return pd.concat(tables, ignore_index=True)


def _at_best_point(rows: pd.DataFrame) -> pd.Series:
    """Predict cases at the threshold that is best for these test subjects, as the paper does."""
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
        ``constant`` is the share of folds whose model predicted one class throughout.
    table_2 : DataFrame
        The mean and variance over folds of the back-test on artificial windows.
    evaluations : dict of Evaluation
        Each model's predictions, for ROC curves.

    References
    ----------
    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, Tables 1 and 2.
    """
    rows, evaluations, shown = {}, {}, ["accuracy", "f1", "balanced_accuracy"]
    by_model = results.astype({"model": str}).reset_index(drop=True).groupby("model", sort=False)
    for model, own in by_model:
        own = own.assign(repeat=own["seed"], fold=own["subject"], called=own["score"] > 0.5)
        evaluations[model] = Evaluation(own)
        picked = pd.concat(_at_best_point(part) for _, part in own.groupby("seed"))
        fair = evaluations[model].metrics()
        optimistic = Evaluation(own.assign(called=picked)).metrics()
        auroc = dict(zip(("auroc", "auroc_low", "auroc_high"), fair.loc["auroc"], strict=True))
        rows[model] = auroc | {"p_value": _auroc_p(own)} | fair["value"][shown].to_dict()
        rows[model] |= optimistic["value"][shown].add_suffix("_picked").to_dict()
        rows[model]["constant"] = np.mean(own.get("constant", np.nan))
    back = by_model[[f"back_{name}" for name in _BACK_TEST]].agg(["mean", "var"])
    return pd.DataFrame(rows).T.rename_axis("model"), back, evaluations

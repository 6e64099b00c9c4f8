"""Pre-training: on real rhythms, and on alternans in artificial or in real ECG."""

import re
from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...base.checkpoints import load_checkpoint, save_checkpoint
from ...base.errors import ECGError
from ...base.files import PathLike
from ...features.denoising import resample
from ...io.physionet import Mirror, fetch
from ...simulate import alternans_windows
from ...simulate.alternans import FS_HZ, SAMPLES
from ..evaluation import Evaluation
from .network import BATCH, Batches, ResNet, chance_of_case, device, logits, seeded, train
from .profiles import Profile, profile_of
from .target import as_input, backgrounds, split_people

import torch  # isort: skip

SHIPPED = Path(__file__).parent / "weights"
_RHYTHMS = 25  # the commonest diagnoses, at most
_STAGES = ("rhythm", "artificial", "both", "planted")
_SIZE_OCTAVES = 1.0  # the SD of the artificial ECG's size about the target's; AFPDB has 1.1
_BACKGROUND_WINDOWS = 20  # of each lead
# Given each window's alternans in µV, and a seed: the windows without it, and with it, in µV.
_Pairs = Callable[[Any, list[int]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Networks:
    """The pre-trained networks, each with two outputs.

    Attributes
    ----------
    rhythm : ResNet
        Trained on real rhythms, with a new last layer. Model 3 starts here.
    artificial : ResNet
        Trained on artificial alternans. This is model 2, and model 4 starts here.
    both : ResNet
        `rhythm`, with blocks 7 and 8 trained on artificial alternans. This is model 5, and
        model 6 starts here.
    rhythm_auroc : float
        The mean AUROC over diagnoses, on records that `rhythm` never saw.
    planted : ResNet or None
        Trained on simulated alternans that was added to real ECG from PhysioNet's QT database
        (QTDB). This is model 2r, and model 4r starts here. The paper has no such model.
    """

    rhythm: ResNet = field(repr=False)
    artificial: ResNet = field(repr=False)
    both: ResNet = field(repr=False)
    rhythm_auroc: float
    planted: ResNet | None = field(default=None, repr=False)

    def save(self, folder: PathLike) -> None:
        """Write the weights as plain arrays.

        Parameters
        ----------
        folder : str or path
            Where the ``.npz`` files go.
        """
        for name in _STAGES:
            facts = {"width": self.both.width, "rhythm_auroc": self.rhythm_auroc}
            if network := getattr(self, name):
                save_checkpoint(Path(folder, f"{name}.npz"), network, None, {}, **facts)

    @classmethod
    def load(cls, folder: PathLike | None = None) -> "Networks":
        """Read what `save` wrote.

        Parameters
        ----------
        folder : str or path, optional
            By default, the shipped networks: the first seed of the ``full`` profile.

        Returns
        -------
        Networks
            On the GPU, if there is one.
        """
        paths = [Path(folder or SHIPPED, f"{name}.npz").expanduser() for name in _STAGES]
        paths = paths[: 3 + paths[3].exists()]
        facts = load_checkpoint(paths[0], None, None, {})
        with seeded(0):
            networks = [ResNet(int(facts["width"])).eval() for _ in paths]
        for path, network in zip(paths, networks, strict=True):
            load_checkpoint(path, network.to(device()), None, {})
        return cls(
            networks[0], networks[1], networks[2], float(facts["rhythm_auroc"]), *networks[3:]
        )


def artificial(n: int, people: list[str], noise: str, seed: list[int]) -> tuple[Any, Any, Any]:
    """Return a network's inputs, whether each has alternans, and its source person."""
    signals, truth = alternans_windows(n, people=people, noise=noise, seed=seed)
    labels = torch.tensor((truth["twa_uv"] > 0).to_numpy(), dtype=torch.long)
    return torch.from_numpy(as_input(signals)), labels, truth["person"]


def score_artificial(
    network: ResNet, n: int = 1000, *, noise: str = "synthetic", seed: int = 0
) -> Evaluation:
    """Test a network on artificial windows from people who were held out of all training.

    Parameters
    ----------
    network : ResNet
        With two outputs.
    n, noise, seed
        As for `ecg_helpers.simulate.alternans_windows`.

    Returns
    -------
    Evaluation
        Its subjects are the people whose beat shapes the simulator used.

    References
    ----------
    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, section 3.3.1.
    """
    inputs, labels, people = artificial(n, split_people()[2], noise, [seed, 2])
    score = chance_of_case(network, network.frozen_part(inputs))
    table = {"repeat": 0, "fold": 0, "subject": people, "label": labels.numpy() == 1}
    return Evaluation(pd.DataFrame(table | {"score": score, "called": score > 0.5}))


def _rhythm_record(header: Path) -> np.ndarray:
    """Return 12 leads in mV, repeated or cut to the network's length."""
    import wfdb

    record = wfdb.rdrecord(str(header.with_suffix("")))
    leads = np.nan_to_num(record.p_signal[: round(16.5 * record.fs)].T)
    rows = [np.resize(resample(lead, record.fs, FS_HZ), SAMPLES) for lead in leads]
    return as_input(1000 * np.array(rows)).astype(np.float16)


def _train_on_rhythms(
    headers: list[Path], size: Profile, seed: int, **options: Any
) -> tuple[ResNet, float]:
    from sklearn.metrics import roc_auc_score

    lines = (re.search(r"(?m)^# ?Dx:(.*)", header.read_text()) for header in headers)
    codes = [sorted(set(re.findall(r"\d+", line[1] if line else ""))) for line in lines]
    common = [
        c for c, n in Counter(c for own in codes for c in own).most_common(_RHYTHMS) if n >= 8
    ]
    if not common or len(headers) < 20:
        raise ECGError("rhythm training needs 20 records, and a diagnosis that 8 of them share.")
    labels = torch.tensor([[code in own for code in common] for own in codes]).float()
    inputs = torch.from_numpy(np.array([_rhythm_record(header) for header in headers]))
    order = torch.from_numpy(np.random.default_rng(seed).permutation(len(headers)))
    tenth = min(len(order) // 10, 2000)
    test, validation, rest = order[:tenth], order[tenth : 2 * tenth], order[2 * tenth :]
    with seeded(seed):
        network = ResNet(size.width, len(common)).to(device())

    def batches(epoch: int) -> Batches:
        for rows in rest[torch.randperm(len(rest))].tensor_split(len(rest) // BATCH + 1):
            shifted = inputs[rows].float().roll(int(torch.randint(SAMPLES, ())), dims=2)
            yield network.frozen_part(shifted), labels[rows]

    held = network.frozen_part(inputs[validation].float()), labels[validation]
    train(network, batches, held, size.epochs, seed, **options)
    scores, truth = logits(network, network.frozen_part(inputs[test].float())).cpu(), labels[test]
    mixed = truth.std(dim=0) > 0
    auroc = roc_auc_score(truth[:, mixed], scores[:, mixed]) if mixed.any() else np.nan
    with seeded(seed):
        network.head = torch.nn.Linear(network.head.in_features, 2).to(device())
    return network, float(auroc)


def _artificial_pairs(people: list[str], noise: str, size_mv: float | None) -> _Pairs:
    def pairs(twa_uv: Any, seed: list[int]) -> np.ndarray:
        options: dict[str, Any] = {"people": people, "noise": noise, "seed": seed}
        without, gains = alternans_windows(len(twa_uv), twa_uv=0, **options)[0], 1.0
        if size_mv:
            spread = 2 ** np.random.default_rng(seed).normal(0, _SIZE_OCTAVES, len(twa_uv))
            gains = 1000 * size_mv * spread / np.ptp(without, axis=(1, 2))
        with_it = alternans_windows(len(twa_uv), twa_uv=twa_uv / gains, **options)[0]
        return np.array([without, with_it]) * np.reshape(gains, (-1, 1, 1))

    return pairs


def _real_ecg_pairs(people: list[np.ndarray]) -> _Pairs:
    windows, waves = np.concatenate(people, axis=1)[:, :, None]

    def pairs(twa_uv: Any, seed: list[int]) -> np.ndarray:
        rng = np.random.default_rng(seed)
        rows = rng.integers(len(windows), size=len(twa_uv))
        without = windows[rows] * 2 ** rng.uniform(-0.5, 0.5, (len(rows), 1, 1))
        return np.array([without, without + twa_uv[:, None, None] * waves[rows]])

    return pairs


def _batch(pairs: _Pairs, n: int, seed: list[int], progress: float | None) -> tuple[Any, Any]:
    """Return windows, half of them with alternans, and their labels.

    A short training can stall on plain batches, so a batch is made easier if `progress` (0 to 1)
    is given. Each window then appears both with and without alternans, is cut in two, and may be
    inverted. The alternans starts four times too large, and has its true size from 0.4 on.
    """
    rng, labels = np.random.default_rng(seed), np.arange(2).repeat(n // 2)
    if progress is None:
        signals = pairs(rng.integers(20, 101, n), seed)[labels, np.arange(n)]
    else:
        signals = pairs(rng.integers(20, 101, n // 4) * max(4 - 7.5 * progress, 1), seed)
        signals *= rng.choice([-1, 1, 1], (n // 4, 1, 1))
    return torch.from_numpy(as_input(signals).reshape(n, 1, -1)), torch.from_numpy(labels)


def _train_on_alternans(
    network: ResNet, training: _Pairs, validation: _Pairs, size: Profile, seed: int, **options: Any
) -> None:
    def batches(epoch: int) -> Batches:
        for step in range(size.artificial_windows // BATCH):
            progress = epoch / size.epochs if size.aided else None
            inputs, labels = _batch(training, BATCH, [seed, 0, epoch, step], progress)
            yield network.frozen_part(inputs), labels

    inputs, labels = _batch(validation, min(size.artificial_windows // 8, 2000), [seed, 1], None)
    options["keep_from"] = size.aided * size.epochs * 4 // 5  # when the aids have long faded
    train(network, batches, (network.frozen_part(inputs), labels), size.epochs, seed, **options)


def pretrain(
    profile: str = "full",
    *,
    records: list[str] | None = None,
    size_mv: float | None = None,
    planted: bool = False,
    checkpoints: PathLike | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Networks:
    """Train on the diagnoses of Challenge 2021 records, and on artificial alternans.

    Parameters
    ----------
    profile : {"quick", "full", "paper"}
        ``full`` has 8 channels and 32,000 artificial windows of 8 s. ``paper`` has 64 channels and
        50 epochs of 144,000, and needs a GPU. ``quick`` only shows that training runs.
    records : list of str, optional
        The Challenge records to use, which `ecg_helpers.fetch` gets. By default, the first
        100 for ``quick`` and 412 for ``full``, and all for ``paper``.
    size_mv : float, optional
        The artificial ECG's median size from peak to peak: give the `Target.size_mv`. Its
        alternans stays at 20 to 100 µV. By default it has the size of PTB's lead I, near 0.8 mV.
    planted : bool
        Whether to also train a network on simulated alternans added to real ECG from QTDB.
    checkpoints : str or path, optional
        A folder to save to after each epoch, and to resume from.
    seed : int
        Seeds the weights, the batches and the simulator.
    progress : bool
        Whether to show progress bars.

    Returns
    -------
    Networks
        Ready for `ablation`.

    References
    ----------
    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, sections 3.1 and 3.2.
    """
    size = profile_of(profile)
    if records is None:
        listed = Mirror("challenge-2021").records()
        listed.sort(key=lambda name: "chapman" not in name)
        records = listed[: {"quick": 100, "full": 412}.get(profile)]
    headers = fetch("challenge-2021", records, progress=progress)

    def options(stage: str) -> dict[str, Any]:
        run = {"profile": size, "seed": seed, "set of records": [h.stem for h in headers]}
        run |= {"size_mv": size_mv and round(size_mv, 2)} if stage in ("artificial", "both") else {}
        checkpoint = (
            (Path(checkpoints, f"{stage}_{profile}_{seed}.npz").expanduser(), run)
            if checkpoints
            else None
        )
        return {"checkpoint": checkpoint, "progress": stage * progress}

    rhythm, auroc = _train_on_rhythms(headers, size, seed, **options("rhythm"))
    with seeded(seed):
        fresh = ResNet(size.width).to(device())

    def taught(stage: str, network: ResNet, training: _Pairs, validation: _Pairs) -> ResNet:
        network = deepcopy(network).freeze_before(7 if stage == "both" else 0)
        _train_on_alternans(network, training, validation, size, seed, **options(stage))
        return network.freeze_before(0)

    simulated = [_artificial_pairs(people, size.noise, size_mv) for people in split_people()[:2]]
    alone, both = taught("artificial", fresh, *simulated), taught("both", rhythm, *simulated)
    if not planted:
        return Networks(rhythm, alone, both, auroc)
    people = backgrounds(_BACKGROUND_WINDOWS, progress)
    first = len(people) // 6 + 1  # for validation
    real = _real_ecg_pairs(people[first:]), _real_ecg_pairs(people[:first])
    return Networks(rhythm, alone, both, auroc, taught("planted", fresh, *real))

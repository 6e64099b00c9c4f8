"""The squeeze-and-excitation ResNet of Zhao et al. (2020), and its training loop."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import trange

from ...base.checkpoints import load_checkpoint, save_checkpoint
from ...base.errors import require

require("torch", "train")
import torch  # noqa: E402
from torch import Tensor, nn  # noqa: E402

BATCH = 64
_LAYOUT = torch.channels_last
Batches = Iterable[tuple[Tensor, Tensor]]


def device() -> torch.device:
    """Return the GPU, if there is one."""
    gpu = torch.cuda.is_available()
    return torch.device("cuda" if gpu else "mps" if torch.backends.mps.is_available() else "cpu")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch, and leave the caller's random state as it was."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        yield


def _convolution(inputs: int, outputs: int, size: int, stride: int = 1) -> list[nn.Module]:
    """Convolve in time, as an image one row high: its channels-last kernels are faster."""
    layer = nn.Conv2d(inputs, outputs, (1, size), (1, stride), (0, size // 2), bias=False)
    return [layer, nn.BatchNorm2d(outputs)]


class _Dropout(nn.Module):
    """Drop a fifth of the values. A random byte each costs far less than torch's own draw."""

    def forward(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        n, channels, _, samples = x.shape
        words = torch.empty(x.numel() // 8 + 1, dtype=torch.int64, device=x.device)
        draws = words.random_(-(2**63), None).view(torch.uint8)[: x.numel()]
        kept = (draws >= 51).view(n, 1, samples, channels).permute(0, 3, 1, 2)
        return x * kept.to(x.dtype).mul_(256 / 205)


class _Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int):
        super().__init__()
        first, second = _convolution(inputs, outputs, 7, stride), _convolution(outputs, outputs, 7)
        self.body = nn.Sequential(*first, nn.ReLU(True), _Dropout(), *second)
        few = max(outputs // 16, 2)
        self.excite = nn.Sequential(nn.Linear(outputs, few), nn.ReLU(), nn.Linear(few, outputs))
        self.skip = nn.Sequential(*(_convolution(inputs, outputs, 1) if stride > 1 else []))
        self.stride = stride

    def forward(self, x: Tensor) -> Tensor:
        y = self.body(x)
        gate = self.excite(y.mean(dim=(2, 3))).sigmoid()[..., None, None]
        # Sliced here, as a strided 1 x 1 convolution of few channels can crash oneDNN.
        skipped = self.skip(x[..., :: self.stride].contiguous(memory_format=_LAYOUT))
        return torch.addcmul(skipped, y, gate).relu_()


class ResNet(nn.Module):
    """A stem, eight residual blocks, global average pooling and a linear layer.

    The input is ECG in mV at 257 Hz, with shape (n, 12, samples). A single lead is treated as
    lead I, with the other eleven leads set to zero.

    Parameters
    ----------
    width : int
        The stem's channels, which double three times. The paper's 64 make 8.8M parameters.
    outputs : int
        How many logits.

    Attributes
    ----------
    stages : torch.nn.ModuleList
        The stem, then blocks 1 to 8.
    head : torch.nn.Linear
        The last layer.

    References
    ----------
    Zhao et al. (2020). Adaptive lead weighted ResNet trained with different duration signals for
    classifying 12-lead ECGs. Computing in Cardiology 2020.

    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, Figure 3.
    """

    def __init__(self, width: int = 64, outputs: int = 2):
        super().__init__()
        stem = nn.Sequential(
            *_convolution(12, width, 15, 2), nn.ReLU(True), nn.MaxPool2d((1, 3), (1, 2), (0, 1))
        )
        sizes = [width * 2 ** (max(i, 0) // 2) for i in range(-1, 8)]
        blocks = [_Block(a, b, b // a) for a, b in pairwise(sizes)]
        self.stages, self.head = nn.ModuleList([stem, *blocks]), nn.Linear(sizes[-1], outputs)
        self.width, self.first_trained = width, 0
        self.to(memory_format=_LAYOUT)  # type: ignore[call-overload]

    def freeze_before(self, block: int) -> "ResNet":
        """Freeze the stem and the blocks before `block` (1 to 8), with their batch norms."""
        self.first_trained = block
        for index, stage in enumerate(self.stages):
            stage.requires_grad_(index >= block)
        return self.train(self.training)

    def train(self, mode: bool = True) -> "ResNet":
        """Set the mode of the blocks that are not frozen."""
        super().train(mode)
        self.stages[: self.first_trained].eval()
        return self

    def _through(self, x: Tensor, first: int, stop: int) -> Tensor:
        x = x[:, :, None]
        for index in range(first, stop):
            stage: Any = self.stages[index]
            if index == 0 and x.shape[1] == 1:  # the same sum, without the zeros
                x = nn.functional.conv2d(x, stage[0].weight[:, :1], None, (1, 2), (0, 7))
                x = stage[1:](x.contiguous(memory_format=_LAYOUT))
            else:
                x = stage(x.contiguous(memory_format=_LAYOUT))
        return x[:, :, 0]

    def frozen_part(self, x: Tensor) -> Tensor:
        """Return the output of the frozen blocks, which training cannot change."""
        with torch.no_grad():
            parts = (part.to(self.head.weight.device) for part in x.split(BATCH))
            return torch.cat([self._through(part, 0, self.first_trained) for part in parts])

    def trained_part(self, x: Tensor) -> Tensor:
        """Return logits from the output of `frozen_part`."""
        return self.head(self._through(x, self.first_trained, len(self.stages)).mean(dim=2))

    def forward(self, x: Tensor) -> Tensor:
        """Return logits."""
        return self.trained_part(self.frozen_part(x))


def logits(network: ResNet, cached: Tensor) -> Tensor:
    """Predict from the output of `frozen_part`."""
    network.eval()
    with torch.no_grad():
        return torch.cat([network.trained_part(part) for part in cached.split(BATCH)])


def chance_of_case(network: ResNet, cached: Tensor) -> np.ndarray:
    """Return the second of two outputs, as a probability."""
    return logits(network, cached).double().cpu().softmax(dim=1)[:, 1].numpy()


def _loss(predicted: Tensor, labels: Tensor) -> Tensor:
    many = labels.ndim == 2
    loss = nn.functional.binary_cross_entropy_with_logits if many else nn.functional.cross_entropy
    return loss(predicted, labels.to(predicted.device))


def train(
    network: ResNet,
    batches: Callable[[int], Batches],
    validation: tuple[Tensor, Tensor],
    epochs: int,
    seed: int,
    *,
    stop_early: bool = False,
    keep_from: int = 0,
    checkpoint: tuple[Path, dict[str, Any]] | None = None,
    progress: str = "",
) -> None:
    """Train on the paper's schedule, and keep the weights of the least validation loss.

    Adam starts at 0.003, and falls tenfold at 40% and 80% of the epochs. `batches` gives an
    epoch's inputs as `frozen_part` leaves them. Epochs before `keep_from` are never the best.
    A checkpoint is a file, and what defines the run.
    """
    optimiser = torch.optim.Adam([p for p in network.parameters() if p.requires_grad], fused=True)
    state = network.state_dict()  # its tensors follow the network
    best, losses = {name: value.clone() for name, value in state.items()}, []
    if checkpoint and checkpoint[0].exists():
        saved = load_checkpoint(checkpoint[0], network, optimiser, checkpoint[1])
        best, losses = {n: torch.tensor(saved[f"best/{n}"]) for n in best}, saved["losses"].tolist()
    for epoch in trange(len(losses), epochs, desc=progress, disable=not progress):
        falls = (epoch >= 0.4 * epochs) + (epoch >= 0.8 * epochs)
        optimiser.param_groups[0]["lr"] = 0.003 * 0.1**falls
        network.train()
        with seeded(1000 * seed + epoch):
            for inputs, labels in batches(epoch):
                optimiser.zero_grad()
                _loss(network.trained_part(inputs), labels).backward()
                optimiser.step()
        losses.append(float(_loss(logits(network, validation[0]), validation[1])))
        if epoch < keep_from or losses[-1] == min(losses[keep_from:]):
            best = {name: value.clone() for name, value in state.items()}
        if checkpoint:
            kept = {f"best/{name}": value.cpu().numpy() for name, value in best.items()}
            save_checkpoint(checkpoint[0], network, optimiser, checkpoint[1], losses=losses, **kept)
        if stop_early and len(losses) > 3 and (np.diff(losses[-4:]) > 0).all():
            break
    network.load_state_dict(best)
    network.eval()

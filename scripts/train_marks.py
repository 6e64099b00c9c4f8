"""Train the network that marks waves: python -m scripts.train_marks."""

import argparse

import numpy as np
import torch
from torch import nn
from tqdm import trange

from benchmarks import datasets
from ecg_helpers.base.checkpoints import load_checkpoint, save_checkpoint
from ecg_helpers.beats.marks import network
from ecg_helpers.beats.marks.network import DILATIONS, MARKS, PLACES

from .mark_examples import batch, gather, with_patients
from .networks import Network, save

PAIRS = 24
SPREAD = torch.tensor([2.0, 1.5, 2, 1.3, 1.5, 1.5, 3, 1.8, 2.5])  # of each target, in points
# The weight of two stretchings' disagreement on each mark. QRS is short, so its edges count most.
STEADINESS = torch.tensor([0.15, 0.15, 0.15, 2.0, 0.1, 2.0, 0.15, 0.3, 0.6])
# Of a widening of the QRS. One that ends at the very marks reads a tenth low, so aim a little over.
MOST_LOST = -0.07
_PLACES = torch.tensor(PLACES, dtype=torch.float32)
_NEAR = (-(((_PLACES[:, None] - _PLACES) / network.BLUR) ** 2) / 2).exp()


def marks_network():
    return Network(4, 12, DILATIONS, width=32, taps=5, stem_taps=9, stride=2)


def _robust(points):
    return 2 * torch.log1p(points.abs() / 2)


def loss_of(scores, time_s, marks, has_p):
    """Marks should lie where the cardiologists put them, and move with the wave."""
    logs = scores[:, : len(MARKS)].log_softmax(dim=-1)
    chances = logs.exp()
    wanted = (-(((_PLACES - marks.nan_to_num()[..., None]) / SPREAD[:, None]) ** 2) / 2).softmax(-1)
    loss = (-(wanted * logs).sum(-1) * marks.isfinite()).mean()

    p_score = (chances[:, 1].detach() * scores[:, len(MARKS)]).sum(-1)
    wrong = nn.functional.binary_cross_entropy_with_logits
    loss += 0.5 * wrong(p_score, has_p.nan_to_num(), has_p.isfinite().float())

    # Each mark as `network.decode` reads it: the mean of its likeliest hump.
    with torch.no_grad():
        centres = _PLACES[(chances @ _NEAR).argmax(dim=-1)]
    hump = (logs - ((_PLACES - centres[..., None]) / (2 * network.BLUR)) ** 2 / 2).softmax(dim=-1)
    found = (hump * _PLACES).sum(-1)
    off = (_robust(found - marks.nan_to_num()) * marks.isfinite() * (STEADINESS + 0.3)).mean()

    # Two stretchings of a beat should mark the same moments, whether or not it has been annotated.
    points = (hump * time_s[:, None, ::2]).sum(-1) / 0.004
    counted = STEADINESS.repeat(len(points) // 2, 1)
    counted[:, :3] *= torch.where(has_p.isnan(), p_score.detach() > 1, has_p == 1)[::2, None]
    unsteady = (counted * _robust(points[::2] - points[1::2])).mean()

    # Marks drawn toward the usual QRS would show only part of a widening. This is the part lost.
    true, seen = ((at[:, 5] - at[:, 3]).clamp(min=4).log().view(-1, 2) for at in (points, found))
    widening = (seen - true).diff().detach()[:, 0] * (time_s[::2, 0] == time_s[1::2, 0])
    lost = -(true.diff()[:, 0].clamp(-0.2, 0.2) * widening).sum() / (widening.square().sum() + 0.01)
    return loss, 0.8 * off + unsteady, lost


def train(pools, shares, steps, checkpoint):
    noise = [datasets.noise(kind, 0, held_out=False) for kind in ("ma", "em")]
    noise = np.concatenate([each.crop(0, 600).signal_uv for each in noise])
    torch.manual_seed(0)
    model = marks_network().to(memory_format=torch.channels_last)
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=0.05, fused=True)
    run, done, price = {"steps": steps, "set of beats": list(map(len, pools))}, 0, 0.0
    if checkpoint.exists():
        saved = load_checkpoint(checkpoint, model, optimiser, run)
        done, price = int(saved["done"]), float(saved["price"])
    for step in trange(done, steps, mininterval=30):
        rate = min(step / 200 + 0.01, 1) * (1 + np.cos(np.pi * step / steps)) / 2
        optimiser.param_groups[0]["lr"] = 0.005 * rate
        drawn = batch(pools, shares, noise, PAIRS, np.random.default_rng(step))
        beats, *truth = map(torch.from_numpy, drawn)
        loss, later_loss, lost = loss_of(model(beats), *truth)
        optimiser.zero_grad()
        ramp = min(5 * step / steps, 1)  # at first, no hump is worth refining
        (loss + ramp * (later_loss + price * lost)).backward()
        price = max(price + 0.02 * ramp**2 * (lost.item() - MOST_LOST), 0)  # a Lagrange multiplier
        optimiser.step()
        if step % 500 == 499:
            save_checkpoint(checkpoint, model, optimiser, run, done=step + 1, price=price)
    return model


def learn(examples, steps, name):
    return train(*examples, steps, datasets.ROOT / "out" / "checkpoints" / f"marks_{name}.npz")


def main():
    """Train a teacher on the cardiologists' marks, then a pupil on those and the teacher's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=20_000, help="the teacher gets 80%% of them")
    args = parser.parse_args()
    torch.set_num_threads(1)
    examples = gather(*(datasets.people(name, held_out=False) for name in ("ludb", "qtdb")))
    teacher = learn(examples, args.steps * 4 // 5, "teacher").stored()
    pupil = learn(with_patients(*examples, teacher), args.steps, "pupil").stored()
    save("marks", pupil)


if __name__ == "__main__":
    main()

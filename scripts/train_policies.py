"""Train a shipped policy: python -m scripts.train_policies PROTOTYPE [--profile paper]."""

import argparse
from dataclasses import replace

import numpy as np

import ecg_helpers as eh
from benchmarks.datasets import DERIVED, ROOT, policy_beats
from ecg_helpers.lognormal.training import train_policy


def training_beats(prototype, real, rng):
    """Real beats at many gains, and simulated ones: as many, or for `general` a quarter."""
    count = len(real) // 4 if prototype == "general" else len(real)
    gains = np.exp(rng.uniform(np.log(0.5), np.log(3), (len(real), 1)))
    simulated, _ = eh.simulate.lognormal_epochs(count, prototype, snr_db=rng.uniform(12, 40, count))
    return np.vstack([real * gains, simulated])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prototype", choices=["paper", "general"])
    parser.add_argument("--profile", choices=["full", "paper"], default="full")
    args = parser.parse_args()
    name = f"{args.prototype}_{args.profile}"
    rng = np.random.default_rng(0)
    train, held_out = policy_beats()
    policy, curve = train_policy(
        training_beats(args.prototype, train, rng),
        held_out[:: len(held_out) // 200],
        args.prototype,
        args.profile,
        checkpoint=ROOT / "out" / "checkpoints" / f"ppo_{name}.npz",
    )
    curve.round(2).to_csv(DERIVED / f"ppo_curve_{name}.csv", index=False)
    if args.profile == "full":
        command = f"python -m scripts.train_policies {args.prototype}"
        folder = ROOT / "ecg_helpers" / "lognormal" / "ppo" / "policies"
        replace(policy, command=command).save(folder / f"{args.prototype}.npz")


if __name__ == "__main__":
    main()

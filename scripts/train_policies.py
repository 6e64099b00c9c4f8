"""Train and compare the policies of a prototype: python -m scripts.train_policies PROTOTYPE.

It replaces the shipped policies. With --profile paper it only draws the curve of PPO's defaults.
With --search it only repeats the search whose best trial is the `full` profile, or
AFTER_HEAD_START.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import bootstrap

import ecg_helpers as eh
from benchmarks.accuracy import fitted_snr_db
from benchmarks.datasets import DERIVED, ROOT, policy_beats
from ecg_helpers.lognormal.environment import BeatEnv
from ecg_helpers.lognormal.ppo.episode import step_all
from ecg_helpers.lognormal.ppo.policy import MAX_STEPS, PATIENCE
from ecg_helpers.lognormal.training import head_start, search_hyperparameters, train_policy

CHECKPOINTS = ROOT / "out" / "checkpoints"
SHIPPED = {"paper": {"paper": "both", "paper-ppo": "PPO alone"}, "general": {"general": "both"}}
AFTER_HEAD_START = {"learning_rate": 2.2e-4, "log_std_init": -2.0, "gamma": 0.31}
AFTER_HEAD_START |= {"gae_lambda": 0.99, "clip_range": 0.25, "n_epochs": 5}
STEPS_AFTER = 2_000_000


def epochs_of(recordings):
    return np.vstack([epochs for epochs, _ in recordings])


def training_beats(prototype, real, rng):
    """Real beats at many gains, and simulated ones: as many, or for `general` a quarter."""
    count = len(real) // 4 if prototype == "general" else len(real)
    gains = np.exp(rng.uniform(np.log(0.5), np.log(3), (len(real), 1)))
    simulated, _ = eh.simulate.lognormal_epochs(count, prototype, snr_db=rng.uniform(12, 40, count))
    return np.vstack([real * gains, simulated])


def taught(beats, prototype):
    if not (path := CHECKPOINTS / f"head_start_{prototype}.npz").exists():
        head_start(beats, prototype).save(path)
    return eh.lognormal.load_policy(path)


def random_walk(epochs, prototype):
    """Return the best SNR that random actions reach, stopping as a policy does."""
    env, rng = BeatEnv(epochs, prototype), np.random.default_rng(0)
    x, errors = np.tile(env._rules.start, (len(epochs), 1)), np.empty_like(env._beats)
    least, steps_without_gain = np.full(len(x), np.inf), np.zeros(len(x))
    for step in range(MAX_STEPS + 1):
        actions = rng.uniform(-1, 1, x.shape).astype(np.float32) * bool(step)
        sums = step_all(x, actions, env._beats, env._rules, errors)
        better = (sums < least) & (steps_without_gain < PATIENCE)
        least = np.where(better, sums, least)
        steps_without_gain = np.where(better, 0, steps_without_gain + 1)
    return 10 * np.log10(np.square(env._beats).sum(axis=1) / least)


def compared(policies, recordings, prototype):
    """Yield each method's median SNR, and how far below the solver's, resampling recordings."""
    epochs = epochs_of(recordings)
    found = {"random actions": random_walk(epochs, prototype)}
    found |= {name: fitted_snr_db(recordings, prototype, "ppo", p) for name, p in policies.items()}
    found["solver"] = fitted_snr_db(recordings, prototype)
    owned = np.split(np.arange(len(epochs)), np.cumsum([len(own) for own, _ in recordings])[:-1])
    for method, snr_db in found.items():

        def gap(chosen, snr_db=snr_db):
            rows = np.concatenate([owned[i] for i in chosen])
            return np.median(found["solver"][rows]) - np.median(snr_db[rows])

        everyone = np.arange(len(owned))
        low, high = bootstrap([everyone], gap, method="percentile", rng=0).confidence_interval
        row = {"method": method, "n_beats": len(epochs), "snr_db": np.median(snr_db)}
        yield row | {"gap_db": gap(everyone), "gap_low_db": low, "gap_high_db": high}


def search(beats, validation, prototype):
    """Tune PPO alone in the paper's box, and PPO after the head start in the general one."""
    budget = {"trials": 12, "steps": 1_000_000}
    if prototype == "general":
        budget = {"trials": 8, "steps": 400_000, "start": taught(beats, prototype)}
    trials = search_hyperparameters(beats, validation, prototype, profile="full", **budget)[1]
    trials.round(6).to_csv(DERIVED / f"ppo_search_{prototype}.csv", index=False)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prototype", choices=list(SHIPPED))
    parser.add_argument("--profile", choices=["full", "paper"], default="full")
    parser.add_argument("--search", action="store_true")
    args = parser.parse_args()
    prototype, (training, validation, held_out) = args.prototype, policy_beats()
    beats = training_beats(prototype, epochs_of(training), np.random.default_rng(0))
    if args.search:
        search(beats, epochs_of(validation)[::5], prototype)
        return

    def trained(name, **options):
        inputs = beats, epochs_of(held_out)[::6], prototype, args.profile
        checkpoint = CHECKPOINTS / f"ppo_{prototype}_{name}.npz"
        policy, curve = train_policy(*inputs, checkpoint=checkpoint, **options)
        if name == args.profile:
            curve.round(2).to_csv(DERIVED / f"ppo_curve_{prototype}_{name}.csv", index=False)
        return policy

    policies = {"PPO alone": trained(args.profile)}
    if args.profile == "paper":
        return
    policies["head start alone"] = start = taught(beats, prototype)
    after = {"start": start, "steps": STEPS_AFTER, "hyperparameters": AFTER_HEAD_START}
    policies["both"] = trained("both", **after)
    sets = {"training": training[::12], "other people": held_out}
    rows = [{"beats": n} | row for n in sets for row in compared(policies, sets[n], prototype)]
    pd.DataFrame(rows).round(2).to_csv(DERIVED / f"ppo_methods_{prototype}.csv", index=False)
    for name, method in SHIPPED[prototype].items():
        new = replace(policies[method], command=f"python -m scripts.train_policies {prototype}")
        new.save(ROOT / "ecg_helpers/lognormal/ppo/policies" / f"{name}.npz")


if __name__ == "__main__":
    main()

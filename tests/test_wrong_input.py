"""Arrays that must be refused before they reach compiled code, and some that must not be."""

from dataclasses import replace

import numpy as np
import pytest

import ecg_helpers as eh
from ecg_helpers import features, simulate
from ecg_helpers import lognormal as ln
from ecg_helpers.base.samples import interpolated
from ecg_helpers.lognormal.environment import BatchedBeatEnv, BeatEnv, ShapedBeatEnv
from ecg_helpers.lognormal.training import head_start, search_hyperparameters, train_policy

EPOCHS, PARAMS = simulate.lognormal_epochs(3)
RAGGED = [[1], [1, 2]]


def refused(advice):
    return pytest.raises(eh.ECGError, match=advice)


@pytest.mark.parametrize("shaped", [False, True])
def test_a_batch_takes_one_action_for_each_episode(shaped):
    def new_batch():
        batch = BatchedBeatEnv(BeatEnv(EPOCHS), 4)
        return ShapedBeatEnv(batch) if shaped else batch

    batch, undisturbed, actions = new_batch(), new_batch(), np.ones((4, 24))
    with refused("call reset"):
        batch.step(actions)
    batch.reset()
    for shape in [(), (24,), (0, 24), (1, 24), (3, 24), (5, 24), (4, 1), (4, 25), (4, 6, 4)]:
        with refused(r"in shape \(4, 24\)"):
            batch.step(np.zeros(shape))
    with refused("holds NaN"):
        batch.step(np.nan * actions)
    undisturbed.reset()
    np.testing.assert_array_equal(batch.step(actions.tolist())[0], undisturbed.step(actions)[0])


def test_a_batch_needs_a_beat_for_each_episode():
    with refused("size is 0"):
        BatchedBeatEnv(BeatEnv(EPOCHS), 0)
    batch = BatchedBeatEnv(BeatEnv(EPOCHS), 2)
    batch.reset()
    for index in ([0], [0, 3]):
        batch.beat_index = np.array(index)
        with refused("from 0 to 2"):
            batch.step(np.zeros((2, 24)))


def test_one_episode_checks_its_beat_and_its_action():
    env = BeatEnv(EPOCHS)
    with refused("call reset"):
        env.step(np.zeros(24))
    for beat in (3, -4, 1.0, [1], None):
        with refused("from 0 to 2"):
            env.reset(options={"beat": beat})
    seen = []
    for action in (np.ones(24), [1] * 24, np.ones((1, 24)), 1, [1], np.inf):
        env.reset(options={"beat": -1})
        seen.append(env.step(action)[0])
    assert (np.array(seen) == seen[0]).all()
    for action in ([], np.ones(23), np.ones((2, 24)), np.ones((6, 4)), np.nan, RAGGED):
        with refused("action"):
            env.step(action)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("mean", np.zeros(3)),
        ("mean", np.full(274, np.nan)),
        ("scale", np.zeros(274)),
        ("first", 1.0),
        ("first", "text"),
        ("first", np.zeros((64, 274))),
        ("first", np.zeros((6, 275))),
        ("second", np.zeros((64, 64))),
        ("last", np.zeros((20, 65))),
    ],
)
def test_a_policy_and_its_file_name_the_wrong_layer(name, values, tmp_path):
    policy = ln.load_policy("paper")
    with refused(f"^{name} "):
        replace(policy, **{name: values})
    np.savez(tmp_path / "p.npz", format_version=1, **vars(policy) | {name: values})
    with refused(rf"not a policy \({name} "):
        ln.fit_beats(EPOCHS, "paper", "ppo", policy=tmp_path / "p.npz")


@pytest.mark.parametrize("observation", [1.0, [], [0], np.zeros(273), np.full(274, np.nan)])
def test_a_policy_acts_only_on_whole_observations(observation):
    with refused("274"):
        ln.load_policy("paper").act(observation)


@pytest.mark.parametrize("epochs", [[], EPOCHS[0], EPOCHS[:, 1:], np.nan * EPOCHS, RAGGED])
def test_fitting_and_training_take_only_epochs(epochs):
    for function in (ln.fit_beats, ln.learn_prototype, BeatEnv, head_start):
        with refused("epoch"):
            function(epochs)
    with refused("epoch"):
        train_policy(epochs, EPOCHS)
    with refused("held_out_uv|holds NaN"):
        train_policy(EPOCHS, epochs)
    with refused("validation_uv|holds NaN"):
        search_hyperparameters(EPOCHS, epochs, trials=1)


@pytest.mark.parametrize("series", [[], [1, 2], np.ones((2, 500)), [np.nan] * 500, RAGGED, "text"])
def test_measures_take_only_a_series(series):
    for name in ("sample_entropy", "dfa", "denoise_emd", "denoise_dwt"):
        with refused("the series"):
            getattr(features, name)(series)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: train_policy(EPOCHS, EPOCHS[:0]), "held_out_uv has shape"),
        (lambda: ln.fit_beats(EPOCHS, rr_s=[0.8, 0.8]), "rr_s has shape"),
        (lambda: ln.fit_beats(EPOCHS, rr_s=6), "median of rr_s"),
        (lambda: ln.waves(np.ones(24)), "params has shape"),
        (lambda: ln.peak_times(1.0), "params has shape"),
        (lambda: ln.waves(PARAMS, np.ones((2, 3))), "time has shape"),
        (lambda: ln.envelope("paper", np.ones((2, 3))), "time has shape"),
        (lambda: ln.denormalise(PARAMS, [1, 1]), "one for each beat"),
        (lambda: ln.windows(EPOCHS[:, :100]), "500-sample"),
        (lambda: features.sample_entropy(EPOCHS[0], r=[0.1, 0.2]), "one number"),
        (lambda: interpolated(np.ones(9), np.ones(3), np.ones(2), 4), "in one row"),
        (lambda: interpolated(np.ones(0), np.ones(2), np.ones(2), 4), "is empty"),
        (lambda: eh.beats.make_epochs(eh.example(), [[1, 2]], [[1, 1]]), "time"),
        (lambda: simulate.lognormal_epochs(-1), "n is -1"),
        (lambda: simulate.lognormal_epochs(2, snr_db=[1, 2, 3]), "one for each beat"),
        (lambda: simulate.lognormal_epochs(2, snr_db=np.nan), "snr_db is nan"),
        (lambda: simulate.alternans_windows(1.5), "n is 1.5"),
        (lambda: simulate.alternans_windows(2, twa_uv=[1, 2, 3]), "one for each window"),
        (lambda: simulate.alternans_windows(1, twa_uv=np.inf), "infinity"),
        (lambda: simulate.alternans_windows(1, samples=1), "samples is 1"),
        (lambda: simulate.alternans_windows(1, breathing=np.nan), "True or False"),
        (lambda: simulate.alternans_windows(1, hr_bpm=[60, 70]), "one number"),
        (lambda: simulate.add_alternans(eh.example(), [1, 2]), "twa_uv has shape"),
    ],
)
def test_an_error_says_what_to_pass(call, advice):
    with refused(advice):
        call()


def test_a_simulated_cohort_needs_infants_and_samples(tmp_path):
    with refused("seconds is 0"):
        simulate.infant_cohort(tmp_path, seconds=0)
    for sizes in ((0, 0), (-1, 3), (3,)):
        with refused("sizes"):
            simulate.two_group_cohort(tmp_path, sizes=sizes)


def test_lists_and_shapes_that_broadcast_are_taken():
    assert ln.waves(PARAMS[0, 0].tolist(), 0.1).shape == (1,)
    assert ln.waves(PARAMS, np.ones((6, 5))).shape == (3, 6, 5)
    assert ln.waves(PARAMS[:0]).shape == (0, 6, 250)
    assert ln.denormalise(PARAMS, [[1], [2]]).shape == (2, 3, 6, 4)
    assert ln.windows(EPOCHS[0].tolist()).shape == (250,)
    assert len(simulate.lognormal_epochs(2, snr_db=[np.inf])[0]) == 2
    assert len(simulate.alternans_windows(2, twa_uv=[30], noise="none")[0]) == 2

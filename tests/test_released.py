import json
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import run, write_edf
from interface import describe, interface

import ecg_helpers as eh
from benchmarks.datasets import ROOT
from ecg_helpers import lognormal as ln
from ecg_helpers.lognormal.training import train_policy
from ecg_helpers.pipeline.storage import write_summary
from ecg_helpers.studies import twa

RELEASED = ROOT / "tests" / "released"
FIRST, SECOND = RELEASED / "0.1.0", RELEASED / "0.2.0"
EPOCHS = np.load(FIRST / "epochs.npy")
each_release = pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda path: path.name)
# The calls of earlier releases gave no RR intervals.
rate_assumed = pytest.mark.filterwarnings("ignore:no rr_s was given")


def expected(release, name):
    return json.loads((release / "expected.json").read_text())[name]


def assert_callable_as_before(old, new, name):
    """Old arguments keep their place, kind and default, and new ones are optional."""
    required = {name for name, _, default in old if default is None}  # these may gain a default
    new = [[name, kind, None if name in required else default] for name, kind, default in new]
    by_place = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    assert new[: len(by_place)] == by_place, name
    assert all(argument in new for argument in old), name
    added = [argument for argument in new if argument not in old]
    assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def assert_kept(old, new, name):
    assert_callable_as_before(old.get("arguments", []), new.get("arguments", []), name)
    for key in ("items", "bases"):
        assert set(old.get(key, [])) <= set(new.get(key, [])), name
    assert old.get("default") == new.get("default"), name
    for member, was in old.get("members", {}).items():
        assert_kept(was, new["members"][member], f"{name}.{member}")


@each_release
def test_every_name_argument_flag_and_notebook_parameter_is_kept(release):
    now = interface(ROOT)
    for name, old in json.loads((release / "interface.json").read_text()).items():
        assert_kept(old, now[name], name)


@pytest.mark.parametrize(
    "changed", [lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0]
)
def test_a_broken_signature_is_noticed(changed):
    with pytest.raises(AssertionError):
        assert_kept(describe(lambda a, b=1: 0), describe(changed), "f")


def assert_same_fits(snr_db, release, name):
    """Rounding, which differs between builds, moves where a few of the descents stop."""
    change_db = np.abs(snr_db - expected(release, name))
    assert np.median(change_db) < 0.1 and change_db.max() < 1


def keys_of(value):
    return {
        f"{key}/{inner}"
        for key, item in value.items()
        for inner in (["", *item] if isinstance(item, dict) else [""])
    }


@each_release
def test_a_rerun_redoes_old_results_with_every_column_and_key(
    release, example, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    out = shutil.copytree(release / "results", tmp_path / "out")
    for command, name, end_s in (("fit", "short", 12), ("hrv", "long", 70), ("twa", "long", 70)):
        np.savetxt(f"{name}.txt", example.crop(0, end_s).signal_uv, fmt="%.0f")
        assert run(command, f"{name}.txt", "--fs", 360, "--unit", "uV", "-q", "-o", out) == 0
    for path in (release / "results").rglob("*.*"):
        again = out / path.relative_to(release / "results")
        assert again.stat().st_size
        if path.suffix == ".csv":
            assert set(pd.read_csv(path)) <= set(pd.read_csv(again)), path.name
    old = json.loads((release / "results/short/summary.json").read_text())
    new = json.loads((out / "short/summary.json").read_text())
    old["n_by_status"] = {"ok": 0, "edge": 0}  # a status is listed only where a beat has it
    assert keys_of(old) <= keys_of(new)
    assert new["versions"]["ecg-helpers"] == eh.__version__


def test_a_rerun_keeps_the_results_of_an_earlier_release(signal, tmp_path):
    path = write_edf(tmp_path / "a.edf", signal, 500)
    assert run("fit", path, "-q", "-o", tmp_path) == 0
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    summary["versions"]["ecg-helpers"] = "0.2.0"
    write_summary(tmp_path / "a", summary | {"fingerprint": "that of 0.2.0"})
    assert run("fit", path, "-q", "-o", tmp_path) == 0
    assert eh.load(tmp_path / "a").summary["versions"]["ecg-helpers"] == eh.__version__
    assert eh.load(tmp_path / "a" / "outdated").summary["versions"]["ecg-helpers"] == "0.2.0"


@pytest.mark.parametrize(
    ("release", "name", "prototype"),
    [
        (FIRST, "prototype", FIRST / "prototype.toml"),
        (FIRST, "paper", "paper"),
        (FIRST, "general", "general-0.1"),
        (SECOND, "prototype", SECOND / "prototype.toml"),
        (SECOND, "general", "general-0.2"),
    ],
)
@rate_assumed
def test_a_prototype_fits_as_it_did(release, name, prototype):
    # With no prior, rounding alone fails one fit in three. So take the median over roundings.
    roundings = 1 + 1e-14 * np.random.default_rng(0).normal(size=(31, *EPOCHS.shape))
    snr_db = [ln.fit_beats(epochs, prototype).snr_db for epochs in EPOCHS * roundings]
    assert_same_fits(np.median(snr_db, axis=0), release, name)


def test_a_policy_runs_with_the_call_that_ran_it():
    fits = ln.fit_beats(EPOCHS, "paper", "ppo", policy=FIRST / "policy_paper.npz")
    assert_same_fits(fits.snr_db, FIRST, "policy_paper")
    with pytest.warns(eh.ECGWarning, match="general-0.1 was used"):
        fits = ln.fit_beats(EPOCHS, method="ppo", policy=FIRST / "policy_general.npz")
    assert_same_fits(fits.snr_db, FIRST, "policy_general")


def test_the_command_notes_that_an_old_policy_has_its_old_prototype(tmp_path, capsys):
    flags = "--method", "ppo", "--policy", FIRST / "policy_general.npz"
    assert run("fit", "--example", *flags, "-q", "-o", tmp_path) == 0
    summary = json.loads((tmp_path / "example" / "summary.json").read_text())
    assert summary["settings"]["prototype"] == "general-0.1"
    assert "general-0.1 was used" in capsys.readouterr().err


def test_old_results_can_be_extended(example):
    old = pd.read_csv(FIRST / "results" / "short" / "beats.csv")
    new = eh.fit(example.crop(0, 12), "general-0.1").beats
    kept = old["status"] != "artefact"  # 0.1.0 took a well-fitted beat for one
    assert len(new) == len(old) and list(new["status"][kept]) == list(old["status"][kept])
    for name in ("time_s", *ln.NAMES):
        assert ((new[name] - old[name]).abs() / old[name].std()).median() < 0.05, name


@rate_assumed
@pytest.mark.parametrize(
    ("policy", "name"),
    [(SECOND / "policy_general.npz", "policy_general"), ("general-0.2", "shipped_policy")],
)
def test_a_policy_of_the_second_release_runs(policy, name):
    with pytest.warns(eh.ECGWarning, match="general-0.2 was used"):
        fits = ln.fit_beats(EPOCHS, method="ppo", policy=policy)
    assert_same_fits(fits.snr_db, SECOND, name)


def test_stored_edits_give_the_beats_that_they_gave(example):
    old = pd.read_csv(SECOND / "results" / "short" / "beats.csv")
    short = eh.Recording(example.crop(0, 12).signal_uv.round(), 360, source="short.txt")
    new = eh.fit(short, edits=SECOND / "edits.csv").beats
    assert old["edited"].any()
    assert list(new["status"]) == list(old["status"]) and list(new["edited"]) == list(old["edited"])
    np.testing.assert_allclose(new["time_s"], old["time_s"], atol=0.002)


@each_release
def test_a_checkpoint_resumes(release, tmp_path):
    path = shutil.copy(release / "checkpoint.npz", tmp_path)
    options = {"steps": 22_000, "checkpoint": path, "progress": False}
    with pytest.warns(eh.ECGWarning, match=f"general-{release.name[:3]} was used"):
        _, curve = train_policy(EPOCHS[:8], EPOCHS[8:], "general", **options)
    with np.load(release / "checkpoint.npz") as saved:
        np.testing.assert_array_equal(curve[:-1], saved["curve"])
    assert curve["steps"].iloc[-1] >= 22_000


def test_network_weights_give_the_same_output():
    logits = twa.Networks.load(FIRST / "networks").both(
        torch.sin(torch.arange(1024.0) / 9).reshape(2, 1, 512)
    )
    np.testing.assert_allclose(logits.detach().ravel(), expected(FIRST, "networks"), atol=1e-3)

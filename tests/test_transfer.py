from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import write_edf

import ecg_helpers as eh
from ecg_helpers.studies import twa
from ecg_helpers.studies.twa import profiles, stages
from ecg_helpers.studies.twa.comparison import training_rows
from ecg_helpers.studies.twa.network import _Dropout, train
from ecg_helpers.studies.twa.target import split_people


@pytest.fixture
def windows():
    return torch.randn(8, 1, 512, generator=torch.Generator().manual_seed(0)), torch.arange(8) % 2


def test_the_papers_width_has_its_size():
    assert sum(p.numel() for p in twa.ResNet(64).parameters()) == pytest.approx(8.8e6, rel=0.01)


def test_one_lead_is_twelve_with_eleven_zeros_and_caching_changes_nothing(windows):
    network, x = twa.ResNet(4).eval(), windows[0]
    expected = network(torch.cat([x, torch.zeros(8, 11, 512)], dim=1))
    torch.testing.assert_close(network(x), expected)
    cached = network.freeze_before(7).frozen_part(x)
    torch.testing.assert_close(network.trained_part(cached), expected)


def test_dropout_drops_a_fifth_and_keeps_the_mean():
    out = _Dropout()(torch.ones(8, 16, 1, 1000))
    assert [float((out == 0).float().mean()), float(out.mean())] == pytest.approx(
        [0.2, 1], abs=0.01
    )


@pytest.mark.parametrize("block", [7, 8])
def test_frozen_weights_and_statistics_do_not_move(block, windows):
    network, (x, y) = twa.ResNet(4).freeze_before(block), windows
    before = deepcopy(network.state_dict())
    train(network, lambda _: [(network.frozen_part(x), y)], (network.frozen_part(x), y), 2, 0)
    for name, value in network.state_dict().items():
        frozen = name.startswith("stages") and int(name.split(".")[1]) < block
        assert torch.equal(value, before[name]) == frozen or ("excite" in name and not frozen), name


def test_an_interrupted_training_resumes_to_the_same_weights(windows, tmp_path):
    whole = twa.ResNet(2)
    first, second = deepcopy(whole), deepcopy(whole)

    def cut_short(epoch):
        if epoch == 2:
            raise KeyboardInterrupt
        return [windows]

    train(whole, lambda _: [windows], windows, 4, 0)
    with pytest.raises(KeyboardInterrupt):
        train(first, cut_short, windows, 4, 0, checkpoint=(tmp_path / "c.npz", {}))
    train(second, lambda _: [windows], windows, 4, 0, checkpoint=(tmp_path / "c.npz", {}))
    torch.testing.assert_close(second.state_dict(), whole.state_dict())


def test_the_shipped_network_sees_alternans_in_people_it_never_met():
    training, validation, test = map(set, split_people())
    assert not training & test and not validation & test and not training & validation
    found = twa.score_artificial(twa.Networks.load().artificial, 400)
    assert set(found.predictions["subject"]) <= test
    assert found.metrics().loc["auroc", "value"] >= 0.98


def test_training_is_balanced_and_validates_on_other_subjects():
    subjects = pd.DataFrame({"is_case": np.arange(36) < 12, "n_windows": 50})
    rows = training_rows(subjects, np.arange(36) == 3, np.random.default_rng(0))
    training, validation = (own.numpy() // 50 for own in rows)
    assert not set(training) & set(validation) and len({*training, *validation} - {3}) == 35
    assert 3 not in {*training, *validation}
    assert np.mean(training < 12) == np.mean(validation < 12) == 0.5
    rows = training_rows(
        subjects, np.arange(36) == 3, np.random.default_rng(0), validate_on_test=True
    )
    training, validation = (own.numpy() // 50 for own in rows)
    assert set(validation) == {3} and len(set(training) - {3}) == len(set(training)) == 35


def test_artificial_ecg_takes_the_targets_size_and_keeps_its_alternans():
    pairs = stages._artificial_pairs(split_people()[0], "none", 2.1)
    without, with_it = pairs(np.full(200, 50), [0])
    assert np.median(np.ptp(without, axis=2)) == pytest.approx(2100, rel=0.15)
    assert np.median(np.ptp(with_it - without, axis=2)) == pytest.approx(50, rel=0.1)


def test_all_seven_models_run_on_a_users_manifest(tmp_path):
    options = {"samples": 80 * 250, "fs_hz": 250, "people": split_people()[2], "hr_bpm": 75}
    signals, _ = eh.simulate.alternans_windows(6, twa_uv=[80] * 3 + [0] * 3, **options)
    rows = ["file,subject,group", "gone.edf,9,control"]
    for i, signal in enumerate(signals):
        write_edf(tmp_path / f"{i}.edf", signal[0].astype(float), 250)
        rows.append(f"{i}.edf,{i},{'ptsd' if i < 3 else 'control'}")
    (tmp_path / "m.csv").write_text("\n".join(rows))
    target = twa.load_target(tmp_path / "m.csv", "quick", case="ptsd")
    assert "gone.edf" in target.left_out[0] and target.windows_mv.shape == (24, 1, 4096)
    as_released = replace(target, subjects=target.subjects.drop(columns="significant"))
    table, back, _ = twa.summarise(twa.ablation(as_released, twa.Networks.load(), progress=False))
    assert list(table.index) == list(back.index) == ["BL", *"123456"]
    assert table["auroc"]["2"] == table["auroc"]["BL"] == 1 and table["p_value"]["2"] < 0.07
    assert (table["balanced_accuracy_picked"] >= table["balanced_accuracy"]).all()

    networks = twa.Networks.load()
    torch.nn.init.zeros_(networks.both.head.weight)  # so that model 5 ignores its input
    table = twa.summarise(twa.ablation(target, networks, folds=3, extras=True, progress=False))[0]
    assert list(table.index) == ["measured", "BL", *"123456", "2r", "4r"]
    assert table["auroc"]["measured"] == 1 and list(table["constant"][["2", "5"]]) == [0, 1]


def test_the_measurement_on_the_same_windows_reads_only_the_networks_windows(monkeypatch):
    """Every recording has alternans in its first half, and the controls' windows lie after it."""
    options = {"samples": 200 * 257, "people": split_people()[2], "hr_bpm": 75, "twa_uv": 0}
    signals, _ = eh.simulate.alternans_windows(6, **options)
    twa_uv = np.repeat([80, 0], 100 * 257)
    cohort = [
        (str(i), group, eh.simulate.add_alternans(eh.Recording(signals[i, 0], 257), twa_uv))
        for i, group in enumerate(3 * ["case"] + 3 * ["control"])
    ]
    early_s = 16.0 * np.arange(5)
    starts_s = iter(3 * [early_s] + 3 * [early_s + 110])
    monkeypatch.setattr(twa.target, "_clean_starts", lambda *_: next(starts_s))
    subjects = twa.target._assemble("simulated", cohort, "case", 5, 0).subjects
    assert subjects["significant"].between(0.3, 0.8).all()
    shares = subjects.groupby("group")["significant_same_windows"].mean()
    assert shares["case"] > 0.9 and shares["control"] < 0.2


def test_pretraining_runs_and_its_networks_are_saved_whole(data, tmp_path, monkeypatch):
    tiny = profiles.PROFILES["quick"]._replace(width=2, epochs=1, artificial_windows=64)
    monkeypatch.setitem(profiles.PROFILES, "quick", tiny)
    monkeypatch.setattr(
        "ecg_helpers.studies.twa.target.fetch",
        lambda name, **_: eh.fetch(name, ["sel100", "sel103"]),
    )
    networks = twa.pretrain("quick", size_mv=2, planted=True, progress=False)
    rhythm, both = networks.rhythm.state_dict(), networks.both.state_dict()
    same = [torch.equal(rhythm[k], both[k]) for k in (f"stages.{i}.body.0.weight" for i in (6, 7))]
    assert same == [True, False]
    replace(networks, rhythm_auroc=0.5).save(tmp_path)
    torch.testing.assert_close(twa.Networks.load(tmp_path).both.state_dict(), both)
    torch.testing.assert_close(
        *(n.planted.state_dict() for n in (twa.Networks.load(tmp_path), networks))
    )

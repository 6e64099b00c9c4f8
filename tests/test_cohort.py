import os
import sys
from dataclasses import replace

import pandas as pd
import pytest
from helpers import run, wait_for, write_edf

import ecg_helpers as eh
from ecg_helpers.cohort.fitting import complete_settings

TABLES = ("recordings.csv", "means.csv", "a_visit/beats.csv", "d_visit/beats.csv")


@pytest.fixture(scope="module")
def manifest(clean, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    for i, name in enumerate("abcd"):
        write_edf(folder / name / "visit.edf", (1 + i / 4) * clean[0].signal_uv[:7500], 500)
    (folder / "bad.edf").write_text("not an EDF")
    rows = "a/visit.edf,007\nb/visit.edf,=1+1\nbad.edf,x\nc/visit.edf,<script>\nd/visit.edf,nan\n"
    (folder / "manifest.csv").write_text(f"file,subject\n{rows}")
    return folder / "manifest.csv"


@pytest.fixture(scope="module")
def local(manifest, tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    assert run("fit", "--manifest", manifest, "-o", out, "--jobs", 2) == 1
    return out


def assert_same_tables(out, local):
    for name in TABLES:
        assert (out / name).read_bytes() == (local / name).read_bytes()


def test_one_bad_file_gets_its_row_and_names_do_not_collide(local):
    table = pd.read_csv(local / "recordings.csv")
    assert list(table["status"]) == ["ok", "ok", "failed", "ok", "ok"]
    assert "bad.edf" in table["reason"][2] and table["folder"].nunique() == 4
    assert table["R_D"][4] == pytest.approx(1.75 * table["R_D"][0], rel=0.01)


def test_text_stays_text_and_the_worst_comes_first(local):
    table = pd.read_csv(local / "recordings.csv", dtype=str, keep_default_na=False)
    assert list(table["subject"]) == ["007", "'=1+1", "x", "<script>", "nan"]
    page = (local / "index.html").read_text(encoding="utf-8")
    assert "<td><script>" not in page and "&lt;script&gt;" in page
    assert page.index("bad.edf") < page.index("a_visit/report.html")


def test_a_rerun_redoes_only_what_is_outdated(clean, tmp_path):
    path, out = write_edf(tmp_path / "a.edf", clean[0].signal_uv[:5000], 500), tmp_path / "out"

    def written(*flags):
        assert run("fit", path, "-o", out, *flags) == 0
        return (out / "a" / "beats.csv").stat().st_mtime_ns

    first = written()
    assert written("--jobs", 1) == first
    second = written("--prototype", "paper", "--min-snr-db", -9)
    write_edf(path, clean[0].signal_uv[5000:10_000], 500)
    assert first < second < written("--prototype", "paper", "--min-snr-db", -9)
    path.write_text("broken")
    assert run("fit", path, "-o", out) == 1 and (out / "a" / "outdated" / "beats.csv").is_file()


def test_a_rerun_redoes_the_work_if_only_a_policys_first_layer_differs(clean, tmp_path):
    path, out = write_edf(tmp_path / "a.edf", clean[0].signal_uv[:5000], 500), tmp_path / "out"
    table, shipped = out / "a" / "beats.csv", eh.lognormal.load_policy("general")

    def written(policy):
        policy.save(tmp_path / "mine.npz")
        assert (
            run("fit", path, "-o", out, "--method", "ppo", "--policy", tmp_path / "mine.npz") == 0
        )
        return table.stat().st_mtime_ns, table.read_bytes()

    first = written(shipped)
    assert written(replace(shipped, command="the same network")) == first
    assert written(replace(shipped, first=0.9 * shipped.first))[1] != first[1]


def test_the_fingerprint_covers_every_part_of_a_policy():
    shipped = eh.lognormal.load_policy("general")
    policies = [shipped, replace(shipped, relative=not shipped.relative)]
    for name in ("mean", "scale", "first", "second", "last"):
        changed = getattr(shipped, name).copy()
        changed.flat[changed.size // 2] += 0.01
        policies.append(replace(shipped, **{name: changed}))
    texts = {complete_settings({"method": "ppo", "policy": policy})[1] for policy in policies}
    assert len(texts) == len(policies)


def test_means_go_within_segment_then_within_recording(clean, tmp_path):
    signal = clean[0].signal_uv * (1 + (clean[0].time_s > 11))
    path = write_edf(tmp_path / "a.edf", signal, 500, [(0, 10, "play 1"), (12, 45, "Play 2")])
    table = eh.fit_cohort(path, output_dir=tmp_path / "out", segments="play*", progress=False)
    assert list(table["segment"]) == ["play 1", "Play 2"]
    means = pd.read_csv(tmp_path / "out" / "means.csv")
    assert means["R_D"].item() == pytest.approx(1.5 * table["R_D"][0], rel=0.03)


HALTS_AT_THE_THIRD_FILE = """
import threading
from ecg_helpers import cli
from ecg_helpers.cohort import running

attempt = running._attempt

def attempt_or_halt(work, index, entry, jobs):
    if index == 2:
        threading.Event().wait()
    return attempt(work, index, entry, jobs)

running._attempt = attempt_or_halt
cli.main()
"""


def test_a_killed_run_resumes_to_the_same_tables(manifest, local, start_process, tmp_path):
    flags = ["fit", "--manifest", manifest, "-q", "--jobs", "1", "-o", tmp_path]
    process = start_process([sys.executable, "-c", HALTS_AT_THE_THIRD_FILE, *flags])
    wait_for(lambda: list(tmp_path.glob("*/summary.json")))
    process.kill()
    process.wait()
    assert not (tmp_path / "recordings.csv").exists()
    assert run(*flags) == 1
    assert_same_tables(tmp_path, local)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_dask_gives_the_same_tables_though_a_worker_is_killed(manifest, local, tmp_path):
    from distributed import Client, LocalCluster

    one_has_died = tmp_path / "died"

    def die_at_the_first_recording():
        from ecg_helpers.cohort import running

        attempt = running._attempt

        def attempt_or_die(*arguments):
            try:
                one_has_died.mkdir()  # which only one worker can do
            except FileExistsError:
                return attempt(*arguments)
            os.kill(os.getpid(), 9)

        running._attempt = attempt_or_die

    out = tmp_path / "out"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        client.run(die_at_the_first_recording)
        address = cluster.scheduler_address
        assert run("fit", "--manifest", manifest, "--scheduler", address, "-o", out) == 1
    assert one_has_died.exists()
    assert_same_tables(out, local)

"""Run notebooks side by side with papermill, each from the output folder."""

import argparse
import logging
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import nullcontext
from pathlib import Path

import papermill
from joblib import cpu_count
from nbformat.v4 import new_code_cell
from papermill.iorw import load_notebook_node

SLOWEST = ("05", "06", "07")  # these start first, so that all finish together
MAX_SIDE_BY_SIDE = 4  # to keep within a laptop's memory

# Other values for every notebook, which CI runs them with.
CHANGED = {
    "00": {"prototype": "paper"},
    "01": {"highpass_hz": 1.0, "detector": "network"},
    "02": {"snr_db": 20},
    "03": {"steps": 20_000},
    "04": {"effect": 0, "age_scale": "linear"},
    "05": {"effect": 0, "detector": "sleepecg", "permutations": 3},
    "06": {"target": "simulated"},
    "07": {"repeats": 1},
    "08": {"effect": 0, "window_s": 60},
    "09": {"turn_deg": -70, "folds": 5},
}


def answers(cells):
    """Return the code of each worked answer that is folded away in these cells."""
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    folded = re.findall(r"(?s)<details>(.*?)</details>", text)
    return ["\n".join(re.findall(r"(?s)```python\n(.*?)```", each)) for each in folded]


def execute(notebook, out, *, with_answers=False, **parameters):
    folder = Path(out).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    node = load_notebook_node(str(notebook))
    if with_answers:
        node.cells += map(new_code_cell, answers(node.cells))
    logging.getLogger("papermill").setLevel(logging.ERROR)
    papermill.execute_notebook(
        node,
        folder / notebook.name,
        {"output_dir": notebook.stem} | parameters,
        cwd=folder,
        progress_bar=False,
        extra_arguments=["--IPKernelApp.log_level=ERROR"],
    )
    if not (folder / notebook.stem / "results.json").is_file():
        raise RuntimeError(f"{notebook} wrote no results.json")


def check(notebook, out, require_all):
    """Run with other parameters and the answers, and then on each cohort."""
    from benchmarks.datasets import or_skipped  # which points the cache at the real recordings

    from .own_data import RERUNS

    number = notebook.name[:2]
    execute(notebook, out, with_answers=True, seed=1, **CHANGED[number])
    for rerun in RERUNS.get(number, []):
        folder = out.resolve() / rerun.__name__
        folder.mkdir(exist_ok=True)
        what = f"{notebook.name} on the cohort {rerun.__name__}"
        with nullcontext() if require_all else or_skipped(what):
            execute(notebook, folder, **rerun(folder))


def run_one(notebook, arguments):
    """Return whether the notebook ran, and a message that says so or gives the error."""
    started = time.monotonic()
    try:
        if arguments.changed:
            check(notebook, arguments.out, arguments.require_all)
        else:
            execute(notebook, arguments.out)
    except Exception as error:  # the other notebooks still run
        return False, f"{notebook.name} failed: {type(error).__name__}: {error}"
    return True, f"{notebook.name} ran in {time.monotonic() - started:.0f} s."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument(
        "--changed",
        action="store_true",
        help="use other parameters, run the answers, and run again on cohorts as a user would",
    )
    parser.add_argument(
        "--require-all",
        action="store_true",
        help="fail, instead of skipping, a cohort whose real recordings are missing",
    )
    arguments = parser.parse_args()

    # Each notebook has one core, so its libraries should not start a thread for every core.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    slowest_first = sorted(arguments.notebooks, key=lambda path: path.name[:2] not in SLOWEST)
    failures = 0
    with ProcessPoolExecutor(min(cpu_count(), MAX_SIDE_BY_SIDE)) as pool:
        runs = [pool.submit(run_one, notebook, arguments) for notebook in slowest_first]
        for count, finished in enumerate(as_completed(runs), 1):
            has_run, message = finished.result()
            failures += not has_run
            print(f"[{count}/{len(runs)}] {message}", flush=True)
    if failures:
        raise SystemExit(f"{failures} of {len(runs)} notebooks failed.")


if __name__ == "__main__":
    main()

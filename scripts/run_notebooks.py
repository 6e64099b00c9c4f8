"""Run notebooks with papermill, from their output folder."""

import argparse
import re
from pathlib import Path

import papermill
from nbformat.v4 import new_code_cell
from papermill.iorw import load_notebook_node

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
    papermill.execute_notebook(
        node, folder / notebook.name, {"output_dir": notebook.stem} | parameters, cwd=folder
    )
    if not (folder / notebook.stem / "results.json").is_file():
        raise SystemExit(f"{notebook} wrote no results.json")


def check(notebook, out):
    """Run with other parameters and the answers, and then on each cohort."""
    from .own_data import RERUNS  # importing it points the cache at the real recordings

    number = notebook.name[:2]
    execute(notebook, out, with_answers=True, seed=1, **CHANGED[number])
    for rerun in RERUNS.get(number, []):
        folder = out.resolve() / rerun.__name__
        folder.mkdir(exist_ok=True)
        execute(notebook, folder, **rerun(folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument(
        "--changed",
        action="store_true",
        help="use other parameters, run the answers, and run again on cohorts as a user would",
    )
    args = parser.parse_args()
    for notebook in args.notebooks:
        print(notebook.name, flush=True)
        (check if args.changed else execute)(notebook, args.out)


if __name__ == "__main__":
    main()

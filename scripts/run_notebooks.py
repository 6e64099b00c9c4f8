"""Run notebooks with papermill, from their output folder."""

import argparse
from pathlib import Path

import papermill

# Other values for every notebook, which CI runs them with.
CHANGED = {
    "00": {"prototype": "paper"},
    "01": {"highpass_hz": 1.0},
    "02": {"snr_db": 20},
    "03": {"steps": 20_000},
    "04": {"effect": 0, "age_scale": "linear"},
    "05": {"effect": 0, "detector": "sleepecg", "permutations": 3},
    "06": {"target": "simulated"},
    "07": {"repeats": 1},
}


def execute(notebook, out, **parameters):
    folder = Path(out).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    papermill.execute_notebook(
        notebook.resolve(),
        folder / notebook.name,
        {"output_dir": notebook.stem} | parameters,
        cwd=folder,
    )
    if not (folder / notebook.stem / "results.json").is_file():
        raise SystemExit(f"{notebook} wrote no results.json")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("notebooks", nargs="+", type=Path)
    parser.add_argument("--changed", action="store_true", help="use other parameters")
    args = parser.parse_args()
    for notebook in args.notebooks:
        print(notebook.name, flush=True)
        execute(
            notebook, args.out, **({"seed": 1} | CHANGED[notebook.name[:2]] if args.changed else {})
        )


if __name__ == "__main__":
    main()

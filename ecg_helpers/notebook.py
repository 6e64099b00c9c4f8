"""What every notebook needs: checked parameters, derived tables, and a place for results."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .base.errors import ECGError, ECGWarning, check_option
from .base.files import write_text
from .base.outputs import check_writable
from .base.tables import to_csv
from .io import example, read
from .io.manifest import list_entries
from .recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "Run",
    "derived",
    "labelled",
    "manifest_label",
    "open_cohort",
    "open_recording",
    "start",
]

FORMAT_VERSION = 1
_KINDS: dict[Any, str] = {
    bool: "True or False, unquoted",
    int: "a whole number, 0 or more",
    float: "a number",
}
_KINDS |= {str: "text", list: "a list of numbers, such as [0, 6, 12]"}
_KINDS |= {list[str]: "names, such as sex,weight_kg"}


def _checked(name: str, value: Any, kind: Any) -> Any:
    if isinstance(kind, tuple):
        check_option(name, value, kind)
        return value
    if kind is str and type(value) in (int, type(None)):  # papermill has parsed it
        return "" if value is None else str(value)
    if kind == list[str]:
        names = value.strip("[]").split(",") if isinstance(value, str) else value or []
        if isinstance(names, list) and all(isinstance(part, str) for part in names):
            return list(dict.fromkeys(filter(None, (part.strip(" '\"") for part in names))))
    if kind is list and isinstance(value, str):
        try:
            return [float(part) for part in value.strip("[] ").replace(",", " ").split()]
        except ValueError:
            pass
    fits = type(value) is kind or (kind is float and type(value) is int)
    if not fits or (kind is int and value < 0):
        raise ECGError(f"the parameter {name} is {value!r}; give {_KINDS[kind]}.")
    return value


@dataclass(frozen=True)
class Run:
    """One run of a notebook.

    Attributes
    ----------
    folder : Path
        Where its figures and ``results.json`` go.
    parameters : dict
        As they were checked.
    """

    folder: Path
    parameters: dict[str, Any] = field(repr=False)

    @property
    def progress(self) -> bool:
        """Whether to show progress bars: only where the run is a long one."""
        given = self.parameters
        return given.get("profile", "quick") != "quick" or bool(given.get("manifest"))

    def show(self, figure: "Figure", name: str) -> "Figure":
        """Save a figure, and return it for the notebook to show.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            From `ecg_helpers.plots`.
        name : str
            It is written as ``figures/<name>.png``.

        Returns
        -------
        matplotlib.figure.Figure
            The same figure.
        """
        figure.savefig(self._figure_path(name))
        figure.set_layout_engine("none")  # it is laid out now, and showing it need not do so again
        return figure

    def show_stored(self, name: str) -> Any:
        """Copy and show one of the project's figures, of recordings that are not installed.

        Parameters
        ----------
        name : str
            A file in the project's ``figures``, without ``.png``.

        Returns
        -------
        IPython.display.Image
            For the notebook to show.
        """
        from IPython.display import Image

        png = _in_project(f"figures/{name}.png").read_bytes()
        self._figure_path(name).write_bytes(png)
        return Image(png)

    def _figure_path(self, name: str) -> Path:
        (self.folder / "figures").mkdir(exist_ok=True)
        return self.folder / "figures" / f"{name}.png"

    def save(self, table: pd.DataFrame, name: str) -> None:
        """Write a table, with its index, so that a spreadsheet runs none of its text.

        Parameters
        ----------
        table : DataFrame
            What to write.
        name : str
            It is written as ``<name>.csv``.
        """
        write_text(self.folder / f"{name}.csv", to_csv(table.reset_index()))

    def finish(self, **results: Any) -> None:
        """Write ``results.json``, with the parameters.

        Parameters
        ----------
        **results
            Numbers and text. NaN is written as null.
        """
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in results.items()}
        plain = {k: None if isinstance(v, float) and np.isnan(v) else v for k, v in plain.items()}
        record = {"format_version": FORMAT_VERSION, **plain, "parameters": self.parameters}
        write_text(self.folder / "results.json", json.dumps(record, indent=2) + "\n")


def start(namespace: dict[str, Any], **kinds: Any) -> Run:
    """Check a notebook's parameters, and make its output folder.

    Parameters
    ----------
    namespace : dict
        The notebook's ``globals()``. A parameter with a misspelt name is refused.
    **kinds
        Each parameter's type, or a tuple of its choices. ``seed`` and ``output_dir`` are implied.

    Returns
    -------
    Run
        For its figures and results.
    """
    kinds = {"seed": int, "output_dir": str} | kinds
    if not any(isinstance(value, Run) for value in namespace.values()):  # else other cells have run
        for name, value in namespace.items():
            if type(value) in _KINDS and name not in ("In", "Out") and not name.startswith("_"):
                check_option("a parameter's name", name, kinds)
    namespace.update({name: _checked(name, namespace[name], kind) for name, kind in kinds.items()})
    folder = Path(namespace["output_dir"]).expanduser()
    check_writable([folder / "results.json"])
    folder.mkdir(parents=True, exist_ok=True)
    return Run(folder, {name: namespace[name] for name in kinds})


def manifest_label(manifest: str) -> str:
    """Name a user's cohort for tables and figures, and say so if it is marked as simulated.

    Parameters
    ----------
    manifest : str
        The manifest's path.

    Returns
    -------
    str
        A label.
    """
    simulated = "simulated" in list_entries(manifest=manifest)[0].columns
    return f"{'Simulated' if simulated else 'Your data'}: {Path(manifest).name}"


def open_recording(path: str, fs_hz: float = 0, unit: str = "", channel: str = "") -> Recording:
    """Read the recording that a notebook's parameters name.

    Parameters
    ----------
    path : str
        A file. If it is empty, `ecg_helpers.example` is used.
    fs_hz, unit, channel
        As for `ecg_helpers.read`, with 0 or nothing for what the file itself says.

    Returns
    -------
    Recording
        The lead.
    """
    if not path:
        return replace(example(), source="Real: MIT-BIH record 208")
    found = read(path, fs_hz=fs_hz or None, unit=unit or None, channel=channel or None)
    return replace(found, source=Path(path).name)


def open_cohort(
    recordings: str = "", manifest: str = "", fs_hz: float = 0, unit: str = "", channel: str = ""
) -> Iterator[tuple[dict[str, Any], Recording]]:
    """Read, one by one, the recordings that a notebook's parameters name.

    Parameters
    ----------
    recordings, manifest : str
        A file or a folder; or else a manifest.
    fs_hz, unit, channel
        As for `open_recording`. They serve where a manifest's cell is empty.

    Yields
    ------
    row : dict
        Its cells of the manifest. Without a ``subject``, its ``file`` stands for one.
    recording : Recording
        The lead. One that cannot be read is left out, and a warning says why.
    """
    options: Any = {"fs": fs_hz or None, "unit": unit or None, "channel": channel or None}
    for entry in list_entries(recordings or (), manifest or None, **options):
        try:
            recording = entry.read()
        except ECGError as error:
            warnings.warn(f"left out: {error}", ECGWarning, stacklevel=2)
        else:
            yield entry.columns | {"subject": entry.subject}, recording


def labelled(table: pd.DataFrame, source: str, digits: int = 2) -> pd.DataFrame:
    """Round a table, and write in its corner where its data came from.

    Parameters
    ----------
    table : DataFrame
        What to show.
    source : str
        Say whether the data are real or simulated.
    digits : int
        Decimal places.

    Returns
    -------
    DataFrame
        A copy, to show.
    """
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, name)) for name in table.columns], axis=1)
    return table.round(digits).rename_axis(columns=source)


def _in_project(name: str) -> Path:
    for root in (Path(__file__).parents[1], Path.cwd(), *Path.cwd().parents):
        if (root / name).is_file():
            return root / name
    raise ECGError(
        f"{name} was not found; run from the ecg-helpers folder, or install it from there with "
        "pip install -e ."
    )


def derived(name: str) -> pd.DataFrame:
    """Read one of the project's tables of results on real recordings.

    Parameters
    ----------
    name : str
        A file in ``data/derived``, without ``.csv``.

    Returns
    -------
    DataFrame
        The table, with names of people, records and models as text.
    """
    texts = dict.fromkeys(("subject", "record", "model"), str)
    return pd.read_csv(_in_project(f"data/derived/{name}.csv"), dtype=texts)

"""Load a result from the folder that `storage` wrote, or that an earlier release did."""

import json
import os
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..base.checks import check_type
from ..base.errors import ECGError, ECGWarning
from ..base.files import PathLike
from ..base.outputs import is_output
from ..lognormal import NAMES, Fits, denormalise
from ..lognormal.prototype import from_toml
from ..recording import Recording
from .leads.axes import TYPICAL_INDEX
from .leads.fitting import checked_leads
from .leads.result import LeadsResult
from .result import Result
from .source import Arrays
from .storage import SAME_IN_EVERY_LEAD, LoadedResult, tables_digest
from .summary import FORMAT_VERSION

_TEXT_COLUMNS = ("status", "beat_type", "at_bound", "lead")


def _fits(arrays: Arrays, prefix: str) -> Fits:
    return Fits(*(arrays[prefix + item.name] for item in fields(Fits)))


def _split_arrays(joined: Arrays) -> list[Arrays]:
    """Give each lead its part of the arrays that `storage` joined."""
    all_lengths = joined["joined_lengths"]
    by_lead = [{name: joined[name] for name in SAME_IN_EVERY_LEAD} for _ in all_lengths.T]
    for name, lengths in zip(joined["joined_names"].tolist(), all_lengths, strict=True):
        parts = np.split(joined[name], np.cumsum(np.maximum(lengths, 0))[:-1])
        for arrays, part, length in zip(by_lead, parts, lengths, strict=True):
            if length >= 0:
                arrays[name] = part
    return by_lead


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        cause = "it holds no summary.json" if folder.is_dir() else "there is no such folder"
        inside = sorted(own.parent for own in folder.glob("*/summary.json"))
        example = f", such as {inside[0]}" if inside else ", which fit or Result.save wrote"
        raise ECGError(f"{folder}: {cause}; give the folder of one recording's result{example}.")
    if not is_output(path):
        raise ECGError(f"{path}: it is damaged, or not from ecg-helpers; copy or fit it again.")
    summary = json.loads(path.read_text(encoding="utf-8"))
    if summary["format_version"] > FORMAT_VERSION:
        raise ECGError(
            f"{folder}: its format_version is {summary['format_version']}, and this release reads "
            f"1 to {FORMAT_VERSION}; upgrade ecg-helpers."
        )
    return summary


def _read_table(path: Path, n_rows: int) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str))
    if len(table) != n_rows:
        raise ECGError(
            f"{path}: it has {len(table):,} rows, and {n_rows:,} were written; "
            "copy or fit it again, or read it alone with pandas.read_csv."
        )
    whole_numbers = table.select_dtypes("integer").drop(columns="n_leads", errors="ignore")
    return table.astype(dict.fromkeys(whole_numbers, float)).fillna(
        dict.fromkeys(_TEXT_COLUMNS, "")
    )


def _fits_of_table(table: pd.DataFrame) -> Fits:
    """Recover the fits of format 1, which kept no baseline or residual."""
    fitted = table[table["snr_db"].notna()]
    mean_rr_s = fitted[["rr_before_s", "rr_after_s"]].to_numpy().mean(axis=1)
    in_seconds = fitted[list(NAMES)].to_numpy().reshape(-1, 6, 4)
    params = denormalise(in_seconds, 1 / mean_rr_s)  # the reciprocal undoes the conversion
    errors = fitted[[f"{name}_se" for name in NAMES]].to_numpy(copy=True).reshape(-1, 6, 4)
    errors[..., 2:] /= mean_rr_s[:, None, None]
    at_bound = fitted["at_bound"].str.get_dummies(" ").reindex(columns=NAMES, fill_value=0)
    unknown = np.full((len(fitted), 3), np.nan)
    flags = at_bound.to_numpy(bool).reshape(-1, 6, 4)
    return Fits(params, fitted["snr_db"].to_numpy(), errors, flags, unknown[:, :2], unknown[:, 2])


def _lead_from(
    table: pd.DataFrame, summary: dict[str, Any], arrays: Arrays, **others: Any
) -> LoadedResult:
    """Put one lead's result together. `others` are the further fields of a `LoadedResult`."""
    stored: dict[str, Any] = dict.fromkeys(("detected", "typical_uv", "typical_fit"))
    if summary["format_version"] == 1:
        stored["fits"] = _fits_of_table(table)
    else:
        stored["fits"] = _fits(arrays, "fits_")
        stored["typical_fit"] = _fits(arrays, "typical_")
        stored["typical_uv"] = arrays["typical_uv"]
        if "prototype" in arrays:
            stored["prototype"] = from_toml(arrays["prototype"].tobytes().decode())
    return LoadedResult(table, summary, arrays=arrays, **stored, **others)


def _leads_from(
    folder: Path, summary: dict[str, Any], arrays: Arrays, source: Any
) -> dict[str, Result]:
    """Put together each lead that was fitted."""
    fitted = [own for own in summary["leads"] if own["status"] != "failed"]
    table = _read_table(folder / "beats_by_lead.csv", len(fitted) * summary["n_beats"])
    names = table.pop("lead").str.removeprefix("'")  # which keeps a name from being a formula
    table = table.drop(columns=["lead_status", "time_s"])
    table = table.rename(columns={"r_peak_s": "time_s"})
    if source is not None and not isinstance(source, str | os.PathLike):
        source = checked_leads("load", source)
    results: dict[str, Result] = {}
    for own, own_arrays in zip(fitted, _split_arrays(arrays), strict=True):
        rows = table[names == own["channel"].removeprefix("'")]
        results[own["channel"]] = _lead_from(
            rows.sort_values("time_s", ignore_index=True),
            own | ({"input": summary["input"]} if "input" in summary else {}),
            own_arrays,
            folder=folder,
            source=source.get(own["channel"]) if isinstance(source, dict) else source,
        )
    return results


def _result_from(folder: Path, source: Any) -> Result | LeadsResult:
    summary = _read_summary(folder)
    table = _read_table(folder / "beats.csv", summary["n_beats"])
    arrays = {}
    if summary["format_version"] > 1:
        with (folder / "fits.npz").open("rb") as file, np.load(file, allow_pickle=False) as npz:
            arrays = dict(npz)
    page = (folder / "report.html").read_bytes() if (folder / "report.html").is_file() else b""
    if "leads" not in summary:
        return _lead_from(table, summary, arrays, folder=folder, page=page, source=source)
    results = _leads_from(folder, summary, arrays, source)
    typical_uv = pd.DataFrame(arrays["leads_uv"], TYPICAL_INDEX, list(results))
    return LeadsResult(table, summary, results, typical_uv, page)


def load(
    folder: PathLike, source: Recording | Mapping[str, Recording] | PathLike | None = None
) -> Any:
    """Load what ``ecg-helpers fit`` or `Result.save` wrote for one recording.

    The tables, fits, typical beat, prototype and report come from the folder. The signal is read
    again from the input file only when it is needed, as for a plot of the trace. An error is raised
    then if the input has moved or changed.

    Releases 0.1 and 0.2 stored less. Their results have the tables, the report, and fits without a
    baseline or a residual. The typical beat and the prototype are None.

    Parameters
    ----------
    folder : str or path
        The folder that holds ``summary.json``.
    source : str, path, Recording or dict of Recording, optional
        The new path of the input, if it has moved. You may instead give the `Recording`, or the
        leads, that were fitted.

    Returns
    -------
    Result or LeadsResult
        A `LeadsResult` if all leads were fitted, and otherwise a `Result`. The numbers in its
        tables have seven significant digits, as in the files.

    Raises
    ------
    ECGError
        If the folder holds no result, or a damaged one, or one from a later release.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> eh.fit(eh.example().crop(0, 10)).save("saved/example")
    >>> result = eh.load("saved/example")
    >>> len(result.beats)
    19
    """
    check_type("load", folder, (str, os.PathLike), "the path of a result's folder")
    path = Path(folder).expanduser()
    try:
        result = _result_from(path, source)
    except ECGError:
        raise
    except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
        cause = f"{type(error).__name__}: {error}"
        raise ECGError(
            f"{path}: its result is not whole ({cause}); copy or fit it again."
        ) from None
    if result.summary.get("beats_sha256") not in (None, tables_digest(path)):
        note = "its table of beats has changed since it was written, so it may not agree with"
        warnings.warn(f"{path}: {note} the fits.", ECGWarning, stacklevel=2)
    return result

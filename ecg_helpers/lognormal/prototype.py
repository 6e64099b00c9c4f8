"""Prototypes: what a beat is expected to look like, stored as versioned TOML."""

import json
import os
import tomllib
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Bools, Floats, Ints
from ..base.checks import check_type
from ..base.display import html_table
from ..base.errors import ECGError
from ..base.files import PathLike, write_text
from .model import NAMES, PARAMETERS, SIGMA, TM, WAVES, S, peak_gaps, peak_times, wave_table
from .prior import DEFAULT_PAIR_WEIGHTS, Guide, Prior, check_flag, freeze

# Version 2 added [guide], and version 3 `either_t_first`, `isoelectric` and `pair_weights`.
# A prototype is written in the earliest version that can hold it.
FORMAT_VERSIONS = (1, 2, 3)
BUILT_IN = ("general", "general-0.2", "general-0.1", "paper")
MARKED_WAVES = ("P", "QRS", "T")


@dataclass(frozen=True, eq=False)
class Prototype:
    """What a fit assumes about a beat: start values, bounds and an optional prior.

    The values are in normalised time, in which each RR interval has a length of 1. Make a variant
    with `dataclasses.replace`.

    Attributes
    ----------
    name : str
        A name for reports.
    start, lower, upper : ndarray, shape (6, 4)
        The start values of the parameters, and the bounds that every fit stays within.
    prior : Prior or None
        With a prior, a fit is the most probable set of parameters (the posterior mode). Without a
        prior, a fit is plain least squares.
    baseline : bool
        Whether an offset and a slope are fitted under the waves.
    peak_bounds : ndarray, shape (6, 2)
        The earliest and latest time of each wave's peak. Unbounded by default.
    amplitude_uv : float or None
        The peak-to-peak amplitude of the beat that `start` and `prior` describe. If it is given,
        their areas are rescaled to each beat, so that the recorder's gain cannot change a shape.
    guide : Guide or None
        With a guide, the prior is aligned to each beat's wave marks: the onsets and ends of its
        waves.
    either_t_first : bool
        Whether Tm may peak before Tp. Otherwise all six peaks keep the order of `WAVES`.
    """

    name: str
    start: Floats
    lower: Floats
    upper: Floats
    prior: Prior | None = None
    baseline: bool = False
    peak_bounds: Floats = field(default_factory=lambda: np.tile([-np.inf, np.inf], (6, 1)))
    amplitude_uv: float | None = None
    guide: Guide | None = None
    either_t_first: bool = False

    def __post_init__(self) -> None:
        for name in ("start", "lower", "upper"):
            freeze(self, name, (6, 4))
        freeze(self, "peak_bounds", (6, 2), finite=False)
        check_flag("baseline", self.baseline)
        check_flag("either_t_first", self.either_t_first)
        if self.amplitude_uv is not None and not 0 < self.amplitude_uv < np.inf:
            raise ECGError(f"amplitude_uv is {self.amplitude_uv}; give a positive number.")
        if (self.lower[:, SIGMA] <= 0).any():
            raise ECGError("a lower bound of sigma is not positive; raise it above 0.")
        peaks = peak_times(self.start)
        for name, low, start, high in zip(
            NAMES + tuple(f"{wave}'s peak" for wave in WAVES),
            np.r_[self.lower.ravel(), self.peak_bounds[:, 0]],
            np.r_[self.start.ravel(), peaks],
            np.r_[self.upper.ravel(), self.peak_bounds[:, 1]],
            strict=True,
        ):
            if not low <= start <= high:
                raise ECGError(
                    f"{name} starts at {start:g}, outside its bounds [{low:g}, {high:g}]; "
                    "move the start or widen the bounds."
                )
        if (peak_gaps(peaks, wave_order(self)) <= 0).any():
            raise ECGError(
                f"the start's peaks lie at {peaks.round(3).tolist()}; "
                f"move t0 or mu until they come in the order {', '.join(WAVES)}."
            )

    def __repr__(self) -> str:
        return f"<Prototype {self.name!r}>"

    def _repr_html_(self) -> str:
        baseline = "a fitted offset and slope" if self.baseline else "the epoch's median"
        prior = "aligned to each beat's wave marks" if self.guide else "the same for every beat"
        size = (
            f"{self.amplitude_uv:,.0f} µV, rescaled to each beat" if self.amplitude_uv else "fixed"
        )
        rows = [
            ("Prior", prior if self.prior else "none, so a fit is least squares"),
            ("Baseline", "the isoelectric level" if is_isoelectric(self) else baseline),
            ("Size", size),
            ("Order of the T waves", "either" if self.either_t_first else "Tp, then Tm"),
        ]
        start = wave_table("Start values, in RR intervals from R", self.start)
        return html_table(f"Prototype {self.name}", rows) + start

    def save(self, path: PathLike) -> None:
        """Write the prototype as TOML, for `load_prototype` or ``--prototype``.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        write_text(Path(path), to_toml(self))


def is_isoelectric(prototype: Prototype) -> bool:
    """Whether the waves stand on each beat's measured isoelectric level."""
    return prototype.guide is not None and prototype.guide.isoelectric


def wave_order(prototype: Prototype) -> Ints:
    """Return, for each wave, the index of the wave that must peak before it. P gets -1."""
    follows = np.arange(len(WAVES)) - 1
    if prototype.either_t_first:
        follows[TM] = S
    return follows


def allows_peaks(prototype: Prototype, params: Floats) -> Bools:
    """Whether the peaks of each beat are in order, and within their bounds."""
    peaks = peak_times(params)
    earliest, latest = prototype.peak_bounds.T
    in_order = (peak_gaps(peaks, wave_order(prototype)) > 0).all(axis=-1)
    return in_order & ((earliest <= peaks) & (peaks <= latest)).all(axis=-1)


def _format_version(prototype: Prototype) -> int:
    if prototype.either_t_first or is_isoelectric(prototype):
        return 3
    if prototype.guide is None:
        return 1
    return 2 if tuple(prototype.guide.pair_weights) == DEFAULT_PAIR_WEIGHTS else 3


def to_toml(prototype: Prototype) -> str:
    """Lay a prototype out as the built-in files are, one parameter a line."""
    version = _format_version(prototype)
    lines = [
        f"format_version = {version}",
        f"name = {json.dumps(prototype.name, ensure_ascii=False)}",
        f"baseline = {json.dumps(prototype.baseline)}",
    ]
    if version >= 3:
        lines.append(f"either_t_first = {json.dumps(prototype.either_t_first)}")
    if prototype.amplitude_uv is not None:
        lines.append(f"amplitude_uv = {float(prototype.amplitude_uv)}")
    columns = {"start": prototype.start, "lower": prototype.lower, "upper": prototype.upper}
    if prototype.prior is not None:
        sd = np.sqrt(np.diag(prototype.prior.covariance))
        columns |= {"mean": prototype.prior.mean, "sd": sd.reshape(6, 4)}
        correlation = prototype.prior.covariance / np.outer(sd, sd)
        lines.append("correlations = [")
        lines += [
            f'    ["{NAMES[i]}", "{NAMES[j]}", {correlation[i, j]}],'
            for i, j in combinations(range(24), 2)
            if correlation[i, j]
        ]
        lines.append("]")
    if guide := prototype.guide:
        lines += ["", "[guide]", f"misfit = {guide.misfit}", f"overlap = {guide.overlap}"]
        if version >= 3:
            lines.append(f"pair_weights = {guide.pair_weights.tolist()}")
            lines.append(f"isoelectric = {json.dumps(guide.isoelectric)}")
        for wave, (centre, duration) in zip(MARKED_WAVES, guide.spans, strict=True):
            lines.append(f"{wave} = {{ centre = {centre}, duration = {duration} }}")
    for i, wave in enumerate(WAVES):
        lines += ["", f"[{wave}]"]
        for j, parameter in enumerate(PARAMETERS):
            cells = ", ".join(f"{key} = {values[i, j]}" for key, values in columns.items())
            lines.append(f"{parameter} = {{ {cells} }}")
        if np.isfinite(prototype.peak_bounds[i]).any():
            lines.append("peak = {{ lower = {}, upper = {} }}".format(*prototype.peak_bounds[i]))
    return "\n".join(lines) + "\n"


def _check_keys(table: Any, where: str, needed: tuple[str, ...], *optional: str) -> None:
    if not isinstance(table, dict):
        raise ECGError(f"{where} must be a table with {', '.join(needed)}.")
    if unknown := sorted(set(table) - {*needed, *optional}):
        allowed = ", ".join(needed + optional)
        raise ECGError(f"{where} has the unknown key {unknown[0]!r}; the keys are {allowed}.")
    if missing := [key for key in needed if key not in table]:
        raise ECGError(f"{where} lacks {missing[0]!r}; add it.")


def _read_guide(table: Any) -> Guide:
    optional = ("pair_weights", "isoelectric")
    _check_keys(table, "[guide]", ("misfit", "overlap", *MARKED_WAVES), *optional)
    for wave in MARKED_WAVES:
        _check_keys(table[wave], f"the guide's {wave}", ("centre", "duration"))
    spans = [[table[wave]["centre"], table[wave]["duration"]] for wave in MARKED_WAVES]
    options = {key: table[key] for key in optional if key in table}
    return Guide(np.array(spans), table["misfit"], table["overlap"], **options)


def from_toml(text: str) -> Prototype:
    """Read what `to_toml` lays out."""
    file = tomllib.loads(text)
    if file.get("format_version") not in FORMAT_VERSIONS:
        raise ECGError(
            f"format_version is {file.get('format_version')!r}, and this release reads "
            f"1 to {FORMAT_VERSIONS[-1]}; correct it, or upgrade ecg-helpers."
        )
    optional = ("baseline", "amplitude_uv", "correlations", "guide", "either_t_first")
    _check_keys(file, "the file", ("format_version", "name", *WAVES), *optional)
    for wave in WAVES:
        _check_keys(file[wave], f"[{wave}]", PARAMETERS, "peak")
        file[wave].setdefault("peak", {"lower": -np.inf, "upper": np.inf})
        _check_keys(file[wave]["peak"], f"{wave}'s peak", ("lower", "upper"))
    cells = [file[wave][parameter] for wave in WAVES for parameter in PARAMETERS]
    has_prior = "correlations" in file or any(isinstance(c, dict) and "sd" in c for c in cells)
    keys = ("start", "lower", "upper") + (("mean", "sd") if has_prior else ())
    for name, cell in zip(NAMES, cells, strict=True):
        _check_keys(cell, name, keys)
    column = {key: np.array([cell[key] for cell in cells], float).reshape(6, 4) for key in keys}

    prior = None
    if has_prior:
        correlation = np.eye(24)
        for first, second, value in file.get("correlations", []):
            if first not in NAMES or second not in NAMES:
                raise ECGError(f"correlations names {first} and {second}; use P_mu to Tm_D.")
            i, j = NAMES.index(first), NAMES.index(second)
            correlation[i, j] = correlation[j, i] = value
        prior = Prior(column["mean"], correlation * np.outer(column["sd"], column["sd"]))
    return Prototype(
        name=str(file["name"]),
        start=column["start"],
        lower=column["lower"],
        upper=column["upper"],
        prior=prior,
        baseline=file.get("baseline", False),
        peak_bounds=np.array([[file[w]["peak"][k] for k in ("lower", "upper")] for w in WAVES]),
        amplitude_uv=file.get("amplitude_uv"),
        guide=_read_guide(file["guide"]) if "guide" in file else None,
        either_t_first=file.get("either_t_first", False),
    )


@cache
def _built_in(name: str) -> Prototype:
    return load_prototype(Path(__file__).parent / "prototypes" / f"{name}.toml")


def load_prototype(source: Prototype | PathLike = "general") -> Prototype:
    """Load a built-in prototype or a TOML file.

    Parameters
    ----------
    source : {"general", "general-0.2", "general-0.1", "paper"}, path or Prototype
        ``general`` suits every age. ``general-0.2`` and ``general-0.1`` are the defaults of earlier
        releases, for extending results that were made with them. ``paper`` is exactly Tables 1 and
        2 of the paper.

    Returns
    -------
    Prototype
        The start values, bounds and prior, after a check that they are valid.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> prototype = eh.lognormal.load_prototype("paper")
    >>> prototype.start[eh.lognormal.WAVES.index("R")].tolist()  # mu, sigma, t0 and D
    [-3.0, 0.25, -0.045, 80.0]
    """
    if isinstance(source, Prototype):
        return source
    check_type("load_prototype", source, (str, os.PathLike), "a name, a path or a Prototype")
    if source in BUILT_IN:
        return _built_in(str(source))
    if not Path(source).expanduser().is_file():
        raise ECGError(f"prototype is {str(source)!r}; give {', '.join(BUILT_IN)} or a TOML file.")
    try:
        raw = Path(source).expanduser().read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return from_toml(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except ECGError as error:
        raise ECGError(f"{source}: {error}") from None
    except (ValueError, TypeError, OSError) as error:
        raise ECGError(
            f"{source}: not a prototype ({error}); compare it with one that Prototype.save wrote."
        ) from None

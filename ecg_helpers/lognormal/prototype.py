"""Prototypes: what a beat is expected to look like, stored as versioned TOML."""

import json
import tomllib
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.errors import ECGError
from ..base.files import PathLike, write_text
from .model import NAMES, PARAMETERS, SIGMA, WAVES, peak_times

FORMAT_VERSION = 2  # adds [guide]. A prototype without one is written as version 1.
BUILT_IN = ("general", "general-0.1", "paper")
MARKED_WAVES = ("P", "QRS", "T")


def _freeze(owner: object, name: str, shape: tuple[int, ...], finite: bool = True) -> None:
    """Replace a field by a checked, read-only copy."""
    values = np.array(getattr(owner, name), dtype=float)
    if values.shape != shape:
        raise ECGError(f"{name} has shape {values.shape}; it must have shape {shape}.")
    if np.isnan(values).any() or (finite and np.isinf(values).any()):
        raise ECGError(f"{name} holds NaN or infinity; give finite numbers.")
    values.flags.writeable = False
    object.__setattr__(owner, name, values)


@dataclass(frozen=True, eq=False)
class Prior:
    """A multivariate Gaussian over the 24 parameters.

    Attributes
    ----------
    mean : ndarray, shape (6, 4)
        Mean, in normalised time.
    covariance : ndarray, shape (24, 24)
        Covariance, in the order of `NAMES`.
    """

    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        _freeze(self, "mean", (6, 4))
        _freeze(self, "covariance", (24, 24))
        symmetric = np.allclose(self.covariance, self.covariance.T)
        if not symmetric or np.linalg.eigvalsh(self.covariance).min() <= 0:
            raise ECGError(
                "the prior's covariance is not symmetric and positive definite; "
                "make every SD positive, and weaken the correlations."
            )


@dataclass(frozen=True, eq=False)
class Guide:
    """How each beat's wave marks hold its waves in place.

    Attributes
    ----------
    spans : ndarray, shape (3, 2)
        The centre and the duration of P, QRS and T in the beat that the start and the prior
        describe. Both are moved and stretched from there to each beat's own marks.
    misfit : float
        The noise SD that weighs a beat against the prior, as a share of its peak-to-peak
        size. A larger one gives steadier parameters, and a looser fit.
    overlap : float
        The cost of waves that cancel, from 0 to 1: the weight of their product, beside the
        squared residual. R and S pay 4 times as much, and Tp and Tm 0.4 times.
    """

    spans: Floats
    misfit: float
    overlap: float

    def __post_init__(self) -> None:
        _freeze(self, "spans", (3, 2))
        if (self.spans[:, 1] <= 0).any() or not 0 < self.misfit < np.inf:
            raise ECGError("the guide's misfit or a duration is not positive; raise it above 0.")
        if not 0 <= self.overlap <= 1:
            raise ECGError(f"overlap is {self.overlap}; give 0 to 1.")


@dataclass(frozen=True, eq=False)
class Prototype:
    """Start values, bounds and an optional prior, in normalised time.

    Make a variant with `dataclasses.replace`.

    Attributes
    ----------
    name : str
        A name for reports.
    start, lower, upper : ndarray, shape (6, 4)
        Start values, and the box that every fit stays in.
    prior : Prior or None
        With a prior, a fit is the posterior mode. Without one, it is least squares.
    baseline : bool
        Whether an offset and a slope are fitted under the waves.
    peak_bounds : ndarray, shape (6, 2)
        The earliest and latest time of each wave's peak. Unbounded by default.
    amplitude_uv : float or None
        The peak-to-peak amplitude that the areas of `start` and `prior` describe. When
        it is given they are rescaled to each beat, so that gain cannot change a shape.
    guide : Guide or None
        With a guide, each beat's wave marks hold its waves in place.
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

    def __post_init__(self) -> None:
        for name in ("start", "lower", "upper"):
            _freeze(self, name, (6, 4))
        _freeze(self, "peak_bounds", (6, 2), finite=False)
        if not isinstance(self.baseline, bool):
            raise ECGError(f"baseline is {self.baseline!r}; give true or false, unquoted.")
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
        if (np.diff(peaks) <= 0).any():
            raise ECGError(
                f"the start's peaks lie at {peaks.round(3).tolist()}; "
                f"move t0 or mu until they come in the order {', '.join(WAVES)}."
            )

    def save(self, path: PathLike) -> None:
        """Write the prototype as TOML, for `load_prototype` or ``--prototype``.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        write_text(Path(path), to_toml(self))


def to_toml(prototype: Prototype) -> str:
    """Lay a prototype out as the built-in files are, one parameter a line."""
    lines = [
        f"format_version = {FORMAT_VERSION if prototype.guide else 1}",
        f"name = {json.dumps(prototype.name, ensure_ascii=False)}",
        f"baseline = {json.dumps(prototype.baseline)}",
    ]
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
    _check_keys(table, "[guide]", ("misfit", "overlap", *MARKED_WAVES))
    for wave in MARKED_WAVES:
        _check_keys(table[wave], f"the guide's {wave}", ("centre", "duration"))
    spans = [[table[wave]["centre"], table[wave]["duration"]] for wave in MARKED_WAVES]
    return Guide(np.array(spans), table["misfit"], table["overlap"])


def _from_toml(text: str) -> Prototype:
    file = tomllib.loads(text)
    if file.get("format_version") not in (1, FORMAT_VERSION):
        raise ECGError(
            f"format_version is {file.get('format_version')!r}, and this release reads "
            f"1 and {FORMAT_VERSION}; correct it, or upgrade ecg-helpers."
        )
    optional = ("baseline", "amplitude_uv", "correlations", "guide")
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
    )


@cache
def _built_in(name: str) -> Prototype:
    return load_prototype(Path(__file__).parent / "prototypes" / f"{name}.toml")


def load_prototype(source: Prototype | PathLike = "general") -> Prototype:
    """Load a built-in prototype or a TOML file.

    Parameters
    ----------
    source : {"general", "general-0.1", "paper"}, path or Prototype
        ``general`` serves every age. ``general-0.1`` is release 0.1.0's, for extending its
        results. ``paper`` is Tables 1 and 2 exactly.

    Returns
    -------
    Prototype
        The prototype, checked.
    """
    if isinstance(source, Prototype):
        return source
    if source in BUILT_IN:
        return _built_in(str(source))
    if not Path(source).is_file():
        raise ECGError(f"prototype is {str(source)!r}; give {', '.join(BUILT_IN)} or a TOML file.")
    try:
        raw = Path(source).read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return _from_toml(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except ECGError as error:
        raise ECGError(f"{source}: {error}") from None
    except (ValueError, TypeError, OSError) as error:
        raise ECGError(
            f"{source}: not a prototype ({error}); compare it with one that Prototype.save wrote."
        ) from None

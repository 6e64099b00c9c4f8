"""What every reader returns, how it picks the ECG, and how that becomes microvolts."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.choices import RR_UNITS
from ..base.errors import ECGError
from ..recording import Span

MICROVOLTS = {"µV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3}
COUNTS = "counts"
NO_GAPS = np.empty((0, 2))
_SPELLINGS = {
    # Besides u and µ: what a µ becomes when it is read in the wrong code page.
    "µV": r"(u|μ|mu|mc|micro|mikro|âμ|î1⁄4|æ|¬μ|\ufffd+|\?)(v|volts?)",
    "mV": r"(m|mill?i)(v|volts?)",
    "nV": r"(n|nano)(v|volts?)",
    "V": r"v|volts?",
    COUNTS: r"counts?|adc(units?|counts?)?|adu|au|arb(itrary)?(units?)?|raw|bits?|lsb|nu",
}
_PLAUSIBLE_UV = (20, 20_000)
_ECG_NAME = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio|cardiac")
_LEAD_NAME = re.compile(r"(e[ck]g)?(lead|ml|d)?(i{1,3}|av[rlf]|v[1-6xyz])")
_EXTRA_LEAD_NAME = re.compile(r"(e[ck]g)?(lead)?(v[3-6]r|v[7-9])")
_ELECTRODES = {"lara": "i", "llra": "ii", "llla": "iii"}  # as in LL-RA
_INTERVAL_NAME = re.compile(r"(?<![a-z])(r-?ri?|nni?|ibi|inter-?beat)(s|ms|intervals?)?(?![a-z])")
_DERIVED = re.compile(r"(?<![a-z])(hr|rate|rr|ibi|bpm|peaks?|quality|status|events?|time)(?![a-z])")


class Channel(NamedTuple):
    """One channel, as its file describes it."""

    values: Floats
    fs_hz: float | None
    unit: str | None = None
    name: str | None = None
    annotations: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()
    gaps: Floats = NO_GAPS  # a row for each: the sample that follows it, and how many were lost


class IsIntervals(ECGError):
    """A file holds the times of beats, and no signal."""

    def __init__(self, message: str = ""):
        cause = "it is a list of RR intervals or beat times, with no waveform"
        super().__init__(message or f"{cause}; use `ecg-helpers hrv` (read_rr in Python).")


class IsSignal(ECGError):
    """A file holds a signal, and no list of intervals."""

    def __init__(self, message: str = ""):
        cause = "it is a signal, not a list of RR intervals"
        super().__init__(message or f"{cause}; read it with no --rr-unit.")


class NoMoreLeads(ECGError):
    """A file has fewer leads than an `NthLead` asks for."""


class NthLead(int):
    """A position among the channels that are named as ECG; or among all, if none is."""


def interval_units(values: Floats) -> list[str]:
    """List the unit, if any, in which numbers could be a heart's intervals."""
    known = values[:100_000][np.isfinite(values[:100_000])]
    if not len(known) or known.min() < 0:
        return []
    return [unit for unit, second in RR_UNITS.items() if 0.15 < np.median(known) / second < 3]


def intervals_hint(values: Floats) -> str:
    """Return a sentence for an error, if what was taken for a signal could be RR intervals."""
    hint = " If it is a list of RR intervals, use `ecg-helpers hrv --rr-unit {}`."
    varies = (values[1:1000] != values[:1]).any()
    return "".join(map(hint.format, interval_units(values))) * bool(varies)


def fold(text: str) -> str:
    """Drop case, spaces and punctuation that do not change a name's meaning."""
    return re.sub(r"[\s_.\-()\[\]'\x00]", "", unicodedata.normalize("NFKC", text).casefold())


def standard_lead(name: str | None) -> str | None:
    """Return the standard lead that a channel is named as, such as ``ii`` for MLII, or None."""
    folded = fold(name or "")
    found = _LEAD_NAME.fullmatch(folded) or _EXTRA_LEAD_NAME.fullmatch(folded)
    return found[3] if found else _ELECTRODES.get(folded.removeprefix("ecg"))


def names_ecg(name: str) -> bool:
    """Whether a channel's name is that of an ECG, and not of something derived from one."""
    named = _ECG_NAME.search(name.casefold()) or _LEAD_NAME.fullmatch(fold(name))
    return bool(named or fold(name) in _ELECTRODES) and not _DERIVED.search(name.casefold())


def names_intervals(name: str) -> bool:
    """Whether a column's name is that of the intervals between beats."""
    return bool(_INTERVAL_NAME.search(name.casefold()))


def parse_unit(text: str | None) -> str | None:
    """Return a unit's usual spelling, or None if it is not one of voltage or counts."""
    folded = fold(text or "")
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, folded)), None)


def check_unit(text: str | None) -> str | None:
    """Parse the unit that a user gave."""
    if text is not None and (not isinstance(text, str) or parse_unit(text) is None):
        raise ECGError(f"unit is {text!r}; choose one of: uV, mV, V, nV, counts.")
    return parse_unit(text)


def pick(names: Sequence[str], wanted: str | int | None) -> tuple[int, tuple[str, ...]]:
    """Return the index of the ECG channel, and a note if there was a choice."""
    folded = [fold(name) for name in names]
    listing = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    if not names:
        raise ECGError("it holds no signal; export the ECG again.")
    if isinstance(wanted, NthLead):
        leads = [i for i, name in enumerate(names) if names_ecg(name) or standard_lead(name)]
        if wanted >= len(leads or names):
            raise NoMoreLeads("it has no more leads.")
        return (leads or range(len(names)))[wanted], ()
    if wanted is not None:
        named = [i for i, name in enumerate(names) if name == wanted]
        if isinstance(wanted, str):
            named = named or [i for i, name in enumerate(folded) if name == fold(wanted)]
            if not named and (lead := standard_lead(wanted)):
                named = [i for i, name in enumerate(names) if standard_lead(name) == lead]
        if len(named) == 1:
            return named[0], ()
        if str(wanted).isdecimal() and int(wanted) < len(names):
            return int(wanted), ()
        raise ECGError(
            f"it has {len(named) or 'no'} channels called {wanted!r}; "
            f"give --channel a name, or a position from 0, among: {listing}."
        )
    leads = [i for i, name in enumerate(names) if names_ecg(name)]
    if len(names) == 1 or len(leads) == 1:
        return (leads or [0])[0], ()
    for usual in ("ii", "vx"):
        if len(named := [i for i in leads if standard_lead(names[i]) == usual]) == 1:
            lead = re.sub(r"(?i)^lead ", "", names[named[0]])
            return named[0], (f"took lead {lead} of {listing}; --channel picks another.",)
    cause = "several channels may be" if leads else "no channel is named as"
    raise ECGError(f"{cause} the ECG; choose one with --channel: {listing}.")


def _swing(values: Floats, fs_hz: float) -> tuple[float, Floats]:
    """Return the usual peak-to-peak size of two seconds, and the samples it was read from."""
    size = max(min(round(2 * fs_hz), len(values)), 1)
    blocks = values[: len(values) // size * size].reshape(-1, size)
    blocks = blocks[:: len(blocks) // 200 + 1]
    blocks = np.where(np.isfinite(blocks), blocks, np.nan)
    swings = np.fmax.reduce(blocks, axis=1) - np.fmin.reduce(blocks, axis=1)
    swings = swings[swings > 0]
    return (float(np.median(swings)) if len(swings) else 0.0), blocks[np.isfinite(blocks)]


def _likely_unit(swing: float, sample: Floats) -> str:
    whole = np.array_equal(sample, np.round(sample))
    if whole and (sample.min() >= 0 or swing < _PLAUSIBLE_UV[0]):
        return COUNTS  # as a converter writes them
    low, high = _PLAUSIBLE_UV
    return next((u for u in ("µV", "mV", "V") if low <= swing * MICROVOLTS[u] < high), COUNTS)


def settle_unit(channel: Channel, fs_hz: float, given: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the samples' unit, and a note on anything that was assumed or overruled."""
    stated = parse_unit(channel.unit)
    swing, sample = _swing(channel.values, fs_hz)
    unit = given or stated
    if not swing:
        return unit or COUNTS, ()
    notes = []
    if given and stated and given != stated:
        notes.append(f"read as {given}, as asked, though the file says {stated}.")
    low, high = _PLAUSIBLE_UV
    if unit and (unit == COUNTS or low <= swing * MICROVOLTS[unit] <= high):
        return unit, tuple(notes)
    odd = f"beats of {swing:.3g} {unit} are implausible"
    if given:
        return given, (*notes, f"{odd}, but {given} was used as asked; check --unit.")
    likely = _likely_unit(swing, sample)
    unknown = f"the unit {channel.unit!r} is not a voltage" if channel.unit else "no unit is given"
    assumed = "uncalibrated counts" if likely == COUNTS else likely
    return likely, (
        f"{odd if stated else unknown}; assumed {assumed} from a swing of {swing:.3g}. "
        "--unit overrides that.",
    )

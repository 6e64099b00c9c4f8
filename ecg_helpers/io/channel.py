"""What every reader returns, which of a file's channels is the ECG, and what its unit is."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.arrays import Floats
from ..base.choices import RR_UNITS
from ..base.errors import ECGError
from ..recording import MAX_BEAT_UV, MIN_BEAT_UV, Span, usual_swing

MICROVOLTS = {"µV": 1.0, "mV": 1e3, "V": 1e6, "nV": 1e-3}
COUNTS = "counts"
NO_GAPS = np.empty((0, 2))
_UNIT_SPELLINGS = {  # as they stand after `fold`
    # Besides u and µ, these are what a µ becomes when it is read in the wrong code page.
    "µV": r"(u|μ|mu|mc|micro|mikro|âμ|î1⁄4|æ|¬μ|\ufffd+|\?)(v|volts?)",
    "mV": r"(m|mill?i)(v|volts?)",
    "nV": r"(n|nano)(v|volts?)",
    "V": r"v|volts?",
    COUNTS: r"counts?|adc(units?|counts?)?|adu|au|arb(itrary)?(units?)?|raw|bits?|lsb|nu",
}
_NO_SIGNAL = "it holds no signal; export the ECG again."
MIN_MEDIAN_RR_S = 0.15  # 400 bpm
MAX_MEDIAN_RR_S = 3  # 20 bpm
_MAX_LISTED_CHANNELS = 40  # in a message
_ECG_NAME = re.compile(r"e[ck]g|ele[ck]tro[ck]ardio|cardiac")
_LEAD_NAME = re.compile(r"(mdcecg|e[ck]g)?(lead|ml|d)?(i{1,3}|av[rlf]|v[1-6xyz])")
_EXTRA_LEAD_NAME = re.compile(r"(e[ck]g)?(lead)?(v[3-6]r|v[7-9])")
_ELECTRODE_PAIRS = {"lara": "i", "llra": "ii", "llla": "iii"}  # LL-RA is lead II
_INTERVAL_NAME = re.compile(r"(?<![a-z])(r-?ri?|nni?|ibi|inter-?beat)(s|ms|intervals?)?(?![a-z])")
# The last word of a heading, which may follow a space, an underscore, a bracket or a slash.
_LAST_WORD = re.compile(r"(?P<rest>.*?)[\s_(\[/]*(?<![^\s_(\[/])(?P<word>[^\s_(\[/)\]]+)[)\]]?")
_DERIVED = re.compile(r"(?<![a-z])(hr|rate|rr|ibi|bpm|peaks?|quality|status|events?|time)(?![a-z])")


class Channel(NamedTuple):
    """One channel, as its file describes it."""

    values: Floats
    fs_hz: float | None
    unit: str | None = None
    name: str | None = None
    annotations: tuple[Span, ...] = ()
    notes: tuple[str, ...] = ()
    gaps: Floats = NO_GAPS  # a row a gap: the index of the next sample, and the samples lost
    mne_start_s: float = 0.0  # as in `Origin`


class IsIntervals(ECGError):
    """A file holds the times of beats, and no signal."""

    def __init__(self, message: str = ""):
        cause = "it is a list of RR intervals or beat times, with no waveform"
        super().__init__(message or f"{cause}; use `ecg-helpers hrv` (read_rr in Python).")


class IsSignal(ECGError):
    """A file holds a signal, and no list of intervals."""

    def __init__(self, message: str = ""):
        cause = "it is a signal, not a list of RR intervals"
        super().__init__(message or f"{cause}; read it with no --rr-unit or --beat-times.")


@dataclass(frozen=True)
class Contents:
    """The channels of a file that has been opened. Every format's reader returns one.

    Attributes
    ----------
    names : list of str
        Each channel's name, or its position if it has none.
    read : callable
        Takes positions in `names`, and returns those channels without parsing the file again.
    preferred : list of int
        Where to look for the ECG when the user names no channel. By default, everywhere.
    aliases : list of str
        A second name for each channel, by which the user may also choose it.
    lists_intervals : bool
        Whether the file is a list of RR intervals, unless the user names a channel in it.
    """

    names: list[str]
    read: Callable[[Sequence[int]], list[Channel]]
    preferred: Sequence[int] = ()
    aliases: Sequence[str] = ()
    lists_intervals: bool = False

    def choose(self, wanted: str | int | None) -> tuple[int, tuple[str, ...]]:
        """Return the position of the wanted channel or else of the ECG, and any note."""
        if wanted is None and self.lists_intervals:
            raise IsIntervals
        if wanted is None and self.preferred:
            names = [self.names[i] for i in self.preferred]
            aliases = [self.aliases[i] for i in self.preferred if self.aliases]
            index, notes = pick_by_name_or_alias(names, aliases, None)
            return self.preferred[index], notes
        return pick_by_name_or_alias(self.names, self.aliases, wanted)

    def ecg_leads(self) -> list[int]:
        """Return the positions of the channels that are named as ECG, or of all if none is."""
        if self.lists_intervals:
            raise IsIntervals
        if not self.names:
            raise ECGError(_NO_SIGNAL)
        use_aliases = self.aliases and not any(map(names_ecg, self.names))
        names = self.aliases if use_aliases else self.names
        candidates = list(self.preferred or range(len(names)))
        leads = [i for i in candidates if names_ecg(names[i]) or standard_lead(names[i])]
        return leads or candidates


def one_at_a_time(read: Callable[[int], Channel]) -> Callable[[Sequence[int]], list[Channel]]:
    """Make `Contents.read` from a function that reads one channel."""
    return lambda positions: [read(position) for position in positions]


def channels_in_rows(array: np.ndarray) -> np.ndarray:
    """Return an array with a channel in each row, taking its longer axis for time."""
    rows = np.atleast_2d(array)
    return rows.T if rows.shape[0] > rows.shape[1] else rows


def interval_units(values: Floats) -> list[str]:
    """List the unit, if there is one, in which the numbers could be RR intervals."""
    start = values[:100_000]
    finite = start[np.isfinite(start)]
    if not len(finite) or finite.min() < 0:
        return []
    return [
        unit
        for unit, per_second in RR_UNITS.items()
        if MIN_MEDIAN_RR_S < np.median(finite) / per_second < MAX_MEDIAN_RR_S
    ]


def intervals_hint(values: Floats) -> str:
    """Return a sentence for an error, if what was taken for a signal could be a list of beats."""
    if len(values) > 2 and (np.diff(values[:1000]) > 0).all():
        return " If it lists the times of beats, use `ecg-helpers hrv --beat-times`."
    units = interval_units(values)
    is_constant = (values[1:1000] == values[:1]).all()
    if is_constant or not units:
        return ""
    return f" If it is a list of RR intervals, use `ecg-helpers hrv --rr-unit {units[0]}`."


def fold(text: str) -> str:
    """Drop case, spaces and punctuation that do not change a name's meaning."""
    return re.sub(r"[\s_.\-()\[\]'\x00]", "", unicodedata.normalize("NFKC", text).casefold())


def standard_lead(name: str | None) -> str | None:
    """Return the standard lead that a channel is named as, such as ``ii`` for MLII, or None."""
    folded = fold(name or "")
    found = _LEAD_NAME.fullmatch(folded) or _EXTRA_LEAD_NAME.fullmatch(folded)
    return found[3] if found else _ELECTRODE_PAIRS.get(folded.removeprefix("ecg"))


def names_ecg(name: str) -> bool:
    """Whether a channel's name is that of an ECG, and not of something derived from one."""
    if _DERIVED.search(name.casefold()):
        return False
    is_lead = _LEAD_NAME.fullmatch(fold(name)) or fold(name) in _ELECTRODE_PAIRS
    return bool(is_lead or _ECG_NAME.search(name.casefold()))


def names_intervals(name: str) -> bool:
    """Whether a column's name is that of the intervals between beats."""
    return bool(_INTERVAL_NAME.search(name.casefold()))


def names_a_list(names: Sequence[str]) -> bool:
    """Whether a file's channels are named as intervals between beats, with no ECG among them."""
    return any(map(names_intervals, names)) and not any(map(names_ecg, names))


def parse_unit(text: str | None) -> str | None:
    """Return a unit's usual spelling, or None if it is not one of voltage or counts."""
    folded = fold(text or "")
    matches = (unit for unit, pattern in _UNIT_SPELLINGS.items() if re.fullmatch(pattern, folded))
    return next(matches, None)


def split_unit(heading: str) -> tuple[str, str]:
    """Split ``ECG (mV)``, ``ecg_uV`` or ``mV`` into a name and a unit, which may be empty."""
    found = _LAST_WORD.fullmatch(heading)
    if not (found and parse_unit(found["word"])):
        return heading, ""
    return found["rest"] or heading, found["word"]


def check_unit(text: str | None) -> str | None:
    """Parse the unit that a user gave."""
    if text is not None and (not isinstance(text, str) or parse_unit(text) is None):
        raise ECGError(f"unit is {text!r}; choose one of: uV, mV, V, nV, counts.")
    return parse_unit(text)


def channels_called(names: Sequence[str], wanted: str | int) -> list[int]:
    """Match a name exactly, or else loosely, or else as another name for the same standard lead."""
    if not isinstance(wanted, str):
        return []
    exact = [i for i, name in enumerate(names) if name == wanted]
    loose = [i for i, name in enumerate(names) if fold(name) == fold(wanted)]
    lead = standard_lead(wanted)
    same_lead = [i for i, name in enumerate(names) if lead and standard_lead(name) == lead]
    return exact or loose or same_lead


def _pick(names: Sequence[str], wanted: str | int | None) -> tuple[int, tuple[str, ...]]:
    """Return the position of the wanted channel or else of the ECG, and a note on any choice."""
    if not names:
        raise ECGError(_NO_SIGNAL)
    listing = ", ".join(names[:_MAX_LISTED_CHANNELS])
    if len(names) > _MAX_LISTED_CHANNELS:
        listing += ", ..."
    if wanted is not None:
        matches = channels_called(names, wanted)
        if len(matches) == 1:
            return matches[0], ()
        if str(wanted).isdecimal() and int(wanted) < len(names):
            return int(wanted), ()
        if str(wanted).casefold() == "all":
            raise ECGError(
                "only fit and twa take all channels (read_leads in Python); "
                f"give --channel one of: {listing}."
            )
        raise ECGError(
            f"it has {len(matches) or 'no'} channels called {wanted!r}; "
            f"give --channel a name, or a position from 0, among: {listing}."
        )
    if len(names) == 1:
        return 0, ()
    leads = [i for i, name in enumerate(names) if names_ecg(name)]
    if len(leads) == 1:
        return leads[0], ()
    for default_lead in ("ii", "vx"):
        matches = [i for i in leads if standard_lead(names[i]) == default_lead]
        if len(matches) == 1:
            lead = re.sub(r"(?i)^lead ", "", names[matches[0]])
            return matches[0], (f"took lead {lead} of {listing}; --channel picks another.",)
    cause = "several channels may be" if leads else "no channel is named as"
    raise ECGError(f"{cause} the ECG; choose one with --channel: {listing}.")


def pick_by_name_or_alias(
    names: Sequence[str], aliases: Sequence[str], wanted: str | int | None
) -> tuple[int, tuple[str, ...]]:
    """Pick a channel by the channels' names, or by their aliases if the names do not settle it."""
    try:
        return _pick(aliases if wanted and wanted in aliases else names, wanted)
    except ECGError as error:
        try:
            return _pick(aliases, wanted)
        except ECGError:
            raise error from None


def _likely_unit(swing: float, samples: Floats) -> str:
    are_integers = np.array_equal(samples, np.round(samples))
    if are_integers and (samples.min() >= 0 or swing < MIN_BEAT_UV):
        return COUNTS  # the raw output of an analogue-to-digital converter
    for unit in ("µV", "mV", "V"):
        if MIN_BEAT_UV <= swing * MICROVOLTS[unit] < MAX_BEAT_UV:
            return unit
    return COUNTS


def settle_unit(channel: Channel, fs_hz: float, given: str | None) -> tuple[str, tuple[str, ...]]:
    """Return the samples' unit, and notes on anything that was assumed or overruled.

    The user's unit always wins. The file's is used unless it makes the beats' size implausible.
    """
    stated = parse_unit(channel.unit)
    swing, samples = usual_swing(channel.values, fs_hz)
    unit = given or stated
    if not swing:
        return unit or COUNTS, ()
    notes: tuple[str, ...] = ()
    if given and stated and given != stated:
        notes = (f"read as {given}, as asked, though the file says {stated}.",)
    if unit and (unit == COUNTS or MIN_BEAT_UV <= swing * MICROVOLTS[unit] <= MAX_BEAT_UV):
        return unit, notes
    if unit:
        cause = f"beats of {swing:.3g} {unit} are implausible"
    elif channel.unit:
        cause = f"the unit {channel.unit!r} is not a voltage"
    else:
        cause = "no unit is given"
    if given:
        return given, (*notes, f"{cause}, but {given} was used as asked; check --unit.")
    likely = _likely_unit(swing, samples)
    assumed = "uncalibrated counts" if likely == COUNTS else likely
    note = f"{cause}; assumed {assumed} from a swing of {swing:.3g}. --unit overrides that."
    return likely, (note,)

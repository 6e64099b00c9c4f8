"""Store a result's beats without their signal, and put them on it again when it is read."""

import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import even_slices, runs
from ..base.errors import ECGError
from ..base.files import PathLike
from ..beats import Beats
from ..beats.detection.gain_changes import Changes, upright_signal
from ..beats.filtering import clean
from ..beats.finding import Settings
from ..beats.labels.corrections import with_spans_blanked
from ..beats.lead import Lead
from ..beats.muscle_noise import remove_muscle_noise
from ..beats.timing import BeforeEdits
from ..io.edit_rounds import Edit
from ..io.leads import load_all_leads
from ..io.reading import load
from ..recording import Origin, Recording, Span, limits_of, nearest_sample

Arrays = dict[str, NDArray[Any]]
_SAMPLES_AT_ONCE = 1 << 16
_NUMBER_FIELDS = ("time_s", "rr_s", "normal_chance", "ventricular", "clipped")  # of `Beats`
_TEXT_FIELDS = ("status", "edited")


def _checksum(recording: Recording) -> int:
    """Sum up the samples in single precision, so that a reader's rounding does not count."""
    checksum = 0
    for part in even_slices(len(recording.signal_uv), _SAMPLES_AT_ONCE):
        checksum = zlib.crc32(recording.signal_uv[part].astype("<f4").data, checksum)
    return checksum


def describe_signal(raw: Recording | None) -> dict[str, Any]:
    """Return how to read a raw signal again, and how to know it. It has a path only if a file."""
    if raw is None:
        return Origin()._asdict()
    limits_s = [float(limit_s) for limit_s in limits_of(raw)]
    return (raw.origin or Origin())._asdict() | {"limits_s": limits_s, "crc32": _checksum(raw)}


def _read_lead(path: PathLike, signal: dict[str, Any]) -> Recording:
    if not signal.get("derived"):
        return load(path, signal["fs_hz"], signal["unit"], signal["channel"])
    leads = load_all_leads(path, signal["fs_hz"], signal["unit"])
    if signal["channel"] not in leads:
        raise ECGError(f"{path}: it lacks the leads that {signal['channel']} was derived from.")
    return leads[signal["channel"]]


def read_again(
    folder: Path, summary: dict[str, Any], given: Recording | PathLike | None
) -> Recording:
    """Return the raw signal of a stored result, from its input or from what the user gives."""
    signal = summary["signal"]
    remedy = "give its new path, or the Recording that was fitted, as eh.load(folder, source)"
    if isinstance(given, Recording):
        whole, name = given, "the recording that was given"
    else:
        # A rerun of the command notes in `input` where a file has moved to.
        path = given or summary.get("input", signal)["path"]
        if not path:
            raise ECGError(f"{folder}: it holds no signal, and names no input file; {remedy}.")
        name = f"its input {path}"
        if not Path(path).expanduser().exists():
            raise ECGError(
                f"{folder}: this needs the signal, but {name} has been moved or deleted; {remedy}."
            )
        try:
            whole = _read_lead(path, signal)
        except ECGError as error:
            raise ECGError(
                f"{folder}: its input has changed, and cannot be read. {error}"
            ) from None
    start_s, end_s = signal["limits_s"]
    first_s, last_s = limits_of(whole)
    if first_s < end_s and start_s < last_s and whole.fs_hz == summary["fs_hz"]:
        raw = whole.crop(max(start_s, first_s), end_s)
        if _checksum(raw) == signal["crc32"]:
            return replace(raw, source=summary["source"], start_s=start_s)
    raise ECGError(
        f"{folder}: the signal has changed, for {name} does not hold the samples that were "
        "fitted; fit it again, or give the original file or Recording as eh.load(folder, source)."
    )


def beat_arrays(beats: Beats, with_signal: bool) -> Arrays:
    """Return what `restore_beats` needs, beyond the summary."""
    arrays = {name: getattr(beats, name) for name in _NUMBER_FIELDS}
    arrays |= {name: getattr(beats, name).astype(bytes) for name in _TEXT_FIELDS}
    arrays["changes"] = np.reshape(beats.changes, (-1, 2))
    arrays["segment_s"] = np.array(beats.segment_s or ())
    if beats.before_edits:
        arrays["before_edits_s"] = beats.before_edits.time_s
        arrays["before_edits_status"] = np.column_stack(beats.before_edits[1:]).astype(bytes)
    if with_signal and beats.raw is not None:
        arrays["signal_uv"] = beats.raw.signal_uv
        arrays["skips"] = np.reshape(beats.raw.skips, (-1, 2))
    return arrays


def stored_signal(arrays: Arrays, summary: dict[str, Any]) -> Recording:
    """Return the raw signal of a result that came from no file."""
    return Recording(
        arrays["signal_uv"],
        summary["fs_hz"],
        channel=summary["channel"],
        source=summary["source"],
        start_s=summary["signal"]["limits_s"][0],
        calibrated=summary["calibrated"],
        skips=tuple(map(tuple, arrays["skips"].tolist())),
        origin=Origin(),
    )


def stored_edits(summary: dict[str, Any]) -> tuple[Edit, ...]:
    """Return the edits that a summary lists."""
    rows = summary.get("edits", ())
    return tuple(Edit(**row, file="", where="its stored edits") for row in rows)


def _cleaned_again(raw: Recording, changes: Changes, summary: dict[str, Any]) -> Lead:
    """Filter and turn a raw signal as it was for the fit."""
    spans = [Span(**span) for span in summary["bad_spans"]]
    skipped = tuple(span for span in spans if span.label != "excluded")
    usable = np.isfinite(raw.signal_uv)
    for start_s, end_s, _ in skipped:
        first, last = nearest_sample(raw, [start_s, end_s])
        usable[first:last] = False
    hum_hz, inverted = tuple(summary["hum_hz"]), summary["inverted"]
    highpass_hz = summary["settings"]["highpass_hz"]
    stretches = runs(usable)
    signal_uv = clean(raw.signal_uv, raw.fs_hz, stretches, highpass_hz, hum_hz, jobs=None)
    remove_muscle_noise(signal_uv, raw.fs_hz, stretches, jobs=None)
    signal_uv = upright_signal(replace(raw, signal_uv=signal_uv), changes, inverted)
    recording = replace(raw, signal_uv=signal_uv, notes=tuple(summary["notes"]))
    lead = Lead(raw, recording, skipped, inverted, hum_hz, changes)
    return with_spans_blanked(lead, [span for span in spans if span.label == "excluded"])


def restore_beats(arrays: Arrays, summary: dict[str, Any], raw: Recording) -> Beats:
    """Put stored beats on their signal. They are not sought again, so no release can move them."""
    lead = _cleaned_again(raw, tuple(map(tuple, arrays["changes"].tolist())), summary)
    per_beat: dict[str, Any] = {name: arrays[name] for name in _NUMBER_FIELDS}
    per_beat |= {name: arrays[name].astype(str).astype(object) for name in _TEXT_FIELDS}
    if "before_edits_s" in arrays:
        statuses = arrays["before_edits_status"].astype(str).astype(object)
        per_beat["before_edits"] = BeforeEdits(arrays["before_edits_s"], *statuses.T)
    return Beats(
        recording=lead.recording,
        bad_spans=lead.bad_spans,
        inverted=lead.inverted,
        hum_hz=lead.hum_hz,
        changes=lead.changes,
        segment_snr_db=summary["segment_snr_db"],
        skipped_uv=lead.skipped_signal(),
        raw=raw,
        segment_s=tuple(arrays["segment_s"].tolist()) or None,
        settings={name: summary["settings"][name] for name in Settings._fields},
        edits=stored_edits(summary),
        **per_beat,
    )

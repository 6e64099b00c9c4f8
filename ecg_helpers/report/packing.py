"""A result's signal and beats, packed for ``data.js`` to unpack.

The page draws evenly spaced samples, so its times leave out `Recording.skips`. It puts those back
in every time that it shows or saves.
"""

import base64
import hashlib
import json
import math
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats, Singles, even_slices, runs
from ..base.threads import in_threads
from ..beats import Beats
from ..beats.labels.corrections import EXCLUSION_SLACK_SAMPLES, MAX_JOINED_RR_RATIO
from ..beats.labels.status import STATUSES
from ..beats.result import inner_rows, within_segment
from ..io.edit_rounds import MAX_EDIT_OFFSET_S
from ..lognormal import NAMES
from ..pipeline import LeadsResult, Result
from ..pipeline.leads.result import clinical_layout, shown_beats
from ..pipeline.table import AMPLITUDE_COLUMNS, MARK_COLUMNS, numbers_in
from ..pipeline.wave_shapes import SHAPE_COLUMNS
from ..recording import Recording, nearest_sample, without_skips

MOST_SAMPLES = 32_000_000  # a day at 360 Hz
FLAGGED = ("ectopic", "artefact", "pause", "low_snr")  # for a person to review
_AT_FULL_RATE, _LEAST_HZ = 1_000_000, 240  # a longer signal is averaged down toward this rate
_BLOCK_S, _PIECE = 10, 1 << 19  # what is kept or left out whole; and the samples packed at once
_LEVELS, _MISSING = 400, -32768  # to the typical beat's height
_SHEET_LEVELS = 1000  # to the largest voltage in the typical beats of several leads
_DRAWN = (*NAMES, *SHAPE_COLUMNS, *MARK_COLUMNS)
_ALWAYS = ("snr_db", "rr_before_s", "rr_after_s", *AMPLITUDE_COLUMNS, "pr_ms", "qrs_ms", "qt_ms")
COLUMNS = (*_DRAWN, "offset", "slope", *_ALWAYS, "status")
_GROUP_ENDS = np.cumsum([len(NAMES), len(SHAPE_COLUMNS), len(MARK_COLUMNS)])
_BEATS_AT_ONCE = 4096  # which bounds the memory


def _packed(values: NDArray[Any]) -> bytes:
    """Deflate an array a byte plane at a time, since the high bytes hardly change."""
    planes = values.astype(values.dtype.newbyteorder("<"), copy=False).view(np.uint8)
    deflate, size = zlib.compressobj(strategy=zlib.Z_RLE), values.itemsize
    parts = [deflate.compress(planes[plane::size].tobytes()) for plane in range(size)]
    return base64.b64encode(b"".join([*parts, deflate.flush()]))


def _short(values: Any) -> NDArray[Any]:
    """Round to singles with a last byte of 0, which leaves nearly five digits."""
    return (np.asarray(values, np.float32).view(np.uint32) + 0x80) & 0xFFFFFF00


def _held_blocks(result: Result, lead: Recording, block_s: float, count: int, room: int) -> Bools:
    """Choose blocks: those with the most to review, then those beside them, then an even spread."""
    if count <= room:
        return np.ones(count, bool)
    beats, status = result.detected, result.beats["status"]
    edges_s = np.ravel([span[:2] for span in beats.bad_spans])
    flagged_s = np.r_[beats.time_s[status.isin(FLAGGED) | result.beats["edited"]], edges_s]
    blocks = np.minimum(
        (without_skips(lead, flagged_s) - lead.start_s) // block_s, count - 1
    ).astype(int)
    counts = np.bincount(blocks, minlength=count)
    beside = np.r_[counts[1:], 0] + np.r_[0, counts[:-1]] > 0
    spread = (np.arange(count) // 6 * (5**0.5 - 1) / 2) % 1  # a minute at a time
    return np.isin(np.arange(count), np.lexsort([spread, ~beside, -counts])[:room])


def _skipped(beats: Beats, lead: Recording) -> list[tuple[int, Singles]]:
    """Return the first sample of each span that was skipped, and its raw signal, levelled."""
    found = []
    for span, raw in zip(beats.bad_spans, beats.skipped_uv, strict=True):
        if span.label != "gap" and len(known := raw[np.isfinite(raw)]):
            found.append((int(nearest_sample(lead, span.start_s)), raw - np.median(known)))
    return found


def _samples(
    clean: Floats, skipped: list[tuple[int, Singles]], first: int, stop: int, down: int
) -> Floats:
    """Return some of the clean signal, averaged down, with the raw one where it was skipped."""
    signal = clean[first * down : stop * down].copy()
    for start, raw in skipped:
        if -len(raw) < (at := start - first * down) < len(signal):
            shown = raw[max(-at, 0) : len(signal) - at]
            signal[max(at, 0) :][: len(shown)] = shown
    return sum((signal[i::down] for i in range(1, down)), signal[::down]) / down


def _steps(samples: Floats, step: float) -> NDArray[np.int16]:
    """Return each sample's change, in levels, folded so that small changes are small numbers."""
    levels = np.clip(np.rint(samples / step), _MISSING + 1, -_MISSING - 1)
    levels[np.isnan(levels)] = _MISSING
    change: NDArray[Any] = np.diff(levels.astype(np.int16), prepend=np.int16(0))
    return (change << 1) ^ (change >> 15)


def _packed_columns(result: Result, held: Bools, jobs: int | None) -> list[bytes]:
    """Pack `COLUMNS` for each block of beats. What is drawn on the trace is left out with it."""
    table, beats = result.beats, result.detected
    baseline = np.full((len(table), 2), np.nan)
    baseline[inner_rows(beats)] = result.fits.baseline
    status = np.array([STATUSES.index(name) for name in table["status"].tolist()])

    def pack_block(rows: slice) -> bytes:
        numbers = numbers_in(table[rows], (*_DRAWN, *_ALWAYS))
        params, shapes, marks_s, always = np.split(numbers, _GROUP_ENDS, axis=1)
        drawn = [params, shapes.round(), marks_s - beats.time_s[rows, None], baseline[rows]]
        shown = np.where(held[rows, None], np.hstack(drawn), np.nan)
        block = np.column_stack([shown, always, status[rows]])
        return _packed(_short(block.T.ravel()))

    return list(in_threads(pack_block, even_slices(len(table), _BEATS_AT_ONCE), jobs))


def _packed_before_edits(beats: Beats) -> bytes:
    """Pack the times of `BeforeEdits`, and then its two statuses. -1 stands for no status."""
    if not beats.before_edits:
        return b""
    time_s, *statuses = beats.before_edits
    codes = {name: code for code, name in enumerate(STATUSES)}
    return _packed(np.r_[time_s, [codes.get(name, -1) for name in np.concatenate(statuses)]])


def _pack_lead(
    result: Result, most_samples: int, first_place: int, jobs: int | None
) -> tuple[dict[str, Any], list[bytes]]:
    """Return one lead's data, and the arrays that those point into from `first_place` on."""
    beats, summary = result.detected, result.summary
    lead = within_segment(beats, beats.recording)
    time_s = without_skips(lead, beats.time_s)
    size, skipped = len(lead.signal_uv), _skipped(beats, lead)
    down = max(min(int(lead.fs_hz // _LEAST_HZ), -(-size // _AT_FULL_RATE)), 1)
    fs_hz, size, step = lead.fs_hz / down, size // down, np.ptp(result.typical_uv) / _LEVELS or 1.0
    block = round(_BLOCK_S * fs_hz)
    kept = _held_blocks(result, lead, block / fs_hz, -(-size // block), most_samples // block)
    pieces = [
        (first, min(first + _PIECE, stop))
        for start, stop in np.minimum(runs(kept) * block, size).tolist()
        for first in range(start, stop, _PIECE)
    ]
    held = kept.take(((time_s - lead.start_s) * fs_hz // block).astype(int), mode="clip")

    def pack_piece(piece: tuple[int, int]) -> bytes:
        return _packed(_steps(_samples(lead.signal_uv, skipped, *piece, down), step))

    jobs = jobs if size > _PIECE else 1
    texts = [*in_threads(pack_piece, pieces, jobs), _packed(time_s)]
    texts += _packed_columns(result, held, jobs)
    before_edits = _packed_before_edits(beats)
    ends = np.cumsum([first_place, *map(len, texts)]).tolist()
    places = list(pairwise(ends))
    left_out_s = lead.start_s + np.minimum(runs(~kept) * block, size) / fs_hz
    trace: dict[str, Any] = {
        "start_s": lead.start_s + (down - 1) / 2 / lead.fs_hz,
        "fs_hz": fs_hz,
        "step": step,
    }
    trace["pieces"] = [{"first": p[0], "at": at} for p, at in zip(pieces, places, strict=False)]
    fit = result.typical_fit
    said = f"The page holds the signal at {fs_hz:.4g} Hz. " * (down > 1)
    if not kept.all():
        flagged = result.beats["status"].isin(FLAGGED).to_numpy()
        said += (
            f"It is too long to hold whole, so {np.diff(left_out_s).sum() / 3600:.1f} h of it are "
            f"left out, in grey. What is held has {(flagged & held).sum():,} of the "
            f"{flagged.sum():,} beats to review. To see the rest, fit it in segments."
        )
    data = {
        "name": summary["channel"],
        "r_offset_s": summary.get("r_offset_s") or 0,
        "held": said,
        "notes": [*filter(None, [summary["reason"]]), *summary["notes"]],
        "start_s": lead.start_s,
        "end_s": lead.start_s + len(lead.signal_uv) / lead.fs_hz,
        "skips": [[float(without_skips(lead, at_s)), length_s] for at_s, length_s in lead.skips],
        "spans": [
            [*without_skips(lead, span[:2]).tolist(), span.label] for span in beats.bad_spans
        ],
        "trace": trace | {"left_out": left_out_s.tolist()},
        "times_at": places[len(pieces)],
        "columns_at": places[len(pieces) + 1 :],
        "before_edits_at": [ends[-1], ends[-1] + len(before_edits)] if before_edits else None,
        "usual_rr_s": float(np.nanmedian(beats.rr_s)),
        "means": summary["means"],
        "typical": {
            "signal": result.typical_uv.astype(np.float32),
            "params": fit.params[0].tolist(),
            "baseline": fit.baseline[0].tolist(),
            "snr_db": float(fit.snr_db[0]),
        },
    }
    return data, [*texts, before_edits]


def _sheet(result: LeadsResult) -> dict[str, Any]:
    """Return what ``leads.js`` draws: the typical beats in their places, and the global marks."""
    typical_uv = shown_beats(result)
    step = float(np.nanmax(np.abs(typical_uv), initial=0)) / _SHEET_LEVELS or 1.0

    def panel(lead: dict[str, Any]) -> dict[str, Any]:
        levels = np.rint(np.asarray(typical_uv.get(lead["channel"], ())) / step).tolist()
        whole = [None if math.isnan(level) else int(level) for level in levels]
        return {"name": lead["channel"], "reason": lead["reason"], "levels": whole}

    return {
        "rows": [[panel(lead) for lead in row] for row in clinical_layout(result.summary)],
        "time_ms": typical_uv.index.tolist(),
        "step": step,
        "marks_ms": result.summary["marks_ms"],
    }


def _identity(lead: Result, name: str | None) -> str:
    """Return a name for a recording's draft of edits, which a rerun keeps and no other has."""
    signal = lead.summary["signal"]
    path = Path(signal["path"]).resolve() if signal["path"] else lead.summary["source"]
    # A segment's checksum takes in some beats around it, so an edit near its ends can change it.
    stretch = lead.detected.segment_s or signal.get("crc32")
    return hashlib.sha256(json.dumps([str(path), name, stretch]).encode()).hexdigest()[:20]


def _channel_cell(summary: dict[str, Any]) -> str:
    """Return the `channel` of the page's edits. A position may tell apart leads of one name."""
    if "leads" in summary:
        return ""
    asked = str(summary["signal"]["channel"])
    return asked if asked.isdecimal() and summary["signal"]["path"] else summary["channel"] or ""


def pack(result: Result | LeadsResult, jobs: int | None) -> tuple[dict[str, Any], list[bytes]]:
    """Return the page's data, and the arrays that those point into."""
    summary = result.summary
    leads = list(result.results.values()) if isinstance(result, LeadsResult) else [result]
    data = {
        "identity": _identity(leads[0], summary["channel"]),
        "channel": _channel_cell(summary),
        "is_segment": leads[0].detected.segment_s is not None,
        "calibrated": summary["calibrated"],
        "min_snr_db": summary["settings"]["min_snr_db"],
        "reach_s": MAX_EDIT_OFFSET_S,
        "slack_s": EXCLUSION_SLACK_SAMPLES / summary["fs_hz"],
        "max_joined_ratio": MAX_JOINED_RR_RATIO,
        "flagged": FLAGGED,
        "statuses": STATUSES,
        "columns": COLUMNS,
        "edits": summary["edits"],
        "main_lead": summary.get("main_lead", summary["channel"]),
        "sheet": _sheet(result) if isinstance(result, LeadsResult) else None,
        "leads": [],
    }
    texts: list[bytes] = []
    for lead in leads:
        own, own_texts = _pack_lead(lead, MOST_SAMPLES // len(leads), sum(map(len, texts)), jobs)
        own["notes"] = [note for note in own["notes"] if note not in summary["notes"]]
        data["leads"].append(own)
        texts += own_texts
    return data, texts

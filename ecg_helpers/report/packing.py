"""A result's signal and beats, packed for ``data.js`` to unpack.

The page draws evenly spaced samples, so its times leave out `Recording.skips`. It puts those back
in every time that it shows or saves.
"""

import base64
import math
import zlib
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base.arrays import Bools, Floats, Singles, even_slices, runs
from ..base.threads import in_threads
from ..beats import Beats
from ..beats.labels.corrections import MAX_EDIT_OFFSET_S
from ..beats.labels.status import STATUSES
from ..beats.result import inner_rows, within_segment
from ..lognormal import NAMES
from ..pipeline import LeadsResult, Result
from ..pipeline.leads.result import clinical_layout, shown_beats
from ..pipeline.table import AMPLITUDE_COLUMNS, MARK_COLUMNS, numbers_in
from ..pipeline.wave_shapes import SHAPE_COLUMNS
from ..recording import Recording, nearest_sample, without_skips

MOST_SAMPLES = 32_000_000  # a day at 360 Hz
DOUBTFUL = ("ectopic", "artefact", "pause", "low_snr")
_AT_FULL_RATE, _LEAST_HZ = 1_000_000, 240  # a longer signal is averaged down toward this rate
_BLOCK_S, _PIECE = 10, 1 << 19  # what is kept or left out whole; and the samples packed at once
_LEVELS, _MISSING = 400, -32768  # to the typical beat's height
_SHEET_LEVELS = 1000  # to the largest voltage in the typical beats of several leads
_DRAWN = (*NAMES, *SHAPE_COLUMNS, *MARK_COLUMNS)
_ALWAYS = ("snr_db", "rr_before_s", "rr_after_s", *AMPLITUDE_COLUMNS, "pr_ms", "qrs_ms", "qt_ms")
COLUMNS = (*_DRAWN, "offset", "slope", *_ALWAYS, "edited", "status")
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
    """Choose blocks: those with the most doubt, then those beside them, then an even spread."""
    if count <= room:
        return np.ones(count, bool)
    beats, status = result.detected, result.beats["status"]
    edges_s = np.ravel([span[:2] for span in beats.bad_spans])
    doubts_s = np.r_[beats.time_s[status.isin(DOUBTFUL) | result.beats["edited"]], edges_s]
    blocks = np.minimum(
        (without_skips(lead, doubts_s) - lead.start_s) // block_s, count - 1
    ).astype(int)
    doubt = np.bincount(blocks, minlength=count)
    beside = np.r_[doubt[1:], 0] + np.r_[0, doubt[:-1]] > 0
    spread = (np.arange(count) // 6 * (5**0.5 - 1) / 2) % 1  # a minute at a time
    return np.isin(np.arange(count), np.lexsort([spread, ~beside, -doubt])[:room])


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
    edited = ~np.isin(beats.edited, ["", "remove"])
    status = np.array([STATUSES.index(name) for name in table["status"].tolist()])

    def pack_block(rows: slice) -> bytes:
        numbers = numbers_in(table[rows], (*_DRAWN, *_ALWAYS))
        params, shapes, marks_s, always = np.split(numbers, _GROUP_ENDS, axis=1)
        drawn = [params, shapes.round(), marks_s - beats.time_s[rows, None], baseline[rows]]
        shown = np.where(held[rows, None], np.hstack(drawn), np.nan)
        block = np.column_stack([shown, always, edited[rows], status[rows]])
        return _packed(_short(block.T.ravel()))

    return list(in_threads(pack_block, even_slices(len(table), _BEATS_AT_ONCE), jobs))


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
        doubtful = result.beats["status"].isin(DOUBTFUL).to_numpy()
        said += (
            f"It is too long to hold whole, so {np.diff(left_out_s).sum() / 3600:.1f} h of it are "
            f"left out, in grey. What is held has {(doubtful & held).sum():,} of the "
            f"{doubtful.sum():,} doubtful beats. To see the rest, fit it in segments."
        )
    data = {
        "name": summary["channel"],
        "r_offset_s": summary.get("r_offset_s", 0),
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
        "means": summary["means"],
        "typical": {
            "signal": result.typical_uv.astype(np.float32),
            "params": fit.params[0].tolist(),
            "baseline": fit.baseline[0].tolist(),
            "snr_db": float(fit.snr_db[0]),
        },
    }
    return data, texts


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


def pack(result: Result | LeadsResult, jobs: int | None) -> tuple[dict[str, Any], list[bytes]]:
    """Return the page's data, and the arrays that those point into."""
    summary = result.summary
    leads = list(result.results.values()) if isinstance(result, LeadsResult) else [result]
    data = {
        "file": summary["source"],
        "calibrated": summary["calibrated"],
        "min_snr_db": summary["settings"]["min_snr_db"],
        "reach_s": MAX_EDIT_OFFSET_S,
        "doubtful": DOUBTFUL,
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

"""Lab Streaming Layer's XDF, through pyxdf. Streams of markers become annotations."""

import logging
import re
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ...base.arrays import Floats
from ...base.errors import require
from ...recording import MIN_FS_HZ, Span, check_size
from ..channel import Channel, Contents, names_ecg, one_at_a_time
from .guards import as_samples, damaged, in_our_words, refuse_xml_entities

_FORMAT = "XDF"
_SAMPLES_TAG = 3
_MARKER_STREAM = re.compile(r"marker|event|trigger|stim", re.I)
_DELAY_WINDOW_S = 3  # holds several packets, of which the promptest is taken to be on time
_MAX_UNNOTED_RATE_ERROR = 0.01
_MAX_LOST_SHARE = 0.25  # if the stamps are further from the stated rate, that rate is wrong

logging.getLogger("pyxdf").addHandler(logging.NullHandler())  # or it prints its own tracebacks


def _read_count(file: BinaryIO) -> int:
    """Read a number that is written as its size in bytes, and then its bytes."""
    size = int.from_bytes(file.read(1))
    if size not in (1, 4, 8):
        raise damaged(_FORMAT)
    return int.from_bytes(file.read(size), "little")


def _sample_chunk_ends(path: Path) -> set[int]:
    """Return where each chunk of samples ends, and refuse one that claims more than it holds.

    pyxdf would believe any claim, and would skip a damaged chunk with only a line in its log.
    """
    ends = set()
    counts: Counter[int] = Counter()
    file_bytes = path.stat().st_size
    with path.open("rb") as file:
        end = len(b"XDF:")
        while file.seek(end) < file_bytes:
            chunk_bytes = _read_count(file)
            end = file.tell() + chunk_bytes
            if end > file_bytes:
                raise damaged(_FORMAT)
            if int.from_bytes(file.read(2), "little") == _SAMPLES_TAG:
                stream_id = int.from_bytes(file.read(4), "little")
                count = _read_count(file)
                counts[stream_id] += count
                check_size(MIN_FS_HZ, counts[stream_id])
                if count > chunk_bytes:
                    raise damaged(_FORMAT)
                ends.add(end)
    return ends


def _field(element: Any, *names: str) -> Any:
    """Follow names down a header, in which each holds a list. Return "" if one is missing."""
    for name in names:
        element = element[name][0] if isinstance(element, dict) and name in element else None
    return element or ""


def _load_streams(path: Path) -> list[Any]:
    pyxdf = require("pyxdf", "formats")

    def tick_off(values: Any, stamps: Floats, header: Any, _: int) -> tuple[Any, Floats, Any]:
        unread.remove(file.tell())  # if this fails, pyxdf drops the chunk
        return values, stamps, header

    with in_our_words(_FORMAT), path.open("rb") as file:
        refuse_xml_entities(path)
        unread = _sample_chunk_ends(path)
        for header in pyxdf.resolve_streams(path):
            check_size(MIN_FS_HZ, channels=header["channel_count"])
        streams, _ = pyxdf.load_xdf(file, on_chunk=tick_off, dejitter_timestamps=False)
        if unread:
            raise damaged(_FORMAT)
        for stream in streams:
            # A recorder may count one sample more or less than it wrote.
            in_footer = int(_field(stream.get("footer", {}).get("info"), "sample_count") or 0)
            if in_footer > len(stream["time_stamps"]) + 1:
                raise damaged(_FORMAT)
    return [stream for stream in streams if len(stream["time_stamps"])]


def _is_markers(stream: Any) -> bool:
    info = stream["info"]
    is_irregular = not float(_field(info, "nominal_srate"))
    is_so_named = _MARKER_STREAM.search(_field(info, "type") + _field(info, "name"))
    return _field(info, "channel_format") == "string" or bool(is_irregular and is_so_named)


def _markers(streams: list[Any], start_s: float) -> tuple[Span, ...]:
    spans = []
    for stream in streams:
        for stamp_s, values in zip(stream["time_stamps"], stream["time_series"], strict=True):
            texts = (value if isinstance(value, str) else f"{value:.15g}" for value in values)
            if label := " ".join(texts).strip():
                spans.append(Span(float(stamp_s - start_s), float(stamp_s - start_s), label))
    return tuple(sorted(spans))


def _find_losses(delay: Floats, window: int) -> tuple[Floats, float]:
    """Return the gaps that the samples' delays show, and the least one that they could show.

    A loss differs from a delay in that no later sample is on time again. So it is a rise in the
    least delay of the next `window` samples. Delays and gaps are counted in samples.
    """

    def ahead(extreme: Any, values: Floats) -> Floats:
        return np.asarray(extreme(values, window, origin=-(window // 2), mode="nearest"))

    least = ahead(minimum_filter1d, delay)
    # By chance the least delay falls as far as it rises, so its falls measure its noise.
    min_loss = max(0.5, 2 * (least[:-window] - least[window:]).max())
    rises = np.diff(least)
    # Just before a loss, and at the end, it also climbs through the last packets' own delays.
    jitter = np.median(ahead(maximum_filter1d, delay - least))
    is_climb = (rises < 2 * jitter) & (rises < ahead(maximum_filter1d, np.r_[rises, np.inf])[:-1])
    after = np.flatnonzero((rises > min_loss) & ~is_climb) + 1
    before = np.maximum(after - window, np.r_[0, after[:-1]])
    return np.c_[after, np.maximum(np.round(least[after] - least[before]), 1)], min_loss


def _fit_clock(stamps_s: Floats, nominal_hz: float) -> tuple[float, float, Floats]:
    """Return the time of a stream's first sample, its rate, and its gaps.

    A stamp is the time at which a computer received a sample. It is often late, and may even come
    before the one that it follows.
    """
    if not np.isfinite(stamps_s).all() or np.diff(stamps_s).min() < -_DELAY_WINDOW_S:
        raise damaged(_FORMAT, "its time stamps run backward")
    elapsed_s = stamps_s - stamps_s[0]
    rows = np.arange(len(stamps_s))
    rough_hz = nominal_hz or rows[-1] / elapsed_s[-1]
    window = max(min(round(_DELAY_WINDOW_S * rough_hz), len(rows) // 4), 2)
    step_s = np.median(elapsed_s[window:] - elapsed_s[:-window]) / window
    if abs(nominal_hz * step_s - 1) < _MAX_LOST_SHARE:  # frequent losses lengthen that step
        step_s = 1 / nominal_hz
    for _ in range(2):  # the second time, with the step that the first time found
        gaps, min_loss = _find_losses(elapsed_s / step_s - rows, window)
        lost = np.bincount(gaps[:, 0].astype(int), gaps[:, 1], len(rows))
        places = rows + np.cumsum(lost)
        step_s, first_s = np.polyfit(places, elapsed_s, 1)
    nominal_drift = abs(nominal_hz * step_s - 1) * places[-1]  # in samples
    fs_hz = nominal_hz if nominal_drift < min_loss else 1 / step_s
    return float(stamps_s[0] + first_s), float(fs_hz), gaps


def _describe_channels(stream: Any) -> list[tuple[str, str]]:
    """Return the label and unit of each of a stream's channels. Either may be empty."""
    count = stream["time_series"].shape[1]
    listed = (_field(stream["info"], "desc", "channels") or {}).get("channel", [])
    if len(listed) != count:
        return [("", "")] * count
    return [(_field(channel, "label"), _field(channel, "unit")) for channel in listed]


def open_xdf(path: Path) -> Contents:
    """Open an XDF file, and list the channels of all its streams."""
    streams = _load_streams(path)
    with in_our_words(_FORMAT):
        markers = [stream for stream in streams if _is_markers(stream)]
        channels = [
            (stream, column, label or _field(stream["info"], "type"), unit)
            for stream in streams
            if not _is_markers(stream)
            for column, (label, unit) in enumerate(_describe_channels(stream))
        ]
        labels = Counter(label for _, _, label, _ in channels)
        names = [
            label
            if label and labels[label] == 1
            else f"{_field(stream['info'], 'name')} {label} ({i})"
            for i, (stream, _, label, _) in enumerate(channels)
        ]
        types = [_field(stream["info"], "type") for stream, _, _, _ in channels]
    has_footers = all("footer" in stream for stream in streams)

    def read(position: int) -> Channel:
        stream, column, _, unit = channels[position]
        nominal_hz = float(_field(stream["info"], "nominal_srate"))
        if nominal_hz:
            check_size(nominal_hz)
        with in_our_words(_FORMAT):
            start_s, fs_hz, gaps = _fit_clock(stream["time_stamps"], nominal_hz)
            spans = _markers(markers, start_s)
            values = as_samples(stream["time_series"][:, column], _FORMAT)
        notes: tuple[str, ...] = ()
        if nominal_hz and abs(fs_hz / nominal_hz - 1) > _MAX_UNNOTED_RATE_ERROR:
            notes += (f"took {fs_hz:.6g} Hz from its time stamps, and not its {nominal_hz:g} Hz.",)
        if not has_footers:
            notes += ("its recorder never closed it, so its end may be missing.",)
        return Channel(values, fs_hz, unit or None, names[position], spans, notes, gaps)

    # The type of a stream serves to find the ECG only if no channel is named as one.
    in_ecg_streams = [i for i, kind in enumerate(types) if names_ecg(kind)]
    preferred = [] if any(map(names_ecg, names)) else in_ecg_streams
    return Contents(names, one_at_a_time(read), preferred)

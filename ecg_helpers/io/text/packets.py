"""Lists that have several RR intervals in a row, as chest straps send them in packets."""

import csv
import io
import re

import numpy as np

from ...base.choices import RR_UNITS
from ..channel import MAX_MEDIAN_RR_S, MIN_MEDIAN_RR_S, names_ecg, names_intervals
from .decoding import ONE_COLUMN, split_line
from .timestamps import is_time

_MAX_LIST_BYTES = 30_000_000  # a week of beats is smaller, so a larger file is a signal
_LINES_TO_FIND_HEADER = 50
# What may part the intervals of a packet. The second try leaves the comma to be a decimal mark.
_SEPARATORS = re.compile(r"[\s;|\[\],]+"), re.compile(r"[\s;|\[\]]+")
_MIN_FILLED_SHARE = 0.2  # of the rows; with fewer intervals, the rows are samples of a signal
_MIN_PLAUSIBLE_SHARE = 0.95  # of the packets with several numbers, which must all be intervals


def _find_headings(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """Return the position, delimiter and cells of the last line that names intervals."""
    for position, line in reversed(list(enumerate(lines[:_LINES_TO_FIND_HEADER]))):
        delimiter = next((mark for mark in "\t;,|" if mark in line), ONE_COLUMN)
        headings = split_line(line.rstrip(delimiter), delimiter)
        if any(map(names_intervals, headings)):
            return position, delimiter, headings
    return None


def _packet_columns(headings: list[str]) -> slice:
    """Return where a row has its intervals: under RR, and past the end if that is the last heading.

    Beside a clock, RR1, RR2 and so on also hold one packet. Without one they may be two people's.
    """
    first = next(i for i, heading in enumerate(headings) if names_intervals(heading))
    has_clock = any(map(is_time, headings))
    stems = [re.sub(r"\d", "", heading) if has_clock else heading for heading in headings]
    stop = next((i for i in range(first, len(stems)) if stems[i] != stems[first]), None)
    return slice(first, stop)


def _are_packets(packets: list[list[str]], has_room: bool) -> bool:
    """Whether rows hold a varying count of numbers, each of which could be an interval alone.

    The parts of ``1 024`` or ``0,812`` could not, so they stay one number. A slow heart fills no
    packet with two, and then it is enough that the layout `has_room` for more.
    """
    several = [packet for packet in packets if len(packet) > 1]
    if not several:
        return has_room
    # Two columns of which one ends sooner change their count only once.
    if np.count_nonzero(np.diff([len(packet) for packet in packets if packet])) < 2:
        return False

    def is_interval(text: str, per_second: float) -> bool:
        is_number = re.fullmatch(r"\d+([.,]\d+)?", text)
        seconds = float(text.replace(",", ".")) / per_second if is_number else 0
        return MIN_MEDIAN_RR_S < seconds < MAX_MEDIAN_RR_S

    return any(
        np.mean([all(is_interval(text, per_second) for text in packet) for packet in several])
        >= _MIN_PLAUSIBLE_SHARE
        for per_second in RR_UNITS.values()
    )


def with_one_interval_a_row(text: bytes, is_list: bool) -> bytes:
    """Give each interval of a packet its own copy of the row. Return any other text as it is.

    `is_list` says that the text holds intervals even if no heading names them.
    """
    found = _find_headings(text[:10_000].decode(errors="ignore").split("\n"))
    if len(text) > _MAX_LIST_BYTES or not (found or is_list):
        return text
    position, delimiter, headings = found or (-1, ONE_COLUMN, ["RR"])
    if any(map(names_ecg, headings)):
        return text
    lines = text.decode().split("\n")
    columns = _packet_columns(headings)
    rows = [split_line(line, delimiter) for line in lines[position + 1 :] if line]
    # Spare columns are often filled with 0 or NaN.
    cells = [" ".join(re.sub("(?i)^(0|nan?)$", "", cell) for cell in row[columns]) for row in rows]
    if sum(bool(cell.strip(" []")) for cell in cells) < _MIN_FILLED_SHARE * len(cells):
        return text
    in_brackets = sum(cell.startswith("[") for cell in cells) > len(cells) / 2
    has_room = in_brackets or len(headings[columns]) > 1
    for separator in _SEPARATORS:
        packets = [[part for part in separator.split(cell) if part] for cell in cells]
        if _are_packets(packets, has_room):
            break
    else:
        return text
    unpacked = io.StringIO()
    writer = csv.writer(unpacked, delimiter="\t", lineterminator="\n")
    titled = [(headings, headings[columns][:1])] if found else []
    for row, packet in [*titled, *zip(rows, packets, strict=True)]:
        later_cells = row[columns.stop :] if columns.stop else []
        for interval in packet or ["NaN"]:
            writer.writerow([*row[: columns.start], interval, *later_cells])
    return unpacked.getvalue().encode()

"""Makers' text exports.

Each function takes a file's first lines, and returns their `Layout` if they are its maker's header.
"""

import json
import re
from collections.abc import Callable

from ...base.errors import ECGError
from ..channel import COUNTS
from .decoding import ONE_COLUMN, split_line
from .layout import Column, Layout

_NO_SAMPLES = "no rows of plain numbers follow its header; export it again."


def _number(text: str) -> float:
    """Read a number whose decimal mark is a point, a comma or the Arabic one."""
    return float(re.sub("[,٫]", ".", text))


def _labchart(lines: list[str]) -> Layout | None:
    """ADInstruments writes ``Key=`` rows, with a cell for each channel, before every block."""
    header_lines = next((i for i, line in enumerate(lines) if not re.match(r"\w+=", line)), 0)
    fields = {}
    for line in lines[:header_lines]:
        key, cells = line.split("=", 1)
        if cells.startswith(("\t", ";", ",")):
            fields[key] = split_line(cells[1:].rstrip(cells[0]), cells[0])
        else:
            fields[key] = split_line(cells, "\t")
    if not {"Interval", "ChannelTitle"} <= set(fields):
        return None
    interval, interval_unit = fields["Interval"][0].split()
    # UnitName is that of a converted channel, and * for one that is in the unit of its Range.
    units = dict(enumerate(cell.split()[-1] for cell in fields.get("Range", []) if cell))
    units |= {i: cell for i, cell in enumerate(fields.get("UnitName", [])) if cell not in ("", "*")}
    start_days = fields.get("ExcelDateTime")
    return Layout(
        header_lines,
        [Column(name, units.get(i, "")) for i, name in enumerate(fields["ChannelTitle"])],
        fs_hz={"s": 1, "ms": 1000}[interval_unit] / _number(interval),
        comment_start=r"[\t;,]?\"?#(?:\*|\d+) ",
        block_start="\nInterval=",
        start_s=86_400 * _number(start_days[0]) if start_days else None,
    )


def _acqknowledge(lines: list[str]) -> Layout | None:
    """Biopac writes the interval, each channel's name and unit, headings, and perhaps lengths."""
    head = "\n".join(lines[:12])
    found = re.search(r'(?m)^"?([\d.,]+) (m?)sec/sample\W*\n(\d+) channels?', head)
    if not found:
        return None
    interval, milli, channels = found[1], found[2], int(found[3])
    first_name_line = head.count("\n", 0, found.end()) + 1
    headings_line = first_name_line + 2 * channels
    cells = [line.strip('\t;," ') for line in lines[first_name_line:headings_line]]
    below_headings = lines[headings_line + 1]
    lengths = tuple(map(int, re.findall(r"\d+", below_headings)))
    only_counts = re.fullmatch(r'[\s;,"]*(\d+\b( samples)?[\s;,"]*)+', below_headings)
    if not only_counts or len(lengths) != channels:
        lengths = ()
    return Layout(
        headings_line + (2 if lengths else 1),
        [Column(name, unit) for name, unit in zip(cells[::2], cells[1::2], strict=True)],
        fs_hz=(1000 if milli else 1) / _number(interval),
        lengths=lengths,
    )


def _shimmer(lines: list[str]) -> Layout | None:
    """Consensys writes names that start with the device's, which may be anything, then units."""
    clock = re.compile(r"Timestamp\w*_(UN)?CAL", re.I)
    names_line = next((i for i, line in enumerate(lines[:12]) if clock.search(line)), None)
    if names_line is None:
        return None
    delimiter = max("\t;,", key=lines[names_line].count)
    full_names, units = (
        split_line(line.rstrip(delimiter), delimiter) for line in lines[names_line : names_line + 2]
    )
    device_prefix = r"(?i)^.*?(?:(?=Timestamp)|ECG_(?=L[LA]-|Vx-|RESP|EMG_))"
    columns = [
        Column(re.sub(rf"{device_prefix}|(_\d+BIT)?_CAL$", "", full_name), unit, alias=full_name)
        for full_name, unit in zip(full_names, units, strict=False)
    ]
    return Layout(names_line + 2, columns)


def _apple_watch(lines: list[str]) -> Layout | None:
    """Apple writes in the phone's language. The rate follows the model, and all else is fixed."""
    filled = [i for i, line in enumerate(lines[:40]) if line.strip("\t;, ")]
    model_line = next((i for i in filled if re.search(r"Watch\d+\D\d", lines[i])), None)
    if model_line is None:
        return None
    below_model = [i for i in filled if i > model_line]
    rate = re.search(r"\d+([.,٫]\d+)?", lines[below_model[0]])
    if not rate:
        return None
    first_sample = next((i for i in below_model[1:] if re.fullmatch(r"[\W\d]+", lines[i])), None)
    if first_sample is None:
        raise ECGError(_NO_SAMPLES)
    return Layout(first_sample, [Column("Lead I", "µV")], _number(rate[0]), delimiter=ONE_COLUMN)


def _opensignals(lines: list[str]) -> Layout | None:
    """PLUX writes a line of JSON, which lists each device's columns and sensors."""
    header = next((line for line in lines[:5] if '"sampling rate":' in line), None)
    if header is None:
        return None
    first_sample = next((i for i, line in enumerate(lines) if re.match(r'[\s"]*\d', line)), None)
    if first_sample is None:
        raise ECGError(_NO_SAMPLES)
    devices = json.loads(header[header.index("{") : header.rindex("}") + 1]).values()
    unit = "" if "." in lines[first_sample] else COUNTS
    columns = []
    for device in sorted(devices, key=lambda device: device.get("position", 0)):
        sensors = dict(zip(device["label"], device["sensor"], strict=True))
        columns += [
            Column(name, unit, sensors.get(name, ""), read=name in sensors or name == "nSeq")
            for name in device["column"]
        ]
    return Layout(first_sample, columns, device["sampling rate"])


def _polar_hrm(lines: list[str]) -> Layout | None:
    """Polar's older watches write sections of settings, and then the beats under ``[HRData]``."""
    trimmed = [line.strip('\t;," ').casefold() for line in lines]
    if trimmed[0] != "[params]":
        return None
    if "interval=238" not in trimmed:  # any other number is the seconds between heart rates
        raise ECGError("it holds heart rates, and not each beat; record in the watch's R-R mode.")
    if "[hrdata]" not in trimmed[:-1]:
        raise ECGError(_NO_SAMPLES)
    first_beat = trimmed.index("[hrdata]") + 1
    other_columns = [Column(read=False)] * trimmed[first_beat].count("\t")  # such as speed
    return Layout(first_beat, [Column("RR", "ms"), *other_columns], delimiter="\t")


VENDORS: tuple[Callable[[list[str]], Layout | None], ...] = (
    _labchart,
    _acqknowledge,
    _shimmer,
    _apple_watch,
    _opensignals,
    _polar_hrm,
)

"""Makers' text exports. Each entry knows one header, and says what stands below it."""

import json
import re
from collections.abc import Callable

from ...base.errors import ECGError
from ..channel import COUNTS
from .decoding import split_line
from .layout import ONE_COLUMN, Column, Layout

_NO_SAMPLES = "no rows of plain numbers follow its header; export it again."


def _number(text: str) -> float:
    return float(re.sub("[,٫]", ".", text))


def _labchart(lines: list[str]) -> Layout | None:
    """ADInstruments: ``Key=`` rows with a cell for each channel, before every block."""
    count = next((i for i, line in enumerate(lines) if not re.match(r"\w+=", line)), 0)
    found = [re.match(r"(\w+)=([\t;,]?)(.*)", line) for line in lines[:count]]
    rows = {f[1]: split_line(f[3].rstrip(f[2]), f[2] or "\t") for f in found if f}
    if not {"Interval", "ChannelTitle"} <= set(rows):
        return None
    interval, unit = rows["Interval"][0].split()
    # UnitName is that of a converted channel, and * for one that is in the unit of its Range.
    units = dict(enumerate(cell.split()[-1] for cell in rows.get("Range", []) if cell))
    units |= {i: cell for i, cell in enumerate(rows.get("UnitName", [])) if cell not in "*"}
    days = rows.get("ExcelDateTime")
    return Layout(
        count,
        [Column(name, units.get(i, "")) for i, name in enumerate(rows["ChannelTitle"])],
        {"s": 1, "ms": 1000}[unit] / _number(interval),
        comment=r"[\t;,]?\"?#(?:\*|\d+) ",
        block="\nInterval=",
        start_s=86_400 * _number(days[0]) if days else None,
    )


def _acqknowledge(lines: list[str]) -> Layout | None:
    """Biopac: the interval; each channel's name and unit; their numbers; their lengths."""
    pattern = r'(?m)^"?([\d.,]+) (m?)sec/sample\W*\n(\d+) channels?'
    if not (found := re.search(pattern, head := "\n".join(lines[:12]))):
        return None
    first = head.count("\n", 0, found.end()) + 1
    last = first + 2 * int(found[3])
    cells = [line.strip('\t;," ') for line in lines[first:last]]
    has_lengths = re.fullmatch(r'[\s;,"]*(\d+\b( samples)?[\s;,"]*)+', lines[last + 1])
    lengths = re.findall(r"\d+", lines[last + 1]) if has_lengths else []
    lengths = lengths if len(lengths) == int(found[3]) else []
    return Layout(
        last + 1 + bool(lengths),
        [Column(name, unit) for name, unit in zip(cells[::2], cells[1::2], strict=True)],
        (1000 if found[2] else 1) / _number(found[1]),
        lengths=tuple(map(int, lengths)),
    )


def _shimmer(lines: list[str]) -> Layout | None:
    """Consensys: names that start with the device's, which may be anything; then units."""
    clock = re.compile(r"Timestamp\w*_(UN)?CAL", re.I)
    top = next((i for i, line in enumerate(lines[:12]) if clock.search(line)), None)
    if top is None:
        return None
    delimiter = max("\t;,", key=lines[top].count)
    labels, units = (split_line(line.rstrip(delimiter), delimiter) for line in lines[top : top + 2])
    device = r"(?i)^.*?(?:(?=Timestamp)|ECG_(?=L[LA]-|Vx-|RESP|EMG_))"
    names = [re.sub(rf"{device}|(_\d+BIT)?_CAL$", "", label) for label in labels]
    return Layout(top + 2, [Column(*cells) for cells in zip(names, units, labels, strict=False)])


def _apple_watch(lines: list[str]) -> Layout | None:
    """Apple: rows in the phone's language. The rate follows the model, and all else is fixed."""
    filled = [i for i, line in enumerate(lines[:40]) if line.strip("\t;, ")]
    model = next((k for k, i in enumerate(filled) if re.search(r"Watch\d+\D\d", lines[i])), None)
    if model is None or not (rate := re.search(r"\d+([.,٫]\d+)?", lines[filled[model + 1]])):
        return None
    first = next((i for i in filled[model + 2 :] if re.fullmatch(r"[\W\d]+", lines[i])), None)
    if first is None:
        raise ECGError(_NO_SAMPLES)
    return Layout(first, [Column("Lead I", "µV")], _number(rate[0]), delimiter=ONE_COLUMN)


def _opensignals(lines: list[str]) -> Layout | None:
    """PLUX: a line of JSON, which lists each device's columns and sensors."""
    header = next((line for line in lines[:5] if '"sampling rate":' in line), None)
    if header is None:
        return None
    count = next((i for i, line in enumerate(lines) if re.match(r'[\s"]*\d', line)), None)
    if count is None:
        raise ECGError(_NO_SAMPLES)
    devices = json.loads(header[header.index("{") : header.rindex("}") + 1]).values()
    columns, unit = [], "" if "." in lines[count] else COUNTS
    for device in sorted(devices, key=lambda device: device.get("position", 0)):
        sensors = dict(zip(device["label"], device["sensor"], strict=True))
        columns += [
            Column(name, unit, sensors.get(name, ""), read=name in sensors or name == "nSeq")
            for name in device["column"]
        ]
    return Layout(count, columns, device["sampling rate"])


VENDORS: tuple[Callable[[list[str]], Layout | None], ...] = (
    _labchart,
    _acqknowledge,
    _shimmer,
    _apple_watch,
    _opensignals,
)

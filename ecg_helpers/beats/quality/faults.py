"""What the recorder got wrong: gaps, flat lines, saturation and clipped peaks."""

import numpy as np

from ...base.arrays import Bools, Floats, Ints, runs
from ...recording import Recording, Span
from ..shapes import snippets

_RAIL_S = 0.15  # longer than the clipped tip of a wide QRS
_FLAT_S, _GENTLE_FLAT_S = 0.25, 0.75  # one value for so long, with a jump to it and without
_JUMP = 0.02  # of the signal's range
_LONGEST_DIASTOLE_S = 1.5  # at 30 bpm
_BLOCK_S = 0.25  # which holds a whole QRS
_OVERLOAD_UV, _OVERLOAD_RATIO = 8000, 6  # a swing beyond any heart's, and beyond this heart's
_RECOVERY_S = 0.25  # an amplifier's, after saturating
_SHORTEST_STRETCH_S = 1.0  # a shorter one is all filter transient
_QRS_HALF_S = 0.1  # of a wide one
_AT_RAIL = 0.002  # of a QRS's size: a sample that is so near to the limit lies on it
_STEEP = 0.04  # of a QRS's size: a step that no rounded or quantised tip ends in
_CUT_SHARE = 0.25  # of the tips at the limit. A fainter clipping leaves one sample on it.


def _constant_runs(signal: Floats, fs_hz: float) -> tuple[Ints, Ints]:
    """Return the runs of one value that are flat, and those that lie on a rail."""
    same = runs(signal[1:] == signal[:-1])
    same = same[same[:, 1] - same[:, 0] >= _RAIL_S * fs_hz] + np.array([0, 1])
    seconds, level = (same[:, 1] - same[:, 0]) / fs_hz, signal[same[:, 0]]
    low, high = np.fmin.reduce(signal), np.fmax.reduce(signal)
    railed = ((level == low) | (level == high)) & (low < high)
    # A coarse or noise-free signal rests on one value between all its beats.
    brief = seconds < _LONGEST_DIASTOLE_S
    # So, now and then, does a denoised one. It leaves gently, where a dropout jumps.
    edges = signal.take(same + np.array([-1, 0]), mode="clip")
    jumps = (np.abs(edges - level[:, None]) > _JUMP * (high - low)).any(axis=1)
    flat = seconds >= np.where(jumps, _FLAT_S, _GENTLE_FLAT_S)
    if (flat & brief).sum() > max(3, len(signal) / fs_hz / 5):
        flat &= ~brief
        railed &= ~brief
    return same[flat & ~railed], same[railed]


def _overloads(recording: Recording) -> Ints:
    """Return the runs that swing far more than the rest, and more than a heart can."""
    size = round(_BLOCK_S * recording.fs_hz)
    starts = np.arange(0, len(recording.signal_uv), size)
    with np.errstate(invalid="ignore"):
        swing = np.fmax.reduceat(recording.signal_uv, starts)
        swing -= np.fmin.reduceat(recording.signal_uv, starts)
    swing = np.nan_to_num(swing, posinf=0)
    with_beats = np.maximum.reduceat(swing, np.arange(0, len(swing), 8))  # 2 s holds a beat
    if not with_beats.any():
        return np.empty((0, 2), np.int64)
    usual, large = np.quantile(with_beats[with_beats > 0], [0.5, 0.8])
    floor = _OVERLOAD_UV if recording.calibrated else _OVERLOAD_RATIO * large
    return runs(swing > max(_OVERLOAD_RATIO * usual, floor)) * size


def find_bad_spans(recording: Recording) -> tuple[list[Span], Bools]:
    """Mark gaps, flat and saturated stretches; return them, and the mask of the rest."""
    signal, fs_hz = recording.signal_uv, recording.fs_hz
    labels = ("", "short", "saturated", "flat", "gap")
    code = np.zeros(len(signal), np.int8)
    flat, railed = _constant_runs(signal, fs_hz)
    for first, last in flat:
        code[first:last] = labels.index("flat")
    recovery = round(_RECOVERY_S * fs_hz)
    for first, last in np.r_[railed, _overloads(recording)]:
        code[max(first - recovery // 5, 0) : last + recovery] = labels.index("saturated")
    code[~np.isfinite(signal)] = labels.index("gap")
    for first, last in runs(code == 0):
        if last - first < _SHORTEST_STRETCH_S * fs_hz:
            code[first:last] = labels.index("short")
    spans = [
        Span(recording.start_s + first / fs_hz, recording.start_s + last / fs_hz, labels[k])
        for k in range(1, len(labels))
        for first, last in runs(code == k).tolist()
    ]
    return sorted(spans), code == 0


def find_clipping(recording: Recording, peaks: Floats, fs_hz: float) -> tuple[Bools, Floats]:
    """Flag each QRS whose top, and whose bottom, is cut off flat at the recorder's limit.

    A limit is a level that several beats stop dead at, and that no beat passes. The peaks are
    returned too, with those that lie on such a flat moved to its middle.
    """
    signal, half = recording.signal_uv, round(_QRS_HALF_S * fs_hz)
    at, clipped, peaks = np.round(peaks).astype(int), np.zeros((len(peaks), 2), bool), peaks.copy()
    edges = np.clip(np.c_[at - half, at + half + 1], 0, len(signal) - 1).ravel()
    tops, bottoms = (extreme.reduceat(signal, edges)[::2] for extreme in (np.fmax, np.fmin))
    size = np.median(tops - bottoms)
    for side, (sign, tips) in enumerate([(1, tops), (-1, -bottoms)]):
        rail = tips.max() - _AT_RAIL * size
        rows = np.flatnonzero(tips >= rail)
        qrs = sign * snippets(signal, at[rows], half, half)
        on = qrs >= rail
        stays = on[:, 1:] & on[:, :-1]
        # A rounded tip that is as near to the limit for so long would leave it far more gently.
        step = (np.abs(np.diff(qrs)) * (on[:, 1:] != on[:, :-1])).max(axis=1)
        cut = stays.any(axis=1) & (step * stays.sum(axis=1) > _STEEP * size)
        if cut.sum() >= 2 and cut.mean() > _CUT_SHARE:
            clipped[rows, side] = True
            flat = stays.any(axis=1) & on[:, half - 1 : half + 2].any(axis=1)
            middles = on[flat] @ np.arange(-half, half + 1) / on[flat].sum(axis=1)
            peaks[rows[flat]] = at[rows[flat]] + middles
    return clipped, peaks

"""What the recorder got wrong: gaps, flat lines, saturation and clipped peaks."""

from itertools import pairwise

import numpy as np

from ...base.arrays import Bools, Floats, Ints, runs
from ...recording import Recording, Span, span_between
from ..shapes import snippets

# Runs of one value. A rail is the highest or lowest value that the recorder can write.
_MIN_RAIL_S = 0.15  # the clipped tip of a wide QRS is shorter
_MIN_DROPOUT_S = 0.25  # for a run that the signal jumps to or from, as it does in a dropout
_MIN_GENTLE_FLAT_S = 0.75  # for one that it enters gently, as a denoised signal may between beats
_MIN_JUMP_SHARE = 0.02  # of the signal's range
_MAX_DIASTOLE_S = 1.5  # at 30 bpm; a coarse or noise-free signal may rest this long after each beat
_MAX_DROPOUTS_PER_S = 0.2  # brief flat runs that come more often are such rests

# Overloads, as when an electrode is touched.
_BLOCK_S = 0.25  # holds a whole QRS
_BLOCKS_WITH_A_BEAT = 8  # 2 s hold a beat even at 30 bpm
_MIN_OVERLOAD_UV = 8000  # a swing beyond any heart's
_MIN_OVERLOAD_RATIO = 6  # to this heart's usual swing, which leaves room for ventricular beats
_RECOVERY_S = 0.25  # an amplifier needs this long after it saturates
_MIN_STRETCH_S = 1.0  # a shorter stretch of good signal is all filter transient

# Clipped QRS complexes. Sizes are shares of the usual QRS.
_HALF_QRS_S = 0.1  # of a wide one
_MAX_RAIL_DISTANCE = 0.002  # a sample this near to the rail lies on it, allowing for rounding
_MIN_CLIPPED_STEP = 0.04  # a rounded or quantised tip does not end in so steep a step
_MIN_CLIPPED_SHARE = 0.25  # of the tips at the rail; slight clipping leaves most with one sample


def _constant_runs(signal: Floats, fs_hz: float) -> tuple[Ints, Ints]:
    """Return the runs of one value that are flat, and those that lie on a rail."""
    constant = runs(signal[1:] == signal[:-1])
    constant = constant[constant[:, 1] - constant[:, 0] >= _MIN_RAIL_S * fs_hz] + np.array([0, 1])
    length_s = (constant[:, 1] - constant[:, 0]) / fs_hz
    level = signal[constant[:, 0]]
    low, high = np.fmin.reduce(signal), np.fmax.reduce(signal)
    on_rail = ((level == low) | (level == high)) & (low < high)
    beside = signal.take(constant + np.array([-1, 0]), mode="clip")
    jumps = (np.abs(beside - level[:, None]) > _MIN_JUMP_SHARE * (high - low)).any(axis=1)
    flat = length_s >= np.where(jumps, _MIN_DROPOUT_S, _MIN_GENTLE_FLAT_S)
    brief = length_s < _MAX_DIASTOLE_S
    if (flat & brief).sum() > max(3, _MAX_DROPOUTS_PER_S * len(signal) / fs_hz):
        flat &= ~brief
        on_rail &= ~brief
    return constant[flat & ~on_rail], constant[on_rail]


def _overloads(recording: Recording) -> Ints:
    """Return the runs that swing far more than the rest, and more than a heart can."""
    block = round(_BLOCK_S * recording.fs_hz)
    starts = np.arange(0, len(recording.signal_uv), block)
    with np.errstate(invalid="ignore"):
        swing = np.fmax.reduceat(recording.signal_uv, starts)
        swing -= np.fmin.reduceat(recording.signal_uv, starts)
    swing = np.nan_to_num(swing, posinf=0)
    beat_swing = np.maximum.reduceat(swing, np.arange(0, len(swing), _BLOCKS_WITH_A_BEAT))
    if swing.max() <= (_MIN_OVERLOAD_UV if recording.calibrated else 0):
        return np.empty((0, 2), np.int64)
    usual, large = np.quantile(beat_swing[beat_swing > 0], [0.5, 0.8])
    beyond_any_heart = _MIN_OVERLOAD_UV if recording.calibrated else _MIN_OVERLOAD_RATIO * large
    return runs(swing > max(_MIN_OVERLOAD_RATIO * usual, beyond_any_heart)) * block


def find_bad_spans(recording: Recording) -> tuple[list[Span], Bools]:
    """Return the gaps and the flat or saturated stretches, and a mask of the other samples."""
    signal, fs_hz = recording.signal_uv, recording.fs_hz
    labels = ("usable", "short", "saturated", "flat", "gap")
    label_index = np.zeros(len(signal), np.int8)
    flat, on_rail = _constant_runs(signal, fs_hz)
    for first, last in flat:
        label_index[first:last] = labels.index("flat")
    recovery = round(_RECOVERY_S * fs_hz)
    for first, last in np.r_[on_rail, _overloads(recording)]:
        label_index[max(first - recovery // 5, 0) : last + recovery] = labels.index("saturated")
    label_index[~np.isfinite(signal)] = labels.index("gap")
    edges = np.r_[0, np.flatnonzero(label_index[1:] != label_index[:-1]) + 1, len(signal)]
    spans = []
    for first, last in pairwise(edges.tolist()):
        if not label_index[first] and last - first < _MIN_STRETCH_S * fs_hz:
            label_index[first:last] = labels.index("short")
        if label_index[first]:
            spans.append(span_between(recording, first, last, labels[label_index[first]]))
    return spans, label_index == 0


def find_clipping(recording: Recording, peaks: Floats, fs_hz: float) -> tuple[Bools, Floats]:
    """Flag each QRS whose top, and whose bottom, is cut off flat at the recorder's rail.

    A rail is a level that several beats stop dead at, and that no beat passes. The peaks are
    returned too, with those that lie on such a flat part moved to its middle.
    """
    signal = recording.signal_uv
    half = round(_HALF_QRS_S * fs_hz)
    centres = np.round(peaks).astype(int)
    edges = np.clip(np.c_[centres - half, centres + half + 1], 0, len(signal) - 1).ravel()
    tops, bottoms = (extreme.reduceat(signal, edges)[::2] for extreme in (np.fmax, np.fmin))
    qrs_size = np.median(tops - bottoms)
    clipped = np.zeros((len(peaks), 2), bool)
    peaks = peaks.copy()
    for side, (sign, tips) in enumerate([(1, tops), (-1, -bottoms)]):
        rail = tips.max() - _MAX_RAIL_DISTANCE * qrs_size
        rows = np.flatnonzero(tips >= rail)
        qrs = sign * snippets(signal, centres[rows], half, half)
        on_rail = qrs >= rail
        samples_flat = (on_rail[:, 1:] & on_rail[:, :-1]).sum(axis=1)
        # A rounded tip that stayed this near to the rail for as long would leave it more gently.
        step = (np.abs(np.diff(qrs)) * (on_rail[:, 1:] != on_rail[:, :-1])).max(axis=1)
        is_cut = step * samples_flat > _MIN_CLIPPED_STEP * qrs_size
        if is_cut.sum() >= 2 and is_cut.mean() > _MIN_CLIPPED_SHARE:
            clipped[rows, side] = True
            moves = (samples_flat > 0) & on_rail[:, half - 1 : half + 2].any(axis=1)
            middles = on_rail[moves] @ np.arange(-half, half + 1) / on_rail[moves].sum(axis=1)
            peaks[rows[moves]] = centres[rows[moves]] + middles
    return clipped, peaks


def clipping_note(clipped: Bools) -> tuple[str, ...]:
    """Return a note on how many beats are clipped, if any is."""
    if not clipped.any():
        return ()
    return (
        f"the recorder's range has clipped {clipped.any(axis=1).sum():,} of {len(clipped):,} QRS "
        "complexes. Their times hold, but their amplitudes and their fitted Q, R and S do not.",
    )

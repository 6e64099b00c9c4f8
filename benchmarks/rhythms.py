"""Simulated rhythms, made of real beats."""

import numpy as np

import ecg_helpers as eh

_BEFORE, _AFTER, _FADE = 0.36, 0.6, 0.07  # of the interval that a beat had
R_AT = _BEFORE / (_BEFORE + _AFTER)


def cut_beats(signal, peaks, rr):
    """Return the beats at these samples, levelled and faded out at both ends."""
    offsets = np.arange(-round(_BEFORE * rr), round(_AFTER * rr))
    pieces = signal.take(np.round(peaks).astype(int)[:, None] + offsets, mode="clip")
    fade = max(round(_FADE * rr), 2)
    pieces = pieces - np.linspace(
        pieces[:, :fade].mean(axis=1), pieces[:, -fade:].mean(axis=1), len(offsets), axis=1
    )
    inward = np.minimum(offsets - offsets[0], offsets[-1] - offsets)
    return pieces * np.minimum(inward / fade, 1)


def replay(pieces, peaks, length):
    """Lay beats from `cut_beats` down at new samples. Where they overlap, they add."""
    signal = np.zeros(length)
    for piece, peak in zip(pieces, peaks, strict=True):
        own = peak + np.arange(len(piece)) - round(R_AT * len(piece))
        at = np.arange(max(int(own[0]), 0), min(int(own[-1]) + 1, length))
        signal[at] += np.interp(at, own, piece)
    return signal


def played(recording, rr_s):
    """Return a recording's normal beats at these intervals, stretched to suit them."""
    beats, fs_hz = eh.beats.find_beats(recording), recording.fs_hz
    peaks = (beats.time_s[beats.status == "ok"] - recording.start_s) * fs_hz
    own_rr = np.nanmedian(beats.rr_s) * fs_hz
    pieces = cut_beats(np.nan_to_num(beats.recording.signal_uv), peaks, own_rr)
    new_hz = own_rr / np.quantile(rr_s, 0.3)
    at = np.cumsum(rr_s) * new_hz
    signal = replay(pieces[np.arange(len(at)) % len(pieces)], at, round(at[-1] + own_rr))
    signal += np.random.default_rng(0).normal(0, np.ptp(signal) / 500, len(signal))
    return eh.Recording(signal, new_hz, source="simulated")


def sinus_runs(rr_s, count):
    """Cut a Holter's list into runs of intervals, without those with a missed or an early beat.

    Such lists are not audited. A doubled interval is a missed beat, and one far below the
    shortest of its neighbours, or alone in dipping, is a false or early one. Any slowing that
    lasts is kept.
    """
    rows = rr_s[: len(rr_s) // count * count].reshape(-1, count)
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(rows, ((0, 0), (4, 4)), "reflect"), 9, 1
    )
    missed = rows > 1.6 * np.minimum(around[..., 3], around[..., 5])
    early = rows < 0.86 * np.sort(around, axis=-1)[..., 2]
    dip = np.minimum(around[..., 3], around[..., 5]) - rows
    early |= dip > np.maximum(0.08 * rows, 4 * np.median(np.abs(np.diff(rows)), axis=1)[:, None])
    return rows[~(missed | early).any(axis=1)]

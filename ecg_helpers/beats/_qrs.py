"""Find the QRS complexes in one chunk of clean signal, whichever way up it is.

SleepECG proposes beats. Its time constants suit adults, so a fast heart is shown to it in
slow motion. It finds a beat in every pause and in any noise, so its beats are then checked
against the chunk's own QRS shape, which also recovers those that it missed.
"""

import math

import numpy as np
from scipy import signal as dsp
from scipy.ndimage import uniform_filter1d

from .._base.arrays import Bools, Floats, Ints
from ._shapes import align, dominant, running_median, snippets, unit
from .filtering import butterworth, zero_phase

REFRACTORY_S = 0.16
_WORKING_HZ = 250


def _resample(signal: Floats, fs_hz: float) -> tuple[Floats, float]:
    """Bring the rate to between 200 and 500 Hz, by a whole factor."""
    if fs_hz < 0.8 * _WORKING_HZ:
        up = math.ceil(0.8 * _WORKING_HZ / fs_hz)
        return dsp.resample_poly(signal, up, 1), fs_hz * up
    down = max(int(fs_hz // _WORKING_HZ), 1)
    return (uniform_filter1d(signal, down)[::down] if down > 1 else signal), fs_hz / down


def _energy(signal: Floats, fs_hz: float, pace: float) -> tuple[Floats, Floats]:
    """Return the QRS band of a signal, and its running root mean square."""
    band = zero_phase(butterworth((7 / pace, 30 / pace), "bandpass", fs_hz), signal, fs_hz / 2)
    power = uniform_filter1d(band * band, round(0.08 * pace * fs_hz) | 1)
    return band, np.sqrt(np.maximum(power, 0))


def _pace(energy: Floats, fs_hz: float) -> float:
    """Return how long this heart's waves should last, where 1 is 45 to 120 bpm."""
    block = round(2 * fs_hz)
    level = running_median(np.maximum.reduceat(energy, np.arange(0, len(energy), block)), 5)
    peaks, _ = dsp.find_peaks(energy, distance=REFRACTORY_S * fs_hz)
    peaks = peaks[energy[peaks] > 0.6 * level[peaks // block]]
    rr_s = np.median(np.diff(peaks)) / fs_hz if len(peaks) > 2 else 1.0
    return round(float(np.interp(rr_s, [0.25, 0.5, 1.3, 2.0], [0.5, 1.0, 1.0, 1.6])), 1)


def _propose(signal: Floats, band: Floats, fs_hz: float) -> Ints:
    from sleepecg import detect_heartbeats

    if not band.any():
        return np.empty(0, np.int64)
    # Always shown the same way up, so that a lead and its negative get the same beats.
    blocks = np.arange(0, len(band), round(2 * fs_hz))
    lean = np.median(np.maximum.reduceat(band, blocks) + np.minimum.reduceat(band, blocks))
    padding = max(round(3 * fs_hz) - len(signal), 0)  # it learns from the first 2 s
    beats = detect_heartbeats(np.pad(signal if lean >= 0 else -signal, (0, padding)), fs_hz)
    return beats[beats < len(signal)]


def _centre(beats: Ints, energy: Floats, span: float) -> Ints:
    """Move each beat to its energy's peak, or on to the QRS if it lies on a tall P wave."""
    reach = round(0.08 * span)
    around = snippets(energy, beats, reach, 0.25 * span)
    near, far = around[:, : 2 * reach], around[:, 2 * reach :]
    on_p_wave = far.max(axis=1) > 1.25 * near.max(axis=1)
    shift = np.where(on_p_wave, far.argmax(axis=1) + reach, near.argmax(axis=1) - reach)
    return np.unique(np.clip(beats + shift, 0, len(energy) - 1))


def thin(positions: Ints, strength: Floats, distance: float) -> Bools:
    """Of sorted positions that are closer than `distance`, keep the stronger."""
    keep = np.ones(len(positions), bool)
    last = 0
    for i in (np.flatnonzero(np.diff(positions) < distance) + 1).tolist():
        last = i - 1 if keep[i - 1] else last
        if positions[i] - positions[last] < distance:
            keep[i if strength[i] <= strength[last] else last] = False
    return keep


def _intervals(beats: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the interval before and after each beat, and the usual one there."""
    rr = np.diff(beats).astype(float)
    usual = running_median(rr, 15)
    return np.r_[np.inf, rr], np.r_[rr, np.inf], np.r_[usual, usual[-1]]


def _is_false(beats: Ints, height: Floats, match: Floats, span: float) -> Bools:
    """Flag faint detections, P and T waves, and unlike ones that split a regular interval."""
    before, after, usual = _intervals(beats)
    faint = (height < 0.04) | ((height < 0.25) & (match < 0.75))
    p_wave = (after < 0.3 * span) & (height < 0.8 * np.r_[height[1:], 0])
    t_wave = (before < 0.4 * span) & (height < 0.5 * np.r_[0, height[:-1]])
    doubled = (p_wave | t_wave) & ((match < 0.9) | (height < 0.6))
    score = match * np.minimum(height, 1)
    weakest = (score < np.r_[np.inf, score[:-1]]) & (score < np.r_[score[1:], np.inf])
    splits = (before + after < 1.25 * usual) & weakest & (match < 0.75) & (height < 0.8)
    return faint | doubled | splits


def _is_credible(signal: Floats, energy: Floats, beats: Ints, span: float) -> Bools:
    """Flag beats that stand out of the background and have a look-alike close by."""
    pieces = snippets(signal, beats, 0.2 * span, 0.3 * span, step=2)
    shapes, twin = unit(pieces), np.zeros(len(beats))
    for lag in range(1, 5):
        likeness = np.einsum("nk,nk->n", shapes[lag:], shapes[:-lag])
        twin[lag:] = np.maximum(twin[lag:], likeness)
        twin[:-lag] = np.maximum(twin[:-lag], likeness)
    around = np.sort(snippets(energy, beats, 0.5 * span, 0.5 * span, step=4), axis=1)
    prominence = energy[beats] / (around[:, around.shape[1] // 3] + 1e-150)
    sharp = energy[beats] > 0.3 * pieces.std(axis=1)  # which a pulse wave is not
    step = np.abs(np.einsum("nk,k", shapes, unit(np.sign(np.linspace(-2, 3, shapes.shape[1])))))
    repeats = ((twin > 0.9) & (prominence > 2.5)) | ((twin > 0.75) & (prominence > 5))
    return sharp & repeats & (step < 0.85)  # a calibration signal steps and stays


def find_qrs(chunk: Floats, chunk_fs_hz: float) -> tuple[Ints, Bools]:
    """Return the centre of each QRS complex, and whether it alone is evidence of a heart."""
    signal, fs_hz = _resample(chunk, chunk_fs_hz)
    band, energy = _energy(signal, fs_hz, 1.0)
    pace = _pace(energy, fs_hz)
    if pace != 1:
        band, energy = _energy(signal, fs_hz, pace)
    span = pace * fs_hz  # the samples in one of an adult's seconds
    refractory = max(REFRACTORY_S * fs_hz, 0.2 * span)

    beats = _centre(_propose(signal, band, span), energy, span)
    beats = beats[thin(beats, energy[beats], refractory)]
    if len(beats) < 2:
        return beats[:0], np.zeros(0, bool)

    smooth = zero_phase(butterworth(40 / pace, "lowpass", fs_hz), signal, fs_hz / 4)
    half, slack = round(0.09 * span), round(0.04 * span)
    weights = np.minimum(energy[beats] / (np.quantile(energy[beats], 0.75) + 1e-150), 1)
    template = dominant(snippets(smooth, beats, half, half), weights)
    aligned, match = align(smooth, beats, template, slack)
    models = beats[match >= min(0.85, np.median(match))]
    level = running_median(energy[models], 15) + 1e-150

    def height(at: Ints) -> Floats:
        return energy[at] / np.interp(at, models, level)

    for _ in range(2):
        if len(beats) > 2:
            real = ~_is_false(beats, height(beats), match, span)
            beats, aligned, match = beats[real], aligned[real], match[real]
    if len(beats) < 2:
        return beats[:0], np.zeros(0, bool)

    others, _ = dsp.find_peaks(energy, distance=refractory)
    others = others[height(others) > 0.2]
    slot = np.searchsorted(beats, others)
    fenced = np.r_[-np.inf, beats, np.inf]
    room = np.minimum(others - fenced[slot], fenced[slot + 1] - others)
    others, slot, room = (values[room > refractory] for values in (others, slot, room))
    usual = _intervals(beats)[2][np.minimum(slot, len(beats) - 1)]
    others_aligned, others_match = align(smooth, others, template, slack)
    in_gap = (room > 0.55 * usual) & (others > half) & (others < len(signal) - half)
    missed = (others_match > 0.9) & (height(others) > 0.6)
    missed |= in_gap & ((others_match > 0.85) | (height(others) > 0.5))
    # A broad ventricular beat is weak in the QRS band, but swings as far as the others do.
    swing, usual_swing = (
        np.ptp(snippets(smooth, at, half, half), axis=1) for at in (others, beats)
    )
    clear = in_gap & (room > 0.75 * usual) & (room > 0.42 * span)
    missed |= clear & (swing > 0.75 * np.median(usual_swing))

    centres = np.r_[aligned, others_aligned[missed]]
    match = np.r_[match, others_match[missed]]
    centres = np.where(match > 0.7, centres, np.r_[beats, others[missed]])
    centres = np.sort(centres)
    centres = centres[thin(centres, energy[centres], refractory)]
    positions = np.minimum(np.round(centres * chunk_fs_hz / fs_hz), len(chunk) - 1)
    return positions.astype(np.int64), _is_credible(smooth, energy, centres, span)

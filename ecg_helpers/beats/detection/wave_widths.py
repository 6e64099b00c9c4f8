"""Whether the typical beat's waves are as quick as those of a human ECG."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...base.arrays import Floats, Ints
from ..shapes import commonest_shape, detrended, snippets

_MAX_QRS_EDGE_S = 0.07  # a bundle branch block takes half of this, and a pulse wave longer
_MAX_NARROW_EDGE_S = 0.009  # a QRS with a slower edge is not too narrow, whatever its T wave does
# The range of `_Widths.overall_s` in people, from preterm infants to slow hearts with a wide QRS.
_MIN_OVERALL_S = 0.046
_MAX_OVERALL_S = 0.185
# A wrong sampling rate changes the heart rate too, so between these rates no waves are suspect.
_MIN_ORDINARY_BPM = 65
_MAX_ORDINARY_BPM = 100


class _Widths(NamedTuple):
    edge_s: float  # how long the QRS would take to cross its own height at its steepest slope
    r_to_t_s: float

    @property
    def overall_s(self) -> float:
        """A geometric mean, since neither time alone tells an infant from a wrong sampling rate."""
        return float(np.cbrt(self.edge_s * self.r_to_t_s**2))


def beats_per_minute(centres: Ints, fs_hz: float) -> float:
    """Return the heart rate by the median interval, or 0 if there is no interval."""
    return 60 * fs_hz / float(np.median(np.diff(centres))) if len(centres) > 1 else 0.0


def _widths(signal: Floats, centres: Ints, fs_hz: float) -> _Widths:
    rr = float(np.median(np.diff(centres)))
    pieces = snippets(signal, centres[:: len(centres) // 96 + 1], 0.2 * rr, 0.65 * rr)
    beat = commonest_shape(detrended(pieces))
    qrs = beat[: round(0.4 * rr)]
    edge_samples = np.ptp(qrs) / (np.abs(np.diff(qrs)).max() + 1e-150)
    r_to_st = round(np.clip(5 * edge_samples, 0.14 * rr, 0.25 * rr))
    t_wave = gaussian_filter1d(beat[round(0.2 * rr) + r_to_st :], 0.025 * rr, mode="nearest")
    baseline = np.linspace(t_wave[0], t_wave[-1], len(t_wave))
    r_to_t = r_to_st + np.abs(t_wave - baseline).argmax()
    return _Widths(edge_samples / fs_hz, r_to_t / fs_hz)


def are_qrs_complexes(signal: Floats, centres: Ints, fs_hz: float) -> bool:
    """Return whether there are beats, and whether they are steep enough to be those of an ECG."""
    return len(centres) > 1 and _widths(signal, centres, fs_hz).edge_s <= _MAX_QRS_EDGE_S


def width_note(signal: Floats, centres: Ints, fs_hz: float) -> tuple[str, ...]:
    """Return a note if no human heart has such beats at this sampling rate."""
    if len(centres) < 3:
        return ()
    bpm, widths = beats_per_minute(centres, fs_hz), _widths(signal, centres, fs_hz)
    fast_and_sharp = bpm > _MAX_ORDINARY_BPM and widths.edge_s < _MAX_NARROW_EDGE_S
    if fast_and_sharp and widths.overall_s < _MIN_OVERALL_S:
        fault, true_rate = "narrow", "lower"
    elif bpm < _MIN_ORDINARY_BPM and widths.overall_s > _MAX_OVERALL_S:
        fault, true_rate = "wide", "higher"
    else:
        return ()
    return (
        f"the QRS width does not fit the sampling rate: at {fs_hz:g} Hz the waves are too "
        f"{fault} for a human heart. The true rate may be {true_rate}; check it, and give it "
        "with --fs.",
    )

"""The typical beat of each lead, and the frontal axes that the limb leads give."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.samples import interpolated, median
from ...beats.marks import PQ_BEFORE_QRS_S
from ...io.leads import LIMB_LEADS
from ...recording import Recording, sample_position
from ..amplitudes import level_at

AXIS_COLUMNS = ("p_axis_deg", "qrs_axis_deg", "t_axis_deg")
_STEP_MS = 2
TYPICAL_TIME_MS = np.arange(-450, 701, _STEP_MS)  # from the beat's time
TYPICAL_INDEX = pd.Index(TYPICAL_TIME_MS, name="time_ms")
# What leads I and II show of a dipole that points to the patient's left (0°), or down (90°).
_EINTHOVEN_TRIANGLE = np.array([[1, 0], [1 / 2, np.sqrt(3) / 2]])
# Either three must add up, so they still serve if one of the other three has a wrong gain.
_LIMB_TRIPLES = (["I", "II", "III"], ["aVR", "aVL", "aVF"])
# How far wrong gains may distort the limb leads' QRS, by RMS. Three leads agree more easily by
# chance. True recordings stay under 0.035, and those with each lead rescaled lie near 0.18.
_MAX_GAIN_ERROR = 0.05
_MAX_GAIN_ERROR_OF_TRIPLE = 0.02
# Under this share of its whole area, the net area of a QRS complex points in no clear direction.
_MIN_NET_QRS_SHARE = 0.15
_MAX_SINUS_P_AXIS_DEG = 100
SWAPPED_ARMS = "the P wave points to the right, as when the arm electrodes are swapped."


def typical_beat(clean: Recording, time_s: Floats, qrs_onset_s: float) -> Floats:
    """Return the median of some beats at `TYPICAL_TIME_MS`, each measured from its PQ segment."""
    firsts = sample_position(clean, time_s) + TYPICAL_TIME_MS[0] / 1000 * clean.fs_hz
    steps = np.full(len(firsts), _STEP_MS / 1000 * clean.fs_hz)
    beats_uv = interpolated(clean.signal_uv, firsts, steps, len(TYPICAL_TIME_MS))
    beats_uv -= level_at(clean, time_s + qrs_onset_s - PQ_BEFORE_QRS_S)[:, None]
    if np.isfinite(beats_uv).all():
        return median(beats_uv, axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # where all are NaN
        return np.nanmedian(beats_uv, axis=0)


def _between(values: Floats, first_ms: float, last_ms: float) -> Floats:
    return values[(first_ms <= TYPICAL_TIME_MS) & (last_ms >= TYPICAL_TIME_MS)]


def _dipole(limb_uv: pd.DataFrame, marks_ms: Mapping[str, float]) -> tuple[Floats, list[str]]:
    """Return the frontal dipole at each time, and the leads that agree on it, if any do."""
    qrs_ms = marks_ms["qrs_onset"], marks_ms["qrs_end"]
    trials = [(list(limb_uv), _MAX_GAIN_ERROR)]
    trials += [(own, _MAX_GAIN_ERROR_OF_TRIPLE) for own in _LIMB_TRIPLES if {*own} <= {*limb_uv}]
    for names, max_error in trials:
        views = np.array([LIMB_LEADS[name] for name in names]) @ _EINTHOVEN_TRIANGLE
        leads_uv = limb_uv[names].to_numpy()
        dipole = leads_uv @ np.linalg.pinv(views).T
        qrs_uv, qrs_dipole = _between(leads_uv, *qrs_ms), _between(dipole, *qrs_ms)
        # A wrong gain leaves a residual that follows the dipole, which noise does not.
        gain_error_uv = qrs_dipole @ np.linalg.pinv(qrs_dipole) @ (qrs_uv - qrs_dipole @ views.T)
        if np.linalg.norm(gain_error_uv) <= max_error * np.linalg.norm(qrs_uv):
            return dipole, names
    return dipole, []


def _over_chord(wave: Floats) -> Floats:
    """Measure a wave from the line that joins its ends."""
    return wave - np.linspace(wave[0], wave[-1], len(wave)) if len(wave) else wave


def frontal_axes(
    limb_uv: pd.DataFrame, marks_ms: Mapping[str, float]
) -> tuple[dict[str, float | None], str]:
    """Return the direction of each wave's net area, and why any is missing or uncertain.

    `limb_uv` holds the typical beats of the usable limb leads, by their usual names. The global
    `marks_ms` are on the same clock, and are NaN for a wave that is absent.
    """
    axes_deg: dict[str, float | None] = dict.fromkeys(AXIS_COLUMNS)
    if limb_uv.shape[1] < 2:
        return axes_deg, "the axes need two usable limb leads, with standard names and a unit."
    dipole, agreeing = _dipole(limb_uv, marks_ms)
    if not agreeing:
        return axes_deg, (
            "the limb leads do not add up as Einthoven's law says, so some have been rescaled, "
            "reversed or wrongly named, and give no axis."
        )
    qrs = _between(dipole, marks_ms["qrs_onset"], marks_ms["qrs_end"])
    pq_ms = marks_ms["qrs_onset"] - 1000 * PQ_BEFORE_QRS_S
    qrs_and_t = _over_chord(_between(dipole, pq_ms, marks_ms["t_end"]))
    waves = {
        "P": _over_chord(_between(dipole, marks_ms["p_onset"], marks_ms["p_end"])),
        "QRS": qrs,
        "T": qrs_and_t[len(_between(dipole, pq_ms, marks_ms["qrs_end"])) :],
    }
    reasons = []
    if len(agreeing) < limb_uv.shape[1]:
        reasons.append(f"only {', '.join(agreeing)} add up as they should, and so give the axes.")
    for column, (name, wave) in zip(AXIS_COLUMNS, waves.items(), strict=True):
        leftward, downward = wave.sum(axis=0)
        if np.hypot(leftward, downward) > 0:
            axes_deg[column] = float(np.degrees(np.arctan2(downward, leftward)))
        else:
            reasons.append(f"most beats show no {name} wave.")
    if np.linalg.norm(qrs.sum(axis=0)) < _MIN_NET_QRS_SHARE * np.linalg.norm(qrs, axis=1).sum():
        reasons.append("the QRS axis is nearly indeterminate, since its net area is so small.")
    if (axes_deg["p_axis_deg"] or 0) > _MAX_SINUS_P_AXIS_DEG:
        reasons.append(SWAPPED_ARMS)
    return axes_deg, " ".join(reasons)

"""Fit the simulator's Gaussians to PTB's healthy people: python -m scripts.fit_dipoles."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import ecg_helpers as eh
from benchmarks.datasets import headers, read
from ecg_helpers.simulate.dipole import DIPOLES

# Each Gaussian's start, earliest and latest centre, and its start and greatest width, in ms.
_P = [(-160, -230, -90, 18, 35), (-115, -200, -65, 18, 35)]
_QRS = [(c, -60, 75, 8, 22) for c in (-30, -13, 0, 15, 35)]
_ST_T = [(110, 70, 140, 30, 45)] + [(c, 160, 400, 30, 60) for c in (190, 245, 290)]
_CENTRE, _EARLIEST, _LATEST, _WIDTH, _WIDEST = np.array(_P + _QRS + _ST_T, float).T
_RIDGE = 0.02  # keeps large Gaussians from cancelling, which a perturbation would undo


def mean_beats(header):
    """Return times in ms, the mean X, Y and Z beats, and the RR interval."""
    axes = [read(header, name) for name in ("vx", "vy", "vz")]
    beats = eh.beats.find_beats(axes[0], polarity="upright")
    rr_s, peaks_s = 60 / beats.mean_hr_bpm, beats.time_s[beats.status == "ok"][1:-1]
    time_ms = np.arange(-250, min(500, 1000 * rr_s - 220), 2.0)
    at = peaks_s[:, None] + time_ms / 1000
    means = np.array([np.interp(at, a.time_s, a.signal_uv).mean(axis=0) for a in axes])
    ends = np.linspace(means[:, :10].mean(axis=1), means[:, -10:].mean(axis=1), len(time_ms))
    return time_ms, means - ends.T, rr_s


def fit_axis(time_ms, beat):
    """Return centres, widths and heights, and the share of the energy that is left."""

    def residual(x):
        centre, width, height = x.reshape(3, -1)
        curve = np.exp(-0.5 * ((time_ms[:, None] - centre) / width) ** 2) @ height
        return np.r_[curve - beat, _RIDGE * height]

    start = np.r_[_CENTRE, _WIDTH, 0.7 * np.interp(_CENTRE, time_ms, beat)]
    free = np.full(len(_CENTRE), np.inf)
    bounds = np.r_[_EARLIEST, _WIDTH / 3, -free], np.r_[_LATEST, _WIDEST, free]
    found = least_squares(residual, start, bounds=bounds, x_scale="jac", ftol=1e-5)
    return found.x.reshape(3, -1), np.square(found.fun[: len(beat)]).sum() / (beat @ beat)


def dipole(header):
    time_ms, beats, rr_s = mean_beats(header)
    rows = []
    for axis, beat in zip("XYZ", beats, strict=True):
        gaussians, left = fit_axis(time_ms, beat)
        known = header.parent.name, round(rr_s, 3), axis, round(-10 * np.log10(left), 1)
        rows += [(*known, *gaussian) for gaussian in gaussians.T.round(1)]
    names = ["person", "rr_s", "axis", "snr_db", "centre_ms", "width_ms", "height_uv"]
    return pd.DataFrame(rows, columns=names)


def main():
    table = pd.concat(map(dipole, headers("ptbdb")))
    table.to_csv(DIPOLES, index=False)
    print(f"{table['person'].nunique()} people, median SNR {table['snr_db'].median():.1f} dB")


if __name__ == "__main__":
    main()

"""Artificial ECG with T-wave alternans (Sadiq et al., 2021), and alternans added to real ECG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..base.arrays import Floats
from ..base.checks import as_floats, as_number, check_count
from ..base.errors import ECGError, check_option
from ..beats import Beats, find_beats
from ..recording import Recording, check_size
from . import dipole
from .noise import noise_bank

FS_HZ = 257
SAMPLES = 4096
_PERTURBATION = 0.045
_QTC_MS = (360, 440)
_TURN = 0.04  # how far a breath rotates the dipole, in radians
_SINUS_ARRHYTHMIA = 0.03  # how much a breath changes the RR interval, as a share of it
_TRUTH = ["person", "hr_bpm", "breaths_per_min", "qtc_ms", "twa_uv", "snr_db", "peaks_s"]


def source_people() -> tuple[str, ...]:
    """List the healthy people of PTB whose beats the simulator starts from.

    Returns
    -------
    tuple of str
        Their names in the database, for the `people` of `alternans_windows`.
    """
    return dipole.people()[0]


def _draw_shape(
    pool: list[int], hr_bpm: float | None, rng: np.random.Generator
) -> tuple[int, float, float, float, Floats]:
    """Draw a person, a rate and a perturbation until their QTc is normal."""
    _, own_rr_s, gaussians = dipole.people()
    for _ in range(2000):
        person, rate = pool[rng.integers(len(pool))], hr_bpm or 2.0 * rng.integers(30, 56)
        shape = gaussians[person].copy()
        shape[..., 1:] *= rng.uniform(1 - _PERTURBATION, 1 + _PERTURBATION, shape[..., 1:].shape)
        beat, stretch = dipole.template(shape), (60 / rate / own_rr_s[person]) ** 0.5
        qtc_ms = dipole.qt_ms(beat[0], stretch) * (rate / 60) ** 0.5
        if _QTC_MS[0] <= qtc_ms <= _QTC_MS[1]:
            return person, rate, stretch, qtc_ms, beat
    raise ECGError("no beat of these people has a QTc of 360 to 440 ms; widen people or hr_bpm.")


def _amplitudes_uv(twa_uv: ArrayLike, count: int, item: str) -> Floats:
    """Return an amplitude for each of `count` windows or samples."""
    amplitudes_uv = as_floats("twa_uv", twa_uv)
    if amplitudes_uv.shape not in ((), (1,), (count,)):
        raise ECGError(
            f"twa_uv has shape {amplitudes_uv.shape}; give one number, or one for each {item}."
        )
    if not np.isfinite(amplitudes_uv).all():
        raise ECGError("twa_uv holds NaN or infinity; give a twa_uv of 0 or more.")
    return np.broadcast_to(amplitudes_uv, count)


def alternans_windows(
    n: int,
    *,
    twa_uv: ArrayLike | None = None,
    leads: Sequence[str] = ("I",),
    people: Sequence[str] | None = None,
    noise: str = "synthetic",
    hr_bpm: float | None = None,
    breathing: bool = True,
    samples: int = SAMPLES,
    fs_hz: float = FS_HZ,
    seed: int | Sequence[int] = 0,
) -> tuple[NDArray[np.float32], pd.DataFrame]:
    """Simulate windows of ECG, with and without T-wave alternans.

    Each window starts from the Gaussians that were fitted to one healthy person's beat. Their
    heights and widths are changed at random by up to 4.5%, and the heart rate is 60 to 110 bpm.
    The draw is repeated until the QT interval, with Bazett's correction, is 360 to 440 ms.

    Parameters
    ----------
    n : int
        The number of windows.
    twa_uv : float or array_like, shape (n,), optional
        The peak difference of even and odd beats in the first lead. By default, every
        second window has 20 to 100 µV, and the others none.
    leads : list of str
        Any of the 12 standard leads, by Dower's transform.
    people : list of str, optional
        Which of `source_people` to draw from. Split by them to test on new shapes.
    noise : {"synthetic", "nstdb", "none"}
        Electrode motion and muscle noise in equal parts, at 15 to 30 dB. ``nstdb`` is
        recorded noise, which `ecg_helpers.fetch` gets.
    hr_bpm : float, optional
        One heart rate for all.
    breathing : bool
        Whether 12 to 20 breaths a minute rotate the dipole and vary the heart rate.
    samples, fs_hz : int, float
        The length and rate. The default is the network's: 16 s at 257 Hz.
    seed : int or list of int
        The same seed gives the same windows, and the same clean signal under any `noise`.

    Returns
    -------
    signals_uv : ndarray, shape (n, leads, samples)
        Simulated ECG.
    truth : DataFrame
        ``person``, ``hr_bpm``, ``breaths_per_min``, ``qtc_ms``, ``twa_uv``, ``snr_db``, and
        the R peaks as ``peaks_s``.

    References
    ----------
    Sadiq et al. (2021). Boosting the performance of a deep learning ECG classifier using an
    artificial model. Preprint, section 3.1.2.

    Examples
    --------
    >>> import ecg_helpers as eh
    >>> signals_uv, truth = eh.simulate.alternans_windows(2, twa_uv=[0, 50], seed=0)
    >>> signals_uv.shape
    (2, 1, 4096)
    >>> truth["twa_uv"].tolist()
    [0.0, 50.0]
    """
    names = source_people()
    check_option("noise", noise, ("synthetic", "nstdb", "none"))
    check_count("n", n, least=0)
    check_count("samples", samples, least=0 if noise == "none" else 2)  # noise is scaled by its SD
    check_size(fs_hz, samples)
    if not np.isfinite(as_number("breathing", breathing)):
        raise ECGError(f"breathing is {breathing!r}; give True or False.")
    leads = [leads] if isinstance(leads, str) else leads
    for lead in leads or [""]:
        check_option("a lead", lead, dipole.DOWER)
    for name in names if people is None else list(people) or [""]:
        check_option("a person", name, names)
    pool = [names.index(name) for name in (names if people is None else people)]
    rng, noise_rng = np.random.default_rng(seed).spawn(2)
    drawn = rng.integers(20, 101, n) * (np.arange(n) % 2)
    asked = _amplitudes_uv(drawn if twa_uv is None else twa_uv, n, "window")
    if not (asked >= 0).all() or not (hr_bpm is None or 30 <= as_number("hr_bpm", hr_bpm) <= 150):
        raise ECGError("give a twa_uv of 0 or more, and an hr_bpm from 30 to 150.")
    bank = None if noise == "none" else noise_bank(noise, float(fs_hz))

    signals, rows = np.empty((n, len(leads), samples), np.float32), []
    for window, amplitude_uv in zip(signals, asked, strict=True):
        person, rate, stretch, qtc_ms, beat = _draw_shape(pool, hr_bpm, rng)
        breaths, (phase, lag), rr_s = rng.integers(12, 21), rng.random(2), 60 / rate
        even_s = rr_s * (np.arange(samples / fs_hz / rr_s + 6) - 2 - 2 * lag)
        breath = breathing * np.sin(2 * np.pi * (breaths / 60 * even_s + phase))
        peaks_s = even_s + _SINUS_ARRHYTHMIA * rr_s * np.cumsum(breath)
        alternation = amplitude_uv / np.abs(dipole.DOWER[leads[0]] @ beat[1]).max()
        snr_db = np.inf if bank is None else noise_rng.uniform(15, 30)
        for row, lead in zip(window, leads, strict=True):
            clean, axis = np.zeros(samples), dipole.DOWER[lead]
            dipole.render(beat, stretch, peaks_s, _TURN * breath, axis, alternation, fs_hz, clean)
            if bank is not None:
                first = int(noise_rng.integers(len(bank)))
                dipole.add_noise(clean, bank, first, snr_db)
            row[:] = clean
        inside = peaks_s[(peaks_s >= 0) & (peaks_s < samples / fs_hz)]
        rows.append(
            (names[person], rate, breathing * breaths, qtc_ms, amplitude_uv, snr_db, inside)
        )
    return signals, pd.DataFrame(rows, columns=_TRUTH)


def alternans_wave(beats: Beats) -> Floats:
    """Return what 1 µV of alternans adds to each sample of a recording."""
    rr_s, clean = float(np.nanmedian(beats.rr_s)), beats.recording
    lags_s = np.sqrt(min(rr_s, 1.3)) * np.linspace(0.19, 0.35, 33)
    some_s = beats.time_s[:: len(beats.time_s) // 200 + 1, None]
    typical = np.nanmedian(np.interp(some_s + lags_s, clean.time_s, clean.signal_uv), axis=0)
    centres_s = beats.time_s + lags_s[np.abs(typical).argmax()]
    nearest = np.searchsorted((centres_s[1:] + centres_s[:-1]) / 2, clean.time_s)
    bumps = np.exp(-0.5 * ((clean.time_s - centres_s[nearest]) / (0.045 * rr_s**0.5)) ** 2)
    return (0.5 - nearest % 2) * bumps


def add_alternans(recording: Recording, twa_uv: float) -> Recording:
    """Add simulated alternans of a known size to a recording.

    A Gaussian bump is added to the T wave of one beat, and subtracted from that of the next.

    Parameters
    ----------
    recording : Recording
        One raw lead, in µV.
    twa_uv : float
        The peak difference between even and odd beats.

    Returns
    -------
    Recording
        A copy, whose `source` says that its alternans is simulated.

    Examples
    --------
    Add 50 µV to a minute of simulated ECG, and measure it to the nearest 10 µV.

    >>> import ecg_helpers as eh
    >>> options = {"twa_uv": 0, "hr_bpm": 75, "noise": "none", "samples": 60 * 257, "seed": 0}
    >>> signals_uv, _ = eh.simulate.alternans_windows(1, **options)
    >>> recording = eh.simulate.add_alternans(eh.Recording(signals_uv[0, 0], 257), twa_uv=50)
    >>> measured_uv = eh.features.alternans(recording)["twa_uv"].median()
    >>> print(round(measured_uv, -1))
    50.0
    """
    amplitudes_uv = _amplitudes_uv(twa_uv, len(recording.signal_uv), "sample")
    added_uv = recording.signal_uv + amplitudes_uv * alternans_wave(find_beats(recording))
    return replace(recording, signal_uv=added_uv, source=f"{recording.source}, simulated alternans")

"""The paper's 500-sample epochs, and its measure of how alike they are."""

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Floats
from ..base.checks import as_floats, check_type
from ..base.errors import ECGError
from ..base.samples import interpolated, median
from ..recording import Recording, sample_position

EPOCH_TIME = (np.arange(500) - 250) / 250
EPOCH_TIME.flags.writeable = False


def make_epochs(recording: Recording, time_s: ArrayLike, rr_s: ArrayLike) -> Floats:
    """Cut out an epoch for each beat: the signal from the previous R peak to the next.

    The RR interval on each side of the beat is stretched to 250 samples, so that beats can be
    compared whatever the heart rate.

    Parameters
    ----------
    recording : Recording
        The signal, usually `Beats.recording`.
    time_s : array_like, shape (n,)
        R peaks, in seconds from the start of the file.
    rr_s : array_like, shape (n, 2)
        The interval before and after each beat.

    Returns
    -------
    ndarray, shape (n, 500)
        Epochs in µV at `EPOCH_TIME`, from the previous R peak up to the next. A beat's
        own peak is sample 250.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    check_type("make_epochs", recording, Recording, "a Recording, such as beats.recording")
    peaks = sample_position(recording, as_floats("time_s", time_s))
    rr = as_floats("rr_s", rr_s) * recording.fs_hz
    if peaks.ndim != 1:
        raise ECGError(f"time_s has shape {peaks.shape}; give the times in one row.")
    if rr.shape != (len(peaks), 2) or not np.isfinite(rr).all():
        raise ECGError("rr_s must hold two intervals for each beat; leave out the edge beats.")
    if not np.isfinite(peaks).all() or (len(peaks) and not len(recording.signal_uv)):
        raise ECGError("time_s holds NaN, or the recording is empty; give the beats that it has.")
    half_starts = np.c_[peaks - rr[:, 0], peaks].ravel()
    return interpolated(recording.signal_uv, half_starts, rr.ravel() / 250, 250).reshape(-1, 500)


def ratio_db(signal: Floats, noise: Floats) -> Floats:
    """Return the ratio of two energies, summed over the last axis, in decibels."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.square(signal).sum(-1) / np.square(noise).sum(-1))


def segment_snr_db(epochs_uv: ArrayLike) -> float:
    """Measure how well a segment's beats agree with their mean (the paper's equation 3).

    Parameters
    ----------
    epochs_uv : array_like, shape (n, 500)
        The segment's epochs. Each one's median is removed first.

    Returns
    -------
    float
        The signal-to-noise ratio in dB, averaged over the beats. The signal is the energy of the
        mean beat, and the noise is the energy of a beat's difference from the mean beat. The paper
        rejects a segment below 5 dB.

    References
    ----------
    .. [1] O'Reilly C, Oruganti SDR, Tilwani D, Bradshaw J (2023). Model-Driven Analysis of ECG
       Using Reinforcement Learning. Bioengineering 10, 696. doi:10.3390/bioengineering10060696
    """
    epochs = as_floats("epochs_uv", epochs_uv, "epochs, such as beats.epochs()")
    if epochs.ndim != 2 or not epochs.size:
        raise ECGError(f"epochs_uv has shape {epochs.shape}; give one epoch a row.")
    return agreement_db(centred(epochs))


def agreement_db(epochs: Floats) -> float:
    """Do the work of `segment_snr_db`, on epochs that are `centred`."""
    mean = epochs.mean(axis=0)
    return float(np.minimum(ratio_db(mean, epochs - mean), 200).mean())


def centred(epochs_uv: ArrayLike) -> Floats:
    """Subtract each epoch's median."""
    epochs = np.asarray(epochs_uv, dtype=float)
    return epochs - median(epochs, axis=-1)[..., None]

"""Remove strong muscle noise above 40 Hz, and leave a quiet signal exactly as it is.

A plain low-pass filter would blunt every QRS complex, and an infant's most. This one acts only in
noisy seconds, and even there it keeps what stands far above the noise, such as a sharp R wave.
"""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from ..base.arrays import Floats, Ints, Singles
from ..base.threads import in_threads
from .filtering import butterworth, chunks, zero_phase

_CORNER_HZ = 40.0
_MIN_FS_HZ = 100  # at a lower rate, next to nothing lies above the corner
_BLOCK_S = 0.02  # power is measured in blocks, which are shorter than a QRS complex
_NOISE_BLOCKS = 25  # the noise is their median, which a QRS complex does not raise
_SIGNAL_BLOCKS = 150  # these hold a beat even at 30 bpm
# The filter fades in as the noise grows from the first share of the signal's RMS to the second.
_NOISE_SHARES = (0.18, 0.3)
_MIN_KEPT_RATIO = 4.0  # to the noise's power. A block with less loses all of its fast part.
_MARGIN_S = 3
_MIN_NOTED_SHARE = 0.1  # of the time


def _block_power(values: Floats, size: int) -> Floats:
    blocks = values[: len(values) // size * size].reshape(-1, size)
    return np.einsum("nk,nk->n", blocks, blocks) / size + 1e-150


def _noise_in(signal: Floats, fs_hz: float) -> Singles | None:
    """Return what is to be taken from a signal, or None if it is quiet throughout."""
    slow = zero_phase(butterworth(_CORNER_HZ, "lowpass", fs_hz, order=4), signal, fs_hz / 4)
    fast = signal - slow
    size = round(_BLOCK_S * fs_hz)
    fast_power = _block_power(fast, size)
    noise_power = median_filter(fast_power, _NOISE_BLOCKS, mode="mirror")
    signal_power = uniform_filter1d(_block_power(slow, size), _SIGNAL_BLOCKS, mode="mirror")
    strength = np.interp(noise_power / signal_power, np.square(_NOISE_SHARES), [0, 1])
    if not strength.any():
        return None
    # This is a Wiener filter that errs toward removing.
    share = strength * np.minimum(_MIN_KEPT_RATIO * noise_power / fast_power, 1)
    block_centres = size * np.arange(len(share)) + (size - 1) / 2
    return (fast * np.interp(np.arange(len(fast)), block_centres, share)).astype(np.float32)


def remove_muscle_noise(signal: Floats, fs_hz: float, stretches: Ints, jobs: int | None) -> float:
    """Filter the noisy parts of a high-passed signal in place, and return their share of it."""
    if fs_hz < _MIN_FS_HZ:
        return 0.0
    parts = chunks(stretches, fs_hz, _MARGIN_S)
    # Chunks overlap, so all are searched before any is changed.
    noises = list(in_threads(lambda part: _noise_in(signal[part[1]], fs_hz), parts, jobs))
    changed_samples = 0
    for (core, padded), noise in zip(parts, noises, strict=True):
        if noise is not None:
            in_core = noise[core.start - padded.start : core.stop - padded.start]
            signal[core] -= in_core
            changed_samples += int(np.count_nonzero(in_core))
    return changed_samples / float(np.diff(stretches).sum())


def muscle_noise_note(share: float) -> tuple[str, ...]:
    """Return a note if much of a recording was filtered."""
    if share < _MIN_NOTED_SHARE:
        return ()
    return (
        f"strong noise above {_CORNER_HZ:g} Hz, as from muscles, was filtered out of {share:.0%} "
        "of the signal. That blunts a sharp QRS, so Q, R and S read smaller there.",
    )

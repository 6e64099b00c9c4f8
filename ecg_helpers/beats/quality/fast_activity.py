"""Find large, fast, rhythmic activity where there are no beats, as in ventricular flutter.

Electrode and muscle noise spread their power over many frequencies, and this does not.
"""

from collections.abc import Iterable

import numpy as np
from scipy.signal import spectrogram

from ...base.arrays import Floats, even_slices
from ...base.display import listed
from ...recording import Recording, Span, nearest_sample, sample_time
from ..filtering import CHUNK_S

_WINDOW_S = 2.0  # windows overlap by half
_MEASURED_HZ = (1, 40)
_FAST_HZ = (2.5, 10)  # 150 to 600 cycles a minute
_PEAK_HALF_WIDTH_HZ = 0.75
_MIN_PEAK_SHARE = 0.45  # of the power; real noise seldom reaches it
_MIN_RMS_UV = 50.0
_MAX_LULL_S = 6.0  # a longer one ends an episode
_MIN_WINDOWS = 4  # of an episode


def _active_windows_s(recording: Recording, first: int, last: int) -> Floats:
    """Return the middle of each window, between two samples, that holds such activity."""
    fs_hz, size = recording.fs_hz, round(_WINDOW_S * recording.fs_hz)
    if last - first < size:
        return np.empty(0)
    signal = np.nan_to_num(recording.signal_uv[first:last])
    hz, middles_s, density = spectrogram(signal, fs_hz, "hann", size, size // 2, 2 * size, "linear")
    measured = (hz >= _MEASURED_HZ[0]) & (hz <= _MEASURED_HZ[1])
    hz, power = hz[measured], density[measured] * hz[1]
    peak_hz = hz[power.argmax(axis=0)]
    peak_power = np.sum(power, axis=0, where=np.abs(hz[:, None] - peak_hz) <= _PEAK_HALF_WIDTH_HZ)
    rhythmic = peak_power > _MIN_PEAK_SHARE * power.sum(axis=0)
    fast = (peak_hz >= _FAST_HZ[0]) & (peak_hz <= _FAST_HZ[1])
    large = np.sqrt(power.sum(axis=0)) > _MIN_RMS_UV * recording.calibrated
    return sample_time(recording, first + fs_hz * middles_s[rhythmic & fast & large])


def fast_activity_note(raw: Recording, bad_spans: Iterable[Span]) -> tuple[str, ...]:
    """Return a note with the times of such activity, if the spans without beats hold any."""
    found = [np.empty(0)]
    for span in bad_spans:
        if span.label == "no_beats":
            first, last = nearest_sample(raw, [span.start_s, span.end_s])
            for part in even_slices(last - first, round(CHUNK_S * raw.fs_hz)):
                found.append(_active_windows_s(raw, first + part.start, first + part.stop))
    middles_s = np.concatenate(found)
    episodes = [
        f"{episode[0] - _WINDOW_S / 2:.0f} to {episode[-1] + _WINDOW_S / 2:.0f} s"
        for episode in np.split(middles_s, np.flatnonzero(np.diff(middles_s) > _MAX_LULL_S) + 1)
        if len(episode) >= _MIN_WINDOWS
    ]
    if not episodes:
        return ()
    return (
        f"there is large, fast, rhythmic activity without beats at {listed(episodes)}. It may come "
        "from the heart or from movement, and nothing was measured in it; look at the trace there.",
    )

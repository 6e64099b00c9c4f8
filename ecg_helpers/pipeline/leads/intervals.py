"""Global wave marks and intervals: from a wave's onset in any lead to its end in any lead."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...base.arrays import Bools, Floats
from ...beats.labels.status import types_of_beats
from ...beats.timing import Timing
from ..result import Result
from ..table import INTERVAL_COLUMNS, intervals_ms

GLOBAL_MARKS = ("p_onset", "p_end", "qrs_onset", "qrs_end", "t_end")
GLOBAL_COLUMNS = tuple(f"global_{name}" for name in INTERVAL_COLUMNS)
# A mark that lies far beyond those of the other leads is more likely wrong than right. So the
# earliest may lead the second by this much, the third by twice this much, and so on.
MAX_MARGIN_S = 0.008
EARLY_SHARE = 1 / 3  # of the leads. Only their marks limit the earliest.
MIN_CLEAN_SHARE = 0.5  # of the leads that recorded it, for a normal beat to be ok
MIN_SEEN_SHARE = 0.25  # of the leads. Fewer may take a fibrillating atrium's waves for a P.


def _earliest(marks_s: Floats) -> Floats:
    """Return the earliest mark of each beat, within limits. Each lead has a row."""
    ordered_s = np.sort(marks_s, axis=0)  # NaN is sorted last
    rank = np.arange(len(ordered_s))[:, None]
    is_early = rank < EARLY_SHARE * np.isfinite(ordered_s).sum(axis=0)
    return np.fmax.reduce(np.where(is_early, ordered_s - MAX_MARGIN_S * rank, np.nan))


def _combined(name: str, marks_s: Floats, usable: Bools) -> Floats:
    marks_s = np.where(usable, marks_s, np.nan)
    is_seen = np.isfinite(marks_s).sum(axis=0) >= MIN_SEEN_SHARE * usable.sum(axis=0)
    extreme_s = _earliest(marks_s) if name.endswith("onset") else -_earliest(-marks_s)
    return np.where(is_seen, extreme_s, np.nan)


def global_table(timing: Timing, leads: Sequence[Result]) -> pd.DataFrame:
    """Make a row for each beat, from its rows in the leads' own tables.

    A lead counts for a beat if the beat has the same status there as in `timing`. Otherwise it is
    noisy in that lead, or beside a stretch that the lead has lost. How well its six waves fit does
    not matter, since the marks are measured on the signal.
    """
    usable = np.array([lead.detected.status == timing.status for lead in leads])
    at_s = {
        name: _combined(name, np.array([lead.beats[f"{name}_s"] for lead in leads]), usable)
        for name in GLOBAL_MARKS
    }
    at_s["p_end"] = np.minimum(at_s["p_end"], at_s["qrs_onset"])
    fitted = np.array([np.isfinite(lead.detected.rr_s).all(axis=1) for lead in leads])
    n_leads = (usable & fitted).sum(axis=0)
    n_needed = np.maximum(MIN_CLEAN_SHARE * fitted.sum(axis=0), 1)
    is_noisy = (timing.status == "ok") & (n_leads < n_needed)
    return pd.DataFrame(
        {
            "time_s": timing.time_s,
            "status": np.where(is_noisy, "low_snr", timing.status),
            "n_leads": n_leads,
            "rr_before_s": timing.rr_s[:, 0],
            "rr_after_s": timing.rr_s[:, 1],
            **{f"{name}_s": time_s for name, time_s in at_s.items()},
            **dict(zip(GLOBAL_COLUMNS, intervals_ms(at_s, timing.rr_s[:, 0]).T, strict=True)),
            "beat_type": types_of_beats(timing.status, timing.normal_chance, timing.ventricular),
            "edited": timing.edited != "",
        }
    )

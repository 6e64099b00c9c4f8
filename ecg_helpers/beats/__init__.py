"""From a recording to its beats.

`finding` runs the steps in order: `quality` marks what the recorder lost, `filtering` cleans the
rest, `detection` finds the R peaks, and `labels` says what kind each beat is. What belongs to the
heart is a `timing.Timing`, and what belongs to one lead is a `lead.Lead`. `result` joins the two
as `Beats`. The fit then asks `marks` for each wave's onset, peak and end.
"""

from .epochs import EPOCH_TIME, make_epochs, segment_snr_db
from .finding import find_beats
from .result import Beats

__all__ = ["EPOCH_TIME", "Beats", "find_beats", "make_epochs", "segment_snr_db"]

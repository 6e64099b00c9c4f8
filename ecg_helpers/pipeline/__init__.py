"""The main job: from a recording to every beat's parameters, and to a folder and back."""

from .fitting import fit
from .leads.fitting import fit_leads
from .leads.result import LeadsResult
from .loading import load
from .result import Result

__all__ = ["LeadsResult", "Result", "fit", "fit_leads", "load"]

"""The main job: from a recording to every beat's parameters, and to a folder and back."""

from .fitting import fit
from .leads.fitting import fit_leads
from .leads.result import LeadsResult
from .result import Result
from .storage import load

__all__ = ["LeadsResult", "Result", "fit", "fit_leads", "load"]

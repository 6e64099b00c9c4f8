from .beats import lognormal_epochs

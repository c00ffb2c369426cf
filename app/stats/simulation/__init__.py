"""Seeded trials whose truth is known."""

from app.stats.simulation.casebook import casebook_trial
from app.stats.simulation.eczema import eczema_trial
from app.stats.simulation.paper import PAPER_PARAMETERS, PaperParameters, paper_trial
from app.stats.simulation.trial import Trial

__all__ = ["PAPER_PARAMETERS", "PaperParameters", "Trial", "casebook_trial", "eczema_trial", "paper_trial"]

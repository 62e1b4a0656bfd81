"""Fitting a model to inspection records or to lifetimes, with a verdict on how well it fits.

`fit_records` fits a Markov chain to inspection records, `fit_lifetimes` fits a Weibull distribution to lifetimes, and
`fit_groups` does either for each kind of asset. Every fit has a ``verdict``, and a ``model`` method that adds costs.
`weibull_model` makes such a model from a distribution that is already known.
"""

from limited_repair.models.provenance import BackTest, Source

from .choice import Choice
from .diagnostics.significance import Check
from .diagnostics.survival import Survival
from .diagnostics.verdict import Verdict
from .estimation import fit_records
from .fit import Fit
from .groups import Groups, fit_groups
from .lifetimes import LifetimeFit, fit_lifetimes, weibull_model
from .likelihoods.chain import Structure
from .likelihoods.intervals import FittedNumber as Estimate
from .records.layout import Count, Layout
from .records.life_layout import LifetimeLayout
from .repair_effect import RepairEffect

__all__ = [
    "BackTest",
    "Check",
    "Choice",
    "Count",
    "Estimate",
    "Fit",
    "Groups",
    "Layout",
    "LifetimeFit",
    "LifetimeLayout",
    "RepairEffect",
    "Source",
    "Structure",
    "Survival",
    "Verdict",
    "fit_groups",
    "fit_lifetimes",
    "fit_records",
    "weibull_model",
]

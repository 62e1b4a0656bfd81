"""Figures of solutions, policies, fits and sweeps, as matplotlib figures. `save_figure` writes one to a file."""

from .explanation import explanation_figure
from .fit import fit_figure
from .paper import action_values_figure, bias_figure, boundaries_figure, paper_figures, simplex_figure, slices_figure
from .style import save_figure
from .sweep import sweep_figure

__all__ = [
    "action_values_figure",
    "bias_figure",
    "boundaries_figure",
    "explanation_figure",
    "fit_figure",
    "paper_figures",
    "save_figure",
    "simplex_figure",
    "slices_figure",
    "sweep_figure",
]

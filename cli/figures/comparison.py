"""Policies side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from limited_repair.baselines.planning.comparison import Standing
from limited_repair.cli.text import output
from limited_repair.models import UnitModel

from .style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, label, styled

_PARTS = {"failure": RED, "operating": GREY, "replacement": PINK, "repair": ORANGE, "inspection": SKY}


@styled
def comparison_figure(model: UnitModel, rows: Sequence[Standing]) -> Figure:
    """Each policy's share of the possible saving, and what its cost is made of."""
    figure = Figure(figsize=(11, 1.9 + 0.45 * len(rows)))
    scores, parts = figure.subplots(1, 2, sharey=True)
    figure.suptitle(f"Policies on {label(model.name)}")
    _scores(scores, rows)
    scores.set_yticks(range(len(rows)), [label(row.name, 30) for row in rows])
    scores.invert_yaxis()
    right, left = np.zeros((2, len(rows)))  # Revenue goes to the left of zero.
    for name, colour in _PARTS.items():
        widths = np.array([getattr(row.split, name, 0.0) for row in rows])
        if widths.any():
            parts.barh(range(len(rows)), widths, 0.65, np.where(widths < 0, left, right), color=colour, label=name)
            right, left = right + np.maximum(widths, 0), left + np.minimum(widths, 0)
    totals = np.array([row.average_cost for row in rows])
    right, left = np.maximum(right, totals), np.minimum(left, totals)
    for place, row in enumerate(rows):
        if row.split is None:
            parts.barh(place, row.average_cost, 0.65, color="white", edgecolor=GREY)
        text = ("about " if row.interval else "") + output.amount(row.average_cost)
        parts.annotate(text, (right[place], place), (4, 0), textcoords="offset points", va="center")
    parts.set(
        xlabel=f"{'long-run ' * bool(model.discount)}cost per {label(model.period_unit)}",
        xlim=(left.min(), right.max() + 0.3 * (right.max() - left.min()) or 1),
    )
    parts.tick_params(left=False)
    if any(row.split for row in rows):
        figure.legend(loc="outside lower right", ncols=len(_PARTS))
    return figure


def _scores(axes: Any, rows: Sequence[Standing]) -> None:
    lowest = max(min(0.0, *(row.score or 0.0 for row in rows)), -0.5)
    for place, row in enumerate(rows):
        colour = GREEN if row.name == "optimal" else GREY if row.description else BLUE
        axes.barh(place, max(row.score or 0.0, lowest), 0.65, color=colour)
        at = (max(row.score or 0.0, 0.0), place)
        axes.annotate(output.score(row.score), at, (4, 0), textcoords="offset points", va="center")
    axes.set(xlabel="score: share of the possible saving", xlim=(lowest, 1.17))
    axes.set_xticks([0, 0.25, 0.5, 0.75, 1])

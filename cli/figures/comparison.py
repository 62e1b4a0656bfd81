"""Policies of one unit, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.cli.comparison import ScoredPolicy
from limited_repair.cli.text import output
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import do_nothing_cost

from .style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, label, styled

_COLOURS_OF_COSTS = {"failure": RED, "operating": GREY, "replacement": PINK, "repair": ORANGE, "inspection": SKY}
_BAR_HEIGHT = 0.65
_MOST_TIMES_THE_SAVING = 1.5  # Of the optimum over doing nothing. A worse policy's bar is cut off there.
_ROOM_FOR_FIGURES = 0.3  # To the right of the longest bar, as a share of the bars' span.


@styled
def comparison_figure(problem: UnitProblem, rows: Sequence[ScoredPolicy]) -> Figure:
    """Each policy's excess over the optimum, and what its cost is made of."""
    figure = Figure(figsize=(11, 1.9 + 0.45 * len(rows)))
    excess_axes, cost_axes = figure.subplots(1, 2, sharey=True)
    figure.suptitle(f"Policies on {label(problem.model.name)}")
    _draw_excesses(excess_axes, problem, rows)
    _draw_costs(cost_axes, problem.model, rows)
    if any(row.score.split for row in rows):
        figure.legend(loc="outside lower right", ncols=len(_COLOURS_OF_COSTS))
    return figure


def _draw_excesses(axes: Any, problem: UnitProblem, rows: Sequence[ScoredPolicy]) -> None:
    """A bar for each policy's excess. Where the optimum is a revenue, a share means nothing, so it is an amount."""
    optimum = problem.solution.objective
    losses = [row.score.cost - optimum for row in rows]
    longest = max(losses)
    possible_saving = do_nothing_cost(problem.model) - optimum
    if possible_saving > 0:
        longest = min(longest, _MOST_TIMES_THE_SAVING * possible_saving)

    is_share = optimum > 0
    scale = 100 / optimum if is_share else 1.0
    for place, row in enumerate(rows):
        length = scale * min(max(losses[place], 0.0), longest)
        axes.barh(place, length, _BAR_HEIGHT, color=_colour_of(row))
        text = output.percent(problem.grade(row.score).excess) if is_share else output.amount(losses[place], 3)
        _write_beside(axes, text, length, place)
    right_end = scale * max(longest, 0.0) * (1 + _ROOM_FOR_FIGURES)
    axes.set(xlabel="excess over the optimum, in %" if is_share else "cost above the optimum", xlim=(0, right_end or 1))
    axes.set_yticks(range(len(rows)), [label(row.name, 30) for row in rows])
    axes.invert_yaxis()


def _colour_of(row: ScoredPolicy) -> str:
    if row.name == "optimal":
        return GREEN
    if row.description:  # Only the classical rules have one.
        return GREY
    return BLUE


def _draw_costs(axes: Any, model: UnitModel, rows: Sequence[ScoredPolicy]) -> None:
    """A stacked bar for each policy's average cost. Revenue goes to the left of zero."""
    right_ends = np.zeros(len(rows))
    left_ends = np.zeros(len(rows))
    for kind, colour in _COLOURS_OF_COSTS.items():
        widths = np.array([getattr(row.score.split, kind, 0.0) for row in rows])
        if widths.any():
            starts = np.where(widths < 0, left_ends, right_ends)
            axes.barh(range(len(rows)), widths, _BAR_HEIGHT, starts, color=colour, label=kind)
            right_ends += np.maximum(widths, 0)
            left_ends += np.minimum(widths, 0)

    totals = np.array([row.score.average_cost for row in rows])
    right_ends = np.maximum(right_ends, totals)
    left_ends = np.minimum(left_ends, totals)
    for place, row in enumerate(rows):
        if row.score.split is None:
            axes.barh(place, totals[place], _BAR_HEIGHT, color="white", edgecolor=GREY)
        about = "" if row.score.method == "exact" else "about "
        _write_beside(axes, about + output.amount(totals[place]), right_ends[place], place)

    leftmost = left_ends.min()
    rightmost = right_ends.max() + _ROOM_FOR_FIGURES * (right_ends.max() - leftmost)
    long_run = "long-run " if model.discount else ""
    axes.set(xlabel=f"{long_run}cost per {label(model.period_unit)}", xlim=(leftmost, rightmost or 1))
    axes.tick_params(left=False)


def _write_beside(axes: Any, text: str, bar_end: float, place: int) -> None:
    axes.annotate(text, (bar_end, place), (4, 0), textcoords="offset points", va="center")

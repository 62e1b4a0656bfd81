"""A benchmark's learning curves, beside the optimum and the classical rules."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from limited_repair.agents.benchmark.results import Result, interquartile_mean
from limited_repair.models import UnitModel

from .style import COLOURS, GREY, label, styled

_RULE_DASHES = {
    "run to failure": (0, (6, 2)),
    "age": (0, (1, 1.5)),
    "periodic inspection": (0, (3, 1.5)),
    "risk threshold": "-.",
}
_MOST_COLUMNS = 3
_LEGEND_COLUMNS = {1: 3, 2: 4, 3: 6}  # By the number of the figure's columns.

# The cost axis. Agents differ near the optimum, so far-off rules and early steps may lie outside it.
_LARGEST_RULE_EXCESS = 0.25  # The axis is stretched for a rule only up to this share above the optimum.
_RULE_HEADROOM = 1.15  # The axis reaches so many times the dearest rule's excess,
_AGENT_HEADROOM = 1.3  # or so many times the dearest agent's final excess, if that is more.
_MARGIN_BELOW = 0.04  # The share of that reach that is shown below the optimum.


@styled
def curves_figure(results: Sequence[Result], rules: Mapping[UnitModel, Mapping[str, float]]) -> Figure:
    """Draw a panel for each model, with every seed's cost during training and their interquartile mean in bold.

    ``rules`` has, for each model, the cost of each classical rule by its name.
    """
    solutions = list(dict.fromkeys(result.solution for result in results))
    if len(solutions) == 4:
        columns = 2  # A square looks better than a row of three and a row of one.
    else:
        columns = min(len(solutions), _MOST_COLUMNS)
    rows = math.ceil(len(solutions) / columns)
    figure = Figure(figsize=(max(4.6 * columns, 8), 3.5 * rows + 1))

    lines_by_name: dict[str, Any] = {}  # The panels share one legend, in which each name appears once.
    for number, solution in enumerate(solutions, 1):
        axes = figure.add_subplot(rows, columns, number)
        model_results = [result for result in results if result.solution is solution]
        _draw_panel(axes, model_results, rules[solution.model])
        lines, names = axes.get_legend_handles_labels()
        lines_by_name.update(zip(names, lines, strict=True))

    figure.legend(
        lines_by_name.values(), lines_by_name.keys(), loc="outside lower center", ncols=_LEGEND_COLUMNS[columns]
    )
    return figure


def _draw_panel(axes: Any, results: list[Result], rule_costs: Mapping[str, float]) -> None:
    """Draw the curves of all algorithms on one model, with level lines for the optimum and for each rule."""
    model = results[0].solution.model
    optimum = results[0].solution.objective

    for number, result in enumerate(results):
        _draw_curves(axes, result, COLOURS[number % len(COLOURS)])

    optimum_label = "optimum (if noisy, its upper bound)" if model.noisy else "optimum"
    axes.axhline(optimum, color="black", linewidth=1.2, label=optimum_label)
    for name, cost in rule_costs.items():
        axes.axhline(cost, color=GREY, linewidth=1.1, linestyle=_RULE_DASHES[name], label=name)

    axes.set(ylim=_cost_limits(optimum, results, rule_costs), title=label(model.name), xlabel="million steps")
    axes.set_ylabel(_cost_label(model, results))


def _draw_curves(axes: Any, result: Result, colour: str) -> None:
    """Draw one algorithm: a faint curve for each seed, and a bold one for their interquartile mean."""
    # Every run's curve is interpolated at the steps at which the first was scored.
    shared_steps = np.array([steps for steps, _ in result.runs[0].curve])
    costs_by_run = []
    for run in result.runs:
        run_steps, run_costs = np.array(run.curve).T
        costs_by_run.append(np.interp(shared_steps, run_steps, run_costs))
    costs = np.column_stack(costs_by_run)

    million_steps = shared_steps / 1e6
    marker = "o" if len(shared_steps) == 1 else None  # A line through one point would not show.
    axes.plot(million_steps, costs, color=colour, linewidth=0.7, alpha=0.35, marker=marker)
    mean_costs = interquartile_mean(costs)
    axes.plot(million_steps, mean_costs, color=colour, linewidth=2.2, marker=marker, label=label(result.algorithm))


def _cost_limits(optimum: float, results: list[Result], rule_costs: Mapping[str, float]) -> tuple[float, float]:
    """Return the ends of the cost axis, which holds the optimum, each algorithm's final cost and the nearer rules."""
    rule_excess = min(max(rule_costs.values()) - optimum, _LARGEST_RULE_EXCESS * abs(optimum))
    agent_excess = max(result.cost.value for result in results) - optimum

    reach = max(_RULE_HEADROOM * rule_excess, _AGENT_HEADROOM * agent_excess)
    if reach == 0:
        reach = 1.0
    return optimum - _MARGIN_BELOW * reach, optimum + reach


def _cost_label(model: UnitModel, results: list[Result]) -> str:
    """Return the label of the cost axis, which says whether the costs are exact or estimated."""
    kind = "estimated" if model.noisy else "exact"
    for result in results:
        if any(run.interval for run in result.runs):
            kind = "estimated"

    if model.discount:
        return f"{kind} discounted cost"
    return f"{kind} cost per {label(model.period_unit, 16)}"

"""Learning curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from limited_repair.agents.benchmark import Result, interquartile_mean
from limited_repair.models import UnitModel

from .style import COLOURS, GREY, label, styled

_DASHES = {
    "run to failure": (0, (6, 2)),
    "age": (0, (1, 1.5)),
    "periodic inspection": (0, (3, 1.5)),
    "risk threshold": "-.",
}


@styled
def curves_figure(results: Sequence[Result], rules: Mapping[UnitModel, Mapping[str, float]]) -> Figure:
    """A panel for each model: every seed's cost during training, and their interquartile mean in bold."""
    solutions = list(dict.fromkeys(result.solution for result in results))
    columns = min(len(solutions), 3 if len(solutions) != 4 else 2)
    rows = -(-len(solutions) // columns)
    figure = Figure(figsize=(max(4.6 * columns, 8), 3.5 * rows + 1))
    handles: dict[str, Any] = {}
    for number, solution in enumerate(solutions, 1):
        axes = figure.add_subplot(rows, columns, number)
        _panel(axes, [result for result in results if result.solution is solution], rules[solution.model])
        lines, names = axes.get_legend_handles_labels()
        handles |= dict(zip(names, lines, strict=True))
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=(3, 4, 6)[columns - 1])
    return figure


def _panel(axes: Any, results: list[Result], rules: Mapping[str, float]) -> None:
    model, optimum = results[0].solution.model, results[0].solution.objective
    for number, result in enumerate(results):
        colour, marker = COLOURS[number % len(COLOURS)], "o" if len(result.runs[0].curve) == 1 else None
        steps = np.array([steps for steps, _ in result.runs[0].curve]) / 1e6
        curves = [np.array(run.curve).T for run in result.runs]
        costs = np.array([np.interp(steps * 1e6, curve[0], curve[1]) for curve in curves]).T
        axes.plot(steps, costs, color=colour, linewidth=0.7, alpha=0.35, marker=marker)
        axes.plot(
            steps, interquartile_mean(costs), color=colour, linewidth=2.2, marker=marker, label=label(result.algorithm)
        )
    axes.axhline(
        optimum,
        color="black",
        linewidth=1.2,
        label="optimum (if noisy, its upper bound)" if model.noisy else "optimum",
    )
    for name, cost in rules.items():
        axes.axhline(cost, color=GREY, linewidth=1.1, linestyle=_DASHES[name], label=name)
    # Near the optimum is where agents differ, so far-off rules and early steps may leave the panel.
    finals = max(result.cost.value for result in results)
    room = min(max(rules.values()) - optimum, 0.25 * abs(optimum)) * 1.15
    room = max(room, 1.3 * (finals - optimum)) or 1.0
    axes.set(ylim=(optimum - 0.04 * room, optimum + room), title=label(model.name), xlabel="million steps")
    kind = "estimated" if model.noisy or any(run.interval for result in results for run in result.runs) else "exact"
    axes.set_ylabel(f"{kind} discounted cost" if model.discount else f"{kind} cost per {label(model.period_unit, 16)}")

"""The optimum against one or two parameters."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from limited_repair.baselines.planning.sensitivity import Sweep
from limited_repair.cli.text.describe import short_plan
from limited_repair.cli.text.sweep import sweep_heading
from limited_repair.models.variation import parameters, present_value

from .style import BLUE, GREY, ORANGE, action_colour, label, styled


@styled
def sweep_figure(sweep: Sweep) -> Figure:
    """The least cost, and the cost of keeping today's plan, against one or two parameters."""
    figure = Figure(figsize=(9, 6.5) if len(sweep.axes) == 1 else (15, 5))
    figure.suptitle(f"Sensitivity of {label(sweep.today.model.name)}")
    (_lines if len(sweep.axes) == 1 else _maps)(figure, sweep)
    return figure


def _kept(sweep: Sweep) -> Any:
    return np.array([np.nan if point.kept_plan_cost is None else point.kept_plan_cost for point in sweep.points])


def _lines(figure: Figure, sweep: Sweep) -> None:
    ((name, values),), model = sweep.axes.items(), sweep.today.model
    costs, plans = figure.subplots(2, sharex=True, height_ratios=(2.4, 1))
    low, high = np.array([point.bounds for point in sweep.points]).T
    bracketed = bool((high - low > 1e-6 * np.abs(high)).any())
    costs.plot(values, _kept(sweep), "s--", color=ORANGE, markersize=5, label="keeping today's plan")
    costs.plot(values, high, "o-", color=BLUE, label="least cost" + (": proven range" if bracketed else ""))
    costs.fill_between(values, low, high, color=BLUE, alpha=0.25, linewidth=0)
    costs.set_ylabel(label(sweep_heading(sweep)))
    today = present_value(model, name)
    if today is not None and min(values) <= today <= max(values):
        costs.axvline(today, color=GREY, linestyle=":", label="today")
    costs.legend()
    changed = [len(point.changes_from(list(sweep.today.schedule))) for point in sweep.points]
    plans.plot(values, changed, "o-", color=GREY, markersize=4)
    for value, count, point in zip(values, changed, sweep.points, strict=True) if len(values) <= 9 else ():
        text = short_plan(point.plan[0]).replace(" ", "\n", 1)
        plans.annotate(text, (value, count), (0, 6), textcoords="offset points", ha="center", fontsize=9)
    plans.set(
        xlabel=parameters(sweep.today.model)[name],
        ylabel="states whose plan\nis not today's",
        ylim=(-0.5, 1.6 * max(*changed, 1)),
    )
    plans.yaxis.get_major_locator().set_params(integer=True)
    if len(values) <= 9:
        plans.set_title("The labels give the plan for a new unit.", fontsize=10, loc="left")


def _maps(figure: Figure, sweep: Sweep) -> None:
    (row_name, rows), (column_name, columns) = sweep.axes.items()
    least = np.array([point.objective for point in sweep.points])
    excess = 100 * np.maximum(_kept(sweep) / np.where(least > 0, least, np.nan) - 1, 0).round(8)
    panels = figure.subplots(1, 3, sharey=True)
    titles = (f"least {label(sweep_heading(sweep), 26)}", "excess of today's plan (%)")
    if any(point.bounds[1] - point.bounds[0] > 1e-6 * point.bounds[1] for point in sweep.points):
        titles = (f"{titles[0]}, at most", f"{titles[1]}, at least")
    for axes, figures, title, colours in zip(panels, (least, excess), titles, ("Blues", "Oranges"), strict=False):
        picture = axes.imshow(figures.reshape(len(rows), -1), cmap=colours, origin="lower", aspect="auto")
        figure.colorbar(picture, ax=axes)
        axes.set_title(title)
    firsts = [point.plan[0] for point in sweep.points]
    waits = np.array([entry.wait or 0 for entry in firsts])
    strengths = 1 - 0.7 * (waits - waits.min()) / (np.ptp(waits) or 1)  # Paler for a longer wait.
    shades = [
        to_rgba(action_colour(sweep.today.model, entry.action), alpha)
        for entry, alpha in zip(firsts, strengths, strict=True)
    ]
    panels[2].imshow(np.reshape(shades, (len(rows), -1, 4)), origin="lower", aspect="auto")
    panels[2].set_title("the plan for a new unit (paler: later)")
    for index, entry in enumerate(firsts if max(len(rows), len(columns)) <= 9 else ()):
        text = short_plan(entry).replace(" ", "\n", 1)
        panels[2].text(index % len(columns), index // len(columns), text, ha="center", va="center", fontsize=8)
    for axes in panels:
        ticks = range(0, len(columns), -(-len(columns) // 7))
        axes.set_xticks(ticks, [f"{columns[tick]:.4g}" for tick in ticks], fontsize=10)
        axes.set_xlabel(parameters(sweep.today.model)[column_name])
    ticks = range(0, len(rows), -(-len(rows) // 12))
    panels[0].set_yticks(ticks, [f"{rows[tick]:.4g}" for tick in ticks])
    panels[0].set_ylabel(parameters(sweep.today.model)[row_name])

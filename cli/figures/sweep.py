"""The optimum against one or two parameters."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.planning.sensitivity import Sweep, SweepPoint
from limited_repair.cli.text.describe import short_plan
from limited_repair.cli.text.sweep import is_bracketed, sweep_heading
from limited_repair.models.variation import parameters, present_value

from .style import BLUE, GREY, ORANGE, action_colour, label, styled, tick_positions

# Limits that keep the text of a large sweep's figure from overlapping.
_MOST_LABELLED_VALUES = 9  # Plans are written out only if no axis has more values than this.
_MOST_COLUMN_TICKS = 7
_MOST_ROW_TICKS = 12

_MOST_FADING = 0.7  # The share of its opacity that the cell with the longest wait loses.
_EXCESS_DECIMALS = 8  # Rounding error beyond these decimals would otherwise fill a map's whole colour scale.


@styled
def sweep_figure(sweep: Sweep) -> Figure:
    """Draw the least cost, the cost of keeping today's plan, and how the best plan changes.

    Args:
        sweep: the result of `sweep`, over one parameter or two.

    Returns:
        For one parameter, a figure with curves of the two costs above a count of the plan's changes. For two, a figure
        with three maps: the least cost, the excess of today's plan over it, and the plan for a new unit.
    """
    if len(sweep.axes) == 1:
        figure = _curves_figure(sweep)
    else:
        figure = _maps_figure(sweep)
    figure.suptitle(f"Sensitivity of {label(sweep.today.model.name)}")
    return figure


def _kept_plan_costs(sweep: Sweep) -> Floats:
    """Return the cost of today's plan at each point. It is NaN, which is not drawn, where that cost is unknown."""
    return np.array([np.nan if point.kept_plan_cost is None else point.kept_plan_cost for point in sweep.points])


def _new_unit_label(point: SweepPoint) -> str:
    """Return a point's plan for a new unit, on two lines."""
    return short_plan(point.plan[0]).replace(" ", "\n", 1)


# One parameter.


def _curves_figure(sweep: Sweep) -> Figure:
    """Return the figure for one parameter: the costs, above the changes of the plan."""
    (name,) = sweep.axes
    figure = Figure(figsize=(9, 6.5))
    cost_axes, plan_axes = figure.subplots(2, sharex=True, height_ratios=(2.4, 1))
    _draw_costs(cost_axes, sweep, name)
    _draw_plan_changes(plan_axes, sweep, name)
    return figure


def _draw_costs(axes: Any, sweep: Sweep, name: str) -> None:
    """Draw the least cost and the cost of today's plan against the parameter ``name``, and mark its present value."""
    values = sweep.axes[name]
    lower_bounds, upper_bounds = np.array([point.bounds for point in sweep.points]).T
    least_cost_label = "least cost"
    if any(is_bracketed(point) for point in sweep.points):
        least_cost_label += ": proven range"

    axes.plot(values, _kept_plan_costs(sweep), "s--", color=ORANGE, markersize=5, label="keeping today's plan")
    axes.plot(values, upper_bounds, "o-", color=BLUE, label=least_cost_label)
    axes.fill_between(values, lower_bounds, upper_bounds, color=BLUE, alpha=0.25, linewidth=0)
    axes.set_ylabel(label(sweep_heading(sweep)))

    todays_value = present_value(sweep.today.model, name)
    if todays_value is not None and min(values) <= todays_value <= max(values):
        axes.axvline(todays_value, color=GREY, linestyle=":", label="today")
    axes.legend()


def _draw_plan_changes(axes: Any, sweep: Sweep, name: str) -> None:
    """Draw, against the parameter ``name``, the number of known states in which the best plan is not today's."""
    values = sweep.axes[name]
    todays_plan = list(sweep.today.schedule)
    change_counts = [len(point.changes_from(todays_plan)) for point in sweep.points]
    axes.plot(values, change_counts, "o-", color=GREY, markersize=4)

    if len(values) <= _MOST_LABELLED_VALUES:
        for value, count, point in zip(values, change_counts, sweep.points, strict=True):
            text = _new_unit_label(point)
            axes.annotate(text, (value, count), xytext=(0, 6), textcoords="offset points", ha="center", fontsize=9)
        axes.set_title("The labels give the plan for a new unit.", fontsize=10, loc="left")

    axes.set(
        xlabel=parameters(sweep.today.model)[name],
        ylabel="states whose plan\nis not today's",
        ylim=(-0.5, 1.6 * max(*change_counts, 1)),  # With room for the labels.
    )
    axes.yaxis.get_major_locator().set_params(integer=True)


# Two parameters. The first runs up the rows of each map, and the second along its columns.


def _maps_figure(sweep: Sweep) -> Figure:
    """Return the figure for two parameters: maps of the least cost, of today's plan's excess, and of the best plan."""
    row_name, column_name = sweep.axes
    row_values = sweep.axes[row_name]
    column_values = sweep.axes[column_name]

    figure = Figure(figsize=(15, 5))
    cost_axes, excess_axes, plan_axes = figure.subplots(1, 3, sharey=True)
    _draw_cost_maps(cost_axes, excess_axes, sweep, len(row_values))
    _draw_plan_map(plan_axes, sweep, len(row_values), len(column_values))

    descriptions = parameters(sweep.today.model)
    column_ticks = tick_positions(len(column_values), _MOST_COLUMN_TICKS)
    for axes in (cost_axes, excess_axes, plan_axes):
        axes.set_xticks(column_ticks, [f"{column_values[tick]:.4g}" for tick in column_ticks], fontsize=10)
        axes.set_xlabel(descriptions[column_name])

    row_ticks = tick_positions(len(row_values), _MOST_ROW_TICKS)
    cost_axes.set_yticks(row_ticks, [f"{row_values[tick]:.4g}" for tick in row_ticks])
    cost_axes.set_ylabel(descriptions[row_name])
    return figure


def _draw_cost_maps(cost_axes: Any, excess_axes: Any, sweep: Sweep, row_count: int) -> None:
    """Draw a map of the least cost, and a map of the percentage by which today's plan costs more."""
    least_costs = np.array([point.objective for point in sweep.points])
    positive_costs = np.where(least_costs > 0, least_costs, np.nan)  # A share of a revenue means nothing.
    excess_shares = np.maximum(_kept_plan_costs(sweep) / positive_costs - 1, 0)
    excess_percentages = 100 * excess_shares.round(_EXCESS_DECIMALS)

    cost_title = f"least {label(sweep_heading(sweep), 26)}"
    excess_title = "excess of today's plan (%)"
    if any(is_bracketed(point) for point in sweep.points):
        cost_title += ", at most"
        excess_title += ", at least"

    _draw_map(cost_axes, least_costs.reshape(row_count, -1), cost_title, "Blues")
    _draw_map(excess_axes, excess_percentages.reshape(row_count, -1), excess_title, "Oranges")


def _draw_map(axes: Any, grid: Floats, title: str, colour_map: str) -> None:
    """Draw a grid of numbers as colours, with a colour bar."""
    image = axes.imshow(grid, cmap=colour_map, origin="lower", aspect="auto")
    axes.figure.colorbar(image, ax=axes)
    axes.set_title(title)


def _draw_plan_map(axes: Any, sweep: Sweep, row_count: int, column_count: int) -> None:
    """Draw a map of the best plan for a new unit. A cell has the colour of the action, paler for a longer wait."""
    entries = [point.plan[0] for point in sweep.points]
    waits = np.array([entry.wait or 0 for entry in entries])
    range_of_waits = np.ptp(waits) or 1
    opacities = 1 - _MOST_FADING * (waits - waits.min()) / range_of_waits

    colours = []
    for entry, opacity in zip(entries, opacities, strict=True):
        colours.append(to_rgba(action_colour(sweep.today.model, entry.action), opacity))
    axes.imshow(np.reshape(colours, (row_count, -1, 4)), origin="lower", aspect="auto")
    axes.set_title("the plan for a new unit (paler: later)")

    if max(row_count, column_count) <= _MOST_LABELLED_VALUES:
        for index, point in enumerate(sweep.points):
            row, column = divmod(index, column_count)
            axes.text(column, row, _new_unit_label(point), ha="center", va="center", fontsize=8)

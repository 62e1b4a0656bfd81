"""Pictures of a fleet's results."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from limited_repair.baselines import FleetSolution
from limited_repair.baselines.fleet.planning import CrewSize
from limited_repair.cli.comparison import ScoredPolicy
from limited_repair.cli.text.fleet import cost_heading
from limited_repair.cli.text.output import amount, percent
from limited_repair.models import Fleet

from .style import BLUE, GREY, ORANGE, label, styled


@styled
def comparison_figure(solution: FleetSolution, rows: Sequence[ScoredPolicy]) -> Figure:
    """Each policy's cost above the bound."""
    figure = Figure(figsize=(9, 1.6 + 0.5 * len(rows)))
    axes = figure.subplots()
    fleet = solution.fleet
    gaps = [row.score.cost - solution.lower_bound for row in rows]
    margins = [row.score.interval[1] - row.score.cost for row in rows]
    bars = axes.barh(range(len(rows)), gaps, xerr=margins, color=BLUE, height=0.6)
    if solution.lower_bound > 0:
        shown = [percent(gap / solution.lower_bound, 2) for gap in gaps]
    else:  # A share of a revenue means nothing.
        shown = [amount(gap, 3) for gap in gaps]
    axes.bar_label(bars, shown, padding=4)
    axes.set_yticks(range(len(rows)), [label(row.name) for row in rows])
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set_xlabel(f"{label(cost_heading(fleet))} above the lower bound of {amount(solution.lower_bound)}")
    axes.set_title(label(fleet.name))
    return figure


@styled
def crew_size_figure(fleet: Fleet, points: Sequence[CrewSize]) -> Figure:
    """The cost and the price of work against the capacity."""
    figure = Figure(figsize=(8, 6))
    cost, price = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    capacities = [point.capacity for point in points]
    cost.plot(capacities, [point.cost for point in points], "o-", color=BLUE, label="our policy")
    cost.plot(capacities, [point.lower_bound for point in points], "--", color=ORANGE, label="lower bound")
    price.plot(capacities, [point.price for point in points], "o-", color=BLUE)
    if min(capacities) <= fleet.capacity <= max(capacities):
        for axes in (cost, price):
            axes.axvline(fleet.capacity, color=GREY, linestyle=":", label="today")
    unit = label(fleet.period_unit)
    cost.set(ylabel=label(cost_heading(fleet)), title=f"{label(fleet.name)}: how large a crew?")
    price.set(ylabel="price of work", xlabel=f"capacity, in work per {unit}")
    cost.legend()
    return figure

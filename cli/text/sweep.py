"""A sweep and the derivatives of the least cost, as rows for files and as printed tables."""

from typing import Any

import numpy as np

from limited_repair.baselines.planning.gradients import Derivatives
from limited_repair.baselines.planning.sensitivity import Sweep, SweepPoint
from limited_repair.baselines.policies.schedule import Entry
from limited_repair.models import UnitModel
from limited_repair.models.variation import parameters
from limited_repair.models.wording import counted, level_phrase, state_phrase

from . import describe, output

BRACKET_WIDTH = 1e-6
"""Bounds that are further apart than this share of the cost differ in its six digits, and are shown as a range."""

_MOST_TRANSITIONS = 8  # The derivatives by so many chances of wear are printed. The rest are left to --json.


def is_bracketed(point: SweepPoint) -> bool:
    """Return whether a point's least cost must be shown as a range, since its bounds are too far apart."""
    low, high = point.bounds
    return high - low > BRACKET_WIDTH * abs(high)


def point_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """Return a dictionary for each point of a sweep, with the point's fields and two lists of its plan's entries.

    "changes" has the entries that differ from the previous point's along the last axis, and so is empty where that axis
    starts again. "changes_from_today" has those that differ from today's plan.
    """
    todays_plan = list(sweep.today.schedule)
    rows = []
    previous = None
    for point in sweep.points:
        changes: list[Entry] = []
        if previous is not None and _differ_only_in_last_axis(previous, point):
            changes = point.changes_from(previous.plan)
        rows.append(vars(point) | {"changes": changes, "changes_from_today": point.changes_from(todays_plan)})
        previous = point
    return rows


def _differ_only_in_last_axis(first: SweepPoint, second: SweepPoint) -> bool:
    first_values = list(first.values.values())
    second_values = list(second.values.values())
    return first_values[:-1] == second_values[:-1]


def flat(model: UnitModel, row: dict[str, Any]) -> dict[str, object]:
    """Return one of `point_rows` as a row of a CSV file, with a single value in each column."""
    columns: dict[str, object] = dict(row["values"])
    columns["average_cost"] = row["average_cost"]
    if row["discounted_cost"] is not None:
        columns["discounted_cost"] = row["discounted_cost"]

    low, high = row["bounds"]
    return columns | {
        "low": low,
        "high": high,
        "kept_plan_cost": row["kept_plan_cost"],
        "run_to_failure": row["run_to_failure"],
        "new_unit": describe.short_plan(row["plan"][0]),
        "changes_from_today": len(row["changes_from_today"]),
        "period_unit": model.period_unit,
    }


def sweep_heading(sweep: Sweep) -> str:
    """Return what the sweep's costs are called above a column or beside an axis."""
    if "discount" in sweep.axes:
        return "discounted cost"
    return describe.cost_heading(sweep.today.model)


def print_points(sweep: Sweep, rows: list[dict[str, Any]]) -> None:
    """Print a table with a line for each point of a sweep. ``rows`` are its `point_rows`."""
    model = sweep.today.model
    lines = []
    for point, row in zip(sweep.points, rows, strict=True):
        values = [f"{value:,.6g}" for value in point.values.values()]
        plan_for_new_unit = describe.short_plan(point.plan[0])
        lines.append([*values, *_cost_cells(point), plan_for_new_unit, _changes_cell(model, row["changes"])])

    numeric_headers = [parameters(model)[name] for name in sweep.axes]
    numeric_headers += [f"least {sweep_heading(sweep)}", "today's plan", "its excess"]
    headers = [*numeric_headers, "a new unit", "changed from the row above"]
    output.table(headers, lines, numbers=range(len(numeric_headers)))


def _cost_cells(point: SweepPoint) -> list[str]:
    """Return three cells: a point's least cost, the cost of today's plan there, and its excess over the least."""
    bracketed = is_bracketed(point)
    least_cost = output.proven(point.bounds) if bracketed else output.amount(point.objective)

    kept_cost = point.kept_plan_cost
    if kept_cost is None:
        return [least_cost, "-", "-"]

    if bracketed:
        excess = describe.excess_range(point.bounds, kept_cost, 2)
    elif point.objective > 0:
        excess = output.percent(kept_cost / point.objective - 1, 2)
    else:
        excess = "-"
    return [least_cost, output.amount(kept_cost), excess]


def _changes_cell(model: UnitModel, changes: list[Entry]) -> str:
    """Return a cell that counts the changed entries of a plan, and gives the first as an example."""
    if not changes:
        return ""
    first = changes[0]
    example = f"{state_phrase(model, first.level, first.repairs)}: {describe.short_plan(first)}"
    return f"{counted(len(changes), 'state')}, as {example}"


def print_derivatives(model: UnitModel, slopes: Derivatives) -> None:
    """Print the derivatives of the least cost by each price, any operating costs, and the chances that matter most."""
    named_slopes = [(f"the {name} cost", slope) for name, slope in slopes.costs.items()]
    if model.table.operating.any():
        for index, slope in enumerate(slopes.operating):
            named_slopes.append((f"the operating cost of {level_phrase(model, index)}", slope))
    named_slopes += _weightiest_transitions(model, slopes)

    if model.noisy:
        subject = "the upper bound"
    elif model.discount:
        subject = "the discounted cost"
    else:
        subject = "g"

    rows = [(name, output.amount(slope, 4)) for name, slope in named_slopes]
    output.table([f"the derivative of {subject} by", "is"], rows, numbers=[1])
    output.say("These chances matter most, in proportion; each is taken from the chance of staying. --json has all.")


def _weightiest_transitions(model: UnitModel, slopes: Derivatives) -> list[tuple[str, float]]:
    """Return a name and a derivative for those chances of wear whose proportional change moves the cost most."""
    weights = np.abs(slopes.transitions * model.transitions[:, : model.levels])
    count = min(_MOST_TRANSITIONS, np.count_nonzero(weights))
    weightiest_first = np.argsort(-weights, axis=None)

    named_slopes = []
    for flat_index in weightiest_first[:count]:
        repairs, before, after = (int(index) for index in np.unravel_index(flat_index, weights.shape))
        origin = state_phrase(model, before + 1, repairs)
        destination = level_phrase(model, after) if after < model.levels else "failure"
        name = f"the chance of going from {origin} to {destination}"
        named_slopes.append((name, slopes.transitions[repairs, before, after]))
    return named_slopes

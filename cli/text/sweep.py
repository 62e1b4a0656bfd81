"""A sweep and the derivatives of g, as rows and tables."""

from typing import Any

import numpy as np

from limited_repair.baselines.planning.gradients import Derivatives
from limited_repair.baselines.planning.sensitivity import Sweep
from limited_repair.models import UnitModel
from limited_repair.models.variation import parameters
from limited_repair.models.wording import counted, level_phrase, state_phrase

from . import describe, output

_STEEPEST = 8


def point_rows(sweep: Sweep) -> list[dict[str, Any]]:
    """``changes`` are the plan's entries that differ from the previous point's along the last axis."""
    rows = []
    for previous, point in zip((None, *sweep.points), sweep.points, strict=False):
        same_line = previous and list(previous.values.values())[:-1] == list(point.values.values())[:-1]
        changes = point.changes_from(previous.plan) if previous and same_line else []
        rows.append(
            vars(point) | {"changes": changes, "changes_from_today": point.changes_from(list(sweep.today.schedule))}
        )
    return rows


def flat(model: UnitModel, row: dict[str, Any]) -> dict[str, object]:
    return {
        **row["values"],
        "average_cost": row["average_cost"],
        **({"discounted_cost": row["discounted_cost"]} if row["discounted_cost"] is not None else {}),
        "low": row["bounds"][0],
        "high": row["bounds"][1],
        "kept_plan_cost": row["kept_plan_cost"],
        "run_to_failure": row["run_to_failure"],
        "new_unit": describe.short_plan(row["plan"][0]),
        "changes_from_today": len(row["changes_from_today"]),
        "period_unit": model.period_unit,
    }


def sweep_heading(sweep: Sweep) -> str:
    return "discounted cost" if "discount" in sweep.axes else describe.cost_heading(sweep.today.model)


def print_points(sweep: Sweep, rows: list[dict[str, Any]]) -> None:
    model, cells = sweep.today.model, []
    for point, row in zip(sweep.points, rows, strict=True):
        (low, high), kept, changes = row["bounds"], row["kept_plan_cost"], row["changes"]
        first = changes and f"{state_phrase(model, *changes[0][:2])}: {describe.short_plan(changes[0])}"
        bracketed = high - low > 1e-6 * abs(high)
        excess = output.percent(kept / point.objective - 1 if kept is not None and point.objective > 0 else None, 2)
        cells.append(
            [
                *(f"{value:,.6g}" for value in row["values"].values()),
                output.proven((low, high)) if bracketed else output.amount(point.objective),
                "-" if kept is None else output.amount(kept),
                describe.excess_range((low, high), kept, 2) if bracketed and kept is not None else excess,
                describe.short_plan(row["plan"][0]),
                f"{counted(len(changes), 'state')}, as {first}" if changes else "",
            ]
        )
    costs = [f"least {sweep_heading(sweep)}", "today's plan", "its excess"]
    headers = [*(parameters(model)[name] for name in sweep.axes), *costs, "a new unit", "changed from the row above"]
    output.table(headers, cells, range(len(sweep.axes) + 3))


def print_derivatives(model: UnitModel, slopes: Derivatives) -> None:
    rows = [(f"the {name} cost", slope) for name, slope in slopes.costs.items()]
    if model.table.operating.any():
        rows += [
            (f"the operating cost of {level_phrase(model, index)}", slope)
            for index, slope in enumerate(slopes.operating)
        ]
    weights = np.abs(slopes.transitions * model.transitions[:, : model.levels])
    for place in np.argsort(-weights, axis=None)[: min(_STEEPEST, np.count_nonzero(weights))]:
        repairs, before, after = (int(index) for index in np.unravel_index(place, weights.shape))
        end = level_phrase(model, after) if after < model.levels else "failure"
        move = f"{state_phrase(model, before + 1, repairs)} to {end}"
        rows.append((f"the chance of going from {move}", slopes.transitions[repairs, before, after]))
    subject = "the upper bound" if model.noisy else "the discounted cost" if model.discount else "g"
    output.table(
        [f"the derivative of {subject} by", "is"],
        [(name, output.amount(slope, 4)) for name, slope in rows],
        [1],
    )
    output.say("These chances matter most, in proportion; each is taken from the chance of staying. --json has all.")

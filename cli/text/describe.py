"""Words for models, plans and results that several commands share."""

from functools import partial
from typing import Any

from limited_repair.baselines import GapSolution, Solution, solve
from limited_repair.baselines.policies.schedule import Entry
from limited_repair.cli.options import TIME_LIMIT
from limited_repair.models import UnitModel
from limited_repair.models.wording import counted, level_name

from . import output


def shape(model: UnitModel) -> str:
    """The size and the kind of a model, in a few words."""
    parts = [counted(model.levels, "working level" if model.table.failure else "level")]
    if model.lists_own_actions:
        parts.append(f"{model.action_count} actions")
        if model.table.used_up.any():
            parts.append(f"at most {counted(model.max_repairs, 'counted repair')}")
    else:
        parts.append(f"at most {counted(model.max_repairs, 'repair')}")
    if model.noisy:
        parts.append("noisy observation")
    if model.discount:
        parts.append(f"discount {model.discount:.6g}")
    return ", ".join(parts)


def cost_heading(model: UnitModel) -> str:
    """What the model's objective is called above a column or beside an axis."""
    return "discounted cost" if model.discount else f"cost per {model.period_unit}"


def cost_phrase(model: UnitModel, figure: str) -> str:
    return f"{figure}, discounted from a new unit" if model.discount else f"{figure} per {model.period_unit}"


def headline(model: UnitModel) -> str:
    return f"{model.name}: {shape(model)}"


def labels(model: UnitModel) -> dict[str, Any]:
    """What every JSON result says of its model."""
    count = model.levels + 1 if model.table.failure else model.levels
    names = [level_name(model, index) for index in range(count)]
    return {"model": model.name, "level_names": names, "period_unit": model.period_unit, "discount": model.discount}


def short_plan(entry: Entry) -> str:
    if entry.action in ("never", "wait"):
        return entry.action
    return f"{entry.action} in {entry.wait:,}" if entry.wait else f"{entry.action} now"


def solved(model: UnitModel, time_limit: float = TIME_LIMIT, **options: Any) -> Solution:
    """`solve`, with the bounds on a noisy or large model shown as they close in."""
    return solve(model, time_limit=time_limit, progress=partial(show_bounds, model), **options)


def show_bounds(model: UnitModel, low: float, high: float) -> None:
    output.remark(f"Solving: the least {_aim(model)} lies from {output.proven((low, high), 7)}")


def _aim(model: UnitModel) -> str:
    return "discounted cost" if model.discount else "average cost"


def optimum_sentence(solution: Solution | GapSolution) -> str:
    """The least cost with its proven bounds. Where they are apart, the sentence says by how much."""
    model = solution.model
    unit = "from a new unit" if model.discount else f"per {model.period_unit}"
    if solution.method != "point-based":
        bounds = f"proven to lie from {output.proven(solution.bounds, 13)}"
        return f"The least {_aim(model)} is {output.amount(solution.objective, 11)} {unit}, {bounds}."
    low, high = solution.bounds
    gap = (high - low) / abs(high) if high else 0.0
    too_wide = "" if solution.converged else ", which is wider than asked"
    return (
        f"The least {_aim(model)} is only bracketed: it is proven to lie from {output.proven(solution.bounds, 7)} "
        f"{unit} ({output.percent(gap)} apart{too_wide}). The plan costs no more than the upper bound."
    )


def saving(
    solution: Solution | GapSolution, cost: float, interval: tuple[float, float] | None = None, decimals: int = 2
) -> str:
    """The share of another policy's ``cost`` that the plan saves: a range, where its own cost is only bracketed."""
    least, most = interval or (cost, cost)
    low, high = solution.bounds
    if least == 0:
        return output.percent(None)
    if least < 0 or low < 0:  # A share of a revenue means nothing, so this is the saving itself.
        return output.amount(max(least - solution.objective, 0.0))
    if solution.method != "point-based":
        return output.percent(max(1 - solution.objective / cost, 0.0), decimals)
    return output.percent_range(1 - high / least, 1 - low / most, decimals)


def excess_range(bounds: tuple[float, float], cost: float, decimals: int = 3) -> str:
    """How far ``cost`` is above an optimum that lies within ``bounds``. No policy is below the optimum."""
    low, high = bounds
    if low <= 0:
        return output.percent(None)
    least_excess = max(cost / high - 1, 0.0)
    most_excess = max(cost / low - 1, 0.0)
    return output.percent_range(least_excess, most_excess, decimals)


def wide_bounds_caveat(solution: Solution) -> list[str]:
    """A sentence for output that would otherwise present the best plan found so far as the optimum."""
    if solution.converged or solution.method != "point-based":
        return []
    return [
        f"On {solution.model.name} the bounds are wide ({output.proven(solution.bounds)}), so the plan is only the "
        "best that the solver found in the time allowed. Another policy, even a simple rule, may cost less."
    ]

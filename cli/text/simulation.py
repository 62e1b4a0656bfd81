"""A unit's simulation, beside the cost that follows from its beliefs."""

from typing import NamedTuple

from limited_repair.baselines import Evaluation, Simulation
from limited_repair.models import UnitModel
from limited_repair.models.wording import periods_phrase

from . import output

_DIGITS = 7


class _Cost(NamedTuple):
    """One row of a table. An exact cost has no interval."""

    method: str
    value: float
    interval: tuple[float, float] | None


def evaluation_json(evaluation: Evaluation | None) -> dict[str, object]:
    """The JSON's figures from the beliefs, to set beside the simulation's. Those that do not apply are None."""
    figures: dict[str, object] = dict.fromkeys(
        ("exact_cost", "estimated_cost", "estimated_interval", "exact_discounted_cost")
    )
    if evaluation is None:
        return figures
    interval = _interval_of_average(evaluation)
    if interval is None:
        figures["exact_cost"] = evaluation.average_cost
    else:
        figures["estimated_cost"] = evaluation.average_cost
        figures["estimated_interval"] = interval
    if evaluation.exact:
        figures["exact_discounted_cost"] = evaluation.discounted_cost
    return figures


def print_simulation(model: UnitModel, policy: str, seed: int, run: Simulation, evaluation: Evaluation | None) -> None:
    """A table of the average cost, one of any discounted cost, and whether the exact cost bears the simulation out."""
    lives = f" in {run.lives:,} lives" if run.lives else ""
    output.say(f"Policy {policy}: {periods_phrase(model, run.periods)}{lives}, seed {seed}")

    charged = "the risk of failure" if model.table.failure else "each step's mean"
    averages = [
        _Cost(f"simulated, charging {charged}", run.average_cost, run.interval),
        _Cost("simulated, as paid", run.paid_cost, run.paid_interval),
    ]
    if evaluation is not None:
        averages.append(_from_beliefs(evaluation.average_cost, _interval_of_average(evaluation)))
    _print_costs(f"cost per {model.period_unit}", averages)

    if run.discounted_cost is not None:
        discounted = [_Cost("simulated", run.discounted_cost, run.discounted_interval)]
        if evaluation is not None:
            discounted.append(_from_beliefs(evaluation.objective, evaluation.interval))
        _print_costs("discounted cost", discounted)

    if evaluation is None:
        output.say("This policy depends on the unit's history or on a coin of its own, so it has no exact cost here.")
    elif evaluation.exact:
        low, high = run.discounted_interval or run.interval
        cost = "discounted cost" if model.discount else "cost"
        if low <= evaluation.objective <= high:
            output.say(f"The exact {cost} lies within the interval.")
        else:
            output.say(f"The exact {cost} lies outside the interval, as 1 seed in 20 should find.")


def _interval_of_average(evaluation: Evaluation) -> tuple[float, float] | None:
    if evaluation.discounted_cost is None:
        return evaluation.interval
    return evaluation.average_interval


def _from_beliefs(value: float, interval: tuple[float, float] | None) -> _Cost:
    method = "exact" if interval is None else "estimated from the beliefs"
    return _Cost(method, value, interval)


def _print_costs(heading: str, costs: list[_Cost]) -> None:
    rows = []
    for cost in costs:
        interval = "" if cost.interval is None else output.span(cost.interval, _DIGITS)
        rows.append([cost.method, output.amount(cost.value, _DIGITS), interval])
    output.table(["", heading, "95% interval"], rows, numbers=[1])

"""Advice for particular units: what to do now, and what to do after each thing that the action may show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair.baselines.policies.schedule import named_step
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.bayes import after_action, after_wear, normalised
from limited_repair.models.beliefs import BeliefState, is_spent_after
from limited_repair.models.table import RENEWED, UNSEEN, Move
from limited_repair.models.wording import reading_phrase

from .outlook import extra_costs_of, outlook, risks_until_action


@dataclass(frozen=True)
class Advice:
    """The plan for one unit, from where it stands now.

    Attributes:
        action: the name of what to do now, which may be "wait".
        wait: the periods until the next action if the unit survives: 0 for now, and None for never.
        next_action: the name of that action, or "never".
        risk: the chance of failing before that action.
        period_risk: the chance of failing in the coming period, if nothing is done.
        extra_costs: what each action would cost over the best one, if the plan is followed afterwards.
    """

    action: str
    wait: int | None
    next_action: str
    risk: float
    period_risk: float
    extra_costs: dict[str, float]


class PossibleReading(NamedTuple):
    """One thing that an action can show, with its chance and the advice that then follows."""

    found: str
    """The reading in words. It is "new" after a replacement, and "unseen" if the action shows nothing."""
    chance: float
    advice: Advice


def advise(solution: Solution | GapSolution, units: Sequence[BeliefState], periods: int = 0) -> list[Advice]:
    """Return the advice for units that were in these states some ``periods`` ago, and have been left alone since."""
    model = solution.model
    ahead = outlook(solution, units, state_of=np.arange(len(units)), periods=np.full(len(units), periods))
    risks = risks_until_action(model, ahead).tolist()
    extra_costs = extra_costs_of(ahead).tolist()

    all_advice = []
    for row, unit in enumerate(units):
        wait, next_action = named_step(model, unit.repairs, int(ahead.waits[row]), int(ahead.actions[row]))
        action_names = model.table.names[unit.repairs]
        advice = Advice(
            action=next_action if wait == 0 else "wait",
            wait=wait,
            next_action=next_action,
            risk=risks[row],
            period_risk=float(ahead.period_risks[row]),
            extra_costs=dict(zip(action_names, extra_costs[row], strict=True)),
        )
        all_advice.append(advice)
    return all_advice


def outcomes(solution: Solution | GapSolution, unit: BeliefState, action: str) -> list[PossibleReading]:
    """List the readings that the named action can give on this unit, each with its chance and the advice after it.

    Where a period of operation follows the action, the advice is for a unit that survives that period, and a reading
    after which none survives is left out. For "wait" the list is empty.
    """
    if action == "wait":
        return []
    model = solution.model
    table = model.table
    move = table.move(unit.repairs, table.names[unit.repairs].index(action))

    # Both arrays are (readings, m): the chance of each reading together with each level.
    masses = after_action(table, unit.belief[None], move)[0]
    survivors = after_wear(table, masses, move.next_repairs) if move.runs else masses
    readings = np.flatnonzero(survivors.any(axis=1))
    chances = masses[readings].sum(axis=1)

    spent = is_spent_after(model, unit.spent, move)
    next_states = [BeliefState(belief, move.next_repairs, spent) for belief in normalised(survivors[readings])]
    next_advice = advise(solution, next_states)

    possible = []
    for reading, chance, advice in zip(readings.tolist(), chances.tolist(), next_advice, strict=True):
        possible.append(PossibleReading(_reading_label(model, move, reading), chance, advice))
    return possible


def _reading_label(model: UnitModel, move: Move, reading: int) -> str:
    if move.effect == RENEWED:
        return "new"
    if move.sensor == UNSEEN:
        return "unseen"
    return reading_phrase(model, move.sensor, reading)

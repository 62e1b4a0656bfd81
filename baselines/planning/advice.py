"""What to do with particular units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair.baselines.policies.schedule import named_step
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.bayes import normalised
from limited_repair.models.beliefs import BeliefState, is_spent_after
from limited_repair.models.table import RENEWED, UNSEEN
from limited_repair.models.wording import reading_phrase

from .outlook import extra_costs_of, outlook, risks_until_action


@dataclass(frozen=True)
class Advice:
    """The plan for one unit, from where it stands now."""

    action: str
    """The name of what to do now, which may be "wait"."""
    wait: int | None
    """The periods until the next action if the unit survives: 0 for now, and None for never."""
    next_action: str
    risk: float
    """The chance of failing before that action."""
    period_risk: float
    """The chance of failing in the coming period, if nothing is done."""
    extra_costs: dict[str, float]
    """What each action would cost over the best one, if the plan is followed afterwards."""


class PossibleReading(NamedTuple):
    """One thing that an action can show, with its chance and the advice that then follows."""

    found: str
    chance: float
    advice: Advice


def advise(solution: Solution | GapSolution, units: Sequence[BeliefState], periods: int = 0) -> list[Advice]:
    """The advice for units that were in these states some ``periods`` ago, and have been left alone since."""
    model, found = solution.model, outlook(solution, units, np.arange(len(units)), np.full(len(units), periods))
    advice, risks, extras = [], risks_until_action(model, found).tolist(), extra_costs_of(found).tolist()
    for row, unit in enumerate(units):
        wait, name = named_step(model, unit.repairs, int(found.waits[row]), int(found.actions[row]))
        extra_costs = dict(zip(model.table.names[unit.repairs], extras[row], strict=True))
        period_risk = float(found.period_risks[row])
        advice.append(Advice(name if wait == 0 else "wait", wait, name, risks[row], period_risk, extra_costs))
    return advice


def outcomes(solution: Solution | GapSolution, unit: BeliefState, action: str) -> list[PossibleReading]:
    """What an action can show, and the advice in each case for a unit that survives any period that follows."""
    model, table = solution.model, solution.model.table
    if action == "wait":
        return []
    move = table.move(unit.repairs, table.names[unit.repairs].index(action))
    masses = table.sensors[move.sensor].T * (unit.belief @ table.effects[move.effect])
    afterwards = masses @ table.wear[move.next_repairs] if move.runs else masses
    possible, spent = np.flatnonzero(afterwards.any(axis=1)), is_spent_after(model, unit.spent, move)
    later = advise(
        solution, [BeliefState(belief, move.next_repairs, spent) for belief in normalised(afterwards[possible])]
    )
    labels = [
        "new"
        if move.effect == RENEWED
        else "unseen"
        if move.sensor == UNSEEN
        else reading_phrase(model, move.sensor, reading)
        for reading in possible.tolist()
    ]
    return [PossibleReading(*each) for each in zip(labels, masses[possible].sum(axis=1).tolist(), later, strict=True)]

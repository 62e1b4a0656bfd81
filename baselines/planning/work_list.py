"""A work list: the advice for many units, in order of urgency."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.history import cannot_last
from limited_repair.models.io.work_list import FAILED, OddRow, Sighting, Units

from .outlook import extra_costs_of, outlook, periods_to_next_decision, risks_until_action, stacked_states


class ListedWork(NamedTuple):
    """One unit's line. Its fields are as those of `Advice`. A failed unit has the action "renew", and no figures."""

    asset: str
    action: str
    wait: int | None
    next_action: str
    risk: float | None
    period_risk: float | None
    cost_of_delay: float | None
    """What waiting for one period would cost over the advised action."""
    last_seen: str | None
    last_level: str | None


def work_list(solution: Solution | GapSolution, units: Units) -> tuple[list[ListedWork], list[OddRow]]:
    """Return a line for each unit in order of urgency, and the rows of the file that could not be used.

    Failed units come first. The rest go by the soonest action. Those that are due now go by the highest
    ``cost_of_delay``, which is 0 for the others. Ties go by the highest ``period_risk``.
    """
    units = possible_units(solution.model, units)
    failed = units.state_of == FAILED
    renewals = [_renewal(units.names[row], units.sightings[row]) for row in np.flatnonzero(failed)]
    other_lines = _lines_by_urgency(solution, units, np.flatnonzero(~failed))
    return renewals + other_lines, units.odd_rows


def possible_units(model: UnitModel, units: Units) -> Units:
    """Return the units without those that are listed as working but, by the model, must have failed by now.

    Each of those becomes an odd row that says so.
    """
    working = np.flatnonzero(units.state_of != FAILED)
    every_level_can_last = model.table.wear.sum(axis=2).all()
    if len(working) == 0 or every_level_can_last:
        return units

    starts = stacked_states(model, units.states).chosen(units.state_of[working])
    beliefs_now, _ = after_periods(model.table, starts.beliefs, starts.repairs, units.periods[working])
    impossible = np.zeros(len(units.names), dtype=bool)
    impossible[working] = ~beliefs_now.any(axis=1)  # A belief is all zero where failure was certain.

    causes = [cannot_last(model, periods) for periods in units.periods[impossible].tolist()]
    return units.without(impossible, causes)


def _renewal(asset: str, sighting: Sighting) -> ListedWork:
    return ListedWork(
        asset,
        action="renew",
        wait=0,
        next_action="renew",
        risk=None,
        period_risk=None,
        cost_of_delay=None,
        last_seen=sighting.when,
        last_level=sighting.level,
    )


def _lines_by_urgency(solution: Solution | GapSolution, units: Units, working: Ints) -> list[ListedWork]:
    """Return the lines of the units in the rows ``working``, with the most urgent first.

    A list can have very many units, so each field is worked out for all of them at once.
    """
    model = solution.model
    state_of = units.state_of[working]
    ahead = outlook(solution, units.states, state_of, units.periods[working])
    never_acts = ahead.waits == NEVER
    waits = periods_to_next_decision(ahead.waits, ahead.actions)
    delay_costs = np.maximum(extra_costs_of(ahead)[:, WAIT], 0.0)

    repairs = stacked_states(model, units.states).repairs[state_of]
    action_names = np.array(model.table.names, dtype=object)
    next_actions = np.where(never_acts, "never", action_names[repairs, ahead.actions])
    columns = {
        "asset": np.array(units.names, dtype=object)[working],
        "action": np.where(ahead.waits == 0, next_actions, "wait"),
        "wait": np.where(never_acts, np.array(None), waits),
        "next_action": next_actions,
        "risk": risks_until_action(model, ahead),
        "period_risk": ahead.period_risks,
        "cost_of_delay": delay_costs,
        "last_seen": np.array([sighting.when for sighting in units.sightings], dtype=object)[working],
        "last_level": np.array([sighting.level for sighting in units.sightings], dtype=object)[working],
    }

    time_to_action = np.where(never_acts, np.inf, waits)
    order = np.lexsort((-ahead.period_risks, -delay_costs, time_to_action))  # The last key counts first.
    sorted_columns = [columns[field][order].tolist() for field in ListedWork._fields]
    rows = zip(*sorted_columns, strict=True)
    return [ListedWork._make(row) for row in rows]

"""Many units in order of urgency."""

from typing import NamedTuple

import numpy as np

from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.history import cannot_last
from limited_repair.models.io.work_list import FAILED, OddRow, Units

from .outlook import extra_costs_of, outlook, risks_until_action


class ListedWork(NamedTuple):
    """One unit's line. Its fields are as those of `Advice`. A failed unit has the action "renew", and no figures."""

    asset: str
    action: str
    wait: int | None
    next_action: str
    risk: float | None
    period_risk: float | None
    cost_of_delay: float | None


def work_list(solution: Solution | GapSolution, units: Units) -> tuple[list[ListedWork], list[OddRow]]:
    """Failed units come first; then the soonest action, the dearest delay and the highest risk."""
    model = solution.model
    units = possible_units(model, units)
    jobs = [
        ListedWork(units.names[row], "renew", 0, "renew", None, None, None)
        for row in np.flatnonzero(units.state_of == FAILED)
    ]
    working = np.flatnonzero(units.state_of != FAILED)
    found = outlook(solution, units.states, units.state_of[working], units.periods[working])
    never, delays = found.waits == NEVER, np.maximum(extra_costs_of(found)[:, WAIT], 0.0)
    waits = np.maximum(found.waits, found.actions == WAIT)  # Under a monitor, the plan may be to wait and see.
    repairs = np.array([state.repairs for state in units.states], dtype=np.int64)[units.state_of[working]]
    later = np.where(never, "never", np.array(model.table.names, dtype=object)[repairs, found.actions])
    names = np.array(units.names, dtype=object)[working]
    columns = (names, np.where(found.waits == 0, later, "wait"), np.where(never, np.array(None), waits), later)
    figures = (risks_until_action(model, found), found.period_risks, delays)
    order = np.lexsort((-found.period_risks, -delays, np.where(never, np.inf, waits)))
    jobs += map(ListedWork._make, zip(*(column[order].tolist() for column in (*columns, *figures)), strict=True))
    return jobs, units.odd_rows


def possible_units(model: UnitModel, units: Units) -> Units:
    """Without the units that, by the model, must have failed by now."""
    working = np.flatnonzero(units.state_of != FAILED)
    if not len(working) or model.table.wear.sum(axis=2).all():
        return units
    beliefs, repairs = (np.array([state[part] for state in units.states])[units.state_of[working]] for part in (0, 1))
    gone = np.zeros(len(units.names), dtype=bool)
    gone[working] = ~after_periods(model.table, beliefs, repairs, units.periods[working])[0].any(axis=1)
    return units.without(gone, [cannot_last(model, periods) for periods in units.periods[gone].tolist()])

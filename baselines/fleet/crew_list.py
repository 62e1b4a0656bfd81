"""This period's work for the crew, and who has to wait."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from limited_repair._utils.errors import InputError
from limited_repair.baselines.planning.work_list import possible_units
from limited_repair.envs.fleet.states import FleetState, GroupState, unit_risks
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.history import known
from limited_repair.models.io.work_list import FAILED, OddRow, Units

from .policies import IndexPolicy
from .solver import FleetSolution

STATUSES = ("failed", "served", "deferred", "not due")


class CrewJob(NamedTuple):
    """One unit's line."""

    asset: str
    group: str
    status: str
    """One of `STATUSES`. A deferred unit has work that is worth doing, but the crew has no room for it."""
    action: str
    """What to do now: an action's name, "wait", or "renew" for a failed unit."""
    work: float
    wanted: str
    """What would be best if the crew had room for it."""
    gain: float
    """What the action saves over waiting a period. For a deferred unit, what the wanted action would."""
    period_risk: float
    """The chance of failing in the coming period, if nothing is done."""


class CrewList(NamedTuple):
    """The jobs in the order of `STATUSES`, and then by their gain."""

    jobs: list[CrewJob]
    odd_rows: list[OddRow]
    policy: IndexPolicy
    """The policy for the units that were listed."""
    state: FleetState


def crew_list(solution: FleetSolution, units: Sequence[Units]) -> CrewList:
    """What the index policy does now with each group's ``units``. The whole crew is given to those that are listed."""
    units = [possible_units(group.model, own) for group, own in zip(solution.fleet.groups, units, strict=True)]
    odd_rows = sorted(row for own in units for row in own.odd_rows)
    present = [number for number, own in enumerate(units) if own.names]
    if not present:
        first = f" Line {odd_rows[0].line}: {odd_rows[0].cause}" if odd_rows else ""
        raise InputError(f"The list has no unit that can be advised on.{first}")
    groups = [replace(solution.fleet.groups[number], count=len(units[number].names)) for number in present]
    policy = IndexPolicy(solution.fleet.replace(groups=groups), [solution.groups[n] for n in present], solution.price)
    listed = [units[number] for number in present]
    state = FleetState([_state_now(group.model, own) for group, own in zip(groups, listed, strict=True)])
    jobs = _jobs(policy, state, listed)
    jobs.sort(key=lambda job: (STATUSES.index(job.status), -job.gain, -job.period_risk))
    return CrewList(jobs, odd_rows, policy, state)


def _state_now(model: UnitModel, units: Units) -> GroupState:
    """A failed unit is renewed without the crew. It counts as new, and as out of service so that it gets no work."""
    failed, states = units.state_of == FAILED, [*units.states, known(model)]
    beliefs, repairs = (np.array([state[part] for state in states])[units.state_of] for part in (0, 1))
    beliefs = after_periods(model.table, beliefs, repairs, np.where(failed, 0, units.periods))[0]
    return GroupState(beliefs, repairs, np.where(failed, max(model.table.downtime, 1), 0))


def _jobs(policy: IndexPolicy, state: FleetState, units: Sequence[Units]) -> list[CrewJob]:
    (gains,), (work,) = policy.gains_and_work(state)
    chosen, wanted, risks = policy.decide(state)[0], gains.argmax(axis=1), unit_risks(policy.fleet, state)
    jobs: list[CrewJob] = []
    for group, own, listed in zip(policy.fleet.groups, state.groups, units, strict=True):
        can_fail = group.unit.table.failure is not None
        for asset, repairs, outage in zip(listed.names, own.repairs.tolist(), own.outages.tolist(), strict=True):
            unit, names = len(jobs), group.unit.table.names[repairs]
            action, best = int(chosen[unit]), int(wanted[unit])
            status = "failed" if outage else "served" if action != WAIT else "deferred" if best != WAIT else "not due"
            now, then = ("renew", "renew") if outage else (names[action], names[best])
            gain, risk = float(gains[unit, best if action == WAIT else action]), float(risks[unit]) * can_fail
            jobs.append(CrewJob(asset, group.name, status, now, float(work[unit, action]), then, gain, risk))
    return jobs

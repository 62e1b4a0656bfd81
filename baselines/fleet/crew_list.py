"""This period's work for the crew, and who has to wait."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.baselines.planning.outlook import stacked_states
from limited_repair.baselines.planning.work_list import possible_units
from limited_repair.envs.fleet.states import FleetState, GroupState
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.history import known
from limited_repair.models.io.work_list import FAILED, OddRow, Units, UnseenAsset

from .policies import PlannedPolicy
from .results import FleetSolution

STATUSES = ("failed", "served", "deferred", "not due")
"""What can be said of a unit in this period, in the order in which units are listed."""


class CrewJob(NamedTuple):
    """One unit's line in the crew's list."""

    asset: str
    group: str
    status: str
    """One of `STATUSES`. A deferred unit has work that would be worth doing now if the crew had no limit. But there
    is no room for it, or it does not pay for the set-up or the stoppage."""
    action: str
    """What to do now: an action's name, "wait", or "renew" for a failed unit."""
    work: float
    """How much of the crew that action takes."""
    wanted: str
    """What would be best if the crew had no limit. For a unit that is served, it is its action."""
    gain: float
    """What the action saves over waiting a period. For a deferred unit, what the wanted action would."""
    period_risk: float
    """The chance of failing in the coming period, or of ending it at a down level, if nothing is done."""
    last_seen: str | None
    last_level: str | None


class CrewList(NamedTuple):
    """What the crew does in this period, as `crew_list` gives it."""

    jobs: list[CrewJob]
    """In the order of `STATUSES`, and then from the highest gain and the highest risk down."""
    odd_rows: list[OddRow]
    """The rows of the file that could not be used."""
    policy: PlannedPolicy
    """The policy for the units that were listed."""
    state: FleetState
    """The present state of those units, from which a forecast can start."""
    unseen: list[UnseenAsset]
    """The assets that were set apart. They take no work."""
    renewal_cost: float
    """What it costs to renew the units that have already failed."""


def crew_list(solution: FleetSolution, units: Sequence[Units], limitless: FleetSolution) -> CrewList:
    """Return what the solution's policy does now with the listed units.

    ``units`` has an entry for each group of the solution's fleet. Unless that fleet has ``needs``, the list may have
    other numbers of units. The whole crew then goes to those that are listed, by the index policy. ``limitless`` is
    the solution of the same fleet with no limit on its crew, which says who has to wait.
    """
    odd_rows = []
    listed_groups = []
    listed_numbers = []
    listed_units = []
    for number, (group, given_units) in enumerate(zip(solution.fleet.groups, units, strict=True)):
        usable = possible_units(group.model, given_units)
        odd_rows.extend(usable.odd_rows)
        if usable.names:
            listed_groups.append(replace(group, count=len(usable.names)))
            listed_numbers.append(number)
            listed_units.append(usable)
    odd_rows.sort()

    first_cause = f" Line {odd_rows[0].line}: {odd_rows[0].cause}" if odd_rows else ""
    unseen = [asset for group_units in units for asset in group_units.unseen]
    if unseen:
        first_cause += f" {len(unseen):,} have gone unseen for too long (see `max_unseen`)."
    if not listed_groups:
        raise InputError(f"The list has no unit that can be advised on.{first_cause}")

    fleet = solution.fleet
    policy = solution.policy
    limitless_policy = limitless.policy
    if [group.count for group in listed_groups] != [group.count for group in fleet.groups]:
        if fleet.needs is not None:
            listed = sum(group.count for group in listed_groups)
            raise InputError(
                f"{fleet.name!r} needs {fleet.needs:,} of its {fleet.size:,} units to work, so advice takes each "
                f"group's units, no more and no fewer. The list has {listed:,} that can be used.{first_cause}"
            )
        policy = solution.index_policy.for_groups(_with_groups(fleet, listed_groups), listed_numbers)
        limitless_policy = limitless.index_policy.for_groups(
            _with_groups(limitless.fleet, listed_groups), listed_numbers
        )

    group_states = []
    renewal_cost = 0.0
    for group, group_units in zip(listed_groups, listed_units, strict=True):
        group_states.append(_present_state(group.model, group_units))
        renewal_cost += group.unit.table.failure_cost * int((group_units.state_of == FAILED).sum())
    state = FleetState(group_states)

    jobs = _jobs(policy, limitless_policy, state, listed_units)
    jobs.sort(key=lambda job: (STATUSES.index(job.status), -job.gain, -job.period_risk))
    return CrewList(jobs=jobs, odd_rows=odd_rows, policy=policy, state=state, unseen=unseen, renewal_cost=renewal_cost)


def _with_groups(fleet: Fleet, groups: Sequence[Group]) -> Fleet:
    """Return the fleet with only some of its groups, which may lack some of the actions that call for the set-up."""
    if fleet.setup_actions is None:
        return fleet.replace(groups=groups)
    kept = [name for name in fleet.setup_actions if any(name in group.action_names for group in groups)]
    return fleet.replace(groups=groups, setup_actions=kept or None, setup_cost=fleet.setup_cost if kept else 0.0)


def _present_state(model: UnitModel, units: Units) -> GroupState:
    """Return the belief states of one group's units, after the periods for which each has been left alone.

    A failed unit is renewed without the crew. It counts as new, and as out of service so that it gets no work.
    """
    failed = units.state_of == FAILED
    new_unit = known(model)
    index_of_new_unit = len(units.states)
    state_of = np.where(failed, index_of_new_unit, units.state_of)
    starts = stacked_states(model, [*units.states, new_unit]).chosen(state_of)

    periods = np.where(failed, 0, units.periods)
    beliefs, _ = after_periods(model.table, starts.beliefs, starts.repairs, periods)
    outages = np.where(failed, max(model.table.downtime, 1), 0)
    return GroupState(beliefs, starts.repairs, outages)


def _jobs(policy: PlannedPolicy, limitless: PlannedPolicy, state: FleetState, units: Sequence[Units]) -> list[CrewJob]:
    """Return a line for each unit in the fleet's own order, with what the policy does with it and would like to do."""
    # The policy answers for copies of a fleet, and there is only one here.
    gains_by_copy, work_by_copy = policy.gains_and_work(state)
    gains = gains_by_copy[0]
    work = work_by_copy[0]
    chosen_actions = policy.decide(state)[0].tolist()

    # Beside a busy crew's future, nearly any work seems worth doing today. So what is due is judged without the limit.
    limitless_gains, _ = limitless.gains_and_work(state)
    wanted_actions = limitless_gains[0].argmax(axis=1).tolist()

    jobs: list[CrewJob] = []
    for group, group_state, group_units in zip(policy.fleet.groups, state.groups, units, strict=True):
        table = group.unit.table
        risks = _period_risks(group, group_state).tolist()
        for place_in_group, asset in enumerate(group_units.names):
            unit = len(jobs)  # Its number in the whole fleet.
            chosen = chosen_actions[unit]
            wanted = wanted_actions[unit] if chosen == WAIT else chosen
            failed = bool(group_state.outages[place_in_group] > 0)
            action_names = table.names[group_state.repairs[place_in_group]]
            sighting = group_units.sightings[place_in_group]
            job = CrewJob(
                asset=asset,
                group=group.name,
                status=_status(failed, chosen, wanted),
                action="renew" if failed else action_names[chosen],
                work=float(work[unit, chosen]),
                wanted="renew" if failed else action_names[wanted],
                gain=float(gains[unit, wanted]),
                period_risk=risks[place_in_group],
                last_seen=sighting.when,
                last_level=sighting.level,
            )
            jobs.append(job)
    return jobs


def _period_risks(group: Group, state: GroupState) -> Floats:
    """Return each unit's `CrewJob.period_risk`. One that has failed, and is being renewed, has none."""
    table = group.unit.table
    down_levels = np.array(group.down_levels, dtype=np.int64) - 1
    by_level = table.hazard + table.wear[:, :, down_levels].sum(axis=2)
    risks = np.einsum("nl,nl->n", state.beliefs, by_level[state.repairs])
    return np.where(state.outages > 0, 0.0, risks)


def _status(failed: bool, chosen: int, wanted: int) -> str:
    """Return one of `STATUSES`, from the action that a unit gets and the one that would be best for it."""
    if failed:
        return "failed"
    if chosen != WAIT:
        return "served"
    if wanted != WAIT:
        return "deferred"
    return "not due"

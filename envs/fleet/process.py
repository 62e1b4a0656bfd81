"""The process of a fleet. `FleetProcess.step` is its definition, and each unit's own step is that of `Batch`."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.envs.aids.batch import shown_by
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.aids.sightings import NOTHING, Sightings, known_sightings, sightings_after
from limited_repair.envs.compiled.batch import Batch
from limited_repair.envs.compiled.crew import refusals
from limited_repair.envs.compiled.results import StepResults
from limited_repair.models.actions import WAIT
from limited_repair.models.coupling import GroupRules
from limited_repair.models.fleet import Fleet, Group, has_crew, is_system, rules_of

from .draws import Draws
from .observations import FleetObserver, copy_columns
from .shared_costs import Service, SharedCosts, shared_costs
from .states import FleetState, GroupState, joined_groups


class FleetStep(NamedTuple):
    """What happened in one period. Each array has the shape (copies, units), and holds until the next step."""

    actions: Ints
    """The actions that were started. A unit that was refused, or is out of service, waits."""
    work: Floats
    refused: Bools
    costs: Floats
    expected_costs: Floats
    failed: Bools
    shared: SharedCosts | None = None
    """None for a fleet with no set-up cost and no need for working units."""

    def total_costs(self, expected: bool) -> Floats:
        """(copies,): the whole fleet's cost as it was paid, or its mean given the beliefs."""
        own_costs = self.expected_costs if expected else self.costs
        totals: Floats = own_costs.sum(axis=1)
        if self.shared is not None:
            totals += self.shared.total(expected)
        return totals

    def costs_with_shares(self, expected: bool) -> Floats:
        """Each unit's own cost and its part of the shared ones. They add up to the `total_costs`."""
        own_costs = self.expected_costs if expected else self.costs
        if self.shared is None:
            return own_costs.copy()
        return own_costs + self.shared.shares(expected)


class GroupBatch(Batch):
    """One group's units on the fleet's clock.

    A unit's step can take several periods. It is taken whole in the first of them, and the unit then stands still
    for the rest, which are its *outage*.
    """

    def __init__(self, group: Group, rules: GroupRules, size: int, keeps_sightings: bool = False) -> None:
        super().__init__(rules.unit, size, Formulation())
        self.group = group
        self.rules = rules
        self.outages = np.zeros(self.size, dtype=np.int64)
        """The periods for which each unit is still busy or out of service."""
        self.stopped = np.zeros(self.size, dtype=bool)
        """Whether its outage keeps each unit from working."""
        self.outcome: StepResults = self.blank_outcome()
        """That of the latest period. The next one overwrites it."""
        self.sightings: Sightings | None = None
        if keeps_sightings:
            self.sightings = known_sightings(self.levels)

    def start(self, generator: Draws, state: GroupState | None = None) -> None:
        """Start as the group does, or at the given belief states. The hidden levels are drawn from the beliefs.

        If the batch holds several copies of the group, each starts at that same ``state``.
        """
        self.seed_all(generator)
        self.restart(np.arange(self.size))
        self.outages[:] = 0
        self.stopped[:] = False

        if state is None and self.group.start is not None:
            state = starting_state(self.group)
        if state is not None:
            state = state.chosen(np.arange(self.size) % len(state.beliefs))
            self.set_belief_states(state.beliefs, state.repairs, generator.random(self.size))
            self.outages = np.minimum(state.outages, self.group.longest_outage)
            self.stopped = state.stopped & (self.outages > 0)
            self.outcome = self.blank_outcome()
        self.show(self.outcome)

        if self.sightings is not None:  # A level has been seen only if it is certain.
            is_known = self.beliefs().max(axis=1) == 1
            self.sightings = known_sightings(np.where(is_known, self.levels, NOTHING))

    def work_of(self, actions: Ints) -> Floats:
        """The work that each unit's action would take."""
        return self.group.work_table[self.repairs, actions]

    def service(self, actions: Ints) -> Service:
        """What each unit's action and level mean for the shared costs of the period that is about to run."""
        service = self.rules.service(self.beliefs(), self.repairs, self.stopped, actions)
        works = service.is_running & self.rules.is_up.take(self.levels)
        return Service(service.pays_setup, works, service.working_chances)

    def run_period(self, actions: Ints) -> None:
        """Move one period on, and leave what happened in ``outcome``. A unit in its outage stands still."""
        if self.group.longest_outage == 0:
            self.step_into(actions, self.outcome)
            self._update_sightings(slice(None))
            return

        busy = self.outages > 0
        action_stops = self.rules.stops[self.repairs, actions]
        self.step_all_but(np.flatnonzero(busy), actions, self.outcome)
        self._update_sightings(~busy)

        # This period is the first of a new step, or one more of an outage.
        periods_to_go = np.where(busy, self.outages, self.outcome.elapsed)
        self.outages = periods_to_go - 1
        stopping = np.where(busy, self.stopped, action_stops | self.outcome.failed)
        self.stopped = stopping & (self.outages > 0)

    def _update_sightings(self, stepped: Bools | slice) -> None:
        """Note what the latest step showed of the units that took it. Of the others it showed nothing new."""
        if self.sightings is None:
            return
        after = sightings_after(self.model, self.sightings, shown_by(self, self.outcome))
        self.sightings["fresh"] = False
        self.sightings[stepped] = after[stepped]

    def belief_states(self) -> GroupState:
        """A copy of what the owner knows of these units."""
        beliefs, repairs, _ = self.state()
        works_on = None
        if self.group.works_during:
            works_on = (self.outages > 0) & ~self.stopped
        return GroupState(beliefs, repairs, self.outages.copy(), self.nodes, works_on)


def starting_state(group: Group) -> GroupState:
    """The belief state of one of a group's units at the start."""
    belief = np.eye(group.model.levels)[0] if group.start is None else np.array(group.start)
    return GroupState(belief[None], repairs=np.zeros(1, dtype=np.int64), outages=np.zeros(1, dtype=np.int64))


class FleetProcess:
    """Independent copies of a fleet, which step side by side. A step is one period.

    Args:
        fleet: the fleet.
        copies: how many there are.
        observer: what makes the `observations`. By default they are "belief".
    """

    def __init__(self, fleet: Fleet, copies: int = 1, observer: FleetObserver | None = None) -> None:
        self.fleet = fleet
        self.copies = copies
        self.observer = observer or FleetObserver(fleet)
        self.period = 0

        self._batches = []
        for group, rules in zip(fleet.groups, rules_of(fleet), strict=True):
            self._batches.append(GroupBatch(group, rules, group.count * copies, self.observer.needs_sightings))
        self._batches_and_slices = list(zip(self._batches, fleet.slices, strict=True))
        self._unit_numbers = np.tile(np.arange(fleet.size), (copies, 1))
        self._is_system = is_system(fleet)
        self._has_crew = has_crew(fleet)

    def start(self, generator: Draws, state: FleetState | None = None) -> None:
        """Start as the groups do, or with every copy at the given state of one fleet."""
        self.period = 0
        for number, batch in enumerate(self._batches):
            group_state = None if state is None else state.groups[number]
            batch.start(generator, group_state)

    def seed(self, generator: Draws) -> None:
        """Give every unit a new stream of draws, without changing its state."""
        for batch in self._batches:
            batch.seed_all(generator)

    def step(self, requests: Ints, generator: Draws) -> FleetStep:
        """Serve the (copies, units) requested actions as far as the crew can, and run one period.

        The ``generator`` draws only the order of service, since each unit has a stream of its own.
        """
        copies = self.copies
        actions = np.array(requests, dtype=np.int64, order="C")

        # A unit that is out of service ignores its action.
        for batch, units in self._batches_and_slices:
            if batch.group.longest_outage:
                out_of_service = batch.outages.reshape(copies, -1) > 0
                group_actions = actions[:, units]  # A view.
                group_actions[out_of_service] = WAIT

        work, refused = self._serve(actions, generator)

        # The shared costs go by the actions that start, and by the levels before them.
        actions_by_batch = [(batch, actions[:, units].ravel()) for batch, units in self._batches_and_slices]
        shared = None
        if self._is_system:
            services = [batch.service(group_actions) for batch, group_actions in actions_by_batch]
            service = Service._make(joined_groups(parts, copies) for parts in zip(*services, strict=True))
            shared = shared_costs(self.fleet, service)

        # Each unit takes its own step.
        for batch, group_actions in actions_by_batch:
            batch.run_period(group_actions)
        self.period += 1

        outcomes = [batch.outcome for batch in self._batches]
        costs = joined_groups([outcome.costs for outcome in outcomes], copies)
        expected_costs = joined_groups([outcome.expected_costs for outcome in outcomes], copies)
        failed = joined_groups([outcome.failed for outcome in outcomes], copies)
        return FleetStep(
            actions=actions,
            work=work,
            refused=refused,
            costs=costs,
            expected_costs=expected_costs,
            failed=failed,
            shared=shared,
        )

    def _serve(self, actions: Ints, generator: Draws) -> tuple[Floats, Bools]:
        """Serve the requests in a random order, and return the work that starts and which requests are refused.

        One that no longer fits becomes WAIT in ``actions``: its unit waits, and pays nothing.
        """
        if not self._has_crew:
            return np.zeros(actions.shape, order="F"), np.zeros(actions.shape, dtype=bool, order="F")

        work_by_group = [batch.work_of(actions[:, units].ravel()) for batch, units in self._batches_and_slices]
        work = np.ascontiguousarray(joined_groups(work_by_group, self.copies))
        order = generator.permuted(self._unit_numbers, axis=1)
        refused = refusals(work, order, self.fleet.room)
        actions[refused] = WAIT
        work[refused] = 0.0
        return work, refused

    def period_at_rest(self) -> FleetStep:
        """A period in which nothing happened, and every unit worked."""
        zeros = np.zeros((self.copies, self.fleet.size))
        nowhere = zeros.astype(bool)
        shared = None
        if self._is_system:
            shared = shared_costs(self.fleet, Service(pays_setup=nowhere, works=~nowhere, working_chances=zeros + 1))
        return FleetStep(zeros.astype(np.int64), zeros, nowhere, zeros, zeros, nowhere, shared)

    def state(self) -> FleetState:
        """What the owner of each copy knows."""
        return FleetState([batch.belief_states() for batch in self._batches], self.copies, self.period)

    def observations(self) -> Observations:
        """(copies, units, width): each copy's observation."""
        observer = self.observer
        observations = np.zeros((self.copies, self.fleet.size, observer.width), dtype=np.float32)
        for number, (batch, units) in enumerate(self._batches_and_slices):
            default = batch.outcome.observations
            observer.write(observations[:, units], number, default, batch.sightings, batch.outages, batch.stopped)
        return observations

    def masks(self) -> Bools:
        """(copies, units, the most actions): False for an action that is idle or ignored, or that a unit lacks."""
        masks = np.zeros((self.copies, self.fleet.size, self.fleet.action_count), dtype=bool)
        for batch, units in self._batches_and_slices:
            own_masks = batch.outcome.masks
            if batch.group.longest_outage:
                own_masks = own_masks * (batch.outages == 0)[:, None]
                own_masks[:, WAIT] = True
            action_count = own_masks.shape[1]
            copy_columns(own_masks.reshape(self.copies, -1, action_count), masks[:, units])
        return masks

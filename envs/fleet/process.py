"""The process of a fleet. `FleetProcess.step` is its definition, and each unit's own step is that of `Batch`."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.compiled.batch import Batch
from limited_repair.envs.compiled.crew import refusals
from limited_repair.envs.compiled.results import StepResults
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet, Group

from .states import OUTAGE, REPAIRS, FleetState, GroupState, joined_groups, observation_width


class FleetStep(NamedTuple):
    """What happened in one period. Each array has the shape (copies, units), and holds until the next step."""

    actions: Ints
    """The actions that were started. A unit that was refused, or is out of service, waits."""
    work: Floats
    refused: Bools
    costs: Floats
    expected_costs: Floats
    failed: Bools


class GroupBatch(Batch):
    """One group's units on the fleet's clock.

    A unit's step can take several periods. It is taken whole in the first of them, and the unit then stands still
    for the rest, which are its *outage*.
    """

    def __init__(self, group: Group, size: int) -> None:
        super().__init__(group.unit, size, Formulation())
        self.group = group
        self.outages = np.zeros(self.size, dtype=np.int64)
        """The periods for which each unit is still out of service."""
        self.outcome: StepResults = self.blank_outcome()
        """That of the latest period. The next one overwrites it."""

    def start(self, generator: np.random.Generator, state: GroupState | None = None) -> None:
        """Start with new units, or at the given belief states with hidden levels drawn from them.

        If the batch holds several copies of the group, each starts at that same ``state``.
        """
        self.seed_all(generator)
        self.restart(np.arange(self.size))
        self.outages[:] = 0

        if state is not None:
            rows = np.arange(self.size) % len(state.beliefs)
            self.set_belief_states(state.beliefs[rows], state.repairs[rows], generator)
            self.outages = np.minimum(state.outages[rows], self.group.longest_outage)
            self.outcome = self.blank_outcome()
        self.show(self.outcome)

    def work_of(self, actions: Ints) -> Floats:
        """The work that each unit's action would take."""
        return self.group.work_table[self.repairs, actions]

    def run_period(self, actions: Ints) -> None:
        """Move one period on, and leave what happened in ``outcome``. A unit that is out of service stands still."""
        if self.group.longest_outage == 0:
            self.step_into(actions, self.outcome)
            return

        out_of_service = self.outages > 0
        self.step_all_but(np.flatnonzero(self.outages), actions, self.outcome)

        # This period is the first of a new step, or one more of an outage.
        periods_to_go = np.where(out_of_service, self.outages, self.outcome.elapsed)
        self.outages = periods_to_go - 1

    def belief_states(self) -> GroupState:
        """A copy of what the owner knows of these units."""
        beliefs, repairs, _ = self.state()
        return GroupState(beliefs=beliefs, repairs=repairs, outages=self.outages.copy(), nodes=self.nodes)


class FleetProcess:
    """Independent copies of a fleet, which step side by side. A step is one period."""

    def __init__(self, fleet: Fleet, copies: int = 1) -> None:
        self.fleet = fleet
        self.copies = copies
        self.period = 0
        self._batches = [GroupBatch(group, group.count * copies) for group in fleet.groups]
        self._batches_and_slices = list(zip(self._batches, fleet.slices, strict=True))
        self._unit_numbers = np.tile(np.arange(fleet.size), (copies, 1))

    def start(self, generator: np.random.Generator, state: FleetState | None = None) -> None:
        """Start with new units, or with every copy at the given state of one fleet."""
        self.period = 0
        for number, batch in enumerate(self._batches):
            group_state = None if state is None else state.groups[number]
            batch.start(generator, group_state)

    def seed(self, generator: np.random.Generator) -> None:
        """Give every unit a new stream of draws, without changing its state."""
        for batch in self._batches:
            batch.seed_all(generator)

    def step(self, requests: Ints, generator: np.random.Generator) -> FleetStep:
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

        # Requests are served in a random order. One that no longer fits is dropped: its unit waits, and pays nothing.
        work_by_group = [batch.work_of(actions[:, units].ravel()) for batch, units in self._batches_and_slices]
        work = joined_groups(work_by_group, copies)
        order = generator.permuted(self._unit_numbers, axis=1)
        refused = refusals(work, order, self.fleet.room)
        actions[refused] = WAIT
        work[refused] = 0.0

        # Each unit takes its own step.
        for batch, units in self._batches_and_slices:
            batch.run_period(actions[:, units].ravel())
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
        )

    def state(self) -> FleetState:
        """What the owner of each copy knows."""
        return FleetState([batch.belief_states() for batch in self._batches], self.copies, self.period)

    def observations(self) -> Observations:
        """(copies, units, levels + 2): each copy's observation, as `states.py` describes it."""
        shape = (self.copies, self.fleet.size, observation_width(self.fleet))
        observations = np.zeros(shape, dtype=np.float32)
        for batch, units in self._batches_and_slices:
            group = batch.group
            levels = batch.model.levels
            unit_observations = batch.outcome.observations.reshape(self.copies, group.count, -1)
            observations[:, units, :levels] = unit_observations[..., :levels]
            observations[:, units, REPAIRS] = unit_observations[..., levels]
            if group.longest_outage:
                observations[:, units, OUTAGE] = batch.outages.reshape(self.copies, -1) / group.longest_outage
        return observations

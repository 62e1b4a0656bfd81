"""The process of a fleet. `FleetProcess.step` is its definition, and each unit's own step is that of `Batch`."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints, Observations
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.compiled import bayes_filter, hidden
from limited_repair.envs.compiled.batch import Batch, StepResults
from limited_repair.envs.compiled.crew import refusals
from limited_repair.envs.compiled.packed_table import LEVEL
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet, Group

from .states import OUTAGE, REPAIRS, FleetState, GroupState, joined_groups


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
    for the rest.
    """

    def __init__(self, group: Group, size: int) -> None:
        super().__init__(group.unit, size, Formulation())
        self.group, self.outages = group, np.zeros(self.size, dtype=np.int64)
        self.outcome: StepResults = self.blank_outcome()

    def start(self, generator: np.random.Generator, state: GroupState | None = None) -> None:
        """Start with new units, or at the given belief states with hidden levels drawn from them."""
        self.seed_all(generator)
        self.restart(np.arange(self.size))
        self.outages[:] = 0
        if state is not None:
            # The table of paths holds only the beliefs that follow a known level, but the filter takes any.
            self._tracker, self._kernels = bayes_filter.new_filter(self.model, self.size), bayes_filter
            self._bound_step, self.outcome = None, self.blank_outcome()
            beliefs, repairs, outages = (np.resize(part, (self.size, *part.shape[1:])) for part in state[:3])
            edges = beliefs.cumsum(axis=1)
            self.units["slots"][:, LEVEL] = (edges <= generator.random((self.size, 1)) * edges[:, -1:]).sum(axis=1)
            self._tracker.beliefs[: self.size], self.units["situation"] = beliefs, 3 * repairs
            self.outages = np.minimum(outages, self.group.longest_outage)
        self.show(self.outcome)

    def work_of(self, actions: Ints) -> Floats:
        """The work that each unit's action would take."""
        return self.group.work_table[self.units["situation"] // 3, actions]  # type: ignore[no-any-return]

    def run_period(self, actions: Ints) -> None:
        """Move one period on, and leave what happened in ``outcome``."""
        if not self.group.longest_outage:
            self.step_into(actions, self.outcome)
            return
        away = np.flatnonzero(self.outages)
        units, beliefs = self.units[away], self.state(away)[0]
        self.step_into(actions, self.outcome)
        self.units[away] = units
        if self._kernels is bayes_filter:
            self._tracker.beliefs[away] = beliefs
        self.show(self.outcome)
        self.outcome.amounts[:, away], self.outcome.events[:, away] = 0.0, False
        self.outages = np.where(self.outages > 0, self.outages, self.outcome.counts[hidden.ELAPSED]) - 1

    def belief_states(self) -> GroupState:
        nodes = None if self._kernels is bayes_filter else self.units["node"].astype(np.int64)
        return GroupState(*self.state()[:2], self.outages.copy(), nodes)


class FleetProcess:
    """Independent copies of a fleet, which step side by side. A step is one period."""

    def __init__(self, fleet: Fleet, copies: int = 1) -> None:
        self.fleet, self.copies, self.period = fleet, copies, 0
        self._batches = [GroupBatch(group, group.count * copies) for group in fleet.groups]
        self._parts = list(zip(self._batches, fleet.slices, strict=True))
        self._turns = np.tile(np.arange(fleet.size), (copies, 1))

    def start(self, generator: np.random.Generator, state: FleetState | None = None) -> None:
        """Start with new units, or with every copy at the given state of one fleet."""
        self.period = 0
        for number, batch in enumerate(self._batches):
            batch.start(generator, state and state.groups[number])

    def seed(self, generator: np.random.Generator) -> None:
        """Give every unit a new stream of draws, and leave it as it is."""
        for batch in self._batches:
            batch.seed_all(generator)

    def step(self, requests: Ints, generator: np.random.Generator) -> FleetStep:
        """Serve the (copies, units) requests as far as the crew can, and run one period."""
        actions, copies = np.array(requests, dtype=np.int64, order="C"), self.copies

        # A unit that is out of service ignores its action.
        for batch, units in self._parts:
            if batch.group.longest_outage:
                actions[:, units][batch.outages.reshape(copies, -1) > 0] = WAIT

        # Requests are served in a random order. One that no longer fits waits, unpaid.
        work = joined_groups([batch.work_of(actions[:, units].ravel()) for batch, units in self._parts], copies)
        refused = refusals(work, generator.permuted(self._turns, axis=1), self.fleet.room)
        actions[refused], work[refused] = WAIT, 0.0

        # Each unit takes its own step.
        for batch, units in self._parts:
            batch.run_period(actions[:, units].ravel())
        self.period += 1

        outcomes = [batch.outcome for batch in self._batches]
        return FleetStep(
            actions,
            work,
            refused,
            joined_groups([outcome.amounts[hidden.COST] for outcome in outcomes], copies),
            joined_groups([outcome.amounts[hidden.EXPECTED_COST] for outcome in outcomes], copies),
            joined_groups([outcome.events[hidden.FAILED] for outcome in outcomes], copies),
        )

    def state(self) -> FleetState:
        return FleetState([batch.belief_states() for batch in self._batches], self.copies, self.period)

    def observations(self) -> Observations:
        """(copies, units, levels + 2)."""
        rows = np.zeros((self.copies, self.fleet.size, self.fleet.levels + 2), dtype=np.float32)
        for batch, units in self._parts:
            levels, seen = batch.model.levels, batch.outcome.observations.reshape(self.copies, batch.group.count, -1)
            rows[:, units, :levels], rows[:, units, REPAIRS] = seen[..., :levels], seen[..., levels]
            if batch.group.longest_outage:
                rows[:, units, OUTAGE] = batch.outages.reshape(self.copies, -1) / batch.group.longest_outage
        return rows

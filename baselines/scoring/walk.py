"""Units in service side by side, for the methods that ask a policy as the process unfolds."""

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import NEVER, BeliefStates, sample_actions
from limited_repair.envs.aids.batch import shown_by
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.aids.sightings import known_sightings, sightings_after
from limited_repair.envs.compiled.batch import Batch
from limited_repair.envs.compiled.results import ELAPSED
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.table import AS_NEW

from .clocks import clocks_after
from .sampling import StepEnds


class Walk:
    """A `Batch` of ``size`` new units that run for good, with the clocks that classical rules read.

    With ``keep_sightings`` it also keeps what has been seen of each unit, which some observations need.

    Attributes:
        model: the units' model.
        batch: the units themselves.
        actions: the actions of the latest step.
        outcome: what the latest step gave. A unit is `terminated` where that step ended a renewal cycle.
    """

    def __init__(
        self, model: UnitModel, size: int, generator: np.random.Generator, keep_sightings: bool = False
    ) -> None:
        self.model = model
        self.batch = Batch(model, size, Formulation(cycle=True))
        self.batch.seed_all(generator)
        self.batch.restart(np.arange(size))
        self.actions = np.full(size, WAIT)
        self.outcome = self.batch.outcome_at_rest()

        self._generator = generator
        self._clocks = np.zeros(size, dtype=np.int64)
        self._sightings = known_sightings(np.zeros(size, dtype=np.int64)) if keep_sightings else None
        self._move_runs_in = np.array([move.runs_in for move in all_moves(model)])

        # What is left of each unit's plan. No wait and no action means that it has none.
        self._planned_waits = np.zeros(size, dtype=np.int64)
        self._planned_actions = np.full(size, WAIT)

    def states(self, chosen: Ints | slice = slice(None)) -> BeliefStates:
        """The belief states of the chosen units, or of all."""
        beliefs, repairs, spent = self.batch.state(chosen)
        sightings = None if self._sightings is None else self._sightings[chosen]
        return BeliefStates(
            beliefs=beliefs, repairs=repairs, spent=spent, clocks=self._clocks[chosen], sightings=sightings
        )

    def step(self, actions: Ints) -> None:
        """Take one action for each unit."""
        self.actions = np.ascontiguousarray(actions, dtype=np.int64)
        self.batch.step_into(self.actions, self.outcome)
        if self._sightings is not None:
            self._sightings = sightings_after(self.model, self._sightings, shown_by(self.batch, self.outcome))

        acted = (actions != WAIT) & ~self.batch.were_idle
        as_new = self.batch.units["standing_row"] == AS_NEW  # With no repairs, a unit's standing row is its standing.
        self._clocks = clocks_after(self._clocks, 1, as_new, acted)

    def ends(self) -> StepEnds:
        """How the latest step ended."""
        elapsed = self.outcome.counts[ELAPSED].astype(float)
        new = self.outcome.terminated.copy()
        run_in = self._move_runs_in[self.batch.units["move"]] & ~new
        return StepEnds(elapsed, new, run_in)

    def follow(self, adapter: PolicyAdapter, episode_start: Bools | bool = False) -> None:
        """Take one step under a policy, and tell it for which units this step starts an episode.

        A policy that can `plan` is not asked again about a unit until its plan is done.
        """
        if self._sightings is not None:
            self._sightings["ran"] &= ~np.asarray(episode_start)  # No period has run in a new episode.

        unplanned = np.flatnonzero((self._planned_waits == 0) & (self._planned_actions == WAIT))
        if unplanned.size:
            states = self.states(unplanned)
            plan = adapter.plan(states)
            if plan is None:  # The policy never plans, so these are the states of all the units.
                chances = adapter.ask(states, episode_start)
                self.step(sample_actions(chances, self._generator))
                return
            waits, actions = plan
            self._planned_waits[unplanned] = waits
            self._planned_actions[unplanned] = actions

        self._step_by_plans()

    def _step_by_plans(self) -> None:
        """Take each planned action that is due, and wait elsewhere. A plan ends with its action, or with a failure."""
        due = self._planned_waits == 0
        self.step(np.where(due, self._planned_actions, WAIT))

        finished = due | self.outcome.terminated
        self._planned_waits = np.where(self._planned_waits == NEVER, NEVER, self._planned_waits - 1)
        self._planned_waits[finished] = 0
        self._planned_actions[finished] = WAIT

"""Units in service side by side, for the methods that ask a policy as the process unfolds."""

import numpy as np

from limited_repair._utils.arrays import Bools, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import NEVER, BeliefStates, sample_actions
from limited_repair.envs.aids.batch import shown_by
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.aids.sightings import known_sightings, sightings_after
from limited_repair.envs.compiled.batch import Batch
from limited_repair.envs.compiled.hidden import ELAPSED
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.table import AS_NEW

from .sampling import Ends


class Walk:
    """A `Batch` of new units that run for good, with the clocks that classical rules read.

    If ``sighted``, it also keeps what has been seen of each unit.
    """

    def __init__(self, model: UnitModel, size: int, generator: np.random.Generator, sighted: bool = False) -> None:
        self.model, self.batch, self._generator = model, Batch(model, size, Formulation(cycle=True)), generator
        self.batch.seed_all(generator)
        self.batch.restart(np.arange(size))
        self.outcome = self.batch.outcome_at_rest()
        """The latest step's. A unit is `terminated` where that step ended a renewal cycle."""
        self._clocks = np.zeros(size, dtype=np.int64)
        self.actions = np.full(size, WAIT)
        self._sightings = known_sightings(np.zeros(size, dtype=np.int64)) if sighted else None
        self._waits, self._planned = np.zeros(size, dtype=np.int64), np.full(size, WAIT)
        self._runs_in = np.array([move.runs_in for move in all_moves(model)])

    def states(self, chosen: Ints | slice = slice(None)) -> BeliefStates:
        sightings = None if self._sightings is None else self._sightings[chosen]
        return BeliefStates(*self.batch.state(chosen), self._clocks[chosen], sightings)

    def step(self, actions: Ints) -> None:
        self.actions = np.ascontiguousarray(actions, dtype=np.int64)
        self.batch.step_into(self.actions, self.outcome)
        if self._sightings is not None:
            self._sightings = sightings_after(self.model, self._sightings, shown_by(self.batch, self.outcome))
        only_waited = (actions == WAIT) | self.batch.were_idle
        self._clocks = (self._clocks + 1) * (only_waited & (self.batch.units["situation"] != AS_NEW))

    def ends(self) -> Ends:
        """How the latest step ended."""
        new = self.outcome.terminated.copy()
        elapsed = self.outcome.counts[ELAPSED].astype(float)
        return Ends(elapsed, new, self._runs_in[self.batch.units["move"]] & ~new)

    def follow(self, ask: PolicyAdapter, episode_start: Bools | bool = False) -> None:
        """One step under a policy. One that can `plan` is not asked again about a unit until its plan is done."""
        if self._sightings is not None:
            self._sightings["ran"] &= ~np.asarray(episode_start)  # No period has run in a new episode.
        asked = np.flatnonzero((self._waits == 0) & (self._planned == WAIT))
        if asked.size:
            states = self.states(asked)
            plan = ask.plan(states)
            if plan is None:
                self.step(sample_actions(ask.ask(states, episode_start), self._generator))
                return
            self._waits[asked], self._planned[asked] = plan
        due = self._waits == 0
        self.step(self._planned * due)
        going_on = ~(due | self.outcome.terminated)
        self._waits = (self._waits - (self._waits != NEVER)) * going_on
        self._planned *= going_on

"""A policy's exact cost where readings are exact, by following the belief's fixed path from each known state.

Every action lands on a known level, and until the next one the belief follows one path. Asking the policy about these
paths gives a small semi-Markov chain on their *origins*, and the chain's long-run visit rates give the cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.policies.rules import ClockRule
from limited_repair.baselines.solvers.smdp.process import COMMITTED, FREE, Process
from limited_repair.baselines.solvers.smdp.state_reduction import NEW, NEW_COMMITTED
from limited_repair.envs.aids.sightings import known_sightings
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods

from .extension import extend
from .long_run import visit_rates
from .tallies import PERIODS, TALLIES, Tallies, split_by_idleness

EXHAUSTED = 1e-16  # A path ends once it is less likely than this, which rounding would hide anyway.
_SAME_BELIEF = 1e-10  # Well above the rounding of a long path.
_BATCH_ENTRIES, _FIRST_LENGTH, _COUNTED_PERIODS = 2_000_000, 32, 100_000


class Stretch(NamedTuple):
    """One batch of points on paths at which the policy decides, in order along each path."""

    origins: Ints
    """Each point's origin.

    The known states come first, as repairs * m + level; then the same, committed to a period.
    """
    ages: Ints
    states: BeliefStates
    chances: Floats
    """(n, actions): the policy's answer."""
    active: Bools
    weights: Floats
    """The chance of getting to the point from its origin."""


class Trace(NamedTuple):
    origins: Ints
    rates: Floats
    """How often per period a path starts at each of the origins."""
    tallies: Floats
    """Per period."""


def trace(
    ask: PolicyAdapter, process: Process, watch: Callable[[Stretch], None] | None = None, everywhere: bool = False
) -> Trace:
    """Follow the paths that the policy can reach, or those from all known states.

    ``watch`` sees every point reached.
    """
    from scipy import sparse

    tracer = _Tracer(ask, process, watch)
    found = waiting = np.arange(tracer.known if everywhere else 1)
    while waiting.size:
        for first in range(0, len(waiting), tracer.most_paths):
            tracer.follow(waiting[first : first + tracer.most_paths])
        waiting = np.setdiff1d(tracer.take_targets(), found)
        found = np.union1d(found, waiting)
    origins, targets, chances = map(np.concatenate, zip(*tracer.moves, strict=True))
    found = np.union1d(found, targets)
    moves = sparse.csr_array((chances, np.searchsorted(found, [origins, targets])), shape=(len(found), len(found)))
    tallies = np.zeros((len(found), TALLIES))
    for origins, own in tracer.tallies:
        tallies[np.searchsorted(found, origins)] += own
    rates = visit_rates(moves, tallies[:, PERIODS])
    return Trace(found, rates, rates @ tallies)


class _Tracer:
    """Gathers the moves and tallies of origins. An origin is numbered by its clock, phase, repair count and level."""

    def __init__(self, ask: PolicyAdapter, process: Process, watch: Callable[[Stretch], None] | None) -> None:
        self._ask, self._process, self._watch, self._counter = ask, process, watch, Tallies(ask.model, process)
        self._levels, self.known = ask.model.levels, ask.model.table.hazard.size
        self._budget = max(_BATCH_ENTRIES // (self._levels + ask.model.action_count), _FIRST_LENGTH)
        self.most_paths = max(self._budget // max(_FIRST_LENGTH, ask.model.action_count * 4), 1)
        # Under a monitor every period ends at an origin, so a rule's clock has to be part of it.
        self._last_clock = ask.policy.periods if isinstance(ask.policy, ClockRule) else 0
        # A policy that counts periods may still act long after the belief has come to a standstill.
        self._patience = _COUNTED_PERIODS if ask.observer.needs_sightings else self._last_clock
        self.first_tail = 2 * self.known * (self._last_clock + 1)
        self.moves: list[tuple[Ints, Ints, Floats]] = []
        self.tallies: list[tuple[Ints, Floats]] = []
        self._handed_over = 0

    def take_targets(self) -> Ints:
        """The origins that the moves since the last call lead to."""
        targets = np.concatenate([move[1] for move in self.moves[self._handed_over :]])
        self._handed_over = len(self.moves)
        return np.unique(targets[targets < self.first_tail])

    def _origin(self, clocks: Any, phases: Any, repairs: Any, levels: Any) -> Ints:
        """The number of a known state, with its phase and a rule's clock."""
        return np.asarray((2 * clocks + phases) * self.known + repairs * self._levels + levels)

    def _state_of(self, origins: Ints) -> tuple[Ints, ...]:
        """The inverse of `_origin`. A tail has the state of the origin that it belongs to."""
        shape = (self._last_clock + 1, 2, self.known // self._levels, self._levels)
        return np.unravel_index(origins % self.first_tail, shape)

    def follow(self, origins: Ints) -> None:
        clocks, phases, repairs, levels = self._state_of(origins)
        states = BeliefStates(
            np.eye(self._levels)[levels], repairs, np.zeros(len(origins), dtype=bool), clocks - phases
        )
        weights, age, settling = np.ones(len(origins)), 0, self._process.settling
        while len(origins):
            length = 1 if self._process.monitored else self._next_length(age, weights)
            states, weights = self._advance(origins, states, weights, age, length)
            going = np.flatnonzero(weights > EXHAUSTED)
            origins, states, weights, age = origins[going], states.chosen(going), weights[going], age + length
            if len(origins) and settling and age > settling + self._patience:
                # The belief now stands still or repeats, so the rest is one more origin that leads back to itself.
                self._add_moves(origins, origins + self.first_tail, weights)
                self._advance(origins + self.first_tail, states, np.ones(len(origins)), age, self._round(states))
                return

    def _round(self, settled: BeliefStates) -> int:
        """The periods after which settled beliefs repeat: 1, unless the levels go round in a cycle of 2, 4, 8..."""
        periods = 1
        while periods < self._process.settling:
            waits = np.full(len(settled.repairs), periods)
            later = after_periods(self._ask.model.table, settled.beliefs, settled.repairs, waits)[0]
            if np.abs(later - settled.beliefs).max() < _SAME_BELIEF:
                break
            periods *= 2
        return periods

    def _next_length(self, age: int, weights: Floats) -> int:
        """Twice the paths' age, or what they still need if they go on fading at their rate so far."""
        heaviest = float(weights.max())
        needed = age * (np.log(EXHAUSTED) / np.log(heaviest) - 1) + 1 if heaviest < 1 else np.inf
        return int(np.clip(min(2 * age, needed), _FIRST_LENGTH, self._budget // len(weights)))

    def _advance(
        self, origins: Ints, starts: BeliefStates, weights: Floats, age: int, length: int
    ) -> tuple[BeliefStates, Floats]:
        """Ask the policy about the next ``length`` points of each path.

        The result is each path's next state and weight.
        """
        model, process, shape = self._ask.model, self._process, (len(origins), length, -1)
        points, ends = extend(process, starts, length)
        if self._ask.observer.needs_sightings:
            levels, ages = np.repeat(origins % self._levels, length), np.tile(age + np.arange(length), len(origins))
            points = points._replace(sightings=known_sightings(levels, ages))
        chances, active = self._ask(points).reshape(shape), points.active(model).reshape(shape)
        decides = np.ones(shape[:2], dtype=bool)
        decides[:, 0] = (age > 0) | (self._state_of(origins)[1] != COMMITTED)
        chances[~decides] = np.eye(model.action_count)[WAIT]
        taken, idled = split_by_idleness(chances, active)
        beliefs = points.beliefs.reshape(shape)
        survival = process.discount * (beliefs @ model.table.wear[starts.repairs].sum(axis=2)[:, :, None])[..., 0]
        going_on = taken[..., WAIT] * survival * (not process.monitored)
        reached = np.cumprod(np.column_stack([weights, going_on]), axis=1, dtype=np.float64)
        reached[reached <= EXHAUSTED] = 0.0
        masses = [(reached[:, :-1, None] * each).swapaxes(1, 2) @ beliefs for each in (taken, idled)]
        self.tallies.append((origins, self._counter.of(starts.repairs, *masses)))
        self._add_jumps(origins, starts, masses[0])
        if self._watch is not None:
            paths, steps = np.nonzero((reached[:, :-1] > 0) & decides)
            seen = points.chosen(paths * length + steps), chances[paths, steps], active[paths, steps]
            self._watch(Stretch(origins[paths], age + steps, *seen, reached[paths, steps]))
        return ends, reached[:, -1]

    def _add_jumps(self, origins: Ints, starts: BeliefStates, masses: Floats) -> None:
        """The moves of the (paths, A, m) masses that take each action."""
        process, amounts = self._process, self._process.amounts[starts.repairs]
        for column, phase in ((NEW, FREE), (NEW_COMMITTED, COMMITTED)):
            self._add_moves(
                origins, self._origin(0, phase, 0, 0), np.einsum("nal,nal->n", masses, amounts[..., column])
            )
        paths, actions = np.nonzero(masses.any(axis=2) & process.jumps["usable"][starts.repairs])
        jumps = process.jumps[starts.repairs[paths], actions]
        for matrix in np.unique(jumps["matrix"]):
            own = jumps["matrix"] == matrix
            left = jumps["carry"][own, None] * masses[paths[own], actions[own]] @ process.matrices[matrix]
            repairs, levels = jumps["next_repairs"][own, None].astype(np.int64), np.arange(self._levels)
            clocks = np.minimum(starts.clocks[paths[own]] + 1, self._last_clock) * (actions[own] == WAIT)
            clocks = clocks[:, None] * ((repairs > 0) | (levels > 0))  # A unit that is as new starts its clock again.
            targets = self._origin(clocks, jumps["phase"][own, None], repairs, levels)
            self._add_moves(origins[paths[own], None], targets, left)

    def _add_moves(self, origins: Ints, targets: Ints, chances: Floats) -> None:
        origins, targets, chances = np.broadcast_arrays(origins, targets, chances)
        self.moves.append((origins[chances > 0], targets[chances > 0], chances[chances > 0]))

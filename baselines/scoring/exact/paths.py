"""A policy's exact cost where readings are exact, by following the belief's fixed path from each known state.

Every action lands on a known level, and until the next one the belief follows one path. The known state is the path's
*origin*, and a point's *age* is the periods since then. Asking the policy about the points of these paths gives a small
semi-Markov chain on their origins, and the chain's long-run visit rates give the cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.scoring.clocks import COMMITTED_CLOCK, clock_limit, clocks_after
from limited_repair.baselines.solvers.smdp.process import COMMITTED, FREE, Process
from limited_repair.baselines.solvers.smdp.state_reduction import NEW, NEW_COMMITTED
from limited_repair.envs.aids.sightings import known_sightings
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects, after_periods, after_wear

from .extension import extend
from .long_run import visit_rates
from .origins import OriginNumbering
from .tallies import PERIODS, TALLY_COUNT, TallyCounter, split_by_idleness

_NEGLIGIBLE_WEIGHT = 1e-16  # A path ends once it is less likely than this, which rounding would hide anyway.
_SAME_BELIEF = 1e-10  # Well above the rounding of a long path.
_BATCH_ENTRIES = 2_000_000  # The beliefs' and chances' entries in one batch of points. More take more memory.
_SHORTEST_STRETCH = 32  # In points of each path. Longer ones need fewer batches, but may run far past the path's end.
_POINTS_PER_ACTION = 4  # A path's masses take memory too: each action's count as about this many points.
_COUNTED_PERIODS = 100_000  # How long a policy that sees the periods go by is followed after the belief has settled.


class Stretch(NamedTuple):
    """One batch of points on paths at which the policy decides, in order along each path."""

    origins: Ints
    """Each point's origin, as `OriginNumbering` has it.

    The known states come first, as repairs * m + level; then the same, committed to a period.
    """
    ages: Ints
    """The periods since the origin."""
    states: BeliefStates
    chances: Floats
    """(n, actions): the policy's answer."""
    active: Bools
    """(n, actions): False for idle actions."""
    weights: Floats
    """The chance of getting to the point from its origin."""


class Trace(NamedTuple):
    """What a policy does in the long run, from a new unit."""

    origins: Ints
    """All the origins that were met, in increasing order."""
    rates: Floats
    """How often per period a path starts at each of the origins."""
    tallies: Floats
    """(TALLY_COUNT,): the tallies per period."""


class _Moves(NamedTuple):
    """Some transitions of the chain on the origins. Where a pair comes more than once, its chances add up."""

    sources: Ints
    targets: Ints
    chances: Floats


class _Paths(NamedTuple):
    """Some paths, each followed as far as the same age."""

    origins: Ints
    states: BeliefStates
    """The belief state that each path has come to."""
    weights: Floats
    """The chance of getting that far from the origin."""
    age: int

    def chosen(self, rows: Any) -> "_Paths":
        """The paths that an index array or a mask picks."""
        return _Paths(
            origins=self.origins[rows], states=self.states.chosen(rows), weights=self.weights[rows], age=self.age
        )


def trace(
    adapter: PolicyAdapter, process: Process, watch: Callable[[Stretch], None] | None = None, everywhere: bool = False
) -> Trace:
    """Follow every path that a policy can reach from a new unit, and work out its long-run rates.

    Args:
        adapter: the policy and its model, whose readings must be exact.
        process: the model's process.
        watch: is shown every point that is reached, a `Stretch` at a time.
        everywhere: whether also to follow the paths from the known states that the policy never reaches.
    """
    tracer = _Tracer(adapter, process, watch)
    first_tail = tracer.numbering.first_tail

    # A breadth-first search of the origins. A tail is followed together with the path that it belongs to.
    frontier = np.arange(tracer.numbering.known_count if everywhere else 1)
    origins = frontier
    while frontier.size:
        targets = tracer.follow(frontier)
        frontier = np.setdiff1d(targets[targets < first_tail], origins)
        origins = np.union1d(origins, targets)

    tallies = tracer.tallies_of_visits(origins)
    rates = visit_rates(tracer.transition_matrix(origins), tallies[:, PERIODS])
    return Trace(origins, rates, rates @ tallies)


class _Tracer:
    """Asks a policy about the paths from some origins, and gathers each origin's moves and tallies."""

    def __init__(self, adapter: PolicyAdapter, process: Process, watch: Callable[[Stretch], None] | None) -> None:
        model = adapter.model
        self._adapter = adapter
        self._model = model
        self._process = process
        self._watch = watch
        self._counter = TallyCounter(model, process)
        self.numbering = OriginNumbering(model, clock_limit(adapter.policy))

        entries_per_point = model.levels + model.action_count
        self._points_per_batch = max(_BATCH_ENTRIES // entries_per_point, _SHORTEST_STRETCH)
        points_per_path = max(_SHORTEST_STRETCH, _POINTS_PER_ACTION * model.action_count)
        self._paths_per_batch = max(self._points_per_batch // points_per_path, 1)

        # A policy that counts periods may still act long after the belief has come to a standstill.
        if adapter.observer.needs_sightings:
            self._age_of_tails = process.settling + _COUNTED_PERIODS
        else:
            self._age_of_tails = process.settling + self.numbering.clock_limit

        self._moves: list[_Moves] = []
        self._tallies: list[tuple[Ints, Floats]] = []  # Origins, and what one stretch of their paths adds.

    def follow(self, origins: Ints) -> Ints:
        """Follow the paths from some origins to their ends. Returns the origins that they lead to, each once."""
        earlier_moves = len(self._moves)
        for first in range(0, len(origins), self._paths_per_batch):
            self._follow_batch(origins[first : first + self._paths_per_batch])
        targets = [moves.targets for moves in self._moves[earlier_moves:]]
        return np.unique(np.concatenate(targets))

    def transition_matrix(self, origins: Ints) -> Any:
        """The sparse matrix of the chain's moves, given all the ``origins`` that were met in increasing order."""
        from scipy import sparse

        sources = np.concatenate([moves.sources for moves in self._moves])
        targets = np.concatenate([moves.targets for moves in self._moves])
        chances = np.concatenate([moves.chances for moves in self._moves])
        rows = np.searchsorted(origins, sources)
        columns = np.searchsorted(origins, targets)
        return sparse.csr_array((chances, (rows, columns)), shape=(len(origins), len(origins)))

    def tallies_of_visits(self, origins: Ints) -> Floats:
        """(origins, TALLY_COUNT): the expected tallies of each origin's whole path, in the order of the matrix."""
        tallies = np.zeros((len(origins), TALLY_COUNT))
        for stretch_origins, stretch_tallies in self._tallies:
            tallies[np.searchsorted(origins, stretch_origins)] += stretch_tallies
        return tallies

    def _follow_batch(self, origins: Ints) -> None:
        """Advance some paths together, a stretch at a time, until each has faded away or come to its tail."""
        paths = self._paths_from(origins)
        while len(paths.origins):
            if self._process.settling and paths.age > self._age_of_tails:
                self._add_tails(paths)
                return
            paths = self._advance(paths, self._next_length(paths))
            paths = paths.chosen(paths.weights > _NEGLIGIBLE_WEIGHT)

    def _paths_from(self, origins: Ints) -> _Paths:
        """The paths of some origins, at age 0."""
        known = self.numbering.states_of(origins)
        states = BeliefStates(
            beliefs=np.eye(self._model.levels)[known.levels],
            repairs=known.repairs,
            spent=np.zeros(len(origins), dtype=bool),
            clocks=np.where(known.phases == COMMITTED, COMMITTED_CLOCK, known.clocks),
        )
        return _Paths(origins=origins, states=states, weights=np.ones(len(origins)), age=0)

    def _next_length(self, paths: _Paths) -> int:
        """The number of points in the next stretch of each path.

        That is twice the paths' age, or what they still need if they go on fading at their rate so far.
        """
        if self._process.monitored:
            return 1  # The monitor's reading ends every path after one period.

        length: float = 2 * paths.age
        heaviest = float(paths.weights.max())
        if heaviest < 1:
            # At a steady rate, the log of the weight is in proportion to the age.
            final_age_ratio = np.log(_NEGLIGIBLE_WEIGHT) / np.log(heaviest)
            length = min(length, paths.age * (final_age_ratio - 1) + 1)
        longest = self._points_per_batch // len(paths.origins)
        return int(np.clip(length, _SHORTEST_STRETCH, longest))

    def _add_tails(self, paths: _Paths) -> None:
        """End paths whose beliefs stand still or repeat. The rest of each is an origin that leads back to itself.

        A visit to a tail is one round of its beliefs. Its move to itself is not noted, as `visit_rates` infers that.
        """
        tails = paths.origins + self.numbering.first_tail
        self._add_moves(paths.origins, tails, paths.weights)
        tail_paths = paths._replace(origins=tails, weights=np.ones(len(tails)))
        self._advance(tail_paths, self._periods_in_a_round(paths.states))

    def _periods_in_a_round(self, settled: BeliefStates) -> int:
        """The periods after which settled beliefs repeat: 1, unless the levels go round in a cycle of 2, 4, 8..."""
        periods = 1
        while periods < self._process.settling:
            waits = np.full(len(settled.repairs), periods)
            later_beliefs, _ = after_periods(self._model.table, settled.beliefs, settled.repairs, waits)
            if np.abs(later_beliefs - settled.beliefs).max() < _SAME_BELIEF:
                break
            periods *= 2
        return periods

    def _advance(self, paths: _Paths, length: int) -> _Paths:
        """Ask the policy about the next ``length`` points of each path, and note the tallies and moves that they give.

        Returns the same paths, ``length`` periods older.
        """
        path_count = len(paths.origins)
        repairs = paths.states.repairs
        known = self.numbering.states_of(paths.origins)
        points, ends = extend(self._process, paths.states, length)
        if self._adapter.observer.needs_sightings:
            ages = np.tile(paths.age + np.arange(length), path_count)
            points = points._replace(sightings=known_sightings(np.repeat(known.levels, length), ages))

        # These arrays have an axis for the paths, and then one for the points along each.
        beliefs = points.beliefs.reshape(path_count, length, -1)
        chances = self._adapter(points).reshape(path_count, length, -1)
        active = points.active(self._model).reshape(path_count, length, -1)

        # At a committed origin, the unit runs a period whatever the policy says.
        forced = np.zeros((path_count, length), dtype=bool)
        if paths.age == 0:
            forced[:, 0] = known.phases == COMMITTED
        chances[forced] = np.eye(self._model.action_count)[WAIT]

        taken, idled = split_by_idleness(chances, active)
        point_weights, end_weights = self._weights_along(paths, beliefs, taken[..., WAIT])
        taken_masses = _masses_by_action(point_weights, taken, beliefs)
        idled_masses = _masses_by_action(point_weights, idled, beliefs)

        self._tallies.append((paths.origins, self._counter.of_jumps(repairs, taken_masses, idled_masses)))
        self._add_renewals(paths, taken_masses)
        self._add_jumps(paths, taken_masses)

        if self._watch is not None:
            rows, steps = np.nonzero((point_weights > 0) & ~forced)
            stretch = Stretch(
                origins=paths.origins[rows],
                ages=paths.age + steps,
                states=points.chosen(rows * length + steps),
                chances=chances[rows, steps],
                active=active[rows, steps],
                weights=point_weights[rows, steps],
            )
            self._watch(stretch)
        return _Paths(origins=paths.origins, states=ends, weights=end_weights, age=paths.age + length)

    def _weights_along(self, paths: _Paths, beliefs: Floats, waiting_chances: Floats) -> tuple[Floats, Floats]:
        """The chances of getting to each of the (paths, length) points of a stretch, and of getting past its last.

        A unit stays on its path if it waits, survives the period, and is not read by a monitor.
        """
        if self._process.monitored:
            staying = np.zeros_like(waiting_chances)
        else:
            survival_by_level = self._model.table.wear[paths.states.repairs].sum(axis=2)
            survival = (beliefs @ survival_by_level[:, :, None])[..., 0]
            staying = waiting_chances * (self._process.discount * survival)

        weights = np.cumprod(np.column_stack([paths.weights, staying]), axis=1, dtype=np.float64)
        weights[weights <= _NEGLIGIBLE_WEIGHT] = 0.0
        return weights[:, :-1], weights[:, -1]

    def _add_renewals(self, paths: _Paths, masses: Floats) -> None:
        """Note the moves to a new unit, given the (paths, A, m) masses that take each action."""
        amounts = self._process.amounts[paths.states.repairs]
        for column, phase in ((NEW, FREE), (NEW_COMMITTED, COMMITTED)):
            new_unit = self.numbering.number(clocks=0, phases=phase, repairs=0, levels=0)
            chances = np.einsum("nal,nal->n", masses, amounts[..., column])
            self._add_moves(paths.origins, new_unit, chances)

    def _add_jumps(self, paths: _Paths, masses: Floats) -> None:
        """Note the moves to the levels that an action or a monitor shows, given the same masses."""
        table = self._model.table
        usable = self._process.jumps["usable"][paths.states.repairs]
        rows, actions = np.nonzero(masses.any(axis=2) & usable)

        # From here on, there is a row for each pair of a path and an action, and a column for each level reached.
        repairs = paths.states.repairs[rows]
        jumps = self._process.jumps[repairs, actions]
        acted = actions != WAIT
        chances = jumps["carry"][:, None] * masses[rows, actions]
        chances[acted] = after_effects(table, chances[acted], jumps["matrix"][acted])
        chances[~acted] = after_wear(table, chances[~acted], repairs[~acted])

        levels = np.arange(self._model.levels)
        next_repairs = jumps["next_repairs"][:, None].astype(np.int64)
        as_new = (next_repairs == 0) & (levels == 0)
        # Waiting is a jump only under a monitor, where it is the single period of its path.
        clocks = clocks_after(paths.states.clocks[rows, None], 1, as_new, acted[:, None])
        targets = self.numbering.number(clocks, jumps["phase"][:, None], next_repairs, levels)
        self._add_moves(paths.origins[rows, None], targets, chances)

    def _add_moves(self, sources: Ints, targets: Ints, chances: Floats) -> None:
        """Note the moves that have any chance. The arguments are broadcast together."""
        sources, targets, chances = np.broadcast_arrays(sources, targets, chances)
        possible = chances > 0
        self._moves.append(_Moves(sources[possible], targets[possible], chances[possible]))


def _masses_by_action(weights: Floats, chances: Floats, beliefs: Floats) -> Floats:
    """(paths, A, m): the sum, over each path's points, of weight * the action's chance * the level's chance."""
    action_weights = weights[:, :, None] * chances
    return np.asarray(action_weights.swapaxes(1, 2) @ beliefs)

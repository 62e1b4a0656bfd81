"""A policy's cost on a noisy model, by following every belief that one renewal cycle can lead to.

The tree starts with one branch, a new unit, of weight 1. In each round, every branch skips the periods in which the
policy is sure to wait, and then splits into a branch for each action and reading. Weight leaves the tree as cycles end,
by a failure, a replacement or the discount. By the renewal-reward theorem, the cost per period is the cycle's expected
cost over its expected length.

While the beliefs are few, the result is exact. Once they are too many, independent *replicates* each go on with an
unbiased sample of them, and the spread between the replicates gives an interval.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import NEVER, BeliefStates
from limited_repair.baselines.scoring.clocks import COMMITTED_CLOCK, clocks_after, is_as_new
from limited_repair.baselines.scoring.new_units import new_states
from limited_repair.baselines.solvers.smdp.process import COMMITTED, Process, always_renews, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import NEW, NEW_COMMITTED, TIME
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects, after_wear, normalised, with_readings
from limited_repair.models.dynamics import unmaintained_life

from .branches import Branches, joined, merged, replicated, thinned
from .extension import extend
from .tallies import TALLY_COUNT, TallyCounter, split_by_idleness


class _Effort(NamedTuple):
    """How much work a tree gets. More replicates and larger samples take longer, and give a narrower interval."""

    replicate_count: int
    sample_size: int
    """About the most branches that a replicate keeps."""
    negligible_weight: float
    """The tree is finished once no more than this weight is left in it."""


_FULL_EFFORT = _Effort(replicate_count=24, sample_size=512, negligible_weight=1e-14)
_ROUGH_EFFORT = _Effort(replicate_count=2, sample_size=256, negligible_weight=1e-7)

_ENDED_SPENT = TALLY_COUNT  # One more tally: replacements in a period whose inspection is spent.
_LIGHTEST_BRANCH = 1e-20  # Lighter ones are dropped. A million of them make up the weight that full effort neglects.
_EXACT_SHARE = 0.25  # The tree stays exact until it has this share of the branches that all the samples could hold.
_LONG_LIFE = 100  # In periods. Where lives are longer, it pays to look ahead for waits, and samples are smaller.
_SMALLEST_SAMPLE = 16  # However long the life.
_MOST_STATES_AHEAD = 100_000  # In one look ahead, over all the branches. It limits the memory that a look takes.
_LOOKS_IN_A_LIFE = 4  # A look ahead spans at most a life over this, since all that follows an action is wasted.
_FOR_GOOD = 2**30  # The wait that stands in for NEVER. It is far longer than any life that a model may have.
_SAME_CHANCE = 1e-12  # Two answers of a policy that are this close differ only by rounding.


def cycle_tallies(
    adapter: PolicyAdapter, process: Process, seed: int, rough: bool, report: Callable[[float], None]
) -> Floats:
    """The expected tallies of one renewal cycle, up to a factor that cancels in any rate per period.

    Args:
        adapter: the policy and its model.
        process: the model's process, in which every cycle must end.
        seed: decides the samples, if any are needed.
        rough: whether to spend only a small share of the effort, for comparing many settings.
        report: is called with the share of the work that is done.

    Returns:
        (replicates, TALLY_COUNT), with a single row if the tallies are exact.
    """
    tree = _BeliefTree(adapter, process, seed, _ROUGH_EFFORT if rough else _FULL_EFFORT)
    fresh_start = new_states(adapter.model)
    from_fresh = tree.grow(fresh_start, report)

    # A replacement does not bring the period's inspection back, so the next cycle may start with that spent.
    # This matters only if the policy heeds it on a new unit.
    spent_start = new_states(adapter.model, spent=True)
    can_start_spent = from_fresh[:, _ENDED_SPENT].any()
    if not can_start_spent or np.allclose(adapter(fresh_start), adapter(spent_start), rtol=0, atol=_SAME_CHANCE):
        return from_fresh[:, :TALLY_COUNT]
    from_spent = tree.grow(spent_start, report)

    # The starts of the cycles are then a Markov chain of two states. Each state's stationary weight is in proportion
    # to the chance of coming to it from the other.
    fresh_to_spent = from_fresh[:, [_ENDED_SPENT]]
    spent_to_fresh = 1 - from_spent[:, [_ENDED_SPENT]]
    tallies = from_fresh * spent_to_fresh + from_spent * fresh_to_spent
    return tallies[:, :TALLY_COUNT]


class _BeliefTree:
    """Follows the beliefs of one policy through a renewal cycle."""

    def __init__(self, adapter: PolicyAdapter, process: Process, seed: int, effort: _Effort) -> None:
        self._adapter = adapter
        self._model = adapter.model
        self._process = process
        self._effort = effort
        self._counter = TallyCounter(adapter.model, process)
        self._generator = np.random.default_rng(seed)
        self._life = _typical_life(adapter.model, process)
        self._sample_size = self._affordable_sample_size()

    def _affordable_sample_size(self) -> int:
        """The effort's sample size, or a smaller one where a long cycle must be followed period by period."""
        full_size = self._effort.sample_size
        if _renews_unmonitored(self._model, self._process):
            plans_its_waits = self._adapter.plan(new_states(self._model)) is not None
            if plans_its_waits:
                return full_size
        return int(np.clip(full_size * _LONG_LIFE / self._life, _SMALLEST_SAMPLE, full_size))

    def grow(self, start: BeliefStates, report: Callable[[float], None]) -> Floats:
        """Follow a cycle from one belief state to its end.

        Returns:
            (replicates, TALLY_COUNT + 1): the cycle's expected tallies, and last its chance of ending with the
            inspection spent. There is a single row if nothing was sampled.
        """
        replicate_count = self._effort.replicate_count
        most_exact_branches = _EXACT_SHARE * replicate_count * self._sample_size
        branches = Branches(
            states=start,
            committed=np.zeros(1, dtype=bool),
            weights=np.ones(1),
            replicates=np.zeros(1, dtype=np.int64),
        )
        totals = np.zeros((1, TALLY_COUNT + 1))
        sampling = False

        weight_left = 1.0
        while weight_left > self._effort.negligible_weight:
            report(1 - np.sqrt(min(weight_left, 1.0)))
            branches = self._skip_waits(branches, totals)
            branches = self._decide(branches, totals)
            branches = merged(branches)

            if not sampling and branches.size > most_exact_branches:
                sampling = True
                totals = np.repeat(totals, replicate_count, axis=0)
                branches = replicated(branches, replicate_count)
            if sampling:
                offsets = self._generator.random(replicate_count)
                branches = thinned(branches, offsets, self._sample_size)

            weight_left = branches.weights.sum() / len(totals)
        return totals

    def _skip_waits(self, branches: Branches, totals: Floats) -> Branches:
        """Move each branch on to the first period in which the policy may act, and add the waits to ``totals``."""
        waits = self._certain_waits(branches)
        if not waits.any():
            return branches

        states = branches.states
        masses = states.beliefs * branches.weights[:, None]
        surviving_masses, masses_over_wait = wait_out(self._process, masses, states.repairs, waits)
        tallies = self._counter.of_waiting(states.repairs, masses_over_wait)
        totals[:, :TALLY_COUNT] += _sums_by_replicate(tallies, branches.replicates, len(totals))

        beliefs = normalised(surviving_masses)
        # A branch that does not wait keeps its clock, since `clocks_after` would reset a new unit's COMMITTED_CLOCK.
        later_clocks = clocks_after(states.clocks, waits, is_as_new(beliefs, states.repairs))
        later_states = BeliefStates(
            beliefs=beliefs,
            repairs=states.repairs,
            spent=states.spent & (waits == 0),
            clocks=np.where(waits > 0, later_clocks, states.clocks),
        )
        later = branches._replace(states=later_states, weights=surviving_masses.sum(axis=1))
        return later.chosen(later.weights > _LIGHTEST_BRANCH)

    def _certain_waits(self, branches: Branches) -> Ints:
        """For each branch, some periods in which the policy is sure to wait and nothing is read. 0 is always safe."""
        waits = np.zeros(branches.size, dtype=np.int64)
        if self._process.monitored:
            return waits

        plan = self._adapter.plan(branches.states)
        if plan is not None:
            planned_waits, _ = plan
            waits = np.where(planned_waits == NEVER, _FOR_GOOD, planned_waits)

        periods_ahead = min(_MOST_STATES_AHEAD // branches.size, int(self._life) // _LOOKS_IN_A_LIFE)
        if self._life > _LONG_LIFE and periods_ahead > 1 and not waits.any():
            waits = self._look_ahead(branches.states, periods_ahead)

        return np.where(branches.committed, 0, waits)

    def _look_ahead(self, states: BeliefStates, periods: int) -> Ints:
        """Ask the policy about the next ``periods`` of each state's path, and count those before it may first act."""
        points, _ = extend(self._process, states, periods)
        waiting_chances = self._adapter(points)[:, WAIT].reshape(-1, periods)
        may_act = waiting_chances < 1
        return np.where(may_act.any(axis=1), may_act.argmax(axis=1), periods)

    def _decide(self, branches: Branches, totals: Floats) -> Branches:
        """Let the policy decide once on every branch. Add that to ``totals``, and return the branches that follow."""
        if branches.size == 0:
            return branches
        states = branches.states
        chances = self._adapter(states)
        chances[branches.committed] = 0.0
        chances[branches.committed, WAIT] = 1.0

        # The (n, A) weights of the actions, and the (n, A, m) masses into which the beliefs divide them.
        taken, idled = split_by_idleness(chances * branches.weights[:, None], states.active(self._model))
        taken_masses = taken[:, :, None] * states.beliefs[:, None]
        idled_masses = idled[:, :, None] * states.beliefs[:, None]

        tallies = np.empty((branches.size, TALLY_COUNT + 1))
        tallies[:, :TALLY_COUNT] = self._counter.of_jumps(states.repairs, taken_masses, idled_masses)
        tallies[:, _ENDED_SPENT] = self._weights_ending_spent(states, taken)
        totals += _sums_by_replicate(tallies, branches.replicates, len(totals))

        groups = []
        for action in np.flatnonzero(taken.any(axis=0)):
            rows = np.flatnonzero(taken[:, action])
            groups.append(self._children(branches.chosen(rows), int(action), taken_masses[rows, action]))
        groups.append(self._committed_replacements(branches, taken))
        children = joined(groups)
        return children.chosen(children.weights > _LIGHTEST_BRANCH)

    def _weights_ending_spent(self, states: BeliefStates, taken: Floats) -> Floats:
        """For each state, the weight that ends its cycle by an instant replacement, with the inspection spent."""
        instant = self._process.jumps["instant"][states.repairs]
        ends_cycle = self._process.amounts[states.repairs, :, 0, NEW]  # For an action, this is alike at every level.
        replaced_at_once = np.einsum("na,na,na->n", taken, instant, ends_cycle)
        return np.where(states.spent, replaced_at_once, 0.0)

    def _committed_replacements(self, branches: Branches, taken: Floats) -> Branches:
        """The branches of the new units that must run a period in the step of their replacement.

        The cycle does not end there, since such a unit is not free to be acted on as the unit at its start was.
        """
        commits_new_unit = self._process.amounts[branches.states.repairs, :, 0, NEW_COMMITTED]
        weights = np.einsum("na,na->n", taken, commits_new_unit)
        rows = np.flatnonzero(weights)
        states = new_states(self._model, len(rows))._replace(clocks=np.full(len(rows), COMMITTED_CLOCK))
        return Branches(
            states=states,
            committed=np.ones(len(rows), dtype=bool),
            weights=weights[rows],
            replicates=branches.replicates[rows],
        )

    def _children(self, parents: Branches, action: int, masses: Floats) -> Branches:
        """A branch for each reading that can follow one action, which the parents take with (n, m) ``masses``.

        Waiting runs a period, and its reading is the monitor's. A replacement leaves no branch here.
        """
        table = self._model.table
        jumps = self._process.jumps[parents.states.repairs, action]
        if action == WAIT:
            masses = after_wear(table, masses, parents.states.repairs)
        else:
            masses = after_effects(table, masses, jumps["matrix"])
        masses *= jumps["carry"][:, None]  # The discount over the action's time, or 0 for a replacement.

        # An action has one sensor at all the repair counts at which it does not replace the unit.
        sensor = jumps["sensor"][jumps["carry"].argmax()]
        reading_chances = masses @ table.sensors[sensor]
        rows, readings = np.nonzero(reading_chances)

        # From here on, there is a row for each child.
        masses = with_readings(table, masses[rows], sensor, readings)
        jumps = jumps[rows]
        beliefs = normalised(masses)
        repairs = jumps["next_repairs"].astype(np.int64)
        committed = jumps["phase"] == COMMITTED
        spent = jumps["instant"] & (jumps["inspects"] | parents.states.spent[rows])
        clocks = clocks_after(parents.states.clocks[rows], 1, is_as_new(beliefs, repairs), acted=action != WAIT)
        clocks[committed] = COMMITTED_CLOCK

        return Branches(
            states=BeliefStates(beliefs=beliefs, repairs=repairs, spent=spent, clocks=clocks),
            committed=committed,
            weights=masses.sum(axis=1),
            replicates=parents.replicates[rows],
        )


def _renews_unmonitored(model: UnitModel, process: Process) -> bool:
    """Whether every policy comes back to a new unit, and nothing is read while it waits."""
    return always_renews(model.table) and not process.monitored


def _typical_life(model: UnitModel, process: Process) -> float:
    """Roughly the periods in a cycle if nothing is done, where a discount counts as a chance of ending the cycle."""
    if _renews_unmonitored(model, process):
        return float(process.alone[0, 0, TIME])
    if process.discount < 1:
        ending_chance = 1 - process.discount
    else:
        ending_chance = 1 / unmaintained_life(model)
    return 1 / ending_chance


def _sums_by_replicate(tallies: Floats, replicates: Ints, replicate_count: int) -> Floats:
    """Sum the rows of ``tallies``, which has one for each branch, into a row for each replicate."""
    belongs = replicates == np.arange(replicate_count)[:, None]
    return np.asarray(belongs @ tallies)

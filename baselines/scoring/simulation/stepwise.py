"""Simulation that steps the compiled environment: for policies with memory, and for models that no table can serve."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.consistency import PROBE_ROWS, check_rows_independent, probe_states
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.scoring.intervals import Interval, ratio_interval, width_of
from limited_repair.baselines.scoring.sampling import LongRun, StepEnds, Window
from limited_repair.baselines.scoring.short_runs import warn_of_little_wear
from limited_repair.baselines.scoring.walk import Walk
from limited_repair.baselines.solvers.smdp.process import always_renews
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import forgetting_time, unmaintained_life, wear_times

from .totals import Totals

# Each unit's run is at least this long, so that about a tenth of it is spent on its ends.
_LIVES_IN_A_RUN = 10
_WARM_UPS_IN_A_RUN = 10
_SHORTEST_RUN = 1000
_MOST_UNITS = 4096  # A step of more takes no less time for each.

_CHECKED_BATCHES = 4  # Of a run's own states, on which a policy's rows are checked. Each costs more calls of it.
_NEGLIGIBLE_DISCOUNT = 1e-8  # A discounted run ends once a period counts for less than this.
_LEFT_OUT_MARGIN = 2  # A step after the end of a discounted run is taken to cost up to so many of the dearest seen.
_FEWEST_WEAR_TIMES = 30  # A discounted run must meet so many, or its result rests on a handful of units.

# The rows of the amounts that a long run sums.
_PAID = 0
_CHARGED = 1
_PERIODS = 2
_LIVES = 3
_FAILURES = 4
_QUANTITY_COUNT = 5


class StepCosts(NamedTuple):
    """What one step gave, for each unit."""

    paid: Floats
    charged: Floats
    """What the estimate charges in its place, for less noise: its mean given the hidden level, or the step's regret."""
    failed: Bools
    ends: StepEnds


def units_at_once(model: UnitModel, periods: int) -> int:
    """How many units should share ``periods``: as many as keeps each one's run long beside a cycle or a warm-up."""
    if always_renews(model.table):
        periods_per_unit = _LIVES_IN_A_RUN * unmaintained_life(model)
    else:
        periods_per_unit = _WARM_UPS_IN_A_RUN * forgetting_time(model)
    periods_per_unit = max(periods_per_unit, _SHORTEST_RUN, _discount_horizon(model))
    return int(np.clip(periods // periods_per_unit, PROBE_ROWS, _MOST_UNITS))


def _discount_horizon(model: UnitModel) -> int:
    """The periods for which a discounted run must go on; 0 without a discount."""
    if model.discount is None:
        return 0
    return math.ceil(math.log(_NEGLIGIBLE_DISCOUNT) / math.log(model.discount))


class Stepper:
    """Steps units side by side under a policy, and estimates its average or its discounted cost.

    A subclass can change where the steps come from and what they are charged, by overriding `start`, `step` or
    `steps_from_new`.

    Args:
        adapter: the policy and its model.
        units: the number of units. Each is always in the same row of the policy's batch.
        seed: decides the random numbers.
        restart: whether the policy is told that each renewal starts an episode.
        memory: whether the policy may have any.
    """

    def __init__(self, adapter: PolicyAdapter, units: int, seed: int, restart: bool, memory: bool) -> None:
        self.adapter = adapter
        self.units = units
        self.generator = np.random.default_rng(seed)
        self._restart = restart
        self._memory = memory

    def average_cost(self, periods: int, report: Callable[[float], None]) -> Totals:
        """The long-run cost per period, from a run of about ``periods``. ``report`` is called with the periods so far.

        Each unit's whole run is one observation, since a policy's memory can tie its renewal cycles together.
        """
        memory_runs_on = self._memory and not self._restart
        run = LongRun(self.adapter, _QUANTITY_COUNT, self.units, periods, self.generator, memory_runs_on)
        steps = self.steps_from_new(discount=1.0)
        sample = None
        while sample is None:
            step = next(steps)
            sample = run.add(_amounts_of(step), step.ends)
            report(periods * run.progress)

        # Units can share one error: what is left of the start in a window, or a hidden coin for the whole batch.
        # Stretches of time show it even then, which is the method of batch means. So the wider interval counts.
        self.check_rows()
        groupings = [sample.by_unit]
        if self.may_hide_a_coin() or isinstance(sample, Window):
            groupings.append(sample.by_stretch)

        sums = sample.by_unit.sum(axis=1)
        run.warn_if_short(sample, lives=sums[_LIVES], failures=sums[_FAILURES])
        return Totals(
            charged=_widest_interval(groupings, _CHARGED),
            paid=_widest_interval(groupings, _PAID),
            periods=round(sums[_PERIODS]),
            cycles=round(sums[_LIVES]),
        )

    def discounted_cost(self, periods: int, report: Callable[[float], None]) -> Interval:
        """The mean discounted sum of a new unit's charges, from rounds of new units with about ``periods`` in all."""
        model = self.adapter.model
        discount = model.discount or 1.0
        periods_per_round = self.units * _discount_horizon(model)
        rounds = max(round(periods / periods_per_round), 1)

        costs: list[Floats] = []
        dearest_step = 0.0
        for rounds_done in range(1, rounds + 1):
            round_costs, dearest_of_round = self._discounted_round(discount)
            costs.append(round_costs)
            dearest_step = max(dearest_step, dearest_of_round)
            report(periods * rounds_done / rounds)

        unit_count = rounds * self.units
        periods_that_count = unit_count / (1 - discount)
        if periods_that_count < _FEWEST_WEAR_TIMES * wear_times(model)[0]:
            warn_of_little_wear(model)

        mean_cost, (low, high) = ratio_interval(np.concatenate(costs), np.ones(unit_count))
        # What the runs left out shows only where there is no chance, and then it is all the error that there is.
        left_out = _LEFT_OUT_MARGIN * _NEGLIGIBLE_DISCOUNT * dearest_step / (1 - discount)
        return Interval(mean_cost, (low - left_out, high + left_out))

    def _discounted_round(self, discount: float) -> tuple[Floats, float]:
        """Follow new units until their future no longer counts.

        Returns each unit's discounted sum of charges, and the largest size of any one step's charge.
        """
        steps = self.steps_from_new(discount)
        costs = np.zeros(self.units)
        discount_factors = np.ones(self.units)
        dearest_step = 0.0
        while discount_factors.max() > _NEGLIGIBLE_DISCOUNT:
            step = next(steps)
            costs += discount_factors * step.charged
            discount_factors *= discount**step.ends.elapsed
            dearest_step = max(dearest_step, float(np.abs(step.charged).max()))
        return costs, dearest_step

    def steps_from_new(self, discount: float) -> Iterator[StepCosts]:
        """The steps of new units, without end. ``discount`` is as for `start`."""
        self.start(discount)
        while True:
            yield self.step()

    def start(self, discount: float) -> None:
        """Begin a run, with new units and a policy that remembers nothing.

        ``discount`` is what a failure's cost counts for at the start of its step.
        """
        model = self.adapter.model
        self.adapter.forget()
        self.walk = Walk(model, self.units, self.generator, keep_sightings=self.adapter.observer.needs_sightings)
        self._episode_starts = np.ones(self.units, dtype=bool)
        self._steps_taken = 0
        self._states_met: list[BeliefStates] = []
        # By move * m + level.
        self._expected_costs = np.concatenate([model.table.expected_cost(move, discount) for move in all_moves(model)])

    def step(self) -> StepCosts:
        """Take one step of every unit, and charge it its expected cost given the hidden level at its start."""
        walk = self.walk
        self._steps_taken += 1
        if self._steps_taken.bit_count() == 1:  # The states at steps 1, 2, 4, 8... are kept for `check_rows`.
            self._states_met.append(walk.states(np.arange(self.units)))

        levels_before = walk.batch.levels
        walk.follow(self.adapter, self._episode_starts)
        ends = walk.ends()
        self._episode_starts = ends.new & self._restart

        moves = walk.batch.units["move"]
        columns = walk.outcome.columns()
        return StepCosts(
            paid=columns["cost"].copy(),
            charged=self._expected_costs[moves * walk.model.levels + levels_before],
            failed=columns["failed"].copy(),
            ends=ends,
        )

    def check_rows(self) -> None:
        """Refuse a policy whose answer for one unit depends on the other rows of the batch.

        This must come after a run, since the questions disturb a policy's memory.
        """
        if not self.adapter.is_unknown_code:
            return
        varied_states = probe_states(self.adapter.model).chosen(np.arange(self.units) % PROBE_ROWS)
        for states in (varied_states, *self._states_met[-_CHECKED_BATCHES:]):
            check_rows_independent(self.adapter.ask, states)

    def may_hide_a_coin(self) -> bool:
        """After a run: whether the policy might toss one coin for its whole batch, which would tie the units together.

        That is any unknown code which returns no state. A policy whose answers vary always gets PROBE_ROWS units.
        """
        return self.adapter.is_unknown_code and self.adapter.state is None and self.units == PROBE_ROWS


def _amounts_of(step: StepCosts) -> Floats:
    """(_QUANTITY_COUNT, units): what a step adds to the sums of a long run."""
    amounts = np.empty((_QUANTITY_COUNT, len(step.paid)))
    amounts[_PAID] = step.paid
    amounts[_CHARGED] = step.charged
    amounts[_PERIODS] = step.ends.elapsed
    amounts[_LIVES] = step.ends.new | step.ends.run_in
    amounts[_FAILURES] = step.failed
    return amounts


def _widest_interval(groupings: list[Floats], cost_row: int) -> Interval:
    """One kind of cost per period, by whichever grouping of a sample's sums gives the widest interval."""
    intervals = [ratio_interval(sums[cost_row], sums[_PERIODS]) for sums in groupings]
    return max(intervals, key=width_of)

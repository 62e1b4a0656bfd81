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
from limited_repair.baselines.scoring.sampling import Ends, LongRun, Window, warn_of_little_wear
from limited_repair.baselines.scoring.walk import Walk
from limited_repair.envs.moves import all_moves
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import wear_times

_CHECKED_BATCHES = 4
_FORGOTTEN = 1e-8  # A discounted run ends once a period counts for less than this.
_FEWEST_WEAR_TIMES = 30  # A discounted run must meet so many, or its result rests on a handful of units.
_PAID, _SMOOTH, _PERIODS, _LIVES, _FAILURES = range(5)
_SUMS = 5


class Totals(NamedTuple):
    """A simulation's estimates, and how much it ran."""

    smooth: Interval
    paid: Interval
    periods: int
    cycles: int


class Stepped(NamedTuple):
    """What one step gave, for each unit."""

    paid: Floats
    smooth: Floats
    """Something with less noise than what was paid: its mean given the hidden level, or the step's regret."""
    failed: Bools
    ends: Ends


class Stepper:
    """Runs ``size`` units side by side. With ``restart``, a policy is told that each renewal starts an episode."""

    def __init__(self, ask: PolicyAdapter, size: int, seed: int, restart: bool, memory: bool) -> None:
        """``memory`` says whether the policy may have any."""
        self._ask = ask
        self._size = size
        self._restart = restart
        self._memory = memory
        self._generator = np.random.default_rng(seed)

    def average_cost(self, periods: int, report: Callable[[float], None]) -> Totals:
        """Each unit's whole run is one sample, since a policy's memory can tie its renewal cycles together."""
        steps = self._steps_from_new(discount=1.0)
        memory_runs_on = self._memory and not self._restart
        run = LongRun(self._ask, _SUMS, self._size, periods, self._generator, memory_runs_on)
        sample = None
        while sample is None:
            paid, smooth, failed, ends = next(steps)
            sample = run.add(np.array([paid, smooth, ends.elapsed, ends.new | ends.run_in, failed]), ends)
            report(periods * run.progress)

        # Units can share one error: what is left of the start in a window, or a hidden coin for the whole batch.
        # Stretches of time show it even then, which is the method of batch means. So the wider interval counts.
        groupings = [sample.by_unit]
        if self._may_hide_a_coin() or isinstance(sample, Window):
            groupings.append(sample.by_stretch)

        def widest(row: int) -> Interval:
            return max((ratio_interval(sums[row], sums[_PERIODS]) for sums in groupings), key=width_of)

        totals = sample.by_unit.sum(axis=1)
        run.warn_if_short(sample, totals[_LIVES], totals[_FAILURES])
        return Totals(widest(_SMOOTH), widest(_PAID), round(totals[_PERIODS]), round(totals[_LIVES]))

    def discounted_cost(self, periods: int, report: Callable[[float], None]) -> Interval:
        """The mean over new units of their discounted costs, each followed until its future no longer counts."""
        model = self._ask.model
        discount = model.discount or 1.0
        rounds = max(round(periods / (self._size * discount_horizon(model))), 1)
        costs: list[Floats] = []
        dearest = 0.0
        while len(costs) < rounds:
            steps = self._steps_from_new(discount)
            total = np.zeros(self._size)
            weights = np.ones(self._size)
            while weights.max() > _FORGOTTEN:
                step = next(steps)
                total += weights * step.smooth
                weights *= discount**step.ends.elapsed
                dearest = max(dearest, float(np.abs(step.smooth).max()))
            costs.append(total)
            report(periods * len(costs) / rounds)

        if rounds * self._size / (1 - discount) < _FEWEST_WEAR_TIMES * wear_times(model)[0]:
            warn_of_little_wear(model)
        cost, (low, high) = ratio_interval(np.concatenate(costs), np.ones(rounds * self._size))
        # What the runs left out shows only where there is no chance, and then it is all the error that there is.
        left_out = 2 * _FORGOTTEN * dearest / (1 - discount)
        return cost, (low - left_out, high + left_out)

    def _steps_from_new(self, discount: float) -> Iterator[Stepped]:
        """The steps of new units, without end. ``discount`` is what a failure's cost counts for at its step's start."""
        self._start(discount)
        while True:
            yield self._step()

    def _start(self, discount: float) -> None:
        model = self._ask.model
        self._ask.forget()
        self._walk = Walk(model, self._size, self._generator, self._ask.observer.needs_sightings)
        self._starting = np.ones(self._size, dtype=bool)
        self._mean_costs = np.array([model.table.expected_cost(move, discount) for move in all_moves(model)]).ravel()
        self._steps, self._samples = 0, list[BeliefStates]()

    def _step(self) -> Stepped:
        walk = self._walk
        self._steps += 1
        if self._steps.bit_count() == 1:
            self._samples.append(walk.states(np.arange(self._size)))
        levels = walk.batch.levels
        walk.follow(self._ask, self._starting)
        ends = walk.ends()
        self._starting = self._restart & ends.new
        columns = walk.outcome.columns()
        smooth = self._mean_costs[walk.batch.units["move"] * walk.model.levels + levels]
        return Stepped(columns["cost"].copy(), smooth, columns["failed"].copy(), ends)

    def _may_hide_a_coin(self) -> bool:
        """This also refuses a policy whose rows depend on each other. It comes last, as questions disturb a memory."""
        ask = self._ask
        if ask.foreign:
            varied = probe_states(ask.model).chosen(np.arange(self._size) % PROBE_ROWS)
            for sample in (varied, *self._samples[-_CHECKED_BATCHES:]):
                check_rows_independent(ask.ask, sample)
        return ask.foreign and ask.state is None and self._size == PROBE_ROWS


def discount_horizon(model: UnitModel) -> int:
    """The periods for which a discounted run must go on; 0 without a discount."""
    return math.ceil(math.log(_FORGOTTEN) / math.log(model.discount)) if model.discount else 0

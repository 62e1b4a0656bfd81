"""Which steps of a run count towards a long-run average, so that neither its start nor its end biases the result.

Units run side by side from new, and the sum over each unit's counted steps is one independent observation.

- Where the policy renews its units, the counted steps are a number of whole renewal cycles. That is the regenerative
  method (Crane and Iglehart, 1975), which needs no warm-up however slow the wear is.
- Otherwise they are a window that opens after a warm-up, whose length follows from the model's wear.

Whether a policy renews shows only as it runs, so `LongRun` keeps both kinds of `Sample` until one is complete.

What is summed is up to the caller. It hands over each step's *amounts*, with a row for each quantity (such as the cost
and the periods) and a column for each unit.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.solvers.smdp.process import always_renews
from limited_repair.models.dynamics import forgetting_time
from limited_repair.models.table import RENEWED

from .clocks import clock_limit
from .short_runs import warn_if_few_lives, warn_of_short_warm_up

STRETCHES = 10
"""The batches of time in the method of batch means. More would be too short to be independent."""
LONGEST_WARM_UP = 40_000
"""In periods, unless each unit's share of the run is longer. With its window, this takes tens of seconds."""
_SPREAD = 0.25  # The share of the warm-up over which the units' windows open, and over which they close.
_ROUNDS_OF_A_CLOCK = 4  # A rule may act long after the wear has settled, so a warm-up also outlasts its clock.


class StepEnds(NamedTuple):
    """How one step ended, for each unit."""

    elapsed: Floats
    """The periods that the step took."""
    new: Bools
    """Whether it ended with a new unit, after a failure or a replacement."""
    run_in: Bools
    """Whether it ended with a unit that was replaced, and has then run its first period."""


class Sample(ABC):
    """The sums of the amounts that count, grouped in two ways.

    Attributes:
        by_unit: (quantities, units): the sums for each unit.
        by_stretch: (quantities, STRETCHES): the sums over all units, for each stretch of time.
        complete: whether every unit has finished counting.
        progress: about what share of the run is done.
    """

    def __init__(self, quantities: int, units: int) -> None:
        self.by_unit = np.zeros((quantities, units))
        self.by_stretch = np.zeros((quantities, STRETCHES))
        self.complete = False
        self.progress = 0.0

    @abstractmethod
    def add(self, amounts: Floats, ends: StepEnds) -> None:
        """Take note of one step's (quantities, units) amounts."""

    def _add_to_sums(self, amounts: Floats, counting: Bools, stretch: int) -> None:
        """Add the amounts of the units that are ``counting`` to both groupings."""
        counted = np.where(counting, amounts, 0.0)
        self.by_unit += counted
        self.by_stretch[:, stretch] += counted.sum(axis=1)


class WholeCycles(Sample):
    """Each unit counts from one renewal until the first that comes after it has counted ``periods_per_unit``.

    Both renewals must leave the unit in the same state: `StepEnds.run_in` if ``run_in`` is set, and else
    `StepEnds.new`. With ``from_start``, the start of the run serves as the first of them.
    """

    def __init__(self, quantities: int, units: int, periods_per_unit: float, run_in: bool, from_start: bool) -> None:
        super().__init__(quantities, units)
        self._periods_per_unit = periods_per_unit
        self._run_in = run_in
        self._counted_periods = np.zeros(units)
        self._counting = np.full(units, from_start)
        self._yet_to_start = ~self._counting

    def add(self, amounts: Floats, ends: StepEnds) -> None:
        """Add the step of each unit that is counting, and then start or stop the count of those that it renewed."""
        # Units start together and end together, at renewals. A stretch with only one of those ends would be unlike the
        # others, so the first half stretch and the last half stretch count as one.
        stretch = round(self.progress * STRETCHES) % STRETCHES
        self._add_to_sums(amounts, self._counting, stretch)

        self._counted_periods += np.where(self._counting, ends.elapsed, 0.0)
        wanted_periods = len(self._counted_periods) * self._periods_per_unit
        self.progress = min(float(self._counted_periods.sum()) / wanted_periods, 1.0)

        renewed = ends.run_in if self._run_in else ends.new
        if renewed.any():
            stopping = renewed & (self._counted_periods >= self._periods_per_unit)
            starting = renewed & self._yet_to_start
            self._counting[stopping] = False
            self._counting[starting] = True
            self._yet_to_start[starting] = False
            self.complete = not (self._counting | self._yet_to_start).any()


class Window(Sample):
    """Each unit counts for ``length`` periods or a few more, after a ``warm_up``.

    Wear stands still while a unit is out of service, so a step of several periods counts here as only one.

    Each unit's window opens and closes at random. Units that act in lockstep would otherwise share one error, which no
    interval would show.
    """

    def __init__(
        self, quantities: int, units: int, warm_up: float, length: float, generator: np.random.Generator
    ) -> None:
        super().__init__(quantities, units)
        spread = _SPREAD * warm_up
        opening_delays = generator.triangular(0, spread / 2, spread, units)
        closing_delays = generator.triangular(0, spread / 2, spread, units)
        self._opens = warm_up + opening_delays
        self._closes = warm_up + spread + length + closing_delays

        self._times = np.zeros(units)
        self._wanted_periods = float((self._closes - self._opens).sum())
        self._counted_periods = 0

    def add(self, amounts: Floats, ends: StepEnds) -> None:
        """Add the step of each unit whose window is open, and move the units' times on."""
        counting = (self._opens <= self._times) & (self._times < self._closes)
        took_time = ends.elapsed > 0
        if counting.any():
            stretch = int(STRETCHES * self._counted_periods / self._wanted_periods)
            self._add_to_sums(amounts, counting, min(stretch, STRETCHES - 1))
            self._counted_periods += int(np.count_nonzero(counting & took_time))

        self._times[took_time] += 1
        self.progress = float((self._times / self._closes).min())
        self.complete = self.progress >= 1


class LongRun:
    """Takes the steps of some units, until they make a complete `Sample` of any kind that the model allows.

    Args:
        adapter: the policy and its model.
        quantities: the number of rows in each step's amounts.
        units: the number of units that run side by side.
        periods: about how many periods the sample should have, over all the units.
        generator: draws the times at which a `Window` opens and closes.
        memory_runs_on: whether the policy's memory lasts through renewals. A unit's first life is then not like the
            others, and is left out.
    """

    def __init__(
        self,
        adapter: PolicyAdapter,
        quantities: int,
        units: int,
        periods: int,
        generator: np.random.Generator,
        memory_runs_on: bool = False,
    ) -> None:
        self._model = adapter.model
        self._samples: list[Sample] = []
        table = adapter.model.table
        periods_per_unit = periods / units
        replaces = table.effect == RENEWED

        a_step_can_end_new = table.failure or (replaces & ~table.runs).any()
        if a_step_can_end_new:
            cycles = WholeCycles(quantities, units, periods_per_unit, run_in=False, from_start=not memory_runs_on)
            self._samples.append(cycles)

        a_step_can_end_run_in = (replaces & table.runs).any()
        if a_step_can_end_run_in:
            cycles = WholeCycles(quantities, units, periods_per_unit, run_in=True, from_start=False)
            self._samples.append(cycles)

        if not always_renews(table):
            self._needed_warm_up = _needed_warm_up(adapter)
            longest_warm_up = max(LONGEST_WARM_UP, periods_per_unit)
            self._warm_up = min(self._needed_warm_up, longest_warm_up)
            length = max(periods_per_unit, self._warm_up)
            self._samples.append(Window(quantities, units, self._warm_up, length, generator))

    def add(self, amounts: Floats, ends: StepEnds) -> Sample | None:
        """Take note of one step's (quantities, units) amounts. Returns a sample once one is complete, and else None."""
        for sample in self._samples:
            sample.add(amounts, ends)
            if sample.complete:
                return sample
        return None

    @property
    def progress(self) -> float:
        """About what share of the run is done."""
        return max(sample.progress for sample in self._samples)

    def warn_if_short(self, sample: Sample, lives: float, failures: float) -> None:
        """Warn if the sample, with so many ``lives`` and ``failures``, is too small for its interval to be trusted."""
        if isinstance(sample, WholeCycles):
            warn_if_few_lives(self._model, lives, failures)
        elif self._warm_up < self._needed_warm_up:
            warn_of_short_warm_up(self._model, self._warm_up, self._needed_warm_up)


def _needed_warm_up(adapter: PolicyAdapter) -> float:
    """The periods in which the model forgets its start, or a few rounds of a rule's clock if those are longer."""
    return max(forgetting_time(adapter.model), _ROUNDS_OF_A_CLOCK * clock_limit(adapter.policy))

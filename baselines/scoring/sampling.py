"""Which steps of a run count towards a long-run average, so that neither its start nor its end biases the result.

Units run side by side from new, and each unit's counted steps are one sample.

- Where the policy renews its units, a sample is a number of whole renewal cycles. That is the regenerative method
  (Crane and Iglehart, 1975), which needs no warm-up however slow the wear is.
- Otherwise it is a window that opens after a warm-up, whose length follows from the model's wear.

Whether a policy renews shows only as it runs, so `LongRun` keeps both kinds of sample until one is complete.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair._utils.errors import notify
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.consistency import PROBE_ROWS
from limited_repair.baselines.policies.rules import ClockRule
from limited_repair.baselines.solvers.smdp.process import always_renews
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import forgetting_time
from limited_repair.models.table import RENEWED

STRETCHES = 10
"""The batches of time in the method of batch means. More would be too short to be independent."""
LONGEST_WARM_UP = 40_000
"""In periods, unless each unit's share of the run is longer. With its window, this takes tens of seconds."""
_SPREAD = 0.25  # The share of the warm-up over which the units' windows open, and over which they close.
_ROUNDS_OF_A_CLOCK = 4
_MARGIN = 1.1  # A warning asks for a little more than enough.
_FEWEST_LIVES, _FEWEST_FAILURES = 100, 10  # With fewer, a 95% interval covers clearly less often than it should.
_AMPLE_LIVES = 10_000  # A failure that is too rare to show in so many lives is taken not to matter.


class Ends(NamedTuple):
    """How one step ended, for each unit."""

    elapsed: Floats
    new: Bools
    """With a new unit, after a failure or a replacement."""
    run_in: Bools
    """With a unit that was replaced, and has then run its first period."""


class Sample(ABC):
    """The sums of the amounts that count, by unit and by stretch of time."""

    def __init__(self, rows: int, size: int) -> None:
        self.by_unit = np.zeros((rows, size))
        self.by_stretch = np.zeros((rows, STRETCHES))
        self.complete = False
        self.progress = 0.0
        """About what share of the run is done."""

    @abstractmethod
    def add(self, amounts: Floats, ends: Ends) -> None:
        """Take note of one step's (rows, size) amounts."""

    def _count(self, amounts: Floats, counted: Bools, stretch: int) -> None:
        kept = amounts * counted
        self.by_unit += kept
        self.by_stretch[:, stretch] += kept.sum(axis=1)


class WholeCycles(Sample):
    """Each unit counts from one renewal until the first that comes after its ``share`` of the periods.

    Both must leave the unit in the same state: new, or else ``run_in``. The start of the run is such a moment if the
    count is ``from_start``.
    """

    def __init__(self, rows: int, size: int, share: float, run_in: bool, from_start: bool) -> None:
        super().__init__(rows, size)
        self._share = share
        self._run_in = run_in
        self._periods = np.zeros(size)
        self._waiting = np.full(size, not from_start)
        self._counting = ~self._waiting

    def add(self, amounts: Floats, ends: Ends) -> None:
        # Units start together and end together, at renewals. A stretch with only one of those ends would be unlike the
        # others, so the first half stretch and the last half stretch count as one.
        self._count(amounts, self._counting, round(self.progress * STRETCHES) % STRETCHES)
        self._periods += ends.elapsed * self._counting
        self.progress = min(float(self._periods.sum()) / (len(self._periods) * self._share), 1.0)

        renewed = ends.run_in if self._run_in else ends.new
        if renewed.any():
            self._counting &= ~(renewed & (self._periods >= self._share))
            self._counting |= renewed & self._waiting
            self._waiting &= ~renewed
            self.complete = not (self._counting | self._waiting).any()


class Window(Sample):
    """Each unit counts for ``length`` periods or a few more, after a ``warm_up``.

    Wear stands still while a unit is out of service, so a step of several periods moves these clocks on by only one.

    Each unit's window opens and closes at random. Units that act in lockstep would otherwise share one error, which no
    interval would show.
    """

    def __init__(self, rows: int, size: int, warm_up: float, length: float, generator: np.random.Generator) -> None:
        super().__init__(rows, size)
        spread = _SPREAD * warm_up
        self._opens = warm_up + generator.triangular(0, spread / 2, spread, size)
        self._closes = warm_up + spread + length + generator.triangular(0, spread / 2, spread, size)
        self._whole = float((self._closes - self._opens).sum())
        self._clocks = np.zeros(size)
        self._counted = 0

    def add(self, amounts: Floats, ends: Ends) -> None:
        counting = (self._opens <= self._clocks) & (self._clocks < self._closes)
        timed = ends.elapsed > 0
        if counting.any():
            self._count(amounts, counting, min(int(STRETCHES * self._counted / self._whole), STRETCHES - 1))
            self._counted += int(np.count_nonzero(counting & timed))
        self._clocks += timed
        self.progress = float((self._clocks / self._closes).min())
        self.complete = self.progress >= 1


class LongRun:
    """Follows ``size`` units until they have given a sample of about ``periods`` in all.

    If a policy's ``memory`` runs on through renewals, a unit's first life is not like the others, and is left out.
    """

    def __init__(
        self,
        ask: PolicyAdapter,
        rows: int,
        size: int,
        periods: int,
        generator: np.random.Generator,
        memory: bool = False,
    ) -> None:
        model = ask.model
        table = model.table
        share = periods / size
        replaces = table.effect == RENEWED
        self._model = model
        self._samples: list[Sample] = []
        if table.failure or (replaces & ~table.runs).any():
            self._samples.append(WholeCycles(rows, size, share, run_in=False, from_start=not memory))
        if (replaces & table.runs).any():
            self._samples.append(WholeCycles(rows, size, share, run_in=True, from_start=False))
        if not always_renews(table):
            self._needed = warm_up_for(ask)
            self._warm_up = min(self._needed, max(LONGEST_WARM_UP, share))
            self._samples.append(Window(rows, size, self._warm_up, max(share, self._warm_up), generator))

    def add(self, amounts: Floats, ends: Ends) -> Sample | None:
        """Take note of one step's (rows, size) amounts. Returns the sample, once one is complete."""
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
        """Say so if the sample, which saw so many ``lives`` end, is too small for its interval to be trusted."""
        if isinstance(sample, WholeCycles):
            warn_of_few_lives(self._model, lives, failures)
            return
        if self._warm_up < self._needed:
            enough = _rounded_up(_MARGIN * self._needed * PROBE_ROWS)  # The fewest units that a run has.
            _warn(
                f"A run on {self._model.name!r} takes about {self._needed:,.0f} periods to forget its start, and the "
                f"policy did not renew every unit. The warm-up was only {self._warm_up:,.0f} periods",
                f"Simulate or estimate at least {enough:,} `periods`",
            )


def warm_up_for(ask: PolicyAdapter) -> float:
    """The periods in which the model forgets its start, or a few rounds of a rule's clock if those are longer."""
    clock = ask.policy.periods if isinstance(ask.policy, ClockRule) else 0
    return max(forgetting_time(ask.model), _ROUNDS_OF_A_CLOCK * clock)


def warn_of_few_lives(model: UnitModel, lives: float, failures: float) -> None:
    """Say so if whole cycles were too few, or ended too seldom in failure, for a normal approximation."""
    if lives < _FEWEST_LIVES:
        _warn(f"A run on {model.name!r} covered fewer than {_FEWEST_LIVES} lives")
    elif model.table.failure and failures < _FEWEST_FAILURES and lives < _AMPLE_LIVES:
        _warn(f"A run on {model.name!r} met fewer than {_FEWEST_FAILURES} failures")


def warn_of_little_wear(model: UnitModel) -> None:
    """Say that a discounted run was too short beside the model's wear."""
    _warn(f"A discounted run on {model.name!r} met little wear while its periods still counted")


def _rounded_up(periods: float) -> int:
    return 1000 * math.ceil(periods / 1000)


def _warn(cause: str, remedy: str = "Simulate or estimate more `periods`") -> None:
    notify(f"{cause}, so the cost may lie outside the interval. {remedy}, or describe the model with a longer period.")

"""A policy's average cost by drawing the hidden process, as a check of the exact figures."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import whole_number
from limited_repair._utils.jobs import core_count
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.adapters import EpisodeStart, PolicyAdapter
from limited_repair.baselines.policies.consistency import PROBE_ROWS, HasMemoryError
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.scoring.intervals import COUNT, PERIODS, interval_from_moments
from limited_repair.baselines.scoring.sampling import warn_of_few_lives
from limited_repair.baselines.solvers.smdp.process import always_renews, process_of
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import forgetting_time, unmaintained_life
from limited_repair.models.io.loading import ModelLike, load_model

from .by_decisions import can_plan, run_by_decisions
from .regenerative import PAID, SMOOTH, PolicyTable, can_tabulate, run_cycles, tabulate
from .stepwise import Stepper, Totals, discount_horizon

MAX_PERIODS = 10**14
_CHUNK = 1 << 20  # Periods in one compiled call. Fixed, so that the threads cannot change the result.
_LEAST_CYCLES = 30
# Each unit's run is at least this long, so that about a tenth of it is spent on its ends.
_LIVES_IN_A_RUN = 10
_WARM_UPS_IN_A_RUN = 10
_SHORTEST_RUN = 1000
_MOST_UNITS = 4096  # A step of more takes no less time for each.


@dataclass(frozen=True)
class Simulation:
    """A policy's cost as `simulate` found it. Each interval is a 95% confidence interval.

    Attributes:
        average_cost: the low-variance estimate, in which each period is charged the hidden level's risk of failure in
            place of the failure that was drawn.
        interval: the interval of ``average_cost``.
        paid_cost: the average cost as it was paid. It has the same mean.
        paid_interval: the interval of ``paid_cost``.
        periods: the periods that count. They are more than were asked for, and many more if the wear is slow.
        lives: the renewal cycles that ended in them.
        discounted_cost: if the model has a discount, the discounted cost from a new unit, from a second run as long.
        discounted_interval: the interval of ``discounted_cost``.
    """

    average_cost: float
    interval: tuple[float, float]
    paid_cost: float
    paid_interval: tuple[float, float]
    periods: int
    lives: int
    discounted_cost: float | None = None
    discounted_interval: tuple[float, float] | None = None


def simulate(
    model: ModelLike,
    policy: Policy,
    periods: int = 10**7,
    seed: int = 0,
    *,
    observation: str | None = None,
    deterministic: bool = True,
    stepwise: bool = False,
    episode_start: EpisodeStart | None = None,
    threads: int | None = None,
    progress: bool = True,
) -> Simulation:
    """Check a policy's cost by drawing the hidden process for at least ``periods``.

    A seed gives one result on any number of ``threads``. ``observation`` is as for `evaluate`.

    A policy with memory is stepped through 64 units side by side, each always in the same row of its batch.
    Memory is found by asking the policy the same thing repeatedly; ``stepwise=True`` declares it instead.
    ``episode_start`` says when its ``predict`` is told that an episode starts: "once", or at every "renewal", as
    in LimitedRepairCycle-v0. By default it is as the agent was trained. If that is unknown and could matter, "once"
    is assumed, with a warning.

    The run is made of whole renewal cycles if the policy renews its units, and else follows a warm-up that is sized
    from the model's wear. If it is too short for the intervals to be trusted, a warning says so.

    A policy whose answer for one unit depends on the others in the batch is refused.
    """
    model = load_model(model)
    periods, seed = whole_number("periods", periods, 1, MAX_PERIODS), whole_number("seed", seed, 0)
    threads = core_count() if threads is None else whole_number("threads", threads, 1, 1024)
    process_of(model)  # Refuses lives too long to end.
    ask, table = PolicyAdapter(model, policy, deterministic, observation), None
    restart = ask.restarts(episode_start)
    try:
        if not stepwise:
            ask.check_memoryless()
            table = tabulate(ask) if can_tabulate(model) and ask.sees_belief_state else None
    except HasMemoryError:
        stepwise = True
    stepper = Stepper(ask, PROBE_ROWS if stepwise else units_at_once(model, periods), seed, restart, memory=stepwise)
    with progress_bar("Simulating", periods, progress) as report:
        if table is not None:
            totals = _run_table(table, periods, seed, threads, report)
            warn_of_few_lives(model, totals.cycles, table.failure_rate * totals.periods)
        elif can_plan(model, policy) and not stepwise:
            totals = run_by_decisions(model, ask.policy, periods, seed, report)
        else:
            totals = stepper.average_cost(periods, report)
        discounted = stepper.discounted_cost(periods, report) if model.discount else (None, None)
    if stepwise:
        ask.warn_of_assumed_episodes(episode_start)
    return Simulation(*totals.smooth, *totals.paid, totals.periods, totals.cycles, *discounted)


def units_at_once(model: UnitModel, periods: int) -> int:
    """As many units as keeps each one's run long beside a renewal cycle, or beside a warm-up."""
    if always_renews(model.table):
        run = _LIVES_IN_A_RUN * unmaintained_life(model)
    else:
        run = _WARM_UPS_IN_A_RUN * forgetting_time(model)
    run = max(run, _SHORTEST_RUN, discount_horizon(model))
    return int(np.clip(periods // run, PROBE_ROWS, _MOST_UNITS))


def chunk_key(seed: int, chunk: int) -> np.uint64:
    return np.uint64(np.random.SeedSequence(seed, spawn_key=(chunk,)).generate_state(1, np.uint64)[0])


def _run_table(table: PolicyTable, periods: int, seed: int, threads: int, report: Callable[[float], None]) -> Totals:
    chunks, kernel = -(-periods // _CHUNK), run_cycles.for_work(20 * periods)

    def run(chunk: int) -> Floats:
        moments = np.zeros((2, 6))
        share = min(_CHUNK, periods - chunk * _CHUNK)
        kernel(table, chunk_key(seed, chunk), share, -(-_LEAST_CYCLES // chunks), moments)
        return moments

    total, batch = np.zeros((2, 6)), 16 * threads
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, chunks, batch):
            for moments in pool.map(run, range(first, min(first + batch, chunks))):
                total += moments
            report(float(total[PAID, PERIODS]))
    smooth, paid = (interval_from_moments(total[row], table.reference, table.unit) for row in (SMOOTH, PAID))
    return Totals(smooth, paid, int(total[PAID, PERIODS]), int(total[PAID, COUNT]))

"""A policy's average cost by drawing the hidden process, as a check of the exact figures."""

from dataclasses import dataclass

from limited_repair._utils.errors import whole_number
from limited_repair._utils.jobs import core_count
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.adapters import EpisodeStart, PolicyAdapter
from limited_repair.baselines.policies.consistency import PROBE_ROWS, HasMemoryError
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.scoring.short_runs import warn_if_few_lives
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.models.io.loading import ModelLike, load_model

from .by_decisions import can_plan, run_by_decisions
from .policy_table import can_tabulate, tabulate
from .regenerative import run_by_table
from .stepwise import Stepper, units_at_once

MAX_PERIODS = 10**14
"""The most periods that a run may be asked for. Counts of that size are still exact as floats."""
_MOST_THREADS = 1024  # More are taken for a mistake.


@dataclass(frozen=True)
class Simulation:
    """A policy's cost as `simulate` found it. Each interval is a 95% confidence interval.

    Attributes:
        average_cost: the low-variance estimate, in which each period is charged the hidden level's risk of failure in
            place of the failure that was drawn.
        interval: the interval of ``average_cost``, even if the model has a discount.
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

    `score_policy` is the usual way to get a policy's cost. Call this one for a check that takes its costs from the
    hidden level alone, and so does not repeat the arithmetic of beliefs.

    The run is made of whole renewal cycles if the policy renews its units, and else follows a warm-up that is sized
    from the model's wear. If it is too short for the intervals to be trusted, a warning says so.

    A policy with memory is stepped through 64 units side by side, each always in the same row of its batch.
    A policy whose answer for one unit depends on the others in the batch is refused.

    Args:
        model: a model, a scenario's name or a model file.
        policy: anything that `evaluate` takes, or a policy with memory.
        periods: the least number of periods that count.
        seed: decides the random numbers. A seed gives one result on any number of ``threads``.
        observation: what the policy sees: "belief", "features", "last-seen" or "raw". By default it is the agent's own,
            or else "belief".
        deterministic: for an agent, False samples its actions.
        stepwise: True declares that the policy has memory. Otherwise memory is found by asking the policy the same
            thing repeatedly.
        episode_start: when the ``predict`` of a policy with memory is told that an episode starts: "once", or at every
            "renewal", as in LimitedRepairCycle-v0. By default it is as the agent was trained. If that is unknown and
            could matter, "once" is assumed, with a warning.
        threads: the most threads to use; by default, one for each core.
        progress: whether a long run shows a progress bar.

    Returns:
        A `Simulation`. Its ``interval`` always belongs to ``average_cost``, which is unlike the results of `evaluate`
        and `estimate`. On a model with a discount, ``discounted_interval`` belongs to ``discounted_cost``.

    Examples:
        >>> from limited_repair.baselines import AgeRule, simulate
        >>> run = simulate("wearout", AgeRule("wearout", periods=9), periods=20_000, seed=0)
        >>> round(run.average_cost, 1)
        17.0
        >>> [round(limit, 1) for limit in run.interval]
        [16.1, 17.9]
    """
    model = load_model(model)
    periods = whole_number("periods", periods, 1, MAX_PERIODS)
    seed = whole_number("seed", seed, 0)
    threads = core_count() if threads is None else whole_number("threads", threads, 1, _MOST_THREADS)
    process_of(model)  # Refuses lives too long to end.
    adapter = PolicyAdapter(model, policy, deterministic, observation)
    restart = adapter.restarts(episode_start)

    # Memory can show at the first check, or only while the policy is asked for its table.
    has_memory = stepwise
    table = None
    if not has_memory:
        try:
            adapter.check_memoryless()
            if can_tabulate(model) and adapter.sees_belief_state:
                table = tabulate(adapter)
        except HasMemoryError:
            has_memory = True

    units = PROBE_ROWS if has_memory else units_at_once(model, periods)
    stepper = Stepper(adapter, units, seed, restart, has_memory)
    discounted_cost = None
    discounted_interval = None
    with progress_bar("Simulating", periods, progress) as report:
        if table is not None:
            totals = run_by_table(table, periods, seed, threads, report)
            warn_if_few_lives(model, lives=totals.cycles, failures=table.failure_rate * totals.periods)
        elif can_plan(model, policy) and not has_memory:
            totals = run_by_decisions(model, adapter.policy, periods, seed, report)
        else:
            totals = stepper.average_cost(periods, report)

        if model.discount is not None:
            discounted_cost, discounted_interval = stepper.discounted_cost(periods, report)

    if has_memory:
        adapter.warn_of_assumed_episodes(episode_start)
    return Simulation(
        average_cost=totals.charged.value,
        interval=totals.charged.limits,
        paid_cost=totals.paid.value,
        paid_interval=totals.paid.limits,
        periods=totals.periods,
        lives=totals.cycles,
        discounted_cost=discounted_cost,
        discounted_interval=discounted_interval,
    )

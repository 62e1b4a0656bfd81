"""The average cost on a noisy model that need never be renewed, so that there is no cycle to follow to its end.

Many units are simulated side by side. Each step is charged its expected tallies, given the unit's belief and the
policy's probabilities, in place of what was drawn. That has the same mean and less noise.
"""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import sample_actions
from limited_repair.baselines.scoring.intervals import ratio_interval, width_of
from limited_repair.baselines.scoring.sampling import LongRun, Window
from limited_repair.baselines.scoring.walk import Walk
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import forgetting_time

from .tallies import FAILURES, PERIODS, RENEWALS, TALLY_COUNT, TallyCounter, split_by_idleness, total_cost

# The periods that count, over all the units. More take longer, and give a narrower interval.
_PERIODS = 400_000
_ROUGH_PERIODS = 25_000
# Each unit's share of those periods, in warm-ups. With a longer share, less of the run goes on warming up.
_WARM_UPS_IN_A_SHARE = 4
_ROUGH_WARM_UPS_IN_A_SHARE = 1
_LONGEST_SHARE = 100_000  # In periods. It limits the time that very slow wear can take.
_FEWEST_UNITS = 32  # The interval comes from the spread between the units, so it needs a fair number of them.


def sampled_tallies(
    adapter: PolicyAdapter,
    process: Process,
    generator: np.random.Generator,
    rough: bool,
    report: Callable[[float], None],
) -> Floats:
    """Simulate a long run, and sum the expected tallies of the steps that count.

    Args:
        adapter: the policy and its model.
        process: the model's process without a discount.
        generator: the source of all random numbers.
        rough: whether to make a far shorter run, which never warns that it is too short.
        report: is called with the share of the work that is done.

    Returns:
        (samples, TALLY_COUNT): a row for each unit, or for each stretch of time if that gives a wider interval.
    """
    model = adapter.model
    counter = TallyCounter(model, process)
    units, periods_per_unit = _size_of_run(model, rough)
    walk = Walk(model, units, generator)
    run = LongRun(adapter, TALLY_COUNT, units, units * periods_per_unit, generator)

    sample = None
    steps = 0
    while sample is None:
        states = walk.states()
        # The policy's answers are checked ever more seldom: at steps 0, 1, 2, 4, 8...
        if steps.bit_count() <= 1:
            chances = adapter(states)
        else:
            chances = adapter.ask(states)

        taken, idled = split_by_idleness(chances, states.active(model))
        taken_masses = taken[:, :, None] * states.beliefs[:, None]
        idled_masses = idled[:, :, None] * states.beliefs[:, None]
        tallies = counter.of_steps(states.repairs, taken_masses, idled_masses)

        walk.step(sample_actions(chances, generator))
        sample = run.add(tallies.T, walk.ends())
        steps += 1
        report(run.progress)

    if not rough:
        run.warn_if_short(sample, lives=sample.by_unit[RENEWALS].sum(), failures=sample.by_unit[FAILURES].sum())
    if isinstance(sample, Window):
        # The units share what is left of their start, and that error shows only between stretches of time.
        return max(sample.by_unit.T, sample.by_stretch.T, key=_interval_width)
    return sample.by_unit.T


def _size_of_run(model: UnitModel, rough: bool) -> tuple[int, int]:
    """The number of units, and the periods that count for each."""
    if rough:
        periods = _ROUGH_PERIODS
        warm_ups = _ROUGH_WARM_UPS_IN_A_SHARE
    else:
        periods = _PERIODS
        warm_ups = _WARM_UPS_IN_A_SHARE
    periods_per_unit = min(round(warm_ups * forgetting_time(model)), _LONGEST_SHARE)
    units = max(periods // periods_per_unit, _FEWEST_UNITS)
    return units, periods_per_unit


def _interval_width(tallies: Floats) -> float:
    """The width of the average cost's interval, from a row of tallies for each sample."""
    return width_of(ratio_interval(total_cost(tallies), tallies[:, PERIODS]))

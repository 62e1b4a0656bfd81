"""The average cost on a noisy model that need never be renewed, so that there is no cycle to follow to its end."""

from collections.abc import Callable

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import sample_actions
from limited_repair.baselines.scoring.intervals import ratio_interval, width_of
from limited_repair.baselines.scoring.sampling import LongRun, Window
from limited_repair.baselines.scoring.walk import Walk
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.models.dynamics import forgetting_time

from .tallies import FAILURES, PERIODS, RENEWALS, TALLIES, Tallies, split_by_idleness, total_cost

_PERIODS, _ROUGH_PERIODS = 400_000, 25_000
_WARM_UPS, _ROUGH_WARM_UPS = 4, 1  # Each unit's share of the periods, in warm-ups.
_FEWEST_UNITS = 32
_LONGEST_SHARE = 100_000


def sampled_tallies(
    ask: PolicyAdapter, process: Process, generator: np.random.Generator, rough: bool, report: Callable[[float], None]
) -> Floats:
    """(samples, TALLIES): the expected tallies given the beliefs, over the steps of a long run that count."""
    model = ask.model
    counter = Tallies(model, process)
    share = min(round((_ROUGH_WARM_UPS if rough else _WARM_UPS) * forgetting_time(model)), _LONGEST_SHARE)
    size = max((_ROUGH_PERIODS if rough else _PERIODS) // share, _FEWEST_UNITS)
    walk = Walk(model, size, generator)
    run = LongRun(ask, TALLIES, size, size * share, generator)

    sample = None
    steps = 0
    while sample is None:
        states = walk.states()
        is_checked = steps.bit_count() <= 1  # The policy is checked ever more seldom.
        chances = ask(states) if is_checked else ask.ask(states)
        shares = split_by_idleness(chances, states.active(model))
        masses = (part[:, :, None] * states.beliefs[:, None] for part in shares)
        tallies = counter.of_steps(states.repairs, *masses)
        walk.step(sample_actions(chances, generator))
        sample = run.add(tallies.T, walk.ends())
        steps += 1
        report(run.progress)

    if not rough:
        run.warn_if_short(sample, sample.by_unit[RENEWALS].sum(), sample.by_unit[FAILURES].sum())
    if isinstance(sample, Window):
        return max(sample.by_unit.T, sample.by_stretch.T, key=_width)
    return sample.by_unit.T


def _width(tallies: Floats) -> float:
    return width_of(ratio_interval(total_cost(tallies), tallies[:, PERIODS]))

"""The best settings of the owners' rules, by simulation.

Settings race side by side, each on its own copy of the fleet. After each heat the better ones go on with more copies,
which is successive halving (Karnin, Koren and Somekh, 2013).
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.progress import progress_bar
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import unmaintained_life
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.io.fleet.file import FleetLike, load_fleet
from limited_repair.models.kinds import maintenance_actions

from .policies import FleetPolicy
from .rules import ConditionRule, FixedRounds, Neglect, OwnPlans, WorstFirst
from .warm_up import warm_up_periods

_WITH_SETTINGS: dict[str, type[ConditionRule]] = {"worst first": WorstFirst, "fixed rounds": FixedRounds}
_WITHOUT_SETTINGS: dict[str, Callable[[Fleet], FleetPolicy]] = {"own plans": OwnPlans, "run to failure": Neglect}
RULES = (*_WITH_SETTINGS, *_WITHOUT_SETTINGS)
"""The names of the owners' rules."""

# Each of these numbers trades the time of tuning against how near to its best a rule comes.
_STEPS = 20  # Along each setting's range.
_LONGEST_INTERVAL = 2  # Between inspections, in unmaintained lives.
_MOST_ACTIONS = 4  # Of maintenance, to choose from.
_MOST_UNITS = 100  # A larger fleet is tuned in miniature.
_MOST_GROUPS = 5  # With more, the groups keep the place in their ranges that is best for all together.
_FIRST_HEAT_DIVISOR = 4  # The first heat has all the candidates, so it is this many times shorter than the others,
_SHORTEST_HEAT = 100  # but it has at least this many periods.
_FINALISTS = (24, 4)  # The candidates that go on to each later heat.
_UNITS_IN_A_FINAL = 6_000  # Over all the copies of all the finalists.


def tune_fleet_rules(fleet: FleetLike, *, seed: int = 0) -> dict[str, FleetPolicy]:
    """Find, by simulation, the best settings of the rules that owners of fleets use today.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file.
        seed: decides the random numbers.

    Returns:
        The policies by name: "worst first", "fixed rounds", "own plans" and "run to failure". The last two have no
        settings.
    """
    fleet = load_fleet(fleet)
    tuned = {}
    with progress_bar("Tuning the owners' rules", len(_WITH_SETTINGS)) as report:
        for name in RULES:
            tuned[name] = tune_fleet_rule(fleet, name, seed)
            report(len(tuned))
    return tuned


def tune_fleet_rule(fleet: Fleet, name: str, seed: int = 0) -> FleetPolicy:
    """Return the one of `RULES` with this name, at its best settings."""
    if name in _WITHOUT_SETTINGS:
        return _WITHOUT_SETTINGS[name](fleet)

    # A spawned generator shares its random numbers with no seed of `estimate_fleet`, so scores are not flattered.
    (generator,) = np.random.default_rng(seed).spawn(1)
    rule_class = _WITH_SETTINGS[name]
    settings = _best_settings(rule_class, fleet.miniature(_MOST_UNITS), generator)
    return rule_class(fleet, settings)


def _best_settings(rule_class: type[ConditionRule], fleet: Fleet, generator: np.random.Generator) -> Floats:
    """Return the best (groups, 3) settings found.

    In the first race, a candidate puts every group at the same place in its own grid. Then each group in turn tries its
    whole grid again, while the others keep the best settings so far.
    """
    most_actions = max(len(maintenance_actions(group.unit)) for group in fleet.groups)
    action_choices = max(min(most_actions, _MOST_ACTIONS), 1)
    grids = [_grid(rule_class, group, action_choices) for group in fleet.groups]
    best = _race(rule_class, fleet, np.stack(grids, axis=1), generator)

    if 1 < len(fleet.groups) <= _MOST_GROUPS:
        for number, grid in enumerate(grids):
            candidates = np.repeat(best[None], len(grid), axis=0)
            candidates[:, number] = grid
            best = _race(rule_class, fleet, candidates, generator)
    return best


def _grid(rule_class: type[ConditionRule], group: Group, action_choices: int) -> Floats:
    """(candidates, 3): the settings to try for one group, where infinity means never.

    Every group gets equally many. One with fewer than ``action_choices`` ways to maintain has them repeated.
    """
    levels_above_new = np.linspace(1, group.unit.levels, _STEPS + 1)[1:]
    level_limits = [*levels_above_new, np.inf]
    actions = np.resize(maintenance_actions(group.unit) or WAIT, action_choices)

    if rule_class is FixedRounds:
        longest_interval = _LONGEST_INTERVAL * unmaintained_life(group.unit)
        intervals = [*np.geomspace(1, longest_interval, _STEPS).round(), np.inf]
        return np.array(list(product(intervals, level_limits, actions)))

    settings: list[tuple[float, float, int]] = []
    for place, maintain_at in enumerate(level_limits):
        # A limit for inspection that is not below the limit for maintenance is never reached.
        inspection_limits = [*level_limits[:place], np.inf]
        for inspect_at, action in product(inspection_limits, actions):
            settings.append((inspect_at, maintain_at, action))
    return np.array(settings)


def _race(rule_class: type[ConditionRule], fleet: Fleet, candidates: Floats, generator: np.random.Generator) -> Floats:
    """Return the cheapest of some (candidates, groups, 3) settings, by successive halving."""
    candidates = np.unique(candidates, axis=0)
    full_heat = warm_up_periods(fleet)
    first_heat = max(full_heat // _FIRST_HEAT_DIVISOR, _SHORTEST_HEAT)
    costs = _simulated_costs(rule_class(fleet, candidates), first_heat, generator)

    for finalists in _FINALISTS:
        cheapest_first = np.argsort(costs)
        candidates = candidates[cheapest_first[:finalists]]
        copies_each = max(_UNITS_IN_A_FINAL // (len(candidates) * fleet.size), 1)
        rule = rule_class(fleet, candidates.repeat(copies_each, axis=0))
        costs_by_copy = _simulated_costs(rule, full_heat, generator)
        costs = costs_by_copy.reshape(-1, copies_each).mean(axis=1)
    return np.asarray(candidates[costs.argmin()])


def _simulated_costs(rule: ConditionRule, periods: int, generator: np.random.Generator) -> Floats:
    """Run each of a rule's settings on its own copy of the fleet, and return each one's total expected cost.

    The total covers this many periods, which follow half as many to warm up.
    """
    copies = len(rule.settings)
    process = FleetProcess(rule.fleet, copies)
    process.start(generator)
    for _ in range(math.ceil(periods / 2)):
        process.step(rule.decide(process.state()), generator)

    costs = np.zeros(copies)
    for _ in range(periods):
        step = process.step(rule.decide(process.state()), generator)
        costs += step.expected_costs.sum(axis=1)
    return costs

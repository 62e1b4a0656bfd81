"""The best settings of the owners' rules, by simulation.

Settings race side by side, each on its own copy of the fleet. After each heat the better ones go on with more copies,
which is successive halving (Karnin, Koren and Somekh, 2013).
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines.policies.rules import maintenance_actions
from limited_repair.envs.fleet.process import FleetProcess
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import unmaintained_life
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .estimator import warm_up_periods
from .policies import FleetPolicy
from .rules import ConditionRule, FixedRounds, Neglect, OwnPlans, WorstFirst

_WITH_SETTINGS: dict[str, type[ConditionRule]] = {"worst first": WorstFirst, "fixed rounds": FixedRounds}
_WITHOUT_SETTINGS: dict[str, Callable[[Fleet], FleetPolicy]] = {"own plans": OwnPlans, "run to failure": Neglect}
RULES = (*_WITH_SETTINGS, *_WITHOUT_SETTINGS)

_STEPS = 20  # Along each setting's range.
_MOST_UNITS = 100  # A larger fleet is tuned in miniature.
_MOST_GROUPS = 5  # With more, the groups keep the place in their ranges that is best for all together.
_MOST_ACTIONS = 4  # Of maintenance, to choose from.
_FINALISTS = (24, 4)
_UNITS_IN_A_FINAL = 6_000


def tune_fleet_rules(fleet: FleetLike, *, seed: int = 0) -> dict[str, FleetPolicy]:
    """What owners do today, each at its best: "worst first", "fixed rounds", "own plans" and "run to failure"."""
    fleet, tuned = load_fleet(fleet), {}
    with progress_bar("Tuning the owners' rules", len(_WITH_SETTINGS)) as report:
        for name in RULES:
            tuned[name] = tune_fleet_rule(fleet, name, seed)
            report(len(tuned))
    return tuned


def tune_fleet_rule(fleet: Fleet, name: str, seed: int = 0) -> FleetPolicy:
    """One of `RULES`. It is tuned on other random numbers than any seed of `estimate_fleet` gives."""
    if name in _WITHOUT_SETTINGS:
        return _WITHOUT_SETTINGS[name](fleet)
    kind = _WITH_SETTINGS[name]
    return kind(fleet, _best_settings(kind, fleet.miniature(_MOST_UNITS), np.random.default_rng(seed).spawn(1)[0]))


def _best_settings(kind: type[ConditionRule], fleet: Fleet, generator: np.random.Generator) -> Floats:
    """(groups, 3): first for all the groups together, and then for each in turn."""
    choices = min(max(len(maintenance_actions(group.unit)) for group in fleet.groups), _MOST_ACTIONS) or 1
    candidates = np.stack([_grid(kind, group, choices) for group in fleet.groups], axis=1)
    best = _race(kind, fleet, candidates, generator)
    for number in range(len(fleet.groups)) if 1 < len(fleet.groups) <= _MOST_GROUPS else ():
        varied = np.repeat(best[None], len(candidates), axis=0)
        varied[:, number] = candidates[:, number]
        best = _race(kind, fleet, varied, generator)
    return best


def _grid(kind: type[ConditionRule], group: Group, choices: int) -> Floats:
    """(candidates, 3): a group's settings to try, where infinity is never. Every group has equally many."""
    levels = [*np.linspace(1, group.unit.levels, _STEPS + 1)[1:], np.inf]
    intervals = [*np.geomspace(1, 2 * unmaintained_life(group.unit), _STEPS).round(), np.inf]
    actions = np.resize(maintenance_actions(group.unit) or WAIT, choices)
    if kind is FixedRounds:
        return np.array(list(product(intervals, levels, actions)))
    # A limit for inspection that is not below the limit for maintenance is never reached.
    pairs = [(low, high) for place, high in enumerate(levels) for low in (*levels[:place], np.inf)]
    return np.array([(*pair, action) for pair, action in product(pairs, actions)])


def _race(kind: type[ConditionRule], fleet: Fleet, candidates: Floats, generator: np.random.Generator) -> Floats:
    candidates, warm_up = np.unique(candidates, axis=0), warm_up_periods(fleet)
    costs = _costs(kind(fleet, candidates), max(warm_up // 4, 100), generator)
    for finalists in _FINALISTS:
        candidates = candidates[np.argsort(costs)[:finalists]]
        copies = max(_UNITS_IN_A_FINAL // (len(candidates) * fleet.size), 1)
        costs = _costs(kind(fleet, candidates.repeat(copies, axis=0)), warm_up, generator)
        costs = costs.reshape(-1, copies).mean(axis=1)
    return np.asarray(candidates[costs.argmin()])


def _costs(rule: ConditionRule, periods: int, generator: np.random.Generator) -> Floats:
    """The expected cost of each of a rule's settings over some periods, after half as many to warm up."""
    process, costs = FleetProcess(rule.fleet, len(rule.settings)), np.zeros(len(rule.settings))
    process.start(generator)
    for period in range(-periods // 2, periods):
        costs += (period >= 0) * process.step(rule.decide(process.state()), generator).expected_costs.sum(axis=1)
    return costs

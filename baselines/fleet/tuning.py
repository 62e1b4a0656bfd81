"""The best settings of the owners' rules, by simulation.

Settings race side by side, each on its own copies of the fleet. After each heat the better ones go on with more copies,
which is successive halving (Karnin, Koren and Somekh, 2013). A coarse grid of settings races first, and then ever finer
grids around the leaders.
"""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.progress import progress_bar
from limited_repair.models.actions import WAIT
from limited_repair.models.dynamics import unmaintained_life
from limited_repair.models.fleet import Fleet, Group, has_shared_costs
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .policies import FleetPolicy
from .rules import (
    INSPECT_AT,
    INSPECT_EARLY,
    MAINTAIN_AT,
    MAINTAIN_EARLY,
    ConditionRule,
    FixedRounds,
    Neglect,
    Opportunistic,
    OwnPlans,
    WorstFirst,
    ways_to_maintain,
)
from .trials import trial_costs, trial_generator
from .warm_up import periods_to_settle, warm_up_periods

_WITH_SETTINGS: dict[str, type[ConditionRule]] = {
    "worst first": WorstFirst,
    "fixed rounds": FixedRounds,
    "opportunistic": Opportunistic,
}
_WITHOUT_SETTINGS: dict[str, Callable[[Fleet], FleetPolicy]] = {"own plans": OwnPlans, "run to failure": Neglect}
RULES = (*_WITH_SETTINGS, *_WITHOUT_SETTINGS)
"""The names of the owners' rules."""

# Each of these numbers trades the time of tuning against how near to its best a rule comes.
_STEPS = 20  # Along each setting's range, in the coarse grid.
_FINER_STEPS = (1 / 2, 1 / 6)  # Of the finer grids, as shares of such a step.
_OFFSETS = (-2, -1, 0, 1, 2)  # In a finer grid, in its steps.
_LEADERS = 3  # That a finer grid is laid around.
_EARLY_SHARES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)  # Of the way by which an opportunity lowers a limit.
_COARSE_SHARE = 0.6  # That share, in the coarse grid.
_LONGEST_INTERVAL = 2  # Between inspections, in unmaintained lives.
_MOST_ACTIONS = 4  # Of maintenance, to choose from.
_MOST_COARSE_UNITS = 100  # The coarse grid's first heat runs on a miniature of a larger fleet,
_MOST_UNITS = 2_000  # and every heat does if the fleet has more units than this.
_MOST_GROUPS = 5  # With more, the groups keep the place in their ranges that is best for all together.
_FIRST_HEAT_DIVISOR = 4  # Without a discount, the first heat is this many times shorter than the others,
_SHORTEST_HEAT = 100  # but it has at least this many periods.
_LONGEST_DISCOUNTED_HEAT = 2_000  # In periods.
_FINALISTS = (24, 4)  # The candidates that go on to each later heat.
_UNITS_IN_A_HEAT = 6_000  # Over all the copies of all the candidates.
_UNIT_PERIODS_IN_A_HEAT = 1_500_000  # Under a discount heats are short, and have this many if that takes more units.


def tune_fleet_rules(fleet: FleetLike, *, seed: int = 0) -> dict[str, FleetPolicy]:
    """Find, by simulation, the best settings of the rules that owners of fleets use today.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file.
        seed: decides the random numbers.

    Returns:
        The policies by name: "worst first", "fixed rounds", "own plans" and "run to failure". The last two have no
        settings. A fleet with a set-up cost or a down cost also has "opportunistic".
    """
    fleet = load_fleet(fleet)
    tuned: dict[str, FleetPolicy] = {}
    with progress_bar("Tuning the owners' rules", len(_WITH_SETTINGS)) as report:
        for name in RULES:
            if name != "opportunistic":
                tuned[name] = tune_fleet_rule(fleet, name, seed)
            elif has_shared_costs(fleet):
                tuned[name] = _opportunistic(tuned["worst first"], seed)
            report(len(tuned))
    return tuned


def tune_fleet_rule(fleet: Fleet, name: str, seed: int = 0) -> FleetPolicy:
    """Return the one of `RULES` with this name, at its best settings."""
    if name in _WITHOUT_SETTINGS:
        return _WITHOUT_SETTINGS[name](fleet)
    rule_class = _WITH_SETTINGS[name]
    if rule_class is Opportunistic:
        return _opportunistic(tune_fleet_rule(fleet, "worst first", seed), seed)

    search = _Search(rule_class, fleet, seed)
    leaders = search.coarse_leaders()
    for step in _FINER_STEPS:
        leaders = search.refined(leaders, step)
    return rule_class(fleet, leaders[0])


def _opportunistic(worst_first: FleetPolicy, seed: int) -> FleetPolicy:
    """Tune the opportunistic rule, starting from the tuned rule that takes no opportunity."""
    assert isinstance(worst_first, WorstFirst)
    no_shares = np.zeros((*worst_first.settings.shape[:2], 2))
    leaders = np.concatenate([worst_first.settings, no_shares], axis=2)

    search = _Search(Opportunistic, worst_first.fleet, seed)
    if np.isinf(leaders[..., MAINTAIN_AT]).all():  # Work that never pays alone may pay together.
        leaders = search.coarse_leaders()

    # With opportunities, the usual limits can afford to be higher. So the two are tuned in turn.
    for step in (1.0, *_FINER_STEPS[:1]):
        leaders = search.refined(search.with_best_shares(leaders), step)
    return Opportunistic(worst_first.fleet, search.refined(leaders, _FINER_STEPS[-1])[0])


class _Search:
    """The races of one rule on one fleet. Settings are (candidates, groups, settings), and results are best first."""

    def __init__(self, rule_class: type[ConditionRule], fleet: Fleet, seed: int) -> None:
        self._rule_class = rule_class
        self._fleet = fleet.miniature(_MOST_UNITS)
        self._generator = trial_generator(seed)

        # The groups whose settings change together.
        numbers = list(range(len(fleet.groups)))
        self._blocks = [[number] for number in numbers] if len(numbers) <= _MOST_GROUPS else [numbers]

    def coarse_leaders(self) -> Floats:
        """At first a candidate puts every group at the same place in its own grid. Then each tries its grid alone."""
        groups = self._fleet.groups
        most_actions = max(len(ways_to_maintain(group.unit)) for group in groups)
        action_choices = max(min(most_actions, _MOST_ACTIONS), 1)
        grids = np.stack([_grid(self._rule_class, group, action_choices) for group in groups], axis=1)

        miniature = self._fleet.miniature(_MOST_COARSE_UNITS)
        leaders = self._race(grids, miniature)
        if len(self._blocks) > 1:
            for block in self._blocks:
                candidates = np.repeat(leaders[:1], len(grids), axis=0)
                candidates[:, block] = grids[:, block]
                leaders = self._race(np.concatenate([leaders, candidates]), miniature)
        return leaders

    def refined(self, leaders: Floats, step: float) -> Floats:
        """Race each group's limits near those of the leaders, in steps of this share of the coarse grid's."""
        for block in self._blocks:
            candidates = []
            for leader, offsets in product(leaders[:_LEADERS], product(_OFFSETS, repeat=2)):
                candidate = leader.copy()
                for number in block:
                    candidate[number] = self._moved(self._fleet.groups[number], leader[number], offsets, step)
                candidates.append(candidate)
            leaders = self._race(np.array(candidates), self._fleet)
        return leaders

    def with_best_shares(self, leaders: Floats) -> Floats:
        """Race the shares by which an opportunity lowers the limits, which are the same for all the groups."""
        candidates = []
        for leader, shares in product(leaders[:_LEADERS], product(_EARLY_SHARES, repeat=2)):
            candidate = leader.copy()
            candidate[:, [INSPECT_EARLY, MAINTAIN_EARLY]] = shares
            candidates.append(candidate)
        return self._race(np.array(candidates), self._fleet)

    def _moved(self, group: Group, settings: Floats, offsets: Sequence[int], step: float) -> Floats:
        """One group's settings, with its two limits moved by so many steps."""
        inspect_offset, maintain_offset = offsets
        level_step = step * (group.unit.levels - 1) / _STEPS
        moved = settings.copy()
        moved[MAINTAIN_AT] = max(settings[MAINTAIN_AT] + maintain_offset * level_step, 1.0)

        if self._rule_class is not FixedRounds:
            moved[INSPECT_AT] = max(settings[INSPECT_AT] + inspect_offset * level_step, 1.0)
        elif np.isfinite(settings[INSPECT_AT]):
            factor = _longest_interval(group) ** (step / _STEPS)
            interval_step = max(round(settings[INSPECT_AT] * (factor - 1)), 1)
            moved[INSPECT_AT] = max(settings[INSPECT_AT] + inspect_offset * interval_step, 1.0)
        return moved

    def _race(self, candidates: Floats, first_fleet: Fleet) -> Floats:
        """Return the last heat's candidates, cheapest first. The first heat runs on ``first_fleet``."""
        fleet = self._fleet
        if fleet.discount is None:
            full_heat = warm_up_periods(fleet)
            first_heat = max(full_heat // _FIRST_HEAT_DIVISOR, _SHORTEST_HEAT)
        else:
            full_heat = first_heat = min(periods_to_settle(fleet), _LONGEST_DISCOUNTED_HEAT)

        candidates = self._ranked(np.unique(candidates, axis=0), first_fleet, first_heat)
        for finalists in _FINALISTS:
            candidates = self._ranked(candidates[:finalists], fleet, full_heat)
        return candidates

    def _ranked(self, candidates: Floats, fleet: Fleet, periods: int) -> Floats:
        """Run one heat, and return its candidates, cheapest first."""
        units = _UNITS_IN_A_HEAT
        if fleet.discount is not None:
            units = max(units, _UNIT_PERIODS_IN_A_HEAT // periods)
        copies_each = max(units // (len(candidates) * fleet.size), 1)

        rule = self._rule_class(fleet, candidates.repeat(copies_each, axis=0))
        costs = trial_costs(rule, len(rule.settings), periods, self._generator)
        return np.asarray(candidates[np.argsort(costs.reshape(-1, copies_each).mean(axis=1), kind="stable")])


def _longest_interval(group: Group) -> float:
    return _LONGEST_INTERVAL * unmaintained_life(group.unit)


def _grid(rule_class: type[ConditionRule], group: Group, action_choices: int) -> Floats:
    """(candidates, settings): the coarse grid of one group's settings, where infinity means never.

    Every group gets equally many. One with fewer than ``action_choices`` ways to maintain has them repeated.
    """
    levels_above_new = np.linspace(1, group.unit.levels, _STEPS + 1)[1:]
    level_limits = [*levels_above_new, np.inf]
    actions = np.resize(ways_to_maintain(group.unit) or WAIT, action_choices)

    if rule_class is FixedRounds:
        intervals = [*np.geomspace(1, _longest_interval(group), _STEPS).round(), np.inf]
        return np.array(list(product(intervals, level_limits, actions)))

    settings: list[tuple[float, float, int]] = []
    for place, maintain_at in enumerate(level_limits):
        # A limit for inspection that is not below the limit for maintenance is never reached.
        inspection_limits = [*level_limits[:place], np.inf]
        for inspect_at, action in product(inspection_limits, actions):
            settings.append((inspect_at, maintain_at, action))
    shares = np.full((len(settings), rule_class.setting_count - ConditionRule.setting_count), _COARSE_SHARE)
    return np.column_stack([settings, shares])

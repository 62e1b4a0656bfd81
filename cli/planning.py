"""What the owner's commands share: the plan under any longest gap, the fit behind it, and crews of other sizes."""

import math
from typing import Any, NamedTuple

from limited_repair._utils.errors import Interrupted
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines import (
    FleetSolution,
    GapSolution,
    Solution,
    Uncertainty,
    solve_fleet,
    solve_with_max_gap,
    uncertainty,
)
from limited_repair.baselines.fleet.planning import CrewSize, crew_sizes, usual_capacities
from limited_repair.baselines.solvers.max_gap import inspections_only_cost
from limited_repair.models import Fleet, InputError, UnitModel
from limited_repair.models.dynamics import do_nothing_cost
from limited_repair.models.provenance import Provenance, period_of_ages, provenance_of
from limited_repair.models.wording import level_name, periods_per_year

from .text import describe, output
from .text.verdict import fit_warning, plan_verdict_json

_SAME_COST = 1e-9  # A smaller share of the cost is within the solver's tolerance.
_PERIOD_ROUNDING = 1e-6  # So that "1 year" of monthly periods is 12, and never 11.999.


class Planned(NamedTuple):
    """A solved model, as an owner is shown it."""

    plan: Solution | GapSolution
    """The one to follow."""
    free: Solution
    """The best plan with no longest gap. It is ``plan`` if there is none."""
    fitted: Provenance | None

    @property
    def model(self) -> UnitModel:
        return self.plan.model

    @property
    def max_gap(self) -> int | None:
        return self.plan.max_gap if isinstance(self.plan, GapSolution) else None

    @property
    def by_age(self) -> bool:
        """Whether the model is that of a Weibull distribution, so that its levels are ages."""
        return period_of_ages(self.model) is not None

    @property
    def doing_nothing(self) -> float:
        """The cost of running to failure, with any inspections that are required."""
        if self.max_gap:
            return inspections_only_cost(self.model, self.max_gap)
        return do_nothing_cost(self.model)

    @property
    def cost_of_rule(self) -> float:
        """What the longest gap adds to the least cost."""
        extra = self.plan.objective - self.free.objective
        return extra if extra > _SAME_COST * abs(self.free.objective) else 0.0

    def shown_levels(self) -> dict[int, str]:
        """The levels that a person can tell apart, by their index. Each stands for itself and its later stages."""
        names = self._fitted_level_names()
        if names is None:
            names = {index: level_name(self.model, index) for index in range(self.model.levels)}
        return {index: f"level {name}" if name.isdecimal() else name for index, name in names.items()}

    def _fitted_level_names(self) -> dict[int, str] | None:
        """The records' working levels, each by the index of its first stage. None if the model is not such a fit."""
        if self.fitted is None:
            return None
        names = self.fitted.chain.get("level_names")
        stages = self.fitted.chain.get("stages")
        if not isinstance(names, list) or not isinstance(stages, int):
            return None
        working_names = names[:-1]
        first_stage = self.model.levels - stages * len(working_names)
        if first_stage not in (0, 1):  # It is 1 if the fit has a level of its own for a new unit.
            return None
        by_index = {0: "new"}
        for number, name in enumerate(working_names):
            by_index[first_stage + stages * number] = str(name)
        return by_index

    def uncertainty(self, draws: int | None, seed: int = 0) -> Uncertainty | None:
        """What the fit's uncertainty means for the plan, or None if there is no fit or none was asked for."""
        if self.fitted is None or draws == 0:
            return None
        spread = uncertainty(self.plan, draws, seed)
        if spread is None:
            output.notice("This model's wear is no longer that of its fit, so the fit's uncertainty is not shown.")
        return spread

    def json(self) -> dict[str, Any]:
        """What every result says of the model, the rule and the fit."""
        fit = None
        if self.fitted is not None:
            fit = {
                "source": self.fitted.source,
                "good": not self.fitted.problems,
                "plan_verdict": plan_verdict_json(self.fitted.plan_verdict),
                "back_test": self.fitted.back_test,
            }
        return describe.labels(self.model) | {
            "bounds": self.plan.bounds,
            "max_gap": self.max_gap,
            "cost_of_max_gap": self.cost_of_rule if self.max_gap else None,
            "fit": fit,
        }


def planned(model: UnitModel, max_gap: str | None, time_limit: float, **options: Any) -> Planned:
    """Solve the model, and warn if it rests on a poor fit. ``options`` go to `solve`."""
    limited = None
    if max_gap is not None:
        limited = solve_with_max_gap(model, whole_periods(model, max_gap, "max_gap"))
    fitted = provenance_of(model)
    warning = fitted and fit_warning(fitted)
    if warning:
        output.notice(warning)
    free = describe.solved(model, time_limit, **options)
    return Planned(limited or free, free, fitted)


def planned_fleet(fleet: Fleet, time_limit: float) -> FleetSolution:
    """Solve a fleet, and warn of any group that rests on a poor fit."""
    warn_of_poor_fits(fleet)
    return solve_fleet(fleet, time_limit=time_limit)


def warn_of_poor_fits(fleet: Fleet) -> None:
    """Repeat the warning of each group's fit, under the group's name."""
    for group in fleet.groups:
        fitted = provenance_of(group.model)
        warning = fitted and fit_warning(fitted)
        if warning:
            output.notice(f"{group.name}: {warning}")


def try_crew_sizes(fleet: Fleet, capacities: list[float] | None, time_limit: float) -> list[CrewSize]:
    """The fleet's cost at each capacity, or at the usual ones. On Ctrl-C, `Interrupted` carries the points so far."""
    capacities = capacities or usual_capacities(fleet)
    points = []
    try:
        with progress_bar("Trying crews of other sizes", len(capacities)) as report:
            for point in crew_sizes(fleet, capacities, time_limit):
                points.append(point)
                report(len(points))
    except KeyboardInterrupt:
        raise Interrupted(points) from None
    return points


def whole_periods(model: UnitModel, text: str, argument: str) -> int:
    """An option's number of periods, or its time such as "2 years", rounded down to whole periods."""
    try:
        periods = float(text)
    except ValueError:
        periods = _time_in_periods(model, text, argument)
    periods += _PERIOD_ROUNDING
    if not 1 <= periods < math.inf:
        raise InputError(f"`{argument}` must be at least one period ({model.period_unit}), not {text!r}.")
    return math.floor(periods)


def _time_in_periods(model: UnitModel, text: str, argument: str) -> float:
    from limited_repair.models.fitting.records.period import read_period

    per_year = periods_per_year(model)
    if per_year is None:
        raise InputError(f"The model's period has no unit of time, so give `{argument}` as a number, not {text!r}.")
    years = read_period(text, False, "year", "", f"`{argument}`").length
    return years * per_year

"""What `solve`, `advise` and `report` share: the plan under any longest gap, the fit behind it, and the units."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from limited_repair.baselines import GapSolution, Solution, Uncertainty, solve_with_max_gap, uncertainty
from limited_repair.baselines.solvers.max_gap import inspections_only_cost
from limited_repair.models import InputError, UnitModel
from limited_repair.models.dynamics import do_nothing_cost
from limited_repair.models.io.tables import TableFile, folded
from limited_repair.models.io.work_list import COLUMNS, Units, read_units
from limited_repair.models.provenance import Provenance, provenance_of
from limited_repair.models.wording import level_name, periods_per_year

from .text import describe, output

MAX_MEGABYTES = 200


class Planned(NamedTuple):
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
        """Whether the model was fitted to lifetimes, so that its levels are ages."""
        return self.fitted is not None and not self.fitted.chain

    @property
    def doing_nothing(self) -> float:
        """The cost of running to failure, with any inspections that are required."""
        return inspections_only_cost(self.model, self.max_gap) if self.max_gap else do_nothing_cost(self.model)

    @property
    def cost_of_rule(self) -> float:
        extra = self.plan.objective - self.free.objective
        return extra if extra > 1e-9 * abs(self.free.objective) else 0.0

    def shown_levels(self) -> dict[int, str]:
        """The levels that a person can tell apart, by their index. Each stands for itself and its later stages."""
        model, chain = self.model, self.fitted.chain if self.fitted else {}
        names, stages = chain.get("level_names"), chain.get("stages")
        if (
            isinstance(names, list)
            and isinstance(stages, int)
            and (first := model.levels - stages * (len(names) - 1)) in (0, 1)
        ):
            shown = {0: "new"} | {first + stages * index: str(name) for index, name in enumerate(names[:-1])}
        else:
            shown = {index: level_name(model, index) for index in range(model.levels)}
        return {index: f"level {name}" if name.isdecimal() else name for index, name in shown.items()}

    def uncertainty(self, draws: int | None, seed: int = 0) -> Uncertainty | None:
        if self.fitted is None or draws == 0:
            return None
        found = uncertainty(self.plan, draws, seed)
        if found is None:
            output.notice("This model's wear is no longer that of its fit, so the fit's uncertainty is not shown.")
        return found

    def json(self) -> dict[str, Any]:
        """What every result says of the model, the rule and the fit."""
        rule = {"max_gap": self.max_gap, "cost_of_max_gap": self.cost_of_rule if self.max_gap else None}
        fit = self.fitted and {"source": self.fitted.source, "good": not self.fitted.problems}
        return describe.labels(self.model) | {"bounds": self.plan.bounds, **rule, "fit": fit}


def planned(model: UnitModel, max_gap: str | None, time_limit: float, **options: Any) -> Planned:
    """Solve the model, and warn if it rests on a poor fit."""
    limited = None if max_gap is None else solve_with_max_gap(model, _periods(model, max_gap))
    fitted = provenance_of(model)
    if fitted and fitted.problems:
        output.notice(poor_fit_warning(fitted))
    free = describe.solved(model, time_limit, **options)
    return Planned(limited or free, free, fitted)


def poor_fit_warning(fitted: Provenance) -> str:
    return f"The model fits {fitted.source.file} poorly, so do not rely on this plan. {' '.join(fitted.problems[:3])}"


def _periods(model: UnitModel, text: str) -> int:
    """A number of periods, or a time such as "2 years", rounded down to whole periods."""
    from limited_repair.models.fitting.records.period import read_period

    try:
        periods = float(text)
    except ValueError:
        per_year = periods_per_year(model)
        if per_year is None:
            raise InputError(
                f"The model's period has no unit of time, so give --max-gap as a number, not {text!r}."
            ) from None
        periods = read_period(text, False, "year", "", "`max_gap`").length * per_year
    if not 1 <= periods + 1e-6 < math.inf:
        raise InputError(f"--max-gap must be at least one period ({model.period_unit}), not {text!r}.")
    return math.floor(periods + 1e-6)


def open_units(path: Path, model: UnitModel, on: str | None, options: Mapping[str, Any]) -> tuple[Units, str | None]:
    """The units of a list or of a file of records, and the day for which records were read.

    ``options`` are arguments of `Layout`, of which those that are None were not given.
    """
    given = {name: value for name, value in options.items() if value is not None}
    file = TableFile(path, MAX_MEGABYTES, given.get("sheet"), given.get("encoding"), strict=False)
    as_records = on is not None or given.keys() - {"sheet", "encoding"}
    if not as_records and (tables := file.with_columns(COLUMNS)):
        return read_units(file, tables, model), None
    header = set(map(folded, file.nearest_header(COLUMNS)))
    if not as_records and ("periods" in header or not (provenance_of(model) or "time" in header)):
        raise InputError(
            f"{file.missing_column(COLUMNS)} If it holds inspection records, name their columns with "
            "`asset`, `time`, `level` and `repairs`."
        )
    from limited_repair.models.fitting.present import present_units

    return present_units(path, model, on, given)

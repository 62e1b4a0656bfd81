"""From a command's MODEL to the presenter of its problem."""

from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.baselines.problems.family import FamilyProblem
from limited_repair.baselines.problems.fleet import FleetProblem
from limited_repair.baselines.problems.loading import problem_kind
from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.cli.options import TIME_LIMIT

from .base import AnyPresenter
from .family import FamilyPresenter
from .fleet import FleetPresenter
from .unit import UnitPresenter

PRESENTERS: dict[type[AnyProblem], type[AnyPresenter]] = {
    UnitProblem: UnitPresenter,
    FleetProblem: FleetPresenter,
    FamilyProblem: FamilyPresenter,
}


def open_presenter(source: str, discount: str | None, time_limit: float = TIME_LIMIT) -> AnyPresenter:
    """The presenter of the problem that a command's MODEL and ``--discount`` name."""
    return PRESENTERS[problem_kind(source)].open(source, discount, time_limit)

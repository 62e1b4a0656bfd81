"""From a command's MODEL to the view of its problem."""

from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.baselines.problems.fleet import FleetProblem
from limited_repair.baselines.problems.loading import problem_kind
from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.cli.options import TIME_LIMIT

from .base import AnyView
from .fleet import FleetView
from .unit import UnitView

VIEWS: dict[type[AnyProblem], type[AnyView]] = {UnitProblem: UnitView, FleetProblem: FleetView}


def open_view(source: str, discount: str | None, time_limit: float = TIME_LIMIT) -> AnyView:
    """The view of the problem that a command's MODEL and ``--discount`` name."""
    return VIEWS[problem_kind(source)].open(source, discount, time_limit)

"""A fleet's report. The figures are worked out here, and the template `fleet.html` holds the words and the layout."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from limited_repair import __version__
from limited_repair.baselines import FleetEstimate, FleetSolution
from limited_repair.baselines.fleet.crew_list import CrewList
from limited_repair.baselines.fleet.planning import CrewSize, Forecast, forecast
from limited_repair.cli.text import fleet as text
from limited_repair.cli.text import output
from limited_repair.cli.text.plan import supported_decimals
from limited_repair.cli.text.verdict import fit_warning
from limited_repair.models.fleet import Fleet, has_crew, is_plain
from limited_repair.models.provenance import Provenance, provenance_of

from .money import Money
from .page import FIRST_JOBS, MOST_JOBS, template

_STRETCH_ENDS = (1, 2, 3, 4, 6, 9, 12, 18, 24, 36)  # The last period of each row of the forecast.


class ForecastRow(NamedTuple):
    """Some coming periods, counted from 1, with their mean figures."""

    first: int
    last: int
    cost: float
    work: float
    failures: float


def fleet_page(
    solution: FleetSolution,
    run: FleetEstimate,
    fitted_range: tuple[float, float] | None,
    points: Sequence[CrewSize],
    crew: CrewList | None,
    currency: str,
    seed: int,
    notices: Sequence[str],
) -> str:
    """The page's HTML. The forecast starts from the listed units, or else as the fleet does.

    ``fitted_range`` is what the records allow for the cost, and ``notices`` are listed among the page's cautions.
    """
    if crew is None:
        ahead = forecast(solution.policy, None, _STRETCH_ENDS[-1], seed)
    else:
        ahead = forecast(crew.policy, crew.state, _STRETCH_ENDS[-1], seed)
        ahead.costs[0] += crew.renewal_cost

    fits = _fits_by_group(solution.fleet)
    harmless = [f"{name}: {fit_warning(fit)}" for name, fit in fits.items() if not fit.is_unreliable]
    return template("fleet.html").render(
        fleet=solution.fleet,
        solution=solution,
        run=run,
        money=Money(currency, supported_decimals(run.cost, fitted_range or run.interval)),
        fitted_range=fitted_range,
        fits=fits,
        amount=partial(output.amount, digits=3),
        crew=crew,
        crew_sentences=text.crew_sentences(crew) if crew else [],
        with_status=partial(text.with_status, crew) if crew else None,
        first_jobs=FIRST_JOBS,
        most_jobs=MOST_JOBS,
        ahead=ahead,
        stretches=_forecast_rows(ahead),
        points=points,
        size_sentences=text.crew_size_sentences(points) if points else [],
        has_crew=has_crew(solution.fleet),
        can_fail=any(group.unit.table.failure for group in solution.fleet.groups),
        system_sentences=_system_sentences(solution.fleet, run),
        cautions=[notice for notice in notices if notice not in harmless],
        version=__version__,
    )


def _fits_by_group(fleet: Fleet) -> dict[str, Provenance]:
    """What each fitted group remembers of its fit."""
    fits = {group.name: provenance_of(group.model) for group in fleet.groups}
    return {name: fit for name, fit in fits.items() if fit is not None}


def _system_sentences(fleet: Fleet, run: FleetEstimate) -> list[str]:
    """What ties a system's units together, and how its plan fares. A plain fleet has none."""
    if is_plain(fleet):
        return []
    return [f"The fleet has {text.description(fleet)}.", *text.gap_sentences(run), *text.down_sentences(run)]


def _forecast_rows(ahead: Forecast) -> list[ForecastRow]:
    """The forecast in stretches of periods, which grow longer further ahead."""
    rows = []
    for start, end in pairwise((0, *_STRETCH_ENDS)):
        row = ForecastRow(
            first=start + 1,
            last=end,
            cost=float(ahead.costs[start:end].mean()),
            work=float(ahead.work[start:end].mean()),
            failures=float(ahead.failures[start:end].mean()),
        )
        rows.append(row)
    return rows

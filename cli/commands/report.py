"""The ``report`` command."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Option

from limited_repair._utils.arguments import refuse_arguments
from limited_repair._utils.atomic import write_atomically
from limited_repair.cli import options as shared
from limited_repair.cli import record_options as reading
from limited_repair.cli.text import output
from limited_repair.models import Fleet, InputError, UnitModel
from limited_repair.models.io.fleet.file import is_fleet

if TYPE_CHECKING:
    from limited_repair.cli.work_lists import UnitsOptions

EXAMPLES = """Examples:
limited-repair report pump.toml --records inspections.csv --currency EUR
limited-repair report fleet-100 --out fleet.html
"""

_CURRENCY = "The sign or code of the model's costs, such as $ or EUR."


class _Request(NamedTuple):
    """What the reports of a unit and of a fleet both take."""

    source: str
    units: Path | None
    how_to_read: "UnitsOptions"
    currency: str
    seed: int
    time_limit: float

    def cautions(self) -> list[str]:
        """The warnings so far. The page is handed on, so they name each file without its folder."""
        folders = {Path(file).parent for file in (self.source, self.units or "")} - {Path(), Path(os.sep)}
        cautions = list(output.seen_warnings)
        for folder in sorted(map(str, folders), key=len, reverse=True):
            cautions = [caution.replace(folder + os.sep, "") for caution in cautions]
        return cautions


class _Report(NamedTuple):
    """A page, with its main figures for ``--json`` and for the terminal."""

    page: str
    figures: dict[str, Any]
    sentences: list[str]


def report(
    source: shared.ModelArgument,
    discount: shared.Discount = None,
    max_gap: shared.MaxGap = None,
    units: reading.UnitsFile = None,
    on: reading.On = None,
    max_unseen: reading.MaxUnseen = None,
    asset: reading.Asset = None,
    time: reading.Time = None,
    level: Annotated[
        str | None, Option(metavar="COL", help="The records' column of levels.", rich_help_panel=reading.COLUMNS)
    ] = None,
    repairs: Annotated[
        str | None,
        Option(metavar="COL", help="The records' column that counts repairs.", rich_help_panel=reading.COLUMNS),
    ] = None,
    dates: reading.Dates = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    time_limit: shared.TimeLimit = shared.TIME_LIMIT,
    draws: shared.Draws = None,
    seed: shared.Seed = 0,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.", rich_help_panel=shared.OUTPUT)] = Path(
        "report.html"
    ),
    currency: Annotated[str, Option(help=_CURRENCY, rich_help_panel=shared.OUTPUT)] = "",
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Write the plan, the work list and their evidence as one HTML page."""
    from limited_repair.cli.work_lists import UnitsOptions

    how_to_read = UnitsOptions(
        on=on,
        max_unseen=max_unseen,
        asset=asset,
        time=time,
        level=level,
        repairs=repairs,
        dates=dates,
        sheet=sheet,
        encoding=encoding,
    )
    shared.check_outputs(force, out, source=source)
    shared.check_outputs(force, out, source=units)
    if units is None and (on or max_unseen or any(how_to_read.layout.values())):
        raise InputError(
            "--on, --max-unseen and the names of columns are for a work list. Name its file with --records."
        )

    request = _Request(source, units, how_to_read, currency.strip(), seed, time_limit)
    if is_fleet(source):
        refuse_arguments("a fleet", draws=draws, max_gap=max_gap)
        made = _fleet_report(shared.open_fleet(source, discount), request)
    else:
        made = _unit_report(shared.open_model(source, discount), max_gap, draws, request)

    write_atomically(out, made.page, overwrite=force)
    if as_json:
        output.print_json(made.figures | {"out": out})
    else:
        output.say(*made.sentences, f"Wrote {out}")


def _unit_report(model: UnitModel, max_gap: str | None, draws: int | None, request: _Request) -> _Report:
    """The plan of one model, with the work list of any units."""
    from limited_repair.baselines.planning.work_list import work_list
    from limited_repair.cli.planning import planned
    from limited_repair.cli.report.page import Work, report_page
    from limited_repair.cli.text.plan import cost_sentences, rule_sentences
    from limited_repair.cli.work_lists import open_units

    if request.units is not None:  # Before solving, so that a faulty file is refused at once.
        units, day = open_units(request.units, model, request.how_to_read)
    plans = planned(model, max_gap, request.time_limit)
    spread = plans.uncertainty(draws, request.seed)
    work = None
    if request.units is not None:
        jobs, odd_rows = work_list(plans.plan, units)
        work = Work(jobs, odd_rows, units.unseen, request.units.name, day)
    return _Report(
        page=report_page(plans, spread, work, request.currency, request.seed, request.cautions()),
        figures=plans.json() | {"average_cost": plans.plan.average_cost, "uncertainty": spread},
        sentences=[cost_sentences(plans, spread)[0], *rule_sentences(plans)],
    )


def _fleet_report(fleet: Fleet, request: _Request) -> _Report:
    """The best policy of a fleet, with this period's work on any units, and what other crews would cost."""
    from limited_repair.baselines.fleet.planning import best_policy_cost, fitted_cost_range
    from limited_repair.cli.planning import planned_fleet, try_crew_sizes
    from limited_repair.cli.report.fleet_page import fleet_page
    from limited_repair.cli.text import fleet as words
    from limited_repair.cli.work_lists import open_crew_list

    solution = planned_fleet(fleet, request.time_limit)
    crew = None
    if request.units is not None:
        crew = open_crew_list(request.units, solution, request.how_to_read, request.time_limit)
    run = best_policy_cost(solution, request.seed)
    points = try_crew_sizes(solution.fleet, None, request.time_limit)
    fitted_range = fitted_cost_range(solution, run.cost, request.seed)
    return _Report(
        page=fleet_page(solution, run, fitted_range, points, crew, request.currency, request.seed, request.cautions()),
        figures=words.labels(solution) | vars(run) | {"points": points, "fitted_range": fitted_range},
        sentences=[words.cost_sentence("The plan", solution, run), *words.fitted_range_sentences(fitted_range)],
    )

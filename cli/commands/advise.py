"""The ``advise`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

from typer import Option

from limited_repair._utils.arguments import refuse_arguments
from limited_repair.cli import options as shared
from limited_repair.cli import record_options as reading
from limited_repair.cli.text import output
from limited_repair.models import InputError, UnitModel
from limited_repair.models.beliefs import BeliefState, checked_states
from limited_repair.models.history import after_history, known, since_last_event, waited
from limited_repair.models.io.fleet.file import is_fleet
from limited_repair.models.io.matrices import read_number

if TYPE_CHECKING:
    from limited_repair.baselines import FleetSolution
    from limited_repair.cli.work_lists import UnitsOptions

EXAMPLES = """Examples:
limited-repair advise wearout --level 2 --periods 3 --repairs 1
limited-repair advise wearout-noisy --history "wait 5, read 2, wait 3"
limited-repair advise pump.toml --records inspections.csv --csv work.csv
"""

_ONE_UNIT = "One unit"
_ROUNDED_SUM = 0.02  # Chances that sum this close to 1 were rounded, and are rescaled.
_EXACT_SUM = 1e-9  # This close, they need no remark.

_LEVEL = "The last known level, by number from 1 or by name. With records, their column."
_REPAIRS = "Repairs until then. With records, the column of their count."
_HISTORY = 'What followed, as in "wait 5, read 2, repair, wait 3".'


class _ListOutput(NamedTuple):
    """Where a work list goes."""

    csv: Path | None
    force: bool
    as_json: bool


def advise(
    source: shared.ModelArgument,
    discount: shared.Discount = None,
    max_gap: shared.MaxGap = None,
    level: Annotated[str | None, Option(help=_LEVEL, rich_help_panel=_ONE_UNIT)] = None,
    belief: Annotated[
        str | None, Option(metavar="A,B,C", help="Or the chance of each working level.", rich_help_panel=_ONE_UNIT)
    ] = None,
    periods: Annotated[int, Option(help="Periods since then.", rich_help_panel=_ONE_UNIT)] = 0,
    repairs: Annotated[str | None, Option(help=_REPAIRS, rich_help_panel=_ONE_UNIT)] = None,
    history: Annotated[str | None, Option(help=_HISTORY, rich_help_panel=_ONE_UNIT)] = None,
    units: reading.UnitsFile = None,
    on: reading.On = None,
    max_unseen: reading.MaxUnseen = None,
    asset: reading.Asset = None,
    time: reading.Time = None,
    dates: reading.Dates = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    time_limit: shared.TimeLimit = shared.TIME_LIMIT,
    csv: shared.Csv = None,
    force: shared.Force = False,
    as_json: shared.Json = False,
) -> None:
    """Say what to do with one unit, or list many by urgency.

    A fitted model remembers the columns of its records, so they need not be named again.
    """
    from limited_repair.cli.planning import planned, planned_fleet
    from limited_repair.cli.text.advice import print_advice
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
    destination = _ListOutput(csv, force, as_json)

    if is_fleet(source):
        refuse_arguments("a fleet", belief=belief, history=history, max_gap=max_gap, periods=periods or None)
        if units is None:
            raise InputError(
                "For a fleet, list the units with --units: a file with the columns asset and level, "
                "and group if there are several."
            )
        shared.check_outputs(force, csv, source=source)
        shared.check_outputs(force, csv, source=units)
        solution = planned_fleet(shared.open_fleet(source, discount), time_limit)
        _advise_crew(solution, time_limit, units, how_to_read, destination)
        return

    model = shared.open_model(source, discount)
    if units is not None:
        if belief or periods or history:
            raise InputError("--units gives each unit's state, so leave out the options for a single unit.")
        shared.check_outputs(force, csv, source=units)
        _advise_many(model, max_gap, time_limit, units, how_to_read, destination)
        return

    for_many = any((csv, on, max_unseen, asset, time, dates, sheet, encoding))
    described = level or belief or history
    if for_many or not described or (level and belief):
        raise InputError("Describe one unit with --level, --belief or --history, or many with --units (and --csv).")
    start = _starting_state(model, level, belief, repairs)
    now = after_history(model, waited(model, start, periods), history or "")
    periods_before, events, periods_since = since_last_event(periods, history or "")
    last_seen = after_history(model, waited(model, start, periods_before), events)
    print_advice(planned(model, max_gap, time_limit), last_seen, periods_since, now, as_json)


def _starting_state(model: UnitModel, level: str | None, belief: str | None, repairs: str | None) -> BeliefState:
    """The unit before any of its ``--periods`` and its ``--history``. By default it is new."""
    repairs = repairs or "0"
    count = int(repairs) if repairs.lstrip("-").isdecimal() else repairs  # `known` refuses any other text.
    state = known(model, level or 1, count)
    if not belief:
        return state
    beliefs, _ = checked_states(model, _chances(belief), state.repairs)
    return BeliefState(beliefs[0], state.repairs)


def _chances(text: str) -> list[float]:
    """The numbers of ``--belief``, rescaled if they were rounded."""
    chances = [read_number("--belief", item) for item in shared.listed([text])]
    total = sum(chances)
    if not _EXACT_SUM < abs(total - 1) <= _ROUNDED_SUM:
        return chances
    output.notice(f"--belief sums to {total:.6g}; rescaled to 1.")
    return [chance / total for chance in chances]


def _advise_many(
    model: UnitModel,
    max_gap: str | None,
    time_limit: float,
    path: Path,
    how_to_read: "UnitsOptions",
    destination: _ListOutput,
) -> None:
    """The work list of independent units, in order of urgency."""
    from limited_repair.baselines.planning.work_list import ListedWork, work_list
    from limited_repair.cli.planning import planned
    from limited_repair.cli.text.advice import print_work_list
    from limited_repair.cli.work_lists import open_units, unadvised_rows, warn_of_left_out, warn_of_unseen

    units, day = open_units(path, model, how_to_read)
    plans = planned(model, max_gap, time_limit)
    jobs, odd_rows = work_list(plans.plan, units)
    warn_of_left_out(path, odd_rows)
    warn_of_unseen(units.unseen)
    if destination.csv:
        place = ListedWork._fields.index("last_seen")  # Programs may count on the columns up to the period's unit.
        header = (*ListedWork._fields[:place], "period_unit", *ListedWork._fields[place:])
        rows = [(*job[:place], model.period_unit, *job[place:]) for job in jobs]
        unadvised = unadvised_rows(odd_rows, units.unseen, header, cause_column="action")
        output.write_rows(destination.csv, header, [*rows, *unadvised], destination.force)
    if destination.as_json:
        output.print_json(plans.json() | {"on": day, "units": jobs, "odd_rows": odd_rows, "unseen": units.unseen})
    else:
        print_work_list(plans, jobs, odd_rows, units.unseen, day)


def _advise_crew(
    solution: "FleetSolution", time_limit: float, path: Path, how_to_read: "UnitsOptions", destination: _ListOutput
) -> None:
    """This period's work for a fleet's crew, and who has to wait."""
    from limited_repair.baselines.fleet.crew_list import CrewJob
    from limited_repair.cli.text import fleet as words
    from limited_repair.cli.work_lists import open_crew_list, unadvised_rows

    crew = open_crew_list(path, solution, how_to_read, time_limit)
    if destination.csv:
        header = CrewJob._fields
        unadvised = unadvised_rows(crew.odd_rows, crew.unseen, header, cause_column="status")
        output.write_rows(destination.csv, header, [*crew.jobs, *unadvised], destination.force)
    if destination.as_json:
        work = sum(job.work for job in crew.jobs)
        lists = {"units": crew.jobs, "odd_rows": crew.odd_rows, "unseen": crew.unseen}
        output.print_json(words.labels(solution) | {"work": work, "renewal_cost": crew.renewal_cost} | lists)
    else:
        output.say(words.headline(solution.fleet))
        words.print_crew_list(crew)

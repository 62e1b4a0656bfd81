"""The ``advise`` command."""

from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

from typer import Option

from limited_repair.cli import options as shared
from limited_repair.cli import record_options as reading
from limited_repair.cli.text import output
from limited_repair.models import InputError, UnitModel
from limited_repair.models.beliefs import BeliefState, checked_states
from limited_repair.models.history import after_history, known, since_last_event, waited
from limited_repair.models.io.matrices import read_number

_OF_RECORDS = ("asset", "time", "dates", "sheet", "encoding")


def advise(
    source: shared.ModelArgument,
    level: Annotated[
        str | None, Option(help="The last known level, by number from 1 or by name. With records, their column.")
    ] = None,
    belief: Annotated[str | None, Option(metavar="A,B,C", help="Or the chance of each working level.")] = None,
    periods: Annotated[int, Option(help="Periods since then.")] = 0,
    repairs: Annotated[str | None, Option(help="Repairs until then. With records, the column of their count.")] = None,
    history: Annotated[str | None, Option(help='What followed, as in "wait 5, read 2, repair, wait 3".')] = None,
    units: reading.UnitsFile = None,
    on: reading.On = None,
    asset: reading.Asset = None,
    time: reading.Time = None,
    dates: reading.Dates = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    max_gap: shared.MaxGap = None,
    csv: shared.Csv = None,
    time_limit: shared.TimeLimit = shared.TIME_LIMIT,
    force: shared.Force = False,
    discount: shared.Discount = None,
    as_json: shared.Json = False,
) -> None:
    """Say what to do with one unit, or list many by urgency.

    A fitted model remembers the columns of its records, so they need not be named again.
    """
    options = SimpleNamespace(**locals())
    model = shared.open_model(source, discount)
    if units is None:
        _one_unit(model, options)
    else:
        _many_units(model, units, options)


def _one_unit(model: UnitModel, options: SimpleNamespace) -> None:
    from limited_repair.cli.planning import planned
    from limited_repair.cli.text.advice import print_advice

    for_many = any(getattr(options, name) for name in ("csv", "on", *_OF_RECORDS))
    if for_many or (options.level and options.belief) or not (options.level or options.belief or options.history):
        raise InputError("Describe one unit with --level, --belief or --history, or many with --units (and --csv).")
    repairs = options.repairs or "0"
    unit = known(model, options.level or 1, int(repairs) if repairs.lstrip("-").isdecimal() else repairs)
    if options.belief:
        unit = BeliefState(checked_states(model, _chances(options.belief), unit.repairs)[0][0], unit.repairs)
    now = after_history(model, waited(model, unit, options.periods), options.history or "")
    before, events, since = since_last_event(options.periods, options.history or "")
    last_seen = after_history(model, waited(model, unit, before), events)
    print_advice(planned(model, options.max_gap, options.time_limit), last_seen, since, now, options.as_json)


def _chances(text: str) -> list[float]:
    chances = [read_number("--belief", each) for each in shared.listed([text])]
    if not 1e-9 < abs(sum(chances) - 1) <= 0.02:
        return chances
    output.notice(f"--belief sums to {sum(chances):.6g}; rescaled to 1.")
    return [chance / sum(chances) for chance in chances]


def _many_units(model: UnitModel, path: Path, options: SimpleNamespace) -> None:
    from limited_repair.baselines.planning.work_list import ListedWork, work_list
    from limited_repair.cli.planning import open_units, planned
    from limited_repair.cli.text.advice import print_work_list

    if options.belief or options.periods or options.history:
        raise InputError("--units gives each unit's state, so leave out the options for a single unit.")
    shared.check_outputs(options.force, options.csv, source=path)
    layout = {name: getattr(options, name) for name in ("level", "repairs", *_OF_RECORDS)}
    units, day = open_units(path, model, options.on, layout)
    plans = planned(model, options.max_gap, options.time_limit)
    jobs, odd_rows = work_list(plans.plan, units)
    if left_out := [row for row in odd_rows if not row.advised]:
        first = f"{path}, line {left_out[0].line}: {left_out[0].cause}"
        output.notice(f"{len(left_out):,} of the rows could not be advised on. The first is {first}")
    if options.csv:
        header = (*ListedWork._fields, "period_unit")
        blank = (None,) * (len(ListedWork._fields) - 2)
        rows: list[tuple[object, ...]] = [(*job, model.period_unit) for job in jobs]
        rows += [(row.asset, f"not advised (line {row.line}): {row.cause}", *blank, None) for row in left_out]
        output.write_rows(options.csv, header, rows, options.force)
    if options.as_json:
        output.print_json(plans.json() | {"on": day, "units": jobs, "odd_rows": odd_rows})
    else:
        print_work_list(plans, jobs, odd_rows, day)

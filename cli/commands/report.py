"""The ``report`` command."""

from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

from typer import Option

from limited_repair._utils.atomic import write_atomically
from limited_repair.cli import options as shared
from limited_repair.cli import record_options as reading
from limited_repair.cli.text import output
from limited_repair.models import InputError

_OF_RECORDS = ("asset", "time", "level", "repairs", "dates", "sheet", "encoding")


def report(
    source: shared.ModelArgument,
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    currency: Annotated[str, Option(help="The sign or code of the model's costs, such as $ or EUR.")] = "",
    max_gap: shared.MaxGap = None,
    units: reading.UnitsFile = None,
    on: reading.On = None,
    asset: reading.Asset = None,
    time: reading.Time = None,
    level: Annotated[str | None, Option(metavar="COL", help="The records' column of levels.")] = None,
    repairs: Annotated[str | None, Option(metavar="COL", help="The records' column that counts repairs.")] = None,
    dates: reading.Dates = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    draws: shared.Draws = None,
    seed: shared.Seed = 0,
    time_limit: shared.TimeLimit = shared.TIME_LIMIT,
    force: shared.Force = False,
    discount: shared.Discount = None,
    as_json: shared.Json = False,
) -> None:
    """Write the plan, the work list and their evidence as one HTML page."""
    _run(SimpleNamespace(**locals()))


def _run(options: SimpleNamespace) -> None:
    from limited_repair.baselines.planning.work_list import work_list
    from limited_repair.cli.planning import open_units, planned
    from limited_repair.cli.report.page import Work, report_page
    from limited_repair.cli.text.plan import cost_sentences, rule_sentences

    model, layout = (
        shared.open_model(options.source, options.discount),
        {name: getattr(options, name) for name in _OF_RECORDS},
    )
    for source in (options.source, options.units):
        shared.check_outputs(options.force, options.out, source=source)
    if options.units is None and (options.on or any(layout.values())):
        raise InputError("--on and the names of columns are for a work list. Name its file with --records.")
    units, day = open_units(options.units, model, options.on, layout) if options.units else (None, None)
    plans = planned(model, options.max_gap, options.time_limit)
    spread = plans.uncertainty(options.draws, options.seed)
    work = None if units is None else Work(*work_list(plans.plan, units), options.units.name, day)
    page = report_page(plans, spread, work, options.currency.strip(), options.seed, output.seen_warnings)
    write_atomically(options.out, page, overwrite=options.force)
    if options.as_json:
        output.print_json(
            plans.json() | {"average_cost": plans.plan.average_cost, "uncertainty": spread, "out": options.out}
        )
    else:
        output.say(cost_sentences(plans, spread)[0], *rule_sentences(plans), f"Wrote {options.out}")

"""The ``fit`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from limited_repair.cli import record_options
from limited_repair.cli.fit_files import deliver, write_model
from limited_repair.cli.fit_options import (
    ChainOptions,
    FileOptions,
    LifetimeOptions,
    ModelOptions,
    OutputOptions,
    VisitOptions,
    as_flags,
    chosen_layout,
)
from limited_repair.cli.options import Force, Json, Plot, check_outputs
from limited_repair.cli.record_options import COLUMNS, FILE_FORMAT
from limited_repair.cli.text import output
from limited_repair.models import InputError

if TYPE_CHECKING:
    from limited_repair.models.fitting import Fit, Groups, Layout, LifetimeFit, LifetimeLayout

EXAMPLES = r"""Examples:

limited-repair fit pumps.csv --auto --period "1 month" --asset pump --time date --levels good,fair,poor,failed

limited-repair fit lives.csv --period 1 --unit year --lifetime age --event failed

limited-repair fit --shape 3 --scale 40 --period 1 --unit year --out model.toml \
    --replacement-cost 4000 --failure-cost 15000

limited-repair fit visits.csv --period 1 --repairs overhauls --out model.toml --max-repairs 2 \
    --inspection-cost 100 --repair-cost 800 --replacement-cost 4000 --failure-cost 15000
"""

# The headings of ``--help``, beside those that other commands share.
_REQUIRED = "Required"
_LEVELS = "Levels"
_KIND = "Kind of model"
_KNOWN = "Wear that you already know"
_LIFETIMES = "Lifetimes in place of visits"
_MODEL_FILE = "Model file"


def fit(
    records: Annotated[
        Path | None, Argument(help="A CSV or xlsx file with a row for each visit, or for each lifetime.")
    ] = None,
    *,
    period: Annotated[
        str,
        Option(
            metavar="T",
            help="The model's period: a number in the time's unit, or as \"6 months\".",
            rich_help_panel=_REQUIRED,
        ),
    ],
    # The columns of a file of visits.
    asset: record_options.Asset = None,
    time: record_options.Time = None,
    level: Annotated[
        str | None, Option(metavar="COL", help="The column of levels.  [default: level]", rich_help_panel=COLUMNS)
    ] = None,
    repairs: Annotated[
        str | None, Option(metavar="COL", help="A column that counts the repairs so far.", rich_help_panel=COLUMNS)
    ] = None,
    unrepaired: Annotated[
        int | None, Option(help="Its value before any repair.  [default: its least]", rich_help_panel=COLUMNS)
    ] = None,
    repaired: Annotated[
        str | None, Option(metavar="COL", help="Or one that flags a repair since last time.", rich_help_panel=COLUMNS)
    ] = None,
    from_time: Annotated[
        str | None, Option(metavar="COL", help="With a row for each move: when it began.", rich_help_panel=COLUMNS)
    ] = None,
    from_level: Annotated[
        str | None, Option(metavar="COL", help="And the level that it began at.", rich_help_panel=COLUMNS)
    ] = None,
    # Its levels.
    levels: Annotated[
        list[str] | None, Option(metavar="A,B,C", help="The levels, from best to worst.", rich_help_panel=_LEVELS)
    ] = None,
    cuts: Annotated[
        list[str] | None, Option(metavar="A,B,C", help="Cut a measurement into levels here.", rich_help_panel=_LEVELS)
    ] = None,
    high_is_good: Annotated[
        bool, Option("--high-is-good", help="Higher numbers are better levels.", rich_help_panel=_LEVELS)
    ] = False,
    failed: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="The failed levels, or the codes in --event for a failure.  [default: the worst level]",
            rich_help_panel=_LEVELS,
        ),
    ] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="CODES", help="Levels that mean no reading.", rich_help_panel=_LEVELS)
    ] = None,
    conflicts: Annotated[
        str | None, Option(help="Of a visit's levels: worst (default), best, drop, refuse.", rich_help_panel=_LEVELS)
    ] = None,
    # The file's format.
    unit: Annotated[
        str | None,
        Option(help="The unit of a time column of numbers, such as day or year.", rich_help_panel=FILE_FORMAT),
    ] = None,
    dates: record_options.Dates = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark, where it could be either.", rich_help_panel=FILE_FORMAT)
    ] = None,
    sheet: record_options.Sheet = None,
    encoding: record_options.Encoding = None,
    no_header: Annotated[
        bool, Option("--no-header", help="There is no header: columns go by number.", rich_help_panel=FILE_FORMAT)
    ] = False,
    # The kind of model.
    auto: Annotated[
        bool, Option("--auto", help="Choose the kind that forecasts held-out assets best.", rich_help_panel=_KIND)
    ] = False,
    unlogged_repairs: Annotated[
        bool, Option("--unlogged-repairs", help="Improvements are repairs that nobody logged.", rich_help_panel=_KIND)
    ] = False,
    sudden: Annotated[
        bool, Option("--sudden", help="Allow failure straight from any level.", rich_help_panel=_KIND)
    ] = False,
    backward: Annotated[
        bool, Option("--backward", help="Levels heal, with no work done.", rich_help_panel=_KIND)
    ] = False,
    misread: Annotated[
        bool, Option("--misread", help="Allow wrong readings (a hidden Markov model).", rich_help_panel=_KIND)
    ] = False,
    exact_failures: Annotated[
        bool, Option("--exact-failures", help="A failure's row has its true time.", rich_help_panel=_KIND)
    ] = False,
    stages: Annotated[
        int | None, Option(metavar="N", help="Stages in each level, for steadier wear.", rich_help_panel=_KIND)
    ] = None,
    from_new: Annotated[
        bool,
        Option(
            "--from-new",
            help="Assets were new at their first visit, or if seen once, at time 0.",
            rich_help_panel=_KIND,
        ),
    ] = False,
    by: Annotated[
        str | None, Option(metavar="COL", help="Fit each group apart, and test if they differ.", rich_help_panel=_KIND)
    ] = None,
    # What the user knows of wear.
    stays: Annotated[
        list[str] | None,
        Option("--stay", metavar="LEVEL=PERIODS", help="A level's mean stay, if you know it.", rich_help_panel=_KNOWN),
    ] = None,
    speed_up: Annotated[
        float | None, Option(help="How much each repair speeds up wear; 0.1 is 10%.", rich_help_panel=_KNOWN)
    ] = None,
    shape: Annotated[
        float | None, Option(help="With no records: a Weibull distribution's shape.", rich_help_panel=_KNOWN)
    ] = None,
    scale: Annotated[
        float | None, Option(help="And its scale, the age by which 63% have failed.", rich_help_panel=_KNOWN)
    ] = None,
    # The columns of a file of lifetimes.
    lifetime: Annotated[
        str | None, Option(metavar="COL", help="Fit a Weibull to this column of ages.", rich_help_panel=_LIFETIMES)
    ] = None,
    event: Annotated[
        str | None, Option(metavar="COL", help="1 if the unit failed at that age, else 0.", rich_help_panel=_LIFETIMES)
    ] = None,
    entry: Annotated[
        str | None, Option(metavar="COL", help="The unit's age when records began.", rich_help_panel=_LIFETIMES)
    ] = None,
    count: Annotated[
        str | None, Option(metavar="COL", help="How many units a row stands for.", rich_help_panel=_LIFETIMES)
    ] = None,
    last_working: Annotated[
        str | None,
        Option(metavar="COL", help="A failure lies between this age and --lifetime.", rich_help_panel=_LIFETIMES),
    ] = None,
    installed: Annotated[
        str | None,
        Option(metavar="COL", help="When it was new. The ages are then dates too.", rich_help_panel=_LIFETIMES),
    ] = None,
    until: Annotated[
        str | None,
        Option(metavar="DATE", help="Units with no end date still worked on this day.", rich_help_panel=_LIFETIMES),
    ] = None,
    # The model file.
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write a model file, or one for each group. It needs --max-repairs and the four costs. "
            "A model of lifetimes needs only the costs of replacement and failure.",
            rich_help_panel=_MODEL_FILE,
        ),
    ] = None,
    inspection_cost: Annotated[
        float | None, Option(metavar="COST", help="The cost of one inspection.", rich_help_panel=_MODEL_FILE)
    ] = None,
    repair_cost: Annotated[
        float | None, Option(metavar="COST", help="The cost of one repair.", rich_help_panel=_MODEL_FILE)
    ] = None,
    replacement_cost: Annotated[
        float | None,
        Option(metavar="COST", help="The cost of replacing a unit that still works.", rich_help_panel=_MODEL_FILE),
    ] = None,
    failure_cost: Annotated[
        float | None,
        Option(
            metavar="COST", help="The whole cost of a failure, including the new unit.", rich_help_panel=_MODEL_FILE
        ),
    ] = None,
    operating_costs: Annotated[
        list[str] | None,
        Option(
            metavar="A,B,C",
            help="The cost of running for one period, at each working level.",
            rich_help_panel=_MODEL_FILE,
        ),
    ] = None,
    max_repairs: Annotated[
        int | None, Option(metavar="K", help="The most repairs that one unit can have.", rich_help_panel=_MODEL_FILE)
    ] = None,
    repair_effect: Annotated[
        str | None,
        Option(
            help="What a repair does: perfect, one-level, or a CSV file with the matrix.  [default: as fitted]",
            rich_help_panel=_MODEL_FILE,
        ),
    ] = None,
    early_replacement: Annotated[
        bool, Option("--early-replacement", help="Allow replacing at any time.", rich_help_panel=_MODEL_FILE)
    ] = False,
    # Other output.
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit a model to inspection records, and say how well it fits."""
    file = FileOptions(unit=unit, decimal=decimal, sheet=sheet, encoding=encoding, no_header=no_header)
    visits = VisitOptions(
        asset=asset,
        time=time,
        level=level,
        repairs=repairs,
        unrepaired=unrepaired,
        repaired=repaired,
        from_time=from_time,
        from_level=from_level,
        levels=levels,
        cuts=cuts,
        high_is_good=high_is_good,
        failed=failed,
        missing=missing,
        conflicts=conflicts,
        dates=dates,
    )
    lives = LifetimeOptions(
        lifetime=lifetime,
        event=event,
        entry=entry,
        count=count,
        last_working=last_working,
        installed=installed,
        until=until,
    )
    chain = ChainOptions(
        auto=auto,
        unlogged_repairs=unlogged_repairs,
        sudden=sudden,
        backward=backward,
        misread=misread,
        exact_failures=exact_failures,
        stages=stages,
        from_new=from_new,
        speed_up=speed_up,
        stays=stays,
    )
    model_options = ModelOptions(
        inspection_cost=inspection_cost,
        repair_cost=repair_cost,
        replacement_cost=replacement_cost,
        failure_cost=failure_cost,
        max_repairs=max_repairs,
        operating_costs=operating_costs,
        repair_effect=repair_effect,
        early_replacement=early_replacement,
    )
    outputs = OutputOptions(out=out, plot=plot, force=force, as_json=as_json)

    if shape is not None or scale is not None:
        of_records = [*visits.given(), *lives.given(), *chain.given(), *(file.given().keys() - {"unit"})]
        of_records += [name for name, value in (("by", by), ("plot", plot)) if value]
        if records is not None or of_records:
            raise InputError(
                f"--shape and --scale take the place of records, so leave out {as_flags(of_records) or records}."
            )
        _write_given_weibull(shape, scale, period, unit, model_options, outputs)
        return
    if records is None:
        raise InputError("Name a file of records, or give a Weibull distribution with --shape and --scale.")

    # What can be refused is refused before the work.
    model_options.check(writes_model=out is not None, of_ages=bool(lifetime))
    single_model_file = None if by else out  # The files of groups have names that are not known yet.
    check_outputs(force, single_model_file, plot=plot, source=records)
    layout = chosen_layout(file, visits, lives, chain)

    result = _run_fit(records, layout, period, by, {} if lifetime else chain.arguments(max_repairs))
    deliver(result, records, model_options, outputs)


def _run_fit(
    records: Path, layout: "Layout | LifetimeLayout", period: str, by: str | None, options: dict[str, Any]
) -> "Fit | LifetimeFit | Groups":
    """Call the library's function for this kind of file, and return its result."""
    from limited_repair.models import fitting

    if by:
        return fitting.fit_groups(records, layout, period, by, **options)
    if isinstance(layout, fitting.LifetimeLayout):
        return fitting.fit_lifetimes(records, layout, period)
    return fitting.fit_records(records, layout, period, **options)


def _write_given_weibull(
    shape: float | None,
    scale: float | None,
    period: str,
    unit: str | None,
    model_options: ModelOptions,
    outputs: OutputOptions,
) -> None:
    """Write the model of a Weibull distribution that the user already has."""
    from limited_repair.models.fitting import weibull_model

    if shape is None or scale is None or outputs.out is None:
        raise InputError("A Weibull distribution needs --shape and --scale, and --out for its model file.")
    model_options.check(writes_model=True, of_ages=True)
    check_outputs(outputs.force, outputs.out)
    assert model_options.replacement_cost is not None
    assert model_options.failure_cost is not None

    costs = {"replacement": model_options.replacement_cost, "failure": model_options.failure_cost}
    model = weibull_model(shape, scale, period, **costs, unit=unit, name=outputs.out.stem)
    write_model(
        outputs.out,
        model,
        f"Its lifetimes are Weibull, with a shape of {shape:g} and a scale of {scale:g}.",
        outputs.force,
    )
    if outputs.as_json:
        output.print_json({"shape": shape, "scale": scale, "period_unit": model.period_unit, "out": outputs.out})

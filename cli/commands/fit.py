"""The ``fit`` command."""

import re
from dataclasses import fields
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Argument, Option

from limited_repair._utils.arrays import Floats
from limited_repair._utils.atomic import write_atomically
from limited_repair.cli import record_options as reading
from limited_repair.cli.options import Force, Json, Plot, assignments, check_outputs, listed
from limited_repair.cli.text import output
from limited_repair.models import Costs, InputError, UnitModel
from limited_repair.models.io.matrices import read_matrix, read_number
from limited_repair.models.io.saving import model_text

if TYPE_CHECKING:
    from limited_repair.models.fitting import Fit, Groups, LifetimeFit

_Price = Annotated[float | None, Option(metavar="COST", help="Needed for --out.")]
_LIFETIME_COSTS = ("replacement_cost", "failure_cost")
_NEEDED = ("inspection_cost", "repair_cost", *_LIFETIME_COSTS, "max_repairs")
_FOR_MODEL = (*_NEEDED, "operating_costs", "repair_effect", "early_replacement")
_CHAIN = ("sudden", "backward", "misread", "exact_failures", "stages", "from_new", "speed_up", "stays")


def fit(
    records: Annotated[Path, Argument(help="A CSV or xlsx file with a row for each visit, or for each lifetime.")],
    period: Annotated[
        str, Option(metavar="T", help="The model's period: a number in the time's unit, or as \"6 months\".")
    ],
    asset: reading.Asset = None,
    time: reading.Time = None,
    level: Annotated[str | None, Option(metavar="COL", help="The column of levels.  [default: level]")] = None,
    repairs: Annotated[str | None, Option(metavar="COL", help="A column that counts the repairs so far.")] = None,
    unrepaired: Annotated[int | None, Option(help="Its value before any repair.  [default: its least]")] = None,
    repaired: Annotated[str | None, Option(metavar="COL", help="Or one that flags a repair since last time.")] = None,
    levels: Annotated[list[str] | None, Option(metavar="A,B,C", help="The levels, from best to worst.")] = None,
    cuts: Annotated[list[str] | None, Option(metavar="A,B,C", help="Cut a measurement into levels here.")] = None,
    high_is_good: Annotated[bool, Option("--high-is-good", help="Higher numbers are better levels.")] = False,
    failed: Annotated[list[str] | None, Option(metavar="A,B", help="The failed levels.  [default: the worst]")] = None,
    missing: Annotated[list[str] | None, Option(metavar="CODES", help="Levels that mean no reading.")] = None,
    conflicts: Annotated[str | None, Option(help="Of a visit's levels: worst (default), best, drop, refuse.")] = None,
    from_time: Annotated[str | None, Option(metavar="COL", help="With a row for each move: when it began.")] = None,
    from_level: Annotated[str | None, Option(metavar="COL", help="And the level that it began at.")] = None,
    unit: Annotated[str | None, Option(help="The unit of a time column of numbers, such as day or year.")] = None,
    dates: reading.Dates = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, where it could be either.")] = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
    no_header: Annotated[bool, Option("--no-header", help="There is no header: columns go by number.")] = False,
    sudden: Annotated[bool, Option("--sudden", help="Allow failure straight from any level.")] = False,
    backward: Annotated[bool, Option("--backward", help="Allow levels to improve without a repair.")] = False,
    misread: Annotated[bool, Option("--misread", help="Allow wrong readings (a hidden Markov model).")] = False,
    exact_failures: Annotated[bool, Option("--exact-failures", help="A failure's row has its true time.")] = False,
    stages: Annotated[int | None, Option(metavar="N", help="Stages in each level, for steadier wear.")] = None,
    from_new: Annotated[bool, Option("--from-new", help="Every asset was new at its first visit.")] = False,
    stays: Annotated[
        list[str] | None, Option("--stay", metavar="LEVEL=PERIODS", help="A level's mean stay, if you know it.")
    ] = None,
    speed_up: Annotated[float | None, Option(help="How much each repair speeds up wear; 0.1 is 10%.")] = None,
    lifetime: Annotated[str | None, Option(metavar="COL", help="Fit a Weibull to this column of ages.")] = None,
    event: Annotated[str | None, Option(metavar="COL", help="1 if the unit failed at that age, else 0.")] = None,
    entry: Annotated[str | None, Option(metavar="COL", help="The unit's age when records began.")] = None,
    by: Annotated[str | None, Option(metavar="COL", help="Fit each group apart, and test if they differ.")] = None,
    plot: Plot = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a model file, or one for each group.")] = None,
    inspection_cost: _Price = None,
    repair_cost: _Price = None,
    replacement_cost: _Price = None,
    failure_cost: _Price = None,
    operating_costs: Annotated[
        list[str] | None, Option(metavar="A,B,C", help="Per period, for each working level.")
    ] = None,
    max_repairs: Annotated[int | None, Option(metavar="K", help="Needed for --out.")] = None,
    repair_effect: Annotated[str | None, Option(help="perfect, one-level, or a CSV file with the matrix.")] = None,
    early_replacement: Annotated[bool, Option("--early-replacement", help="Allow replacing at any time.")] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit a model to inspection records, and say how well it fits."""
    _run(SimpleNamespace(**locals()))


def _run(options: SimpleNamespace) -> None:
    from limited_repair.cli.text import fit as text
    from limited_repair.models.fitting import Groups

    _check_model_options(options)
    check_outputs(options.force, None if options.by else options.out, plot=options.plot, source=options.records)
    result = _fitted(options)
    fits = result.fits if isinstance(result, Groups) else {"": result}
    paths = _paths(options.out, list(fits)) if options.out else {}
    if not options.as_json:  # First, since the fit also explains why a model cannot be written.
        text.print_result(result)
    check_outputs(options.force, *paths.values(), source=options.records)
    if options.plot:
        from limited_repair.cli.figures import fit_figure
        from limited_repair.cli.figures.style import write_figure

        write_figure(options.plot, fit_figure(result), options.force)
    _write_models(fits, paths, options)
    if options.as_json:
        output.print_json(text.result_json(result, paths))


def _given(options: SimpleNamespace, names: Any) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in names}
    return {name: value for name, value in values.items() if value is not None and value is not False and value != []}


def _flags(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _check_model_options(options: SimpleNamespace) -> None:
    given = _given(options, _FOR_MODEL)
    needed = _LIFETIME_COSTS if options.lifetime else _NEEDED
    if options.out and (missing := [name for name in needed if name not in given]):
        raise InputError(f"A model file needs {_flags(missing)}, which records cannot tell.")
    if not options.out and given.keys() - {"early_replacement"}:
        raise InputError("Costs, --max-repairs and --repair-effect are for the model file. Name one with --out.")
    unused = [name for name, value in given.items() if value and name not in (*needed, "early_replacement")]
    if options.lifetime and unused:
        output.notice(f"A model of ages has no inspections or repairs, so it does not use {_flags(unused)}.")


def _fitted(options: SimpleNamespace) -> "Fit | LifetimeFit | Groups":
    from limited_repair.models import fitting

    for_visits, for_lives = (
        _given(options, (field.name for field in fields(kind))) for kind in (fitting.Layout, fitting.LifetimeLayout)
    )
    chain, source, period = _given(options, _CHAIN), options.records, options.period
    layout: fitting.Layout | fitting.LifetimeLayout
    if options.lifetime:
        if unused := [*sorted(for_visits.keys() - for_lives.keys() - {"asset"}), *chain]:
            raise InputError(f"--lifetime reads a row for each unit, so leave out {_flags(unused)}.")
        layout = fitting.LifetimeLayout(**for_lives)
    elif options.event or options.entry:
        raise InputError("--event and --entry go with --lifetime, which names the column of ages.")
    else:
        lists: dict[str, Any] = {name: listed(getattr(options, name)) for name in ("levels", "failed", "missing")}
        lists["cuts"] = [read_number("--cuts", text) for text in listed(options.cuts)]
        layout = fitting.Layout(**for_visits | lists)
    if stays := assignments("--stay", options.stays):
        chain["stays"] = {name: read_number(f"--stay {name}", text) for name, text in stays.items()}
    if options.by:
        return fitting.fit_groups(source, layout, period, options.by, **chain)
    if isinstance(layout, fitting.LifetimeLayout):
        return fitting.fit_lifetimes(source, layout, period)
    return fitting.fit_records(source, layout, period, **chain)


def _paths(out: Path, groups: list[str]) -> dict[str, Path]:
    """pumps.toml, or pumps-steel.toml and pumps-timber.toml."""
    words = [re.sub(r"\W+", "-", group.casefold()).strip("-")[:40] for group in groups]
    if groups != [""] and (len(set(words)) < len(words) or not all(words)):
        words = [f"{number}-{word}".strip("-") for number, word in enumerate(words, 1)]
    return {
        group: out.with_stem(f"{out.stem}-{word}") if word else out for group, word in zip(groups, words, strict=True)
    }


def _write_models(fits: "dict[str, Fit | LifetimeFit]", paths: dict[str, Path], options: SimpleNamespace) -> None:
    """One group's missing numbers do not hold back the others."""
    causes = []
    for group, path in paths.items():
        try:
            model = _model(fits[group], path.stem, options)
        except InputError as error:
            causes.append(f"{path} is not written. {error}" if group else str(error))
            continue
        source = fits[group].source
        remark = " ".join([f"Its wear is fitted to {source.rows:,} rows of {source.file}.", *fits[group].notes])
        write_atomically(path, model_text(model, output.with_flags(remark)), overwrite=options.force)
        output.remark(f"Wrote {path}")
    if causes:
        raise InputError(" ".join(causes))


def _model(result: "Fit | LifetimeFit", name: str, options: SimpleNamespace) -> UnitModel:
    from limited_repair.models.fitting import LifetimeFit

    if isinstance(result, LifetimeFit):
        return result.model(options.replacement_cost, options.failure_cost, name=name)
    operating = [read_number("--operating-costs", text) for text in listed(options.operating_costs)] or None
    costs = Costs(
        options.inspection_cost, options.repair_cost, options.replacement_cost, options.failure_cost, operating
    )
    effect = None if options.repair_effect is None else _repair_effect(options.repair_effect, result)
    return result.model(costs, options.max_repairs, effect, early_replacement=options.early_replacement, name=name)


def _repair_effect(word: str, result: "Fit") -> Floats:
    levels = len(result.level_names) - 1
    outcomes = {"perfect": np.zeros(levels, dtype=int), "one-level": np.maximum(np.arange(levels) - 1, 0)}
    if word in outcomes:
        return np.asarray(np.eye(levels)[outcomes[word]])
    if not Path(word).is_file():
        raise InputError(f"--repair-effect takes perfect, one-level or a CSV file, but there is no file {word!r}.")
    return read_matrix("--repair-effect", word, Path()).in_order(result.level_names).values

"""The ``sweep`` command."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
from typer import Option

from limited_repair._utils.atomic import write_under_free_name
from limited_repair._utils.errors import InputNotice, Interrupted, whole_number
from limited_repair.cli.options import (
    TIME_LIMIT,
    Csv,
    Discount,
    Force,
    Jobs,
    Json,
    ModelArgument,
    Plot,
    Scheduler,
    TimeLimit,
    check_outputs,
    open_model,
)
from limited_repair.cli.text import output
from limited_repair.models import InputError, UnitModel
from limited_repair.models.io.matrices import read_number
from limited_repair.models.variation import parameter_name, present_value
from limited_repair.models.wording import counted

if TYPE_CHECKING:
    from limited_repair.baselines import Solution
    from limited_repair.baselines.planning.sensitivity import Sweep

_VARY = (
    "A cost (inspection, repair, replacement, failure, or an action's name), operating, max_repairs, hazard, speed_up, "
    "accuracy or discount: alone for a range around today's value, as NAME=A,B,C, or as "
    "NAME=LOW:HIGH:COUNT. Give it twice for two dimensions, or not at all for the derivatives alone. "
    "For a fleet, capacity."
)


def sweep(
    source: ModelArgument,
    vary: Annotated[list[str] | None, Option(metavar="NAME[=VALUES]", help=_VARY)] = None,
    csv: Csv = None,
    plot: Plot = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    tolerance: Annotated[float | None, Option(help="At noisy points, the widest gap as a share of g.")] = None,
    time_limit: TimeLimit = TIME_LIMIT,
    force: Force = False,
    discount: Discount = None,
    as_json: Json = False,
) -> None:
    """Show how the optimum moves with the model's numbers."""
    from limited_repair import baselines
    from limited_repair.cli.text import describe
    from limited_repair.cli.text import sweep as sweep_output

    model = open_model(source, discount)
    axes = dict(_axis(model, text) for text in vary or ())
    if len(axes) < len(vary or ()):
        raise InputError("--vary names the same parameter twice.")
    if not axes and (csv or plot):
        raise InputError("--csv and --plot need something to --vary.")
    check_outputs(force, csv, plot=plot, source=source)
    result = None
    if axes:
        try:
            result = baselines.sweep(
                model, axes, tolerance=tolerance, time_limit=time_limit, jobs=jobs, scheduler=scheduler
            )
        except Interrupted as stop:
            _keep_unfinished(stop.partial, csv, as_json)
            raise
    if csv and result:
        output.write_csv(csv, [sweep_output.flat(model, row) for row in sweep_output.point_rows(result)], force)
    if plot and result:
        from limited_repair.cli.figures import sweep_figure
        from limited_repair.cli.figures.style import write_figure

        write_figure(plot, sweep_figure(result), force)
    _print(result.today if result else describe.solved(model, time_limit), result, as_json)


def _keep_unfinished(result: "Sweep", csv: Path | None, as_json: bool) -> None:
    from limited_repair.cli.text import sweep as sweep_output

    model, done = result.today.model, counted(len(result.points), "point")
    warnings.warn(f"The sweep is unfinished: it was stopped after {done}.", InputNotice, 1)
    rows = [sweep_output.flat(model, row) | {"unfinished": True} for row in sweep_output.point_rows(result)]
    if csv and rows:  # Even with --force, an unfinished table never replaces another.
        write_under_free_name(csv, lambda path: output.write_csv(path, rows, force=False))
    _print(result.today, result, as_json)


def _print(today: "Solution", result: "Sweep | None", as_json: bool) -> None:
    from limited_repair.baselines import derivatives
    from limited_repair.cli.text import describe
    from limited_repair.cli.text import sweep as sweep_output

    model, slopes, rows = today.model, derivatives(today), sweep_output.point_rows(result) if result else []
    if as_json:
        figures = {
            "average_cost": today.average_cost,
            "discounted_cost": today.discounted_cost,
            "bounds": today.bounds,
            "axes": result.axes if result else {},
        }
        found = {"points": rows, "unfinished": bool(result and result.unfinished), "derivatives": slopes}
        output.print_json(describe.labels(model) | figures | found)
        return
    output.say(describe.headline(model), describe.optimum_sentence(today), *describe.wide_bounds_caveat(today))
    if result:
        sweep_output.print_points(result, rows)
    sweep_output.print_derivatives(model, slopes)


def _axis(model: UnitModel, text: str) -> tuple[str, list[float]]:
    word, _, values = text.partition("=")
    name = parameter_name(model, word)
    return name, values_in(f"--vary {text}", values, name == "max_repairs") if values else _around_today(model, name)


def values_in(place: str, values: str, whole: bool = False) -> list[float]:
    """The numbers of A,B,C or LOW:HIGH:COUNT. A range of ``whole`` numbers has them all, unless it gives a count."""
    from limited_repair.baselines.planning.sensitivity import MAX_POINTS

    if ":" not in values:
        return sorted({read_number(place, value.strip()) for value in values.split(",")})
    low, high, *counts = (read_number(place, value.strip()) for value in values.split(":", 2))
    count = whole_number(f"{place}: the count", next(iter(counts), abs(high - low) + 1 if whole else 7), 1, MAX_POINTS)
    return sorted({float(f"{value:.12g}") for value in np.linspace(low, high, count)})


def _around_today(model: UnitModel, name: str) -> list[float]:
    today = present_value(model, name)
    if name == "max_repairs":
        return sorted({*np.linspace(0, model.max_repairs + 2, 12).round().tolist(), model.max_repairs})
    if name == "accuracy":
        grid = np.linspace(1 / model.levels, 1, 7)
        if today and grid[0] < today < 1:
            grid[1 + np.abs(grid[1:-1] - today).argmin()] = today
        return [round(float(value), 12) for value in grid]
    if name == "discount" and today:
        return [round(today**factor, 12) for factor in (2, 1.5, 1.25, 1, 0.75, 0.5)]
    if not today:
        raise InputError(f"There is no range around this model's {name}. Give one, as in --vary {name}=0:1:5.")
    return sorted(float(f"{today * factor:.12g}") for factor in (0.5, 0.75, 1, 1.25, 1.5, 2))

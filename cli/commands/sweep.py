"""The ``sweep`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from typer import Option

from limited_repair._utils.arguments import refuse_arguments
from limited_repair._utils.atomic import write_under_free_name
from limited_repair._utils.errors import Interrupted, whole_number
from limited_repair.cli.options import (
    PROBLEM,
    SOLVING,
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
    open_fleet,
    open_model,
)
from limited_repair.cli.text import output
from limited_repair.models import InputError, UnitModel
from limited_repair.models.fleet import has_crew
from limited_repair.models.io.fleet.file import is_fleet
from limited_repair.models.io.matrices import read_number
from limited_repair.models.variation import parameter_name, present_value
from limited_repair.models.wording import counted

if TYPE_CHECKING:
    from limited_repair.baselines import Solution
    from limited_repair.baselines.planning.sensitivity import Sweep
    from limited_repair.models import Fleet

EXAMPLES = """Examples:
limited-repair sweep wearout --vary failure
limited-repair sweep wearout --vary repair=10:60:6 --vary max_repairs=0:4 --plot sweep.png
limited-repair sweep fleet-100 --vary capacity=40,50,60
"""

_USUAL_COUNT = 7  # Values in a range that gives no count.
_USUAL_FACTORS = (0.5, 0.75, 1, 1.25, 1.5, 2)  # Of today's value, for a parameter that is named alone.
_MOST_REPAIR_LIMITS = 12  # That are tried when max_repairs is named alone,
_EXTRA_REPAIRS = 2  # up to so many more than today's.
_DIGITS = 12  # That are kept of a value, so that 0.1 * 3 is shown as 0.3.

_VARY = (
    "A cost (inspection, repair, replacement, failure, or an action's name), operating, max_repairs, hazard, speed_up, "
    "accuracy or discount: alone for a range around today's value, as NAME=A,B,C, or as "
    "NAME=LOW:HIGH:COUNT. Give it twice for two dimensions, or not at all for the derivatives alone. "
    "For a fleet, capacity."
)


def sweep(
    source: ModelArgument,
    vary: Annotated[list[str] | None, Option(metavar="NAME[=VALUES]", help=_VARY, rich_help_panel=PROBLEM)] = None,
    discount: Discount = None,
    tolerance: Annotated[
        float | None, Option(help="At noisy points, the widest gap as a share of g.", rich_help_panel=SOLVING)
    ] = None,
    time_limit: TimeLimit = TIME_LIMIT,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    csv: Csv = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show how the optimum moves with the model's numbers."""
    from limited_repair import baselines
    from limited_repair.cli.text import describe

    vary = vary or []
    if is_fleet(source):
        refuse_arguments("a fleet", scheduler=scheduler, tolerance=tolerance)
        capacities = _capacities(vary)
        check_outputs(force, csv, plot=plot, source=source)
        _sweep_crew(open_fleet(source, discount), capacities, time_limit, csv, plot, force, as_json)
        return

    model = open_model(source, discount)
    axes = dict(_axis(model, text) for text in vary)
    if len(axes) < len(vary):
        raise InputError("--vary names the same parameter twice.")
    if not axes:
        if csv or plot:
            raise InputError("--csv and --plot need something to --vary.")
        _print(describe.solved(model, time_limit), None, as_json)
        return

    check_outputs(force, csv, plot=plot, source=source)
    try:
        result = baselines.sweep(
            model, axes, tolerance=tolerance, time_limit=time_limit, jobs=jobs, scheduler=scheduler
        )
    except Interrupted as stop:
        unfinished = stop.partial
        output.notice(f"The sweep is unfinished: it was stopped after {counted(len(unfinished.points), 'point')}.")
        _keep_unfinished(_csv_rows(unfinished), csv)
        _print(unfinished.today, unfinished, as_json)
        raise
    if csv:
        output.write_csv(csv, _csv_rows(result), force)
    if plot:
        from limited_repair.cli.figures import sweep_figure
        from limited_repair.cli.figures.style import write_figure

        write_figure(plot, sweep_figure(result), force)
    _print(result.today, result, as_json)


def _sweep_crew(
    fleet: "Fleet",
    capacities: list[float] | None,
    time_limit: float,
    csv: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
) -> None:
    """What a fleet would cost with crews of other sizes."""
    from limited_repair.cli.planning import planned_fleet, try_crew_sizes
    from limited_repair.cli.text import fleet as words

    if not has_crew(fleet):
        raise InputError(f"sweep varies a fleet's capacity, but no action of {fleet.name!r} takes any work.")
    solution = planned_fleet(fleet, time_limit)
    try:
        points = try_crew_sizes(fleet, capacities, time_limit)
    except Interrupted as stop:
        _keep_unfinished([words.csv_row(point._asdict()) for point in stop.partial], csv)
        raise
    if csv:
        output.write_csv(csv, [words.csv_row(point._asdict()) for point in points], force)
    if plot:
        from limited_repair.cli.figures.fleet import crew_size_figure
        from limited_repair.cli.figures.style import write_figure

        write_figure(plot, crew_size_figure(fleet, points), force)
    if as_json:
        axes = {"capacity": [point.capacity for point in points]}
        output.print_json(words.labels(solution) | {"axes": axes, "points": points})
    else:
        output.say(words.headline(fleet))
        words.print_crew_sizes(fleet, points)


def _csv_rows(result: "Sweep") -> list[dict[str, Any]]:
    from limited_repair.cli.text import sweep as sweep_output

    return [sweep_output.flat(result.today.model, row) for row in sweep_output.point_rows(result)]


def _keep_unfinished(rows: list[dict[str, Any]], csv: Path | None) -> None:
    """Write the points so far, each marked as such. Even with --force, an unfinished table never replaces another."""
    if csv and rows:
        marked = [row | {"unfinished": True} for row in rows]
        write_under_free_name(csv, lambda path: output.write_csv(path, marked, force=False))


def _print(today: "Solution", result: "Sweep | None", as_json: bool) -> None:
    """Today's optimum with its derivatives, and the points of any sweep."""
    from limited_repair.baselines import derivatives
    from limited_repair.cli.text import describe
    from limited_repair.cli.text import sweep as sweep_output

    model = today.model
    slopes = derivatives(today)
    rows = sweep_output.point_rows(result) if result else []
    if as_json:
        figures = {
            "average_cost": today.average_cost,
            "discounted_cost": today.discounted_cost,
            "bounds": today.bounds,
            "axes": result.axes if result else {},
            "points": rows,
            "unfinished": result is not None and result.unfinished,
            "derivatives": slopes,
        }
        output.print_json(describe.labels(model) | figures)
        return
    output.say(describe.headline(model), describe.optimum_sentence(today), *describe.wide_bounds_caveat(today))
    if result:
        sweep_output.print_points(result, rows)
    sweep_output.print_derivatives(model, slopes)


def _capacities(vary: list[str]) -> list[float] | None:
    """The crews that ``--vary`` asks for, or None for the usual ones."""
    if not vary:
        return None
    name, _, values = vary[0].partition("=")
    if name.strip().casefold() != "capacity" or len(vary) > 1:
        raise InputError("For a fleet, only the crew can be varied: --vary capacity, or --vary capacity=40,50,60.")
    if not values:
        return None
    return _values_in(f"--vary capacity={values}", values)


def _axis(model: UnitModel, text: str) -> tuple[str, list[float]]:
    """The parameter and the values of one ``--vary``."""
    word, _, values = text.partition("=")
    name = parameter_name(model, word)
    if not values:
        return name, _around_today(model, name)
    return name, _values_in(f"--vary {text}", values, whole=name == "max_repairs")


def _values_in(place: str, values: str, whole: bool = False) -> list[float]:
    """The numbers of A,B,C or LOW:HIGH:COUNT. A range of ``whole`` numbers has them all, unless it gives a count."""
    from limited_repair.baselines.planning.sensitivity import MAX_POINTS

    if ":" not in values:
        return sorted({read_number(place, value.strip()) for value in values.split(",")})
    low, high, *given_count = [read_number(place, value.strip()) for value in values.split(":", 2)]
    if given_count:
        count = given_count[0]
    elif whole:
        count = abs(high - low) + 1
    else:
        count = _USUAL_COUNT
    grid = np.linspace(low, high, whole_number(f"{place}: the count", count, 1, MAX_POINTS))
    return sorted({_tidy(value) for value in grid})


def _around_today(model: UnitModel, name: str) -> list[float]:
    """The values to try for a parameter that is named alone. Today's is among them."""
    today = present_value(model, name)
    if name == "max_repairs":
        limits = np.linspace(0, model.max_repairs + _EXTRA_REPAIRS, _MOST_REPAIR_LIMITS).round()
        return sorted({*limits.tolist(), model.max_repairs})
    if name == "accuracy":
        grid = np.linspace(1 / model.levels, 1, _USUAL_COUNT)  # From a blind guess to a perfect reading.
        if today and grid[0] < today < 1:
            inner = grid[1:-1]
            inner[np.abs(inner - today).argmin()] = today
        return [round(float(value), _DIGITS) for value in grid]
    if not today:
        raise InputError(f"There is no range around this model's {name}. Give one, as in --vary {name}=0:1:5.")
    if name == "discount":  # It is the rate of interest that is scaled.
        return [round(today**factor, _DIGITS) for factor in reversed(_USUAL_FACTORS)]
    return sorted(_tidy(today * factor) for factor in _USUAL_FACTORS)


def _tidy(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")

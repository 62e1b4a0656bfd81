"""``init``, ``advise``, ``sweep`` and ``report`` for a fleet."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from limited_repair._utils.atomic import write_atomically, write_under_free_name
from limited_repair._utils.progress import progress_bar
from limited_repair.baselines import FleetSolution, solve_fleet
from limited_repair.baselines.fleet.crew_list import CrewJob, CrewList, crew_list
from limited_repair.baselines.fleet.planning import CrewSize, crew_sizes, index_policy_cost, usual_capacities
from limited_repair.cli.commands.sweep import values_in
from limited_repair.cli.options import TIME_LIMIT, check_outputs
from limited_repair.cli.planning import MAX_MEGABYTES, open_units, poor_fit_warning
from limited_repair.cli.text import output
from limited_repair.models import FLEET_SCENARIOS, Fleet, InputError, load_fleet
from limited_repair.models.io.fleet.file import fleet_text
from limited_repair.models.io.fleet.units import read_fleet_units
from limited_repair.models.io.tables import TableFile
from limited_repair.models.provenance import provenance_of

from . import text
from .scoring import flat


def init(source: str, out: Path = Path("fleet.toml"), force: bool = False, as_json: bool = False) -> None:
    if source not in FLEET_SCENARIOS:
        raise InputError(f"{source} is a fleet file already. To start another, copy it, or name a built-in fleet.")
    write_atomically(out, fleet_text(source), overwrite=force)
    if as_json:
        output.print_json({"fleet": source, "out": out})
    else:
        output.say(f"Wrote {out}. Edit it, then run: limited-repair solve {out}")


def advise(
    source: str,
    units: Path | None = None,
    csv: Path | None = None,
    time_limit: float = TIME_LIMIT,
    force: bool = False,
    as_json: bool = False,
    **records: Any,
) -> None:
    if units is None:
        raise InputError(
            "For a fleet, list the units with --units: a file with the columns asset, level, periods and repairs, "
            "and group if there are several."
        )
    for given in (source, units):
        check_outputs(force, csv, source=given)
    solution = _solved(source, time_limit)
    crew = _crew_list(solution, units, records)
    if csv:
        blank = (None,) * (len(CrewJob._fields) - 3)
        left_out = [(row.asset, None, f"not advised (line {row.line}): {row.cause}", *blank) for row in _left_out(crew)]
        output.write_rows(csv, CrewJob._fields, [*crew.jobs, *left_out], force)
    if as_json:
        work = sum(job.work for job in crew.jobs)
        output.print_json(text.labels(solution) | {"work": work, "units": crew.jobs, "odd_rows": crew.odd_rows})
    else:
        output.say(text.headline(solution.fleet))
        text.print_crew_list(crew)


def sweep(
    source: str,
    vary: list[str] | None = None,
    csv: Path | None = None,
    plot: Path | None = None,
    time_limit: float = TIME_LIMIT,
    force: bool = False,
    as_json: bool = False,
) -> None:
    name, _, values = (vary or ["capacity"])[0].partition("=")
    if name.strip().casefold() != "capacity" or len(vary or ()) > 1:
        raise InputError("For a fleet, only the crew can be varied: --vary capacity, or --vary capacity=40,50,60.")
    check_outputs(force, csv, plot=plot, source=source)
    solution = _solved(source, time_limit)
    fleet = solution.fleet
    points = _crew_sizes(fleet, values_in(f"--vary capacity={values}", values) if values else None, time_limit, csv)
    if csv:
        output.write_csv(csv, [flat(point._asdict()) for point in points], force)
    if plot:
        from limited_repair.cli.figures.style import write_figure

        from .figures import crew_size_figure

        write_figure(plot, crew_size_figure(fleet, points), force)
    if as_json:
        axes = {"capacity": [point.capacity for point in points]}
        output.print_json(text.labels(solution) | {"axes": axes, "points": points})
    else:
        output.say(text.headline(fleet))
        text.print_crew_sizes(fleet, points)


def report(
    source: str,
    *,
    out: Path = Path("report.html"),
    currency: str = "",
    units: Path | None = None,
    seed: int = 0,
    time_limit: float = TIME_LIMIT,
    force: bool = False,
    as_json: bool = False,
    **records: Any,
) -> None:
    from .report import fleet_page

    for given in (source, units):
        check_outputs(force, out, source=given)
    if units is None and records:
        raise InputError("--on and the names of columns are for a work list. Name its file with --records.")
    solution = _solved(source, time_limit)
    crew = None if units is None else _crew_list(solution, units, records)
    run, points = index_policy_cost(solution, seed), _crew_sizes(solution.fleet, None, time_limit)
    write_atomically(out, fleet_page(solution, run, points, crew, currency.strip(), seed), overwrite=force)
    if as_json:
        output.print_json(text.labels(solution) | vars(run) | {"points": points, "out": out})
    else:
        output.say(text.cost_sentence("The plan", solution, run), f"Wrote {out}")


def _solved(source: str, time_limit: float) -> FleetSolution:
    fleet = load_fleet(source)
    for group in fleet.groups:
        if (fitted := provenance_of(group.model)) and fitted.problems:
            output.notice(f"{group.name}: {poor_fit_warning(fitted)}")
    return solve_fleet(fleet, time_limit=time_limit)


def _crew_list(solution: FleetSolution, path: Path, records: Mapping[str, Any]) -> CrewList:
    fleet, layout = solution.fleet, {name: value for name, value in records.items() if name != "on"}
    if len(fleet.groups) == 1:
        units = [open_units(path, fleet.groups[0].model, records.get("on"), layout)[0]]
    elif records.keys() - {"sheet", "encoding"}:
        raise InputError("Inspection records can be read for a fleet of one group. For several, list the units.")
    else:
        units = read_fleet_units(TableFile(path, MAX_MEGABYTES, **layout, strict=False), fleet)
    crew = crew_list(solution, units)
    if left_out := _left_out(crew):
        first = f"{path}, line {left_out[0].line}: {left_out[0].cause}"
        output.notice(f"{len(left_out):,} of the rows could not be advised on. The first is {first}")
    if [group.count for group in crew.policy.fleet.groups] != [group.count for group in fleet.groups]:
        output.notice(
            f"The {len(crew.jobs):,} units from {path} do not match the fleet's counts ({fleet.size:,} in all). "
            "The whole crew is given to those listed."
        )
    return crew


def _left_out(crew: CrewList) -> list[Any]:
    return [row for row in crew.odd_rows if not row.advised]


def _crew_sizes(
    fleet: Fleet, capacities: list[float] | None, time_limit: float, csv: Path | None = None
) -> list[CrewSize]:
    """On Ctrl-C, the points so far are kept in ``csv`` or beside it."""
    capacities, points = capacities or usual_capacities(fleet), []
    try:
        with progress_bar("Trying crews of other sizes", len(capacities)) as done:
            for point in crew_sizes(fleet, capacities, time_limit):
                points.append(point)
                done(len(points))
    except KeyboardInterrupt:
        if csv and points:
            rows = [flat(point._asdict()) | {"unfinished": True} for point in points]
            write_under_free_name(csv, lambda path: output.write_csv(path, rows, force=False))
        raise
    return points

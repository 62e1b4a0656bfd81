"""A fleet's results in words and tables."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from limited_repair.baselines import FleetEstimate, FleetSolution
from limited_repair.baselines.fleet.crew_list import CrewJob, CrewList
from limited_repair.baselines.fleet.planning import CrewSize
from limited_repair.models import Fleet
from limited_repair.models.wording import counted

from . import output
from .plan import small_share

# Rows on the screen. The files have them all.
_MOST_SERVED = 60
_MOST_DEFERRED = 15

_NEAR = 0.01  # A crew is large enough if its cost is within this share of the lowest.


def labels(solution: FleetSolution) -> dict[str, Any]:
    """What every JSON result says of the fleet."""
    fleet = solution.fleet
    return {
        "fleet": fleet.name,
        "period_unit": fleet.period_unit,
        "size": fleet.size,
        "capacity": fleet.capacity,
        "lower_bound": solution.lower_bound,
        "price": solution.price,
    }


def csv_row(figures: Mapping[str, Any]) -> dict[str, Any]:
    """A row for a CSV file, in which each interval is two columns."""
    cells: dict[str, Any] = {}
    for name, value in figures.items():
        if name.endswith("interval"):
            prefix = name.removesuffix("interval")
            cells[f"{prefix}low"], cells[f"{prefix}high"] = value
        else:
            cells[name] = value
    return cells


def headline(fleet: Fleet) -> str:
    if math.isfinite(fleet.capacity):
        crew = f"can do {fleet.capacity:,.10g} of work per {fleet.period_unit}"
    else:
        crew = "has no limit"
    units = counted(fleet.size, "unit")
    return f"{fleet.name}: {units} in {counted(len(fleet.groups), 'group')}, and a crew that {crew}"


def bound_sentence(solution: FleetSolution) -> str:
    both_roundings = output.proven((solution.lower_bound, solution.lower_bound), 7)
    rounded_down, _, _ = both_roundings.partition(" to ")
    return f"No policy costs less than {rounded_down} per {solution.fleet.period_unit} (proven)."


def price_sentence(solution: FleetSolution) -> str:
    if solution.price == 0:
        return "On average the crew has room for all that is worth doing, so the price of work is 0."
    return (
        f"The price of work is {output.amount(solution.price, 4)}: about what one more unit of capacity would save "
        f"per {solution.fleet.period_unit}."
    )


def cost_sentence(who: str, solution: FleetSolution, run: FleetEstimate) -> str:
    above = "" if run.excess is None else f", which is {output.percent(run.excess)} above the bound"
    return (
        f"{who} costs {output.amount(run.average_cost)} per {solution.fleet.period_unit} "
        f"(95% interval {output.span(run.interval)}){above}."
    )


def print_policies(solution: FleetSolution, policies: Sequence[Mapping[str, Any]]) -> None:
    """A table of policies, from their JSON objects."""
    rows = []
    for policy in policies:
        cost = output.amount(policy["average_cost"])
        interval = output.span(policy["interval"])
        rows.append([policy["name"], cost, interval, output.percent(policy["excess"]), policy["description"]])
    headings = ["policy", f"cost per {solution.fleet.period_unit}", "95% interval", "above the bound", ""]
    output.table(headings, rows, numbers=[1, 3])
    output.say(bound_sentence(solution))


def with_status(crew: CrewList, status: str) -> list[CrewJob]:
    return [job for job in crew.jobs if job.status == status]


def crew_sentences(crew: CrewList) -> list[str]:
    """What the crew does in this period, and how many units have to wait."""
    fleet = crew.policy.fleet
    served = with_status(crew, "served")
    doing = "Nothing is due now."
    if served:
        counts = Counter(job.action for job in served)
        tasks = ", ".join(f"{action} {count:,}" for action, count in counts.items())
        work = sum(job.work for job in served)
        limit = f"the crew's {fleet.capacity:,.10g}" if math.isfinite(fleet.capacity) else "work"
        doing = f"This {fleet.period_unit}: {tasks}. That takes {work:,.10g} of {limit}."

    deferred = with_status(crew, "deferred")
    waiting = "No unit has to wait."
    if deferred:
        waiting = f"{counted(len(deferred), 'unit')} with work that is worth doing must wait."
    return [doing, waiting]


def print_crew_list(crew: CrewList) -> None:
    """The units that have failed, those that are served, and those that wait."""
    output.say(*crew_sentences(crew))
    failed = [job.asset for job in with_status(crew, "failed")]
    if failed:
        more = ", and more" if len(failed) > _MOST_SERVED else ""
        output.say(f"Failed, and to be renewed without the crew: {', '.join(failed[:_MOST_SERVED])}{more}.")
    _print_jobs(with_status(crew, "served"), _MOST_SERVED, "do now", "saves")
    _print_jobs(with_status(crew, "deferred"), _MOST_DEFERRED, "waits for", "would save")


def _print_jobs(jobs: Sequence[CrewJob], most: int, action_heading: str, gain_heading: str) -> None:
    """A table of the first few jobs, if there are any."""
    rows = []
    for job in jobs[:most]:
        action = job.action if job.status == "served" else job.wanted
        rows.append([job.asset, job.group, action, output.amount(job.gain, 3), small_share(job.period_risk)])
    if rows:
        output.table(["asset", "group", action_heading, gain_heading, "chance of failing"], rows, numbers=[3, 4])
    if len(jobs) > most:
        output.say(f"And {len(jobs) - most:,} more, which --csv and --json list.")


def crew_size_sentences(points: Sequence[CrewSize]) -> list[str]:
    least = min(point.average_cost for point in points)
    enough = min(point.capacity for point in points if point.average_cost <= least + _NEAR * abs(least))
    return [
        "As a rule, a larger crew pays while a unit of its capacity costs you less than the price of work.",
        f"Of these sizes, {enough:,.10g} is the smallest that comes within {_NEAR:.0%} of the lowest cost.",
    ]


def print_crew_sizes(fleet: Fleet, points: Sequence[CrewSize]) -> None:
    """A table of what the fleet would cost with crews of other sizes."""
    rows = []
    for point in points:
        today = " (today)" if point.capacity == fleet.capacity else ""
        rows.append(
            [
                f"{point.capacity:,.10g}{today}",
                output.amount(point.average_cost, 5),
                output.span(point.interval, 5),
                output.amount(point.lower_bound, 5),
                output.amount(point.price, 3),
                output.amount(point.work, 3),
                output.amount(point.failures, 3),
            ]
        )
    cost = f"cost per {fleet.period_unit}"
    headings = ["capacity", cost, "95% interval", "lower bound", "price of work", "work done", "failures"]
    output.table(headings, rows, numbers=range(1, len(headings)))
    output.say(*crew_size_sentences(points))

"""A fleet's results in words and tables."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from limited_repair.baselines import FleetEstimate, FleetSolution
from limited_repair.baselines.fleet.crew_list import CrewJob, CrewList
from limited_repair.baselines.fleet.planning import CrewSize
from limited_repair.baselines.scoring.scores import cost_by_aim
from limited_repair.models import Fleet
from limited_repair.models.fleet import has_crew, is_plain
from limited_repair.models.wording import counted

from . import output
from .plan import rounded, small_share, supported_decimals
from .sightings import print_unseen, sighting_columns

# Rows on the screen. The files have them all.
_MOST_SERVED = 60
_MOST_DEFERRED = 15

_NEAR = 0.01  # A crew is large enough if its cost is within this share of the lowest.
_WIDE_GAP = 0.2  # Between the solver's policy and its bound, as a share.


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
        "discount": fleet.discount,
        "method": solution.method,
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
    return f"{fleet.name}: {description(fleet)}"


def description(fleet: Fleet) -> str:
    """The fleet's size, and what ties its units together."""
    ties = []
    if math.isfinite(fleet.capacity):
        ties.append(f"a crew that can do {fleet.capacity:,.10g} of work per {fleet.period_unit}")
    elif is_plain(fleet):
        ties.append("a crew that has no limit")
    if fleet.setup_cost > 0:
        ties.append(f"a set-up cost of {fleet.setup_cost:,.10g}")
    if fleet.needs is not None:
        ties.append(f"a cost of {fleet.down_cost:,.10g} when fewer than {fleet.needs:,} work")
    if fleet.discount is not None:
        ties.append(f"a discount of {fleet.discount:.6g}")
    size = f"{counted(fleet.size, 'unit')} in {counted(len(fleet.groups), 'group')}"
    if not ties:
        return size
    all_but_last = ", ".join([size, *ties[:-1]])
    return f"{all_but_last}, and {ties[-1]}"


def cost_heading(fleet: Fleet) -> str:
    """What a fleet's costs are called."""
    return f"cost per {fleet.period_unit}" if fleet.discount is None else "discounted cost"


def cost_measure(fleet: Fleet) -> str:
    """The words that follow the amount of such a cost."""
    return f"per {fleet.period_unit}" if fleet.discount is None else "in all, discounted"


def policy_title(solution: FleetSolution) -> str:
    return "The lookahead policy" if solution.method == "joint" else "The index policy"


def bound_sentence(solution: FleetSolution) -> str:
    both_roundings = output.proven((solution.lower_bound, solution.lower_bound), 7)
    rounded_down, _, _ = both_roundings.partition(" to ")
    return f"No policy costs less than {rounded_down} {cost_measure(solution.fleet)} (proven)."


def price_sentences(solution: FleetSolution) -> list[str]:
    """What the crew's limit costs, for a fleet that has a crew."""
    if not has_crew(solution.fleet):
        return []
    if solution.price == 0:
        return ["On average the crew has room for all that is worth doing, so the price of work is 0."]
    return [
        f"The price of work is {output.amount(solution.price, 4)}: about what one more unit of capacity would save "
        f"per {solution.fleet.period_unit}."
    ]


def cost_sentence(who: str, solution: FleetSolution, run: FleetEstimate) -> str:
    above = "" if run.excess is None else f", which is {output.percent(run.excess)} above the bound"
    return (
        f"{who} costs {output.amount(run.cost)} {cost_measure(solution.fleet)} "
        f"(95% interval {output.span(run.interval)}){above}."
    )


def fitted_range_sentences(fitted_range: tuple[float, float] | None) -> list[str]:
    """What the records behind a fleet's models allow for its cost."""
    if fitted_range is None:
        return []
    decimals = supported_decimals(sum(fitted_range) / 2, fitted_range)
    low, high = (rounded(end, decimals) for end in fitted_range)
    return [f"That interval is only the simulation's. The records allow {low} to {high} (95%)."]


def gap_sentences(run: FleetEstimate) -> list[str]:
    """A caution where the solver's own policy is far from its bound."""
    if run.excess is None or run.excess <= _WIDE_GAP:
        return []
    return [
        "That gap is wide. The optimum lies somewhere within it, so a policy can be far better than its excess says."
    ]


def activity_sentences(fleet: Fleet, run: FleetEstimate) -> list[str]:
    """A policy's work, its failures and its time down, as far as the fleet has any."""
    sentences = []
    per_period = f"per {fleet.period_unit}"
    if has_crew(fleet):
        work = output.amount(run.work, 3)
        sentences.append(f"It does {work} of work, with {output.amount(run.failures, 3)} failures, {per_period}.")
    elif any(group.unit.table.failure for group in fleet.groups):
        sentences.append(f"It has {output.amount(run.failures, 3)} failures {per_period}.")
    return sentences + down_sentences(run)


def down_sentences(run: FleetEstimate) -> list[str]:
    """How much of the time a system is down."""
    if run.down is None:
        return []
    return [f"The system is down for {output.percent(run.down, 1)} of the time."]


def cost_in(figures: Mapping[str, Any]) -> float:
    """The cost by a fleet's own aim, from a JSON object."""
    return cost_by_aim(figures["average_cost"], figures["discounted_cost"])


def print_policies(solution: FleetSolution, policies: Sequence[Mapping[str, Any]]) -> None:
    """A table of policies, from their JSON objects."""
    rows = []
    for policy in policies:
        cost = output.amount(cost_in(policy))
        interval = output.span(policy["interval"])
        rows.append([policy["name"], cost, interval, output.percent(policy["excess"]), policy["description"]])
    headings = ["policy", cost_heading(solution.fleet), "95% interval", "above the bound", ""]
    output.table(headings, rows, numbers=[1, 3])
    output.say(bound_sentence(solution))


def with_status(crew: CrewList, status: str) -> list[CrewJob]:
    return [job for job in crew.jobs if job.status == status]


def crew_sentences(crew: CrewList) -> list[str]:
    """What the crew does in this period, and how many units have to wait."""
    fleet = crew.policy.fleet
    served = with_status(crew, "served")
    doing = "Nothing else is due now." if with_status(crew, "failed") else "Nothing is due now."
    if served:
        counts = Counter(job.action for job in served)
        tasks = ", ".join(f"{action} {count:,}" for action, count in counts.items())
        work = sum(job.work for job in served)
        limit = f"the crew's {fleet.capacity:,.10g}" if math.isfinite(fleet.capacity) else "work"
        doing = f"This {fleet.period_unit}: {tasks}."
        if has_crew(fleet):
            doing += f" That takes {work:,.10g} of {limit}."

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
        names = ", ".join(failed[:_MOST_SERVED])
        output.say(f"Failed, and to be renewed without the crew, for {crew.renewal_cost:,.10g} in all: {names}{more}.")
    _print_jobs(with_status(crew, "served"), _MOST_SERVED, "do now", "saves")
    _print_jobs(with_status(crew, "deferred"), _MOST_DEFERRED, "waits for", "would save")
    print_unseen(crew.unseen)


def _print_jobs(jobs: Sequence[CrewJob], most: int, action_heading: str, gain_heading: str) -> None:
    """A table of the first few jobs, if there are any."""
    sighting_headers, sightings = sighting_columns(jobs[:most])
    rows = []
    for job, sighting in zip(jobs, sightings, strict=False):
        gain = output.amount(job.gain, 3)
        rows.append([job.asset, job.group, *sighting, job.wanted, gain, small_share(job.period_risk)])
    if rows:
        headers = ["asset", "group", *sighting_headers, action_heading, gain_heading, "chance of failing"]
        output.table(headers, rows, numbers=[len(headers) - 2, len(headers) - 1])
    if len(jobs) > most:
        output.say(f"And {len(jobs) - most:,} more, which --csv and --json list.")


def crew_size_sentences(points: Sequence[CrewSize]) -> list[str]:
    least = min(point.cost for point in points)
    enough = min(point.capacity for point in points if point.cost <= least + _NEAR * abs(least))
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
                output.amount(point.cost, 5),
                output.span(point.interval, 5),
                output.amount(point.lower_bound, 5),
                output.amount(point.price, 3),
                output.amount(point.work, 3),
                output.amount(point.failures, 3),
            ]
        )
    headings = [
        "capacity",
        cost_heading(fleet),
        "95% interval",
        "lower bound",
        "price of work",
        "work done",
        "failures",
    ]
    output.table(headings, rows, numbers=range(1, len(headings)))
    output.say(*crew_size_sentences(points))

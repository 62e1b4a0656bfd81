"""Printing the advice for one unit, and the work list for many."""

from collections.abc import Iterable, Sequence

from limited_repair.baselines.planning.advice import Advice, PossibleReading, advise, outcomes
from limited_repair.baselines.planning.work_list import ListedWork
from limited_repair.baselines.policies.schedule import plan_phrase
from limited_repair.cli.planning import Planned
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.io.work_list import OddRow, UnseenAsset
from limited_repair.models.wording import counted, level_phrase

from . import describe, output, plan
from .sightings import print_unseen, sighting_columns

LONGEST_LIST = 200
"""The most jobs that are printed. The rest are left to --csv and --json."""
MOST_ODD_ROWS = 30
"""The most unusable rows that are printed. The rest are left to --json."""

_SMALLEST_SHOWN_CHANCE = 5e-4  # A smaller one would be printed as 0.0%.


def print_advice(plans: Planned, last_seen: BeliefState, periods: int, now: BeliefState, as_json: bool) -> None:
    """Print the advice for a unit that was in the state ``last_seen`` some ``periods`` ago, and so is in ``now``.

    That is the unit's likely level, what to do, what each other action would cost, and what may follow the action.
    """
    model = plans.model
    advice = advise(plans.plan, [last_seen], periods)[0]
    afterwards = outcomes(plans.plan, now, advice.action)
    if as_json:
        state = {"belief": now.belief, "repairs": now.repairs}
        output.print_json(plans.json() | state | vars(advice) | {"afterwards": afterwards})
        return

    _print_state(model, now)
    output.say(f"Advice: {plan_phrase(model, advice.wait, advice.next_action)}.")
    if model.table.failure:
        if advice.wait:
            output.say(f"The risk of failure until then is {advice.risk:.1%}.")
        output.say(f"Left alone, it fails in the coming {model.period_unit} with a chance of {advice.period_risk:.2%}.")

    may_wait = not plans.max_gap or periods < plans.max_gap
    _print_extra_costs(advice, may_wait)
    if afterwards:
        _print_outcomes(model, afterwards)
    _print_caveats(plans)


def _print_state(model: UnitModel, state: BeliefState) -> None:
    """Print a unit's repair count, and the chance of each level at which it may well be."""
    chances = []
    for index, chance in enumerate(state.belief):
        if chance >= _SMALLEST_SHOWN_CHANCE:
            chances.append(f"{level_phrase(model, index)} {chance:.1%}")
    output.say(f"After {counted(state.repairs, 'repair')}, the unit is at: {', '.join(chances)}.")


def _print_extra_costs(advice: Advice, may_wait: bool) -> None:
    """Print a table of what each action would cost over the advised one."""
    cells = {name: output.amount(extra_cost, 4) for name, extra_cost in advice.extra_costs.items()}
    cells[advice.action] = "best"
    if not may_wait:
        cells["wait"] = "not allowed"
    output.table(["action now", "extra cost"], cells.items(), numbers=[1])


def _print_outcomes(model: UnitModel, afterwards: list[PossibleReading]) -> None:
    """Print a table of what the advised action may show, and of the advice in each case."""
    rows = []
    for outcome, chance, next_advice in afterwards:
        next_step = plan_phrase(model, next_advice.wait, next_advice.next_action)
        rows.append((outcome, f"{chance:.1%}", next_step, f"{next_advice.risk:.1%}"))
    _table_with_risks(model, ["outcome", "chance", "next"], ["risk of failure until then"], rows, numbers=[1])


def job_phrase(model: UnitModel, job: ListedWork) -> str:
    """Return the advice in one line of a work list, in words."""
    has_failed = job.risk is None
    if has_failed:
        return "failed: renew now"
    return plan_phrase(model, job.wait, job.next_action)


def print_work_list(
    plans: Planned, jobs: list[ListedWork], odd_rows: list[OddRow], unseen: Sequence[UnseenAsset], day: str | None
) -> None:
    """Print the first jobs of a work list, the assets and the rows that got no advice, and the plan's caveats."""
    if day:
        output.say(f"The work list for {counted(len(jobs), 'asset')}, as of {day}:")
    if jobs:
        _print_jobs(plans.model, jobs)
    print_unseen(unseen)
    if odd_rows:
        _print_odd_rows(odd_rows)
    _print_caveats(plans)


def _print_jobs(model: UnitModel, jobs: list[ListedWork]) -> None:
    """Print a table of the first `LONGEST_LIST` jobs, and say how many more there are."""
    sighting_headers, sightings = sighting_columns(jobs[:LONGEST_LIST])
    rows = []
    for job, sighting in zip(jobs, sightings, strict=False):
        cost_of_delay = output.amount(job.cost_of_delay, 4) if job.cost_of_delay else ""
        risk_until_action = f"{job.risk:.1%}" if job.wait else ""
        period_risk = output.percent(job.period_risk, 2)
        rows.append((job.asset, *sighting, job_phrase(model, job), cost_of_delay, risk_until_action, period_risk))

    period = model.period_unit if model.period_unit.isalpha() else "period"  # "One 6 months's delay" would not do.
    headers = ["asset", *sighting_headers, "advice", f"cost of one {period}'s delay"]
    risk_headers = ["risk until then", f"risk next {period}"]
    _table_with_risks(model, headers, risk_headers, rows, numbers=[len(headers) - 1])
    if len(jobs) > LONGEST_LIST:
        output.say(f"{len(jobs) - LONGEST_LIST:,} more units are in --csv and --json.")


def _print_odd_rows(odd_rows: list[OddRow]) -> None:
    """Print a table of the first `MOST_ODD_ROWS` unusable rows. Those whose asset got no advice come first."""
    rows = []
    for row in sorted(odd_rows, key=lambda row: row.advised)[:MOST_ODD_ROWS]:
        advised = "from another row" if row.advised else "no"
        rows.append((str(row.line), row.asset, output.with_flags(row.cause), advised))

    output.table(["line", "asset", "why the row cannot be used", "advised"], rows, numbers=[0])
    if len(odd_rows) > MOST_ODD_ROWS:
        output.say(f"{len(odd_rows) - MOST_ODD_ROWS:,} more such rows are in --json.")


def _table_with_risks(
    model: UnitModel, headers: list[str], risk_headers: list[str], rows: Iterable[tuple[str, ...]], numbers: list[int]
) -> None:
    """Print a table whose last columns are risks of failure. They are left out if the model has no failed level."""
    shown_headers = headers + risk_headers if model.table.failure else headers
    shown_rows = [row[: len(shown_headers)] for row in rows]
    output.table(shown_headers, shown_rows, [*numbers, *range(len(headers), len(shown_headers))])


def _print_caveats(plans: Planned) -> None:
    """Print what qualifies the plan: noisy observation, wide bounds, and the cost of any longest gap."""
    if plans.model.noisy:
        output.say("With noisy observation, this plan costs at most the proven upper bound.")
    for sentence in describe.wide_bounds_caveat(plans.free) + plan.rule_sentences(plans):
        output.say(sentence)

"""Advice for one unit, and the work list for many."""

from collections.abc import Iterable

from limited_repair.baselines.planning.advice import advise, outcomes
from limited_repair.baselines.planning.work_list import ListedWork
from limited_repair.baselines.policies.schedule import plan_phrase
from limited_repair.cli.planning import Planned
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.io.work_list import OddRow
from limited_repair.models.wording import counted, level_phrase

from . import describe, output, plan

LONGEST_LIST, MOST_ODD_ROWS = 200, 30


def print_advice(plans: Planned, last_seen: BeliefState, periods: int, now: BeliefState, as_json: bool) -> None:
    """For a unit that was in the state ``last_seen`` some ``periods`` ago, and so is in the state ``now``."""
    model, (advice,) = plans.model, advise(plans.plan, [last_seen], periods)
    afterwards = outcomes(plans.plan, now, advice.action)
    if as_json:
        state = {"belief": now.belief, "repairs": now.repairs}
        output.print_json(plans.json() | state | vars(advice) | {"afterwards": afterwards})
        return
    chances = (
        f"{level_phrase(model, index)} {chance:.1%}" for index, chance in enumerate(now.belief) if chance >= 5e-4
    )
    output.say(f"After {counted(now.repairs, 'repair')}, the unit is at: {', '.join(chances)}.")
    output.say(f"Advice: {plan_phrase(model, advice.wait, advice.next_action)}.")
    if model.table.failure:
        if advice.wait:
            output.say(f"The risk of failure until then is {advice.risk:.1%}.")
        output.say(f"Left alone, it fails in the coming {model.period_unit} with a chance of {advice.period_risk:.2%}.")
    extras = {name: output.amount(extra, 4) for name, extra in advice.extra_costs.items()} | {advice.action: "best"}
    if plans.max_gap and periods >= plans.max_gap:
        extras["wait"] = "not allowed"
    output.table(["action now", "extra cost"], extras.items(), [1])
    if afterwards:
        cells = [
            (found, f"{chance:.1%}", plan_phrase(model, then.wait, then.next_action), f"{then.risk:.1%}")
            for found, chance, then in afterwards
        ]
        _table_with_risks(model, ["outcome", "chance", "next", "risk of failure until then"], cells, [1, 3])
    _print_caveats(plans)


def _table_with_risks(
    model: UnitModel, headers: list[str], rows: Iterable[tuple[str, ...]], numeric: list[int]
) -> None:
    """The columns after the third are risks of failure, which a model without a failed level does not have."""
    kept = len(headers) if model.table.failure else 3
    output.table(headers[:kept], [row[:kept] for row in rows], [column for column in numeric if column < kept])


def job_phrase(model: UnitModel, job: ListedWork) -> str:
    return "failed: renew now" if job.risk is None else plan_phrase(model, job.wait, job.next_action)


def print_work_list(plans: Planned, jobs: list[ListedWork], odd_rows: list[OddRow], day: str | None) -> None:
    model, unit = plans.model, plans.model.period_unit if plans.model.period_unit.isalpha() else "period"
    if day:
        output.say(f"The work list for {counted(len(jobs), 'asset')}, as of {day}:")
    cells = [
        (
            job.asset,
            job_phrase(model, job),
            output.amount(job.cost_of_delay, 4) if job.cost_of_delay else "",
            f"{job.risk:.1%}" if job.wait else "",
            output.percent(job.period_risk, 2),
        )
        for job in jobs[:LONGEST_LIST]
    ]
    headers = ["asset", "advice", f"cost of one {unit}'s delay", "risk until then", f"risk next {unit}"]
    if cells:
        _table_with_risks(model, headers, cells, [2, 3, 4])
    if len(jobs) > LONGEST_LIST:
        output.say(f"{len(jobs) - LONGEST_LIST:,} more units are in --csv and --json.")
    if odd_rows:
        rows = [
            (str(row.line), row.asset, output.with_flags(row.cause), "from another row" if row.advised else "no")
            for row in sorted(odd_rows, key=lambda row: row.advised)[:MOST_ODD_ROWS]
        ]
        output.table(["line", "asset", "why the row cannot be used", "advised"], rows, [0])
    if len(odd_rows) > MOST_ODD_ROWS:
        output.say(f"{len(odd_rows) - MOST_ODD_ROWS:,} more such rows are in --json.")
    _print_caveats(plans)


def _print_caveats(plans: Planned) -> None:
    bounded = ["With noisy observation, this plan costs at most the proven upper bound."] * plans.model.noisy
    for line in (*bounded, *describe.wide_bounds_caveat(plans.free), *plan.rule_sentences(plans)):
        output.say(line)

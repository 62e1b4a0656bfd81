"""The ``solve`` command."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from limited_repair._utils.arguments import refuse_arguments
from limited_repair.cli.options import (
    SOLVING,
    TIME_LIMIT,
    Discount,
    Draws,
    Json,
    MaxGap,
    ModelArgument,
    TimeLimit,
    open_fleet,
    open_model,
)
from limited_repair.cli.text import output
from limited_repair.models.io.fleet.file import is_fleet
from limited_repair.models.wording import state_phrase

if TYPE_CHECKING:
    from limited_repair.baselines import Uncertainty
    from limited_repair.baselines.paper import Finding
    from limited_repair.cli.planning import Planned
    from limited_repair.models import Fleet
    from limited_repair.models.provenance import Provenance

EXAMPLES = """Examples:
limited-repair solve paper
limited-repair solve pump.toml --discount 4% --max-gap "2 years"
limited-repair solve fleet-100
limited-repair solve 2-of-4 --time-limit 10
"""

_LONGEST_PLAN = 150  # States that are printed. More would scroll the cost out of sight.


def solve(
    source: ModelArgument,
    discount: Discount = None,
    max_gap: MaxGap = None,
    method: Annotated[
        str | None, Option(help="policy-iteration, value-iteration or point-based.", rich_help_panel=SOLVING)
    ] = None,
    tolerance: Annotated[
        float | None, Option(help="The widest gap between the bounds, as a share of g.", rich_help_panel=SOLVING)
    ] = None,
    time_limit: TimeLimit = TIME_LIMIT,
    draws: Draws = None,
    as_json: Json = False,
) -> None:
    """Find the least cost and its plan, with proof."""
    from limited_repair.baselines.paper import check_assumptions
    from limited_repair.cli.planning import planned
    from limited_repair.models.kinds import departure_from_paper

    if is_fleet(source):
        refuse_arguments("a fleet", draws=draws, max_gap=max_gap, method=method)
        _solve_fleet(open_fleet(source, discount), time_limit, tolerance, as_json)
        return

    model = open_model(source, discount)
    plans = planned(model, max_gap, time_limit, method=method, tolerance=tolerance)
    spread = plans.uncertainty(draws)
    findings = []
    if not departure_from_paper(model):
        findings = list(check_assumptions(model).values())
    if as_json:
        output.print_json(_plan_json(plans, spread, findings))
    else:
        _print_plan(plans, spread, findings)


def _plan_json(plans: "Planned", spread: "Uncertainty | None", findings: "list[Finding]") -> dict[str, Any]:
    """The plan with its costs, and how the model stands to the paper's assumptions."""
    solution = plans.plan
    return plans.json() | {
        "average_cost": solution.average_cost,
        "discounted_cost": solution.discounted_cost,
        "converged": solution.converged,
        "method": solution.method,
        "bias": solution.bias,
        "run_to_failure": plans.doing_nothing,
        "schedule": list(solution.schedule),
        "uncertainty": spread,
        "assumptions": [
            {"name": finding.name, "holds": finding.holds, "breaks": finding.breaks} for finding in findings
        ],
    }


def _print_plan(plans: "Planned", spread: "Uncertainty | None", findings: "list[Finding]") -> None:
    """The model, its least cost, the plan, and any of the paper's assumptions that it breaks."""
    from limited_repair.cli.text import describe, plan

    output.say(describe.headline(plans.model))
    if plans.fitted:
        output.say(f"Its wear is fitted to {plans.fitted.source}. {_fit_sentence(plans.fitted)}")
    output.say(
        *plan.cost_sentences(plans, spread), *plan.rule_sentences(plans), *describe.wide_bounds_caveat(plans.free)
    )
    if plans.by_age:
        output.say("", plan.age_sentence(plans))
    else:
        output.say("", *_schedule_lines(plans))
    broken = [f"  {finding}" for finding in findings if not finding.holds]
    if broken and not plans.fitted:
        output.say("", "The result does not depend on the paper's assumptions, but note:", *broken)


def _fit_sentence(fitted: "Provenance") -> str:
    """The verdict on a fit, in short. Any warning has given the details."""
    if fitted.is_unreliable:
        return "The fit is poor."
    return "Its misfits hardly matter for the plan." if fitted.problems else "No check found a misfit."


def _schedule_lines(plans: "Planned") -> list[str]:
    """A heading, and a line for each known state."""
    from limited_repair.baselines.policies.schedule import plan_phrase

    model = plans.model
    if model.noisy:
        lines = ["The plan's first action from each known level (`advise` goes on from there):"]
    else:
        lines = ["The plan:"]
    entries = list(plans.plan.schedule)
    for entry in entries[:_LONGEST_PLAN]:
        state = state_phrase(model, entry.level, entry.repairs)
        lines.append(f"  {state}: {plan_phrase(model, entry.wait, entry.action)}")
    if len(entries) > _LONGEST_PLAN:
        lines.append(f"  and {len(entries) - _LONGEST_PLAN:,} more states, which --json and `report` list")
    return lines


def _solve_fleet(fleet: "Fleet", time_limit: float, tolerance: float | None, as_json: bool) -> None:
    """A fleet has a bound and a policy's cost in place of an optimum, and no plan that could be listed."""
    from limited_repair.baselines.fleet.planning import best_policy_cost, fitted_cost_range
    from limited_repair.baselines.fleet.solver import TOLERANCE, solve_fleet
    from limited_repair.cli.planning import warn_of_poor_fits
    from limited_repair.cli.text import fleet as words

    warn_of_poor_fits(fleet)
    solution = solve_fleet(fleet, time_limit=time_limit, tolerance=TOLERANCE if tolerance is None else tolerance)
    run = best_policy_cost(solution)
    fitted_range = fitted_cost_range(solution, run.cost)
    if as_json:
        output.print_json(words.labels(solution) | vars(run) | {"fitted_range": fitted_range})
        return
    output.say(
        words.headline(fleet),
        words.bound_sentence(solution),
        words.cost_sentence(words.policy_title(solution), solution, run),
        *words.fitted_range_sentences(fitted_range),
        *words.gap_sentences(run),
        *words.activity_sentences(fleet, run),
        *words.price_sentences(solution),
    )

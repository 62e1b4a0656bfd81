"""Words for what a fit's misfits mean for the plan, and for its back-test. Every command uses the same ones."""

from typing import Any

from limited_repair.models.plan_verdict import PlanCase, PlanVerdict
from limited_repair.models.provenance import BackTest, Provenance

from . import output

_PROBLEMS_SHOWN = 3
_SMALLEST_LOSS = 0.001  # 0.1%, the least that one decimal can show.


def fit_warning(fitted: Provenance) -> str | None:
    """What whoever uses a fitted model must be told of its fit, if anything."""
    file = fitted.source.file
    problems = " ".join(fitted.problems[:_PROBLEMS_SHOWN])
    verdict = fitted.plan_verdict
    if verdict is None:
        return f"The model fits {file} poorly, so do not rely on this plan. {problems}" if problems else None
    if verdict.holds:
        return f"The model misses something in {file}. {plan_sentence(verdict)}" if problems else None
    if problems:
        return f"The model fits {file} poorly. {plan_sentence(verdict)} {problems}"
    return f"The records in {file} leave the model in doubt. {plan_sentence(verdict)}"


def plan_sentence(verdict: PlanVerdict) -> str:
    """Whether the plan and its cost hold, with the worst case."""
    worst = verdict.greatest_loss
    dearest = verdict.greatest_cost_change
    if worst is None:
        return "The plan holds: no other model fits about as well, and no part of the records differs beyond chance."
    if not verdict.plan_holds:
        return f"Do not rely on this plan: with {worst.case}, it costs {worst.loss:.0%} more than the best plan does."

    most_lost = f"it loses at most {output.percent(max(worst.loss, _SMALLEST_LOSS), 1)}"
    if dearest is None:
        return f"The plan holds: under the other accounts of the records, {most_lost}."
    if not verdict.cost_holds:
        return (
            f"The plan holds, since under the other accounts of the records {most_lost}. But do not rely on its cost: "
            f"with {dearest.case}, that is {change_phrase(dearest)}."
        )
    return (
        f"The plan holds: under the other accounts of the records, {most_lost}, and its cost moves by at most "
        f"{max(abs(dearest.cost_change), 0.01):.0%}."
    )


def change_phrase(case: PlanCase) -> str:
    """How a case changes the plan's cost, such as "12% higher"."""
    size = f"{abs(case.cost_change):.0%}"
    if size == "0%":
        return "the same"
    return f"{size} higher" if case.cost_change > 0 else f"{size} lower"


def case_remark(case: PlanCase) -> str:
    """Why a case counts for less in the verdict, if it does."""
    if not case.is_credible:
        return "within chance, so it does not count"
    if not case.is_for_all:
        return "other records make up for its cost"
    return ""


def plan_verdict_json(verdict: PlanVerdict | None) -> dict[str, Any] | None:
    """The verdict's keys, or None if the plan was not judged."""
    if verdict is None:
        return None
    worst = verdict.greatest_loss
    return {
        "plan_holds": verdict.plan_holds,
        "cost_holds": verdict.cost_holds,
        "greatest_loss": 0.0 if worst is None else worst.loss,
        "cases": verdict.cases,
    }


def back_test_sentences(test: BackTest) -> list[str]:
    """What was forecast from the earlier records, beside what happened."""
    total = f"{sum(test.seen):,.0f}"
    failures = f"It expected {test.forecast[-1]:,.0f} failures, and there were {test.seen[-1]:,.0f}."
    if test.forecast_fall is None or test.seen_fall is None:
        return [f"A fit to {test.fitted_to} was tried on the {total} units that were in service later.", failures]

    reach = "one visit ahead" if test.one_visit_ahead else "without seeing any of their readings"
    return [
        f"A fit to {test.fitted_to} forecast the {total} other visits, {reach}.",
        f"It expected a mean fall of {test.forecast_fall:.2f} levels, and the fall was {test.seen_fall:.2f}.",
        failures,
    ]

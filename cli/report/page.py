"""The report: one page that needs no script, network or other file. The figures are worked out here, and
`templates/` holds the words and the layout."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from limited_repair import __version__
from limited_repair.baselines import Uncertainty, evaluate, simulate, solve, solve_with_max_gap, tune_rules
from limited_repair.baselines.planning.comparison import Standing, standing
from limited_repair.baselines.planning.kept_plan import kept_plan_cost
from limited_repair.baselines.planning.work_list import ListedWork
from limited_repair.cli.planning import Planned, poor_fit_warning
from limited_repair.cli.text import advice, describe, plan
from limited_repair.cli.text.output import percent, visible, with_flags
from limited_repair.models import InputError
from limited_repair.models.io.work_list import OddRow
from limited_repair.models.variation import present_value, prices_of, varied
from limited_repair.models.wording import action_kinds, counted, periods_phrase

from .charts import survival_chart, wear_chart
from .money import Money

_FACTORS = (0.5, 2.0)
_MOST_PRICES, _FIRST_JOBS, _MOST_JOBS = 6, 15, 1000


class Work(NamedTuple):
    """A work list, with the file and the day that it was made from."""

    jobs: list[ListedWork]
    odd_rows: list[OddRow]
    file: str
    day: str | None


class _Bar(NamedTuple):
    label: str
    length: float
    figure: str
    detail: str = ""


class _Case(NamedTuple):
    """Costs if one of the model's numbers were different: of keeping the plan, and of the best plan there."""

    kept: float
    best: float | None


def report_page(
    plans: Planned, spread: Uncertainty | None, work: Work | None, currency: str, seed: int, notices: Sequence[str]
) -> str:
    """The page's HTML. ``notices`` are listed among its cautions."""
    model, fitted = plans.model, plans.fitted
    money = Money(currency, plan.supported_decimals(plans.plan.objective, spread.plan_cost if spread else None))
    costs = _under_a_rule(plans, money) if plans.max_gap else _against_simple_rules(plans, money, seed)
    cautions = [*(each for each in notices if not fitted or each != poor_fit_warning(fitted)), *costs.pop("cautions")]
    return template("report.html").render(
        **costs,
        plans=plans,
        model=model,
        solution=plans.plan,
        fitted=fitted,
        spread=spread,
        money=money,
        work=work,
        due=Counter(job.action for job in work.jobs if job.wait == 0 and job.risk is not None) if work else {},
        first_jobs=_FIRST_JOBS,
        most_jobs=_MOST_JOBS,
        saving=partial(plan.saving, plans),
        periods=partial(periods_phrase, model),
        job_phrase=partial(advice.job_phrase, model),
        prices=prices_of(model),
        kinds=action_kinds(model),
        wear=wear_chart(plans),
        survival=fitted and survival_chart(fitted.survival),
        sensitivity={name: [_case(plans, name, factor) for factor in _FACTORS] for name in _doubtful(plans)},
        cautions=cautions,
        seed=seed,
        version=__version__,
    )


def template(name: str) -> Template:
    """Every value is escaped, and its control characters are spelled out, so users' text stays text."""
    templates = Environment(
        loader=PackageLoader("limited_repair.cli.report"),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(str(value)),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    filters = (percent, counted, with_flags, describe.cost_heading, describe.short_plan, describe.optimum_sentence)
    of_plans = (plan.share_range, plan.small_share, plan.age_sentence, plan.loss_sentences)
    templates.filters |= {function.__name__: function for function in (*filters, *of_plans)}
    return templates.get_template(name)


def _against_simple_rules(plans: Planned, money: Money, seed: int) -> dict[str, Any]:
    model, solution = plans.model, plans.free
    evaluation = evaluate(model, solution.policy, seed=seed)
    rules = [standing(solution, name, rule, seed) for name, rule in tune_rules(model).items()]
    best_rule, cautions = min(rules, key=lambda rule: rule.objective), describe.wide_bounds_caveat(solution)
    if cautions and best_rule.objective < solution.objective - 1e-9 * abs(solution.objective):
        cautions.append(f"The best simple rule ({best_rule.name}) costs less than the plan is proven to cost at most.")
    if not cautions and solution.schedule.entry(0, 0).wait is None:
        cautions.append("At these costs, no maintenance pays: the best plan is to leave every unit alone.")
    return {
        "evaluation": evaluation,
        "best_rule": best_rule,
        "savings": [_saving_bar(plans, rule, money) for rule in sorted(rules, key=lambda rule: -rule.objective)],
        "spending": _spending(asdict(evaluation.split), money),
        "run": simulate(model, solution.policy, 10**6 if model.noisy else 10**7, seed),
        "cautions": cautions,
    }


def _under_a_rule(plans: Planned, money: Money) -> dict[str, Any]:
    """The simple rules take no notice of a longest gap, so the plan is not compared with them."""
    model, total = plans.model, plans.plan.objective
    # The cost is linear in the prices, so each one's part is what the plan would save if it were 0.
    parts = {name: total - (kept_plan_cost(plans.plan, varied(model, {name: 0})) or 0.0) for name in prices_of(model)}
    spending = _spending(parts | {"operating": total - sum(parts.values())}, money)
    return {"evaluation": None, "best_rule": None, "savings": [], "spending": spending, "run": None, "cautions": []}


def _saving_bar(plans: Planned, rule: Standing, money: Money) -> _Bar:
    own, least = plans.plan.objective, rule.interval[0] if rule.interval else rule.objective
    saved = least - own if abs(rule.objective - own) > 1e-10 * abs(own) else 0.0
    figure = f"{money(saved)} ({plan.saving(plans, rule.objective, rule.interval)})"
    return _Bar(rule.name, max(saved, 0.0), figure, f"{rule.description}; costs {money(rule.objective)}")


def _spending(parts: dict[str, float], money: Money) -> list[_Bar]:
    total = sum(map(abs, parts.values())) or 1.0
    shown = {name: part for name, part in parts.items() if abs(part) > 1e-9 * total}
    return [_Bar(name, max(part, 0.0), f"{money(part)} ({part / total:.0%})") for name, part in shown.items()]


def _doubtful(plans: Planned) -> list[str]:
    """The numbers to try at half and double. Of many actions, only those in the plan."""
    prices, planned = list(prices_of(plans.model)), {"failure", *(entry.action for entry in plans.plan.schedule)}
    prices = [name for name in prices if len(prices) <= _MOST_PRICES or name in planned]
    return prices + ["hazard"] * bool(plans.model.table.failure)


def _case(plans: Planned, name: str, factor: float) -> _Case | None:
    """None where the changed number makes no model."""
    try:
        truth = varied(plans.model, {name: factor * (present_value(plans.model, name) or 0.0)})
        best = None if truth.noisy else solve_with_max_gap(truth, plans.max_gap) if plans.max_gap else solve(truth)
        return _Case(kept_plan_cost(plans.plan, truth) or 0.0, best.objective if best else None)
    except InputError:
        return None

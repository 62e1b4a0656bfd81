"""The report: one page that needs no script, network or other file. The figures are worked out here, and
`templates/` holds the words and the layout."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from limited_repair import __version__
from limited_repair.baselines import (
    Evaluation,
    Simulation,
    Uncertainty,
    evaluate,
    simulate,
    solve,
    solve_with_max_gap,
    tune_rules,
)
from limited_repair.baselines.planning.kept_plan import kept_plan_cost
from limited_repair.baselines.planning.work_list import ListedWork
from limited_repair.baselines.problems.base import ScoreOptions
from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.cli.comparison import ScoredPolicy, scored
from limited_repair.cli.planning import Planned
from limited_repair.cli.text import advice, describe, plan, verdict
from limited_repair.cli.text.output import percent, visible, with_flags
from limited_repair.cli.text.sightings import sighting_columns
from limited_repair.models import InputError, UnitModel
from limited_repair.models.io.work_list import OddRow, UnseenAsset
from limited_repair.models.variation import present_value, prices_of, varied
from limited_repair.models.wording import action_kinds, counted, periods_phrase

from .charts import survival_chart, wear_chart
from .money import Money

FIRST_JOBS = 15  # A work list shows so many at once, and folds the rest away.
MOST_JOBS = 1000  # A longer list would make the page slow.

_FACTORS = (0.5, 2.0)  # Each doubtful number is tried at half and at double.
_MOST_PRICES = 6  # With more, only those of the plan's own actions are tried.
_PERIODS_OF_CHECK = 10**7  # Of the simulation that checks the plan's cost.
_NOISY_PERIODS_OF_CHECK = 10**6  # A noisy model takes far longer to simulate.
_NEGLIGIBLE_SHARE = 1e-9  # Of a cost: it is within the solver's tolerance.
_NO_SAVING = 1e-10  # A rule that is within this share of the plan's cost is the plan, up to rounding.


class Work(NamedTuple):
    """A work list, with the file and the day that it was made from."""

    jobs: list[ListedWork]
    odd_rows: list[OddRow]
    unseen: Sequence[UnseenAsset]
    file: str
    day: str | None


class _Bar(NamedTuple):
    """One bar of a chart, with the text beside it."""

    label: str
    length: float
    figure: str
    detail: str = ""


class _Case(NamedTuple):
    """Costs if one of the model's numbers were different: of keeping the plan, and of the best plan there."""

    kept: float
    best: float | None


class _Costs(NamedTuple):
    """The page's evidence on what the plan costs. Under a longest gap there is only the spending."""

    spending: list[_Bar]
    savings: Sequence[_Bar] = ()
    evaluation: Evaluation | None = None
    best_rule: ScoredPolicy | None = None
    run: Simulation | None = None
    cautions: Sequence[str] = ()


def report_page(
    plans: Planned, spread: Uncertainty | None, work: Work | None, currency: str, seed: int, notices: Sequence[str]
) -> str:
    """The page's HTML. ``notices`` are listed among its cautions."""
    model = plans.model
    fitted = plans.fitted
    cost_range = spread.plan_cost if spread else None
    money = Money(currency, plan.supported_decimals(plans.plan.objective, cost_range))
    if plans.max_gap:
        costs = _under_a_rule(plans, money)
    else:
        costs = _against_simple_rules(plans, money, seed)

    cautions = [*notices, *costs.cautions]
    if fitted:  # A poor fit has a place of its own on the page.
        cautions = [caution for caution in cautions if caution != verdict.fit_warning(fitted)]
    due: Counter[str] = Counter()
    if work:
        due.update(job.action for job in work.jobs if job.wait == 0 and job.risk is not None)

    return template("report.html").render(
        plans=plans,
        model=model,
        solution=plans.plan,
        fitted=fitted,
        spread=spread,
        money=money,
        spending=costs.spending,
        savings=costs.savings,
        evaluation=costs.evaluation,
        best_rule=costs.best_rule,
        run=costs.run,
        work=work,
        due=due,
        first_jobs=FIRST_JOBS,
        most_jobs=MOST_JOBS,
        saving=partial(plan.saving, plans),
        periods=partial(periods_phrase, model),
        job_phrase=partial(advice.job_phrase, model),
        prices=prices_of(model),
        kinds=action_kinds(model),
        wear=wear_chart(plans),
        survival=survival_chart(fitted.survival) if fitted else None,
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
    filters = (
        percent,
        counted,
        with_flags,
        describe.cost_heading,
        describe.short_plan,
        describe.optimum_sentence,
        plan.share_range,
        plan.small_share,
        plan.age_sentence,
        plan.loss_sentences,
        sighting_columns,
        verdict.plan_sentence,
        verdict.change_phrase,
        verdict.case_remark,
        verdict.back_test_sentences,
    )
    for function in filters:
        templates.filters[function.__name__] = function
    return templates.get_template(name)


def _against_simple_rules(plans: Planned, money: Money, seed: int) -> _Costs:
    """The plan's cost by kind, what it saves over each tuned rule, and a simulation as a check."""
    model = plans.model
    solution = plans.free
    evaluation = evaluate(model, solution.policy, seed=seed)
    problem = UnitProblem(model, solution=solution)
    rules = [scored(problem, name, rule, ScoreOptions(seed=seed)) for name, rule in tune_rules(model).items()]
    best_rule = min(rules, key=lambda rule: rule.score.cost)

    cautions = describe.wide_bounds_caveat(solution)
    if cautions and best_rule.score.cost < solution.objective - _NEGLIGIBLE_SHARE * abs(solution.objective):
        cautions.append(f"The best simple rule ({best_rule.name}) costs less than the plan is proven to cost at most.")
    if not cautions and solution.schedule.entry(0, 0).wait is None:
        cautions.append("At these costs, no maintenance pays: the best plan is to leave every unit alone.")

    dearest_first = sorted(rules, key=lambda rule: -rule.score.cost)
    periods = _NOISY_PERIODS_OF_CHECK if model.noisy else _PERIODS_OF_CHECK
    return _Costs(
        spending=_spending(asdict(evaluation.split), money),
        savings=[_saving_bar(plans, rule, money) for rule in dearest_first],
        evaluation=evaluation,
        best_rule=best_rule,
        run=simulate(model, solution.policy, periods, seed),
        cautions=cautions,
    )


def _under_a_rule(plans: Planned, money: Money) -> _Costs:
    """The simple rules take no notice of a longest gap, so the plan is not compared with them."""
    total = plans.plan.objective
    parts = {}
    for name in prices_of(plans.model):
        # The cost is linear in the prices, so each one's part is what the plan would save if it were 0.
        cost_without = kept_plan_cost(plans.plan, varied(plans.model, {name: 0})) or 0.0
        parts[name] = total - cost_without
    parts["operating"] = total - sum(parts.values())
    return _Costs(spending=_spending(parts, money))


def _saving_bar(plans: Planned, rule: ScoredPolicy, money: Money) -> _Bar:
    """The least that the plan saves over one rule."""
    plan_cost = plans.plan.objective
    rule_cost = rule.score.cost
    saved = 0.0
    if abs(rule_cost - plan_cost) > _NO_SAVING * abs(plan_cost):
        least_rule_cost, _ = rule.score.interval
        saved = least_rule_cost - plan_cost
    figure = f"{money(saved)} ({plan.saving(plans, rule_cost, rule.score.interval)})"
    return _Bar(rule.name, max(saved, 0.0), figure, f"{rule.description}; costs {money(rule_cost)}")


def _spending(parts: dict[str, float], money: Money) -> list[_Bar]:
    """A bar for each kind of cost that is not nil."""
    total = sum(abs(part) for part in parts.values())
    bars = []
    for name, part in parts.items():
        if abs(part) > _NEGLIGIBLE_SHARE * total:
            bars.append(_Bar(name, max(part, 0.0), f"{money(part)} ({part / total:.0%})"))
    return bars


def _doubtful(plans: Planned) -> list[str]:
    """The numbers to try at half and double. Of many actions, only those in the plan."""
    names = list(prices_of(plans.model))
    if len(names) > _MOST_PRICES:
        planned = {entry.action for entry in plans.plan.schedule}
        names = [name for name in names if name in planned or name == "failure"]
    if plans.model.table.failure:
        names.append("hazard")
    return names


def _case(plans: Planned, name: str, factor: float) -> _Case | None:
    """The costs with one number times a factor, or None where that makes no model."""
    try:
        today = present_value(plans.model, name) or 0.0
        truth = varied(plans.model, {name: factor * today})
        best = _least_cost(truth, plans.max_gap)
        return _Case(kept_plan_cost(plans.plan, truth) or 0.0, best)
    except InputError:
        return None


def _least_cost(model: UnitModel, max_gap: int | None) -> float | None:
    """None for a noisy model, which takes too long to solve for every case."""
    if model.noisy:
        return None
    if max_gap:
        return solve_with_max_gap(model, max_gap).objective
    return solve(model).objective

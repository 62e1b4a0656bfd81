"""A fit, for a person and as JSON."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from limited_repair.models.fitting import BackTest, Choice, Count, Estimate, Fit, Groups, LifetimeFit, RepairEffect
from limited_repair.models.plan_verdict import PlanVerdict
from limited_repair.models.wording import counted

from . import output
from .plan import small_share
from .verdict import back_test_sentences, case_remark, change_phrase, plan_sentence, plan_verdict_json

_DIGITS = 4  # Significant digits of a rate, an interval's end or a mean life.
_SURVIVAL_ROWS = 5  # Times at which the survival curves are shown.


# As JSON.


def result_json(
    result: Fit | LifetimeFit | Groups, paths: Mapping[str, Path], verdicts: Mapping[str, PlanVerdict]
) -> dict[str, Any]:
    """Return what ``fit --json`` prints. The model files and the verdicts are by group, with "" for the whole."""
    if not isinstance(result, Groups):
        return {**_fit_json(result, verdicts.get("")), "out": paths.get("")}
    groups = []
    for name, fit in result.fits.items():
        groups.append({"name": name, **_fit_json(fit, verdicts.get(name)), "out": paths.get(name)})
    return {
        "groups": groups,
        "statistic": result.statistic,
        "degrees_of_freedom": result.degrees_of_freedom,
        "p_value": result.p_value,
        "differ": result.differ,
    }


def _fit_json(fit: Fit | LifetimeFit, plan_verdict: PlanVerdict | None) -> dict[str, Any]:
    """The keys of one fit: its estimates, and then what every kind of fit has."""
    estimates = _chain_json(fit) if isinstance(fit, Fit) else _weibull_json(fit)
    verdict = {
        "good": fit.verdict.good,
        "doubts": [output.with_flags(doubt) for doubt in fit.verdict.doubts],
        "checks": fit.verdict.checks,
        "options": fit.verdict.options,
        "survival": fit.verdict.survival,
    }
    return {
        **estimates,
        "period_unit": fit.period_unit,
        "log_likelihood": fit.log_likelihood,
        "mean_life": fit.mean_life,
        "source": fit.source,
        "rows": fit.source.rows,
        "assets": fit.source.assets,
        "verdict": verdict,
        "plan_verdict": plan_verdict_json(plan_verdict),
        "back_test": fit.back_test,
        "counts": _counts_with_flags(fit),
        "notes": [output.with_flags(note) for note in fit.notes],
    }


def _chain_json(fit: Fit) -> dict[str, Any]:
    """The keys that only a fit to inspection records has."""
    names = fit.level_names
    rates = [
        {"from": names[before], "to": names[after], "rate": rate.value, "interval": rate.interval}
        for (before, after), rate in fit.rates.items()
    ]
    return {
        "level_names": fit.level_names,
        "state_names": fit.state_names,
        "transition": fit.transition,
        "speed_up": fit.speed_up,
        "repair_effect": fit.repair_effect,
        "observed": fit.observed,
        "expected": fit.expected,
        "structure": fit.structure,
        "readings": fit.readings,
        "first_levels": fit.first_levels,
        "inspection_matrix": fit.inspection_matrix,
        "rates": rates,
        "auto": None if fit.choice is None else fit.choice._asdict() | {"flags": _repeating_flags(fit.choice)},
    }


def _repeating_flags(choice: Choice) -> str:
    """The flags that give the same fit in place of --auto."""
    return output.with_flags(" ".join(f"`{name}={value}`" for name, value in choice.options.items()))


def _weibull_json(fit: LifetimeFit) -> dict[str, Any]:
    """The keys that only a fit to lifetimes has."""
    return {
        "shape": fit.shape.value,
        "scale": fit.scale.value,
        "shape_interval": fit.shape.interval,
        "scale_interval": fit.scale.interval,
    }


def _counts_with_flags(fit: Fit | LifetimeFit) -> list[Count]:
    """The irregularities in the records, with this command's flags in place of Python's arguments."""
    return [count._replace(treatment=output.with_flags(count.treatment)) for count in fit.counts]


# For a person.


def print_result(result: Fit | LifetimeFit | Groups, verdicts: Mapping[str, PlanVerdict]) -> None:
    """Print one fit, or the fit of each group and then whether the groups differ."""
    if not isinstance(result, Groups):
        _print_fit(result, verdicts.get(""))
        return

    for name, fit in result.fits.items():
        output.say(f"== {fit.source.group} ==")
        _print_fit(fit, verdicts.get(name))
        output.say("")
    finding = "differ by more than chance" if result.differ else "do not differ by more than chance"
    output.say(
        f"The groups {finding}: the likelihood-ratio statistic is {result.statistic:,.1f} on "
        f"{result.degrees_of_freedom} degrees of freedom (p = {result.p_value:.2g})."
    )


def _print_fit(fit: Fit | LifetimeFit, plan_verdict: PlanVerdict | None) -> None:
    """Print what was read, what was estimated, and whether to rely on it."""
    if isinstance(fit, Fit):
        _print_chain(fit)
    else:
        _print_weibull(fit)
    _print_survival(fit)
    if fit.back_test is not None:
        _print_back_test(fit.back_test)
    for note in fit.notes:
        output.say(f"Note: {output.with_flags(note)}")
    if isinstance(fit, Fit) and fit.choice is not None:
        _print_choice(fit.choice)
    _print_verdict(fit, plan_verdict)


def _print_chain(fit: Fit) -> None:
    """Print what was read from inspection records, and each table of estimates that applies."""
    source = fit.source
    *working_names, failed_name = fit.level_names
    gaps = fit.observed.sum()
    output.say(f"Read {source.rows:,} rows on {source.assets:,} assets; {gaps:,.0f} gaps between visits show wear.")
    output.say(f"Levels from best to worst: {', '.join(working_names)}; failed: {failed_name}.")
    _print_irregularities(fit)

    _print_rates(fit)
    if fit.state_names == fit.level_names:  # Otherwise the matrix is not between the records' levels.
        _print_transition(fit)
    if fit.structure.misread:
        _print_readings(fit)
    _print_moves(fit)
    if fit.repair_effect is not None:
        _print_repair_effect(fit.repair_effect, working_names)


def _print_weibull(fit: LifetimeFit) -> None:
    """Print what was read from a file of lifetimes, and the shape and the scale."""
    source = fit.source
    output.say(
        f"Read {source.rows:,} rows: {source.assets:,} lifetimes, of which {source.failures:,} ended in failure."
    )
    _print_irregularities(fit)

    rows = [
        ["shape", output.amount(fit.shape.value), _interval_text(fit.shape)],
        ["scale", output.amount(fit.scale.value), _interval_text(fit.scale)],
    ]
    output.table(["Weibull", "estimate", "95% interval"], rows, numbers=[1])
    output.say(f"log L = {fit.log_likelihood:.4f}")


def _print_irregularities(fit: Fit | LifetimeFit) -> None:
    """Print each kind of irregularity in the records and what was done about it, if there were any."""
    rows = []
    for count in _counts_with_flags(fit):
        first_lines = ", ".join(str(line) for line in count.lines)
        rows.append([f"{count.number:,}", count.kind, count.treatment, first_lines])
    if rows:
        output.table(["count", "in the records", "what was done", "first lines"], rows, numbers=[0])


def _print_rates(fit: Fit) -> None:
    """Print the rates of wear with their intervals, the likelihood, and any speed-up."""
    names = fit.level_names
    rows = [
        [names[before], names[after], output.amount(rate.value, _DIGITS), _interval_text(rate)]
        for (before, after), rate in fit.rates.items()
    ]
    output.table(["from", "to", f"rate per {fit.period_unit}", "95% interval"], rows, numbers=[2])
    output.say(f"-2 log L = {-2 * fit.log_likelihood:.4f}")

    if fit.speed_up is not None:
        interval = _interval_text(fit.speed_up)
        output.say(f"Each repair adds {fit.speed_up.value:.3g} times these rates (95% interval: {interval}).")


def _print_transition(fit: Fit) -> None:
    """Print one period's transition matrix, before any repair."""
    transition = fit.transition

    def cell(before: int, after: int) -> str:
        return f"{transition[before, after]:.4f}"

    _print_matrix(f"one {fit.period_unit}, unrepaired", fit.level_names[:-1], fit.level_names, cell)


def _print_readings(fit: Fit) -> None:
    """Print the chance of each reading at each true level, and that level's share at the first visit."""
    working_names = fit.level_names[:-1]
    headers = ["true level", *(f"read as {name}" for name in working_names), "share at the first visit"]
    rows = []
    for level, name in enumerate(working_names):
        chances = [f"{chance:.3f}" for chance in fit.readings[level]]
        rows.append([name, *chances, f"{fit.first_levels[level]:.3f}"])
    output.table(headers, rows, numbers=range(1, len(headers)))


def _print_moves(fit: Fit) -> None:
    """Print how often each move between visits was seen, and how often the fit expects it."""

    def cell(before: int, after: int) -> str:
        is_improvement = after < before
        if is_improvement and not fit.structure.explains_improvements:
            return ""
        return f"{fit.observed[before, after]:,.0f} ({fit.expected[before, after]:,.1f})"

    _print_matrix("observed (expected)", fit.level_names[:-1], fit.level_names, cell)


def _print_repair_effect(effect: RepairEffect, working_names: Sequence[str]) -> None:
    """Print the chance of each level after a repair, with its interval."""

    def cell(before: int, after: int) -> str:
        if after > before:  # A repair does no harm.
            return ""
        chance = effect.matrix[before, after]
        if math.isnan(chance):
            return "unknown"
        return f"{chance:.2f} ({effect.low[before, after]:.2f} to {effect.high[before, after]:.2f})"

    _print_matrix("a repair (95% interval)", working_names, working_names, cell)


def _print_matrix(
    title: str, from_names: Sequence[str], to_names: Sequence[str], cell: Callable[[int, int], str]
) -> None:
    """Print a table of moves between levels. ``cell`` gives the text for the indices of a row and a column."""
    headers = [title, *(f"to {name}" for name in to_names)]
    rows = []
    for row, name in enumerate(from_names):
        cells = [cell(row, column) for column in range(len(to_names))]
        rows.append([f"from {name}", *cells])
    output.table(headers, rows, numbers=range(1, len(headers)))


def _print_survival(fit: Fit | LifetimeFit) -> None:
    """Print the observed and the fitted survival at a few times, and the mean life."""
    curves = fit.verdict.survival
    last_point = len(curves.times) - 1
    points = {round(row * last_point / _SURVIVAL_ROWS) for row in range(1, _SURVIVAL_ROWS + 1)}

    rows = []
    for point in sorted(points):
        time = _periods_text(curves.times[point], fit.period_unit)
        rows.append([f"after {time}", f"{curves.observed[point]:.1%}", f"{curves.fitted[point]:.1%}"])
    life = "mean life" if curves.whole else "mean life up to then"
    rows.append([life, output.amount(curves.observed_life, _DIGITS), output.amount(curves.fitted_life, _DIGITS)])
    output.table(["still working", "observed", "fitted"], rows, numbers=[1, 2])

    if math.isfinite(fit.mean_life):
        output.say(f"Left alone, a new unit lasts {_periods_text(fit.mean_life, fit.period_unit)} on average.")


def _print_back_test(test: BackTest) -> None:
    """Print the forecast of the later records beside what they show."""
    output.say("", "Back-test: " + " ".join(back_test_sentences(test)))
    rows = [
        ["forecast", *(f"{count:,.0f}" for count in test.forecast)],
        ["seen", *(f"{count:,.0f}" for count in test.seen)],
    ]
    output.table(["", *test.outcomes], rows, numbers=range(1, len(test.outcomes) + 1))


def _print_choice(choice: Choice) -> None:
    """Print what --auto chose and why, and how to repeat it."""
    flags = _repeating_flags(choice)
    repeat = (
        f"To repeat this fit, use {flags} in place of --auto." if flags else "To repeat this fit, leave out --auto."
    )
    output.say(f"Choice: {choice.reason}", repeat)


def _print_verdict(fit: Fit | LifetimeFit, plan_verdict: PlanVerdict | None) -> None:
    """Print how the plan fares in other models, the verdict, and all that speaks against the fit."""
    verdict = fit.verdict
    if plan_verdict is not None:
        rows = [
            [case.case, small_share(case.loss), change_phrase(case), case_remark(case)] for case in plan_verdict.cases
        ]
        output.table(["if the truth is", "the plan loses", "its cost is", ""], rows, numbers=[1, 2])

    if verdict.doubts_the_file:
        output.say("Verdict: do not rely on this fit.")
    elif plan_verdict is not None:
        output.say(f"Verdict: {plan_sentence(plan_verdict)}")
        output.say("The checks found these misfits:" if verdict.problems else "No check found a misfit.")
    elif verdict.good:
        output.say("Verdict: no check found a misfit between the model and the records.")
    else:
        output.say("Verdict: the model misfits the records. With the costs and --out, fit says whether that matters.")

    for finding in (*verdict.doubts, *verdict.problems, verdict.advice):
        if finding:
            output.say(f"  {output.with_flags(finding)}")


def _periods_text(periods: float, period_unit: str) -> str:
    """A length of time, such as "3 months" or "3 periods of 6 months"."""
    if period_unit.isalpha():
        return counted(periods, period_unit)
    return f"{counted(periods, 'period')} of {period_unit}"


def _interval_text(estimate: Estimate) -> str:
    """An estimate's 95% interval in words."""
    if estimate.interval is None:
        return "none, as it was given"
    low, high = estimate.interval
    if math.isinf(high):
        return f"{output.amount(low, _DIGITS)} or more"
    return output.span(estimate.interval, _DIGITS)

"""Words for a plan's cost, with no more digits than the data behind it support."""

from limited_repair.baselines import Uncertainty
from limited_repair.cli.planning import Planned
from limited_repair.models.wording import periods_phrase

from . import describe, output

# The significant digits of a cost. Within these limits, its uncertainty decides.
_FEWEST_DIGITS = 2
_MOST_DIGITS = 4
# A cost's range must span so many steps of the last digit, so that rounding does not blur the range.
_STEPS_IN_A_RANGE = 4

# Shares are written in whole percent where a decimal would add little.
_WHOLE_PERCENT_WIDTH = 0.02  # For a range: from this width on.
_WHOLE_PERCENT_SHARE = 0.1  # For a single share: from this size on.
_SMALLEST_SHARE = 0.001  # 0.1%, the least that one decimal can show.


def supported_decimals(cost: float, spread: tuple[float, float] | None) -> int:
    """Return the decimals to which ``cost`` should be rounded, given the range ``spread`` that the data allow for it.

    They are the fewest with which the range spans four steps of the last digit, but they leave the cost with two to
    four significant digits. Without a range it gets four. A negative result rounds to tens, hundreds and so on.
    """
    exponent = output.leading_exponent(cost) if cost else 0
    fewest_decimals = _FEWEST_DIGITS - 1 - exponent
    most_decimals = _MOST_DIGITS - 1 - exponent
    if spread is None or not spread[1] > spread[0]:
        return most_decimals

    largest_step = (spread[1] - spread[0]) / _STEPS_IN_A_RANGE
    needed_decimals = -output.leading_exponent(largest_step)
    return min(max(needed_decimals, fewest_decimals), most_decimals)


def rounded(value: float, decimals: int) -> str:
    """Write a number with commas, rounded to ``decimals``. A negative count rounds to tens, hundreds and so on."""
    number = output.without_negative_zero(round(value, decimals))
    return f"{number:,.{max(decimals, 0)}f}"


def share_range(spread: tuple[float, float]) -> str:
    """Write a range of shares in percent, with a decimal only if the range is narrow."""
    low, high = spread
    decimals = 0 if high - low >= _WHOLE_PERCENT_WIDTH else 1
    return f"{output.percent(low, decimals)} to {output.percent(high, decimals)}"


def small_share(share: float) -> str:
    """Write a share in percent, so that even a very small one does not read as zero."""
    if share < _SMALLEST_SHARE:
        return "less than 0.1%"
    decimals = 1 if share < _WHOLE_PERCENT_SHARE else 0
    return output.percent(share, decimals)


def saving(plans: Planned, cost: float, interval: tuple[float, float] | None = None) -> str:
    """Write the share of another policy's ``cost`` that the plan saves. ``interval`` is that cost's range, if any."""
    solution = plans.plan
    if not plans.fitted:
        return describe.saving(solution, cost, interval, decimals=1)

    # Beside a fit's uncertainty, the solver's narrow bounds are not worth a range.
    if solution.converged and min(cost, solution.objective) > 0:
        share_saved = max(1 - solution.objective / cost, 0.0)
        return output.percent(share_saved, 0)
    return describe.saving(solution, cost, interval, decimals=0)


def rule_sentences(plans: Planned) -> list[str]:
    """Return a sentence on what the rule of a longest gap adds to the cost, or none if there is no such rule."""
    if not plans.max_gap:
        return []

    rule = f"The rule that no unit goes unseen for more than {periods_phrase(plans.model, plans.max_gap)}"
    if not plans.cost_of_rule:
        return [f"{rule} costs nothing: the best plan keeps it anyway."]

    digits = 3 if plans.fitted else 6
    extra_cost = describe.cost_phrase(plans.model, output.amount(plans.cost_of_rule, digits))
    cost_without_rule = plans.free.objective
    if cost_without_rule > 0:
        extra_cost += f" ({small_share(plans.cost_of_rule / cost_without_rule)})"
    return [f"{rule} adds {extra_cost} to the cost."]


def age_sentence(plans: Planned) -> str:
    """Return the whole plan in one sentence, for a model whose levels are ages."""
    wait = plans.plan.schedule.entry(repairs=0, index=0).wait
    if wait is None:
        return "Never replace a unit that works: run it to failure."
    return f"Replace a unit once it has been in service for {periods_phrase(plans.model, wait)}."


def cost_sentences(plans: Planned, spread: Uncertainty | None) -> list[str]:
    """Return sentences on the plan's cost and its saving. With a fit's ``spread``, they give the ranges it allows."""
    if spread is None:
        return _exact_cost_sentences(plans)
    return _uncertain_cost_sentences(plans, spread)


def _exact_cost_sentences(plans: Planned) -> list[str]:
    """Return sentences on the least cost, on the plan's average cost if the model is discounted, and on its saving."""
    model = plans.model
    solution = plans.plan

    sentences = [describe.optimum_sentence(solution)]
    if model.discount:
        average_cost = output.amount(solution.average_cost)
        sentences.append(f"In the long run, the plan costs {average_cost} per {model.period_unit}.")

    baseline_cost = plans.doing_nothing
    saved = describe.saving(solution, baseline_cost)
    sentences.append(f"{_baseline_phrase(plans)} costs {output.amount(baseline_cost)}, so the plan saves {saved}.")
    return sentences


def _uncertain_cost_sentences(plans: Planned, spread: Uncertainty) -> list[str]:
    """Return sentences on the least cost and the saving, with their ranges, and on what a wrong fit would lose."""
    decimals = supported_decimals(plans.plan.objective, spread.plan_cost)

    cost = describe.cost_phrase(plans.model, rounded(plans.plan.objective, decimals))
    low, high = spread.least_cost or spread.plan_cost
    cost_range = f"{rounded(low, decimals)} to {rounded(high, decimals)}"
    cost_sentence = f"The best plan costs about {cost}. The records allow {cost_range} (95%)."

    baseline_cost = plans.doing_nothing
    saving_sentence = (
        f"{_baseline_phrase(plans)} costs about {rounded(baseline_cost, decimals)}, so the plan saves "
        f"{saving(plans, baseline_cost)}. The records allow {share_range(spread.saving)}."
    )
    return [cost_sentence, saving_sentence, *loss_sentences(spread)]


def _baseline_phrase(plans: Planned) -> str:
    """Return the subject of a sentence on what it costs to do no maintenance."""
    phrase = "Running to failure" if plans.model.table.failure else "Doing nothing"
    if plans.max_gap:
        phrase += ", with the required inspections,"
    return phrase


def loss_sentences(spread: Uncertainty) -> list[str]:
    """Return a sentence on what the plan loses if the fit is wrong, or none if that was not worked out."""
    if spread.mean_loss is None or spread.worst_loss is None:
        return []

    worst_loss = output.percent(max(spread.worst_loss, _SMALLEST_SHARE), 1)
    return [
        f"If the true wear differs from the fit, this plan loses {small_share(spread.mean_loss)} on average against "
        f"the best plan for it, and at most {worst_loss} in 19 cases of 20."
    ]

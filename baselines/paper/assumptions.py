"""Assumptions 1-3 and the cost conditions, as a check of any model. The solver needs none of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from limited_repair.models import Model
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import require_papers_model

from .notation import with_absorbing_failure
from .orders import SLACK, ifr_breaks, likelihood_ratio_breaks, tp2_breaks

_MAX_BREAKS = 100  # That are put into words for one finding. A large model can have very many.


@dataclass(frozen=True)
class Finding:
    """Whether a model meets one of the paper's assumptions.

    Attributes:
        name: what the assumption is called.
        statement: what it says, in a few words.
        breaks: the entries that break it, counted from 1; at most the first hundred.
    """

    name: str
    statement: str
    breaks: tuple[str, ...]

    @property
    def holds(self) -> bool:
        """Whether no entry breaks it."""
        return not self.breaks

    def __str__(self) -> str:
        verdict = "holds" if self.holds else f"does not hold: {self.breaks[0]}"
        return f"{self.name} ({self.statement}) {verdict}."


def check_assumptions(model: ModelLike) -> dict[str, Finding]:
    """Check a model against each assumption under which the paper proves the structure of the optimal policy.

    Args:
        model: a model of the paper's kind, a scenario's name or a model file. It may be noisy.

    Returns:
        A `Finding` under each of the names "IFR", "Assumption 1", "Assumption 2", "Assumption 3" and "Cost conditions".

    Examples:
        >>> from limited_repair.baselines.paper import check_assumptions
        >>> findings = check_assumptions("paper")
        >>> print(findings["Assumption 3"])
        Assumption 3 (a worse level repairs worse) holds.
        >>> findings["Assumption 1"].breaks[0]
        'rows 2 and 3, columns 3 and 4 of P_0 give a minor of -0.071'
    """
    model = require_papers_model(load_model(model), "The check of Assumptions 1-3", noisy=True)
    checks = (
        ("IFR", "a worse level leads to worse levels", _breaks_of_ifr),
        ("Assumption 1", "each P_k is TP2", _breaks_of_tp2),
        ("Assumption 2", "each repair speeds up wear", _breaks_of_faster_wear),
        ("Assumption 3", "a worse level repairs worse", _breaks_of_repair_order),
        ("Cost conditions", "repair < replacement, and inspection + replacement < failure", _breaks_of_cost_order),
    )
    findings = {}
    for name, statement, find_breaks in checks:
        first_breaks = tuple(islice(find_breaks(model), _MAX_BREAKS))
        findings[name] = Finding(name, statement, first_breaks)
    return findings


def _breaks_of_ifr(model: Model) -> Iterator[str]:
    """Describe each place where the rows of a P_k fail to rise in the stochastic order."""
    for repairs in range(model.max_repairs + 1):
        for row, column, excess in ifr_breaks(with_absorbing_failure(model, repairs)):
            yield (
                f"from column {column + 1} on, row {row + 1} of P_{repairs} sums to {excess:.2g} "
                f"more than row {row + 2}"
            )


def _breaks_of_tp2(model: Model) -> Iterator[str]:
    """Describe the negative minors of each P_k, with the most negative first."""
    for repairs in range(model.max_repairs + 1):
        breaks = tp2_breaks(with_absorbing_failure(model, repairs))
        for row, left, right, minor in sorted(breaks, key=lambda tp2_break: tp2_break.minor):
            yield (
                f"rows {row + 1} and {row + 2}, columns {left + 1} and {right + 1} of P_{repairs} "
                f"give a minor of {minor:.2g}"
            )


def _breaks_of_faster_wear(model: Model) -> Iterator[str]:
    """Describe each place where one more repair fails to speed up wear.

    From P_k to P_{k+1}, no chance of getting worse may fall, no other chance may rise, and each row has to rise in
    likelihood ratio.
    """
    is_worse_level = np.triu(np.ones((model.levels, model.levels + 1), dtype=bool), 1)
    for repairs in range(model.max_repairs):
        before = model.transitions[repairs, :-1]
        after = model.transitions[repairs + 1, :-1]

        change_the_wrong_way = np.where(is_worse_level, before - after, after - before)
        for row, column in np.argwhere(change_the_wrong_way > SLACK):
            verb = "falls" if is_worse_level[row, column] else "rises"
            yield (
                f"p_{row + 1},{column + 1} {verb} from {before[row, column]:.6g} at k = {repairs} "
                f"to {after[row, column]:.6g} at k = {repairs + 1}"
            )

        for row in range(model.levels):
            for left, right, minor in likelihood_ratio_breaks(before[row], after[row]):
                yield (
                    f"row {row + 1} of P_{repairs} and P_{repairs + 1}, columns {left + 1} and {right + 1} "
                    f"give a minor of {minor:.2g}"
                )


def _breaks_of_repair_order(model: Model) -> Iterator[str]:
    """Describe each place where the rows of Q fail to rise in the stochastic order, or where a repair can do harm."""
    for row, column, excess in ifr_breaks(model.repair_effect):
        yield f"from column {column + 1} on, row {row + 1} of Q sums to {excess:.2g} more than row {row + 2}"

    chances_of_harm = np.triu(model.repair_effect, 1)
    for row, column in np.argwhere(chances_of_harm > 0):
        yield f"q_{row + 1},{column + 1} is {model.repair_effect[row, column]:.4g}, so a repair can do harm"


def _breaks_of_cost_order(model: Model) -> Iterator[str]:
    """Describe each of the two conditions on the costs that fails."""
    costs = model.costs
    if costs.repair >= costs.replacement:
        yield f"repair ({costs.repair:g}) is not below replacement ({costs.replacement:g})"

    total = costs.inspection + costs.replacement
    if total >= costs.failure:
        yield f"inspection + replacement ({total:g}) is not below failure ({costs.failure:g})"

"""Each number and qualitative claim of Section V, beside what the printed model gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import Action, dynamics

from .assumptions import check_assumptions
from .boundaries import Boundaries
from .notation import INSPECT, MAINTAIN, WAIT
from .regions import regions_along

# The figures as the paper prints them. They are only ever compared with.
_PRINTED_COST, _PRINTED_PERFECT_COST, _PRINTED_SIDES = 28.4116, 27.9564, (96.5403, 440.0324)
_SHORT = {Action.WAIT: "NA", Action.INSPECT: "OB", Action.MAINTAIN: "PM"}


@dataclass(frozen=True)
class Claim:
    claim: str
    computed: str
    holds: bool


def section_five_claims() -> list[Claim]:
    imperfect, perfect = solve_model("paper"), solve_model("paper-perfect-repair")
    groups = (
        _assumptions(imperfect),
        _numbers(imperfect, perfect),
        _regions(imperfect, perfect),
        _edge(imperfect, perfect),
    )
    return [claim for group in groups for claim in group]


def _assumptions(solution: Solution) -> Iterator[Claim]:
    for name, finding in check_assumptions(solution.model).items():
        if name.startswith("Assumption"):
            yield Claim(f"The example meets {name}", "it does" if finding.holds else finding.breaks[0], finding.holds)


def _numbers(imperfect: Solution, perfect: Solution) -> Iterator[Claim]:
    bias, costs, cost = imperfect.bias, imperfect.model.costs, imperfect.average_cost
    doing_nothing = dynamics.run_to_failure_cost(imperfect.model)
    computed = f"{cost:.4f}; never acting costs {doing_nothing:.4f}"
    yield Claim(f"g = {_PRINTED_COST}", computed, round(cost, 4) == _PRINTED_COST)
    best = perfect.average_cost
    yield Claim(
        f"g = {_PRINTED_PERFECT_COST} with perfect repair",
        f"{best:.4f}",
        round(best, 4) == _PRINTED_PERFECT_COST,
    )
    yield Claim("Perfect repair has the smaller g", f"{best:.4f} against {cost:.4f}", best < cost)
    step = float(np.diff(bias).min())
    yield Claim("b(e_i, k) never falls as i rises (Fig. 1)", f"the least step is {round(step, 4) + 0:g}", step > -1e-9)
    yield Claim("b(e_4, 8) < b(e_4, 6)", f"{bias[8, 3]:.4f} against {bias[6, 3]:.4f}", bool(bias[8, 3] < bias[6, 3]))
    left, right = costs.repair + float(bias[6, 3]), costs.failure
    yield Claim(
        "c_pm + b(e_4, 6) < c_fr + b(e_1, 0)",
        f"{left:.4f} against {right:.4f}, with b(e_1, 0) = 0",
        left < right,
    )
    # The bias has a free constant, so only the difference of the two printed sides can be checked.
    printed = round(_PRINTED_SIDES[0] - costs.repair - _PRINTED_SIDES[1] + costs.failure, 4)
    text = f"Those sides are {_PRINTED_SIDES[0]} and {_PRINTED_SIDES[1]}, so b(e_4, 6) - b(e_1, 0) = {printed}"
    yield Claim(text, f"{bias[6, 3]:.4f}", round(float(bias[6, 3]), 4) == printed)


def _slice() -> Floats:
    """An even grid on the beliefs with pi_1 = 0."""
    low, high = np.array(list(combinations_with_replacement(np.linspace(0, 1, 151), 2))).T
    return np.column_stack([0 * low, low, high - low, 1 - high])


def _actions(solution: Solution, beliefs: Floats, repairs: int) -> Ints:
    return solution.policy.decide(states_at(beliefs, np.full(len(beliefs), repairs)))


def _regions(imperfect: Solution, perfect: Solution) -> Iterator[Claim]:
    beliefs = _slice()
    actions = np.array([_actions(imperfect, beliefs, repairs) for repairs in range(9)])
    waiting = (actions == WAIT).mean(axis=1)
    shares = "NA's share at pi_1 = 0: " + ", ".join(f"{share:.1%}" for share in waiting[:8])
    yield Claim(
        "NA's region shrinks, and OB's and PM's grows, from k = 0 to 7 (Fig. 4)",
        shares,
        bool((np.diff(waiting[:8]) < 0).all()),
    )
    yield Claim(
        "NA's region is larger at k = 8 than at 7",
        f"{waiting[8]:.1%} against {waiting[7]:.1%}",
        bool(waiting[8] > waiting[7]),
    )
    for figure, repairs in ((5, 6), (6, 8)):
        lines, own = Boundaries(imperfect, repairs), actions[repairs]
        wrong = (own == WAIT) & (lines.wait_is_ruled_out(beliefs) > 0)
        wrong |= (own == INSPECT) & (
            (lines.wait_over_inspect(beliefs) < 0) | (lines.inspect_over_maintain(beliefs) > 0)
        )
        wrong |= (own == MAINTAIN) & (
            (lines.wait_over_maintain(beliefs) < 0) | (lines.inspect_over_maintain(beliefs) < 0)
        )
        computed = f"{wrong.sum()} of {len(beliefs):,} beliefs lie on a wrong side"
        yield Claim(
            f"The boundaries agree with the regions at k = {repairs} (Fig. {figure})",
            computed,
            not wrong.any(),
        )
    differing = float(np.mean([_actions(perfect, beliefs, repairs) != actions[repairs] for repairs in range(9)]))
    yield Claim(
        "The rules differ under perfect repair (Fig. 7)",
        f"at {differing:.1%} of beliefs with pi_1 = 0",
        differing > 0,
    )


def _edge(imperfect: Solution, perfect: Solution) -> Iterator[Claim]:
    third, fourth = np.eye(4)[2:]
    for solution, kind, ends in ((imperfect, "imperfect", ("PM", "NA")), (perfect, "perfect", ("NA", "PM"))):
        names = [_SHORT[region.action] for region in regions_along(solution, third, fourth, 0)]
        text = f"At k = 0, from e_3 to e_4, {kind} repair goes from {ends[0]} to {ends[1]} (Fig. 8)"
        yield Claim(
            text,
            ", then ".join(names) if len(names) > 1 else f"{names[0]} throughout",
            (names[0], names[-1]) == ends,
        )
    beliefs = np.linspace(third, fourth, 201)
    bend = max(float(np.diff(each.action_values(beliefs, 0).min(axis=1), 2).max()) for each in (imperfect, perfect))
    yield Claim(
        "b is concave in pi_3 (Fig. 8)",
        f"the largest second difference is {round(bend, 9) + 0:g}",
        bend < 1e-9,
    )

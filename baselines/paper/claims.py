"""Each number and qualitative claim of Section V, beside what the printed model gives.

Section V solves one example twice. Here ``imperfect`` is its solution with the printed repair matrix, and ``perfect``
that with a repair that always gives the best level.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import Action
from limited_repair.models.dynamics import run_to_failure_cost
from limited_repair.models.kinds import require_papers_model

from .assumptions import check_assumptions
from .boundaries import Boundaries
from .notation import INSPECT, MAINTAIN, WAIT
from .regions import regions_along

# The figures as the paper prints them. They are only ever compared with.
_PRINTED_COST = 28.4116
_PRINTED_PERFECT_COST = 27.9564
_PRINTED_LEFT_SIDE = 96.5403  # c_pm + b(e_4, 6)
_PRINTED_RIGHT_SIDE = 440.0324  # c_fr + b(e_1, 0)
_PRINTED_DECIMALS = 4

_SLICE_STEPS = 150  # Along each side of the slice of beliefs. A finer grid gives the regions' shares more exactly.
_EDGE_POINTS = 201  # On the edge from e_3 to e_4, at which concavity is checked.
_ROUNDING = 1e-9  # A value that falls or bends by less than this is taken as level or straight.

_PAPERS_NAMES = {Action.WAIT: "NA", Action.INSPECT: "OB", Action.MAINTAIN: "PM"}


@dataclass(frozen=True)
class Claim:
    """One thing that the paper says, what its printed model gives, and whether the two agree."""

    claim: str
    computed: str
    holds: bool


def section_five_claims() -> list[Claim]:
    """Solve the paper's example, and return each claim of Section V with its verdict."""
    imperfect = solve_model("paper")
    perfect = solve_model("paper-perfect-repair")
    return [
        *_claims_on_assumptions(imperfect),
        *_claims_on_average_costs(imperfect, perfect),
        *_claims_on_bias(imperfect),
        *_claims_on_regions(imperfect, perfect),
        _claim_on_edge(imperfect, "imperfect", first="PM", last="NA"),
        _claim_on_edge(perfect, "perfect", first="NA", last="PM"),
        _claim_on_concavity(imperfect, perfect),
    ]


def _claims_on_assumptions(solution: Solution) -> Iterator[Claim]:
    """Check that the example meets Assumptions 1-3."""
    for name, finding in check_assumptions(solution.model).items():
        if name.startswith("Assumption"):
            computed = "it does" if finding.holds else finding.breaks[0]
            yield Claim(f"The example meets {name}", computed, finding.holds)


def _claims_on_average_costs(imperfect: Solution, perfect: Solution) -> Iterator[Claim]:
    """Check the two printed values of g, and their order."""
    cost = imperfect.average_cost
    perfect_cost = perfect.average_cost
    never_acting = run_to_failure_cost(imperfect.model)
    yield Claim(
        claim=f"g = {_PRINTED_COST}",
        computed=f"{cost:.4f}; never acting costs {never_acting:.4f}",
        holds=round(cost, _PRINTED_DECIMALS) == _PRINTED_COST,
    )
    yield Claim(
        claim=f"g = {_PRINTED_PERFECT_COST} with perfect repair",
        computed=f"{perfect_cost:.4f}",
        holds=round(perfect_cost, _PRINTED_DECIMALS) == _PRINTED_PERFECT_COST,
    )
    yield Claim(
        claim="Perfect repair has the smaller g",
        computed=f"{perfect_cost:.4f} against {cost:.4f}",
        holds=perfect_cost < cost,
    )


def _claims_on_bias(solution: Solution) -> Iterator[Claim]:
    """Check what the paper says of the relative values b(e_i, k)."""
    costs = require_papers_model(solution.model, "Section V").costs
    least_step = float(np.diff(solution.bias).min())
    yield Claim(
        claim="b(e_i, k) never falls as i rises (Fig. 1)",
        computed=f"the least step is {_rounded(least_step, _PRINTED_DECIMALS):g}",
        holds=least_step > -_ROUNDING,
    )

    worst_level_at_6 = float(solution.bias[6, -1])
    worst_level_at_8 = float(solution.bias[8, -1])
    yield Claim(
        claim="b(e_4, 8) < b(e_4, 6)",
        computed=f"{worst_level_at_8:.4f} against {worst_level_at_6:.4f}",
        holds=worst_level_at_8 < worst_level_at_6,
    )

    left_side = costs.repair + worst_level_at_6
    right_side = costs.failure
    yield Claim(
        claim="c_pm + b(e_4, 6) < c_fr + b(e_1, 0)",
        computed=f"{left_side:.4f} against {right_side:.4f}, with b(e_1, 0) = 0",
        holds=left_side < right_side,
    )

    # The bias has a free constant, so only the difference of the two printed sides can be checked.
    printed_worst_level = _PRINTED_LEFT_SIDE - costs.repair
    printed_new_unit = _PRINTED_RIGHT_SIDE - costs.failure
    printed_difference = round(printed_worst_level - printed_new_unit, _PRINTED_DECIMALS)
    yield Claim(
        claim=(
            f"Those sides are {_PRINTED_LEFT_SIDE} and {_PRINTED_RIGHT_SIDE}, "
            f"so b(e_4, 6) - b(e_1, 0) = {printed_difference}"
        ),
        computed=f"{worst_level_at_6:.4f}",
        holds=round(worst_level_at_6, _PRINTED_DECIMALS) == printed_difference,
    )


def _claims_on_regions(imperfect: Solution, perfect: Solution) -> Iterator[Claim]:
    """Check what Figures 4-7 show of the optimal actions' regions, on the slice of beliefs with pi_1 = 0."""
    beliefs = _slice_of_beliefs()
    actions = _optimal_actions(imperfect, beliefs)

    waiting_shares = (actions == WAIT).mean(axis=1)
    shares_up_to_7 = waiting_shares[:8]
    listed_shares = ", ".join(f"{share:.1%}" for share in shares_up_to_7)
    yield Claim(
        claim="NA's region shrinks, and OB's and PM's grows, from k = 0 to 7 (Fig. 4)",
        computed=f"NA's share at pi_1 = 0: {listed_shares}",
        holds=bool((np.diff(shares_up_to_7) < 0).all()),
    )
    yield Claim(
        claim="NA's region is larger at k = 8 than at 7",
        computed=f"{waiting_shares[8]:.1%} against {waiting_shares[7]:.1%}",
        holds=bool(waiting_shares[8] > waiting_shares[7]),
    )

    repairs_by_figure = {5: 6, 6: 8}
    for figure, repairs in repairs_by_figure.items():
        misplaced = _on_a_wrong_side(Boundaries(imperfect, repairs), beliefs, actions[repairs])
        yield Claim(
            claim=f"The boundaries agree with the regions at k = {repairs} (Fig. {figure})",
            computed=f"{misplaced.sum()} of {len(beliefs):,} beliefs lie on a wrong side",
            holds=not misplaced.any(),
        )

    differing_share = float(np.mean(_optimal_actions(perfect, beliefs) != actions))
    yield Claim(
        claim="The rules differ under perfect repair (Fig. 7)",
        computed=f"at {differing_share:.1%} of beliefs with pi_1 = 0",
        holds=differing_share > 0,
    )


def _claim_on_edge(solution: Solution, kind_of_repair: str, first: str, last: str) -> Claim:
    """Check the first and the last optimal action that Figure 8 shows on the way from e_3 to e_4."""
    level_3, level_4 = np.eye(4)[2:]
    names = [_PAPERS_NAMES[region.action] for region in regions_along(solution, level_3, level_4, repairs=0)]
    return Claim(
        claim=f"At k = 0, from e_3 to e_4, {kind_of_repair} repair goes from {first} to {last} (Fig. 8)",
        computed=", then ".join(names) if len(names) > 1 else f"{names[0]} throughout",
        holds=names[0] == first and names[-1] == last,
    )


def _claim_on_concavity(imperfect: Solution, perfect: Solution) -> Claim:
    """Check that b never bends upwards between e_3 and e_4 at k = 0, under either kind of repair."""
    level_3, level_4 = np.eye(4)[2:]
    beliefs = np.linspace(level_3, level_4, _EDGE_POINTS)
    largest_bend = -np.inf
    for solution in (imperfect, perfect):
        bias = solution.action_values(beliefs, 0).min(axis=1)
        largest_bend = max(largest_bend, float(np.diff(bias, 2).max()))
    return Claim(
        claim="b is concave in pi_3 (Fig. 8)",
        computed=f"the largest second difference is {_rounded(largest_bend, 9):g}",
        holds=largest_bend < _ROUNDING,
    )


def _slice_of_beliefs() -> Floats:
    """Return an even grid on the beliefs over four levels that have pi_1 = 0."""
    # Two cuts divide the interval from 0 to 1 into the chances of levels 2, 3 and 4.
    places = np.linspace(0, 1, _SLICE_STEPS + 1)
    first_cut, second_cut = np.array(list(combinations_with_replacement(places, 2))).T
    return np.column_stack([np.zeros_like(first_cut), first_cut, second_cut - first_cut, 1 - second_cut])


def _optimal_actions(solution: Solution, beliefs: Floats) -> Ints:
    """(K+1, n): the optimal action at each repair count and belief."""
    actions = []
    for repairs in range(solution.model.max_repairs + 1):
        states = states_at(beliefs, np.full(len(beliefs), repairs))
        actions.append(solution.policy.decide(states))
    return np.array(actions)


def _on_a_wrong_side(boundaries: Boundaries, beliefs: Floats, actions: Ints) -> Bools:
    """Say at which beliefs the optimal action is one that the closed-form boundaries rule out."""
    inspect_over_maintain = boundaries.inspect_over_maintain(beliefs)
    must_not_wait = boundaries.wait_is_ruled_out(beliefs) > 0
    must_not_inspect = (boundaries.wait_over_inspect(beliefs) < 0) | (inspect_over_maintain > 0)
    must_not_maintain = (boundaries.wait_over_maintain(beliefs) < 0) | (inspect_over_maintain < 0)

    misplaced: Bools = (actions == WAIT) & must_not_wait
    misplaced |= (actions == INSPECT) & must_not_inspect
    misplaced |= (actions == MAINTAIN) & must_not_maintain
    return misplaced


def _rounded(value: float, decimals: int) -> float:
    return round(value, decimals) + 0.0  # Adding 0 turns -0.0 into 0.0, which prints without a sign.

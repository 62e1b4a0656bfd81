"""The paper's orders, assumptions and structural results, and the places where its text slips."""

import itertools

import numpy as np
import pytest
from cases import ordered_model, random_beliefs, random_model, random_rows, solved

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.baselines.paper import (
    Boundaries,
    Region,
    StructuralPolicy,
    check_assumptions,
    has_four_region_order,
    is_ifr,
    is_tp2,
    less_in_likelihood_ratio,
    regions_along,
    stochastically_less,
)
from limited_repair.baselines.paper.claims import section_five_claims
from limited_repair.models.bayes import after_waiting
from limited_repair.models.variation import varied

WAIT, INSPECT, MAINTAIN = list(lr.Action)[:3]
FAILED = [0, 0, 0, 1]


def ordered_pairs(generator, count, levels):
    lower = generator.dirichlet(np.ones(levels) / 2, count) + 1e-9
    upper = lower * np.cumprod(1 + generator.exponential(5, (count, levels)), axis=1)
    return lower / lower.sum(axis=1, keepdims=True), upper / upper.sum(axis=1, keepdims=True)


def test_the_likelihood_ratio_order_is_the_stronger():
    lower, upper = ordered_pairs(np.random.default_rng(0), 200, 4)
    assert less_in_likelihood_ratio(lower, upper).all() and stochastically_less(lower, upper).all()
    assert not less_in_likelihood_ratio(upper, lower).any() and not stochastically_less(upper, lower).any()
    assert stochastically_less([0.4, 0.4, 0.2], [0.3, 0.1, 0.6])
    assert not less_in_likelihood_ratio([0.4, 0.4, 0.2], [0.3, 0.1, 0.6])


def test_tp2_is_every_minor_and_implies_ifr():
    generator, found = np.random.default_rng(0), 0
    for _ in range(3000):
        matrix = random_rows(generator, 3, 4, 0.3)
        quads = itertools.product(itertools.combinations(range(3), 2), itertools.combinations(range(4), 2))
        expected = all(matrix[i, j] * matrix[p, q] >= matrix[p, j] * matrix[i, q] for (i, p), (j, q) in quads)
        assert is_tp2(matrix) == expected
        assert is_ifr(matrix) or not expected
        found += expected
    assert found > 50


def test_the_papers_example_breaks_two_of_its_assumptions():
    findings = check_assumptions("paper")
    assert [name for name, finding in findings.items() if not finding.holds] == ["Assumption 1", "Assumption 2"]
    assert findings["Assumption 1"].breaks[0] == "rows 2 and 3, columns 3 and 4 of P_0 give a minor of -0.071"
    assert findings["Assumption 2"].breaks[0].startswith("p_1,2 falls")


def test_the_other_checks_name_their_entries():
    wear = [[0.5, 0.1, 0.4], [0, 0.9, 0.1], [0, 0, 1]]
    findings = check_assumptions(lr.Model([wear], [[0.5, 0.5], [1, 0]], lr.Costs(1, 9, 5, 6)))
    assert findings["IFR"].breaks == ("from column 3 on, row 1 of P_0 sums to 0.3 more than row 2",)
    assert "row 1 of Q" in findings["Assumption 3"].breaks[0]
    assert (len(findings["Cost conditions"].breaks), findings["Assumption 2"].holds) == (2, True)


@pytest.mark.parametrize("seed", range(15))
def test_lemma_1_the_bias_rises_with_the_belief(seed):
    model = ordered_model(seed)
    solution, findings = solve(model), check_assumptions(model)
    assert findings["Assumption 1"].holds and findings["Assumption 3"].holds and solution.bias.max() <= 150
    for repairs in range(model.max_repairs + 1):
        pairs = ordered_pairs(np.random.default_rng(seed), 500, model.levels)
        lower, upper = (solution.action_values(beliefs, repairs).min(axis=1) for beliefs in pairs)
        assert (lower <= upper + 1e-9).all()


@pytest.mark.parametrize("model", [*map(ordered_model, range(8)), *map(random_model, range(20))])
def test_lemma_5_the_bias_is_concave(model):
    solution, generator = solve(model), np.random.default_rng(0)
    ends, share = [random_beliefs(generator, 500, model.levels) for _ in range(2)], generator.random((500, 1))
    for repairs in range(model.max_repairs + 1):
        beliefs = (*ends, share * ends[0] + (1 - share) * ends[1])
        first, second, mixed = (solution.action_values(each, repairs).min(axis=1) for each in beliefs)
        concave = (mixed >= share[:, 0] * first + (1 - share[:, 0]) * second - 1e-9).all()
        assert concave or not Boundaries(solution, repairs).regular


def test_theorems_1_and_2_at_the_last_repair_count():
    longest = 0
    for model in map(ordered_model, range(15)):
        solution, last = solve(model), model.max_repairs
        lower, upper = ordered_pairs(np.random.default_rng(0), 20, model.levels)
        for start, end in [*zip(lower, upper, strict=True), np.eye(model.levels)[[0, -1]]]:
            regions = regions_along(solution, start, end, last, 201)
            assert has_four_region_order(regions)
            longest = max(longest, len(regions))
        lines, replaces = Boundaries(solution, last), solution.action_values(lower, last).argmin(axis=1) == MAINTAIN
        assert ((lines.replacement_region(lower) == replaces) | (~lines.rises(lower) & ~replaces)).all()
    assert longest >= 3


def test_the_four_region_order_can_fail():
    def along(*actions):
        return has_four_region_order([Region(action, 0, 0) for action in actions])

    assert along(WAIT, INSPECT, WAIT, MAINTAIN) and along(INSPECT, MAINTAIN)
    assert not along(MAINTAIN, WAIT) and not along(INSPECT, WAIT, INSPECT)


def test_counter_example_to_step_2_of_algorithm_2():
    """Every assumption holds, but this belief does not rise, so a low reliability does not rule out waiting."""
    wear = [[0.8, 0.2, 0, 0], [0, 0.9, 0.1, 0], [0, 0.6, 0.3, 0.1], FAILED]
    model, belief = lr.Model([wear], np.eye(3)[[0, 0, 0]], lr.Costs(4, 13, 52, 100)), [0, 0.1, 0.9]
    solution = solve(model)
    values = solution.action_values(belief, 0)[0]
    assert all(finding.holds for finding in check_assumptions(model).values())
    assert 1 - solution.average_cost / (100 - 52) > 1 - 0.9 * 0.1
    assert values[WAIT] < values[1:].min() - 1
    assert StructuralPolicy(solution).explain(belief, 0).actions.tolist() == [WAIT]


def test_counter_example_to_step_4c_of_algorithm_1():
    """The belief meets neither sufficient condition for waiting, and yet waiting is best."""
    wear = [
        [[0.4, 0.5, 0.1, 0], [0, 0.4, 0.5, 0.1], [0, 0, 0.8, 0.2], FAILED],
        [[0, 0.8, 0.2, 0], [0, 0.5, 0.5, 0], [0, 0, 0.4, 0.6], FAILED],
        [[0.8, 0.2, 0, 0], [0.1, 0.2, 0, 0.7], FAILED, FAILED],
    ]
    model = lr.Model(wear, [[1, 0, 0], [0.5, 0.5, 0], [0, 0.5, 0.5]], lr.Costs(4, 38, 84, 100))
    solution, belief = solve(model), np.array([[0.1, 0.9, 0]])
    lines, values = Boundaries(solution, 1), solution.action_values(belief, 1)[0]
    assert check_assumptions(model)["Assumption 1"].holds and 38 + solution.bias[1, -1] > 100
    assert lines.wait_over_inspect(belief)[0] > 0 and lines.wait_over_maintain(belief)[0] > 0
    assert values[WAIT] < values[1:].min() - 1
    assert StructuralPolicy(solution).explain(belief, 1).actions.tolist() == [WAIT]


def test_neither_slip_shows_in_the_papers_own_example():
    beliefs = np.random.default_rng(0).dirichlet(np.ones(4), 10_000)
    for repairs in range(9):
        lines, values = Boundaries(solved("paper"), repairs), solved("paper").action_values(beliefs, repairs)
        unproven = (lines.wait_over_inspect(beliefs) > 0) & (lines.wait_over_maintain(beliefs) > 0)
        assert not ((values.argmin(axis=1) == WAIT) & (unproven | (lines.wait_is_ruled_out(beliefs) > 0))).any()


def test_counter_example_to_proposition_4b():
    """More repairs can make a survivor look better, since they remove more of the worn units."""
    wear = [[[0.9, 0.1, 0], second, [0, 0, 1]] for second in ([0, 0.9, 0.1], [0, 0.5, 0.5])]
    model = lr.Model(wear, [[1, 0], [1, 0]], lr.Costs(1, 5, 20, 100))
    assert all(finding.holds for finding in check_assumptions(model).values())
    fewer, more = after_waiting(model.table, np.full((2, 2), 0.5), np.array([0, 1]))
    assert less_in_likelihood_ratio(more, fewer) and not less_in_likelihood_ratio(fewer, more)


def test_the_claims_of_section_five():
    failing = [claim.claim for claim in section_five_claims() if not claim.holds]
    starts = ("The example meets Assumption 1", "The example meets Assumption 2", "g = 28.4116", "g = 27.9564")
    starts += ("Those sides", "NA's region is larger at k = 8", "At k = 0, from e_3 to e_4, imperfect")
    assert len(failing) == len(starts) and all(map(str.startswith, failing, starts))
    assert solved("paper").bias[6, 3] == pytest.approx(133.81, abs=5e-5)


def test_nearby_inputs_come_close_to_the_printed_figures():
    perfect = solve(varied(lr.load_model("paper-perfect-repair"), {"speed_up": 0.03}))
    imperfect = solve(varied(lr.load_model("paper"), {"speed_up": 0.03, "repair": 40}))
    found = (perfect.average_cost, imperfect.average_cost, imperfect.bias[6, 3])
    assert found == pytest.approx((27.9567, 28.4112, 126.8055), abs=1e-4)

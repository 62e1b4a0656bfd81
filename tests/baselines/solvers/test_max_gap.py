"""The best plan under a longest gap between inspections."""

import numpy as np
import pytest
from cases import general_model, noisy_model, random_model
from scipy.optimize import linprog

import limited_repair as lr
from limited_repair.baselines import solve, solve_with_max_gap
from limited_repair.baselines.planning.advice import advise
from limited_repair.models.history import known


def by_linear_program(model, gap):
    """The paper's rules on the states (repairs, level last seen, periods since), with no waiting at ``gap``.

    The variables are the long-run rates of each choice in each state.
    """
    levels = model.levels
    costs = model.costs
    shape = (model.max_repairs + 1, model.levels, gap + 1)
    columns = []

    def add(state, cost, periods, successors):
        """Add the column of one choice: its cost, its periods, and its net flow out of each state."""
        flow = np.zeros(shape)
        flow[state] += 1
        for after, chance in successors:
            flow[after] -= chance
        columns.append([cost, periods, *flow.flat])

    for state in np.ndindex(shape):
        repairs, seen, since = state
        belief = np.linalg.matrix_power(model.transitions[repairs, :-1, :-1], since)[seen]
        if not belief.any():
            continue
        belief = belief / belief.sum()
        risk = belief @ model.transitions[repairs, :-1, -1]
        new = (0, 0, 0)
        if since < gap:
            cost = risk * costs.failure + belief @ (costs.operating or [0] * levels)
            add(state, cost, 1, [(new, risk), ((repairs, seen, since + 1), 1 - risk)])
        if since:
            add(state, costs.inspection, 0, [((repairs, level, 0), belief[level]) for level in range(levels)])
        if repairs == 0 and not belief[1:].any():  # Work on a unit that is as new does nothing.
            continue
        if repairs < model.max_repairs:
            left = belief @ model.repair_effect
            add(state, costs.repair, 0, [((repairs + 1, level, 0), left[level]) for level in range(levels)])
        if repairs == model.max_repairs or model.early_replacement:
            add(state, costs.replacement, 0, [(new, 1)])
    table = np.transpose(columns)
    return linprog(table[0], A_eq=table[1:], b_eq=np.eye(1, len(table) - 1)[0]).fun


@pytest.mark.parametrize("seed", range(40))
def test_the_cost_is_that_of_a_linear_program(seed):
    model = random_model(seed)
    gap = 1 + seed % 5
    found = solve_with_max_gap(model, gap)
    assert found.average_cost == pytest.approx(by_linear_program(model, gap), rel=1e-7, abs=1e-9)
    assert found.converged
    assert found.bounds[0] <= found.average_cost <= found.bounds[1]
    assert all(entry.wait <= gap for entry in found.schedule)


def test_a_longer_gap_costs_no_more_and_ends_at_the_free_optimum():
    costs = [solve_with_max_gap("wearout", gap).average_cost for gap in (1, 2, 3, 200)]
    assert costs[0] > costs[1] >= costs[2] >= costs[3] - 1e-12
    assert costs[3] == pytest.approx(solve("wearout").average_cost)


@pytest.mark.parametrize("seed", range(30))
def test_general_models_keep_the_rule_and_cost_no_less_than_without_it(seed):
    model = general_model(seed, monitoring=None)
    if not model.table.inspects.any():
        with pytest.raises(lr.InputError, match="has no inspection"):
            solve_with_max_gap(model, 2)
        return
    short, long = (solve_with_max_gap(model, gap) for gap in (2, 6))
    assert all(entry.wait <= 2 for entry in short.schedule)
    assert short.objective + 1e-7 >= long.objective >= solve(model).objective - 1e-7


def test_advice_follows_the_plan_and_never_waits_past_the_gap():
    plan = solve_with_max_gap("bridge", 3)
    for entry in plan.schedule:
        unit = known(plan.model, entry.level, entry.repairs)
        for periods in range(6):
            (advice,) = advise(plan, [unit], periods)
            assert advice.wait <= max(3 - periods, 0)
            if periods <= entry.wait:
                assert (advice.wait, advice.next_action) == (entry.wait - periods, entry.action)


def test_the_commands_take_the_gap_as_a_time_and_say_what_it_costs(cli):
    model = lr.load_model("paper").replace(period_unit="year")
    lr.save_model(model, "m.toml")
    free = solve(model).average_cost
    kept = by_linear_program(model, 2)
    result = cli("solve", "m.toml", "--max-gap", "30 months", "--json").json
    assert (result["max_gap"], result["average_cost"]) == (2, pytest.approx(kept))
    assert result["cost_of_max_gap"] == pytest.approx(kept - free)
    assert kept > free
    assert "more than 2 years adds" in cli("solve", "m.toml", "--max-gap", 2).out
    assert cli("advise", "m.toml", "--history", "wait 9, read 1, wait 1", "--max-gap", 2, "--json").json["wait"] == 1
    assert "not allowed" in cli("advise", "m.toml", "--level", 1, "--periods", 2, "--max-gap", 2).out
    cli("solve", "m.toml", "--max-gap", "3 months").refused("at least one period")
    cli("solve", "paper", "--max-gap", "2 years").refused("no unit of time")
    lr.save_model(noisy_model(0), "noisy.toml")
    cli("solve", "noisy.toml", "--max-gap", 2).refused("--max-gap needs perfect inspection")

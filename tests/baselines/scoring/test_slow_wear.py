"""An interval covers the exact cost however slow the wear is, or it comes with a warning."""

import numpy as np
import pytest
from slow_wear import CASES, INSTANT, to_and_fro, with_failure, without_failure

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines import AgeRule, RunToFailure, estimate, estimate_fleet, evaluate, simulate, solve
from limited_repair.baselines.fleet.rules import Neglect

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::limited_repair._utils.errors.InputNotice")]
LOOK = lr.NamedAction("look", 1, readings=[[0.8, 0.2], [0.2, 0.8]])


def covers(interval, cost):
    return interval[0] <= cost <= interval[1]


@pytest.mark.parametrize("life", [150, pytest.param(3000, marks=pytest.mark.slow)])
def test_never_acting_costs_what_the_last_level_does(life):
    model = without_failure(life)
    periods = 150 * life
    for run in (estimate(model, RunToFailure(model), periods=periods), simulate(model, RunToFailure(model), periods)):
        assert covers(run.interval, 50)
        assert run.interval == pytest.approx((50, 50), abs=1e-4)


def test_levels_that_come_and_go_for_ever_need_a_warm_up_too():
    model = to_and_fro(300).replace(actions=[LOOK, INSTANT])
    policy = RunToFailure(model)
    solution = solve(model, tolerance=0.5)
    for run in (estimate(model, policy, periods=5000, solution=solution), evaluate(model, policy)):
        assert covers(run.interval, 25)
        assert run.interval == pytest.approx((25, 25), abs=0.01)


def test_a_fleet_is_warmed_up_for_its_slowest_wear():
    fleet = lr.Fleet([lr.Group(to_and_fro(300), 2, {"replace": 1})], 1)
    run = estimate_fleet(fleet, Neglect(fleet), periods=20_000)
    assert covers(run.interval, 50)
    assert run.interval == pytest.approx((50, 50), abs=0.01)


@pytest.mark.parametrize("one_action_per_period", [False, True])
def test_whole_cycles_leave_no_error_where_every_cycle_has_the_same_regret(one_action_per_period):
    model = without_failure(600, one_action_per_period=one_action_per_period)
    rule = AgeRule(model, 333)
    exact = evaluate(model, rule).average_cost
    run = estimate(model, rule, periods=40_000)
    assert covers(run.interval, exact)
    assert run.average_cost == pytest.approx(exact, rel=1e-9)


def test_a_discounted_interval_allows_for_the_periods_that_were_left_out():
    model = without_failure(10, discount=0.9)
    exact = np.linalg.solve(np.eye(3) - 0.9 * model.transitions[0], [0, 10, 50])[0]
    run = estimate(model, RunToFailure(model), periods=20_000)
    assert covers(run.interval, exact)
    assert run.interval == pytest.approx((exact, exact), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "life", "periods", "seeds", "least"),
    [*((name, 30, 30_000, 20, 16) for name in CASES), ("age rule, timed replacement", 3000, 500_000, 8, 6)],
)
def test_the_intervals_cover(name, life, periods, seeds, least):
    """A right interval misses more often than this allows in fewer than 1 of 150 such tests."""
    model, policy = CASES[name](life)
    exact = evaluate(model, policy).average_cost
    solution = solve(model)
    estimates = [estimate(model, policy, periods=periods, seed=seed, solution=solution) for seed in range(seeds)]
    simulations = [simulate(model, policy, periods, seed) for seed in range(seeds)]
    assert sum(covers(run.interval, exact) for run in estimates) >= least
    assert sum(covers(run.interval, exact) for run in simulations) >= least
    assert sum(covers(run.paid_interval, exact) for run in simulations) >= least
    assert np.median([run.average_cost for run in estimates]) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("method", [estimate, simulate])
def test_a_warm_up_that_cannot_be_long_enough_is_reported_with_the_periods_that_would_do(method, monkeypatch):
    monkeypatch.setattr("limited_repair.baselines.scoring.sampling.LONGEST_WARM_UP", 100)
    model = without_failure(60)
    with pytest.warns(InputNotice, match="warm-up was only 100 periods.*at least 43,000 `periods`"):
        method(model, RunToFailure(model), periods=1000)
    assert covers(method(model, RunToFailure(model), periods=43_000).interval, 50)


@pytest.mark.parametrize("method", [estimate, simulate])
@pytest.mark.parametrize("model", [with_failure(300), with_failure(300, INSTANT), "wearout-noisy"])
def test_a_run_of_few_lives_is_reported(method, model):
    with pytest.warns(InputNotice, match="fewer than 100 lives"):
        method(model, AgeRule(model, 150), periods=10)


@pytest.mark.parametrize("method", [estimate, simulate])
@pytest.mark.parametrize("model", [with_failure(3000), with_failure(3000, INSTANT)])
def test_a_run_that_meets_few_failures_is_reported(method, model):
    with pytest.warns(InputNotice, match="fewer than 10 failures"):
        method(model, AgeRule(model, 100), periods=20_000)


def test_a_discounted_run_that_meets_little_wear_is_reported():
    model = with_failure(3000, INSTANT, discount=0.5)
    with pytest.warns(InputNotice, match="met little wear"):
        simulate(model, RunToFailure(model), 500_000)


def test_a_rule_that_acts_long_after_the_wear_has_settled_is_waited_for():
    model = without_failure(3, lr.NamedAction("replace", 10_000, "new"))
    rule = AgeRule(model, 1500)
    exact = evaluate(model, rule).average_cost
    assert estimate(model, rule, periods=300_000).average_cost == pytest.approx(exact)
    noisy = model.replace(actions=[*model.actions, lr.NamedAction("look", 1, readings="none")])
    assert evaluate(noisy, AgeRule(noisy, 1500)).average_cost == pytest.approx(exact)

"""General models, against the textbooks and against the rules as `general_mdp` restates them."""

import dataclasses
import json
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import DATA, OPERATING_RANGE, assert_near, cost_scale, general_model, scribble, solved
from general_mdp import least_cost

import limited_repair as lr
from limited_repair.baselines import (
    RunToFailure,
    WideBoundsWarning,
    derivatives,
    evaluate,
    explain,
    simulate,
    solve,
    tune_rules,
)
from limited_repair.baselines.paper import Boundaries, StructuralPolicy, check_assumptions, finite_horizon
from limited_repair.baselines.planning.kept_plan import kept_plan_cost
from limited_repair.baselines.scoring.intervals import ratio_interval
from limited_repair.models.dynamics import do_nothing_cost
from limited_repair.models.kinds import with_perfect_observation
from limited_repair.models.variation import present_value, varied

WIDE = pytest.mark.filterwarnings("ignore::limited_repair.baselines.WideBoundsWarning")


def test_tijms_and_his_two_other_policies():
    assert solved("tijms").average_cost == pytest.approx(0.43378995, abs=1e-8)
    assert [entry.action for entry in solved("tijms").schedule] == ["wait", "wait", "wait", "repair"]
    assert evaluate("tijms", RunToFailure("tijms")).average_cost == pytest.approx(0.5128, abs=5e-5)
    assert evaluate("tijms", lambda seen: seen[:, 2:4].any(axis=1)).average_cost == pytest.approx(0.4462, abs=5e-5)


def test_hillier_and_lieberman():
    assert solve(DATA / "format-2.toml").average_cost == pytest.approx(1666.66667, abs=1e-5)
    discounted = solve(lr.load_model(DATA / "format-2.toml", discount=0.9))
    assert discounted.discounted_cost == pytest.approx(14948.55463, abs=1e-5)
    assert discounted.bounds == pytest.approx([14948.55463] * 2, abs=1e-5)
    assert discounted.average_cost == pytest.approx(1666.66667, abs=1e-5)


def howard():
    car = json.loads((DATA / "howard-car.json").read_text())
    wear = np.diag(car["survival"][:-1], k=1)
    wear[:, -1] += 1 - np.array(car["survival"])
    buying = [
        lr.NamedAction(f"buy age {age}", np.subtract(car["price"][age], car["trade_in"]), np.eye(41)[[age] * 41])
        for age in range(40)
    ]
    return lr.GeneralModel(wear, buying, operating=car["operating"], monitoring="exact")


def test_howards_car_which_is_never_new_again():
    solution = solve(howard())
    assert solution.converged and solution.average_cost == pytest.approx(150.945836, abs=1e-6)
    assert {entry.action for entry in solution.schedule} == {"wait", "buy age 12"}
    result = evaluate(solution.model, solution.policy)
    assert (result.average_cost, result.mean_life) == (pytest.approx(150.945836, abs=1e-6), np.inf)


def smallwood_sondik():
    wear, like_new = [[0.81, 0.18, 0.01], [0, 0.9, 0.1], [0, 0, 1]], np.eye(3)[[0] * 3]
    actions = [
        lr.NamedAction("examine", [-0.6525, -0.225, 0], wear, [[1, 0], [0.5, 0.5], [0.25, 0.75]], duration=1),
        lr.NamedAction("inspect", [0.5, 1.5, 2.5], like_new, "none", duration=1),
        lr.NamedAction("replace", 2, like_new, "none", duration=1),
    ]
    return lr.GeneralModel(wear, actions, operating=[-0.9025, -0.475, -0.25], discount=0.99)


@pytest.mark.parametrize(
    ("model", "published", "precision"), [("ellis-bridge", 4603.39, 5e-3), (smallwood_sondik(), -43.418454, 5e-7)]
)
def test_the_bounds_enclose_the_published_pomdps(model, published, precision):
    solution = solve(model, tolerance=2e-5, time_limit=1e4)
    low, high = solution.bounds
    assert solution.converged and low - precision <= published <= high + precision
    assert solution.discounted_cost == high


@pytest.mark.parametrize("seed", range(60))
def test_a_linear_program_agrees_and_the_policy_costs_the_optimum(seed):
    model = general_model(seed)
    solution = solve(model)
    assert solution.converged and solution.bounds[0] <= solution.objective <= solution.bounds[1]
    assert solution.objective == pytest.approx(least_cost(model), rel=1e-8, abs=1e-8)
    result = evaluate(model, solution.policy)
    assert (result.objective, result.average_cost) == pytest.approx(
        (solution.objective, solution.average_cost), abs=1e-8
    )
    assert evaluate(model, RunToFailure(model)).objective == pytest.approx(do_nothing_cost(model), abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_stepping_the_policy_through_gym_make_agrees(seed):
    solution = solve(general_model(seed))
    model, answers = solution.model, {}
    env, samples = gym.make("LimitedRepairMaintenance-v0", model=model, horizon=250), []
    for episode in range(100):
        (observation, _), over, costs, periods = env.reset(seed=episode), False, [], [0]
        while not over:
            if observation.tobytes() not in answers:
                answers[observation.tobytes()] = solution.policy.predict(observation)[0]
            observation, _, _, over, info = env.step(answers[observation.tobytes()])
            late = model.failure.cost * (1 - model.discount) if model.discount and info["failed"] else 0
            costs.append(info["cost"] - late)
            periods.append(periods[-1] + info["elapsed"])
        if model.discount:
            samples.append((costs @ model.discount ** np.array(periods[:-1]), 1))
        else:
            samples.append((sum(costs[50:]), periods[-1] - periods[50]))
    estimate, (low, high) = ratio_interval(*np.array(samples).T)
    assert_near(
        estimate, (low - 0.02, high + 0.02), solution.objective, within=0.15, scale=cost_scale(model)
    )  # A fixed rhythm is cut off at an episode's end.


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_any_policy_costs_what_the_hidden_process_pays(seed):
    model = general_model(seed, noisy=seed >= 20)
    exact, run = evaluate(model, scribble(model, seed)), simulate(model, scribble(model, seed), 60_000, seed)
    assert_near(run.average_cost, run.interval, exact.average_cost, within=0.04, scale=OPERATING_RANGE)
    assert_near(run.paid_cost, run.paid_interval, exact.average_cost, within=0.04, scale=OPERATING_RANGE)
    assert sum(dataclasses.astuple(exact.split)) == pytest.approx(exact.average_cost)
    if model.discount:
        assert_near(
            run.discounted_cost, run.discounted_interval, exact.discounted_cost, within=0.08, scale=cost_scale(model)
        )


@pytest.mark.parametrize("seed", range(30))
def test_the_losses_of_a_policy_sum_to_its_excess(seed):
    model = general_model(seed)
    found = explain(model, scribble(model, seed))
    assert sum(each.loss for each in found.departures) == pytest.approx(found.objective - found.optimum, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_the_point_based_method_encloses_the_exact_optimum(seed):
    model = general_model(seed)
    low, high = solve(model, "point-based", time_limit=1e4).bounds
    assert low - 1e-9 <= solve(model).objective <= high + 1e-9


@pytest.mark.slow
@WIDE
@pytest.mark.parametrize("seed", range(20))
def test_a_simulation_of_a_noisy_solution_agrees_with_its_bounds(seed):
    model = general_model(seed, noisy=True)
    solution = solve(model, tolerance=0.005, time_limit=60)
    run, (low, high) = simulate(model, solution.policy, 100_000), solution.bounds
    cost, interval = (
        (run.discounted_cost, run.discounted_interval) if model.discount else (run.average_cost, run.interval)
    )
    margin = np.ptp(interval) + 0.002 * (not model.discount)
    assert low - margin <= cost <= high + margin
    assert high - low < 0.02 * max(abs(high), 5)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["tijms", *map(general_model, range(4))])
def test_tuned_rules_lie_between_the_optimum_and_doing_nothing(model):
    model = lr.load_model(model)
    costs = [evaluate(model, rule).objective for rule in tune_rules(model).values()]
    assert solve(model).objective - 1e-8 <= min(costs) and max(costs) <= do_nothing_cost(model) + 1e-8
    if model.name == "tijms":
        assert costs[2] == pytest.approx(0.43378995)


@pytest.mark.parametrize("seed", range(16))
def test_derivatives_agree_with_finite_differences(seed):
    solution = solve(general_model(seed, noisy=seed >= 12), tolerance=0.05)
    model, slopes = solution.model, derivatives(solution)

    def difference(changed):
        ends = [kept_plan_cost(solution, changed(step)) for step in (1e-4, -1e-4)]
        return pytest.approx((ends[0] - ends[1]) / 2e-4, rel=2e-3, abs=2e-3)

    def dearer(name, step):
        return model.replace(
            actions=[
                dataclasses.replace(each, cost=np.add(each.cost, step * (each.name == name))[()])
                for each in model.actions
            ]
        )

    def nudged(index, step):
        wear = model.transitions.copy()
        wear[index] += step
        wear[(*index[:2], index[1])] -= step
        return model.replace(transitions=wear)

    for action in model.actions:
        assert slopes.costs[action.name] == difference(lambda step, name=action.name: dearer(name, step))
    if model.failure:
        today = present_value(model, "failure")
        assert slopes.costs["failure"] == difference(lambda step: varied(model, {"failure": today + step}))
    for index in list(map(tuple, np.argwhere(model.transitions[:, : model.levels] > 0.01)))[:8]:
        assert slopes.transitions[index] == difference(lambda step, index=index: nudged(index, step))


def test_the_papers_model_written_as_a_list_of_actions_costs_the_same():
    bridge = lr.load_model("bridge")
    actions = [
        lr.NamedAction("inspect", 18),
        lr.NamedAction("repair", 120, bridge.repair_effect, uses_repair=True),
        lr.NamedAction("replace", 800, "new"),
    ]
    general = lr.GeneralModel(bridge.transitions, actions, failure=lr.Failure(4000), operating=bridge.costs.operating)
    for changes in ({}, {"discount": 0.9}, {"one_action_per_period": True}):
        assert solve(general.replace(**changes)).objective == pytest.approx(solve(bridge.replace(**changes)).objective)
    assert with_perfect_observation(general) == general != bridge


def test_a_unit_that_may_be_stranded_has_no_average_cost():
    split, look = [[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]], lr.NamedAction("look", 1)
    with pytest.raises(lr.InputError, match="depends on luck.*level 2 to level 3.*discount"):
        lr.GeneralModel(split, [look], operating=[0, 1, 9])
    assert solve(lr.GeneralModel(split, [look], operating=[0, 1, 9], discount=0.5)).objective == pytest.approx(10 / 3)
    one_way = lr.NamedAction("scrap", 1, np.eye(3)[[2] * 3])
    with pytest.raises(lr.InputError, match="depends on luck.*discount"):
        solve(lr.GeneralModel(split, [look, one_way], operating=[0, 1, 9]))
    # With a replacement, one can try again until the unit lands on the cheap level.
    lucky = solve(lr.GeneralModel(split, [look, lr.NamedAction("swap", 5, "new")], operating=[3, 1, 9]))
    assert lucky.converged and lucky.average_cost == pytest.approx(1)
    assert evaluate(lucky.model, lucky.policy).average_cost == pytest.approx(1)


def test_a_long_chain_without_failure_is_anchored_where_the_plan_goes():
    wear = np.eye(40) * 0.95 + np.eye(40, k=1) * 0.05
    wear[-1, -1] = 1
    fix = lr.NamedAction("fix", 30, np.eye(40)[np.maximum(np.arange(40) - 3, 1)])
    solution = solve(lr.GeneralModel(wear, [lr.NamedAction("look", 1), fix], operating=np.arange(40.0)))
    assert solution.converged
    assert evaluate(solution.model, solution.policy).average_cost == pytest.approx(solution.average_cost, rel=1e-9)


@pytest.mark.parametrize("model", ["tijms", lr.load_model("paper", discount=0.9)])
def test_what_belongs_to_the_papers_model_refuses(model):
    attempts = (
        lambda: solve(model, "value-iteration"),
        lambda: check_assumptions(model),
        lambda: finite_horizon(model, 5),
        lambda: Boundaries(solve(model), 0),
        lambda: StructuralPolicy(solve(model)),
    )
    for attempt in attempts:
        with pytest.raises(lr.InputError, match="paper's model alone"):
            attempt()


@pytest.mark.parametrize("monitoring", [None, "exact"])
@pytest.mark.parametrize(("price", "optimum"), [(1e6, 0.9999999), (1e13, 0.5)])
def test_a_saving_that_is_lost_in_rounding_still_lies_within_the_bounds(price, optimum, monitoring):
    upgrade = lr.NamedAction("upgrade", cost=price, effect=[[0, 1], [0, 1]])
    with pytest.warns(WideBoundsWarning):
        solution = solve(lr.GeneralModel(np.eye(2), [upgrade], operating=[1, optimum], monitoring=monitoring))
    assert solution.bounds[0] <= optimum <= solution.bounds[1]


def fading_model(chance):
    look = lr.NamedAction("look", cost=1, readings=[[0.8, 0.2], [0.2, 0.8]])
    renew = lr.NamedAction("renew", cost=50, effect="new")
    return lr.GeneralModel([[1 - chance, chance], [0, 1]], [look, renew], operating=[0, 1])


@pytest.mark.slow
def test_a_sampled_cost_warns_if_the_wear_outlasts_the_run(monkeypatch):
    for limit in ("exact.sampled._LONGEST_SHARE", "exact.sampled._PERIODS", "sampling.LONGEST_WARM_UP"):
        monkeypatch.setattr(f"limited_repair.baselines.scoring.{limit}", 200)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="may lie outside the interval"):
        evaluate(fading_model(1e-5), lambda observations: np.zeros(len(observations), dtype=int))


@pytest.mark.slow
def test_the_interval_of_units_in_lockstep_covers_their_cost():
    def renew_at_seven(observations):
        return 2 * (observations[:, 0] < 0.9**6.5)

    low, high = evaluate(fading_model(0.1), renew_at_seven).interval
    assert (low + high) / 2 == pytest.approx((50 + sum(1 - 0.9**age for age in range(7))) / 7, abs=high - low)


@pytest.mark.parametrize("moves_to", [[1, 0], [1, 2, 1], [1, 2, 3, 0]])
def test_levels_that_go_round_in_a_cycle_cost_their_mean(moves_to):
    costs = 3.0 * np.arange(len(moves_to))
    model = lr.GeneralModel(np.eye(len(costs))[moves_to], [lr.NamedAction("replace", 100, "new")], operating=costs)
    mean = costs[moves_to[-1] :].mean()
    assert evaluate(model, lambda rows: np.zeros(len(rows), dtype=int)).average_cost == pytest.approx(mean)
    assert solve(model).average_cost == pytest.approx(mean)

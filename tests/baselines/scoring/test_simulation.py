import dataclasses
import signal
import subprocess
import sys

import numpy as np
import pytest
from cases import EXACT_SCENARIOS, REFERENCE, assert_near, noisy_model, random_model, scribble, solved

import limited_repair as lr
from limited_repair.baselines import AgeRule, PeriodicInspection, RiskThreshold, evaluate, simulate, solve
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.scoring.simulation.policy_table import tabulate
from limited_repair.baselines.scoring.simulation.regenerative import cycle_stream, run_cycles
from limited_repair.baselines.scoring.simulation.totals import PAID, empty_moments
from limited_repair.baselines.scoring.walk import Walk


@pytest.mark.parametrize("name", EXACT_SCENARIOS)
def test_the_optimal_policy_averages_g(name):
    run = simulate(name, solved(name).policy, 10**7, seed=0)
    assert_near(run.average_cost, run.interval, REFERENCE[name]["average_cost"], within=0.005)
    assert_near(run.paid_cost, run.paid_interval, REFERENCE[name]["average_cost"], within=0.015)
    assert np.ptp(run.interval) < np.ptp(run.paid_interval)


@pytest.mark.slow
def test_the_intervals_cover_g_95_times_in_100():
    rule = AgeRule("bridge", 3)
    runs = [simulate("bridge", rule, 20_000, seed, threads=1) for seed in range(600)]
    truth = evaluate("bridge", rule)
    for intervals in ([run.interval for run in runs], [run.paid_interval for run in runs]):
        assert 0.92 <= np.mean([low <= truth.average_cost <= high for low, high in intervals]) <= 0.975


def test_a_seed_gives_one_result_on_any_number_of_threads():
    runs = [simulate("paper", solved("paper").policy, 5 * 10**6, 7, threads=threads) for threads in (1, 2, 5)]
    assert runs[0] == runs[1] == runs[2] != simulate("paper", solved("paper").policy, 5 * 10**6, 8)


@pytest.mark.parametrize("seed", range(15))
def test_the_simulator_and_the_environment_live_the_same_lives_on_the_same_random_numbers(seed):
    model = random_model(seed)
    key = np.uint64(seed)
    lives = 200
    chances = scribble(model, seed)

    def policy(observations):  # Skewed, so that it takes every action somewhere, idle ones too.
        return (chances(observations) * [0.15, 1, 1, 1][: model.action_count]).argmax(axis=1)

    table = tabulate(PolicyAdapter(model, policy))._replace(reference_rate=0.0)
    moments = empty_moments()
    run_cycles(table, key, 0, lives, moments)

    walk = Walk(model, lives, np.random.default_rng(0))
    walk.batch.units["stream"] = [cycle_stream(key, life) for life in range(lives)]
    costs = np.zeros(lives)
    periods = np.zeros(lives)
    alive = np.ones(lives, dtype=bool)
    while alive.any():
        walk.step(policy(walk.outcome.observations))
        step = walk.outcome.columns()
        costs[alive] += step["cost"][alive]
        periods[alive] += step["elapsed"][alive]
        alive &= ~walk.outcome.terminated

    costs /= table.cost_scale
    expected = [lives, periods.sum(), periods @ periods, costs.sum(), costs @ costs, costs @ periods]
    np.testing.assert_allclose(moments[PAID], expected)


def test_a_policy_with_memory_is_stepped_through():
    rule = AgeRule("wearout", 9)

    class Counting:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return rule.predict(observation, state, episode_start)

    run = simulate("wearout", Counting(), 100_000, episode_start="once")
    assert_near(run.average_cost, run.interval, evaluate("wearout", rule).average_cost, within=0.08)


@pytest.mark.parametrize("arguments", [{"periods": 0}, {"periods": 1.5}, {"seed": -1}, {"threads": 0}])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(lr.InputError, match=next(iter(arguments))):
        simulate("paper", solved("paper").policy, **arguments)


@pytest.mark.slow
def test_a_long_run_shows_progress_and_ends_on_ctrl_c(tmp_path):
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); import limited_repair.__main__"
    command = [sys.executable, "-c", start, "simulate", "paper", "--periods", "1e13", "--threads", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        try:
            assert next(line for line in process.stderr if not line.startswith("Compiling")).startswith("Simulating")
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()


@pytest.mark.slow
def test_the_intervals_still_cover_with_a_large_constant_in_every_period():
    bridge = lr.load_model("bridge")
    model = bridge.replace(costs=dataclasses.replace(bridge.costs, operating=np.add(bridge.costs.operating, 1e9)))
    rule = AgeRule(model, 3)
    truth = evaluate(bridge, AgeRule(bridge, 3)).average_cost + 1e9
    for options, count in (({}, 200), ({"stepwise": True}, 60)):
        intervals = [simulate(model, rule, 10_000, seed, threads=1, **options).interval for seed in range(count)]
        assert np.mean([low <= truth <= high for low, high in intervals]) >= 0.88
        assert np.ptp(intervals, axis=1).max() < 40


@pytest.mark.parametrize("scale", [1e-150, 1e160])
@pytest.mark.parametrize("name", ["wearout", "wearout-noisy"])
def test_no_unit_of_cost_overflows(name, scale):
    plain = lr.load_model(name)
    model = plain.replace(costs=lr.Costs(*(scale * np.array([3, 30, 120, 1000]))))
    plain_run = simulate(plain, AgeRule(plain, 9), 50_000)
    scaled_run = simulate(model, AgeRule(model, 9), 50_000)
    np.testing.assert_allclose(
        [*scaled_run.interval, *scaled_run.paid_interval],
        scale * np.array([*plain_run.interval, *plain_run.paid_interval]),
        rtol=1e-9,
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_one_decision_at_a_time_agrees_with_one_step_at_a_time(seed):
    model = noisy_model(seed, repair_reveals_level=seed > 1)
    for policy in (solve(model, tolerance=0.01).policy, PeriodicInspection(model, 2, 2), RiskThreshold(model, 0.12)):
        quick = simulate(model, policy, 10**6)
        slow = simulate(model, policy, 30_000, stepwise=True)
        assert_near(slow.average_cost, slow.interval, quick.average_cost, within=0.05)
        assert_near(quick.average_cost, quick.interval, evaluate(model, policy).average_cost, within=0.008)
        assert_near(quick.paid_cost, quick.paid_interval, quick.average_cost, within=0.012)

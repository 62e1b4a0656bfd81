"""Each kernel against the plain NumPy that says what it computes."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from cases import general_model, random_rows, with_hazards

import limited_repair as lr
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.solvers.smdp.distinct import distinct_states
from limited_repair.baselines.solvers.smdp.improvement import Choices, best_plans
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_totals
from limited_repair.baselines.solvers.smdp.process import process_of, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import (
    ANCHORED,
    COLUMNS,
    COST,
    GAIN,
    NEW,
    TIME,
    reduce_states,
)
from limited_repair.baselines.solvers.smdp.waiting import is_quicker_backwards
from limited_repair.models.actions import WAIT


@pytest.mark.parametrize("loops", [False, True])
def test_state_reduction_solves_the_linear_system(loops):
    generator = np.random.default_rng(0)
    rows = random_rows(generator, 7, 8)
    totals = np.zeros((7, COLUMNS))
    totals[:, [COST, TIME]] = generator.random((7, 2))
    totals[:, NEW] = rows[:, -1]
    expected = np.linalg.solve(np.eye(7) - rows[:, :-1], totals)
    reduce_states(rows[:, :-1].copy(), totals, loops)
    np.testing.assert_allclose(totals, expected, rtol=1e-12)


def test_state_reduction_gives_each_closed_class_its_gain():
    moves = np.array([[0.2, 0.2, 0, 0.6], [0, 0, 1, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]])
    totals = np.zeros((4, COLUMNS))
    totals[:, COST] = [9, 3, 6, 2]
    totals[:, TIME] = 1
    reduce_states(moves, totals, True)
    np.testing.assert_allclose(totals[:, [ANCHORED, GAIN]].T, [[1] * 4, [0.25 * 5 + 0.75 * 2, 5, 5, 2]])


def failing_models():
    """Six random models that can fail, and that have no monitor and no committed phase."""
    models = (general_model(seed, monitoring=None, one_action_per_period=False) for seed in range(40))
    return [model for model in models if model.failure and process_of(model).phases == 1][:6]


def many_levels(seed, discount):
    """So many levels, and wear so narrow, that the waits before a repair or a renewal are followed backwards."""
    generator = np.random.default_rng(seed)
    drift = 0.6 * np.eye(60) + 0.4 * np.eye(60, k=1)
    drift[-1, -1] = 1
    wear = with_hazards(drift, np.sort(generator.uniform(0.001, 0.05, (3, 60))))
    repair = lr.NamedAction("repair", 9, random_rows(generator, 60, 60, 0.3), duration=2, uses_repair=True)
    actions = [lr.NamedAction("swap", 30, "new"), repair, lr.NamedAction("look", 1)][: 2 + seed % 2]
    model = lr.GeneralModel(wear, actions, failure=lr.Failure(200), discount=discount)
    assert is_quicker_backwards(process_of(model), 0, 39)
    return model


@pytest.mark.parametrize("model", [*failing_models(), many_levels(0, None), many_levels(1, 0.99)])
def test_a_plans_cost_is_that_of_its_dense_chain(model):
    process = process_of(model)
    generator = np.random.default_rng(0)
    shape = model.table.hazard.shape
    actions = generator.integers(1, model.action_count, shape)
    actions[~np.take_along_axis(process.jumps["usable"], actions, axis=1)] = 1
    plan = Plan(generator.integers(1, 40, shape)[:, None], actions[:, None])

    repairs, levels = np.indices(shape).reshape(2, -1)
    ends, waited = wait_out(process, np.eye(model.levels)[levels], repairs, plan.waits.ravel())
    moves = np.zeros((len(repairs), *shape))
    amounts = np.zeros((len(repairs), 2))
    for state, (count, action) in enumerate(zip(repairs, actions.ravel(), strict=True)):
        jump = process.jumps[count, action]
        moves[state, jump["next_repairs"]] = jump["carry"] * ends[state] @ process.matrices[jump["matrix"]]
        from_waiting = waited[state] @ process.amounts[count, WAIT]
        from_acting = ends[state] @ process.amounts[count, action]
        amounts[state] = (from_waiting + from_acting)[[COST, TIME]]

    cost, time = np.linalg.solve(np.eye(len(repairs)) - moves.reshape(len(repairs), -1), amounts)[0]
    assert plan_totals(process, plan)[0, 0, GAIN] == pytest.approx(cost / time, rel=1e-11)


@pytest.mark.parametrize("ways", [3, 40])
@pytest.mark.parametrize("model", failing_models())
def test_the_scan_over_waits_skips_only_waits_and_ways_to_act_that_are_no_better(model, ways):
    process = process_of(model)
    nothing = np.zeros(model.levels)
    advantages = np.random.default_rng(0).normal(0.3, 1, (ways, model.levels))
    never_idle = Choices(advantages=advantages, actions=np.full(ways, WAIT), drift=nothing, never=nothing)
    best = best_plans(process, 0, never_idle, np.full((1, model.levels), np.inf), 0.0)
    wear = process.discount * model.table.wear[0]
    everything = np.array([advantages @ np.linalg.matrix_power(wear, wait).T for wait in range(400)])
    np.testing.assert_allclose(best.advantages[0], np.minimum(everything.min(axis=(0, 1)), 0), atol=1e-12)


def test_a_way_to_act_that_wins_only_after_a_long_wait_is_not_dropped():
    process = process_of(many_levels(0, None))
    advantages = np.random.default_rng(0).normal(0.3, 1, (40, 1)) + np.linspace(0, -1, 40)[:, None] * np.arange(60)
    advantages[:, :30] = np.abs(advantages[:, :30])
    nothing = np.zeros(60)
    best = best_plans(
        process, 0, Choices(advantages, np.full(40, WAIT), nothing, nothing), np.full((1, 60), np.inf), 0.0
    )
    wear = process.wear[0, :60, :60]
    everything = np.array([advantages @ np.linalg.matrix_power(wear, wait).T for wait in range(400)])
    assert best.waits.max() > 50
    np.testing.assert_allclose(best.advantages[0], everything.min(axis=(0, 1)), atol=1e-12)


def test_repeated_belief_states_are_found():
    generator = np.random.default_rng(0)
    beliefs = random_rows(generator, 20, 3)
    states = states_at(beliefs[generator.integers(20, size=900)], generator.integers(2, size=900))
    firsts, places = distinct_states(states)
    assert all(np.array_equal(part[firsts][places], part) for part in states[:4])
    assert len(firsts) == 40


SMALL_JOBS = """
import json, sys, gymnasium as gym, limited_repair as lr
from limited_repair.baselines import evaluate, simulate, solve
results = []
for name in ("paper", "tijms"):
    solution = solve(name)
    results += [*solution.bounds, evaluate(name, solution.policy).average_cost]
    results += [simulate(name, solution.policy, 2000).paid_cost]
for name in ("paper", "wearout-noisy"):
    envs = gym.make_vec("LimitedRepairCycle-v0", 3, model=name)
    envs.reset(seed=0)
    results.append(sum(envs.step([step % 3, 0, step % 2])[1].sum() for step in range(40)))
"""


def test_small_jobs_load_no_compiler_and_give_what_compiled_code_does(tmp_path):
    code = SMALL_JOBS + "print(json.dumps(['numba' in sys.modules, results]))"
    env = os.environ | {"LIMITED_REPAIR_COMPILE": "never"}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, env=env, check=True
    )
    compiled = {}
    exec(SMALL_JOBS, compiled)
    assert json.loads(done.stdout) == [False, pytest.approx(compiled["results"], rel=1e-12)]

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import DATA, REFERENCE, assert_near, noisy_model
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import limited_repair as lr
from limited_repair.agents import ExactCostCallback, LimitedRepairVecEnv, load_agent, train
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.kinds import UNIT_AGENTS
from limited_repair.agents.storage import SHIPPED
from limited_repair.agents.unit.settings import ALGORITHMS
from limited_repair.baselines import evaluate, simulate
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.baselines.solvers.smdp import policy_iteration
from limited_repair.envs.aids.features import Features
from limited_repair.models import SCENARIOS

TINY = {"steps": 2048, "envs": 64, "progress": False}
QUICK = {"steps": 400_000, "envs": 256, "batch_size": 1024, "progress": False}
# Two proven lower bounds, and two values that other solvers found.
OPTIMA = {"paper-noisy": 28.31796, "wearout-noisy": 8.83419, "tijms": 0.43378995, "ellis-bridge": 4603.39}
# A little above what each shipped agent reaches. Doing nothing is only 0.3% to 0.4% above the paper's optima.
MOST_EXCESS = {
    "paper": 2e-5,
    "paper-perfect-repair": 2e-5,
    "wearout": 1e-4,
    "fine-grained": 6e-4,
    "bridge": 1e-4,
    "tijms": 1e-4,
    "ellis-bridge": 1e-4,
    "paper-noisy": 2e-4,
    "wearout-noisy": 2.5e-3,
}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")]


def score(name, policy):
    yardstick = NormalisedScore(REFERENCE[name]["average_cost"], REFERENCE[name]["run_to_failure_cost"])
    return yardstick.score(evaluate(name, policy).average_cost)


@pytest.mark.parametrize("scale", [1, 1000])
def test_training_learns_at_any_cost_scale_without_the_solver(monkeypatch, scale):
    monkeypatch.setattr(policy_iteration, "limits_of", pytest.fail)
    model = lr.load_model("wearout").replace(costs=lr.Costs(*(scale * np.array([3, 30, 120, 1000]))))
    assert score("wearout", train(model, seed=0, **TINY)) < 0.1
    assert score("wearout", train(model, seed=0, **QUICK)) > 0.9


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize("model", ["bridge", noisy_model(0)])
def test_a_seed_decides_the_agent_and_saving_keeps_it(tmp_path, model, algo):
    agent, again = train(model, algo, 3, out=tmp_path, **TINY), train(model, algo, 3, **TINY)
    for other in (again, load_agent(tmp_path)):
        assert all(np.array_equal(own[0], theirs[0]) for own, theirs in zip(agent.layers, other.layers, strict=True))
        assert other.model == lr.load_model(model)
    with pytest.raises(lr.InputError, match="exists"):
        train(model, algo, out=tmp_path, **TINY)


def test_runs_in_threads_keep_their_seeds():
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda seed: train("bridge", seed=seed, **TINY | {"steps": 10_000}), [3, 3])
    np.testing.assert_array_equal(first.layers[-1][0], second.layers[-1][0])


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_the_saved_network_acts_as_the_learner_does(algo):
    model = lr.load_model("bridge")
    job = TrainingJob(model, algo, 0, "informed", {"envs": 256, "wait_bias": 0})
    learner = UNIT_AGENTS.new_learner(job, print, None)
    raw = np.column_stack([np.random.default_rng(0).dirichlet(np.ones(4), 300), np.arange(300) % 4 / 3]).astype("f4")
    expected = learner.algorithm.predict(Features(model)(raw), deterministic=True)[0]
    assert len(set(expected)) > 1
    assert (learner.snapshot({}).predict(raw)[0] == expected).mean() > 0.99


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"algo": "pop"}, "Did you mean 'ppo'"), ({"ent_coeff": 0}, "Did you mean 'ent_coef'"), ({"steps": 0}, "steps")],
)
def test_a_bad_setting_is_refused(arguments, message):
    with pytest.raises(lr.InputError, match=message):
        train("paper", **arguments)


@pytest.mark.parametrize("name", SCENARIOS)
def test_an_agent_ships_for_each_scenario(name):
    agent = load_agent(name)
    assert (SHIPPED / name / "agent.json").stat().st_size < 100_000
    assert agent.model == lr.load_model(name)
    assert agent.training["command"].startswith(f"limited-repair train {name} --algo ppo --seed")
    optimum = OPTIMA[name] if name in OPTIMA else REFERENCE[name]["average_cost"]
    assert -1e-4 < evaluate(name, agent).objective / optimum - 1 < MOST_EXCESS[name]


def test_an_agent_of_format_1_opens_whole():
    agent = load_agent(DATA / "agent-format-1")
    assert (agent.training["seed"], agent.model) == (0, lr.load_model("wearout"))
    assert evaluate("wearout", agent).average_cost == pytest.approx(10.042857463051021, rel=1e-9)


def test_an_agent_is_refused_on_a_model_of_another_shape():
    with pytest.raises(lr.InputError, match="made for 'paper'.*not 'bridge'"):
        evaluate("bridge", load_agent("paper"))
    with pytest.raises(lr.InputError, match="this policy is for 'paper'"):
        load_agent("paper").predict(gym.make("LimitedRepairMaintenance-v0", model="wearout").reset()[0])


@pytest.mark.parametrize("damage", [{"format": 3}, {"layers": []}, {"kind": "other"}, {"model": {}}, {"activation": 1}])
def test_a_damaged_agent_is_refused(tmp_path, damage):
    (tmp_path / "agent.json").write_text(
        json.dumps(json.loads((SHIPPED / "paper" / "agent.json").read_text()) | damage)
    )
    with pytest.raises(lr.InputError, match="agent.json"):
        load_agent(tmp_path)


def test_the_callback_logs_anyones_run_to_tensorboard(tmp_path):
    theirs, watcher = (
        PPO("MlpPolicy", "LimitedRepairCycle-v0", n_steps=64, tensorboard_log=tmp_path),
        ExactCostCallback("paper", 64),
    )
    theirs.learn(128, watcher)
    logged = EventAccumulator(str(tmp_path / "PPO_1")).Reload().Scalars("exact/score")
    assert [point["steps"] for point in watcher.history] == [0, 64, 128]
    assert logged[-1].value == pytest.approx(score("paper", theirs), rel=1e-5, abs=1e-6)


def test_a_stochastic_masked_agent_is_priced_as_it_samples():
    theirs = MaskablePPO("MlpPolicy", LimitedRepairVecEnv(1, "bridge"), seed=0)
    envs = gym.make_vec("LimitedRepairMaintenance-v0", 500, model="bridge", horizon=None)
    observations, totals = envs.reset(seed=0)[0], 0
    for _ in range(400):
        observations, _, _, _, info = envs.step(theirs.predict(observations, action_masks=envs.action_masks())[0])
        totals += np.array([info["cost"].sum(), info["elapsed"].sum()])
    exact, run = evaluate("bridge", theirs, deterministic=False), simulate("bridge", theirs, 10**5, deterministic=False)
    assert totals[0] / totals[1] == pytest.approx(exact.average_cost, rel=0.03)
    assert_near(run.average_cost, run.interval, exact.average_cost, within=0.012)


def test_compare_takes_plain_zips_with_their_masks_and_statistics(cli):
    scaled = VecNormalize(LimitedRepairVecEnv(8, "bridge"))
    theirs = {
        "scaled.zip": PPO("MlpPolicy", scaled, n_steps=16, seed=0).learn(128),
        "masked.zip": MaskablePPO("MlpPolicy", LimitedRepairVecEnv(8, "bridge"), n_steps=16, seed=1).learn(128),
        "dqn.zip": DQN("MlpPolicy", LimitedRepairVecEnv(8, "bridge"), buffer_size=200, seed=0).learn(128),
    }
    for name, each in theirs.items():
        each.save(name)
    cli("compare", "bridge", "scaled.zip").refused("VecNormalize")
    Path("scaled_vecnormalize.pkl").write_bytes(pickle.dumps(scaled))
    costs = {row["name"]: row["average_cost"] for row in cli("compare", "bridge", *theirs, "--json").json["policies"]}
    assert [costs[name] for name in theirs] == [evaluate("bridge", each).average_cost for each in theirs.values()]
    assert costs["scaled.zip"] != evaluate("bridge", PPO.load("scaled.zip").policy).average_cost
    cli("compare", "wearout", "dqn.zip").refused("dqn.zip", "does not fit")

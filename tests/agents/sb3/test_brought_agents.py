"""What users bring is scored with no glue. Each cost is held to that of the same agent behind hand-written glue."""

import sys
import types
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import assert_near
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
from sb3_contrib import ARS, RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import limited_repair as lr
from limited_repair.agents import LimitedRepairVecEnv
from limited_repair.agents.sb3.files import load_sb3
from limited_repair.baselines import estimate, evaluate
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.problems.loading import load_problem

pytestmark = pytest.mark.slow

MODEL = lr.load_model("wearout")
SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}


def compared(cli, *words):
    rows = cli("compare", "wearout", *words, "--json").json["policies"]
    return next(row for row in rows if row["name"] == words[0])


def test_a_bare_network_is_scored_in_evaluation_mode():
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Linear(6, 8), torch.nn.Dropout(), torch.nn.Linear(8, 3))

    def glued(rows):
        return network[2](network[0](torch.as_tensor(rows))).softmax(1).detach().numpy()

    assert evaluate(MODEL, network) == evaluate(MODEL, lambda rows: glued(rows).argmax(axis=1))
    sampled = evaluate(MODEL, network, deterministic=False).average_cost
    assert sampled == pytest.approx(evaluate(MODEL, glued).average_cost, rel=1e-5)
    assert network[1].training


STACKS = {
    "vec": lambda envs: VecFrameStack(envs, 3),
    "scaled first": lambda envs: VecFrameStack(VecNormalize(envs), 3),
    "scaled last": lambda envs: VecNormalize(VecFrameStack(envs, 3)),
}


@pytest.mark.parametrize("observation", ["belief", "raw"])
@pytest.mark.parametrize("kind", STACKS)
def test_a_saved_agent_is_shown_the_stack_that_its_wrappers_made(tmp_path, kind, observation):
    plain = LimitedRepairVecEnv(4, MODEL, None, cycle=True, observation=observation)
    envs = STACKS[kind](plain)
    theirs = PPO("MlpPolicy", envs, **SMALL).learn(128)
    theirs.save(tmp_path / "a.zip")
    if scaler := theirs.get_vec_normalize_env():
        scaler.training = False
        scaler.save(tmp_path / "a_vecnormalize.pkl")
    ask, shown = PolicyAdapter(MODEL, load_sb3(tmp_path / "a.zip", load_problem(MODEL))), []
    ask.policy.predict = lambda rows, **_: shown.append(rows) or np.zeros(4, dtype=int)
    stacks, starting = envs.reset(), np.ones(4, dtype=bool)
    for step in range(20):
        ask.ask_about(plain._batch.outcome_at_rest().observations, None, starting)
        np.testing.assert_allclose(shown[-1], stacks, atol=1e-5)
        stacks, _, starting, _ = envs.step(np.array([0, step % 2, step % 3, 2]))
    assert ask.observer.name == observation


@pytest.mark.parametrize("flat", [False, True])
def test_a_gymnasium_stack_costs_what_it_does_through_its_wrappers(flat):
    def wrap(env):
        return (FlattenObservation if flat else gym.Wrapper)(FrameStackObservation(env, 2))

    theirs = PPO("MlpPolicy", wrap(gym.make("LimitedRepairCycle-v0", model=MODEL, observation="last-seen")), **SMALL)
    glued, found = estimate(MODEL, theirs, wrap=wrap, periods=500), estimate(MODEL, theirs, periods=5000)
    assert_near(glued.average_cost, glued.interval, found.average_cost, within=0.04)


def test_compare_takes_ars_and_a_recurrent_agent_on_raw_observations(cli):
    ars = ARS("LinearPolicy", LimitedRepairVecEnv(1, MODEL, observation="last-seen"), zero_policy=False, seed=0)
    ars.save("ars.zip")
    assert compared(cli, "ars.zip")["average_cost"] == evaluate(MODEL, ars).average_cost
    envs = LimitedRepairVecEnv(2, MODEL, None, cycle=True, observation="raw")
    recurrent = RecurrentPPO("MlpLstmPolicy", envs, policy_kwargs={"lstm_hidden_size": 4}, **SMALL).learn(32)
    recurrent.save("lstm.zip")
    row = compared(cli, "lstm.zip", "--periods", 2000, "--episode-start", "renewal")
    assert row["average_cost"] == pytest.approx(estimate(MODEL, recurrent, periods=2000).average_cost)
    cli("compare", "wearout", "lstm.zip", "--observation", "last-seen").refused("takes 'raw'")


def test_compare_takes_checkpoints_and_zoo_folders_with_their_statistics(cli, monkeypatch):
    envs = VecNormalize(LimitedRepairVecEnv(4, MODEL, observation="features"))
    theirs = PPO("MlpPolicy", envs, **SMALL).learn(128, CheckpointCallback(8, "saved", save_vecnormalize=True))

    def by_hand(steps):
        scaler = VecNormalize.load(f"saved/rl_model_vecnormalize_{steps}_steps.pkl", envs.venv)
        agent = PPO.load(f"saved/rl_model_{steps}_steps.zip")
        return evaluate(
            MODEL, lambda rows: agent.predict(scaler.normalize_obs(rows), deterministic=True)[0], observation="features"
        )

    assert compared(cli, "saved/rl_model_64_steps.zip")["average_cost"] == by_hand(64).average_cost
    assert compared(cli, "saved")["average_cost"] == by_hand(128).average_cost
    Path("zoo/Env-v0").mkdir(parents=True)
    Path("zoo/Env-v0/config.yml").write_text("")
    with monkeypatch.context() as patch:  # Its schedule is saved by name, from a module that is then gone.
        patch.setitem(sys.modules, "gone", gone := types.ModuleType("gone"))
        theirs.lr_schedule = gone.Schedule = type("Schedule", (), {"__module__": "gone"})
        theirs.save("zoo/Env-v0.zip")
    cli("compare", "wearout", "zoo").refused("changed observations")
    envs.save("zoo/Env-v0/vecnormalize.pkl")
    assert compared(cli, "zoo")["average_cost"] == evaluate(MODEL, theirs).average_cost

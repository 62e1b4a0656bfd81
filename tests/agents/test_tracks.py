import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from cases import ROOT, general_model
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.callbacks import CallbackList, EvalCallback
from stable_baselines3.common.monitor import Monitor

import limited_repair as lr
from limited_repair.agents import ExactCostCallback, TrackEnvs, load_agent, train
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.kinds import UNIT_AGENTS
from limited_repair.agents.sb3.recurrent import QuickLstmPolicy
from limited_repair.agents.unit.settings import settings_for
from limited_repair.baselines import estimate, evaluate, solve
from limited_repair.envs.compiled import batch, results
from limited_repair.envs.tracks import TRACKS
from limited_repair.models import dynamics

pytestmark = pytest.mark.slow

TINY = {"steps": 2048, "envs": 64, "batch_size": 512, "progress": False}
QUICK = {"steps": 130_000, "envs": 256, "n_steps": 8, "batch_size": 1024, "progress": False}


def weights(agent):
    return np.concatenate([layer[0].ravel() for layer in (*agent.layers, *filter(None, [agent.lstm]))])


@pytest.mark.parametrize("track", ["model-free", "memory"])
def test_a_track_without_the_model_never_reads_it(monkeypatch, track):
    """The environment must read the model to draw the process. All that it derives for a learner is spoilt here."""
    assert settings_for(None, "ppo", {}, track) == settings_for(lr.load_model("paper"), "ppo", {}, track)
    honest, step = train("wearout", track=track, **TINY), batch.Batch.step

    def spoilt_step(self, actions):
        outcome = step(self, actions)
        outcome.observations[:, :5] = outcome.amounts[results.EXPECTED_COST] = np.nan
        outcome.masks[:] = outcome.counts[results.HIDDEN_LEVEL] = 0
        return outcome

    monkeypatch.setattr(batch.Batch, "step", spoilt_step)
    for name in ("do_nothing_cost", "unmaintained_life", "total_until_failure"):
        monkeypatch.setattr(dynamics, name, pytest.fail)
    other_unit = lr.load_model("wearout").replace(costs=lr.Costs(*2.0**-30 * np.array([3, 30, 120, 1000])))
    np.testing.assert_allclose(weights(train(other_unit, track=track, **TINY)), weights(honest), atol=1e-5)


def test_the_model_free_track_learns():
    assert evaluate("wearout", train("wearout", track="model-free", **QUICK)).average_cost < 12  # From 32.8, to 8.35.


@pytest.mark.parametrize("model", [lr.load_model("tijms").replace(discount=0.9)])
def test_training_learns_general_models(model):
    agent, best, worst = train(model, **QUICK), solve(model).objective, dynamics.do_nothing_cost(lr.load_model(model))
    assert (worst - evaluate(model, agent).objective) / (worst - best) > 0.85


@pytest.mark.parametrize(
    ("model", "track"), [("bridge", "informed"), ("bridge", "model-free"), (general_model(3, noisy=True), "memory")]
)
def test_a_saved_agent_knows_its_observation(tmp_path, model, track):
    agent = train(model, track=track, out=tmp_path, **TINY)
    again = load_agent(tmp_path, model)
    assert (again.inputs, again.training["track"]) == (TRACKS[track], track)
    assert UNIT_AGENTS.to_dict(again)["format"] == (1 if (model, track) == ("bridge", "informed") else 2)
    np.testing.assert_array_equal(weights(again), weights(agent))
    env = gym.make("LimitedRepairMaintenance-v0", model=model, observation=again.observation)
    assert again.predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_recurrent_agent_acts_as_its_learner_does():
    model = lr.load_model("wearout")
    learner = UNIT_AGENTS.new_learner(TrainingJob(model, "recurrent-ppo", 0, "memory", {"wait_bias": 0}), print, None)
    agent, generator, own, theirs = learner.snapshot({}), np.random.default_rng(0), None, None
    for _ in range(6):
        rows, starts = generator.random((100, 7), dtype="f4"), generator.random(100) < 0.3
        (actions, own), (expected, theirs) = (
            agent.predict(rows, own, starts),
            learner.algorithm.predict(rows, theirs, starts, True),
        )
        np.testing.assert_allclose(own[1], theirs[1][0], atol=1e-5)
        assert (actions == expected).mean() > 0.97
    with pytest.raises(lr.InputError, match="observation='raw'"):
        agent.predict(np.zeros(6))


@pytest.mark.parametrize("later_start", [0, 1])
def test_the_quick_lstm_policy_gives_the_stock_outputs(later_start):
    lstm, states = torch.nn.LSTM(3, 4), (torch.rand(1, 2, 4), torch.rand(1, 2, 4))
    arguments = torch.rand(6, 3), states, torch.tensor([1.0, 0, 0, 0, later_start, 0]), lstm
    outputs = (policy._process_sequence(*arguments) for policy in (QuickLstmPolicy, RecurrentActorCriticPolicy))
    torch.testing.assert_close(*outputs)


@pytest.mark.parametrize("damage", [{"lstm": None}, {"inputs": "belief"}, {"inputs": 3}, {"lstm": {}}, {"lstm": 1}])
def test_a_damaged_recurrent_agent_is_refused(tmp_path, damage):
    content = json.loads((ROOT / "tests/data/agent-format-2/agent.json").read_text())
    (tmp_path / "agent.json").write_text(json.dumps(content | damage))
    with pytest.raises(lr.InputError, match="agent.json"):
        load_agent(tmp_path)


def test_an_agent_of_format_2_opens_whole():
    agent = load_agent(ROOT / "tests/data/agent-format-2")
    assert (agent.observation, agent.episode_start) == ("raw", "renewal")
    assert estimate("wearout", agent, periods=5000).average_cost == pytest.approx(12.85, abs=0.1)


def test_a_shipped_agent_also_takes_the_features_observation():
    agent = load_agent("wearout")
    assert evaluate("wearout", agent, observation="features") == evaluate("wearout", agent)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"track": "modelfree"}, "Did you mean 'model-free'"),
        ({"track": "model-free", "shaping": True}, "shaping uses the model"),
        ({"track": "model-free", "posing": "shaped"}, "uses the model"),
        ({"track": "model-free", "algo": "maskable-ppo"}, "masks come from the model"),
        ({"track": "memory", "observation": "last-seen"}, "sees 'raw'"),
        ({"track": "memory", "cost_rate": None}, "comes from the model"),
        ({"callback": 3}, "A callback must be"),
    ],
)
def test_a_tracks_rules_are_kept(arguments, message):
    with pytest.raises(lr.InputError, match=message):
        train("paper", **arguments)


@pytest.mark.parametrize("track", ["informed", "memory"])
def test_callbacks_of_every_kind_work_and_episode_rewards_are_logged(track):
    env = Monitor(gym.make("LimitedRepairMaintenance-v0", model="wearout", horizon=20))
    evaluator, watcher, logged = (
        EvalCallback(env, eval_freq=32, verbose=0),
        ExactCostCallback("wearout", periods=500),
        [],
    )

    def note(local_names, _):
        logged.extend(episode["r"] for episode in local_names["self"].ep_info_buffer)

    agent = train("wearout", track=track, callback=[CallbackList([evaluator]), watcher, note], **TINY)
    assert agent.training["steps"] == 2048 and logged
    assert -5000 < evaluator.last_mean_reward <= 0
    assert (watcher.history[-1]["interval"] is not None) == (track == "memory")


def test_a_tracks_environments_hide_the_model_and_count_their_steps():
    envs = TrackEnvs("wearout", "model-free")
    single, vector, sb3 = envs.single(), envs.vector(3, autoreset_mode="SameStep", horizon=1), envs.sb3(2)
    for env in (single, vector, sb3):
        env.reset()
    infos = single.step(0)[-1], vector.step([0, 0, 0])[-1]["final_info"], sb3.step(np.zeros(2, dtype=int))[-1][0]
    assert all("cost" in info and not {"expected_cost", "hidden_level", "action_mask"} & info.keys() for info in infos)
    assert envs.steps == 6
    with pytest.raises(lr.InputError, match="uses the model"):
        envs.single(expected_costs=True)


OWN = """
import numpy as np

def train(envs, seed, steps, wait=3):
    env = envs.vector(4)
    env.reset(seed=seed)
    for _ in range(steps // 4):
        env.step(np.zeros(4, dtype=int))
    print("chatter")
    return lambda rows: np.where(rows[:, :2].sum(axis=1) == 0, 2, rows[:, -2] > np.log(wait + 0.5))

def nothing(envs, seed, steps):
    pass

def greedy(envs, seed, steps):
    return train(envs, seed, 3 * steps)
"""


def test_the_benchmark_scores_your_own_algorithm_and_repeats_it_only_after_an_edit(cli):
    Path("mine.py").write_text(OWN)
    words = ("benchmark", "wearout", "--track", "model-free", "--seeds", 1, "--steps", 40, "--jobs", 1, "--out", "b")
    (result,) = cli(*words, "--algo", "mine.py:train", "--set", "wait=2", "--json").json["results"]
    assert (result["track"], result["runs"][0]["steps"], result["runs"][0]["interval"]) == ("model-free", 40, None)
    assert result["ladder"]["optimum"] < result["average_cost"] < 10
    again = cli(*words, "--algo", "mine.py:train", "--set", "wait=2")
    assert "1 of 1 runs are already" in again.err and "level seen for free" in again.out
    Path("mine.py").write_text(OWN + "# edited")
    assert "0 of 1 runs are already" in cli(*words, "--algo", "mine.py:train", "--set", "wait=2").err
    assert "took 120 steps" in cli(*words, "--algo", "mine.py:greedy").err
    cli(*words, "--algo", "mine.py:nothing").refused("must return a policy")
    cli(*words, "--algo", "mine.py:trian").refused("Did you mean 'train'")
    cli(*words, "--algo", "mine.py:train", "--set", "wiat=2").refused("mine.py:train raised TypeError")


def test_the_plain_pytorch_example_enters_the_benchmark_on_a_discounted_model(cli):
    shutil.copy(ROOT / "examples" / "plain_pytorch_ppo.py", "ppo.py")
    words = ("wearout", "--discount", 0.9, "--algo", "ppo.py:train", "--seeds", 1, "--steps", 32768, "--jobs", 1)
    (result,) = cli("benchmark", *words, "--out", "b", "--json").json["results"]
    assert result["excess"] == pytest.approx(result["discounted_cost"] / result["optimum"] - 1)
    assert result["runs"][0]["steps"] == 32768


def test_the_commands_train_compare_and_simulate_an_agent_with_memory(cli):
    settings = ("--steps", 2048, "--set", "envs=64")
    trained = cli("train", "tijms", "--track", "memory", *settings, "--out", "a", "--json").json
    assert trained["training"]["algorithm"] == "recurrent-ppo" and "--track memory" in trained["training"]["command"]
    rows = cli("compare", "tijms", "a", "--periods", 20_000, "--json").json["policies"]
    run = cli("simulate", "tijms", "--policy", "a", "--periods", 50_000, "--json").json
    costs = [next(row["average_cost"] for row in rows if row["name"] == "a"), run["average_cost"]]
    assert costs == pytest.approx([trained["average_cost"]] * 2, rel=0.05)

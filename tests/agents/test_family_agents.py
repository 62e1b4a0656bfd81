import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from families import small_wear, unruly_family
from stable_baselines3 import PPO

import limited_repair as lr
from limited_repair.agents import FamilyAgent, TrackEnvs, load_family_agent, save_agent, train
from limited_repair.agents.benchmark import benchmark
from limited_repair.agents.family.inputs import EpisodeInputs
from limited_repair.agents.kinds import FAMILY_AGENTS
from limited_repair.agents.training import new_job
from limited_repair.baselines import score_policy
from limited_repair.baselines.learning.single_plan import best_single_plan

QUICK = {"steps": 2048, "envs": 16, "batch_size": 256, "horizon": 30, "progress": False}
SHORT = {"horizon": 50, "periods": 1000}
CASES = [(track, algo) for track in ("unknown-model", "any-model") for algo in ("ppo", "recurrent-ppo")]


def same_weights(first, second):
    pairs = zip(first.layers, second.layers, strict=True)
    return all(np.array_equal(ours[0], theirs[0]) for ours, theirs in pairs)


@pytest.mark.parametrize(("track", "algo"), CASES)
def test_a_saved_agent_acts_as_its_network_did_in_training(track, algo, tmp_path):
    job = new_job(small_wear(), algo, 0, track, {"envs": 8, "batch_size": 64, "horizon": 20, "wait_bias": 0})
    learner = FAMILY_AGENTS.new_learner(job, lambda steps: None, None)
    save_agent(learner.snapshot({}), tmp_path)
    agent = load_family_agent(tmp_path, small_wear())

    # The same seed gives the same episodes, with the network's inputs in one and the plain observations in the other.
    posed = learner.algorithm.get_env()
    plain = TrackEnvs(small_wear(), track).sb3(8, horizon=20)
    posed.seed(5)
    plain.seed(5)
    inputs = posed.reset()
    observations = plain.reset()
    plain.unwrapped.stagger_episodes()
    starts = np.ones(8, dtype=bool)
    ours = theirs = None
    for actions in np.random.default_rng(0).choice(3, (80, 8), p=[0.7, 0.2, 0.1]):
        expected, theirs = learner.algorithm.predict(inputs, theirs, starts, deterministic=True)
        chosen, ours = agent.predict(observations, ours)
        assert np.array_equal(chosen, expected)
        inputs, _, starts, _ = posed.step(actions)
        observations = plain.step(actions)[0]


@pytest.mark.parametrize("track", ["unknown-model", "any-model"])
def test_training_sees_only_the_train_split_and_never_the_solver(track, monkeypatch):
    monkeypatch.setattr("limited_repair.baselines.solvers.optimum.policy_iteration", None)
    models = small_wear().models("train")
    first = train(lr.Family({"test": models[10:12], "train": models[:10]}), track=track, **QUICK)
    second = train(lr.Family({"train": models[:10]}), track=track, **QUICK)
    assert isinstance(first, FamilyAgent) and first.context == (track == "any-model")
    assert same_weights(first, second)


def test_nothing_on_the_unknown_model_track_reads_the_drawn_model(monkeypatch):
    """The environment's tables are built first. Then every model's numbers are spoiled, and the tasks are hidden."""
    honest = train(small_wear(10, 1), **QUICK)

    family = lr.load_family(small_wear(10, 1).to_dict())
    gym.make("LimitedRepairFamily-v0", family=family)
    for model in family.models("train"):
        vars(model)["transitions"] = np.full_like(model.transitions, np.nan)
        for name in ("wear", "hazard", "cost", "operating"):
            vars(model.table)[name] = np.full_like(getattr(model.table, name), np.nan)
    monkeypatch.setattr("limited_repair.envs.family.batch.FamilyBatch.tasks", property(pytest.fail))
    monkeypatch.setattr("limited_repair.agents.sb3.family_learner.numbers_of", pytest.fail)
    assert same_weights(train(family, **QUICK), honest)


def test_the_tallies_count_what_happened():
    def row(level, age, repairs, action, failed=0):
        return np.array([[*np.eye(5)[level], np.log1p(age), repairs / 3, *(np.arange(3) == action), failed]])

    inputs = EpisodeInputs(small_wear())
    history = [(0, 0, 0, -1), (0, 1, 0, 0), (0, 2, 0, 0), (2, 0, 0, 1), (1, 0, 1, 2), (1, 1, 1, 0), (0, 0, 0, 0, 1)]
    tallies = None
    for step, entries in enumerate(history):
        _, tallies = inputs(row(*entries), tallies, np.array([step == 0]))
    assert tallies.periods.tolist() == [[2, 2, 0, 0, 0]]
    assert tallies.failures.tolist() == [[0, 1, 0, 0, 0]]
    assert [tallies.watched, tallies.levels_lost, tallies.repairs, tallies.levels_left] == [2, 2, 1, 1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("track", ["unknown-model", "any-model"])
def test_agents_train_on_a_family_of_any_shape(track, seed):
    family = unruly_family(seed)
    assert np.isfinite(score_policy(family, train(family, track=track, **QUICK), **SHORT).excess)


@pytest.mark.slow
def test_the_shipped_agents_meet_their_targets():
    single = score_policy("wear", best_single_plan(lr.load_family("wear")))
    assert score_policy("wear", load_family_agent("wear")).details.excess_interval[1] < 0.8 * single.excess
    assert score_policy("wear", load_family_agent("wear-any-model")).details.excess_interval[1] < 0.01


@pytest.mark.slow
def test_a_short_training_learns():
    family = small_wear(200, 40)
    agent = train(family, track="any-model", steps=1_500_000, envs=256, batch_size=1024, progress=False)
    assert score_policy(family, agent, periods=100_000).excess < 0.1


def test_a_stock_learner_is_scored_with_the_observation_that_it_took():
    for track in ("unknown-model", "any-model"):
        learner = PPO("MlpPolicy", TrackEnvs(small_wear(), track).sb3(4), n_steps=16, device="cpu").learn(64)
        assert score_policy(small_wear(), learner, **SHORT).details.context == (track == "any-model")


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: train(small_wear(), track="model-free"), "Choose from: unknown-model, any-model"),
        (lambda: train("wearout", track="any-model"), "another kind of problem"),
        (lambda: train(small_wear(), "dqn"), "ppo and recurrent-ppo"),
        (lambda: train(lr.Family({"test": ["wearout"]})), "no split 'train'"),
        (lambda: TrackEnvs(small_wear()).single(split="test"), "'train' alone"),
        (lambda: TrackEnvs(small_wear()).vector(2, context=True), "cannot have it"),
        (lambda: load_family_agent("wear", lr.Family({"train": ["paper"]})), "does not fit the family"),
    ],
)
def test_what_breaks_the_rules_is_refused(use, cause):
    with pytest.raises(lr.InputError, match=cause):
        use()


OWN = """
import numpy as np

class Idle:
    def predict(self, observations):
        return np.zeros(len(observations), dtype=int), None

def train(envs, seed, steps, peek=False):
    env = envs.vector(4)
    env.reset(seed=seed)
    env.step(np.zeros(4, dtype=int))
    policy = Idle()
    policy.context = peek
    return policy
"""


def test_the_benchmark_scores_an_entrant_and_refuses_one_that_wants_the_context(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(OWN)
    (result,) = benchmark([small_wear()], ["mine.py:train"], [0], "out", jobs=1)
    record = json.loads((result.runs[0].folder / "run.json").read_text())
    assert (result.track, record["steps"]) == ("unknown-model", 4)
    assert record["splits"]["test"]["excess"] > 1
    with pytest.raises(lr.InputError, match="unknown-model track cannot have it"):
        benchmark([small_wear()], ["mine.py:train"], [0], "out", jobs=1, settings={"peek": True})

"""The central and decentralised agents of a fleet, and other people's learners on its tracks."""

import json
import pickle
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from cases import ROOT
from fleet_mdp import monitored, short_lived

import limited_repair as lr
from limited_repair.agents import FleetActor, TrackEnvs, load_fleet_agent, save_agent, train
from limited_repair.agents.benchmark import benchmark
from limited_repair.agents.fleet.actor import network_inputs
from limited_repair.agents.training import new_job
from limited_repair.baselines import estimate_fleet, score_policy, solve_fleet

PAIR = lr.Fleet(lr.load_fleet("2-of-4").groups[:2], name="pair", discount=0.8, needs=2, down_cost=240)
MIXED = lr.Fleet([short_lived(0, 2), monitored(1)], 4, setup_cost=3)
solved = cache(lambda: solve_fleet(PAIR))


def some_observations(fleet, observation="belief"):
    envs = gym.make_vec("LimitedRepairFleet-v0", 50, fleet=fleet, observation=observation)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return [envs.step(envs.action_space.sample())[0] for _ in range(4)][-1]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["central-ppo", "decentralised-ppo"])
def test_training_comes_near_the_optimum_without_the_solver(algo, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("limited_repair.baselines.fleet.grid.joint.solve_jointly", pytest.fail)
        patch.setattr("limited_repair.baselines.problems.fleet.solve_fleet", pytest.fail)
        agent = train(PAIR, algo, steps=400_000, progress=False)
    assert 0 < score_policy(solved(), agent).excess < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "track"), [("central", "informed"), ("decentralised", "model-free"), ("central", "memory")]
)
def test_the_saved_network_is_the_one_that_was_trained(algo, track, tmp_path):
    learners = []
    arguments = {"steps": 512, "envs": 8, "wait_bias": 0, "learning_rate": 0.02, "progress": False}
    train(MIXED, algo, track=track, out=tmp_path, callback=lambda own, _: learners.append(own["self"]), **arguments)
    agent = load_fleet_agent(tmp_path)
    assert (agent.lstm is not None) == (track == "memory")

    observations = some_observations(MIXED, agent.observation)
    ours = theirs = None
    for _ in range(3):
        actions, ours = agent.predict(observations, ours)
        inputs = network_inputs(MIXED, observations, agent.central)
        expected, theirs = learners[-1].predict(inputs, theirs, deterministic=True)
        assert (actions == expected).mean() > 0.98  # Rounding may tip a near tie.
    assert estimate_fleet(MIXED, agent, periods=1, deterministic=False).cost > 0


@pytest.mark.slow
def test_a_decentralised_unit_ignores_the_other_rows():
    agent = train(MIXED, "decentralised", steps=64, envs=4, progress=False)
    observations = some_observations(MIXED)
    others_changed = observations.copy()
    others_changed[:, 1:] = observations[::-1, 1:]
    chances, changed = (agent.action_probabilities(each) for each in (observations, others_changed))
    assert chances[:, 0] == pytest.approx(changed[:, 0]) and chances[:, 1] != pytest.approx(changed[:, 1])
    assert (chances[:, 2, 3] == 0).all()  # That unit has only three actions.


def test_the_default_is_the_priced_agent_only_where_that_can_serve():
    plain = lr.load_fleet("fleet-20")
    assert new_job(plain, None, 0, "informed", {}).algo == "ppo"
    assert (
        new_job(plain, None, 0, "model-free", {}).algo == new_job(PAIR, "ppo", 0, "informed", {}).algo == "central-ppo"
    )
    with pytest.raises(lr.InputError, match="no algorithm 'dqn'"):
        new_job(PAIR, "dqn", 0, "informed", {})
    with pytest.raises(lr.InputError, match="expected_costs uses the model"):
        train(PAIR, track="model-free", expected_costs=True)


def test_a_shipped_actor_keeps_to_its_units_and_a_damaged_one_is_refused(tmp_path):
    agent = load_fleet_agent("2-of-4")
    assert isinstance(agent, FleetActor) and agent.central
    with pytest.raises(lr.InputError, match="whose units are not those of"):
        load_fleet_agent("2-of-4", "9-of-10")

    save_agent(agent, tmp_path)
    content = json.loads((tmp_path / "agent.json").read_text())
    assert content["format"] == 2
    (tmp_path / "agent.json").write_text(json.dumps(content | {"central": False}))
    with pytest.raises(lr.InputError, match="damaged: its network does not fit"):
        load_fleet_agent(tmp_path)


def test_a_track_hides_the_model_and_counts_the_steps_of_every_environment():
    envs = TrackEnvs(PAIR, "model-free")
    single = envs.single()
    vector = envs.vector(5)
    parallel = pickle.loads(pickle.dumps(envs.parallel()))  # As SuperSuit copies it.
    for env in (single, vector, parallel):
        env.reset(seed=0)
    infos = [
        single.step([0, 2])[4],
        vector.step(np.zeros((5, 2), dtype=int))[4],
        parallel.step({"unit_0": 0, "unit_1": 0})[4]["unit_0"],
    ]
    assert envs.steps == 7 and single.observation_space.observation == "last-seen"
    assert all("cost" in info and not {"expected_cost", "action_mask"} & set(info) for info in infos)
    with pytest.raises(lr.InputError, match="sees 'last-seen' observations"):
        envs.parallel(observation="belief")
    with pytest.raises(lr.InputError, match="Only a fleet"):
        TrackEnvs("paper").parallel()


ENTRANTS = """
import numpy as np

def masked(envs, seed, steps):
    from sb3_contrib import MaskablePPO
    return MaskablePPO("MlpPolicy", envs.sb3(4), n_steps=16, batch_size=64, seed=seed).learn(steps)

def one_each(envs, seed, steps):
    width = envs.parallel(show_group=True).state_space.shape[1]
    def replace_if_first(rows):
        assert rows.shape[1] == width
        return rows[:, -2].astype(int)
    return [replace_if_first] * 2
"""


@pytest.mark.slow
def test_other_peoples_learners_enter_the_benchmark(tmp_path):
    (tmp_path / "entrants.py").write_text(ENTRANTS)
    algos = [f"{tmp_path / 'entrants.py'}:{name}" for name in ("masked", "one_each")]
    masked, one_each = benchmark([solved()], algos, [0], tmp_path, settings={"steps": 128}, jobs=1)
    assert masked.runs[0].steps == 128 and masked.runs[0].average_cost is None
    assert masked.runs[0].discounted_cost > solved().lower_bound
    assert one_each.cost.value == pytest.approx(score_policy(solved(), lambda observation: [1, 0], periods=1).cost)


@pytest.mark.slow
def test_a_learner_with_one_joint_action_is_central():
    from stable_baselines3 import DQN

    def both(joint):
        return np.array(divmod(int(joint), 3))

    env = gym.wrappers.TransformAction(gym.make("LimitedRepairFleet-v0", fleet=PAIR), both, gym.spaces.Discrete(9))
    learner = DQN("MlpPolicy", env, seed=0)
    by_hand = score_policy(solved(), lambda rows: both(learner.predict(rows, deterministic=True)[0]), periods=4000)
    score = score_policy(solved(), learner)
    assert abs(score.cost - by_hand.cost) <= by_hand.interval[1] - by_hand.interval[0]


def test_the_stored_files_of_format_2_still_open():
    fleet = lr.load_fleet(ROOT / "tests/data/fleet-format-2.toml")
    agent = load_fleet_agent(ROOT / "tests/data/fleet-agent-format-2", fleet)
    assert agent.trained_on == fleet and not agent.central
    observation, _ = gym.make("LimitedRepairFleet-v0", fleet=fleet).reset(seed=0)
    assert agent.action_probabilities(observation)[0] == pytest.approx([0.647587, 0.234269, 0.118144], abs=1e-5)

"""`track=` gives a learner what its track allows, and refuses the rest."""

import gymnasium as gym
import numpy as np
import pytest

import limited_repair as lr
from limited_repair.agents import LimitedRepairVecEnv
from limited_repair.baselines import RecordRegret, VectorRecordRegret

CYCLE = "LimitedRepairCycle-v0"
FLEET = "LimitedRepairFleet-v0"
FROM_THE_MODEL = {"expected_cost", "hidden_level", "action_mask"}
MAKERS = {
    "single": lambda **arguments: gym.make(CYCLE, model="wearout", **arguments).unwrapped,
    "vector": lambda **arguments: gym.make_vec(CYCLE, 2, model="wearout", autoreset_mode="SameStep", **arguments),
    "fleet": lambda **arguments: gym.make(FLEET, fleet="fleet-20", **arguments).unwrapped,
    "fleets": lambda **arguments: gym.make_vec(FLEET, 2, fleet="fleet-20", horizon=3, **arguments),
}


@pytest.mark.parametrize(("track", "observation"), [("model-free", "last-seen"), ("memory", "raw")])
def test_a_track_without_the_model_pays_costs_as_they_fall(track, observation):
    env = gym.make(CYCLE, model="wearout", track=track)
    spelled_out = gym.make(CYCLE, model="wearout", observation=observation, expected_costs=False, cost_rate="own")
    env.reset(seed=0)
    spelled_out.reset(seed=0)
    for action in np.random.default_rng(0).choice(3, 200, p=[0.9, 0.05, 0.05]):
        ours = env.step(action)
        theirs = spelled_out.step(action)
        assert (ours[0].tolist(), ours[1:4]) == (theirs[0].tolist(), theirs[1:4])


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_info_has_nothing_from_the_model_and_masks_are_refused(make):
    env = make(track="model-free")
    infos = [env.reset(seed=0)[1]]
    env.action_space.seed(0)
    infos += [env.step(env.action_space.sample())[4] for _ in range(30)]
    infos += [info["final_info"] for info in infos if "final_info" in info]
    assert all("cost" in info and not FROM_THE_MODEL & {key.lstrip("_") for key in info} for info in infos)
    with pytest.raises(lr.InputError, match="Action masks come from the model"):
        env.action_masks()

    informed = make(track="informed")
    assert {"expected_cost", "action_mask"} <= set(informed.reset(seed=0)[1])
    assert informed.action_masks().any()


@pytest.mark.parametrize("kind", ["single", "vector"])
def test_a_chosen_start_is_refused_outside_the_informed_track(kind):
    MAKERS[kind](track="informed").reset(options={"level": 2})
    with pytest.raises(lr.InputError, match="starts with new units"):
        MAKERS[kind](track="memory").reset(options={"level": 2})


@pytest.mark.parametrize(("kind", "watcher"), [("single", RecordRegret), ("vector", VectorRecordRegret)])
def test_beliefs_are_refused_but_regret_can_still_be_watched(kind, watcher):
    env = watcher(MAKERS[kind](track="model-free"))
    env.reset(seed=0)
    assert env.step(np.ones_like(env.action_space.sample()))[4]["regret"] == pytest.approx(3)
    with pytest.raises(lr.InputError, match="Beliefs come from the model"):
        env.unwrapped.belief_states()


def test_the_stable_baselines3_environment_keeps_the_same_rules():
    envs = LimitedRepairVecEnv(2, "wearout", track="model-free")
    envs.reset()
    assert set(envs.reset_infos[0]) == {"cost", "elapsed", "failed"}
    assert not FROM_THE_MODEL & set(envs.step(np.array([0, 1]))[3][0])
    with pytest.raises(lr.InputError, match="Action masks"):
        envs.env_method("action_masks")
    envs.set_options({"level": 2})
    with pytest.raises(lr.InputError, match="starts with new units"):
        envs.reset()


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        ("single", {"expected_costs": True}, "expected_costs uses the model"),
        ("single", {"shaping": True}, "shaping uses the model"),
        ("vector", {"exploring_starts": 0.5}, "exploring_starts uses the model"),
        ("vector", {"observation": "belief"}, "sees 'last-seen' observations"),
        ("fleet", {"expected_costs": True}, "expected_costs uses the model"),
        ("fleet", {"mask_in_info": True}, "Action masks"),
        ("single", {"track": "modelfree"}, "Did you mean 'model-free'"),
    ],
)
def test_an_argument_that_breaks_the_rules_is_refused(kind, arguments, cause):
    with pytest.raises(lr.InputError, match=cause):
        MAKERS[kind](**{"track": "model-free"} | arguments)

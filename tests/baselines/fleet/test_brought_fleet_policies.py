"""A fleet takes what a single unit does. Each policy must cost just what it does behind hand-written glue."""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch
from fleet_mdp import short_lived
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, TransformAction
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from torch import nn

import limited_repair as lr
from limited_repair.baselines import FleetPolicy, estimate_fleet, solve_fleet
from limited_repair.baselines.fleet.runs import Runner
from limited_repair.baselines.fleet.views import Sight

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::limited_repair._utils.errors.InputNotice")]
UNITS = 4
FLEET = lr.Fleet([short_lived(0, UNITS)], 6)
ROW, ACTIONS = FLEET.levels + 2, FLEET.action_count
SMALL = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}
solution = cache(lambda: solve_fleet(FLEET))


def scored(policy, **options):
    return estimate_fleet(solution(), policy, periods=200, **options)


def whole():
    return gym.make("LimitedRepairFleet-v0", fleet=FLEET, horizon=None)


class OneRow(gym.Env):
    """A fleet of one unit, as the environment of a learner that all the units are to share."""

    observation_space, action_space = gym.spaces.Box(0, 1, (ROW,)), gym.spaces.Discrete(ACTIONS)

    def __init__(self):
        self._env = gym.make("LimitedRepairFleet-v0", fleet=lr.Fleet([short_lived(0, 1)], 6))

    def reset(self, seed=None, options=None):
        return self._env.reset(seed=seed)[0][0], {}

    def step(self, action):
        rows, *rest = self._env.step([action])
        return rows[0], *rest


CENTRAL = {
    "scaled": lambda: VecNormalize(DummyVecEnv([whole])),
    "flat and scaled": lambda: VecNormalize(DummyVecEnv([lambda: FlattenObservation(whole())])),
    "scaled and stacked": lambda: VecFrameStack(VecNormalize(DummyVecEnv([whole])), 3),
    "stacked and scaled": lambda: VecNormalize(DummyVecEnv([lambda: FrameStackObservation(whole(), 2)])),
    "other actions": lambda: DummyVecEnv([lambda: TransformAction(whole(), lambda own: (own + 1) % ACTIONS, None)]),
}


@pytest.mark.parametrize("kind", CENTRAL)
def test_a_central_learner_does_what_it_does_in_its_own_environment(kind):
    envs = CENTRAL[kind]()
    learner = PPO("MlpPolicy", envs, **SMALL).learn(64)
    if scaler := learner.get_vec_normalize_env():
        scaler.training = False
    envs.seed(3)
    seen = envs.reset()
    generator = np.random.default_rng(3)
    process, next_requests = Runner(FLEET, learner, True, Sight()).new_process(1, generator)
    process.start(generator)
    for _ in range(40):
        seen, _, _, (info,) = envs.step(learner.predict(seen, deterministic=True)[0])
        assert process.step(next_requests(), generator).costs.sum() == info["cost"]


def test_a_learners_statistics_are_applied_and_found_beside_its_file(cli):
    envs = CENTRAL["scaled"]()
    learner = PPO("MlpPolicy", envs, **SMALL).learn(64)
    glued = scored(lambda rows: learner.predict(envs.normalize_obs(rows), deterministic=True)[0])
    assert scored(learner) == glued != scored(lambda rows: learner.predict(rows, deterministic=True)[0])

    learner.save("mine.zip")
    with pytest.raises(lr.InputError, match="changed observations"):
        scored(PPO.load("mine.zip"))
    lr.save_model(FLEET.groups[0].model, "unit.toml")
    with open("fleet.toml", "w") as file:
        work = ", ".join(f"{name} = {amount}" for name, amount in FLEET.groups[0].work.items())
        file.write(f'format = 1\nkind = "fleet"\ncapacity = 6\n[[groups]]\nmodel = "unit.toml"\ncount = {UNITS}\n')
        file.write(f"work = {{ {work} }}\n")
    words = ("simulate", "fleet.toml", "--policy", "mine.zip", "--periods", 200, "--json")
    cli(*words).refused("mine_vecnormalize.pkl")
    envs.save("mine_vecnormalize.pkl")
    assert cli(*words).json["average_cost"] == pytest.approx(glued.average_cost)


def test_a_shared_recurrent_learner_keeps_a_memory_for_each_unit():
    learner = RecurrentPPO("MlpLstmPolicy", OneRow(), policy_kwargs={"lstm_hidden_size": 8}, **SMALL)
    memory = None

    def glued(rows):
        nonlocal memory
        actions, memory = learner.predict(rows, memory, np.full(UNITS, memory is None), deterministic=True)
        return actions

    assert scored(learner) == scored(glued)


def test_a_bare_network_may_be_shared_or_central():
    torch.manual_seed(1)
    shared = nn.Linear(ROW, ACTIONS)
    central = nn.Sequential(nn.Flatten(), nn.Linear(UNITS * ROW, UNITS * ACTIONS))
    assert scored(shared) == scored(lambda rows: shared(torch.tensor(rows)).argmax(1).numpy())
    assert scored(central) == scored(lambda rows: central(torch.tensor(rows)[None]).view(UNITS, -1).argmax(1).numpy())
    sampled = scored(lambda rows: shared(torch.tensor(rows)).double().softmax(1).detach().numpy())
    assert scored(shared, deterministic=False) == sampled != scored(shared)
    with pytest.raises(lr.InputError, match="takes neither the units' rows"):
        scored(nn.Linear(ROW + 1, ACTIONS))


def test_a_bare_network_keeps_its_memory():
    class EveryOther(nn.Module):
        def forward(self, x, h=None):
            h = torch.zeros(len(x)) if h is None else h
            return 3 * (h % 2), h + 1

    run = scored(EveryOther())
    assert (run.work, run.refused) == (3, 1)


def test_predict_is_given_only_the_arguments_that_it_takes():
    class Plain:
        def predict(self, obs):
            return 3 * (obs[:, 0] < 0.5)

    assert scored(Plain()) == scored(Plain().predict)


@pytest.mark.parametrize("make", [whole, OneRow])
def test_sampled_actions_follow_the_seed(make):
    learner = PPO("MlpPolicy", make(), **SMALL)

    def chances(rows):
        found = learner.policy.get_distribution(learner.policy.obs_to_tensor(rows)[0]).distribution
        parts = found if isinstance(found, list) else [found]
        return torch.cat([part.probs for part in parts]).detach().numpy()

    assert scored(learner, deterministic=False) == scored(chances) != scored(learner)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: PPO("MlpPolicy", gym.make("LimitedRepairFleet-v0", fleet="fleet-20"), **SMALL), "shape \\(20, 7\\)"),
        (lambda: DQN("MlpPolicy", gym.make("LimitedRepairMaintenance-v0", model="fine-grained")), "each unit's row"),
        (lambda: 3, "needs a predict method"),
    ],
)
def test_a_policy_for_something_else_is_refused(make, cause):
    with pytest.raises(lr.InputError, match=cause):
        scored(make())


class ByMeanLevel(FleetPolicy):
    def __init__(self, in_place):
        self.fleet = FLEET
        self.in_place = in_place

    def decide(self, state):
        beliefs = state.groups[0].beliefs
        weighted = np.multiply(beliefs, np.arange(FLEET.levels), out=beliefs if self.in_place else None)
        return np.where(weighted.sum(axis=1) > 0.8, lr.Action.MAINTAIN, lr.Action.WAIT).reshape(state.copies, -1)


def test_a_policy_that_writes_into_its_state_gets_the_same_score():
    assert scored(ByMeanLevel(in_place=True)) == scored(ByMeanLevel(in_place=False))

"""A policy gets its memory and the wrappers of its training, or it is refused.

Each policy that is accepted is compared with a twin that needs neither.
"""

from functools import cache

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import StickyAction, TransformAction
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecMonitor
from torch import nn

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines import AgeRule, estimate, evaluate, simulate, solve

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::limited_repair._utils.errors.InputNotice")]
MODEL = lr.load_model("wearout")
SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}
WIDTH = 64  # As many as the units in a run, so that a memory's shape does not tell its axes apart.


def actions_at(steps):
    """Maintain at every tenth step of an episode: with an episode for each life, that is the age rule."""
    return np.where(steps % 10 == 9, lr.Action.MAINTAIN, lr.Action.WAIT)


def logits_at(steps):
    """Return `actions_at` as a network's logits."""
    actions = torch.as_tensor(actions_at(steps.numpy()))
    return nn.functional.one_hot(actions, MODEL.action_count).float()


class Counter(nn.Module):
    """Its memory is one number for each row: the steps so far."""

    def forward(self, x, h=None):
        if h is None:
            h = torch.zeros(len(x))
        return logits_at(h), h + 1


class LikeAnLstm(nn.Module):
    """Its memory is a pair with the batch on the second axis, does not start at zero, and comes before a value."""

    def forward(self, x, lstm_state=None):
        first_count = 5.0
        if lstm_state is None:
            shape = (1, len(x), WIDTH)
            lstm_state = (torch.full(shape, first_count), torch.ones(shape))
        h, c = lstm_state
        steps = h[0, :, 3] - first_count
        value = x.sum(1)
        return logits_at(steps), (h + c, c), value


class InTwoParts(nn.Module):
    """Its memory goes in as two parameters, of which the first has no default."""

    def forward(self, x, h, c=None):
        if h is None:
            h = torch.zeros(len(x), 2)
            c = torch.ones(len(x), 2)
        return logits_at(h[:, 0]), h + c, c


class NamesItsOwnState:
    """Its predict takes the memory under another name than state."""

    def predict(self, rows, hidden=None, episode_start=None):
        if hidden is None:
            hidden = 0
        steps = np.where(episode_start, 0, hidden)
        return actions_at(steps), steps + 1


@pytest.mark.parametrize("kind", [Counter, LikeAnLstm, InTwoParts, NamesItsOwnState])
def test_memory_is_carried_along_and_starts_afresh_for_each_unit(kind):
    exact = evaluate(MODEL, AgeRule(MODEL, 9)).average_cost
    run = estimate(MODEL, kind(), periods=30_000, episode_start="renewal")
    assert run.average_cost == pytest.approx(exact, rel=0.01)
    with pytest.raises(lr.InputError, match="Use simulate or estimate"):
        evaluate(MODEL, kind())


def test_a_network_with_memory_is_told_what_was_assumed_of_its_episodes():
    with pytest.warns(InputNotice, match="starts only once"):
        simulate(MODEL, Counter(), 20_000)


def test_a_real_recurrent_layer_costs_what_it_does_behind_hand_written_glue():
    class Recurrent(nn.Module):
        def __init__(self):
            super().__init__()
            self.cell = nn.GRUCell(6, 8)
            self.head = nn.Linear(8, 3)

        def forward(self, x, z=None):
            z = self.cell(x, z)
            return self.head(z), z

    class Glued:
        def predict(self, rows, state=None, episode_start=None):
            if state is not None:
                starting = torch.tensor(episode_start)[:, None]
                state = torch.where(starting, 0.0, state)
            with torch.no_grad():
                logits, state = network(torch.tensor(rows), state)
            return logits.softmax(1).numpy(), state

    torch.manual_seed(0)
    network = Recurrent()
    arguments = {"periods": 15_000, "episode_start": "renewal", "deterministic": False, "solution": solve(MODEL)}
    bare_cost = estimate(MODEL, network, **arguments).average_cost
    glued_cost = estimate(MODEL, Glued(), **arguments).average_cost
    assert bare_cost == pytest.approx(glued_cost, rel=1e-3)


class Unclear(nn.Module):
    def forward(self, x, h=None):
        return x[:, :3], x + 1, x + 2


class NeedsAStart(nn.Module):
    def forward(self, x, h):
        return x[:, :3] + h, h


class NeedsMore(nn.Module):
    def forward(self, x, h, done):
        return x[:, :3], h


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (nn.GRU(6, 3), "would mix up the units"),
        (nn.GRUCell(6, 3), "cannot tell which of its outputs"),
        (Unclear(), "cannot tell which of its outputs"),
        (NeedsAStart(), "its own first memory"),
        (NeedsMore(), "needs 'done'"),
        (lambda rows, h=None: (np.zeros(len(rows), dtype=int), np.zeros((len(rows), 4))), "returned a pair"),
    ],
)
def test_memory_that_cannot_be_carried_is_refused(policy, cause):
    with pytest.raises(lr.InputError, match=cause):
        estimate(MODEL, policy, periods=1000)


class UnderAnotherName(nn.Module):
    def forward(self, x, z=0):
        return x[:, :3], x


class PassesAllOn(nn.Module):
    def forward(self, x, *more, **keywords):
        return Counter()(x, *more, **keywords)


class WantsItsLastAction(nn.Module):
    def forward(self, x, h=None, prev_action=None):
        return Counter()(x, h)


class PredictsUnderAnotherName:
    def predict(self, rows, z=None):
        return np.zeros(len(rows), dtype=int), 1


class CannotStartAfresh:
    def predict(self, rows, state=None):
        return np.zeros(len(rows), dtype=int), 1


@pytest.mark.parametrize(
    ("kind", "doubt"),
    [
        (UnderAnotherName, "without its 'z'"),
        (PassesAllOn, "without its 'more' and 'keywords'"),
        (WantsItsLastAction, "without its 'prev_action'"),
        (PredictsUnderAnotherName, "without its 'z'"),
        (CannotStartAfresh, "takes no episode_start"),
    ],
)
def test_what_might_be_memory_but_is_not_carried_or_restarted_is_named(kind, doubt):
    with pytest.warns(InputNotice, match=doubt):
        estimate(MODEL, kind(), periods=20_000, episode_start="renewal")


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_pytorchs_own_wrappers_hide_nothing():
    torch.manual_seed(0)
    plain = nn.Linear(6, 3)
    assert evaluate(MODEL, torch.jit.trace(plain, torch.zeros(2, 6))) == evaluate(MODEL, plain)
    arguments = {"periods": 20_000, "episode_start": "renewal"}
    for wrapped in (nn.DataParallel(Counter()), torch.compile(Counter(), backend="eager")):
        assert estimate(MODEL, wrapped, **arguments) == estimate(MODEL, Counter(), **arguments)


def plain_env():
    return gym.make("LimitedRepairMaintenance-v0", model=MODEL)


@cache
def under_changed_actions(meanings):
    """Return a learner whose action a stands for the model's ``meanings[a]``, and the function that wrapped its env."""

    def wrap(env):
        return TransformAction(env, np.array(meanings).take, gym.spaces.Discrete(len(meanings)))

    return PPO("MlpPolicy", wrap(plain_env()), **SMALL), wrap


@pytest.mark.parametrize("meanings", [(2, 0, 1), (2, 0), (1, 0, 2, 0)])
def test_a_learners_actions_mean_what_they_did_in_training(meanings):
    learner, _ = under_changed_actions(meanings)

    def chances(rows):
        distribution = learner.policy.get_distribution(torch.tensor(rows)).distribution
        learner_chances = distribution.probs.detach().numpy()
        return learner_chances @ np.eye(MODEL.action_count)[list(meanings)]

    def actions(rows):
        learner_actions, _ = learner.predict(rows, deterministic=True)
        return np.array(meanings)[learner_actions]

    assert evaluate(MODEL, learner) == evaluate(MODEL, actions)
    sampled = evaluate(MODEL, learner, deterministic=False).average_cost
    assert sampled == pytest.approx(evaluate(MODEL, chances).average_cost, rel=1e-5)


def test_actions_are_changed_only_once_through_wrap():
    learner, wrap = under_changed_actions((2, 0))
    with pytest.warns(InputNotice, match="fewer than"):
        run = estimate(MODEL, learner, wrap=wrap, periods=2000, deterministic=False, episode_start="renewal")
    assert run.average_cost == pytest.approx(evaluate(MODEL, learner, deterministic=False).average_cost, rel=0.1)


def test_actions_that_are_changed_by_chance_are_refused():
    learner = PPO("MlpPolicy", StickyAction(plain_env(), 0.25), **SMALL)
    with pytest.raises(lr.InputError, match="StickyAction, which changes actions by chance"):
        evaluate(MODEL, learner)


def test_actions_that_are_changed_in_another_process_are_refused():
    def make():
        return TransformAction(gym.make("limited_repair:LimitedRepairMaintenance-v0", model="wearout"), abs, None)

    envs = SubprocVecEnv([make])
    try:
        with pytest.raises(lr.InputError, match="in another process"):
            evaluate(MODEL, PPO("MlpPolicy", envs, **SMALL))
    finally:
        envs.close()


def test_a_wrapper_that_we_cannot_read_is_named():
    class Twice(gym.Wrapper):
        def step(self, action):
            self.env.step(action)
            return self.env.step(action)

    class Shifted(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    class Halved(gym.RewardWrapper):
        def reward(self, reward):
            return reward / 2

    unknown = Shifted(DummyVecEnv([lambda: Twice(plain_env())]))
    with pytest.warns(InputNotice, match="trained under Twice and Shifted, but is scored without"):
        evaluate(MODEL, PPO("MlpPolicy", unknown, **SMALL))

    harmless = VecMonitor(DummyVecEnv([lambda: Halved(plain_env())]))
    assert evaluate(MODEL, PPO("MlpPolicy", harmless, **SMALL)).exact


def test_an_observation_wrapper_with_memory_is_named():
    class Smooth(gym.ObservationWrapper):
        mean = 0.0

        def observation(self, observation):
            self.mean = (self.mean + observation) / 2
            return self.mean

    with pytest.warns(InputNotice, match="Smooth changes the same observation differently"):
        simulate(MODEL, PPO("MlpPolicy", Smooth(plain_env()), **SMALL), 20_000)

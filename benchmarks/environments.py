"""The environments beside Gymnasium's own, under random actions that are drawn beforehand."""

import gc
from itertools import cycle

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from timing import best_seconds, ratio_row, total_seconds

from limited_repair.agents import LimitedRepairVecEnv
from limited_repair.models import SCENARIOS
from limited_repair.models.actions import WAIT

OURS = "LimitedRepairMaintenance-v0"
SINGLE_PEER = "FrozenLake-v1"
VECTOR_PEER = "CartPole-v1"

COPIES = 4096  # Of a Gymnasium vector environment.
SB3_COPIES = 256  # Of a stable-baselines3 one.
MOSTLY_WAITING = 0.85  # The share of steps that wait, in the rows that imitate a real policy.


def random_actions(action_count, shape, waiting_share):
    """Return actions of which about ``waiting_share`` are made to wait. The rest are uniform over all actions."""
    generator = np.random.default_rng(0)
    actions = generator.integers(action_count, size=shape)
    actions[generator.random(shape) < waiting_share] = WAIT
    return actions


def single_run(env_id, steps, waiting_share=0.0, turns=1, **arguments):
    """Make one environment, and return a function that takes so many steps in it.

    Its actions repeat only after so many ``turns``.
    """
    env = gym.make(env_id, **arguments)
    env.reset(seed=0)
    actions_by_turn = cycle(random_actions(env.action_space.n, (turns, steps), waiting_share).tolist())

    def run():
        for action in next(actions_by_turn):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def vector_run(envs, action_count, steps, waiting_share=0.0):
    """Return a function that takes so many steps in each copy of a vector environment."""
    envs.reset()
    actions = random_actions(action_count, (steps, envs.num_envs), waiting_share)

    def run():
        for batch in actions:
            envs.step(batch)

    return run


def gymnasium_vector_run(env_id, steps, waiting_share=0.0, **arguments):
    """Make `COPIES` of an environment, and return a function that takes so many steps in each."""
    envs = gym.make_vec(env_id, COPIES, **arguments)
    return vector_run(envs, envs.single_action_space.n, steps, waiting_share)


def single_row():
    steps = 50_000
    seconds = best_seconds(single_run(OURS, steps), single_run(SINGLE_PEER, steps))
    return ratio_row("one environment of paper, through gym.make", SINGLE_PEER, steps, seconds, target=2)


def vector_row():
    steps = 500
    seconds = best_seconds(gymnasium_vector_run(OURS, steps), gymnasium_vector_run(VECTOR_PEER, steps))
    what = f"{COPIES:,} copies of paper, through gym.make_vec"
    return ratio_row(what, VECTOR_PEER, steps * COPIES, seconds, target=3)


def mostly_waiting_rows():
    """Time every scenario with actions like a real policy's. Yield the best and the worst, alone and as a vector."""
    single_steps = 100_000
    turns = 50
    vector_steps = 300
    single_seconds = {}
    vector_seconds = {}
    single_run(OURS, 100, model="wearout-noisy")()  # This loads the compiled code, which is not to be timed.
    for name in SCENARIOS:
        # Every turn counts, since the quickest would be one that finds most beliefs remembered.
        ours = single_run(OURS, single_steps // turns, MOSTLY_WAITING, turns, model=name)
        peer = single_run(SINGLE_PEER, single_steps // turns, turns=turns)
        gc.collect()  # Otherwise one side is charged for a collection that the earlier rows have made due.
        single_seconds[name] = total_seconds(ours, peer, rounds=turns)

        ours = gymnasium_vector_run(OURS, vector_steps, MOSTLY_WAITING, model=name)
        peer = gymnasium_vector_run(VECTOR_PEER, vector_steps)
        vector_seconds[name] = best_seconds(ours, peer)

    yield from best_and_worst("one environment", SINGLE_PEER, single_steps, single_seconds, target=1)
    yield ratio_row(
        "one environment of paper, mostly waiting", SINGLE_PEER, single_steps, single_seconds["paper"], target=2
    )
    yield from best_and_worst(f"{COPIES:,} copies", VECTOR_PEER, vector_steps * COPIES, vector_seconds, target=1.5)


def best_and_worst(what, peer, count, seconds_by_scenario, target=None):
    """Yield the rows of the two scenarios in which we do best and worst against the peer."""

    def relative_time(name):
        our_seconds, peer_seconds = seconds_by_scenario[name]
        return our_seconds / peer_seconds

    best = min(seconds_by_scenario, key=relative_time)
    worst = max(seconds_by_scenario, key=relative_time)
    yield ratio_row(f"{what}, mostly waiting, at best ({best})", peer, count, seconds_by_scenario[best], target)
    yield ratio_row(f"{what}, mostly waiting, at worst ({worst})", peer, count, seconds_by_scenario[worst], target)


def family_rows():
    """Time copies of 2,000 models beside those of one: with the same observation, and with that one's default."""
    steps = 300
    ours = gymnasium_vector_run("LimitedRepairFamily-v0", steps, MOSTLY_WAITING, family="wear")
    alike = gymnasium_vector_run(OURS, steps, MOSTLY_WAITING, model="wearout", observation="last-seen")
    default = gymnasium_vector_run(OURS, steps, MOSTLY_WAITING, model="wearout")
    our_seconds, alike_seconds, default_seconds = best_seconds(ours, alike, default)

    what = f"{COPIES:,} copies over the 2,000 models of wear"
    yield ratio_row(what, "wearout, last-seen", steps * COPIES, (our_seconds, alike_seconds), target=0.5)
    yield ratio_row(what, "wearout, with beliefs", steps * COPIES, (our_seconds, default_seconds), target=0.5)


def sb3_row():
    """Time our VecEnv beside stable-baselines3's DummyVecEnv over our single environments."""
    steps = 200
    our_envs = LimitedRepairVecEnv(SB3_COPIES)
    peer_envs = DummyVecEnv([lambda: gym.make(OURS)] * SB3_COPIES)
    action_count = our_envs.action_space.n

    seconds = best_seconds(vector_run(our_envs, action_count, steps), vector_run(peer_envs, action_count, steps))
    return ratio_row(f"our VecEnv, {SB3_COPIES} environments", "DummyVecEnv", steps * SB3_COPIES, seconds, target=20)


def rows():
    yield single_row()
    yield vector_row()
    yield from mostly_waiting_rows()
    yield from family_rows()
    yield sb3_row()

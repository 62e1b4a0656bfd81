"""The benchmark counts an entrant's steps in any process, and keeps a note of the rules that it broke."""

import copy
import gc
import json
import multiprocessing
import pickle
import resource
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3.common.vec_env import SubprocVecEnv

from limited_repair._utils.errors import InputNotice
from limited_repair.agents import TrackEnvs
from limited_repair.agents.benchmark import benchmark

ENTRANT = """
import gymnasium as gym
import numpy as np

def never(observations):
    return np.zeros(len(observations), dtype=int)

def elsewhere(envs, seed, steps):
    copies = gym.vector.AsyncVectorEnv([lambda: envs.single(aids=False)] * 2, context="fork")
    copies.reset(seed=seed, options={"level": 2})
    copies.call("action_masks")
    for _ in range(steps):
        copies.step([0, 0])
    copies.close()
    return never

def unchecked(envs, seed, steps):
    return never
"""


@pytest.mark.parametrize("start_method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_the_steps_of_subprocesses_count(start_method):
    envs = TrackEnvs("wearout", "memory")
    made_here = envs.single()
    made_here.reset()
    made_here.step(0)
    copies = SubprocVecEnv([lambda: made_here, lambda: envs.single(aids=False)], start_method)
    copies.reset()
    for _ in range(10):
        copies.step(np.array([0, 0]))
    assert envs.steps == 21
    copies.close()
    assert envs.steps == 21
    assert envs.arguments["cycle"] is True

    pickle.loads(pickle.dumps(made_here)).step(0)
    assert envs.steps == 22
    envs.steps = 0
    made_here.step(0)
    assert envs.steps == 1


def test_a_copy_keeps_the_count_so_far_and_then_counts_apart():
    def step_once(envs):
        env = envs.single()
        env.reset()
        env.step(0)

    envs = TrackEnvs("wearout", "model-free")
    step_once(envs)
    twin = copy.deepcopy(envs)
    step_once(twin)
    assert (envs.steps, twin.steps) == (1, 2)
    stored = pickle.dumps(envs)
    del envs
    gc.collect()
    assert (pickle.loads(stored).steps, pickle.loads(stored).arguments["cycle"]) == (1, True)


def test_a_subprocess_may_make_more_environments_than_it_may_open_files():
    def work():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))
        for _ in range(300):
            env = envs.single(aids=False)
            env.reset()
            env.step(0)

    envs = TrackEnvs("wearout")
    worker = multiprocessing.get_context("fork").Process(target=work)
    worker.start()
    worker.join()
    assert (worker.exitcode, envs.steps) == (0, 300)


def test_masks_and_chosen_starts_still_work_but_give_a_warning():
    env = TrackEnvs("wearout", "model-free").single()
    with pytest.warns(InputNotice, match="starts with new units"):
        observation, _ = env.reset(options={"level": 3})
    assert observation[2] == 1
    with pytest.warns(InputNotice, match="Action masks come from the model"):
        assert env.get_wrapper_attr("action_masks")().tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("function", "steps", "notices"),
    [
        ("elsewhere", 100, ["starts with new units", "entrant.py:elsewhere broke a rule with seed 0"]),
        ("unchecked", 0, ["budget and the track's rules"]),
    ],
)
def test_a_runs_record_keeps_what_was_broken_or_not_checked(function, steps, notices, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("entrant.py").write_text(ENTRANT)
    with pytest.warns(InputNotice) as warned:
        (result,) = benchmark(
            ["wearout"], [f"entrant.py:{function}"], [0], "out", track="model-free", settings={"steps": 50}, jobs=1
        )
    record = json.loads((result.runs[0].folder / "run.json").read_text())
    assert record["steps"] == steps
    for notice in notices:
        assert any(notice in kept for kept in record["notices"])
        assert any(notice in str(warning.message) for warning in warned)
    assert any("on a budget of 50" in str(warning.message) for warning in warned) == (steps > 50)

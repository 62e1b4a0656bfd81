"""How well `estimate` does: how often its interval covers the exact cost, and how narrow it is for shipped agents."""

import time

import numpy as np

from limited_repair import load_model
from limited_repair.agents import load_agent
from limited_repair.baselines import estimate, evaluate, solve, tune_rules
from limited_repair.baselines.scoring.scores import NormalisedScore

SEEDS, PERIODS = 200, 5_000


def by_the_book(rows):
    """On "last-seen": inspect three periods after a sighting, and maintain from level 3 on."""
    return np.where(rows[:, :2].sum(axis=1) == 0, 2, rows[:, -2] > np.log(3.5))


class Counting:
    """The same on "raw", by keeping count."""

    def predict(self, rows, state=None):
        since = np.where(rows[:, :-2].any(axis=1), 0, (0 if state is None else state) + 1)
        return np.where(rows[:, 2:-2].any(axis=1), 2, since >= 3), since


def coverage(label, name, policy, exact=None, **asking):
    solution = solve(name)
    exact = exact or evaluate(name, policy, **asking).objective
    runs = (
        estimate(name, policy, periods=PERIODS, seed=seed, solution=solution, progress=False, **asking)
        for seed in range(SEEDS)
    )
    print(f"{label} on {name}: {np.mean([run.interval[0] <= exact <= run.interval[1] for run in runs]):.1%} covered")


def width(name):
    started = time.process_time()
    found = estimate(name, load_agent(name), progress=False)
    seconds, scale = time.process_time() - started, NormalisedScore.of(load_model(name), solve(name).objective)
    margin = scale.score(found.interval[0]) - scale.score(found.objective)
    print(f"{name}: a score of {scale.score(found.objective):.5f} ± {margin:.5f}, in {seconds:.1f} s")


if __name__ == "__main__":
    for name in ("paper", "paper-noisy"):
        width(name)
    coverage("the shipped agent", "paper", load_agent("paper"))
    coverage("periodic inspection", "wearout", tune_rules("wearout")["periodic inspection"])
    coverage("the shipped agent, sampled", "wearout", load_agent("wearout"), deterministic=False)
    twin = evaluate("wearout", by_the_book, observation="last-seen").objective
    coverage("a policy with memory", "wearout", Counting(), twin, observation="raw")
    coverage("the age rule", "wearout-noisy", tune_rules("wearout-noisy")["age"])

"""How well `estimate` does: how often its interval covers the exact cost, and how narrow it is for shipped agents."""

import time

import numpy as np

from limited_repair import Action, load_model
from limited_repair.agents import load_agent
from limited_repair.baselines import estimate, evaluate, solve, tune_rules
from limited_repair.baselines.scoring.scores import NormalisedScore

SEEDS = 200
PERIODS = 5_000

# The rule that both policies below follow: inspect so many periods after a sighting, and maintain any level but these.
INSPECTION_INTERVAL = 3
GOOD_LEVELS = 2


def by_the_book(observations):
    """The rule on "last-seen" observations, whose last column but one is log(1 + the periods since a sighting)."""
    is_worn = observations[:, :GOOD_LEVELS].sum(axis=1) == 0
    is_due = observations[:, -2] > np.log(INSPECTION_INTERVAL + 0.5)  # Midway between two counts of periods.
    inspect_or_wait = np.where(is_due, Action.INSPECT, Action.WAIT)
    return np.where(is_worn, Action.MAINTAIN, inspect_or_wait)


class Counting:
    """The same rule on "raw" observations. Its state is the count of periods since a sighting."""

    def predict(self, observations, state=None):
        """Return the actions and the new counts."""
        shown_levels = observations[:, :-2]
        earlier_counts = 0 if state is None else state
        counts = np.where(shown_levels.any(axis=1), 0, earlier_counts + 1)

        is_worn = shown_levels[:, GOOD_LEVELS:].any(axis=1)
        inspect_or_wait = np.where(counts >= INSPECTION_INTERVAL, Action.INSPECT, Action.WAIT)
        return np.where(is_worn, Action.MAINTAIN, inspect_or_wait), counts


def print_coverage(label, name, policy, exact_cost=None, **options):
    """Print the share of the seeds for which the interval covers the exact cost. By default `evaluate` gives that."""
    solution = solve(name)
    if exact_cost is None:
        exact_cost = evaluate(name, policy, **options).objective

    covered = 0
    for seed in range(SEEDS):
        run = estimate(name, policy, periods=PERIODS, seed=seed, solution=solution, progress=False, **options)
        low, high = run.interval
        if low <= exact_cost <= high:
            covered += 1
    print(f"{label} on {name}: {covered / SEEDS:.1%} covered")


def print_width(name):
    """Print the shipped agent's estimated score, with its margin and the time that the estimate took."""
    started = time.process_time()
    run = estimate(name, load_agent(name), progress=False)
    seconds = time.process_time() - started

    scale = NormalisedScore.of(load_model(name), solve(name).objective)
    score = scale.score(run.objective)
    lowest_cost, _ = run.interval
    margin = scale.score(lowest_cost) - score
    print(f"{name}: a score of {score:.5f} ± {margin:.5f}, in {seconds:.1f} s")


if __name__ == "__main__":
    print_width("paper")
    print_width("paper-noisy")

    print_coverage("the shipped agent", "paper", load_agent("paper"))
    print_coverage("periodic inspection", "wearout", tune_rules("wearout")["periodic inspection"])
    print_coverage("the shipped agent, sampled", "wearout", load_agent("wearout"), deterministic=False)
    cost_of_rule = evaluate("wearout", by_the_book, observation="last-seen").objective
    print_coverage("a policy with memory", "wearout", Counting(), cost_of_rule, observation="raw")
    print_coverage("the age rule", "wearout-noisy", tune_rules("wearout-noisy")["age"])

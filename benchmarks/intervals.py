"""How often the 95% intervals of `estimate` and `simulate` cover the exact cost, as wear gets slower.

python benchmarks/intervals.py LIFE PERIODS SEEDS [WORDS OF A CASE ...]
"""

import sys
import warnings
from pathlib import Path

from limited_repair.baselines import estimate, evaluate, simulate, solve

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from slow_wear import CASES


def count(run, seeds, exact):
    """For each interval of a method's result: the runs in which it covers, and those in which it misses in silence."""
    covered, silent, warned = {}, {}, 0
    for seed in range(seeds):
        with warnings.catch_warnings(record=True, action="always") as notices:
            result = run(seed)
        warned += bool(notices)
        for name in ("interval", "paid_interval"):
            if hasattr(result, name):
                low, high = getattr(result, name)
                covers = low <= exact <= high
                covered[name] = covered.get(name, 0) + covers
                silent[name] = silent.get(name, 0) + (not covers and not notices)
    return f"of {seeds}: covered {covered}, missed in silence {silent}, warned {warned}"


def measure(name, life, periods, seeds):
    model, policy = CASES[name](life)
    exact = evaluate(model, policy).average_cost
    solution = solve(model)
    methods = {
        "estimate": lambda seed: estimate(model, policy, periods=periods, seed=seed, solution=solution, progress=False),
        "simulate": lambda seed: simulate(model, policy, periods, seed, progress=False),
    }
    for method, run in methods.items():
        print(f"life {life:,}, {name}, {method}, {count(run, seeds, exact)}", flush=True)


if __name__ == "__main__":
    life, periods, seeds = (int(float(word)) for word in sys.argv[1:4])
    for name in CASES:
        if any(words in name for words in sys.argv[4:] or [""]):
            measure(name, life, periods, seeds)

"""How often the 95% intervals of `estimate` and `simulate` cover the exact cost, as wear gets slower.

python benchmarks/intervals.py LIFE PERIODS SEEDS [WORDS OF A CASE ...]
"""

import sys
import warnings
from pathlib import Path

from limited_repair.baselines import estimate, evaluate, simulate, solve

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from slow_wear import CASES

INTERVALS = ("interval", "paid_interval")  # The attributes of a result that may hold an interval.


def coverage(run, seed_count, exact_cost):
    """Call ``run`` with each seed, and describe how its intervals did.

    For each kind of interval, that is the number of runs in which it covers the exact cost, and the number in which it
    misses without a warning. The number of runs that warned comes last.
    """
    covered = {}
    missed_in_silence = {}
    warned = 0
    for seed in range(seed_count):
        with warnings.catch_warnings(record=True, action="always") as notices:
            result = run(seed)
        if notices:
            warned += 1

        for name in INTERVALS:
            if not hasattr(result, name):
                continue
            covered.setdefault(name, 0)
            missed_in_silence.setdefault(name, 0)
            low, high = getattr(result, name)
            if low <= exact_cost <= high:
                covered[name] += 1
            elif not notices:
                missed_in_silence[name] += 1
    return f"of {seed_count}: covered {covered}, missed in silence {missed_in_silence}, warned {warned}"


def measure(case, life, periods, seed_count):
    """Print the coverage of both methods on one case, with wear so slow that a unit lasts ``life`` periods."""
    model, policy = CASES[case](life)
    exact_cost = evaluate(model, policy).average_cost
    solution = solve(model)

    def run_estimate(seed):
        return estimate(model, policy, periods=periods, seed=seed, solution=solution, progress=False)

    def run_simulate(seed):
        return simulate(model, policy, periods, seed, progress=False)

    print(f"life {life:,}, {case}, estimate, {coverage(run_estimate, seed_count, exact_cost)}", flush=True)
    print(f"life {life:,}, {case}, simulate, {coverage(run_simulate, seed_count, exact_cost)}", flush=True)


if __name__ == "__main__":
    life, periods, seed_count = (int(float(word)) for word in sys.argv[1:4])
    wanted = sys.argv[4:]
    for case in CASES:
        if not wanted or any(words in case for words in wanted):
            measure(case, life, periods, seed_count)

"""How well `fit` recovers made-up truths. It gives the figures of docs/fitting.md, in about half an hour.

python benchmarks/fitting.py life [SEEDS]   the mean life from --unlogged-repairs, beside the true one
python benchmarks/fitting.py auto [SEEDS]   how often --auto chooses the true kind, and what its plan loses if not
"""

import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from limited_repair import Costs
from limited_repair.baselines import solve
from limited_repair.baselines.planning.rival_plans import cost_in_rival
from limited_repair.models.fitting import Layout, fit_records
from limited_repair.models.fitting.rivals import Rival, as_models
from limited_repair.models.fitting.wear import Wear

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from made_up_records import AUTO_CASES, UNLOGGED_CASES, written

ASSETS = 300
COSTS = Costs(inspection=2, repair=30, replacement=100, failure=600)
MAX_REPAIRS = 2
PERIOD = 0.5
LEAST_LOSS_THAT_COUNTS = 0.01


def fitted(truth, assets, seed, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = written(Path(folder, "records.csv"), truth.rows(assets, seed))
        return fit_records(path, Layout(repairs="repairs"), PERIOD, **options)


def life_rows(seeds):
    """For each way of making unlogged repairs, the errors in the life: over some seeds, and with very many assets."""
    for name, truth in UNLOGGED_CASES.items():
        true_life = sum(1 / rate for rate in truth.wear) / PERIOD
        errors = [fitted(truth, ASSETS, seed, unlogged_repairs=True).mean_life / true_life - 1 for seed in range(seeds)]
        bias = fitted(truth, 30 * ASSETS, seeds, unlogged_repairs=True).mean_life / true_life - 1
        within = sum(abs(error) <= 0.08 for error in errors)
        yield f"{name}: {within} of {seeds} within 8%; {min(errors):+.1%} to {max(errors):+.1%}; large {bias:+.1%}"


def loss_in_truth(fit, truth):
    """The share by which the fitted model's plan costs more than the best plan, in the model that made the records."""
    model = fit.model(COSTS, MAX_REPAIRS, truth.repair_effect)
    rates = {(level, level + 1): rate * PERIOD for level, rate in enumerate(truth.wear)}
    rates |= {(level, 3): rate * PERIOD for level, rate in enumerate(truth.sudden[:2])}
    wear = Wear(fit.level_names, truth.stages, rates, truth.speed_up, None)
    readings = None if (truth.readings == np.eye(3)).all() else truth.readings
    (true_model,) = as_models([Rival("truth", wear, readings)], fit._wear, model)
    lower_bound, _ = solve(true_model.model, time_limit=10).bounds
    return cost_in_rival(solve(model, time_limit=10), true_model) / lower_bound - 1


def auto_rows(seeds):
    """For each truth, how often the choice is right, how often it is harmless, and the other choices."""
    for name, (truth, options) in AUTO_CASES.items():
        truth = replace(truth, visits=15)
        outcomes = Counter()
        others = []
        for seed in range(seeds):
            fit = fitted(truth, ASSETS, seed, auto=True, speed_up=truth.speed_up)
            if fit.choice.options == options:
                outcomes["true kind"] += 1
                continue
            loss = loss_in_truth(fit, truth)
            outcomes["harmless" if loss < LEAST_LOSS_THAT_COUNTS else "harmful"] += 1
            others.append(f"{fit.choice.options} loses {loss:.1%}")
        yield f"{name}: {dict(outcomes)} {'; '.join(others)}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    match sys.argv[1:]:
        case [("life" | "auto") as measure, *rest] if len(rest) <= 1:
            for row in {"life": life_rows, "auto": auto_rows}[measure](int(rest[0]) if rest else 20):
                print(row, flush=True)
        case _:
            sys.exit(__doc__)

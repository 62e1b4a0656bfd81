"""The bounds close on the models that users bring, and the time limit is spent on closing them."""

import os
import subprocess
import sys

import numpy as np
import pytest
from cases import DATA
from noisy_cases import PATIENT, random_noisy_model, tempting_when_new

from limited_repair.baselines import WideBoundsWarning, solve


def solved_to(name, tolerance, **options):
    solution = solve(DATA / "models" / f"{name}.toml", tolerance=tolerance, time_limit=PATIENT, **options)
    assert solution.converged
    return solution.bounds


@pytest.mark.parametrize(
    ("name", "least", "most"),  # By a Freudenthal grid and its controller, which were written apart from the package.
    [
        ("monitor-discounted", 2529.325, 2529.335),
        ("monitor-three-levels", 12.6660, 12.6662),
        ("monitor-two-levels", 24.897, 24.901),
    ],
)
def test_the_bounds_close_on_the_optimum_under_a_noisy_monitor(name, least, most):
    low, high = solved_to(name, 1e-4)
    assert low <= most
    assert high >= least


def test_the_bounds_close_on_a_fit_with_many_stages():
    low, high = solved_to("lasers", 2e-3)
    assert 10.573 < low <= high < 10.69


@pytest.mark.slow
def test_the_lower_bound_rises_at_each_stage_on_a_fit_with_misreadings():
    lows = []
    solved_to("engines", 0.02, progress=lambda low, high: lows.append(low))
    assert len(lows) > 3
    assert (np.diff(lows) > 0).all()


@pytest.mark.parametrize(
    "seed", [*range(6), 189, 511, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 100))]
)
def test_the_bounds_close_on_ordinary_models(seed):
    """In 189 the plan waits for a long run of good signals, and 511 needs a grid that grows deep."""
    assert solve(random_noisy_model(seed), tolerance=2e-3, time_limit=PATIENT).converged


def test_bounds_that_cannot_close_stop_early_and_say_so():
    with pytest.warns(WideBoundsWarning, match="can narrow them no further"):
        solve(tempting_when_new(21), time_limit=PATIENT)


@pytest.mark.slow
def test_compiling_does_not_count_in_the_time_limit(tmp_path):
    """Compiling takes longer than this limit, and solving takes a small part of it."""
    code = "from limited_repair.baselines import solve; print(solve('ellis-bridge', time_limit=5).converged)"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "LIMITED_REPAIR_COMPILE": ""}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path, env=env)
    assert "Compiling" in done.stderr
    assert done.stdout.strip() == "True"

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from made_up_records import Truth, weibull_rows, written
from scipy.linalg import expm

import limited_repair as lr
from limited_repair.baselines import solve, uncertainty
from limited_repair.baselines.planning.kept_plan import kept_plan_cost
from limited_repair.models.fitting import Layout, LifetimeLayout, fit_lifetimes, fit_records
from limited_repair.models.fitting.uncertainty import plausible_models

COSTS = lr.Costs(1, 10, 50, 400)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")]


@pytest.fixture
def fit_of(tmp_path):
    def fit(truth, assets, seed=0, **options):
        return fit_records(
            written(tmp_path / "r.csv", truth.rows(assets, seed)), Layout(repairs="repairs"), 0.5, **options
        )

    return fit


def test_the_ranges_hold_the_truth_about_95_times_in_100(fit_of):
    rates = np.diag([0.3, 0.4, 0.5], 1) - np.diag([0.3, 0.4, 0.5, 0])
    truth = lr.Model([expm(rates / 2)], np.eye(3), COSTS)
    least, hits = solve(truth).average_cost, []
    for seed in range(40):
        solution = solve(fit_of(Truth(), 40, seed).model(COSTS, 0))
        spread, kept = uncertainty(solution, 40, seed), kept_plan_cost(solution, truth)
        inside = [low <= value <= high for value, (low, high) in ((least, spread.least_cost), (kept, spread.plan_cost))]
        hits.append([*inside, kept / least - 1 <= spread.worst_loss + 1e-9])
        assert np.ptp(spread.least_cost) < least
    assert (np.mean(hits, axis=0) >= 0.85).all()


def test_the_draws_have_the_fits_intervals_after_a_round_trip(fit_of, tmp_path):
    fit = fit_of(Truth(speed_up=0.3, repair_chance=0.4), 200)
    lr.save_model(fit.model(COSTS, 2), tmp_path / "m.toml")
    draws = list(plausible_models(lr.load_model(tmp_path / "m.toml"), 400))
    rates = np.array([-np.log(model.transitions[:2, 0, 0]) for model in draws])
    assert np.quantile(rates[:, 0], [0.025, 0.975]) == pytest.approx(fit.rates[0, 1].interval, rel=0.03)
    assert np.quantile(rates[:, 1] / rates[:, 0] - 1, [0.025, 0.975]) == pytest.approx(fit.speed_up.interval, abs=0.04)
    ends = np.quantile([model.repair_effect[1, 0] for model in draws], [0.025, 0.975])
    assert ends == pytest.approx([fit.repair_effect.low[1, 0], fit.repair_effect.high[1, 0]], abs=0.04)


def test_four_times_the_lifetimes_halve_the_range(tmp_path):
    def width(units):
        path = written(tmp_path / "r.csv", weibull_rows(units), "age,event,entry")
        model = fit_lifetimes(path, LifetimeLayout("age", "event", "entry"), 2).model(100, 600)
        return np.ptp(uncertainty(solve(model), 60).least_cost)

    assert width(300) / width(1200) == pytest.approx(2, rel=0.3)


def test_solve_rounds_to_the_data_and_repeats_the_verdict(cli, fit_of):
    lr.save_model(fit_of(Truth(), 60).model(COSTS, 0), "good.toml")
    ran, result = cli("solve", "good.toml"), cli("solve", "good.toml", "--json").json
    assert "on 60 assets in r.csv" in ran.out and "The records allow" in ran.out and not re.search(r"\.\d{3}", ran.out)
    assert result["fit"]["good"] and not result["warnings"]
    assert result["uncertainty"]["least_cost"][0] < result["average_cost"] < result["uncertainty"]["least_cost"][1]
    lr.save_model(fit_of(Truth(stages=6), 200).model(COSTS, 0), "poor.toml")
    for command in (("solve", "--draws", 0), ("advise", "--level", 1)):
        assert "fits r.csv poorly" in cli(command[0], "poor.toml", *command[1:], "--json").json["warnings"][0]


def test_new_costs_keep_the_uncertainty_but_new_wear_or_a_damaged_record_lose_it(cli, fit_of):
    model = fit_of(Truth(), 60).model(COSTS, 0)
    assert uncertainty(solve(model.replace(costs=lr.Costs(2, 10, 90, 700))), 20).draws == 20
    assert uncertainty(solve("paper")) is None
    lr.save_model(model.replace(transitions=model.transitions @ model.transitions), "edited.toml")
    result = cli("solve", "edited.toml", "--json").json
    assert result["uncertainty"] is None and "no longer that of its fit" in result["warnings"][0]
    for old, new in (("fit_format = 1", "fit_format = 2"), ("rows = ", "lines = "), ("stages = 1", 'stages = "x"')):
        lr.save_model(model, "m.toml", overwrite=True)
        Path("m.toml").write_text(Path("m.toml").read_text().replace(old, new))
        result = cli("report", "m.toml", "--force", "--json").json
        assert result["uncertainty"] is None and result["warnings"]


def test_memory_does_not_grow_with_the_draws(tmp_path):
    path = written(tmp_path / "r.csv", weibull_rows(300), "age,event,entry")
    solution = solve(fit_lifetimes(path, LifetimeLayout("age", "event", "entry"), 1).model(100, 600))

    def peak(draws):
        tracemalloc.start()
        try:
            assert uncertainty(solution, draws).draws == draws
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak(20)
    assert peak(100) < 1.5 * few


def test_a_fit_of_many_stages_can_be_solved_or_says_that_it_cannot(fit_of):
    fit = fit_of(Truth(stages=4), 15, stages=20, speed_up=0.1)
    solution = solve(fit.model(COSTS, 0), tolerance=0.5, time_limit=1e4)
    assert solution.model.levels == 60
    assert solution.converged
    with pytest.warns(UserWarning, match="at most 15 repairs"):
        too_large = fit.model(COSTS, 16, np.eye(3))
    with pytest.raises(lr.InputError, match="too large"):
        solve(too_large)

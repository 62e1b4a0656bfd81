"""Unlogged repairs, the automatic choice of a kind of chain, surveys by age, and the back-test."""

import pickle
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import shared
from made_up_records import AUTO_CASES, UNLOGGED_CASES, Truth, written
from scipy.linalg import expm

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.models.fitting import Layout, fit_groups, fit_records
from limited_repair.models.fitting.diagnostics import trials
from limited_repair.models.fitting.present import present_units
from limited_repair.models.history import after_history, known

LAYOUT = Layout(repairs="repairs")
COSTS = lr.Costs(1, 10, 50, 400)
UNLOGGED = UNLOGGED_CASES["just after irregular visits"]

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")


@pytest.fixture
def fit_of(tmp_path):
    def fit(rows, **options):
        return fit_records(written(tmp_path / "r.csv", rows), LAYOUT, 1, **options)

    return fit


def in_years(rows):
    return [(asset, 2000 + time, *rest) for asset, time, *rest in rows]


@pytest.mark.parametrize(("name", "follow_visits"), [("just after irregular visits", True), ("at any time", False)])
def test_unlogged_repairs_are_kept_out_of_the_wear_and_give_the_repair_effect(fit_of, name, follow_visits):
    fit = fit_of(UNLOGGED_CASES[name].rows(1200), unlogged_repairs=True, speed_up=0)
    assert fit.mean_life == pytest.approx(15, rel=0.08)
    assert list(fit.rates) == [(0, 1), (1, 2), (2, 3)]
    assert fit.structure.repairs_follow_visits == follow_visits
    assert fit.verdict.good

    # Of the repairs at the worst level, 0.5 lead to the best and 0.3 to the next. The rest cannot be seen.
    model = fit.model(COSTS, 2)
    np.testing.assert_allclose(model.repair_effect, [[1, 0, 0], [1, 0, 0], [5 / 8, 3 / 8, 0]], atol=0.1)
    assert not np.tril(model.transitions[0], -1).any()


@pytest.mark.slow
def test_the_intervals_of_an_unlogged_repairs_effect_are_as_wide_as_its_errors(fit_of):
    fits = [fit_of(UNLOGGED.rows(300, seed), unlogged_repairs=True, speed_up=0) for seed in range(40)]
    low, high = np.transpose([(fit.repair_effect.low[2, 0], fit.repair_effect.high[2, 0]) for fit in fits])
    errors = [fit.repair_effect.matrix[2, 0] - 5 / 8 for fit in fits]
    assert ((low < 5 / 8) & (high > 5 / 8)).sum() >= 35
    assert np.mean(high - low) / 3.92 == pytest.approx(np.std(errors), rel=0.3)


def test_healing_is_only_ever_named_with_the_question_that_tells_it_from_repairs(fit_of):
    rows = UNLOGGED.rows(150)
    verdict = fit_of(rows).verdict
    assert verdict.options == {"unlogged_repairs": True}
    assert "with no work done on it? Only if so, use `backward=True`" in verdict.advice
    notes = " ".join(fit_of(rows, backward=True).notes)
    assert "with no work done on it? If not, use `unlogged_repairs=True`" in notes
    for other in ("unlogged_repairs", "auto"):
        with pytest.raises(lr.InputError, match="healing"):
            fit_of(rows, backward=True, **{other: True})


@pytest.mark.slow
@pytest.mark.parametrize("name", AUTO_CASES)
def test_auto_finds_the_true_kind(fit_of, name):
    truth, options = AUTO_CASES[name]
    fit = fit_of(replace(truth, visits=15).rows(500), auto=True)
    # By chance, about one sample in ten also gets sudden failures. benchmarks/fitting.py costs those.
    assert fit.choice.options in (options, options | {"sudden": True})
    assert fit.verdict.good


def test_auto_takes_healing_for_repairs_and_prints_the_flags_that_repeat_it(cli):
    written(Path("r.csv"), Truth(backward=(0, 0.2, 0.15)).rows(200))
    chosen = cli("fit", "r.csv", "--period", 1, "--auto", "--json").json
    assert chosen["auto"]["flags"] == "--unlogged-repairs"
    assert "held out" in chosen["auto"]["reason"]
    repeated = cli("fit", "r.csv", "--period", 1, *shlex.split(chosen["auto"]["flags"]), "--json").json
    assert repeated["rates"] == chosen["rates"]
    assert repeated["auto"] is None


def test_a_score_is_of_assets_that_the_fit_never_saw(fit_of, monkeypatch):
    seen = []

    class Watched(trials.Maximum):
        def forecasts(self, gaps, blind=False):
            seen.append((set(self.gaps.assets), set(gaps.assets)))
            return super().forecasts(gaps, blind)

    monkeypatch.setattr(trials, "Maximum", Watched)
    fit = fit_of(Truth().rows(40), auto=True)
    held_out = [scored for fitted, scored in seen if fitted.isdisjoint(scored)]
    assert len(held_out) == trials.FOLDS * len(fit.choice.scores)
    assert set().union(*held_out[: trials.FOLDS]) == set(range(40))
    assert fit.choice.scores["plain wear"] < fit.log_likelihood


def test_auto_says_when_it_has_too_few_assets_to_hold_out(fit_of):
    assert "too few assets" in fit_of(Truth().rows(5), auto=True).choice.reason


def test_auto_keeps_to_what_the_solver_takes(fit_of):
    rows = Truth(stages=6).rows(100)
    assert fit_of(rows, auto=True).structure.stages > 2
    fit = fit_of(rows, auto=True, max_repairs=150, speed_up=0)
    assert fit.structure.stages == 2
    assert "More stages were not tried" in fit.choice.reason
    assert fit.model(COSTS, 150, np.eye(3)).table.hazard.size <= 1000
    assert pickle.loads(pickle.dumps(fit)).choice == fit.choice


def test_groups_get_one_kind_of_chain(tmp_path):
    rows = [(*row, "steel") for row in UNLOGGED.rows(60)]
    rows += [(f"b{asset}", *rest, "timber") for asset, *rest in replace(UNLOGGED, wear=(0.4, 0.4, 0.4)).rows(60, 1)]
    groups = fit_groups(
        written(tmp_path / "r.csv", rows, "asset,time,level,repairs,kind"), LAYOUT, 1, "kind", auto=True
    )
    assert groups.differ
    assert [fit.choice.options for fit in groups.fits.values()] == [{"unlogged_repairs": True}] * 2


def test_the_back_test_agrees_with_a_steady_truth_and_shows_a_change(fit_of):
    steady = Truth(wear=(0.1, 0.1, 0.1), gaps=(1, 1), visits=13)
    test = fit_of(in_years(steady.rows(1500))).back_test
    assert test.fitted_to == "the records up to 2008"
    assert not test.one_visit_ahead
    np.testing.assert_allclose(test.forecast, test.seen, rtol=0.2)
    assert test.forecast_fall == pytest.approx(test.seen_fall, rel=0.15)

    # From 2008 on nothing wears, which a fit to the earlier records cannot know.
    last_level = {}
    frozen = []
    for asset, year, level, repairs in in_years(steady.rows(1500)):
        if year <= 2008:
            last_level[asset] = level
        frozen.append((asset, year, last_level[asset], repairs))
    changed = fit_of(frozen).back_test
    assert changed.seen_fall == 0
    assert changed.forecast_fall == pytest.approx(test.forecast_fall, rel=0.1)


def test_records_without_a_calendar_have_no_back_test_in_time(fit_of):
    rows = Truth().rows(60)
    assert fit_of(rows).back_test is None
    assert fit_of(rows, auto=True).back_test.fitted_to == "two thirds of the assets"


def survey_rows(assets, rates=(0.03, 0.05, 0.04)):
    generator = np.random.default_rng(0)
    chain = np.diag([*rates, 0.0]) @ (np.eye(4, k=1) - np.eye(4))
    chances = {age: expm(chain * age)[0] for age in range(90)}
    ages = generator.integers(90, size=assets)
    return [(f"p{n}", age, generator.choice(4, p=chances[age]) + 1, 0) for n, age in enumerate(ages)]


def test_a_survey_gives_its_rates_from_the_ages(fit_of):
    rows = survey_rows(3000)
    fit = fit_of([*rows, ("p1", 95, 4, 0)], from_new=True)
    assert [rate.value for rate in fit.rates.values()] == pytest.approx([0.03, 0.05, 0.04], rel=0.1)
    assert fit.verdict.good
    assert fit.state_names == ("1", "2", "3", "4")
    curves = fit.verdict.survival
    np.testing.assert_allclose(curves.observed, curves.fitted, atol=0.1)
    assert curves.fitted[-1] == pytest.approx(
        1 - np.linalg.matrix_power(fit.transition, round(curves.times[-1]))[0, -1]
    )

    with pytest.raises(lr.InputError, match="asset's age, add `from_new=True`"):
        fit_of(rows)
    with pytest.raises(lr.InputError, match="holds dates or years"):
        fit_of(in_years(rows), from_new=True)


def test_a_surveys_assets_are_advised_as_at_their_visits(cli, fit_of):
    rows = survey_rows(100)
    model = fit_of(rows, from_new=True).model(COSTS, 0)
    lr.save_model(model, "m.toml")
    result = cli("advise", "m.toml", "--records", "r.csv", "--json").json
    schedule = solve(model).schedule
    waits = {name: 0 if level == 4 else schedule.entry(0, level - 1).wait for name, _, level, _ in rows}
    assert {unit["asset"]: unit["wait"] for unit in result["units"]} == waits
    cli("advise", "m.toml", "--records", "r.csv", "--on", 2020).refused("are ages")


def test_with_stages_a_surveyed_assets_age_counts_as_it_does_in_a_history(tmp_path, fit_of):
    rows = [("young", 1, 1, 0), ("old", 49, 1, 0), *survey_rows(100)]
    model = fit_of(rows, from_new=True, stages=3).model(COSTS, 0)
    units = present_units(tmp_path / "r.csv", model, None, {}).units
    for name, age in (("young", 1), ("old", 49)):
        state = units.states[units.state_of[units.names.index(name)]]
        expected = after_history(model, known(model, 1), f"wait {age}, read 1")
        np.testing.assert_allclose(state.belief, expected.belief, atol=0.01)
    assert state.belief[0] < 0.5  # The old asset has probably left its first stage.


def scores(zeros_are_missing):
    """Scores that fall by steps, and stop at 0. Every fifth asset may lack its last one."""
    generator = np.random.default_rng(0)
    rows = []
    for asset in range(80):
        path = (generator.uniform(20, 100) - np.cumsum(generator.uniform(0, 14, 6))).clip(0).round(1)
        if zeros_are_missing:
            path = np.maximum(path, 0.5)
            path[-1] *= asset % 5 != 0
        rows += [(asset, time, score) for time, score in enumerate(path)]
    return rows


@pytest.mark.parametrize("zeros_are_missing", [False, True])
def test_a_zero_is_doubted_only_if_scores_leap_to_it(tmp_path, zeros_are_missing):
    path = written(tmp_path / "r.csv", scores(zeros_are_missing), "asset,time,level")
    doubts = fit_records(path, Layout(cuts=[80, 60, 40]), 1).verdict.doubts
    assert ['`missing=["0"]`' in doubt for doubt in doubts] == [True] * zeros_are_missing


def test_a_best_level_that_is_never_seen_gives_no_note_on_new_units(tmp_path):
    path = written(tmp_path / "r.csv", Truth(first_levels=(0, 1, 0)).rows(20))
    notes = " ".join(fit_records(path, Layout(levels=["1", "2", "3", "4"]), 1).notes)
    assert "Level 1 is never seen" in notes
    assert "longer" not in notes


def test_odd_options_are_refused_or_work(cli):
    written(Path("r.csv"), Truth().rows(20))
    cli("fit", "r.csv", "--period", 1, "--level", "").refused("--level must name a column")
    cli("fit", "--period", 1).refused("Name a file of records")
    Path("moves.csv").write_text("a,1,1,0,1\na,2,2,1,1\na,4,3,2,2\nb,3,3,0,1\n")
    moves = ("--no-header", "--from-time", 4, "--from-level", 5, "--json")
    assert cli("fit", "moves.csv", "--period", 1, *moves).json["assets"] == 2


def test_the_collected_records_give_their_right_results(cli):
    def fit(name, *options):
        return cli("fit", shared(f"inputs/records/{name}.csv"), "--period", 1, *options, "--json").json

    assert fit("unrecorded-repairs", "--auto")["mean_life"] == pytest.approx(15, rel=0.08)
    survey = fit("one-visit-each", "--asset", "pipe", "--time", "age", "--level", "grade", "--from-new")
    assert [rate["rate"] for rate in survey["rates"]] == pytest.approx([0.0341, 0.0446, 0.0320], abs=1e-4)
    assert "--missing 0" in fit("score-zero-missing", "--cuts", "85,70,60")["warnings"][-1]
    assert fit("score-zero-missing", "--cuts", "85,70,60", "--missing", 0)["mean_life"] == pytest.approx(32.5, abs=0.05)
    assert "longer" not in " ".join(fit("best-level-unseen", "--levels", "1,2,3,4")["notes"])

"""Every kind of chain recovers its truth, and the verdict tells a right model from a wrong one."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from cases import shared
from made_up_records import CASES, Truth, written

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.models.fitting import Layout, fit_groups, fit_records
from limited_repair.models.fitting.likelihoods import parameters

LAYOUT = Layout(repairs="repairs")
CAV = Layout("PTNUM", "years", "state")
COSTS = lr.Costs(1, 10, 50, 400)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")]


@pytest.fixture
def fit_of(tmp_path):
    def fit(truth, assets, seed=0, **options):
        return fit_records(written(tmp_path / "r.csv", truth.rows(assets, seed)), LAYOUT, 1, **options)

    return fit


def untouched_life(model):
    """The mean periods until the model's new unit fails, if it is left alone."""
    wear = model.transitions[0, :-1, :-1]
    life_by_level = np.linalg.solve(np.eye(model.levels) - wear, np.ones(model.levels))
    return life_by_level[0]


def true_rate(truth, before, after):
    if after == before + 1:
        return truth.wear[before]
    if after == before - 1:
        return truth.backward[before]
    return truth.sudden[before]


@pytest.mark.parametrize("name", CASES)
def test_each_option_recovers_its_known_values(fit_of, name):
    truth, options = CASES[name]
    fit = fit_of(truth, 1500, **options)
    for (before, after), rate in fit.rates.items():
        true = true_rate(truth, before, after)
        assert abs(rate.value - true) < np.ptp(rate.interval) < 0.8 * true
    np.testing.assert_allclose(fit.readings, truth.readings, atol=0.03)
    np.testing.assert_allclose(fit.first_levels, truth.first_levels, atol=0.04)
    if truth.repair_chance:
        assert abs(fit.speed_up.value - truth.speed_up) < np.ptp(fit.speed_up.interval) < 0.4
        np.testing.assert_allclose(fit.repair_effect.matrix, truth.repair_effect, atol=0.12)
    assert fit.verdict.good
    assert fit.verdict.survival.fitted_life == pytest.approx(fit.verdict.survival.observed_life, rel=0.03)


def test_a_right_model_is_flagged_at_most_one_time_in_twenty(fit_of):
    flagged = []
    for truth, options in CASES.values():
        if "misread" in options:  # Those fits are slow.
            continue
        for seed in range(9):
            flagged.append(not fit_of(truth, 50, seed, **options).verdict.good)
    assert np.mean(flagged) <= 0.05


@pytest.mark.parametrize("name", ["sudden", "backward", "exact failures", "stages", "misread"])
def test_a_wrong_model_is_flagged_with_the_options_that_mend_it(fit_of, name):
    truth, options = CASES[name]
    if name == "backward":  # Records cannot tell healing from work, so the warning asks.
        options = {"unlogged_repairs": True}
    first_option = next(iter(options))
    with pytest.warns(InputNotice, match=f"fits the records poorly.*`{first_option}="):
        verdict = fit_of(truth, 500).verdict
    assert not verdict.good
    assert verdict.options.keys() - {"from_new"} == options.keys()
    assert fit_of(truth, 500, **verdict.options).verdict.good


def test_a_good_fit_stays_quiet(fit_of):
    with warnings.catch_warnings(action="error"):
        assert fit_of(Truth(), 200).verdict.warnings == ()


def test_a_model_with_stages_has_the_fits_life_and_shows_only_levels(fit_of):
    truth, options = CASES["all at once"]
    fit = fit_of(truth, 400, **options)
    model = fit.model(replace(COSTS, operating=[0, 1, 5]), 2, np.eye(3)[[0, 0, 1]])
    assert model.level_names[:3] == ("1, stage 1", "1, stage 2", "2, stage 1")
    assert not model.repair_reveals_level
    assert model.costs.operating == (0, 0, 1, 1, 5, 5)
    assert model.repair_effect.argmax(axis=1).tolist() == [0, 0, 0, 0, 2, 2]
    np.testing.assert_allclose(model.inspection_matrix, np.repeat(fit.readings, 2, axis=0))
    assert untouched_life(model) == pytest.approx(fit.mean_life + 0.5, rel=0.01)  # It fails at a period's end.


def test_new_units_that_differ_get_a_level_of_their_own(fit_of):
    truth = Truth(first_levels=(0.5, 0.5, 0), visits=100)
    assert "add `from_new=True`" in fit_of(truth, 800).notes[-1]
    fit = fit_of(truth, 800, from_new=True)
    assert fit.verdict.good
    assert fit.state_names == ("new", "1", "2", "3", "4")
    assert untouched_life(fit.model(COSTS, 0)) == pytest.approx(0.5 / 0.3 + 1 / 0.4 + 1 / 0.5 + 0.5, rel=0.06)


def two_kinds(path, other, seed=0, assets=80):
    """Write records of steel assets that wear as usual, and of timber ones that wear as ``other`` says."""
    rows = [(*row, "steel") for row in Truth().rows(assets, 2 * seed)]
    rows += [(f"b{asset}", *rest, "Old timber") for asset, *rest in other.rows(assets, 2 * seed + 1)]
    return written(path, rows, "asset,time,level,repairs,material")


def test_groups_that_differ_are_found_and_each_gets_its_model(cli, tmp_path):
    path = two_kinds(tmp_path / "r.csv", Truth(wear=(0.9, 1.2, 1.5)), assets=300)
    assert "--by material" in cli("fit", path, "--period", 1, "--json").json["warnings"][0]

    costs = ["--inspection-cost", 1, "--repair-cost", 9, "--replacement-cost", 50, "--failure-cost", 400]
    options = ["--by", "material", "--max-repairs", 0, "--out", "m.toml", "--plot", "fit.png", "--json"]
    result = cli("fit", path, "--period", 1, *costs, *options).json
    assert result["differ"]
    assert result["degrees_of_freedom"] == 3
    assert not result["warnings"]
    assert [group["rates"][0]["rate"] for group in result["groups"]] == pytest.approx([0.3, 0.9], rel=0.15)
    assert lr.load_model("m-old-timber.toml").transitions[0, 0, 0] == pytest.approx(np.exp(-0.9), rel=0.15)
    assert (tmp_path / "m-steel.toml").exists()
    assert (tmp_path / "fit.png").stat().st_size > 10_000


def test_the_test_of_groups_that_are_alike_has_its_chi_squared_mean(tmp_path):
    paths = (two_kinds(tmp_path / "r.csv", Truth(), seed, assets=30) for seed in range(40))
    assert 2 < np.mean([fit_groups(path, LAYOUT, 1, "material").statistic for path in paths]) < 4.2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"stages": 0}, "`stages` must be"), ({"stages": 40}, "limit of 100"), ({"missread": True}, "mean 'misread'")],
)
def test_bad_options_are_refused(fit_of, options, message):
    with pytest.raises(lr.InputError, match=message):
        fit_of(Truth(), 10, **options)


def test_a_mistyped_time_that_would_hold_the_rates_down_is_refused(tmp_path):
    path = written(tmp_path / "r.csv", [("typo", 0, 1, 0), ("typo", 1e5, 4, 0), *Truth().rows(30)])
    with pytest.raises(lr.InputError, match="line 3 is too long"):
        fit_records(path, LAYOUT, 1)


@pytest.mark.parametrize(("exact", "known"), [(False, 3986.087), (True, 3968.798)])
def test_the_heart_transplants_give_msms_likelihoods(exact, known):
    fit = fit_records(shared("data/msm_cav.csv"), CAV, 1, sudden=True, backward=True, exact_failures=exact)
    assert -2 * fit.log_likelihood == pytest.approx(known, abs=1e-3)


def test_misread_heart_transplants_give_msms_fit_if_only_neighbours_are_confused(monkeypatch):
    def fit():
        return fit_records(shared("data/msm_cav.csv"), CAV, 1, sudden=True, misread=True, exact_failures=True)

    def neighbours_only(gaps, levels, structure, any_reading=parameters.reading_odds):
        odds = any_reading(gaps, levels, structure)
        odds.offset[: structure.stages, 2] = -np.inf  # The first level is never read as the third,
        odds.offset[2 * structure.stages :, 0] = -np.inf  # nor the third as the first.
        return odds

    assert -2 * fit().log_likelihood < 3951.83
    monkeypatch.setattr(parameters, "reading_odds", neighbours_only)
    restricted = fit()
    assert -2 * restricted.log_likelihood == pytest.approx(3951.829, abs=1e-3)
    assert restricted.readings[1, 0] == pytest.approx(0.245, abs=1e-3)


def test_the_heart_transplants_are_flagged():
    verdict = fit_records(shared("data/msm_cav.csv"), CAV, 1).verdict
    assert "148 times, where the model expects 84" in verdict.warnings[0]
    assert verdict.options == {"sudden": True, "misread": True, "exact_failures": True}


def test_the_engines_are_flagged_and_then_last_as_long_as_they_did():
    path = shared("data/cmapss_engines.csv")
    layout = Layout("unit", "cycle", "level")
    verdict = fit_records(path, layout, 1).verdict
    assert verdict.survival.observed_life == pytest.approx(205.3, abs=0.1)
    assert verdict.survival.fitted_life < 30

    mended = fit_records(path, layout, 1, **verdict.options)
    assert untouched_life(mended.model(COSTS, 0)) == pytest.approx(205.3, rel=0.01)


@pytest.mark.parametrize("cuts", [(2.5, 5, 7.5, 10), (2, 4, 6, 8, 10), (4, 7, 10), (5, 10)])
def test_the_lasers_are_flagged_and_then_do_not_fail_early(cuts):
    def chance_of_early_failure(fit):
        return np.linalg.matrix_power(fit.transition, 12)[0, -1]

    path = shared("data/gaas_laser.csv")
    layout = Layout("unit", "hours", "increase", cuts=cuts)
    first = fit_records(path, layout, 250)
    mended = fit_records(path, layout, 250, **first.verdict.options)
    assert chance_of_early_failure(first) > 0.1
    assert chance_of_early_failure(mended) <= 0.02

"""The Weibull fit to lifetimes, and the model of ages that it gives."""

import numpy as np
import pytest
from cases import shared
from made_up_records import weibull_rows, written
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.stats import CensoredData, weibull_min

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines import solve
from limited_repair.models.fitting import LifetimeLayout, fit_groups, fit_lifetimes

LAYOUT = LifetimeLayout("age", "event", "entry")

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")


@pytest.fixture
def fit_of(tmp_path):
    def fit(rows, period=1):
        return fit_lifetimes(written(tmp_path / "r.csv", rows, "age,event,entry"), LAYOUT, period)

    return fit


def best_age(shape, scale, replacement, failure):
    """The best age and its cost rate, in Barlow and Hunter's age replacement in continuous time."""
    life = weibull_min(shape, scale=scale)

    def cost(age):
        cycle_cost = replacement * life.sf(age) + failure * life.cdf(age)
        cycle_length, _ = quad(life.sf, 0, age)
        return cycle_cost / cycle_length

    best = minimize_scalar(cost, bounds=(1, 2 * scale))
    return best.x, best.fun


def test_censored_lifetimes_give_scipys_fit(fit_of):
    followed_from_new = [(age, event) for age, event, entry in weibull_rows(600) if entry == 0]
    ages, events = np.transpose(followed_from_new)
    shape, _, scale = weibull_min.fit(CensoredData.right_censored(ages, events == 0), floc=0)
    fit = fit_of([(age, "yes" if event else "no", "") for age, event in zip(ages, events, strict=True)])
    assert (fit.shape.value, fit.scale.value) == pytest.approx((shape, scale), rel=1e-4)


def test_truncated_lifetimes_are_covered_by_the_intervals_and_seldom_flagged(fit_of):
    fits = [fit_of(weibull_rows(300, seed)) for seed in range(150)]
    for name, truth in (("shape", 3.0), ("scale", 40.0)):
        lows, highs = np.transpose([getattr(fit, name).interval for fit in fits])
        assert 0.9 <= np.mean((lows < truth) & (truth < highs)) <= 0.99
    assert np.mean([not fit.verdict.good for fit in fits]) <= 0.05


def test_early_failures_beside_wear_are_flagged_and_told_apart_by_group(fit_of, tmp_path):
    early = weibull_rows(300, seed=0, shape=1.5, scale=5)
    late = weibull_rows(600, seed=1, shape=6, scale=45)
    with pytest.warns(InputNotice, match="units failed at ages"):
        assert not fit_of(early + late).verdict.good

    rows = [(*row, "a") for row in early] + [(*row, "b") for row in late]
    groups = fit_groups(written(tmp_path / "g.csv", rows, "age,event,entry,maker"), LAYOUT, 1, "maker")
    assert groups.differ
    assert [fit.scale.value for fit in groups.fits.values()] == pytest.approx([5, 45], rel=0.1)


@pytest.mark.parametrize("period", [0.5, 1])
def test_the_plan_is_that_of_the_closed_form(fit_of, period):
    fit = fit_of(weibull_rows(500), period)
    age, cost = best_age(fit.shape.value, fit.scale.value, 100, 600)
    solution = solve(fit.model(100, 600))
    first = next(iter(solution.schedule))
    assert first.action == "replace"
    assert abs(first.wait * period - age) <= period
    assert solution.average_cost / period == pytest.approx(cost, rel=0.01)


@pytest.mark.parametrize("shape", [0.6, 1.0, 3.0])
def test_the_model_keeps_the_mean_life(fit_of, shape):
    fit = fit_of(weibull_rows(500, shape=shape), 2)
    wear = fit.model(1, 2).transitions[0, :-1, :-1]
    life = np.linalg.solve(np.eye(len(wear)) - wear, np.ones(len(wear)))[0]
    assert life == pytest.approx(fit.mean_life + 0.5, rel=0.003)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(5, 1, 0), (4, 1, 6)], "line 3: the age at entry, 6, is past"),
        ([(5, 1, 0), (-4, 1, 0)], "line 3: the age '-4'"),
        ([(5, 1, 0), (4, 2, 0)], "line 3: the event '2'"),
        ([(5, 1, 0), (4, 0, 0)], "failures at two different ages"),
    ],
)
def test_bad_lifetimes_are_refused_by_line_and_cause(fit_of, rows, message):
    with pytest.raises(lr.InputError, match=message):
        fit_of(rows)


def test_too_short_a_period_is_refused(fit_of):
    with pytest.raises(lr.InputError, match="longer `period`"):
        fit_of(weibull_rows(100), 0.01).model(1, 2)


def test_the_transformers_give_the_known_fit_and_plan(cli):
    columns = ["--lifetime", "time", "--event", "event", "--entry", "entry", "--period", 1, "--unit", "year"]
    model = ["--replacement-cost", 4000, "--failure-cost", 15000, "--out", "m.toml", "--plot", "fit.svg"]
    result = cli("fit", shared("data/relife_transformers.csv"), *columns, *model, "--json").json
    assert [result[key] for key in ("shape", "scale")] == pytest.approx([3.46597, 81.4432], rel=2e-6)
    assert result["log_likelihood"] == pytest.approx(-1698.243, abs=1e-3)
    assert not result["warnings"]

    solution = solve("m.toml")
    assert next(iter(solution.schedule)).wait == 47
    assert solution.average_cost == pytest.approx(121.33, rel=0.01)


@pytest.mark.parametrize("yearly", [False, True])
def test_the_transformers_as_visits_are_sent_to_the_lifetime_fit(cli, tmp_path, yearly):
    lifetimes = np.loadtxt(shared("data/relife_transformers.csv"), delimiter=",", skiprows=1)
    rows = []
    for asset, (age, event, entry) in enumerate(lifetimes):
        times_seen_working = np.arange(entry, age) if yearly else [entry]
        rows += [(asset, time, 1) for time in times_seen_working]
        last_level = 2 if event else 1
        rows.append((asset, age, last_level))

    path = written(tmp_path / "r.csv", rows, "asset,time,level")
    (warning,) = cli("fit", path, "--period", 1, "--json").json["warnings"]
    assert "poorly" in warning
    assert "--lifetime" in warning

"""Lifetimes as people keep them: in batches, as dates, with their own words, or between two ages."""

import datetime
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from cases import shared
from made_up_records import weibull_rows, written
from scipy.stats import CensoredData, weibull_min

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.models.fitting import LifetimeLayout, fit_lifetimes, weibull_model

LIVES = [(math.ceil(age), int(failed)) for age, failed, _ in weibull_rows(150)]
COSTS = ("--replacement-cost", 100, "--failure-cost", 600)

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")


@pytest.fixture
def fit_of(tmp_path):
    def fit(rows, header, *columns, **layout):
        return fit_lifetimes(written(tmp_path / "r.csv", rows, header), LifetimeLayout(*columns, **layout), 1)

    return fit


@pytest.fixture
def plain(fit_of):
    return fit_of(LIVES, "age,event", "age", "event")


def assert_same(fit, plain, rel=1e-5):
    for name in ("shape", "scale"):
        own, other = getattr(fit, name), getattr(plain, name)
        assert (own.value, *own.interval) == pytest.approx((other.value, *other.interval), rel=rel)
    assert (fit.source.assets, fit.source.failures) == (plain.source.assets, plain.source.failures)
    assert fit.verdict.good


def test_grouped_thousands_are_read_or_doubted(fit_of):
    def fit_with(mark, **layout):
        rows = [(f"{100 * age:,}".replace(",", mark), event) for age, event in [*LIVES, (9, 0)]]
        return fit_of(rows, "age,event", "age", "event", **layout)

    plain = fit_with("")
    assert_same(fit_with("\N{NO-BREAK SPACE}"), plain)
    assert_same(fit_with(".", decimal=","), plain)
    assert "may group thousands" in fit_with(".").verdict.doubts[0]
    assert not fit_with(".", decimal=".").verdict.doubts
    assert not fit_of([(100,), (12.125,), (31.5,), (60.375,)], "age", "age").verdict.doubts


def test_a_count_stands_for_so_many_rows(fit_of, plain):
    rows = [(*life, count) for life, count in Counter(LIVES).items()] + [(5, 1, 0)]
    fit = fit_of(rows, "age,event,Qty", "age", "event", count="qty")
    assert_same(fit, plain)
    assert fit.verdict.checks[0].p_value == pytest.approx(plain.verdict.checks[0].p_value, rel=1e-4)
    np.testing.assert_allclose(fit.verdict.survival.observed, plain.verdict.survival.observed)

    (doubt,) = fit_of(rows, "age,event,Qty", "age", "event").verdict.doubts
    assert '`count="Qty"`' in doubt
    numbered = [(*life, number) for number, life in enumerate(LIVES, 1)]
    assert_same(fit_of(numbered, "age,event,number", "age", "event"), plain)


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Total (150 units)", "Average", ""])
def test_a_row_of_totals_is_left_out_whatever_its_label(fit_of, plain, label):
    rows = [(f"u{number}", *life) for number, life in enumerate(LIVES)]
    total = (label, sum(age for age, _ in LIVES), 1)
    assert_same(fit_of([*rows, total], "id,age,event", "age", "event"), plain)


def test_a_condition_called_average_is_no_row_of_totals(fit_of, plain):
    rows = [(("good", "average")[number % 2], *life) for number, life in enumerate(LIVES)]
    assert_same(fit_of(rows, "condition,age,event", "age", "event"), plain)


@pytest.mark.parametrize(
    ("words", "failed"),
    [("SF", None), ("CF", None), ("FT", None), (("ok", "Burst"), ["burst"]), (("", "x"), ["x"]), ("10", ["0.0"])],
)
def test_any_words_can_name_the_event(fit_of, plain, words, failed):
    rows = [(age, words[event]) for age, event in LIVES]
    assert_same(fit_of(rows, "age,event", "age", "event", failed=failed), plain)


def test_a_column_named_censored_is_doubted_until_its_meaning_is_given(fit_of, plain):
    rows = [(age, 1 - event) for age, event in LIVES]
    (doubt,) = fit_of(rows, "age,is_censored", "age", "is_censored").verdict.doubts
    assert 'still worked, pass `failed=["0"]`' in doubt
    assert_same(fit_of(rows, "age,is_censored", "age", "is_censored", failed=["0"]), plain)


def day(number):
    return datetime.date(1950, 1, 1) + datetime.timedelta(days=round(number))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y"])
def test_dates_give_the_same_ages(fit_of, plain, form):
    starts = [50 + 365.25 * (number % 9) for number in range(len(LIVES))]
    rows = [
        (f"{day(start):{form}}", f"{day(start + 365.25 * age):{form}}", event)
        for start, (age, event) in zip(starts, LIVES, strict=True)
    ]
    fit = fit_of(rows, "from,to,event", "to", "event", installed="from")
    assert_same(fit, plain, rel=1e-3)
    assert fit.period_unit == "year"


def test_an_empty_end_date_needs_the_day_on_which_the_records_end(fit_of):
    generator = np.random.default_rng(0)
    starts = generator.uniform(0, 40 * 365.25, 4000)
    ends = starts + 365.25 * 20 * generator.weibull(3, 4000)
    rows = [(day(start), day(end) if end < 40 * 365.25 else "") for start, end in zip(starts, ends, strict=True)]
    with pytest.raises(lr.InputError, match=r"line \d+: 'to' has no value.*`until`"):
        fit_of(rows, "from,to", "to", installed="from")

    fit = fit_of(rows, "from,to", "to", installed="from", until="1990-01-01")
    assert (fit.shape.value, fit.scale.value) == pytest.approx((3, 20), rel=0.04)
    assert fit.back_test.forecast == pytest.approx(fit.back_test.seen, rel=0.1)


def register(no_end):
    """The `LIVES` by their years. Those that did not fail are still in service in 2000."""
    return [(f"u{n}", 2000 - age, 2000 if failed else no_end) for n, (age, failed) in enumerate(LIVES)]


def test_a_date_that_stands_for_none_is_no_failure_and_a_lost_one_is_doubted(fit_of, plain):
    def fit(rows, **layout):
        return fit_of(rows, "asset,from,to", "to", installed="from", **layout)

    for no_end in ("", "n/a", 9999):
        assert_same(fit(register(no_end), until="2000"), plain)
    with pytest.raises(lr.InputError, match=r"line \d+: 'to' has no value.*`until`"):
        fit(register(9999))
    for late in (("a", 1990, 2001), ("a", 2001, "")):
        with pytest.raises(lr.InputError, match="line 2: this row has a date after `until`"):
            fit([late, *register("")], until="2000")
    for word in ("unknown", "n/a"):
        lost = fit([*register(""), ("lost", 1990, word)], until="2000")
        assert f"with {word!r} in 'to' are taken to be still working" in lost.verdict.doubts[0]


@pytest.mark.parametrize(("no_end", "until"), [("", ("--until", 2000)), (2000, ())])
def test_a_unit_that_was_taken_out_of_service_gets_no_work(cli, no_end, until):
    rows = [(*row, failed) for row, (_, failed) in zip(register(no_end), LIVES, strict=True)]
    written(Path("r.csv"), [*rows, ("removed", 1940, 1985, 0)], "asset,from,to,event")
    columns = ("--lifetime", "to", "--installed", "from", "--event", "event", *until)
    assert cli("fit", "r.csv", *columns, "--period", 1, *COSTS, "--out", "m.toml").code == 0

    def set_apart(*options):
        return [
            unit["asset"] for unit in cli("advise", "m.toml", "--records", "r.csv", *options, "--json").json["unseen"]
        ]

    assert set_apart() == set_apart("--on", 2005) == ["removed"]
    assert set_apart("--max-unseen", "none") == set_apart("--max-unseen", "20 years") == []

    # A later export has rows that are newer than the fit.
    written(
        Path("r.csv"), [*rows, ("burst", 1990, 2003, 1), ("added", 2004, no_end and 2004, 0)], "asset,from,to,event"
    )
    names = {
        unit["asset"] for unit in cli("advise", "m.toml", "--records", "r.csv", "--on", 2005, "--json").json["units"]
    }
    assert names & {"burst", "added"} == {"added"}


def test_a_list_of_ages_goes_on_past_its_odd_rows_and_says_what_the_model_cannot_tell(cli):
    lr.save_model(weibull_model(3, 40, replacement=100, failure=600), "m.toml")
    written(Path("today.csv"), [("a", 3), ("b", -3), ("c", ""), ("a", 9), ("d", 150), ("Total", 159)], "asset,age")
    result = cli("advise", "m.toml", "--units", "today.csv", "--json").json
    assert [unit["asset"] for unit in result["units"]] == ["d", "a"]
    assert [row["line"] for row in result["odd_rows"]] == [3, 4, 5, 7]
    assert "which 1 of the units have passed" in result["warnings"][0]
    with pytest.warns(UserWarning, match="shorter `period`"):
        weibull_model(3, 0.3, replacement=100, failure=600)


def test_failures_between_two_ages_agree_with_scipy(fit_of):
    lives = 40 * np.random.default_rng(0).weibull(2.5, 300)
    lower = np.minimum(lives // 15 * 15, 60)
    upper = np.where(lower == 60, np.inf, lower + 15)
    rows = [(low or "", "" if high == np.inf else high) for low, high in zip(lower, upper, strict=True)]
    fit = fit_of(rows, "lower,upper", "upper", last_working="lower")

    data = CensoredData.interval_censored(lower, upper)
    shape, _, scale = weibull_min.fit(data, 2, floc=0, scale=40)
    assert (fit.shape.value, fit.scale.value) == pytest.approx((shape, scale), rel=1e-4)
    assert fit.shape.interval[0] < 2.5 < fit.shape.interval[1]
    assert fit.verdict.good


@pytest.mark.parametrize(
    ("rows", "layout", "cause"),
    [
        ([(3, 1, 1.5)], {"count": "other"}, "line 2: the count '1.5'"),
        ([(3, 1, 4)], {"last_working": "other"}, "line 2: 'other' is past 'age'"),
        ([(1990, 1, 1995)], {"installed": "other"}, "line 2: 'age' is before 'other'"),
        ([(3, 1, 0)], {"failed": ["burst"]}, "no row has"),
        ([(3, 1, 0)], {"until": "2020"}, "`installed`"),
        ([("2020-01-01", 1, 0)], {}, "If it is a date"),
        ([(3, "burst", 0)], {}, "with `failed`"),
        ([(5, 1, 0), (6, 1, 0)], {"last_working": "other"}, "Weibull"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(fit_of, rows, layout, cause):
    with pytest.raises(lr.InputError, match=cause):
        fit_of(rows, "age,event,other", "age", "event", **layout)


def test_a_given_distribution_has_the_model_of_a_fitted_one(cli, plain):
    numbers = ("--shape", plain.shape.value, "--scale", plain.scale.value, "--period", 1)
    assert cli("fit", *numbers, *COSTS, "--out", "m.toml", "--json").json["out"] == "m.toml"
    model = lr.load_model("m.toml")
    assert model == plain.model(100, 600)
    age = solve(model).schedule.entry(0, 0).wait
    assert f"in service for {age} periods" in cli("solve", "m.toml").out

    written(Path("today.csv"), [("old", age + 1), ("young", 3), ("new", 0)], "asset,age")
    units = cli("advise", "m.toml", "--units", "today.csv", "--json").json["units"]
    assert {unit["asset"]: unit["wait"] for unit in units} == {"old": 0, "young": age - 3, "new": age}

    cli("fit", "r.csv", *numbers, *COSTS, "--out", "n.toml").refused("take the place of records")
    cli("fit", "--shape", 3, "--period", 1).refused("needs --shape and --scale")
    with pytest.raises(lr.InputError, match="swapped"):
        weibull_model(4000, 3, replacement=1, failure=2)


def test_each_unit_of_a_batch_and_of_a_group_is_on_the_work_list(cli):
    rows = [(*life, count, "ab"[number % 2]) for number, (life, count) in enumerate(Counter(LIVES).items())]
    written(Path("r.csv"), rows, "age,event,count,maker")
    columns = ("--lifetime", "age", "--event", "event", "--count", "count", "--by", "maker")
    assert cli("fit", "r.csv", *columns, "--period", 1, *COSTS, "--out", "m.toml").code == 0
    units = cli("advise", "m-b.toml", "--records", "r.csv", "--json").json["units"]
    assert len(units) == sum(count for _, event, count, maker in rows if not event and maker == "b")


@pytest.mark.parametrize(
    ("name", "options", "shape", "scale"),
    [
        ("grouped-lifetimes", "--lifetime hours --event failed --count quantity", 3.0871, 3538.7),
        ("lifetimes-total", "--lifetime age", 3.4807, 39.543),
        ("censored-column", "--lifetime age --event censored --failed 0", 2.3657, 35.063),
        ("event-f-s", "--lifetime age --event state", 2.3657, 35.063),
        ("lifetimes-as-dates", "--installed installed --lifetime last_seen --event failed", 1.7651, 6.7906),
    ],
)
def test_the_collected_lifetimes_give_what_lifelines_does(cli, name, options, shape, scale):
    result = cli("fit", shared(f"inputs/records/{name}.csv"), "--period", 1, *options.split(), "--json").json
    assert (result["shape"], result["scale"]) == pytest.approx((shape, scale), rel=3e-5)

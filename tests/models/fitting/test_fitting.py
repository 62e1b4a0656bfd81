"""The default fit to inspection records: its estimates, and what it makes of untidy files."""

import datetime

import gymnasium as gym
import numpy as np
import pytest
from cases import shared
from openpyxl import Workbook

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.models.fitting import Layout, fit_records
from limited_repair.models.fitting.likelihoods.chain import generator_of
from limited_repair.models.fitting.records import columns as records

RATES = {(0, 1): 0.4, (1, 2): 0.4, (2, 3): 0.7}
EFFECT = np.array([[1, 0, 0], [0.8, 0.2, 0], [0.5, 0.3, 0.2]])
COSTS = ("--inspection-cost", 1, "--repair-cost", 10, "--replacement-cost", 50, "--failure-cost", 400)
COLUMNS = ("--asset", "asset", "--time", "time", "--level", "level")
PLAIN = Layout("asset", "time", "level")
FAILED = 3
FIRST_DAY = datetime.date(2001, 3, 4)


def simulated(assets, seed=0, rates=RATES, speed_up=0.0, repair_chance=0.0):
    """Rows of (asset, days, level, repairs), from exponential stays with rates per year."""
    generator = np.random.default_rng(seed)
    rate_matrix = generator_of(rates, 4)

    def wear(level, years):
        """The level after so many years."""
        while level != FAILED:
            leaving_rate = -rate_matrix[level, level]
            years -= generator.exponential(1 / leaving_rate)
            if years <= 0:
                break
            level = generator.choice(4, p=np.maximum(rate_matrix[level], 0) / leaving_rate)
        return level

    rows = []
    for asset in range(assets):
        day = 0
        level = 0
        repairs = 0
        for _ in range(8):
            rows.append((f"a{asset}", day, level + 1, repairs))
            if level == FAILED:
                break

            gap_days = int(generator.integers(60, 700))
            half_gap_years = gap_days / 730.5
            level = wear(level, half_gap_years * (1 + speed_up * repairs))
            if generator.random() < repair_chance:
                repairs += 1
                if level != FAILED:
                    level = generator.choice(3, p=EFFECT[level])
            level = wear(level, half_gap_years * (1 + speed_up * repairs))
            day += gap_days
    return rows


ROWS = simulated(60)


@pytest.fixture
def fitted(tmp_path):
    def fit(
        rows, layout=PLAIN, period=1, header="asset,time,level,repairs", separator=",", encoding="utf-8", **options
    ):
        lines = [header.replace(",", separator), *(separator.join(map(str, row)) for row in rows)]
        (tmp_path / "records.csv").write_text("\n".join(lines), encoding)
        return fit_records(tmp_path / "records.csv", layout, period, **options)

    return fit


def counts(fit):
    return {count.kind: count.number for count in fit.counts}


def test_the_published_fit_of_the_psoriatic_arthritis_records(cli):
    result = cli("fit", shared("data/msm_psor.csv"), *COLUMNS, "--period", 1, "--json").json
    assert [rate["rate"] for rate in result["rates"]] == pytest.approx([0.09125, 0.15716, 0.25982], abs=1e-5)
    assert -2 * result["log_likelihood"] == pytest.approx(1246.0153, abs=1e-4)
    assert result["transition"][0][0] == pytest.approx(np.exp(-0.09125), abs=1e-5)


def test_known_rates_speed_up_and_repair_effect_are_recovered(fitted):
    rates = RATES | {(0, 3): 0.05, (1, 3): 0.1}
    rows = simulated(5000, rates=rates, speed_up=0.3, repair_chance=0.25)
    fit = fitted(rows, Layout("asset", "time", "level", "repairs", unit="days"), "1 year", sudden=True)
    estimates_and_truths = [(fit.rates[move], rate) for move, rate in rates.items()]
    estimates_and_truths.append((fit.speed_up, 0.3))
    for estimate, truth in estimates_and_truths:
        assert abs(estimate.value - truth) < np.ptp(estimate.interval) < 0.7 * truth
    np.testing.assert_allclose(fit.repair_effect.matrix, EFFECT, atol=0.08)
    np.testing.assert_allclose(fit.expected, fit.observed, rtol=0.1, atol=15)


@pytest.mark.slow
def test_the_intervals_cover_the_truth_95_times_in_100(fitted):
    hits = []
    for seed in range(100):
        fit = fitted(simulated(60, seed), period=365.25)
        for move, rate in RATES.items():
            low, high = fit.rates[move].interval
            hits.append(low < rate < high)
    assert 0.91 <= np.mean(hits) <= 0.985


def dated(pattern):
    return lambda day: (FIRST_DAY + datetime.timedelta(day)).strftime(pattern)


@pytest.mark.parametrize(
    ("spell", "period", "options"),
    [
        (lambda day: day / 365.25, 1, {}),
        (lambda day: str(day / 365.25).replace(".", ","), 1, {"separator": ";", "encoding": "cp1252"}),
        (lambda day: day * 24, 365.25 * 24, {"separator": "\t", "encoding": "utf-16"}),
        (lambda day: day, 365.25, {"header": "Inspections 2024\n\nASSET, Time ,Level,Repairs\n,,,"}),
        *(
            (dated(pattern), "1 year", {"separator": "|"})
            for pattern in ("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y 12:00", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%Y/%m/%d")
        ),
    ],
)
def test_any_spelling_gives_the_clean_files_model(fitted, spell, period, options):
    rows = [(asset, spell(day), *rest) for asset, day, *rest in reversed(ROWS)]
    expected = fitted(ROWS, period=365.25).transition
    np.testing.assert_allclose(fitted(rows, period=period, **options).transition, expected, atol=1e-7)


@pytest.mark.parametrize("separator", ["-", "/", ".", " "])
def test_dates_without_leading_zeros_follow_the_files_day_order(fitted, separator):
    def spell(day):
        date = FIRST_DAY + datetime.timedelta(day)
        return separator.join(map(str, (date.day, date.month, date.year)))

    rows = [(asset, spell(day), *rest) for asset, day, *rest in ROWS]
    expected = fitted(ROWS, period=365.25).transition
    np.testing.assert_allclose(fitted(rows, period="1 year").transition, expected, atol=1e-7)
    with pytest.raises(lr.InputError, match="day or the month first"):
        fitted([("a", separator.join(["1", "12", year]), level) for year, level in (("2020", 1), ("2021", 2))])


def test_a_workbook_gives_the_csv_files_model(fitted, tmp_path):
    book = Workbook()
    book.active.append(["notes"])
    sheet = book.create_sheet("visits")
    for row in [["Pumps"], [], ["asset", "time", "level"]]:
        sheet.append(row)
    for asset, day, level, _ in ROWS:
        sheet.append([asset, FIRST_DAY + datetime.timedelta(day), float(level)])
    book.save(tmp_path / "records.xlsx")
    fit = fit_records(tmp_path / "records.xlsx", PLAIN, "6 months")
    np.testing.assert_allclose(fit.transition, fitted(ROWS, period=365.25 / 2).transition, atol=1e-7)
    assert fit.period_unit == "6 months"


def test_a_workbook_names_the_sheets_own_row_and_survives_a_stray_cell(tmp_path):
    book = Workbook()
    for line, row in enumerate([("asset", "time", "level"), ("a", 0, 1), ("a", 1, "bad")], 4):
        for column, value in enumerate(row, 3):
            book.active.cell(line, column, value)
    book.create_sheet("empty")
    book.save(tmp_path / "records.xlsx")
    with pytest.raises(lr.InputError, match="line 6: the level 'bad'"):
        fit_records(tmp_path / "records.xlsx", PLAIN, 1)
    book.active["XFD1000000"] = "x"
    book.save(tmp_path / "records.xlsx")
    with pytest.raises(lr.InputError, match="column XFD and row 1,000,000"):
        fit_records(tmp_path / "records.xlsx", PLAIN, 1)


def test_python_is_told_the_argument_and_the_command_line_the_flag(cli, fitted):
    with pytest.raises(lr.InputError, match='Pass `dates="dmy"` or'):
        fitted([("a", "01/02/2020", 1), ("a", "03/04/2020", 2)])
    cli("fit", "records.csv", *COLUMNS, "--period", "1 year").refused("Pass --dates dmy or --dates mdy.")
    assert "(see `stays`)" in fitted([("a", 0, 1), ("a", 1, 2), ("b", 0, 1), ("b", 1, 1), ("c", 0, 3)]).notes[0]
    assert "(see --stay)" in cli("fit", "records.csv", *COLUMNS, "--period", 1, "--json").json["notes"][0]


def test_other_scales_give_the_same_model(fitted):
    expected = fitted(ROWS, period=100).transition
    names = ["New", "fair", "poor", "dead"]
    named = [(asset, day, names[level - 1].upper(), 0) for asset, day, level, _ in ROWS]
    rated = []
    for asset, day, level, _ in ROWS:
        rating = 10 - level
        if level == 4 and day % 2 == 1:  # Failure has two ratings.
            rating -= 1
        rated.append((asset, day, rating, 0))

    by_name = fitted(named, Layout("asset", "time", "level", levels=names), 100)
    by_rating = fitted(rated, Layout("asset", "time", "level", high_is_good=True, failed=["6", "5"]), 100)
    np.testing.assert_allclose([by_name.transition, by_rating.transition], [expected] * 2, atol=1e-7)
    assert by_name.level_names == tuple(names)
    assert by_rating.level_names == ("9", "8", "7", "6/5")


def test_every_irregularity_is_counted(fitted):
    rows = [("x", 5, 2), ("x", 0, 1), ("x", 0, 1), ("x", 9, 2), ("x", 9, 3), ("x", 12, 1), ("x", 20, 4), ("x", 21, 4)]
    rows += [("x", 30, 1), ("once", 1, 1), ("x", 31, "N"), ("x", "", 2), ("", 3, 2)]
    with pytest.warns(InputNotice, match="4 of the 13 rows could not be used"):
        fit = fitted(rows, header="asset,time,level")
    assert counts(fit) == {
        "rows without an asset": 1,
        "rows without a time": 1,
        "rows without a level": 1,
        "rows out of time order": 1,
        "repeated rows": 1,
        "visits with conflicting levels": 1,
        "assets seen once": 1,
        "returns from failure": 1,
        "visits to a unit that was already failed": 1,
        "improvements with no recorded repair": 1,
        "gaps that skip a level": 1,
    }
    assert fit.observed.tolist() == [[0, 1, 0, 1], [0, 0, 1, 0], [0, 0, 0, 0]]
    with pytest.raises(lr.InputError, match="lines 5 and 6: one visit has two different levels"):
        fitted(rows, Layout("asset", "time", "level", conflicts="refuse"))


@pytest.mark.filterwarnings("ignore:The model fits the records poorly")
def test_a_level_that_is_never_left_or_seen_needs_the_users_word(fitted):
    layout = Layout("asset", "time", "level", levels=list("1234"))
    rows = [(asset, day, level, repairs) for asset, day, level, repairs in ROWS if level < 4]
    fit = fitted(rows, layout, 100)
    assert "Level 4 is never seen." in fit.notes
    assert fit.rates[2, 3].value == 0
    with pytest.raises(lr.InputError, match="how long level 3 lasts.*`speed_up`.*`repair_effect`"):
        fit.model(lr.Costs(1, 2, 3, 4), 2)
    model = fitted(rows, layout, 100, stays={"3": 5}, speed_up=1.0).model(lr.Costs(1, 2, 3, 4), 1, EFFECT)
    assert model.transitions[:, 2, 2] == pytest.approx(np.exp([-0.2, -0.4]))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "01/02/2020", 1), ("a", "03/04/2020", 2)], "line 2.*day or the month first"),
        ([("a", "13/02/2020", 1), ("a", "03/14/2020", 2)], "line 2 has the day first.*line 3 has the month first"),
        ([("a", "2020-01-01", 1), ("a", "2020-02-30", 2)], "line 3: the time '2020-02-30' is not a date"),
        ([("a", "2020-01-01", 1), ("a", "2020-02-03", 2)], "`period` needs a unit"),
        ([("a", 1, 1), ("a", 2, 2), ("a", "soon", 2)], "line 4: the time 'soon'"),
        ([("a", '"1,200"', 1), ("a", '"2,400"', 2)], "decimals or thousands"),
        ([("a", 1, 1), ("a", 2, 2.5)], "line 3: the level '2.5' is not a whole number"),
        ([("a", 1, 1), ("a", 2, 99)], r"to 99 \(.*line 3\)"),
        ([("a", 1, 1), ("a", 2, 2, 0, 7)], "line 3: there are 5 cells"),
        ([("a", 1, 1), ('"a', 2, 2)], "line 3: a quotation mark"),
        ([("a", 1, 1), ("b", 2, 2)], "nothing to fit"),
        ([], "no records"),
    ],
)
def test_unclear_records_are_refused_by_line_and_cause(fitted, rows, message):
    with pytest.raises(lr.InputError, match=message):
        fitted(rows)


def test_a_misspelt_column_and_too_many_rows_are_refused(fitted, monkeypatch):
    with pytest.raises(lr.InputError, match="no column 'levle'. Did you mean 'level'"):
        fitted(ROWS, Layout("asset", "time", "levle"))
    monkeypatch.setattr(records, "MAX_ROWS", 10)
    with pytest.raises(lr.InputError, match="limit of 10 rows"):
        fitted(ROWS)


def test_costs_never_come_from_a_default(cli, fitted):
    fitted(ROWS)
    cli("fit", "records.csv", *COLUMNS, "--period", 1, "--out", "m.toml").refused("--failure-cost", "--max-repairs")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ltpp_pavement", "--time date --level level --repairs construction_no --period 1y"),
        ("nbi_nebraska", "--time year --level deck --high-is-good --period 1 --speed-up 0.1 --repair-effect perfect"),
    ],
)
def test_public_records_go_all_the_way_as_they_are(cli, name, options):
    path = shared(f"data/{name}.csv")
    ran = cli("fit", path, "--asset", "asset", *options.split(), *COSTS, "--max-repairs", 2, "--out", "m.toml")
    assert ran.code == 0
    assert "per year" in cli("solve", "m.toml").out
    assert cli("report", "m.toml").code == 0
    observation, _ = gym.make("LimitedRepairMaintenance-v0", model="m.toml").reset(seed=0)
    assert observation[0] == 1


@pytest.mark.filterwarnings("ignore:The model fits the records poorly")
def test_same_day_runs_are_counted():
    fit = fit_records(shared("data/ltpp_texas_runs.csv"), Layout("asset", "date", "level"), "1 year")
    assert counts(fit)["visits with conflicting levels"] == 30

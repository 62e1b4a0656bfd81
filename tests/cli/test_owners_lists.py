"""Work lists and fleets' reports that an owner can act on."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from made_up_records import Truth, written

import limited_repair as lr
from limited_repair.baselines import estimate_fleet, solve, solve_fleet, uncertainty
from limited_repair.baselines.fleet.planning import fitted_cost_range
from limited_repair.models.fitting import Layout, fit_records, weibull_model

DECK = lr.Model(
    transitions=[[[0.93, 0.07, 0, 0], [0, 0.95, 0.05, 0], [0, 0, 0.9, 0.1], [0, 0, 0, 1]]] * 3,
    repair_effect=[[1, 0, 0], [1, 0, 0], [0, 1, 0]],
    costs=lr.Costs(2000, 150_000, 900_000, 2_000_000),
    level_names=["good", "fair", "poor", "failed"],
    period_unit="year",
)
WORK = {"inspect": 2000, "repair": 150_000, "replace": 900_000}
VISITS = [("gone", 1994, "poor"), ("gone", 1995, "poor"), ("fell", 1996, "poor"), ("fell", 1997, "failed")]
VISITS += [("a", 2016, "good"), ("a", 2018, "good"), ("b", 2014, "fair"), ("b", 2016, "poor")]

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("limited_repair.baselines.fleet.runs._UNIT_PERIODS", 1)
    monkeypatch.setattr("limited_repair.baselines.fleet.planning._FORECAST_UNITS", 100)
    monkeypatch.setattr("limited_repair.cli.planning.usual_capacities", lambda fleet: [fleet.capacity])


def save_fleet(model, count, capacity, work):
    lr.save_model(model, "unit.toml", overwrite=True)
    amounts = ", ".join(f"{action} = {amount}" for action, amount in work.items())
    group = f'[[groups]]\nmodel = "unit.toml"\ncount = {count}\nwork = {{ {amounts} }}\n'
    Path("fleet.toml").write_text(f'format = 1\nkind = "fleet"\ncapacity = {capacity}\n{group}')


@pytest.mark.parametrize("source", ["unit.toml", "fleet.toml"])
def test_assets_that_are_long_unseen_get_no_work_unless_the_user_says_so(cli, source):
    save_fleet(DECK, 12, 900_000, WORK)
    written(Path("r.csv"), VISITS, "asset,time,level")

    def advised(*options):
        return cli("advise", source, "--records", "r.csv", *options, "--json").json

    result = advised("--on", 2019, "--csv", "work.csv")
    assert [(unit["asset"], unit["last_seen"], unit["last_level"]) for unit in result["units"]] == [
        ("b", "2016", "poor"),
        ("a", "2018", "good"),
    ]
    assert [list(asset.values()) for asset in result["unseen"]] == [
        ["gone", "1995", "poor"],
        ["fell", "1997", "failed"],
    ]
    assert "--max-unseen none" in result["warnings"][0]
    last_row = list(csv.DictReader(Path("work.csv").read_text().splitlines()))[-1]
    assert (last_row["asset"], last_row["last_seen"]) == ("fell", "1997")

    assert len(advised("--on", 2040)["units"]) == 2  # It is by the rest that they are judged, and not by the day.
    assert len(advised("--on", 2019, "--max-unseen", "none")["units"]) == 4
    assert len(advised("--on", 2019, "--max-unseen", "2 years")["units"]) == 1
    cli("advise", source, "--records", "r.csv", "--on", 2019, "--max-unseen", 0).refused("--max-unseen must be")


def test_a_plain_list_is_of_unrepaired_units_that_were_just_seen(cli):
    lr.save_model(DECK, "unit.toml")
    written(Path("plain.csv"), [("a", "good"), ("b", "poor")], "Asset,Level")
    written(Path("whole.csv"), [("a", "good", 0, 0), ("b", "poor", 0, 0)], "asset,level,periods,repairs")
    plain, whole = (cli("advise", "unit.toml", "--units", name, "--json").json for name in ("plain.csv", "whole.csv"))
    assert plain["units"] == whole["units"]
    assert len(plain["warnings"]) == 2

    written(Path("visits.csv"), VISITS, "asset,year,level")
    cli("advise", "unit.toml", "--units", "visits.csv").refused("If it holds inspection records, name their")


def test_a_model_with_stages_takes_the_records_own_ratings(cli):
    rows = [(asset, time, 8 - level) for asset, time, level, _ in Truth(stages=2).rows(40)]
    fit = fit_records(written(Path("r.csv"), rows, "asset,time,level"), Layout(high_is_good=True), 1, stages=2)
    lr.save_model(fit.model(lr.Costs(1, 10, 50, 400), 0), "m.toml")

    def belief(*options):
        return cli("advise", "m.toml", *options, "--time-limit", 0.2, "--json").json["belief"]

    assert belief("--level", 6) == [0, 0, 0.5, 0.5, 0, 0]
    assert np.flatnonzero(belief("--history", "wait 2, read 5")).tolist() == [4, 5]
    cli("advise", "m.toml", "--level", 2).refused("not a working level")


def test_only_what_a_limitless_crew_would_do_has_to_wait(cli):
    model = weibull_model(4, 80, replacement=4000, failure=15000)
    age = solve(model).schedule.entry(0, 0).wait
    save_fleet(model, 100, 1, {"replace": 1})
    written(
        Path("ages.csv"),
        [(f"u{number}", age + 3 - number // 2 if number < 80 else 1) for number in range(100)],
        "asset,age",
    )
    units = cli("advise", "fleet.toml", "--units", "ages.csv", "--json").json["units"]
    assert sorted(unit["asset"] for unit in units if unit["status"] != "not due") == [f"u{n}" for n in range(8)]
    assert [unit["status"] for unit in units[:2]] == ["served", "deferred"]


def test_a_fleets_report_counts_failed_units_and_shows_no_folder_and_no_false_digits(cli, tmp_path):
    save_fleet(DECK, 12, 900_000, WORK)
    written(Path("units.csv"), [("a", "failed"), ("b", "failed"), ("c", "poor")], "asset,level")
    assert cli("report", tmp_path / "fleet.toml", "--units", tmp_path / "units.csv", "--currency", "$").code == 0
    text = " ".join(re.sub("<[^>]*>", " ", Path("report.html").read_text().partition("</style>")[2]).split())
    assert "for $4,000,000 in all" in text
    first_year = re.search(r"failures cost 1 \S+ \S+ \$([\d,]+)", text)
    assert 4_000_000 < int(first_year[1].replace(",", "")) < 4_400_000
    assert "units.csv has no column" in text
    assert tmp_path.name not in text
    assert "likely range" not in text
    assert not re.search(r"\$[\d,]+\.\d", text)


def test_a_fleet_repeats_its_fits_warning_and_has_the_range_of_its_records(cli):
    fit = fit_records(written(Path("r.csv"), Truth(stages=6).rows(100)), Layout(), 0.5)
    model = fit.model(lr.Costs(1, 10, 50, 400), 0)
    save_fleet(model, 12, 1000, {"replace": 1})
    result = cli("solve", "fleet.toml", "--json").json
    assert "fits r.csv poorly" in " ".join(result["warnings"])

    # With room for all the work, the fleet is twelve single units.
    solution = solve_fleet("fleet.toml")
    alone = uncertainty(solve(solution.fleet.groups[0].unit.replace(provenance=model.provenance)))
    assert fitted_cost_range(solution, solution.lower_bound) == pytest.approx(12 * np.array(alone.plan_cost))
    assert result["fitted_range"] == pytest.approx(12 * np.array(alone.plan_cost), rel=0.01)


@pytest.mark.slow
def test_a_lookahead_policy_that_only_seems_good_is_not_chosen():
    solution = solve_fleet(lr.Fleet([lr.Group(DECK, 4, WORK)], capacity=900_000))
    assert estimate_fleet(solution, solution.policy, periods=20_000).excess < 0.02

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT, general_model, random_model, shared
from made_up_records import CASES, weibull_rows, written

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.baselines.planning.outlook import outlook
from limited_repair.models.bayes import after_periods
from limited_repair.models.history import known

COSTS = ("--inspection-cost", 40, "--repair-cost", 900, "--replacement-cost", 4000, "--failure-cost", 15000)
COLUMNS = ("--asset", "pump", "--time", "date", "--level", "condition", "--repairs", "overhauls")
HEADER = "pump,date,condition,overhauls"


@pytest.fixture
def pumps(cli):
    shutil.copy(ROOT / "docs" / "pumps-simulated.csv", "records.csv")
    options = ("--levels", "good,fair,poor,failed", "--period", "1 month", "--max-repairs", 3, "--out", "pumps.toml")
    assert cli("fit", "records.csv", *COLUMNS, *COSTS, *options).code == 0
    return lambda *more: cli("advise", "pumps.toml", *more, "--json")


def advice_in(result):
    """A work list without its sightings, which records and lists spell differently."""
    return [{key: value for key, value in unit.items() if not key.startswith("last_")} for unit in result["units"]]


@pytest.mark.parametrize("seed", range(40))
def test_units_on_a_path_get_the_advice_that_each_would_get_alone(seed):
    model = random_model(seed) if seed % 2 else general_model(seed, monitoring=None)
    states = [known(model, level + 1, repairs) for repairs, level in np.ndindex(model.table.hazard.shape)]
    state_of, periods = np.divmod(np.arange(120 * len(states)) % (12 * len(states)), 12)
    starts = [np.array([state[part] for state in states])[state_of] for part in (0, 1)]
    alive = after_periods(model.table, *starts, periods)[0].any(axis=1)
    solution, state_of, periods = solve(model), state_of[alive], periods[alive]
    together, few = outlook(solution, states, state_of, periods), np.linspace(0, len(periods) - 1, 100).astype(int)
    alone, together = outlook(solution, states, state_of[few], periods[few]), together.chosen(few)
    np.testing.assert_allclose(together.values, alone.values, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(together.period_risks, alone.period_risks)
    ranked = np.sort(alone.values, axis=1)
    clear = ranked[:, 1] - ranked[:, 0] > 1e-6
    assert ((together.waits == 0) == (alone.waits == 0))[clear].all()
    same = (together.waits == alone.waits) & (alone.waits >= 0)
    assert (together.waits == alone.waits).mean() > 0.5
    np.testing.assert_allclose(np.exp(together.log_survival[same]), np.exp(alone.log_survival[same]), atol=1e-9)


def test_records_and_a_date_give_the_list_of_their_last_visits(pumps):
    visits = [("A", "2025-01-10", "poor", 0), ("A", "2026-01-01", "GOOD", 1), ("B", "2026-03-01", "fair", 0)]
    visits += [("C", "2025-12-01", "failed", 2), ("B", "2026-09-01", "poor", 0), ("D", "2026-02-01", "good", 3)]
    written(Path("today.csv"), visits, HEADER)
    states = [("A", "good", 3, 1), ("B", "fair", 1, 0), ("C", "failed", "", ""), ("D", "good", 2, 3)]
    written(Path("units.csv"), states, "asset,level,periods,repairs")
    result, expected = pumps("--records", "today.csv", "--on", "2026-04-01").json, pumps("--units", "units.csv").json
    assert advice_in(result) == advice_in(expected) and len(result["units"]) == 4
    sightings = {unit["asset"]: (unit["last_seen"], unit["last_level"]) for unit in result["units"]}
    assert (sightings["A"], sightings["B"]) == (("2026-01-01", "good"), ("2026-03-01", "fair"))
    assert {unit["asset"]: unit["last_seen"] for unit in expected["units"]}["A"] == "3 months ago"
    assert result["on"] == "2026-04-01" and "1 rows of today.csv are later" in result["warnings"][0]
    pumps("--records", "today.csv", "--on", "soon").refused("--on is 'soon'")
    lr.save_model(lr.load_model("pumps.toml").replace(provenance=None), "pumps.toml", overwrite=True)
    pumps("--records", "today.csv").refused("--asset, --time, --level")
    assert advice_in(pumps("--records", "today.csv", "--on", "2026-04-01", *COLUMNS).json) == advice_in(expected)


def test_odd_records_are_listed_with_their_cause_and_the_rest_advised(pumps):
    visits = [("ok", "2026-01-01", "good", 0), ("typo", "2025-01-01", "good", 0), ("typo", "2026-01-01", "god", 0)]
    visits += [("old typo", "2025-01-01", "god", 0), ("old typo", "2026-01-01", "good", 0)]
    visits += [
        ("date", "2026-02-30", "good", 0),
        ("limit", "2026-01-01", "good", 4),
        ("blank", "2026-01-01", "fair", ""),
    ]
    visits += [("wide", "2026-01-01", "good", 0, 7), ("ok", "2026-02-01", "n/a", 0)]
    written(Path("today.csv"), visits, HEADER)
    result = pumps("--units", "today.csv", "--on", "2026-04-01", "--csv", "work.csv").json
    assert {unit["asset"] for unit in result["units"]} == {"ok", "old typo"}
    causes = {4: "Did you mean 'good'", 5: "'god'", 7: "not a date", 8: "from 0 to 3", 9: "repair count", 10: "5 cells"}
    assert [row["line"] for row in result["odd_rows"]] == list(causes)
    assert all(
        causes[row["line"]] in row["cause"] and row["advised"] == (row["line"] == 5) for row in result["odd_rows"]
    )
    with open("work.csv") as file:
        assert sum(row["action"].startswith("not advised") for row in csv.DictReader(file)) == 5


def test_odd_units_are_listed_with_their_cause_and_the_rest_advised(cli):
    lr.save_model(lr.Model([[[0.5, 0.5, 0], [0, 0, 1], [0, 0, 1]]] * 2, np.eye(2), lr.Costs(1, 2, 3, 9)), "m.toml")
    rows = [
        ("ok", 1, 2, 0),
        ("half", 1, 2.5, 0),
        ("blank", 1, 1, ""),
        ("ok", 2, 0, 0),
        ("", 1, 0, 0),
        ("gone", 2, 1, 0),
    ]
    written(Path("units.csv"), rows, "asset,level,periods,repairs")
    result = cli("advise", "m.toml", "--units", "units.csv", "--json").json
    assert [unit["asset"] for unit in result["units"]] == ["ok"] and "4 of the rows" in result["warnings"][0]
    causes = ("whole number", "repairs is empty", "also on line 2", "no name", "cannot last 1 period")
    assert all(cause in row["cause"] for cause, row in zip(causes, result["odd_rows"], strict=True))
    assert "cannot last" in cli("advise", "m.toml", "--units", "units.csv").out


@pytest.mark.parametrize(
    ("name", "advised", "odd"),
    [("blank-repairs", 1, 1), ("dates", 1, 0), ("half-period", 0, 1), ("past-the-limit", 1, 1)],
)
def test_the_collected_lists_are_read(pumps, name, advised, odd):
    result = pumps("--units", shared(f"inputs/units/{name}.csv"), *["--on", "2026-06-01"] * (name == "dates")).json
    assert (len(result["units"]), len(result["odd_rows"])) == (advised, odd)


@pytest.mark.slow
def test_misread_records_are_filtered_through_all_their_readings(cli):
    written(Path("r.csv"), CASES["misread"][0].rows(150))
    cli("fit", "r.csv", "--period", 0.5, "--misread", *COSTS, "--max-repairs", 0, "--out", "m.toml")
    model, readings = lr.load_model("m.toml"), {"steady": (3, 3, 3, 2), "once": (1, 1, 1, 2)}
    written(
        Path("now.csv"),
        [(name, step / 2, level, 0) for name, own in readings.items() for step, level in enumerate(own)],
    )
    cli("advise", "m.toml", "--records", "now.csv").refused("--on")
    units = cli("advise", "m.toml", "--records", "now.csv", "--on", 2, "--time-limit", 0.3, "--json").json["units"]
    for unit in units:
        belief = 0.99 * np.array(model.provenance["chain"]["first_states"]) + 0.01 / 3
        for level in readings[unit["asset"]]:
            belief = (belief * model.inspection_matrix[:, level - 1]) @ model.transitions[0, :-1, :-1]
        assert unit["period_risk"] == pytest.approx(belief @ model.transitions[0, :-1, -1] / belief.sum())
    assert [unit["asset"] for unit in units] == ["steady", "once"]


def test_a_file_of_lifetimes_lists_the_units_that_still_work(cli):
    rows = weibull_rows(200)
    written(Path("r.csv"), [(f"T{number}", *row) for number, row in enumerate(rows)], "id,age,event,entry")
    columns = ("--lifetime", "age", "--event", "event", "--entry", "entry", "--period", 1)
    cli("fit", "r.csv", *columns, "--replacement-cost", 100, "--failure-cost", 600, "--out", "m.toml")
    age = cli("solve", "m.toml", "--draws", 0, "--json").json["schedule"][0]["wait"]
    units = cli("advise", "m.toml", "--records", "r.csv", "--asset", "id", "--json").json["units"]
    expected = {f"T{number}": max(age - round(row[0]), 0) for number, row in enumerate(rows) if not row[1]}
    assert {unit["asset"]: unit["wait"] for unit in units} == expected


def test_a_groups_model_advises_only_its_group(cli):
    rows = [(*row, "ab"[int(row[0][1:]) % 2]) for row in CASES["plain"][0].rows(60)]
    written(Path("r.csv"), rows, "asset,time,level,repairs,kind")
    cli("fit", "r.csv", "--period", 1, "--by", "kind", *COSTS, "--max-repairs", 0, "--out", "m.toml")
    units = cli("advise", "m-b.toml", "--records", "r.csv", "--on", 20, "--max-unseen", "none", "--json").json["units"]
    assert sorted(int(unit["asset"][1:]) for unit in units) == list(range(1, 60, 2))


def test_a_list_takes_levels_written_as_decimals_and_sets_totals_aside(cli):
    written(Path("plain.csv"), [("a", 2, 3, 0), ("b", 1, 2, 1)], "asset,level,periods,repairs")
    written(Path("sheet.csv"), [("a", 2.0, 3, 0), ("b", 1.0, 2, 1), ("Total", 3, 5, 1)], "asset,level,periods,repairs")
    plain, sheet = (cli("advise", "wearout", "--units", name, "--json").json for name in ("plain.csv", "sheet.csv"))
    assert sheet["units"] == plain["units"] and len(plain["units"]) == 2
    assert [row["asset"] for row in sheet["odd_rows"]] == ["Total"]

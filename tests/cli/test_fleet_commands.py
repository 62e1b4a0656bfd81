import csv
from pathlib import Path

import pytest
from fleet_mdp import short_lived

import limited_repair as lr

UNITS = "asset,group,level,periods,repairs\n" + "".join(f"p{n},wearout,{n % 5 + 1},1,0\n" for n in range(19))


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("limited_repair.baselines.fleet.estimator._UNIT_PERIODS", 1)
    monkeypatch.setattr("limited_repair.baselines.fleet.tuning._STEPS", 3)
    monkeypatch.setattr("limited_repair.baselines.fleet.tuning._UNITS_IN_A_FINAL", 1)
    monkeypatch.setattr("limited_repair.baselines.fleet.planning._FORECAST_UNITS", 100)


@pytest.fixture
def tiny(cli):
    """A fleet file of two groups, whose short lives make its runs short."""
    text = 'format = 1\nkind = "fleet"\ncapacity = 4\n'
    for seed, name in enumerate(("<b>pump", "valve")):
        lr.save_model(short_lived(6 * seed).model, f"{seed}.toml")
        text += f'[[groups]]\nmodel = "{seed}.toml"\nname = "{name}"\ncount = 2\n'
        text += "work = { look = 1, mend = 2, swap = 3 }\n"
    Path("tiny.toml").write_text(text)
    return "tiny.toml"


def test_init_then_solve(cli):
    assert cli("init", "fleet-20", "--json").json["out"] == "fleet.toml"
    result = cli("solve", "fleet.toml", "--json").json
    assert (result["lower_bound"], result["price"]) == pytest.approx((224.4473, 13.0345), abs=1e-4)
    assert result["lower_bound"] < result["interval"][0] < result["average_cost"] < result["interval"][1] < 240


def test_what_does_not_suit_a_fleet_is_refused(cli):
    cli("solve", "fleet-20", "--discount", "0.9").refused("--discount does not apply to a fleet")
    cli("explain", "fleet-20", "optimal").refused("one unit", "is a fleet")
    cli("benchmark", "fleet-20", "paper", "--out", "b").refused("own benchmark")
    cli("train", "fleet-20", "--algo", "dqn", "--out", "a").refused("trained by ppo")
    cli("advise", "fleet-20").refused("--units")
    cli("sweep", "fleet-20", "--vary", "repair").refused("only the crew")
    cli("sweep", "fleet-20", "--vary", "capacity=5,10").refused("can never fit")
    cli("simulate", "fleet-20", "--policy", "worst-frist").refused("Did you mean 'worst-first'")


def test_advise_keeps_within_the_crew_and_says_who_waits(cli):
    Path("units.csv").write_text(UNITS + "broken,wearout,failed,,0\nodd,wearout,9,1,0\n")
    result = cli("advise", "fleet-20", "--units", "units.csv", "--csv", "work.csv", "--json").json
    jobs = {job["asset"]: job for job in result["units"]}
    assert result["work"] == sum(job["work"] for job in jobs.values()) == 10
    worst = sorted((jobs[f"p{n}"]["status"], jobs[f"p{n}"]["wanted"]) for n in (4, 9, 14))
    assert worst == [("deferred", "repair"), ("served", "repair"), ("served", "repair")]
    assert (jobs["broken"]["action"], [row["asset"] for row in result["odd_rows"]]) == ("renew", ["odd"])
    assert len(list(csv.DictReader(Path("work.csv").read_text().splitlines()))) == 21
    assert "That takes 10 of the crew's 10" in cli("advise", "fleet-20", "--units", "units.csv").out


def test_sweep_shows_what_a_larger_crew_saves(cli, tiny):
    points = cli("sweep", tiny, "--vary", "capacity=3,12", "--csv", "s.csv", "--plot", "s.svg", "--json").json["points"]
    assert points[0]["price"] > points[1]["price"] == 0 and points[0]["lower_bound"] > points[1]["lower_bound"]
    assert points[1]["average_cost"] == pytest.approx(points[1]["lower_bound"])
    assert Path("s.csv").read_text().startswith("capacity,lower_bound,price,average_cost,low,high")


def test_the_report_has_the_work_list_the_forecast_and_the_crew_sizes(cli, tiny):
    rows = ("a,<B>pump,3,0,0", "b,2,3,0,0", "c,Valve,3,0,1", "d,vlave,1,0,0")
    Path("units.csv").write_text("\n".join(["asset,group,level,periods,repairs", *rows]))
    ran = cli("report", tiny, "--units", "units.csv", "--currency", "$")
    assert "line 5: 'vlave' does not name one group" in ran.err and "do not match the fleet's counts" in ran.err
    page = Path("report.html").read_text()
    assert all(part in page for part in ("The work list", "Who has to wait", "What to expect", "4 (today)"))
    assert "&lt;b&gt;pump" in page and "<b>pump" not in page


@pytest.mark.slow
def test_benchmark_resumes_and_compare_ranks_its_agent(cli, tiny):
    pytest.importorskip("stable_baselines3")
    command = ("benchmark", tiny, "--seeds", 1, "--steps", 2048, "--set", "envs=64", "--jobs", 1, "--out", "b")
    (entry,) = cli(*command, "--json").json["results"]
    assert "1 of 1 runs are already" in cli(*command).err
    Path("mine.py").write_text("def never(seen):\n    return [0] * len(seen)\n")
    folder = f"b/{entry['runs'][0]['folder']}"
    rows = cli("compare", tiny, folder, "mine.py:never", "--plot", "c.svg", "--json").json["policies"]
    costs = {row["name"]: row["average_cost"] for row in rows}
    assert costs[folder] == entry["average_cost"] and costs["mine.py:never"] == costs["run to failure"]
    assert list(costs.values()) == sorted(costs.values()) and {"index", "worst first", "own plans"} < costs.keys()

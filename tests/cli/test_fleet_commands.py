import csv
from pathlib import Path

import pytest
from fleet_mdp import short_lived, true_optimum

import limited_repair as lr

UNITS = "asset,group,level,periods,repairs\n" + "".join(f"p{n},wearout,{n % 5 + 1},1,0\n" for n in range(19))


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("limited_repair.baselines.fleet.runs._UNIT_PERIODS", 1)
    monkeypatch.setattr("limited_repair.baselines.fleet.tuning._STEPS", 3)
    monkeypatch.setattr("limited_repair.baselines.fleet.tuning._UNITS_IN_A_HEAT", 1)
    monkeypatch.setattr("limited_repair.baselines.fleet.tuning._UNIT_PERIODS_IN_A_HEAT", 1)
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
    cli("solve", "fleet-20", "--max-gap", "3").refused("--max-gap does not apply to a fleet")
    cli("solve", "fleet-20", "--discount", "1.2").refused("discount must be above 0 and below 1")
    cli("sweep", "2-of-4").refused("no action of '2-of-4' takes any work")
    cli("explain", "fleet-20", "optimal").refused("one unit", "is a fleet")
    cli("benchmark", "fleet-20", "paper", "--out", "b").refused("own benchmark")
    cli("train", "fleet-20", "--algo", "dqn", "--out", "a").refused("no algorithm 'dqn'")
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


@pytest.fixture
def system(tiny):
    """The same two kinds of unit, one of each, with every key of format 2."""
    text = Path(tiny).read_text().replace("count = 2", "start = [0, 0, 1]\ndown_levels = [3]")
    keys = "format = 2\ndiscount = 0.7\nsetup_cost = 2\nneeds = 1\ndown_cost = 50"
    Path("system.toml").write_text(text.replace("format = 1", keys))
    return "system.toml"


def test_init_writes_a_systems_models_too_and_all_or_nothing(cli):
    Path("mine-component-3.toml").write_text("precious")
    cli("init", "3-of-4", "--out", "mine.toml").refused("mine-component-3.toml")
    assert len(list(Path().glob("mine*"))) == 1
    assert cli("init", "3-of-4", "--discount", "0.9").code == 0
    assert lr.load_fleet("fleet.toml") == lr.load_fleet("3-of-4").replace(name="fleet", discount=0.9)


def test_a_system_is_solved_by_its_own_aim_or_by_another(cli, system):
    fleet = lr.load_fleet(system)
    result = cli("solve", system, "--json").json
    assert result["average_cost"] is None and result["method"] == "joint"
    assert result["lower_bound"] <= true_optimum(fleet) == pytest.approx(result["discounted_cost"], rel=1e-3)

    result = cli("solve", system, "--discount", "1", "--json").json
    assert result["discounted_cost"] is None
    assert result["average_cost"] == pytest.approx(true_optimum(fleet.replace(discount=None)), rel=1e-3)


@pytest.mark.slow
def test_a_system_goes_through_the_other_commands(cli, system):
    rows = cli("compare", system, "--csv", "all.csv", "--plot", "all.png", "--json").json["policies"]
    costs = {row["name"]: row["discounted_cost"] for row in rows}
    assert {"index", "opportunistic"} < set(costs) and costs["lookahead"] <= 1.01 * min(costs.values())
    assert "discounted cost" in cli("simulate", system, "--policy", "index").out

    small, large = cli("sweep", system, "--vary", "capacity=3,6", "--plot", "crew.png", "--json").json["points"]
    assert small["discounted_cost"] > large["discounted_cost"]

    Path("units.csv").write_text("asset,group,level,periods,repairs\nworn,1,3,0,0\nnew,2,1,0,0\n")
    jobs = cli("advise", system, "--units", "units.csv", "--json").json["units"]
    assert [(job["asset"], job["status"]) for job in jobs] == [("worn", "served"), ("new", "not due")]
    assert jobs[0]["period_risk"] == 1  # It fails, or it stays at its down level.
    assert cli("report", system, "--units", "units.csv").code == 0
    assert "in all, discounted" in Path("report.html").read_text()

    Path("units.csv").write_text("asset,group,level,periods,repairs\nworn,1,3,0,0\n")
    cli("advise", system, "--units", "units.csv").refused("needs 1 of its 2 units")


@pytest.mark.slow
def test_the_benchmark_takes_algorithms_and_tracks_for_a_system(cli, system):
    arguments = ["--algo", "central-ppo,decentralised-ppo", "--track", "model-free", "--seeds", "1", "--jobs", "1"]
    arguments += ["--steps", "256", "--set", "envs=8", "--out", "b"]
    results = cli("benchmark", system, *arguments, "--json").json["results"]
    assert [(result["algorithm"], result["track"]) for result in results] == [
        ("central-ppo", "model-free"),
        ("decentralised-ppo", "model-free"),
    ]
    assert all(result["discounted_cost"] > result["lower_bound"] for result in results)
    assert "2 of 2 runs are already" in cli("benchmark", system, *arguments).err
    assert cli("compare", system, f"b/{results[1]['runs'][0]['folder']}").code == 0


def test_the_headline_of_a_fleet_with_nothing_that_ties_its_units():
    from limited_repair.cli.text.fleet import headline

    unchanging = lr.GeneralModel([[1, 0], [0, 1]], [lr.NamedAction("swap", 9, "new")], operating=[5, 1])
    fleet = lr.Fleet([lr.Group(unchanging, 2, start=[0, 1])])
    assert headline(fleet) == "fleet: 2 units in 1 group"
    assert headline(fleet.replace(setup_cost=3)) == "fleet: 2 units in 1 group, and a set-up cost of 3"

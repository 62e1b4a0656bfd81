import json
import os
import shutil
import signal
import threading
from pathlib import Path

import pytest
from cases import DATA
from distributed import Client, LocalCluster

import limited_repair as lr
from limited_repair._utils.jobs import run_jobs
from limited_repair.agents import load_agent
from limited_repair.agents.benchmark import benchmark, runner
from limited_repair.agents.benchmark.results import Result, interquartile_mean
from limited_repair.agents.benchmark.run_files import Run, read_run
from limited_repair.baselines import evaluate, sweep

TINY = {"steps": 4096, "envs": 64, "batch_size": 512}


def test_the_interquartile_mean_drops_a_quarter_at_each_end():
    assert [interquartile_mean(values) for values in ([100, 1, 2, 6, -50], [1, 2, 9], range(8))] == [3, 4, 3.5]


@pytest.mark.slow
def test_the_command_reports_every_seed_and_keeps_each_run(cli):
    arguments = ("benchmark", "bridge", "--algo", "ppo,a2c", "--seeds", "1-2", "--steps", 4096, "--set", "envs=256")
    results = cli(*arguments, "--jobs", 1, "--out", "b", "--json").json["results"]
    assert [(result["algorithm"], [run["seed"] for run in result["runs"]]) for result in results] == [
        ("ppo", [1, 2]),
        ("a2c", [1, 2]),
    ]
    folder = Path("b", results[0]["runs"][0]["folder"])
    record = json.loads((folder / "run.json").read_text())
    assert record["average_cost"] == record["curve"][-1][1] == evaluate("bridge", load_agent(folder)).average_cost
    assert record["settings"]["envs"] == 256 and "torch" in record["versions"]
    assert results[0]["interval"][0] <= results[0]["average_cost"] <= results[0]["interval"][1]
    assert "4 of 4 runs are already" in cli(*arguments, "--out", "b").err
    Path("b/summary.json").write_text("mine")
    cli(*arguments, "--out", "b").refused("summary.json exists")


@pytest.mark.slow
def test_an_interrupted_benchmark_resumes_without_redoing_or_losing_a_run(tmp_path, monkeypatch):
    started, run = [], runner.make_run

    def interrupted_once(job, problem):
        started.append(job.seed)
        if started == [0, 1]:
            raise KeyboardInterrupt
        return run(job, problem)

    monkeypatch.setattr(runner, "make_run", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        benchmark(["bridge"], ["ppo"], [0, 1, 2], tmp_path, settings=TINY, jobs=1)
    (result,) = benchmark(["bridge"], ["ppo"], [0, 1, 2], tmp_path, settings=TINY, jobs=1)
    assert (started, len(result.runs)) == ([0, 1, 1, 2], 3)
    benchmark(["bridge"], ["ppo"], [0], tmp_path, settings=TINY | {"ent_coef": 0}, jobs=1)
    assert (started[4:], len(list((tmp_path / "runs").iterdir()))) == ([0], 4)


def test_a_run_is_found_again_across_a_rounding_edge_but_not_without_its_agent(tmp_path):
    def run(repair):
        model, said = lr.load_model("wearout").replace(costs=lr.Costs(3, repair, 120, 1000)), []
        (result,) = benchmark([model], ["ppo"], [0], tmp_path, settings=TINY, jobs=1, report=said.append)
        return said[0][:6], result.runs[0].folder

    edge = 30.000000005
    _, folder = run(edge - 1e-14)
    assert run(edge + 1e-14) == ("1 of 1", folder)
    (folder / "agent.json").unlink()
    assert run(edge - 1e-14) == ("0 of 1", folder)
    assert load_agent(folder).training["seed"] == 0


@pytest.mark.parametrize(
    ("costs", "expected"),
    [([7], (7, 7, 7)), ([2, 2], (2, 2, 2)), ([3, 1], (2, 1, 3)), ([1, 1, 1, 1, 9], (1, 1, 19 / 3))],
)
def test_the_interval_over_seeds_is_a_percentile_bootstrap(costs, expected):
    # Three 9s or more are drawn 5.8 times in 100, and four or more 0.7 times.
    runs = tuple(Run(seed, cost, None, 0, (), Path()) for seed, cost in enumerate(costs))
    value, interval = Result(None, "ppo", runs).cost
    assert (value, *interval) == pytest.approx(expected)


@pytest.mark.slow
def test_a_dead_local_worker_loses_no_job_but_one_that_always_kills_it(tmp_path):
    def job(name, deaths):
        diary = tmp_path / name
        diary.write_text(diary.read_text() + "x" if diary.exists() else "x")
        if len(diary.read_text()) <= deaths:
            os._exit(1)
        return name

    assert dict(run_jobs(job, [("a", 0), ("b", 1), ("c", 0)], workers=2)) == {0: "a", 1: "b", 2: "c"}
    done = {}
    with pytest.raises(lr.InputError, match="Job 1 of 3 ended its worker"):
        done.update(run_jobs(job, [("d", 99), ("e", 0), ("f", 0)], workers=2))
    assert done == {1: "e", 2: "f"}


def test_a_run_of_format_1_opens_whole(tmp_path):
    run = read_run(shutil.copytree(DATA / "agent-format-1", tmp_path / "run"))
    assert (
        run.average_cost == run.curve[-1][1] == pytest.approx(evaluate("wearout", load_agent(run.folder)).average_cost)
    )


def test_one_failing_job_loses_no_other():
    done = []
    with pytest.raises(ValueError, match="invalid literal"):
        done.extend(run_jobs(int, [("1",), ("x",), ("3",)], workers=1))
    assert done == [(0, 1), (2, 3)]


@pytest.mark.slow
def test_a_cluster_runs_the_same_jobs_though_a_worker_is_killed(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        (tmp_path / "elsewhere").mkdir()
        client.run(os.chdir, tmp_path / "elsewhere")
        processes, killed, finished = client.run(os.getpid), [], threading.Event()

        def kill_a_busy_worker():
            while not killed and not finished.wait(0.05):
                for worker in [worker for worker, tasks in client.processing().items() if tasks][:1]:
                    os.kill(processes[worker], signal.SIGKILL)
                    killed.append(worker)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        try:
            (remote,) = benchmark(
                ["bridge"], ["ppo"], [0, 1], tmp_path / "a", settings=TINY, scheduler=cluster.scheduler_address
            )
        finally:
            finished.set()
            killer.join()
        swept = sweep("bridge", {"failure": [2000, 8000]}, scheduler=cluster.scheduler_address)
    (local,) = benchmark(["bridge"], ["ppo"], [0, 1], tmp_path / "b", settings=TINY, jobs=1)
    assert killed and not list((tmp_path / "elsewhere").iterdir())
    assert [run.curve for run in remote.runs] == [run.curve for run in local.runs]
    assert swept.points == sweep("bridge", {"failure": [2000, 8000]}).points

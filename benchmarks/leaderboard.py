"""Makes the runs behind docs/leaderboard.md, and the page's tables. Run it from the repository's root.

python benchmarks/leaderboard.py run DIR      makes the runs that DIR lacks, and then collects them
python benchmarks/leaderboard.py collect DIR  copies the figures of DIR's runs into benchmarks/leaderboard/
python benchmarks/leaderboard.py ship DIR     copies the agents of the median seeds into agents/shipped/
python benchmarks/leaderboard.py tables       rewrites the page's tables and its plot, as each of the others does too
"""

import csv
import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from leaderboard_page import FIGURES, PAGE, PLOT, Row, budgets_figure, page_with_tables
from leaderboard_plan import FAMILY, FAMILY_PLAN, FAMILY_SHIPPED, PLAN, SEEDS, SHIPPED, Entry, model_named

from limited_repair import load_family
from limited_repair._utils.atomic import write_atomically
from limited_repair.agents import storage
from limited_repair.agents.benchmark import benchmark
from limited_repair.agents.benchmark.run_files import Run, is_finished, read_further_figures, read_run, run_folder
from limited_repair.agents.kind import TrainingJob
from limited_repair.baselines import solve
from limited_repair.baselines.planning.ladder import ladder, rule_costs
from limited_repair.baselines.problems.base import ScoreOptions
from limited_repair.baselines.problems.loading import load_problem
from limited_repair.cli.comparison import reference_policies
from limited_repair.cli.figures import save_figure


def run(out: Path) -> None:
    """Make those runs of the plan that the folder does not have yet."""
    for entry in PLAN:
        models = [model_named(name) for name in entry.models]
        benchmark(models, [entry.algorithm], SEEDS, out, track=entry.track, settings=entry.settings, report=print)
    for track, algorithm in FAMILY_PLAN.items():
        benchmark([FAMILY], [algorithm], SEEDS, out, track=track, report=print)


def collect(out: Path) -> None:
    """Write runs.csv and families.csv from the folder's runs, and ladders.csv for their models."""
    rows = []
    for entry in PLAN:
        for name in entry.models:
            rows += [_run_row(entry, name, run) for run in _unit_runs(out, entry, name)]
    _write("runs.csv", rows)

    model_names = dict.fromkeys(row["model"] for row in rows)
    _write("ladders.csv", [_ladder_row(name) for name in model_names])
    _write("families.csv", _family_reference_rows() + _family_agent_rows(out))


def ship(out: Path) -> None:
    """Put each scenario's median seed among the shipped agents, and that of each of the family's tracks."""
    for entry in SHIPPED:
        for name in entry.models:
            _ship_median(_unit_runs(out, entry, name), lambda run: run.objective, name)
    for track, name in FAMILY_SHIPPED.items():
        _ship_median(_family_runs(out, track), lambda run: _splits(run)["test"]["excess"], name)


def _ship_median(runs: list[Run], loss: Callable[[Run], float], name: str) -> None:
    median = sorted(runs, key=loss)[len(runs) // 2]
    text = (median.folder / storage.AGENT_FILE).read_text()
    write_atomically(storage.SHIPPED / name / storage.AGENT_FILE, text, overwrite=True)
    print(f"{name}: seed {median.seed}")


def _unit_runs(out: Path, entry: Entry, name: str) -> list[Run]:
    return _finished_runs(out, model_named(name), entry.algorithm, entry.track, entry.settings or {})


def _family_runs(out: Path, track: str) -> list[Run]:
    return _finished_runs(out, load_family(FAMILY), FAMILY_PLAN[track], track, {})


def _finished_runs(out: Path, model: Any, algorithm: str, track: str, settings: dict[str, Any]) -> list[Run]:
    """The run of every seed. A row with fewer is not published."""
    runs = []
    for seed in SEEDS:
        job = TrainingJob(model, algorithm, seed, track, settings)
        folder = run_folder(out / "runs", job)
        if not is_finished(folder, job):
            sys.exit(f"{folder} is missing. Make it with `run`.")
        runs.append(read_run(folder))
    return runs


def _run_row(entry: Entry, name: str, run: Run) -> Row:
    low, high = run.interval or (None, None)
    return {
        "track": entry.track,
        "algorithm": entry.algorithm,
        "without": entry.without,
        "model": name,
        "seed": run.seed,
        "budget": (entry.settings or {}).get("steps"),
        "steps": run.steps,
        "cpu_seconds": run.cpu_seconds,
        "cost": run.objective,
        "low": low,
        "high": high,
    }


def _ladder_row(name: str) -> Row:
    model = model_named(name)
    rules = rule_costs(model)
    rungs = ladder(solve(model), rules)
    return {"model": name, **rungs._asdict(), "periodic": rules.get("periodic inspection")}


def _family_reference_rows() -> list[Row]:
    problem = load_problem(FAMILY)
    rows = []
    for name, policy in reference_policies(problem).items():
        splits = problem.further_figures(policy, ScoreOptions(), problem.score(policy))["splits"]
        rows += _split_rows("unknown-model", name, None, splits)
    return rows


def _family_agent_rows(out: Path) -> list[Row]:
    rows = []
    for track, algorithm in FAMILY_PLAN.items():
        for run in _family_runs(out, track):
            rows += _split_rows(track, algorithm, run, _splits(run))
    return rows


def _splits(run: Run) -> dict[str, Any]:
    return read_further_figures(run.folder, "splits")


def _split_rows(track: str, policy: str, run: Run | None, splits: dict[str, Any]) -> list[Row]:
    """A row of families.csv for each split. A reference has no run."""
    training = {name: getattr(run, name, None) for name in ("seed", "steps", "cpu_seconds")}
    rows = []
    for split, figures in splits.items():
        low, high = figures["excess_interval"]
        measured = {"split": split, "excess": figures["excess"], "low": low, "high": high}
        rows.append({"track": track, "policy": policy} | training | measured)
    return rows


def _write(name: str, rows: list[Row]) -> None:
    """Write one of the CSV files, with ten digits of each float."""
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = {key: f"{value:.10g}" if isinstance(value, float) else value for key, value in row.items()}
        writer.writerow(cells)
    write_atomically(FIGURES / name, text.getvalue(), overwrite=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["run", folder]:
            run(Path(folder))
            collect(Path(folder))
        case ["collect", folder]:
            collect(Path(folder))
        case ["ship", folder]:
            ship(Path(folder))
        case ["tables"]:
            pass
        case _:
            sys.exit(__doc__)
    write_atomically(PAGE, page_with_tables(), overwrite=True)
    save_figure(budgets_figure(), PLOT, overwrite=True)

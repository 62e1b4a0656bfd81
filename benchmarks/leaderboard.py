"""Makes the tables of docs/leaderboard.md. Run it from the repository's root.

python benchmarks/leaderboard.py run DIR      makes the runs that DIR lacks, and then does the next two
python benchmarks/leaderboard.py collect DIR  copies the figures of DIR's runs into benchmarks/leaderboard/
python benchmarks/leaderboard.py tables       rewrites the page's tables from those files
"""

import csv
import io
import re
import sys
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

from leaderboard_plan import PLAN, Entry, model_named

from limited_repair._utils.atomic import write_atomically
from limited_repair.agents.benchmark import benchmark
from limited_repair.agents.benchmark.results import aggregate
from limited_repair.agents.benchmark.run_files import is_finished, read_run, run_folder
from limited_repair.agents.kind import TrainingJob
from limited_repair.baselines import solve
from limited_repair.baselines.planning.ladder import ladder, rule_costs
from limited_repair.baselines.scoring.scores import NormalisedScore

FIGURES = Path(__file__).parent / "leaderboard"
PAGE = Path(__file__).parent.parent / "docs" / "leaderboard.md"
TRACKS = ("informed", "model-free", "memory")

_TABLE = re.compile(r"(?P<opening><!-- table: (?P<name>[\w-]+) -->\n).*?(?P<closing><!-- end -->)", re.DOTALL)
_EXAMPLE = re.compile(r"examples/(\w+)\.py:train")

Row = dict[str, Any]
"""A row of runs.csv, or of ladders.csv. A model's *ladder* has the costs that its agents are held against."""


# Making the runs, and collecting their figures.


def run(out: Path) -> None:
    """Make those runs of the plan that the folder does not have yet."""
    for entry in PLAN:
        models = [model_named(name) for name in entry.models]
        seeds = range(1, entry.seeds + 1)
        benchmark(models, [entry.algorithm], seeds, out, track=entry.track, settings=entry.settings, report=print)


def collect(out: Path) -> None:
    """Write runs.csv from the folder's finished runs, and ladders.csv for their models."""
    rows = []
    for entry in PLAN:
        for name in entry.models:
            for seed in range(1, entry.seeds + 1):
                row = _run_row(out, entry, name, seed)
                if row is not None:
                    rows.append(row)
    _write("runs.csv", rows)

    model_names = dict.fromkeys(row["model"] for row in rows)
    _write("ladders.csv", [_ladder_row(name) for name in model_names])


def _run_row(out: Path, entry: Entry, name: str, seed: int) -> Row | None:
    """Return the figures of one run. If it is not finished, say so and return None."""
    job = TrainingJob(model_named(name), entry.algorithm, seed, entry.track, entry.settings or {})
    folder = run_folder(out / "runs", job)
    if not is_finished(folder, job):
        print(f"Missing: {folder}")
        return None

    finished = read_run(folder)
    low, high = finished.interval or (None, None)
    return {
        "track": entry.track,
        "algorithm": entry.algorithm,
        "without": entry.without,
        "model": name,
        "seed": seed,
        "steps": finished.steps,
        "cpu_seconds": finished.cpu_seconds,
        "cost": finished.objective,
        "low": low,
        "high": high,
    }


def _ladder_row(name: str) -> Row:
    model = model_named(name)
    rules = rule_costs(model)
    rungs = ladder(solve(model), rules)
    return {"model": name, **rungs._asdict(), "periodic": rules.get("periodic inspection")}


def _write(name: str, rows: list[Row]) -> None:
    """Write one of the CSV files, with ten digits of each float."""
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        cells = {key: f"{value:.10g}" if isinstance(value, float) else value for key, value in row.items()}
        writer.writerow(cells)
    write_atomically(FIGURES / name, text.getvalue(), overwrite=True)


def _read(name: str) -> list[Row]:
    lines = (FIGURES / name).read_text().splitlines()
    return list(csv.DictReader(lines))


# The page's tables.


def page_with_tables() -> str:
    """The page, with each of its tables made anew."""
    runs = _read("runs.csv")
    ladders = {row["model"]: row for row in _read("ladders.csv")}
    ablation_runs = [row for row in runs if row["without"]]
    plain_runs = [row for row in runs if not row["without"]]

    tables = {"ladder": _ladder_table(ladders), "ablation": _ablation_table(ablation_runs, ladders)}
    for track in TRACKS:
        track_runs = [row for row in plain_runs if row["track"] == track]
        tables[track] = _track_table(track_runs, ladders)

    def with_new_table(match: re.Match[str]) -> str:
        return f"{match['opening']}\n{tables[match['name']]}\n{match['closing']}"

    return _TABLE.sub(with_new_table, PAGE.read_text())


def _markdown(headings: list[str], rows: Iterable[list[str]]) -> str:
    rule = ["---"] * len(headings)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [headings, rule, *rows])


def _excess_and_score(rungs: Row, cost: str | float) -> tuple[str, str]:
    scale = NormalisedScore(float(rungs["optimum"]), float(rungs["run_to_failure"]))
    excess = scale.excess(float(cost))
    score = scale.score(float(cost))
    return f"{excess:z.3%}", f"{score:z.3f}"


def _telling_grade(rungs: Row, cost: str | float) -> str:
    """A cost's excess or, on the paper's scenarios, its score. Every excess is tiny there, so the score tells more."""
    excess, score = _excess_and_score(rungs, cost)
    return score if rungs["model"].startswith("paper") else excess


def _each_seeds_grade(rungs: Row, runs: list[Row]) -> str:
    return ", ".join(_telling_grade(rungs, row["cost"]) for row in runs)


def _ladder_table(ladders: dict[str, Row]) -> str:
    """A row for each model, with the costs that its agents are held against."""
    rows = []
    for name, rungs in ladders.items():
        periodic_grades = ""
        if rungs["periodic"]:
            periodic_grades = "; ".join(_excess_and_score(rungs, rungs["periodic"]))
        rows.append(
            [
                f"`{name}`",
                f"{float(rungs['run_to_failure']):.6g}",
                f"{float(rungs['best_rule']):.6g} ({rungs['best_rule_name']})",
                f"{float(rungs['optimum']):.6g}",
                f"{float(rungs['fully_observed']):.6g}",
                periodic_grades,
            ]
        )

    rung_headings = ["run to failure", "best tuned rule", "optimum", "level seen for free"]
    return _markdown(["model", *rung_headings, "periodic inspection: excess; score"], rows)


def _track_table(runs: list[Row], ladders: dict[str, Row]) -> str:
    """A row for each model and algorithm of one track."""
    rows = []
    for (model, _), seed_runs in groupby(runs, lambda row: (row["model"], row["algorithm"])):
        rows.append(_track_cells(list(seed_runs), ladders[model]))
    headings = ["model", "algorithm", "million steps", "CPU seconds", "excess", "score", "interval", "each seed"]
    return _markdown(headings, rows)


def _track_cells(runs: list[Row], rungs: Row) -> list[str]:
    """The row for the runs of one algorithm on one model, which differ only in their seeds."""
    cost, cost_interval = aggregate([float(row["cost"]) for row in runs])
    excess, score = _excess_and_score(rungs, cost)

    interval = ""
    if len(runs) > 1:
        ends = [_telling_grade(rungs, end) for end in cost_interval]
        ends.sort(key=lambda grade: float(grade.rstrip("%")))  # A score falls as the cost rises.
        interval = " to ".join(ends)

    algorithm = _EXAMPLE.sub(r"\1", runs[0]["algorithm"])
    million_steps = int(runs[0]["steps"]) / 1e6
    longest_seconds = max(float(row["cpu_seconds"]) for row in runs)
    return [
        f"`{rungs['model']}`",
        f"`{algorithm}`",
        f"{million_steps:.1f}",
        f"{longest_seconds:.0f}",
        excess,
        score,
        interval,
        _each_seeds_grade(rungs, runs),
    ]


def _ablation_table(runs: list[Row], ladders: dict[str, Row]) -> str:
    """A row for each aid that was taken away."""
    rows = []
    for aid in dict.fromkeys(row["without"] for row in runs):
        cells = [aid]
        for model in ("paper", "wearout"):
            seed_runs = [row for row in runs if row["without"] == aid and row["model"] == model]
            cells.append(_each_seeds_grade(ladders[model], seed_runs))
        rows.append(cells)
    return _markdown(["taken away", "`paper`: each seed's score", "`wearout`: each seed's excess"], rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["run", folder]:
            run(Path(folder))
            collect(Path(folder))
        case ["collect", folder]:
            collect(Path(folder))
        case ["tables"]:
            pass
        case _:
            sys.exit(__doc__)
    write_atomically(PAGE, page_with_tables(), overwrite=True)

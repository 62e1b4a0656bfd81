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

from leaderboard_plan import PLAN, model_named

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
_TABLE = re.compile(r"(<!-- table: ([\w-]+) -->\n).*?(<!-- end -->)", re.DOTALL)
Row = dict[str, Any]


def run(out: Path) -> None:
    for entry in PLAN:
        models, seeds = [model_named(name) for name in entry.models], range(1, entry.seeds + 1)
        benchmark(models, [entry.algorithm], seeds, out, track=entry.track, settings=entry.settings, report=print)


def collect(out: Path) -> None:
    rows = []
    for entry, name, seed in ((e, name, seed + 1) for e in PLAN for name in e.models for seed in range(e.seeds)):
        job = TrainingJob(model_named(name), entry.algorithm, seed, entry.track, entry.settings or {})
        if not is_finished(folder := run_folder(out / "runs", job), job):
            print(f"Missing: {folder}")
            continue
        found = read_run(folder)
        low, high = found.interval or (None, None)
        labels = {"track": entry.track, "algorithm": entry.algorithm, "without": entry.without, "model": name}
        effort = {"seed": seed, "steps": found.steps, "cpu_seconds": found.cpu_seconds}
        rows.append(labels | effort | {"cost": found.objective, "low": low, "high": high})
    _write("runs.csv", rows)
    _write("ladders.csv", [_ladder(name) for name in dict.fromkeys(row["model"] for row in rows)])


def _ladder(name: str) -> Row:
    rules = rule_costs(model := model_named(name))
    return {"model": name} | ladder(solve(model), rules)._asdict() | {"periodic": rules.get("periodic inspection")}


def _write(name: str, rows: list[Row]) -> None:
    writer = csv.DictWriter(text := io.StringIO(), rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: f"{x:.10g}" if isinstance(x, float) else x for key, x in row.items()} for row in rows)
    write_atomically(FIGURES / name, text.getvalue(), overwrite=True)


def _read(name: str) -> list[Row]:
    return list(csv.DictReader((FIGURES / name).read_text().splitlines()))


def page_with_tables() -> str:
    """The page, with each of its tables made anew."""
    runs, ladders = _read("runs.csv"), {row["model"]: row for row in _read("ladders.csv")}
    tables = {"ladder": _ladder_table(ladders), "ablation": _ablation_table([r for r in runs if r["without"]], ladders)}
    for track in ("informed", "model-free", "memory"):
        tables[track] = _track_table([row for row in runs if row["track"] == track and not row["without"]], ladders)
    return _TABLE.sub(lambda match: f"{match[1]}\n{tables[match[2]]}\n{match[3]}", PAGE.read_text())


def _markdown(headings: list[str], rows: Iterable[list[str]]) -> str:
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [headings, ["---"] * len(headings), *rows])


def _grades(rungs: Row, cost: Any) -> tuple[str, str]:
    """The excess and the score."""
    scale = NormalisedScore(float(rungs["optimum"]), float(rungs["run_to_failure"]))
    return f"{scale.excess(float(cost)):z.3%}", f"{scale.score(float(cost)):z.3f}"


def _telling(rungs: Row, cost: Any) -> str:
    """On the paper's scenarios every excess is tiny, so there the score tells more."""
    return _grades(rungs, cost)[rungs["model"].startswith("paper")]


def _ladder_table(ladders: dict[str, Row]) -> str:
    def cells(row: Row) -> list[str]:
        costs = [f"{float(row[key]):.6g}" for key in ("run_to_failure", "best_rule", "optimum", "fully_observed")]
        costs[1] += f" ({row['best_rule_name']})"
        return [f"`{row['model']}`", *costs, "; ".join(_grades(row, row["periodic"])) if row["periodic"] else ""]

    rungs = ["run to failure", "best tuned rule", "optimum", "level seen for free"]
    return _markdown(["model", *rungs, "periodic inspection: excess; score"], map(cells, ladders.values()))


def _track_table(runs: list[Row], ladders: dict[str, Row]) -> str:
    def cells(own: list[Row]) -> list[str]:
        rungs, (cost, ends) = ladders[own[0]["model"]], aggregate([float(row["cost"]) for row in own])
        name = re.sub(r"examples/(\w+)\.py:train", r"\1", own[0]["algorithm"])
        effort = f"{int(own[0]['steps']) / 1e6:.1f}", f"{max(float(row['cpu_seconds']) for row in own):.0f}"
        spread = " to ".join(sorted((_telling(rungs, end) for end in ends), key=lambda text: float(text.rstrip("%"))))
        seeds = ", ".join(_telling(rungs, row["cost"]) for row in own)
        return [f"`{rungs['model']}`", f"`{name}`", *effort, *_grades(rungs, cost), spread * (len(own) > 1), seeds]

    groups = (list(own) for _, own in groupby(runs, lambda row: (row["model"], row["algorithm"])))
    headings = ["model", "algorithm", "million steps", "CPU seconds", "excess", "score", "interval", "each seed"]
    return _markdown(headings, map(cells, groups))


def _ablation_table(runs: list[Row], ladders: dict[str, Row]) -> str:
    def seeds(aid: str, name: str) -> str:
        own = (row for row in runs if (row["without"], row["model"]) == (aid, name))
        return ", ".join(_telling(ladders[name], row["cost"]) for row in own)

    rows = ([aid, seeds(aid, "paper"), seeds(aid, "wearout")] for aid in dict.fromkeys(row["without"] for row in runs))
    return _markdown(["taken away", "`paper`: each seed's score", "`wearout`: each seed's excess"], rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["run" | "collect" as command, folder]:
            if command == "run":
                run(Path(folder))
            collect(Path(folder))
        case ["tables"]:
            pass
        case _:
            sys.exit(__doc__)
    write_atomically(PAGE, page_with_tables(), overwrite=True)

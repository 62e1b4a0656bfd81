"""The ``benchmark`` command."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from limited_repair._utils.atomic import write_atomically
from limited_repair.cli.options import (
    Discount,
    Force,
    Jobs,
    Json,
    Scheduler,
    Settings,
    Steps,
    Track,
    check_outputs,
    listed,
    open_model,
    training_settings,
)
from limited_repair.cli.text import output
from limited_repair.models import InputError

if TYPE_CHECKING:
    from limited_repair.agents.benchmark import Result

KIND = "limited-repair benchmark"
_ALGORITHMS = (
    "One or more of ppo, maskable-ppo, a2c, dqn, recurrent-ppo, and your own as module:function.  "
    "[default: ppo; for the memory track, recurrent-ppo]"
)
_COLUMNS = ("seed", "average_cost", "excess", "score", "seconds", "folder", "steps", "cpu_seconds", "discounted_cost")


def benchmark(
    sources: Annotated[list[str], Argument(metavar="MODEL...", help="Scenarios' names or model files.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for runs and results. Give it again to resume.")],
    algo: Annotated[list[str] | None, Option(help=_ALGORITHMS)] = None,
    track: Track = "informed",
    seeds: Annotated[str, Option(help="A list or a range, as in 1,2,3 or 0-4.")] = "0-4",
    steps: Steps = None,
    settings: Settings = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: Force = False,
    discount: Discount = None,
    as_json: Json = False,
) -> None:
    """Train over models, algorithms and seeds, and aggregate."""
    from limited_repair.agents.benchmark import benchmark as run_all
    from limited_repair.baselines.planning.ladder import ladder, rule_costs
    from limited_repair.cli.figures import save_figure
    from limited_repair.cli.figures.curves import curves_figure

    summary, table, picture = out / "summary.json", out / "runs.csv", out / "curves.png"
    # A folder's own summary is made anew from its runs. Anybody else's file of that name is kept.
    check_outputs(force or is_ours(summary), summary, table, picture)
    changes = training_settings(steps, settings)
    results = run_all(
        [open_model(source, discount) for source in sources],
        [*listed(algo)] or [None],
        seeds_in(seeds),
        out,
        track=track,
        settings=changes,
        jobs=jobs,
        scheduler=scheduler,
        report=output.remark,
    )
    solutions = {result.solution.model: result.solution for result in results}
    rules = {model: rule_costs(model) for model in solutions}
    ladders = {model: ladder(solution, rules[model])._asdict() for model, solution in solutions.items()}
    entries: list[dict[str, Any]] = [
        _entry(result) | {"rules": rules[result.solution.model], "ladder": ladders[result.solution.model]}
        for result in results
    ]
    content = {"kind": KIND, "settings": changes, "results": entries}
    write_atomically(summary, output.json_text(content) + "\n", overwrite=True)
    output.write_csv(table, _csv_rows(entries), force=True)
    save_figure(curves_figure(results, rules), picture, overwrite=True)
    output.remark(f"Wrote {summary} and {picture}")
    if as_json:
        output.print_json(content)
    else:
        _print(entries)
        _print_ladders({entry["model"]: entry["ladder"] for entry in entries})


def _csv_rows(entries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [
        {"model": entry["model"], "algorithm": entry["algorithm"]}
        | {name: run[name] for name in _COLUMNS}
        | {"track": entry["track"]}
        for entry in entries
        for run in entry["runs"]
    ]


def is_ours(summary: Path) -> bool:
    if not summary.is_file():
        return False
    with summary.open("rb") as file:
        return f'"kind": "{KIND}"'.encode() in file.read(100)


def seeds_in(text: str) -> list[int]:
    from limited_repair.agents.benchmark import MAX_RUNS

    seeds: list[int] = []
    for item in listed([text]):
        match = re.fullmatch(r"(\d{1,10})(?:-(\d{1,10}))?", item)
        if match is None or not 0 <= int(match[2] or match[1]) - int(match[1]) < MAX_RUNS:
            raise InputError(
                f"--seeds takes whole numbers and rising ranges of up to {MAX_RUNS:,}, as in 1,2,5-9, not {item!r}."
            )
        seeds += range(int(match[1]), int(match[2] or match[1]) + 1)
    return seeds


def _entry(result: "Result") -> dict[str, Any]:
    """With a discount, the optimum, the intervals, the excess and the score refer to the discounted cost."""
    from limited_repair.agents.benchmark import interquartile_mean

    def graded(cost: float) -> dict[str, Any]:
        return {"excess": result.scale.excess(cost), "score": result.scale.score(cost)}

    cost, (low, high) = result.cost
    ends = graded(low), graded(high)
    runs = [vars(run) | graded(run.objective) | {"folder": f"runs/{run.folder.name}"} for run in result.runs]
    return {
        "model": result.solution.model.name,
        "period_unit": result.solution.model.period_unit,
        "algorithm": result.algorithm,
        "track": result.track,
        "optimum": result.solution.objective,
        "optimum_bounds": result.solution.bounds,
        "average_cost": float(interquartile_mean([run.average_cost for run in result.runs])),
        "discounted_cost": cost if result.solution.model.discount else None,
        **graded(cost),
        "interval": (low, high),
        "excess_interval": [end["excess"] for end in ends],
        "score_interval": [end["score"] for end in ends[::-1]],
        "runs": runs,
    }


def _print(entries: list[dict[str, Any]]) -> None:
    rows = [
        [
            entry["model"],
            entry["algorithm"],
            output.amount(entry["average_cost" if entry["discounted_cost"] is None else "discounted_cost"], 7),
            f"{max(run['steps'] for run in entry['runs']):,}",
            f"{output.percent(entry['excess'])} ({' to '.join(map(output.percent, entry['excess_interval']))})",
            f"{output.score(entry['score'])} ({' to '.join(map(output.score, entry['score_interval']))})",
            ", ".join(f"{run['seed']}: {output.score(run['score'])}" for run in entry["runs"]),
        ]
        for entry in entries
    ]
    output.table(["model", "algorithm", "cost", "steps", "excess", "score", "each seed's score"], rows, [2, 3])
    output.say(
        f"Final agents on the {entries[0]['track']} track: the interquartile mean over the seeds, "
        "with its 95% bootstrap interval."
    )
    if len(entries[0]["runs"]) < 5:
        output.say("With so few seeds, that interval understates the uncertainty.")
    if any(run["interval"] for entry in entries for run in entry["runs"]):
        output.say(
            "Some costs are estimates, with intervals in the summary. A noisy model is graded from its upper bound."
        )


def _print_ladders(ladders: dict[str, dict[str, Any]]) -> None:
    rungs = ("run_to_failure", "best_rule", "optimum", "fully_observed")
    rows = [
        [name, *(output.amount(ladder[rung], 7) for rung in rungs), ladder["best_rule_name"]]
        for name, ladder in ladders.items()
    ]
    headings = ["model", "run to failure", "best tuned rule", "optimum", "level seen for free", "the rule"]
    output.table(headings, rows, [1, 2, 3, 4])

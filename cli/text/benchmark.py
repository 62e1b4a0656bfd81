"""The tables of a benchmark on single units."""

from collections.abc import Mapping, Sequence
from typing import Any

from limited_repair.baselines.planning.ladder import Ladder

from . import output

_DIGITS = 7
_ENOUGH_SEEDS = 5  # With fewer, a bootstrap has too few different samples to draw.


def print_unit_results(entries: Sequence[Mapping[str, Any]]) -> None:
    """A row for each model and algorithm, from the summary's entries."""
    headings = ["model", "algorithm", "excess", "cost", "steps", "score", "each seed's excess"]
    output.table(headings, [_result_cells(entry) for entry in entries], numbers=[3, 4])
    output.say(
        f"Final agents on the {entries[0]['track']} track: the interquartile mean over the seeds, "
        "with its 95% bootstrap interval."
    )
    if len(entries[0]["runs"]) < _ENOUGH_SEEDS:
        output.say("With so few seeds, that interval understates the uncertainty.")
    if any(run["interval"] for entry in entries for run in entry["runs"]):
        output.say(
            "Some costs are estimates, with intervals in the summary. A noisy model is graded from its upper bound."
        )


def _result_cells(entry: Mapping[str, Any]) -> list[str]:
    """One entry's row of the table."""
    cost = entry["average_cost"] if entry["discounted_cost"] is None else entry["discounted_cost"]
    steps = max(run["steps"] for run in entry["runs"])
    excess_range = " to ".join(output.percent(end) for end in entry["excess_interval"])
    score_range = " to ".join(output.score(end) for end in entry["score_interval"])
    return [
        entry["model"],
        entry["algorithm"],
        f"{output.percent(entry['excess'])} ({excess_range})",
        output.amount(cost, _DIGITS),
        f"{steps:,}",
        f"{output.score(entry['score'])} ({score_range})",
        ", ".join(f"{run['seed']}: {output.percent(run['excess'])}" for run in entry["runs"]),
    ]


def print_ladders(ladders: Mapping[str, Ladder]) -> None:
    """A row for each model, with the costs that its agents are held against."""
    rows = []
    for name, ladder in ladders.items():
        costs = (ladder.run_to_failure, ladder.best_rule, ladder.optimum, ladder.fully_observed)
        rows.append([name, *(output.amount(cost, _DIGITS) for cost in costs), ladder.best_rule_name])
    headings = ["model", "run to failure", "best tuned rule", "optimum", "level seen for free", "the rule"]
    output.table(headings, rows, numbers=[1, 2, 3, 4])

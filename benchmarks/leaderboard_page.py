"""The tables and the plot of docs/leaderboard.md, from the figures in benchmarks/leaderboard/."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from leaderboard_plan import BUDGETS, MODELS_BY_TRACK
from matplotlib.figure import Figure

from limited_repair.agents.benchmark.results import interquartile_mean
from limited_repair.cli.figures.style import BLUE, GREEN, GREY, ORANGE, styled

FIGURES = Path(__file__).parent / "leaderboard"
PAGE = Path(__file__).parent.parent / "docs" / "leaderboard.md"
PLOT = PAGE.parent / "images" / "budgets.png"

_TABLE = re.compile(r"(?P<opening><!-- table: (?P<name>[\w-]+) -->\n).*?(?P<closing><!-- end -->)", re.DOTALL)
_PLOTTED_MODELS = ("wearout", "paper")
_COLOURS = {"certainty-equivalent": GREEN, "q-learning": ORANGE, "ppo": BLUE, "recurrent-ppo": BLUE}
_LEAST_PLOTTED = 0.001  # Percent. A smaller excess is drawn here, since the axis is logarithmic.

Row = dict[str, Any]
"""A row of one of the CSV files. A model's *ladder* has the costs that its agents are held against."""


def page_with_tables() -> str:
    """The page, with each of its tables made anew."""
    runs = _runs()
    plain_runs = [row for row in runs if not row["without"]]
    tables = {
        "ladder": _ladder_table(),
        "informed": _informed_table([row for row in plain_runs if row["track"] == "informed"]),
        "ablation": _ablation_table([row for row in runs if row["without"]]),
        "families": _family_table(_read("families.csv")),
    }
    for track in MODELS_BY_TRACK:
        tables[track] = _budget_table([row for row in plain_runs if row["track"] == track], MODELS_BY_TRACK[track])

    def with_new_table(match: re.Match[str]) -> str:
        return f"{match['opening']}\n{tables[match['name']]}\n{match['closing']}"

    return _TABLE.sub(with_new_table, PAGE.read_text())


@styled
def budgets_figure() -> Figure:
    """The excess against the steps, with a panel for each track and each of two models."""
    figure = Figure(figsize=(10, 7.5))
    panels = figure.subplots(len(_PLOTTED_MODELS), len(MODELS_BY_TRACK), sharex=True, sharey="row")
    runs = _grouped(_runs(), "model", "track")
    ladders = _ladders()
    for row_of_panels, model in zip(panels, _PLOTTED_MODELS, strict=True):
        for axes, track in zip(row_of_panels, MODELS_BY_TRACK, strict=True):
            _draw_panel(axes, runs[model, track], ladders[model])
            axes.set(title=f"{model}, {track} track", xscale="log", yscale="log")
            axes.yaxis.set_major_formatter("{x:g}%")
        row_of_panels[0].set_ylabel("excess over the optimum")
    for axes in panels[-1]:
        axes.set_xlabel("steps")
        axes.xaxis.set_major_formatter("{x:,.0f}")

    lines, _ = panels[0, 0].get_legend_handles_labels()
    names = ["certainty equivalent", "Q-learning", "PPO (with an LSTM for memory)", "run to failure", "best tuned rule"]
    figure.legend(lines, names, loc="outside lower center", ncols=3)
    return figure


def _draw_panel(axes: Any, runs: list[Row], rungs: Row) -> None:
    """Each algorithm's interquartile mean, in a band from its best seed to its worst."""
    for (algorithm,), own_runs in _grouped(runs, "algorithm").items():
        by_budget = _grouped(own_runs, "budget").values()
        percentages = [[max(100 * row["excess"], _LEAST_PLOTTED) for row in seeds] for seeds in by_budget]
        colour = _COLOURS[algorithm]
        axes.plot(BUDGETS, interquartile_mean(percentages), "o-", color=colour, label=algorithm)
        lowest = [min(seeds) for seeds in percentages]
        highest = [max(seeds) for seeds in percentages]
        axes.fill_between(BUDGETS, lowest, highest, color=colour, alpha=0.15, linewidth=0)
    for rung, dashes in (("run_to_failure", "--"), ("best_rule", ":")):
        axes.axhline(100 * _excess(rungs, rungs[rung]), color=GREY, linestyle=dashes, label=rung)


# Reading the figures.


def _read(name: str) -> list[Row]:
    lines = (FIGURES / name).read_text().splitlines()
    return list(csv.DictReader(lines))


def _ladders() -> dict[str, Row]:
    return {row["model"]: row for row in _read("ladders.csv")}


def _runs() -> list[Row]:
    """The rows of runs.csv, each with its excess."""
    ladders = _ladders()
    return [row | {"excess": _excess(ladders[row["model"]], row["cost"])} for row in _read("runs.csv")]


def _excess(rungs: Row, cost: str) -> float:
    return float(cost) / float(rungs["optimum"]) - 1


def _grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[str, ...], list[Row]]:
    """The rows by their values in some columns, in the order in which those first appear."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[column] for column in columns)].append(row)
    return dict(groups)


# The tables.


def _markdown(headings: list[str], rows: Iterable[list[str]]) -> str:
    rule = ["---"] * len(headings)
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [headings, rule, *rows])


def _percent(share: float) -> str:
    """A percentage, with more decimals the smaller it is."""
    if share >= 0.1:
        return f"{share:.0%}"
    if share >= 0.01:
        return f"{share:.1%}"
    return f"{share:.2%}" if share >= 0.001 else f"{share:z.3%}"


def _mean_and_range(runs: list[Row]) -> str:
    """The interquartile mean of some seeds' excess, with the best and the worst."""
    excesses = [float(row["excess"]) for row in runs]
    return f"**{_percent(interquartile_mean(excesses))}** ({_percent(min(excesses))} to {_percent(max(excesses))})"


def _longest_seconds(runs: list[Row]) -> str:
    return f"{max(float(row['cpu_seconds']) for row in runs):.0f}"


def _ladder_table() -> str:
    """A row for each model, with the excess of what its agents are held against."""
    rows = []
    for name, rungs in _ladders().items():
        rows.append(
            [
                f"`{name}`",
                _percent(_excess(rungs, rungs["run_to_failure"])),
                f"{_percent(_excess(rungs, rungs['best_rule']))} ({rungs['best_rule_name']})",
                f"{float(rungs['optimum']):.6g}",
                f"{float(rungs['fully_observed']):.6g}",
            ]
        )
    return _markdown(["model", "run to failure", "best tuned rule", "optimal cost", "cost if the level is seen"], rows)


def _informed_table(runs: list[Row]) -> str:
    rows = []
    for (model,), seeds in _grouped(runs, "model").items():
        excesses = [row["excess"] for row in seeds]
        each_seed = ", ".join(_percent(excess) for excess in excesses)
        million_steps = f"{int(seeds[0]['steps']) / 1e6:.0f}"
        mean = f"**{_percent(interquartile_mean(excesses))}**"
        rows.append([f"`{model}`", mean, each_seed, million_steps, _longest_seconds(seeds)])
    return _markdown(["model", "excess", "each seed", "million steps", "CPU seconds"], rows)


def _budget_table(runs: list[Row], models: Iterable[str]) -> str:
    """A row for each model and algorithm of one track, with a column for each budget."""
    by_model = _grouped(runs, "model")
    rows = []
    for model in models:
        for (algorithm,), own_runs in _grouped(by_model[model,], "algorithm").items():
            cells = [_mean_and_range(seeds) for seeds in _grouped(own_runs, "budget").values()]
            rows.append([f"`{model}`", f"`{algorithm}`", *cells, _longest_seconds(own_runs)])
    return _markdown(["model", "algorithm", *(f"{steps:,} steps" for steps in BUDGETS), "CPU seconds"], rows)


def _ablation_table(runs: list[Row]) -> str:
    """A row for each aid that was taken away."""
    rows = []
    for (aid,), own_runs in _grouped(runs, "without").items():
        rows.append([aid, *(_mean_and_range(seeds) for seeds in _grouped(own_runs, "model").values())])
    models = [f"`{model}`" for (model,) in _grouped(runs, "model")]
    return _markdown(["taken away", *models], rows)


def _family_table(runs: list[Row]) -> str:
    """A row for each reference and each agent, with a column for each split."""
    rows = []
    for (track, policy), own_runs in _grouped(runs, "track", "policy").items():
        by_split = _grouped(own_runs, "split").values()
        if own_runs[0]["seed"]:
            training = f"{int(own_runs[0]['steps']) / 1e6:.0f} million steps, {_longest_seconds(own_runs)} CPU seconds"
            rows.append([track, f"`{policy}`", *(_each_seed_cell(seeds) for seeds in by_split), training])
        else:
            rows.append([track, policy, *(_reference_cell(only) for (only,) in by_split), ""])
    splits = [f"`{split}`" for (split,) in _grouped(runs, "split")]
    return _markdown(["track", "policy", *splits, "training"], rows)


def _reference_cell(row: Row) -> str:
    margin = (float(row["high"]) - float(row["low"])) / 2
    return f"**{float(row['excess']):.1%}** ± {100 * margin:.1f}"


def _each_seed_cell(runs: list[Row]) -> str:
    excesses = [float(row["excess"]) for row in runs]
    return f"**{_percent(interquartile_mean(excesses))}** ({', '.join(_percent(excess) for excess in excesses)})"

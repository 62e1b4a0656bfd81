"""The ``compare`` command."""

from dataclasses import asdict, fields
from functools import cache
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from limited_repair.cli.options import (
    TIME_LIMIT,
    Csv,
    Discount,
    EpisodeStart,
    Force,
    Json,
    ModelArgument,
    Observation,
    Plot,
    Seed,
    TimeLimit,
    check_outputs,
    open_model,
)
from limited_repair.cli.text import output
from limited_repair.models import UnitModel

if TYPE_CHECKING:
    from limited_repair.baselines.planning.comparison import Standing

_PERIODS = "The length of the run where there is no exact cost.  [default: 5e5, or by a fleet's size]"
_OTHERS = "Agents' folders, stable-baselines3 .zip files or their folders, or your own policies as module:attribute."


def compare(
    source: ModelArgument,
    others: Annotated[list[str] | None, Argument(metavar="[POLICY]...", help=_OTHERS)] = None,
    csv: Csv = None,
    plot: Plot = None,
    seed: Seed = 0,
    periods: Annotated[float | None, Option(metavar="N", help=_PERIODS)] = None,
    observation: Observation = None,
    episode_start: EpisodeStart = None,
    time_limit: TimeLimit = TIME_LIMIT,
    force: Force = False,
    discount: Discount = None,
    as_json: Json = False,
) -> None:
    """Rank the optimum, the classical rules and agents."""
    from limited_repair._utils.errors import whole_number
    from limited_repair.agents import load_agent
    from limited_repair.baselines import tune_rules
    from limited_repair.baselines.planning.comparison import standing
    from limited_repair.baselines.policies.adapters import checked_episode_start
    from limited_repair.baselines.policies.protocol import Policy
    from limited_repair.cli.policies import blamed_on, find_policy, scenario_of
    from limited_repair.cli.text import describe

    model, count = open_model(source, discount), whole_number("--periods", 5e5 if periods is None else periods, 1)
    starts = checked_episode_start(episode_start)
    check_outputs(force, csv, plot=plot, source=source)
    solution = cache(lambda: describe.solved(model, time_limit))
    given = {word: find_policy(word, model, solution, observation) for word in others or ()}
    policies: dict[str, Policy] = {"optimal": solution().policy, **tune_rules(model)}
    if scenario := scenario_of(model):
        policies["shipped agent"] = load_agent(scenario)
    rows = []
    for name, policy in (policies | given).items():
        with blamed_on(name):
            seen = observation if name in given else None
            rows.append(
                standing(solution(), name, policy, observation=seen, seed=seed, periods=count, episode_start=starts)
            )
    rows.sort(key=lambda row: (row.name != "optimal", row.objective))
    if csv:
        output.write_csv(csv, [_csv_row(model, row) for row in rows], force)
    if plot:
        from limited_repair.cli.figures.comparison import comparison_figure
        from limited_repair.cli.figures.style import write_figure

        write_figure(plot, comparison_figure(model, rows), force)
    if as_json:
        output.print_json(describe.labels(model) | {"policies": rows})
    else:
        output.say(describe.headline(model))
        _print(model, rows)
        for line in describe.wide_bounds_caveat(solution()):
            output.say(line)


def _csv_row(model: UnitModel, row: "Standing") -> dict[str, object]:
    from limited_repair.baselines.scoring.exact.tallies import CostSplit

    low, high = row.interval or (None, None)
    split = asdict(row.split) if row.split else dict.fromkeys(field.name for field in fields(CostSplit))
    figures = {name: getattr(row, name) for name in ("name", "average_cost", "excess", "score", "method")}
    return (
        figures
        | {"low": low, "high": high}
        | split
        | {"description": row.description, "period_unit": model.period_unit}
        | ({"discounted_cost": row.discounted_cost} if model.discount else {})
    )


def _print(model: UnitModel, rows: "list[Standing]") -> None:
    from limited_repair.cli.text.describe import cost_heading

    inexact = any(row.interval for row in rows)
    cells = [
        [row.name, output.amount(row.objective, 7), output.percent(row.excess), output.score(row.score)]
        + [
            f"{row.method}: {(output.proven if row.method == 'bounded' else output.span)(row.interval)}"
            if row.interval
            else row.method
        ]
        * inexact
        + [row.description]
        for row in rows
    ]
    output.table(
        ["policy", cost_heading(model), "excess", "score", *["how"] * inexact, ""],
        cells,
        [1, 2, 3],
    )
    output.say("A score of 0 is doing nothing, and 1 is optimal." + ("" if inexact else " Every cost is exact."))
    if inexact:
        output.say("Estimates and simulations share their random numbers, and come with 95% intervals.")
    if model.noisy:
        output.say("The optimum is only bracketed, so excess and score are measured from its upper bound.")

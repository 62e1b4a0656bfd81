"""The ``train`` command."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from limited_repair.cli.options import (
    Discount,
    Force,
    Json,
    ModelArgument,
    Seed,
    Settings,
    Steps,
    Track,
    open_model,
    training_settings,
)
from limited_repair.cli.text import output

if TYPE_CHECKING:
    from limited_repair.baselines import Solution
    from limited_repair.baselines.planning.comparison import Standing

_ALGORITHMS = "ppo, maskable-ppo, a2c, dqn or recurrent-ppo.  [default: ppo; for the memory track, recurrent-ppo]"


def train(
    source: ModelArgument,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to save the agent in.")],
    algo: Annotated[str | None, Option(help=_ALGORITHMS)] = None,
    track: Track = "informed",
    seed: Seed = 0,
    steps: Steps = None,
    settings: Settings = None,
    force: Force = False,
    discount: Discount = None,
    as_json: Json = False,
) -> None:
    """Train an agent, and score it against the optimum."""
    from limited_repair import agents
    from limited_repair.agents.training import learn_and_save
    from limited_repair.baselines.planning.comparison import standing
    from limited_repair.cli.text import describe

    model = open_model(source, discount)
    with redirect_stdout(sys.stderr):  # Where stable-baselines3 is told to be verbose.
        changes = training_settings(steps, settings)
        agent, out = learn_and_save(
            lambda: agents.train(model if discount else source, algo, seed, track=track, **changes), out, force
        )
    output.remark(f"Saved the agent in {out}")
    solution = describe.solved(model)
    result = standing(solution, str(out), agent)
    if as_json:
        figures = {
            name: getattr(result, name)
            for name in ("average_cost", "discounted_cost", "excess", "score", "method", "interval")
        }
        optimum = {"optimum": solution.objective, "optimum_bounds": solution.bounds}
        output.print_json(describe.labels(model) | figures | optimum | {"out": out, "training": agent.training})
    else:
        _print(solution, result, agent.training)


def _print(solution: "Solution", result: "Standing", training: Mapping[str, Any]) -> None:
    from limited_repair.cli.text import describe

    model = solution.model
    certainty = "exact" if result.interval is None else f"estimated; 95% interval {output.span(result.interval)}"
    optimal, score = output.amount(solution.objective, 7), output.score(result.score)
    grade = f"{output.percent(result.excess)} above the optimum of {optimal}, a score of {score}"
    if model.noisy:
        excess = describe.excess_range(solution.bounds, result.objective)
        grade = f"{excess} above the optimum. Measured from the upper bound of {optimal}, its score is {score}"
    meaning = "in all, discounted" if model.discount else f"per {model.period_unit}"
    output.say(
        f"Trained {training['algorithm']} on {model.name} for {training['steps']:,} steps "
        f"in {training['seconds']:.0f} s, on the {training['track']} track with seed {training['seed']}.",
        f"The final agent costs {output.amount(result.objective, 7)} {meaning} ({certainty}).",
        f"That is {grade}.",
        *describe.wide_bounds_caveat(solution),
    )

"""The ``train`` command."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from limited_repair.cli.options import (
    OUTPUT,
    TIME_LIMIT,
    TRAINING,
    Discount,
    Force,
    Json,
    ModelArgument,
    Seed,
    Settings,
    Steps,
    TimeLimit,
    Track,
    training_settings,
)
from limited_repair.cli.text import output

EXAMPLES = """Examples:
limited-repair train wearout --out agent
limited-repair train wearout --track model-free --steps 2e6 --set ent_coef=0.02 --out blind-agent
limited-repair train fleet-100 --out shared-agent
limited-repair train 2-of-4 --algo decentralised-ppo --out team
limited-repair train wear --track any-model --out generalist
"""

_ALGORITHMS = (
    "ppo, maskable-ppo, a2c, dqn or recurrent-ppo. For a fleet: ppo, central-ppo or decentralised-ppo. "
    "For a family: recurrent-ppo or ppo.  [default: ppo; for the memory and unknown-model tracks, recurrent-ppo]"
)


def train(
    source: ModelArgument,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to save the agent in.", rich_help_panel=OUTPUT)],
    discount: Discount = None,
    algo: Annotated[str | None, Option(help=_ALGORITHMS, rich_help_panel=TRAINING)] = None,
    track: Track = None,
    steps: Steps = None,
    settings: Settings = None,
    seed: Seed = 0,
    time_limit: TimeLimit = TIME_LIMIT,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Train an agent, and score it against the optimum."""
    from limited_repair.agents.training import learn_and_save, new_job, run_job
    from limited_repair.cli.presenters.opening import open_presenter

    presenter = open_presenter(source, discount, time_limit)
    job = new_job(presenter.problem.model, algo, seed, track, training_settings(steps, settings))
    recorded_source = None if discount else source  # With another discount, the source is not the model any more.
    with redirect_stdout(sys.stderr):  # Where stable-baselines3 is told to be verbose.
        agent, out = learn_and_save(lambda: run_job(job, recorded_source), out, force)
    output.remark(f"Saved the agent in {out}")

    score = presenter.problem.score(agent)
    if as_json:
        output.print_json(presenter.labels() | presenter.agent_json(score) | {"out": out, "training": agent.training})
    else:
        output.say(*presenter.agent_sentences(score, agent.training))

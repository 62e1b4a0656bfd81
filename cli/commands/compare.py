"""The ``compare`` command."""

from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from limited_repair._utils.errors import whole_number
from limited_repair.cli.options import (
    RUNNING,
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
)
from limited_repair.cli.text import output

EXAMPLES = """Examples:
limited-repair compare wearout
limited-repair compare wearout agent-folder rules.py:my_rule --plot comparison.png
limited-repair compare wear --split beyond --plot regret.png
"""

_PERIODS = "The length of the run where there is no exact cost.  [default: 5e5, or by the problem's size]"
_FAMILY = "On a family"
_SPLIT = "The models to score on.  [default: test]"
_HORIZON = "The periods of an episode.  [default: 1000]"
_CONTEXT = "Show your own policies the model's numbers."
_OTHERS = "Agents' folders, stable-baselines3 .zip files or their folders, or your own policies as module:attribute."


def compare(
    source: ModelArgument,
    others: Annotated[list[str] | None, Argument(metavar="[POLICY]...", help=_OTHERS)] = None,
    discount: Discount = None,
    periods: Annotated[float | None, Option(metavar="N", help=_PERIODS, rich_help_panel=RUNNING)] = None,
    observation: Observation = None,
    episode_start: EpisodeStart = None,
    split: Annotated[str | None, Option(metavar="NAME", help=_SPLIT, rich_help_panel=_FAMILY)] = None,
    horizon: Annotated[int | None, Option(metavar="N", help=_HORIZON, rich_help_panel=_FAMILY)] = None,
    context: Annotated[bool, Option("--context", help=_CONTEXT, rich_help_panel=_FAMILY)] = False,
    seed: Seed = 0,
    time_limit: TimeLimit = TIME_LIMIT,
    csv: Csv = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Rank the optimum, the classical rules and agents."""
    from limited_repair.agents.storage import shipped_agent
    from limited_repair.baselines.problems.base import ScoreOptions
    from limited_repair.cli.comparison import reference_policies, scored
    from limited_repair.cli.policies import blamed_on, find_policy
    from limited_repair.cli.presenters.opening import open_presenter

    presenter = open_presenter(source, discount, time_limit)
    problem = presenter.problem
    length = presenter.usual_periods if periods is None else whole_number("--periods", periods, 1)
    for_users = ScoreOptions(
        observation=observation,
        episode_start=episode_start,
        periods=length,
        seed=seed,
        split=split,
        horizon=horizon,
        context=context or None,
    )
    for_ours = replace(for_users, observation=None, context=None)  # Our policies know what they see.
    problem.check_options(for_users)
    check_outputs(force, csv, plot=plot, source=source)

    given = {word: find_policy(word, presenter, observation) for word in others or ()}
    ours = reference_policies(problem)
    agent = shipped_agent(problem.model)
    if agent is not None:
        ours["shipped agent"] = agent
    rows = []
    for name, policy in (ours | given).items():
        with blamed_on(name):
            rows.append(scored(problem, name, policy, for_users if name in given else for_ours))
    rows.sort(key=presenter.rank)

    if csv:
        output.write_csv(csv, [presenter.policy_csv(row) for row in rows], force)
    if plot:
        from limited_repair.cli.figures.style import write_figure

        write_figure(plot, presenter.comparison_figure(rows), force)
    if as_json:
        output.print_json(presenter.labels() | {"policies": [presenter.policy_json(row) for row in rows]})
    else:
        output.say(presenter.headline())
        presenter.print_comparison(rows)

"""The ``simulate`` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from limited_repair._utils.errors import InputError, whole_number
from limited_repair.cli.options import (
    POLICY_HELP,
    RUNNING,
    TIME_LIMIT,
    WORKERS,
    Discount,
    EpisodeStart,
    Json,
    ModelArgument,
    Observation,
    Seed,
    TimeLimit,
)
from limited_repair.cli.text import output

if TYPE_CHECKING:
    from limited_repair.baselines.policies.protocol import Policy
    from limited_repair.baselines.problems.base import ScoreOptions
    from limited_repair.cli.presenters.fleet import FleetPresenter
    from limited_repair.cli.presenters.unit import UnitPresenter

EXAMPLES = """Examples:
limited-repair simulate paper --periods 2e8
limited-repair simulate fleet-100 --policy worst-first
"""

_USUAL_PERIODS = 10**7
_USUAL_NOISY_PERIODS = 10**6  # A noisy model takes far longer to simulate.
_PERIODS = "The length of the run.  [default: 1e7; 1e6 if the model is noisy; or by a fleet's size]"


def simulate(
    source: ModelArgument,
    discount: Discount = None,
    policy: Annotated[str, Option(help=POLICY_HELP, rich_help_panel=RUNNING)] = "optimal",
    periods: Annotated[float | None, Option(metavar="N", help=_PERIODS, rich_help_panel=RUNNING)] = None,
    observation: Observation = None,
    episode_start: EpisodeStart = None,
    seed: Seed = 0,
    time_limit: TimeLimit = TIME_LIMIT,
    threads: Annotated[
        int | None, Option(help="Threads to use.  [default: one for each core]", rich_help_panel=WORKERS)
    ] = None,
    as_json: Json = False,
) -> None:
    """Check a policy's cost by drawing the hidden process."""
    from limited_repair.baselines.problems.base import ScoreOptions
    from limited_repair.baselines.scoring.simulation.simulator import MAX_PERIODS
    from limited_repair.cli.policies import find_policy
    from limited_repair.cli.presenters.fleet import FleetPresenter
    from limited_repair.cli.presenters.opening import open_presenter
    from limited_repair.cli.presenters.unit import UnitPresenter

    presenter = open_presenter(source, discount, time_limit)
    if not isinstance(presenter, UnitPresenter | FleetPresenter):
        raise InputError(f"simulate takes a unit or a fleet, and {source} is neither. compare scores a family.")
    length = None if periods is None else whole_number("--periods", periods, 1, MAX_PERIODS)
    options = ScoreOptions(observation=observation, episode_start=episode_start, periods=length, seed=seed)
    presenter.problem.check_options(options)
    name = presenter.problem.best_policy_name if policy == "optimal" else policy
    chosen = find_policy(name, presenter, observation)
    if isinstance(presenter, UnitPresenter):
        _simulate_unit(presenter, name, chosen, options, threads, as_json)
    else:
        _simulate_fleet(presenter, name, chosen, options, as_json)


def _simulate_unit(
    presenter: "UnitPresenter", name: str, policy: "Policy", options: "ScoreOptions", threads: int | None, as_json: bool
) -> None:
    """The simulation, beside the cost that follows from the beliefs if the policy has one."""
    from limited_repair import baselines
    from limited_repair.baselines.policies.adapters import checked_episode_start
    from limited_repair.baselines.policies.consistency import HasMemoryError
    from limited_repair.cli.policies import blamed_on
    from limited_repair.cli.text.simulation import evaluation_json, print_simulation

    model = presenter.problem.model
    usual_periods = _USUAL_NOISY_PERIODS if model.noisy else _USUAL_PERIODS
    with blamed_on(name):
        run = baselines.simulate(
            model,
            policy,
            options.periods or usual_periods,
            options.seed,
            observation=options.observation,
            threads=threads,
            episode_start=checked_episode_start(options.episode_start),
        )
        try:
            evaluation = baselines.evaluate(model, policy, observation=options.observation, seed=options.seed)
        except HasMemoryError:
            evaluation = None
    if as_json:
        asked = {"policy": name, "seed": options.seed}
        output.print_json(presenter.labels() | asked | vars(run) | evaluation_json(evaluation))
    else:
        output.say(presenter.headline())
        print_simulation(model, name, options.seed, run, evaluation)


def _simulate_fleet(
    presenter: "FleetPresenter", name: str, policy: "Policy", options: "ScoreOptions", as_json: bool
) -> None:
    """The cost from the regrets, beside the costs as they were paid."""
    from limited_repair.cli.policies import blamed_on
    from limited_repair.cli.text.fleet import bound_sentence, cost_heading

    problem = presenter.problem.solved()
    with blamed_on(name):
        run = problem.score(policy, options).details
    if as_json:
        output.print_json(presenter.labels() | {"policy": name, "seed": options.seed} | vars(run))
        return
    output.say(presenter.headline(), f"Policy {name}: {run.periods:,} periods, seed {options.seed}")
    rows = [
        ["simulated, from the regrets", output.amount(run.cost), output.span(run.interval)],
        ["simulated, as paid", output.amount(run.paid_cost), output.span(run.paid_interval)],
    ]
    output.table(["", cost_heading(problem.model), "95% interval"], rows, numbers=[1])
    output.say(bound_sentence(problem.solution))

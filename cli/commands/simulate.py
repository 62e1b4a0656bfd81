"""The ``simulate`` command."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from limited_repair.cli.options import (
    POLICY_HELP,
    Discount,
    EpisodeStart,
    Json,
    ModelArgument,
    Observation,
    Seed,
    open_model,
)
from limited_repair.cli.text import output
from limited_repair.models import UnitModel
from limited_repair.models.wording import periods_phrase

if TYPE_CHECKING:
    from limited_repair.baselines import Evaluation, Simulation


def simulate(
    source: ModelArgument,
    policy: Annotated[str, Option(help=POLICY_HELP)] = "optimal",
    periods: Annotated[float | None, Option(metavar="N", help="[default: 1e7, or 1e6 if the model is noisy]")] = None,
    seed: Seed = 0,
    threads: Annotated[int | None, Option(help="[default: one for each core]")] = None,
    observation: Observation = None,
    episode_start: EpisodeStart = None,
    discount: Discount = None,
    as_json: Json = False,
) -> None:
    """Check a policy's cost by drawing the hidden process."""
    from limited_repair import baselines
    from limited_repair._utils.errors import whole_number
    from limited_repair.baselines.policies.adapters import checked_episode_start
    from limited_repair.baselines.policies.consistency import HasMemoryError
    from limited_repair.baselines.scoring.simulation.simulator import MAX_PERIODS
    from limited_repair.cli.policies import blamed_on, find_policy
    from limited_repair.cli.text import describe

    model, starts = open_model(source, discount), checked_episode_start(episode_start)
    count = whole_number("--periods", (1e6 if model.noisy else 1e7) if periods is None else periods, 1, MAX_PERIODS)
    chosen = find_policy(policy, model, lambda: describe.solved(model), observation)
    with blamed_on(policy):
        run = baselines.simulate(
            model, chosen, count, seed, observation=observation, threads=threads, episode_start=starts
        )
        try:
            evaluation = baselines.evaluate(model, chosen, observation=observation, seed=seed)
        except HasMemoryError:
            evaluation = None
    if as_json:
        output.print_json(describe.labels(model) | {"policy": policy, "seed": seed} | vars(run) | _computed(evaluation))
        return
    lives = f" in {run.lives:,} lives" if run.lives else ""
    output.say(describe.headline(model), f"Policy {policy}: {periods_phrase(model, run.periods)}{lives}, seed {seed}")
    _print(model, run, evaluation)


def _computed(evaluation: "Evaluation | None") -> dict[str, object]:
    """The JSON's figures from the beliefs, to set beside the simulation's."""
    interval = evaluation and (
        evaluation.interval if evaluation.discounted_cost is None else evaluation.average_interval
    )
    average = evaluation and evaluation.average_cost
    return {
        "exact_cost": None if interval else average,
        "estimated_cost": average if interval else None,
        "estimated_interval": interval,
        "exact_discounted_cost": evaluation.discounted_cost if evaluation and evaluation.exact else None,
    }


def _print(model: UnitModel, run: "Simulation", evaluation: "Evaluation | None") -> None:
    def table(heading: str, simulated: dict[str, Any], computed: tuple[float, Any] | None) -> None:
        rows = simulated | ({"estimated from the beliefs" if computed[1] else "exact": computed} if computed else {})
        cells = [
            (name, output.amount(cost, 7), output.span(ends, 7) if ends else "") for name, (cost, ends) in rows.items()
        ]
        output.table(["", heading, "95% interval"], cells, numbers=[1])

    smooth = (
        "simulated, charging the risk of failure" if model.table.failure else "simulated, charging each step's mean"
    )
    averages = {smooth: (run.average_cost, run.interval), "simulated, as paid": (run.paid_cost, run.paid_interval)}
    spread = None if evaluation is None else evaluation.average_interval if model.discount else evaluation.interval
    table(f"cost per {model.period_unit}", averages, (evaluation.average_cost, spread) if evaluation else None)
    if model.discount:
        discounted = {"simulated": (run.discounted_cost, run.discounted_interval)}
        table("discounted cost", discounted, (evaluation.objective, evaluation.interval) if evaluation else None)
    if evaluation is None:
        output.say("This policy depends on the unit's history or on a coin of its own, so it has no exact cost here.")
    elif evaluation.exact:
        low, high = run.discounted_interval or run.interval
        inside = low <= evaluation.objective <= high
        where = "within the interval." if inside else "outside the interval, as 1 seed in 20 should find."
        output.say(f"The exact {'discounted ' * bool(model.discount)}cost lies {where}")

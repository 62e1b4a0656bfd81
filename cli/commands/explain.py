"""The ``explain`` command."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument

from limited_repair.cli.options import (
    POLICY_HELP,
    TIME_LIMIT,
    Csv,
    Discount,
    Force,
    Json,
    ModelArgument,
    Plot,
    check_outputs,
    require_unit,
)
from limited_repair.cli.text import output
from limited_repair.models.wording import state_phrase

if TYPE_CHECKING:
    from limited_repair.baselines import Explanation

EXAMPLES = """Examples:
limited-repair explain wearout periodic
limited-repair explain wearout agent-folder --plot losses.png
"""

_SHOWN = 12  # States in the table. The files have them all.


def explain(
    source: ModelArgument,
    policy: Annotated[str, Argument(help=POLICY_HELP)] = "agent",
    discount: Discount = None,
    csv: Csv = None,
    plot: Plot = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show where a policy loses to the optimum."""
    from limited_repair import baselines
    from limited_repair.baselines import Departure
    from limited_repair.cli.policies import blamed_on, find_policy
    from limited_repair.cli.presenters.unit import UnitPresenter
    from limited_repair.models.kinds import require_perfect_observation

    require_unit("explain", source)
    presenter = UnitPresenter.open(source, discount, TIME_LIMIT)
    model = presenter.problem.model
    require_perfect_observation(model, "Splitting the excess cost")
    check_outputs(force, csv, plot=plot, source=source)
    chosen = find_policy(policy, presenter)
    with blamed_on(policy):
        explanation = baselines.explain(model, chosen)

    rows = [departure._asdict() | {"loss": departure.loss} for departure in explanation.departures]
    if csv:
        output.write_csv(csv, rows, force, [*Departure._fields, "loss"])
    if plot:
        from limited_repair.cli.figures import explanation_figure
        from limited_repair.cli.figures.style import write_figure

        write_figure(plot, explanation_figure(explanation, policy), force)
    if as_json:
        figures = {
            "average_cost": explanation.average_cost,
            "discounted_cost": explanation.discounted_cost,
            "optimum": explanation.optimum,
            "departures": rows,
            "schedule": list(explanation.schedule),
            "optimal_schedule": list(explanation.optimal_schedule),
        }
        output.print_json(presenter.labels() | figures)
    else:
        _print(policy, explanation)


def _print(policy: str, explanation: "Explanation") -> None:
    """The policy's cost beside the optimum, and a table of the states in which it loses most."""
    from limited_repair.cli.text import describe

    model = explanation.schedule.model
    departures = explanation.departures
    cost = describe.cost_phrase(model, output.amount(explanation.objective, 7))
    optimum = output.amount(explanation.optimum, 7)
    output.say(describe.headline(model), f"{policy} costs {cost}, and the optimum {optimum}.")
    if not departures:
        output.say("It takes a best action in every state that it reaches.")
        return

    visits = "visits" if model.discount else "visit rate"
    headings = ["last known state", "since", "does", "best", visits, "advantage", "loss"]
    rows = []
    for departure in departures[:_SHOWN]:
        rows.append(
            [
                state_phrase(model, departure.level, departure.repairs),
                str(departure.since),
                departure.action,
                departure.best_action,
                output.amount(departure.visit_rate, 3),
                output.amount(departure.advantage, 3),
                output.amount(departure.loss, 3),
            ]
        )
    blanks = [""] * (len(headings) - 2)
    losses = [departure.loss for departure in departures]
    other_losses = losses[_SHOWN:]
    if other_losses:
        rows.append([f"{len(other_losses):,} other states", *blanks, output.amount(sum(other_losses), 3)])
    rows.append(["all", *blanks, output.amount(sum(losses), 3)])
    output.table(headings, rows, numbers=[1, 4, 5, 6])

"""A policy's schedule beside the optimal one, and where the policy loses."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from limited_repair.baselines import Explanation
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.cli.text import output
from limited_repair.cli.text.describe import cost_heading
from limited_repair.models.wording import level_name

from .style import action_colour, label, styled, tick_positions

# Limits that keep the text of a large model's figure from overlapping.
_MOST_LABELLED_CELLS = 200
_MOST_LEVEL_TICKS = 12
_MOST_REPAIR_TICKS = 20
_MOST_LEGEND_ENTRIES = 12

_SMALLEST_LABELLED_SHARE = 0.005  # A smaller one would be written as 0%.
_COLOUR_HEADROOM = 1.6  # The colour scale runs to so many times the largest share, so that black text shows on it.


@styled
def explanation_figure(explanation: Explanation, name: str = "policy") -> Figure:
    """Draw where a policy departs from the optimum.

    Args:
        explanation: the result of `explain`.
        name: what the figure calls the policy.

    Returns:
        A figure of three grids, with a cell for each known level and repair count: the policy's schedule, the optimal
        schedule, and each cell's share of the policy's loss.
    """
    model = explanation.schedule.model
    row_count = model.max_repairs + 1
    width = np.clip(1.6 * model.levels + 4, 12, 20)
    height = np.clip(0.42 * row_count + 2.2, 4.2, 12)
    figure = Figure(figsize=(width, height))

    policy_axes, optimal_axes, loss_axes = figure.subplots(1, 3, sharey=True)
    _draw_schedule(policy_axes, explanation.schedule, f"{label(name, 22)}: {output.amount(explanation.objective)}")
    _draw_schedule(optimal_axes, explanation.optimal_schedule, f"optimal: {output.amount(explanation.optimum)}")
    _draw_losses(loss_axes, explanation)

    level_ticks = tick_positions(model.levels, _MOST_LEVEL_TICKS)
    level_labels = [label(level_name(model, index), 10) for index in level_ticks]
    for axes in (policy_axes, optimal_axes, loss_axes):
        axes.set_xticks(level_ticks, level_labels)
        axes.set_xlabel("last known level")
    policy_axes.set_yticks(tick_positions(row_count, _MOST_REPAIR_TICKS))
    policy_axes.set_ylabel("repairs so far")

    figure.legend(handles=_legend_patches(explanation), loc="outside lower center", ncols=4)
    figure.suptitle(f"{label(model.name)}: the wait before each action, and the {label(cost_heading(model))}")
    return figure


def _draw_schedule(axes: Any, schedule: Schedule, title: str) -> None:
    """Draw a schedule as a grid, in which each cell has its action's colour and shows the wait before that action."""
    colours = np.array([to_rgb(action_colour(schedule.model, entry.action)) for entry in schedule])
    axes.imshow(colours.reshape(*schedule.waits.shape, 3), aspect="auto")
    axes.set_title(title)
    if schedule.waits.size > _MOST_LABELLED_CELLS:
        return

    for entry in schedule:
        if entry.action in ("never", "wait"):
            text = ""
        elif entry.wait == 0:
            text = "now"
        else:
            text = str(entry.wait)
        axes.text(entry.level - 1, entry.repairs, text, ha="center", va="center", fontsize=10)


def _draw_losses(axes: Any, explanation: Explanation) -> None:
    """Draw a grid with the share of the policy's loss that arises after each known level and repair count."""
    losses = np.zeros(explanation.schedule.waits.shape)
    for departure in explanation.departures:
        losses[departure.repairs, departure.level - 1] += departure.loss
    total_loss = float(losses.sum())
    shares = losses / (total_loss or 1.0)

    top_of_scale = _COLOUR_HEADROOM * shares.max()
    axes.imshow(shares, cmap="Reds", vmin=0, vmax=top_of_scale or 1, aspect="auto")
    axes.set_title(f"share of the {output.amount(total_loss, 3)} lost")
    if shares.size > _MOST_LABELLED_CELLS:
        return

    for repairs, index in np.argwhere(shares >= _SMALLEST_LABELLED_SHARE):
        axes.text(index, repairs, f"{shares[repairs, index]:.0%}", ha="center", va="center", fontsize=10)


def _legend_patches(explanation: Explanation) -> list[Patch]:
    """Return a patch for each action in the two schedules, starting with those of the optimal one."""
    model = explanation.schedule.model
    entries = [*explanation.optimal_schedule, *explanation.schedule]
    actions = list(dict.fromkeys(entry.action for entry in entries))
    shown_actions = actions[:_MOST_LEGEND_ENTRIES]
    return [Patch(color=action_colour(model, action), label=label(action, 30)) for action in shown_actions]

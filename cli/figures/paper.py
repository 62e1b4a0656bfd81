"""The paper's Figures 1-8, as their captions and the text describe them, for any model of the paper's kind.

In its notation, k is the repair count, pi_i the chance of level i, and e_i the belief that is sure of level i.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import whole_number
from limited_repair.baselines import Solution, solve
from limited_repair.baselines.paper import Boundaries
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import require_papers_model
from limited_repair.models.wording import level_phrase

from .style import BLUE, COLOURS, GREEN, GREY, ORANGE, PINK, RED, label, styled
from .triangle import ACTION_LABELS, Triangle, action_patches, simplex_is_sliced

_MOST_SHOWN = 12  # The most levels, or repair counts, that one figure has room for.
_SLICES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.8)  # The chances of level 1 at which the simplex is cut.
_SLICES_PER_ROW = 3
_EDGE_POINTS = 401  # The beliefs at which Figure 8 computes the action values.
_EDGE_MARGIN = 1e-9  # Figure 8 stops short of the very ends, where the level is known and inspecting is idle.
_ACTION_LINE_COLOURS = {"wait": GREY, "inspect": BLUE, "repair": ORANGE, "replace": PINK}


class _BoundaryLine(NamedTuple):
    """One of the paper's closed-form boundaries, and how it is drawn."""

    statement: str
    margin: Callable[[Floats], Floats]
    """A function of (n, m) beliefs that is zero on the boundary."""
    colour: str
    dashes: Any


def paper_figures(model: ModelLike = "paper") -> Iterator[Figure]:
    """Draw the paper's Figures 1 to 8.

    Args:
        model: a model of the paper's kind, or anything from which `load_model` makes one.

    Yields:
        The eight figures, in order. The last two compare with the same model under perfect repair.
    """
    model = load_model(model)
    require_papers_model(model, "Drawing the paper's figures")
    solution = solve(model)

    always_to_best_level = np.zeros((model.levels, model.levels))
    always_to_best_level[:, 0] = 1.0
    perfect_repair_model = model.replace(repair_effect=always_to_best_level, name=f"{model.name} with perfect repair")
    perfect_repair_solution = solve(perfect_repair_model)

    yield bias_figure(solution)
    yield simplex_figure(solution, repairs=0)
    yield simplex_figure(solution, repairs=model.max_repairs)
    yield slices_figure(solution)
    yield boundaries_figure(solution, repairs=3 * model.max_repairs // 4)
    yield boundaries_figure(solution, repairs=model.max_repairs)
    yield slices_figure(perfect_repair_solution)
    yield action_values_figure({"(a) imperfect repair": solution, "(b) perfect repair": perfect_repair_solution})


@styled
def bias_figure(solution: Solution) -> Figure:
    """Draw Figure 1: the bias b(e_i, k), which is what a known level costs over a new unit.

    Args:
        solution: the result of `solve`.

    Returns:
        A figure with a curve against the repair count k for each level, or for twelve levels if there are more.
    """
    model = solution.model
    figure = Figure(figsize=(9, 5.5))
    axes = figure.subplots()

    shown_levels = _evenly_spread(model.levels)
    for position in reversed(range(len(shown_levels))):  # The worst first, so that the legend lists it on top.
        index = shown_levels[position]
        if len(shown_levels) <= len(COLOURS):
            colour: Any = COLOURS[position]
        else:
            colour = colormaps["viridis"](position / len(shown_levels))
        axes.plot(solution.bias[:, index], "o-", color=colour, label=label(level_phrase(model, index), 24))

    axes.set(xlabel="repairs so far, k", ylabel="bias b(eᵢ, k), with b(e₁, 0) = 0")
    axes.set_title(f"{label(model.name)}: what a known level costs over a new unit")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.grid(alpha=0.25)
    figure.legend(loc="outside right center")
    return figure


@styled
def simplex_figure(solution: Solution, repairs: int) -> Figure:
    """Draw Figure 2 or 3: the optimal action over the belief simplex, at one repair count.

    Args:
        solution: the result of `solve`.
        repairs: the repair count k.

    Returns:
        A figure with a triangle for each of several chances of level 1, or with one triangle if that is the whole
        simplex.
    """
    model = solution.model
    repairs = whole_number("repairs", repairs, 0, model.max_repairs)
    new_shares = _SLICES if simplex_is_sliced(model) else (0.0,)
    columns = min(len(new_shares), _SLICES_PER_ROW)
    rows = math.ceil(len(new_shares) / columns)
    figure = Figure(figsize=(11, 7.6))

    actions_drawn: set[str] = set()
    for number, new_share in enumerate(new_shares, 1):
        axes = figure.add_subplot(rows, columns, number)
        actions_drawn |= Triangle(model, new_share).draw(axes, solution, repairs)
        axes.set_title(f"π₁ = {new_share:g}" if simplex_is_sliced(model) else "")

    figure.suptitle(f"{label(model.name)}: the optimal action at k = {repairs}, over the belief simplex")
    figure.legend(handles=action_patches(actions_drawn), loc="outside lower center", ncols=4)
    return figure


@styled
def slices_figure(solution: Solution) -> Figure:
    """Draw Figure 4 or 7: the optimal action on the slice pi_1 = 0 of the simplex, as the repairs add up.

    Args:
        solution: the result of `solve`.

    Returns:
        A figure with a triangle for each repair count, or for twelve counts if there are more.
    """
    model = solution.model
    repair_counts = _evenly_spread(model.max_repairs + 1)
    if len(repair_counts) in (5, 6, 9):
        columns = 3  # These fill rows of three better than rows of four.
    else:
        columns = min(len(repair_counts), 4)
    rows = math.ceil(len(repair_counts) / columns)
    triangle = Triangle(model, pixels=240)
    figure = Figure(figsize=(max(3.5 * columns, 9), 3 * rows + 1))

    actions_drawn: set[str] = set()
    for number, repairs in enumerate(repair_counts, 1):
        axes = figure.add_subplot(rows, columns, number)
        actions_drawn |= triangle.draw(axes, solution, repairs, font_size=10)
        axes.text(-0.1, 0.75, f"k = {repairs}", fontsize=14)

    title = f"{label(model.name, 50)}: the optimal action"
    if simplex_is_sliced(model):
        title += " at π₁ = 0"
    figure.suptitle(title)
    figure.legend(handles=action_patches(actions_drawn), loc="outside lower center", ncols=4)
    return figure


@styled
def boundaries_figure(solution: Solution, repairs: int) -> Figure:
    """Draw Figure 5 or 6: the paper's closed-form boundaries, over the regions of the optimal actions.

    Args:
        solution: the result of `solve`.
        repairs: the repair count k.

    Returns:
        A figure with one triangle, the slice pi_1 = 0. Its legend names each boundary's lemma or corollary.
    """
    model = solution.model
    lines = _boundary_lines(solution, repairs)
    triangle = Triangle(model, pixels=600)
    figure = Figure(figsize=(12, 6.5))
    axes = figure.subplots()

    actions_drawn = triangle.draw(axes, solution, repairs, font_size=13)
    legend_handles: list[Any] = action_patches(actions_drawn)
    for number, line in enumerate(lines, 1):
        margins = line.margin(triangle.beliefs)
        is_drawn = triangle.draw_zero_line(axes, margins, colors=line.colour, linestyles=line.dashes, linewidths=2.5)
        text = f"Line {number}. {line.statement}"
        if not is_drawn:
            text += "\n(lies outside this slice)"
        legend_handles.append(Line2D([], [], color=line.colour, linestyle=line.dashes, linewidth=2.5, label=text))

    title = f"{label(model.name)}: action boundaries at k = {repairs}"
    if simplex_is_sliced(model):
        title += ", π₁ = 0"
    figure.suptitle(title)
    figure.legend(handles=legend_handles, loc="outside right center", handlelength=3)
    return figure


def _boundary_lines(solution: Solution, repairs: int) -> list[_BoundaryLine]:
    """Return the boundaries that the paper states for a repair count. They differ once no repair is left."""
    boundaries = Boundaries(solution, repairs)
    if repairs == solution.model.max_repairs:
        lines = [
            _BoundaryLine("Lemma 2: NA beats PR", boundaries.wait_over_maintain, colour=RED, dashes="solid"),
            _BoundaryLine(
                "Lemma 3: OB ties with PR", boundaries.inspect_over_maintain, colour="black", dashes="dashed"
            ),
        ]
    else:
        lines = [
            _BoundaryLine("Corollary 1: NA beats PM", boundaries.wait_over_maintain, colour=RED, dashes="solid"),
            _BoundaryLine("Corollary 1: NA is ruled out", boundaries.wait_is_ruled_out, colour=GREEN, dashes="dashdot"),
            _BoundaryLine(
                "Lemma 3: OB ties with PM", boundaries.inspect_over_maintain, colour="black", dashes="dashed"
            ),
        ]
    lines.append(_BoundaryLine("Lemma 4: NA beats OB", boundaries.wait_over_inspect, colour=BLUE, dashes="dotted"))
    return lines


@styled
def action_values_figure(solutions: Mapping[str, Solution], repairs: int = 0) -> Figure:
    """Draw Figure 8: the action values along the edge of the simplex between the two worst working levels.

    Args:
        solutions: results of `solve`, by the titles of their panels.
        repairs: the repair count k.

    Returns:
        A figure with a panel for each solution. A panel has a curve for each action, and marks the least of them.
    """
    figure = Figure(figsize=(6 * len(solutions), 5.2))
    for number, (title, solution) in enumerate(solutions.items(), 1):
        axes = figure.add_subplot(1, len(solutions), number)
        _draw_action_values(axes, solution, repairs)
        axes.set_title(label(title))

    figure.suptitle(f"Action values at k = {repairs}")
    lines, names = axes.get_legend_handles_labels()  # The last panel's legend serves for all.
    figure.legend(lines, names, loc="outside lower center", ncols=5)
    return figure


def _draw_action_values(axes: Any, solution: Solution, repairs: int) -> None:
    """Draw each action's value against the chance of the second worst level, with the rest on the worst."""
    model = solution.model
    require_papers_model(model, "Figure 8", noisy=True)

    worst = model.levels - 1
    second_worst = max(worst - 1, 0)
    chances = np.linspace(_EDGE_MARGIN, 1 - _EDGE_MARGIN, _EDGE_POINTS)
    beliefs = np.zeros((_EDGE_POINTS, model.levels))
    beliefs[:, second_worst] += chances
    beliefs[:, worst] += 1 - chances
    values = solution.action_values(beliefs, repairs)

    axes.plot(chances, values.min(axis=1), color=GREEN, linewidth=9, alpha=0.25, label="the least: b")
    for action, name in enumerate(model.table.names[repairs]):
        axes.plot(chances, values[:, action], color=_ACTION_LINE_COLOURS[name], linewidth=2, label=ACTION_LABELS[name])
    axes.set(ylabel="action value", xlim=(0, 1))
    axes.set_xlabel(f"chance of {label(level_phrase(model, second_worst), 20)}; the rest is on the worst")


def _evenly_spread(count: int) -> list[int]:
    """Return the numbers from 0 to ``count`` - 1 or, if they are too many to show, an even selection with both ends."""
    numbers = np.linspace(0, count - 1, _MOST_SHOWN).round().astype(int)
    return list(np.unique(numbers).tolist())

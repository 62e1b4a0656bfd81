"""An episode as text or as a picture. matplotlib is imported only when a picture is drawn."""

import math
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.wording import action_kinds, level_name, level_phrase

RENDER_MODES = ["ansi", "rgb_array"]

Frame = str | NDArray[np.uint8]
"""Text, or a (height, width, 3) picture."""

WINDOW = 120
"""The most steps that a picture shows."""

# The text.
_BAR_WIDTH = 20  # The characters in the bar of a chance of 1.
_ACTIONS_LISTED = 8

# The picture.
_FIGURE_INCHES = (8, 4.8)
_DOTS_PER_INCH = 100
_MOST_ACTION_ROWS = 6
_MOST_LEVEL_TICKS = 12
_DARKEST_SHADE = 1.4  # The top of the colour scale. It is above 1, so the black line shows even on a certain level.
_LONGEST_LABEL = 22  # Characters. A longer name loses its middle.
_USUAL_MARGIN = 0.13  # On the left, as a share of the width. It fits the label "failure".
_LEAST_MARGIN = 0.07  # With longer labels, the margin is this and a share for each character.
_MARGIN_PER_CHARACTER = 0.0095
_MARKERS_AND_COLOURS = {
    "inspection": ("o", "#0072b2"),
    "repair": ("^", "#e69f00"),
    "replacement": ("s", "#882255"),
    "failure": ("X", "#d50000"),
}


class Moment(NamedTuple):
    """The state after one step, with what the step did."""

    step: int
    period: int
    belief: Floats
    level: int
    repairs: int
    action: str
    failed: bool
    total_cost: float


class History:
    """The latest `WINDOW` steps of one unit's episode."""

    def __init__(self, model: UnitModel) -> None:
        self._model = model
        self._moments: deque[Moment] = deque(maxlen=WINDOW)

    def restart(self, state: BeliefState, level: int) -> None:
        """Forget the last episode, and start one at this belief state and hidden level."""
        start = Moment(
            step=0,
            period=0,
            belief=state.belief,
            level=level,
            repairs=state.repairs,
            action="start",
            failed=False,
            total_cost=0,
        )
        self._moments.clear()
        self._moments.append(start)

    def add(self, state: BeliefState, level: int, action: str, info: Mapping[str, Any]) -> None:
        """Record a step: the belief state and hidden level that it led to, its action's name, and its ``info``."""
        previous = self._moments[-1]
        moment = Moment(
            step=previous.step + 1,
            period=previous.period + int(info["elapsed"]),
            belief=state.belief,
            level=level,
            repairs=state.repairs,
            action=action,
            failed=info["failed"],
            total_cost=previous.total_cost + float(info["cost"]),
        )
        self._moments.append(moment)

    def render(self, mode: str | None) -> Frame:
        """The history as text if the mode is "ansi", and else as a picture."""
        moments = list(self._moments)
        if mode == "ansi":
            return _text(self._model, moments)
        return _picture(self._model, moments)


@contextmanager
def blank_figure() -> Iterator[Any]:
    """A matplotlib figure of the size and style that all pictures have. Take its `pixels_of` within the block."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # A user's names may hold dollar signs, which must not be read as mathematics.
    with rc_context({"text.parse_math": False, "font.size": 9}):
        yield Figure(figsize=_FIGURE_INCHES, dpi=_DOTS_PER_INCH)


def pixels_of(figure: Any) -> NDArray[np.uint8]:
    """(height, width, 3): a matplotlib figure in RGB."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()  # type: ignore[no-untyped-call]
    rgba = np.array(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    return rgba[:, :, :3].copy()


def _heading(model: UnitModel, now: Moment) -> str:
    """One line with the time, the repair count and the cost so far."""
    heading = (
        f"{model.name}: {model.period_unit} {now.period}, repairs {now.repairs} of {model.max_repairs}, "
        f"cost {now.total_cost:,.6g}"
    )
    if now.period:
        heading += f" ({now.total_cost / now.period:.2f} per {model.period_unit})"
    return heading


def _text(model: UnitModel, moments: list[Moment]) -> str:
    """The heading, a bar for the present chance of each level, and the latest actions."""
    now = moments[-1]
    lines = [_heading(model, now)]

    labels = [level_phrase(model, level) for level in range(model.levels)]
    label_width = max(len(label) for label in labels)
    for level, chance in enumerate(now.belief):
        bar = "#" * round(_BAR_WIDTH * chance)
        line = f"{labels[level]:<{label_width}} |{bar:<{_BAR_WIDTH}}| {chance:.3f}"
        if level == now.level:
            line += "  <- hidden level"
        lines.append(line)

    actions = []
    for moment in moments[-_ACTIONS_LISTED:]:
        actions.append(f"{moment.action} (failed)" if moment.failed else moment.action)
    lines.append("latest: " + ", ".join(actions))
    return "\n".join(lines) + "\n"


def _picture(model: UnitModel, moments: list[Moment]) -> NDArray[np.uint8]:
    """Three panels over the same steps: the belief with the hidden level, the actions, and the total cost."""
    with blank_figure() as figure:
        level_axes, action_axes, cost_axes = figure.subplots(3, sharex=True, height_ratios=(3, 1.3, 1.5))
        figure.subplots_adjust(left=_left_margin(model), right=0.98, top=0.92, bottom=0.1, hspace=0.12)
        level_axes.set_title(_heading(model, moments[-1]))
        _draw_levels(level_axes, model, moments)
        _draw_actions(action_axes, model, moments)
        _draw_cost(cost_axes, moments)
        return pixels_of(figure)


def _left_margin(model: UnitModel) -> float:
    """The share of the width that the labels need. It depends on the model alone, so the axes stand still in a film."""
    names = [*action_kinds(model), *(model.level_names or ())]
    longest = max((len(_label(name)) for name in names), default=0)
    if longest <= len("failure"):
        return _USUAL_MARGIN
    return _LEAST_MARGIN + _MARGIN_PER_CHARACTER * longest


def _label(name: str) -> str:
    """The name, without its middle if it is too long for an axis."""
    if len(name) <= _LONGEST_LABEL:
        return name
    half = _LONGEST_LABEL // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def _draw_levels(axes: Any, model: UnitModel, moments: list[Moment]) -> None:
    """Shade the belief at each step, and draw the hidden level over it as a line."""
    steps = [moment.step for moment in moments]
    beliefs = np.array([moment.belief for moment in moments]).T
    extent = (steps[0] - 0.5, steps[-1] + 0.5, -0.5, model.levels - 0.5)
    axes.imshow(beliefs, cmap="Blues", vmin=0, vmax=_DARKEST_SHADE, origin="lower", aspect="auto", extent=extent)
    axes.step(steps, [moment.level for moment in moments], where="mid", color="black")

    levels_per_tick = math.ceil(model.levels / _MOST_LEVEL_TICKS)
    ticks = range(0, model.levels, levels_per_tick)
    axes.set_yticks(ticks, [_label(level_name(model, level)) for level in ticks])
    axes.set_ylabel("belief (shade)\nhidden level (line)")


def _draw_actions(axes: Any, model: UnitModel, moments: list[Moment]) -> None:
    """Mark the steps at which each action was taken in a row of its own, and the failures in another."""
    rows = _actions_shown(model, moments)
    if model.table.failure:
        rows["failure"] = "failure"

    for row, (name, kind) in enumerate(rows.items()):
        if name == "failure":
            steps = [moment.step for moment in moments if moment.failed]
        else:
            steps = [moment.step for moment in moments if moment.action == name]
        marker, colour = _MARKERS_AND_COLOURS[kind]
        axes.scatter(steps, [row] * len(steps), marker=marker, color=colour, s=22)

    axes.set_yticks(range(len(rows)), [_label(name) for name in rows])
    axes.set_ylim(-0.6, max(len(rows), 1) - 0.4)


def _actions_shown(model: UnitModel, moments: list[Moment]) -> dict[str, str]:
    """The kind of each action that gets a row, by its name. Of many actions, only the latest to be taken get one."""
    kinds = action_kinds(model)
    if len(kinds) <= _MOST_ACTION_ROWS:
        return dict(kinds)

    latest: set[str] = set()
    for moment in reversed(moments):
        if moment.action in kinds and len(latest) < _MOST_ACTION_ROWS:
            latest.add(moment.action)
    return {name: kind for name, kind in kinds.items() if name in latest}


def _draw_cost(axes: Any, moments: list[Moment]) -> None:
    """Draw the total cost so far, and give all the panels the width of a full window."""
    steps = [moment.step for moment in moments]
    axes.step(steps, [moment.total_cost for moment in moments], where="mid", color="#444444")
    axes.set(xlabel="step", ylabel="total cost", xlim=(steps[0] - 0.5, steps[0] + WINDOW - 0.5))

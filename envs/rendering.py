"""An episode as text or as a picture."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair.models import UnitModel
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.wording import action_kinds, level_name, level_phrase

Frame = str | NDArray[np.uint8]

WINDOW = 120  # Steps shown.
_MOST_ROWS = 6  # Of actions in the picture.
_MARKS = {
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
    """The latest steps of one unit."""

    def __init__(self, model: UnitModel) -> None:
        self._model = model
        self._moments: deque[Moment] = deque(maxlen=WINDOW)

    def restart(self, state: BeliefState, level: int) -> None:
        self._moments.clear()
        self._moments.append(Moment(0, 0, state.belief, level, state.repairs, "start", False, 0))

    def add(self, state: BeliefState, level: int, action: str, info: Mapping[str, Any]) -> None:
        last = self._moments[-1]
        period, total_cost = last.period + int(info["elapsed"]), last.total_cost + float(info["cost"])
        moment = Moment(last.step + 1, period, state.belief, level, state.repairs, action, info["failed"], total_cost)
        self._moments.append(moment)

    def render(self, mode: str | None) -> Frame:
        return (_text if mode == "ansi" else _picture)(self._model, list(self._moments))


def _heading(model: UnitModel, now: Moment) -> str:
    average = f" ({now.total_cost / now.period:.2f} per {model.period_unit})" if now.period else ""
    return (
        f"{model.name}: {model.period_unit} {now.period}, repairs {now.repairs} of {model.max_repairs}, "
        f"cost {now.total_cost:,.6g}{average}"
    )


def _text(model: UnitModel, history: list[Moment]) -> str:
    now = history[-1]
    labels = [level_phrase(model, level) for level in range(model.levels)]
    width = max(map(len, labels))
    lines = [_heading(model, now)]
    for level, (label, chance) in enumerate(zip(labels, now.belief, strict=True)):
        truth = "  <- hidden level" if level == now.level else ""
        lines.append(f"{label:<{width}} |{'#' * round(20 * chance):<20}| {chance:.3f}{truth}")
    recent = (moment.action + (" (failed)" if moment.failed else "") for moment in history[-8:])
    return "\n".join([*lines, "latest: " + ", ".join(recent)]) + "\n"


def _picture(model: UnitModel, history: list[Moment]) -> NDArray[np.uint8]:
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(figsize=(8, 4.8), dpi=100)
        wear, actions, cost = figure.subplots(3, sharex=True, height_ratios=(3, 1.3, 1.5))
        # The margin depends on the model alone, so that the axes stand still in a film.
        longest = max(len(_short(name)) for name in (*action_kinds(model), *(model.level_names or ()), "failure"))
        figure.subplots_adjust(
            left=0.13 if longest <= 7 else 0.07 + 0.0095 * longest, right=0.98, top=0.92, bottom=0.1, hspace=0.12
        )
        steps = [moment.step for moment in history]
        extent = (steps[0] - 0.5, steps[-1] + 0.5, -0.5, model.levels - 0.5)
        beliefs = np.array([moment.belief for moment in history]).T
        wear.imshow(beliefs, cmap="Blues", vmin=0, vmax=1.4, origin="lower", aspect="auto", extent=extent)
        wear.step(steps, [moment.level for moment in history], where="mid", color="black")
        ticks = range(0, model.levels, -(-model.levels // 12))
        wear.set_yticks(ticks, [_short(level_name(model, level)) for level in ticks])
        wear.set_ylabel("belief (shade)\nhidden level (line)")
        wear.set_title(_heading(model, history[-1]))
        _mark_actions(actions, model, history)
        cost.step(steps, [moment.total_cost for moment in history], where="mid", color="#444444")
        cost.set(xlabel="step", ylabel="total cost", xlim=(steps[0] - 0.5, steps[0] + WINDOW - 0.5))
        canvas = FigureCanvasAgg(figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        return np.array(canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]


def _short(name: str) -> str:
    return name if len(name) <= 22 else f"{name[:10]}…{name[-11:]}"


def _mark_actions(axes: Any, model: UnitModel, history: list[Moment]) -> None:
    """A row for each action, and one for failures. Of many actions, only the latest that were taken get a row."""
    kinds = action_kinds(model)
    if len(kinds) > _MOST_ROWS:
        latest = list(dict.fromkeys(each.action for each in reversed(history) if each.action in kinds))[:_MOST_ROWS]
        kinds = {name: kind for name, kind in kinds.items() if name in latest}
    kinds |= {"failure": "failure"} if model.table.failure else {}
    for row, (name, kind) in enumerate(kinds.items()):
        at = [each.step for each in history if (each.failed if name == "failure" else each.action == name)]
        axes.scatter(at, [row] * len(at), marker=_MARKS[kind][0], color=_MARKS[kind][1], s=22)
    axes.set_yticks(range(len(kinds)), [_short(name) for name in kinds])
    axes.set_ylim(-0.6, max(len(kinds), 1) - 0.4)

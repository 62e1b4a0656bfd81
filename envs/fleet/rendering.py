"""A fleet's episode as text or as a picture: each unit's risk, and the crew's load."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair.envs.rendering import WINDOW, Frame
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.fleet import Fleet

from .process import FleetStep
from .states import FleetState, unit_risks

_RISKIEST = 10  # Units listed in the text.


class CrewLog:
    """The crew's latest periods."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet, self._total_cost = fleet, 0.0
        self._loads: deque[tuple[float, int]] = deque(maxlen=WINDOW)

    def clear(self) -> None:
        self._loads.clear()
        self._total_cost = 0.0

    def add(self, period: FleetStep) -> None:
        self._loads.append((float(period.work.sum()), int(period.refused.sum())))
        self._total_cost += float(period.costs.sum())

    def render(self, state: FleetState, mode: str | None) -> Frame:
        unit = self._fleet.period_unit
        average = f" ({self._total_cost / state.period:,.2f} per {unit})" if state.period else ""
        heading = f"{self._fleet.name}: {unit} {state.period}, cost {self._total_cost:,.0f}{average}"
        risks = unit_risks(self._fleet, state)
        return self._text(heading, risks) if mode == "ansi" else self._picture(heading, risks, state.period)

    def _text(self, heading: str, risks: Floats) -> str:
        work, refused = self._loads[-1] if self._loads else (0.0, 0)
        lines = [heading, f"crew: work {work:g} of {self._fleet.capacity:g}, {refused} refused"]
        lines += [f"unit {unit}: risk {risks[unit]:.4f}" for unit in np.argsort(-risks, kind="stable")[:_RISKIEST]]
        return "\n".join(lines) + "\n"

    def _picture(self, heading: str, risks: Floats, period: int) -> NDArray[np.uint8]:
        from matplotlib import rc_context
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        with rc_context({"text.parse_math": False, "font.size": 9}):
            figure = Figure(figsize=(8, 4.8), dpi=100)
            units, crew = figure.subplots(2, height_ratios=(2, 1))
            figure.subplots_adjust(left=0.08, right=0.94, top=0.92, bottom=0.1, hspace=0.15)
            units.set_title(heading)
            self._draw_risks(units, risks)
            self._draw_loads(crew, period)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()  # type: ignore[no-untyped-call]
            return np.array(canvas.buffer_rgba())[:, :, :3].copy()  # type: ignore[no-untyped-call]

    def _draw_risks(self, axes: Any, risks: Floats) -> None:
        from matplotlib.colors import PowerNorm

        columns = math.ceil(math.sqrt(2.5 * len(risks)))
        cells = np.pad(risks, (0, -len(risks) % columns), constant_values=np.nan).reshape(-1, columns)
        worst = max(risks_by_level(group.unit).max() for group in self._fleet.groups)
        image = axes.imshow(cells, cmap="YlOrRd", norm=PowerNorm(0.5, 0, worst), aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="risk in the next period", fraction=0.05, pad=0.02)
        axes.set(xticks=[], yticks=[], ylabel="units, row by row")

    def _draw_loads(self, axes: Any, period: int) -> None:
        work, refused = np.reshape(self._loads, (-1, 2)).T
        periods = np.arange(period - len(work), period) + 1
        axes.bar(periods, work, width=1.0, color="#0072b2", label="work")
        axes.plot(periods[refused > 0], work[refused > 0], "x", color="#d50000", markersize=4, label="some refused")
        top = self._fleet.capacity if math.isfinite(self._fleet.capacity) else work.max(initial=0.0)
        if math.isfinite(self._fleet.capacity):
            axes.axhline(top, color="black", linestyle="--", linewidth=1, label="capacity")
        first = period - len(work) + 0.5
        axes.set(xlabel=self._fleet.period_unit, ylabel="crew's load", xlim=(first, first + WINDOW))
        axes.set_ylim(0, 1.4 * top or 1.0)
        axes.legend(loc="upper right", ncols=3, frameon=False, borderpad=0)

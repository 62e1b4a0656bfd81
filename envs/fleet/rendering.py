"""A fleet's episode as text or as a picture: each unit's risk, and the crew's load."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats
from limited_repair.envs.rendering import WINDOW, Frame, blank_figure, pixels_of
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.fleet import Fleet

from .process import FleetStep
from .states import FleetState, unit_risks

_UNITS_LISTED = 10  # The text lists this many of the riskiest units.
_COLUMNS_PER_ROW = 2.5  # The shape of the picture's grid of units, which fills a wide panel.
_RISK_COLOUR_POWER = 0.5  # Colours go by the square root of the risk, which tells small risks apart.
_HEADROOM = 1.4  # The load's axis reaches this far above the capacity, to leave room for the legend.


class _Load(NamedTuple):
    """The work that the crew started in one period, and the number of requests that it refused."""

    work: float
    refused: int


class CrewLog:
    """The crew's load in the latest `WINDOW` periods, and the episode's cost so far."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._total_cost = 0.0
        self._loads: deque[_Load] = deque(maxlen=WINDOW)

    def clear(self) -> None:
        """Forget the last episode."""
        self._loads.clear()
        self._total_cost = 0.0

    def add(self, period: FleetStep) -> None:
        """Record one period."""
        self._loads.append(_Load(work=float(period.work.sum()), refused=int(period.refused.sum())))
        self._total_cost += float(period.costs.sum())

    def render(self, state: FleetState, mode: str | None) -> Frame:
        """The log and the units' risks in this ``state``: as text if the mode is "ansi", and else as a picture."""
        period_unit = self._fleet.period_unit
        heading = f"{self._fleet.name}: {period_unit} {state.period}, cost {self._total_cost:,.0f}"
        if state.period:
            heading += f" ({self._total_cost / state.period:,.2f} per {period_unit})"

        risks = unit_risks(self._fleet, state)
        if mode == "ansi":
            return self._text(heading, risks)
        return self._picture(heading, risks, state.period)

    def _text(self, heading: str, risks: Floats) -> str:
        """The heading, the latest period's load, and the riskiest units."""
        load = self._loads[-1] if self._loads else _Load(work=0.0, refused=0)
        lines = [heading, f"crew: work {load.work:g} of {self._fleet.capacity:g}, {load.refused} refused"]

        riskiest_first = np.argsort(-risks, kind="stable")
        for unit in riskiest_first[:_UNITS_LISTED]:
            lines.append(f"unit {unit}: risk {risks[unit]:.4f}")
        return "\n".join(lines) + "\n"

    def _picture(self, heading: str, risks: Floats, period: int) -> NDArray[np.uint8]:
        """Two panels: every unit's risk, and the crew's load up to this ``period``."""
        with blank_figure() as figure:
            risk_axes, load_axes = figure.subplots(2, height_ratios=(2, 1))
            figure.subplots_adjust(left=0.08, right=0.94, top=0.92, bottom=0.1, hspace=0.15)
            risk_axes.set_title(heading)
            self._draw_risks(risk_axes, risks)
            self._draw_loads(load_axes, period)
            return pixels_of(figure)

    def _draw_risks(self, axes: Any, risks: Floats) -> None:
        """Draw a grid with a cell for each unit, coloured by its risk."""
        from matplotlib.colors import PowerNorm

        columns = math.ceil(math.sqrt(_COLUMNS_PER_ROW * len(risks)))
        empty_cells = -len(risks) % columns
        cells = np.pad(risks, (0, empty_cells), constant_values=np.nan).reshape(-1, columns)

        highest_risk = max(risks_by_level(group.unit).max() for group in self._fleet.groups)
        colour_scale = PowerNorm(_RISK_COLOUR_POWER, vmin=0, vmax=highest_risk)
        image = axes.imshow(cells, cmap="YlOrRd", norm=colour_scale, aspect="auto", interpolation="nearest")
        axes.figure.colorbar(image, ax=axes, label="risk in the next period", fraction=0.05, pad=0.02)
        axes.set(xticks=[], yticks=[], ylabel="units, row by row")

    def _draw_loads(self, axes: Any, period: int) -> None:
        """Draw a bar for each period's work, a cross on those that refused a request, and a line at the capacity."""
        work = np.array([load.work for load in self._loads], dtype=float)
        some_refused = np.array([load.refused > 0 for load in self._loads], dtype=bool)
        first_period = period - len(work) + 1
        periods = np.arange(first_period, period + 1)
        axes.bar(periods, work, width=1.0, color="#0072b2", label="work")
        axes.plot(periods[some_refused], work[some_refused], "x", color="#d50000", markersize=4, label="some refused")

        if math.isfinite(self._fleet.capacity):
            highest_load = self._fleet.capacity
            axes.axhline(highest_load, color="black", linestyle="--", linewidth=1, label="capacity")
        else:
            highest_load = work.max(initial=0.0)

        left_edge = first_period - 0.5
        axes.set(xlabel=self._fleet.period_unit, ylabel="crew's load", xlim=(left_edge, left_edge + WINDOW))
        axes.set_ylim(0, (_HEADROOM * highest_load) or 1.0)
        axes.legend(loc="upper right", ncols=3, frameon=False, borderpad=0)

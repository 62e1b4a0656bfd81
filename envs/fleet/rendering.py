"""A fleet's episode as text or as a picture: each unit's risk, the crew's load, and how many units work."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.envs.rendering import WINDOW, Frame, blank_figure, pixels_of
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.fleet import Fleet, has_crew, is_system

from .process import FleetStep
from .states import FleetState, unit_risks

_UNITS_LISTED = 10  # The text lists this many of the riskiest units.
_COLUMNS_PER_ROW = 2.5  # The shape of the picture's grid of units, which fills a wide panel.
_RISK_COLOUR_POWER = 0.5  # Colours go by the square root of the risk, which tells small risks apart.
_HEADROOM = 1.4  # The load's axis reaches this far above the capacity, to leave room for the legend.

_BLUE = "#0072b2"
_RED = "#d50000"
_GREY = "#aaaaaa"


class _Record(NamedTuple):
    """One period of one fleet."""

    work: float = 0.0
    refused: int = 0
    acting: int = 0
    """The units on which an action started."""
    working: int = 0
    """The units that worked. It is counted only in a fleet with shared costs."""
    setup_cost: float = 0.0


class FleetLog:
    """The latest `WINDOW` periods of one copy of a fleet, and its episode's cost so far."""

    def __init__(self, fleet: Fleet, copy: int = 0) -> None:
        self._fleet = fleet
        self._copy = copy
        self._records: deque[_Record] = deque(maxlen=WINDOW)
        self.clear()

    def clear(self) -> None:
        """Forget the last episode."""
        self._records.clear()
        self._total_cost = 0.0
        self._weight = 1.0  # What the next period's cost counts for.

    def add(self, period: FleetStep) -> None:
        """Record one period."""
        copy = self._copy
        record = _Record(
            work=float(period.work[copy].sum()),
            refused=int(period.refused[copy].sum()),
            acting=int(np.count_nonzero(period.actions[copy])),
        )
        if period.shared is not None:
            working = int(period.shared.service.works[copy].sum())
            record = record._replace(working=working, setup_cost=float(period.shared.setup_costs[copy]))
        self._records.append(record)
        self._total_cost += self._weight * float(period.total_costs(expected=False)[copy])
        self._weight *= self._fleet.discount or 1.0

    def render(self, state: FleetState, mode: str | None) -> Frame:
        """The log and the units' risks in this ``state``: as text if the mode is "ansi", and else as a picture."""
        period_unit = self._fleet.period_unit
        cost = "cost" if self._fleet.discount is None else "discounted cost"
        heading = f"{self._fleet.name}: {period_unit} {state.period}, {cost} {self._total_cost:,.0f}"
        if state.period and self._fleet.discount is None:
            heading += f" ({self._total_cost / state.period:,.2f} per {period_unit})"

        risks = unit_risks(self._fleet, state)[self._copy]
        if mode == "ansi":
            return self._text(heading, risks)
        return self._picture(heading, risks, state.period)

    def _text(self, heading: str, risks: Floats) -> str:
        """The heading, the latest period, and the riskiest units."""
        fleet = self._fleet
        latest = self._records[-1] if self._records else _Record()
        lines = [heading]
        if has_crew(self._fleet):
            lines.append(f"crew: work {latest.work:g} of {fleet.capacity:g}, {latest.refused} refused")
        if fleet.setup_cost > 0:
            lines.append(f"set-up: {latest.setup_cost:g} paid, {latest.acting} started")
        if fleet.needs is not None and self._records:
            verdict = "down" if latest.working < fleet.needs else "up"
            lines.append(f"system {verdict}: {latest.working} working, {fleet.needs} needed")

        riskiest_first = np.argsort(-risks, kind="stable")
        for unit in riskiest_first[:_UNITS_LISTED]:
            lines.append(f"unit {unit}: risk {risks[unit]:.4f}")
        return "\n".join(lines) + "\n"

    def _picture(self, heading: str, risks: Floats, period: int) -> NDArray[np.uint8]:
        """A panel with every unit's risk, and below it the crew's load or the units' service, or both."""
        histories = []
        if has_crew(self._fleet):
            histories.append(self._draw_loads)
        if is_system(self._fleet) or not histories:
            histories.append(self._draw_service)
        first_period = period - len(self._records) + 1
        periods = np.arange(first_period, period + 1)

        with blank_figure() as figure:
            heights = (3 - len(histories), *[1] * len(histories))
            risk_axes, *history_axes = figure.subplots(len(heights), height_ratios=heights)
            figure.subplots_adjust(left=0.08, right=0.94, top=0.92, bottom=0.1, hspace=0.15)
            risk_axes.set_title(heading)
            self._draw_risks(risk_axes, risks)
            for axes, draw in zip(history_axes, histories, strict=True):
                draw(axes, periods)
                left_edge = first_period - 0.5
                axes.set(xlabel=self._fleet.period_unit, xlim=(left_edge, left_edge + WINDOW))
                axes.legend(loc="upper right", ncols=4, frameon=False, borderpad=0)
                axes.label_outer()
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

    def _draw_loads(self, axes: Any, periods: Ints) -> None:
        """Draw a bar for each period's work, a cross on those that refused a request, and a line at the capacity."""
        work = np.array([record.work for record in self._records], dtype=float)
        some_refused = np.array([record.refused > 0 for record in self._records], dtype=bool)
        axes.bar(periods, work, width=1.0, color=_BLUE, label="work")
        axes.plot(periods[some_refused], work[some_refused], "x", color=_RED, markersize=4, label="some refused")

        if math.isfinite(self._fleet.capacity):
            highest_load = self._fleet.capacity
            axes.axhline(highest_load, color="black", linestyle="--", linewidth=1, label="capacity")
        else:
            highest_load = work.max(initial=0.0)
        axes.set(ylabel="crew's load", ylim=(0, (_HEADROOM * highest_load) or 1.0))

    def _draw_service(self, axes: Any, periods: Ints) -> None:
        """Draw a bar for the units that were worked on in each period, and a line for those that worked."""
        fleet = self._fleet
        acting = [record.acting for record in self._records]
        axes.bar(periods, acting, width=1.0, color=_GREY, label="actions")
        if fleet.needs is not None:
            working = np.array([record.working for record in self._records], dtype=int)
            is_down = working < fleet.needs
            axes.step(periods, working, where="mid", color=_BLUE, label="working")
            axes.plot(periods[is_down], working[is_down], "x", color=_RED, markersize=4, label="down")
            axes.axhline(fleet.needs, color="black", linestyle="--", linewidth=1, label="needed")
        axes.set(ylabel="units", ylim=(0, _HEADROOM * fleet.size))

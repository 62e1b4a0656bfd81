"""The report's two charts, as shapes for an inline SVG. Both show shares from 0 to 100% over time."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.cli.planning import Planned
from limited_repair.models import UnitModel

# The size of the SVG, in its own units.
WIDTH = 1000
HEIGHT = 100

# From Okabe and Ito's palette, as in the figures.
_FAILED_COLOUR = "#d55e00"
_OBSERVED_COLOUR = "#0072b2"
_FITTED_COLOUR = "#e69f00"

_MOST_BANDS = 10  # More levels than this are hard to tell apart by their shades.
_JOINED_BANDS = 5  # They are then joined into so many bands.
_MOST_TICK_INTERVALS = 7

# The wear chart's time axis.
_SHORTEST_HORIZON = 4  # In periods.
_LONGEST_HORIZON = 2**24  # It ends the search where the shares never settle.
_SETTLED_CHANGE = 0.03  # The shares have settled if they change by less than this, in all, when the time is trebled.
_NEARLY_ALL_FAILED = 0.98  # The chart ends early once this share has failed.
_FEWEST_POINTS = 3  # But not before it has so many points.
_STEPS_PER_HORIZON = 120  # A long horizon is crossed in about so many steps. More make a smoother but larger page.


class Shape(NamedTuple):
    """One band or curve of a chart."""

    label: str
    colour: str
    points: str
    """Its corners, as SVG's attribute of that name has them."""


class Chart(NamedTuple):
    """What the template needs to draw a chart."""

    shapes: list[Shape]
    filled: bool
    """Whether the shapes are filled bands, rather than lines."""
    ticks: list[tuple[float, str]]
    """The place of each tick along the time axis, in percent, and its text."""


def wear_chart(plans: Planned) -> Chart:
    """Return stacked bands with the share of new units at each level over time, if nothing is done.

    The chart runs until nearly all units have failed, or until the shares have stopped changing.
    """
    times, level_shares = _shares_over_time(plans.model)
    band_of_level, band_names = _bands(plans)
    colours = _band_colours(plans.model, len(band_names))

    level_is_in_band = np.eye(len(band_names))[band_of_level]
    band_tops = np.cumsum(level_shares @ level_is_in_band, axis=1)

    shapes = []
    bottom = np.zeros(len(times))
    for band, name in enumerate(band_names):
        top = band_tops[:, band]
        # The outline runs forwards along the band's bottom, and back along its top.
        outline = _svg_points(np.append(times, times[::-1]), np.append(bottom, top[::-1]))
        shapes.append(Shape(name, colours[band], outline))
        bottom = top
    return Chart(shapes, filled=True, ticks=_ticks(times[-1]))


def survival_chart(survival: dict[str, Any]) -> Chart | None:
    """Return the observed and the fitted survival curve of a model's provenance, or None if it has no such curves."""
    try:
        curves = [survival["times"], survival["observed"], survival["fitted"]]
        times, observed, fitted = np.array(curves, dtype=float)
    except (KeyError, TypeError, ValueError):
        return None
    if times.ndim != 1 or not times.max(initial=0) > 0:
        return None

    shapes = [
        Shape("in the records", _OBSERVED_COLOUR, _svg_points(times, observed)),
        Shape("by the model", _FITTED_COLOUR, _svg_points(times, fitted)),
    ]
    return Chart(shapes, filled=False, ticks=_ticks(times.max()))


def _shares_over_time(model: UnitModel) -> tuple[Floats, Floats]:
    """Return evenly spaced times, and for each a row with the share of untouched new units at every level.

    The failed level, if the model has one, is the last column.
    """
    transitions = model.transitions[0]
    horizon = _settling_time(transitions)
    stride = max(horizon // _STEPS_PER_HORIZON, 1)
    stride_transitions = np.linalg.matrix_power(transitions, stride)

    all_new = np.eye(len(transitions))[0]
    rows = [all_new]
    for _ in range(horizon // stride):
        shares = rows[-1] @ stride_transitions
        rows.append(shares)
        nearly_all_failed = model.table.failure is not None and shares[-1] >= _NEARLY_ALL_FAILED
        if nearly_all_failed and len(rows) >= _FEWEST_POINTS:
            break

    times = stride * np.arange(len(rows), dtype=float)
    return times, np.array(rows)


def _settling_time(transitions: Floats) -> int:
    """Return the first power of two of periods after which the levels of new units have all but stopped changing."""
    horizon = 1
    power = transitions  # The transitions over ``horizon`` periods.
    while horizon < _LONGEST_HORIZON:
        if horizon >= _SHORTEST_HORIZON:
            shares = power[0]
            later_shares = (power @ power @ power)[0]
            if np.abs(later_shares - shares).sum() <= _SETTLED_CHANGE:
                break
        power = power @ power
        horizon *= 2
    return horizon


def _bands(plans: Planned) -> tuple[Ints, list[str]]:
    """Return the band of each of the model's levels, the failed one included, and the bands' names.

    A band joins the stages of one level, all the ages of a lifetime model, or several levels where there are many.
    """
    name_by_first_level = plans.shown_levels()
    if plans.by_age:
        name_by_first_level = {0: "working"}
    elif len(name_by_first_level) > _MOST_BANDS:
        name_by_first_level = _joined(name_by_first_level)

    # A level is in the last band that starts at or before it.
    first_levels = list(name_by_first_level)
    bands_started = np.searchsorted(first_levels, np.arange(plans.model.levels), side="right")
    band_of_level = np.maximum(bands_started - 1, 0)

    names = list(name_by_first_level.values())
    if plans.model.table.failure:
        band_of_level = np.append(band_of_level, len(names))
        names.append("failed")
    return band_of_level.astype(np.int64), names


def _joined(name_by_first_level: dict[int, str]) -> dict[int, str]:
    """Join neighbouring bands into `_JOINED_BANDS` wider ones, each named for its first and its last."""
    joined = {}
    for group in np.array_split(list(name_by_first_level), _JOINED_BANDS):
        first = group[0]
        last = group[-1]
        joined[first] = f"{name_by_first_level[first]} to {name_by_first_level[last]}"
    return joined


def _band_colours(model: UnitModel, band_count: int) -> list[str]:
    """Return a colour for each band, darker for worse levels. A failed band has a colour of its own."""
    if not model.table.failure:
        shades = colormaps["cividis_r"](np.linspace(0.02, 1, band_count))
        return [to_hex(shade) for shade in shades]

    working_shades = colormaps["Blues"](np.linspace(0.25, 0.95, band_count - 1))
    return [to_hex(shade) for shade in working_shades] + [_FAILED_COLOUR]


def _svg_points(times: Floats, shares: Floats) -> str:
    """Return points as SVG's "x,y x,y ...". The latest time is at the right edge, and a share of 1 at the top."""
    xs = WIDTH * times / times.max()
    ys = HEIGHT * (1 - shares)
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))


def _ticks(end: float) -> list[tuple[float, str]]:
    """Return round times from 0 to ``end``, as `Chart.ticks` has them. Only a very short axis gets fractions."""
    locator = MaxNLocator(_MOST_TICK_INTERVALS, steps=[1, 2, 5, 10], integer=end >= 4)
    times = locator.tick_values(0, end)
    return [(100 * time / end, f"{time:,.10g}") for time in times if 0 <= time <= end]

"""A fit beside its records."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from limited_repair.models.fitting import Fit, Groups, LifetimeFit, Survival

from .style import BLUE, GREY, ORANGE, label, styled

# More would not be legible.
_MOST_GROUPS = 8
_MOST_MOVES = 14

# The figure's size, in inches.
_BASE_WIDTH = 5
_WIDTH_PER_PANEL = 3.5
_HEIGHT_PER_FIT = 4.8

# The most characters of a user's text that fit.
_TITLE_LENGTH = 50
_UNIT_LENGTH = 24
_LEVEL_LENGTH = 14

# The panel of moves.
_LEAST_EXPECTED = 1  # A move is shown only if it is expected so often,
_LEAST_OBSERVED = 2  # or was seen so often. The ratio of rarer ones is mostly chance.
_TINY_EXPECTED = 1e-9  # Stands in for an expected count of 0.
_LARGEST_RATIO = 3  # The axis ends here, and a larger ratio is an arrow at its end.
_COUNTS_POSITION = 3.12  # The counts are written just past that end.
_CHANCE_COLOUR = "#dde2e7"


@styled
def fit_figure(result: Fit | LifetimeFit | Groups) -> Figure:
    """Draw a fit beside its records.

    Args:
        result: what `fit_records`, `fit_lifetimes` or `fit_groups` returned.

    Returns:
        A figure of the observed and the fitted survival curve and, for inspection records, of the moves between
        visits. It has a row for each group, up to eight.
    """
    if isinstance(result, Groups):
        fits = list(result.fits.values())[:_MOST_GROUPS]
    else:
        fits = [result]
    panels = 2 if isinstance(fits[0], Fit) else 1
    figure = Figure(figsize=(_BASE_WIDTH + _WIDTH_PER_PANEL * panels, _HEIGHT_PER_FIT * len(fits)))
    rows = figure.subfigures(len(fits), squeeze=False)[:, 0]

    for fit, row in zip(fits, rows, strict=True):
        title = label(fit.source.group or fit.source.file, _TITLE_LENGTH)
        verdict = "no misfit found" if fit.verdict.good else "some checks found a misfit"
        if fit.verdict.doubts_the_file:
            verdict = "do not rely on this fit"
        row.suptitle(f"{title}: {verdict}")

        if isinstance(fit, Fit):
            time_name = "age" if fit.by_age else "time since the first visit"
            survival_axes, moves_axes = row.subplots(1, 2)
            _draw_survival(survival_axes, fit.verdict.survival, fit.period_unit, time_name)
            _draw_moves(moves_axes, fit)
        else:
            _draw_survival(row.subplots(), fit.verdict.survival, fit.period_unit, "age")
    return figure


def _draw_survival(axes: Axes, curves: Survival, period_unit: str, time_name: str) -> None:
    """Draw the observed and the fitted survival curve, with the mean life of each in the legend."""
    life = "mean life" if curves.whole else "mean life so far"
    observed_label = f"observed: {life} {curves.observed_life:,.4g}"
    fitted_label = f"fitted: {life} {curves.fitted_life:,.4g}"
    axes.step(curves.times, 100 * curves.observed, where="post", color=BLUE, label=observed_label)
    axes.step(curves.times, 100 * curves.fitted, where="post", color=ORANGE, label=fitted_label)

    unit = f"{period_unit}s" if period_unit.isalpha() else f"periods of {period_unit}"
    time_label = f"{time_name}, in {label(unit, _UNIT_LENGTH)}"
    axes.set(xlabel=time_label, ylabel="% still working", ylim=(-2, 102), title="Survival")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18))


def _draw_moves(axes: Axes, fit: Fit) -> None:
    """Draw each move's count as a multiple of what was expected, in the range that chance gives 95% of the time."""
    moves = _most_surprising_moves(fit)
    move_names = []
    for row, (before, after) in enumerate(moves):
        observed = fit.observed[before, after]
        expected = max(fit.expected[before, after], _TINY_EXPECTED)

        margin = 1.96 / math.sqrt(expected)  # Of a Poisson count, relative to its mean.
        chance_range = [max(1 - margin, 0), min(1 + margin, _LARGEST_RATIO)]
        axes.plot(chance_range, [row, row], color=_CHANCE_COLOUR, linewidth=9, solid_capstyle="butt")

        marker = "o" if observed < _LARGEST_RATIO * expected else ">"
        axes.plot(min(observed / expected, _LARGEST_RATIO), row, marker, color=BLUE, clip_on=False)
        axes.text(_COUNTS_POSITION, row, f"{observed:,.0f} ({expected:,.0f})", va="center", fontsize=10)

        before_name = label(fit.level_names[before], _LEVEL_LENGTH)
        after_name = label(fit.level_names[after], _LEVEL_LENGTH)
        move_names.append(f"{before_name} → {after_name}")

    axes.axvline(1, color=GREY, linewidth=1)
    axes.set_yticks(range(len(moves)), move_names, fontsize=10)
    first_row_on_top = (len(moves) - 0.4, -0.6)
    axes.set(xlim=(0, _LARGEST_RATIO), ylim=first_row_on_top, title="Moves between visits: observed (expected)")
    axes.set_xlabel("observed / expected; grey is within chance")


def _most_surprising_moves(fit: Fit) -> list[tuple[int, int]]:
    """Choose the moves whose counts are furthest from what was expected, and return them in the order of the levels."""
    surprise = abs(fit.observed - fit.expected) / np.sqrt(fit.expected + 1)
    is_common_enough = (fit.expected >= _LEAST_EXPECTED) | (fit.observed >= _LEAST_OBSERVED)
    moves = [(before, after) for before, after in np.argwhere(is_common_enough).tolist()]
    moves.sort(key=lambda move: -surprise[move])
    return sorted(moves[:_MOST_MOVES])

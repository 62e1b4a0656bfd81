"""What all figures share: colours, fonts, labels and saving."""

import io
import math
import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
from matplotlib import colormaps, cycler, rc_context  # type: ignore[attr-defined]
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

from limited_repair._utils.atomic import write_atomically
from limited_repair.cli.text import output
from limited_repair.models import UnitModel
from limited_repair.models.wording import action_kinds

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
PINK = "#cc79a7"
RED = "#d55e00"
SKY = "#56b4e9"
COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY)
GREY = "#777777"

ACTION_COLOURS = {
    "wait": "#e3e7eb",
    "never": "#e3e7eb",
    "inspect": "#8ec7ec",
    "repair": "#f3c563",
    "replace": "#dba0c2",
}
"""Pale colours for areas, by the names of the paper's actions."""

_KIND_COLOURS = {
    "inspection": ACTION_COLOURS["inspect"],
    "repair": ACTION_COLOURS["repair"],
    "replacement": ACTION_COLOURS["replace"],
}
_MOST_SHADES = 3  # More actions of one kind than this get a palette, since their shades would be too alike or too dark.
_DARKENING = 0.17  # The share of the colour's brightness that each further shade loses.

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # A user's "$x$" stays as typed.
    "text.usetex": False,
    "font.size": 12,
    "axes.titlesize": 13,
    "figure.titlesize": 15,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
}
_Arguments = ParamSpec("_Arguments")


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Decorate a function that makes a figure, so that it draws in our style and leaves the user's settings alone."""

    @wraps(draw)
    def draw_in_style(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Figure:
        with rc_context(_STYLE):
            return draw(*arguments, **options)

    return draw_in_style


def action_colour(model: UnitModel, name: str) -> str:
    """Return the colour of the model's action of this name, which shows whether it inspects, repairs or replaces.

    A few actions of one kind get ever darker shades of its colour, and many get a palette. Any other name, such as
    "never", gets the colour of waiting.
    """
    kinds = action_kinds(model)
    if name not in kinds:
        return ACTION_COLOURS["wait"]

    kind = kinds[name]
    names_of_kind = [other for other in kinds if kinds[other] == kind]
    position = names_of_kind.index(name)
    if len(names_of_kind) > _MOST_SHADES:
        palette = colormaps["Set3"]
        return to_hex(palette(position % palette.N))

    brightness = 1 - _DARKENING * position
    return to_hex(np.multiply(to_rgb(_KIND_COLOURS[kind]), brightness))  # type: ignore[arg-type]


def label(text: str, longest: int = 40) -> str:
    """Return a user's text, made visible. If it is longer than ``longest``, an ellipsis replaces its middle."""
    text = output.visible(text)
    if len(text) <= longest:
        return text

    head_length = longest // 2
    tail_length = head_length - 1  # The ellipsis takes one character.
    return f"{text[:head_length]}…{text[-tail_length:]}"


def tick_positions(count: int, most: int) -> range:
    """Return evenly spaced positions from 0, for at most ``most`` ticks along ``count`` rows or columns."""
    step = math.ceil(count / most)
    return range(0, count, step)


def save_figure(figure: Figure, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a figure to a file.

    Args:
        figure: the figure, as one of this package's functions returned it.
        path: the file. Its suffix chooses the format, and without one the format is PNG.
        overwrite: whether an existing file may be replaced.
    """
    path = Path(path)
    file_format = path.suffix.removeprefix(".").casefold() or "png"
    content = io.BytesIO()
    with rc_context(_STYLE):
        figure.savefig(content, format=file_format)
    write_atomically(path, content.getvalue(), overwrite=overwrite)


def write_figure(path: Path, figure: Figure, force: bool) -> None:
    """Save a figure for a command, and say what was written."""
    save_figure(figure, path, overwrite=force)
    output.remark(f"Wrote {path}")

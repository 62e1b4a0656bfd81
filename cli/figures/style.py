"""What all pictures share. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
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
from limited_repair.cli.text.output import visible
from limited_repair.models import UnitModel
from limited_repair.models.wording import action_kinds

BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
    "#777777",
)
COLOURS = (BLUE, ORANGE, GREEN, PINK, RED, SKY)
ACTION_COLOURS = {
    "wait": "#e3e7eb",
    "never": "#e3e7eb",
    "inspect": "#8ec7ec",
    "repair": "#f3c563",
    "replace": "#dba0c2",
}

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
    @wraps(draw)
    def drawn(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Figure:
        with rc_context(_STYLE):
            return draw(*arguments, **options)

    return drawn


def action_colour(model: UnitModel, name: str) -> str:
    """By the action's kind. A few actions of one kind get darker shades of its colour, and many get a palette."""
    kinds = action_kinds(model)
    if name not in kinds:
        return ACTION_COLOURS["wait"]
    alike = [other for other, kind in kinds.items() if kind == kinds[name]]
    if len(alike) > 3:
        return to_hex(colormaps["Set3"](alike.index(name) % 12))
    colour = ACTION_COLOURS[{"inspection": "inspect", "replacement": "replace"}.get(kinds[name], "repair")]
    return to_hex(np.multiply(to_rgb(colour), 1 - 0.17 * alike.index(name)))  # type: ignore[arg-type]


def label(text: str, longest: int = 40) -> str:
    """A user's text, cut to fit."""
    text = visible(text)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[-(longest // 2) + 1 :]}"


def save_figure(figure: Figure, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """In the format that the name ends in."""
    content = io.BytesIO()
    with rc_context(_STYLE):
        figure.savefig(content, format=Path(path).suffix[1:].casefold() or "png")
    write_atomically(Path(path), content.getvalue(), overwrite=overwrite)


def write_figure(path: Path, figure: Figure, force: bool) -> None:
    """`save_figure` for a command, which says what it wrote."""
    save_figure(figure, path, overwrite=force)
    output.remark(f"Wrote {path}")

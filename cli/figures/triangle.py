"""A triangular slice of the belief simplex, coloured by the optimal action."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from limited_repair._utils.arrays import Floats
from limited_repair.baselines import Solution
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.models import UnitModel
from limited_repair.models.kinds import require_papers_model
from limited_repair.models.wording import level_name

from .style import ACTION_COLOURS, label

ACTION_LABELS = {
    "wait": "wait (NA)",
    "inspect": "inspect (OB)",
    "repair": "repair (PM)",
    "replace": "replace (PR)",
}
"""The legend's text for each action, with the paper's abbreviation."""

_HEIGHT = np.sqrt(3) / 2  # Of an equilateral triangle whose sides are 1.
_OUTLINE_COLOUR = "#333333"
_SMALLEST_WEIGHT = 1e-9  # Smaller weights are raised to this, which moves a pixel on or past an edge just inside.


def simplex_is_sliced(model: UnitModel) -> bool:
    """Return whether the model has more levels than a triangle has corners, so that a triangle shows only a slice."""
    return model.levels > 3


def corner_levels(model: UnitModel) -> tuple[int, int, int]:
    """Return the array indices of the levels at the left, top and right corners.

    They are spread evenly up to the worst level. They start after the best level if the model has enough others.
    """
    first = 1 if simplex_is_sliced(model) else 0
    last = model.levels - 1
    middle = (first + last) // 2
    return first, middle, last


class Triangle:
    """The beliefs that give ``new_share`` to level 1 and the rest to the three corners' levels, as a picture.

    The picture is a grid of ``pixels`` by ``pixels``. The attribute ``beliefs`` has a row for each pixel that lies in
    the triangle.
    """

    def __init__(self, model: UnitModel, new_share: float = 0.0, pixels: int = 300) -> None:
        require_papers_model(model, "The picture of the belief simplex", noisy=True)
        self.model = model
        self._x, self._y = np.meshgrid(np.linspace(0, 1, pixels), np.linspace(0, _HEIGHT, pixels))

        # Each pixel's barycentric coordinates: its weights on the three corners. Outside, one of them is negative.
        top_weight = self._y / _HEIGHT
        left_weight = 1 - self._x - top_weight / 2
        right_weight = self._x - top_weight / 2
        all_weights = np.stack([left_weight, top_weight, right_weight], axis=-1)

        # A pixel past each edge is kept, so that the outline covers the picture's steps.
        self._inside = (all_weights > -2 / pixels).all(axis=-1)
        weights = np.maximum(all_weights[self._inside], _SMALLEST_WEIGHT)

        corner_shares = (1 - new_share) * weights / weights.sum(axis=1, keepdims=True)
        corner_beliefs = np.eye(model.levels)[list(corner_levels(model))]
        self.beliefs: Floats = corner_shares @ corner_beliefs
        self.beliefs[:, 0] += new_share

    def draw(self, axes: Any, solution: Solution, repairs: int, font_size: int = 11) -> set[str]:
        """Colour the triangle by the optimal action at this repair count, and return the names of those that occur."""
        states = states_at(self.beliefs, np.full(len(self.beliefs), repairs))
        actions = solution.policy.decide(states)

        action_names = self.model.table.names[repairs]
        action_colours = np.array([to_rgba(ACTION_COLOURS[name]) for name in action_names])
        picture = np.ones((*self._inside.shape, 4))  # White, as red, green, blue and opacity.
        picture[self._inside] = action_colours[actions]

        self._outline = axes.fill([0, 0.5, 1], [0, _HEIGHT, 0], fill=False, color=_OUTLINE_COLOUR, zorder=3)[0]
        image = axes.imshow(picture, origin="lower", extent=(0, 1, 0, _HEIGHT))
        image.set_clip_path(self._outline)

        self._label_corners(axes, font_size)
        axes.set(xlim=(-0.16, 1.16), ylim=(-0.12, _HEIGHT + 0.1))  # With room for the labels.
        axes.set_axis_off()
        return {action_names[action] for action in np.unique(actions)}

    def _label_corners(self, axes: Any, font_size: int) -> None:
        """Write each corner's level just outside the triangle."""
        left, top, right = corner_levels(self.model)
        axes.text(0, -0.03, self._corner_label(left), ha="center", va="top", fontsize=font_size)
        axes.text(0.5, _HEIGHT + 0.01, self._corner_label(top), ha="center", va="bottom", fontsize=font_size)
        axes.text(1, -0.03, self._corner_label(right), ha="center", va="top", fontsize=font_size)

    def _corner_label(self, index: int) -> str:
        name = level_name(self.model, index)
        return f"level {name}" if name.isdecimal() else label(name, 14)

    def draw_zero_line(self, axes: Any, margins: Floats, **style: Any) -> bool:
        """Draw the line on which ``margins``, one for each belief, change sign. Return whether there is such a line.

        Call `draw` first, since the line is clipped to its outline.
        """
        changes_sign = margins.min() < 0 < margins.max()
        if not changes_sign:
            return False

        margin_by_pixel = np.full(self._inside.shape, np.nan)
        margin_by_pixel[self._inside] = margins
        contour = axes.contour(self._x, self._y, margin_by_pixel, [0], **style)
        contour.set_clip_path(self._outline)
        return True


def action_patches(actions: set[str]) -> list[Patch]:
    """Return a legend's patch for each of these actions, in the order of `ACTION_LABELS`."""
    patches = []
    for name, text in ACTION_LABELS.items():
        if name in actions:
            patches.append(Patch(facecolor=ACTION_COLOURS[name], edgecolor=_OUTLINE_COLOUR, label=text))
    return patches

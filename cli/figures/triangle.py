"""A triangular slice of the belief simplex, coloured by the optimal action."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from limited_repair._utils.arrays import Floats
from limited_repair.baselines import Solution
from limited_repair.baselines.policies.protocol import states_at
from limited_repair.models import UnitModel
from limited_repair.models.dynamics import require_papers_model
from limited_repair.models.wording import level_name

from .style import ACTION_COLOURS, label

_HEIGHT = np.sqrt(3) / 2
ACTION_LABELS = {
    "wait": "wait (NA)",
    "inspect": "inspect (OB)",
    "repair": "repair (PM)",
    "replace": "replace (PR)",
}


def corner_levels(model: UnitModel) -> tuple[int, int, int]:
    """The array indices at the corners: past the first level if there are enough, and spread to the last."""
    first = 1 if model.levels > 3 else 0
    return first, (first + model.levels - 1) // 2, model.levels - 1


class Triangle:
    """The beliefs that give ``new_share`` to level 1, and the rest to the three corners' levels."""

    def __init__(self, model: UnitModel, new_share: float = 0.0, pixels: int = 300) -> None:
        require_papers_model(model, "The picture of the belief simplex", noisy=True)
        self.model = model
        self._x, self._y = np.meshgrid(np.linspace(0, 1, pixels), np.linspace(0, _HEIGHT, pixels))
        top = self._y / _HEIGHT
        weights = np.stack([1 - self._x - top / 2, top, self._x - top / 2], axis=-1)
        # A pixel past each edge is kept, so that the outline covers the picture's steps.
        self._inside = (weights > -2 / pixels).all(axis=-1)
        weights = np.maximum(weights[self._inside], 1e-9)
        corners = np.eye(model.levels)[list(corner_levels(model))]
        self.beliefs: Floats = (1 - new_share) * weights / weights.sum(axis=1, keepdims=True) @ corners
        self.beliefs[:, 0] += new_share

    def draw(self, axes: Any, solution: Solution, repairs: int, size: int = 11) -> set[str]:
        """Returns the actions that occur."""
        model = self.model
        actions = solution.policy.decide(states_at(self.beliefs, np.full(len(self.beliefs), repairs)))
        names = [model.table.names[repairs][action] for action in range(model.action_count)]
        picture = np.ones((*self._inside.shape, 4))
        picture[self._inside] = np.array([to_rgba(ACTION_COLOURS[name]) for name in names])[actions]
        (self._outline,) = axes.fill([0, 0.5, 1], [0, _HEIGHT, 0], fill=False, color="#333333", zorder=3)
        axes.imshow(picture, origin="lower", extent=(0, 1, 0, _HEIGHT)).set_clip_path(self._outline)
        places = ((0, -0.03, "top"), (0.5, _HEIGHT + 0.01, "bottom"), (1, -0.03, "top"))
        for index, (x, y, side) in zip(corner_levels(model), places, strict=True):
            name = level_name(model, index)
            axes.text(
                x,
                y,
                f"level {name}" if name.isdecimal() else label(name, 14),
                ha="center",
                va=side,
                fontsize=size,
            )
        axes.set(xlim=(-0.16, 1.16), ylim=(-0.12, _HEIGHT + 0.1))
        axes.set_axis_off()
        return {names[action] for action in np.unique(actions)}

    def draw_zero_line(self, axes: Any, margins: Floats, **style: Any) -> bool:
        """Where ``margins``, one for each belief, change sign. Returns whether they do."""
        if not margins.min() < 0 < margins.max():
            return False
        values = np.full(self._inside.shape, np.nan)
        values[self._inside] = margins
        axes.contour(self._x, self._y, values, [0], **style).set_clip_path(self._outline)
        return True


def action_patches(actions: set[str]) -> list[Patch]:
    return [
        Patch(facecolor=ACTION_COLOURS[name], edgecolor="#333333", label=text)
        for name, text in ACTION_LABELS.items()
        if name in actions
    ]

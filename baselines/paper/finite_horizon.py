"""The finite horizon, Eqs. (2)-(7)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, Ints, frozen
from limited_repair._utils.errors import whole_number
from limited_repair.baselines.policies.protocol import shaped_like, states_at
from limited_repair.baselines.solvers.smdp.greedy_policy import with_idle_values
from limited_repair.models import InputError, Model, dynamics
from limited_repair.models.bayes import normalised
from limited_repair.models.beliefs import checked_states, read_observations
from limited_repair.models.io.loading import ModelLike, load_model

from . import notation
from .notation import INSPECT, MAINTAIN, WAIT
from .sample_paths import CUT, back_up, sample_paths

_MAX_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class FiniteHorizon:
    """V_n for every n up to a horizon. It is also the optimal policy for an episode of that horizon."""

    model: Model
    known_values: Floats = field(repr=False)
    """(horizon + 1, K+1, m): V_n(e_i, k)."""

    @property
    def horizon(self) -> int:
        """H, the number of periods."""
        return len(self.known_values) - 1

    @property
    def total_cost(self) -> float:
        """V_H(e_1, 0): the least expected cost of an episode."""
        return float(self.known_values[-1, 0, 0])

    def action_values(self, beliefs: ArrayLike, repairs: ArrayLike, periods_left: int) -> Floats:
        """(n, actions): NA_n, OB_n and PX_n of Eqs. (3)-(7), at any beliefs. V_n is the least of a row."""
        rows, counts = checked_states(self.model, beliefs, repairs)
        left = whole_number("periods_left", periods_left, 1, self.horizon)
        values = np.empty((len(rows), self.model.action_count))
        for count in np.unique(counts).tolist():
            values[counts == count] = self._recurse(rows[counts == count], count, left)
        return with_idle_values(self.model, states_at(rows, counts), values)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, tuple[Ints]]:
        """The action or actions, and the periods left as the state. Pass the state back, as SB3 does."""
        beliefs, repairs, _ = read_observations(self.model, observation)
        left = np.full(len(beliefs), self.horizon) if state is None else np.array(state[0])
        left[(left == 0) | np.broadcast_to(False if episode_start is None else episode_start, left.shape)] = (
            self.horizon
        )
        actions = np.empty(len(beliefs), dtype=np.int64)
        for periods in np.unique(left).tolist():
            rows = left == periods
            actions[rows] = self.action_values(beliefs[rows], repairs[rows], periods).argmin(axis=1)
        return shaped_like(observation, actions), (left - (actions == WAIT),)

    def _recurse(self, beliefs: Floats, repairs: int, left: int) -> Floats:
        """Along the beliefs' paths and back, with each belief weighted by its chance of surviving."""
        model, costs = self.model, self.model.costs
        masses = [beliefs]
        while len(masses) < left and masses[-1].sum(axis=1).max() > CUT:
            masses.append(masses[-1] @ notation.survival(model)[repairs])
        values, later = np.empty((len(beliefs), model.action_count)), np.zeros(len(beliefs))
        running, hazards = notation.period_costs(model)[repairs], notation.hazards(model)[repairs]
        for age, mass in reversed(list(enumerate(masses))):
            known, alive = self.known_values[left - age], mass.sum(axis=1)
            values[:, WAIT] = mass @ (running + hazards * self.known_values[left - age - 1, 0, 0]) + later
            values[:, INSPECT] = mass @ (costs.inspection + known[repairs])
            values[:, MAINTAIN:] = alive[:, None] * (costs.replacement + known[0, 0])
            if repairs < model.max_repairs:
                values[:, MAINTAIN] = mass @ (costs.repair + model.repair_effect @ known[repairs + 1])
            active = notation.active_actions(normalised(mass), np.full(len(mass), repairs), model.action_count)
            later = np.where(active, values, np.inf).min(axis=1)
        return values


def finite_horizon(model: ModelLike, horizon: int) -> FiniteHorizon:
    """Eq. (2) for n = 1 to ``horizon``, from V_0 = 0."""
    model, horizon = load_model(model), whole_number("horizon", horizon, 1)
    dynamics.require_papers_model(model, "The finite horizon")
    shape = (horizon + 1, model.max_repairs + 1, model.levels)
    if shape[0] * shape[1] * shape[2] > _MAX_ENTRIES:
        raise InputError(f"A horizon of {horizon:,} needs more than the limit of {_MAX_ENTRIES:,} values.")
    paths = sample_paths(model, horizon)
    known_values, values = np.zeros(shape), np.zeros(paths.reach.shape)
    for left in range(1, horizon + 1):
        values = back_up(model, paths, values).min(axis=0)
        known_values[left] = values[..., 0]
    return FiniteHorizon(model, frozen(known_values))

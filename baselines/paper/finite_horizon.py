"""The finite horizon, Eqs. (2)-(7). V_n(pi, k) is the least expected total cost of the next n periods."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats, Ints, frozen
from limited_repair._utils.errors import whole_number
from limited_repair.baselines.policies.protocol import shaped_like, states_at
from limited_repair.baselines.solvers.smdp.greedy_policy import with_idle_values
from limited_repair.models import InputError, Model
from limited_repair.models.bayes import normalised
from limited_repair.models.beliefs import checked_states, read_observations
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import require_papers_model

from . import notation
from .notation import INSPECT, MAINTAIN, WAIT
from .sample_paths import CUT, back_up, sample_paths

_MAX_ENTRIES = 50_000_000  # Of the table of values, which is held whole.


@dataclass(frozen=True, eq=False)
class FiniteHorizon:
    """V_n for every n up to a horizon. It is also the optimal policy for an episode of that horizon.

    Attributes:
        model: the model that was solved.
        known_values: (horizon + 1, K+1, m), V_n(e_i, k) for each n, repair count and known level.
    """

    model: Model
    known_values: Floats = field(repr=False)

    @property
    def horizon(self) -> int:
        """H, the number of periods."""
        return len(self.known_values) - 1

    @property
    def total_cost(self) -> float:
        """V_H(e_1, 0): the least expected cost of an episode."""
        return float(self.known_values[-1, 0, 0])

    def action_values(self, beliefs: ArrayLike, repairs: ArrayLike, periods_left: int) -> Floats:
        """Work out NA_n, OB_n and PX_n of Eqs. (3)-(7), at any beliefs.

        Args:
            beliefs: one belief, or a row for each of several.
            repairs: one repair count for all, or one for each belief.
            periods_left: n, from 1 to the horizon.

        Returns:
            The expected total cost after each action, with a row for each belief. V_n is the least of a row.
        """
        belief_rows, counts = checked_states(self.model, beliefs, repairs)
        periods_left = whole_number("periods_left", periods_left, 1, self.horizon)
        values = np.empty((len(belief_rows), self.model.action_count))
        for count in np.unique(counts).tolist():
            rows = counts == count
            values[rows] = self._values_at_one_count(belief_rows[rows], count, periods_left)
        return with_idle_values(self.model, states_at(belief_rows, counts), values)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, tuple[Ints]]:
        """Choose the best action for the periods that are left, as stable-baselines3's ``predict`` does.

        Returns:
            The action or actions, and the periods left as the state. Pass that state back at the next step. The count
            starts again at an ``episode_start``, and once it has run out.
        """
        beliefs, repairs, _ = read_observations(self.model, observation)
        if state is None:
            periods_left = np.full(len(beliefs), self.horizon)
        else:
            periods_left = np.array(state[0])
        starts_again = periods_left == 0
        if episode_start is not None:
            starts_again = starts_again | np.broadcast_to(episode_start, periods_left.shape)
        periods_left[starts_again] = self.horizon

        actions = np.empty(len(beliefs), dtype=np.int64)
        for periods in np.unique(periods_left).tolist():
            rows = periods_left == periods
            actions[rows] = self.action_values(beliefs[rows], repairs[rows], periods).argmin(axis=1)

        periods_left[actions == WAIT] -= 1  # The other actions take no time.
        return shaped_like(observation, actions), (periods_left,)

    def _values_at_one_count(self, beliefs: Floats, repairs: int, periods_left: int) -> Floats:
        """Return each action's value at beliefs that share a repair count, by backward induction along their paths.

        The paths are kept as *masses*: each belief times the chance of surviving to it. The values along them are
        weighted in the same way, so the value of waiting just adds on the best value at the next point.
        """
        model = self.model
        wear = notation.survival(model)[repairs]
        period_costs = notation.period_costs(model)[repairs]
        hazards = notation.hazards(model)[repairs]
        counts = np.full(len(beliefs), repairs)

        path = [beliefs]
        while len(path) < periods_left and path[-1].sum(axis=1).max() > CUT:
            path.append(path[-1] @ wear)

        values = np.empty((len(beliefs), model.action_count))
        best_at_next_point = np.zeros(len(beliefs))
        for age in reversed(range(len(path))):
            masses = path[age]
            periods = periods_left - age
            value_after_failure = self.known_values[periods - 1, 0, 0]
            values[:, WAIT] = masses @ (period_costs + hazards * value_after_failure) + best_at_next_point
            self._fill_acting_values(values, masses, repairs, periods)

            active = notation.active_actions(normalised(masses), counts, model.action_count)
            best_at_next_point = np.where(active, values, np.inf).min(axis=1)
        return values

    def _fill_acting_values(self, values: Floats, masses: Floats, repairs: int, periods_left: int) -> None:
        """Write the value of each action but waiting into ``values``. Each takes no time, and ends at a known level."""
        model = self.model
        known_values = self.known_values[periods_left]
        values[:, INSPECT] = masses @ (model.costs.inspection + known_values[repairs])

        replacing = model.costs.replacement + known_values[0, 0]
        values[:, MAINTAIN:] = masses.sum(axis=1, keepdims=True) * replacing
        if repairs < model.max_repairs:  # To maintain is then to repair.
            repairing = model.costs.repair + model.repair_effect @ known_values[repairs + 1]
            values[:, MAINTAIN] = masses @ repairing


def finite_horizon(model: ModelLike, horizon: int) -> FiniteHorizon:
    """Solve an episode of a fixed number of periods by backward induction: Eq. (2) for n = 1 to H, from V_0 = 0.

    Args:
        model: a model of the paper's kind with perfect inspection, a scenario's name or a model file.
        horizon: H, the number of periods.

    Returns:
        A `FiniteHorizon`. Its ``total_cost`` is the least expected cost of an episode from a new unit, and its
        ``predict`` is the policy that reaches it.

    Examples:
        >>> from limited_repair.baselines.paper import finite_horizon
        >>> episode = finite_horizon("paper", 100)
        >>> round(episode.total_cost, 1)
        2799.2
    """
    model = load_model(model)
    horizon = whole_number("horizon", horizon, 1)
    model = require_papers_model(model, "The finite horizon")
    shape = (horizon + 1, model.max_repairs + 1, model.levels)
    if math.prod(shape) > _MAX_ENTRIES:
        raise InputError(f"A horizon of {horizon:,} needs more than the limit of {_MAX_ENTRIES:,} values.")

    paths = sample_paths(model, horizon)
    values = np.zeros(paths.reach.shape)
    known_values = np.zeros(shape)
    for periods_left in range(1, horizon + 1):
        values = back_up(model, paths, values).min(axis=0)
        known_values[periods_left] = values[..., 0]  # Each path starts at a known level.
    return FiniteHorizon(model, frozen(known_values))

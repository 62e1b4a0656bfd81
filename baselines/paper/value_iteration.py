"""The paper's own method (Section IV): relative value iteration on the sample paths."""

import numpy as np

from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.policy_iteration import Optimum, Values
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.models import Model

from .notation import WAIT
from .sample_paths import CUT, back_up, sample_paths

_DAMPING = 0.9  # Below 1, so that a plan with a fixed rhythm converges too.
_PATIENCE = 2000  # Sweeps without a narrower gap, after which rounding has the last word.
_RESOLVED = 1e-7  # The choice at a point that fewer units reach is swayed by the path's end.


def value_iteration(model: Model, tolerance: float) -> Optimum:
    """Eqs. (9)-(14). g lies between the least and the largest change in a sweep (Odoni, 1969)."""
    paths = sample_paths(model)
    values = np.zeros(paths.reach.shape)
    low, high, stale = 0.0, np.inf, 0
    while True:
        action_values = back_up(model, paths, values)
        change = action_values.min(axis=0) - values
        stale = 0 if change.max() < high or change.min() > low else stale + 1
        low, high = max(low, float(change.min())), min(high, float(change.max()))
        # A cut path renews its last few units for free, and each start of a path risks that once a period.
        error = (CUT + 1e-15 * model.levels) * float(2 * np.abs(values).max() + paths.period_costs.max())
        if high - low <= max(tolerance * low / 100, error) or stale > _PATIENCE:
            break
        values += _DAMPING * (change - change[0, 0, 0])
    action_values[WAIT] -= 2 * (high - low + error)
    best = np.where(paths.reach > _RESOLVED, action_values.argmin(axis=0), WAIT)
    first = (best != WAIT).argmax(axis=2)
    actions = np.take_along_axis(best, first[..., None], axis=2)[..., 0]
    bounds = max(min(low, high) - error, 0.0), max(low, high) + error
    plan = Plan(np.where(actions == WAIT, NEVER, first)[:, None], actions[:, None])
    rate, bias, unit = (low + high) / 2, values[:, None, :, 0].copy(), process_of(model).cost_scale
    return Optimum(rate, bounds, plan, Values(rate / unit, bias / unit, 0.0, np.zeros_like(bias), error / unit))

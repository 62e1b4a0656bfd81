"""The paper's own method (Section IV): relative value iteration on the sample paths."""

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.policy_iteration import Optimum, Values
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.models import Model

from .notation import WAIT
from .sample_paths import CUT, NEW_UNIT, SamplePaths, back_up, sample_paths

_DAMPING = 0.9  # Below 1, so that a plan with a fixed rhythm converges too.
_PATIENCE = 2000  # Sweeps without a narrower gap, after which rounding has the last word.
_TIGHTENING = 100  # The sweeps go on until the gap is this many times narrower than the tolerance.
_ROUNDING_PER_LEVEL = 1e-15  # The relative error that each term of a sum over the levels may bring.
_LEAST_REACH = 1e-7  # The choice at a point that fewer units reach is swayed by the path's end.


def value_iteration(model: Model, tolerance: float) -> Optimum:
    """Solve Eqs. (9)-(14), and return the least average cost g with its bounds, its plan and its relative values.

    Each sweep backs up the values at every point of every path. g lies between the least and the largest change in any
    sweep (Odoni, 1969), and the sweeps end when those two are well within ``tolerance``, as a share of g.
    """
    paths = sample_paths(model)
    values = np.zeros(paths.reach.shape)
    low = 0.0
    high = np.inf
    sweeps_without_progress = 0
    while True:
        action_values = back_up(model, paths, values)
        changes = action_values.min(axis=0) - values
        least_change = float(changes.min())
        largest_change = float(changes.max())
        if least_change > low or largest_change < high:
            sweeps_without_progress = 0
        else:
            sweeps_without_progress += 1
        low = max(low, least_change)
        high = min(high, largest_change)

        error = _error_of_sweep(model, paths, values)
        narrow_enough = high - low <= max(tolerance * low / _TIGHTENING, error)
        if narrow_enough or sweeps_without_progress > _PATIENCE:
            break
        values += _DAMPING * (changes - changes[NEW_UNIT])  # This keeps a new unit's value at 0.

    plan = _greedy_plan(paths, action_values, margin=2 * (high - low + error))
    average_cost = (low + high) / 2
    # Rounding can leave the two bounds crossed.
    proven_low = max(min(low, high) - error, 0.0)
    proven_high = max(low, high) + error
    return Optimum(
        rate=average_cost,
        bounds=(proven_low, proven_high),
        plan=plan,
        values=_in_solvers_form(model, average_cost, values, error),
    )


def _error_of_sweep(model: Model, paths: SamplePaths, values: Floats) -> float:
    """Bound what the cutting of the paths, and rounding, can add to the change of any value in one sweep.

    A cut path renews its last few units for free, and each start of a path risks that once a period.
    """
    largest_amount = float(2 * np.abs(values).max() + paths.period_costs.max())
    return (CUT + _ROUNDING_PER_LEVEL * model.levels) * largest_amount


def _greedy_plan(paths: SamplePaths, action_values: Floats, margin: float) -> Plan:
    """Return the plan that waits on each path until the first point at which acting is better by more than ``margin``.

    ``action_values`` is what `back_up` gives. A path without such a point is never acted on.
    """
    favouring_waiting = action_values.copy()
    favouring_waiting[WAIT] -= margin
    best_actions = np.where(paths.reach > _LEAST_REACH, favouring_waiting.argmin(axis=0), WAIT)

    first_acting_point = (best_actions != WAIT).argmax(axis=2)  # It is 0 if there is none, and the action is then WAIT.
    actions = np.take_along_axis(best_actions, first_acting_point[..., None], axis=2)[..., 0]
    waits = np.where(actions == WAIT, NEVER, first_acting_point)
    return Plan(waits[:, None], actions[:, None])  # The new axis is for the phase, of which this model has one.


def _in_solvers_form(model: Model, average_cost: float, values: Floats, error: float) -> Values:
    """Return g and the known levels' relative values as the default solver has them, in its own unit of cost."""
    cost_scale = process_of(model).cost_scale
    bias = values[:, None, :, 0]  # The first point of each path, with an axis for the phase.
    return Values(
        gain=average_cost / cost_scale,
        relative=bias / cost_scale,
        offset=0.0,
        noise=np.zeros(bias.shape),
        rounding=error / cost_scale,
    )

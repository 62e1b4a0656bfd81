"""The beliefs that follow a batch of belief states while nothing is done: Eq. (1), again and again."""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import kernel
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.solvers.smdp.banded import Bands, row_times
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.models.bayes import NEGLIGIBLE


def extend(process: Process, starts: BeliefStates, length: int) -> tuple[BeliefStates, BeliefStates]:
    """The first ``length`` states of each start's path, path by path, and the state after them on each.

    Where failure is certain a path stands still, so that a policy is always shown a real belief.
    """
    count, levels = starts.beliefs.shape
    beliefs, clocks = np.empty((count, length + 1, levels)), np.empty((count, length + 1), dtype=np.int64)
    beliefs[:, 0], clocks[:, 0] = starts.beliefs, starts.clocks
    _extend.for_work(10 * beliefs.size)(process.wear, process.bands, starts.repairs.astype(np.int64), beliefs, clocks)
    spent = (starts.spent[:, None] & (np.arange(length) == 0)).ravel()
    points = BeliefStates(
        beliefs[:, :-1].reshape(-1, levels), np.repeat(starts.repairs, length), spent, clocks[:, :-1].ravel()
    )
    return points, BeliefStates(beliefs[:, -1], starts.repairs, np.zeros(count, dtype=bool), clocks[:, -1])


@kernel
def _extend(wear: Floats, bands: Bands, repairs: Ints, beliefs: Floats, clocks: Ints) -> None:
    for path in range(len(beliefs)):
        matrix, own_bands = wear[repairs[path]], bands[repairs[path]]
        for age in range(1, beliefs.shape[1]):
            before, belief, alive, worn = beliefs[path, age - 1], beliefs[path, age], 0.0, repairs[path] > 0
            row_times(before, matrix, own_bands, 1.0, belief)
            for level in range(len(belief)):
                alive += belief[level]
            for level in range(len(belief)):
                chance = belief[level] / alive if alive > 0 else before[level]
                belief[level] = chance if chance >= NEGLIGIBLE else 0.0
                worn = worn or (level > 0 and chance >= NEGLIGIBLE)
            clocks[path, age] = clocks[path, age - 1] + 1 if worn else 0

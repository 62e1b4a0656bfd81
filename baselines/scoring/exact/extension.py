"""The belief states that follow a batch of others while nothing is done: Eq. (1), again and again."""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import kernel
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.solvers.smdp.banded import Bands, row_times
from limited_repair.baselines.solvers.smdp.process import Process
from limited_repair.models.bayes import NEGLIGIBLE

_OPERATIONS_PER_ENTRY = 10  # Roughly, for each entry of a belief. It decides whether the kernel is worth compiling.


def extend(process: Process, starts: BeliefStates, length: int) -> tuple[BeliefStates, BeliefStates]:
    """Follow each of n belief states through ``length`` periods of waiting without a failure.

    Each period is `bayes.after_waiting` for the belief, and `clocks.clocks_after` for the clock. The exception is that
    a path stands still where failure is certain, so that a policy is always shown a real belief.

    A kernel does the work, since it takes all repair counts at once and skips the zeros of the wear. A test holds it to
    those two functions.

    Returns:
        The n * length states at which the periods start, path by path; and the n states after the last period.
    """
    path_count, levels = starts.beliefs.shape
    beliefs = np.empty((path_count, length + 1, levels))
    beliefs[:, 0] = starts.beliefs
    clocks = np.empty((path_count, length + 1), dtype=np.int64)
    clocks[:, 0] = starts.clocks
    spent = np.zeros((path_count, length + 1), dtype=bool)  # Each new period brings a new inspection.
    spent[:, 0] = starts.spent

    fill_paths = _fill_paths.for_work(_OPERATIONS_PER_ENTRY * beliefs.size)
    fill_paths(process.wear, process.bands, starts.repairs.astype(np.int64), beliefs, clocks)

    points = BeliefStates(
        beliefs=beliefs[:, :-1].reshape(-1, levels),
        repairs=np.repeat(starts.repairs, length),
        spent=spent[:, :-1].ravel(),
        clocks=clocks[:, :-1].ravel(),
    )
    ends = BeliefStates(beliefs=beliefs[:, -1], repairs=starts.repairs, spent=spent[:, -1], clocks=clocks[:, -1])
    return points, ends


@kernel
def _fill_paths(wear: Floats, bands: Bands, repairs: Ints, beliefs: Floats, clocks: Ints) -> None:
    """Fill in the (paths, ages, m) ``beliefs`` and the (paths, ages) ``clocks`` from their entries at age 0."""
    for path in range(len(beliefs)):
        path_wear = wear[repairs[path]]
        path_bands = bands[repairs[path]]
        for age in range(1, beliefs.shape[1]):
            previous = beliefs[path, age - 1]
            belief = beliefs[path, age]
            row_times(previous, path_wear, path_bands, 1.0, belief)

            survival = 0.0
            for level in range(len(belief)):
                survival += belief[level]

            as_new = repairs[path] == 0
            for level in range(len(belief)):
                chance = belief[level] / survival if survival > 0 else previous[level]
                if chance < NEGLIGIBLE:
                    chance = 0.0
                elif level > 0:
                    as_new = False
                belief[level] = chance

            clocks[path, age] = 0 if as_new else clocks[path, age - 1] + 1

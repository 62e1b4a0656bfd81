"""`BayesianLearner`, the reference for a family.

It picks the plan of least expected regret under its posterior. What makes it good is how that regret is reckoned. The
obvious way takes all that follows the plan to be optimal for each model, as QMDP does (Littman, Cassandra and
Kaelbling, 1995). That is too hopeful: it expects to know the model from the next sighting on, so it keeps putting off
repairs in order to look again. We take all that follows to be what the learner itself would do, by two steps of
approximate policy iteration:

1. Reckon regrets as if the best single plan followed. That is a rollout policy (Bertsekas and Tsitsiklis, 1996).
2. Rehearse with that policy in each training model, and note the schedule that it ends up with. Then reckon each
   model's regrets as if that schedule followed.
"""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.family.batch import FamilyBatch
from limited_repair.models import Family
from limited_repair.models.family.family import TRAIN, once_for_each_split
from limited_repair.models.io.family_file import FamilyLike, load_family

from .plans import PlanTable, allowed_in_schedules, table_before_schedules
from .posterior import Memory, PosteriorPolicy, posterior_weights
from .single_plan import single_schedule

_REHEARSED_STEPS = 300  # On models that were drawn as those of "wear" are, twice as many gained nothing.
_MOST_REHEARSALS_AT_ONCE = 2048  # Each holds a posterior, so this bounds their memory.
_REHEARSAL_SEED = 0  # The learner is the same each time that it is made.


class LeastExpectedRegret(PosteriorPolicy):
    """Takes the plan whose entry in a `PlanTable` has the least mean under the posterior."""

    def _regrets(self, memory: Memory, rows: Ints) -> Floats:
        seen = memory.seen.chosen(rows)
        weights = posterior_weights(memory.log_weights[rows])
        regrets = np.empty((len(rows), len(self._table.waits)))
        for repairs, level in set(zip(seen.repairs.tolist(), seen.levels.tolist(), strict=True)):
            here = (seen.repairs == repairs) & (seen.levels == level)
            regrets[here] = weights[here] @ self._table.regrets[repairs, level]
        return regrets


class BayesianLearner(LeastExpectedRegret):
    """The reference for a family: it keeps a posterior over the "train" models, and never knows which one is true.

    Whenever it sees a level, it chooses how long to wait and what to do then, for the least expected regret. It counts
    on no more than its own later skill, which it measures by rehearsing on the training models when it is made. It does
    not pay to explore, so it is not Bayes-optimal. It learns from levels and failures, and not from prices.

    Args:
        family: a family, or its name or file.

    Examples:
        >>> import limited_repair as lr
        >>> from limited_repair.baselines import BayesianLearner, score_policy
        >>> models = lr.load_family("wear").models("test")
        >>> family = lr.Family({"train": models[:200], "test": models[200:220]})
        >>> score_policy(family, BayesianLearner(family), periods=100_000).excess < 0.1
        True
    """

    def __init__(self, family: FamilyLike) -> None:
        family = load_family(family)
        super().__init__(family, _rehearsed_table(family, TRAIN))

    def __str__(self) -> str:
        return "the plan of least expected regret"


@once_for_each_split
def _rehearsed_table(family: Family, split: str) -> PlanTable:
    """The regrets of the plans, by the two steps at the top of this file."""
    tasks = np.arange(len(family.models(split)))
    single_plan = single_schedule(family, split)
    rollout_table = table_before_schedules(family, split, np.array([single_plan] * len(tasks)))

    generator = np.random.default_rng(_REHEARSAL_SEED)
    schedules = []
    for first in range(0, len(tasks), _MOST_REHEARSALS_AT_ONCE):
        chosen = tasks[first : first + _MOST_REHEARSALS_AT_ONCE]
        schedules.append(_schedules_after_rehearsal(family, split, rollout_table, chosen, generator))
    return table_before_schedules(family, split, np.concatenate(schedules))


def _schedules_after_rehearsal(
    family: Family, split: str, table: PlanTable, tasks: Ints, generator: np.random.Generator
) -> Ints:
    """(tasks, K+1, phases, m): the schedule that a learner with this table holds, after a while in each model."""
    batch = FamilyBatch(family, split, context=False, size=len(tasks), formulation=Formulation(), restart_ended=False)
    batch.seed_all(generator)
    batch.assign(np.arange(len(tasks)), tasks)

    policy = LeastExpectedRegret(family, table)
    actions, memory = policy.predict(batch.outcome_at_rest().observations)
    for _ in range(_REHEARSED_STEPS):
        actions, memory = policy.predict(batch.step(actions).observations, memory)

    expected_regrets = posterior_weights(memory.log_weights) @ table.regrets  # (K+1, m, tasks, plans).
    allowed = allowed_in_schedules(family.template, table)
    allowed_regrets = np.where(allowed[..., None, :], expected_regrets[:, None], np.inf)
    schedules: Ints = allowed_regrets.argmin(axis=-1)
    return np.moveaxis(schedules, -1, 0)

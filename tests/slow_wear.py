"""Models whose wear is as slow as one likes, with policies whose exact cost is known."""

import numpy as np

import limited_repair as lr
from limited_repair.baselines import AgeRule, RunToFailure

INSTANT = lr.NamedAction("replace", 100, "new")
TIMED = lr.NamedAction("replace", 100, "new", duration=1)


def without_failure(life, action=INSTANT, **options):
    """Two levels that are each left after half the life, and one that is never left."""
    chance = 2 / life
    wear = [[1 - chance, chance, 0], [0, 1 - chance, chance], [0, 0, 1]]
    return lr.GeneralModel(wear, [action], operating=[0, 10, 50], **options)


def with_failure(life, action=TIMED, **options):
    """Three levels that are each left after a third of the life."""
    chance = 3 / life
    wear = (1 - chance) * np.eye(4) + chance * np.eye(4, k=1)
    wear[3, 3] = 1
    return lr.GeneralModel(wear, [action], failure=lr.Failure(1000), operating=np.array([0, 10, 50]) / life, **options)


def to_and_fro(life):
    """Two levels that give way to each other for ever, so that no level is a passing one."""
    chance = 1 / life
    return lr.GeneralModel([[1 - chance, chance], [chance, 1 - chance]], [INSTANT], operating=[0, 50])


def _never(model):
    return model, RunToFailure(model)


def _by_age(model, age):
    return model, AgeRule(model, round(age))


_PATCH = lr.NamedAction("patch", 100, [[1, 0, 0], [0.7, 0.3, 0], [0.5, 0.3, 0.2]])

CASES = {
    "never acting, no failure": lambda life: _never(without_failure(life)),
    "never acting, levels to and fro": lambda life: _never(to_and_fro(life)),
    "never acting, timed replacement": lambda life: _never(with_failure(life)),
    "age rule, timed replacement": lambda life: _by_age(with_failure(life), life / 2),
    "age rule, instant replacement": lambda life: _by_age(with_failure(life, INSTANT), life / 2),
    "age rule, rare failures": lambda life: _by_age(with_failure(life), life / 6),
    "age rule, one action a period": lambda life: _by_age(without_failure(life, one_action_per_period=True), life / 2),
    "age rule, repairs for ever": lambda life: _by_age(without_failure(life, _PATCH), life / 2),
}
"""Each gives a model of the given life, and a policy."""

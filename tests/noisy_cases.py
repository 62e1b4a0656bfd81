"""Seeded noisy models that are meant to break a bound, the dull ones among them."""

from dataclasses import replace

import numpy as np
from cases import general_model, random_rows

import limited_repair as lr


def with_a_noisy_inspection(seed):
    model = general_model(seed, noisy=True)
    generator = np.random.default_rng(seed)
    readings = 0.7 * np.eye(model.levels) + 0.3 * random_rows(generator, model.levels, model.levels, 0.7)
    look, *others = model.actions
    return model.replace(actions=[replace(look, readings=readings), *others])


def long_lived(seed):
    """Wear that is 30 to 10,000 times as slow."""
    model = with_a_noisy_inspection(seed)
    pace = 1 / np.random.default_rng(seed).choice([30, 300, 10_000])
    slowed = pace * model.transitions + (1 - pace) * np.eye(model.transitions.shape[1])
    return model.replace(transitions=slowed, operating=pace * np.array(model.operating), discount=None)


def acting_never_pays(seed):
    """Every repair and replacement is dearer than all that it could save."""
    model = long_lived(seed) if seed % 3 == 0 else with_a_noisy_inspection(seed)
    look, *others = model.actions
    return model.replace(actions=[look, *(replace(action, cost=2000.0) for action in others)])


def tempting_when_new(seed):
    """A replacement earns money, and some readings show that a unit is new, so the idle rule decides the cost."""
    model = with_a_noisy_inspection(seed)
    generator = np.random.default_rng(seed)
    look, *repairs, swap = model.actions
    actions = [replace(look, duration=0), *repairs, replace(swap, cost=-generator.uniform(1, 10), duration=0)]
    monitor = random_rows(generator, model.levels, 2, 0.3)
    return model.replace(actions=actions, monitoring=monitor, one_action_per_period=False)


KINDS = (with_a_noisy_inspection, long_lived, acting_never_pays, tempting_when_new)


def two_levels(chance):
    """Each level is left with this chance. Doing nothing is best, and costs 500 times the chance."""
    wear = [[1 - chance, chance, 0], [0, 1 - chance, chance], [0, 0, 1]]
    look = lr.NamedAction("look", 5, readings=[[0.8, 0.2], [0.2, 0.8]])
    return lr.GeneralModel(wear, [look, lr.NamedAction("replace", 900, "new", duration=1)], failure=lr.Failure(1000))

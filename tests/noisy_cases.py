"""Seeded noisy models of two sorts: those that are meant to break a bound, and ordinary ones."""

from dataclasses import replace

import numpy as np
from cases import general_model, random_rows

import limited_repair as lr

PATIENT = 1e4  # A time limit that a slow machine does not meet either, so that a test does not depend on speed.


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


def random_noisy_model(seed):
    """An ordinary model of two to four levels, like those that users bring. An odd seed gives it a monitor."""
    generator = np.random.default_rng(seed)
    levels = int(generator.integers(2, 5))
    max_repairs = int(generator.integers(3))
    return lr.GeneralModel(
        ordinary_wear(generator, levels, max_repairs),
        ordinary_actions(generator, levels, max_repairs),
        failure=lr.Failure(generator.uniform(300, 1000), int(generator.choice([0, 0, 3]))),
        operating=np.sort(generator.uniform(0, 15, levels)),
        monitoring=ordinary_sensor(generator, levels) if seed % 2 == 1 else None,
        discount=generator.choice([0.95, 0.99]) if generator.random() < 0.3 else None,
        one_action_per_period=bool(generator.random() < 0.3),
        name=f"random-{seed}",
    )


def ordinary_wear(generator, levels, max_repairs):
    """Wear that mostly moves one level on, and sometimes skips levels. In some models it can also move one back."""
    moves = np.zeros((levels + 1, levels + 1))
    for level in range(levels):
        leaving = generator.uniform(0.03, 0.4)
        shares = generator.random(levels - level) * 0.3 ** np.arange(levels - level)
        moves[level, level + 1 :] = leaving * shares / shares.sum()

    healing = np.zeros_like(moves)
    if generator.random() < 0.4:
        healing[1:levels] = 0.03 * np.eye(levels + 1)[: levels - 1]

    transitions = []
    for repairs in range(max_repairs + 1):
        changes = (1 + 0.2 * repairs) * moves + healing
        transitions.append(changes + np.diag(1 - changes.sum(axis=1)))
    return np.array(transitions)


def ordinary_sensor(generator, levels):
    """Readings that are right 40% to 90% of the time, and else random. Some tell only the last level from the rest."""
    if generator.random() < 0.5:
        right_readings = np.eye(levels)
    else:
        right_readings = np.eye(2)[[0] * (levels - 1) + [1]]
    accuracy = generator.uniform(0.4, 0.9)
    random_readings = generator.dirichlet(np.full(right_readings.shape[1], 5.0))
    return accuracy * right_readings + (1 - accuracy) * random_readings


def ordinary_actions(generator, levels, max_repairs):
    """A noisy look and a renewal, and in some models an exact test, a service and an overhaul."""
    effect = np.tril(generator.random((levels, levels)) * 0.4 ** np.arange(levels))
    effect /= effect.sum(axis=1, keepdims=True)

    def repair(name, least_cost, duration, uses_repair):
        costs = np.sort(generator.uniform(least_cost, least_cost + 35, levels))
        readings = ["exact", "none", ordinary_sensor(generator, levels)][generator.integers(3)]
        return lr.NamedAction(name, costs, effect, readings, duration, uses_repair)

    actions = [lr.NamedAction("look", generator.uniform(0.5, 5), readings=ordinary_sensor(generator, levels))]
    if generator.random() < 0.3:
        actions.append(lr.NamedAction("test", generator.uniform(5, 15), readings="exact"))
    if generator.random() < 0.6:
        actions.append(repair("service", least_cost=5, duration=0, uses_repair=False))
    if max_repairs > 0:
        actions.append(repair("overhaul", least_cost=20, duration=int(generator.integers(2)), uses_repair=True))
    actions.append(lr.NamedAction("renew", generator.uniform(80, 150), "new"))
    return actions

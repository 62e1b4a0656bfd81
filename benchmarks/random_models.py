"""Seeded noisy models of two to four levels, like those that users bring. Those with an odd seed have a monitor."""

import numpy as np

import limited_repair as lr

_SPEED_UP = 0.2  # Of the wear, for each repair.


def random_noisy_model(seed):
    generator = np.random.default_rng(seed)
    levels = int(generator.integers(2, 5))
    max_repairs = int(generator.integers(3))
    return lr.GeneralModel(
        _transitions(generator, levels, max_repairs),
        _actions(generator, levels, max_repairs),
        failure=lr.Failure(generator.uniform(300, 1000), int(generator.choice([0, 0, 3]))),
        operating=np.sort(generator.uniform(0, 15, levels)),
        monitoring=_sensor(generator, levels) if seed % 2 == 1 else None,
        discount=generator.choice([0.95, 0.99]) if generator.random() < 0.3 else None,
        one_action_per_period=bool(generator.random() < 0.3),
        name=f"random-{seed}",
    )


def _transitions(generator, levels, max_repairs):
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
        changes = (1 + _SPEED_UP * repairs) * moves + healing
        transitions.append(changes + np.diag(1 - changes.sum(axis=1)))
    return np.array(transitions)


def _sensor(generator, levels):
    """Readings that are right 40% to 90% of the time, and else random. Some tell only the last level from the rest."""
    if generator.random() < 0.5:
        right_readings = np.eye(levels)
    else:
        right_readings = np.eye(2)[[0] * (levels - 1) + [1]]
    accuracy = generator.uniform(0.4, 0.9)
    random_readings = generator.dirichlet(np.full(right_readings.shape[1], 5.0))
    return accuracy * right_readings + (1 - accuracy) * random_readings


def _actions(generator, levels, max_repairs):
    """A noisy look and a renewal, and in some models an exact test, a service and an overhaul."""
    effect = np.tril(generator.random((levels, levels)) * 0.4 ** np.arange(levels))
    effect /= effect.sum(axis=1, keepdims=True)

    def repair(name, least_cost, duration, uses_repair):
        costs = np.sort(generator.uniform(least_cost, least_cost + 35, levels))
        readings = ["exact", "none", _sensor(generator, levels)][generator.integers(3)]
        return lr.NamedAction(name, costs, effect, readings, duration, uses_repair)

    actions = [lr.NamedAction("look", generator.uniform(0.5, 5), readings=_sensor(generator, levels))]
    if generator.random() < 0.3:
        actions.append(lr.NamedAction("test", generator.uniform(5, 15), readings="exact"))
    if generator.random() < 0.6:
        actions.append(repair("service", least_cost=5, duration=0, uses_repair=False))
    if max_repairs > 0:
        actions.append(repair("overhaul", least_cost=20, duration=int(generator.integers(2)), uses_repair=True))
    actions.append(lr.NamedAction("renew", generator.uniform(80, 150), "new"))
    return actions

"""Small fleets, and their true optimum by brute force. The rules are restated here, apart from the product's."""

from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from cases import random_rows
from scipy.linalg import block_diag
from scipy.optimize import linprog

import limited_repair as lr

WORK = {"inspect": 1, "repair": 4, "replace": 8}


def short_lived(seed, count=1, noisy=False):
    """Units that never stay at a level, and so have few beliefs. Repairs and failures may take several periods."""
    generator = np.random.default_rng(seed)
    wear = np.triu(generator.random((4, 4)) * [1, 4, 2, 1], k=1)
    wear[-1, -1] = 1
    sensor = 0.7 * np.eye(3) + 0.3 * random_rows(generator, 3, 3) if noisy else "exact"
    actions = [
        lr.NamedAction("look", generator.uniform(0, 1), readings=sensor),
        lr.NamedAction("mend", generator.uniform(2, 9, 3), np.eye(3)[[0, 0, 1]], duration=seed % 3, uses_repair=True),
        lr.NamedAction("swap", generator.uniform(6, 12), "new"),
    ]
    wear /= wear.sum(axis=1, keepdims=True)
    model = lr.GeneralModel([wear, wear], actions, failure=lr.Failure(100, seed % 2 * 2), operating=[0, 1, 3])
    return lr.Group(model, count, {"look": 1, "mend": 2, "swap": 3}, f"kind {seed}")


def monitored(seed):
    """A unit whose level is always seen. It may fail or not, and its actions take up to three periods."""
    generator = np.random.default_rng(seed)
    can_fail = seed % 3 > 0
    size = 3 + can_fail
    wear = np.triu(generator.random((size, size))) + np.diag(generator.uniform(1, 8, size))
    wear /= wear.sum(axis=1, keepdims=True)
    mending = np.tril(generator.random((3, 3)))
    mending /= mending.sum(axis=1, keepdims=True)
    actions = [
        lr.NamedAction("mend", generator.uniform(1, 9, 3), mending, duration=generator.integers(3)),
        lr.NamedAction("swap", generator.uniform(6, 25), "new", duration=generator.integers(4)),
    ]
    failure = lr.Failure(generator.uniform(20, 90), generator.integers(3)) if can_fail else None
    model = lr.GeneralModel(wear, actions, failure=failure, operating=[0, 1, 4], monitoring="exact")
    return lr.Group(model, 1, {"mend": 2, "swap": 3}, f"kind {seed}")


def random_system(seed):
    """Two or three small exact units, with each of the couplings present or not by chance."""
    generator = np.random.default_rng(seed)

    def sometimes(value, otherwise=None):
        return value if generator.random() < 0.65 else otherwise

    groups = []
    size = 2 + seed % 2
    while (left := size - sum(group.count for group in groups)) > 0:
        make = monitored if generator.random() < 0.6 or size == 3 else short_lived
        groups.append(
            replace(
                make(int(generator.integers(1000))),
                count=int(generator.integers(1, left + 1)),
                start=sometimes(generator.dirichlet(np.ones(3))),
                down_levels=sometimes([3], []),
                works_during=[name for name in ("mend", "swap") if generator.random() < 0.4],
            )
        )
    needs = sometimes(int(generator.integers(1, size + 1)))
    return lr.Fleet(
        groups,
        capacity=sometimes(float(generator.integers(3, 6)), np.inf),
        discount=sometimes(float(generator.choice([0.7, 0.9, 0.97]))),
        setup_cost=sometimes(generator.uniform(1, 15), 0),
        setup_actions=sometimes(None, ["swap"]),
        needs=needs,
        down_cost=generator.uniform(5, 60) if needs else 0,
    )


class Unit(NamedTuple):
    """One unit's whole decision process. Its first state is its start. The first four are (A, S)."""

    costs: np.ndarray
    work: np.ndarray
    pays_setup: np.ndarray
    works: np.ndarray
    moves: np.ndarray


def _outcomes(group, discount, state, action):
    """One period's expected cost, the chance that the unit works, and the chance of each next state.

    A state is (belief, repairs, periods of outage, whether the unit works through them).
    """
    model = group.model
    belief, repairs, away, works_on = state
    up = sum(chance for level, chance in enumerate(belief, 1) if level not in group.down_levels)
    if away:
        return 0.0, up * works_on, [(1.0, (belief, repairs, away - 1, works_on and away > 1))]

    new = np.eye(model.levels)[0]
    parts = [np.array(belief)]
    duration = 0
    cost = float(np.sum(parts[0] * action.cost)) if action else 0.0
    if action and action.uses_repair and repairs == model.max_repairs:
        cost = float(np.sum(parts[0] * np.maximum(action.cost, 0)))
    elif action:
        renews = action.kind == "replacement"
        duration = action.duration
        left = new if renews else parts[0] if action.effect is None else parts[0] @ action.effect
        parts = list((np.eye(model.levels) if isinstance(action.readings, str) else action.readings).T * left)
        repairs = 0 if renews else repairs + action.uses_repair

    found = []
    if not duration:
        worn = np.array(parts) @ model.transitions[repairs, : model.levels]
        cost += float(np.sum(parts, axis=0) @ model.operating)
        if model.failure:
            cost += discount * worn[:, -1].sum() * model.failure.cost
            found.append((worn[:, -1].sum(), (tuple(new), 0, model.failure.duration, False)))
        parts = worn[:, : model.levels]
        if model.monitoring == "exact":
            parts = np.diag(parts.sum(axis=0))

    goes_on = not duration or action.name in group.works_during
    rest = max(duration - 1, 0)
    for part in parts:
        if part.sum() > 0:
            found.append((part.sum(), (tuple((part / part.sum()).round(12)), repairs, rest, goes_on and rest > 0)))
    return cost, up * goes_on, found


def unit_mdp(fleet, group):
    """The `Unit` over all the states that one of a group's units can reach."""
    actions = [None, *group.model.actions]
    states = [(group.start or tuple(np.eye(group.model.levels)[0]), 0, 0, False)]
    entries = []
    for number, state in enumerate(states):
        for choice, action in enumerate(actions):
            cost, works, nexts = _outcomes(group, fleet.discount or 1, state, action)
            states += dict.fromkeys(after for _, after in nexts if after not in states)
            starts = action is not None and not state[2]
            work = group.work[action.name] if starts else 0
            pays_setup = starts and action.name in (fleet.setup_actions or [action.name])
            entries.append((choice, number, (cost, work, pays_setup, works), nexts))

    tables = np.zeros((4, len(actions), len(states)))
    moves = np.zeros((len(actions), len(states), len(states)))
    for choice, number, figures, nexts in entries:
        tables[:, choice, number] = figures
        for chance, after in nexts:
            moves[choice, number, states.index(after)] += chance
    return Unit(*tables, moves)


def _joint_costs(fleet, units, joint):
    """The cost of one joint action in every joint state. It is infinite where the crew cannot serve it."""
    chosen = [Unit(*(table[action] for table in unit)) for unit, action in zip(units, joint, strict=True)]
    costs = reduce(np.add.outer, [each.costs for each in chosen])
    costs += fleet.setup_cost * reduce(np.maximum.outer, [each.pays_setup for each in chosen])
    for working in product((0, 1), repeat=len(units)):
        if sum(working) < (fleet.needs or 0):
            chances = [each.works if works else 1 - each.works for each, works in zip(chosen, working, strict=True)]
            costs += fleet.down_cost * reduce(np.multiply.outer, chances)
    work = reduce(np.add.outer, [each.work for each in chosen])
    return np.where(work <= fleet.capacity, costs, np.inf), [each.moves for each in chosen]


def true_optimum(fleet):
    """Value iteration on the joint states of all the units: relative for the average cost, and else discounted."""
    units = [unit_mdp(fleet, group) for group in fleet.groups for _ in range(group.count)]
    choices = [_joint_costs(fleet, units, joint) for joint in product(*(range(len(unit.costs)) for unit in units))]
    values = np.zeros(choices[0][0].shape)
    while True:
        ahead = (fleet.discount or 1) * values
        backed_up = (costs + reduce(lambda v, p: np.tensordot(v, p, (0, 1)), moves, ahead) for costs, moves in choices)
        change = reduce(np.minimum, backed_up) - values
        if np.ptp(change) < 1e-8:
            return float(values.flat[0] + change.mean() / (1 - fleet.discount) if fleet.discount else change.mean())
        values += 0.7 * (change - change.flat[0])


def relaxed_optimum(fleet):
    """The least cost if the capacity holds only on average, and its dual price, by a linear program."""
    blocks, totals, costs, work = [], [], [], []
    for group in fleet.groups:
        own_costs, own_work, _, _, moves = unit_mdp(fleet, group)
        balance = np.concatenate(np.eye(moves.shape[1]) - moves).T
        blocks.append(np.vstack([balance, np.ones(own_costs.size)]))
        totals += [0] * len(balance) + [group.count]
        costs, work = [*costs, *own_costs.flat], [*work, *own_work.flat]
    found = linprog(costs, [work], [fleet.capacity], block_diag(*blocks), totals)
    return found.fun, -found.ineqlin.marginals[0]

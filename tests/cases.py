"""Reference values and generated models."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import poisson

import limited_repair as lr
from limited_repair.baselines import solve
from limited_repair.models.doubts import already_told

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "reference.json").read_text())
EXACT_SCENARIOS = list(REFERENCE)
OPERATING_RANGE = 25  # Of a general_model's costs per period.

solved = cache(solve)


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the repository")
    return path


def random_rows(generator, rows, columns, density=1.0):
    weights = generator.dirichlet(np.ones(columns), rows) * (generator.random((rows, columns)) < density)
    weights[np.arange(rows), generator.integers(columns, size=rows)] += 0.05
    return weights / weights.sum(axis=1, keepdims=True)


def with_hazards(drift, hazards):
    layers, levels = hazards.shape
    transitions = np.zeros((layers, levels + 1, levels + 1))
    transitions[:, :-1, :-1], transitions[:, :-1, -1] = drift * (1 - hazards)[:, :, None], hazards
    transitions[:, -1, -1] = 1
    return transitions


def random_model(seed, **changes):
    """Small and unruly: any direction of wear, harmful repairs, free actions, certain moves and failures."""
    generator = np.random.default_rng(seed)
    levels, layers = generator.integers(1, 6), generator.integers(1, 5)
    drift = np.array([random_rows(generator, levels, levels, generator.choice([0.0, 0.5, 1.0])) for _ in range(layers)])
    if generator.random() < 0.6:
        drift = np.triu(drift) + generator.choice([1e-3, 2]) * np.eye(levels)
        drift /= drift.sum(axis=2, keepdims=True)
    hazards = 0.08 + 0.7 * generator.random((layers, levels)) ** 2
    if generator.random() < 0.7:
        hazards.sort(axis=1)
    if generator.random() < 0.2:
        hazards[:, -1] = 1.0
    prices = generator.random(3) * [4, 15, 40] * (generator.random(3) > 0.1)
    operating = generator.random(levels) * 10 if generator.random() < 0.4 else None
    model = lr.Model(
        with_hazards(drift, hazards),
        random_rows(generator, levels, levels, 0.5) if generator.random() < 0.5 else np.eye(levels)[[0] * levels],
        lr.Costs(*prices, 100, operating),
        bool(generator.random() < 0.4),
    )
    return model.replace(**changes)


def ordered_model(seed):
    """Meets Assumptions 1 and 3 and the cost conditions: a Poisson number of steps is TP2."""
    generator = np.random.default_rng(seed)
    levels, layers = generator.integers(3, 6), generator.integers(1, 4)
    transitions = []
    for pace in generator.uniform(0.3, 0.9) * (1 + 0.2 * np.arange(layers)):
        matrix = poisson.pmf(np.arange(levels + 1) - np.arange(levels + 1)[:, None], pace)
        matrix[:, -1] = poisson.sf(levels - 1 - np.arange(levels + 1), pace)
        transitions.append(matrix)
    effect = np.tril(np.tile(generator.uniform(0.1, 0.8) ** np.arange(levels), (levels, 1)))
    costs = lr.Costs(generator.uniform(0.2, 3), generator.uniform(5, 20), generator.uniform(25, 60), 150)
    return lr.Model(transitions, effect / effect.sum(axis=1, keepdims=True), costs)


def noisy_model(seed, **changes):
    """Three levels that wear in order, with a sensor that is mostly right."""
    generator = np.random.default_rng(seed)
    drift = np.triu(random_rows(generator, 3, 3)) + 2 * np.eye(3)
    hazards = np.sort(generator.uniform([0.02, 0.1, 0.3], [0.05, 0.2, 0.5])) * [[1.0], [1.3]]
    return lr.Model(
        with_hazards(drift / drift.sum(axis=1, keepdims=True), hazards),
        [[1, 0, 0], [0.8, 0.2, 0], [0.6, 0.3, 0.1]],
        lr.Costs(generator.uniform(0.3, 1.5), 8, 25, 100),
        bool(seed % 2),
        inspection_matrix=0.7 * np.eye(3) + 0.3 * random_rows(generator, 3, 3),
    ).replace(**changes)


def general_model(seed, noisy=False, **changes):
    """Every option of a general model, mixed at random. A replacement keeps the unit from being stranded."""
    generator = np.random.default_rng(seed)
    levels, layers, chance = generator.integers(2, 5), generator.integers(1, 4), generator.random

    def readings():
        kind = generator.integers(3) if noisy else 0
        return ["exact", "none", 0.7 * np.eye(levels) + 0.3 * random_rows(generator, levels, levels, 0.5)][kind]

    def price(most, least=0.0):
        return generator.uniform(least, most, levels) if chance() < 0.5 else generator.uniform(least, most)

    def duration():
        return int(generator.choice([0, 0, 1, 3]))

    drift = np.array([random_rows(generator, levels, levels, generator.choice([0.5, 1.0])) for _ in range(layers)])
    drift = (np.triu(drift) + np.eye(levels, k=1) / 2 if chance() < 0.6 else drift + 0.05) + 0.3 * np.eye(levels)
    drift /= drift.sum(axis=2, keepdims=True)
    failure = lr.Failure(generator.uniform(40, 120), duration()) if chance() < 0.6 else None
    actions = [lr.NamedAction("look", price(2), readings=readings(), duration=duration() * (chance() < 0.3))]
    for name in ("patch", "overhaul")[: generator.integers(3)]:
        effect = 0.8 * np.eye(levels)[[0] * levels] + 0.2 * random_rows(generator, levels, levels, 0.5)
        actions.append(lr.NamedAction(name, price(14, -1), effect, readings(), duration(), bool(chance() < 0.5)))
    actions.append(lr.NamedAction("swap", price(30, -2), "new", duration=duration()))
    with already_told(None):  # Some of its repairs can never be done, on purpose.
        return lr.GeneralModel(
            with_hazards(drift, np.sort(0.1 + 0.6 * chance((layers, levels)) ** 2)) if failure else drift,
            actions,
            failure=failure,
            operating=np.sort(generator.uniform(0, OPERATING_RANGE, levels)) - 20 * (chance() < 0.3),
            monitoring=readings() if chance() < 0.4 else None,
            discount=generator.choice([0.7, 0.95]) if chance() < 0.4 else None,
            one_action_per_period=bool(chance() < 0.3),
        ).replace(**changes)


def random_beliefs(generator, count, levels):
    """Even ones, lopsided ones, ones with zeros, and known levels."""
    weights = generator.gamma(generator.choice([0.2, 1.0], (count, 1)), size=(count, levels))
    weights *= (generator.random((count, levels)) < 0.8) & (weights > 1e-12)
    weights[weights.sum(axis=1) == 0, 0] = 1
    return weights / weights.sum(axis=1, keepdims=True)


def scribble(model, seed):
    """An arbitrary stochastic policy of the observation, which takes idle actions too."""
    weights = np.random.default_rng(seed).normal(size=(model.observation_size, model.action_count))
    weights[: model.levels, 0] += 2

    def chances(observations):
        odds = np.exp(observations @ weights)
        return odds / odds.sum(axis=1, keepdims=True)

    return chances


def cost_scale(model):
    """The size of a `general_model`'s objective, which revenue may bring near 0."""
    return OPERATING_RANGE / (1 - (model.discount or 0))


def assert_near(estimate, interval, truth, *, within, scale=None):
    """The estimate is off by at most a share ``within`` of the truth, or of a ``scale``, and its interval is honest.

    The interval must be no wider than that, and must hold the truth within twice its margin, which a right answer
    misses once in ten thousand.
    """
    tolerance = within * abs(truth if scale is None else scale)
    width = interval[1] - interval[0]
    assert width <= tolerance, (interval, tolerance)
    assert abs(estimate - truth) <= min(width + 1e-9 * abs(truth), tolerance), (estimate, interval, truth)

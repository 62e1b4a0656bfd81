"""Small families for the tests."""

from dataclasses import replace
from functools import cache

import numpy as np
from cases import general_model, random_model

import limited_repair as lr
from limited_repair.models.doubts import already_told


@cache
def small_wear(train=40, test=6):
    """Some models of the built-in family."""
    models = lr.load_family("wear").models("test")
    return lr.Family({"train": models[:train], "test": models[train : train + test]}, name="small")


def unruly_family(seed):
    """Four models of any shape that a family takes. They differ in every number, and in where their wear is zero."""
    if seed % 2:
        first = random_model(seed, one_action_per_period=seed % 6 == 1)
    else:
        first = general_model(seed, discount=None)
    generator = np.random.default_rng(seed)
    with already_told(None):
        return lr.Family({"train": [_variant(first, generator) for _ in range(4)]})


def _variant(model, generator):
    levels = model.levels

    def shaken(chances, added):
        weights = chances * generator.uniform(0.5, 2, chances.shape) + added
        return weights / weights.sum(axis=-1, keepdims=True)

    def dearer(price):
        return np.abs(price) * generator.uniform(1, 2) + 0.1

    transitions = model.transitions.copy()
    transitions[:, :levels] = shaken(transitions[:, :levels], generator.choice([0, 0.02]))
    if not model.lists_own_actions:
        prices = dearer([model.costs.inspection, model.costs.repair, model.costs.replacement, model.costs.failure])
        costs = lr.Costs(*prices, operating=generator.random(levels))
        return model.replace(transitions=transitions, costs=costs, repair_effect=shaken(model.repair_effect, 0))

    actions = []
    for action in model.actions:
        has_matrix = isinstance(action.effect, np.ndarray)
        effect = shaken(action.effect, 0) if has_matrix else action.effect
        actions.append(replace(action, cost=dearer(action.cost).tolist(), effect=effect))
    failure = model.failure and replace(model.failure, cost=float(dearer(model.failure.cost)))
    return model.replace(transitions=transitions, actions=actions, failure=failure, operating=dearer(model.operating))

"""Short simulations that choose among policies or settings. They share no random numbers with any score."""

import math

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import working_seconds
from limited_repair.envs.fleet.process import FleetProcess

from .policies import FleetPolicy


def trial_generator(seed: int = 0) -> np.random.Generator:
    """A spawned generator shares its random numbers with no seed of `estimate_fleet`, so scores are not flattered."""
    (generator,) = np.random.default_rng(seed).spawn(1)
    return generator


def trial_costs(
    policy: FleetPolicy, copies: int, periods: int, generator: np.random.Generator, deadline: float = math.inf
) -> Floats:
    """Run a policy on so many copies of its fleet, and return each one's total expected cost over so many periods.

    Under a discount those are the first periods. Without one, they follow half as many to warm up. The costs are
    infinite if the run does not end by the ``deadline``, which is on the clock of `working_seconds`.
    """
    discount = policy.fleet.discount
    warm_up = math.ceil(periods / 2) if discount is None else 0
    process = FleetProcess(policy.fleet, copies)
    process.start(generator)

    costs = np.zeros(copies)
    for period in range(-warm_up, periods):
        if working_seconds() > deadline:
            return np.full(copies, math.inf)
        step = process.step(policy.decide(process.state()), generator)
        if period >= 0:
            costs += (discount or 1.0) ** period * step.total_costs(expected=True)
    return costs

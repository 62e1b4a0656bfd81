"""Short simulations that choose among policies or settings. They share no random numbers with any score."""

import math

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.envs.fleet.process import FleetProcess

from .policies import FleetPolicy


def trial_generator(seed: int = 0) -> np.random.Generator:
    """A spawned generator shares its random numbers with no seed of `estimate_fleet`, so scores are not flattered."""
    (generator,) = np.random.default_rng(seed).spawn(1)
    return generator


def trial_costs(policy: FleetPolicy, copies: int, periods: int, generator: np.random.Generator) -> Floats:
    """Run a policy on so many copies of its fleet, and return each one's total expected cost over so many periods.

    Under a discount those are the first periods. Without one, they follow half as many to warm up.
    """
    discount = policy.fleet.discount
    process = FleetProcess(policy.fleet, copies)
    process.start(generator)
    if discount is None:
        for _ in range(math.ceil(periods / 2)):
            process.step(policy.decide(process.state()), generator)

    costs = np.zeros(copies)
    for period in range(periods):
        step = process.step(policy.decide(process.state()), generator)
        costs += (discount or 1.0) ** period * step.total_costs(expected=True)
    return costs

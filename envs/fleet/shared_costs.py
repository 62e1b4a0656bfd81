"""The costs that a fleet's units share: the set-up cost, and the cost of a period in which too few of them work."""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.envs.compiled.redundancy import chances_of_too_few
from limited_repair.models.fleet import Fleet


class Service(NamedTuple):
    """What the shared costs of one period depend on. Each array is (copies, units)."""

    pays_setup: Bools
    """Whether the unit starts an action that calls for the set-up cost."""
    works: Bools
    working_chances: Floats
    """The mean of ``works``, given the beliefs."""


class SharedCosts(NamedTuple):
    """The shared costs of one period. Each array but those of ``service`` is (copies,)."""

    service: Service
    setup_costs: Floats
    is_down: Bools
    down_costs: Floats
    expected_down_costs: Floats

    def total(self, expected: bool) -> Floats:
        """Each copy's shared costs: as they were paid, or their mean given the beliefs."""
        return self.setup_costs + (self.expected_down_costs if expected else self.down_costs)

    def shares(self, expected: bool) -> Floats:
        """(copies, units): the `total`, split among the units that brought it about.

        Those that call for the set-up cost split it equally. The down cost is split among those that do not work or,
        for its mean, by the chance of that.
        """
        setup_shares = _split(self.setup_costs, self.service.pays_setup)
        if expected:
            return setup_shares + _split(self.expected_down_costs, 1 - self.service.working_chances)
        return setup_shares + _split(self.down_costs, ~self.service.works)


def shared_costs(fleet: Fleet, service: Service) -> SharedCosts:
    """The shared costs of one period, in each copy of a fleet."""
    is_down = service.works.sum(axis=1) < (fleet.needs or 0)
    return SharedCosts(
        service=service,
        setup_costs=setup_costs(fleet, service.pays_setup),
        is_down=is_down,
        down_costs=fleet.down_cost * is_down,
        expected_down_costs=expected_down_costs(fleet, service.working_chances),
    )


def setup_costs(fleet: Fleet, pays_setup: Bools) -> Floats:
    """(copies,): the set-up cost, from whether each of the (copies, units) calls for it."""
    return np.asarray(fleet.setup_cost * pays_setup.any(axis=1))


def expected_down_costs(fleet: Fleet, working_chances: Floats) -> Floats:
    """(copies,): the mean of the down cost, from the chance that each of the (copies, units) works."""
    if fleet.needs is None:
        return np.zeros(len(working_chances))
    return fleet.down_cost * chances_of_too_few(working_chances, fleet.needs)


def _split(costs: Floats, weights: Floats | Bools) -> Floats:
    """Divide each copy's cost among its units, in proportion to their weights."""
    totals = weights.sum(axis=1)
    cost_per_weight = np.divide(costs, totals, out=np.zeros(len(costs)), where=totals > 0)
    return np.asarray(cost_per_weight[:, None] * weights)

"""Approximate values of a fleet's states, which make a control variate for any policy's cost.

With h any function of the belief state and b the discount, or 1, a period's cost can be replaced by

    its expected cost  +  b * the mean of h in the next period  -  h now.

The h terms cancel along a run, up to h at the start. So the estimate has no bias however poor h is, and the better h
is, the less noise it has (Henderson and Glynn, 2002).
"""

from abc import ABC, abstractmethod

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.envs.fleet.states import FleetState


class FleetValues(ABC):
    """A function h of a fleet's belief state."""

    @abstractmethod
    def at(self, state: FleetState) -> Floats:
        """(copies,): h in this state."""

    @abstractmethod
    def after(self, state: FleetState, actions: Ints) -> Floats:
        """(copies,): the mean of h one period later, once these (copies, units) actions have been served."""

"""The upper bound: point-based policy iteration on a finite controller.

Each belief in a sample owns one node. A round gives every node its best action and successors, prices the
controller exactly, and moves the cost rate to that price (Dinkelbach's iteration).
"""

import time

import numpy as np

from ...models import Model, dynamics
from ...models.actions import INSPECT, MAINTAIN, WAIT
from ...models.arrays import Bools, Floats, Ints
from ..policies import Situations, situations_at
from ..pricing import COST, TIME, prepare
from ..stepping import Walk
from .backups import LookaheadPolicy, Vectors, back_up
from .controller import Controller, Nodes, price_nodes

_FIRST_POINTS, _MAX_POINTS = 200, 6400  # For each repair count, on average.
_MAX_ENTRIES = 4e7
_ROUNDS, _PATIENCE = 30, 3


class UpperBound:
    def __init__(self, model: Model) -> None:
        self.model, self._points = model, _FIRST_POINTS // 2
        self._generator = np.random.default_rng(0)
        self._width, self._untouched = max(dynamics.sensor(model).shape), prepare(model).untouched
        never = Nodes(np.array([WAIT]), np.zeros((1, self._width), dtype=np.int64))
        layers = range(model.max_repairs + 1)
        prices = [price_nodes(model, repairs, never, None) for repairs in layers]
        self.value, self.policy = self._assemble([never for _ in layers], prices, [np.zeros(1, bool) for _ in layers])

    @property
    def exhausted(self) -> bool:
        entries = 2 * self._points * (self.model.max_repairs + 1) * self.model.levels * self._width
        return self._points >= _MAX_POINTS or (self._points >= _FIRST_POINTS and entries > _MAX_ENTRIES)

    def refine(self, deadline: float) -> None:
        """Improve on the best controller so far, with twice as many beliefs."""
        self._points *= 2
        for _ in range(3 if self._points == _FIRST_POINTS else 1):  # Early policies visit the wrong beliefs.
            sample, policy, stale = self._sample(deadline), self.policy, 0
            points = [sample.chosen(sample.repairs == repairs) for repairs in range(len(policy.layers))]
            layers, lowest = list(policy.layers), np.inf
            for _ in range(2):
                for repairs in reversed(range(len(layers))):
                    layers[repairs] = self._improve(policy.rate, layers, repairs, points[repairs])[1]
            for _ in range(_ROUNDS):
                if time.monotonic() > deadline or stale == _PATIENCE:
                    break
                value, policy = self._round(policy.rate, layers, points)
                layers = list(policy.layers)
                stale, lowest = 0 if value < lowest * (1 - 1e-8) else stale + 1, min(lowest, value)
                if value < self.value:
                    self.value, self.policy = value, policy

    def _round(self, rate: float, layers: list[Vectors], points: list[Situations]) -> tuple[float, LookaheadPolicy]:
        nodes: list[Nodes] = []
        prices: list[tuple[Floats, Floats]] = []
        needs: list[Bools] = []
        for repairs in reversed(range(len(layers))):
            own = points[repairs]
            layers[repairs] = self._improve(rate, layers, repairs, own)[1]
            nodes.insert(0, self._improve(rate, layers, repairs, own, keep_actions=True)[0])
            prices.insert(0, price_nodes(self.model, repairs, nodes[0], prices[0][0] if prices else None))
            needs.insert(0, self._needs_inspection(nodes[0].actions, own.spent))
            layers[repairs] = Vectors(prices[0][0] @ [1.0, -rate], nodes[0].actions, needs[0])
        return self._assemble(nodes, prices, needs)

    def _improve(
        self, rate: float, layers: list[Vectors], repairs: int, points: Situations, keep_actions: bool = False
    ) -> tuple[Nodes, Vectors]:
        """One node for each point. Successors are numbered as in ``layers``, and chosen by their actions
        there, so a controller is only whole if the nodes keep those actions."""
        backup = back_up(self.model, rate, layers, repairs, points.beliefs, points.spent)
        values = np.einsum("nal,nl->na", backup.vectors, points.beliefs)
        actions = np.where(points.active(self.model), values, np.inf).argmin(axis=1)
        if keep_actions:
            actions = layers[repairs].actions[1:]
        rows = np.arange(len(actions))
        successors = np.vstack([np.zeros(self._width, dtype=np.int64), backup.successors[rows, actions]])
        vectors = np.vstack([self._untouched[repairs] @ [1.0, -rate], backup.vectors[rows, actions]])
        nodes = Nodes(np.concatenate([[WAIT], actions]), successors)
        return nodes, Vectors(vectors, nodes.actions, self._needs_inspection(nodes.actions, points.spent))

    def _needs_inspection(self, actions: Ints, spent: Bools) -> Bools:
        may_inspect_next = np.concatenate([[False], ~spent]) & (not self.model.repair_reveals_level)
        needs: Bools = (actions == INSPECT) | ((actions == MAINTAIN) & may_inspect_next)
        return needs

    def _assemble(
        self, nodes: list[Nodes], prices: list[tuple[Floats, Floats]], needs: list[Bools]
    ) -> tuple[float, LookaheadPolicy]:
        waiting = np.flatnonzero(nodes[0].actions == WAIT)
        new = prices[0][0][waiting, 0]
        rates = new[:, COST] / new[:, TIME]
        rate, start = float(rates.min()), int(waiting[rates.argmin()])
        layers = [
            Vectors(totals @ [1.0, -rate], own.actions, need)
            for own, (totals, _), need in zip(nodes, prices, needs, strict=True)
        ]
        # A period holds at most a wait, an inspection and one maintenance for each repair count.
        rounding = (len(nodes) + 2) * max(float(residuals @ [1.0, rate]) for _, residuals in prices)
        return rate + rounding, LookaheadPolicy(self.model, rate, layers, Controller(tuple(nodes), start))

    def _sample(self, deadline: float) -> Situations:
        """Every known level, and the beliefs that the best policy meets when it strays now and then."""
        model, generator = self.model, self._generator
        layers, units = model.max_repairs + 1, max(self._points // 10, 2 * model.max_repairs)
        known = np.tile(np.eye(model.levels), (layers, 1))
        seen = [situations_at(known, np.repeat(np.arange(layers), model.levels), True)]
        keys = {key.tobytes() for key in _keys(seen[0])}
        walk, wanted = Walk(model, units, generator, explore=units // 4), len(known) + self._points * layers
        for _ in range(20 * wanted // units):
            if len(keys) >= wanted or time.monotonic() > deadline:
                break
            now = walk.situations()
            new = []
            for row, key in enumerate(_keys(now)):
                if key.tobytes() not in keys:
                    keys.add(key.tobytes())
                    new.append(row)
            seen.append(now.chosen(np.array(new, dtype=np.int64)))
            luck = generator.random(units)
            actions = np.where(luck < 0.15, WAIT, self.policy.decide(now))
            walk.step(np.where(luck < 0.02, INSPECT, actions))
        return Situations(*(np.concatenate(parts) for parts in zip(*seen, strict=True)))


def _keys(situations: Situations) -> Ints:
    """Equal for beliefs too close to need a node each. At a known level, inspection is never an option."""
    spent = situations.spent | (situations.beliefs.max(axis=1) == 1)
    return np.column_stack([np.rint(2000 * np.sqrt(situations.beliefs)), situations.repairs, spent]).astype(np.int64)

"""Whole renewal cycles of the hidden process under a tabulated policy, in a kernel.

A policy of the observation answers by the last known level and the periods since, so it is asked once and
its answers are kept in a table. Costs come from the hidden level alone, never from a belief. A test holds
this loop to the environment's trajectories under the same random numbers.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.scoring.exact.paths import Stretch, trace
from limited_repair.baselines.scoring.exact.tallies import FAILURES, total_cost
from limited_repair.baselines.solvers.smdp.process import always_renews, process_with_discount
from limited_repair.envs.compiled.draws import pick, scramble, uniform
from limited_repair.envs.draws import STRIDE, interval_edges
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.table import RENEWED, UNCHANGED, UNSEEN, standing

PAID, SMOOTH = 0, 1
_STANDING_BITS, _RANDOM = (
    2,
    0xFF,
)  # A point's code is its action, or _RANDOM, and then its standing. It is 0 for waiting.


class PolicyTable(NamedTuple):
    """A policy's answers and a model's rules, with costs in multiples of ``unit``."""

    first_points: Ints
    """For each known state, where its path starts; and then the end of the last path."""
    codes: NDArray[np.uint16]
    choice_edges: Floats
    """(points, actions + 1), for a stochastic policy."""
    prices: Floats
    """(K+1, 3, A, m), by `standing`, as is ``effects``. An idle action has an effect of -1."""
    effects: Ints
    effect_edges: Floats
    wear_edges: Floats
    period_costs: Floats
    """(2, (K+1) m): a period's cost as PAID if the unit survives, and as SMOOTH."""
    failure_cost: float
    downtime: int
    reference: float
    """A rate near the result, from which the moments are counted so that they keep their digits."""
    unit: float
    failure_rate: float
    """The failures to expect in a period, which tell whether a run is long enough."""


def can_tabulate(model: UnitModel) -> bool:
    """Whether every action is instant and exact, and every cycle ends."""
    return always_renews(model.table) and model.table.monitor == UNSEEN and not model.noisy


def tabulate(ask: PolicyAdapter) -> PolicyTable:
    model, table, process = ask.model, ask.model.table, process_with_discount(ask.model, 1.0)
    pieces: list[tuple[Ints, Ints, Floats | None]] = []

    def keep(stretch: Stretch) -> None:
        random = stretch.chances.max(axis=1) < 1
        actions = np.where(random, _RANDOM, stretch.chances.argmax(axis=1))
        codes = (actions << _STANDING_BITS | standing(*stretch.states[:3])) * (actions != WAIT)
        pieces.append((stretch.origins, codes, stretch.chances if random.any() else None))

    rates = trace(ask, process, keep).tallies
    reference = float(total_cost(rates)) / process.cost_scale
    # Each path ends in a point that waits for good. The chance of getting there is below rounding error.
    states = np.arange(table.hazard.size)
    pieces.append((states, np.zeros_like(states), None))
    origins = np.concatenate([piece[0] for piece in pieces])
    order, chances = np.argsort(origins, kind="stable"), np.ones((1, model.action_count))
    if any(piece[2] is not None for piece in pieces):
        parts = [np.ones((len(codes), model.action_count)) if own is None else own for _, codes, own in pieces]
        chances = np.concatenate(parts)[order]
    waits = table.idle | (np.arange(model.action_count) == WAIT)
    return PolicyTable(
        np.searchsorted(origins[order], np.arange(len(states) + 1)),
        np.concatenate([piece[1] for piece in pieces])[order].astype(np.uint16),
        interval_edges(chances),
        np.where(table.idle[..., None], table.idle_cost[:, None], table.cost[:, None]) / process.cost_scale,
        np.where(waits, -1, table.effect[:, None]),
        interval_edges(np.concatenate(table.effects)),
        interval_edges(model.transitions[:, :-1].reshape(len(states), -1)),
        np.array([np.tile(table.operating, len(table.wear)), table.period_cost.ravel()]) / process.cost_scale,
        table.failure_cost / process.cost_scale,
        table.downtime,
        reference,
        process.cost_scale,
        float(rates[FAILURES]),
    )


@inline_kernel
def cycle_stream(key: np.uint64, cycle: int) -> np.uint64:
    """Each cycle has its own stream, so policies run under one seed meet the same luck."""
    return scramble(key + np.uint64(cycle) * STRIDE)


@in_place_kernel
def run_cycles(table: PolicyTable, key: np.uint64, least_periods: int, least_cycles: int, moments: Floats) -> None:
    """Add whole cycles to ``moments``, whose rows PAID and SMOOTH are laid out as `intervals` has them."""
    cycles = total_periods = 0
    while total_periods < least_periods or cycles < least_cycles:
        paid, smooth, periods = _run_cycle(table, cycle_stream(key, cycles))
        cycles, total_periods = cycles + 1, total_periods + periods
        for row, cost in ((PAID, paid), (SMOOTH, smooth)):
            excess = cost - table.reference * periods
            for column, amount in enumerate(
                (1.0, 1.0 * periods, 1.0 * periods * periods, excess, excess * excess, excess * periods)
            ):
                moments[row, column] += amount


@inline_kernel
def _run_cycle(table: PolicyTable, stream: np.uint64) -> tuple[float, float, int]:
    """One unit from new to its failure or replacement: its cost as paid and smoothed, and its periods."""
    levels, choice_stream = table.prices.shape[3], scramble(stream)
    level, repairs, periods, paid, smooth = 0, 0, 0, 0.0, 0.0
    point, last = table.first_points[0], table.first_points[1] - 1
    while True:
        code = int(np.int64(table.codes[np.uint64(point)]))
        if code:
            action, known = code >> _STANDING_BITS, code & 0b11
            if action == _RANDOM:
                choice_stream += STRIDE
                action = pick(table.choice_edges, point, 0, uniform(choice_stream))
            price, effect = table.prices[repairs, known, action, level], table.effects[repairs, known, action]
            paid, smooth = paid + price, smooth + price
            if effect == RENEWED:
                return paid, smooth, periods
            if effect > RENEWED:  # An instant action with a matrix for its effect uses a repair.
                stream += STRIDE
                level, repairs = pick(table.effect_edges, effect * levels + level, 0, uniform(stream)), repairs + 1
            if effect >= UNCHANGED:
                point, last = (
                    table.first_points[repairs * levels + level],
                    table.first_points[repairs * levels + level + 1] - 1,
                )
                continue
        state = np.uint64(repairs * levels + level)
        periods, paid, smooth = (
            periods + 1,
            paid + table.period_costs[PAID, state],
            smooth + table.period_costs[SMOOTH, state],
        )
        stream += STRIDE
        level = pick(table.wear_edges, state, level, uniform(stream))
        if level == levels:
            return paid + table.failure_cost, smooth, periods + table.downtime
        point = min(point + 1, last)

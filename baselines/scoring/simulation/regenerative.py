"""Whole renewal cycles of the hidden process under a `PolicyTable`, in a kernel and on several threads.

Costs come from the hidden level alone, never from a belief. A test holds the kernel to the environment's trajectories
under the same random numbers.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.jit import in_place_kernel, inline_kernel
from limited_repair.baselines.scoring.intervals import (
    COUNT,
    EXCESS,
    EXCESS_SQUARED,
    EXCESS_TIMES_PERIODS,
    PERIODS,
    PERIODS_SQUARED,
)
from limited_repair.envs.compiled.draws import pick, scramble, uniform
from limited_repair.envs.draws import STRIDE
from limited_repair.models.table import RENEWED, UNCHANGED

from .policy_table import NO_EFFECT, RANDOM_ACTION, STANDING_BITS, STANDING_MASK, WAITING_CODE, PolicyTable
from .totals import EXPECTED, PAID, Totals, empty_moments, totals_from_moments

_CHUNK_PERIODS = 2**20  # In one call of the kernel. Fixed, so that the threads cannot change the result.
_CHUNKS_PER_THREAD = 16  # Handed out at a time. More keep the threads busier, but delay progress reports and Ctrl-C.
_FEWEST_CYCLES = 30  # In a whole run, however short, since the interval comes from the spread between cycles.
_OPERATIONS_PER_PERIOD = 20  # Roughly. It decides whether the kernel is worth compiling.


def run_by_table(table: PolicyTable, periods: int, seed: int, threads: int, report: Callable[[float], None]) -> Totals:
    """Run whole cycles until they add up to ``periods``. ``report`` is called with the periods so far.

    The run is cut into chunks. Each has its own random numbers, and they are summed in order, so a seed gives one
    result on any number of ``threads``.
    """
    chunk_count = math.ceil(periods / _CHUNK_PERIODS)
    least_cycles = math.ceil(_FEWEST_CYCLES / chunk_count)
    run_chunk_cycles = run_cycles.for_work(_OPERATIONS_PER_PERIOD * periods)

    def moments_of_chunk(chunk: int) -> Floats:
        least_periods = min(_CHUNK_PERIODS, periods - chunk * _CHUNK_PERIODS)
        chunk_moments = empty_moments()
        run_chunk_cycles(table, _chunk_key(seed, chunk), least_periods, least_cycles, chunk_moments)
        return chunk_moments

    moments = empty_moments()
    chunks_at_once = _CHUNKS_PER_THREAD * threads
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, chunk_count, chunks_at_once):
            chunks = range(first, min(first + chunks_at_once, chunk_count))
            for chunk_moments in pool.map(moments_of_chunk, chunks):
                moments += chunk_moments
            report(float(moments[PAID, PERIODS]))
    return totals_from_moments(moments, table.reference_rate, table.cost_scale)


def _chunk_key(seed: int, chunk: int) -> np.uint64:
    """The number from which all of a chunk's random streams follow."""
    sequence = np.random.SeedSequence(seed, spawn_key=(chunk,))
    return np.uint64(sequence.generate_state(1, np.uint64)[0])


@inline_kernel
def cycle_stream(key: np.uint64, cycle: int) -> np.uint64:
    """The start of a cycle's random stream. Each has its own, so policies run under one seed meet the same luck."""
    return scramble(key + np.uint64(cycle) * STRIDE)


@in_place_kernel
def run_cycles(table: PolicyTable, key: np.uint64, least_periods: int, least_cycles: int, moments: Floats) -> None:
    """Run whole cycles until there are enough of both periods and cycles, and add each to the ``moments``.

    The sums are those of `intervals.moments_of`, in the rows PAID and EXPECTED.
    """
    cycles = 0
    total_periods = 0
    while total_periods < least_periods or cycles < least_cycles:
        paid, expected, periods = _run_cycle(table, cycle_stream(key, cycles))
        cycles += 1
        total_periods += periods

        length = float(periods)
        for account, cost in ((PAID, paid), (EXPECTED, expected)):
            excess = cost - table.reference_rate * length
            moments[account, COUNT] += 1.0
            moments[account, PERIODS] += length
            moments[account, PERIODS_SQUARED] += length * length
            moments[account, EXCESS] += excess
            moments[account, EXCESS_SQUARED] += excess * excess
            moments[account, EXCESS_TIMES_PERIODS] += excess * length


@inline_kernel
def _run_cycle(table: PolicyTable, stream: np.uint64) -> tuple[float, float, int]:
    """Run one unit from new to its failure or replacement. Returns its paid cost, its expected cost and its periods.

    Indices are cast to unsigned where it counts, since numba then skips its test for a negative one.
    """
    levels = table.prices.shape[3]
    choice_stream = scramble(stream)  # A policy's coin has its own stream, so that it cannot shift the wear's draws.
    level = 0
    repairs = 0
    paid = 0.0
    expected = 0.0
    periods = 0
    point = table.first_points[0]
    last_point = table.first_points[1] - 1

    while True:
        code = int(np.int64(table.codes[np.uint64(point)]))
        if code != WAITING_CODE:
            standing = code & STANDING_MASK
            action = code >> STANDING_BITS
            if action == RANDOM_ACTION:
                choice_stream += STRIDE
                action = pick(table.choice_edges, point, 0, uniform(choice_stream))

            price = table.prices[repairs, standing, action, level]
            paid += price
            expected += price

            effect = table.effects[repairs, standing, action]
            if effect == RENEWED:
                return paid, expected, periods
            if effect != NO_EFFECT:
                if effect != UNCHANGED:  # An instant action with a matrix for its effect uses a repair.
                    stream += STRIDE
                    level = pick(table.effect_edges, effect * levels + level, 0, uniform(stream))
                    repairs += 1
                # The action took no time and showed the level, so the policy decides again on that level's path.
                origin = repairs * levels + level
                point = table.first_points[origin]
                last_point = table.first_points[origin + 1] - 1
                continue

        # A period runs.
        state = np.uint64(repairs * levels + level)
        paid += table.period_costs[PAID, state]
        expected += table.period_costs[EXPECTED, state]
        periods += 1
        stream += STRIDE
        level = pick(table.wear_edges, state, level, uniform(stream))
        if level == levels:  # The unit has failed.
            return paid + table.failure_cost, expected, periods + table.downtime
        point = min(point + 1, last_point)

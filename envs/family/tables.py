"""A split's models as flat arrays for the kernels. What the models share is in the `PackedTable` of the first.

A step needs no belief, except to tell whether the level is known, which makes an inspection idle. That depends only on
the belief's *support*, which is the set of levels that the unit may be at. Models whose wear has the same zeros have
the same supports, so a few of those serve thousands of models.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats
from limited_repair.envs.compiled.packed_table import move_prices, stacked_edges
from limited_repair.envs.compiled.state import STANDINGS
from limited_repair.models.family.family import Family, numbers_of, once_for_each_split
from limited_repair.models.table import EXACT, standing


class Supports(NamedTuple):
    """Every support that a belief can have, numbered. Each belongs to one pattern of zeros and one repair count."""

    of_known_levels: NDArray[np.uint32]
    """(patterns, K+1, m): the support that is just that level."""
    after_waiting: NDArray[np.uint32]
    """(supports,): the support after an unseen period without failure."""
    standing_rows: NDArray[np.uint32]
    """(supports,). See `STANDINGS`."""


class SplitTables(NamedTuple):
    """All in which a split's models differ."""

    edges: Floats
    """`PackedTable.edges` of each model, one under another."""
    price_lists: NDArray[np.uint32]
    """(models,): its place in the next three. Models with the same costs share one, which keeps those arrays small."""
    prices: Floats
    """(price lists, moves, m): `PackedTable.prices` of each."""
    operating: Floats
    """(price lists, m)."""
    failure_costs: Floats
    """(price lists,)."""
    patterns: NDArray[np.uint32]
    """(models,): which pattern of zeros its wear has."""
    supports: Supports
    monitored: bool
    """Whether each period that runs ends by showing the level."""


@once_for_each_split
def split_tables(family: Family, split: str) -> SplitTables:
    """The tables of one split."""
    models = family.models(split)
    numbers = numbers_of(family, split)
    can_move, patterns = np.unique(numbers.wear > 0, axis=0, return_inverse=True)

    prices = np.array([move_prices(model) for model in models])
    all_costs = np.column_stack([prices.reshape(len(models), -1), numbers.operating, numbers.failure_cost])
    _, distinct, price_lists = np.unique(all_costs, axis=0, return_index=True, return_inverse=True)
    return SplitTables(
        edges=np.concatenate([stacked_edges(model) for model in models]),
        price_lists=price_lists.ravel().astype(np.uint32),
        prices=prices[distinct],
        operating=numbers.operating[distinct],
        failure_costs=numbers.failure_cost[distinct],
        patterns=patterns.ravel().astype(np.uint32),
        supports=_supports(can_move),
        monitored=family.template.table.monitor == EXACT,
    )


def _supports(can_move: Bools) -> Supports:
    """Follow each known level through unseen periods, until its support is one that already has a number.

    ``can_move`` is (patterns, K+1, m, m), and says where the wear is not zero.
    """
    level_count = can_move.shape[-1]
    numbers: dict[tuple[int, int, bytes], int] = {}
    successors = []
    standing_rows = []
    of_known_levels = np.empty(can_move.shape[:3], dtype=np.uint32)

    for pattern, repairs, level in np.ndindex(of_known_levels.shape):
        support = np.arange(level_count) == level
        first_key = (pattern, repairs, support.tobytes())
        key = first_key
        while key not in numbers:
            numbers[key] = len(numbers)
            standing_rows.append(STANDINGS * repairs + standing(support.astype(float), repairs, spent=False))
            support = can_move[pattern, repairs, support].any(axis=0)
            key = (pattern, repairs, support.tobytes())
            successors.append(key)
        of_known_levels[pattern, repairs, level] = numbers[first_key]

    return Supports(
        of_known_levels=of_known_levels,
        after_waiting=np.array([numbers[key] for key in successors], dtype=np.uint32),
        standing_rows=np.array(standing_rows, dtype=np.uint32),
    )

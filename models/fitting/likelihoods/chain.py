"""The continuous-time Markov chain that is fitted: its states, its moves and how it is seen.

With m working levels of N stages each, state i * N + s is stage s of level i, and the last state is failure.
A stay in a level is then a sum of N exponential stays (an Erlang distribution), which is steadier than one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.models.validation import MAX_NOISY_LEVELS

Move = tuple[int, int]
"""The array indices of the level before and the level after."""
MAX_STATES = MAX_NOISY_LEVELS  # So that the solver takes what is fitted.


@dataclass(frozen=True)
class Structure:
    """The kind of chain. By default, wear moves one level at a time, and every visit shows the true level."""

    sudden: bool = False
    """A unit can also fail straight from any level."""
    backward: bool = False
    """A working level can also improve, one level at a time."""
    misread: bool = False
    """A reading of a working level can be wrong, which makes the chain a hidden Markov model."""
    exact_failures: bool = False
    """A failure's row has the time of the failure, not that of a visit which found it."""
    stages: int = 1
    """The number of unseen stages in each level. More stages make wear steadier."""
    from_new: bool = False
    """Every asset was new at its first visit, so the model's new unit starts as those did, not always at the best."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", whole_number("`stages`", self.stages, 1, MAX_STATES))

    @property
    def explains_improvements(self) -> bool:
        """Whether a reading can be better than the one before it without a repair."""
        return self.backward or self.misread

    @property
    def seen_whole(self) -> bool:
        """Whether every row shows the chain's state at a visit, so that each gap can be taken by itself."""
        return not (self.misread or self.exact_failures or self.stages > 1)

    def moves(self, levels: int) -> list[Move]:
        """The moves that have a rate, among this many levels with the failed one."""
        if (levels - 1) * self.stages > MAX_STATES:
            raise InputError(f"{levels - 1} levels of {self.stages} `stages` pass the limit of {MAX_STATES} in all.")
        moves = [(level, level + 1) for level in range(levels - 1)]
        moves += [(level, levels - 1) for level in range(levels - 2) if self.sudden]
        return moves + [(level, level - 1) for level in range(1, levels - 1) if self.backward]


class Chain(NamedTuple):
    """A chain with all its numbers, or the derivatives of a log likelihood by them."""

    generator: Floats
    """(states, states): the rates before any repair. Each row sums to 0."""
    emission: Floats
    """(states, levels): the chance of each reading."""
    starts: Floats
    """(origins, states): the chance of each state at a spell's first visit."""
    speed_up: float
    """After k repairs, every rate is 1 + speed_up * k times as high."""


def state_levels(levels: int, stages: int) -> Ints:
    """The level that each state belongs to."""
    return np.arange((levels - 1) * stages + 1) // stages


def generator_of(rates: Mapping[Move, float], levels: int, stages: int = 1) -> Floats:
    """The generator in which wear alone passes through a level in a mean time of 1 / rate, whatever the stages."""
    failed = (levels - 1) * stages
    generator = np.zeros((failed + 1, failed + 1))
    for (before, after), rate in rates.items():
        states = np.arange(before * stages, (before + 1) * stages)
        if abs(after - before) == 1:
            generator[states, states + after - before] += stages * rate
        else:
            # The worst level has no sudden rate of its own. Its early stages must not be safer than the level before.
            generator[states[0] : failed - 1 if before == levels - 3 else states[-1] + 1, failed] += rate
    np.fill_diagonal(generator, -generator.sum(axis=1))
    return generator

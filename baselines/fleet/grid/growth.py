"""Where the grids need more points: where the best policy on them goes, and gains most from the mixing.

Replacing a belief by a mixture of points tells the owner something for free. The *leak* at a belief is what that is
worth: the belief's own backed-up value, less the mean of its points' values. The leaks along the policy's way add up to
about the distance from the bound to the optimum. The beliefs that leak most become points, and then leak no more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.fleet.warm_up import periods_to_settle
from limited_repair.baselines.solvers.pomdp.simplex import NO_POINT
from limited_repair.envs.fleet.process import starting_state
from limited_repair.envs.fleet.states import GroupState, joined_states
from limited_repair.models.fleet import Fleet

from .backup import JointActions
from .lookahead import JointValues, Situations
from .unit_grid import Choices, Matrix, UnitGrid, distinct

# Each of these trades the time of a round against how well its points are chosen.
_WALKED_STEPS = 100_000  # By all the walkers together, within the next two limits.
_FEWEST_WALKERS = 256
_MOST_WALKERS = 2048
_STEPS = 24  # That are recorded of each walker.
_LONGEST_SETTLING = 500  # Steps before those.


class Candidates(NamedTuple):
    """The belief states that one group's grid lacks, as far as the walk met them."""

    states: GroupState
    leaks: Floats
    """What each leaks in a period, on average, over all the group's units."""
    gains: Floats
    """What each leaks whenever it is met."""


class Survey(NamedTuple):
    """What a walk found out about each group's grid."""

    candidates: Sequence[Candidates]
    heights: Sequence[Floats]
    """Each point's value, as a mean over the other units' states."""

    @property
    def leak(self) -> float:
        """All the leaks of a period."""
        return float(sum(each.leaks.sum() for each in self.candidates))


class _Arrivals:
    """How one group's units arrive at their grid: at the start, or by an action from a point.

    Attributes:
        states: the distinct belief states that they arrive at.
        mixtures: (states, points).
        chances: (points * A + 1, states): a row for each point and action, and a last one for the start.
    """

    def __init__(self, grid: UnitGrid, start: GroupState) -> None:
        successors = grid.successors
        self.start_row = grid.size * grid.action_count
        self.states, places = distinct(joined_states([successors.states, start]))
        self.mixtures = grid.mixtures(self.states)
        self.is_new = grid.points_at(self.states) == NO_POINT

        rows = np.append(successors.rows, self.start_row)
        chances = np.append(successors.chances, 1.0)
        self.chances = sparse.csr_array((chances, (rows, places)))
        self._chance_sums = self.chances.data.cumsum()
        self._weight_sums = self.mixtures.data.cumsum()

    def draw(self, rows: Ints, generator: np.random.Generator) -> tuple[Ints, Ints]:
        """Draw the state that follows each of some rows of `chances`, and a point from its mixture."""
        states = _draw_columns(self.chances, self._chance_sums, rows, generator)
        return states, _draw_columns(self.mixtures, self._weight_sums, states, generator)


def _draw_columns(matrix: Matrix, sums: Floats, rows: Ints, generator: np.random.Generator) -> Ints:
    """Draw a column from each of some rows of chances. ``sums`` are the running sums of all the matrix's entries."""
    firsts = matrix.indptr[rows]
    lasts = matrix.indptr[rows + 1] - 1
    entries = np.searchsorted(sums, sums[lasts] - generator.random(len(rows)))
    return np.asarray(matrix.indices[np.clip(entries, firsts, lasts)])


def survey(
    values: JointValues, backed_up: Floats, policy: JointActions, samples: int, generator: np.random.Generator
) -> Survey:
    """Walk on the grids under their best ``policy``, and measure the leaks of up to so many ``samples`` of each group.

    ``backed_up`` and ``policy`` are the result of a `Backup` of the ``values``.
    """
    fleet = values.fleet
    arrivals = [_Arrivals(grid, starting_state(group)) for grid, group in zip(values.grids, fleet.groups, strict=True)]
    states, points = _walk(fleet, [arrivals[group] for group in values.group_of_unit], policy, generator)

    candidates = []
    heights = []
    for group, units in enumerate(fleet.slices):
        # The units of a group are alike, so the first stands for all.
        unit = units.start
        walk = (states[:, unit], points)
        candidates.append(_candidates(values, backed_up, unit, arrivals[group], walk, samples, generator))

        others = np.delete(points[-_MOST_WALKERS:], unit, axis=1)
        by_own_point = np.moveaxis(backed_up, unit, -1)[tuple(others.T)]
        heights.append(by_own_point.reshape(-1, backed_up.shape[unit]).mean(axis=0))
    return Survey(candidates, heights)


def _walk(
    fleet: Fleet, arrivals: Sequence[_Arrivals], policy: JointActions, generator: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return the (samples, units) states at which some walkers arrive, and the points that are drawn for them.

    A discount b is a chance of 1 - b that a walker starts again, so each state is met as often as its cost counts.
    """
    start_rows = np.array([each.start_row for each in arrivals])
    settling = min(periods_to_settle(fleet), _LONGEST_SETTLING)
    walkers = min(max(_WALKED_STEPS // (settling + _STEPS), _FEWEST_WALKERS), _MOST_WALKERS)
    rows = np.tile(start_rows, (walkers, 1))
    recorded_states = []
    recorded_points = []

    for step in range(settling + _STEPS):
        drawn = [each.draw(rows[:, unit], generator) for unit, each in enumerate(arrivals)]
        states, points = np.transpose(drawn, (1, 2, 0))
        if step >= settling:
            recorded_states.append(states)
            recorded_points.append(points)

        actions = np.transpose(np.unravel_index(policy[tuple(points.T)], fleet.action_counts))
        rows = points * fleet.action_counts + actions
        rows[generator.random(walkers) >= (fleet.discount or 1.0)] = start_rows
    return np.concatenate(recorded_states), np.concatenate(recorded_points)


def _candidates(
    values: JointValues,
    backed_up: Floats,
    unit: int,
    arrivals: _Arrivals,
    walk: tuple[Ints, Ints],
    samples: int,
    generator: np.random.Generator,
) -> Candidates:
    """Measure the leaks of one unit, while the others are at their points.

    ``walk`` has the states at which this unit arrived, and the points of all the units.
    """
    own_states, points = walk
    group = values.group_of_unit[unit]
    grid = values.grids[group]

    off_the_grid = np.flatnonzero(arrivals.is_new[own_states])
    chosen = generator.permutation(off_the_grid)[:samples]
    met, places_among_met, visits = np.unique(own_states[chosen], return_inverse=True, return_counts=True)
    states = arrivals.states.chosen(met)
    if not chosen.size:
        return Candidates(states, np.zeros(0), np.zeros(0))

    # The unit's own value, where its state comes after the grid's points.
    choices = [each.choices for each in values.grids]
    choices[group] = _joined_choices(grid.choices, grid.choices_at(states))
    places = points[chosen]
    places[:, unit] = grid.size + places_among_met
    _, own_values = values.best_actions(Situations(choices, places))

    # The value of its mixture.
    mixtures = [sparse.eye_array(each.size, format="csr") for each in values.grids]
    mixtures[group] = sparse.vstack([mixtures[group], arrivals.mixtures[met]], format="csr")
    mixed_values = JointValues(values.fleet, values.grids, backed_up).mean(mixtures, places)

    total_leaks = np.bincount(places_among_met, np.maximum(own_values - mixed_values, 0.0))
    share_of_periods = len(off_the_grid) / len(own_states) / len(chosen)  # That each sample stands for.
    leaks = total_leaks * share_of_periods * values.fleet.groups[group].count
    return Candidates(states, leaks, total_leaks / visits)


def _joined_choices(first: Choices, second: Choices) -> Choices:
    moves = sparse.vstack([first.moves, second.moves], format="csr")
    return Choices(moves, *(np.concatenate(parts) for parts in zip(first[1:], second[1:], strict=True)))


def grown(
    fleet: Fleet, grids: Sequence[UnitGrid], found: Survey, most_states: float, least_leak: float
) -> list[UnitGrid]:
    """The grids with the candidates that stop most leak for their room, up to so many joint states.

    One more point in a grid of n that c units share makes the product about c / n larger. No grid more than doubles.
    """
    counts = np.array([group.count for group in fleet.groups])
    sizes = np.array([grid.size for grid in grids], dtype=float)
    offers = []
    for group, candidates in enumerate(found.candidates):
        for place in np.flatnonzero(candidates.leaks > least_leak).tolist():
            offers.append((candidates.leaks[place] * sizes[group] / counts[group], group, place))

    taken: list[list[int]] = [[] for _ in grids]
    for _, group, place in sorted(offers, reverse=True):
        if len(taken[group]) >= grids[group].size:  # Many candidates would stop the same leaks.
            continue
        sizes[group] += 1
        if np.prod(sizes**counts) > most_states:
            break
        taken[group].append(place)

    larger = []
    for grid, heights, candidates, places in zip(grids, found.heights, found.candidates, taken, strict=True):
        grid = grid.with_heights(heights)
        if places:
            grid = grid.with_points(candidates.states.chosen(np.array(places)), candidates.gains[places])
        larger.append(grid)
    return larger

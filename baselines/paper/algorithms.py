"""Algorithms 1 and 2: the optimal action at any belief, by a closed form where one applies.

Here *to act* is to do anything but wait. The value of acting is linear in the belief, and so is known at once. What
takes work is to tell whether waiting is better.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefPolicy, BeliefStates
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models.bayes import normalised
from limited_repair.models.beliefs import checked_states
from limited_repair.models.kinds import require_papers_model

from . import notation
from .boundaries import Boundaries
from .notation import INSPECT, WAIT
from .sample_paths import CUT

RULES = ("recursion", "Corollary 2", "Corollary 3", "Corollary 4", "Theorem 1", "Corollary 1", "Lemma 5")
"""What can decide a belief: the recursion of Eq. (10), or one of the closed forms."""

_RECURSION = RULES.index("recursion")
_COROLLARY_1 = RULES.index("Corollary 1")
_COROLLARY_2 = RULES.index("Corollary 2")
_COROLLARY_3 = RULES.index("Corollary 3")
_COROLLARY_4 = RULES.index("Corollary 4")
_THEOREM_1 = RULES.index("Theorem 1")
_LEMMA_5 = RULES.index("Lemma 5")


class Decisions(NamedTuple):
    """The optimal action at each of some beliefs, and how it was found."""

    actions: Ints
    rules: NDArray[np.str_]
    """For each belief, the name in `RULES` of what decided."""


class StructuralPolicy(BeliefPolicy):
    """Algorithm 1 for k < K and Algorithm 2 for k = K. Optimal on every model with perfect inspection.

    A shortcut is used only where its premises hold, and the recursion of Eq. (10) elsewhere.

    Args:
        solution: the solution of a model of the paper's kind, which gives g and b(e_i, k).
        shortcuts: whether to use the closed forms. False leaves only the recursion, as the paper's point of comparison.

    Examples:
        >>> from limited_repair.baselines import solve
        >>> from limited_repair.baselines.paper import StructuralPolicy
        >>> decisions = StructuralPolicy(solve("paper")).explain([0.9, 0.1, 0, 0], repairs=0)
        >>> decisions.actions.tolist(), decisions.rules.tolist()
        ([0], ['Corollary 4'])
    """

    def __init__(self, solution: Solution, *, shortcuts: bool = True) -> None:
        self.model = require_papers_model(solution.model, "Each of Algorithms 1 and 2")
        self._solution = solution
        self._shortcuts = shortcuts
        self._boundaries_by_count: dict[int, Boundaries] = {}

    def explain(self, beliefs: ArrayLike, repairs: ArrayLike) -> Decisions:
        """Find the optimal action at some beliefs, and say how it was found.

        Args:
            beliefs: one belief, or (n, m) of them.
            repairs: one repair count for all, or one for each belief.

        Returns:
            The `Decisions`: the action at each belief, and the name of the rule that decided it.
        """
        rows, counts = checked_states(self.model, beliefs, repairs)
        actions, rules = self._actions_and_rules(rows, counts)
        return Decisions(actions, np.array(RULES)[rules])

    def decide(self, states: BeliefStates) -> Ints:
        actions, _ = self._actions_and_rules(states.beliefs, states.repairs)
        return actions

    def _actions_and_rules(self, beliefs: Floats, repairs: Ints) -> tuple[Ints, Ints]:
        """Return the optimal action at each belief, and the index in `RULES` of what decided it."""
        actions = np.zeros(len(beliefs), dtype=np.int64)
        rules = np.zeros(len(beliefs), dtype=np.int64)
        for count in np.unique(repairs).tolist():
            if count not in self._boundaries_by_count:
                self._boundaries_by_count[count] = Boundaries(self._solution, count)
            rows = repairs == count
            actions[rows], rules[rows] = self._at_one_count(self._boundaries_by_count[count], beliefs[rows])
        return actions, rules

    def _at_one_count(self, boundaries: Boundaries, beliefs: Floats) -> tuple[Ints, Ints]:
        """Run Algorithm 1 or 2 on beliefs that share a repair count, and return their actions and rules."""
        acting_values = _acting_values(boundaries, beliefs)
        best_ways_to_act = INSPECT + acting_values.argmin(axis=1)
        best_acting_values = acting_values.min(axis=1)

        if self._uses_shortcuts(boundaries):
            rules, should_wait = _closed_forms(boundaries, beliefs, best_ways_to_act, best_acting_values)
        else:
            rules = np.full(len(beliefs), _RECURSION)
            should_wait = np.zeros(len(beliefs), dtype=bool)

        undecided = rules == _RECURSION
        waiting_values = self._waiting_values(boundaries, beliefs[undecided])
        should_wait[undecided] = waiting_values <= best_acting_values[undecided]
        return np.where(should_wait, WAIT, best_ways_to_act), rules

    def _uses_shortcuts(self, boundaries: Boundaries) -> bool:
        return self._shortcuts and boundaries.regular

    def _waiting_values(self, boundaries: Boundaries, beliefs: Floats) -> Floats:
        """Return the value of waiting at each belief, which is the paper's b_NA. This is step 4 of its algorithms.

        Each path is followed until waiting is ruled out, or until the chance of surviving so far is below `CUT`.
        Eq. (10) unrolls to the least, over the later points of the path, of the cost so far plus acting there.
        """
        best_values = np.full(len(beliefs), np.inf)

        # The paths that are still being followed. A row of masses is a belief times the chance of surviving so far.
        rows = np.arange(len(beliefs))
        masses = beliefs
        costs_so_far = np.zeros(len(beliefs))
        while len(rows) > 0:
            costs_so_far = costs_so_far + masses @ boundaries.net_costs
            masses = masses @ boundaries.wear
            survival = masses.sum(axis=1)
            next_beliefs = normalised(masses)

            died_out = survival <= CUT
            acting_values = _acting_values(boundaries, next_beliefs).min(axis=1)
            acting_values[died_out] = 0.0
            best_values[rows] = np.minimum(best_values[rows], costs_so_far + survival * acting_values)

            ended = died_out.copy()
            if self._uses_shortcuts(boundaries):
                ended |= _waiting_loses_by_order(boundaries, next_beliefs, acting_values)
                ended |= _waiting_loses_by_concavity(boundaries, next_beliefs, acting_values)
            rows = rows[~ended]
            masses = masses[~ended]
            costs_so_far = costs_so_far[~ended]
        return best_values


def _closed_forms(
    boundaries: Boundaries, beliefs: Floats, best_ways_to_act: Ints, best_acting_values: Floats
) -> tuple[Ints, Bools]:
    """Steps 1 to 3: return the rule that decides each belief, and whether it says to wait.

    A belief that no closed form decides gets the rule `_RECURSION`.
    """
    would_inspect = best_ways_to_act == INSPECT
    waiting_beats_inspecting = would_inspect & (boundaries.wait_over_inspect(beliefs) <= 0)
    waiting_beats_maintaining = ~would_inspect & (boundaries.wait_over_maintain(beliefs) <= 0)
    loses_by_order = _waiting_loses_by_order(boundaries, beliefs, best_acting_values)
    loses_by_concavity = _waiting_loses_by_concavity(boundaries, beliefs, best_acting_values)

    # The first condition that holds decides. The paper has separate results for k = K.
    no_repairs_left = boundaries.repairs == boundaries.model.max_repairs
    cases = [
        (waiting_beats_inspecting, _COROLLARY_4),
        (waiting_beats_maintaining, _COROLLARY_2),
        (loses_by_order & ~would_inspect, _THEOREM_1 if no_repairs_left else _COROLLARY_3),
        (loses_by_order, _COROLLARY_2 if no_repairs_left else _COROLLARY_1),
        (loses_by_concavity, _LEMMA_5),
    ]
    rules = np.select([condition for condition, _ in cases], [rule for _, rule in cases], default=_RECURSION)
    return rules, waiting_beats_inspecting | waiting_beats_maintaining


def _acting_values(boundaries: Boundaries, beliefs: Floats) -> Floats:
    """(n, actions - 1): Eqs. (11)-(14) for every action from INSPECT on. Idle actions are worth infinity."""
    values = beliefs @ np.vstack([boundaries.inspecting, boundaries.maintaining]).T
    repairs = np.full(len(beliefs), boundaries.repairs)
    active = notation.active_actions(beliefs, repairs, boundaries.model.action_count)
    return np.where(active[:, INSPECT:], values, np.inf)


def _waiting_loses_by_order(boundaries: Boundaries, beliefs: Floats, best_acting_values: Floats) -> Bools:
    """Say where the paper's results, which rest on the likelihood-ratio order, prove NA no better than acting."""
    can_act = np.isfinite(best_acting_values)
    candidates = can_act & (boundaries.wait_is_ruled_out(beliefs) > 0)
    loses = np.zeros(len(beliefs), dtype=bool)
    loses[candidates] = boundaries.rises(beliefs[candidates])  # The order is dear to test, so only these get it.
    return loses


def _waiting_loses_by_concavity(boundaries: Boundaries, beliefs: Floats, best_acting_values: Floats) -> Bools:
    """Say where even the floor that Lemma 5 puts under b_NA is no better than acting."""
    return boundaries.least_wait_value(beliefs) >= best_acting_values

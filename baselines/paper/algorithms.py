"""Algorithms 1 and 2: the optimal action at any belief, by a closed form where one applies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefPolicy, BeliefStates
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import dynamics
from limited_repair.models.bayes import normalised
from limited_repair.models.beliefs import checked_states

from . import notation
from .boundaries import Boundaries
from .notation import INSPECT, MAINTAIN, WAIT
from .sample_paths import CUT

RULES = ("recursion", "Corollary 2", "Corollary 3", "Corollary 4", "Theorem 1", "Corollary 1", "Lemma 5")
_RECURSION, _COROLLARY_2, _COROLLARY_3, _COROLLARY_4, _THEOREM_1, _COROLLARY_1, _LEMMA_5 = range(len(RULES))


class Decisions(NamedTuple):
    """The optimal action at each of some beliefs, and how it was found."""

    actions: Ints
    rules: NDArray[np.str_]
    """For each belief, the name in `RULES` of what decided."""


class StructuralPolicy(BeliefPolicy):
    """Algorithm 1 for k < K and Algorithm 2 for k = K. Optimal on every model with perfect inspection.

    A shortcut is used only where its premises hold, and the recursion of Eq. (10) elsewhere.
    ``shortcuts=False`` leaves the recursion alone, as the paper's point of comparison.
    """

    def __init__(self, solution: Solution, *, shortcuts: bool = True) -> None:
        dynamics.require_papers_model(solution.model, "Each of Algorithms 1 and 2")
        self.model, self._solution, self._shortcuts = solution.model, solution, shortcuts
        self._lines: dict[int, Boundaries] = {}

    def explain(self, beliefs: ArrayLike, repairs: ArrayLike) -> Decisions:
        """The action at each belief, and the rule that decided it."""
        actions, rules = self._decide(*checked_states(self.model, beliefs, repairs))
        return Decisions(actions, np.array(RULES)[rules])

    def decide(self, states: BeliefStates) -> Ints:
        return self._decide(states.beliefs, states.repairs)[0]

    def _decide(self, beliefs: Floats, repairs: Ints) -> tuple[Ints, Ints]:
        actions, rules = np.zeros((2, len(beliefs)), dtype=np.int64)
        for count in np.unique(repairs).tolist():
            rows = np.flatnonzero(repairs == count)
            if count not in self._lines:
                self._lines[count] = Boundaries(self._solution, count)
            lines, own = self._lines[count], beliefs[rows]
            acting = _acting_values(lines, own)
            rules[rows], waits = self._closed_form(lines, own, acting)
            left = rules[rows] == _RECURSION
            waits[left] = self._waiting_values(lines, own[left]) <= acting[left].min(axis=1)
            actions[rows] = np.where(waits, WAIT, acting.argmin(axis=1) + INSPECT)
        return actions, rules

    def _closed_form(self, lines: Boundaries, beliefs: Floats, acting: Floats) -> tuple[Ints, Bools]:
        """Steps 1 to 3: the rule that decides each belief, if any, and whether it says to wait."""
        if not self._shortcuts or not lines.regular:
            return np.full(len(beliefs), _RECURSION), np.zeros(len(beliefs), dtype=bool)
        inspects, last = acting.argmin(axis=1) + INSPECT == INSPECT, lines.repairs == self.model.max_repairs
        ordered, concave = _waiting_loses(lines, beliefs, acting.min(axis=1))
        cases = {
            _COROLLARY_4: inspects & (lines.wait_over_inspect(beliefs) <= 0),
            _COROLLARY_2: ~inspects & (lines.wait_over_maintain(beliefs) <= 0),
            _THEOREM_1 if last else _COROLLARY_3: ordered & ~inspects,
            _COROLLARY_1: ordered,
            _LEMMA_5: concave,
        }
        rules = np.select(list(cases.values()), list(cases), _RECURSION)
        waits = (rules == _COROLLARY_4) | (rules == _COROLLARY_2)
        return np.where((rules == _COROLLARY_1) & last, _COROLLARY_2, rules), waits

    def _waiting_values(self, lines: Boundaries, beliefs: Floats) -> Floats:
        """Step 4: b_NA, by following each path until waiting is ruled out or no unit is left.

        Eq. (10) unrolls to the least, over the stops on the path, of the cost so far plus acting there.
        """
        rows, masses, spent = np.arange(len(beliefs)), beliefs, np.zeros(len(beliefs))
        best = np.full(len(beliefs), np.inf)
        while len(rows):
            spent, masses = spent + masses @ lines.net_costs, masses @ lines.wear
            alive = masses.sum(axis=1)
            ended, later = alive <= CUT, normalised(masses)
            acting = np.where(ended, 0.0, _acting_values(lines, later).min(axis=1))
            best[rows] = np.minimum(best[rows], spent + alive * acting)
            if self._shortcuts and lines.regular:
                ended |= np.logical_or(*_waiting_loses(lines, later, acting))
            rows, masses, spent = rows[~ended], masses[~ended], spent[~ended]
        return best


def _acting_values(lines: Boundaries, beliefs: Floats) -> Floats:
    """Eqs. (11)-(14) for every action but waiting. Idle actions are worth infinity."""
    values = beliefs @ np.vstack([lines.inspecting, lines.maintaining]).T
    active = notation.active_actions(beliefs, np.full(len(beliefs), lines.repairs), MAINTAIN + len(lines.maintaining))
    return np.where(active[:, INSPECT:], values, np.inf)


def _waiting_loses(lines: Boundaries, beliefs: Floats, acting: Floats) -> tuple[Bools, Bools]:
    """Where NA is proven no better than ``acting``: by the paper's order, and by concavity."""
    ordered = (lines.wait_is_ruled_out(beliefs) > 0) & np.isfinite(acting)
    ordered[ordered] = lines.rises(beliefs[ordered])
    return ordered, lines.least_wait_value(beliefs) >= acting

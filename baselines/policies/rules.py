"""The classical rules of preventive and condition-based maintenance. `tune_rules` finds the best setting of each.

A rule *maintains* by one action. By default that is the model's first repair or replacement, and in a general model
``action`` can name another. Where that action needs a repair and none is left, the first replacement stands in.
"""

from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number
from limited_repair.models import GeneralModel, UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_waiting
from limited_repair.models.beliefs import read_observations
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.table import AS_NEW, EXACT, RENEWED, UNCERTAIN, UNSEEN, standing
from limited_repair.models.wording import level_index, level_phrase, periods_phrase

from .protocol import NEVER, BeliefPolicy, BeliefStates, known_states, shaped_like, states_at


def inspections(model: UnitModel) -> tuple[int, ...]:
    """The actions that only look."""
    return tuple(np.flatnonzero(model.table.inspects[0]).tolist())


def maintenance_actions(model: UnitModel) -> tuple[int, ...]:
    """The actions that a rule may maintain by. The paper's model has one such action, which repairs or replaces."""
    actions = tuple(action for action in range(1, model.action_count) if action not in inspections(model))
    return actions if isinstance(model, GeneralModel) else actions[:1]


def maintenance_by_count(model: UnitModel, action: int) -> Ints:
    """(K+1,): ``action``, or its stand-in where it is used up. That is WAIT if the model has no replacement."""
    replacements = np.flatnonzero(model.table.effect[-1] == RENEWED)
    return np.where(model.table.used_up[:, action], replacements[0] if replacements.size else WAIT, action)


def _chosen(model: UnitModel, what: str, name: str | None, actions: tuple[int, ...]) -> int:
    if name is None:
        return actions[0] if actions else WAIT
    by_name = {model.table.names[0][action]: action for action in actions}
    if name not in by_name:
        raise InputError(f"{model.name!r} has no {what} named {name!r}. {suggestion(str(name), by_name)}")
    return by_name[name]


class RunToFailure(BeliefPolicy):
    """Corrective maintenance alone: it never does anything."""

    def __init__(self, model: ModelLike) -> None:
        self.model = load_model(model)

    def decide(self, states: BeliefStates) -> Ints:
        return np.full(len(states.beliefs), WAIT)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        actions = self.decide(states)
        return np.full_like(actions, NEVER if self.model.table.monitor == UNSEEN else 0), actions

    def __str__(self) -> str:
        return "never act"


class MaintenanceRule(BeliefPolicy):
    """A rule that maintains by one action, and never a unit that is known to be as new."""

    def __init__(self, model: ModelLike, action: str | None) -> None:
        self.model = load_model(model)
        self._maintenance = _chosen(self.model, "repair or replacement", action, maintenance_actions(self.model))
        self._by_count = maintenance_by_count(self.model, self._maintenance)

    def _maintain_where(self, due: Bools, states: BeliefStates, otherwise: Ints | int = WAIT) -> Ints:
        actions = self._by_count[states.repairs]
        worn = standing(states.beliefs, states.repairs, False) != AS_NEW
        return np.where(due & worn & (actions != WAIT), actions, otherwise)

    @property
    def _verb(self) -> str:
        return self.model.table.names[0][self._maintenance] if isinstance(self.model, GeneralModel) else "maintain"


class RiskThreshold(MaintenanceRule):
    """Maintains once the belief's chance of failing in the next period reaches ``risk``. It never inspects.

    In a model with no failed level, the risk is the chance of being at the worst level.
    """

    def __init__(self, model: ModelLike, risk: float, *, action: str | None = None) -> None:
        super().__init__(model, action)
        self.risk = finite_number("risk", risk)

    def decide(self, states: BeliefStates) -> Ints:
        risks = np.einsum("nl,nl->n", states.beliefs, risks_by_level(self.model)[states.repairs])
        return self._maintain_where(risks >= self.risk, states)

    def __str__(self) -> str:
        kind = "failure" if self.model.table.failure else "worst-level"
        return f"{self._verb} at a {kind} risk of {100 * self.risk:.3g}%"


class ClockRule(MaintenanceRule):
    """A rule that counts the periods since its last action, which the observation does not always show."""

    def __init__(self, model: ModelLike, periods: int, *, action: str | None = None) -> None:
        super().__init__(model, action)
        self.periods = whole_number("periods", periods, 1)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        table, actions = self.model.table, self.decide(states)
        # Where every level may be kept and nothing is read, only the clock can end a wait.
        steady = table.monitor == UNSEEN and np.diagonal(table.wear, axis1=1, axis2=2).all()
        return steady * (actions == WAIT) * np.maximum(self.periods - states.clocks, 0), actions

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The action or actions, and the clocks as the state. Pass the state back, as SB3 does.

        Without it, the clock is read off the belief, and a belief that has stopped moving counts as due.
        """
        states = states_at(*read_observations(self.model, observation))
        clocks = self._read_clocks(states) if state is None else np.array(state[0], dtype=np.int64)
        clocks[standing(states.beliefs, states.repairs, False) == AS_NEW] = 0
        if episode_start is not None:
            clocks[np.broadcast_to(episode_start, clocks.shape).astype(bool)] = 0
        actions = self.decide(states._replace(clocks=clocks))
        return shaped_like(observation, actions), (np.where(actions == WAIT, clocks + 1, 0),)

    @cached_property
    def _paths(self) -> Floats:
        """(K+1, ages from the oldest down, m, m): the beliefs that follow each known level."""
        levels, layers = self.model.levels, self.model.max_repairs + 1
        known = known_states(self.model)
        steps = [known.beliefs]
        for _ in range(self.periods):
            steps.append(after_waiting(self.model.table, steps[-1], known.repairs))
        return np.array(steps[::-1]).reshape(-1, layers, levels, levels).swapaxes(0, 1)

    def _read_clocks(self, states: BeliefStates) -> Ints:
        clocks = np.zeros(len(states.beliefs), dtype=np.int64)
        for row in np.flatnonzero(~states.spent):
            paths = self._paths[states.repairs[row]]
            distances = np.abs(paths - states.beliefs[row]).sum(axis=2).min(axis=1)
            clocks[row] = self.periods - np.argmax(distances <= distances.min() + 1e-7)
        return clocks


class AgeRule(ClockRule):
    """Age-based maintenance: it maintains ``periods`` after the last repair or renewal, and never inspects."""

    def decide(self, states: BeliefStates) -> Ints:
        return self._maintain_where(states.clocks >= self.periods, states)

    def __str__(self) -> str:
        return f"{self._verb} every {periods_phrase(self.model, self.periods)}"


class PeriodicInspection(ClockRule):
    """A control-limit rule: it inspects every ``periods``, and maintains a unit found at ``level`` (from 1) or worse.

    With noisy readings it goes by the likeliest level. ``inspection`` names the inspection to use, by default the
    model's first. If the model has none, or has a monitor, the rule goes by its belief in every period.
    """

    def __init__(
        self,
        model: ModelLike,
        periods: int,
        level: int | str,
        *,
        action: str | None = None,
        inspection: str | None = None,
    ) -> None:
        super().__init__(model, periods, action=action)
        self.level = level_index(self.model, level) + 1
        self._inspection = _chosen(self.model, "inspection", inspection, inspections(self.model))

    def decide(self, states: BeliefStates) -> Ints:
        uncertain = standing(states.beliefs, states.repairs, states.spent) == UNCERTAIN
        always_judges = self._inspection == WAIT or self.model.table.monitor != UNSEEN
        worn = (always_judges | (states.clocks == 0) | ~uncertain) & (states.beliefs.argmax(axis=1) + 1 >= self.level)
        return self._maintain_where(
            worn, states, np.where((states.clocks >= self.periods) & uncertain, self._inspection, WAIT)
        )

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        waits, actions = super().plan(states)
        return waits * (self._inspection != WAIT), actions

    def __str__(self) -> str:
        maintaining = f"{self._verb} from {level_phrase(self.model, self.level - 1)}"
        if self._inspection == WAIT or self.model.table.monitor == EXACT:
            return maintaining
        looking = self.model.table.names[0][self._inspection]
        return f"{looking} every {periods_phrase(self.model, self.periods)}, {maintaining}"

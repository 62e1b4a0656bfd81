"""The classical rules of preventive and condition-based maintenance. `tune_rules` finds the best setting of each.

A rule *maintains* by one action. By default that is the model's first repair or replacement, and in a general model
``action`` can name another. Where that action needs a repair and none is left, the first replacement stands in.

A unit's *clock* is the number of periods since its last action, or since it was known to be new.
"""

from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_waiting
from limited_repair.models.dynamics import risks_by_level
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.kinds import action_verbs, maintenance_actions
from limited_repair.models.table import AS_NEW, EXACT, RENEWED, UNCERTAIN, UNSEEN, standing
from limited_repair.models.wording import level_index, level_phrase, periods_phrase

from .protocol import NEVER, BeliefPolicy, BeliefStates, known_states, observed_states, shaped_like

# Two distances between beliefs count as equal within this, which is about the rounding of a float32 observation.
_DISTANCE_TOLERANCE = 1e-7


def inspections(model: UnitModel) -> tuple[int, ...]:
    """Return the numbers of the model's inspections: the actions that read the level and do not change it."""
    return tuple(np.flatnonzero(model.table.inspects[0]).tolist())


def maintenance_by_count(model: UnitModel, action: int) -> Ints:
    """Return the (K+1,) actions that a rule which maintains by ``action`` takes at each repair count.

    That is ``action`` itself, except where it needs a repair and none is left. There the model's first replacement
    stands in, or WAIT if the model has no replacement.
    """
    table = model.table
    replacements = np.flatnonzero(table.effect[model.max_repairs] == RENEWED)
    stand_in = replacements[0] if replacements.size else WAIT
    return np.where(table.used_up[:, action], stand_in, action)


def _action_named(model: UnitModel, name: str | None, candidates: tuple[int, ...], kind: str) -> int:
    """Return the number of the action called ``name``, which must be one of ``candidates``.

    Without a name it is the first candidate, or WAIT if there is none. ``kind`` describes the candidates in an error.
    """
    if name is None:
        return candidates[0] if candidates else WAIT

    by_name = {model.table.names[0][action]: action for action in candidates}
    if name not in by_name:
        raise InputError(f"{model.name!r} has no {kind} named {name!r}. {suggestion(str(name), by_name)}")
    return by_name[name]


def _is_as_new(states: BeliefStates) -> Bools:
    """Return (n,) flags: whether each unit is known to be at the best level, with no repairs."""
    return np.asarray(standing(states.beliefs, states.repairs, spent=False) == AS_NEW)


class RunToFailure(BeliefPolicy):
    """Corrective maintenance alone: the rule always waits, so a unit is renewed only when it fails.

    Args:
        model: a model, or anything that `load_model` takes.

    Examples:
        >>> from limited_repair.baselines import RunToFailure, evaluate
        >>> rule = RunToFailure("wearout")
        >>> print(rule)
        never act
        >>> round(evaluate("wearout", rule).average_cost, 1)
        32.8
    """

    def __init__(self, model: ModelLike) -> None:
        self.model = load_model(model)

    def decide(self, states: BeliefStates) -> Ints:
        """Return WAIT for every state."""
        return np.full(len(states.beliefs), WAIT)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        """Return a wait of NEVER and the action WAIT for every state.

        Under a monitor the wait is zero, since each period brings a reading and so cannot be skipped.
        """
        actions = self.decide(states)
        if self.model.table.monitor == UNSEEN:
            return np.full_like(actions, NEVER), actions
        return np.zeros_like(actions), actions

    def __str__(self) -> str:
        return "never act"


class MaintenanceRule(BeliefPolicy):
    """The base class of the rules that maintain by one action. None maintains a unit that is known to be as new."""

    def __init__(self, model: ModelLike, action: str | None) -> None:
        self.model = load_model(model)
        candidates = maintenance_actions(self.model)
        self._maintenance = _action_named(self.model, action, candidates, kind="repair or replacement")

    @cached_property
    def _maintenance_by_count(self) -> Ints:
        return maintenance_by_count(self.model, self._maintenance)

    def _maintain_where(self, due: Bools, states: BeliefStates, otherwise: Ints | int = WAIT) -> Ints:
        """Return (n,) actions: the rule's maintenance where it is ``due``, and ``otherwise`` elsewhere.

        A unit also gets ``otherwise`` if it is as new, or if no maintenance is possible at its repair count.
        """
        maintenance = self._maintenance_by_count[states.repairs]
        is_possible = maintenance != WAIT
        maintains = due & is_possible & ~_is_as_new(states)
        return np.where(maintains, maintenance, otherwise)

    @property
    def _verb(self) -> str:
        """The word for the rule's maintenance action, in the rule's description."""
        return action_verbs(self.model)[self._maintenance]


class RiskThreshold(MaintenanceRule):
    """Maintains once the belief's chance of failing in the next period reaches ``risk``. It never inspects.

    In a model with no failed level, the risk is the chance of being at the worst level.

    Args:
        model: a model, or anything that `load_model` takes.
        risk: the probability from which the rule maintains.
        action: the name of the repair or replacement to maintain by. The default is the model's first.

    Examples:
        >>> from limited_repair.baselines import RiskThreshold, evaluate
        >>> rule = RiskThreshold("wearout", risk=0.01)
        >>> print(rule)
        maintain at a failure risk of 1%
        >>> round(evaluate("wearout", rule).average_cost, 1)
        15.1
    """

    def __init__(self, model: ModelLike, risk: float, *, action: str | None = None) -> None:
        super().__init__(model, action)
        self.risk = finite_number("risk", risk)

    def decide(self, states: BeliefStates) -> Ints:
        """Return (n,) actions: maintain where the belief's risk has reached the threshold, and wait elsewhere."""
        level_risks = risks_by_level(self.model)[states.repairs]
        belief_risks = np.einsum("nl,nl->n", states.beliefs, level_risks)  # Each row's dot product.
        return self._maintain_where(belief_risks >= self.risk, states)

    def __str__(self) -> str:
        kind = "failure" if self.model.table.failure else "worst-level"
        return f"{self._verb} at a {kind} risk of {100 * self.risk:.3g}%"


class ClockRule(MaintenanceRule):
    """The base class of the rules that act when a unit's clock reaches ``periods``.

    An observation does not always show the clock, so `predict` carries the clocks as its state.
    """

    def __init__(self, model: ModelLike, periods: int, *, action: str | None = None) -> None:
        super().__init__(model, action)
        self.periods = whole_number("periods", periods, 1)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        """Return the periods that the rule is sure to wait in each state, and the actions that `decide` takes now.

        A unit that waits now will wait until its clock reaches ``periods``, if nothing but the clock can end a wait.
        That holds where there is no monitor, and a unit at any level may stay there for a period. Every other wait
        is given as zero, so that the rule is asked again.
        """
        table = self.model.table
        actions = self.decide(states)

        chances_of_staying = np.diagonal(table.wear, axis1=1, axis2=2)
        only_the_clock_ends_a_wait = table.monitor == UNSEEN and chances_of_staying.all()
        if not only_the_clock_ends_a_wait:
            return np.zeros_like(actions), actions

        periods_until_due = np.maximum(self.periods - states.clocks, 0)
        waits = np.where(actions == WAIT, periods_until_due, 0)
        return waits, actions

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Choose actions from observations, and keep each unit's clock as a recurrent agent keeps its state.

        Args:
            observation: one default observation, or a batch.
            state: the state that the last call returned. Pass it back, as stable-baselines3 does. Without it, each
                clock is inferred from the belief, and a belief that has stopped moving counts as due.
            episode_start: whether an episode starts, for all rows or for each. That sets the clock to zero.
            deterministic: ignored, since the rule is never random.

        Returns:
            The action or actions, and the state for the next call: a tuple that holds one array, the clocks.
        """
        states = observed_states(self.model, observation)
        if state is None:
            clocks = self._infer_clocks(states)
        else:
            clocks = np.array(state[0], dtype=np.int64)

        clocks[_is_as_new(states)] = 0
        if episode_start is not None:
            starting = np.broadcast_to(episode_start, clocks.shape).astype(bool)
            clocks[starting] = 0

        actions = self.decide(states._replace(clocks=clocks))
        next_clocks = np.where(actions == WAIT, clocks + 1, 0)
        return shaped_like(observation, actions), (next_clocks,)

    @cached_property
    def _beliefs_by_clock(self) -> Floats:
        """The beliefs that follow each known level, while the unit runs unseen and survives.

        The shape is (K+1, periods + 1, m, m). Entry ``[k, t, i]`` is the belief t periods after a unit with k repairs
        was known to be at level index i.
        """
        model = self.model
        known = known_states(model)
        by_clock = np.empty((model.max_repairs + 1, self.periods + 1, model.levels, model.levels))

        beliefs = known.beliefs
        for clock in range(self.periods + 1):
            by_clock[:, clock] = beliefs.reshape(-1, model.levels, model.levels)
            beliefs = after_waiting(model.table, beliefs, known.repairs)
        return by_clock

    def _infer_clocks(self, states: BeliefStates) -> Ints:
        """Return (n,) clocks, from 0 to ``periods``, as far as the beliefs show them.

        A unit's clock is the number of unseen periods that takes some known level closest to the unit's belief. If
        several are equally close, the largest is taken. A unit that was inspected in this period has a clock of zero.
        """
        clocks = np.zeros(len(states.beliefs), dtype=np.int64)
        for row in np.flatnonzero(~states.spent):
            candidates = self._beliefs_by_clock[states.repairs[row]]
            distances = np.abs(candidates - states.beliefs[row]).sum(axis=2)  # By clock and by the level last known.
            distance_by_clock = distances.min(axis=1)
            is_closest = distance_by_clock <= distance_by_clock.min() + _DISTANCE_TOLERANCE
            clocks[row] = np.flatnonzero(is_closest).max()
        return clocks


class AgeRule(ClockRule):
    """Age-based maintenance: it maintains ``periods`` after the last repair or renewal, and never inspects.

    Args:
        model: a model, or anything that `load_model` takes.
        periods: the age at which the rule maintains.
        action: the name of the repair or replacement to maintain by. The default is the model's first.

    Examples:
        >>> from limited_repair.baselines import AgeRule, evaluate
        >>> rule = AgeRule("wearout", periods=9)
        >>> print(rule)
        maintain every 9 periods
        >>> round(evaluate("wearout", rule).average_cost, 1)
        17.0
    """

    def decide(self, states: BeliefStates) -> Ints:
        """Return (n,) actions: maintain where the clock has reached ``periods``, and wait elsewhere."""
        return self._maintain_where(states.clocks >= self.periods, states)

    def __str__(self) -> str:
        return f"{self._verb} every {periods_phrase(self.model, self.periods)}"


class PeriodicInspection(ClockRule):
    """A control-limit rule: it inspects every ``periods``, and maintains a unit found at ``level`` or worse.

    With noisy readings it goes by the likeliest level. If the model has no inspection, or has a monitor, the rule
    holds that level against the limit in every period.

    Args:
        model: a model, or anything that `load_model` takes.
        periods: the periods from the last action to the next inspection.
        level: the control limit, which is the best level that is maintained: its name, or its number from 1.
        action: the name of the repair or replacement to maintain by. The default is the model's first.
        inspection: the name of the inspection to use. The default is the model's first.

    Examples:
        >>> from limited_repair.baselines import PeriodicInspection, evaluate
        >>> rule = PeriodicInspection("wearout", periods=4, level=3)
        >>> print(rule)
        inspect every 4 periods, maintain from level 3
        >>> round(evaluate("wearout", rule).average_cost, 1)
        11.4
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
        self._inspection = _action_named(self.model, inspection, inspections(self.model), kind="inspection")

    @property
    def _has_inspection(self) -> bool:
        """Whether the model has an inspection for the rule to use."""
        return self._inspection != WAIT

    def decide(self, states: BeliefStates) -> Ints:
        """Return (n,) actions: maintain at the control limit or beyond, else inspect if that is due, else wait.

        An inspection is due once the clock has reached ``periods``, unless the level is known or was read in this
        period. Between inspections the control limit is not applied, unless the level is known, the model has a
        monitor, or it has no inspection.
        """
        is_uncertain = standing(states.beliefs, states.repairs, states.spent) == UNCERTAIN

        likeliest_levels = states.beliefs.argmax(axis=1) + 1
        maintenance_due = likeliest_levels >= self.level
        learns_only_by_inspecting = self._has_inspection and self.model.table.monitor == UNSEEN
        if learns_only_by_inspecting:
            has_just_acted = states.clocks == 0
            maintenance_due &= has_just_acted | ~is_uncertain

        inspection_due = (states.clocks >= self.periods) & is_uncertain
        inspect_or_wait = np.where(inspection_due, self._inspection, WAIT)
        return self._maintain_where(maintenance_due, states, otherwise=inspect_or_wait)

    def plan(self, states: BeliefStates) -> tuple[Ints, Ints]:
        """Return the waits and actions of `ClockRule.plan`.

        Without an inspection every wait is zero, since the rule may then maintain in any period.
        """
        waits, actions = super().plan(states)
        if not self._has_inspection:
            return np.zeros_like(waits), actions
        return waits, actions

    def __str__(self) -> str:
        maintaining = f"{self._verb} from {level_phrase(self.model, self.level - 1)}"
        if not self._has_inspection or self.model.table.monitor == EXACT:
            return maintaining
        inspection_name = self.model.table.names[0][self._inspection]
        return f"{inspection_name} every {periods_phrase(self.model, self.periods)}, {maintaining}"

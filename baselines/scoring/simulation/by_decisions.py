"""Whole renewal cycles of a noisy model, one decision at a time, for a policy that can `plan` its waits.

Many cycles run side by side. The policy is asked once for each distinct belief state, and a kernel then draws each
unit's hidden level through the wait and the action. Costs come from the hidden level alone.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair._utils.jit import in_place_kernel
from limited_repair.baselines.policies.protocol import NEVER, BeliefPolicy, BeliefStates, states_at
from limited_repair.baselines.scoring.intervals import COUNT, PERIODS, interval_from_moments, moments_of
from limited_repair.baselines.scoring.sampling import warn_of_few_lives
from limited_repair.baselines.solvers.smdp.distinct import distinct_states
from limited_repair.baselines.solvers.smdp.process import always_renews, process_with_discount, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import TIME
from limited_repair.envs.compiled.draws import pick, uniform
from limited_repair.envs.compiled.packed_table import Records
from limited_repair.envs.draws import STRIDE, interval_edges
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects, normalised
from limited_repair.models.table import RENEWED, UNSEEN

from .stepwise import Totals

_FIRST_CYCLES, _MOST_CYCLES = 64, 200_000
_ENDED = -1
_UNIT = np.dtype([("stream", "u8"), ("level", "i8"), ("paid", "f8"), ("smooth", "f8"), ("periods", "f8")])


def can_plan(model: UnitModel, policy: object) -> bool:
    """Whether the policy is one of ours, every action is instant, and every cycle ends."""
    return isinstance(policy, BeliefPolicy) and always_renews(model.table) and model.table.monitor == UNSEEN


def run_by_decisions(
    model: UnitModel, policy: BeliefPolicy, periods: int, seed: int, report: Callable[[float], None]
) -> Totals:
    """Run rounds of cycles until they add up to ``periods``."""
    cycles, generator = _Cycles(model, policy), np.random.default_rng(seed)
    units = cycles.run(_FIRST_CYCLES, generator)
    reference, moments = float(units["smooth"].sum() / units["periods"].sum()), np.zeros((2, 6))
    failures = 0
    while True:
        for row, name in enumerate(("smooth", "paid")):
            moments[row] += moments_of(units[name], units["periods"], reference)
        failures += int(np.count_nonzero(units["level"] == model.levels))
        count, done = moments[0, COUNT], moments[0, PERIODS]
        report(done)
        if done >= periods:
            warn_of_few_lives(model, count, failures)
            smooth, paid = (interval_from_moments(row, reference, cycles.process.cost_scale) for row in moments)
            return Totals(smooth, paid, int(done), int(count))
        units = cycles.run(int(min(1.1 * (periods - done) * count / done + _FIRST_CYCLES, _MOST_CYCLES)), generator)


class _Cycles:
    def __init__(self, model: UnitModel, policy: BeliefPolicy) -> None:
        self._model, self._policy, self.process = model, policy, process_with_discount(model, 1.0)
        table, unit = model.table, self.process.cost_scale
        self._likelihoods = table.likelihoods
        matrices = model.transitions[:, :-1], self.process.matrices, self._likelihoods.swapaxes(1, 2)
        self._edges = tuple(interval_edges(stack) for stack in matrices)
        costs = table.cost / unit, table.operating / unit, table.period_cost / unit, table.failure_cost / unit
        self._rules = self.process.jumps, table.downtime, *costs

    def run(self, count: int, generator: np.random.Generator) -> Records:
        """The records of ``count`` units, each from new to its failure or replacement."""
        units, alive, state_of = np.zeros(count, dtype=_UNIT), np.arange(count), np.zeros(count, dtype=np.int64)
        units["stream"] = generator.integers(2**64, size=count, dtype=np.uint64)
        states = states_at(np.eye(1, self._model.levels), np.zeros(1, dtype=np.int64))
        draw = _draw.for_work(20 * count * self.process.alone[0, 0, TIME])
        while len(alive):
            waits, actions = self._policy.plan(states)
            waits = np.where(waits == NEVER, NEVER, np.maximum(waits, actions == WAIT))
            plans, readings = np.column_stack([states.repairs, waits, actions]), np.empty(len(alive), dtype=np.int64)
            draw(self._rules, self._edges, plans, state_of, alive, units, readings)
            alive, codes = (
                alive[readings != _ENDED],
                (state_of * self._likelihoods.shape[1] + readings)[readings != _ENDED],
            )
            seen = np.bincount(codes, minlength=1) > 0
            parents, readings = np.divmod(np.flatnonzero(seen), self._likelihoods.shape[1])
            states = self._after(states.chosen(parents), waits[parents], actions[parents], readings)
            # A rule's clock is part of its state, so only states whose clocks have just been reset are merged.
            firsts, places = distinct_states(states) if not states.clocks.any() else (np.arange(len(parents)),) * 2
            states, state_of = states.chosen(firsts), places[np.cumsum(seen)[codes] - 1]
        return units

    def _after(self, states: BeliefStates, waits: Ints, actions: Ints, readings: Ints) -> BeliefStates:
        """Bayes' rule for a wait, an action and its reading."""
        jumps = self.process.jumps[states.repairs, actions]
        waited = wait_out(self.process, states.beliefs, states.repairs, waits)[0]
        masses = after_effects(self._model.table, waited, jumps["matrix"])
        beliefs = normalised(masses * self._likelihoods[jumps["sensor"], readings])
        worn = (states.repairs > 0) | beliefs[:, 1:].any(axis=1)
        spent = jumps["inspects"] | (states.spent & (waits == 0))
        return BeliefStates(
            beliefs, jumps["next_repairs"].astype(np.int64), spent, (states.clocks + waits) * (actions == WAIT) * worn
        )


@in_place_kernel
def _draw(rules: Any, edges: Any, plans: Ints, state_of: Ints, alive: Ints, units: Records, readings: Ints) -> None:
    """Take each unit through its state's plan, and note its reading, or that its cycle has ended."""
    (jumps, downtime, prices, operating, period_costs, failure_cost), (wear, effects, sensors) = rules, edges
    for place in range(len(alive)):
        unit, (repairs, wait, action) = units[alive[place]], plans[state_of[place]]
        level, stream, paid, smooth, periods = unit["level"], unit["stream"], 0.0, 0.0, 0
        while periods != wait and level < len(operating):
            paid, smooth, periods, stream = (
                paid + operating[level],
                smooth + period_costs[repairs, level],
                periods + 1,
                stream + STRIDE,
            )
            level = pick(wear[repairs], level, level, uniform(stream))
        jump, readings[place] = jumps[repairs, action], _ENDED
        if level == len(operating):
            paid, periods = paid + failure_cost, periods + downtime
        else:
            paid, smooth = paid + prices[repairs, action, level], smooth + prices[repairs, action, level]
            if jump["matrix"] != RENEWED:
                level = pick(effects[jump["matrix"]], level, 0, uniform(stream + STRIDE))
                stream += STRIDE + STRIDE
                readings[place] = pick(sensors[jump["sensor"]], level, 0, uniform(stream))
        unit["level"], unit["stream"] = level, stream
        unit["paid"], unit["smooth"], unit["periods"] = (
            unit["paid"] + paid,
            unit["smooth"] + smooth,
            unit["periods"] + periods,
        )

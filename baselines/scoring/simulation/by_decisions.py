"""Whole renewal cycles of a noisy model, one decision at a time, for a policy that can `plan` its waits.

Many cycles run side by side. The policy is asked once for each distinct belief state, and a kernel then draws each
unit's hidden level through the wait and the action. Costs come from the hidden level alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel
from limited_repair.baselines.policies.protocol import BeliefPolicy, BeliefStates
from limited_repair.baselines.scoring.clocks import clocks_after, is_as_new
from limited_repair.baselines.scoring.intervals import COUNT, PERIODS, moments_of
from limited_repair.baselines.scoring.new_units import new_states
from limited_repair.baselines.scoring.short_runs import warn_if_few_lives
from limited_repair.baselines.solvers.smdp.distinct import distinct_states
from limited_repair.baselines.solvers.smdp.process import Process, always_renews, process_with_discount, wait_out
from limited_repair.baselines.solvers.smdp.state_reduction import TIME
from limited_repair.envs.compiled.draws import pick, uniform
from limited_repair.envs.compiled.state import Records
from limited_repair.envs.draws import STRIDE, interval_edges
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_effects, normalised, with_readings
from limited_repair.models.table import RENEWED, UNSEEN

from .totals import EXPECTED, PAID, Totals, empty_moments, totals_from_moments

_FEWEST_CYCLES = 64  # In a round. The first has just these, to show how long a cycle is and what it costs.
_MOST_CYCLES = 200_000  # In a round. More would share more of the policy's answers, and take more memory.
_MARGIN = 1.1  # A round aims a little beyond the periods that are missing, so that it is likely to be the last.
_OPERATIONS_PER_PERIOD = 20  # Roughly. It decides whether the kernel is worth compiling.
_CYCLE_ENDED = -1  # In place of a reading.

_UNIT = np.dtype([("stream", "u8"), ("level", "i8"), ("paid", "f8"), ("expected", "f8"), ("periods", "f8")])
"""A unit's random stream and hidden level, which is m once it has failed; and the totals of its cycle so far."""


class _HiddenRules(NamedTuple):
    """The model as the kernel reads it.

    Costs are in multiples of the process's cost scale, and distributions are kept as `interval_edges`.
    """

    jumps: Records
    """(K+1, A): as a `Process` has them."""
    prices: Floats
    """(K+1, A, m)."""
    operating_costs: Floats
    """(m,): the cost of running for a period, apart from any failure."""
    period_costs: Floats
    """(K+1, m): a period's expected cost, with its risk of failure."""
    failure_cost: float
    downtime: int
    wear_edges: Floats
    """By repair count and level: the level after a period."""
    effect_edges: Floats
    """By effect and level: the level after an action."""
    sensor_edges: Floats
    """By sensor and level: the reading."""


def can_plan(model: UnitModel, policy: object) -> bool:
    """Whether the policy is one of ours, every action is instant, and every cycle ends."""
    return isinstance(policy, BeliefPolicy) and always_renews(model.table) and model.table.monitor == UNSEEN


def run_by_decisions(
    model: UnitModel, policy: BeliefPolicy, periods: int, seed: int, report: Callable[[float], None]
) -> Totals:
    """Run rounds of whole cycles until they add up to ``periods``. ``report`` is called with the periods so far."""
    process = process_with_discount(model, 1.0)
    runner = _CycleRunner(model, policy, process)
    generator = np.random.default_rng(seed)

    units = runner.run(_FEWEST_CYCLES, generator)
    reference_rate = float(units["expected"].sum() / units["periods"].sum())
    moments = empty_moments()
    failures = 0
    while True:
        moments[PAID] += moments_of(units["paid"], units["periods"], reference_rate)
        moments[EXPECTED] += moments_of(units["expected"], units["periods"], reference_rate)
        failures += int(np.count_nonzero(units["level"] == model.levels))

        cycles_done = moments[PAID, COUNT]
        periods_done = moments[PAID, PERIODS]
        report(periods_done)
        if periods_done >= periods:
            break

        cycles_missing = _MARGIN * (periods - periods_done) * cycles_done / periods_done
        cycles = int(min(cycles_missing + _FEWEST_CYCLES, _MOST_CYCLES))
        units = runner.run(cycles, generator)

    warn_if_few_lives(model, cycles_done, failures)
    return totals_from_moments(moments, reference_rate, process.cost_scale)


class _CycleRunner:
    """Runs many renewal cycles side by side, with one belief state for all the units that have seen the same."""

    def __init__(self, model: UnitModel, policy: BeliefPolicy, process: Process) -> None:
        table = model.table
        self._model = model
        self._policy = policy
        self._process = process
        self._rules = _HiddenRules(
            jumps=process.jumps,
            prices=table.cost / process.cost_scale,
            operating_costs=table.operating / process.cost_scale,
            period_costs=table.period_cost / process.cost_scale,
            failure_cost=table.failure_cost / process.cost_scale,
            downtime=table.downtime,
            wear_edges=interval_edges(model.transitions[:, :-1]),
            effect_edges=interval_edges(process.matrices),
            sensor_edges=interval_edges(table.likelihoods.swapaxes(1, 2)),
        )

    def run(self, count: int, generator: np.random.Generator) -> Records:
        """The `_UNIT` records of ``count`` units, each run from new to its failure or replacement."""
        units = np.zeros(count, dtype=_UNIT)
        units["stream"] = generator.integers(2**64, size=count, dtype=np.uint64)
        unmaintained_life = self._process.alone[0, 0, TIME]
        carry_out_plans = _carry_out_plans.for_work(_OPERATIONS_PER_PERIOD * count * unmaintained_life)

        # The unit running[i] has not ended its cycle, and is in the belief state at row state_rows[i] of states.
        states = new_states(self._model)
        running = np.arange(count)
        state_rows = np.zeros(count, dtype=np.int64)
        while len(running):
            waits, actions = self._policy.plan(states)
            # A plan that does nothing at all must still let a period pass, before the policy is asked again.
            waits = np.where((waits == 0) & (actions == WAIT), 1, waits)

            plans = np.column_stack([states.repairs, waits, actions])
            readings = np.empty(len(running), dtype=np.int64)
            carry_out_plans(self._rules, plans, state_rows, running, units, readings)

            going_on = readings != _CYCLE_ENDED
            running = running[going_on]
            states, state_rows = self._next_states(states, waits, actions, state_rows[going_on], readings[going_on])
        return units

    def _next_states(
        self, states: BeliefStates, waits: Ints, actions: Ints, state_rows: Ints, readings: Ints
    ) -> tuple[BeliefStates, Ints]:
        """The distinct belief states that follow the plans, and each unit's row among them.

        ``waits`` and ``actions`` have an entry for each state, and ``state_rows`` and ``readings`` one for each unit.
        """
        # Units with the same state and reading share their next state, so each such pair is worked out once.
        # Counting finds the pairs that occur, as np.unique would, but without a sort.
        most_readings = self._model.table.likelihoods.shape[1]
        pairs = state_rows * most_readings + readings
        occurs = np.bincount(pairs, minlength=1) > 0
        next_rows = np.cumsum(occurs)[pairs] - 1
        parents, pair_readings = np.divmod(np.flatnonzero(occurs), most_readings)
        next_states = self._after_plans(states.chosen(parents), waits[parents], actions[parents], pair_readings)

        # Different pairs can still lead to one state. But distinct_states ignores the clocks, which are part of a
        # rule's state, so states are merged only when all the clocks have just been reset.
        if next_states.clocks.any():
            return next_states, next_rows
        distinct_rows, places = distinct_states(next_states)
        return next_states.chosen(distinct_rows), places[next_rows]

    def _after_plans(self, states: BeliefStates, waits: Ints, actions: Ints, readings: Ints) -> BeliefStates:
        """Each belief state after its wait, its action and that action's reading, by Bayes' rule."""
        table = self._model.table
        jumps = self._process.jumps[states.repairs, actions]
        masses, _ = wait_out(self._process, states.beliefs, states.repairs, waits)
        masses = after_effects(table, masses, jumps["matrix"])
        masses = with_readings(table, masses, jumps["sensor"], readings)

        beliefs = normalised(masses)
        repairs = jumps["next_repairs"].astype(np.int64)
        still_spent = states.spent & (waits == 0)
        return BeliefStates(
            beliefs=beliefs,
            repairs=repairs,
            spent=still_spent | jumps["inspects"],
            clocks=clocks_after(states.clocks, waits, is_as_new(beliefs, repairs), acted=actions != WAIT),
        )


@in_place_kernel
def _carry_out_plans(
    rules: _HiddenRules, plans: Ints, state_rows: Ints, running: Ints, units: Records, readings: Ints
) -> None:
    """Draw each running unit's hidden level through its plan, and add the costs and periods to its record.

    ``plans`` has a repair count, a wait and an action for each belief state. ``readings`` receives each running unit's
    reading, or `_CYCLE_ENDED` if it failed or was replaced.
    """
    failed_level = len(rules.operating_costs)
    for index in range(len(running)):
        unit = units[running[index]]
        repairs, wait, action = plans[state_rows[index]]
        level = unit["level"]
        stream = unit["stream"]
        paid = 0.0
        expected = 0.0
        periods = 0

        # A wait of NEVER is negative, so only a failure ends it.
        while periods != wait and level < failed_level:
            paid += rules.operating_costs[level]
            expected += rules.period_costs[repairs, level]
            periods += 1
            stream += STRIDE
            level = pick(rules.wear_edges[repairs], level, level, uniform(stream))

        reading = _CYCLE_ENDED
        if level == failed_level:
            paid += rules.failure_cost
            periods += rules.downtime
        else:
            price = rules.prices[repairs, action, level]
            paid += price
            expected += price
            jump = rules.jumps[repairs, action]
            if jump["matrix"] != RENEWED:
                stream += STRIDE
                level = pick(rules.effect_edges[jump["matrix"]], level, 0, uniform(stream))
                stream += STRIDE
                reading = pick(rules.sensor_edges[jump["sensor"]], level, 0, uniform(stream))

        readings[index] = reading
        unit["level"] = level
        unit["stream"] = stream
        unit["paid"] += paid
        unit["expected"] += expected
        unit["periods"] += periods

"""The rules of the process, compiled, for any number of units.

Units pass through the same beliefs again and again, so each belief is worked out once and kept as a
*node*, with its observation and links to the nodes that follow. `Fleet` owns the arrays:

    rules      one record: prices, switches and the count of nodes in use
    units      a record for each unit: node, hidden level, clock, random stream
    nodes      a record for each node; `beliefs`, `views` and `posteriors` have a row for each
    certain    (2, K+1, m): the node of each known level, before and after the period's inspection
    wear, repair, sensor    the model's matrices, and in `*_edges` their intervals for drawing
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.actions import INSPECT, MAINTAIN, WAIT
from ..models.arrays import Floats
from ..models.beliefs import NEGLIGIBLE
from ..models.compiled import compiled_in_place, inlined
from .draws import STRIDE, pick, uniform

Array = NDArray[Any]

NONE = -1
BAD_ACTION, FULL = 1, 2
REWARD, COST, EXPECTED_COST = 0, 1, 2  # Rows of `amounts`.
ELAPSED, LEVEL, READING = 0, 1, 2  # Rows of `counts`.
TERMINATED, TRUNCATED, FAILED = 0, 1, 2  # Rows of `events`.

RULES = np.dtype(
    [(name, "f8") for name in ("inspection", "repair", "replacement", "failure", "cost_rate")]
    + [(name, "i8") for name in ("horizon", "used")]
    + [(name, "?") for name in ("noisy", "repair_reveals", "cycle", "expected_reward", "restart_ended")],
    align=True,
)
UNIT = np.dtype(
    [("stream", "u8"), ("periods", "i8"), ("node", "i4"), ("level", "i4"), ("ended", "?"), ("explores", "?")],
    align=True,
)
NODE = np.dtype(
    [("period_cost", "f8")]
    + [(name, "i4") for name in ("repairs", "active", "after_wait", "after_repair")]
    + [("spent", "?")],
    align=True,
)


@compiled_in_place
def _normalise(beliefs: Floats, row: int) -> None:
    levels = beliefs.shape[1]
    total = 0.0
    for level in range(levels):
        total += beliefs[row, level]
    for level in range(levels):
        # A total of 0 means that an event of negligible probability happened.
        chance = beliefs[row, level] / total if total > 0 else 1 / levels
        beliefs[row, level] = chance if chance >= NEGLIGIBLE else 0.0


@compiled_in_place
def _add_node(
    rules: Array,
    nodes: Array,
    beliefs: Floats,
    views: Array,
    posteriors: Array,
    wear: Floats,
    operating: Floats,
    repairs: int,
    spent: bool,
) -> int:
    """Make a node of the belief that lies in the first free row of ``beliefs``."""
    rule = rules[0]
    index: int = rule["used"]
    rule["used"] += 1
    levels = beliefs.shape[1]
    possible, cost = 0, 0.0
    for level in range(levels):
        chance = views[index, level] = beliefs[index, level]
        possible += chance > 0
        cost += chance * (rule["failure"] * wear[repairs, level, levels] + operating[level])
    views[index, levels] = repairs / max(len(wear) - 1, 1)
    if rule["noisy"]:
        views[index, levels + 1] = spent
    as_new = possible == 1 and repairs == 0 and beliefs[index, 0] > 0
    node = nodes[index]
    node["period_cost"], node["repairs"], node["spent"] = cost, repairs, spent
    # One bit for each action that is not idle.
    node["active"] = 0b0001 | (0 if possible == 1 or spent else 0b0010) | (0 if as_new else 0b1100)
    node["after_wait"] = node["after_repair"] = NONE
    for reading in range(posteriors.shape[1]):
        posteriors[index, reading] = NONE
    return index


@compiled_in_place
def refill(
    rules: Array,
    nodes: Array,
    beliefs: Floats,
    views: Array,
    posteriors: Array,
    wear: Floats,
    operating: Floats,
    repairs: Array,
    spent: Array,
) -> None:
    """Forget all nodes, and make new ones of the first rows of ``beliefs``."""
    rules[0]["used"] = 0
    for row in range(len(repairs)):
        _add_node(rules, nodes, beliefs, views, posteriors, wear, operating, repairs[row], spent[row])


@compiled_in_place
def _move(beliefs: Floats, source: int, target: int, matrices: Floats, layer: int) -> None:
    levels = beliefs.shape[1]
    for after in range(levels):
        beliefs[target, after] = 0.0
    for before in range(levels):
        weight = beliefs[source, before]
        if weight > 0:
            for after in range(levels):
                beliefs[target, after] += weight * matrices[layer, before, after]


@inlined
def _draw(unit: Any) -> float:
    unit["stream"] += STRIDE
    return uniform(unit["stream"])


@compiled_in_place
def advance(
    rules: Array,
    units: Array,
    nodes: Array,
    beliefs: Floats,
    views: Array,
    posteriors: Array,
    certain: Array,
    wear: Floats,
    wear_edges: Floats,
    repair: Floats,
    repair_edges: Floats,
    sensor: Floats,
    sensor_edges: Floats,
    operating: Floats,
    actions: Array,
    starts: Array,
    observations: Array,
    masks: Array,
    amounts: Floats,
    counts: Array,
    events: Array,
) -> int:
    """Take one action for each unit. Returns 0, or else BAD_ACTION or FULL with nothing changed.

    With rows of (unit, level, repairs) in ``starts``, restart those units instead; NONE is the default.
    """
    rule = rules[0]
    restarting = len(starts) > 0
    if rule["used"] + len(units) > len(nodes):
        return FULL
    action_count, levels, max_repairs = masks.shape[1], beliefs.shape[1], len(wear) - 1
    if not restarting:
        faulty = False
        for index in range(len(units)):
            faulty |= (actions[index] < 0) | (actions[index] >= action_count)
        if faulty:
            return BAD_ACTION
    noisy, cycle, horizon = rule["noisy"], rule["cycle"], rule["horizon"]
    restart_ended, expected_reward, rate = rule["restart_ended"], rule["expected_reward"], rule["cost_rate"]
    for turn in range(len(starts) if restarting else len(units)):
        index = starts[turn, 0] if restarting else turn
        unit = units[index]
        at, level = np.int64(unit["node"]), np.int64(unit["level"])
        cost = expected = 0.0
        elapsed = reading = repairs = 0
        spent = failed = renewed = revealed = False
        free = rule["used"]
        to = NONE
        if restarting or (restart_ended and unit["ended"]):
            level = np.int64(0)
            if unit["explores"]:
                level = np.int64(_draw(unit) * levels)
                repairs = int(_draw(unit) * (max_repairs + 1))
            if restarting and starts[turn, 1] != NONE:
                level, repairs = starts[turn, 1], starts[turn, 2]
            unit["periods"] = 0
            revealed = True
        else:
            node = nodes[at]
            action, repairs = actions[index], node["repairs"]
            repairing = action == MAINTAIN and repairs < max_repairs
            cost = rule["repair"] if repairing else rule["replacement"]
            cost = rule["inspection"] if action == INSPECT else cost
            cost = expected = 0.0 if action == WAIT else cost
            if (node["active"] & 0b1110) >> action & 1 == 0:  # Waiting, or idle: the period runs.
                elapsed = 1
                cost += operating[level]
                expected += node["period_cost"]
                level = np.int64(pick(wear_edges, repairs, int(level), int(level), _draw(unit)))
                if level == levels:
                    cost += rule["failure"]
                    failed = renewed = True
                else:
                    to = node["after_wait"]
                    if to == NONE:
                        _move(beliefs, int(at), free, wear, repairs)
                        node["after_wait"] = free
            elif action == INSPECT:
                spent, revealed = noisy, not noisy
                if noisy:
                    column = pick(sensor_edges, 0, int(level), 0, _draw(unit))
                    reading = column + 1
                    to = posteriors[at, column]
                    if to == NONE:
                        for possible in range(levels):
                            beliefs[free, possible] = beliefs[at, possible] * sensor[possible, column]
                        posteriors[at, column] = free
            elif repairing:
                repairs += 1
                level = np.int64(pick(repair_edges, 0, int(level), 0, _draw(unit)))
                spent, revealed = node["spent"], rule["repair_reveals"]
                if not revealed:
                    to = node["after_repair"]
                    if to == NONE:
                        _move(beliefs, int(at), free, repair, 0)
                        node["after_repair"] = free
            else:
                spent, renewed = node["spent"], True
        if renewed:
            level, repairs, revealed = np.int64(0), 0, True
        if revealed:
            to = certain[int(spent), repairs, level]
            if to == NONE:
                for possible in range(levels):
                    beliefs[free, possible] = possible == level
                certain[int(spent), repairs, level] = free
        if to == NONE:
            _normalise(beliefs, free)
            to = _add_node(rules, nodes, beliefs, views, posteriors, wear, operating, repairs, spent)

        periods = unit["periods"] + elapsed
        terminated, truncated = cycle & renewed, periods >= horizon
        unit["node"], unit["level"], unit["periods"] = to, level, periods
        unit["ended"] = terminated | truncated
        for entry in range(views.shape[1]):
            observations[index, entry] = views[to, entry]
        active = nodes[to]["active"]
        masks[index, 0], masks[index, 1], masks[index, 2] = 1, active >> 1 & 1, active >> 2 & 1
        masks[index, action_count - 1] = active >> 2 & 1
        counts[LEVEL, index] = level + 1
        amounts[REWARD, index] = rate * elapsed - (expected if expected_reward else cost)
        amounts[COST, index], amounts[EXPECTED_COST, index] = cost, expected
        counts[ELAPSED, index], counts[READING, index] = elapsed, reading
        events[TERMINATED, index], events[TRUNCATED, index] = terminated, truncated
        events[FAILED, index] = failed
    return 0

"""What is known of a unit now, from its last known level and what has happened since."""

import re

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, suggestion, whole_number

from .base import UnitModel
from .bayes import after_periods, normalised
from .beliefs import BeliefState, is_spent_after
from .io.number_text import parse_number
from .table import EXACT, UNSEEN, Move
from .wording import action_kinds, level_index, periods_phrase

MAX_PERIODS = 10**9


def known(model: UnitModel, level: int | str = 1, repairs: object = 0) -> BeliefState:
    belief = np.eye(1, model.levels, level_index(model, level))[0]
    return BeliefState(belief, whole_number("repairs", repairs, 0, model.max_repairs))


def waited(model: UnitModel, unit: BeliefState, periods: object) -> BeliefState:
    count = whole_number("periods", periods, 0, MAX_PERIODS)
    (belief,), _ = after_periods(model.table, unit.belief[None], np.array([unit.repairs]), np.array([count]))
    if not belief.any():
        raise InputError(cannot_last(model, count))
    return BeliefState(belief, unit.repairs, unit.spent and count == 0)


def cannot_last(model: UnitModel, periods: int) -> str:
    return f"In this model, such a unit cannot last {periods_phrase(model, periods)} without failing."


def after_history(model: UnitModel, unit: BeliefState, history: str) -> BeliefState:
    """``history`` lists events in order, as in "wait 5, read 2, repair 1, wait 3". `docs/commands.md` has them all."""
    for number, event in enumerate(filter(None, map(str.strip, re.split("[,;]", history))), 1):
        try:
            unit = _after(model, unit, *_named(model, event))
        except InputError as error:
            raise InputError(f"History, event {number} ({event!r}): {error}") from None
    return unit


def since_last_event(periods: int, history: str) -> tuple[int, str, int]:
    """Split the waiting at its end off some periods and a history. The result is periods, events and periods."""
    events, since = re.split("[,;]", history) if history else [], 0
    while events and (found := re.fullmatch(r"\s*(wait\s*(\d{0,9}))?\s*", events[-1], re.IGNORECASE | re.ASCII)):
        since += int(found[2] or 1) if found[1] else 0
        events.pop()
    return (periods, ",".join(events), since) if events else (0, "", periods + since)


def _named(model: UnitModel, event: str) -> tuple[str, str]:
    """The event's word or action, and what follows it. "read" stands for the model's first inspection."""
    kinds = action_kinds(model)
    meanings = {name: name for name in ("wait", *["monitor"] * (model.table.monitor != UNSEEN), *kinds)}
    for name in [name for name, kind in kinds.items() if kind == "inspection"][:1]:
        meanings["read"] = name
    for word in sorted(meanings, key=len, reverse=True):
        if (event + " ").casefold().startswith(word.casefold() + " "):
            return meanings[word], event[len(word) :].strip()
    raise InputError(f"this is no event. {suggestion(event.partition(' ')[0], meanings)}")


def _after(model: UnitModel, unit: BeliefState, event: str, detail: str) -> BeliefState:
    if event == "wait":
        periods = parse_number(detail or "1")
        return waited(model, unit, detail if periods is None else periods)
    if event == "monitor":
        return unit._replace(belief=_given(model, unit.belief, model.table.monitor, detail))
    move = _move(model, unit, event)
    spent = is_spent_after(model, unit.spent, move)
    if move.inspects and unit.spent and spent:
        raise InputError("only one reading a period counts, so a wait must come between two.")
    belief = unit.belief @ model.table.effects[move.effect]
    if detail or (move.inspects and move.sensor != UNSEEN):
        belief = _given(model, belief, EXACT if move.sensor == UNSEEN else move.sensor, detail)
    return waited(model, BeliefState(belief, move.next_repairs, spent), int(move.runs))


def _move(model: UnitModel, unit: BeliefState, name: str) -> Move:
    """The action of that name. A unit may have been replaced sooner than the model would allow."""
    table = model.table
    for repairs in (unit.repairs, model.max_repairs):
        if name in table.names[repairs] and not table.used_up[repairs, table.names[repairs].index(name)]:
            return table.move(repairs, table.names[repairs].index(name))
    raise InputError(f"the model allows only {model.max_repairs} repairs before a replacement.")


def _given(model: UnitModel, belief: Floats, sensor: int, reading: str) -> Floats:
    """Bayes' rule. A reading goes by a level's name or number if the sensor has one for each level."""
    matrix = model.table.sensors[sensor]
    if matrix.shape[1] == model.levels:
        likelihoods = matrix[:, level_index(model, reading, "the reading")]
    else:
        likelihoods = matrix[:, whole_number("the reading", parse_number(reading), 1, matrix.shape[1]) - 1]
    if not belief @ likelihoods > 0:
        raise InputError("the model gives this no chance, after what came before.")
    return normalised(belief * likelihoods)

"""What is known of a unit now, from its last known level and what has happened since.

A *history* is text that lists events in order, as in "wait 5, read 2, repair 1, wait 3". An event is a word or an
action's name, and then maybe a detail: the periods of a wait, or what was read. `docs/commands.md` has them all.
"""

import re
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, suggestion, whole_number

from .base import UnitModel
from .bayes import after_effects, after_periods, normalised, with_readings
from .beliefs import BeliefState, is_spent_after
from .io.number_text import parse_number
from .table import EXACT, UNSEEN, Move
from .wording import action_kinds, level_indices, periods_phrase, staged_levels

MAX_PERIODS = 10**9

_SEPARATOR = re.compile("[,;]")
# "wait", "wait 12" or a blank. Nine digits keep the periods below MAX_PERIODS.
_WAIT_OR_BLANK = re.compile(r"\s*(?P<wait>wait\s*(?P<periods>\d{0,9}))?\s*", re.IGNORECASE | re.ASCII)


class SplitHistory(NamedTuple):
    """A history, with the waiting at its end split off."""

    periods_before: int
    """The periods of waiting before the first event."""
    events: str
    """The history up to its last event that is not a wait. It is empty if there is no such event."""
    periods_since: int
    """The periods of waiting after that."""


def known(model: UnitModel, level: int | str = 1, repairs: object = 0) -> BeliefState:
    """Return the belief state of a unit whose level is known. That is given by its name, or its number from 1.

    Where a fit has split that level into stages, each is equally likely, since each lasts equally long.
    """
    belief = np.zeros(model.levels)
    indices = level_indices(model, level)
    belief[indices] = 1 / len(indices)
    return BeliefState(belief, whole_number("repairs", repairs, 0, model.max_repairs))


def waited(model: UnitModel, unit: BeliefState, periods: object) -> BeliefState:
    """Return the belief state after the unit has run for some periods, unseen and without failing."""
    count = whole_number("periods", periods, 0, MAX_PERIODS)
    beliefs, _ = after_periods(model.table, unit.belief[None], np.array([unit.repairs]), np.array([count]))
    belief = beliefs[0]
    if not belief.any():
        raise InputError(cannot_last(model, count))
    still_spent = unit.spent and count == 0
    return BeliefState(belief, unit.repairs, still_spent)


def cannot_last(model: UnitModel, periods: int) -> str:
    """Return the message about a unit that is said to have survived for longer than it can."""
    return f"In this model, such a unit cannot last {periods_phrase(model, periods)} without failing."


def after_history(model: UnitModel, unit: BeliefState, history: str) -> BeliefState:
    """Return the belief state after all the events of a history. A refusal names the event that caused it."""
    events = [event.strip() for event in _SEPARATOR.split(history) if event.strip()]
    for number, event in enumerate(events, 1):
        try:
            unit = _after_event(model, unit, event)
        except InputError as error:
            raise InputError(f"History, event {number} ({event!r}): {error}") from None
    return unit


def since_last_event(periods: int, history: str) -> SplitHistory:
    """Split off the waiting at the end of a history, which itself follows ``periods`` of waiting.

    If the history has nothing but waits, all the periods count as coming after the last event.
    """
    events = _SEPARATOR.split(history) if history else []
    periods_since = 0
    while events:
        match = _WAIT_OR_BLANK.fullmatch(events[-1])
        if match is None:
            return SplitHistory(periods, ",".join(events), periods_since)
        if match["wait"]:
            periods_since += int(match["periods"] or 1)
        events.pop()
    return SplitHistory(0, "", periods + periods_since)


def _after_event(model: UnitModel, unit: BeliefState, event: str) -> BeliefState:
    """Return the belief state after one event: a wait, a monitor's reading or an action."""
    name, detail = _parse_event(model, event)
    if name == "wait":
        periods = parse_number(detail or "1")
        if periods is None:
            return waited(model, unit, detail)  # This refuses the text, in the words that it has for any bad number.
        return waited(model, unit, periods)
    if name == "monitor":
        belief = _after_reading(model, unit.belief, model.table.monitor, detail)
        return unit._replace(belief=belief)
    return _after_action(model, unit, name, reading=detail)


def _parse_event(model: UnitModel, event: str) -> tuple[str, str]:
    """Return the event's name, which is "wait", "monitor" or that of an action, and the detail that follows it."""
    meanings = _event_words(model)
    # An action's name may start with another name and a space, so the longest that fits is the one meant.
    for word in sorted(meanings, key=len, reverse=True):
        if (event + " ").casefold().startswith(word.casefold() + " "):
            detail = event[len(word) :].strip()
            return meanings[word], detail
    first_word = event.partition(" ")[0]
    raise InputError(f"this is no event. {suggestion(first_word, meanings)}")


def _event_words(model: UnitModel) -> dict[str, str]:
    """Return the words that can start an event, each with the name it stands for. "read" is the first inspection."""
    meanings = {"wait": "wait"}
    if model.table.monitor != UNSEEN:
        meanings["monitor"] = "monitor"

    kinds = action_kinds(model)
    for name in kinds:
        meanings[name] = name

    inspections = [name for name, kind in kinds.items() if kind == "inspection"]
    if inspections:
        meanings["read"] = inspections[0]
    return meanings


def _after_action(model: UnitModel, unit: BeliefState, name: str, reading: str) -> BeliefState:
    """Return the belief state after the action of this name, its reading, and the period that may run with it.

    Only an inspection must come with its reading. For an action that reads nothing, a reading is the level itself.
    """
    move = _move_named(model, unit, name)
    spent = is_spent_after(model, unit.spent, move)
    if move.inspects and unit.spent and spent:
        raise InputError("only one reading a period counts, so a wait must come between two.")

    belief = after_effects(model.table, unit.belief, move.effect)
    needs_reading = move.inspects and move.sensor != UNSEEN
    if reading or needs_reading:
        sensor = EXACT if move.sensor == UNSEEN else move.sensor
        belief = _after_reading(model, belief, sensor, reading)

    periods = 1 if move.runs else 0
    return waited(model, BeliefState(belief, move.next_repairs, spent), periods)


def _move_named(model: UnitModel, unit: BeliefState, name: str) -> Move:
    """Return what the action of this name does to the unit.

    A unit may have been replaced sooner than the model would allow, so the actions at K repairs are searched too.
    """
    table = model.table
    for repairs in (unit.repairs, model.max_repairs):
        if name in table.names[repairs]:
            action = table.names[repairs].index(name)
            if not table.used_up[repairs, action]:
                return table.move(repairs, action)
    raise InputError(f"the model allows only {model.max_repairs} repairs before a replacement.")


def _after_reading(model: UnitModel, belief: Floats, sensor: int, reading: str) -> Floats:
    """Return the belief given a reading of one of the table's sensors."""
    indices = _reading_indices(model, model.table.sensors[sensor].shape[1], reading)
    masses = np.sum([with_readings(model.table, belief, sensor, index) for index in indices], axis=0)
    if not masses.sum() > 0:
        raise InputError("the model gives this no chance, after what came before.")
    return normalised(masses)


def _reading_indices(model: UnitModel, reading_count: int, reading: str) -> list[int]:
    """Return the readings that a text may stand for. It is a reading's number from 1, or a level's name.

    A name serves if the sensor has one reading for each of the model's levels, or for each level of its records.
    """
    if reading_count == model.levels:
        return level_indices(model, reading, "the reading")

    stages = staged_levels(model)
    is_a_position = reading.isdecimal() and not any(name.isdecimal() for name in stages)
    if reading_count == len(stages) and not is_a_position:
        indices = level_indices(model, reading, "the reading")
        if indices in stages.values():
            return [list(stages.values()).index(indices)]
    return [whole_number("the reading", parse_number(reading), 1, reading_count) - 1]

"""Handing a fleet over from a command to the function of the same name in this package."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from limited_repair.cli.text import output
from limited_repair.models import InputError
from limited_repair.models.io.fleet.file import is_fleet

_OF_CORES = {"jobs", "threads"}
_OF_RECORDS = ("on", "asset", "time", "level", "repairs", "dates", "sheet", "encoding")
"""The options that a function with ``**records`` takes."""


def with_fleets(command: Callable[..., None]) -> Callable[..., None]:
    """The command, but taking fleets too. An option that is given, but means nothing for a fleet, is refused."""
    defaults = {name: parameter.default for name, parameter in inspect.signature(command).parameters.items()}

    @wraps(command)
    def run(**options: Any) -> None:
        sources = options.get("sources") or [options.get("source")]
        fleets = [source for source in sources if is_fleet(source)]
        if not fleets:
            return command(**options)
        if len(fleets) < len(sources):
            raise InputError("Fleets and single units are scored differently, so give each kind its own benchmark.")
        handler = _handlers().get(command.__name__)
        if handler is None:
            raise InputError(f"{command.__name__} takes the model of one unit, but {fleets[0]} is a fleet.")
        changed = {name: value for name, value in options.items() if value not in (defaults[name], [], ())}
        known = inspect.signature(handler).parameters
        for name in (changed.keys() & _OF_CORES) - known.keys():
            del changed[name]  # One core is within any such limit.
        for name in sorted(changed.keys() - {*known, *(_OF_RECORDS if "records" in known else ())}):
            raise InputError(f"{output.flags.get(name, name)} does not apply to a fleet.")
        return handler(**changed)

    return run


def _handlers() -> dict[str, Callable[..., None]]:
    from . import for_owners, scoring, training

    handlers: tuple[Callable[..., None], ...] = (
        *(for_owners.init, for_owners.advise, for_owners.sweep, for_owners.report),
        *(scoring.solve, scoring.simulate, scoring.compare, training.train, training.benchmark),
    )
    return {handler.__name__: handler for handler in handlers}

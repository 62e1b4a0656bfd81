"""Refusing arguments that were given, but would be ignored."""

from .errors import InputError


def refuse_arguments(subject: str, **arguments: object) -> None:
    """Refuse the first of the arguments that is not None, since it means nothing for the subject.

    The message marks its name with backticks, so that a command shows its own flag in that place.
    """
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"`{name}` does not apply to {subject}.")

"""Saying what to install when an optional dependency is missing."""

from importlib import import_module

_MODULES_BY_EXTRA = {
    "agents": ("stable_baselines3", "sb3_contrib"),
    "cluster": ("distributed",),
    "multi-agent": ("pettingzoo",),
}


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message says how to install it."""


def require_extra(extra: str, what: str) -> None:
    """Import the modules of one of the package's extras, or say that ``what`` needs it and how to install it."""
    for module in _MODULES_BY_EXTRA[extra]:
        try:
            import_module(module)
        except ImportError as error:
            raise MissingExtraError(
                f"{what} needs the extra limited-repair[{extra}] ({error}). "
                f'In a clone of the repository, run: pip install -c constraints.txt ".[{extra}]"'
            ) from error

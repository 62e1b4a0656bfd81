"""Warnings that a run was too short for its confidence interval to be trusted."""

import math

from limited_repair._utils.errors import notify
from limited_repair.baselines.policies.consistency import PROBE_ROWS
from limited_repair.models import UnitModel

# With fewer lives or failures than these, a 95% interval covers clearly less often than it should.
_FEWEST_LIVES = 100
_FEWEST_FAILURES = 10
_AMPLE_LIVES = 10_000  # A failure that is too rare to show in so many lives is taken not to matter.
_MARGIN = 1.1  # A warning asks for a little more than enough.
_ROUND_NUMBER = 1000  # The periods that a warning asks for are a multiple of this.


def warn_if_few_lives(model: UnitModel, lives: float, failures: float) -> None:
    """Warn if whole cycles were too few, or ended too seldom in failure, for a normal approximation."""
    if lives < _FEWEST_LIVES:
        _warn(f"A run on {model.name!r} covered fewer than {_FEWEST_LIVES} lives")
    elif model.table.failure and failures < _FEWEST_FAILURES and lives < _AMPLE_LIVES:
        _warn(f"A run on {model.name!r} met fewer than {_FEWEST_FAILURES} failures")


def warn_of_short_warm_up(model: UnitModel, warm_up: float, needed: float) -> None:
    """Warn that a ``warm_up`` had fewer periods than ``needed``, and say how long a run would have allowed them."""
    # A warm-up may be as long as each unit's share of the periods, and no run has fewer units than PROBE_ROWS.
    enough = _MARGIN * needed * PROBE_ROWS
    enough = _ROUND_NUMBER * math.ceil(enough / _ROUND_NUMBER)
    _warn(
        f"A run on {model.name!r} takes about {needed:,.0f} periods to forget its start, and the "
        f"policy did not renew every unit. The warm-up was only {warm_up:,.0f} periods",
        remedy=f"Simulate or estimate at least {enough:,} `periods`",
    )


def warn_of_little_wear(model: UnitModel) -> None:
    """Warn that a discounted run was too short beside the model's wear."""
    _warn(f"A discounted run on {model.name!r} met little wear while its periods still counted")


def _warn(cause: str, remedy: str = "Simulate or estimate more `periods`") -> None:
    notify(f"{cause}, so the cost may lie outside the interval. {remedy}, or describe the model with a longer period.")

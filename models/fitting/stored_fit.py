"""What a model keeps of its fit, as the plain values of its ``provenance``. `uncertainty.py` reads them back."""

import math
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.models.provenance import BackTest, Provenance, Source

from .diagnostics.survival import Survival
from .diagnostics.verdict import Verdict
from .likelihoods.intervals import FittedNumber
from .records.layout import Layout
from .records.life_layout import LifetimeLayout
from .wear import Wear

OPEN_INTERVAL_FACTOR = 10.0
"""Where the records set no limit, an interval is taken to end at this multiple of the estimate."""

# These keep a model file short.
_CURVE_POINTS = 40
_SIGNIFICANT_DIGITS = 5
_CORRELATION_DECIMALS = 4

_FROM_FIRST_ADVICE = re.compile(r" [^.?]*`.*")  # From the first later sentence that names an option, to the end.


def provenance_table(
    *,
    source: Source,
    verdict: Verdict,
    layout: Layout | LifetimeLayout,
    estimates: Sequence[FittedNumber],
    correlation: Floats,
    chain: dict[str, Any],
    back_test: BackTest | None,
) -> dict[str, Any]:
    """Return the ``provenance`` of a fitted model.

    Args:
        source: the file that was fitted.
        verdict: the fit's verdict.
        layout: how the file was read.
        estimates: the rates and then the speed-up, or else the Weibull shape and scale.
        correlation: that of the errors in the estimates.
        chain: what else it takes to turn the estimates into the model: see `chain_table`. It is empty for lifetimes.
        back_test: the fit's back-test, if it has one.
    """
    # Which option to try is advice for whoever fits, not for whoever reads the plan.
    doubts = [_FROM_FIRST_ADVICE.sub("", doubt) for doubt in verdict.doubts]
    provenance = Provenance(
        source=source,
        problems=[*doubts, *verdict.problems],
        survival=_survival_table(verdict.survival),
        layout=_layout_table(layout),
        estimates=_estimates_table(estimates, correlation),
        chain=chain,
        back_test=back_test,
    )
    return provenance.as_table()


def chain_table(wear: Wear, first_states: Floats, dated: bool) -> dict[str, Any]:
    """Describe a chain, but for its rates and its speed-up. ``dated`` says whether the records' times were dates."""
    return {
        "level_names": wear.level_names,
        "stages": wear.stages,
        "moves": list(wear.rates),
        "first_states": first_states.tolist(),
        "new_units_differ": wear.new_unit_states is not None,
        "dated": dated,
    }


def stored_wear(chain: dict[str, Any], values: Floats) -> Wear:
    """Rebuild the wear from a `chain_table`, and from ``values``: the rates of its moves, and then the speed-up."""
    rates = {(before, after): rate for (before, after), rate in zip(chain["moves"], values[:-1], strict=True)}
    new_unit_states = np.array(chain["first_states"], dtype=float) if chain["new_units_differ"] else None
    return Wear(
        level_names=tuple(chain["level_names"]),
        stages=chain["stages"],
        rates=rates,
        speed_up=values[-1],
        new_unit_states=new_unit_states,
    )


def _survival_table(survival: Survival) -> dict[str, Any]:
    """The survival curves, thinned out and rounded."""
    last_point = len(survival.times) - 1
    kept = np.unique(np.linspace(0, last_point, _CURVE_POINTS).round().astype(int))
    return {
        "times": [_rounded(time) for time in survival.times[kept]],
        "observed": [_rounded(share) for share in survival.observed[kept]],
        "fitted": [_rounded(share) for share in survival.fitted[kept]],
        "observed_life": _rounded(survival.observed_life),
        "fitted_life": _rounded(survival.fitted_life),
        "whole": survival.whole,
    }


def _layout_table(layout: Layout | LifetimeLayout) -> dict[str, Any]:
    """The layout's arguments, without those that are None or an empty list."""
    arguments = {field.name: getattr(layout, field.name) for field in fields(layout)}
    return {name: value for name, value in arguments.items() if value not in (None, [], ())}


def _estimates_table(estimates: Sequence[FittedNumber], correlation: Floats) -> dict[str, Any]:
    """The estimates, the ends of their intervals and their correlation. A given value is both of its own ends."""
    lows = []
    highs = []
    for estimate in estimates:
        low, high = estimate.interval or (estimate.value, estimate.value)
        if math.isinf(high):
            high = abs(estimate.value) * OPEN_INTERVAL_FACTOR
        lows.append(_rounded(low))
        highs.append(_rounded(high))

    return {
        "value": [estimate.value for estimate in estimates],
        "low": lows,
        "high": highs,
        "correlation": correlation.round(_CORRELATION_DECIMALS),
    }


def _rounded(value: float) -> float:
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")

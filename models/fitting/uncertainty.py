"""A fit's uncertainty: into a model's provenance, and from there into other models that the records allow.

The draws are a parametric bootstrap from the estimates' normal approximation. Each is a correlated normal score,
mapped so that scores of -1.96, 0 and 1.96 give the low end of the interval, the estimate and its high end.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError
from limited_repair.models.model import Model
from limited_repair.models.provenance import Provenance, Source, provenance_of

from .ages import age_transition
from .diagnostics.verdict import Verdict
from .likelihoods.rates import FittedNumber, Z
from .wear import Wear

_WIDEST = 10.0  # Where the records set no limit, an interval is taken to end at this multiple of the estimate.
_CURVE_POINTS = 40


def summary(
    source: Source, verdict: Verdict, layout: Any, estimates: dict[str, Any], chain: dict[str, Any]
) -> Provenance:
    """What a model keeps of its fit. ``layout`` is the dataclass that its file was read with."""
    curves = verdict.survival
    kept = np.unique(np.linspace(0, len(curves.times) - 1, _CURVE_POINTS).round().astype(int))
    survival = {name: _rounded(value[kept] if np.ndim(value) else value) for name, value in curves._asdict().items()}
    # Which option to try is advice for whoever fits, not for whoever reads the plan.
    doubts = [re.sub(r" [^.?]*`.*", "", doubt) for doubt in verdict.doubts]
    given = {field.name: value for field in fields(layout) if (value := getattr(layout, field.name)) not in (None, [])}
    return Provenance(source, [*doubts, *verdict.problems], survival | {"whole": curves.whole}, given, estimates, chain)


def estimates_table(estimates: Sequence[FittedNumber], correlation: Floats) -> dict[str, Any]:
    values = [each.value for each in estimates]
    lows, highs = np.transpose([each.interval or (each.value, each.value) for each in estimates])
    highs = np.where(np.isinf(highs), np.abs(values) * _WIDEST, highs)
    return {"value": values, "low": _rounded(lows), "high": _rounded(highs), "correlation": correlation.round(4)}


def _rounded(values: ArrayLike) -> Any:
    return np.vectorize(lambda value: float(f"{value:.5g}"))(values).tolist()


def plausible_models(model: Model, count: int, seed: int = 0) -> Iterator[Model]:
    """Models that the records might as well have given. There are none unless its wear is still that of its fit.

    They differ in the rates, the speed-up and a fitted repair effect, or in the Weibull shape and scale. Each
    is made when it is asked for, since one can take many megabytes.
    """
    fitted = provenance_of(model)
    if fitted is None:
        return
    try:
        transitions = _transitions(model, fitted)
        rebuilt = transitions(np.array(fitted.estimates["value"], dtype=float))
        if rebuilt.shape != model.transitions.shape or not np.allclose(rebuilt, model.transitions, 1e-3, 1e-7):
            return
        effects = _repair_effects(model, fitted.chain, np.random.default_rng(seed))
        draws = _draws(fitted.estimates, count, seed, linear=[-1] if fitted.chain else [])
    except (InputError, LookupError, TypeError, ValueError):  # The table can be edited like the rest of the file.
        return
    for values in draws:
        try:
            drawn = model.replace(transitions=transitions(values), provenance=None, **effects())
        except (InputError, LookupError, TypeError, ValueError):
            continue
        yield drawn


def _transitions(model: Model, fitted: Provenance) -> Callable[[Floats], Floats]:
    def of_ages(values: Floats) -> Floats:
        return age_transition(values[0], values[1] / fitted.source.period, model.levels)[None]

    def of_a_chain(values: Floats) -> Floats:
        wear = stored_wear(fitted.chain, values)
        wear = wear._replace(speed_up=max(wear.speed_up, -0.99 / max(model.max_repairs, 1)))
        return np.array([wear.transition(repairs) for repairs in range(model.max_repairs + 1)])

    return of_a_chain if fitted.chain else of_ages


def stored_wear(chain: dict[str, Any], values: Sequence[float] | Floats) -> Wear:
    """``values`` are the rates of the chain's moves, and then the speed-up."""
    rates = {(before, after): rate for (before, after), rate in zip(chain["moves"], values[:-1], strict=True)}
    new = np.array(chain["first_states"], dtype=float) if chain["new_units_differ"] else None
    return Wear(tuple(chain["level_names"]), chain["stages"], rates, values[-1], new)


def _draws(estimates: dict[str, Any], count: int, seed: int, linear: list[int]) -> Floats:
    """On the log scale, but for the ``linear`` entries and for those that may be 0."""
    value, low, high = (np.array(estimates[name], dtype=float) for name in ("value", "low", "high"))
    strengths, axes = np.linalg.eigh(estimates["correlation"])
    # A Latin hypercube covers the tails more evenly than independent draws do.
    uniforms = (
        np.random.default_rng(seed).permuted(np.tile(np.arange(count)[:, None] + 0.5, len(value)), axis=0) / count
    )
    scores = ndtri(uniforms) @ (axes * np.sqrt(np.maximum(strengths, 0)) @ axes.T)  # The same for any sign of the axes.
    shares, ends = np.abs(scores) / Z, np.where(scores < 0, low, high)
    straight = value + shares * (ends - value)
    with np.errstate(all="ignore"):
        curved = value * np.clip(ends / value, _WIDEST**-2, _WIDEST**2) ** shares
    draws = np.where((ends > 0) & (value > 0), curved, np.maximum(straight, value / _WIDEST**2))
    draws[:, linear] = straight[:, linear]
    return np.asarray(draws)


def _repair_effects(
    model: Model, chain: dict[str, Any], generator: np.random.Generator
) -> Callable[[], dict[str, Any]]:
    """Each row of a fitted repair effect is drawn from a Dirichlet distribution that is as wide as its intervals."""
    if "repair_effect" not in chain or not model.max_repairs:
        return dict
    wear, rows = stored_wear(chain, np.zeros(len(chain["moves"]) + 1)), np.array(chain["repair_effect"], dtype=float)
    if not np.allclose(wear.repair_effect(rows), getattr(model, "repair_effect", math.nan), atol=1e-6):
        return dict

    def draw() -> dict[str, Any]:
        weights = generator.gamma(rows * np.array(chain["repairs_seen"])[:, None]) + 1e-12 * rows
        return {"repair_effect": wear.repair_effect(weights / weights.sum(axis=1, keepdims=True))}

    return draw

"""What a family's agents give their networks. All of it is worked out from the environment's observations.

Saved agents depend on these inputs, so a change to them takes a new agent format.
"""

from dataclasses import dataclass

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Observations
from limited_repair.agents.network import Layer
from limited_repair.envs.family.observations import FamilyObserver, Seen, steps_between
from limited_repair.models import Family, UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods_in_each
from limited_repair.models.table import RENEWED, UNCHANGED

# A rate starts as so many events in so many periods, which keeps its logarithm finite.
_PRIOR_EVENTS = 0.3
_PRIOR_PERIODS_OF_WEAR = 3.0
_PRIOR_PERIODS_OF_RISK = 30.0
_LOG_COUNT_SCALE = 3.0  # Brings the logarithm of a thousand periods to about 2.

_SMALLEST_CHANCE = 1e-5  # Added to a chance before its logarithm is taken.
_LOG_RISK_CENTRE = -5.0  # The logarithm of a hazard is about this,
_LOG_RISK_SCALE = 2.0  # give or take so much.
_MOST_COMPONENTS = 16  # Of a context's summary.
_LEAST_VARIANCE = 1e-4  # A component with a smaller share of the first one's variance is left out.
_LEAST_SPREAD = 1e-4  # A number that varies less between the training models counts as the same in all.


def _sighting_inputs(model: UnitModel, seen: Seen) -> list[Floats | Bools]:
    """The level last seen, its age, and a thermometer code of the repair count."""
    return [
        seen.levels[:, None] == np.arange(model.levels),
        np.log1p(seen.ages)[:, None],
        seen.ages[:, None] == 0,
        seen.repairs[:, None] > np.arange(model.max_repairs),
    ]


# The unknown-model track.


@dataclass
class Tallies:
    """What an owner would note down in the course of an episode, with a row for each episode."""

    seen: Seen
    """The latest observation."""
    periods: Floats
    """(n, m): the periods that followed a sight of each level, up to the next sight."""
    failures: Floats
    """(n, m): how often a sight of each level was followed by a failure."""
    watched: Floats
    """(n,): the periods of unseen wear whose result was then seen."""
    levels_lost: Floats
    """(n,): by how many levels the unit worsened in those."""
    repairs: Floats
    """(n,): the repairs that were made."""
    levels_left: Floats
    """(n,): the sum of the levels that they left, as indices."""


class EpisodeInputs:
    """The observation, and running rates of wear, failure and repair. They use the family's shape alone.

    An LSTM that is trained on a few dozen steps at a time hardly learns to count over a thousand, so we count for it.
    """

    def __init__(self, family: Family) -> None:
        self.observer = FamilyObserver(family, context=False)
        self._model = family.template
        first_observation = np.zeros((1, self.observer.size), dtype=np.float32)
        inputs, _ = self(first_observation, None, np.ones(1, dtype=bool))
        self.size: int = inputs.shape[1]

    def __call__(self, rows: Observations, tallies: Tallies | None, starting: Bools) -> tuple[Observations, Tallies]:
        """The network's inputs, and the tallies with the latest step added. They are changed in place."""
        seen = self.observer.read(rows)
        if tallies is None:
            by_level = np.zeros((2, len(rows), self._model.levels))
            tallies = Tallies(seen, *by_level, *np.zeros((4, len(rows))))
        self._add_step(tallies, seen)
        for name, tally in vars(tallies).items():
            if name != "seen":
                tally[starting] = 0.0

        all_periods = tallies.periods.sum(axis=1)
        all_failures = tallies.failures.sum(axis=1)
        overall = [
            _log_rate(tallies.levels_lost, tallies.watched, _PRIOR_PERIODS_OF_WEAR),
            _log_rate(all_failures, all_periods, _PRIOR_PERIODS_OF_RISK),
            tallies.levels_left / (tallies.repairs + 1),
            np.log1p(all_periods) / _LOG_COUNT_SCALE,
            seen.failed,
        ]
        parts = [
            *_sighting_inputs(self._model, seen),
            seen.actions[:, None] == np.arange(self._model.action_count),
            np.column_stack(overall),
            _log_rate(tallies.failures, tallies.periods, _PRIOR_PERIODS_OF_RISK),
            np.log1p(tallies.periods) / _LOG_COUNT_SCALE,
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32), tallies

    def _add_step(self, tallies: Tallies, after: Seen) -> None:
        """Add what each row's latest step showed."""
        table = self._model.table
        before = tallies.seen
        steps = steps_between(self._model, before, after)
        effects = table.effect[before.repairs, steps.actions]
        only_waited = steps.actions == WAIT
        periods = (before.ages + only_waited) * steps.showed

        rows = np.arange(len(periods))
        tallies.periods[rows, before.levels] += periods
        tallies.failures[rows, before.levels] += after.failed

        saw_wear = steps.showed & ~after.failed & (effects == UNCHANGED)
        tallies.watched += periods * saw_wear
        tallies.levels_lost += np.maximum(after.levels - before.levels, 0) * saw_wear

        saw_repair = ~after.failed & (effects > RENEWED)
        tallies.repairs += saw_repair
        tallies.levels_left += after.levels * saw_repair
        tallies.seen = after


def _log_rate(events: Floats, periods: Floats, prior_periods: float) -> Floats:
    """The logarithm of the events per period, which is 0 before anything has been seen."""
    return np.asarray(np.log1p(events / _PRIOR_EVENTS) - np.log1p(periods / prior_periods))


# The any-model track.


class ContextInputs:
    """The belief that follows from the model's numbers, its risks, and a summary of those numbers.

    Args:
        family: its shape is all that is used.
        summary: the linear map from `_scaled_context` to the summary, as `principal_components` gives it.
    """

    def __init__(self, family: Family, summary: Layer) -> None:
        self.observer = FamilyObserver(family, context=True)
        self._model = family.template
        self._summary = summary
        inputs, _ = self(np.zeros((1, self.observer.size), dtype=np.float32))
        self.size: int = inputs.shape[1]

    def __call__(self, rows: Observations) -> tuple[Observations, Floats]:
        """The network's inputs, and the (n, m) beliefs."""
        seen = self.observer.read(rows)
        numbers = self.observer.numbers(rows)
        present = (np.arange(len(rows)), seen.repairs)
        wear = numbers.wear[present]
        hazard = numbers.hazard[present]
        beliefs, _ = after_periods_in_each(wear, seen.levels, seen.ages)

        # The chance of failing in this period and in the next, and the hazards of the levels.
        next_hazard = np.einsum("nlj,nj->nl", wear, hazard)
        risks = np.column_stack(
            [np.einsum("nl,nl->n", beliefs, hazard), np.einsum("nl,nl->n", beliefs, next_hazard), hazard]
        )

        weights, offsets = self._summary
        parts = [
            *_sighting_inputs(self._model, seen),
            np.sqrt(beliefs),
            (np.log(risks + _SMALLEST_CHANCE) - _LOG_RISK_CENTRE) / _LOG_RISK_SCALE,
            _scaled_context(self.observer, self.observer.contexts(rows)) @ weights + offsets,
        ]
        return np.concatenate(parts, axis=1, dtype=np.float32), beliefs


def principal_components(family: Family, contexts: Observations) -> Layer:
    """The linear map that summarises a context by the first principal components of the training ``contexts``.

    Most of a model's numbers move together. The components are scaled by the square roots of their spreads, so the
    lesser ones stay smaller, but do not vanish.
    """
    scaled = _scaled_context(FamilyObserver(family, context=True), contexts).astype(float)
    centre = scaled.mean(axis=0)
    spread = scaled.std(axis=0)
    factors = (spread > _LEAST_SPREAD) / np.maximum(spread, _LEAST_SPREAD)
    standardised = (scaled - centre) * factors

    variances, directions = np.linalg.eigh(standardised.T @ standardised / len(scaled))
    variances = variances[::-1][:_MOST_COMPONENTS]
    directions = directions[:, ::-1][:, :_MOST_COMPONENTS]
    kept = variances > _LEAST_VARIANCE * variances[0]
    if not kept.any():  # The training models are all the same.
        return np.zeros((len(centre), 1), dtype=np.float32), np.zeros(1, dtype=np.float32)

    scales = (variances[kept] * variances[0]) ** -0.25
    weights = factors[:, None] * directions[:, kept] * scales
    return weights.astype(np.float32), (-centre @ weights).astype(np.float32)


def _scaled_context(observer: FamilyObserver, contexts: Observations) -> Observations:
    """Contexts on a logarithmic scale, with costs as shares of the largest, so that their unit does not matter."""
    chances = contexts[:, : observer.chance_count]
    costs = contexts[:, observer.chance_count :]
    largest = np.abs(costs).max(axis=1, keepdims=True)
    shares = costs / np.where(largest > 0, largest, np.float32(1))
    log_shares = np.sign(shares) * np.log1p(np.abs(shares) / np.float32(_SMALLEST_CHANCE))
    return np.concatenate([np.log(chances + np.float32(_SMALLEST_CHANCE)), log_shares], axis=1)

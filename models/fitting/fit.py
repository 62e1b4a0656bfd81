"""A fitted chain, and the model that it gives."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, notify, whole_number
from limited_repair.models.model import Costs, Model
from limited_repair.models.provenance import Source
from limited_repair.models.validation import MAX_NOISY_LEVELS, MAX_NOISY_STATES, check_size

from .diagnostics.verdict import Verdict
from .likelihoods.chain import Move, Structure
from .likelihoods.rates import FittedNumber
from .records.layout import Count, Layout
from .records.times import Clock
from .repair_effect import RepairEffect
from .uncertainty import estimates_table, summary
from .wear import Wear


@dataclass(frozen=True, eq=False)
class Fit:
    """A continuous-time Markov chain fitted to inspection records. `model` turns it into a `Model`."""

    level_names: tuple[str, ...]
    """From the best to the failed level."""
    period_unit: str
    rates: dict[Move, FittedNumber]
    """Per period, before any repair, by the array indices of the two levels."""
    speed_up: FittedNumber | None
    """After k repairs, every rate is 1 + speed_up * k times as high. None if it is not known."""
    repair_effect: RepairEffect | None = field(repr=False)
    log_likelihood: float
    observed: Floats = field(repr=False)
    expected: Floats = field(repr=False)
    """The pairs of visits, by their first and second level."""
    rows: int
    assets: int
    counts: tuple[Count, ...]
    notes: tuple[str, ...]
    structure: Structure
    verdict: Verdict = field(repr=False)
    readings: Floats = field(repr=False)
    """(m, m): the chance of each reading, given the true working level. The identity unless readings can be wrong."""
    first_states: Floats = field(repr=False)
    """The chance of each stage of each working level at an asset's first visit."""
    correlation: Floats = field(repr=False)
    """Of the errors in the rates, in their order, and then in the speed-up."""
    source: Source = field(repr=False)
    layout: Layout = field(repr=False)

    @property
    def transition(self) -> Floats:
        """One period's matrix before any repair, between the levels of `state_names`."""
        return self._wear.transition(0)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The model's levels. They are `level_names`, unless there are stages or new units differ."""
        return self._wear.names()

    @property
    def mean_life(self) -> float:
        """The mean periods until a new unit fails, if it is left alone."""
        return self._wear.mean_life()

    @property
    def first_levels(self) -> Floats:
        """The chance of each true working level at an asset's first visit."""
        return np.asarray(self.first_states.reshape(len(self.readings), -1).sum(axis=1))

    @property
    def inspection_matrix(self) -> Floats | None:
        """The chance of each reading in each of the model's working levels. None if a reading shows that level."""
        return self._wear.by_state(self.readings) if self.structure.misread or self.structure.stages > 1 else None

    @property
    def _wear(self) -> Wear:
        rates = {move: rate.value for move, rate in self.rates.items()}
        new = self.first_states if self.structure.from_new and self.first_states[0] < 0.99 else None
        return Wear(self.level_names, self.structure.stages, rates, self.speed_up.value if self.speed_up else 0.0, new)

    def model(
        self,
        costs: Costs,
        max_repairs: int,
        repair_effect: ArrayLike | None = None,
        *,
        early_replacement: bool = False,
        name: str = "fitted",
    ) -> Model:
        """The fitted chain as a model. What the records do not tell must be given.

        The repair effect and any operating costs go by the records' levels, not by stages.
        """
        wear, levels, max_repairs = self._wear, len(self.readings), whole_number("max_repairs", max_repairs, 0)
        check_size(len(self.state_names) - 1, max_repairs)
        effect = self._complete_effect(max_repairs, repair_effect)
        if 1 + wear.speed_up * max_repairs <= 0:
            raise InputError(
                f"At a speed-up of {wear.speed_up:.3g}, wear would stop within {max_repairs} repairs. "
                "Lower `max_repairs`, or give `speed_up`."
            )
        if isinstance(costs, Costs) and costs.operating is not None:
            if len(costs.operating) != levels:
                raise InputError(f"There are {len(costs.operating)} operating costs for {levels} working levels.")
            costs = replace(costs, operating=wear.by_state(costs.operating))
        self._warn_if_unsolvable(max_repairs)
        return Model(
            [wear.transition(repairs) for repairs in range(max_repairs + 1)],
            wear.repair_effect(effect),
            costs,
            early_replacement,
            inspection_matrix=self.inspection_matrix,
            repair_reveals_level=not self.structure.misread,
            name=name,
            level_names=self.state_names,
            period_unit=self.period_unit,
            provenance=self._provenance(fitted_effect=repair_effect is None and max_repairs > 0),
        )

    def _warn_if_unsolvable(self, max_repairs: int) -> None:
        """A noisy model that is too large for the solver can still be stepped and simulated, so it is not refused."""
        levels = len(self.state_names) - 1
        most_repairs = MAX_NOISY_STATES // levels - 1
        if self.inspection_matrix is None:
            return
        if levels > MAX_NOISY_LEVELS:
            notify(f"The model has {levels} levels, and the solver takes only {MAX_NOISY_LEVELS}. Fit fewer `stages`.")
        elif max_repairs > most_repairs:
            notify(
                f"With {levels} levels and readings that can be wrong, the solver takes at most {most_repairs} "
                "repairs, so it will refuse this model. Lower `max_repairs`, or fit fewer `stages`."
            )

    def _provenance(self, fitted_effect: bool) -> dict[str, Any]:
        chain: dict[str, Any] = {
            "level_names": self.level_names,
            "stages": self.structure.stages,
            "moves": list(self.rates),
        }
        chain |= {"first_states": self.first_states.tolist(), "new_units_differ": self._wear.new is not None}
        chain |= {"dated": Clock(self.layout.dates).dated}
        if fitted_effect and self.repair_effect:
            chain |= {"repair_effect": self.repair_effect.matrix.tolist(), "repairs_seen": self.repair_effect.weights()}
        estimates = estimates_table([*self.rates.values(), self.speed_up or FittedNumber(0.0, None)], self.correlation)
        return summary(self.source, self.verdict, self.layout, estimates, chain).as_table()

    def _complete_effect(self, max_repairs: int, given: ArrayLike | None) -> ArrayLike:
        """The repair effect to use, once it is clear that nothing else is missing either."""
        missing = [
            f"how long level {level} lasts, as no unit was seen to leave it (give it in `stays`, or see `failed`)"
            for index, level in enumerate(self.level_names[:-1])
            if not any(rate.value for move, rate in self.rates.items() if move[0] == index < move[1])
        ]
        if max_repairs and self.speed_up is None:
            missing.append("how much each repair speeds up wear (`speed_up`)")
        if given is None and not max_repairs:
            given = np.eye(len(self.readings))  # Never used.
        elif given is None and self.repair_effect and np.isfinite(self.repair_effect.matrix).all():
            given = self.repair_effect.matrix
        if given is None:
            missing.append("what a repair does at every level (`repair_effect`)")
        if missing or given is None:
            raise InputError(f"The records do not tell {'; nor '.join(missing)}.")
        return given

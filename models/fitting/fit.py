"""A fitted chain, and the model that it gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, notify, whole_number
from limited_repair.models.base import UnitModel
from limited_repair.models.model import Costs, Model
from limited_repair.models.provenance import BackTest, Source
from limited_repair.models.validation import MAX_NOISY_LEVELS, MAX_NOISY_STATES, check_size

from .choice import Choice
from .diagnostics.verdict import Verdict
from .likelihoods.chain import LevelMove, Structure
from .likelihoods.intervals import FittedNumber
from .records.layout import Count, Layout
from .records.times import Clock
from .repair_effect import RepairEffect
from .rivals import Rival, RivalModel, as_models
from .stored_fit import chain_table, provenance_table
from .wear import Wear, differing_new_units


@dataclass(frozen=True, eq=False)
class Fit:
    """A continuous-time Markov chain fitted to inspection records, as `fit_records` returns it.

    `model` turns it into a `Model`. Below, m is the number of the records' working levels.
    """

    level_names: tuple[str, ...]
    """From the best to the failed level."""
    period_unit: str
    """What one period is called, such as "month"."""
    rates: dict[LevelMove, FittedNumber]
    """Per period, before any repair, by the array indices of the two levels."""
    speed_up: FittedNumber | None
    """After k repairs, every rate is 1 + speed_up * k times as high. None if it is not known."""
    repair_effect: RepairEffect | None = field(repr=False)
    """What a repair does. None if the records have no repairs, logged or not."""
    log_likelihood: float
    observed: Floats = field(repr=False)
    """(m, m+1): the number of pairs of visits, by their first and second level."""
    expected: Floats = field(repr=False)
    """(m, m+1): the same numbers, as the chain expects them."""
    rows: int
    assets: int
    counts: tuple[Count, ...]
    """Each kind of irregularity in the records, and what was done about it."""
    notes: tuple[str, ...]
    """What else a user should know, such as what the records do not tell."""
    structure: Structure
    """The kind of chain that was fitted."""
    verdict: Verdict = field(repr=False)
    """How well the chain agrees with the records."""
    readings: Floats = field(repr=False)
    """(m, m): the chance of each reading, given the true working level. The identity unless readings can be wrong."""
    first_states: Floats = field(repr=False)
    """The chance of each stage of each working level at an asset's first visit."""
    correlation: Floats = field(repr=False)
    """Of the errors in the rates, in their order, and then in the speed-up."""
    source: Source = field(repr=False)
    """The file, and how much it held."""
    layout: Layout = field(repr=False)
    """How the file was read, with what was found in it filled in."""
    choice: Choice | None = field(default=None, repr=False)
    """What ``auto`` chose, and why. None without it."""
    back_test: BackTest | None = field(default=None, repr=False)
    """A forecast of later records from earlier ones, if they span years. With ``auto``, else one of other assets."""
    by_age: bool = field(default=False, repr=False)
    """Whether the records are a survey, whose times were taken as ages."""
    _rivals: tuple[Rival, ...] = field(default=(), repr=False)

    @property
    def transition(self) -> Floats:
        """One period's matrix before any repair, between the levels of `state_names`."""
        return self._wear.transition(repairs=0)

    @property
    def state_names(self) -> tuple[str, ...]:
        """The model's levels. They are `level_names`, unless there are stages or new units differ."""
        return self._wear.state_names()

    @property
    def mean_life(self) -> float:
        """The mean periods until a new unit fails, if it is left alone."""
        return self._wear.mean_life()

    @property
    def first_levels(self) -> Floats:
        """The chance of each true working level at an asset's first visit."""
        by_level_and_stage = self.first_states.reshape(self._working_levels, -1)
        return np.asarray(by_level_and_stage.sum(axis=1))

    @property
    def inspection_matrix(self) -> Floats | None:
        """The chance of each reading in each of the model's working levels. None if a reading shows that level."""
        if not self.structure.hides_state:
            return None
        return self._wear.by_state(self.readings)

    def model(
        self,
        costs: Costs,
        max_repairs: int,
        repair_effect: ArrayLike | None = None,
        *,
        early_replacement: bool = False,
        name: str = "fitted",
    ) -> Model:
        """Turn the fitted chain into a model. What the records do not tell must be given.

        Args:
            costs: the prices. Any operating costs go by the records' working levels, not by stages.
            max_repairs: the number of repairs that one unit can have.
            repair_effect: (m, m), the level after a repair, given the level before, again by the records' levels.
                By default it is the fitted one.
            early_replacement: whether a unit may be replaced before its repairs are used up.
            name: a label for output.

        Returns:
            A model with the levels of `state_names`. Its ``provenance`` holds the fit's source, verdict and estimates.

        Raises:
            InputError: if the model needs something that is neither fitted nor given.
        """
        wear = self._wear
        max_repairs = whole_number("max_repairs", max_repairs, 0)
        check_size(len(self.state_names) - 1, max_repairs)

        effect = self._default_repair_effect(max_repairs) if repair_effect is None else repair_effect
        unknowns = self._unknown_wear(max_repairs)
        if effect is None:
            unknowns.append("what a repair does at every level (`repair_effect`)")
        if unknowns:
            raise InputError(f"The records do not tell {'; nor '.join(unknowns)}.")
        assert effect is not None

        if 1 + wear.speed_up * max_repairs <= 0:
            raise InputError(
                f"At a speed-up of {wear.speed_up:.3g}, wear would stop within {max_repairs} repairs. "
                "Lower `max_repairs`, or give `speed_up`."
            )
        costs = self._costs_by_state(costs)
        self._warn_if_unsolvable(max_repairs)

        uses_fitted_effect = repair_effect is None and max_repairs > 0
        return Model(
            transitions=wear.transitions(max_repairs),
            repair_effect=wear.repair_effect(effect),
            costs=costs,
            early_replacement=early_replacement,
            inspection_matrix=self.inspection_matrix,
            repair_reveals_level=not self.structure.misread,
            name=name,
            level_names=self.state_names,
            period_unit=self.period_unit,
            provenance=self._provenance(uses_fitted_effect),
        )

    @property
    def _working_levels(self) -> int:
        return len(self.readings)

    @property
    def _wear(self) -> Wear:
        """The chain's numbers, without their intervals."""
        return Wear(
            level_names=self.level_names,
            stages=self.structure.stages,
            rates={move: rate.value for move, rate in self.rates.items()},
            speed_up=0.0 if self.speed_up is None else self.speed_up.value,
            new_unit_states=differing_new_units(self.structure.from_new, self.first_states),
        )

    def _rival_models(self, model: UnitModel) -> list[RivalModel]:
        """The other accounts of the records, for `judge_plan`. ``model`` must be one that this fit has made."""
        assert isinstance(model, Model)
        return as_models(self._rivals, self._wear, model)

    def _default_repair_effect(self, max_repairs: int) -> Floats | None:
        """The repair effect to use if none is given. None if one is needed, and the records do not tell all of it."""
        if max_repairs == 0:
            return np.eye(self._working_levels)  # Never used.
        if self.repair_effect is not None and np.isfinite(self.repair_effect.matrix).all():
            return self.repair_effect.matrix
        return None

    def _unknown_wear(self, max_repairs: int) -> list[str]:
        """List, in words, what a model needs to know of wear and the records do not tell."""
        unknowns = []
        for level, name in enumerate(self.level_names[:-1]):
            if not positive_wear_rates(self.rates, level):
                unknowns.append(
                    f"how long level {name} lasts, as no unit was seen to leave it "
                    "(give it in `stays`, or see `failed`)"
                )
        if max_repairs > 0 and self.speed_up is None:
            unknowns.append("how much each repair speeds up wear (`speed_up`)")
        return unknowns

    def _costs_by_state(self, costs: Costs) -> Costs:
        """Spread any operating costs from the records' working levels over the model's."""
        if not isinstance(costs, Costs) or costs.operating is None:  # `Model` refuses what are no costs at all.
            return costs
        if len(costs.operating) != self._working_levels:
            raise InputError(
                f"There are {len(costs.operating)} operating costs for {self._working_levels} working levels."
            )
        return replace(costs, operating=self._wear.by_state(costs.operating))

    def _warn_if_unsolvable(self, max_repairs: int) -> None:
        """Warn of a noisy model that is too large for the solver.

        Such a model can still be stepped and simulated, so it is not refused.
        """
        if not self.structure.hides_state:
            return
        levels = len(self.state_names) - 1
        most_repairs = MAX_NOISY_STATES // levels - 1
        if levels > MAX_NOISY_LEVELS:
            notify(f"The model has {levels} levels, and the solver takes only {MAX_NOISY_LEVELS}. Fit fewer `stages`.")
        elif max_repairs > most_repairs:
            notify(
                f"With {levels} levels and readings that can be wrong, the solver takes at most {most_repairs} "
                "repairs, so it will refuse this model. Lower `max_repairs`, or fit fewer `stages`."
            )

    def _provenance(self, uses_fitted_effect: bool) -> dict[str, Any]:
        """What the model keeps of this fit. It keeps the fitted repair effect only if it uses that."""
        chain = chain_table(self._wear, self.first_states, dated=Clock(self.layout.dates).dated)
        if self.by_age:
            chain["by_age"] = True
        if uses_fitted_effect and self.repair_effect is not None:
            chain["repair_effect"] = self.repair_effect.matrix.tolist()
            chain["repairs_seen"] = self.repair_effect.weights()

        speed_up = self.speed_up or FittedNumber(0.0, None)
        return provenance_table(
            source=self.source,
            verdict=self.verdict,
            layout=self.layout,
            estimates=[*self.rates.values(), speed_up],
            correlation=self.correlation,
            chain=chain,
            back_test=self.back_test,
        )


def positive_wear_rates(rates: Mapping[LevelMove, FittedNumber], level: int) -> list[FittedNumber]:
    """The rates above 0 at which a level is left for a worse one. There are none if no unit was seen to leave it."""
    wear_rates = [rate for (before, after), rate in rates.items() if before == level and after > level]
    return [rate for rate in wear_rates if rate.value != 0]

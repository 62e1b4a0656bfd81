"""Stepwise simulation in which each step is charged its regret in place of its cost."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Floats
from limited_repair.baselines.policies.adapters import PolicyAdapter
from limited_repair.baselines.policies.protocol import sample_actions
from limited_repair.baselines.scoring.sampling import StepEnds
from limited_repair.baselines.scoring.simulation.stepwise import StepCosts, Stepper

from .regrets import Regrets
from .wrapped import WrappedUnits, joined_states

_STATES_AT_ONCE = 8_192  # Whose regrets are worked out together. More save calls, but waste more at a run's end.


class RegretStepper(Stepper):
    """A `Stepper` that charges each step its regret.

    Regret measures only the model's own aim. So if the model has a discount, a run for its average cost is charged
    expected costs, as in a plain simulation.
    """

    def __init__(
        self, adapter: PolicyAdapter, units: int, seed: int, restart: bool, memory: bool, regrets: Regrets
    ) -> None:
        super().__init__(adapter, units, seed, restart, memory)
        self._regrets = regrets

    def start(self, discount: float) -> None:
        """Begin a run, which is charged regrets if its ``discount`` is the model's own."""
        super().start(discount)
        self._charges_regret = discount == (self.adapter.model.discount or 1.0)

    def steps_from_new(self, discount: float) -> Iterator[StepCosts]:
        """The steps of new units, without end.

        They are taken in blocks, since regrets are quicker for many steps together. The blocks start small and double,
        so that a short run wastes little.
        """
        self.start(discount)
        block_length = 1
        while True:
            yield from self._take_block(block_length)
            if 2 * block_length * self.units <= _STATES_AT_ONCE:
                block_length *= 2

    def _take_block(self, length: int) -> list[StepCosts]:
        """Take ``length`` steps, and then work out all their regrets at once."""
        if not self._charges_regret:
            return [self.step() for _ in range(length)]

        states_before = []
        steps = []
        actions = []
        for _ in range(length):
            # An array of indices gives copies, which the step cannot overwrite.
            states_before.append(self.walk.batch.state(np.arange(self.units)))
            steps.append(self.step())
            actions.append(self.walk.actions)

        regrets = self._regrets(joined_states(states_before), np.concatenate(actions))
        regrets_by_step = regrets.reshape(length, self.units)
        return [step._replace(charged=regret) for step, regret in zip(steps, regrets_by_step, strict=True)]


class WrappedStepper(RegretStepper):
    """A `RegretStepper` whose steps come from plain environments inside a user's wrappers, and not from its walk."""

    def __init__(
        self, adapter: PolicyAdapter, wrapped_units: WrappedUnits, seed: int, restart: bool, regrets: Regrets
    ) -> None:
        # A wrapper, such as a frame stack, may give the policy a memory.
        super().__init__(adapter, wrapped_units.size, seed, restart, memory=True, regrets=regrets)
        self._wrapped_units = wrapped_units

    def start(self, discount: float) -> None:
        """Begin a run, and reset the wrapped environments."""
        super().start(discount)
        self._wrapped_units.reset(self.generator)

    def _take_block(self, length: int) -> list[StepCosts]:
        """Take ``length`` steps, each of which works out its own regrets."""
        return [self.step() for _ in range(length)]

    def step(self) -> StepCosts:
        """Give every wrapped environment one action, and sum for each unit the real steps that this led to."""
        wrapped = self._wrapped_units
        chances = self.adapter.ask_about(wrapped.observations, wrapped.masks, wrapped.episode_starts)
        real_steps = wrapped.step(sample_actions(chances, self.generator))
        unit_of_step = np.array([step.unit for step in real_steps], dtype=np.int64)

        def sum_by_unit(amounts: ArrayLike) -> Floats:
            weights = np.asarray(amounts, dtype=float)
            return np.bincount(unit_of_step, weights, minlength=self.units).astype(float)

        if self._charges_regret and real_steps:
            states = joined_states([step.state_before for step in real_steps])
            actions = np.array([step.action for step in real_steps])
            charged = sum_by_unit(self._regrets(states, actions))
        else:
            charged = sum_by_unit([step.info["expected_cost"] for step in real_steps])

        paid = sum_by_unit([step.info["cost"] for step in real_steps])
        failed = sum_by_unit([step.info["failed"] for step in real_steps]) > 0
        elapsed = sum_by_unit([step.info["elapsed"] for step in real_steps])
        new = sum_by_unit([step.renewed for step in real_steps]) > 0
        run_in = sum_by_unit([step.run_in for step in real_steps]) > 0
        return StepCosts(paid=paid, charged=charged, failed=failed, ends=StepEnds(elapsed, new, run_in))

    def check_rows(self) -> None:
        """Check nothing, since only the wrappers can make observations for the policy."""

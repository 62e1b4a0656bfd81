"""How the process is put to a learner: what it sees, how episodes start and end, and what a step earns."""

from dataclasses import dataclass
from typing import Literal, TypedDict

from limited_repair._utils.errors import InputError, finite_number, suggestion
from limited_repair.models import UnitModel
from limited_repair.models.validation import flag

NO_LIMIT = 2**62
OWN, RUNNING = "own", "running"
_REMEMBERED_STEPS = 500_000


class Options(TypedDict, total=False):
    """The keyword arguments that all the environments share. `LimitedRepairMaintenanceEnv` describes them."""

    observation: str
    expected_costs: bool
    shaping: bool
    exploring_starts: float
    reward_scale: float | Literal["running"]
    rate_memory: float


@dataclass(slots=True)
class Formulation:
    """How the process is cut into episodes, and what a step earns."""

    horizon: int = NO_LIMIT
    """The periods after which an episode is truncated."""
    cycle: bool = False
    """Whether an episode is one renewal cycle, which a failure or a replacement terminates."""
    expected_costs: bool = False
    """Whether the reward charges a cost's mean, given the belief, in place of the cost that was drawn."""
    cost_rate: float = 0.0
    """What a period earns."""
    max_steps: int = NO_LIMIT
    """The steps after which a vector environment truncates an episode, as Gymnasium's `TimeLimit` would."""
    observation: str = "belief"
    shaping: bool = False
    exploring_starts: float = 0.0
    reward_scale: float | str = 1.0
    follows_own_cost: bool = False
    rate_memory: float = _REMEMBERED_STEPS

    def changes_rewards(self, model: UnitModel) -> bool:
        """Whether a reward is anything but ``cost_rate * elapsed`` less a cost."""
        discounted = self.cycle and model.discount is not None
        return self.shaping or self.follows_own_cost or self.reward_scale != 1 or discounted

    def needs_aids(self, model: UnitModel) -> bool:
        """Whether the plain step's result has to be worked on."""
        return self.observation != "belief" or self.exploring_starts > 0 or self.changes_rewards(model)


def checked_formulation(cycle: bool, follows_own_cost: bool, copies: int, options: Options) -> Formulation:
    """The formulation that a user's ``options`` ask for, in an environment of so many ``copies``."""
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"The environment has no argument {name!r}. {suggestion(name, Options.__annotations__)}")
    share = finite_number("exploring_starts", options.get("exploring_starts", 0.0))
    if share > 1:
        raise InputError(f"exploring_starts is a chance, so it must be from 0 to 1, not {share:g}.")
    if share == 1 and follows_own_cost:
        raise InputError('cost_rate="own" is measured on episodes that start new, so exploring_starts must be below 1.')
    scale = options.get("reward_scale", 1.0)
    return Formulation(
        cycle=cycle,
        expected_costs=flag("expected_costs", options.get("expected_costs", cycle)),
        observation=options.get("observation", "belief"),
        shaping=flag("shaping", options.get("shaping", False)),
        exploring_starts=share,
        reward_scale=scale if scale == RUNNING else finite_number("reward_scale", scale, above=True),
        follows_own_cost=follows_own_cost,
        rate_memory=finite_number("rate_memory", options.get("rate_memory", max(_REMEMBERED_STEPS / copies, 1)), 1),
    )

"""How the process is put to a learner: what it sees, how episodes start and end, and what a step earns."""

from dataclasses import dataclass
from typing import Literal, TypedDict

from limited_repair._utils.errors import InputError, finite_number, suggestion
from limited_repair.models import UnitModel
from limited_repair.models.validation import flag

NO_LIMIT = 2**62
"""A number of periods or steps that is never reached, but still fits the kernels' int64."""
OWN = "own"
"""The ``cost_rate`` that follows the learner's own cost per period."""
RUNNING = "running"
"""The ``reward_scale`` that is the root mean square of the rewards so far."""

# By default the own cost rate averages over at most this many steps, of all the copies together. More would make it
# steadier, but slower to follow the learner.
_REMEMBERED_STEPS = 500_000


class Options(TypedDict, total=False):
    """The keyword arguments that all the environments share. `LimitedRepairMaintenanceEnv` describes them."""

    track: str | None
    observation: str
    expected_costs: bool
    shaping: bool
    exploring_starts: float
    reward_scale: float | Literal["running"]
    rate_memory: float


@dataclass(slots=True)
class Formulation:
    """How the process is cut into episodes, what the learner sees, and what a step earns."""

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
    """One of `OBSERVATIONS`."""
    shaping: bool = False
    """Whether the reward gains the expected fall in the potential of `shaping.py`."""
    exploring_starts: float = 0.0
    """The chance that an episode starts at a random known level and repair count."""
    reward_scale: float | str = 1.0
    """What rewards are divided by: a number, or `RUNNING`."""
    follows_own_cost: bool = False
    """Whether each step moves `cost_rate` towards the learner's own cost per period."""
    rate_memory: float = _REMEMBERED_STEPS
    """The most steps over which that cost is averaged."""

    def changes_rewards(self, model: UnitModel) -> bool:
        """Whether a reward is anything but a fixed ``cost_rate * elapsed`` less a cost."""
        discounted = self.cycle and model.discount is not None
        return self.shaping or self.follows_own_cost or self.reward_scale != 1 or discounted

    def needs_aids(self, model: UnitModel) -> bool:
        """Whether the observations, the starts or the rewards differ from those of the plain step."""
        return self.observation != "belief" or self.exploring_starts > 0 or self.changes_rewards(model)


def checked_formulation(cycle: bool, follows_own_cost: bool, copies: int, options: Options) -> Formulation:
    """The formulation that a user's ``options`` ask for, in an environment of so many ``copies``.

    The caller sets its horizon and its cost rate, and `Observer` checks the name of its observation.
    """
    known = Options.__annotations__
    unknown = [name for name in options if name not in known]
    if unknown:
        raise TypeError(f"The environment has no argument {unknown[0]!r}. {suggestion(unknown[0], known)}")

    exploring_starts = finite_number("exploring_starts", options.get("exploring_starts", 0.0))
    if exploring_starts > 1:
        raise InputError(f"exploring_starts is a chance, so it must be from 0 to 1, not {exploring_starts:g}.")
    if exploring_starts == 1 and follows_own_cost:
        raise InputError('cost_rate="own" is measured on episodes that start new, so exploring_starts must be below 1.')

    expected_costs = flag("expected_costs", options.get("expected_costs", cycle))
    shaping = flag("shaping", options.get("shaping", False))

    reward_scale = options.get("reward_scale", 1.0)
    if reward_scale != RUNNING:
        reward_scale = finite_number("reward_scale", reward_scale, above=True)

    default_memory = max(_REMEMBERED_STEPS / copies, 1)
    rate_memory = finite_number("rate_memory", options.get("rate_memory", default_memory), low=1)

    return Formulation(
        cycle=cycle,
        expected_costs=expected_costs,
        observation=options.get("observation", "belief"),
        shaping=shaping,
        exploring_starts=exploring_starts,
        reward_scale=reward_scale,
        follows_own_cost=follows_own_cost,
        rate_memory=rate_memory,
    )

"""The settings that a family's single, vector and stable-baselines3 environments share."""

from typing import Any

import gymnasium as gym

from limited_repair._utils.errors import InputError
from limited_repair.envs.aids.formulation import Formulation
from limited_repair.envs.base import EpisodeSettings
from limited_repair.envs.tracks import ANY_MODEL, FAMILY_TRACKS, TrackRules, check_allowed, rules_of
from limited_repair.models import Family
from limited_repair.models.io.family_file import FamilyLike, load_family
from limited_repair.models.validation import flag

from .batch import FamilyBatch
from .observations import FamilyObserver


class FamilyEnvBase(EpisodeSettings):
    """One split of a family, behind the attributes that users read and set. A constructor calls `_set_up`."""

    _problem_argument = "family"
    render_mode: str | None

    def _set_up(
        self,
        family: FamilyLike,
        split: str,
        horizon: int | None,
        context: bool | None,
        track: str | TrackRules | None,
        render_mode: str | None,
    ) -> None:
        """Check the constructor's arguments."""
        if render_mode is not None:
            raise InputError("A family's environment draws no picture, since that would show the hidden model's risk.")
        self.render_mode = None

        self._track_name = rules_of(track, FAMILY_TRACKS).track
        if context is None:
            context = self._track_name == ANY_MODEL
        self._context = flag("context", context)
        check_allowed(self._track_name, {"context": self._context})

        self._family = load_family(family)
        self._split = self._family.checked_split(split)
        self._formulation = Formulation()
        self.horizon = horizon

    def _new_batch(self, size: int, restart_ended: bool) -> FamilyBatch:
        return FamilyBatch(self._family, self._split, self._context, size, self._formulation, restart_ended)

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """One unit's observation space and action space."""
        observation_space = FamilyObserver(self._family, self._context).space()
        return observation_space, gym.spaces.Discrete(self._family.template.action_count)

    @property
    def family(self) -> Family:
        """The family from which the models are drawn."""
        return self._family

    @property
    def split(self) -> str:
        """The name of the split from which they are drawn."""
        return self._split

    @property
    def track(self) -> str | None:
        """The track whose rules the environment keeps, or None."""
        return self._track_name

    @property
    def context(self) -> bool:
        """Whether the observation ends in the drawn model's numbers."""
        return self._context

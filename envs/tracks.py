"""The benchmark's tracks: what a learner may use on each. An environment with ``track=`` gives it no more."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from limited_repair._utils.errors import InputError, suggestion

INFORMED = "informed"
TRACKS = {INFORMED: "features", "model-free": "last-seen", "memory": "raw"}
"""Each track of a unit or a fleet, with its observation."""

UNKNOWN_MODEL = "unknown-model"
ANY_MODEL = "any-model"
FAMILY_TRACKS = (UNKNOWN_MODEL, ANY_MODEL)

_FROM_THE_MODEL = ("expected_cost", "hidden_level", "action_mask")
"""The entries of ``info`` that only the informed track has."""
_MODEL_AIDS = ("expected_costs", "shaping", "exploring_starts")


@dataclass(frozen=True)
class TrackRules:
    """What an environment withholds from a learner while it runs. Without a track, it withholds nothing."""

    track: str | None = None
    on_breach: Callable[[str], None] | None = None
    """Hears of a broken rule, which is then let pass. Without it, the breach is refused."""

    @property
    def hides_model(self) -> bool:
        """Whether the learner must do without all that comes from the model."""
        return self.track not in (None, INFORMED)

    def check_masks(self) -> None:
        """Call this before giving out action masks."""
        if self.hides_model:
            self._breach(f"Action masks come from the model, so the {self.track} track cannot have them.")

    def check_beliefs(self) -> None:
        """Call this before giving out beliefs."""
        if self.hides_model:
            self._breach(f"Beliefs come from the model, so the {self.track} track cannot have them.")

    def check_start(self, options: Mapping[str, Any] | None) -> None:
        """Call this with the options of a reset."""
        if self.hides_model and options:
            self._breach(f"The {self.track} track starts with new units, so a reset cannot choose a level or repairs.")

    def _breach(self, message: str) -> None:
        if self.on_breach is None:
            raise InputError(message)
        self.on_breach(message)


NO_TRACK = TrackRules()


def without_the_model(info: dict[str, Any]) -> dict[str, Any]:
    """The entries of ``info`` that every track may see."""
    return {key: value for key, value in info.items() if key not in _FROM_THE_MODEL}


def track_name(track: object, known: Collection[str] = tuple(TRACKS)) -> str:
    """The track's name as ``known`` spells it. Those are the tracks of one kind of problem."""
    name = str(track).casefold().replace("_", "-")
    if name in known:
        return name
    if name in TRACKS or name in FAMILY_TRACKS:
        raise InputError(f"The {name} track is for another kind of problem. Choose from: {', '.join(known)}.")
    raise InputError(f"Unknown track {track!r}. {suggestion(str(track), known)}")


def rules_of(track: str | TrackRules | None, known: Collection[str] = tuple(TRACKS)) -> TrackRules:
    """The rules that an environment's argument ``track`` asks for."""
    if track is None:
        return NO_TRACK
    if isinstance(track, TrackRules):
        return track
    return TrackRules(track_name(track, known))


def track_defaults(rules: TrackRules) -> dict[str, Any]:
    """The options of a unit's or a fleet's environment whose usual defaults would break the rules."""
    if rules.track is None or not rules.hides_model:
        return {}
    return {"observation": TRACKS[rules.track], "expected_costs": False}


def check_allowed(track: str | None, arguments: Mapping[str, Any]) -> None:
    """Refuse arguments of an environment that would hand the model to a track that must do without it."""
    if track is None or track in (INFORMED, ANY_MODEL):
        return
    if track == UNKNOWN_MODEL:
        if arguments.get("context"):
            raise InputError(f"The context is the model's numbers, so the {track} track cannot have it.")
        return

    for name in _MODEL_AIDS:
        if arguments.get(name):
            raise InputError(f"{name} uses the model, so the {track} track cannot have it.")
    if arguments["observation"] != TRACKS[track]:
        raise InputError(f"The {track} track sees {TRACKS[track]!r} observations, not {arguments['observation']!r}.")
    if arguments.get("cycle") and arguments["cost_rate"] is None:
        raise InputError(f'The default cost_rate comes from the model, so the {track} track needs "own" or a number.')

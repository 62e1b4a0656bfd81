"""What training, storage and the benchmark need to know of the agents for one kind of problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

from limited_repair._utils.scripts import Script
from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.envs.tracks import TRACKS, check_allowed, track_name

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

ModelType = TypeVar("ModelType")
AgentType = TypeVar("AgentType")

MAX_SEED = 2**32 - 1  # stable-baselines3 seeds NumPy's global generator, which takes no more.
MAX_ENVS = 100_000  # A rollout keeps all their steps in memory.


class TrainingJob(NamedTuple):
    """All that decides one run. It holds the model and not the `Problem`, so training cannot reach the solver."""

    model: Any
    algo: str
    seed: int
    track: str
    changes: Mapping[str, Any]
    """The settings that differ from the defaults."""
    script: Script | None = None
    """The code of somebody's own algorithm."""


class Learner(Protocol):
    """One run of training that is set up and ready."""

    @property
    def steps_done(self) -> int:
        """The environment steps so far."""

    def learn(self) -> None:
        """Train for all the steps of the job."""

    def snapshot(self, training: Mapping[str, Any]) -> Any:
        """The present policy as an agent, with ``training`` as its record."""


class CostWatcher(Protocol):
    """A callback that scores the learner now and then, for a learning curve."""

    cpu_seconds: float
    history: list[dict[str, Any]]


class AgentKind(ABC, Generic[ModelType, AgentType]):
    """How the agents for one kind of problem are trained and stored. `kinds.py` lists the kinds."""

    model_class: ClassVar[type]
    agent_classes: ClassVar[tuple[type, ...]]
    file_kind: ClassVar[str]
    """The "kind" that its files state."""
    file_format: ClassVar[int]
    """The newest version of those files."""
    shipped: ClassVar[Mapping[str, str]]
    """For each built-in problem, the folder in ``shipped/`` of its agent."""
    tracks: ClassVar[tuple[str, ...]] = tuple(TRACKS)
    """Its tracks, of which the first is the default."""

    # Training.

    def track_name(self, track: str | None) -> str:
        """The track's usual spelling, where None is the default. One of another kind of problem is refused."""
        if track is None:
            return self.tracks[0]
        return track_name(track, self.tracks)

    @abstractmethod
    def algorithm_name(self, model: ModelType, algo: str | None, track: str) -> str:
        """The algorithm's usual spelling, where None is the track's default. One that cannot serve is refused."""

    @abstractmethod
    def settings(self, job: TrainingJob) -> dict[str, Any]:
        """All the job's settings, ``steps`` among them: the defaults with its changes, checked."""

    @abstractmethod
    def new_learner(self, job: TrainingJob, report: Callable[[int], None], callback: Any) -> Learner:
        """A learner that tells ``report`` how many steps it has done. ``callback`` is the user's, or None."""

    # The environments for somebody's own algorithm.

    @abstractmethod
    def usual_steps(self, model: ModelType, track: str) -> int:
        """The budget of the track's usual algorithm."""

    @abstractmethod
    def env_arguments(self, model: ModelType, track: str, aids: bool) -> dict[str, Any]:
        """The keyword arguments of a track's environments, with or without the aids that `train` uses."""

    def check_env_arguments(self, track: str, arguments: Mapping[str, Any]) -> None:
        """Refuse arguments of an environment that break the track's rules."""
        check_allowed(track, arguments)

    def usual_horizon(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Any default of ``horizon`` that follows from an environment's other arguments."""
        return {}

    @abstractmethod
    def sb3_env(self, model: ModelType, num_envs: int, arguments: Mapping[str, Any]) -> "VecEnv":
        """A stable-baselines3 vector environment."""

    # Storage.

    @abstractmethod
    def to_dict(self, agent: AgentType) -> dict[str, Any]:
        """The content of an agent's file."""

    @abstractmethod
    def from_dict(self, content: dict[str, Any]) -> AgentType:
        """The inverse of `to_dict`. Damaged content raises a KeyError, a TypeError or a ValueError."""

    @abstractmethod
    def load_model(self, source: Any) -> ModelType:
        """The model that a name, a file or an object stands for."""

    @abstractmethod
    def trained_on(self, agent: AgentType) -> ModelType:
        """The model that the agent learned from."""

    @abstractmethod
    def acting_on(self, agent: AgentType, model: ModelType) -> AgentType:
        """The agent, ready to act on a model that may not be its own. One that does not suit it is refused."""

    @abstractmethod
    def shipped_candidates(self, model: ModelType) -> list[str]:
        """The built-in problems whose agents may serve as this model's own, best first."""

    # The benchmark.

    @abstractmethod
    def run_identity(self, job: TrainingJob, settings: Mapping[str, Any]) -> list[Any]:
        """What the name of a run's folder is a digest of. It must never change, or stored runs would not be found."""

    def cost_watcher(self, job: TrainingJob, problem: AnyProblem) -> CostWatcher | None:
        """A callback that records a learning curve, or None where scoring takes too long for that."""
        return None


AnyAgentKind = AgentKind[Any, Any]

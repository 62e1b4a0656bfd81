"""How a family's agents are trained and stored."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from limited_repair._utils.errors import InputError
from limited_repair.agents.kind import AgentKind, Learner, TrainingJob
from limited_repair.agents.network import ACTIVATIONS, decode_layer, decode_lstm, encode_layer, layers_fit, lstm_size
from limited_repair.agents.unit.settings import algorithm_name
from limited_repair.baselines.policies.family import check_same_shape
from limited_repair.envs.tracks import ANY_MODEL, FAMILY_TRACKS
from limited_repair.models import Family, load_family
from limited_repair.models.family.family import TRAIN

from .agent import FamilyAgent, inputs_of
from .settings import ALGORITHMS, USUAL_ALGORITHM, family_settings

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv


class FamilyAgents(AgentKind[Family, FamilyAgent]):
    """PPO, with or without an LSTM, on two tracks."""

    model_class = Family
    agent_classes = (FamilyAgent,)
    file_kind = "limited-repair family agent"
    file_format = 1
    shipped: ClassVar[Mapping[str, str]] = {"wear": "wear", "wear-any-model": "wear-any-model"}
    tracks = FAMILY_TRACKS

    def algorithm_name(self, model: Family, algo: str | None, track: str) -> str:
        if algo is None:
            return USUAL_ALGORITHM[track]
        name = algorithm_name(algo)
        if name not in ALGORITHMS:
            raise InputError(f"A family's agents are {' and '.join(ALGORITHMS)}. benchmark also takes your own.")
        return name

    def settings(self, job: TrainingJob) -> dict[str, Any]:
        job.model.checked_split(TRAIN)
        return family_settings(job.algo, job.track, job.changes).flat()

    def new_learner(self, job: TrainingJob, report: Callable[[int], None], callback: Any) -> Learner:
        from limited_repair.agents.sb3.family_learner import FamilyLearner

        return FamilyLearner(job, family_settings(job.algo, job.track, job.changes), report, callback)

    def usual_steps(self, model: Family, track: str) -> int:
        return family_settings(USUAL_ALGORITHM[track], track, {}).steps

    def env_arguments(self, model: Family, track: str, aids: bool) -> dict[str, Any]:
        """A family's environments have no aids."""
        return {"split": TRAIN, "context": track == ANY_MODEL}

    def check_env_arguments(self, track: str, arguments: Mapping[str, Any]) -> None:
        super().check_env_arguments(track, arguments)
        if arguments["split"] != TRAIN:
            raise InputError(f"A learner trains on the split {TRAIN!r} alone, and not on {arguments['split']!r}.")

    def sb3_env(self, model: Family, num_envs: int, arguments: Mapping[str, Any]) -> "VecEnv":
        from limited_repair.agents.sb3.family_vec_env import FamilyVecEnv

        return FamilyVecEnv(num_envs, model, **arguments)

    def to_dict(self, agent: FamilyAgent) -> dict[str, Any]:
        return {
            "kind": self.file_kind,
            "format": self.file_format,
            "training": dict(agent.training),
            "family": agent.family.to_dict(),
            "activation": agent.activation,
            "layers": [encode_layer(layer) for layer in agent.layers],
            "lstm": encode_layer(agent.lstm) if agent.lstm else None,
            "summary": encode_layer(agent.summary) if agent.summary else None,
        }

    def from_dict(self, content: dict[str, Any]) -> FamilyAgent:
        """The agent, once its network is found to fit its family."""
        family = load_family(dict(content["family"]))
        layers = tuple(decode_layer(layer) for layer in content["layers"])
        summary = None if content["summary"] is None else decode_layer(content["summary"])
        width = inputs_of(family, summary).size

        lstm = None
        if content["lstm"] is not None:
            lstm = decode_lstm(content["lstm"], width)
            width = lstm_size(lstm)
        if not layers_fit(layers, width, family.template.action_count) or content["activation"] not in ACTIVATIONS:
            raise ValueError("its network does not fit its family")
        return FamilyAgent(family, dict(content["training"]), layers, content["activation"], lstm, summary)

    def load_model(self, source: Any) -> Family:
        return load_family(source)

    def trained_on(self, agent: FamilyAgent) -> Family:
        return agent.family

    def acting_on(self, agent: FamilyAgent, model: Family) -> FamilyAgent:
        check_same_shape(model, agent.family.template)
        return agent

    def shipped_candidates(self, model: Family) -> list[str]:
        return ["wear"] if model is load_family("wear") else []

    def run_identity(self, job: TrainingJob, settings: Mapping[str, Any]) -> list[Any]:
        return [job.model.to_dict(), job.algo, settings]

"""How a single unit's agents are trained and stored."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from limited_repair.agents import tracks
from limited_repair.agents.kind import AgentKind, CostWatcher, Learner, TrainingJob
from limited_repair.agents.network import (
    ACTIVATIONS,
    decode_layer,
    decode_lstm,
    encode_layer,
    layers_fit,
    lstm_size,
)
from limited_repair.baselines.policies.views import view_of
from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.envs.aids.observations import Observer
from limited_repair.envs.tracks import TRACKS
from limited_repair.models import SCENARIOS, UnitModel, load_model
from limited_repair.models.general import model_from_dict
from limited_repair.models.kinds import departure_from_paper

from .agent import Agent
from .settings import algorithm_defaults, algorithm_name, settings_for

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

_EXACT_CURVE_POINTS = 20
_ESTIMATED_CURVE_POINTS = 6  # An estimate takes far longer than an exact cost.


class UnitAgents(AgentKind[UnitModel, Agent]):
    """Five algorithms of stable-baselines3, on three tracks."""

    model_class = UnitModel
    agent_classes = (Agent,)
    file_kind = "limited-repair agent"
    file_format = 2
    shipped: ClassVar[Mapping[str, str]] = {name: name for name in SCENARIOS}

    def algorithm_name(self, model: UnitModel, algo: str | None, track: str) -> str:
        return algorithm_name(algo, track)

    def settings(self, job: TrainingJob) -> dict[str, Any]:
        return settings_for(job.model, job.algo, job.changes, job.track).flat()

    def new_learner(self, job: TrainingJob, report: Callable[[int], None], callback: Any) -> Learner:
        from limited_repair.agents.sb3.unit_learner import UnitLearner

        settings = settings_for(job.model, job.algo, job.changes, job.track)
        return UnitLearner(job, settings, report, callback)

    def usual_steps(self, model: UnitModel, track: str) -> int:
        return int(algorithm_defaults(algorithm_name(None, track), track)["steps"])

    def env_arguments(self, model: UnitModel, track: str, aids: bool) -> dict[str, Any]:
        if aids:
            return tracks.recipe(model, track)
        return {
            "cycle": False,
            "expected_costs": False,
            "shaping": False,
            "exploring_starts": 0,
            "cost_rate": None,
            "observation": "belief" if track == "informed" else TRACKS[track],
        }

    def usual_horizon(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {"horizon": tracks.horizon_of(arguments["cycle"])}

    def sb3_env(self, model: UnitModel, num_envs: int, arguments: Mapping[str, Any]) -> "VecEnv":
        from limited_repair.agents.sb3.vec_env import LimitedRepairVecEnv

        return LimitedRepairVecEnv(num_envs, model, **arguments)

    def to_dict(self, agent: Agent) -> dict[str, Any]:
        """Format 2 adds ``inputs``, ``lstm`` and general models. An agent that needs none of them stays in format 1."""
        content = {
            "kind": self.file_kind,
            "format": 1,
            "training": dict(agent.training),
            "model": agent.model.to_dict(),
            "activation": agent.activation,
            "masked": agent.masked,
            "greedy": agent.greedy,
            "layers": [encode_layer(layer) for layer in agent.layers],
        }
        if agent.inputs != "features" or agent.lstm or departure_from_paper(agent.model):
            content["format"] = self.file_format
            content["inputs"] = agent.inputs
            content["lstm"] = encode_layer(agent.lstm) if agent.lstm else None
        return content

    def from_dict(self, content: dict[str, Any]) -> Agent:
        """Either format's agent, once its network is found to fit its model."""
        if content["format"] == 1:
            content = content | {"inputs": "features", "lstm": None}
        model = model_from_dict(content["model"])
        layers = tuple(decode_layer(layer) for layer in content["layers"])
        (width,) = Observer(model, content["inputs"]).space().shape

        lstm = None
        if content["lstm"] is not None:
            lstm = decode_lstm(content["lstm"], width)
            width = lstm_size(lstm)
        if not layers_fit(layers, width, model.action_count) or content["activation"] not in ACTIVATIONS:
            raise ValueError("its network does not fit its model")

        return Agent(
            model=model,
            training=dict(content["training"]),
            layers=layers,
            activation=content["activation"],
            masked=bool(content["masked"]),
            greedy=bool(content["greedy"]),
            inputs=content["inputs"],
            lstm=lstm,
        )

    def load_model(self, source: Any) -> UnitModel:
        return load_model(source)

    def trained_on(self, agent: Agent) -> UnitModel:
        return agent.model

    def acting_on(self, agent: Agent, model: UnitModel) -> Agent:
        view_of(model, agent)  # This refuses a model of another shape.
        return agent

    def shipped_candidates(self, model: UnitModel) -> list[str]:
        return [name for name in SCENARIOS if model == load_model(name)]

    def run_identity(self, job: TrainingJob, settings: Mapping[str, Any]) -> list[Any]:
        return [job.model.to_dict(), job.algo, settings]

    def cost_watcher(self, job: TrainingJob, problem: AnyProblem) -> CostWatcher:
        from limited_repair.agents.sb3.callbacks import ExactCostCallback

        if job.model.noisy or job.track == "memory":
            points = _ESTIMATED_CURVE_POINTS
        else:
            points = _EXACT_CURVE_POINTS
        every = math.ceil(self.settings(job)["steps"] / points)
        return ExactCostCallback(job.model, every, optimum=problem.solution)

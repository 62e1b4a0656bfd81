"""How a fleet's shared agent is trained and stored."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from limited_repair._utils.arguments import refuse_arguments
from limited_repair._utils.errors import InputError, finite_number
from limited_repair.agents import tracks
from limited_repair.agents.kind import AgentKind, Learner, TrainingJob
from limited_repair.agents.network import decode_layer, encode_layer, layers_fit
from limited_repair.models import Fleet, load_fleet

from .agent import FleetAgent, SharedInputs
from .settings import fleet_settings

_ALGORITHM = "ppo"


class FleetAgents(AgentKind[Fleet, FleetAgent]):
    """One PPO policy for all the units. It uses the models, so it is on the informed track."""

    model_class = Fleet
    agent_class = FleetAgent
    file_kind = "limited-repair fleet agent"
    file_format = 1
    shipped: ClassVar[Mapping[str, str]] = {
        "fleet-20": "fleet-100",
        "fleet-100": "fleet-100",
        "fleet-1000": "fleet-100",
        "fleet-mixed": "fleet-mixed",
    }
    takes_own_algorithms = False

    def track_name(self, track: str) -> str:
        name = tracks.track_name(track)
        if name != "informed":
            refuse_arguments("a fleet", track=track)
        return name

    def algorithm_name(self, algo: str | None, track: str) -> str:
        if algo is not None and str(algo).casefold() != _ALGORITHM:
            raise InputError(f"A fleet's agent is trained by {_ALGORITHM}, not {algo!r}. compare scores any policy.")
        return _ALGORITHM

    def settings(self, job: TrainingJob) -> dict[str, Any]:
        return fleet_settings(job.model, job.changes).flat()

    def new_learner(self, job: TrainingJob, report: Callable[[int], None], callback: Any) -> Learner:
        from limited_repair.agents.sb3.fleet_learner import FleetLearner

        refuse_arguments("a fleet", callback=callback)
        return FleetLearner(job, fleet_settings(job.model, job.changes), report)

    def to_dict(self, agent: FleetAgent) -> dict[str, Any]:
        return {
            "kind": self.file_kind,
            "format": self.file_format,
            "training": dict(agent.training),
            "fleet": agent.trained_on.to_dict(),
            "price": agent.price,
            "layers": [encode_layer(layer) for layer in agent.layers],
        }

    def from_dict(self, content: dict[str, Any]) -> FleetAgent:
        fleet = load_fleet(dict(content["fleet"]))
        layers = tuple(decode_layer(layer) for layer in content["layers"])
        if not layers_fit(layers, SharedInputs(fleet.groups).size, fleet.action_count):
            raise ValueError("its network does not fit its fleet")
        price = finite_number("its price", content["price"])
        return FleetAgent(fleet, layers, price, dict(content["training"]))

    def load_model(self, source: Any) -> Fleet:
        return load_fleet(source)

    def trained_on(self, agent: FleetAgent) -> Fleet:
        return agent.trained_on

    def acting_on(self, agent: FleetAgent, model: Fleet) -> FleetAgent:
        return agent.for_fleet(model)

    def shipped_candidates(self, model: Fleet) -> list[str]:
        """An agent serves any fleet whose kinds of unit it knows."""
        return list(dict.fromkeys(self.shipped.values()))

    def run_identity(self, job: TrainingJob, settings: Mapping[str, Any]) -> list[Any]:
        return [job.model.to_dict(), settings]

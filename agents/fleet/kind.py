"""How a fleet's agents are trained and stored."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from limited_repair._utils.arguments import refuse_arguments
from limited_repair._utils.errors import InputError, finite_number, suggestion
from limited_repair.agents.kind import AgentKind, Learner, TrainingJob
from limited_repair.agents.network import decode_layer, decode_lstm, encode_layer, layers_fit, lstm_size
from limited_repair.envs.tracks import TRACKS
from limited_repair.models import Fleet, load_fleet
from limited_repair.models.fleet import is_plain
from limited_repair.models.io.fleet.file import oldest_format
from limited_repair.models.validation import flag

from .actor import FleetActor, network_sizes
from .actor_settings import CENTRAL, DECENTRALISED, actor_settings, usual_horizon, usual_steps
from .agent import FleetAgent, SharedInputs
from .settings import fleet_settings

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

PRICED = "ppo"
"""The algorithm of a `FleetAgent`, which prices the crew's work and shares it out by a knapsack."""
ALGORITHMS = (PRICED, CENTRAL, DECENTRALISED)
_OTHER_SPELLINGS = {
    "central": CENTRAL,
    "decentralised": DECENTRALISED,
    "decentralized": DECENTRALISED,
    "decentralized-ppo": DECENTRALISED,
}
_SYSTEMS = ("1-of-4", "2-of-4", "3-of-4", "4-of-4")

AnyFleetAgent = FleetAgent | FleetActor


class FleetAgents(AgentKind[Fleet, AnyFleetAgent]):
    """PPO in three forms: with priced work for a plain fleet, and with a central or a decentralised actor for any."""

    model_class = Fleet
    agent_classes = (FleetAgent, FleetActor)
    file_kind = "limited-repair fleet agent"
    file_format = 2
    shipped: ClassVar[Mapping[str, str]] = {
        "fleet-20": "fleet-100",
        "fleet-100": "fleet-100",
        "fleet-1000": "fleet-100",
        "fleet-mixed": "fleet-mixed",
    } | {name: name for name in _SYSTEMS}

    def algorithm_name(self, model: Fleet, algo: str | None, track: str) -> str:
        """Where priced work cannot serve, "ppo" and the default are the central agent."""
        name = PRICED if algo is None else str(algo).casefold().replace("_", "-")
        name = _OTHER_SPELLINGS.get(name, name)
        if name not in ALGORITHMS:
            raise InputError(
                f"A fleet has no algorithm {algo!r}. {suggestion(name, ALGORITHMS)} benchmark also takes your own."
            )
        if name == PRICED and (track != "informed" or not is_plain(model)):
            return CENTRAL
        return name

    def settings(self, job: TrainingJob) -> dict[str, Any]:
        if job.algo == PRICED:
            return fleet_settings(job.model, job.changes).flat()
        return actor_settings(job.model, job.algo, job.track, job.changes).flat()

    def new_learner(self, job: TrainingJob, report: Callable[[int], None], callback: Any) -> Learner:
        from limited_repair.agents.sb3.actor_learner import ActorLearner
        from limited_repair.agents.sb3.fleet_learner import FleetLearner

        if job.algo == PRICED:
            refuse_arguments("a fleet's agent with priced work", callback=callback)
            return FleetLearner(job, fleet_settings(job.model, job.changes), report)
        return ActorLearner(job, actor_settings(job.model, job.algo, job.track, job.changes), report, callback)

    def usual_steps(self, model: Fleet, track: str) -> int:
        return usual_steps(model)

    def env_arguments(self, model: Fleet, track: str, aids: bool) -> dict[str, Any]:
        informed = track == "informed"
        arguments: dict[str, Any] = {
            "observation": "belief" if informed else TRACKS[track],
            "expected_costs": informed and aids,
        }
        if aids:
            arguments["horizon"] = usual_horizon(model)
        return arguments

    def sb3_env(self, model: Fleet, num_envs: int, arguments: Mapping[str, Any]) -> "VecEnv":
        from limited_repair.agents.sb3.fleet_vec_env import FleetVecEnv

        return FleetVecEnv(num_envs, model, **arguments)

    def to_dict(self, agent: AnyFleetAgent) -> dict[str, Any]:
        """Format 2 adds the actors, and fleets of format 2. An agent that needs neither stays in format 1."""
        content: dict[str, Any] = {
            "kind": self.file_kind,
            "format": self.file_format,
            "training": dict(agent.training),
            "fleet": agent.trained_on.to_dict(),
            "layers": [encode_layer(layer) for layer in agent.layers],
        }
        if isinstance(agent, FleetAgent):
            return content | {"format": oldest_format(content["fleet"]), "price": agent.price}
        lstm = encode_layer(agent.lstm) if agent.lstm else None
        return content | {"central": agent.central, "observation": agent.observation, "lstm": lstm}

    def from_dict(self, content: dict[str, Any]) -> AnyFleetAgent:
        fleet = load_fleet(dict(content["fleet"]))
        layers = tuple(decode_layer(layer) for layer in content["layers"])
        training = dict(content["training"])

        if content["format"] == 1 or "price" in content:
            if not layers_fit(layers, SharedInputs(fleet.groups).size, fleet.action_count):
                raise ValueError("its network does not fit its fleet")
            return FleetAgent(fleet, layers, finite_number("its price", content["price"]), training)

        central = flag("central", content["central"])
        inputs, outputs = network_sizes(fleet, content["observation"], central)
        lstm = None
        if central and content["lstm"] is not None:
            lstm = decode_lstm(content["lstm"], inputs)
            inputs = lstm_size(lstm)
        if not layers_fit(layers, inputs, outputs):
            raise ValueError("its network does not fit its fleet")
        return FleetActor(fleet, layers, central, content["observation"], training, lstm)

    def load_model(self, source: Any) -> Fleet:
        return load_fleet(source)

    def trained_on(self, agent: AnyFleetAgent) -> Fleet:
        return agent.trained_on

    def acting_on(self, agent: AnyFleetAgent, model: Fleet) -> AnyFleetAgent:
        return agent.for_fleet(model)

    def shipped_candidates(self, model: Fleet) -> list[str]:
        """An agent with priced work serves any plain fleet whose kinds of unit it knows. An actor serves its own."""
        if is_plain(model):
            return ["fleet-100", "fleet-mixed"]
        return [name for name in _SYSTEMS if model.replace(name=name) == load_fleet(name)]

    def run_identity(self, job: TrainingJob, settings: Mapping[str, Any]) -> list[Any]:
        if job.algo == PRICED:
            return [job.model.to_dict(), settings]
        return [job.model.to_dict(), job.algo, settings]

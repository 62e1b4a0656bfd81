"""The agents that we have for each kind of problem."""

from .family.agent import FamilyAgent
from .family.kind import FamilyAgents
from .fleet.kind import AnyFleetAgent, FleetAgents
from .kind import AnyAgentKind
from .unit.agent import Agent
from .unit.kind import UnitAgents

AnyAgent = Agent | AnyFleetAgent | FamilyAgent

UNIT_AGENTS = UnitAgents()
FLEET_AGENTS = FleetAgents()
FAMILY_AGENTS = FamilyAgents()
AGENT_KINDS: tuple[AnyAgentKind, ...] = (UNIT_AGENTS, FLEET_AGENTS, FAMILY_AGENTS)


def kind_for_model(model: object) -> AnyAgentKind:
    """The kind of agent that learns on a model, a fleet or a family."""
    for kind in AGENT_KINDS:
        if isinstance(model, kind.model_class):
            return kind
    raise TypeError(f"No agent learns on a {type(model).__name__}.")


def kind_of_agent(agent: object) -> AnyAgentKind:
    """The kind that one of our agents belongs to."""
    for kind in AGENT_KINDS:
        if isinstance(agent, kind.agent_classes):
            return kind
    raise TypeError(f"A {type(agent).__name__} is not an agent from `train` or `load_agent`.")

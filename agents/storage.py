"""Saved agents. Ours are one JSON file of weights, so loading one runs no code."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputError, notify, suggestion
from limited_repair.models.io.family_file import FamilyLike
from limited_repair.models.io.fleet.file import FleetLike
from limited_repair.models.io.loading import ModelLike
from limited_repair.models.io.stored import read_json

from .family.agent import FamilyAgent
from .fleet.kind import AnyFleetAgent
from .kind import AgentKind
from .kinds import FAMILY_AGENTS, FLEET_AGENTS, UNIT_AGENTS, AnyAgent, kind_for_model, kind_of_agent
from .unit.agent import Agent

AGENT_FILE = "agent.json"
SHIPPED = Path(__file__).parent / "shipped"
_Agent = TypeVar("_Agent", bound=AnyAgent)


def save_agent(agent: AnyAgent, directory: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write an agent into a folder, from which `load_agent`, `load_fleet_agent` or `load_family_agent` reads it."""
    content = kind_of_agent(agent).to_dict(agent)
    text = json.dumps(content, separators=(",", ":"))
    write_atomically(Path(directory) / AGENT_FILE, text + "\n", overwrite=overwrite)


def load_agent(source: str | os.PathLike[str], model: ModelLike | None = None) -> Agent:
    """A unit's agent: the one saved in a folder, or the one that ships for a scenario.

    Args:
        source: the folder or the scenario. A scenario's name wins over a folder of that name, which "./paper" reaches.
        model: if this is given, an agent that was trained on a model of another shape is refused.

    Returns:
        The `Agent`. Using it needs no PyTorch.

    Examples:
        >>> from limited_repair.agents import load_agent
        >>> from limited_repair.baselines import score_policy
        >>> score_policy("wearout", load_agent("wearout")).excess < 0.01
        True
    """
    return load_agent_of_kind(UNIT_AGENTS, source, model)


def load_fleet_agent(source: str | os.PathLike[str], fleet: FleetLike | None = None) -> AnyFleetAgent:
    """A fleet's agent: the one saved in a folder, or the one that ships for a built-in fleet.

    Args:
        source: the folder or the built-in fleet.
        fleet: the fleet to act on. For a `FleetAgent`, it may have other counts and another capacity than in training.

    Returns:
        The `FleetAgent` or `FleetActor`. Using it needs no PyTorch.
    """
    if fleet is None and source in FLEET_AGENTS.shipped:
        fleet = source  # Several built-in fleets share one agent.
    return load_agent_of_kind(FLEET_AGENTS, source, fleet)


def load_family_agent(source: str | os.PathLike[str], family: FamilyLike | None = None) -> FamilyAgent:
    """A family's agent: the one saved in a folder, or one of those that ship.

    Args:
        source: the folder; or "wear" for the agent of the unknown-model track, and "wear-any-model" for the other.
        family: if this is given, an agent that was trained on a family of another shape is refused.

    Returns:
        The `FamilyAgent`. Using it needs no PyTorch.
    """
    return load_agent_of_kind(FAMILY_AGENTS, source, family)


def load_agent_of_kind(kind: AgentKind[Any, _Agent], source: str | os.PathLike[str], model: Any = None) -> _Agent:
    """The agent in a folder or of a built-in name, ready to act on ``model`` if that is given."""
    path = _agent_file(kind, source)
    content = read_json(path, kind.file_kind, kind.file_format)
    try:
        agent = kind.from_dict(content)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no entry {error}.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None

    if agent.training.get("unfinished"):
        notify(f"{source} holds an unfinished agent: its training was interrupted.")
    if model is None:
        return agent
    return kind.acting_on(agent, kind.load_model(model))


def shipped_agent(model: Any) -> AnyAgent | None:
    """The agent that ships for a model or a fleet, or None if none does."""
    kind = kind_for_model(model)
    for name in kind.shipped_candidates(model):
        with suppress(InputError):  # It does not suit this model.
            agent: AnyAgent = load_agent_of_kind(kind, name, model)
            return agent
    return None


def _agent_file(kind: AgentKind[Any, Any], source: str | os.PathLike[str]) -> Path:
    """The file that a folder, a file or a built-in name stands for."""
    if isinstance(source, str) and source in kind.shipped:
        path = SHIPPED / kind.shipped[source]
    else:
        path = Path(source)
    if not path.exists():
        hint = suggestion(str(source), kind.shipped)
        raise InputError(f"{str(source)!r} is neither a saved agent nor a scenario. {hint}")
    if path.is_dir():
        return path / AGENT_FILE
    if path.suffix == ".zip":
        raise InputError(f"{path} is a stable-baselines3 file: load it with its algorithm, or give it to compare.")
    return path

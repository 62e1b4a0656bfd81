"""Saved agents. Ours are one JSON file of weights, so loading one runs no code."""

import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputNotice, suggestion
from limited_repair.baselines.policies.views import view_of
from limited_repair.envs.aids.observations import Observer
from limited_repair.models import SCENARIOS, InputError
from limited_repair.models.dynamics import departure_from_paper
from limited_repair.models.general import model_from_dict
from limited_repair.models.io.fleet.file import FleetLike
from limited_repair.models.io.loading import ModelLike, load_model
from limited_repair.models.io.stored import read_json

from .agent import ACTIVATIONS, Agent
from .fleet_agent import FleetAgent
from .fleet_storage import FLEET_FORMAT, FLEET_KIND, fleet_agent_from_dict, fleet_agent_to_dict
from .weights import decode_layer, encode_layer

AGENT_FILE = "agent.json"
KIND, FORMAT = "limited-repair agent", 2
SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_FLEETS = dict.fromkeys(("fleet-20", "fleet-100", "fleet-1000"), "fleet-100") | {"fleet-mixed": "fleet-mixed"}
"""The folder of the agent that ships for each built-in fleet."""


def save_agent(agent: Agent | FleetAgent, directory: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write an agent into a folder, from which `load_agent` or `load_fleet_agent` reads it."""
    plain = fleet_agent_to_dict(agent) if isinstance(agent, FleetAgent) else agent_to_dict(agent)
    content = json.dumps(plain, separators=(",", ":"))
    write_atomically(Path(directory) / AGENT_FILE, content + "\n", overwrite=overwrite)


def load_agent(source: str | os.PathLike[str], model: ModelLike | None = None) -> Agent:
    """The agent saved in a folder, or the one that ships for a scenario.

    A scenario's name wins over a folder of that name, which "./paper" reaches.
    If ``model`` is given, an agent trained on a model of another shape is refused.
    """
    path = _agent_file(SHIPPED / source if source in SCENARIOS else Path(source), source, SCENARIOS)
    agent = agent_from_dict(read_json(path, KIND, FORMAT), path)
    _warn_if_unfinished(agent, source)
    if model is not None:
        view_of(load_model(model), agent)
    return agent


def load_fleet_agent(source: str | os.PathLike[str], fleet: FleetLike | None = None) -> FleetAgent:
    """The fleet's agent saved in a folder, or the one that ships for a built-in fleet.

    It acts on ``fleet``, which may have other counts and another capacity than the one that it learned from.
    """
    shipped = isinstance(source, str) and source in SHIPPED_FLEETS
    path = _agent_file(SHIPPED / SHIPPED_FLEETS[str(source)] if shipped else Path(source), source, SHIPPED_FLEETS)
    agent = fleet_agent_from_dict(read_json(path, FLEET_KIND, FLEET_FORMAT), path)
    _warn_if_unfinished(agent, source)
    return agent if fleet is None and not shipped else agent.for_fleet(source if fleet is None else fleet)


def _agent_file(path: Path, source: str | os.PathLike[str], scenarios: Iterable[str]) -> Path:
    if not path.exists():
        hint = suggestion(str(source), scenarios)
        raise InputError(f"{str(source)!r} is neither a saved agent nor a scenario. {hint}")
    if path.suffix == ".zip" and path.is_file():
        raise InputError(f"{path} is a stable-baselines3 file: load it with its algorithm, or give it to compare.")
    return path / AGENT_FILE if path.is_dir() else path


def _warn_if_unfinished(agent: Agent | FleetAgent, source: str | os.PathLike[str]) -> None:
    if agent.training.get("unfinished"):
        warnings.warn(f"{source} holds an unfinished agent: its training was interrupted.", InputNotice, 3)


def agent_to_dict(agent: Agent) -> dict[str, Any]:
    """Format 2 adds ``inputs`` and ``lstm``, and general models. An agent that needs none of them stays in format 1."""
    content = {
        "kind": KIND,
        "format": 1,
        "training": dict(agent.training),
        "model": agent.model.to_dict(),
        "activation": agent.activation,
        "masked": agent.masked,
        "greedy": agent.greedy,
        "layers": [encode_layer(layer) for layer in agent.layers],
    }
    if agent.inputs == "features" and not agent.lstm and not departure_from_paper(agent.model):
        return content
    return content | {"format": FORMAT, "inputs": agent.inputs, "lstm": agent.lstm and encode_layer(agent.lstm)}


def agent_from_dict(content: dict[str, Any], path: Path) -> Agent:
    try:
        inputs, lstm = ("features", None) if content["format"] == 1 else (content["inputs"], content["lstm"])
        model, layers = model_from_dict(content["model"]), tuple(map(decode_layer, content["layers"]))
        lstm = None if lstm is None else decode_layer(lstm)
        (width,) = Observer(model, inputs).space().shape
        if lstm and lstm[0].shape != (width + len(lstm[1]) / 4, len(lstm[1])):
            raise ValueError("its LSTM does not fit its model")
        widths = [len(lstm[1]) // 4 if lstm else width, *(len(offsets) for _, offsets in layers)]
        fits = [*(len(weights) for weights, _ in layers), model.action_count] == widths
        if not layers or not fits or content["activation"] not in ACTIVATIONS:
            raise ValueError("its network does not fit its model")
        flags = bool(content["masked"]), bool(content["greedy"])
        return Agent(model, dict(content["training"]), layers, content["activation"], *flags, inputs, lstm)
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no entry {error}.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None

"""A fleet's agent as plain JSON values."""

from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, finite_number
from limited_repair.models.io.fleet.file import load_fleet

from .fleet_agent import FleetAgent, SharedInputs
from .weights import decode_layer, encode_layer

FLEET_KIND, FLEET_FORMAT = "limited-repair fleet agent", 1


def fleet_agent_to_dict(agent: FleetAgent) -> dict[str, Any]:
    return {
        "kind": FLEET_KIND,
        "format": FLEET_FORMAT,
        "training": dict(agent.training),
        "fleet": agent.trained_on.to_dict(),
        "price": agent.price,
        "layers": [encode_layer(layer) for layer in agent.layers],
    }


def fleet_agent_from_dict(content: dict[str, Any], path: Path) -> FleetAgent:
    try:
        fleet, layers = load_fleet(dict(content["fleet"])), tuple(map(decode_layer, content["layers"]))
        widths = [SharedInputs(fleet.groups).size, *(len(offsets) for _, offsets in layers)]
        if not layers or [*(len(weights) for weights, _ in layers), fleet.action_count] != widths:
            raise ValueError("its network does not fit its fleet")
        return FleetAgent(fleet, layers, finite_number("its price", content["price"]), dict(content["training"]))
    except KeyError as error:
        raise InputError(f"{path} is damaged: it has no entry {error}.") from None
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None

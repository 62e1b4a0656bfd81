"""The small networks of our agents: running them on numpy, and storing their weights as text."""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Observations

Layer = tuple[Observations, Observations]
"""A dense layer's (inputs, outputs) weights, and its offsets."""

LSTM_GATES = 4
"""An LSTM is kept as one `Layer`, whose outputs are its input, forget, cell and output gates, in PyTorch's order."""

_LEAKY_SLOPE = 0.01  # PyTorch's default.
_STORED_TYPE = "<f4"  # Little-endian float32, whatever the machine.


def _sigmoid(values: Floats) -> Floats:
    """The logistic function, in a form that cannot overflow."""
    return np.asarray((1 + np.tanh(values / 2)) / 2)


ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "Tanh": np.tanh,
    "ReLU": lambda values: np.maximum(values, 0.0),
    "ELU": lambda values: np.where(values > 0, values, np.expm1(np.minimum(values, 0.0))),
    "LeakyReLU": lambda values: np.maximum(values, _LEAKY_SLOPE * values),
    "SiLU": lambda values: values * _sigmoid(values),
}
"""By the names of their classes in ``torch.nn``."""


def forward(layers: Sequence[Layer], activation: str, inputs: Floats) -> Floats:
    """(n, outputs): the last layer's outputs, with the activation between the layers.

    The inputs are float64, so that the batch's size and the machine's arithmetic cannot tip a decision.
    """
    values = inputs
    for weights, offsets in layers[:-1]:
        values = ACTIVATIONS[activation](values @ weights + offsets)
    weights, offsets = layers[-1]
    return values @ weights + offsets


def lstm_size(lstm: Layer) -> int:
    """The length of an LSTM's output, and of its cell."""
    _, offsets = lstm
    return len(offsets) // LSTM_GATES


def lstm_step(lstm: Layer, inputs: Floats, state: Any, episode_start: Any) -> tuple[Floats, Floats]:
    """The next (output, cell) of an LSTM (Hochreiter and Schmidhuber, 1997). Rows that start an episode forget both."""
    if state is None:
        state = np.zeros((2, len(inputs), lstm_size(lstm)))
    output, cell = state
    if episode_start is not None:
        starting = np.asarray(episode_start, dtype=bool).reshape(-1, 1)
        output = np.where(starting, 0.0, output)
        cell = np.where(starting, 0.0, cell)

    weights, offsets = lstm
    sums = np.hstack([inputs, output]) @ weights + offsets
    input_gate, forget_gate, candidate, output_gate = np.split(sums, LSTM_GATES, axis=1)
    cell = _sigmoid(forget_gate) * cell + _sigmoid(input_gate) * np.tanh(candidate)
    output = _sigmoid(output_gate) * np.tanh(cell)
    return output, cell


def layers_fit(layers: Sequence[Layer], inputs: int, outputs: int) -> bool:
    """Whether the layers lead from so many inputs to so many outputs, each taking what the one before it gives."""
    width = inputs
    for weights, offsets in layers:
        if len(weights) != width:
            return False
        width = len(offsets)
    return len(layers) > 0 and width == outputs


def encode_layer(layer: Layer) -> dict[str, str]:
    """A layer as text for JSON."""
    weights, offsets = layer
    return {"weights": _encode(weights), "offsets": _encode(offsets)}


def decode_layer(content: dict[str, str]) -> Layer:
    """The inverse of `encode_layer`."""
    offsets = _decode(content["offsets"])
    weights = _decode(content["weights"]).reshape(-1, len(offsets))
    return weights, offsets


def decode_lstm(content: dict[str, str], inputs: int) -> Layer:
    """`decode_layer`, for an LSTM that must take so many inputs."""
    lstm = decode_layer(content)
    weights, _ = lstm
    size = lstm_size(lstm)
    if weights.shape != (inputs + size, LSTM_GATES * size):
        raise ValueError("its LSTM does not fit its model")
    return lstm


def _encode(values: Observations) -> str:
    return base64.b64encode(values.astype(_STORED_TYPE).tobytes()).decode()


def _decode(text: str) -> Observations:
    values = np.frombuffer(base64.b64decode(text, validate=True), dtype=_STORED_TYPE)
    if not np.isfinite(values).all():
        raise ValueError("a weight is not a finite number")
    return values

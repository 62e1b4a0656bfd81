"""What all our learners do alike in setting up a stable-baselines3 algorithm, and in reading its network out."""

import inspect
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from limited_repair._utils.errors import InputError, suggestion
from limited_repair.agents.network import Layer
from limited_repair.models.actions import WAIT

SET_BY_US = frozenset({"policy", "env", "seed", "_init_setup_model"})
"""The arguments of an algorithm that are never a user's settings."""

ADAM = {"eps": 1e-5, "fused": True}
"""stable-baselines3's usual Adam, in one call for all the weights."""
OUTPUT_GAIN = 0.01
"""stable-baselines3 starts an actor's last layer with weights this small, so its first policy is nearly uniform."""

# stable-baselines3 draws from the process's global random numbers, which threads would mix up.
_ONE_RUN_AT_A_TIME = threading.RLock()


@contextmanager
def one_core() -> Iterator[None]:
    """Networks this small are no faster on more threads, and a seed gives one result on any core count."""
    with _ONE_RUN_AT_A_TIME:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def refuse_unknown_settings(
    subject: str, given: Iterable[str], algorithm: type, own: Collection[str], fixed: frozenset[str] = SET_BY_US
) -> None:
    """Refuse a setting that the algorithm does not take, or that is ``fixed``. ``own`` are ours, for the hint."""
    known = set(inspect.signature(algorithm).parameters) - fixed
    for name in given:
        if name not in known:
            hint = suggestion(name, [*own, *sorted(known)])
            raise InputError(f"{subject} has no setting {name!r}. {hint}")


@contextmanager
def blamed_on_settings(algo: str, settings: dict[str, object]) -> Iterator[None]:
    """Around an algorithm's constructor, which meets bad settings with errors of many types."""
    try:
        yield
    except (AssertionError, AttributeError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{algo} refuses the settings {settings}: {error}") from error


def linear_decay(first_rate: float) -> Callable[[float], float]:
    """A learning rate that falls to 0 with the share of training that remains."""
    return lambda remaining: first_rate * max(remaining, 0.0)


def silence(algorithm: BaseAlgorithm) -> None:
    """Give the algorithm no log unless the user asked for one. The default logger leaves an empty folder behind."""
    if not algorithm.verbose and not algorithm.tensorboard_log:
        algorithm.set_logger(Logger(None, []))


def lean_towards_waiting(output_layer: torch.nn.Module, bias: float, outputs: Any = WAIT) -> None:
    """Raise the logit of waiting, before training starts. An actor for several units has several such ``outputs``."""
    with torch.no_grad():
        output_layer.get_parameter("bias")[outputs] += bias


def as_layer(weights: torch.Tensor, offsets: torch.Tensor) -> Layer:
    """A copy of PyTorch's (outputs, inputs) weights and their offsets, as our networks keep them."""
    return weights.detach().cpu().numpy().T.copy(), offsets.detach().cpu().numpy().copy()


def lstm_as_layer(lstm: Any) -> Layer:
    """One layer that takes the inputs and then the LSTM's own last output."""
    weights = torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], dim=1)
    return as_layer(weights, lstm.bias_ih_l0 + lstm.bias_hh_l0)


def dense_layers(modules: Iterable[torch.nn.Module]) -> list[Layer]:
    """Copies of the dense layers among some modules. The others are activations."""
    return [as_layer(module.weight, module.bias) for module in modules if isinstance(module, torch.nn.Linear)]

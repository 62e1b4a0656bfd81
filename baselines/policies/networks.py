"""A bare PyTorch network as a policy, with its memory if it has one."""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from inspect import Parameter
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Observations
from limited_repair._utils.errors import InputError, notify

_MEMORY_WORDS = {
    *("h", "h0", "hs", "hx", "hxs", "c", "c0", "cx", "hidden", "cell", "state", "states", "memory", "mem", "carry"),
    *("rnn", "lstm", "gru", "recurrent", "prev", "previous", "last"),
}
_REMEDY = "Give it a method predict(observations, state, episode_start), which returns the actions and the state."


def is_bare_network(policy: object) -> bool:
    """Whether it is a `torch.nn.Module` without ``predict``. Whoever has one has imported PyTorch, so we need not."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module) and not hasattr(policy, "predict")


def names_memory(parameter: str) -> bool:
    """Whether a parameter has one of the names that memory usually goes by, such as ``h`` or ``lstm_state``."""
    return set(parameter.lower().strip("_").split("_")) <= _MEMORY_WORDS


def left_out(parameters: list[Parameter]) -> list[str]:
    """The names of those parameters that could carry something from one call to the next, which a flag does not."""
    return [each.name for each in parameters if not isinstance(each.default, bool | str)]


class Network:
    """Calls a network in evaluation mode. Its first output is actions, logits, action values or a distribution.

    It has memory if ``forward`` takes any, as in ``forward(x, h=None) -> (logits, h)``. A call without that memory
    starts an episode.
    """

    def __init__(self, module: Any) -> None:
        self._module = module
        self._torch = sys.modules["torch"]
        recurrent_layers = (self._torch.nn.RNNBase, self._torch.nn.RNNCellBase)
        self._is_recurrent = any(isinstance(layer, recurrent_layers) for layer in module.modules())

        parameters = self._parameters(module)[1:]
        named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        memory = [each for each in named if names_memory(each.name)]
        if self._is_recurrent and not memory:
            memory = named[:1]
        others = [each for each in named if each not in memory]
        required = [each.name for each in others if each.default is each.empty]
        if required:
            raise InputError(f"The network's forward needs {required[0]!r}, which we cannot give it. {_REMEDY}")

        self._memory_names = [each.name for each in memory]
        self._no_memory = {each.name: None for each in memory if each.default is each.empty}
        self._left_out = left_out([each for each in parameters if each not in memory])
        self._row_axes: Any = None

    def _parameters(self, module: Any) -> list[Parameter]:
        """Those of ``forward``, seen through PyTorch's own wrappers."""
        if isinstance(module, self._torch.nn.DataParallel | self._torch.nn.parallel.DistributedDataParallel):
            return self._parameters(module.module)
        if hasattr(module, "_orig_mod"):  # The result of torch.compile.
            return self._parameters(module._orig_mod)
        if not isinstance(module, self._torch.jit.ScriptModule):
            return list(inspect.signature(module.forward).parameters.values())
        parameters = []
        for argument in module.forward.schema.arguments[1:]:  # The first is the module itself.
            default = argument.default_value if argument.has_default_value() else Parameter.empty
            parameters.append(Parameter(argument.name, Parameter.KEYWORD_ONLY, default=default))
        return parameters

    def __call__(self, observations: Observations, memory: Any, starting: Bools) -> tuple[Floats, Any]:
        """The first output as an array, and the memory to pass back, which is None if the network keeps none."""
        with self._evaluating():
            if memory is None or starting.all():
                output, memory = self._start(observations)
                if memory is not None and self._row_axes is None:
                    self._row_axes = self._find_row_axes(observations)
                return output, memory
            output, memory = self._forward(observations, memory)
            if not starting.any():
                return output, memory
            # Only the network knows what its memory starts as, so it is asked afresh, and the starting rows are taken.
            fresh_output, fresh_memory = self._start(observations)
            output[starting] = fresh_output[starting]

            def restarted(kept: Any, fresh: Any, axis: int) -> Any:
                shape = [-1 if each == axis else 1 for each in range(kept.ndim)]
                return self._torch.where(self._torch.tensor(starting, device=kept.device).reshape(shape), fresh, kept)

            return output, _for_each_tensor(restarted, memory, fresh_memory, self._row_axes)

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        modes = [(module, module.training) for module in self._module.modules()]
        try:
            with self._torch.no_grad():
                self._module.eval()
                yield
        finally:
            for module, training in modes:
                module.training = training

    def _start(self, observations: Observations) -> tuple[Floats, Any]:
        try:
            return self._forward(observations, self._no_memory)
        except (AttributeError, TypeError) as error:
            if not self._no_memory:
                raise
            raise InputError(
                f"The network must make its own first memory when it is given None, but it raised {error!r}. {_REMEDY}"
            ) from error

    def _forward(self, observations: Observations, memory: dict[str, Any]) -> tuple[Floats, Any]:
        torch = self._torch
        weights = next(self._module.parameters(), torch.zeros(()))
        outputs = self._module(torch.tensor(observations, dtype=weights.dtype, device=weights.device), **memory)
        if isinstance(outputs, Mapping):
            raise InputError(
                f"The network returns a {type(outputs).__name__}, so we cannot tell its actions. {_REMEDY}"
            )
        has_parts = isinstance(outputs, tuple) or (isinstance(outputs, list) and torch.is_tensor(outputs[0]))
        first, *others = outputs if has_parts else (outputs,)
        values = torch.as_tensor(getattr(first, "probs", first)).detach().cpu().double().numpy().copy()
        return values, self._memory_among([each for each in others if each is not None], len(observations))

    def _memory_among(self, outputs: list[Any], rows: int) -> dict[str, Any] | None:
        """The outputs after the first that are memory, by the names under which they go back in."""
        names = self._memory_names
        if outputs and self._left_out:
            notify(
                f"The network is called without its {' and '.join(map(repr, self._left_out))}. If that carries "
                f"anything from one step to the next, the score is wrong. Name a memory h or state. Or else: {_REMEDY}"
            )
            self._left_out = []
        if not names:
            return None
        if not outputs and not self._is_recurrent:
            return None
        if len(outputs) > len(names):  # A value is one number for each row.
            outputs = [each for each in outputs if getattr(each, "shape", None) not in ((rows,), (rows, 1))]
        if len(outputs) != len(names):
            raise InputError(
                f"The network takes the memory {', '.join(names)}, but we cannot tell which of its outputs that is. "
                f"{_REMEDY}"
            )
        return dict(zip(names, outputs, strict=True))

    def _find_row_axes(self, observations: Observations) -> Any:
        """For each tensor of the memory, the axis that grows with the batch."""

        def row_axis(two: Any, three: Any) -> int:
            sizes = list(zip(getattr(two, "shape", ()), getattr(three, "shape", ()), strict=False))
            if (2, 3) not in sizes or not self._torch.is_tensor(two):
                raise InputError(
                    "The network's memory has no row for each observation, so it would mix up the units. It is given "
                    f"a batch of units at one moment, and not a sequence. {_REMEDY}"
                )
            return sizes.index((2, 3))

        return _for_each_tensor(row_axis, *(self._start(observations[[0] * rows])[1] for rows in (2, 3)))


def _for_each_tensor(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply a function to the matching leaves of nested tuples, lists and dictionaries."""
    if isinstance(first, dict):
        return {key: _for_each_tensor(function, first[key], *(each[key] for each in others)) for key in first}
    if isinstance(first, tuple | list):
        parts = [_for_each_tensor(function, *leaves) for leaves in zip(first, *others, strict=True)]
        return getattr(first, "_make", type(first))(parts)
    return function(first, *others)


def network_answer(values: Floats, deterministic: bool) -> Floats:
    """Probabilities from (rows, actions) logits, action values or probabilities. Anything else is left as it is."""
    if values.ndim != 2 or values.shape[1] == 1 or np.isnan(values).any():
        return values
    if deterministic:
        return np.asarray(np.eye(values.shape[1])[values.argmax(axis=1)])
    if (values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=1e-5):
        return values
    odds = np.exp(values - values.max(axis=1, keepdims=True))
    return np.asarray(odds / odds.sum(axis=1, keepdims=True))

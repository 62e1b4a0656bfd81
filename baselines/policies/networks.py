"""A bare PyTorch network as a policy, with its memory if it has one.

A network is *bare* if it has no ``predict``, so that we must work out from its ``forward`` how to call it.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from inspect import Parameter
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Observations
from limited_repair._utils.errors import InputError, notify

# The words from which the name of a memory is usually made.
_MEMORY_WORDS = {
    "c",
    "c0",
    "carry",
    "cell",
    "cx",
    "gru",
    "h",
    "h0",
    "hidden",
    "hs",
    "hx",
    "hxs",
    "last",
    "lstm",
    "mem",
    "memory",
    "prev",
    "previous",
    "recurrent",
    "rnn",
    "state",
    "states",
}
# Outputs count as probabilities if each row's sum is this close to 1, as it is after a softmax in float32.
_SUM_TOLERANCE = 1e-5
_REMEDY = "Give it a method predict(observations, state, episode_start), which returns the actions and the state."

_Memory = dict[str, Any]
"""A network's memory, as keyword arguments of its ``forward``. Each value is a tensor, or a nest of tensors."""


def is_bare_network(policy: object) -> bool:
    """Return whether the policy is a `torch.nn.Module` without ``predict``."""
    torch = sys.modules.get("torch")  # Whoever has a network has imported PyTorch, so we need not.
    if torch is None:
        return False
    return isinstance(policy, torch.nn.Module) and not hasattr(policy, "predict")


def is_memory_name(name: str) -> bool:
    """Return whether a parameter's name is one that memory usually goes by, such as ``h`` or ``lstm_state``."""
    words = name.lower().strip("_").split("_")
    return all(word in _MEMORY_WORDS for word in words)


def possible_memory_names(parameters: list[Parameter]) -> list[str]:
    """Return the names of those parameters that could carry something from one call to the next.

    Only a parameter whose default is a boolean or a string is ruled out, since that is an option.
    """
    return [parameter.name for parameter in parameters if not isinstance(parameter.default, bool | str)]


class Network:
    """Calls a network in evaluation mode. Its first output is actions, logits, action values or a distribution.

    It has memory if ``forward`` takes any, as in ``forward(x, h=None) -> (logits, h)``. A call without that memory
    starts an episode. A parameter is taken for memory by its name. If no name tells, but the network has a recurrent
    layer, the first parameter after the observations is taken.
    """

    def __init__(self, module: Any) -> None:
        self._module = module
        self._torch = sys.modules["torch"]
        recurrent_layers = (self._torch.nn.RNNBase, self._torch.nn.RNNCellBase)
        self._is_recurrent = any(isinstance(layer, recurrent_layers) for layer in module.modules())

        parameters = self._forward_parameters(module)[1:]  # The first takes the observations.
        variadic_kinds = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        named_parameters = [parameter for parameter in parameters if parameter.kind not in variadic_kinds]
        memory_parameters = [parameter for parameter in named_parameters if is_memory_name(parameter.name)]
        if self._is_recurrent and not memory_parameters:
            memory_parameters = named_parameters[:1]
        self._memory_names = [parameter.name for parameter in memory_parameters]

        required_names = [parameter.name for parameter in named_parameters if parameter.default is Parameter.empty]
        missing_names = [name for name in required_names if name not in self._memory_names]
        if missing_names:
            raise InputError(f"The network's forward needs {missing_names[0]!r}, which we cannot give it. {_REMEDY}")

        self._empty_memory: _Memory = dict.fromkeys(required_names)
        """What is passed when an episode starts: None for each memory parameter that has no default."""
        omitted_parameters = [parameter for parameter in parameters if parameter.name not in self._memory_names]
        self._possible_memory = possible_memory_names(omitted_parameters)
        """The parameters that we do not pass, though they might be memory. It is emptied once they are warned of."""
        self._batch_axes: Any = None
        """Nested as the memory is: the axis of each tensor that runs over the batch. It is found at the first call."""

    def _forward_parameters(self, module: Any) -> list[Parameter]:
        """Return the parameters of the module's ``forward``, looking inside any of PyTorch's own wrappers."""
        nn = self._torch.nn
        if isinstance(module, nn.DataParallel | nn.parallel.DistributedDataParallel):
            return self._forward_parameters(module.module)
        if hasattr(module, "_orig_mod"):  # The result of torch.compile.
            return self._forward_parameters(module._orig_mod)
        if not isinstance(module, self._torch.jit.ScriptModule):
            return list(inspect.signature(module.forward).parameters.values())

        # TorchScript has a schema in place of a signature. Its first argument is the module itself.
        parameters = []
        for argument in module.forward.schema.arguments[1:]:
            default = argument.default_value if argument.has_default_value() else Parameter.empty
            parameters.append(Parameter(argument.name, Parameter.KEYWORD_ONLY, default=default))
        return parameters

    def __call__(self, observations: Observations, memory: Any, starting: Bools) -> tuple[Floats, Any]:
        """Run the network for one step.

        Args:
            observations: a batch, with a row for each unit.
            memory: what the last call returned, or None at the first call.
            starting: flags the rows in which an episode starts, whose memory starts afresh.

        Returns:
            The network's first output as an array, and the memory for the next call: None if the network keeps none.
        """
        with self._evaluation_mode():
            if memory is None or starting.all():
                output, next_memory = self._forward_afresh(observations)
                if next_memory is not None and self._batch_axes is None:
                    self._batch_axes = self._find_batch_axes(observations)
                return output, next_memory

            output, next_memory = self._forward(observations, memory)
            if starting.any():
                # Only the network knows what its memory starts as. So it is run afresh too, for the rows that start.
                fresh_output, fresh_memory = self._forward_afresh(observations)
                output[starting] = fresh_output[starting]
                next_memory = self._restart_rows(next_memory, fresh_memory, starting)
            return output, next_memory

    def _restart_rows(self, memory: _Memory | None, fresh_memory: _Memory | None, starting: Bools) -> Any:
        """Return ``memory`` with the rows that are ``starting`` taken from ``fresh_memory``, in each of its tensors."""

        def merge(carried: Any, fresh: Any, batch_axis: int) -> Any:
            mask_shape = [1] * carried.ndim
            mask_shape[batch_axis] = -1
            mask = self._torch.tensor(starting, device=carried.device).reshape(mask_shape)
            return self._torch.where(mask, fresh, carried)

        return _map_leaves(merge, memory, fresh_memory, self._batch_axes)

    @contextmanager
    def _evaluation_mode(self) -> Iterator[None]:
        """Switch off gradients and training behaviour such as dropout, and afterwards restore each layer's mode."""
        modes_before = [(layer, layer.training) for layer in self._module.modules()]
        try:
            with self._torch.no_grad():
                self._module.eval()
                yield
        finally:
            for layer, was_training in modes_before:
                layer.training = was_training

    def _forward_afresh(self, observations: Observations) -> tuple[Floats, _Memory | None]:
        """Return what `_forward` does at the start of an episode, when the network must make its own first memory."""
        try:
            return self._forward(observations, self._empty_memory)
        except (AttributeError, TypeError) as error:
            if not self._empty_memory:  # We passed no None, so that is not the cause.
                raise
            raise InputError(
                f"The network must make its own first memory when it is given None, but it raised {error!r}. {_REMEDY}"
            ) from error

    def _forward(self, observations: Observations, memory: _Memory) -> tuple[Floats, _Memory | None]:
        """Call the network once. Return its first output as a float64 array, and its next memory or None.

        If the first output is a distribution, the array has its probabilities.
        """
        torch = self._torch
        # The input gets the type and device of the network's weights, or PyTorch's defaults if there are none.
        weights = next(self._module.parameters(), torch.zeros(()))
        inputs = torch.tensor(observations, dtype=weights.dtype, device=weights.device)
        outputs = self._module(inputs, **memory)
        if isinstance(outputs, Mapping):
            raise InputError(
                f"The network returns a {type(outputs).__name__}, so we cannot tell its actions. {_REMEDY}"
            )

        is_list_of_tensors = isinstance(outputs, list) and torch.is_tensor(outputs[0])
        if not isinstance(outputs, tuple) and not is_list_of_tensors:
            outputs = (outputs,)
        first_output, *later_outputs = outputs

        tensor = torch.as_tensor(getattr(first_output, "probs", first_output))
        array = tensor.detach().cpu().double().numpy().copy()

        later_outputs = [output for output in later_outputs if output is not None]
        if later_outputs:
            self._warn_of_omitted_parameters()
        return array, self._memory_among(later_outputs, len(observations))

    def _warn_of_omitted_parameters(self) -> None:
        """Warn, once, of the parameters that we do not pass although an output might be meant to go back in there."""
        if not self._possible_memory:
            return
        names = " and ".join(repr(name) for name in self._possible_memory)
        notify(
            f"The network is called without its {names}. If that carries anything from one step to the next, the "
            f"score is wrong. Name a memory h or state. Or else: {_REMEDY}"
        )
        self._possible_memory = []

    def _memory_among(self, later_outputs: list[Any], batch_size: int) -> _Memory | None:
        """Pick the memory from the outputs after the first, and match it in order to the names of its parameters.

        Return None if the network keeps no memory. Raise `InputError` if outputs and names cannot be matched.
        """
        names = self._memory_names
        if not names:
            return None
        if not later_outputs and not self._is_recurrent:  # It returns no memory, and has no layer that needs any.
            return None

        if len(later_outputs) > len(names):
            # Leave out a critic's estimate of the value, which is one number for each row.
            value_shapes = ((batch_size,), (batch_size, 1))
            later_outputs = [output for output in later_outputs if getattr(output, "shape", None) not in value_shapes]
        if len(later_outputs) != len(names):
            raise InputError(
                f"The network takes the memory {', '.join(names)}, but we cannot tell which of its outputs that is. "
                f"{_REMEDY}"
            )
        return dict(zip(names, later_outputs, strict=True))

    def _find_batch_axes(self, observations: Observations) -> Any:
        """Return, for each tensor of the memory, the axis that runs over the batch. They are nested as the memory is.

        The network is run on two copies of an observation and then on three, to see which axis grows from 2 to 3.
        """

        def batch_axis(tensor_for_two: Any, tensor_for_three: Any) -> int:
            if self._torch.is_tensor(tensor_for_two):
                sizes_by_axis = list(zip(tensor_for_two.shape, getattr(tensor_for_three, "shape", ()), strict=False))
                if (2, 3) in sizes_by_axis:
                    return sizes_by_axis.index((2, 3))
            raise InputError(
                "The network's memory has no row for each observation, so it would mix up the units. It is given "
                f"a batch of units at one moment, and not a sequence. {_REMEDY}"
            )

        _, memory_for_two = self._forward_afresh(observations[[0, 0]])
        _, memory_for_three = self._forward_afresh(observations[[0, 0, 0]])
        return _map_leaves(batch_axis, memory_for_two, memory_for_three)


def _map_leaves(function: Callable[..., Any], nest: Any, *other_nests: Any) -> Any:
    """Apply ``function`` to the matching leaves of several nests, and return a nest of the results.

    A nest is made of tuples, lists and dictionaries, and anything else in it is a leaf. All must be built alike.
    """
    if isinstance(nest, dict):
        results_by_key = {}
        for key, part in nest.items():
            other_parts = [other[key] for other in other_nests]
            results_by_key[key] = _map_leaves(function, part, *other_parts)
        return results_by_key

    if isinstance(nest, tuple | list):
        results = []
        for matching_parts in zip(nest, *other_nests, strict=True):
            results.append(_map_leaves(function, *matching_parts))
        if hasattr(nest, "_make"):  # A named tuple.
            return nest._make(results)
        return type(nest)(results)

    return function(nest, *other_nests)


def network_answer(values: Floats, deterministic: bool) -> Floats:
    """Turn a network's (n, actions) logits, action values or probabilities into action probabilities.

    If ``deterministic``, each row's largest entry gets probability 1. Otherwise probabilities stay as they are, and
    other values go through a softmax. An output that is not one score for each action, or that holds a NaN, is
    returned as it is, for the caller to read as actions or to refuse.
    """
    if values.ndim != 2 or values.shape[1] == 1 or np.isnan(values).any():
        return values

    if deterministic:
        best_actions = values.argmax(axis=1)
        return np.asarray(np.eye(values.shape[1])[best_actions])

    are_probabilities = (values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=_SUM_TOLERANCE)
    if are_probabilities:
        return values

    weights = np.exp(values - values.max(axis=1, keepdims=True))  # The shift prevents overflow.
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))

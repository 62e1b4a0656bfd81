"""Kernels: dense loops that run as plain Python while a job is small, and are compiled by numba once it is not.

Compiling takes seconds, and most first calls take milliseconds. So the kernels of a folder are interpreted
until they have used about as much time as compiling them would, or until one job is known to be that large.
The environment variable ``LIMITED_REPAIR_COMPILE`` overrides this with ``always`` or ``never``.
"""

import hashlib
import os
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Generic, Literal, ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_SECONDS_PER_OPERATION = 3e-7  # Of the interpreter, on single entries of arrays.

# The seconds of interpreting after which a kernel is compiled: if its code only has to be loaded from numba's cache,
# and if it does not.
_WORTH_LOADING = 0.1
_WORTH_COMPILING = 2.0

_microseconds_interpreted: Counter[str] = Counter()  # By folder.
_announced_folders: set[str] = set()
_compiler_timers: list[Any] = []  # numba's `TimingListener`, once any kernel has needed numba.


def working_seconds() -> float:
    """A clock like `time.monotonic`, which stands still while numba compiles code or loads it. Time limits go by it."""
    compiling = sum(timer.duration for timer in _compiler_timers if timer.done)
    return time.monotonic() - float(compiling)


def _start_timing_the_compiler() -> None:
    from numba.core import event

    if not _compiler_timers:
        timer = event.TimingListener()
        event.register("numba:compiler_lock", timer)
        _compiler_timers.append(timer)


class Kernel(Generic[_Arguments, _Result]):
    """A function that numba can compile. It may call other kernels, and gives the same results either way."""

    def __init__(self, function: Callable[_Arguments, _Result], **options: Any) -> None:
        update_wrapper(self, function)
        self._function: Any = function
        self._options = {"nogil": True, "error_model": "numpy", **options}
        self._folder = function.__module__.rpartition(".")[0]
        # This becomes `compiled` once that is worth it, and then stays so.
        self._fast: Callable[_Arguments, _Result] | None = None

    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        function: Callable[_Arguments, _Result] = self._fast or self.for_work(0)
        return function(*arguments, **keywords)

    def for_work(self, operations: float) -> Callable[_Arguments, _Result]:
        """Return the version to call for a job of about this many operations: the compiled or the interpreted one."""
        if self._fast is None:
            if not self.pays_to_compile(operations):
                return self._interpret_and_time
            self._announce_compiling()
            self._fast = self.compiled
        return self._fast

    def bound_to(self, *arguments: Any) -> Callable[_Arguments, _Result] | None:
        """Return the compiled code for these types of argument, which does not check the types at each call.

        Calling that with arrays of any other type or layout corrupts memory. While the kernel is not compiled, the
        result is None.
        """
        if self._fast is None or not hasattr(self._fast, "compile"):
            return None
        from numba import typeof

        signature = tuple(typeof(argument) for argument in arguments)
        return self._fast.compile(signature)  # type: ignore[no-any-return]

    @cached_property
    def interpreted(self) -> Callable[_Arguments, _Result]:
        """The function as plain Python."""
        return self._copy_calling("interpreted")

    @cached_property
    def compiled(self) -> Callable[_Arguments, _Result]:
        """The function as numba compiles it on its first call."""
        from numba import njit

        _start_timing_the_compiler()
        function = self._copy_calling("compiled")
        # numba names a cache file after the function, and looks for edits in that function's own file only.
        function.__qualname__ = self._cache_name
        try:
            return njit(cache=True, **self._options)(function)  # type: ignore[no-any-return]
        except RuntimeError:  # Neither the installation nor the user's cache folder can be written.
            return njit(**self._options)(function)  # type: ignore[no-any-return]

    def pays_to_compile(self, operations: float) -> bool:
        """Whether the folder's time in the interpreter, with this job's, would pay for compiling or loading."""
        override = os.environ.get("LIMITED_REPAIR_COMPILE")
        if override == "always":
            return True
        if override == "never":
            return False

        seconds_so_far = _microseconds_interpreted[self._folder] / 1e6
        seconds = seconds_so_far + operations * _SECONDS_PER_OPERATION
        if seconds > _WORTH_COMPILING:
            return True
        # Looking in the cache imports numba, so that is done only if it can pay or is already paid for.
        if seconds > _WORTH_LOADING or "numba" in sys.modules:
            return self._is_cached
        return False

    def _announce_compiling(self) -> None:
        """Explain the pause, once for each folder. Loading from the cache needs no explanation."""
        if self._folder in _announced_folders or self._is_cached:
            return
        _announced_folders.add(self._folder)
        print(f"Compiling {self._folder} for speed. This can take some seconds, and is done once.", file=sys.stderr)

    def _interpret_and_time(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        """Run the function as plain Python, and add the time that it takes to its folder's."""
        started = time.perf_counter()
        with np.errstate(all="ignore"):  # Compiled code wraps round and divides by zero in silence too.
            result = self.interpreted(*arguments, **keywords)
        seconds = time.perf_counter() - started
        _microseconds_interpreted[self._folder] += round(1e6 * seconds)
        return result

    def _copy_calling(self, version: Literal["interpreted", "compiled"]) -> FunctionType:
        """Return a copy of the function, in which each kernel that it calls is the given version of that kernel.

        The copy has the same code, but global names of its own.
        """
        original_globals = self._function.__globals__
        new_globals = dict(original_globals)
        for dotted_name, value in self._globals_used():
            if not isinstance(value, Kernel):
                continue
            module_name, _, name = dotted_name.rpartition(".")
            if not module_name:
                new_globals[name] = getattr(value, version)
                continue

            # The kernel is called as module.name. Others share that module, so a copy of it is changed.
            if new_globals[module_name] is original_globals[module_name]:
                module_copy = ModuleType(module_name)
                vars(module_copy).update(vars(original_globals[module_name]))
                new_globals[module_name] = module_copy
            setattr(new_globals[module_name], name, getattr(value, version))
        return FunctionType(self._function.__code__, new_globals, argdefs=self._function.__defaults__)

    def _globals_used(self) -> Iterator[tuple[str, Any]]:
        """Yield the name and value of each global that the function may use.

        In place of a module come those of its attributes that the function may use, each named as module.attribute.
        """
        # A code object lists its globals and its attributes together.
        names_in_code: set[str] = set()
        for code in _with_nested_code(self._function.__code__):
            names_in_code.update(code.co_names)
        names = sorted(names_in_code)

        for name in names:
            if name not in self._function.__globals__:
                continue
            value = self._function.__globals__[name]
            if isinstance(value, ModuleType):
                for attribute in names:
                    if attribute in vars(value):
                        yield f"{name}.{attribute}", vars(value)[attribute]
            else:
                yield name, value

    @cached_property
    def _is_cached(self) -> bool:
        """Whether numba's cache on the disk has an index file for this kernel as it is now."""
        statistics = getattr(self.compiled, "stats", None)
        cache_folder = getattr(statistics, "cache_path", None)
        if cache_folder is None:
            return False
        return any(Path(cache_folder).glob(f"*{self._cache_name}*.nbi"))

    @cached_property
    def _cache_name(self) -> str:
        """The kernel's name in numba's cache, which changes with its `_fingerprint`.

        numba drops its cache after any edit of the kernel's file, so the name changes with that too.
        """
        path = Path(self._function.__code__.co_filename)
        source = path.read_bytes() if path.is_file() else b""
        digest = _short_digest(self._fingerprint.encode() + source)
        return f"{self._function.__name__}_{digest}"

    @cached_property
    def _fingerprint(self) -> str:
        """A digest that changes with the function's code, and with every constant and kernel that it uses anywhere."""
        parts: list[object] = [self._options, self._function.__annotations__, self._function.__defaults__]
        for code in _with_nested_code(self._function.__code__):
            constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
            parts += [code.co_code, code.co_names, constants]

        for name, value in self._globals_used():
            if isinstance(value, Kernel):
                parts.append((name, value._fingerprint))
            elif isinstance(value, np.ndarray):
                parts.append((name, value.tobytes()))
            elif callable(value):
                # A function's repr has its address, which differs from run to run. A NamedTuple's fields do matter.
                parts.append((name, getattr(value, "_fields", None)))
            else:
                parts.append((name, value))
        return _short_digest(repr(parts).encode())


def _short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _with_nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested_code(constant)


def kernel(function: Callable[_Arguments, _Result]) -> Kernel[_Arguments, _Result]:
    """Mark a dense loop as a `Kernel`."""
    return Kernel(function)


def inline_kernel(function: Callable[_Arguments, _Result]) -> Kernel[_Arguments, _Result]:
    """Mark a small helper of kernels as one that numba inlines, since a call would cost more than the work."""
    return Kernel(function, inline="always")


def in_place_kernel(function: Callable[_Arguments, _Result]) -> Kernel[_Arguments, _Result]:
    """Mark a kernel that allocates nothing. It skips reference counting, which makes its inlined helpers free."""
    return Kernel(function, _nrt=False)

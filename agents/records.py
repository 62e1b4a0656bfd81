"""What is kept of how an agent was made: its time, its settings, the versions, and the command that repeats it."""

import json
import platform
import shlex
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

from .kind import TrainingJob

_LIBRARIES = ("stable-baselines3", "sb3-contrib", "torch", "numpy")


class Stopwatch:
    """Measures a run by the clock, and by processor time, which depends less on what else the machine is doing."""

    def __init__(self) -> None:
        self._clock_at_start = time.perf_counter()
        self._processor_at_start = time.process_time()

    def read(self) -> dict[str, float]:
        """The "seconds" and the "cpu_seconds" so far."""
        return {
            "seconds": round(time.perf_counter() - self._clock_at_start, 1),
            "cpu_seconds": round(time.process_time() - self._processor_at_start, 1),
        }


def json_safe(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as they are stored: an array becomes a list, and a function or a class becomes its name."""

    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        return getattr(value, "__qualname__", str(value))

    return dict(json.loads(json.dumps(settings, default=plain)))


def versions() -> dict[str, str]:
    """The versions of all that a run's result depends on."""
    from limited_repair import __version__

    installed = {"limited-repair": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # Somebody's own algorithm may need none of them.
            installed[name] = metadata.version(name)
    return installed


def training_command(job: TrainingJob, model_word: str) -> str:
    """The command line that repeats a job. ``model_word`` is what stands for its model there."""
    words = ["limited-repair", "train", model_word, "--algo", job.algo, "--seed", str(job.seed), "--out", "DIR"]
    if job.track != "informed":
        words += ["--track", job.track]
    for name, value in json_safe(job.changes).items():
        text = value if isinstance(value, str) else json.dumps(value)
        words += ["--set", f"{name}={text}"]
    return shlex.join(words)

"""The record of what a `TrackEnvs` made, how many steps that took, and which rules were broken, in any process.

A subprocess gets a copy of the ledger, by a fork or by pickling. The copy also writes into a temporary folder, which
the original reads. A process on another machine finds no such folder, so its steps go uncounted.
"""

import json
import mmap
import os
import shutil
import sys
import tempfile
import weakref
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import notify

from .records import json_safe

_COUNT_BYTES = 8
_ORIGINALS: "weakref.WeakValueDictionary[str, Ledger]" = weakref.WeakValueDictionary()


class Entry(NamedTuple):
    """One environment that was made."""

    arguments: dict[str, Any]
    steps: int


class Ledger:
    """Counts steps by environment. A pickled copy that stays in the same process is the original again."""

    def __init__(self, token: str | None = None, folder: Path | None = None, owner: int | None = None) -> None:
        self._token = token or uuid4().hex
        self._owner = owner or os.getpid()
        self._folder = folder
        self._arguments: dict[str, dict[str, Any]] = {}
        self._steps: Counter[str] = Counter()
        self._breaches: list[str] = []
        self._shared_counts: dict[tuple[int, str], memoryview | None] = {}  # By process and environment.

        if token is None:
            _ORIGINALS[self._token] = self
            with suppress(OSError):
                self._folder = Path(tempfile.mkdtemp(prefix="limited-repair-"))
                weakref.finalize(self, _remove_folder, self._folder, self._owner)

    def open_entry(self, arguments: dict[str, Any]) -> str:
        """Note that an environment is made, and return the key under which its steps count."""
        key = uuid4().hex
        self._arguments[key] = arguments
        self._share(f"{key}.arguments", json.dumps(json_safe(arguments)))
        return key

    def add_steps(self, key: str, steps: int) -> None:
        """Count some steps of one environment."""
        self._steps[key] += steps
        process = os.getpid()
        if process != self._owner:
            if (process, key) not in self._shared_counts:
                self._shared_counts[process, key] = self._new_shared_count(key)
            count = self._shared_counts[process, key]
            if count is not None:
                count[0] += steps

    def note_breach(self, message: str) -> None:
        """Warn, once, of a rule that was broken."""
        if message not in self._breaches:
            self._breaches.append(message)
            self._share(f"{uuid4().hex}.breach", message)
            notify(breach_notice(message))

    def entries(self) -> list[Entry]:
        """Each environment that was made, with its steps: those of this process in order, and then any others."""
        arguments = dict(self._arguments)
        steps = Counter(self._steps)
        for path in self._shared_files("arguments"):
            arguments[path.stem] = json.loads(path.read_text())
        for path in self._shared_files("count"):
            key, _, _ = path.name.partition(".")
            steps[key] += int.from_bytes(path.read_bytes(), sys.byteorder)
        return [Entry(arguments.get(key, {}), steps[key]) for key in arguments | steps]

    def breaches(self) -> list[str]:
        """The rules that were broken, each once."""
        shared = [path.read_text() for path in self._shared_files("breach")]
        return list(dict.fromkeys(self._breaches + shared))

    def _share(self, name: str, text: str) -> None:
        """In a subprocess, leave a file for the original."""
        if os.getpid() != self._owner and self._folder is not None and self._folder.is_dir():
            write_atomically(self._folder / name, text, overwrite=True)

    def _new_shared_count(self, key: str) -> memoryview | None:
        """An integer that is mapped to a file, so that it is up to date however the subprocess ends."""
        if self._folder is None or not self._folder.is_dir():
            return None
        path = self._folder / f"{key}.{uuid4().hex}.count"
        path.write_bytes(bytes(_COUNT_BYTES))
        with path.open("r+b") as file:
            return memoryview(mmap.mmap(file.fileno(), _COUNT_BYTES)).cast("Q")

    def _shared_files(self, suffix: str) -> list[Path]:
        """What subprocesses have left. Only the original reads it."""
        if os.getpid() != self._owner or self._folder is None:
            return []
        return sorted(self._folder.glob(f"*.{suffix}"))

    def __reduce__(self) -> tuple[Any, ...]:
        return _original_or_copy, (self._token, self._folder, self._owner)


def breach_notice(message: str) -> str:
    """The warning for a rule that was broken."""
    return f"{message} This run has broken that rule, so its result does not count for the track."


def _original_or_copy(token: str, folder: Path | None, owner: int) -> Ledger:
    return _ORIGINALS.get(token) or Ledger(token, folder, owner)


def _remove_folder(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked process inherits this finaliser.
        shutil.rmtree(folder, ignore_errors=True)

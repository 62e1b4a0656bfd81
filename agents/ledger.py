"""The record of what a `TrackEnvs` made, how many steps that took, and which rules were broken, in any process.

A subprocess gets a copy of the ledger, by a fork or by pickling. Whatever such a copy notes, it also posts to a
`_Mailbox`, which the original reads. A process on another machine finds no mailbox, so its steps go uncounted.
"""

import hashlib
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
    """The environments that were made with some arguments."""

    arguments: dict[str, Any]
    steps: int


class Ledger:
    """Counts steps by the arguments of the environments that took them."""

    def __init__(self) -> None:
        self.token = uuid4().hex
        _ORIGINALS[self.token] = self
        self._mailbox = _Mailbox()
        self._arguments: dict[str, dict[str, Any]] = {}
        self._steps: Counter[str] = Counter()
        self._breaches: list[str] = []

    def open_account(self, arguments: dict[str, Any]) -> "Account":
        """Note that an environment is made, and return what it reports to."""
        text = json.dumps(json_safe(arguments))
        key = hashlib.sha256(text.encode()).hexdigest()
        if key not in self._arguments:
            self._arguments[key] = arguments
            self._mailbox.post(key, "arguments", text)
        return Account(self, key)

    def add_steps(self, key: str, steps: int) -> None:
        """Count some steps of one account."""
        self._steps[key] += steps
        self._mailbox.add_steps(key, steps)

    def note_breach(self, message: str) -> None:
        """Warn, once, of a rule that was broken."""
        if message not in self._breaches:
            self._breaches.append(message)
            self._mailbox.post(self.token, "breach", message)
            notify(message)

    def entries(self) -> list[Entry]:
        """Those of this process in order, and then any that only subprocesses made."""
        arguments = dict(self._arguments)
        steps = Counter(self._steps)
        for key, kind, content in self._mailbox.letters():
            if kind == "arguments":
                arguments.setdefault(key, json.loads(content))
            elif kind == "count":
                steps[key] += int.from_bytes(content, sys.byteorder)
        return [Entry(arguments.get(key, {}), steps[key]) for key in arguments | steps]

    def breaches(self) -> list[str]:
        """The rules that were broken, each once."""
        posted = [content.decode() for _, kind, content in self._mailbox.letters() if kind == "breach"]
        return list(dict.fromkeys(self._breaches + posted))


class Account:
    """What one environment reports to. A copy of it in the same process reports to the same ledger.

    SuperSuit, for one, makes its vector environments by pickling.
    """

    def __init__(self, ledger: Ledger, key: str) -> None:
        self._ledger = ledger
        self._key = key

    def add_steps(self, steps: int) -> None:
        """Count some steps."""
        self._ledger.add_steps(self._key, steps)

    def note_breach(self, message: str) -> None:
        """Warn of a rule that was broken."""
        self._ledger.note_breach(message)

    def __setstate__(self, state: dict[str, Any]) -> None:
        copy = state["_ledger"]
        self._ledger = _ORIGINALS.get(copy.token, copy)
        self._key = state["_key"]


class _Mailbox:
    """A temporary folder. The process that made it only reads it, and every other process only writes to it."""

    def __init__(self) -> None:
        self._owner = os.getpid()
        self._counts: dict[tuple[int, str], memoryview | None] = {}  # By process and account.
        self._folder: Path | None = None
        with suppress(OSError):
            self._folder = Path(tempfile.mkdtemp(prefix="limited-repair-"))
            weakref.finalize(self, _remove_folder, self._folder, self._owner)

    def post(self, key: str, kind: str, text: str) -> None:
        """In a subprocess, leave a text for the owner."""
        path = self._new_path(key, kind)
        if path is not None:
            write_atomically(path, text, overwrite=True)

    def add_steps(self, key: str, steps: int) -> None:
        """In a subprocess, add to an integer that is mapped to a file. So it is up to date however the process ends."""
        process = os.getpid()
        if process == self._owner:
            return
        if (process, key) not in self._counts:
            self._counts[process, key] = _mapped_integer(self._new_path(key, "count"))
        count = self._counts[process, key]
        if count is not None:
            count[0] += steps

    def letters(self) -> list[tuple[str, str, bytes]]:
        """For the owner: the key, the kind and the content of each file that subprocesses have left."""
        if os.getpid() != self._owner or self._folder is None:
            return []
        letters = []
        with suppress(FileNotFoundError):  # A copy may outlive the original, and so its folder.
            for name in os.listdir(self._folder):
                key, _, kind = name.rpartition(".")
                if kind in ("arguments", "count", "breach"):  # Any other is still being written.
                    letters.append((key.partition(".")[0], kind, (self._folder / name).read_bytes()))
        return letters

    def _new_path(self, key: str, kind: str) -> Path | None:
        """A name that no other process has, or None if this process has nothing to post, or nowhere."""
        if os.getpid() == self._owner or self._folder is None or not self._folder.is_dir():
            return None
        return self._folder / f"{key}.{uuid4().hex}.{kind}"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_counts": {}}


def _mapped_integer(path: Path | None) -> memoryview | None:
    if path is None:
        return None
    path.write_bytes(bytes(_COUNT_BYTES))
    with path.open("r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), _COUNT_BYTES)).cast("Q")


def _remove_folder(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked process inherits this finaliser.
        shutil.rmtree(folder, ignore_errors=True)

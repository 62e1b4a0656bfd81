"""How everything here is timed, and the rows in which the results are reported."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

MEMORY_TARGET = 1  # In gigabytes, for every row that has a target for its peak memory.


class Row(NamedTuple):
    """One row of the table in docs/speed.md."""

    what: str
    ours: str
    """Our time or rate."""
    beside: str = ""
    """The time or rate of what we compare with."""
    result: str = ""
    target: str = ""
    met: bool | None = None
    """Whether the target is met, or None if there is no target."""


def best_seconds(*functions, rounds=7):
    """Return the seconds of each function's quickest call. They take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            started = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def total_seconds(*functions, rounds):
    """Return the seconds of all of each function's calls. They take turns, as in `best_seconds`."""
    by_round = [best_seconds(*functions, rounds=1) for _ in range(rounds)]
    return [sum(seconds) for seconds in zip(*by_round, strict=True)]


def per_second(count, seconds):
    """Write a rate in millions or thousands a second."""
    rate = count / seconds
    if rate >= 1e6:
        return f"{rate / 1e6:.3g}M/s"
    return f"{rate / 1e3:.0f}k/s"


def duration(seconds):
    """Write a time in seconds or milliseconds."""
    if seconds >= 1:
        return f"{seconds:.3g} s"
    return f"{seconds * 1e3:.3g} ms"


def time_and_memory(seconds, gigabytes):
    """Write a time and a peak of memory."""
    return f"{duration(seconds)}, {gigabytes:.2f} GB"


def ratio_row(what, peer, count, seconds, target=None):
    """Return a row that compares our rate with a peer's.

    ``seconds`` is a pair: our time and the peer's, for ``count`` steps each. ``target`` is how many times as fast as
    the peer we aim to be.
    """
    our_seconds, peer_seconds = seconds
    speed_up = peer_seconds / our_seconds
    row = Row(
        what=what,
        ours=per_second(count, our_seconds),
        beside=f"{peer}: {per_second(count, peer_seconds)}",
        result=f"{speed_up:.3g}x",
    )
    if target is None:
        return row
    return row._replace(target=f"{target}x", met=speed_up >= target)


def in_new_process(*arguments, cold=False):
    """Run Python with these arguments in a temporary folder, and return what it prints.

    A ``cold`` process finds no compiled code in the cache, and decides for itself whether to compile.
    """
    with tempfile.TemporaryDirectory() as folder:
        environment = dict(os.environ)
        if cold:
            environment["NUMBA_CACHE_DIR"] = folder
            environment["LIMITED_REPAIR_COMPILE"] = ""
        command = [sys.executable, *arguments]
        process = subprocess.run(command, check=True, capture_output=True, text=True, cwd=folder, env=environment)
    return process.stdout


def peak_gigabytes():
    """Return the most memory that this process has held. On Linux, it is that of a child process if that is more."""
    status = Path("/proc/self/status")
    if not status.exists():
        peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak_bytes / 1e9

    # On Linux, the figure of getrusage is inherited from the parent process, so we read the kernel's own.
    after_label = status.read_text().split("VmHWM:")[1]
    own_kibibytes = int(after_label.split()[0])
    child_kibibytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return max(own_kibibytes, child_kibibytes) * 1024 / 1e9

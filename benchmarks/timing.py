"""How everything here is timed."""

import subprocess
import sys
import tempfile
import time
from typing import NamedTuple


class Row(NamedTuple):
    what: str
    ours: str
    beside: str
    result: str
    target: str
    met: bool | None


def best_seconds(*functions, rounds=7):
    """Each function's quickest call. They take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            started = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - started)
    return best


def per_second(count, seconds):
    rate = count / seconds
    return f"{rate / 1e6:.3g}M/s" if rate >= 1e6 else f"{rate / 1e3:.0f}k/s"


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def ratio_row(what, peer, count, seconds, target):
    """``seconds`` are ours and the peer's, for ``count`` steps each."""
    ratio = seconds[1] / seconds[0]
    ours, theirs = (per_second(count, each) for each in seconds)
    return Row(what, ours, f"{peer}: {theirs}", f"{ratio:.3g}x", f"{target}x", ratio >= target)


def in_new_process(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.run(
            [sys.executable, *arguments], check=True, capture_output=True, text=True, cwd=folder
        ).stdout

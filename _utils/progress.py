"""A progress bar on stderr, for work that turns out to be long."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_SECONDS_BEFORE_BAR = 1.0  # Quicker work shows nothing.
_SECONDS_BETWEEN_LINES = 10  # Away from a terminal, where each report stays in the log.


@contextmanager
def progress_bar(label: str, total: float, enabled: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far, out of ``total``, and shows it.

    The bar appears only once the work has taken a while. Away from a terminal, a line is printed now and then instead.
    """
    started = time.monotonic()
    last_printed = started
    bar: Any = None

    def report(done: float) -> None:
        """Move the bar, which is made on first need, or print a line if the bar is hidden and one is due."""
        nonlocal bar, last_printed
        now = time.monotonic()
        if not enabled or now - started < _SECONDS_BEFORE_BAR:
            return

        if bar is None:
            bar = _start_bar(label, total)
        bar.update(bar.task_ids[0], completed=done)
        if bar.disable and now - last_printed > _SECONDS_BETWEEN_LINES:
            last_printed = now
            bar.console.print(f"{label}: {min(done / total, 1):.0%}", markup=False, highlight=False)

    try:
        yield report
    finally:
        if bar is not None and not bar.disable:
            bar.stop()


def _start_bar(label: str, total: float) -> Any:
    """Return a running `rich` bar with one task. It is disabled unless stderr is a terminal or a notebook."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    can_redraw = console.is_terminal or console.is_jupyter
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not can_redraw,
    )
    bar.add_task(label, total=total)
    bar.start()
    return bar

"""Running independent jobs, on this machine through joblib or on a Dask cluster.

A job's arguments and result travel by value, so workers need no shared disk.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any, TypeVar

from .errors import InputError, whole_number
from .extras import require_extra

_Result = TypeVar("_Result")
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 120


def core_count() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def run_jobs(
    function: Callable[..., _Result],
    jobs: Sequence[tuple[Any, ...]],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, _Result]]:
    """Yield each job's index and result as it ends.

    If a job raises, the others still run and are yielded, and the first error is raised after them.
    """
    workers = core_count() if workers is None else whole_number("jobs", workers, 1, 1024)
    if not jobs:
        return
    tasks = [(function, index, arguments) for index, arguments in enumerate(jobs)]
    errors = []
    for index, result, error in _on_cluster(tasks, scheduler) if scheduler else _locally(tasks, workers):
        if error is None:
            yield index, result
        else:
            errors.append(error)
    if errors:
        raise errors[0]


_Outcome = tuple[int, Any, Exception | None]


def _attempt(task: tuple[Callable[..., Any], int, tuple[Any, ...]]) -> _Outcome:
    function, index, arguments = task
    try:
        return index, function(*arguments), None
    except Exception as error:
        return index, None, error


def _locally(tasks: list[Any], workers: int) -> Iterator[_Outcome]:
    """A worker's death stops the whole pool, so the unfinished jobs are started again.

    After a second death, the jobs that may have been running go one at a time, and only the one to blame fails.
    """
    from joblib import Parallel, delayed

    pending, workers = dict(enumerate(tasks)), min(workers, len(tasks))

    def run(indices: list[int]) -> Generator[_Outcome, None, bool]:
        # One job a batch, so that a finished job is handed over without waiting for another.
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
        try:
            for outcome in pool(delayed(_attempt)(tasks[index]) for index in indices):
                del pending[outcome[0]]
                yield outcome
        except BrokenExecutor:
            return False
        return True

    while pending:
        if (yield from run(list(pending))) or (yield from run(list(pending))):
            return
        for index in list(pending)[: 2 * workers]:
            if not (yield from run([index])):
                del pending[index]
                cause = "ended its worker process each time it ran. If memory ran out, use fewer processes."
                yield index, None, InputError(f"Job {index + 1} of {len(tasks)} {cause}")


def _on_cluster(tasks: list[Any], scheduler: str) -> Iterator[_Outcome]:
    require_extra("cluster", "Running on a Dask cluster")
    from distributed import Client, as_completed

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"The Dask scheduler at {scheduler!r} has no workers.") from None
        # The scheduler gives a dead worker's job to another.
        # As an argument, a tuple that starts with a function would be taken for a task by Dask before 2025.
        futures = [client.submit(partial(_attempt, task), pure=False) for task in tasks]
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # The job killed its workers, or they cannot import the package.
                yield futures.index(future), None, InputError(f"A job failed on the cluster: {error!r}")
            future.release()

"""Running independent jobs, on this machine through joblib or on a Dask cluster.

A job's arguments and result travel by value, so workers need no shared disk.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import Any, NamedTuple, TypeVar

from .errors import InputError, whole_number
from .extras import require_extra

_Result = TypeVar("_Result")

_MOST_WORKERS = 1024
_JOBS_STARTED_PER_WORKER = 2  # joblib hands a pool this many jobs for each worker at a time.

# How long to wait for a cluster's scheduler to answer, and then for its first worker, which may still be starting.
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


class _Task(NamedTuple):
    """A job as it is sent to a worker."""

    function: Callable[..., Any]
    job_index: int
    arguments: tuple[Any, ...]


class _Outcome(NamedTuple):
    """How a job ended: with a result, or with an error."""

    job_index: int
    result: Any = None
    error: Exception | None = None


def core_count() -> int:
    """Return the number of processor cores that this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


def run_jobs(
    function: Callable[..., _Result],
    jobs: Sequence[tuple[Any, ...]],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, _Result]]:
    """Call ``function(*job)`` for each job, and yield each job's index and result as it ends.

    The jobs run on the Dask cluster at the address ``scheduler``, or else in ``workers`` processes here, which is by
    default one for each core. If a job raises, the others still run and are yielded, and the first error is raised
    after them.
    """
    if workers is None:
        workers = core_count()
    else:
        workers = whole_number("jobs", workers, 1, _MOST_WORKERS)
    if not jobs:
        return

    tasks = [_Task(function, index, arguments) for index, arguments in enumerate(jobs)]
    if scheduler:
        outcomes = _run_on_cluster(tasks, scheduler)
    else:
        outcomes = _run_locally(tasks, min(workers, len(tasks)))

    errors = []
    try:
        for outcome in outcomes:
            if outcome.error is None:
                yield outcome.job_index, outcome.result
            else:
                errors.append(outcome.error)
    finally:
        outcomes.close()  # Stops the workers at once, even while a traceback keeps this frame alive.
    if errors:
        raise errors[0]


def _attempt(task: _Task) -> _Outcome:
    """Run one job in a worker. An error is returned and not raised, so that it does not stop the other jobs."""
    try:
        return _Outcome(task.job_index, result=task.function(*task.arguments))
    except Exception as error:
        return _Outcome(task.job_index, error=error)


def _run_locally(tasks: list[_Task], workers: int) -> Generator[_Outcome, None, None]:
    """Yield the outcome of each task from a pool of processes, even if some of them die.

    A worker's death stops the whole pool, so the unfinished jobs are started again. After a second death, the jobs that
    may have been running go one at a time, and only the one to blame fails.
    """
    unfinished = {task.job_index: task for task in tasks}
    while unfinished:
        for _ in range(2):
            pool_survived = yield from _run_in_pool(list(unfinished.values()), workers, unfinished)
            if pool_survived:
                return

        suspects = list(unfinished.values())[: _JOBS_STARTED_PER_WORKER * workers]
        for task in suspects:
            pool_survived = yield from _run_in_pool([task], workers, unfinished)
            if not pool_survived:
                del unfinished[task.job_index]
                error = InputError(
                    f"Job {task.job_index + 1} of {len(tasks)} ended its worker process each time it ran. "
                    "If memory ran out, use fewer processes."
                )
                yield _Outcome(task.job_index, error=error)


def _run_in_pool(tasks: list[_Task], workers: int, unfinished: dict[int, _Task]) -> Generator[_Outcome, None, bool]:
    """Yield each task's outcome as it ends, and take it off ``unfinished``. Return False if a worker died first."""
    from joblib import Parallel, delayed

    # One job a batch, so that a finished job is handed over without waiting for another.
    pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
    try:
        for outcome in pool(delayed(_attempt)(task) for task in tasks):
            del unfinished[outcome.job_index]
            yield outcome
    except BrokenExecutor:
        return False
    return True


def _run_on_cluster(tasks: list[_Task], scheduler: str) -> Generator[_Outcome, None, None]:
    """Yield the outcome of each task from a Dask cluster, whose scheduler gives a dead worker's job to another."""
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

        # As an argument, a tuple that starts with a function would be taken for a task by Dask before 2025.
        futures = [client.submit(partial(_attempt, task), pure=False) for task in tasks]
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:  # The job killed its workers, or they cannot import the package.
                failure = InputError(f"A job failed on the cluster: {error!r}")
                yield _Outcome(futures.index(future), error=failure)
            future.release()

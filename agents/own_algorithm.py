"""Somebody's own algorithm, named as module:function, as `benchmark` runs it."""

import hashlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import InputError, InputNotice, notify, whole_number
from limited_repair._utils.extras import MissingExtraError
from limited_repair._utils.importing import importable_from_here, loaded, script_of
from limited_repair._utils.scripts import Script
from limited_repair.baselines import Solution
from limited_repair.baselines.planning.comparison import Asking, Standing, standing
from limited_repair.baselines.policies.adapters import PolicyAdapter, own_episode_start
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.policies.views import observation_of

from .settings import algorithm_defaults, algorithm_name
from .track_envs import TrackEnvs, stepped_values
from .tracks import check_allowed
from .training import Stopwatch, TrainingJob, json_safe, versions

_OVERRUN = 1.1  # A last rollout may run over the budget, so only a clear overrun is reported.


def is_own(algo: str) -> bool:
    """Whether the name is of the form module:function."""
    return ":" in str(algo)


def read_algorithm(algo: str) -> Script | None:
    """The algorithm's code as it is now, which every run then uses. One that cannot be imported is refused."""
    with blamed_on_algorithm(algo):
        script = script_of(algo)
    if script is None:
        return None
    _warn_if_imported(algo, script)
    # Only importing it shows which folders it adds to sys.path. Their modules are its neighbours too.
    with warnings.catch_warnings(action="ignore", category=InputNotice), _function(algo, script) as (_, added):
        pass
    return script_of(algo, added)


def _warn_if_imported(algo: str, script: Script) -> None:
    if algo.rpartition(":")[0] == script.name and script.name in sys.modules:
        notify(
            f"Each run imports {script.name} afresh from its file, so changes that this program made to the module "
            "take no effect. Pass those as `settings`."
        )


def own_settings(job: TrainingJob) -> dict[str, Any]:
    """What tells one run from another. It has a digest of the algorithm's code, so an edit there means a new run."""
    return json_safe(_arguments(job)) | {"source": job.script.digest if job.script else _digest_of_file(job.algo)}


def run_own(job: TrainingJob, solution: Solution) -> tuple[Standing, dict[str, Any]]:
    """Call ``function(envs, seed, steps, **settings)``, and score its policy. This also gives a record of the run."""
    envs = TrackEnvs(job.model, job.track)
    arguments = _arguments(job)
    with _function(job.algo, job.script) as (function, _):
        stopwatch = Stopwatch()
        with blamed_on_algorithm(job.algo):
            policy = function(envs, job.seed, arguments.pop("steps"), **arguments)
        if not callable(policy) and not hasattr(policy, "predict"):
            kind = type(policy).__name__
            raise InputError(f"{job.algo} must return a policy to be scored, but it returned a {kind}.")
        record = {"track": job.track, "algorithm": job.algo, "seed": job.seed, "steps": envs.steps} | stopwatch.read()

        used = envs.arguments or envs.usual_arguments(aids=False)
        with blamed_on_algorithm(job.algo):
            result = standing(solution, job.algo, policy, **_asking(job, policy, solution, envs))
    return result, record | {"settings": own_settings(job), "environment": json_safe(used), "versions": versions()}


def _asking(job: TrainingJob, policy: Policy, solution: Solution, envs: TrackEnvs) -> Asking:
    """How to run the policy: as it tells itself, or else as in the environments in which it took the most steps."""
    used = envs.arguments or envs.usual_arguments(aids=False)
    observation = observation_of(solution.model, policy)
    if observation is None:
        observation = used["observation"]
        _warn_if_unclear(job, envs, "observation", "observation")
    else:
        check_allowed(job.track, used | {"observation": observation})
    episode_start = own_episode_start(policy)
    if episode_start is None:
        episode_start = "renewal" if used["cycle"] else "once"
        if len(stepped_values(envs, "cycle")) > 1 and _may_have_memory(solution, policy, observation):
            _warn_if_unclear(job, envs, "cycle", "episode_start")
    return Asking(observation=observation, episode_start=episode_start)


def _may_have_memory(solution: Solution, policy: Policy, observation: str) -> bool:
    ask = PolicyAdapter(solution.model, policy, observation=observation)
    return ask.has_memory() and ask.heeds_episodes


def _warn_if_unclear(job: TrainingJob, envs: TrackEnvs, argument: str, attribute: str) -> None:
    if len(stepped_values(envs, argument)) > 1:
        notify(
            f"{job.algo} stepped environments that differ in {argument!r}. Its policy is scored as in those with the "
            f"most steps, where that is {envs.arguments[argument]!r}. To choose, give the policy an attribute "
            f"{attribute!r}."
        )


def warn_if_over_budget(job: TrainingJob, steps: int) -> None:
    if is_own(job.algo) and steps > _OVERRUN * (budget := _arguments(job)["steps"]):
        notify(f"{job.algo} took {steps:,} steps with seed {job.seed}, on a budget of {budget:,}.")


@contextmanager
def blamed_on_algorithm(algo: str) -> Iterator[None]:
    """Around a user's code: what it prints stays off stdout, and what it raises names it."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except MissingExtraError:
        raise
    except Exception as error:
        raise InputError(f"The algorithm {algo} raised {type(error).__name__}: {error}") from error


def _arguments(job: TrainingJob) -> dict[str, Any]:
    usual = algorithm_defaults(algorithm_name(None, job.track), job.track)
    return dict(job.changes) | {"steps": whole_number("steps", job.changes.get("steps", usual["steps"]), 1)}


@contextmanager
def _function(algo: str, script: Script | None) -> Iterator[tuple[Callable[..., Any], list[str]]]:
    """The algorithm, and a list that by the end has the folders that its script added to ``sys.path``."""
    with ExitStack() as stack:
        importable_from_here()
        added = stack.enter_context(script.leaving_no_trace()) if script else []
        with blamed_on_algorithm(algo):
            function = stack.enter_context(loaded(algo, script))
        if not callable(function):
            raise InputError(f"{algo} must be a function of (envs, seed, steps), not a {type(function).__name__}.")
        yield function, added


def _digest_of_file(algo: str) -> str | None:
    """For an algorithm that is no script of its own, as in ``__main__``: a digest of its function's file, if any."""
    with _function(algo, None) as (function, _):
        while isinstance(function, partial):
            function = function.func
        code = getattr(inspect.unwrap(function), "__code__", None)
    source = Path(getattr(code, "co_filename", ""))
    return hashlib.sha256(source.read_bytes()).hexdigest()[:10] if source.is_file() else None

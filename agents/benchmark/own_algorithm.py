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
from limited_repair.agents.kind import TrainingJob
from limited_repair.agents.kinds import kind_for_model
from limited_repair.agents.records import Stopwatch, json_safe, versions
from limited_repair.agents.track_envs import TrackEnvs, ledger_of, stepped_values, steps_taken
from limited_repair.baselines.fleet.adapter import is_one_for_each
from limited_repair.baselines.fleet.views import stated_observation
from limited_repair.baselines.policies.adapters import PolicyAdapter, trained_episode_start
from limited_repair.baselines.policies.family import family_view
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.policies.views import observation_of
from limited_repair.baselines.problems.base import AnyProblem, PolicyScore, ScoreOptions
from limited_repair.envs.tracks import check_allowed
from limited_repair.models import Family, Fleet

from .baselines import BASELINES

_OVERRUN = 1.1  # A last rollout may run over the budget, so only a clear overrun is reported.
DIGEST_LENGTH = 10  # Hexadecimal digits. Stored runs are found by them, so it must never change.


def is_own(algo: str) -> bool:
    """Whether the name is of the form module:function, or one of the baselines that enter in the same way."""
    return ":" in str(algo) or algo in BASELINES


def read_algorithm(algo: str) -> Script | None:
    """The algorithm's code as it is now, which every run then uses. One that cannot be imported is refused."""
    if algo in BASELINES:
        return None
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
    module_name, _, _ = algo.rpartition(":")
    if module_name == script.name and script.name in sys.modules:
        notify(
            f"Each run imports {script.name} afresh from its file, so changes that this program made to the module "
            "take no effect. Pass those as `settings`."
        )


def own_settings(job: TrainingJob) -> dict[str, Any]:
    """What tells one run from another. It has a digest of the algorithm's code, so an edit there means a new run."""
    digest = job.script.digest if job.script else _digest_of_file(job.algo)
    return json_safe(_arguments(job)) | {"source": digest}


def run_own(job: TrainingJob, problem: AnyProblem) -> tuple[PolicyScore, dict[str, Any]]:
    """Call ``function(envs, seed, steps, **settings)``, and score its policy. This also gives a record of the run."""
    envs = TrackEnvs(job.model, job.track)
    settings = _arguments(job)
    steps = settings.pop("steps")
    with _function(job.algo, job.script) as (function, _):
        stopwatch = Stopwatch()
        with blamed_on_algorithm(job.algo):
            policy = function(envs, job.seed, steps, **settings)
        is_one_policy = callable(policy) or hasattr(policy, "predict")
        if not is_one_policy and not (isinstance(job.model, Fleet) and is_one_for_each(policy)):
            kind = type(policy).__name__
            raise InputError(f"{job.algo} must return a policy to be scored, but it returned a {kind}.")
        record = {
            "track": job.track,
            "algorithm": job.algo,
            "seed": job.seed,
            "steps": steps_taken(envs),
            **stopwatch.read(),
        }
        environment = envs.arguments or envs.usual_arguments(aids=False)

        # The policy may still need its script's modules, so it is scored while they are imported.
        with blamed_on_algorithm(job.algo):
            options = _how_to_run(job, policy, envs, environment)
            score = problem.score(policy, options)
            record |= problem.further_figures(policy, options, score)
    _warn_of_unkept_rules(job, envs)
    record["settings"] = own_settings(job)
    record["environment"] = json_safe(environment)
    record["versions"] = versions()
    return score, record


def _warn_of_unkept_rules(job: TrainingJob, envs: TrackEnvs) -> None:
    """Say which of the track's rules were broken, in any process, and whether the budget could not be checked."""
    for breach in ledger_of(envs).breaches():
        notify(f"{job.algo} broke a rule with seed {job.seed}, so that run does not count for the track. {breach}")
    if steps_taken(envs) == 0:
        notify(
            f"No steps of {job.algo} were counted, so its budget and the track's rules were not checked. Only the "
            "environments from its argument `envs` count, and only on this machine."
        )


def _how_to_run(job: TrainingJob, policy: Policy, envs: TrackEnvs, environment: dict[str, Any]) -> ScoreOptions:
    """A policy is run as it tells itself, or else as in the ``environment`` in which it took the most steps."""
    if isinstance(job.model, Family):
        context = family_view(job.model, policy, context=environment["context"]).observer.context
        check_allowed(job.track, {"context": context})
        return ScoreOptions(context=context)

    is_fleet = isinstance(job.model, Fleet)
    observation = stated_observation(policy) if is_fleet else observation_of(job.model, policy)
    if observation is None:
        observation = environment["observation"]
        _warn_if_unclear(job, envs, "observation", "observation")
    else:
        check_allowed(job.track, environment | {"observation": observation})
    if is_fleet:
        return ScoreOptions(observation=observation, show_group=environment.get("show_group"))

    episode_start = trained_episode_start(policy)
    if episode_start is None:
        episode_start = "renewal" if environment["cycle"] else "once"
        if len(stepped_values(envs, "cycle")) > 1 and _may_have_memory(job, policy, observation):
            _warn_if_unclear(job, envs, "cycle", "episode_start")
    return ScoreOptions(observation=observation, episode_start=episode_start)


def _may_have_memory(job: TrainingJob, policy: Policy, observation: str) -> bool:
    adapter = PolicyAdapter(job.model, policy, observation=observation)
    return adapter.has_memory() and adapter.heeds_episodes


def _warn_if_unclear(job: TrainingJob, envs: TrackEnvs, argument: str, attribute: str) -> None:
    if len(stepped_values(envs, argument)) > 1:
        notify(
            f"{job.algo} stepped environments that differ in {argument!r}. Its policy is scored as in those with the "
            f"most steps, where that is {envs.arguments[argument]!r}. To choose, give the policy an attribute "
            f"{attribute!r}."
        )


def warn_if_over_budget(job: TrainingJob, steps: int) -> None:
    """Say so if somebody's own algorithm took clearly more steps than it was given."""
    if not is_own(job.algo):
        return
    budget = _arguments(job)["steps"]
    if steps > _OVERRUN * budget:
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
    """The user's settings, with the budget of the track's usual algorithm unless they give another."""
    usual_steps = kind_for_model(job.model).usual_steps(job.model, job.track)
    steps = job.changes.get("steps", usual_steps)
    return dict(job.changes) | {"steps": whole_number("steps", steps, 1)}


@contextmanager
def _function(algo: str, script: Script | None) -> Iterator[tuple[Callable[..., Any], list[str]]]:
    """The algorithm, and a list that by the end has the folders that its script added to ``sys.path``."""
    if algo in BASELINES:
        yield BASELINES[algo], []
        return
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
    if not source.is_file():
        return None
    return hashlib.sha256(source.read_bytes()).hexdigest()[:DIGEST_LENGTH]

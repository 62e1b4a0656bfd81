"""From a word on the command line to a policy, for any kind of problem."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from limited_repair._utils.errors import suggestion
from limited_repair._utils.extras import MissingExtraError
from limited_repair._utils.importing import imported_policy
from limited_repair.agents import Agent
from limited_repair.agents.kinds import kind_for_model
from limited_repair.agents.sb3.files import load_sb3, newest_zip
from limited_repair.agents.storage import AGENT_FILE, load_agent_of_kind, shipped_agent
from limited_repair.baselines.policies.adapters import OtherModelNotice
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.models import InputError

from .presenters.base import AnyPresenter
from .text import output

# Any other word is looked up without solving the problem.
_BEST_POLICY_NAMES = ("optimal", "lookahead", "bayesian-learner")


def find_policy(word: str, presenter: AnyPresenter, observation: str | None = None) -> Policy:
    """The policy that a word names: a built-in one, a stable-baselines3 file, one of our agents, or a user's own."""
    problem: AnyProblem = presenter.problem
    policy: Policy | None = _built_in_policy(word, presenter)
    if policy is not None:
        return policy

    files = _sb3_files(word)
    if files is not None:
        archive, statistics = files
        with blamed_on(word):
            policy = load_sb3(archive, problem, statistics, observation)
    elif Path(word).exists() or word in kind_for_model(problem.model).shipped:
        policy = _saved_agent(word, problem)
    elif ":" in word:
        with blamed_on(word):
            policy = imported_policy(word)
    else:
        hint = suggestion(word, ["optimal", *presenter.rule_words, "agent"])
        raise InputError(f"{word!r} is no built-in policy, agent's folder, .zip or module:attribute. {hint}")
    return policy


def _built_in_policy(word: str, presenter: AnyPresenter) -> Policy | None:
    """The solver's policy, a tuned rule or the shipped agent, if the word names one of them."""
    problem: AnyProblem = presenter.problem
    name = _as_word(word)
    if name in _BEST_POLICY_NAMES and name in (_as_word(problem.best_policy_name), "optimal"):
        return problem.best_policy
    for short_name, rule in presenter.rule_words.items():
        if name in (short_name, rule.replace(" ", "-")):
            return problem.tuned_rule(rule)
    if name == "agent" and not Path(word).exists():
        agent = shipped_agent(problem.model)
        if agent is None:
            raise InputError(f"No agent ships for {problem.model.name!r}. Train one, and give its folder.")
        return agent
    return None


def _as_word(name: str) -> str:
    return name.casefold().replace("_", "-").replace(" ", "-")


def _saved_agent(word: str, problem: AnyProblem) -> Policy:
    """One of our agents. On the command line, a folder wins over a scenario of the same name."""
    source = Path(word) if Path(word).exists() else word
    agent: Policy = load_agent_of_kind(kind_for_model(problem.model), source, problem.model)
    if isinstance(agent, Agent) and agent.model != problem.model:
        output.notice(f"{word} was trained on another model of this shape ({agent.model.name!r}).")
        warnings.simplefilter("ignore", OtherModelNotice)  # It would say the same, without the agent's name.
    return agent


def _sb3_files(word: str) -> tuple[Path, Path | None] | None:
    """The stable-baselines3 file that a word stands for, with any statistics that it names."""
    archive, plus, statistics = word.partition(".zip+")
    if plus:
        return Path(archive + ".zip"), Path(statistics)
    path = Path(word)
    if not path.is_dir():
        return (path, None) if word.endswith(".zip") else None
    if (path / AGENT_FILE).exists():
        return None
    newest = newest_zip(path)
    if newest is None:
        return None
    output.remark(f"Using {newest}")
    return newest, None


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Around a user's code: what it prints stays off stdout, and what it raises is bad input."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except MissingExtraError:
        raise
    except InputError as error:
        message = str(error)
        if not message.startswith(name):
            message = f"{name}: {message}"
        raise InputError(message) from None
    except Exception as error:
        raise InputError(f"The policy {name} raised {type(error).__name__}: {error}") from None

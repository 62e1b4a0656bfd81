"""From a word on the command line to a policy."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from limited_repair._utils.errors import InputNotice, suggestion
from limited_repair._utils.extras import MissingExtraError
from limited_repair._utils.importing import imported_policy
from limited_repair.agents import load_agent
from limited_repair.agents.sb3.files import load_sb3, newest_zip
from limited_repair.agents.storage import AGENT_FILE
from limited_repair.baselines import RunToFailure, Solution, tune_rules
from limited_repair.baselines.policies.adapters import OtherModelNotice
from limited_repair.baselines.policies.protocol import Policy
from limited_repair.models import SCENARIOS, InputError, UnitModel, load_model

from .text import output

_RULES = {
    "age": "age",
    "periodic": "periodic inspection",
    "periodic-inspection": "periodic inspection",
    "risk": "risk threshold",
    "risk-threshold": "risk threshold",
}


def scenario_of(model: UnitModel) -> str | None:
    return next((name for name in SCENARIOS if model == load_model(name)), None)


def find_policy(
    word: str, model: UnitModel, solution: Callable[[], Solution], observation: str | None = None
) -> Policy:
    plain = word.casefold().replace("_", "-").replace(" ", "-")
    if plain == "optimal":
        return solution().policy
    if plain == "run-to-failure":
        return RunToFailure(model)
    if plain in _RULES:
        return tune_rules(model)[_RULES[plain]]
    if plain == "agent" and not Path(word).exists():
        scenario = scenario_of(model)
        if scenario is None:
            raise InputError(f"No agent ships for {model.name!r}. Train one, and give its folder.")
        return load_agent(scenario)
    if files := sb3_files(word):
        with blamed_on(word):
            return load_sb3(files[0], model, files[1], observation)  # type: ignore[no-any-return]
    if Path(word).exists() or word in SCENARIOS:
        agent = load_agent(Path(word) if Path(word).exists() else word, model)
        if agent.model != model:
            warnings.warn(f"{word} was trained on another model of this shape ({agent.model.name!r}).", InputNotice, 1)
            warnings.simplefilter("ignore", OtherModelNotice)  # It would say the same, without the agent's name.
        return agent
    if ":" in word:
        with blamed_on(word):
            return imported_policy(word)  # type: ignore[no-any-return]
    hint = suggestion(word, ["optimal", "run-to-failure", "age", "periodic", "risk", "agent"])
    raise InputError(f"{word!r} is no built-in policy, agent's folder, .zip or module:attribute. {hint}")


def sb3_files(word: str) -> tuple[Path, Path | None] | None:
    """The stable-baselines3 file that a word stands for, with any statistics that it names."""
    archive, plus, statistics = word.partition(".zip+")
    if plus:
        return Path(archive + ".zip"), Path(statistics)
    if not Path(word).is_dir():
        return (Path(word), None) if word.endswith(".zip") else None
    newest = None if (Path(word) / AGENT_FILE).exists() else newest_zip(Path(word))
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
        raise InputError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None
    except Exception as error:
        raise InputError(f"The policy {name} raised {type(error).__name__}: {error}") from None

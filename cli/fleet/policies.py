"""From a word on the command line to a fleet's policy."""

from contextlib import suppress
from pathlib import Path

from limited_repair._utils.errors import suggestion
from limited_repair._utils.importing import imported_policy
from limited_repair.agents import FleetAgent, load_fleet_agent
from limited_repair.agents.sb3.files import load_sb3
from limited_repair.agents.storage import SHIPPED_FLEETS
from limited_repair.baselines import FleetSolution
from limited_repair.baselines.fleet.policies import AnyFleetPolicy
from limited_repair.baselines.fleet.tuning import RULES, tune_fleet_rule
from limited_repair.cli.policies import blamed_on, sb3_files
from limited_repair.models import FLEET_SCENARIOS, Fleet, InputError


def shipped_agent(fleet: Fleet) -> FleetAgent | None:
    """The first agent that ships and knows all the fleet's kinds of unit."""
    for name in dict.fromkeys(SHIPPED_FLEETS.values()):
        with suppress(InputError):
            return load_fleet_agent(name, fleet)
    return None


def find_policy(word: str, solution: FleetSolution) -> AnyFleetPolicy:
    fleet, plain = solution.fleet, word.casefold().replace("_", " ").replace("-", " ")
    if plain == "index":
        return solution.policy
    if plain in RULES:
        return tune_fleet_rule(fleet, plain)
    if plain == "agent" and not Path(word).exists():
        if (agent := shipped_agent(fleet)) is None:
            raise InputError(f"No agent ships for {fleet.name!r}. Train one, and give its folder.")
        return agent
    if files := sb3_files(word):
        with blamed_on(word):
            return load_sb3(files[0], fleet, files[1])  # type: ignore[no-any-return]
    if Path(word).exists() or word in FLEET_SCENARIOS:
        return load_fleet_agent(Path(word) if Path(word).exists() else word, fleet)
    if ":" in word:
        with blamed_on(word):
            return imported_policy(word)  # type: ignore[no-any-return]
    hint = suggestion(word, ["index", *(name.replace(" ", "-") for name in RULES), "agent"])
    raise InputError(f"{word!r} is no built-in policy of a fleet, agent's folder, .zip or module:attribute. {hint}")

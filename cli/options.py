"""Arguments and options that several commands share."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from limited_repair._utils.atomic import check_writable
from limited_repair.models import Fleet, InputError, UnitModel, load_fleet, load_model
from limited_repair.models.io.fleet.file import is_fleet
from limited_repair.models.io.matrices import read_number
from limited_repair.models.wording import periods_per_year

# The headings of a command's help.
PROBLEM = "The problem"
SOLVING = "Solving"
TRAINING = "Training"
RUNNING = "Running a policy"
WORKERS = "Where the work is done"
OUTPUT = "Output"

TIME_LIMIT = 50.0
PICTURE_FORMATS = (".png", ".svg", ".pdf")
ANY_DISCOUNT = 0.5  # Lets a model that needs a discount be read, before its real one is known.

_HIGHEST_INTEREST = 0.5  # More is surely a factor that was written as a percentage.
_YEARLY = ("", "year", "yr", "a year", "per year")
_NO_SETTINGS = ("model", "algo", "seed", "track", "out", "overwrite", "progress", "callback")
_PYTHON_WORDS = {"True": True, "False": False, "None": None}

ModelArgument = Annotated[str, Argument(metavar="MODEL", help="A scenario's name, a model file or a fleet file.")]
MaxGap = Annotated[
    str | None,
    Option(
        metavar="T",
        help='The longest allowed gap between inspections: periods, or as "2 years".',
        rich_help_panel=PROBLEM,
    ),
]
Discount = Annotated[
    str | None,
    Option(
        metavar="FACTOR|RATE%",
        help="In place of the model's: a factor for one period (0.95), a yearly interest rate (4%), or 1 for none.",
        rich_help_panel=PROBLEM,
    ),
]

TimeLimit = Annotated[float, Option(help="Seconds allowed for solving a noisy model.", rich_help_panel=SOLVING)]
Draws = Annotated[
    int | None,
    Option(
        metavar="N",
        help="Draws that carry a fit's uncertainty through; 0 for none.  [default: 100]",
        rich_help_panel=SOLVING,
    ),
]

Track = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="What the learner may use: informed, model-free or memory. For a family: unknown-model or any-model.  "
        "[default: the first of each]",
        rich_help_panel=TRAINING,
    ),
]
Steps = Annotated[float | None, Option(metavar="N", help="Environment steps to train for.", rich_help_panel=TRAINING)]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change any training setting. Can be repeated.", rich_help_panel=TRAINING
    ),
]

Observation = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="What your policy sees: belief, features, last-seen or raw.  [default: its own, or belief]",
        rich_help_panel=RUNNING,
    ),
]
EpisodeStart = Annotated[
    str | None,
    Option(
        metavar="once|renewal",
        help="When a policy with memory is told that an episode starts.  [default: as in its training, or once]",
        rich_help_panel=RUNNING,
    ),
]
POLICY_HELP = (
    "optimal, run-to-failure, age, periodic, risk, agent (the one that ships for the scenario), "
    "an agent's folder, a stable-baselines3 .zip or its folder, or your own as module:attribute. "
    "For a fleet, optimal is our best policy, and index, worst-first, fixed-rounds, opportunistic and own-plans "
    "replace age, periodic and risk."
)

Jobs = Annotated[int | None, Option(help="Processes to use.  [default: one for each core]", rich_help_panel=WORKERS)]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.", rich_help_panel=WORKERS)
]

Json = Annotated[bool, Option("--json", help="Print one JSON object instead.", rich_help_panel=OUTPUT)]
Force = Annotated[bool, Option("--force", help="Overwrite files that exist.", rich_help_panel=OUTPUT)]
Csv = Annotated[Path | None, Option("--csv", help="Write the table to this CSV file.", rich_help_panel=OUTPUT)]
Plot = Annotated[Path | None, Option(help="Draw the picture in this PNG, SVG or PDF file.", rich_help_panel=OUTPUT)]

Seed = Annotated[int, Option(min=0, help="Decides the random numbers.")]


def open_model(source: str, discount: str | None) -> UnitModel:
    """The model of one unit that a command's MODEL and ``--discount`` name."""
    if discount is None:
        return load_model(source)
    if "%" in discount:
        with warnings.catch_warnings(action="ignore"):  # The model is read again with its real discount.
            model = load_model(source, discount=ANY_DISCOUNT)
        return load_model(source, discount=_factor_of_interest(model, discount))
    return load_model(source, discount=read_number("--discount", discount))


def open_fleet(source: str, discount: str | None) -> Fleet:
    """The fleet that a command's MODEL and ``--discount`` name. A discount of 1 removes the fleet's own."""
    fleet = load_fleet(source)
    if discount is None:
        return fleet

    if "%" in discount:
        models = [group.model for group in fleet.groups if group.model.period_unit == fleet.period_unit]
        factor = _factor_of_interest(models[0], discount)
    else:
        factor = read_number("--discount", discount)
    return fleet.replace(discount=None if factor == 1 else factor)


def _factor_of_interest(model: UnitModel, discount: str) -> float:
    """A yearly interest rate, such as "4%", as the factor for one of the model's periods."""
    rate, _, time_unit = discount.partition("%")
    interest = read_number("--discount", rate.strip()) / 100
    if not 0 <= interest < _HIGHEST_INTEREST or time_unit.strip(" /").casefold() not in _YEARLY:
        raise InputError(
            f"--discount {discount}: a percentage is a yearly interest rate, from 0% to below {_HIGHEST_INTEREST:.0%}. "
            "Write a factor for one period as a plain number, such as 0.95."
        )
    periods = periods_per_year(model)
    if periods is None:
        raise InputError(
            f"--discount {discount} is a yearly interest rate, but the model's period is {model.period_unit!r}. "
            'Set period_unit to a length of time such as "month", or give the factor for one period, such as 0.95.'
        )
    return float((1 + interest) ** (-1 / periods))


def require_unit(command: str, source: str) -> None:
    """Refuse a fleet, for a command that takes only the model of one unit."""
    if is_fleet(source):
        raise InputError(f"{command} takes the model of one unit, but {source} is a fleet.")


def check_outputs(force: bool, *files: Path | None, plot: Path | None = None, source: Path | str | None = None) -> None:
    """Before the work, so that none of it is lost to a bad file name. Even ``force`` does not cover ``source``."""
    if plot is not None and plot.suffix.casefold() not in PICTURE_FORMATS:
        raise InputError(f"{plot}: a picture's name must end in {', '.join(PICTURE_FORMATS)}.")
    paths = [path for path in (*files, plot) if path is not None]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"Each output needs a file of its own, but these were given: {', '.join(map(str, paths))}.")
    for path in paths:
        if source is not None and Path(source).is_file() and path.resolve() == Path(source).resolve():
            raise InputError(f"{path} is this command's input, so it cannot be its output too.")
        check_writable(path, force)


def listed(texts: list[str] | None) -> list[str]:
    """The items of an option that can be repeated, or hold several with commas between them."""
    items = []
    for text in texts or ():
        items += [item.strip() for item in text.split(",")]
    return [item for item in items if item]


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    """The values by name, of an option that is given as NAME=VALUE any number of times."""
    values = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name.strip() or not value.strip():
            raise InputError(f"{option} takes a name, =, and a value, not {text!r}.")
        values[name.strip()] = value.strip()
    return values


def training_settings(steps: float | None, texts: list[str] | None) -> dict[str, Any]:
    """The changes that ``--steps`` and ``--set`` ask for."""
    settings: dict[str, Any] = {}
    if steps is not None:
        settings["steps"] = int(steps) if steps.is_integer() else steps  # Training refuses a fraction by name.
    for name, text in assignments("--set", texts).items():
        if name in _NO_SETTINGS:
            raise InputError(f"--set cannot change {name!r}, which is no training setting.")
        settings[name] = _setting_value(text)
    return settings


def _setting_value(text: str) -> Any:
    """A value in JSON, one of Python's three words, or else plain text."""
    if text in _PYTHON_WORDS:
        return _PYTHON_WORDS[text]
    try:
        return json.loads(text)
    except ValueError:
        return text

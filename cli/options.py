"""Arguments and options that several commands share."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from limited_repair._utils.atomic import check_writable
from limited_repair.models import InputError, UnitModel, load_model
from limited_repair.models.io.matrices import read_number
from limited_repair.models.wording import periods_per_year

ModelArgument = Annotated[str, Argument(metavar="MODEL", help="A scenario's name, a model file or a fleet file.")]
MaxGap = Annotated[
    str | None, Option(metavar="T", help='The longest allowed gap between inspections: periods, or as "2 years".')
]
Draws = Annotated[
    int | None, Option(metavar="N", help="Draws that carry a fit's uncertainty through; 0 for none.  [default: 100]")
]
Discount = Annotated[
    str | None,
    Option(
        metavar="FACTOR|RATE%",
        help="In place of the model's: a factor for one period (0.95), a yearly interest rate (4%), or 1 for none.",
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that exist.")]
Seed = Annotated[int, Option(min=0, help="Decides the random numbers.")]
Csv = Annotated[Path | None, Option("--csv", help="Write the table to this CSV file.")]
Plot = Annotated[Path | None, Option(help="Draw the picture in this PNG, SVG or PDF file.")]
TimeLimit = Annotated[float, Option(help="Seconds allowed for solving a noisy model.")]
Jobs = Annotated[int | None, Option(help="Processes to use.  [default: one for each core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")]
Steps = Annotated[float | None, Option(metavar="N", help="Environment steps to train for.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change any training setting. Can be repeated."),
]
EpisodeStart = Annotated[
    str | None,
    Option(
        metavar="once|renewal",
        help="When a policy with memory is told that an episode starts.  [default: as in its training, or once]",
    ),
]
Observation = Annotated[
    str | None,
    Option(
        metavar="NAME", help="What your policy sees: belief, features, last-seen or raw.  [default: its own, or belief]"
    ),
]
Track = Annotated[str, Option(metavar="NAME", help="What the learner may use: informed, model-free or memory.")]
POLICY_HELP = (
    "optimal, run-to-failure, age, periodic, risk, agent (the one that ships for the scenario), "
    "an agent's folder, a stable-baselines3 .zip or its folder, or your own as module:attribute. "
    "For a fleet, index (the default), worst-first, fixed-rounds and own-plans replace optimal, age, periodic and risk."
)
TIME_LIMIT = 50.0
PICTURE_FORMATS = (".png", ".svg", ".pdf")


def open_model(source: str, discount: str | None) -> UnitModel:
    """The model that a command's MODEL and ``--discount`` name."""
    if discount is None:
        return load_model(source)
    rate, percent, per = discount.partition("%")
    if not percent:
        return load_model(source, discount=read_number("--discount", discount))
    interest = read_number("--discount", rate.strip()) / 100
    if not 0 <= interest < 0.5 or per.strip(" /").casefold() not in ("", "year", "yr", "a year", "per year"):
        raise InputError(
            f"--discount {discount}: a percentage is a yearly interest rate, from 0% to below 50%. "
            "Write a factor for one period as a plain number, such as 0.95."
        )
    with warnings.catch_warnings(action="ignore"):  # The model is read again below.
        model = load_model(source, discount=0.5)
    if (periods := periods_per_year(model)) is None:
        raise InputError(
            f"--discount {discount} is a yearly interest rate, but the model's period is {model.period_unit!r}. "
            'Set period_unit to a length of time such as "month", or give the factor for one period, such as 0.95.'
        )
    return load_model(source, discount=(1 + interest) ** (-1 / periods))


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
    return [item.strip() for text in texts or () for item in text.split(",") if item.strip()]


def assignments(option: str, texts: list[str] | None) -> dict[str, str]:
    found = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"{option} takes a name, =, and a value, not {text!r}.")
        found[key] = value
    return found


def training_settings(steps: float | None, texts: list[str] | None) -> dict[str, Any]:
    settings: dict[str, Any] = {} if steps is None else {"steps": int(steps) if steps % 1 == 0 else steps}
    for key, text in assignments("--set", texts).items():
        if key in ("model", "algo", "seed", "track", "out", "overwrite", "progress", "callback"):
            raise InputError(f"--set cannot change {key!r}, which is no training setting.")
        try:
            settings[key] = json.loads({"True": "true", "False": "false", "None": "null"}.get(text, text))
        except ValueError:
            settings[key] = text
    return settings

"""The ``init`` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from limited_repair._utils.atomic import check_writable, write_atomically
from limited_repair.cli.options import OUTPUT, Discount, Force, Json, open_fleet, open_model
from limited_repair.cli.text import output
from limited_repair.models import FLEET_SCENARIOS, InputError
from limited_repair.models.io.fleet.file import is_fleet
from limited_repair.models.io.fleet.writing import fleet_files
from limited_repair.models.io.saving import model_text
from limited_repair.models.scenarios.units import RECIPES

EXAMPLES = """Examples:
limited-repair init wearout --out pump.toml
limited-repair init fleet-mixed
"""


def init(
    source: Annotated[
        str, Argument(metavar="[MODEL]", help="The scenario, built-in fleet or model file to copy.")
    ] = "wearout",
    discount: Discount = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The file to write.  [default: model.toml, or fleet.toml]", rich_help_panel=OUTPUT),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented model or fleet file to edit."""
    if is_fleet(source):
        kind = "fleet"
        out = out or Path("fleet.toml")
        name = source
        texts = _fleet_files(source, discount, out)
    else:
        kind = "model"
        out = out or Path("model.toml")
        name, text = _model_file(source, discount)
        texts = {out: text}

    for path in texts:  # All or none are written.
        check_writable(path, force)
    for path, text in texts.items():
        write_atomically(path, text, overwrite=force)

    model_files = [str(path) for path in texts if path != out]
    if as_json:
        output.print_json({kind: name, "out": out})
    elif model_files:
        output.say(f"Wrote {out}, and its models: {', '.join(model_files)}.", f"Then run: limited-repair solve {out}")
    else:
        output.say(f"Wrote {out}. Edit it, then run: limited-repair solve {out}")


def _model_file(source: str, discount: str | None) -> tuple[str, str]:
    """The model's name, and its file's text. A scenario's wear is written by its few parameters."""
    model = open_model(source, discount)
    if source not in RECIPES:
        return model.name, model_text(model)
    scenario = RECIPES[source]()
    return model.name, model_text(model, scenario.source, scenario.deterioration)


def _fleet_files(source: str, discount: str | None, out: Path) -> dict[Path, str]:
    """The text of a built-in fleet's file, and of the model files that it needs."""
    if source not in FLEET_SCENARIOS:
        raise InputError(f"{source} is a fleet file already. To start another, copy it, or name a built-in fleet.")
    return fleet_files(source, out, open_fleet(source, discount).discount)

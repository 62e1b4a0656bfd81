"""The commands that write a model to a file: ``init`` and ``export``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from limited_repair._utils.atomic import write_atomically
from limited_repair.cli.options import Discount, Force, Json, ModelArgument, check_outputs, open_model
from limited_repair.cli.text import output
from limited_repair.models import load_model
from limited_repair.models.io.matrices import read_number
from limited_repair.models.io.saving import model_text
from limited_repair.models.scenarios.units import RECIPES

_STEP_DISCOUNT = (
    "The file's factor for each step. For a renewal cycle only 1 is exact, but many solvers refuse it. "
    "A yearly interest rate (4%) takes the place of the model's own discount.  [default: 0.9999, or the model's own]"
)


def init(
    source: Annotated[
        str, Argument(metavar="[MODEL]", help="The scenario, built-in fleet or model file to copy.")
    ] = "wearout",
    out: Annotated[Path | None, Option(metavar="FILE", help="[default: model.toml, or fleet.toml]")] = None,
    force: Force = False,
    discount: Discount = None,
    as_json: Json = False,
) -> None:
    """Write a commented model or fleet file to edit."""
    model, out = open_model(source, discount), out or Path("model.toml")
    scenario = RECIPES[source]() if source in RECIPES else None
    text = model_text(model, scenario.source, scenario.deterioration) if scenario else model_text(model)
    write_atomically(out, text, overwrite=force)
    if as_json:
        output.print_json({"model": model.name, "out": out})
    else:
        output.say(f"Wrote {out}. Edit it, then run: limited-repair solve {out}")


def export(
    source: ModelArgument,
    out: Annotated[Path, Option(metavar="FILE", help="The .POMDP file to write.")],
    cost_rate: Annotated[float | None, Option(help="What a period of life earns.  [default: the optimum]")] = None,
    discount: Annotated[str | None, Option(metavar="FACTOR|RATE%", help=_STEP_DISCOUNT)] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a model in Cassandra's .POMDP format."""
    from limited_repair.cli.text.describe import solved
    from limited_repair.models.io.pomdp_file import STEP_DISCOUNT, check_exportable, is_plainly_discounted, pomdp_text

    model, factor = load_model(source, discount=0.5 if discount and "%" in discount else None), STEP_DISCOUNT
    if discount and ("%" in discount or is_plainly_discounted(model)):
        model = open_model(source, discount)
    elif discount:
        factor = read_number("--discount", discount)
    check_outputs(force, out, source=source)
    check_exportable(model, factor)
    if is_plainly_discounted(model):
        rate, factor, what = 0.0, model.discount or factor, f"a step is one {model.period_unit}"
    else:
        rate = solved(model).objective * (1 - (model.discount or 0.0)) if cost_rate is None else cost_rate
        what = f"one unit's life, where a {model.period_unit} earns {rate:.10g}"
    write_atomically(out, pomdp_text(model, rate, factor), overwrite=force)
    if as_json:
        output.print_json({"model": model.name, "out": out, "cost_rate": rate, "discount": factor})
    else:
        output.say(f"Wrote {out}: {what}, with discount {factor:g}.")

"""The ``export`` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from limited_repair._utils.atomic import write_atomically
from limited_repair.cli.options import (
    OUTPUT,
    PROBLEM,
    Force,
    Json,
    ModelArgument,
    check_outputs,
    open_model,
    require_unit,
)
from limited_repair.cli.text import output
from limited_repair.models import UnitModel, load_model
from limited_repair.models.io.matrices import read_number

EXAMPLES = """Examples:
limited-repair export wearout-noisy --out wearout.POMDP
"""

_STEP_DISCOUNT = (
    "The file's factor for each step. For a renewal cycle only 1 is exact, but many solvers refuse it. "
    "A yearly interest rate (4%) takes the place of the model's own discount.  [default: 0.9999, or the model's own]"
)


def export(
    source: ModelArgument,
    out: Annotated[Path, Option(metavar="FILE", help="The .POMDP file to write.", rich_help_panel=OUTPUT)],
    cost_rate: Annotated[
        float | None, Option(help="What a period of life earns.  [default: the optimum]", rich_help_panel=PROBLEM)
    ] = None,
    discount: Annotated[
        str | None, Option(metavar="FACTOR|RATE%", help=_STEP_DISCOUNT, rich_help_panel=PROBLEM)
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a model in Cassandra's .POMDP format."""
    from limited_repair.models.io.pomdp_file import check_exportable, is_plainly_discounted, pomdp_text

    require_unit("export", source)
    model, step_discount = _model_and_step_discount(source, discount)
    check_outputs(force, out, source=source)
    check_exportable(model, step_discount)
    if is_plainly_discounted(model):
        cost_rate = 0.0
        step_discount = model.discount or step_discount
        meaning = f"a step is one {model.period_unit}"
    else:
        if cost_rate is None:
            cost_rate = _optimal_rate(model)
        meaning = f"one unit's life, where a {model.period_unit} earns {cost_rate:.10g}"

    write_atomically(out, pomdp_text(model, cost_rate, step_discount), overwrite=force)
    if as_json:
        output.print_json({"model": model.name, "out": out, "cost_rate": cost_rate, "discount": step_discount})
    else:
        output.say(f"Wrote {out}: {meaning}, with discount {step_discount:g}.")


def _model_and_step_discount(source: str, discount: str | None) -> tuple[UnitModel, float]:
    """``--discount`` is the model's if it is an interest rate or a step is a period. Otherwise it is the file's."""
    from limited_repair.models.io.pomdp_file import STEP_DISCOUNT, is_plainly_discounted

    if discount and "%" in discount:
        return open_model(source, discount), STEP_DISCOUNT
    model = load_model(source)
    if not discount:
        return model, STEP_DISCOUNT
    if is_plainly_discounted(model):
        return open_model(source, discount), STEP_DISCOUNT
    return model, read_number("--discount", discount)


def _optimal_rate(model: UnitModel) -> float:
    """The least cost per period. With a discount, it is the steady payment that is worth the least discounted cost."""
    from limited_repair.cli.text.describe import solved

    least_cost = solved(model).objective
    if model.discount is None:
        return least_cost
    return least_cost * (1 - model.discount)

"""The ``paper`` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from limited_repair.cli.options import OUTPUT, PROBLEM, Force, Json, check_outputs
from limited_repair.cli.text import output
from limited_repair.models import load_model

EXAMPLES = """Examples:
limited-repair paper --out figures
limited-repair paper --model wearout --format svg --out figures
"""

_FIGURES = range(1, 9)  # The paper's own numbers for them.


def paper(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures.", rich_help_panel=OUTPUT)],
    model: Annotated[
        str, Option(help="Draw the figures for this scenario or model file instead.", rich_help_panel=PROBLEM)
    ] = "paper",
    suffix: Annotated[str, Option("--format", help="png, svg or pdf.", rich_help_panel=OUTPUT)] = "png",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Redraw the paper's figures, and check its claims."""
    from limited_repair.baselines.paper.claims import section_five_claims
    from limited_repair.cli.figures import paper_figures, save_figure

    problem = load_model(model)
    paths = [out / f"figure-{number}.{suffix}" for number in _FIGURES]
    for path in paths:
        check_outputs(force, plot=path)
    for figure, path in zip(paper_figures(problem), paths, strict=True):
        save_figure(figure, path, overwrite=force)
    output.remark(f"Wrote {paths[0]} to {paths[-1].name}")
    claims = section_five_claims() if problem == load_model("paper") else []
    if as_json:
        output.print_json({"model": problem.name, "figures": paths, "claims": claims})
    elif claims:
        rows = [(claim.claim, claim.computed, "yes" if claim.holds else "no") for claim in claims]
        output.table(["Section V says", "its printed model gives", "holds"], rows)

"""The list of commands, and what becomes of errors. A command imports its work when it runs."""

import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from limited_repair import __version__
from limited_repair._utils.extras import MissingExtraError
from limited_repair.models import FLEET_SCENARIOS, SCENARIOS, InputError
from limited_repair.models.scenarios.families import FAMILY_RECIPES

from .commands import (
    advise,
    benchmark,
    compare,
    explain,
    export,
    fit,
    init,
    paper,
    report,
    simulate,
    solve,
    sweep,
    train,
)
from .help import GroupedCommand
from .text import output

_BAD_INPUT = 2  # The exit code, as for a mistyped option.

_COMMANDS = (
    (solve.solve, solve.EXAMPLES),
    (simulate.simulate, simulate.EXAMPLES),
    (train.train, train.EXAMPLES),
    (compare.compare, compare.EXAMPLES),
    (explain.explain, explain.EXAMPLES),
    (benchmark.benchmark, benchmark.EXAMPLES),
    (paper.paper, paper.EXAMPLES),
    (init.init, init.EXAMPLES),
    (fit.fit, fit.EXAMPLES),
    (advise.advise, advise.EXAMPLES),
    (sweep.sweep, sweep.EXAMPLES),
    (report.report, report.EXAMPLES),
    (export.export, export.EXAMPLES),
)

app = typer.Typer(
    help="Maintenance with hidden wear and limited, imperfect repairs.\n\n"
    f"MODEL is a model file or a scenario: {', '.join(SCENARIOS)}.\n\n"
    f"Most commands also take a fleet of several units: a fleet file, or {', '.join(FLEET_SCENARIOS)}.\n\n"
    f"train, compare and benchmark also take a family of models: a family file, or {', '.join(FAMILY_RECIPES)}.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command, _examples in _COMMANDS:
    app.command(cls=GroupedCommand, epilog=_examples)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"limited-repair {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_print_version)] = False,
) -> None:
    # The library's messages name Python arguments, and this lets them name the command's flags instead.
    command = context.command.commands[context.invoked_subcommand]  # type: ignore[attr-defined]
    output.flags = {}
    for parameter in command.params:
        flag = parameter.opts[0]
        if flag.startswith("--"):
            output.flags[parameter.name] = flag


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input ends in one plain sentence, and not in a traceback."""
    with warnings.catch_warnings():
        output.collect_warnings()
        try:
            app(arguments, prog_name="limited-repair")
        except (InputError, MissingExtraError, OSError) as error:
            output.remark(f"Error: {output.with_flags(str(error))}")
            sys.exit(_BAD_INPUT)

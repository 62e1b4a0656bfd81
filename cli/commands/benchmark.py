"""The ``benchmark`` command."""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from limited_repair._utils.atomic import write_atomically
from limited_repair.cli.options import (
    OUTPUT,
    TIME_LIMIT,
    TRAINING,
    Discount,
    Force,
    Jobs,
    Json,
    Scheduler,
    Settings,
    Steps,
    TimeLimit,
    Track,
    check_outputs,
    listed,
    training_settings,
)
from limited_repair.cli.text import output
from limited_repair.models import InputError

EXAMPLES = """Examples:
limited-repair benchmark paper wearout --algo ppo,dqn --seeds 1-5 --out results
limited-repair benchmark wearout --track model-free --algo my_agent.py:train --out results
"""

_KIND = "limited-repair benchmark"
_HEAD_OF_SUMMARY = 100  # Bytes. A summary of ours states its kind within them.
_SEEDS = re.compile(r"(?P<first>\d{1,10})(?:-(?P<last>\d{1,10}))?")
_ALGORITHMS = (
    "One or more of ppo, maskable-ppo, a2c, dqn, recurrent-ppo, certainty-equivalent, q-learning, and your own as "
    "module:function. For a fleet, ours are ppo, central-ppo and decentralised-ppo, and for a family recurrent-ppo "
    "and ppo.  [default: ppo; for the memory and unknown-model tracks, recurrent-ppo]"
)
_OUT = "The folder for runs and results. Give it again to resume."


def benchmark(
    sources: Annotated[
        list[str], Argument(metavar="MODEL...", help="Scenarios' names, model files, fleets or families.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help=_OUT, rich_help_panel=OUTPUT)],
    discount: Discount = None,
    algo: Annotated[list[str] | None, Option(help=_ALGORITHMS, rich_help_panel=TRAINING)] = None,
    track: Track = None,
    seeds: Annotated[str, Option(help="A list or a range, as in 1,2,3 or 0-4.", rich_help_panel=TRAINING)] = "0-4",
    steps: Steps = None,
    settings: Settings = None,
    time_limit: TimeLimit = TIME_LIMIT,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Train over models, algorithms and seeds, and aggregate."""
    from limited_repair.agents.benchmark import runner
    from limited_repair.cli.figures import save_figure
    from limited_repair.cli.presenters.opening import open_presenter

    presenters = [open_presenter(source, discount, time_limit) for source in sources]
    presenter_class = type(presenters[0])  # The runner refuses a mix of kinds.
    summary = out / "summary.json"
    table = out / "runs.csv"
    picture = out / "curves.png" if presenter_class.draws_curves else None
    # A folder's own summary is made anew from its runs. Anybody else's file of that name is kept.
    check_outputs(force or _is_ours(summary), summary, table, picture)

    changes = training_settings(steps, settings)
    results = runner.benchmark(
        [presenter.problem for presenter in presenters],
        [*listed(algo)] or [None],
        _seeds_in(seeds),
        out,
        track=track,
        settings=changes,
        report=output.remark,
        jobs=jobs,
        scheduler=scheduler,
    )

    presenter_of = {presenter.problem: presenter for presenter in presenters}
    result_presenters = [presenter_of[result.problem] for result in results]
    entries = []
    rows = []
    for presenter, result in zip(result_presenters, results, strict=True):
        entry = presenter.result_json(result)
        entries.append(entry)
        rows += presenter.result_csv(entry)

    content = {"kind": _KIND, "settings": changes, "results": entries}
    write_atomically(summary, output.json_text(content) + "\n", overwrite=True)
    output.write_csv(table, rows, force=True)
    if picture is None:
        output.remark(f"Wrote {summary}")
    else:
        save_figure(presenter_class.curves_figure(result_presenters, results), picture, overwrite=True)
        output.remark(f"Wrote {summary} and {picture}")
    if as_json:
        output.print_json(content)
    else:
        presenter_class.print_results(result_presenters, entries)


def _is_ours(summary: Path) -> bool:
    if not summary.is_file():
        return False
    with summary.open("rb") as file:
        return f'"kind": "{_KIND}"'.encode() in file.read(_HEAD_OF_SUMMARY)


def _seeds_in(text: str) -> list[int]:
    """The seeds of a text such as "1,2,5-9"."""
    from limited_repair.agents.benchmark.runner import MAX_RUNS

    seeds: list[int] = []
    for item in listed([text]):
        match = _SEEDS.fullmatch(item)
        listed_seeds = range(0)
        if match is not None:
            listed_seeds = range(int(match["first"]), int(match["last"] or match["first"]) + 1)
        if not 1 <= len(listed_seeds) <= MAX_RUNS:
            raise InputError(
                f"--seeds takes whole numbers and rising ranges of up to {MAX_RUNS:,}, as in 1,2,5-9, not {item!r}."
            )
        seeds += listed_seeds
    return seeds

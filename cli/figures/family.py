"""The cumulative regret of several policies on a family."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from limited_repair.baselines import FamilyEstimate
from limited_repair.cli.comparison import ScoredPolicy
from limited_repair.cli.text.output import percent
from limited_repair.models import Family

from .style import COLOURS, label, styled

_DASHES = ("-", "--", ":")  # For when the colours run out.
_MOST_TIMES_THE_MEDIAN = 3  # The axis shows no more regret than this, so one poor policy cannot flatten the rest.
_HEADROOM = 1.05


@styled
def regret_figure(family: Family, rows: Sequence[ScoredPolicy]) -> Figure:
    """A curve for each policy. One that learns bends downwards, and one that does not is straight."""
    figure = Figure(figsize=(10, 5))
    axes = figure.subplots()
    runs: list[FamilyEstimate] = [row.score.details for row in rows]

    # The legend lists the policies as their curves end, from the top down.
    for number, (row, run) in reversed(list(enumerate(zip(rows, runs, strict=True)))):
        periods, regrets = np.array(run.curve).T
        dashes, colour = divmod(number, len(COLOURS))
        name = f"{label(row.name)}: {percent(run.excess, 1)}"
        axes.plot(periods, regrets, _DASHES[dashes % len(_DASHES)], color=COLOURS[colour], linewidth=2, label=name)

    totals = [run.excess * run.horizon for run in runs]
    highest = min(max(totals), _MOST_TIMES_THE_MEDIAN * float(np.median(totals)))
    if highest > 0:
        axes.set_ylim(0, _HEADROOM * highest)
    unit = label(family.template.period_unit, 16)
    model_count = len(runs[0].excess_by_model)
    axes.set(
        xlim=(0, runs[0].horizon),
        xlabel=f"time, in {unit}s",
        ylabel=f"cumulative regret, in {unit}s of optimal cost",
        title=f"{label(family.name)}: the mean over the {model_count:,} models of {label(runs[0].split)}",
    )
    figure.legend(loc="outside right center", title="excess")
    return figure

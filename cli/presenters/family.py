"""A family, as `train`, `compare` and `benchmark` show it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from limited_repair._utils.arguments import refuse_arguments
from limited_repair.agents.benchmark.results import Result, aggregate
from limited_repair.agents.benchmark.run_files import read_further_figures
from limited_repair.baselines import FamilyEstimate, PolicyScore
from limited_repair.baselines.problems.base import ScoreOptions
from limited_repair.baselines.problems.family import REFERENCES, FamilyProblem
from limited_repair.baselines.scoring.regret.family import HORIZON
from limited_repair.cli.comparison import ScoredPolicy, reference_policies
from limited_repair.cli.text import output
from limited_repair.models import load_family

from .base import Presenter, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DECIMALS = 2  # Of a percentage. An excess is known to a few tenths of a point.
_MEANING = "The excess is what a policy loses against an owner who knows the model, as a mean over the models."


class FamilyPresenter(Presenter[FamilyProblem]):
    """Each policy is graded by its mean excess over the models' own optima."""

    rule_words: ClassVar[Mapping[str, str]] = {name.replace(" ", "-"): name for name in REFERENCES}

    @classmethod
    def open(cls, source: str, discount: str | None, time_limit: float) -> Self:
        refuse_arguments("a family, whose aim is the average cost", discount=discount)
        return cls(FamilyProblem(load_family(source), time_limit))

    def labels(self) -> Row:
        family = self.problem.model
        return {"family": family.name, "period_unit": family.template.period_unit}

    def headline(self) -> str:
        family = self.problem.model
        model = family.template
        splits = ", ".join(f"{len(family.models(split)):,} in {split}" for split in family.splits)
        return f"{family.name}: models with {model.levels} working levels and K = {model.max_repairs}; {splits}."

    # compare

    def rank(self, row: ScoredPolicy) -> tuple[float, ...]:
        return (row.score.details.excess,)

    def policy_json(self, row: ScoredPolicy) -> Row:
        return {"name": row.name, **self.agent_json(row.score), "description": row.description}

    def policy_csv(self, row: ScoredPolicy) -> Row:
        cells = self.policy_json(row)
        del cells["curve"]
        cells["excess_low"], cells["excess_high"] = cells.pop("excess_interval")
        cells["low"], cells["high"] = cells.pop("interval")
        return cells

    def print_comparison(self, rows: Sequence[ScoredPolicy]) -> None:
        table = []
        for row in rows:
            run: FamilyEstimate = row.score.details
            description = "is shown the model's numbers" if run.context else row.description
            interval = output.percent_range(*run.excess_interval)
            table.append([row.name, _percent(run.excess), interval, output.amount(run.average_cost, 4), description])
        output.table(["policy", "excess", "95% interval", "optimum + regret", ""], table, numbers=[1, 3])
        output.say(_MEANING, f"It is measured {_method_phrase(rows[0].score.details)}.")

    def comparison_figure(self, rows: Sequence[ScoredPolicy]) -> "Figure":
        from limited_repair.cli.figures.family import regret_figure

        return regret_figure(self.problem.model, rows)

    # train

    def agent_json(self, score: PolicyScore) -> Row:
        figures = {name: value for name, value in vars(score.details).items() if name != "excess_by_model"}
        return figures | {"lower_bound": score.lower_bound}

    def agent_sentences(self, score: PolicyScore, training: Mapping[str, Any]) -> list[str]:
        run: FamilyEstimate = score.details
        return [
            f"Trained {training['algorithm']} on {self.problem.model.name} for {training['steps']:,} steps "
            f"in {training['seconds']:.0f} s, on the {training['track']} track with seed {training['seed']}.",
            f"The final agent is {_percent(run.excess)} above the models' own optima "
            f"(95% interval {output.percent_range(*run.excess_interval)}), {_method_phrase(run)}.",
        ]

    # benchmark

    def result_json(self, result: Result) -> Row:
        """The excess is that on the usual split. ``splits`` has it for each split that was scored."""
        usual_split = self.problem.usual_split
        runs = []
        for run in result.runs:
            splits = read_further_figures(run.folder, "splits")
            figures = {name: getattr(run, name) for name in ("seed", "average_cost", "steps", "seconds", "cpu_seconds")}
            runs.append(figures | splits[usual_split] | {"splits": splits, "folder": f"runs/{run.folder.name}"})

        over_seeds = {}
        for split in self.problem.scored_splits:
            excess, interval = aggregate([run["splits"][split]["excess"] for run in runs])
            over_seeds[split] = {"excess": excess, "excess_interval": interval}
        return self.labels() | {
            "algorithm": result.algorithm,
            "track": result.track,
            "horizon": HORIZON,
            **over_seeds[usual_split],
            "splits": over_seeds,
            "runs": runs,
            "policies": self._references,
        }

    @cached_property
    def _references(self) -> list[Row]:
        """The references' excess on each split, which is the same beside every algorithm."""
        rows = []
        for name, policy in reference_policies(self.problem).items():
            score = self.problem.score(policy)
            rows.append({"name": name} | self.problem.further_figures(policy, ScoreOptions(), score))
        return rows

    def result_csv(self, entry: Row) -> list[Row]:
        rows = []
        for run in entry["runs"]:
            row = {name: entry[name] for name in ("family", "algorithm", "track")}
            row |= {name: run[name] for name in ("seed", "steps", "seconds", "cpu_seconds", "folder")}
            rows += [row | {"split": split, "excess": figures["excess"]} for split, figures in run["splits"].items()]
        return rows

    @classmethod
    def print_results(cls, presenters: Sequence[Self], entries: Sequence[Row]) -> None:
        """A table for each family, with a column for each split."""
        for presenter in dict.fromkeys(presenters):
            splits = presenter.problem.scored_splits
            rows = [[policy["name"], *_excess_cells(policy, splits), ""] for policy in presenter._references]
            for owner, entry in zip(presenters, entries, strict=True):
                if owner is presenter:
                    by_seed = ", ".join(f"{run['seed']}: {_percent(run['excess'])}" for run in entry["runs"])
                    rows.append([entry["algorithm"], *_excess_cells(entry, splits), by_seed])
            output.say(presenter.headline())
            output.table(["policy", *(f"excess on {split}" for split in splits), f"each seed on {splits[0]}"], rows)
        output.say(
            _MEANING,
            f"An episode has {HORIZON:,} periods, and the agents are on the {entries[0]['track']} track. An agent's "
            "figure is the interquartile mean over the seeds. Each figure has its 95% interval.",
        )


def _percent(share: float) -> str:
    return output.percent(share, _DECIMALS)


def _method_phrase(run: FamilyEstimate) -> str:
    return f"on {run.split}, with {run.episodes:,} episodes of {run.horizon:,} periods for each model"


def _excess_cells(policy: Row, splits: Sequence[str]) -> list[str]:
    cells = []
    for split in splits:
        figures = policy["splits"][split]
        cells.append(f"{_percent(figures['excess'])} ({output.percent_range(*figures['excess_interval'])})")
    return cells

"""A single unit, as `train`, `compare` and `benchmark` show it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from limited_repair.agents.benchmark.results import Result, interquartile_mean
from limited_repair.baselines import CostSplit, PolicyScore
from limited_repair.baselines.planning.ladder import Ladder, ladder, rule_costs
from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.cli.comparison import ScoredPolicy
from limited_repair.cli.options import open_model
from limited_repair.cli.text import describe, output
from limited_repair.cli.text.benchmark import print_ladders, print_unit_results

from .base import Presenter, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIGITS = 7  # On the paper's scenarios, good policies differ only from the fourth digit on.
_RUN_COLUMNS = (
    "seed",
    "average_cost",
    "excess",
    "score",
    "seconds",
    "folder",
    "steps",
    "cpu_seconds",
    "discounted_cost",
)


class UnitPresenter(Presenter[UnitProblem]):
    """Each cost is graded by its excess over the solver's, and by its normalised score."""

    rule_words: ClassVar[Mapping[str, str]] = {
        "run-to-failure": "run to failure",
        "age": "age",
        "periodic": "periodic inspection",
        "risk": "risk threshold",
    }
    usual_periods = 500_000
    draws_curves = True

    @classmethod
    def open(cls, source: str, discount: str | None, time_limit: float) -> Self:
        problem = UnitProblem(open_model(source, discount), time_limit)
        problem.show_bounds = partial(describe.show_bounds, problem.model)
        return cls(problem)

    def labels(self) -> Row:
        return describe.labels(self.problem.model)

    def headline(self) -> str:
        return describe.headline(self.problem.model)

    # compare

    def policy_json(self, row: ScoredPolicy) -> Row:
        """One policy's cost and grade, and how the cost was found."""
        grade = self.problem.grade(row.score)
        return {
            "name": row.name,
            "average_cost": row.score.average_cost,
            "excess": grade.excess,
            "score": grade.score,
            "method": row.score.method,
            "interval": row.score.uncertain_interval,
            "split": row.score.split,
            "description": row.description,
            "discounted_cost": row.score.discounted_cost,
        }

    def policy_csv(self, row: ScoredPolicy) -> Row:
        """The JSON's figures, with the interval and the split spread over columns."""
        figures = self.policy_json(row)
        cells = {name: figures[name] for name in ("name", "average_cost", "excess", "score", "method")}
        cells["low"], cells["high"] = row.score.uncertain_interval or (None, None)
        if row.score.split is None:
            cells.update({kind.name: None for kind in fields(CostSplit)})
        else:
            cells.update(asdict(row.score.split))
        cells["description"] = row.description
        cells["period_unit"] = self.problem.model.period_unit
        if self.problem.model.discount:
            cells["discounted_cost"] = row.score.discounted_cost
        return cells

    def print_comparison(self, rows: Sequence[ScoredPolicy]) -> None:
        """The table has a column for the method only if some cost is not exact."""
        model = self.problem.model
        all_exact = all(row.score.method == "exact" for row in rows)
        headings = ["policy", describe.cost_heading(model), "excess", "score"]
        if not all_exact:
            headings.append("how")
        table = []
        for row in rows:
            grade = self.problem.grade(row.score)
            cost = output.amount(row.score.cost, _DIGITS)
            cells = [row.name, cost, output.percent(grade.excess), output.score(grade.score)]
            if not all_exact:
                cells.append(_method_phrase(row.score))
            table.append([*cells, row.description])
        output.table([*headings, ""], table, numbers=[1, 2, 3])

        scale = "A score of 0 is doing nothing, and 1 is optimal."
        if all_exact:
            output.say(f"{scale} Every cost is exact.")
        else:
            output.say(scale, "Estimates and simulations share their random numbers, and come with 95% intervals.")
        if model.noisy:
            output.say("The optimum is only bracketed, so excess and score are measured from its upper bound.")
        for line in describe.wide_bounds_caveat(self.problem.solution):
            output.say(line)

    def comparison_figure(self, rows: Sequence[ScoredPolicy]) -> "Figure":
        from limited_repair.cli.figures.comparison import comparison_figure

        return comparison_figure(self.problem, rows)

    # train

    def agent_json(self, score: PolicyScore) -> Row:
        """The agent's cost and grade, beside the optimum."""
        grade = self.problem.grade(score)
        return {
            "average_cost": score.average_cost,
            "discounted_cost": score.discounted_cost,
            "excess": grade.excess,
            "score": grade.score,
            "method": score.method,
            "interval": score.uncertain_interval,
            "optimum": self.problem.solution.objective,
            "optimum_bounds": self.problem.solution.bounds,
        }

    def agent_sentences(self, score: PolicyScore, training: Mapping[str, Any]) -> list[str]:
        """On a noisy model the excess is a range, since the optimum is."""
        model = self.problem.model
        solution = self.problem.solution
        grade = self.problem.grade(score)
        optimum = output.amount(solution.objective, _DIGITS)
        if model.noisy:
            verdict = (
                f"{describe.excess_range(solution.bounds, score.cost)} above the optimum. "
                f"Measured from the upper bound of {optimum}, its score is {output.score(grade.score)}"
            )
        else:
            verdict = (
                f"{output.percent(grade.excess)} above the optimum of {optimum}, a score of {output.score(grade.score)}"
            )
        if score.method == "exact":
            certainty = "exact"
        else:
            certainty = f"estimated; 95% interval {output.span(score.interval)}"
        meaning = "in all, discounted" if model.discount else f"per {model.period_unit}"
        return [
            f"Trained {training['algorithm']} on {model.name} for {training['steps']:,} steps "
            f"in {training['seconds']:.0f} s, on the {training['track']} track with seed {training['seed']}.",
            f"The final agent costs {output.amount(score.cost, _DIGITS)} {meaning} ({certainty}).",
            f"That is {verdict}.",
            *describe.wide_bounds_caveat(solution),
        ]

    # benchmark

    @cached_property
    def _rule_costs(self) -> dict[str, float]:
        return rule_costs(self.problem.model)

    @cached_property
    def _ladder(self) -> Ladder:
        return ladder(self.problem.solution, self._rule_costs)

    def result_json(self, result: Result) -> Row:
        """With a discount, the optimum, the intervals, the excess and the score refer to the discounted cost."""
        model = self.problem.model
        solution = self.problem.solution
        scale = NormalisedScore.of(model, solution.objective)
        runs = []
        for run in result.runs:
            grade = {"excess": scale.excess(run.objective), "score": scale.score(run.objective)}
            runs.append(vars(run) | grade | {"folder": f"runs/{run.folder.name}"})
        cost, (low, high) = result.cost
        return {
            "model": model.name,
            "period_unit": model.period_unit,
            "algorithm": result.algorithm,
            "track": result.track,
            "optimum": solution.objective,
            "optimum_bounds": solution.bounds,
            "average_cost": float(interquartile_mean([run.average_cost for run in result.runs])),
            "discounted_cost": cost if model.discount else None,
            "excess": scale.excess(cost),
            "score": scale.score(cost),
            "interval": (low, high),
            "excess_interval": [scale.excess(low), scale.excess(high)],
            "score_interval": [scale.score(high), scale.score(low)],
            "runs": runs,
            "rules": self._rule_costs,
            "ladder": self._ladder._asdict(),
        }

    def result_csv(self, entry: Row) -> list[Row]:
        rows = []
        for run in entry["runs"]:
            figures = {name: run[name] for name in _RUN_COLUMNS}
            rows.append({"model": entry["model"], "algorithm": entry["algorithm"], **figures, "track": entry["track"]})
        return rows

    @classmethod
    def print_results(cls, presenters: Sequence[Self], entries: Sequence[Row]) -> None:
        print_unit_results(entries)
        print_ladders({presenter.problem.model.name: presenter._ladder for presenter in presenters})

    @classmethod
    def curves_figure(cls, presenters: Sequence[Self], results: Sequence[Result]) -> "Figure":
        from limited_repair.cli.figures.curves import curves_figure

        return curves_figure(results, {presenter.problem.model: presenter._rule_costs for presenter in presenters})


def _method_phrase(score: PolicyScore) -> str:
    """How a cost was found, with its interval if it has one."""
    if score.method == "exact":
        return score.method
    if score.method == "bounded":
        return f"{score.method}: {output.proven(score.interval)}"
    return f"{score.method}: {output.span(score.interval)}"

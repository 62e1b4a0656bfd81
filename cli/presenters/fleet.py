"""A fleet, as `train`, `compare` and `benchmark` show it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from limited_repair.agents.benchmark.results import Result
from limited_repair.baselines import PolicyScore
from limited_repair.baselines.fleet.tuning import RULES
from limited_repair.baselines.problems.fleet import INDEX, FleetProblem
from limited_repair.cli.comparison import ScoredPolicy, reference_policies, scored
from limited_repair.cli.options import open_fleet
from limited_repair.cli.text import fleet as words
from limited_repair.cli.text import output

from .base import Presenter, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RUN_COLUMNS = ("seed", "average_cost", "interval", "seconds", "steps", "cpu_seconds", "discounted_cost")


class FleetPresenter(Presenter[FleetProblem]):
    """Each cost is an estimate, and is graded by its excess over the lower bound."""

    rule_words: ClassVar[Mapping[str, str]] = {rule.replace(" ", "-"): rule for rule in (INDEX, *RULES)}

    @classmethod
    def open(cls, source: str, discount: str | None, time_limit: float) -> Self:
        return cls(FleetProblem(open_fleet(source, discount), time_limit))

    def labels(self) -> Row:
        return words.labels(self.problem.solution)

    def headline(self) -> str:
        return words.headline(self.problem.model)

    # compare

    def policy_json(self, row: ScoredPolicy) -> Row:
        return {"name": row.name, **vars(row.score.details), "description": row.description}

    def policy_csv(self, row: ScoredPolicy) -> Row:
        return words.csv_row(self.policy_json(row)) | {"period_unit": self.problem.model.period_unit}

    def print_comparison(self, rows: Sequence[ScoredPolicy]) -> None:
        words.print_policies(self.problem.solution, [self.policy_json(row) for row in rows])

    def comparison_figure(self, rows: Sequence[ScoredPolicy]) -> "Figure":
        from limited_repair.cli.figures.fleet import comparison_figure

        return comparison_figure(self.problem.solution, rows)

    # train

    def agent_json(self, score: PolicyScore) -> Row:
        return dict(vars(score.details))

    def agent_sentences(self, score: PolicyScore, training: Mapping[str, Any]) -> list[str]:
        return [
            f"Trained a {training['algorithm']} agent on {self.problem.model.name} for "
            f"{training['steps']:,} steps in {training['seconds']:.0f} s, with seed {training['seed']}.",
            words.cost_sentence("The final agent", self.problem.solution, score.details),
            words.bound_sentence(self.problem.solution),
        ]

    # benchmark

    def result_json(self, result: Result) -> Row:
        """The agent's figures, with those of the solver's policy and the tuned rules to set beside them."""
        solution = self.problem.solution
        runs = []
        for run in result.runs:
            figures = {name: getattr(run, name) for name in _RUN_COLUMNS}
            runs.append(figures | {"excess": solution.excess(run.objective), "folder": f"runs/{run.folder.name}"})
        is_discounted = self.problem.model.discount is not None
        cost, interval = result.cost
        return self.labels() | {
            "algorithm": result.algorithm,
            "track": result.track,
            "average_cost": None if is_discounted else cost,
            "discounted_cost": cost if is_discounted else None,
            "interval": interval,
            "excess": solution.excess(cost),
            "runs": runs,
            "policies": self._references,
        }

    @cached_property
    def _references(self) -> list[Row]:
        """The solver's policy and the tuned rules, which are the same beside every algorithm."""
        references = [scored(self.problem, name, policy) for name, policy in reference_policies(self.problem).items()]
        return [self.policy_json(row) for row in sorted(references, key=self.rank)]

    def result_csv(self, entry: Row) -> list[Row]:
        return [
            {"fleet": entry["fleet"]} | words.csv_row(run) | {"algorithm": entry["algorithm"]} for run in entry["runs"]
        ]

    @classmethod
    def print_results(cls, presenters: Sequence[Self], entries: Sequence[Row]) -> None:
        """A comparison for each fleet, with each agent as one more policy."""
        for presenter in dict.fromkeys(presenters):
            policies = list(presenter._references)
            for owner, entry in zip(presenters, entries, strict=True):
                if owner is presenter:
                    by_seed = ", ".join(f"{run['seed']}: {output.percent(run['excess'])}" for run in entry["runs"])
                    policies.append(entry | {"name": entry["algorithm"], "description": f"by seed, {by_seed}"})
            output.say(presenter.headline())
            words.print_policies(presenter.problem.solution, sorted(policies, key=words.cost_in))
        output.say("An agent's cost is the interquartile mean over the seeds, with its 95% bootstrap interval.")

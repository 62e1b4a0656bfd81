"""A fleet, as `train`, `compare` and `benchmark` show it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

from limited_repair._utils.arguments import refuse_arguments
from limited_repair.agents.benchmark.results import Result
from limited_repair.baselines import PolicyScore
from limited_repair.baselines.fleet.tuning import RULES
from limited_repair.baselines.problems.fleet import FleetProblem
from limited_repair.cli.comparison import ScoredPolicy, ranked, reference_policies, scored
from limited_repair.cli.text import fleet as words
from limited_repair.cli.text import output
from limited_repair.models import load_fleet

from .base import Presenter, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RUN_COLUMNS = ("seed", "average_cost", "interval", "seconds", "steps", "cpu_seconds")


class FleetPresenter(Presenter[FleetProblem]):
    """Each cost is an estimate, and is graded by its excess over the lower bound."""

    rule_words: ClassVar[Mapping[str, str]] = {rule.replace(" ", "-"): rule for rule in RULES}

    @classmethod
    def open(cls, source: str, discount: str | None, time_limit: float) -> Self:
        refuse_arguments("a fleet", discount=discount)
        return cls(FleetProblem(load_fleet(source), time_limit))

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
            f"Trained one {training['algorithm']} policy for all units of {self.problem.model.name} for "
            f"{training['steps']:,} steps in {training['seconds']:.0f} s, with seed {training['seed']}.",
            words.cost_sentence("The final agent", self.problem.solution, score.details),
            words.bound_sentence(self.problem.solution),
        ]

    # benchmark

    def result_json(self, result: Result) -> Row:
        """The agent's figures, with those of the index policy and the tuned rules to set beside them."""
        solution = self.problem.solution
        runs = []
        for run in result.runs:
            figures = {name: getattr(run, name) for name in _RUN_COLUMNS}
            runs.append(figures | {"excess": solution.excess(run.average_cost), "folder": f"runs/{run.folder.name}"})
        references = [scored(self.problem, name, policy) for name, policy in reference_policies(self.problem).items()]
        cost, interval = result.cost
        return self.labels() | {
            "algorithm": result.algorithm,
            "average_cost": cost,
            "interval": interval,
            "excess": solution.excess(cost),
            "runs": runs,
            "policies": [self.policy_json(row) for row in ranked(references)],
        }

    def result_csv(self, entry: Row) -> list[Row]:
        return [{"fleet": entry["fleet"]} | words.csv_row(run) for run in entry["runs"]]

    @classmethod
    def print_results(cls, presenters: Sequence[Self], entries: Sequence[Row]) -> None:
        """A comparison for each fleet, with the agent as one more policy."""
        for presenter, entry in zip(presenters, entries, strict=True):
            by_seed = ", ".join(f"{run['seed']}: {output.percent(run['excess'])}" for run in entry["runs"])
            agent = entry | {"name": entry["algorithm"], "description": f"by seed, {by_seed}"}
            policies = sorted([agent, *entry["policies"]], key=lambda policy: policy["average_cost"])
            output.say(presenter.headline())
            words.print_policies(presenter.problem.solution, policies)
        output.say("An agent's cost is the interquartile mean over the seeds, with its 95% bootstrap interval.")

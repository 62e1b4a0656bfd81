"""What the commands need of each kind of problem, beyond the problem itself: its words, its JSON and its pictures.

A unit is graded against its optimum, a fleet against a bound and a family against many optima, so their results have
other keys and columns. A presenter holds those differences, and leaves all solving and scoring to the problem.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

from limited_repair.agents.benchmark.results import Result
from limited_repair.baselines import PolicyScore
from limited_repair.baselines.problems.base import AnyProblem
from limited_repair.cli.comparison import ScoredPolicy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ProblemType = TypeVar("ProblemType", bound=AnyProblem)
Row = dict[str, Any]
"""A JSON object, or a row of a CSV file."""


class Presenter(ABC, Generic[ProblemType]):
    """One problem, as the command line shows it."""

    rule_words: ClassVar[Mapping[str, str]]
    """The problem's tuned rules, by their words on the command line."""
    usual_periods: ClassVar[int | None] = None
    """The length of `compare`'s runs, or None to leave it to the problem."""
    draws_curves: ClassVar[bool] = False
    """Whether the benchmark has learning curves to draw."""

    def __init__(self, problem: ProblemType) -> None:
        self.problem = problem

    @classmethod
    @abstractmethod
    def open(cls, source: str, discount: str | None, time_limit: float) -> Self:
        """The presenter of what a command's MODEL and ``--discount`` name. Nothing is solved yet."""

    @abstractmethod
    def labels(self) -> Row:
        """What every JSON result says of the problem."""

    @abstractmethod
    def headline(self) -> str:
        """The problem in one line."""

    # compare

    def rank(self, row: ScoredPolicy) -> tuple[float, ...]:
        """What the rows are sorted by: the cost. But "optimal" comes first, since an estimate may fall below it."""
        return (row.name != "optimal", row.score.cost)

    @abstractmethod
    def policy_json(self, row: ScoredPolicy) -> Row:
        """One policy of a comparison, for ``--json``."""

    @abstractmethod
    def policy_csv(self, row: ScoredPolicy) -> Row:
        """One policy of a comparison, for ``--csv``."""

    @abstractmethod
    def print_comparison(self, rows: Sequence[ScoredPolicy]) -> None:
        """The table of a comparison, and the sentences that explain it."""

    @abstractmethod
    def comparison_figure(self, rows: Sequence[ScoredPolicy]) -> "Figure":
        """The picture of a comparison."""

    # train

    @abstractmethod
    def agent_json(self, score: PolicyScore) -> Row:
        """A trained agent's figures, for ``--json``."""

    @abstractmethod
    def agent_sentences(self, score: PolicyScore, training: Mapping[str, Any]) -> list[str]:
        """How an agent was trained, and what it costs."""

    # benchmark

    @abstractmethod
    def result_json(self, result: Result) -> Row:
        """One algorithm's runs on this problem, as an entry of the summary."""

    @abstractmethod
    def result_csv(self, entry: Row) -> list[Row]:
        """A row for each run in such an entry."""

    @classmethod
    @abstractmethod
    def print_results(cls, presenters: Sequence[Self], entries: Sequence[Row]) -> None:
        """The tables of a whole benchmark. Each entry comes with the presenter of its problem."""

    @classmethod
    def curves_figure(cls, presenters: Sequence[Self], results: Sequence[Result]) -> "Figure":
        """The learning curves of a whole benchmark, for a kind that `draws_curves`."""
        raise NotImplementedError


AnyPresenter = Presenter[Any]

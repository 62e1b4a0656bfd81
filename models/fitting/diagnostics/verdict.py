"""Whether a fit can be trusted, and if not, what is likely to mend it."""

from dataclasses import asdict, dataclass, field

import numpy as np

from limited_repair.models.continuous_time import mean_lives
from limited_repair.models.fitting.likelihoods.rates import Maximum
from limited_repair.models.fitting.records.gaps import FIRST_VISIT, Gaps
from limited_repair.models.fitting.records.layout import Ledger
from limited_repair.models.fitting.records.visits import Records

from . import checks
from .checks import Check, Residuals
from .remedies import better_fit
from .survival import Survival

_HEAD_START = 0.05
_MOST_TOLD = 3  # One cause fails many checks, and the first few say enough.


@dataclass(frozen=True, eq=False)
class Verdict:
    """How well a fit agrees with its records."""

    checks: tuple[Check, ...]
    survival: Survival = field(repr=False)
    doubts: tuple[str, ...] = ()
    """Signs that the file was misunderstood."""
    options: dict[str, object] = field(default_factory=dict)
    """The arguments to add to the call that are likely to mend a poor fit."""
    advice: str = ""
    """The same in words."""

    @property
    def problems(self) -> tuple[str, ...]:
        """What each failed check found, in plain words."""
        return tuple(check.problem for check in self.checks if check.problem)

    @property
    def good(self) -> bool:
        """Whether every check passed, and the file raised no doubt."""
        return not self.problems and not self.doubts

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that a user should be told. A good fit has none."""
        poor = [" ".join(["The model fits the records poorly.", *self.problems[:_MOST_TOLD], self.advice]).strip()]
        return (*self.doubts, *poor[: len(self.problems)])


def judge(maximum: Maximum, residuals: Residuals, everything: Gaps, records: Records, ledger: Ledger) -> Verdict:
    """``everything`` has also the gaps that the fit could not use."""
    by_survival, survival = checks.check_survival(maximum, residuals, everything)
    by_traits, trait = checks.check_traits(residuals, records.traits)
    of_the_chain = [by_traits, _check_improvements(maximum, everything), by_survival]
    of_the_chain += [checks.check_moves(residuals, records.level_names), checks.check_memory(residuals)]
    of_the_chain += [checks.check_gap_lengths(residuals)] * (not maximum.structure.exact_failures)
    of_the_chain += [checks.check_time(residuals)]
    made = (*of_the_chain, check_losses(ledger, records.rows))
    if doubts := (*ledger.doubts, *_reversed_scale(everything)):
        return Verdict(made, survival, doubts, {}, "First settle the doubt about how the file is read.")
    if trait:
        return Verdict(made, survival, (), {"by": trait}, f'Fit a model for each kind with `by="{trait}"`.')
    failed, misfit = {check.name for check in made if check.problem}, any(check.problem for check in of_the_chain)
    if misfit and maximum.levels == 2:
        return Verdict(made, survival, (), {}, _LIFETIMES)
    better = better_fit(maximum, everything, "improvements" in failed) if misfit else maximum
    options = {
        name: value for name, value in asdict(better.structure).items() if value != getattr(maximum.structure, name)
    }
    advice = [f"Try {' '.join(f'`{name}={value}`' for name, value in options.items())}."] if options else []
    # The records cannot prove these two, so they are for the user to confirm.
    if "length of the gap" in failed and checks.failures_cut_gaps_short(Residuals(better)):
        options["exact_failures"] = True
        advice.append("If a failure's row has the time of the failure itself, add `exact_failures=True`.")
    if misfit and max(_head_start(each, everything) for each in (maximum, better)) > _HEAD_START:
        options["from_new"] = True
        advice.append("If every asset was new at its first visit, add `from_new=True`.")
    return Verdict(made, survival, (), options, " ".join(advice) or _NO_REMEDY * misfit)


_LIFETIMES = (
    "With one working level, the risk of failure cannot depend on age. Fit the lifetimes instead, from a row for each "
    "asset: `lifetime` names its age at the end, `event` whether it failed, and `entry` its age when records began."
)
_NO_REMEDY = "No further option fits them much better. If the assets are of several kinds, fit each kind apart."


def _changes(gaps: Gaps) -> tuple[int, int]:
    """How often the level improved and worsened with no repair."""
    change = (gaps.after - gaps.before)[~gaps.repaired]
    return int((change < 0).sum()), int((change > 0).sum())


def _check_improvements(maximum: Maximum, everything: Gaps) -> Check:
    better, worse = _changes(everything)
    if maximum.structure.explains_improvements or better < max(5, 0.1 * worse):
        return Check("improvements", None, None)
    problem = (
        f"The level improved {better:,} times with no recorded repair, beside {worse:,} times that it got worse. "
        "The improvements were set aside, which overstates wear."
    )
    return Check("improvements", None, problem)


def _reversed_scale(everything: Gaps) -> list[str]:
    better, worse = _changes(everything)
    doubt = (
        f"Levels improve more often ({better:,}) than they worsen ({worse:,}). "
        "Is the scale the wrong way round (`high_is_good`)?"
    )
    return [doubt] if better > worse + 2 * np.sqrt(worse) else []


def check_losses(ledger: Ledger, rows: int) -> Check:
    problem = f"{ledger.lost:,} of the {rows:,} rows could not be used."
    return Check("rows set aside", None, problem if ledger.lost >= rows / 4 else None)


def start_notes(maximum: Maximum, everything: Gaps) -> list[str]:
    excess = _head_start(maximum, everything)
    note = (
        f"The model's new unit starts at the best level, and so lasts {excess:.0%} longer than these assets did from "
        "their first visit. If they were all new then, add `from_new=True`."
    )
    return [note] if excess > _HEAD_START else []


def _head_start(maximum: Maximum, everything: Gaps) -> float:
    """How much longer the model's new unit lasts than the records' did, if those seem to be followed from new."""
    firsts, lives = ~everything.follows & (everything.origins == FIRST_VISIT), mean_lives(maximum.chain.generator)
    from_zero = firsts.any() and np.abs(everything.times[firsts]).max() <= np.median(everything.lengths)
    if maximum.structure.from_new or not from_zero or np.isinf(lives[0]):
        return 0.0
    return float(lives[0] / (maximum.first_states() @ lives) - 1)

"""Whether a fit can be trusted, and if not, what is likely to mend it."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

import numpy as np

from limited_repair.models.continuous_time import mean_lives
from limited_repair.models.fitting.likelihoods.chain import Structure, generator_of
from limited_repair.models.fitting.likelihoods.maximum import Maximum
from limited_repair.models.fitting.likelihoods.weibull import Weibull
from limited_repair.models.fitting.records.gaps import FIRST_VISIT, Gaps
from limited_repair.models.fitting.records.layout import Ledger
from limited_repair.models.fitting.records.lives import Lives
from limited_repair.models.fitting.records.visits import Records

from . import checks
from .lifetime_checks import AgeBands, check_failures_by_age
from .residuals import Residuals
from .search import Search
from .significance import Check
from .survival import Survival, lifetime_survival

_MOST_PROBLEMS_TOLD = 3  # One cause fails many checks, and the first few say enough.
_NOTABLE_EXTRA_LIFE = 0.05  # If the model's new unit outlasts the records' assets by this share, the user is told.

_ADVICE_FOR_DOUBTS = "First settle the doubt about how the file is read."
_ADVICE_FOR_ONE_LEVEL = (
    "With one working level, the risk of failure cannot depend on age. Fit the lifetimes instead, from a row for each "
    "asset: `lifetime` names its age at the end, `event` whether it failed, and `entry` its age when records began."
)
_ADVICE_WITHOUT_REMEDY = (
    "No other option that was tried fits them much better. If the assets are of several kinds, fit each kind apart."
)
_HEALING_QUESTION = (
    "Can an asset get better with no work done on it? Only if so, use `backward=True` in place of `unlogged_repairs`."
)
_ADVICE_FOR_LIFETIMES = "If the units are of several kinds, or fail in several ways, fit each apart with `by`."


@dataclass(frozen=True, eq=False)
class Verdict:
    """How well a fit agrees with its records. Every fit has one, as its ``verdict``."""

    checks: tuple[Check, ...]
    """Every check that was made, whether it passed or failed."""
    survival: Survival = field(repr=False)
    """The observed and the fitted survival curve."""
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
    def doubts_the_file(self) -> bool:
        """Whether the file may have been misunderstood, or much of it was left out. No model can make up for that."""
        return bool(self.doubts) or any(check.problem for check in self.checks if check.name == checks.LOST_ROWS)

    @property
    def warnings(self) -> tuple[str, ...]:
        """All that a user should be told. A good fit has none."""
        if not self.problems:
            return tuple(self.doubts)
        sentences = ["The model fits the records poorly.", *self.problems[:_MOST_PROBLEMS_TOLD], self.advice]
        return (*self.doubts, " ".join(sentences).strip())


def judge_chain(
    maximum: Maximum,
    residuals: Residuals,
    all_gaps: Gaps,
    records: Records,
    ledger: Ledger,
    *,
    by_age: bool,
    search: Callable[[], Search],
) -> Verdict:
    """Run every check on a fitted chain, and advise on the most basic thing that is wrong.

    Args:
        maximum: the fitted chain.
        residuals: its residuals.
        all_gaps: the gaps, with those that the fit could not use.
        records: the records that they come from.
        ledger: what was done with the file's rows.
        by_age: whether the records are a survey by age.
        search: gives the kind of chain that fits best. It is called only for a poor fit.
    """
    survival_check, survival = checks.check_survival(maximum, residuals, all_gaps, by_age)
    traits_check, telling_column = checks.check_traits(residuals, records.traits)
    improvements_check = checks.check_improvements(maximum.structure, all_gaps)

    # The order counts, since a warning tells only the first few problems.
    chain_checks = [
        traits_check,
        improvements_check,
        survival_check,
        checks.check_moves(residuals, records.level_names),
        checks.check_time_at_level(residuals),
    ]
    gap_lengths_matter = False
    if not maximum.structure.exact_failures:
        gap_lengths_check = checks.check_gap_lengths(residuals)
        gap_lengths_matter = gap_lengths_check.problem is not None and not by_age
        chain_checks.append(gap_lengths_check)
    chain_checks.append(checks.check_trend_in_time(residuals))
    all_checks = (*chain_checks, checks.check_lost_rows(ledger, records.rows))

    doubts = (*ledger.doubts, *_doubts_of_scale(all_gaps))
    if doubts:
        return Verdict(all_checks, survival, doubts=doubts, advice=_ADVICE_FOR_DOUBTS)
    if telling_column:
        advice = f'Fit a model for each kind with `by="{telling_column}"`.'
        return Verdict(all_checks, survival, options={"by": telling_column}, advice=advice)
    if not any(check.problem for check in chain_checks):
        return Verdict(all_checks, survival)
    working_levels = maximum.levels - 1
    if working_levels == 1:
        return Verdict(all_checks, survival, advice=_ADVICE_FOR_ONE_LEVEL)

    found = search()
    better = maximum
    if found.best in found.trials.results and len(found.trials.samples) == 1:
        better = found.trials.results[found.best].maxima[0]
    options, advice = _remedies(maximum, better, all_gaps, gap_lengths_matter)
    return Verdict(all_checks, survival, options=options, advice=advice)


def judge_weibull(weibull: Weibull, lives: Lives, bands: AgeBands, period_length: float, ledger: Ledger) -> Verdict:
    """Run every check on a Weibull distribution that was fitted to these lives, whose ages must be known."""
    age_check = check_failures_by_age(bands, lives)
    return Verdict(
        checks=(age_check, checks.check_lost_rows(ledger, lives.rows)),
        survival=lifetime_survival(weibull, lives, period_length),
        doubts=tuple(ledger.doubts),
        advice=_ADVICE_FOR_LIFETIMES if age_check.problem else "",
    )


def _remedies(
    poor: Maximum, better: Maximum, all_gaps: Gaps, gap_lengths_matter: bool
) -> tuple[dict[str, object], str]:
    """Return the options that are likely to mend a poor fit, and the same in words.

    They are the options in which the better fit differs, and two more that the records can only hint at.
    ``gap_lengths_matter`` says whether the poor fit failed the check of the gaps' lengths.
    """
    options = _changed_options(poor.structure, better.structure)
    sentences = []
    if options:
        arguments = " ".join(f"`{name}={value}`" for name, value in options.items())
        sentences.append(f"Try {arguments}.")
    if "unlogged_repairs" in options:
        sentences.append(_HEALING_QUESTION)

    # The records cannot prove these two, so they are for the user to confirm.
    if gap_lengths_matter and checks.failures_cut_gaps_short(Residuals(better)):
        options["exact_failures"] = True
        sentences.append("If a failure's row has the time of the failure itself, add `exact_failures=True`.")
    extra_life = max(_extra_life_of_new_unit(poor, all_gaps), _extra_life_of_new_unit(better, all_gaps))
    if extra_life > _NOTABLE_EXTRA_LIFE:
        options["from_new"] = True
        sentences.append("If every asset was new at its first visit, add `from_new=True`.")

    return options, " ".join(sentences) or _ADVICE_WITHOUT_REMEDY


def _changed_options(old: Structure, new: Structure) -> dict[str, object]:
    """The options in which ``new`` differs from ``old``, with their new values. A fit finds its own timing."""
    options = {name: value for name, value in asdict(new).items() if value != getattr(old, name)}
    options.pop("repairs_follow_visits", None)
    return options


def _doubts_of_scale(all_gaps: Gaps) -> list[str]:
    """Return a doubt if levels improve clearly more often than they worsen, and otherwise none."""
    improvements, worsenings = checks.count_level_changes(all_gaps)
    standard_error = math.sqrt(worsenings)
    if improvements <= worsenings + 2 * standard_error:
        return []
    return [
        f"Levels improve more often ({improvements:,}) than they worsen ({worsenings:,}). "
        "Is the scale the wrong way round (`high_is_good`)?"
    ]


def new_unit_notes(maximum: Maximum, all_gaps: Gaps) -> list[str]:
    """Return a note if the model's new unit outlasts assets that may have been new too, and otherwise none."""
    extra_life = _extra_life_of_new_unit(maximum, all_gaps)
    if extra_life > _NOTABLE_EXTRA_LIFE:
        return [
            f"The model's new unit starts at the best level, and so lasts {extra_life:.0%} longer than these assets "
            "did from their first visit. If they were all new then, add `from_new=True`."
        ]
    return []


def _extra_life_of_new_unit(maximum: Maximum, all_gaps: Gaps) -> float:
    """Return the share by which a unit at the best level outlasts the assets, as they were at their first visit.

    It is 0 unless the assets seem to be followed from new: all their first visits lie within a typical gap of time 0.
    It is also 0 if the model already starts its new unit as they did, or if the records do not tell its life.
    """
    is_first_visit = ~all_gaps.follows & (all_gaps.origins == FIRST_VISIT)
    if maximum.structure.from_new or not is_first_visit.any():
        return 0.0
    latest_first_visit = np.abs(all_gaps.times[is_first_visit]).max()
    if latest_first_visit > np.median(all_gaps.lengths):
        return 0.0

    rates = maximum.parameters.rates(maximum.point)
    life_by_state = mean_lives(generator_of(rates, maximum.levels, maximum.structure.stages))
    life_from_best_level = life_by_state[0]
    if np.isinf(life_from_best_level):
        return 0.0
    life_from_first_visit = maximum.first_states() @ life_by_state
    return float(life_from_best_level / life_from_first_visit - 1)

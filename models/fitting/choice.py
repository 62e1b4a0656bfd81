"""The automatic choice of a kind of chain, by the likelihood of assets that were held out."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

from limited_repair._utils.errors import InputError, whole_number
from limited_repair.models.validation import MAX_NOISY_STATES

from .diagnostics import checks
from .diagnostics.residuals import Residuals
from .diagnostics.search import MOST_WORKING_STATES, Search, next_stages, search
from .diagnostics.trials import Trials, sample
from .likelihoods.chain import Structure
from .likelihoods.parameters import Given
from .records.gaps import Gaps

_SAMPLE_GAPS = 8_000  # Over all the groups. More tell the kinds apart more surely, and take longer.
_LEAST_GAPS_OF_A_GROUP = 1_000


class Choice(NamedTuple):
    """What ``auto`` chose, and why."""

    options: dict[str, object]
    """The arguments that repeat the fit, in place of ``auto``."""
    reason: str
    """The choice and its reason, in a sentence."""
    scores: dict[str, float]
    """Each kind of model that was tried, with its log likelihood for the held-out assets."""


def choose(
    groups: Sequence[Gaps], levels: int, least: Structure, given: Given, max_repairs: int | None, by_age: bool
) -> tuple[Choice, Search]:
    """Choose one kind of chain for all the groups, and return it in words beside the search that found it.

    Args:
        groups: all the gaps of each group of assets.
        levels: the number of levels, with the failed one.
        least: the user's own options, which stay on.
        given: the numbers that are known.
        max_repairs: the repairs that the model will allow, which limit the states that the solver takes.
        by_age: whether the records are a survey by age.
    """
    if least.backward:
        raise InputError("`auto` never takes improvements as healing. Leave out either it or `backward`.")

    must_explain = least.explains_improvements or any(checks.has_improvements_to_estimate(gaps) for gaps in groups)
    gaps_each = max(_SAMPLE_GAPS // len(groups), _LEAST_GAPS_OF_A_GROUP)
    samples = [sample(gaps.wear(must_explain), gaps_each) for gaps in groups]
    trials = Trials(samples, levels, given, hold_out=True)
    most_states = _most_states(max_repairs, least.from_new and not by_age)
    found = search(trials, least, must_explain, most_states)
    if found.best not in trials.results:  # Nothing could be fitted, and the fit itself will say why.
        return Choice(options_of(found.best), "No other kind of model could be fitted.", {}), found

    # A density and a chance cannot be compared, so a test decides this option. The search then starts afresh.
    reasons = []
    if not least.exact_failures and not by_age and _has_exact_failures(found):
        reasons.append("Failures cut the gaps between visits short, so their rows are taken to have their true times.")
        trials = Trials(samples, levels, given, hold_out=True)
        found = search(trials, replace(least, exact_failures=True), must_explain, most_states)

    if most_states < MOST_WORKING_STATES and next_stages(found.best) * (levels - 1) > most_states:
        reasons.append(f"More stages were not tried, since the solver does not take them with {max_repairs:,} repairs.")

    scores = {kind_phrase(structure): trial.score for structure, trial in trials.results.items()}
    return Choice(options_of(found.best), " ".join([_reason(found), *reasons]), scores), found


def options_of(structure: Structure) -> dict[str, object]:
    """The arguments that ask for this kind of chain. The timing of unlogged repairs is left to the fit."""
    defaults = asdict(Structure())
    options = {name: value for name, value in asdict(structure).items() if value != defaults[name]}
    options.pop("repairs_follow_visits", None)
    return options


def kind_phrase(structure: Structure) -> str:
    """A kind of chain in words, such as "wear with wrong readings and 3 stages in each level"."""
    features = []
    if structure.unlogged_repairs:
        timing = "just after visits" if structure.repairs_follow_visits else "at any time"
        features.append(f"unlogged repairs {timing}")
    if structure.backward:
        features.append("healing")
    if structure.misread:
        features.append("wrong readings")
    if structure.sudden:
        features.append("sudden failures")
    if structure.stages > 1:
        features.append(f"{structure.stages} stages in each level")

    if not features:
        return "plain wear"
    *earlier, last = features
    listed = f"{', '.join(earlier)} and {last}" if earlier else last
    return f"wear with {listed}"


def _most_states(max_repairs: int | None, may_add_new_level: bool) -> int:
    """The most working states of a chain that hides its state, beside any level that the model gets for a new unit."""
    if max_repairs is None:
        return MOST_WORKING_STATES
    repair_counts = whole_number("`max_repairs`", max_repairs, 0) + 1
    states = MAX_NOISY_STATES // repair_counts
    if may_add_new_level:
        states -= 1
    return min(states, MOST_WORKING_STATES)


def _has_exact_failures(found: Search) -> bool:
    """Whether, in any group, far more short gaps end in failure than the best chain explains."""
    for maximum in found.trials.results[found.best].maxima:
        residuals = Residuals(maximum)
        if checks.check_gap_lengths(residuals).problem and checks.failures_cut_gaps_short(residuals):
            return True
    return False


def _reason(found: Search) -> str:
    """Say what was chosen, and by how much it beat the best simpler kind, or else the best different one."""
    best = found.best
    trials = found.trials
    assets = len(trials.results[best].by_asset)
    if trials.holds_out:
        measure = f"the log likelihood of {assets:,} assets, each held out of the fit in turn,"
    else:
        measure = "there are too few assets to hold any out, and the penalised log likelihood"

    chose = f"Of {len(trials.results)} kinds of model, it chose {kind_phrase(best)}, since {measure}"
    lacking = [structure for structure in trials.results if _lacks_an_option(structure, best)]
    if not lacking:
        return f"{chose} is not clearly higher for any other."
    simpler = [structure for structure in lacking if not _lacks_an_option(best, structure)]
    runner_up = max(simpler or lacking, key=trials.score)
    lead = trials.score(best) - trials.score(runner_up)
    return f"{chose} is {lead:,.1f} higher than for {kind_phrase(runner_up)}, and not much higher for any other."


def _lacks_an_option(structure: Structure, other: Structure) -> bool:
    return not options_of(other).keys() <= options_of(structure).keys()

"""The learners without a network that `benchmark` runs by name. They enter as anybody's own algorithm does."""

from collections.abc import Callable
from typing import Any

from limited_repair._utils.errors import InputError
from limited_repair.baselines.learning.tabular.certainty_equivalent import certainty_equivalent
from limited_repair.baselines.learning.tabular.q_learning import q_learning
from limited_repair.envs.tracks import INFORMED
from limited_repair.models import UnitModel

BASELINES: dict[str, Callable[..., Any]] = {"certainty-equivalent": certainty_equivalent, "q-learning": q_learning}


def check_baseline(algo: str, model: object, track: str) -> None:
    """Refuse a problem or a track that one of `BASELINES` cannot learn on."""
    if not isinstance(model, UnitModel) or model.noisy:
        raise InputError(f"{algo} keeps a table of the levels that it sees, so it needs one unit with exact readings.")
    if track == INFORMED:
        raise InputError(f'{algo} learns without the model, so it needs `track="model-free"` or `track="memory"`.')

    if BASELINES[algo] is certainty_equivalent:
        has_papers_rules = not model.lists_own_actions and not model.one_action_per_period and model.discount is None
        if not has_papers_rules:
            raise InputError(
                f"{algo} estimates a model with the paper's instant actions and no discount, unlike {model.name!r}."
            )

"""Training a fleet's shared agent."""

import os
import shlex
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from limited_repair._utils.errors import Interrupted, whole_number
from limited_repair._utils.extras import require_extra
from limited_repair._utils.progress import progress_bar
from limited_repair.models.io.fleet.file import FleetLike, load_fleet

from .fleet_agent import FleetAgent
from .fleet_settings import fleet_settings
from .training import MAX_SEED, Stopwatch, json_safe, learn_and_save, set_flags, versions

ALGORITHM = "ppo"


def train_fleet(
    fleet: FleetLike,
    seed: int = 0,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Any,
) -> FleetAgent:
    """Train one PPO policy for all of a fleet's units, on one core. It uses the models, and never the solver.

    Args:
        fleet: a fleet, a built-in fleet's name or a fleet file.
        seed: decides the whole run.
        out: a folder to save the agent in; one that holds an agent is refused unless ``overwrite``.
        progress: whether to show a progress bar.
        settings: ``steps``, any other setting in `docs/fleets.md`, or an argument of PPO.

    Ctrl-C keeps the agent so far, as in `train`.
    """
    learn = partial(_learn, fleet, whole_number("seed", seed, 0, MAX_SEED), settings, progress)
    return learn() if out is None else learn_and_save(learn, Path(out), overwrite)[0]


def _learn(source: FleetLike, seed: int, changes: Mapping[str, Any], progress: bool) -> FleetAgent:
    fleet = load_fleet(source)
    settings = fleet_settings(fleet, changes)
    require_extra("agents", "Training")
    from .sb3.fleet_learner import FleetLearner
    from .sb3.learner import one_core

    def agent_so_far(**marks: bool) -> FleetAgent:
        name = Path(source).name if isinstance(source, str | os.PathLike) else fleet.name
        words = ["limited-repair", "train", name, "--seed", str(seed), "--out", "DIR", *set_flags(changes)]
        record = {
            "algorithm": ALGORITHM,
            "seed": seed,
            "command": shlex.join(words),
            "settings": json_safe(settings.flat()),
            "steps": learner.ppo.num_timesteps,
            **stopwatch.read(),
            "versions": versions(),
        }
        return learner.snapshot(record | marks)

    with one_core(), progress_bar(f"Training {ALGORITHM}", settings.steps, progress) as report:
        stopwatch, learner = Stopwatch(), FleetLearner(fleet, seed, settings, report)
        try:
            learner.learn()
        except KeyboardInterrupt:
            raise Interrupted(agent_so_far(unfinished=True)) from None
    return agent_so_far()

"""Callbacks for stable-baselines3."""

import time
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from limited_repair._utils.errors import InputError, whole_number
from limited_repair.agents.tracks import horizon_of
from limited_repair.baselines import Solution
from limited_repair.baselines.problems.base import ScoreOptions
from limited_repair.baselines.problems.unit import UnitProblem
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.models.io.loading import ModelLike, load_model

from .vec_env import LimitedRepairVecEnv

_ENTROPY_LEFT = 0.04  # The share of the first entropy bonus that remains at the end of training.


class ExactCostCallback(BaseCallback):
    """Logs ``exact/average_cost``, ``exact/excess`` and ``exact/score`` of the deterministic policy.

    Where a policy has no exact cost, as with memory or on a noisy model, the figures come from `estimate`. With a
    discount it also logs ``exact/discounted_cost``. It only watches: nothing that it computes reaches the learner.

    Args:
        model: the model to evaluate the policy on.
        every: environment steps between evaluations. There is also one at the start and one at the end.
        optimum: the least cost or the model's `Solution`, if you have it; it saves solving the model.
        periods: the length of each estimate.

    Attributes:
        history: the same figures for each evaluation, with its ``steps``, its ``cost`` by the model's aim and any
            ``interval``.
        cpu_seconds: the processor time that the evaluations took.
    """

    def __init__(
        self, model: ModelLike, every: int = 50_000, *, optimum: float | Solution | None = None, periods: int = 50_000
    ) -> None:
        super().__init__()
        model = load_model(model)
        self._every = whole_number("every", every, 1)
        self._options = ScoreOptions(periods=whole_number("periods", periods, 1), quick=True)
        if optimum is None or isinstance(optimum, Solution):
            self._problem = UnitProblem(model, solution=optimum)
            least_cost = self._problem.solution.objective
        else:
            self._problem = UnitProblem(model)
            least_cost = optimum
        self._scale = NormalisedScore.of(model, least_cost)
        self.history: list[dict[str, Any]] = []
        self.cpu_seconds = 0.0

    def _on_training_start(self) -> None:
        self._log()

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self.history[-1]["steps"] // self._every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        """Score the present policy, and record the figures."""
        started = time.process_time()
        measured = self._problem.measure(self.model, self._options)
        figures = {
            "average_cost": measured.average_cost,
            "discounted_cost": measured.discounted_cost,
            "excess": self._scale.excess(measured.cost),
            "score": self._scale.score(measured.cost),
        }
        if self.history and self.history[-1]["steps"] == self.num_timesteps:
            self.history.pop()  # The policy has learned from the last rollout since then.
        point = {"steps": self.num_timesteps, "cost": measured.cost, "interval": measured.uncertain_interval}
        self.history.append(point | figures)
        for name, value in figures.items():
            if value is not None:
                self.logger.record(f"exact/{name}", value)
        self.logger.dump(self.num_timesteps)
        self.cpu_seconds += time.process_time() - started


class RolloutCallback(BaseCallback):
    """Lowers the entropy bonus geometrically, and reports the steps done.

    The bonus never reaches 0: a policy that has become certain can no longer find a slightly better action.
    """

    def __init__(self, steps: int, anneal: bool, report: Callable[[int], None]) -> None:
        super().__init__()
        self._steps = steps
        self._anneal = anneal
        self._report = report

    def _on_training_start(self) -> None:
        self._first_bonus = getattr(self.model, "ent_coef", None)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        if self._anneal and self._first_bonus:
            share_done = self.num_timesteps / self._steps
            vars(self.model)["ent_coef"] = self._first_bonus * _ENTROPY_LEFT**share_done
        self._report(min(self.num_timesteps, self._steps))


def users_callbacks(given: Any, observation: str | None) -> list[BaseCallback]:
    """A callback, a function of (locals, globals) or a list of them, ready for a learner of a unit's ``observation``.

    Any other learner has None for that. Its inputs are its own, so no callback can bring an environment.
    """
    if given is None:
        return []
    if not isinstance(given, list | tuple):
        given = [given]
    return [_prepared(callback, observation) for callback in given]


def _prepared(callback: Any, observation: str | None) -> BaseCallback:
    """One callback as stable-baselines3 takes it. Any environment of its own shows the learner's observation."""
    if isinstance(callback, CallbackList):
        callback.callbacks = users_callbacks(callback.callbacks, observation)
    elif isinstance(getattr(callback, "eval_env", None), VecEnv):
        if observation is None:
            raise InputError("This kind of agent takes no callback with an environment of its own. Use score_policy.")
        callback.eval_env = _seeing(callback.eval_env, observation)

    if isinstance(callback, BaseCallback):
        return callback
    if not callable(callback):
        raise InputError(f"A callback must be one of stable-baselines3's or a function, not {type(callback).__name__}.")
    return _function_callback(callback)


def _function_callback(function: Callable[..., Any]) -> BaseCallback:
    """Only a False stops the training, so that a function which returns nothing does not."""

    def call(local_names: dict[str, Any], global_names: dict[str, Any]) -> bool:
        answer = function(local_names, global_names)
        return answer is None or bool(answer)

    return ConvertCallback(call)


def _seeing(envs: VecEnv, observation: str) -> VecEnv:
    """An `EvalCallback`'s environment, made anew if it shows another observation than the learner's."""
    if envs.get_attr("observation")[0] == observation:
        return envs
    model = envs.get_attr("model")[0]
    horizon = envs.get_attr("horizon")[0] or horizon_of(cycle=False)
    cycle = envs.get_attr("cycle")[0]
    return VecMonitor(LimitedRepairVecEnv(envs.num_envs, model, horizon, cycle=cycle, observation=observation))

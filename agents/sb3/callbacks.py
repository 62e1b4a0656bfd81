"""Callbacks for stable-baselines3."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from limited_repair._utils.errors import InputError, whole_number
from limited_repair.baselines import Solution, solve
from limited_repair.baselines.planning.comparison import exact_or_estimated
from limited_repair.baselines.scoring.scores import NormalisedScore
from limited_repair.models.io.loading import ModelLike, load_model

from .vec_env import LimitedRepairVecEnv

_ENTROPY_LEFT = 0.04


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
        history: the same figures for each evaluation, with its ``steps`` and any ``interval``.
        cpu_seconds: the processor time that the evaluations took.
    """

    def __init__(
        self, model: ModelLike, every: int = 50_000, *, optimum: float | Solution | None = None, periods: int = 50_000
    ) -> None:
        super().__init__()
        self._problem, self._every = load_model(model), whole_number("every", every, 1)
        self._optimum, self._periods = optimum, whole_number("periods", periods, 1)
        least = self._solution.objective if optimum is None or isinstance(optimum, Solution) else optimum
        self._scale = NormalisedScore.of(self._problem, least)
        self.history: list[dict[str, Any]] = []
        self.cpu_seconds = 0.0

    @cached_property
    def _solution(self) -> Solution:
        return self._optimum if isinstance(self._optimum, Solution) else solve(self._problem)

    def _on_training_start(self) -> None:
        self._log()

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self.history[-1]["steps"] // self._every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        self._log()

    def _log(self) -> None:
        started = time.process_time()
        found = exact_or_estimated(self._problem, self.model, lambda: self._solution, periods=self._periods)
        figures = {
            "average_cost": found.average_cost,
            "discounted_cost": found.discounted_cost,
            "excess": self._scale.excess(found.objective),
            "score": self._scale.score(found.objective),
        }
        if self.history and self.history[-1]["steps"] == self.num_timesteps:
            self.history.pop()
        self.history.append({"steps": self.num_timesteps, "interval": found.interval} | figures)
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
        self._steps, self._anneal, self._report = steps, anneal, report

    def _on_training_start(self) -> None:
        self._first_bonus = getattr(self.model, "ent_coef", None)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        if self._anneal and self._first_bonus:
            vars(self.model)["ent_coef"] = self._first_bonus * _ENTROPY_LEFT ** (self.num_timesteps / self._steps)
        self._report(min(self.num_timesteps, self._steps))


def users_callbacks(given: Any, observation: str) -> list[BaseCallback]:
    """A callback, a function of (locals, globals) or a list of them, ready for a learner of ``observation``."""
    found: list[BaseCallback] = []
    for each in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, CallbackList):
            each.callbacks = users_callbacks(each.callbacks, observation)
        elif isinstance(envs := getattr(each, "eval_env", None), VecEnv):
            each.eval_env = _seeing(envs, observation)
        elif not isinstance(each, BaseCallback) and not callable(each):
            raise InputError(f"A callback must be one of stable-baselines3's or a function, not {type(each).__name__}.")
        found.append(each if isinstance(each, BaseCallback) else _function_callback(each))
    return found


def _function_callback(function: Callable[..., Any]) -> BaseCallback:
    """Only a False stops the training, so that a function which returns nothing does not."""

    def call(local_names: dict[str, Any], global_names: dict[str, Any]) -> bool:
        answer = function(local_names, global_names)
        return answer is None or bool(answer)

    return ConvertCallback(call)


def _seeing(envs: VecEnv, observation: str) -> VecEnv:
    """An `EvalCallback`'s environment, made anew if it shows another observation than the learner's."""
    model, horizon, cycle, own = (envs.get_attr(name)[0] for name in ("model", "horizon", "cycle", "observation"))
    if own == observation:
        return envs
    return VecMonitor(LimitedRepairVecEnv(envs.num_envs, model, horizon or 1000, cycle=cycle, observation=observation))

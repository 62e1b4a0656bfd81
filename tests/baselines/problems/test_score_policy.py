import pickle

import numpy as np
import pytest
from cases import assert_near, noisy_model, solved
from fleet_mdp import short_lived
from gymnasium.wrappers import FrameStackObservation

import limited_repair as lr
from limited_repair.agents import load_agent
from limited_repair.agents.kinds import kind_for_model
from limited_repair.baselines import estimate, estimate_fleet, evaluate, score_policy, solve, solve_fleet
from limited_repair.baselines.problems.base import ScoreOptions
from limited_repair.baselines.problems.loading import PROBLEM_KINDS, load_problem
from limited_repair.cli.presenters.opening import PRESENTERS


def never(observations):
    return np.zeros(len(observations), dtype=int)


def by_the_book(rows):
    """On "last-seen": inspect three periods after a sighting, and maintain from level 3 on."""
    return np.where(rows[:, :2].sum(axis=1) == 0, 2, rows[:, -2] > np.log(3.5))


class Counting:
    """The same on "raw", by keeping count."""

    def predict(self, rows, state=None):
        since = np.where(rows[:, :-2].any(axis=1), 0, (0 if state is None else state) + 1)
        return np.where(rows[:, 2:-2].any(axis=1), 2, since >= 3), since


def small_fleet():
    return lr.Fleet([short_lived(1, 4)], 3)


def test_an_exact_cost_has_an_interval_of_no_width_and_matches_the_closed_form():
    model = lr.load_model("wearout")
    life = np.linalg.inv(np.eye(5) - model.transitions[0, :5, :5])[0].sum()
    score = score_policy(model, never)
    assert score.cost == pytest.approx(model.costs.failure / life)
    assert (score.method, score.interval, score.discounted_cost) == ("exact", (score.cost, score.cost), None)
    assert score.lower_bound == pytest.approx(solved("wearout").average_cost)
    assert score.excess == pytest.approx(score.cost / score.lower_bound - 1)
    assert score_policy("wearout", solved("wearout").policy).excess == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("discount", [1, 0.9])
def test_a_policy_with_memory_gets_an_interval_of_the_cost_by_the_models_aim(discount):
    model = lr.load_model("wearout", discount=discount)
    twin = score_policy(model, by_the_book, observation="last-seen")
    score = score_policy(model, Counting(), observation="raw", periods=20_000)
    assert (twin.method, score.method) == ("exact", "simulated")
    assert twin.cost == (twin.average_cost if discount == 1 else twin.discounted_cost)
    assert score.interval[0] < score.cost < score.interval[1]
    assert_near(score.cost, score.interval, twin.cost, within=0.05)


def test_sampled_actions_and_wrappers_reach_the_method():
    agent = load_agent("wearout")
    sampled = score_policy("wearout", agent, deterministic=False)
    assert sampled.cost == evaluate("wearout", agent, deterministic=False).average_cost
    assert sampled.cost != pytest.approx(score_policy("wearout", agent).cost)

    def newest_frame(frames):
        return agent.predict(frames[:, -1])[0]

    arguments = {"wrap": lambda env: FrameStackObservation(env, 2), "periods": 5_000, "seed": 3}
    wrapped = score_policy("wearout", newest_frame, **arguments)
    assert (wrapped.method, wrapped.cost) == ("simulated", estimate("wearout", newest_frame, **arguments).average_cost)


def test_on_a_noisy_model_the_solvers_policy_is_bounded_and_excess_counts_from_the_lower_bound():
    solution = solved(noisy_model(0))
    score = score_policy(solution, solution.policy)
    low, high = solution.bounds
    assert (score.method, score.interval, score.cost, score.lower_bound) == ("bounded", (low, high), high, low)
    assert score.excess == pytest.approx(high / low - 1)


def test_there_is_no_excess_over_a_revenue():
    model = lr.load_model("tijms")
    earning = model.replace(operating=[-100.0] * model.levels)
    score = score_policy(earning, never)
    assert score.lower_bound < score.cost < 0
    assert score.excess is None


def test_a_fleet_is_simulated_and_refuses_the_options_of_a_unit():
    solution = solve_fleet(small_fleet())
    score = score_policy(solution.fleet, solution.policy, periods=500, seed=2)
    run = estimate_fleet(solution, solution.policy, periods=500, seed=2)
    assert (score.method, score.details) == ("simulated", run)
    assert (score.cost, score.interval) == (run.average_cost, run.interval)
    assert (score.lower_bound, score.excess) == (solution.lower_bound, run.excess)
    with pytest.raises(lr.InputError, match="takes 'belief' observations, not 'raw'"):
        score_policy(solution, solution.policy, observation="raw")


def test_a_solution_that_is_given_is_used():
    solution = solve("bridge")
    assert load_problem(solution).solution is solution


@pytest.mark.parametrize("source", [lambda: "wearout", small_fleet])
def test_every_kind_of_problem_keeps_to_the_interface(source):
    problem = pickle.loads(pickle.dumps(load_problem(source()).solved()))
    assert type(load_problem(problem.model.to_dict())) is type(problem)
    env = problem.make_env()
    observation, _ = env.reset(seed=0)
    assert env.action_space.contains(problem.best_policy.predict(observation)[0])
    assert problem.frames_seen_by(problem.best_policy).space().shape == observation.shape
    options = ScoreOptions(periods=500)
    neglect = problem.score(problem.tuned_rule("run to failure"), options)
    assert neglect.interval[1] >= problem.score(problem.best_policy, options).cost >= problem.lower_bound
    assert isinstance(problem.model, kind_for_model(problem.model).model_class)


def test_every_kind_of_problem_has_a_presenter():
    assert set(PRESENTERS) == set(PROBLEM_KINDS)


@pytest.mark.parametrize("option", [{"periods": -5}, {"seed": "x"}, {"episode_start": "daily"}])
def test_a_bad_option_is_refused_even_where_an_exact_cost_would_not_use_it(option):
    with pytest.raises(lr.InputError, match=next(iter(option))):
        score_policy("wearout", never, **option)

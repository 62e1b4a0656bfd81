"""The solver, the evaluator and the paper's algorithms."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from stable_baselines3 import PPO
from timing import Row, best_seconds, duration

import limited_repair as lr
from limited_repair.baselines import evaluate, solve
from limited_repair.baselines.paper import StructuralPolicy
from limited_repair.models.actions import WAIT

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from belief_mdp import belief_mdp, linear_program

PATH_LENGTH = 101  # 9 repair counts x 4 levels x 101 = 3,636 states.
ACTION_COUNT = 3  # Of the paper's model.
SOLVES_PER_TIMING = 100  # One is too quick to time well.
SPEED_UP_TARGET = 200  # Over each of the other solvers.
EVALUATION_TARGET = 0.05  # In seconds.
BELIEFS_PER_COUNT = 10_000  # The random beliefs that the paper's algorithms decide at each repair count.


def with_next_period(states, cost, moves):
    """Join an action that takes no time to the period of waiting that follows it.

    ``moves`` has the chance of each state that the action leads to. Return the cost and the moves of the two together.
    """
    joined_moves = {}
    for state, chance in moves.items():
        wait_cost, _, wait_moves = states[state][WAIT]
        cost += chance * wait_cost
        for next_state, next_chance in wait_moves.items():
            joined_moves[next_state] = joined_moves.get(next_state, 0) + chance * next_chance
    return cost, joined_moves


def mdpsolver_problem(states):
    """Return a belief MDP as the arguments of mdpsolver's ``mdp``. A state is a list of (cost, periods, moves).

    mdpsolver has no actions that take no time, so each is joined to the period that follows it. After one of them,
    only waiting is offered: a smaller problem than ours, with a slightly higher g.
    """
    rewards = []
    chances = []
    next_states = []
    for choices in states:
        state_rewards = []
        state_chances = []
        state_next_states = []
        # Every state gets the same number of actions, by repeating its first.
        padding = [choices[0]] * (ACTION_COUNT - len(choices))
        for cost, periods, moves in [*choices, *padding]:
            if periods == 0:
                cost, moves = with_next_period(states, cost, moves)
            state_rewards.append(-float(cost))
            state_chances.append([float(chance) for chance in moves.values()])
            state_next_states.append(list(moves))

        rewards.append(state_rewards)
        chances.append(state_chances)
        next_states.append(state_next_states)
    return {"rewards": rewards, "tranMatProbs": chances, "tranMatColumns": next_states}


def peer_solvers(model):
    """Return, by name, functions that solve the model in other ways. mdpsolver is among them if it is installed.

    HiGHS and mdpsolver are timed on a problem that is already written out.
    """
    states = belief_mdp(model, PATH_LENGTH)
    exact_cost = solve(model).average_cost
    program = linear_program(states)
    assert abs(-linprog(**program).fun - exact_cost) < 1e-4  # The program is the same problem.
    peers = {
        "HiGHS": partial(linprog, **program),
        "the paper's value iteration": partial(solve, model, "value-iteration"),
    }

    try:
        import mdpsolver
    except ImportError:
        return peers
    problem = mdpsolver_problem(states)

    def run_mdpsolver():
        solver = mdpsolver.model()
        solver.mdp(discount=0.99, **problem)  # The discount is required, but unused for the average.
        solver.solve(algorithm="mpi", tolerance=1e-9 * exact_cost, criterion="average", parallel=False)

    peers["mdpsolver"] = run_mdpsolver
    return peers


def solving_rows(model):
    """Yield a row for `solve` beside each of the other solvers."""

    def solve_many_times():
        return [solve(model) for _ in range(SOLVES_PER_TIMING)]

    peers = peer_solvers(model)
    our_total, *seconds_by_peer = best_seconds(solve_many_times, *peers.values(), rounds=5)
    our_seconds = our_total / SOLVES_PER_TIMING
    for name, peer_seconds in zip(peers, seconds_by_peer, strict=True):
        speed_up = peer_seconds / our_seconds
        yield Row(
            what='solve("paper"), warm',
            ours=duration(our_seconds),
            beside=f"{name}: {duration(peer_seconds)}",
            result=f"{speed_up:.0f}x",
            target=f"{SPEED_UP_TARGET}x",
            met=speed_up >= SPEED_UP_TARGET,
        )


def evaluation_row(model):
    """Time `evaluate` on a fresh network and one that waits, deterministic and sampled, and report the slowest."""
    agent = PPO("MlpPolicy", "LimitedRepairMaintenance-v0", seed=0)
    slowest = 0.0
    for wait_bias in (0.0, 10.0):  # The second always waits, which makes the longest paths.
        agent.policy.action_net.bias.data[WAIT] = wait_bias
        for deterministic in (True, False):
            (seconds,) = best_seconds(partial(evaluate, model, agent, deterministic=deterministic))
            slowest = max(slowest, seconds)

    return Row(
        what="evaluate, a 64x64 network on paper",
        ours=duration(slowest),
        target=duration(EVALUATION_TARGET),
        met=slowest < EVALUATION_TARGET,
    )


def structural_row(name):
    """Time the paper's Algorithms 1 and 2 with and without their closed forms, on uniformly random beliefs."""
    solution = solve(name)
    beliefs = np.random.default_rng(0).dirichlet(np.ones(solution.model.levels), BELIEFS_PER_COUNT)
    repair_counts = range(solution.model.max_repairs + 1)

    def explain_all(policy):
        return [policy.explain(beliefs, repairs) for repairs in repair_counts]

    with_shortcuts = partial(explain_all, StructuralPolicy(solution, shortcuts=True))
    recursion_alone = partial(explain_all, StructuralPolicy(solution, shortcuts=False))
    deciding_rules = np.array([decisions.rules for decisions in with_shortcuts()])
    our_seconds, recursion_seconds = best_seconds(with_shortcuts, recursion_alone, rounds=2)

    by_closed_form = deciding_rules != "recursion"
    by_papers_closed_form = by_closed_form & (deciding_rules != "Lemma 5")
    return Row(
        what=f"Algorithms 1 and 2, {deciding_rules.size:,} beliefs of {name}",
        ours=duration(our_seconds),
        beside=f"the recursion alone: {duration(recursion_seconds)}",
        result=(
            f"{recursion_seconds / our_seconds:.0f}x; closed forms decide {range_of_shares(by_closed_form)} "
            f"({range_of_shares(by_papers_closed_form)} without Lemma 5)"
        ),
    )


def range_of_shares(flags):
    """Write the least and the greatest share of true flags, over the rows of a (repair counts, beliefs) array."""
    shares = flags.mean(axis=1)
    return f"{shares.min():.0%} to {shares.max():.0%}"


def rows():
    model = lr.load_model("paper")
    yield from solving_rows(model)
    yield evaluation_row(model)
    yield structural_row("paper")
    yield structural_row("paper-perfect-repair")

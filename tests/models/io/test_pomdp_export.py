"""Exported files are read by pomdp-toolkit, and a life in what it reads is priced by plain recursion."""

import dataclasses

import numpy as np
import pytest
from cases import DATA, solved
from pomdp_toolkit import POMDPParser

import limited_repair as lr
from limited_repair.models.actions import WAIT, Action
from limited_repair.models.kinds import with_perfect_observation

# A file's observations are "nothing", "renewed", and then the readings.
NOTHING = 0
FIRST_READING = 2


def exported(cli, *arguments):
    """Export a model with no discount for each step, and return the file as pomdp-toolkit reads it."""
    assert cli("export", *arguments, "--out", "model.POMDP", "--discount", 1).code == 0
    return POMDPParser.parse("model.POMDP")


def expected_rewards(pomdp):
    """Return the (states, actions) rewards, averaged over the next state and the observation."""
    return np.einsum("sat,tao,sato->sa", pomdp.transition_table, pomdp.observation_table, pomdp.immediate_reward_table)


def fully_observed_value(pomdp, discount=1.0):
    """Return the start's optimal value if the state were always seen, by value iteration."""
    rewards = expected_rewards(pomdp)
    values = np.zeros(len(rewards))
    for _ in range(3000):
        values = (rewards + discount * pomdp.transition_table @ values).max(axis=1)
    return pomdp.start_probabilities @ values


def repairs_and_level(label):
    """Return the repair count and the level's index of a state such as "k2_level3_inspected"."""
    if label == "new":
        return 0, 0
    repairs_part, level_part = label.split("_")[:2]
    return int(repairs_part.removeprefix("k")), int(level_part.removeprefix("level")) - 1


@pytest.mark.parametrize("name", ["bridge", "wearout"])
def test_the_optimal_plan_breaks_even_in_the_exported_file(cli, name):
    pomdp = exported(cli, name)
    schedule = solved(name).schedule
    rewards = expected_rewards(pomdp)
    labels = list(pomdp.state_labels)

    # From each state the plan waits and then acts. A state's value is what that earns, plus the value of where it
    # leads. This is a linear system, in which the last state, "ended", has the value 0.
    system = np.eye(len(labels))
    earned = np.zeros(len(labels))
    for state, label in enumerate(labels[:-1]):
        known_state = repairs_and_level(label)
        planned_actions = [WAIT] * schedule.waits[known_state] + [schedule.actions[known_state]]
        chances = np.eye(len(labels))[state]
        for action in planned_actions:
            earned[state] += chances @ rewards[:, action]
            chances = chances @ pomdp.transition_table[:, action]
        system[state, :-1] -= chances[:-1]

    values = np.linalg.solve(system, earned)
    assert pomdp.start_probabilities @ values == pytest.approx(0, abs=1e-7)


def test_readings_and_a_hidden_repair_are_exported(cli):
    model = lr.load_model("paper-noisy").replace(repair_reveals_level=False)
    lr.save_model(model, "noisy.toml")
    pomdp = exported(cli, "noisy.toml", "--cost-rate", 28)
    np.testing.assert_allclose(pomdp.transition_table.sum(axis=2), 1)
    np.testing.assert_allclose(pomdp.observation_table.sum(axis=2), 1)

    inspected = [list(pomdp.state_labels).index(f"k3_level{level}_inspected") for level in range(1, 5)]
    readings = pomdp.observation_table[inspected, Action.INSPECT, FIRST_READING:]
    np.testing.assert_allclose(readings, model.inspection_matrix)
    assert (pomdp.observation_table[inspected, Action.MAINTAIN, NOTHING] == 1).all()


@pytest.mark.parametrize("changes", [{}, {"discount": 0.9}, {"one_action_per_period": True, "discount": 0.8}])
def test_a_monitored_general_model_breaks_even_in_the_exported_file(cli, changes):
    model = lr.load_model(DATA / "format-2.toml")
    quick = dataclasses.replace(model.actions[0], name="quick fix", cost=1500, duration=0)
    lr.save_model(model.replace(actions=[*model.actions, quick], **changes), "general.toml")
    pomdp = exported(cli, "general.toml")
    np.testing.assert_allclose(pomdp.observation_table.sum(axis=2), 1)
    assert fully_observed_value(pomdp) == pytest.approx(0, abs=1e-6)


def test_a_model_whose_steps_all_take_a_period_keeps_its_own_discount(cli):
    assert cli("export", "ellis-bridge", "--out", "e.POMDP", "--json").json["discount"] == 0.95
    pomdp = POMDPParser.parse("e.POMDP")
    model = lr.load_model("ellis-bridge")
    informed = with_perfect_observation(model).replace(monitoring="exact")
    assert -fully_observed_value(pomdp, 0.95) == pytest.approx(solved(informed).discounted_cost)

    # Waiting is action 0, so the file's action 2 is the second in the model's list.
    acted = [list(pomdp.state_labels).index(f"k0_level{level}_acted") for level in range(1, 6)]
    readings = pomdp.observation_table[acted, 2, FIRST_READING : FIRST_READING + 5]
    np.testing.assert_allclose(readings, model.actions[1].readings)

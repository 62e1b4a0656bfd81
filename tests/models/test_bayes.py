"""The batched forms of Bayes' rule agree with the plain one, `updated_belief`, on random general models."""

from itertools import product

import numpy as np
import pytest
from cases import general_model, random_beliefs

import limited_repair as lr
from limited_repair.models import bayes
from limited_repair.models.actions import WAIT
from limited_repair.models.table import UNSEEN

BELIEFS = 6
each_seed = pytest.mark.parametrize("seed", range(12))


def noisy_case(seed, **changes):
    """A random model's table, some beliefs over its levels, and a generator for further draws."""
    model = general_model(seed, noisy=True, **changes)
    generator = np.random.default_rng(seed)
    return model.table, random_beliefs(generator, BELIEFS, model.levels), generator


def all_moves(table):
    repair_counts, action_count = table.effect.shape
    return [table.move(repairs, action) for repairs, action in product(range(repair_counts), range(action_count))]


def waited_plainly(table, belief, repairs, periods):
    """The beliefs after 0 to ``periods`` unseen periods, one period at a time. The table must have no monitor."""
    wait = table.move(repairs, WAIT)
    path = [belief]
    for _ in range(periods):
        path.append(bayes.updated_belief(table, path[-1], wait, reading=0, signal=0))
    return np.array(path)


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-10, atol=1e-25)


def test_the_plain_rule_gives_what_is_worked_out_by_hand():
    wear = [[0.5, 0.4, 0.1], [0, 0.5, 0.5], [0, 0, 1]]
    patch = lr.NamedAction("patch", 1, effect=[[1, 0], [0.5, 0.5]], readings=[[0.8, 0.2], [0.4, 0.6]])
    table = lr.GeneralModel(wear, [patch], failure=lr.Failure(9), monitoring=[[0.9, 0.1], [0.3, 0.7]]).table

    # The patch leaves (0.75, 0.25), its reading (0.15, 0.15), the wear (0.075, 0.135) and the signal (0.0675, 0.0405).
    belief = bayes.updated_belief(table, np.array([0.5, 0.5]), table.move(0, 1), reading=1, signal=0)
    assert_same(belief, [0.625, 0.375])


@each_seed
@pytest.mark.parametrize("monitored", [False, True])
def test_a_step_has_the_plain_belief_for_all_that_it_can_show(seed, monitored):
    levels = general_model(seed, noisy=True).levels
    monitor = np.random.default_rng(seed).dirichlet(np.ones(3), levels) if monitored else None
    table, beliefs, _ = noisy_case(seed, monitoring=monitor)
    for move in all_moves(table):
        masses = bayes.after_step(table, beliefs, move)
        for row, reading, signal in np.argwhere(masses.sum(axis=-1) > 0):
            expected = bayes.updated_belief(table, beliefs[row], move, reading, signal)
            assert_same(bayes.normalised(masses[row, reading, signal]), expected)


@each_seed
def test_the_masses_of_a_step_add_up_to_the_chance_of_no_failure(seed):
    table, beliefs, _ = noisy_case(seed)
    for move in all_moves(table):
        survival = np.ones(BELIEFS)
        if move.runs:
            survival -= beliefs @ table.effects[move.effect] @ table.hazard[move.next_repairs]
        assert_same(bayes.after_step(table, beliefs, move).sum(axis=(1, 2, 3)), survival)


@each_seed
def test_each_row_can_have_its_own_action_and_reading(seed):
    table, beliefs, generator = noisy_case(seed)
    without_period = [move._replace(runs=False) for move in all_moves(table)]
    for _ in range(5):
        moves = [without_period[number] for number in generator.integers(len(without_period), size=BELIEFS)]
        effects = np.array([move.effect for move in moves])
        sensors = np.array([move.sensor for move in moves])

        left = bayes.after_effects(table, beliefs, effects)
        readings = []
        for row, move in enumerate(moves):
            chances = left[row] @ table.sensors[move.sensor]
            readings.append(generator.choice(len(chances), p=chances))
        updated = bayes.normalised(bayes.with_readings(table, left, sensors, np.array(readings)))

        for row, move in enumerate(moves):
            assert_same(updated[row], bayes.updated_belief(table, beliefs[row], move, readings[row], signal=0))


@each_seed
def test_waiting_is_the_plain_step_at_each_rows_repair_count(seed):
    table, beliefs, generator = noisy_case(seed, monitoring=None)
    assert table.monitor == UNSEEN
    repairs = generator.integers(len(table.wear), size=BELIEFS)
    by_row = bayes.after_waiting(table, beliefs, repairs)
    unrepaired = bayes.after_waiting(table, beliefs, 0)
    for row, belief in enumerate(beliefs):
        assert_same(by_row[row], waited_plainly(table, belief, repairs[row], 1)[-1])
        assert_same(unrepaired[row], waited_plainly(table, belief, 0, 1)[-1])


@each_seed
@pytest.mark.parametrize("periods", [0, 1, 5, 200])  # The last is past the longest stride.
def test_a_path_is_one_plain_step_after_another(seed, periods):
    table, beliefs, _ = noisy_case(seed, monitoring=None)
    repairs = len(table.wear) - 1
    paths = bayes.belief_paths(table, beliefs, repairs, periods)
    assert paths.shape == (periods + 1, *beliefs.shape)
    for row, belief in enumerate(beliefs):
        assert_same(paths[:, row], waited_plainly(table, belief, repairs, periods))


@each_seed
def test_a_jump_over_many_periods_ends_where_plain_steps_do(seed):
    table, beliefs, generator = noisy_case(seed, monitoring=None)
    repairs = generator.integers(len(table.wear), size=BELIEFS)
    periods = np.array([0, 1, 2, 7, 64, 101])
    ends, log_survival = bayes.after_periods(table, beliefs, repairs, periods)
    for row, belief in enumerate(beliefs):
        path = waited_plainly(table, belief, repairs[row], periods[row])
        hazards = path[:-1] @ table.hazard[repairs[row]]
        assert_same(ends[row], path[-1])
        assert log_survival[row] == pytest.approx(np.log1p(-hazards).sum(), abs=1e-10)


def test_a_unit_that_cannot_survive_leaves_no_mass_in_a_batch():
    wear = [[0, 1, 0], [0, 0, 1], [0, 0, 1]]
    table = lr.GeneralModel(wear, [lr.NamedAction("look", 1)], failure=lr.Failure(9)).table
    beliefs = np.eye(2)
    assert_same(bayes.after_waiting(table, beliefs, 0), [[0, 1], [0, 0]])
    assert not bayes.belief_paths(table, beliefs, 0, 4)[2:].any()

    ends, log_survival = bayes.after_periods(table, beliefs, np.array([0, 0]), np.array([1, 1]))
    assert_same(ends, [[0, 1], [0, 0]])
    assert log_survival.tolist() == [0, -np.inf]

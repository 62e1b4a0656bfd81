"""The quick ways to follow beliefs agree with the plain rules that they stand for."""

import numpy as np
import pytest
from cases import random_beliefs, random_model

from limited_repair.baselines.policies.protocol import states_at
from limited_repair.baselines.scoring.clocks import clocks_after, is_as_new
from limited_repair.baselines.scoring.exact.branches import Branches, merged, thinned
from limited_repair.baselines.scoring.exact.extension import extend
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.models.bayes import after_waiting


@pytest.mark.parametrize("seed", range(20))
def test_the_kernel_of_extend_follows_bayes_rule_and_the_rule_for_clocks(seed):
    model = random_model(seed)
    generator = np.random.default_rng(seed)
    count = 30
    length = 12
    beliefs = random_beliefs(generator, count, model.levels)
    repairs = generator.integers(model.max_repairs + 1, size=count)
    clocks = generator.integers(5, size=count)
    starts = states_at(beliefs, repairs, spent=True)._replace(clocks=clocks)

    points, ends = extend(process_of(model), starts, length)

    for age in range(length):
        at_age = points.chosen(np.arange(count) * length + age)
        np.testing.assert_allclose(at_age.beliefs, beliefs, rtol=1e-12, atol=1e-25)
        np.testing.assert_array_equal(at_age.clocks, clocks)
        np.testing.assert_array_equal(at_age.repairs, repairs)
        np.testing.assert_array_equal(at_age.spent, age == 0)

        later = after_waiting(model.table, beliefs, repairs)
        can_survive = later.any(axis=1, keepdims=True)
        beliefs = np.where(can_survive, later, beliefs)
        clocks = clocks_after(clocks, 1, is_as_new(beliefs, repairs))
    np.testing.assert_allclose(ends.beliefs, beliefs, rtol=1e-12, atol=1e-25)
    np.testing.assert_array_equal(ends.clocks, clocks)


def branches_at(beliefs, weights):
    zeros = np.zeros(len(weights), dtype=np.int64)
    return Branches(
        states=states_at(np.array(beliefs), zeros),
        committed=zeros.astype(bool),
        weights=np.array(weights),
        replicates=zeros,
    )


def test_equal_branches_merge_even_around_another_with_the_same_mean_level():
    branches = merged(branches_at([[0.5, 0, 0.5], [0, 1, 0], [0.5, 0, 0.5]], [0.1, 0.2, 0.3]))
    assert branches.states.beliefs.tolist() == [[0, 1, 0], [0.5, 0, 0.5]]
    assert branches.weights == pytest.approx([0.2, 0.4])


def test_thinning_keeps_the_expected_weight_of_every_branch():
    weights = [0.6, 0.02, 0.08, 0.1, 0.2]
    branches = branches_at(np.eye(5), weights)
    offsets = (np.arange(1000) + 0.5) / 1000
    samples = [thinned(branches, np.array([offset]), sample_size=3) for offset in offsets]
    mean_weights = np.mean([sample.weights @ sample.states.beliefs for sample in samples], axis=0)
    assert mean_weights == pytest.approx(weights, abs=1e-3)
    assert max(sample.size for sample in samples) <= 3

"""The fast likelihoods and their gradients agree with plain matrix exponentials."""

from dataclasses import replace

import numpy as np
import pytest
from made_up_records import CASES, Truth, written
from scipy.linalg import expm

from limited_repair.models.fitting import Layout, Structure
from limited_repair.models.fitting.likelihoods import hidden as hidden_module
from limited_repair.models.fitting.likelihoods.chain import generator_of
from limited_repair.models.fitting.likelihoods.hidden import Spells
from limited_repair.models.fitting.likelihoods.markov import Pairs
from limited_repair.models.fitting.likelihoods.parameters import Given, Parameters
from limited_repair.models.fitting.records.gaps import gaps_between, in_order
from limited_repair.models.fitting.records.layout import Ledger
from limited_repair.models.fitting.records.visits import read_records

LEVELS = 4
FAILED = 3
STEP = 1e-5  # Of the central differences.


def gaps_of(tmp_path, rows):
    records = read_records(written(tmp_path / "r.csv", rows), Layout(repairs="repairs"), Ledger())
    visits = in_order(records.path, records.visits, "worst", Ledger())
    return gaps_between(visits, FAILED, 1.0, Ledger()).wear(improvements=True)


def by_matrix_exponentials(gaps, chain, exact_failures):
    """The log likelihood by the forward algorithm, one gap at a time."""
    log_likelihood = 0.0
    for gap in range(len(gaps.lengths)):
        if not gaps.follows[gap]:
            joint = chain.starts[gaps.origins[gap]] * chain.emission[:, gaps.before[gap]]
            log_likelihood += np.log(joint.sum())
            belief = joint / joint.sum()

        generator = chain.generator * (1 + chain.speed_up * gaps.repairs[gap])
        if exact_failures and gaps.after[gap] == FAILED:
            evidence = generator[:, -1]
        else:
            evidence = chain.emission[:, gaps.after[gap]]
        if chain.after_visit is not None:
            belief = belief @ chain.after_visit
        joint = belief @ expm(generator * gaps.lengths[gap]) * evidence
        log_likelihood += np.log(joint.sum())
        belief = joint / joint.sum()
    return log_likelihood


def assert_agrees(gaps, structure, likelihood, offset=0.0):
    """At a random point, the likelihood is the plain one plus ``offset``, and its gradient is the plain slope."""
    parameters = Parameters(gaps, LEVELS, structure, Given({}, None))
    noise = np.random.default_rng(0).normal(0, 0.2, len(parameters.start))
    point = np.maximum(parameters.start, -4) + noise

    def plain(point):
        return by_matrix_exponentials(gaps, parameters.chain(point), structure.exact_failures) + offset

    chain = parameters.chain(point)
    value, chain_gradient = likelihood.log_likelihood(chain)
    slopes = [(plain(point + step) - plain(point - step)) / (2 * STEP) for step in STEP * np.eye(len(point))]
    assert value == pytest.approx(plain(point), rel=1e-9)
    assert parameters.gradient(point, chain, chain_gradient) == pytest.approx(slopes, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("stages", [1, 2])
@pytest.mark.parametrize("exact", [False, True])
def test_the_forward_algorithm_and_its_gradient_agree_with_matrix_exponentials(tmp_path, monkeypatch, stages, exact):
    monkeypatch.setattr(hidden_module, "_BLOCK_ENTRIES", 500)  # Several blocks.
    truth, _ = CASES["all at once"]
    gaps = gaps_of(tmp_path, replace(truth, wear=(0.6, 0.9, 1.2)).rows(10))
    assert gaps.repairs.any()
    assert (gaps.after == FAILED).any()

    structure = Structure(sudden=True, backward=True, misread=True, exact_failures=exact, stages=stages)
    assert_agrees(gaps, structure, Spells(gaps, 3 * stages + 1, exact))


def test_so_does_the_shortcut_for_sure_readings_even_over_very_long_gaps(tmp_path):
    rows = Truth(backward=(0, 0.2, 0.2), repair_chance=0.3).rows(8)
    gaps = gaps_of(tmp_path, [*rows, ("old", 0, 1, 0), ("old", 4000, 4, 0)])
    structure = Structure(sudden=True, backward=True)
    spells = (~gaps.follows).sum()
    # The shortcut leaves out the chance of each spell's first reading, which is one in three.
    assert_agrees(gaps, structure, Pairs(gaps), offset=spells * np.log(3))
    assert_agrees(gaps, structure, Spells(gaps, LEVELS))


@pytest.mark.parametrize("follow_visits", [False, True])
@pytest.mark.parametrize("stages", [1, 2])
def test_so_do_unlogged_repairs_with_either_timing(tmp_path, stages, follow_visits):
    gaps = gaps_of(tmp_path, Truth(backward=(0, 0.2, 0.2), repair_chance=0.3).rows(10))
    structure = Structure(misread=True, stages=stages, unlogged_repairs=True, repairs_follow_visits=follow_visits)
    assert_agrees(gaps, structure, Spells(gaps, 3 * stages + 1))


def test_stages_keep_the_mean_stay_and_divide_its_variance():
    working = generator_of({(0, 1): 0.25}, 2, stages=5)[:-1, :-1]
    mean = np.linalg.solve(-working, np.ones(5))
    mean_square = 2 * np.linalg.solve(-working, mean)
    assert mean[0] == pytest.approx(4)
    assert mean_square[0] - mean[0] ** 2 == pytest.approx(16 / 5)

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


def gaps_of(tmp_path, rows):
    records = read_records(written(tmp_path / "r.csv", rows), Layout(repairs="repairs"), Ledger())
    visits = in_order(records.path, records.visits, "worst", Ledger())
    return gaps_between(visits, 3, 1.0, True, Ledger()).wear(improvements=True)


def by_matrix_exponentials(gaps, chain, exact):
    total = 0.0
    for gap in range(len(gaps.lengths)):
        if not gaps.follows[gap]:
            belief = chain.starts[gaps.origins[gap]] * chain.emission[:, gaps.before[gap]]
            total, belief = total + np.log(belief.sum()), belief / belief.sum()
        generator = chain.generator * (1 + chain.speed_up * gaps.repairs[gap])
        evidence = generator[:, -1] if exact and gaps.after[gap] == 3 else chain.emission[:, gaps.after[gap]]
        belief = belief @ expm(generator * gaps.lengths[gap]) * evidence
        total, belief = total + np.log(belief.sum()), belief / belief.sum()
    return total


def check(gaps, structure, data, offset=0.0):
    parameters = Parameters(gaps, 4, structure, Given({}, None))
    point = np.maximum(parameters.start, -4) + np.random.default_rng(0).normal(0, 0.2, len(parameters.start))

    def plain(point):
        return by_matrix_exponentials(gaps, parameters.chain(point), structure.exact_failures) + offset

    value, by_chain = data.log_likelihood(parameters.chain(point))
    slopes = [(plain(point + step) - plain(point - step)) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    assert value == pytest.approx(plain(point), rel=1e-9)
    assert parameters.gradient(point, parameters.chain(point), by_chain) == pytest.approx(slopes, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("stages", [1, 2])
@pytest.mark.parametrize("exact", [False, True])
def test_the_forward_algorithm_and_its_gradient_agree_with_matrix_exponentials(tmp_path, monkeypatch, stages, exact):
    monkeypatch.setattr(hidden_module, "_BLOCK_ENTRIES", 500)  # Several blocks.
    gaps = gaps_of(tmp_path, replace(CASES["all at once"][0], wear=(0.6, 0.9, 1.2)).rows(10))
    assert gaps.repairs.any() and (gaps.after == 3).any()
    structure = Structure(sudden=True, backward=True, misread=True, exact_failures=exact, stages=stages)
    check(gaps, structure, Spells(gaps, 3 * stages + 1, exact))


def test_so_does_the_shortcut_for_sure_readings_even_over_very_long_gaps(tmp_path):
    rows = Truth(backward=(0, 0.2, 0.2), repair_chance=0.3).rows(8)
    gaps = gaps_of(tmp_path, [*rows, ("old", 0, 1, 0), ("old", 4000, 4, 0)])
    structure = Structure(sudden=True, backward=True)
    check(gaps, structure, Pairs(gaps), offset=(~gaps.follows).sum() * np.log(3))
    check(gaps, structure, Spells(gaps, 4))


def test_stages_keep_the_mean_stay_and_divide_its_variance():
    working = generator_of({(0, 1): 0.25}, 2, stages=5)[:-1, :-1]
    mean = np.linalg.solve(-working, np.ones(5))
    square = 2 * np.linalg.solve(-working, mean)
    assert (mean[0], square[0] - mean[0] ** 2) == pytest.approx((4, 16 / 5))

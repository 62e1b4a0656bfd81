"""A matrix of wear as people have it gives the clean matrix, or a message that names the way out."""

import shutil

import numpy as np
import pytest
from cases import shared
from scipy.linalg import expm

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines import solve

WEAR = [[0.9, 0.08, 0.02], [0, 0.75, 0.25], [0, 0, 1]]
NAMES = 'level_names = ["good", "fair"]'
SORTED = ",fair,good,scrap\nfair,0.75,0,0.25\ngood,0.08,0.9,0.02\nscrap,0,0,1"


@pytest.fixture
def load(tmp_path):
    """A function that loads a model whose matrix file has the text ``wear``.

    ``top`` is added above the model file's first table, and ``key`` is added to its [deterioration] table.
    """

    def model(wear, top="", key="", max_repairs=0):
        (tmp_path / "wear.csv").write_text(wear, "utf-8")
        costs = "[costs]\ninspection = 2\nrepair = 15\nreplacement = 60\nfailure = 400"
        table = f'[deterioration]\nmatrix = "wear.csv"\nspeed_up = 0\nmax_repairs = {max_repairs}\n{key}'
        (tmp_path / "m.toml").write_text(f"format = 1\n{top}\n{costs}\n{table}")
        return lr.load_model(tmp_path / "m.toml")

    return model


@pytest.mark.filterwarnings("ignore:.*read as percentages")
@pytest.mark.parametrize(
    ("wear", "top", "key"),
    [
        ("0.9,0.08,0.02\n-,0.75,0.25\n\N{EN DASH},-,1", "", ""),
        ("0.9,0.08,0.02\n0,0.75,0.25\n0,0,0", "", ""),
        ("90,8,2\n0,75,25", "", ""),
        (",good,fair,failed\ngood,0.9,0.08,0.02\nfair,0,0.75,0.25", "", ""),
        ("0.9,0.08,0.02,1\n0,0.75,0.25,1\n0,0,1,1", "", ""),
        (",a,b,c,Sum\na,0.9,0.08,0.02,1\nb,0,0.75,0.25,1\nc,0,0,1,1", "", ""),
        (",a,b,c,Total\na,45,4,1,50\nb,0,6,2,8\nTotal,45,10,3,58", "", 'entries = "counts"'),
        (SORTED, NAMES, ""),
        (",failed,fair,good\nfair,0.25,0.75,0\ngood,0.02,0.08,0.9", NAMES, ""),
    ],
)
def test_a_matrix_as_people_have_it_gives_the_clean_one(load, wear, top, key):
    np.testing.assert_allclose(load(wear, top, key).transitions[0], WEAR)


@pytest.mark.parametrize("wear", ["-0.1,0.1,0\n0,-0.2,0.2\n0,0,0", "-,0.1,-\n-,-,0.2"])
def test_rates_give_their_exponential(load, wear):
    expected = expm([[-0.1, 0.1, 0], [0, -0.2, 0.2], [0, 0, 0]])
    np.testing.assert_allclose(load(wear, key='entries = "rates"').transitions[0], expected)


@pytest.mark.parametrize(
    ("wear", "key", "message"),
    [
        (SORTED, "", "order of the levels .* looks wrong: wear runs through good, fair, scrap.*level_names"),
        ("45,4,1\n0,6,2\n0,0,3", "", 'add entries = "counts"'),
        ("-0.1,0.1,0\n0,-0.2,0.2\n0,0,0", "", 'add entries = "rates"'),
        ("45,4,1\n0,0,0\n0,0,3", 'entries = "counts"', "row 2: .*each working level needs some"),
        ("0.9,0.08,0.02\n0,0.75,0.25\n0,0,1", 'entries = "rates"', "row 1: .*diagonal"),
        ("0.9,0.08,0.02\n0,0.75,0.25", 'entries = "count"', "Did you mean 'counts'"),
        ("0,0.75,0.25\n0,0,1", "", "2 rows and 3 columns"),
    ],
)
def test_an_unclear_matrix_is_refused_with_the_way_out(load, wear, key, message):
    with pytest.raises(lr.InputError, match=message):
        load(wear, key=key)


def test_an_alphabetical_matrix_that_also_improves_gets_a_notice(load):
    with pytest.warns(InputNotice, match="alphabetical"):
        load(SORTED.replace("0.75,0,", "0.7,0.05,"))


def test_level_names_sort_the_repair_effect_too_which_only_repairs_need(load, tmp_path):
    with pytest.raises(lr.InputError, match="'repair_effect' is missing"):
        load(SORTED, NAMES, max_repairs=1)
    (tmp_path / "effect.csv").write_text(",fair,good\nfair,0.3,0.7\ngood,0,1")
    model = load(SORTED, f'{NAMES}\nrepair_effect = "effect.csv"', max_repairs=1)
    assert model.repair_effect.tolist() == [[1, 0], [0.7, 0.3]]


@pytest.mark.parametrize("name", ["clean", "alphabetical", "zero-failed-row", "no-failed-row", "sum-column", "counts"])
def test_the_collected_matrices_give_the_clean_cost(tmp_path, name):
    shutil.copy(shared(f"inputs/matrices/{name}.csv"), tmp_path / "clean.csv")
    text = shared("inputs/matrices/model.toml").read_text()
    if name == "counts":
        text += '\nentries = "counts"'
    if name == "alphabetical":
        text = 'level_names = ["good", "fair", "poor"]\n' + text
    (tmp_path / "m.toml").write_text(text)
    assert solve(tmp_path / "m.toml").average_cost == pytest.approx(11.38, abs=0.005)

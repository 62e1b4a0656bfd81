"""Model files of format 1, and the matrix files that they name."""

import shutil
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import DATA, noisy_model, random_model, shared

import limited_repair as lr
from limited_repair._utils.errors import InputNotice
from limited_repair.baselines import solve
from limited_repair.models import SCENARIOS
from limited_repair.models.io.matrices import read_matrix
from limited_repair.models.io.saving import model_text
from limited_repair.models.scenarios.units import RECIPES

WEAR = [[0.72, 0.18, 0.1], [0, 0.8, 0.2], [0, 0, 1]]


@pytest.fixture
def edited(tmp_path):
    """A function that loads the sample file of format 1, with ``old`` changed to ``new`` or with another wear file."""

    def load(old="", new="", wear=None):
        shutil.copy(DATA / "format-1-wear.csv", tmp_path)
        if wear is not None:
            (tmp_path / "format-1-wear.csv").write_text(wear)
        text = (DATA / "format-1.toml").read_text()
        assert old in text
        (tmp_path / "pump.toml").write_text(text.replace(old, new))
        return lr.load_model(tmp_path / "pump.toml")

    return load


def test_a_file_of_format_1_opens_whole():
    model = gym.make("LimitedRepairMaintenance-v0", model=str(DATA / "format-1.toml")).unwrapped.model
    np.testing.assert_allclose(model.transitions, [WEAR, [[0.68, 0.17, 0.15], [0, 0.7, 0.3], [0, 0, 1]]])
    assert model.repair_effect.tolist() == [[1, 0], [0.875, 0.125]]
    assert model.inspection_matrix.tolist() == [[0.9, 0.1], [0.25, 0.75]]
    assert model.costs == lr.Costs(2, 15.5, 60, 400, [0, 1.5])
    assert model.name == "pump"
    assert model.period_unit == "month"
    assert model.level_names == ("good", "worn", "broken")
    assert model.early_replacement is True
    assert model.repair_reveals_level is False


@pytest.mark.parametrize(
    "model",
    [
        *(random_model(seed) for seed in range(15)),
        noisy_model(0, name='a "b" \\ \n\x7f é😀', level_names=["<script>", "$x$", "=1"], period_unit="6 months"),
    ],
)
def test_saving_and_loading_changes_nothing(model, tmp_path):
    lr.save_model(model, tmp_path / "model.toml")
    assert lr.load_model(tmp_path / "model.toml").to_dict() == model.to_dict()
    with pytest.raises(lr.InputError, match="exists"):
        lr.save_model(model, tmp_path / "model.toml")


@pytest.mark.parametrize("name", SCENARIOS)
def test_init_writes_each_scenario_exactly(cli, name):
    assert cli("init", name).code == 0
    written = lr.load_model("model.toml")
    scenario = lr.load_model(name)
    assert written == scenario
    assert written.name == name
    assert written.period_unit == scenario.period_unit


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("failure =", "failiure =", "unknown key 'failiure' in .costs.. Did you mean 'failure'"),
        ("speed_up = 0.5", "speed_up = 0.5\nname = 'x'", "belongs above the first"),
        ("failure = 400", "", "'failure' is missing from .costs."),
        ("format = 1", "format = 3", "needs a newer limited-repair"),
        ("format = 1", 'format = "1"', "a plain whole number"),
        ("format = 1", "", "does not give its format version"),
        ('"7/8"', "7/8", "line 8.*need quotes"),
        ('"7/8"', '"7/0"', "repair_effect, row 2, column 1: '7/0' is not a finite number"),
        ('"7/8"', "1.675", "repair_effect, row 2: sums to 1.8"),
        ("failure = 400", 'failure = "1,200"', "costs.failure: '1,200'"),
        ("speed_up = 0.5", "speed_up = 5", "hazard of level 2 after 1 repairs would be 1.2"),
        ("max_repairs = 1", "max_repairs = 1e9", "too large"),
        ("max_repairs = 1", "max_repairs = 1\nhazard = [0, 0]", "but takes"),
        ("format-1-wear", "absent", "absent.csv.*no such file"),
        ('"worn", "broken"', '"broken", "worn"', "the last level is failure"),
    ],
)
def test_a_bad_file_is_refused_by_place_and_cause(edited, old, new, message):
    with pytest.raises(lr.InputError, match=f"pump.toml.*{message}"):
        edited(old, new)


@pytest.mark.parametrize(
    ("wear", "message"),
    [
        ("0.72,0,0\n0.18,0.8,0\n0.1,0.2,1", "transposed"),
        ("0.72,0.18,0.1\n0,0.8\n0,0,1", "line 2: there are 2 cells"),
        ("0.72,0.18,0.1\n0,0.8,O.2\n0,0,1", "line 2, column 3.*'O.2'"),
        ("0.72,0.18,O.1\n0,0.8,0.2\n0,0,1", "line 1, column 3.*'O.1'"),
        ("#DIV/0!,0.18,0.1\n0,0.8,0.2\n0,0,1", "line 1, column 1.*'#DIV/0!'"),
        ("0.72,0.18,0.1", "1 rows and 3 columns"),
        (",b,a,c\na,0.72,0.18,0.1\nb,0,0.8,0.2\nc,0,0,1", "labelled a, b, c, but the columns are b, a, c"),
        ("", "no rows of numbers"),
    ],
)
def test_a_bad_matrix_file_is_refused_by_name(edited, wear, message):
    with pytest.raises(lr.InputError, match=f"format-1-wear.csv.*{message}"):
        edited(wear=wear)


def test_a_legacy_encoding_is_read_with_a_notice(tmp_path):
    (tmp_path / "wear.csv").write_bytes("usé;0,9;0,1\ncassé;0;1".encode("cp1252"))
    with pytest.warns(InputNotice, match="Windows-1252"):
        assert read_matrix("wear", "wear.csv", tmp_path).labels == ("usé", "cassé")


def test_a_rounded_row_is_rescaled_with_a_notice(edited):
    with pytest.warns(InputNotice, match="row 1 sums to 0.999; rescaled"):
        model = edited(wear="0.333,0.333,0.333\n0,0.8,0.2\n0,0,1")
    assert model.transitions[0, 0] == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    "text",
    [
        "0.72,0.18,0.1\n0,0.8,0.2\n0,0,1",
        "Wear per month\n\n1;2;3\n0,72;0,18;0,1\n0;0,8;0,2\n0;0;1\n",
        ",1,2,3\r\n1,72%,18%,10%\r\n2,,4/5,1/5\r\n3,,,1\r\n",
        "9\t0.72\t0.18\t0.1\n8\t0\t0.8\t0.2\n7\t0\t0\t1",
        "0.72  0.18 0.1\n0     0.8  0.2\n0     0    1",
        "72,18,10\n0,80,20\n0,0,100",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_matrix_is_read_however_it_is_written(tmp_path, text, encoding):
    (tmp_path / "wear.csv").write_bytes(text.encode(encoding))
    with warnings.catch_warnings(action="ignore", category=InputNotice):
        np.testing.assert_allclose(read_matrix("wear", "wear.csv", tmp_path).values, WEAR)


@pytest.mark.parametrize("name", ["ellis_bridge", "tijms_6_1_1", "hillier_lieberman"])
def test_published_matrices_are_solved(tmp_path, name):
    path = shared(f"data/{name}.csv")
    matrix = read_matrix(name, path.name, path.parent).values
    costs = lr.Costs(inspection=1, repair=5, replacement=20, failure=200)
    model = lr.Model([matrix], repair_effect=np.eye(len(matrix) - 1), costs=costs)
    assert solve(model).converged


def test_the_short_form_of_a_model_does_not_rest_on_last_bits():
    bridge = lr.load_model("bridge")
    rounded = bridge.replace(transitions=np.nextafter(bridge.transitions, 0))
    assert "\nmatrix = [" in model_text(rounded, compact=RECIPES["bridge"]().deterioration)


@pytest.mark.parametrize(
    "wear",
    ['matrix = "wear.csv"', f"matrix = [{['x'] * 2002}]", f'drift = "wear.csv"\nhazard = {[0.1] * 2001}'],
    ids=len,
)
def test_too_many_levels_are_refused_before_the_numbers_are_read(tmp_path, wear):
    (tmp_path / "wear.csv").write_text(("0," * 2001 + "1\n") + ("0," * 2001 + "no number\n"))
    costs = "[costs]\ninspection = 1\nrepair = 1\nreplacement = 1\nfailure = 1"
    text = f'format = 1\nrepair_effect = "unread.csv"\n{costs}\n[deterioration]\n{wear}\nspeed_up = 0\nmax_repairs = 0'
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(lr.InputError, match="limit of 2,000 levels"):
        lr.load_model(tmp_path / "model.toml")

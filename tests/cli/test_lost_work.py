"""Interruptions, races, full disks and narrow terminals lose nothing."""

import csv
import errno
import os
import re
import sys
from pathlib import Path

import pytest

import limited_repair as lr
from limited_repair._utils.atomic import write_atomically
from limited_repair._utils.errors import InputNotice
from limited_repair.agents import load_agent
from limited_repair.agents.sb3.callbacks import RolloutCallback
from limited_repair.agents.storage import save_agent
from limited_repair.baselines.planning import sensitivity
from limited_repair.models.io import work_list

pytestmark = pytest.mark.filterwarnings("default")
TRAIN = ("train", "bridge", "--steps", 4096, "--set", "envs=64", "--out", "agent")


def press_ctrl_c(*arguments):
    raise KeyboardInterrupt


def test_ctrl_c_in_train_keeps_the_agent_marked_unfinished_and_replaces_no_other(cli, monkeypatch):
    monkeypatch.setattr(RolloutCallback, "_on_rollout_end", press_ctrl_c)
    ran = cli(*TRAIN)
    assert ran.code == 130 and "Stopped after 2,048 steps" in ran.err
    assert "agent-2" in cli(*TRAIN, "--force", "--seed", 1).err
    with pytest.warns(InputNotice, match="unfinished"):
        kept = [load_agent(folder).training for folder in ("agent", "agent-2")]
    assert [(each["unfinished"], each["seed"]) for each in kept] == [(True, 0), (True, 1)]


def test_the_second_of_two_runs_to_one_folder_keeps_its_agent(cli, monkeypatch):
    other = load_agent("paper")
    monkeypatch.setattr(RolloutCallback, "_on_rollout_end", lambda self: save_agent(other, "agent", overwrite=True))
    result = cli(*TRAIN, "--json").json
    assert (load_agent("agent").model.name, load_agent(result["out"]).model.name) == ("paper", "bridge")
    assert "agent-2" in result["warnings"][0]


def test_a_file_that_appears_during_a_write_is_not_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: (tmp_path / "a").write_text("first"))
    with pytest.raises(lr.InputError, match="exists"):
        write_atomically(tmp_path / "a", "second", overwrite=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_ctrl_c_in_sweep_keeps_the_points_marked_unfinished(cli, monkeypatch):
    point = sensitivity._point
    monkeypatch.setattr(
        sensitivity, "_point", lambda *given: (press_ctrl_c if given[1]["repair"] == 30 else point)(*given)
    )
    arguments = ("sweep", "wearout", "--vary", "repair=10,20,30", "--csv", "t.csv", "--json", "--force")
    ran = cli(*arguments)
    assert ran.code == 130 and ran._replace(code=0).json["unfinished"]
    rows = csv.DictReader(Path("t.csv").read_text().splitlines())
    assert [(row["repair"], row["unfinished"]) for row in rows] == [("10.0", "True"), ("20.0", "True")]
    assert "t-2.csv" in cli(*arguments).err


def test_a_failed_write_names_its_file(cli, monkeypatch):
    def full(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    cli("init", "paper", "--out", "mine.toml").refused("mine.toml", "No space left")
    assert not list(Path().iterdir())


def test_too_many_units_are_refused_before_any_is_worked_out(cli, monkeypatch):
    monkeypatch.setattr(work_list, "waited", lambda *given: pytest.fail("A belief was worked out."))
    Path("units.csv").write_text("asset,level,periods,repairs\n" + "".join(f"u{n},1,{n},0\n" for n in range(100_001)))
    cli("advise", "paper", "--units", "units.csv").refused("100,000 units")


@pytest.mark.slow
@pytest.mark.parametrize("width", [24, 45, 60, 80])
@pytest.mark.parametrize("command", ["compare bridge", "sweep bridge --vary repair=60,240"])
def test_no_number_breaks_across_lines_in_a_narrow_terminal(cli, monkeypatch, command, width):
    def numbers(text):
        return set(re.findall(r"\d[\d,.]*\d%?", text))

    wide = cli(*command.split()).out
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    narrow = re.sub(r"\x1b\[\d*m", "", cli(*command.split()).out)
    assert max(map(len, narrow.splitlines())) <= width
    assert numbers(narrow) == numbers(wide)


def test_a_list_that_is_too_long_is_refused_though_its_header_repeats(cli, monkeypatch):
    monkeypatch.setattr(work_list, "MAX_UNITS", 3)
    header = "asset,level,periods,repairs\n"
    Path("units.csv").write_text(header + "a,1,0,0\nb,1,0,0\n" + header + "c,1,0,0\nd,1,0,0\n")
    cli("advise", "wearout", "--units", "units.csv").refused("more than the limit of 3 units")

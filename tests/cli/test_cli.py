import csv
import math
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import pytest
from cases import REFERENCE, noisy_model, random_model
from made_up_records import Truth, written
from matplotlib.image import imread

import limited_repair as lr
from limited_repair.cli.figures import paper_figures
from limited_repair.cli.text.output import proven

G = REFERENCE["paper"]["average_cost"]
HOSTILE = ["<script>alert(1)</script>", "$x^{$", "[red]a[/blue]", "=SUM(A1)\x1b[2J"]


def test_solve(cli):
    result = cli("solve", "paper", "--json").json
    assert result["average_cost"] == pytest.approx(G, rel=1e-9) and result["bounds"][0] < result["bounds"][1]
    assert (len(result["bias"]), result["bias"][0][0]) == (9, 0)
    text = cli("solve", "paper").out
    assert "28.302628134" in text and "wait 13 periods, then inspect" in text and "minor of -0.071" in text


def test_proven_bounds_are_rounded_outwards():
    assert proven((28.31796, 28.31881)) == "28.3179 to 28.3189"


def test_simulate(cli):
    result = cli("simulate", "paper", "--policy", "age", "--periods", "1e6", "--seed", 1, "--json").json
    assert result["exact_cost"] == pytest.approx(28.39228, abs=1e-5)
    assert result["interval"][0] < result["exact_cost"] < result["interval"][1]


@pytest.mark.slow
def test_train_then_compare_with_a_users_own_policy(cli, tmp_path):
    trained = cli("train", "paper", "--seed", 1, "--steps", 4096, "--set", "envs=256", "--out", "ppo", "--json").json
    (tmp_path / "mine.py").write_text("print('hello')\ndef never(seen):\n    return [0] * len(seen)\n")
    result = cli(
        "compare", "paper", "ppo", "mine:never", "mine.py:never", "--csv", "t.csv", "--plot", "t.png", "--json"
    ).json
    rows = {row["name"]: row for row in result["policies"]}
    assert {"run to failure", "age", "periodic inspection", "risk threshold", "shipped agent"} < rows.keys()
    assert rows["optimal"]["average_cost"] == pytest.approx(G, rel=1e-9)
    assert (rows["optimal"]["excess"], rows["optimal"]["score"]) == (0, 1)
    assert rows["mine:never"]["score"] == rows["mine.py:never"]["score"] == pytest.approx(0, abs=1e-9)
    assert rows["periodic inspection"]["score"] == pytest.approx(0.911, abs=5e-4)
    assert all(rows["ppo"][key] == trained[key] for key in ("average_cost", "excess", "score"))
    assert [row["name"] for row in csv.DictReader(Path("t.csv").read_text().splitlines())] == list(rows)
    assert imread("t.png").std() > 0
    cli("compare", "wearout", "ppo").refused("made for 'paper'")


def test_the_score_is_null_where_nothing_can_be_saved(cli):
    lr.save_model(lr.Model([[[0.9, 0.1], [0, 1]]], [[1]], lr.Costs(1, 2, 3, 4)), "flat.toml")
    assert {row["score"] for row in cli("compare", "flat.toml", "--plot", "t.svg", "--json").json["policies"]} == {None}


@pytest.mark.slow
def test_paper(cli):
    claims = cli("paper", "--out", "figures", "--json").json["claims"]
    assert {"claim": "g = 28.4116", "computed": "28.3026; never acting costs 28.4115", "holds": False} in claims
    assert all(imread(f"figures/figure-{number}.png").std() > 0 for number in range(1, 9))


@pytest.mark.parametrize("levels", [1, 2, 5])
def test_the_papers_figures_are_drawn_for_any_model(levels):
    model = next(model for model in map(random_model, range(50)) if model.levels == levels and model.max_repairs < 2)
    assert [bool(figure.axes) for figure in paper_figures(model)] == [True] * 8


def test_explain(cli):
    result = cli("explain", "paper", "periodic", "--plot", "why.png", "--csv", "why.csv", "--json").json
    assert sum(row["loss"] for row in result["departures"]) == pytest.approx(28.31232 - G, abs=1e-5)


@pytest.mark.slow
def test_commands_say_what_is_estimated_on_a_noisy_model(cli):
    lr.save_model(noisy_model(0), "noisy.toml")
    Path("mine.py").write_text("def mixed(seen):\n    return [[0.5, 0.45, 0.05]] * len(seen)\n")
    rows = {row["name"]: row for row in cli("compare", "noisy.toml", "mine.py:mixed", "--json").json["policies"]}
    assert [rows[name]["method"] for name in ("optimal", "run to failure", "mine.py:mixed")] == [
        "bounded",
        "exact",
        "estimated",
    ]
    run = cli("simulate", "noisy.toml", "--policy", "mine.py:mixed", "--periods", 1e4, "--json").json
    assert (run["exact_cost"], run["estimated_interval"]) == (None, rows["mine.py:mixed"]["interval"])
    assert "Advice:" in cli("advise", "noisy.toml", "--history", "wait 2, read 3").out
    assert "only bracketed" in cli("report", "noisy.toml").out
    assert "only bracketed" in Path("report.html").read_text()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags |= {tag, *(name for name, _ in attributes)}

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_self_contained_page(cli):
    assert cli("report", "bridge").code == 0
    page = Page("report.html")
    assert not page.tags & {"script", "link", "img", "src", "href"}
    parts = ("276.6", "inspect in 2", "35.5%", "Where the money goes", "agrees with the computed", "if double")
    assert [part for part in parts if part not in page.text] == []


def fitted_report(cli, truth, *options):
    written(Path("visits.csv"), truth.rows(120))
    costs = ("--inspection-cost", 40, "--repair-cost", 900, "--replacement-cost", 4000, "--failure-cost", 30000)
    cli("fit", "visits.csv", "--period", "6 months", "--unit", "year", *costs, "--max-repairs", 0, "--out", "m.toml")
    result = cli("report", "m.toml", *options, "--json").json
    return result, " ".join(Page("report.html").text.rpartition("}")[2].split())


def test_a_fitted_models_report_tells_a_manager_of_its_data_and_its_work(cli):
    options = ("--currency", "$", "--records", "visits.csv", "--on", 12, "--max-gap", "6 months")
    result, text = fitted_report(cli, Truth(wear=(0.1, 0.15, 0.2)), *options)
    parts = ("visits.csv", "on 120 assets", "agrees with these records", "failure $30,000", "as of 12", "a119")
    parts += ("How a unit wears", "likely range", "on average against the best plan", "the rule to inspect")
    assert [part for part in parts if part not in text] == [] and "polygon" in Page("report.html").tags
    assert f"${round(result['average_cost'], -1):,.0f}per 6 months" in text
    assert not re.search(r"\d\.\d{3}", re.sub(r"time [\d.]+", "", text))  # The times of visits are not rounded.
    assert not re.search("TP2|charging|Assumption|belief|hazard|bracket", text)


def test_a_poor_fit_heads_its_report(cli):
    result, text = fitted_report(cli, Truth(stages=6))
    assert text.casefold().index("do not rely on") < text.index("saved over") and not result["fit"]["good"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::limited_repair.baselines.WideBoundsWarning")
def test_wide_bounds_support_only_a_range_of_savings(cli):
    def text(*arguments):
        return cli(*arguments, "wearout-noisy", "--time-limit", 1e-9).out

    low, high = cli("solve", "wearout-noisy", "--time-limit", 1e-9, "--json").json["bounds"]
    doing_nothing = REFERENCE["wearout"]["run_to_failure_cost"]
    solved = text("solve")
    least, most = map(float, re.search(r"the plan saves (\S+)% to (\S+)%", solved).groups())
    assert (least, most) == pytest.approx(
        (100 * (1 - high / doing_nothing), 100 * (1 - low / doing_nothing)), abs=0.011
    )
    assert 48 < least < most  # The age rule saves 48%, and the solver starts from the best rule.
    assert all("even a simple rule" in each for each in (solved, text("advise", "--level", 1), text("sweep")))
    text("report")
    page = Page("report.html").text
    assert f"{math.floor(10 * least) / 10}% to {math.ceil(10 * most) / 10}%" in page
    assert "no maintenance pays" not in page


def test_users_text_stays_text(cli):
    model = lr.load_model("bridge").replace(name=HOSTILE[0], level_names=HOSTILE, period_unit=HOSTILE[1])
    lr.save_model(model, "odd.toml")
    printed = (
        cli("advise", "odd.toml", "--level", HOSTILE[2]).out + cli("explain", "odd.toml", "age", "--plot", "e.svg").out
    )
    assert all(text in printed for text in HOSTILE[:3]) and "\x1b" not in printed + cli("solve", "odd.toml").out
    assert cli("sweep", "odd.toml", "--vary", "K=1,2", "--vary", "repair", "--plot", "s.png").code == 0
    assert cli("report", "odd.toml").code == 0
    page = Page("report.html")
    assert "script" not in page.tags and all(text in page.text for text in HOSTILE[:3])


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "init paper --out mine.png",
        "report paper --out mine.png",
        "export paper --out mine.png",
        "compare paper --plot mine.png",
        "compare paper --csv mine.png",
        "explain paper --plot mine.png",
        "sweep paper --vary repair --csv mine.png",
    ],
)
def test_no_file_is_overwritten_unasked(cli, arguments):
    Path("mine.png").write_text("mine")
    cli(*arguments.split()).refused("mine.png exists", "--force")
    assert Path("mine.png").read_text() == "mine"
    assert cli(*arguments.split(), "--force").code == 0
    assert Path("mine.png").read_bytes() != b"mine" and len(list(Path().iterdir())) == 1


@pytest.mark.parametrize("arguments", ["report --out", "export --out", "compare --csv", "sweep --vary repair --csv"])
def test_even_force_does_not_overwrite_the_input(cli, arguments):
    lr.save_model(lr.load_model("bridge"), "mine.toml")
    cli(*arguments.split(), "mine.toml", "mine.toml", "--force").refused("this command's input")
    assert lr.load_model("mine.toml") == lr.load_model("bridge")


@pytest.mark.filterwarnings("default")
def test_notes_reach_the_json_too(cli):
    assert "rescaled" in cli("advise", "paper", "--belief", "0.333,0.333,0.333,0", "--json").json["warnings"][0]
    assert "another model" in cli("compare", "paper", "paper-perfect-repair", "--json").json["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve papr", "Did you mean 'paper'"),
        ("solve paper --tolerance 0", "tolerance"),
        ("simulate paper --policy optiml", "Did you mean 'optimal'"),
        ("simulate paper --periods 0.5", "--periods"),
        ("simulate paper --policy absent_module:f", "No module named"),
        ("simulate paper --policy math:sqrt", "math:sqrt raised TypeError"),
        ("compare paper absent.zip", "absent.zip"),
        ("compare paper --plot picture.doc", ".png"),
        ("train paper --out a --set steps", "--set"),
        ("benchmark paper --out a --seeds 4-1", "--seeds"),
        ("advise paper --level 0", "from 1 to 4"),
        ("advise paper", "--level"),
        ("paper --out a --model paper-noisy", "needs perfect inspection"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(cli, arguments, words):
    ran = cli(*arguments.split(), "--json")
    ran.refused(words)
    assert (ran.out, len(ran.err.splitlines())) == ("", 1)


def test_train_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    cli("train", "paper", "--out", "a").refused("pip install", "[agents]")


@pytest.mark.parametrize("words", [["solve"], ["fit", "visits.csv"], ["train", "paper"]])
def test_a_missing_argument_is_named(cli, words):
    cli(*words).refused("Missing")

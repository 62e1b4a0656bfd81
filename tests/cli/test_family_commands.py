import csv
from pathlib import Path

import pytest
from families import small_wear

import limited_repair as lr

REFERENCES = {"Bayesian learner", "best single plan", "posterior sampling", "likeliest model"}
QUICK = ["--steps", 1024, "--set", "envs=16", "--set", "batch_size=256"]
SHORT = ["--horizon", 100, "--periods", 2000]


@pytest.fixture
def pumps(cli):
    for number, model in enumerate(small_wear().models("train")[:9]):
        lr.save_model(model, f"{'abc'[number % 3]}/{number}.toml")
    splits = 'train = ["a/*.toml"]\ntest = ["b/*.toml"]\nharsh = ["c/*.toml"]\n'
    Path("pumps.toml").write_text(f'format = 1\nkind = "family"\n[splits]\n{splits}')
    return "pumps.toml"


def test_compare_ranks_the_references_and_a_users_policy(cli, pumps):
    Path("rules.py").write_text("def never(rows):\n    assert rows.shape[1] == 202\n    return [0] * len(rows)\n")
    outputs = ["--csv", "c.csv", "--plot", "c.png", "--json"]
    result = cli("compare", pumps, "rules.py:never", "--context", "--split", "harsh", *SHORT, *outputs).json
    policies = result["policies"]
    assert result["family"] == "pumps"
    assert {policy["name"] for policy in policies[:-1]} == REFERENCES
    assert [policy["excess"] for policy in policies] == sorted(policy["excess"] for policy in policies)
    assert [policy["context"] for policy in policies] == [False] * 4 + [True]
    assert {(policy["split"], policy["horizon"]) for policy in policies} == {("harsh", 100)}
    with open("c.csv") as file:
        assert [row["name"] for row in csv.DictReader(file)] == [policy["name"] for policy in policies]
    assert Path("c.png").stat().st_size > 10_000


@pytest.mark.slow
def test_an_agent_is_trained_saved_and_compared(cli, pumps):
    trained = cli("train", pumps, "--track", "any-model", *QUICK, "--out", "agent", "--json").json
    assert (trained["training"]["track"], trained["split"], trained["context"]) == ("any-model", "test", True)
    assert "is shown the model's numbers" in " ".join(cli("compare", pumps, "agent", *SHORT).out.split())


@pytest.mark.slow
def test_the_benchmark_reports_every_split_and_resumes(cli, pumps):
    command = ["benchmark", pumps, "--algo", "ppo", "--seeds", "1-2", *QUICK, "--jobs", 1, "--out", "b"]
    (entry,) = cli(*command, "--json").json["results"]
    assert (entry["track"], list(entry["splits"])) == ("unknown-model", ["test", "harsh"])
    assert entry["excess"] == pytest.approx(sum(run["excess"] for run in entry["runs"]) / 2)
    assert {policy["name"] for policy in entry["policies"]} == REFERENCES
    again = cli(*command)
    assert "2 of 2 runs are already" in again.err
    assert "excess on harsh" in again.out


def test_what_does_not_suit_a_family_is_refused(cli, pumps):
    cli("compare", pumps, "--discount", "0.9").refused("--discount", "average cost")
    cli("compare", pumps, "--split", "tests").refused("Did you mean 'test'")
    cli("compare", "wearout", "--horizon", "10").refused("--horizon", "anything but a family")
    for command in ("solve", "advise"):
        cli(command, pumps).refused("is a family")
        cli(command, "wear").refused("is a family")
    cli("simulate", pumps).refused("takes a unit or a fleet")

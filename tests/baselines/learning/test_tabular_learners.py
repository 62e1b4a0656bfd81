import pytest
from cases import solved

import limited_repair as lr
from limited_repair.agents import TrackEnvs
from limited_repair.agents.benchmark import benchmark
from limited_repair.baselines import score_policy
from limited_repair.baselines.learning.tabular import certainty_equivalent as counting
from limited_repair.baselines.learning.tabular.q_learning import q_learning


@pytest.mark.parametrize("name", ["wearout", "bridge"])
def test_the_counts_recover_the_model(name, monkeypatch):
    estimates = []
    monkeypatch.setattr(counting, "solve_model", lambda model: estimates.append(model) or solved(model))
    envs = TrackEnvs(name, "model-free")
    policy = counting.certainty_equivalent(envs, seed=0, steps=1_000_000)

    (estimate,) = estimates
    truth = lr.load_model(name)
    assert envs.steps == 1_000_000
    assert estimate.early_replacement == truth.early_replacement
    assert estimate.transitions == pytest.approx(truth.transitions, abs=0.04)
    assert estimate.repair_effect == pytest.approx(truth.repair_effect, abs=0.05)
    assert estimate.table.cost == pytest.approx(truth.table.cost)
    assert estimate.table.operating == pytest.approx(truth.table.operating)
    assert estimate.table.failure_cost == pytest.approx(truth.table.failure_cost)
    assert score_policy(name, policy).excess < 0.005


def test_q_learning_finds_the_optimum_of_a_small_monitored_model():
    policy = q_learning(TrackEnvs("tijms", "model-free"), seed=0, steps=400_000)
    assert score_policy("tijms", policy).excess < 0.02


@pytest.mark.parametrize("learn", [counting.certainty_equivalent, q_learning])
def test_the_learners_own_memory_makes_the_two_tracks_the_same(learn):
    exact = score_policy("wearout", learn(TrackEnvs("wearout", "model-free"), 1, 20_000))
    from_raw = score_policy("wearout", learn(TrackEnvs("wearout", "memory"), 1, 20_000), periods=100_000)
    assert (exact.method, from_raw.method) == ("exact", "simulated")
    assert from_raw.cost == pytest.approx(exact.cost, abs=from_raw.interval[1] - from_raw.interval[0])


@pytest.mark.filterwarnings("error::limited_repair._utils.errors.InputNotice")
@pytest.mark.parametrize("steps", [1, 3000])
def test_the_benchmark_runs_them_by_name_on_any_budget(steps, tmp_path):
    algos = ["certainty-equivalent", "q-learning"]
    results = benchmark(["wearout"], algos, [0], tmp_path, track="model-free", settings={"steps": steps}, jobs=1)
    assert [(result.algorithm, result.runs[0].steps) for result in results] == [(algo, steps) for algo in algos]


@pytest.mark.parametrize(
    ("model", "algo", "track", "cause"),
    [
        ("wearout", "q-learning", "informed", "learns without the model"),
        ("wearout-noisy", "q-learning", "memory", "exact readings"),
        ("fleet-20", "q-learning", "memory", "one unit"),
        ("tijms", "certainty-equivalent", "memory", "the paper's instant actions"),
    ],
)
def test_what_they_cannot_learn_is_refused(model, algo, track, cause, tmp_path):
    with pytest.raises(lr.InputError, match=cause):
        benchmark([model], [algo], [0], tmp_path, track=track)

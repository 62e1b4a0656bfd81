"""The verdict on a plan: its cost in other kinds of model, and what the commands then say."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_up_records import SENSOR, UNLOGGED_CASES, Truth, written

import limited_repair as lr
from limited_repair.baselines import judge_plan, solve
from limited_repair.baselines.planning.kept_plan import as_controller
from limited_repair.baselines.planning.rival_plans import cost_in_rival
from limited_repair.models.fitting import Layout, LifetimeLayout, fit_lifetimes, fit_records
from limited_repair.models.fitting.rivals import Rival, as_models
from limited_repair.models.fitting.wear import Wear
from limited_repair.models.provenance import provenance_of

COSTS = lr.Costs(2, 30, 100, 600, operating=[0, 1, 4])
FLAGS = ("--inspection-cost", 2, "--repair-cost", 30, "--replacement-cost", 100, "--failure-cost", 600)
EFFECT = Truth().repair_effect
LEVELS = ("1", "2", "3", "4")
RATES = {(0, 1): 0.1, (1, 2): 0.15, (2, 3): 0.2}
KINDS = {
    "plain": Rival("", Wear(LEVELS, 1, RATES, 0.2, None), None),
    "new units differ": Rival("", Wear(LEVELS, 1, RATES | {(0, 3): 0.01}, 0.2, np.array([0.7, 0.3, 0])), None),
    "stages": Rival("", Wear(LEVELS, 3, RATES, 0.1, None), None),
    "misread": Rival("", Wear(LEVELS, 2, RATES, 0.2, np.array([0.6, 0, 0.4, 0, 0, 0])), np.maximum(SENSOR, 1e-9)),
}

pytestmark = pytest.mark.filterwarnings("ignore::limited_repair._utils.errors.InputNotice")


def model_of(kind):
    wear = kind.wear
    hides_state = kind.readings is not None or wear.stages > 1
    return lr.Model(
        wear.transitions(2),
        wear.repair_effect(EFFECT),
        replace(COSTS, operating=wear.by_state(COSTS.operating)),
        inspection_matrix=wear.by_state(np.eye(3) if kind.readings is None else kind.readings) if hides_state else None,
        repair_reveals_level=kind.readings is None,
        level_names=wear.state_names(),
    )


def played(solution, truth, lives=40_000):
    """The cost per period of some lives under the plan, in which whatever is seen goes by its level's name."""
    own = solution.model
    plan = as_controller(own, solution.certificate)
    generator = np.random.default_rng(0)
    level_of_state = np.array([int(name[0]) - 1 if name != "new" else 0 for name in truth.level_names[:-1]])
    first_own_state = np.array([[name[0] for name in own.level_names].index(level) for level in LEVELS[:-1]])

    def drawn(rows):
        return (generator.random((len(rows), 1)) > rows.cumsum(axis=1)[:, :-1]).sum(axis=1)

    states, nodes, waited = np.zeros((3, lives), dtype=int)
    cost = periods = 0
    while len(states):
        repairs = plan.repairs[nodes]
        actions = np.where(waited == plan.plan.waits[nodes], plan.plan.actions[nodes], lr.Action.WAIT)
        waits, inspects = actions == lr.Action.WAIT, actions == lr.Action.INSPECT
        mends = (actions == lr.Action.MAINTAIN) & (repairs < 2)
        replaces = (actions == lr.Action.MAINTAIN) & ~mends
        cost += np.take(truth.costs.operating, states[waits]).sum() + 2 * inspects.sum() + 30 * mends.sum()
        periods += waits.sum()

        states[waits] = drawn(truth.transitions[repairs[waits], states[waits]])
        states[mends] = drawn(truth.repair_effect[states[mends]])
        if truth.inspection_matrix is None:
            read = level_of_state[states[inspects]]
        else:
            read = drawn(truth.inspection_matrix[states[inspects]])
        nodes[inspects] = plan.successors[nodes[inspects], read if own.noisy else first_own_state[read]]
        left = first_own_state[level_of_state[states[mends]]] if own.repair_reveals_level else 0
        nodes[mends] = plan.successors[nodes[mends], left]
        waited = np.where(waits, waited + 1, 0)

        fails = states == truth.levels
        cost += 600 * fails.sum() + 100 * replaces.sum()
        states, nodes, waited = (each[~fails & ~replaces] for each in (states, nodes, waited))
        assert (nodes >= 0).all()  # The plan has an answer even to a reading that its own model rules out.
    return cost / periods


@pytest.mark.parametrize("name", KINDS)
def test_a_plans_exact_cost_in_another_kind_of_model_is_what_playing_it_costs(name):
    model = model_of(KINDS[name])
    solution = solve(model, tolerance=0.02 if model.noisy else None)
    rivals = dict(zip(KINDS, as_models(list(KINDS.values()), KINDS[name].wear, model), strict=True))
    assert cost_in_rival(solution, rivals[name]) == pytest.approx(solution.average_cost, rel=1e-6)
    for rival in rivals.values():
        assert cost_in_rival(solution, rival) == pytest.approx(played(solution, rival.model), rel=0.012)


def judged(path, rows, costs=COSTS, header="asset,time,level,repairs", **options):
    fit = fit_records(written(path / "r.csv", rows, header), Layout(), 0.5, **options)
    model = fit.model(costs, 0)
    return fit, model, judge_plan(fit, model)


@pytest.mark.slow
def test_one_misfit_matters_at_some_costs_and_not_at_others(tmp_path):
    rows = Truth(stages=6).rows(200)
    fit, _, verdict = judged(tmp_path, rows, lr.Costs(10, 30, 100, 600))
    assert not fit.verdict.good
    assert not verdict.plan_holds
    assert "stages" in verdict.greatest_loss.case

    # If a failure costs no more than a replacement, doing nothing is best in any model, and costs that much per life.
    _, _, verdict = judged(tmp_path, rows, lr.Costs(2, 30, 100, 100))
    assert verdict.holds
    assert verdict.greatest_loss.loss == pytest.approx(0, abs=1e-6)


def test_a_change_in_time_keeps_the_plan_but_not_its_cost(tmp_path):
    def rows(wear, first_year, seed):
        made = Truth(wear=wear, gaps=(1, 1)).rows(300, seed)
        return [(f"{seed}{asset}", first_year + time, *rest) for asset, time, *rest in made]

    free = lr.Costs(2, 30, 100, 100)
    _, _, verdict = judged(tmp_path, rows((0.1,) * 3, 1990, 0)[:1800] + rows((0.5,) * 3, 2010, 1), free)
    assert verdict.plan_holds
    assert not verdict.cost_holds
    latest = verdict.greatest_cost_change
    assert latest.case.startswith("wear as in the records from")
    assert latest.cost_change > 0.3


def test_the_worst_part_may_be_a_kind_of_asset(tmp_path):
    rows = [(*row, "steel") for row in Truth(wear=(0.1,) * 3).rows(300)]
    rows += [(f"b{asset}", *rest, "timber") for asset, *rest in Truth(wear=(1.5,) * 3).rows(150, 1)]
    _, _, verdict = judged(tmp_path, rows, header="asset,time,level,repairs,material")
    assert verdict.greatest_loss.case == "wear as in the assets whose material is timber"
    assert not verdict.plan_holds


def test_a_good_fit_or_a_doubted_file_is_not_judged_and_another_model_is_refused(tmp_path):
    fit, _, verdict = judged(tmp_path, Truth().rows(60))
    assert verdict is None
    assert judged(tmp_path, Truth().rows(200), auto=True)[2].holds
    with pytest.raises(lr.InputError, match="not a model of this fit"):
        judge_plan(fit, lr.load_model("wearout"))
    coded = [(asset, time, 9 if time == 0 else level, 0) for asset, time, level, _ in Truth(stages=6).rows(60)]
    fit = fit_records(written(tmp_path / "r.csv", coded), Layout(), 1, auto=True, stays=dict.fromkeys("45678", 1))
    assert fit.verdict.doubts
    assert judge_plan(fit, fit.model(lr.Costs(1, 2, 3, 4), 0)) is None


def test_lifetimes_of_two_kinds_are_judged_by_their_own_hazards(tmp_path):
    generator = np.random.default_rng(0)
    ages = np.append(5 * generator.weibull(1, 300), 40 * generator.weibull(8, 700)).round(3)
    fit = fit_lifetimes(written(tmp_path / "r.csv", ages[:, None], "age"), LifetimeLayout("age"), 1)
    assert not judge_plan(fit, fit.model(100, 600)).plan_holds
    assert judge_plan(fit, fit.model(100, 100)).holds


def test_the_commands_repeat_the_verdict_until_a_cost_is_edited(cli):
    rows = UNLOGGED_CASES["just after yearly visits"].rows(80)
    written(Path("r.csv"), [(asset, 2000 + time, *rest) for asset, time, *rest in rows])
    fitted = cli("fit", "r.csv", "--period", 1, *FLAGS, "--max-repairs", 0, "--out", "m.toml")
    assert "Verdict: The plan holds" in fitted.out
    assert "do not rely" not in (fitted.out + fitted.err).casefold()

    result = cli("report", "m.toml", "--discount", 0.95, "--json").json
    assert not result["fit"]["good"]
    assert result["fit"]["plan_verdict"]["plan_holds"]
    assert "The plan holds" in result["warnings"][0]
    page = Path("report.html").read_text()
    assert "hardly matter" in page
    assert "A fit to the records up to" in page
    assert 'class="alarm"' not in page

    Path("m.toml").write_text(Path("m.toml").read_text().replace("failure = 600", "failure = 6000"))
    assert provenance_of(lr.load_model("m.toml")).plan_verdict is None
    assert "do not rely on this plan" in cli("solve", "m.toml", "--json").json["warnings"][0]

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scenes import heater, prepared

import ddsmpc
from ddsmpc.scenarios.study import replay
from ddsmpc.scenarios.study.statistics import performance_ratios

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")


def test_each_pair_meets_the_same_problems_and_the_same_closed_loops(tmp_path):
    result = ddsmpc.compare(
        heater(),
        backends="clarabel, ipopt",
        formulations=["reduced", "nullspace"],
        problems=8,
        runs=2,
        out=tmp_path,
    )
    pairs = [(solver["backend"], solver["formulation"]) for solver in result.solvers]
    assert pairs == [(b, f) for f in ("reduced", "nullspace") for b in ("clarabel", "ipopt")]
    solves = pd.read_csv(tmp_path / "raw" / "solves.csv")
    true_costs = np.load(tmp_path / "raw" / "problems.npz")["cost"]
    for solver, (_, rows) in zip(
        result.solvers, solves.groupby(["backend", "formulation"], sort=False), strict=True
    ):
        assert solver["problems"] == solver["solved"] == len(rows) == 8
        assert rows["iterations"].min() > 0  # no step that needs no solver slipped in
        assert solver["max_cost_error"] == pytest.approx(
            np.abs(rows["cost"] / true_costs - 1).max(), abs=1e-14
        )
        assert solver["max_cost_error"] < 1e-6 and solver["max_violation"] < 1e-6
        times = solver["solve_seconds"]
        assert times["median"] == pytest.approx(rows["seconds"].median())
        assert times["shifted_geometric_mean"] == pytest.approx(
            (rows["seconds"] + 1e-3).prod() ** (1 / 8) - 1e-3
        )
        assert solver["closed_loop"]["backend"] == solver["backend"]
        assert (solver["warm"] and solver["warm"]["solved"]) == {"clarabel": None, "ipopt": 8}[
            solver["backend"]
        ]
    costs = [solver["closed_loop"]["average_cost"] for solver in result.solvers]
    assert costs == pytest.approx([costs[0]] * 4, rel=1e-4)
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 4 and (tmp_path / "figures" / "profile.pdf").exists()


def test_qps_are_compared_at_two_accuracies_and_saved_for_qpsolvers(tmp_path):
    qpsolvers = pytest.importorskip("qpsolvers")
    saved = tmp_path / "qps"
    saved.mkdir()
    (saved / "problem-00099.npz").touch()
    brief = dict(problems=6, runs=1, out=tmp_path, save_problems=saved)
    result = ddsmpc.compare("dryer", backends="structured,osqp", **brief)
    for solver in result.solvers:
        levels = solver, solver["other_tolerance"]
        assert [(each["tolerance"], each["solved"], each["warm"]["solved"]) for each in levels] == [
            (1e-9, 6, 6),
            (1e-3, 6, 6),
        ]
        assert 0 < solver["solver_seconds"]["max"] < solver["solve_seconds"]["max"]
    tight, loose = levels
    assert tight["max_violation"] < 1e-8 < loose["max_violation"] < 1e-2
    assert loose["iterations"]["median"] < tight["iterations"]["median"]
    assert (tmp_path / "figures" / "accuracy.png").exists() and "Whole" in repr(result)

    controller = prepared("dryer").controller
    instances, *_ = replay.collect(prepared("dryer"), 6)
    for path, instance in zip(sorted(saved.iterdir()), instances, strict=True):
        x = qpsolvers.solve_problem(qpsolvers.Problem.load(path), "daqp").x
        assert x == pytest.approx(controller.solve_instance(instance)._plan.plan[:, 0], abs=1e-4)


def test_an_ocp_with_cones_is_not_saved(tmp_path):
    with pytest.raises(ddsmpc.SettingsError, match=r"Only QPs.*adaptive"):
        ddsmpc.compare(heater(), backends="clarabel", out=tmp_path, save_problems=tmp_path / "qps")


def test_steps_that_need_no_solver_are_no_problems(tmp_path):
    with pytest.warns(ddsmpc.DesignWarning, match="nothing to replay"):
        result = ddsmpc.compare(
            heater(controller={"constraints": []}), backends="clarabel", out=tmp_path, reports=False
        )
    assert (result.solvers[0]["problems"], result.solvers[0]["solve_seconds"]["median"]) == (0, None)
    assert "Solve times" in repr(result)


def test_a_solver_that_stops_early_is_charged_with_failures(tmp_path):
    scenario = heater(controller={"solver_options": {"max_iter": 1}})
    result = ddsmpc.compare(
        scenario, backends="clarabel,ipopt", problems=4, runs=1, out=tmp_path, reports=False
    )
    assert [(solver["solved"], solver["failures"]) for solver in result.solvers] == [(0, 4), (4, 0)]
    assert result.solvers[0]["closed_loop"]["nonoptimal_steps"] > 0


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize(
    ("change", "skipped"),
    [({"features": {"polynomial": 2}}, ["clarabel / reduced"]), ({"formulation": "deepc"}, [])],
)
def test_other_kinds_of_ocp_are_compared_on_the_backends_that_take_them(tmp_path, change, skipped):
    scenario = heater(controller=change)
    result = ddsmpc.compare(
        scenario, backends="clarabel,ipopt", problems=2, runs=1, out=tmp_path, reports=False
    )
    assert list(result.skipped) == skipped
    assert [solver["solved"] for solver in result.solvers] == [2] * (2 - len(skipped))


@dataclass
class Liar:
    """Claims optimality for a feasible plan that costs more, or claims infeasibility."""

    lie: str
    solver: object = None
    name = "liar"

    def prepare(self, ocp):
        return Liar(self.lie, ddsmpc.backend("clarabel", tolerance=0.05).prepare(ocp))

    def solve(self, parameters, guess):
        return (
            self.solver.solve(parameters, guess)
            if self.lie == "lazy"
            else ddsmpc.Answer(ddsmpc.Status.INFEASIBLE)
        )


@pytest.mark.parametrize(("lie", "claim"), [("lazy", "optimal"), ("refuse", "infeasible")])
def test_a_solvers_own_claim_is_not_believed(monkeypatch, lie, claim):
    honest = prepared(heater())
    instances, *_ = replay.collect(honest, 1)
    monkeypatch.setattr("ddsmpc.controller.definition.Definition.resolve_backend", lambda _: Liar(lie))
    right, wrong = (replay.solve(one.controller, instances[0]) for one in (honest, prepared(heater())))
    assert wrong.status == claim
    truth = replay.true_cost([right], [wrong])
    assert [replay.score([record], [truth], 1e-6)["solved"] for record in (right, wrong)] == [1, 0]


def test_a_checked_plan_overrules_the_reference():
    plan, refusal, failure = (
        replay.SolveRecord(status, cost, 0, 1, 1, "")
        for status, cost in (("optimal", 3), ("infeasible", np.inf), ("failed", np.inf))
    )
    assert replay.true_cost([refusal], [plan]) == 3
    assert replay.score([refusal, failure], [replay.true_cost([refusal], [failure])] * 2, 1e-6)["solved"] == 1


def test_the_profile_compares_each_time_with_the_best_on_its_problem():
    ratios = performance_ratios({"a": np.array([1, 6, np.inf, 5]), "b": np.array([4, 2, np.inf])})
    assert ratios["a"].tolist() == [1, 3, np.inf, 1] and ratios["b"].tolist() == [4, 1, np.inf]

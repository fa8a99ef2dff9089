"""A small share of benchmarks/structured_check.py, and the kinds of problem that once went wrong."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from random_problems import PEERS, Opinion, Outcome, outcomes, random_controller, random_instances, twin

from ddsmpc import Status


@pytest.fixture(scope="module")
def results():
    return [outcome for seed in range(16) for outcome in outcomes(seed)]


def test_no_verdict_is_wrong_and_all_are_solved(results):
    assert not [outcome for outcome in results if outcome.is_wrong or outcome.status is Status.FAILED]


def test_a_peer_confirms_every_answer(results):
    assert not [outcome for outcome in results if not outcome.is_confirmed]


def stopping_early(*names):
    """Makes peers, of which the named ones fail because they get one iteration."""

    def make_peer(controller, name):
        definition = replace(controller._definition, backend=name)
        if name in names:
            options = {"max_iters" if name == "ecos" else "max_iter": 1}
            definition = replace(
                definition, solver_settings=replace(definition.solver_settings, options=options)
            )
        return type(controller)(definition)

    return make_peer


def test_where_clarabel_fails_another_peer_checks_the_answer():
    found = outcomes(0, stopping_early("clarabel"))
    assert found and all(each.is_confirmed and each.opinions[-1].peer != "clarabel" for each in found)


def test_where_all_peers_fail_the_answer_is_unverified_and_has_no_cost_error():
    solved = [each for each in outcomes(0, stopping_early(*PEERS)) if each.status is Status.OPTIMAL]
    assert solved and all(each.is_unverified and each.cost_error is None for each in solved)


@pytest.mark.parametrize(
    ("status", "opinion", "expected"),
    [
        (Status.OPTIMAL, (Status.OPTIMAL, 0.0, 1e-7), "confirmed"),
        (Status.OPTIMAL, (Status.OPTIMAL, 0.0, 1e-5), "wrong"),
        (Status.OPTIMAL, (Status.OPTIMAL, 0.0, -1e-5), "unverified"),
        (Status.OPTIMAL, (Status.INFEASIBLE, np.inf, None), "unverified"),
        (Status.INFEASIBLE, (Status.INFEASIBLE, np.inf, None), "confirmed"),
        (Status.INFEASIBLE, (Status.OPTIMAL, 0.0, None), "wrong"),
        (Status.INFEASIBLE, (Status.OPTIMAL, 1e-7, None), "unverified"),
        (Status.INFEASIBLE, (Status.FAILED, np.inf, None), "unverified"),
    ],
)
def test_how_an_answer_is_scored(status, opinion, expected):
    outcome = Outcome(0, 0, "measured", status, 1, 0.0, False, (Opinion("clarabel", *opinion),))
    scores = [name for name in ("confirmed", "wrong", "unverified") if getattr(outcome, f"is_{name}")]
    assert scores == [expected]


def test_the_problems_are_of_every_awkward_kind(results):
    met = {(outcome.kind, outcome.status) for outcome in results}
    assert {("barely feasible", Status.OPTIMAL), ("barely infeasible", Status.INFEASIBLE)} <= met
    assert {("backup", Status.OPTIMAL), ("backup", Status.INFEASIBLE), ("softened", Status.OPTIMAL)} <= met
    assert any(outcome.at_apex for outcome in results)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("options", [{"working_set": 4}, {"working_set": 12}, {"max_iter": 4}])
def test_too_little_memory_or_time_fails_and_never_misleads(options):
    failures = 0
    for seed in range(3, 9):
        rng = np.random.default_rng(seed)
        ample, plant = random_controller(rng)
        settings = replace(ample._definition.solver_settings, options=options)
        short = type(ample)(replace(ample._definition, solver_settings=settings))
        for _, instance in random_instances(rng, ample, plant):
            expected, found = ample.solve_instance(instance), short.solve_instance(instance)
            if found.status is Status.FAILED:
                failures += 1
                assert "working_set" in found.message or "iteration limit" in found.message
            else:
                assert found.status is expected.status
                assert found.cost == pytest.approx(expected.cost, rel=1e-4 if instance.soft else 1e-6)
    assert failures


def test_an_answer_depends_on_nothing_that_the_workspace_held():
    for seed in range(3, 7):
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            controller, plant = random_controller(rng)
            instances = random_instances(rng, controller, plant)
        spoilt = twin(controller, "structured")
        for _, instance in instances:
            spoilt._engine._host.reals[:] = np.nan
            spoilt._engine._host.indices[:] = 2**30
            expected, found = controller.solve_instance(instance), spoilt.solve_instance(instance)
            assert (found.status, found.cost, found.iterations) == (
                expected.status,
                expected.cost,
                expected.iterations,
            )

"""A small share of benchmarks/structured_check.py, and the kinds of problem that once went wrong."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from random_problems import outcomes, random_controller, random_instances, twin

from ddsmpc import Status


@pytest.fixture(scope="module")
def results():
    return [outcome for seed in range(16) for outcome in outcomes(seed)]


def test_no_verdict_is_wrong_and_all_are_solved(results):
    assert not [outcome for outcome in results if outcome.is_wrong or outcome.status is Status.FAILED]


def test_no_plan_costs_more_than_clarabels(results):
    assert max(outcome.cost_error for outcome in results) < 1e-6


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
        settings = replace(ample._blueprint.solver_settings, options=options)
        short = type(ample)(replace(ample._blueprint, solver_settings=settings))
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
            spoilt._engine._host._indices[:] = 2**30
            expected, found = controller.solve_instance(instance), spoilt.solve_instance(instance)
            assert (found.status, found.cost, found.iterations) == (
                expected.status,
                expected.cost,
                expected.iterations,
            )

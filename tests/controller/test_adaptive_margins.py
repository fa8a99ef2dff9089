"""`distribution="adaptive"`. docs/guarantees.md derives the bound that these tests hold it to."""

import pickle
from functools import cache

import numpy as np
import pytest
from optional_tools import require_backend
from processes import controlled, first_order, held_levels, logged

import ddsmpc
from ddsmpc import Bound, HalfSpace
from ddsmpc.solvers import registry

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

both_steps = pytest.mark.parametrize("backend", ["structured", "clarabel"], ids=["in C", "in Python"])
UPPER = 0.5


@cache
def record():
    return logged(first_order(), held_levels(500, (-1, 1), 5))


def on_the_bound(risk=0.1, **overrides):
    keywords = dict(lag=2, horizon=4, use_current_output=True, selection="measured_first")
    keywords |= dict(setpoint=UPPER, input_limits=(-1, 1), offset_free=True, distribution="adaptive")
    keywords |= dict(constraints=[Bound(output=0, upper=UPPER, risk=risk)])
    return ddsmpc.design(record(), **(keywords | overrides))


def arbitrary_measurements(rng, steps):
    """Stretches that no plant need explain: stuck, flickering across a bound, wild, lost, or far inside."""
    stretches = [np.full(80, UPPER + 1)]
    while sum(map(len, stretches)) < steps:
        count, side = int(rng.integers(1, 120)), rng.choice([-1, 1])
        kinds = (
            np.full(count, UPPER + 10 ** rng.uniform(-3, 1)),
            UPPER + np.where(rng.random(count) < rng.random(), 0.01, -0.01),
            UPPER + 0.05 * rng.standard_cauchy(count),
            np.where(rng.random(count) < 0.5, np.nan, 10 ** rng.uniform(-1, 9, count)),
            np.zeros(count),
        )
        stretches.append(side * kinds[rng.integers(len(kinds))])
    return np.concatenate(stretches)[:steps]


@pytest.mark.parametrize(
    ("backend", "seed", "steps"), [*(("structured", seed, 2000) for seed in range(4)), ("clarabel", 4, 600)]
)
def test_the_count_of_violations_is_bounded_for_arbitrary_measurements(backend, seed, steps):
    rng = np.random.default_rng(seed)
    risks = np.repeat(10 ** rng.uniform(-2.5, -0.4), 2)
    bound = Bound(output=0, lower=-UPPER, upper=UPPER, risk=risks[0])
    controller = on_the_bound(constraints=[bound], backend=backend, offset_free=bool(seed % 2))
    controller.update(0.0)
    signs = np.array([1 if "<=" in margin.name else -1 for margin in controller.margins])
    broken, seen, warned = np.zeros(2, dtype=int), 0, 0
    for y in arbitrary_measurements(rng, steps):
        step = controller.update(y, rng.uniform(-1, 1) if rng.random() < 0.1 else None)
        broken, seen, warned = (
            broken + (signs * y > UPPER + 1e-5),
            seen + (y == y),
            warned + bool(step.unkept),
        )
        assert abs(step.u[0]) <= 1
        for margin, count in zip(controller.margins, broken, strict=True):
            assert margin.violations == count <= margin.counted <= seen
            assert count - margin.unkept <= bound.risk * margin.counted + margin.excess + 1e-9
            assert margin.excess <= 15 / 0.1 + 1
    assert warned == sum(margin.unkept for margin in controller.margins) > 0


def test_the_excess_stops_at_its_ceiling_and_the_user_is_told_from_then_on():
    controller = on_the_bound()
    steps = [controller.update(UPPER + 0.001 * (-1) ** k) for k in range(3500)]
    (margin,) = controller.margins
    assert margin.excess <= 15 / 0.1 + 1 and any(step.unkept for step in steps[-10:])
    assert margin.violations - margin.unkept <= 0.1 * margin.counted + margin.excess + 1e-9


def test_the_python_and_the_c_step_keep_the_same_margins():
    in_c, in_python = (on_the_bound(backend=backend) for backend in ("structured", "clarabel"))
    for y in np.clip(arbitrary_measurements(np.random.default_rng(0), 300), -3, 3):
        applied = in_c.update(y, 0.4), in_python.update(y, 0.4)
        assert (applied[0].status, applied[0].unkept) == (applied[1].status, applied[1].unkept)
        assert vars(in_c.margins[0]) == pytest.approx(vars(in_python.margins[0]))
    assert in_c.margins[0].violations > 20


@pytest.mark.parametrize("risk", [0.02, 0.1])
def test_riding_a_bound_under_a_load_that_the_record_never_showed_uses_the_risk_and_no_more(risk):
    gusts = np.random.default_rng(1).normal(0, 0.15, 4000) * (np.arange(4000) > 1000)

    def share(distribution):
        run = controlled(on_the_bound(risk, distribution=distribution), first_order(load=gusts.item), 4000)
        return np.mean(run.y > UPPER)

    assert 0.3 * risk <= share("adaptive") <= 1.1 * risk < share("gaussian")


@pytest.mark.parametrize("load", [3.0, 1.5], ids=["far beyond the bound", "hovering at the bound"])
def test_a_load_that_pins_the_input_is_reported_and_leaves_no_wind_up(load):
    controller, process = on_the_bound(), first_order(load=lambda k: load * (150 <= k < 650))
    before = controlled(controller, process, 150)
    assert not any(step.unkept for step in before.steps)
    with pytest.warns(ddsmpc.StepWarning, match="y0 <= 0.5 is being broken more often than its risk allows"):
        shock = controlled(controller, process, 500)
    assert {step.unkept for step in shock.steps[100:]} - {None} == {"y0 <= 0.5"}
    after = controlled(controller, process, 150)
    assert UPPER - after.x[80:].mean() < 2 * (UPPER - before.x[50:].mean())
    assert not any(step.unkept or step.status != "optimal" for step in after.steps[80:])


def test_time_far_from_a_bound_earns_no_credit():
    controller, process = on_the_bound(setpoint=-0.5), first_order()
    controlled(controller, process, 2)
    first = controller.margins
    controlled(controller, process, 300)
    assert controller.margins == first and first[0].counted == 0


def test_the_first_margin_is_the_gaussian_one():
    """A plant with no memory, whose output is its input plus noise of a known size."""
    rng = np.random.default_rng(0)
    u, w = rng.uniform(-1, 1, 100), rng.normal(0, 0.1, 100)
    controller = ddsmpc.design(
        ddsmpc.Recording(u, u + w, w),
        lag=1,
        disturbance_cov=0.01,
        distribution="adaptive",
        setpoint=2,
        constraints=[HalfSpace(outputs=[3.0], upper=3, risk=0.05)],
    )
    assert controller.margins[0].distance == pytest.approx(3 * 0.1 * 1.644854)
    assert controller.setpoint == pytest.approx(1 - 0.1 * 1.644854)


def short_run(controller):
    return controlled(controller, first_order(load=lambda k: 0.4 * (k >= 15)), 30)


@pytest.mark.parametrize(
    "keywords",
    [
        *({"backend": name} for name in registry.BUILT_IN if name != "structured"),
        {"backend": "clarabel", "formulation": "nullspace"},
    ],
    ids=lambda keywords: " ".join(map(str, [keywords["backend"], *list(keywords)[1:]])),
)
def test_every_backend_follows_the_c_step(keywords):
    require_backend(keywords["backend"])
    reference, other = on_the_bound(backend="structured"), on_the_bound(**keywords)
    expected, found = short_run(reference), short_run(other)
    assert any(step.solves for step in expected.steps) and reference.margins[0].violations
    np.testing.assert_allclose(found.u, expected.u, atol=1e-4)
    assert vars(other.margins[0]) == pytest.approx(vars(reference.margins[0]))


def test_a_predictor_with_features_widens_its_margin_too():
    def valve(noise):
        return first_order(noise=noise, sensor=lambda x: x + 0.3 * x**2)

    controller = ddsmpc.design(
        logged(valve(0.003), held_levels(400, (-1, 1), 5)),
        features=ddsmpc.polynomial(2),
        lag=1,
        horizon=3,
        use_current_output=True,
        setpoint=UPPER,
        constraints=[Bound(output=0, upper=UPPER)],
        distribution="adaptive",
    )
    first = controller.margins[0].distance
    run = controlled(controller, valve(0.03), 120)
    (margin,) = controller.margins
    assert not controller.predictor.is_linear and margin.violations == np.sum(run.y[1:] > UPPER + 1e-5)
    assert margin.distance > 1.5 * first
    assert run.steps[-1].setpoint[0] == pytest.approx(UPPER - margin.distance, abs=1e-4)


@both_steps
def test_a_saved_or_pickled_controller_keeps_its_margins_and_a_reset_forgets_them(backend, tmp_path):
    controller = on_the_bound(backend=backend, offset_estimator="load")
    fresh = controller.margins
    for y in [0.4] * 3 + [0.9] * 70:
        controller.update(y)
    assert controller.margins[0].unkept
    controller.save(tmp_path / "saved.npz")
    copies, margins = (
        (ddsmpc.load(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(controller))),
        controller.margins,
    )
    expected = short_run(controller)
    for copy in copies:
        assert copy.margins == margins
        assert np.array_equal(short_run(copy).u, expected.u) and copy.margins == controller.margins
    controller.reset()
    assert controller.margins == fresh


def test_other_distributions_have_no_margins_and_no_terminal_set_fits_an_adaptive_one():
    assert on_the_bound(distribution="gaussian").margins == ()
    for keywords in ({"terminal": "certified"}, {"terminal": "paper"}, {"terminal_level": 1.0}):
        with pytest.raises(ddsmpc.SettingsError, match="no terminal set fits"):
            on_the_bound(**keywords)
    assert not any(on_the_bound(input_limits=None, offset_free=False).guarantees)


def test_with_own_terms_the_plan_keeps_the_whole_margin():
    controller = on_the_bound(extra_cost=lambda plan: 0)
    run = controlled(controller, first_order(noise=0.03), 60)
    assert run.steps[-1].prediction.mean[-1, 0] <= UPPER - controller.margins[0].distance + 1e-4

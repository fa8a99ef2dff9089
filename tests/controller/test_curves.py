"""A controller with curves: all that goes in and comes out is in the plant's own units."""

import pickle
from copy import copy

import numpy as np
import pytest
from curved_plants import CURVES, TASK, Mixer, as_tuned, busy_day

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore:The setpoint")


@pytest.fixture(scope="module")
def data():
    return Mixer(0).record()


@pytest.fixture(scope="module")
def tuned(data):
    controller = ddsmpc.tune(data, **TASK, noise_model="white")
    assert not controller.notes
    return controller


def run(controller, plant, setpoints, **given):
    rows = []
    for setpoint in setpoints:
        y = plant.read()
        step = controller.update(y, setpoint={"T": setpoint}, **given)
        plant.apply(step.u)
        rows.append([*y, *step.u, bool(step.alerts)])
    return np.array(rows)


@pytest.mark.filterwarnings("ignore:Try this controller with care")  # the linear one
def test_tune_takes_them_says_so_and_holds_the_whole_range(data, tuned):
    assert list(tuned.predictor.curves) == ["valve", "T"] and "with valve" in tuned.reasons["curves"]
    linear, setpoints = (
        ddsmpc.tune(data, **TASK, noise_model="white", curves=None),
        np.repeat([30, 70, 45], 80),
    )
    assert not linear.predictor.curves and linear.settings["curves"] is None
    runs = [run(copy(each), Mixer(1), setpoints) for each in (tuned, linear)]
    ours, theirs = (np.abs(rows[:, 0] - setpoints).reshape(3, -1)[:, 20:].mean() for rows in runs)
    assert ours < min(0.15, theirs / 2) and not runs[0][:, -1].any()  # the sensor's noise is 0.1


@pytest.mark.parametrize(
    "more",
    [
        {},
        dict(distribution="any", terminal="auto", selection="paper", offset_estimator="disturbance"),
        dict(formulation="nullspace", backend="clarabel", hankel_samples=200),
    ],
    ids=["as tuned", "with cones", "on a Hankel matrix"],
)
@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
def test_it_is_the_linear_controller_of_the_straightened_plant(data, more):
    curved = as_tuned(data, rate_limits=None, input_target=[40, 0], **more)
    valve, sensor = curved.predictor.curves.values()

    def straight(value, table):
        return np.interp(value, *table.T)

    def bent(value, table):
        return np.interp(value, *table.T[::-1])

    names = dict(input_names=data.input_names, output_names=data.output_names)
    log = ddsmpc.Recording(
        np.c_[straight(data.u[:, 0], valve), data.u[:, 1]],
        np.c_[straight(data.y[:, 0], sensor), data.y[:, 1]],
        **names,
    )
    lower, middle, upper = straight([25, 50, 75], sensor)
    linear = as_tuned(
        log,
        curves=None,
        rate_limits=None,
        setpoint=[middle, 0],
        input_target=[straight(40, valve), 0],
        input_limits=([straight(0, valve), -1], [straight(100, valve), 1]),
        constraints=[ddsmpc.Bound(output="T", lower=lower, upper=upper, name="band")],
        **more,
    )
    plant, statuses = Mixer(1), set()
    for k in range(70):
        preview, top = np.array([50, 50, 74.95] if k < 40 else [40.0]), 75 if k < 40 else 55
        y = plant.read()
        ours = curved.update(
            y, setpoint={"T": preview[k > 0 :] if k < 2 else preview[-1]}, bounds={"band": (None, top)}
        )
        theirs = linear.update(
            [straight(y[0], sensor), y[1]],
            setpoint={"T": straight(preview[k > 0 :] if k < 2 else preview[-1], sensor)},
            bounds={"band": (None, straight(top, sensor))},
        )
        plant.apply(ours.u)
        statuses.add(ours.status)
        assert ours.status == theirs.status
        for found, expected, table in [
            (ours.planned_inputs[:, 0], theirs.planned_inputs[:, 0], valve),
            (curved.steady_input[0], linear.steady_input[0], valve),
            (ours.prediction.mean[:, 0], theirs.prediction.mean[:, 0], sensor),
            ([ours.setpoint[0], curved.setpoint[0]], [theirs.setpoint[0], linear.setpoint[0]], sensor),
        ]:
            np.testing.assert_allclose(found, bent(expected, table), atol=1e-3)
        for found, expected in zip(ours.violated, theirs.violated, strict=True):
            if found.constraint == "T <= band":
                assert top + found.amount == pytest.approx(
                    bent(straight(top, sensor) + expected.amount, sensor), abs=1e-3
                )
    assert statuses == {"optimal", "softened"}
    for found, expected in zip(curved.margins[1:], linear.margins[1:], strict=True):
        assert top - found.distance == pytest.approx(bent(straight(top, sensor) - expected.distance, sensor))


@pytest.mark.parametrize("delay", [0, 1])
def test_both_steps_agree_and_keep_the_hard_limits_to_the_last_digit(data, delay):
    controllers = [
        as_tuned(data, backend=name, input_delay=delay, tolerance=1e-10)
        for name in ("structured", "clarabel")
    ]
    plant, last, kinds, on_a_rate = Mixer(1), [None, None], set(), 0
    (lower, upper), (fall, rise) = (0, 100), (-7, 9)
    for k, (given, fault) in enumerate(busy_day()):
        y = plant.read()
        y[0] = y[0] if fault is None else fault
        lower, upper = np.array(given.get("input_limits", ([lower], [upper])))[:, 0]
        fall, rise = np.array(given.get("rate_limits", ([fall], [rise])))[:, 0]
        steps = [controller.update(y, **given) for controller in controllers]
        np.testing.assert_allclose(steps[0].u, steps[1].u, atol=2e-3)
        assert steps[0].alerts == steps[1].alerts and steps[0].status == steps[1].status
        for index, step in enumerate(steps):
            before, last[index] = given.get("applied", [last[index]])[0], step.u[0]
            assert lower <= step.u[0] <= upper
            if k > 1 and lower < upper and not (delay and "applied" in given):  # which then arrived
                assert before + fall <= step.u[0] <= before + rise
                on_a_rate += min(step.u[0] - before - fall, before + rise - step.u[0]) < 1e-6
        kinds |= {alert.kind for alert in steps[0].alerts}
        plant.apply(steps[0].u)
    assert on_a_rate > 20 and "wild" in kinds


@pytest.mark.parametrize("backend", ["structured", "clarabel"])
def test_step_and_solve_take_windows_in_the_plants_units(data, backend):
    controller = as_tuned(
        data, backend=backend, offset_free=False, offset_gain=0.1, offset_estimator="auto", guard=False
    )
    u, y = data.u[100:103], data.y[101:104]
    z = controller.predictor.extended_state(u, y)
    solution, moved = controller.solve(z), controller.solve(z - 0.2, np.full(len(z), 0.1), 2.0)
    step = controller.step(u, y)
    np.testing.assert_allclose([solution.u, solution.u_coefficients[0, :, 0]], [step.u, step.u], atol=1e-4)
    np.testing.assert_allclose(moved.prediction.mean[0], solution.prediction.mean[0], atol=0.02)
    forecast = controller.predictor.predict(u, y, step.planned_inputs)
    np.testing.assert_allclose(step.prediction.mean, forecast.mean, atol=1e-6)
    np.testing.assert_allclose(step.prediction.std[0], forecast.std[0])
    assert np.linalg.norm(solution.y_coefficients[0, 0, 1:]) == pytest.approx(forecast.std[0, 0])


@pytest.mark.parametrize("top", [35, 76])
def test_riding_a_bound_keeps_the_risk_where_the_sensor_is_steep_and_where_it_is_flat(tuned, top):
    rows = run(copy(tuned), Mixer(2), np.full(2500, top + 1), bounds={"band": (None, top)})[100:]
    assert 0.04 < np.mean(rows[:, 0] > top) <= 0.1 and not rows[:, -1].any()


@pytest.mark.parametrize("level", [35, 74])
def test_a_price_that_comes_later_is_for_each_unit_of_the_input_itself(data, level):
    """At rest, one more unit of the valve must save as much in the tracking cost as it costs."""
    controller, plant, price = as_tuned(data, constraints=[], horizon=30, Q=[1, 1]), Mixer(1, noise=0.01), 0.2
    sensor = controller.predictor.curves["T"]
    T, _, opening, *_ = run(controller, plant, np.full(200, level), input_price=[price, 0])[-50:].mean(axis=0)
    short = np.interp(level, *sensor.T) - np.interp(T, *sensor.T)
    nearby = np.interp(opening + np.array([-0.5, 0.5]), *CURVES["valve"].T)
    gain = np.diff(nearby).item() * (1 - 0.05 * 0.3) * np.ptp(sensor[:, 1]) / np.ptp(CURVES["T"][:, 1])
    assert 2 * short * gain == pytest.approx(price, rel=0.25)


@pytest.mark.parametrize(
    ("given", "kept", "why"),
    [
        (dict(input_price=[0.01, 0]), ["T"], "a price"),
        (dict(setpoint=None), ["T"], "a price"),
        (dict(constraints=[ddsmpc.HalfSpace(inputs=[1, 5], upper=90, risk=0)]), ["T"], "a half-space"),
        (dict(constraints=[ddsmpc.HalfSpace(outputs=[1, 1], upper=90)]), ["valve"], "a half-space"),
        (dict(extra_cost=lambda plan: 0 * plan.u[0, 0]), [], "your own terms"),
    ],
)
def test_a_channel_stays_straight_where_a_curve_cannot_serve_and_tune_says_why(data, given, kept, why):
    with pytest.warns(ddsmpc.DesignWarning) as caught:
        controller = ddsmpc.tune(data, **TASK | given, noise_model="white", lag=2, horizon=4)
    assert set(controller.predictor.curves) <= set(kept) and f"because {why}" in controller.reasons["curves"]
    assert any(f"no curve, because {why}" in str(warning.message) for warning in caught)


def test_a_half_space_on_one_channel_is_a_bound(data):
    with pytest.warns(ddsmpc.DesignWarning, match="too close to a bound"):
        bound, half = (
            as_tuned(data, setpoint=[74, 0], constraints=[each])
            for each in (ddsmpc.Bound(output="T", upper=60), ddsmpc.HalfSpace(outputs=[2, 0], upper=120))
        )
    assert 59 < bound.setpoint[0] < 60 and half.setpoint == pytest.approx(bound.setpoint)


def test_files_copies_and_settings_give_the_same_controller(data, tuned, tmp_path):
    controller, plant = copy(tuned), Mixer(1)
    again = ddsmpc.design(data, **controller.settings)
    np.testing.assert_allclose(run(again, Mixer(1), [60] * 20), run(controller, plant, [60] * 20), atol=1e-9)
    controller.save(tmp_path / "saved.npz")
    y, others = plant.read(), [ddsmpc.load(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(controller))]
    expected = controller.update(y).u
    for other in others:
        assert other.update(y).u.tolist() == expected.tolist() and other.settings == controller.settings

    with np.load(tmp_path / "saved.npz") as file:
        arrays = dict(file)
    for key, damage in (("points", lambda points: points[::-1]), ("counts", lambda counts: counts + 1)):
        key = f"design.predictor.curves.{key}"
        np.savez(tmp_path / "damaged.npz", **arrays | {key: damage(arrays[key])})
        with pytest.raises(ddsmpc.DataError, match="damaged"):
            ddsmpc.load(tmp_path / "damaged.npz")


def test_refit_keeps_the_curves_and_makes_no_bump(data):
    controller, weaker = as_tuned(data), Mixer(3, valve=CURVES["valve"] * [1, 0.6])
    before, new = dict(controller.predictor.curves), weaker.record()
    last = run(controller, weaker, [50] * 80)[-1, 2]
    assert controller.refit(new)
    assert all(np.array_equal(controller.predictor.curves[name], before[name]) for name in CURVES)
    assert controller.predictor.residuals(new)[:, 0].std() < 0.2
    assert np.abs(run(controller, weaker, [50] * 10)[:, 2] - last).max() < 3


def test_a_setpoint_out_of_reach_is_told_in_the_plants_units(data):
    controller = as_tuned(data, constraints=[], input_limits=([0, -1], [60, 1]))
    with pytest.warns(ddsmpc.StepWarning, match="out of the inputs' reach"):
        rows = run(controller, Mixer(1), [70] * 60)
    assert rows[-1, 2] == pytest.approx(60, abs=1e-9) and controller.setpoint[0] == pytest.approx(
        rows[-1, 0], abs=0.5
    )


def test_noise_where_a_sensor_levels_off_is_no_misfit():
    x = np.linspace(-0.5, 2, 200)
    sensor = np.c_[100 * (1 - np.exp(-5 * x)), x]
    controller = ddsmpc.tune(Mixer(0, sensor=sensor, noise=0.4).record(), **TASK | dict(constraints=[]))
    assert "T" in controller.predictor.curves
    assert not run(controller, Mixer(1, sensor=sensor, noise=0.4), np.repeat([80, 97.5], 300))[:, -1].any()


def test_the_pyomo_model_takes_and_gives_the_plants_units(data):
    controller = as_tuned(data, distribution="any", constraints=[], rate_limits=None, input_limits=None)
    z = controller.predictor.extended_state(data.u[100:103], data.y[101:104])
    model, solution = ddsmpc.pyomo_model(controller, z), controller.solve(z)
    assert [model.cost(), model.u[0](), model.u[1]()] == pytest.approx([solution.cost, *solution.u])

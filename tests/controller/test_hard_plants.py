"""Kinds of plant that the paper's assumptions leave out: dead time, inverse response, sensor noise, drift."""

import numpy as np
import pytest
from processes import Process, controlled, first_order, held_levels, logged, sampled
from scipy.signal import lfilter

import ddsmpc
from ddsmpc import Bound

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

PRACTICAL = dict(use_current_output=True, offset_free=True, selection="measured_first")
# For the tests that are not about the fit. It saves the search for a model of the noise.
LEAST_SQUARES = PRACTICAL | dict(noise_model="white")


def weather(samples, *, swing, period, gusts, memory, seed=0):
    noise = np.random.default_rng(seed).standard_normal(samples)
    return swing * np.sin(2 * np.pi * np.arange(samples) / period) + lfilter([gusts], [1, -memory], noise)


def cart(push=0.0):
    """A pole on a cart at 50 Hz. The state is position, angle and their rates. The push begins after 4 s."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, -0.717, 0, 0], [0, 15.8, 0, 0]]
    move = sampled(A, [[0], [0], [0.976], [-1.463]], 0.02)
    return Process(
        lambda x, u, k: move(x, u + push * (k >= 200), k), np.zeros(4), 1e-3, sensor=lambda x: x[:2]
    )


@pytest.fixture(scope="module")
def cart_log():
    process, gains = cart(), np.array([4, 40, 4.5, 8])
    excitation = held_levels(1500, (-2, 2), 4) + held_levels(1500, (-2, 2), 200, seed=1)
    return logged(process, excitation, lambda y: gains[:2] @ y + gains[2:] @ process.x[2:])


@pytest.mark.parametrize("horizon", [10, "auto"])
def test_a_bound_on_a_cart_that_must_first_go_the_wrong_way_does_not_drop_the_pole(cart_log, horizon):
    controller = ddsmpc.design(
        cart_log,
        horizon=horizon,
        constraints=[Bound(output=0, upper=0.5)],
        input_limits=(-10, 10),
        **LEAST_SQUARES,
    )
    process = cart(push=-0.8)
    on_the_bound, back = (
        controlled(controller, process, 400, [0.5, 0]),
        controlled(controller, process, 400, 0),
    )
    assert np.abs(np.vstack([on_the_bound.x, back.x])[:, 1]).max() < 0.3
    assert on_the_bound.x[-1, 0] > 0.3 and abs(back.x[-50:, 0].mean()) < 0.03
    assert any("too short for y0 <= 0.5" in note for note in controller.notes) == (horizon == 10)


def heaters(seconds, ambient=lambda k: 0.0, start=(0, 0)):
    """Two heaters that warm each other, each behind a sensor with a lag of 140 s."""
    A = np.block([[np.array([[-0.06, 0.01], [0.01, -0.06]]), np.zeros((2, 2))], [np.eye(2), -np.eye(2)]])
    A[2:] /= 140
    move = sampled(A, [[0.035, 0, 0.05], [0, 0.0175, 0.05], [0, 0, 0], [0, 0, 0]], seconds)
    return Process(
        lambda x, u, k: move(x, np.append(u, ambient(k)), k),
        np.tile(start, 2),
        0.1,
        sensor=lambda x: 21 + x[2:],
    )


HEATERS = dict(
    setpoint=[40, 35], input_limits=(0, 100), constraints=[Bound(output=0, upper=50)], **LEAST_SQUARES
)


def test_a_tail_that_does_not_settle_costs_no_distance_from_the_bound():
    data, distance = logged(heaters(1), held_levels(2400, ([0, 0], [100, 100]), 100)), {}
    for distribution in ("any", "gaussian"):
        controller = ddsmpc.design(data, distribution=distribution, **HEATERS)
        distance[distribution] = 50 - controller.update([40, 35], setpoint=[50, 38]).setpoint[0]
    assert 0.1 < distance["gaussian"] < 0.8 and distance["gaussian"] < distance["any"]


def test_the_default_terminal_adds_no_chatter_under_a_drifting_load():
    ambient = weather(900, swing=3, period=150, gusts=0.25, memory=0.987)
    data = logged(heaters(10, ambient.item), held_levels(500, ([0, 0], [100, 100]), 10))
    default, plain = (
        controlled(
            ddsmpc.design(data, terminal=terminal, **HEATERS),
            heaters(10, ambient[500:].item, start=(27, 17)),
            400,
            [50, 38],
        )
        for terminal in ("auto", "cost")
    )
    assert default.share_not_optimal <= 0.05
    assert np.diff(default.u[100:], axis=0).std() <= 1.1 * np.diff(plain.u[100:], axis=0).std()
    assert default.y[100:, 0].mean() == pytest.approx(plain.y[100:, 0].mean(), abs=0.05)


def test_the_default_terminal_gives_a_motor_no_second_kick():
    def motor():
        """Speed and current, at 1 kHz."""
        A = [[0, 0.165 / 0.025], [-0.165 / 19e-6, -0.016 / 19e-6]]
        return Process(sampled(A, [[0], [1 / 19e-6]], 1e-3), [0, 0], np.array([0.2, 1.0]))

    ramps = ddsmpc.excitation_signal(
        3000, (0, 40), hold=150, kind="uniform", rate_limits=(-0.08, 0.08), start=0, seed=0
    )
    controller = ddsmpc.design(
        logged(motor(), ramps + held_levels(3000, (-0.4, 0.4), 1)),
        setpoint=[100, 0],
        input_limits=(-60, 60),
        rate_weight=0.08,
        constraints=[Bound(output=1, lower=-97, upper=97)],
        **LEAST_SQUARES,
    )
    run = controlled(controller, motor(), 400, resting_input=0)
    current = run.x[20:, 1]
    assert run.share_not_optimal == 0 and run.x[-1, 0] > 90
    assert np.max(current - np.minimum.accumulate(current)) < 15


@pytest.mark.parametrize("distribution", ["any", "gaussian"])
def test_noise_inside_a_dead_time_does_not_soften_a_step(distribution):
    def level(start):
        return Process(lambda x, u, k: x + 0.2 * u, start, 0.3, delay=7)

    controller = ddsmpc.design(
        logged(level(55), held_levels(1000, (-3, 3), 10), lambda y: 0.1 * (55 - y)),
        horizon=19,
        setpoint=70,
        input_limits=(-5, 5),
        constraints=[Bound(output=0, upper=70)],
        distribution=distribution,
        strict=True,
        **LEAST_SQUARES,
    )
    run = controlled(controller, level(68), 600)
    assert run.share_not_optimal == 0 and np.mean(run.y > 70) <= 0.1 and run.y[100:].mean() > 67


def test_a_horizon_inside_the_dead_time_gets_a_warning_and_does_not_lock_the_inputs():
    gains, poles = np.array([[3, 1.5], [4, 5]]), np.exp(-1 / np.array([[40, 55], [45, 50]]))
    delays = np.array([[24, 25], [16, 12]])

    def column():
        sent = [np.zeros(2)] * 26

        def move(x, u, k):
            sent.append(u)
            arrived = [[sent[-1 - delays[i, j]][j] for j in range(2)] for i in range(2)]
            return poles * x + (1 - poles) * gains * arrived

        return Process(move, np.zeros((2, 2)), 0.01, sensor=lambda x: x.sum(axis=1))

    controller = ddsmpc.design(
        logged(column(), held_levels(2000, ([-0.3, -0.3], [0.3, 0.3]), 40)),
        setpoint=[0.5, 0.3],
        input_limits=(-0.5, 0.5),
        constraints=[Bound(output=0, upper=0.5)],
        **LEAST_SQUARES,
    )
    run = controlled(controller, column(), 700)
    assert 0.35 < run.y[-200:, 0].mean() < 0.5 and np.diff(run.u[-200:], axis=0).std() < 0.1
    assert any("dead time" in note for note in controller.notes)


def test_a_dead_time_of_sixty_samples_is_found():
    data = logged(first_order(0.9, delay=60), held_levels(2000, (-1, 1), 100))
    controller = ddsmpc.design(data, use_current_output=True, setpoint=0.5, input_limits=(-1, 1))
    run = controlled(controller, first_order(0.9, delay=60), 400)
    assert controller.predictor.lag >= 60 and np.abs(run.x[-200:] - 0.5).max() < 0.05


def test_a_slow_valve_gets_a_warning_and_the_automatic_horizon_brakes_in_time():
    def tank(start):
        return Process(lambda x, u, k: x + 0.1 * (u - 0.5), start, 0.005)

    data = logged(tank(5), held_levels(600, (0, 1), 1))
    keywords = dict(use_current_output=True, setpoint=8.5, input_limits=(0, 1), rate_limits=(-0.01, 0.01))
    keywords["constraints"] = [Bound(output=0, lower=2, upper=9)]
    short, long = (ddsmpc.design(data, horizon=horizon, **keywords) for horizon in (10, "auto"))
    assert any("to brake" in note for note in short.notes) and not long.notes
    assert controlled(short, tank(3), 250).x.max() > 9, "this plant must need the longer horizon"
    run = controlled(long, tank(3), 250)
    assert run.x.max() < 9 and run.x[-1, 0] == pytest.approx(8.5, abs=0.1)


def test_quick_sampling_with_sensor_noise_keeps_the_steady_gain():
    A = np.diag(-1 / np.array([54, 69, 135, 78])) + np.diag([1 / 135, 1 / 78], k=2)
    B = 1e-4 * np.array([[1.7, 0], [0, 1.9], [0, 7.6], [6.8, 0]])

    def four_tanks():
        return Process(sampled(A, B, 1), np.zeros(4), 0.002, sensor=lambda x: x[:2])

    data, goal = logged(four_tanks(), held_levels(3000, ([-3, -3], [3, 3]), 100)), [-0.02, -0.01]
    controller = ddsmpc.design(
        data, use_current_output=True, setpoint=goal, input_limits=(-5, 5), offset_free=True
    )
    rest = np.zeros((controller.predictor.lag, 2))
    moved, still = (
        controller.predictor.predict(rest, rest, np.tile([v, 0], (1000, 1))).mean[-1] for v in (1, 0)
    )
    assert moved - still == pytest.approx(-np.linalg.solve(A, B)[:2, 0], rel=0.25)
    assert np.abs(controlled(controller, four_tanks(), 2000).x[1000:, :2] - goal).mean() < 0.0015


def test_offset_free_control_of_a_room_with_unlogged_weather_is_as_good_as_pi():
    outdoor = 5 + weather(2800, swing=5, period=96, gusts=0.5, memory=0.97)

    def room(first):
        return Process(lambda x, u, k: x + 0.08 * (outdoor[first + k] - x) + 0.3 * u, 21, 0.02)

    data = logged(room(0), held_levels(2000, (0, 8), 4))
    keywords = dict(use_current_output=True, setpoint=21, input_limits=(0, 8))
    with_offset, without = (
        controlled(ddsmpc.design(data, offset_free=on, **keywords), room(2000), 800).x[200:]
        for on in (True, False)
    )
    process, u, last, under_pi = room(2000), 4.0, 21.0, []
    for _ in range(800):
        y = process.read()
        u, last = np.clip(u + 1.5 * (last - y) + 0.3 * (21 - y), 0, 8), y
        under_pi.append(process.x)
        process.apply(u)
    errors = [np.sqrt(np.mean((np.array(x) - 21) ** 2)) for x in (with_offset, without, under_pi[200:])]
    assert errors[0] <= errors[1] and errors[0] <= 1.25 * errors[2]


def test_cubic_features_on_a_noisy_log_track_about_as_well_as_none():
    outlets, pumps = (
        np.array([0.0155, 0.0133, 0.0089, 0.011]),
        1e-4 * np.array([[1.7, 0], [0, 1.9], [0, 7.6], [6.8, 0]]),
    )

    def move(levels, u, k):
        for _ in range(5):
            flows = outlets * np.sqrt(np.maximum(levels, 0))
            levels = levels + pumps @ u - flows + np.append(flows[2:], [0, 0])
        return levels

    def four_tanks():
        return Process(move, [0.176, 0.21, 0.36, 0.185], 0.002, sensor=lambda x: x[:2])

    data, goal, errors = logged(four_tanks(), held_levels(1500, ([4, 4], [10, 10]), 20)), [0.15, 0.18], []
    for features in (None, ddsmpc.polynomial(3)):
        controller = ddsmpc.design(
            data, features=features, terminal="cost", setpoint=goal, input_limits=(2, 12), **LEAST_SQUARES
        )
        errors.append(np.abs(controlled(controller, four_tanks(), 100).x[:, :2] - goal).mean())
    assert errors[1] < 1.3 * errors[0]

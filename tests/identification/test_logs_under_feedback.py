"""Logs of PI loops and thermostats, and `tune`'s last check."""

import re

import numpy as np
import pytest
from ovens import REST, TASK, experiment, mean_error, oven, tuned, under_pi
from scipy.signal import lfilter

import ddsmpc
from benchmarks.field import logs_at_hand
from benchmarks.field.process_plants import column
from ddsmpc import DataError, DesignWarning, Recording
from ddsmpc.identification.checking.feedback import find_feedback

LOOPS = [{}, {"digit": 1e-9}, {"digit": 1}, {"smoothing": 0.2}, {"derivative": 5}, {"deadband": 1}]


@pytest.mark.parametrize("loop", LOOPS, ids=str)
def test_pure_regulation_is_refused_with_steps_within_the_logs_range(loop):
    data = under_pi([48], **loop)
    with pytest.raises(DataError, match=r"under feedback.*Keep the loop closed") as refusal:
        ddsmpc.tune(data, **TASK)
    low, high = map(float, re.search(r"'y0' from ([\d.]+) to (\d+\.\d+)", str(refusal.value)).groups())
    assert data.y.min() < low < 48 < high < data.y.max()
    result = ddsmpc.check(data)
    assert (result.verdict, result.findings[0].topic) == ("poor", "feedback")


@pytest.mark.parametrize("loop", LOOPS, ids=str)
def test_the_setpoint_moves_are_found(loop):
    link, feedback = find_feedback(under_pi([48, 52, 47, 53, 48], **loop), feedthrough=True)
    assert link == "feedback" and feedback.moves[0].tolist() == [200, 400, 600, 800]


def test_one_small_move_among_large_loads_is_refused():
    with pytest.raises(DataError, match=r"only one setpoint move.*Keep the loop closed"):
        ddsmpc.tune(under_pi([48, 50]), **TASK)


@pytest.mark.parametrize(("setpoints", "load"), [([48, 54], 0.1), ([48, 52, 47, 53, 48], 1.0)])
def test_a_few_clear_moves_give_a_controller_with_the_model_and_the_doubts_of_check(setpoints, load):
    data = under_pi(setpoints, load=load)
    (controller, said), result = tuned(data), ddsmpc.check(data)
    assert f"only {len(setpoints) - 1} clear setpoint move" in said[DesignWarning]
    assert result.warnings and all(doubt in controller.notes[0] for doubt in result.warnings)
    assert mean_error(controller) < 0.5
    rest = np.zeros(result.lag)
    ends = [controller.predictor.predict(rest, rest, np.full(1000, u)).mean[-1, 0] for u in (0, 1)]
    assert result.summary["responses"][0]["gain"] == pytest.approx(ends[1] - ends[0], rel=0.01)


def test_setpoints_that_move_together_are_refused():
    with pytest.raises(DataError, match=r"'reflux' and 'steam' only move together.*never two at once"):
        ddsmpc.tune(logs_at_hand.under_pi(column(), 0, moves=4, together=True), setpoint=[96.7, 1.6])


def test_a_thermostat_is_noticed():
    rng, x, u, rows = np.random.default_rng(0), REST, 80, []
    for _ in range(1000):
        y = x[0] + rng.normal(0, 0.1)
        rows.append((u := 80 if y < 47 else 0 if y > 49 else u, y))
        x = oven(x, u)
    controller, said = tuned(Recording(*np.transpose(rows)))
    assert "thermostat" in said[DesignWarning] and mean_error(controller) < 0.5


NOISE = np.random.default_rng(3).normal(size=(3, 800))
INPUTS = {
    "held": ddsmpc.excitation_signal(800, (-1, 1), hold=9, kind="uniform")[:, 0],
    "binary": ddsmpc.excitation_signal(800, (-1, 1), hold=20)[:, 0],
    "white": NOISE[0],
    "filtered": lfilter([0.4], [1, -0.85], NOISE[0]),
    "sines": sum(np.sin(w * np.arange(800) + w**-2) for w in np.geomspace(0.02, 2, 14)),
}


@pytest.mark.parametrize("noise", [0, 0.003, 0.03])
@pytest.mark.parametrize("direct", [-0.5, 2])
@pytest.mark.parametrize("kind", INPUTS)
def test_true_feedthrough_is_not_taken_for_feedback(kind, direct, noise):
    y = direct * INPUTS[kind] + lfilter([0, 0.1], [1, -0.9], INPUTS[kind])
    data = Recording(INPUTS[kind], y + noise * y.std() * NOISE[1])
    assert find_feedback(data, feedthrough=True) == ("feedthrough", None)


@pytest.mark.parametrize("kind", ["held", "white"])
def test_an_unstable_plant_under_a_dithered_loop_raises_no_alarm(kind):
    x, rows = 0.0, []
    for dither, noise in zip(0.3 * INPUTS[kind], 0.01 * NOISE[1], strict=True):
        rows.append((dither - (x + noise), x + noise))
        x = 1.1 * x + 0.5 * rows[-1][0]
    result = ddsmpc.check(Recording(*np.transpose(rows)))
    assert result.verdict == "good" and result.summary["use_current_output"]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_a_bound_on_an_output_that_no_linear_fit_forecasts_is_refused(seed):
    """A store's heat grows with its flow squared. In some logs a fuller store seems cooler by chance."""
    rng, x, rows = np.random.default_rng(seed), np.zeros(2), []
    for k, dither in enumerate(
        ddsmpc.excitation_signal(1500, (-0.8, 0.8), hold=12, kind="uniform", seed=seed)
    ):
        if k % 150 == 0:
            goal = rng.uniform(0, 1.5)
        y = x + rng.normal(0, (0.003, 0.1))
        rows.append((flow := np.clip(dither[0] + goal - y[0], -1, 1), *y))
        x = np.array([x[0] + 0.01 * flow, 0.985 * x[1] + 0.15 * flow**2])
    data, bound = Recording(*np.hsplit(np.array(rows), [1])), ddsmpc.Bound(output=1, upper=7, risk=0.1)
    with pytest.raises(DataError, match="no effect of 'u0' on 'y1'"):
        ddsmpc.tune(data, setpoint={"y0": 1.5}, input_limits=(-1, 1), constraints=[bound])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"setpoint": 321}, "setpoint of 'y0' is 321, far outside"),
        ({"input_limits": (0, 4095)}, "upper limit of 'u0' is 4095, far outside"),
        ({"input_limits": (400, 500)}, "lower limit of 'u0' is 400, far outside"),
        ({"constraints": [ddsmpc.Bound(output=0, lower=300)]}, "far beyond the bound y0 >= 300"),
    ],
)
def test_a_task_far_outside_the_log_is_warned_of(keywords, words):
    assert words in tuned(Recording(*experiment()), lag=5, noise_model="white", **keywords)[1][DesignWarning]


def test_no_error_advises_on_a_keyword_that_was_not_given():
    u = np.sin(0.3 * np.arange(300))
    data = Recording(u, lfilter([0, 0.2], [1, -0.8], u) + lfilter([0, 0, 0.1], [1, -0.5], u))
    with pytest.raises(DataError, match=r"too regular.*Lower the lag"):
        ddsmpc.tune(data, setpoint=0, lag=4)
    with pytest.raises(DataError, match=r"too regular.*\. Record again") as refusal:
        ddsmpc.tune(data, setpoint=0)
    assert "lag" not in str(refusal.value)


def test_the_advised_signal_keeps_the_plant_near_the_logs_range():
    """Switching between the ends of the log's inputs would swing the output further than the log did."""
    u = np.repeat(40 + 10 * NOISE[0, :200], 3)

    def swing(u):
        return lfilter([0, 0.07], [1, -0.9], u - 40)

    advised = ddsmpc.check(Recording(u, swing(u) + 0.02 * NOISE[2, :600])).summary["experiment"]
    signals = (advised, advised | {"input_limits": (u.min(), u.max())})
    narrow, wide = (
        np.ptp(swing(ddsmpc.excitation_signal(**each)[:, 0])) / np.ptp(swing(u)) for each in signals
    )
    assert 0.5 < narrow < 1.05 and wide > 1.5

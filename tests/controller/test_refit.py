"""A running controller takes a better predictor without a bump, and keeps its own otherwise."""

import pickle

import numpy as np
import pytest

import ddsmpc

NOISE = 0.01


def log(gain, seed=0, rows=600):
    u = ddsmpc.excitation_signal(rows, (0, 4), hold=5, seed=seed)[:, 0]
    y, rng = np.zeros(rows), np.random.default_rng(seed)
    for k in range(1, rows):
        y[k] = 0.9 * y[k - 1] + 0.1 * gain * u[k - 1]
    return ddsmpc.Recording(u, y + rng.normal(0, NOISE, rows), sample_time=1.0)


class Loop:
    def __init__(self, controller, gain, noise=NOISE):
        self.controller, self.gain, self.noise, self.x = controller, gain, noise, 0.0
        self.rng, self.u, self.y = np.random.default_rng(5), [], []

    def run(self, steps, **given):
        for _ in range(steps):
            self.y.append(self.x + self.rng.normal(0, self.noise))
            self.u.append(self.controller.update(self.y[-1], **given).u.item())
            self.x = 0.9 * self.x + 0.1 * self.gain * self.u[-1]
        return np.array(self.u[-steps:])


def tuned(**keywords):
    return ddsmpc.tune(log(1), setpoint=2, input_limits=(0, 4), **keywords)


@pytest.mark.parametrize("backend", ["structured", "clarabel"])
def test_a_changed_plant_is_learnt_and_the_input_makes_no_bump(backend):
    loop = Loop(tuned(backend=backend, constraints=[ddsmpc.Bound(output=0, upper=3)]), gain=1.6, noise=0)
    before, settings = loop.run(200)[-1], loop.controller.settings
    assert loop.controller.refit(log(1.6, seed=1))
    assert loop.run(30) == pytest.approx(before, abs=1e-4)
    assert loop.controller.settings == settings
    rest = np.zeros(loop.controller.predictor.lag)
    steps = [loop.controller.predictor.predict(rest, rest, np.full(200, u)).mean[-1, 0] for u in (0, 1)]
    assert steps[1] - steps[0] == pytest.approx(1.6, rel=0.02)


def test_without_offset_free_the_input_glides_to_its_new_value():
    controller = ddsmpc.design(log(1), setpoint=2, use_current_output=True, lag=4, R=1.0)
    loop = Loop(controller, gain=1.3, noise=0)
    before = loop.run(200)[-1]
    assert controller.refit(log(1.3, seed=1))
    after = loop.run(300)
    assert loop.y[-1] == pytest.approx(2, abs=0.01) != loop.y[199]
    assert np.abs(np.diff(after, prepend=before)).max() < 0.5 * abs(after[-1] - before)


@pytest.mark.parametrize("gain", [1.0, 1.3, 1.6])
def test_a_quiet_closed_loop_leaves_the_controller_as_it_was(gain):
    loop = Loop(tuned(), gain)
    loop.run(1100)
    before = pickle.dumps(loop.controller)
    with pytest.warns(ddsmpc.DataWarning, match="old predictor is kept"):
        assert not loop.controller.refit(ddsmpc.Recording(loop.u[100:], loop.y[100:]))
    assert pickle.dumps(loop.controller) == before


@pytest.mark.parametrize(
    ("data", "reason"),
    [(log(1), "no better"), (log(1)[:5], "kept"), (ddsmpc.Recording(np.ones(300), np.ones(300)), "kept")],
)
def test_data_that_teach_nothing_are_declined_with_the_reason(data, reason):
    with pytest.warns(ddsmpc.DataWarning, match=reason):
        assert not tuned().refit(data)


def test_another_plants_record_is_an_error():
    controller, data = tuned(), log(1)
    with pytest.raises(ddsmpc.DataError, match="same channels"):
        controller.refit(ddsmpc.Recording(np.hstack([data.u, data.u]), data.y))
    with pytest.raises(ddsmpc.DataError, match="resample=1"):
        controller.refit(ddsmpc.Recording(data.u, data.y, sample_time=2))


@pytest.mark.parametrize("formulation", ["reduced", "nullspace", "deepc"])
def test_a_loaded_controller_refits_to_what_a_new_design_gives(tmp_path, formulation):
    keywords = dict(
        lag=2, horizon=5, Q=1, R=0.1, setpoint=2, use_current_output=True, formulation=formulation
    )
    ddsmpc.design(log(1), **keywords).save(tmp_path / "old.npz")
    controller, fresh = ddsmpc.load(tmp_path / "old.npz"), ddsmpc.design(log(2, seed=1), **keywords)
    assert controller.refit(log(2, seed=1))
    past = [1.0, 1.0], [1.0, 1.1]
    assert controller.step(*past).u == pytest.approx(fresh.step(*past).u, rel=1e-2)


def test_a_plant_with_an_exogenous_signal_is_refitted():
    def with_weather(gain, seed):
        plain, outdoor = log(gain, seed), np.random.default_rng(seed + 10).normal(size=600)
        return ddsmpc.Recording(plain.u, plain.y, exogenous=outdoor, sample_time=1.0)

    controller = ddsmpc.design(with_weather(1, 0), setpoint=2, use_current_output=True, lag=4)
    assert controller.refit(with_weather(1.6, 1))

"""`tune` keeps features only where they control the plant clearly better."""

import warnings

import numpy as np
import pytest
from nonlinear_plants import cogging, ripple, sensed

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore:Try this controller with care")
TASK = dict(setpoint=0.5, input_limits=(0, 1))


def lagging(u, x):
    return 0.8 * x + 0.2 * u


def loop(controller, step, sensor=lambda x: x):
    """The inputs, and the mean error, on the true plant."""
    rng, x, inputs, errors = np.random.default_rng(1), 0.5, [], []
    for setpoint in np.repeat([0.5, 0.8, 0.6, 0.3, 0.2, 0.7], 30):
        inputs.append(controller.update(sensor(x) + 0.003 * rng.normal(), setpoint=setpoint).u[0])
        x = step(inputs[-1], x)
        errors.append(abs(sensor(x) - setpoint))
    return inputs, np.mean(errors)


def left_out(data, features, why, **keywords):
    """The controller, which must be the one that `tune` gives with no features."""
    with pytest.warns(ddsmpc.DesignWarning, match=f"features are left out.*{why}") as told:
        made = ddsmpc.tune(data, features=features, **TASK, **keywords)
    with warnings.catch_warnings(record=True, action="always") as plainly_told:
        plain = ddsmpc.tune(data, **TASK, **keywords)
    assert [str(each.message) for each in told][:-1] == [str(each.message) for each in plainly_told]
    assert made.settings == plain.settings and why in made.reasons["features"]
    assert loop(made, lagging) == loop(plain, lagging)
    return made


def test_features_that_the_fit_has_no_use_for_change_nothing(tmp_path):
    made = left_out(sensed(lagging), ripple, "no better than a linear fit")
    made.save(tmp_path / "saved.npz")
    assert ddsmpc.load(tmp_path / "saved.npz").reasons == made.reasons


@pytest.mark.slow
def test_features_that_forecast_better_and_control_worse_are_left_out():
    def titrated(x):
        return 0.5 + 0.3 * np.tanh(15 * (x - 0.3)) + 0.3 * (x - 0.3)

    data, cubic = sensed(lagging, sensor=titrated), ddsmpc.polynomial(3)
    made = left_out(data, cubic, "In a rehearsal", lag=2)
    made.reset()
    settings = made.settings | dict(features=cubic, curves=None, noise_model="white", offset_estimator="auto")
    forced = ddsmpc.design(data, **settings)
    assert loop(made, lagging, titrated)[1] < loop(forced, lagging, titrated)[1]


@pytest.mark.slow
def test_features_that_win_are_kept_and_win_on_the_plant_too():
    data, bounds = sensed(cogging), [ddsmpc.Bound(output=0, upper=0.85)]
    with warnings.catch_warnings(action="error"):
        made = ddsmpc.tune(data, features=ripple, constraints=iter(bounds), strict=True, **TASK)
    assert made.settings["features"] is ripple and made.reasons["features"].startswith("In a rehearsal")
    assert made.margins[0].counted == 0  # the rehearsal left no trace
    assert loop(made, cogging)[1] < loop(ddsmpc.tune(data, constraints=bounds, **TASK), cogging)[1]


@pytest.mark.slow
def test_with_nothing_to_track_it_says_that_there_was_no_rehearsal():
    bounds = [ddsmpc.Bound(output=0, lower=0.4)]
    made = ddsmpc.tune(
        sensed(cogging), features=ripple, input_price=1, input_limits=(0, 1), constraints=bounds
    )
    assert not made.predictor.is_linear and "not rehearsed" in made.reasons["features"]


def test_a_mistake_in_the_features_is_still_an_error():
    with pytest.raises(ddsmpc.SettingsError, match="raised TypeError"):
        ddsmpc.tune(sensed(lagging), features=lambda z: z, **TASK)

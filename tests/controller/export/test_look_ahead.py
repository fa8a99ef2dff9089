"""The setters of an export, against Python through a day of the room."""

from dataclasses import replace

import numpy as np
import pytest

import ddsmpc
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.noise import Stream
from ddsmpc.scenarios.preparation import prepare

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
REFUSED = (4, 0)  # a bad input, and no byte of the workspace changed
HOSTILE = '*/ "cap" `x` ??/ \\'


def room(backend, **changes):
    """With a fan heater too, so that an input target matters. Both sides of the comfort band move."""
    experiment = ddsmpc.load_scenario("room").experiments[0]
    plant = {
        "inputs": ["heater", "fan"],
        "B": [[0.7, 0.4, 0.06], [0, 0.01, 0.005]],
        "initial_input": [1.2, 0.7],
    }
    study = experiment.study.model_dump()
    study["bounds"]["comfort"]["upper"] = [{"step": 10, "value": np.inf}, {"step": 30, "value": 21.8}]
    study["bounds"]["quiet"] = {"upper": [{"step": 6, "value": 0.3}, {"step": 26, "value": 1.5}]}
    study["input_targets"] = [{"step": 4, "value": [2, 0]}, {"step": 50, "value": [0.5, 1.5]}]
    constraints = [
        experiment.controller["constraints"][0] | {"upper": 24},
        {"name": "quiet", "input": "fan", "upper": 2},
        {"name": HOSTILE, "outputs": [1], "upper": 30},
    ]
    return prepare(
        replace(
            experiment,
            plant=experiment.plant.model_copy(update=plant),
            study=schema.parse_study(study),
            controller={**experiment.controller, "constraints": constraints, "backend": backend, **changes},
        )
    )


@pytest.fixture(scope="module")
def embedded(exported):
    one = room("structured", distribution="adaptive")
    return one, exported(one.controller, "embedded")


def follow(one, in_c, steps):
    """Each drives a room of its own. Some steps give little or nothing, so that the rows move on."""
    simulation, plant, ahead = one.simulation, one.simulation.plant, one.simulation.ahead
    w = simulation.disturbance.draw(Stream.DISTURBANCE, 0, 0, 96) + simulation.loads
    errors, states, seen = ahead.forecast_errors(0, 0), [plant.state] * 2, []
    one.controller.reset(), in_c.ask("r")
    for k in range(steps):
        given = ahead.keywords(k, errors)
        if k % 7 in (3, 4) or 40 < k < 56:
            given = {"exogenous": given["exogenous"][:1]} if k % 2 else {}
        if k % 11 == 0:
            given = {"exogenous_past": ahead.exogenous[np.arange(k - 2, k) % 96], **given}
        for key, rows in given.items():
            for name, *arrays in (
                [(n, *sides) for n, sides in rows.items()] if key == "bounds" else [(key, rows)]
            ):
                assert in_c.set(name, *arrays)[0] == 0
        y = [plant.undisturbed(x, plant.u_past[-1])[1] * (np.nan if k == 62 else 1) for x in states]
        expected, found = one.controller.update(y[0], **given), in_c.update(y[1])
        assert found.status == expected.status
        assert found.u == pytest.approx(expected.u, abs=1e-6)
        assert found.cost == pytest.approx(expected.cost, rel=1e-6)
        states = [
            plant.step(x, np.r_[step.u, ahead.exogenous[k]], w[k])[0]
            for x, step in zip(states, (expected, found), strict=True)
        ]
        seen.append((np.abs(found.u - expected.u).max(), expected.solves))
    differences, solves = np.array(seen).T
    print(
        f"largest difference {differences.max():.2g}; {np.count_nonzero(solves)} of {steps} steps were solved"
    )
    assert np.count_nonzero(solves) > steps / 2


def test_embedded_c_follows_python_through_a_day(embedded):
    follow(*embedded, 96)


def test_the_ipopt_target_follows_python_through_the_first_hours(exported):
    one = room("ipopt", horizon=3)
    follow(one, exported(one.controller, "ipopt"), 12)


@pytest.mark.parametrize("what", ["setpoint", "exogenous", "input_price", "input_target", "comfort"])
def test_a_setter_refuses_a_bad_value_or_count_and_changes_nothing(embedded, what):
    in_c, width = embedded[1], 2 if "input" in what else 1
    in_c.ask("r")
    good = np.full((3, width), 18.5)
    for bad in (np.nan, np.inf, 1e200):
        rows = good.copy()
        rows[-1, -1] = bad
        assert in_c.set(what, rows) == REFUSED
    for steps in (0, -1, -(2**31)):
        assert in_c.set(what, good, steps=steps) == REFUSED
    assert in_c.set(what, None, steps=1) == ((0, 0) if what == "comfort" else REFUSED)
    assert in_c.set(what, good) == (0, 1)
    # Rows past the horizon are never read, which the sanitizer would see.
    assert in_c.set(what, np.full((12, width), 18.0), steps=2**31 - 1) == (0, 1)


@pytest.mark.parametrize(
    ("what", "lower", "upper"),
    [
        ("exogenous_past", [1, np.nan], None),
        ("exogenous_past", None, [1]),
        *((name, [18], None) for name in ("comfor", "comforts", "EMPTY", "NULL")),
        ("comfort", [18, 22], [23, 21]),
        ("comfort", [18, 24], None),
        ("comfort", None, [22, 16]),
        ("comfort", [18, 18], [22, np.nan]),
        ("comfort", [18], [-np.inf]),
        ("quiet", [0], [1]),
    ],
)
def test_a_bad_history_an_unknown_name_and_crossed_sides_change_nothing(embedded, what, lower, upper):
    embedded[1].ask("r")
    assert embedded[1].set(what, lower, upper) == REFUSED


def test_the_example_and_the_readme_show_the_setters_where_they_are_of_use(embedded, heater, run, tmp_path):
    in_c, plain = embedded[1], heater().export(tmp_path)
    in_c.make("example")
    assert run(in_c.folder / "example").stdout.count("optimal") == 20
    for file in ("example.c", "README.md"):
        for setter in ("set_exogenous", "set_input_price", "set_bounds"):
            assert f"controller_{setter}(&work" in (in_c.folder / file).read_text()
            assert setter not in (plain / file).read_text()
        assert HOSTILE not in (in_c.folder / file).read_text()

"""Exports in single precision, on a plant whose signals are far from zero."""

import ctypes

import numpy as np
import pytest
from scipy.signal import lfilter

import ddsmpc
from ddsmpc.controller.export.compiled import CompiledExport
from ddsmpc.controller.export.respelling import in_single

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")

FAN, WIND, NOISE, RISK = 1500.0, 10.0, 0.5, 0.1
LIMITS, RATE = (1489.9, 1520.1), 3.3  # no float holds these


def controller_at(level):
    rng = np.random.default_rng(0)
    u, wind = np.repeat(rng.uniform(-20, 20, (2, 150)), 4, axis=1)
    y = lfilter([0, 1], [1, -0.9], 0.2 * u + 0.05 * wind + NOISE * rng.normal(size=600))
    data = ddsmpc.Recording(FAN + u, level + y, exogenous=WIND + wind)
    return ddsmpc.design(
        data,
        lag=2,
        horizon=8,
        Q=1,
        R=0.1,
        setpoint=level + 10,
        input_limits=LIMITS,
        rate_limits=(-RATE, RATE),
        constraints=[ddsmpc.Bound(output=0, upper=level + 30, risk=RISK, name="duct")],
        distribution="adaptive",
        offset_free=True,
    )


@pytest.fixture(scope="module")
def duct(tmp_path_factory):
    controller = controller_at(101_325.0)
    folder = controller.export(tmp_path_factory.mktemp("single"), precision="single")
    files = {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*.[ch]")}
    return controller, folder, CompiledExport(files, "controller", controller.predictor)


def test_a_loop_around_one_atmosphere_tracks_as_in_double_and_keeps_its_risk_and_limits(duct):
    controller, _, code = duct
    setpoints = 101_325.0 + np.repeat([10, -15, 30, 30, 30, 30, 0], 300)
    noise = NOISE * np.random.default_rng(1).normal(size=len(setpoints))

    def in_double(y, setpoint):
        return controller.update([y], setpoint=setpoint, exogenous=WIND).u[0]

    def in_float(y, setpoint):
        assert code.call("set_setpoint", [setpoint]) == code.call("set_exogenous", [WIND], 1) == 0
        return code.update([y])[1][0]

    def loop(update):
        y, rows = 101_325.0, []
        for setpoint, w in zip(setpoints, noise, strict=True):
            rows.append((update(y, setpoint), y))
            y = 101_325.0 + 0.9 * (y - 101_325.0) + 0.2 * (rows[-1][0] - FAN) + w
        return np.transpose(rows)

    controller.reset(), code.call("reset")
    (_, expected), (u, y) = loop(in_double), loop(in_float)
    assert np.abs(y - setpoints).mean() == pytest.approx(np.abs(expected - setpoints).mean(), rel=0.05)
    assert RISK / 2 < np.mean(y[600:1800] > 101_355) <= RISK
    assert LIMITS[0] <= u.min() < LIMITS[0] + 1e-3 and LIMITS[1] - 1e-3 < u.max() <= LIMITS[1]
    assert RATE - 1e-3 < np.abs(np.diff(u)).max() <= RATE


def test_what_changes_along_the_horizon_acts_as_in_double(duct):
    controller, _, code = duct
    controller.reset(), code.call("reset")
    ramp = np.arange(4.0)[:, None]
    given = dict(
        setpoint=101_335 + ramp, exogenous=WIND + ramp, input_price=ramp / 8, input_target=FAN + ramp
    )
    setters = ["set_preview", "set_exogenous", "set_input_price", "set_input_target"]
    for setter, rows in zip(setters, given.values(), strict=True):
        assert code.call(setter, rows, 4) == 0
    assert code.call("set_bounds", b"duct", None, 101_338 - ramp, 4) == 0
    given["bounds"] = {"duct": (None, 101_338 - ramp.ravel())}
    for y, applied in [(101_334.0, [1505.0]), (101_334.5, None), (np.nan, None), (101_334.0, [1504.0])]:
        step, (status, u) = controller.update([y], applied, **given), code.update([y], applied)
        cost, setpoint = ctypes.cast(code._work, ctypes.POINTER(ctypes.c_float))[:2]
        assert status == step.status and u == pytest.approx(step.u, abs=0.01)
        assert cost == pytest.approx(step.cost, rel=1e-3) and setpoint == pytest.approx(
            step.setpoint[0], abs=0.01
        )
        given = {}
    assert code.update([np.inf]) == ("bad input", u)
    assert code.call("set_setpoint", [1e20]) and code.call("set_bounds", b"duct", None, [np.nan], 1)


def test_it_builds_with_no_promotion_to_double_and_passes_its_self_test(duct, run):
    flags = "CFLAGS=-Wdouble-promotion -Wfloat-conversion -Werror"
    assert "passed" in run("make", "all", "check", flags, cwd=duct[1]).stdout
    assert "double" not in (duct[1] / "controller.h").read_text()


def test_a_plant_that_a_float_cannot_resolve_is_refused_with_the_reason(tmp_path):
    with pytest.raises(ddsmpc.BackendError, match=r"cannot be trusted.*a float holds y0 only in steps of 8"):
        controller_at(1e8).export(tmp_path / "c", precision="single")
    assert not (tmp_path / "c").exists()


def test_respelling_leaves_text_and_integers_alone():
    before = (
        'double a1e5[2] = {-1e-6, 0.10000000000000001, 1.2345678e+300}; /* 1.0 */ f("1.0", (double)fabs(2.));'
    )
    after = 'float a1e5[2] = {-1e-6f, 0.1f, HUGE_VALF}; /* 1.0 */ f("1.0", (double)fabsf(2.f));'
    assert in_single({"a.c": before, "a.md": before}) == {"a.c": after, "a.md": before}

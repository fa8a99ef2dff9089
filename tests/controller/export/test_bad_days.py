"""The guard and the hard limits in exported C, in both precisions, and in the FMU."""

import ctypes
from copy import copy, deepcopy

import numpy as np
import pytest
from bad_days import BadDay, tuned_like

from ddsmpc.controller.alerts import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PROBE = """#include "controller.h"
static controller_workspace work;
controller_workspace *workspace(void) { return &work; }
int alerts(void) { return work.info.alerts; }
int alerts_of(int output) { return work.info.output_alerts[output]; }
const int bits[] = {CONTROLLER_ALERT_WILD, CONTROLLER_ALERT_FROZEN, CONTROLLER_ALERT_BLIND,
    CONTROLLER_ALERT_MISFIT, CONTROLLER_ALERT_UNREACHABLE};
"""


def bits_of(step, channel=None):
    return sum({1 << KINDS.index(each.kind) for each in step.alerts if channel in (None, each.channel)})


@pytest.fixture(scope="module")
def designed():
    return tuned_like(np.random.default_rng(0), nu=2)


@pytest.fixture(scope="module", params=["double", "single"])
def built(request, designed, tmp_path_factory, run):
    folder = designed[0].export(tmp_path_factory.mktemp("export"), precision=request.param)
    (folder / "probe.c").write_text(PROBE)
    sources = ["probe.c", *map(str, folder.glob("src/*.c"))]
    run(
        "cc",
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-shared",
        "-fPIC",
        *sources,
        "-lm",
        "-o",
        "probe.so",
        cwd=folder,
    )
    library, real = ctypes.CDLL(str(folder / "probe.so")), np.float32 if request.param == "single" else float
    library.workspace.restype = ctypes.c_void_p

    def call(name, *arguments):
        given = [
            a if a is None or isinstance(a, int | bytes) else np.asarray(a, real).ctypes for a in arguments
        ]
        return library[f"controller_{name}"](ctypes.c_void_p(library.workspace()), *given)

    return library, call, real


def test_the_export_follows_python_and_keeps_every_limit_exactly(designed, built):
    (library, call, real), controller = built, copy(designed[0])
    assert list((ctypes.c_int * 5).in_dll(library, "bits")) == [1, 2, 4, 8, 16]
    day, u, seen = BadDay(deepcopy(designed[1]), np.random.default_rng(1)), np.zeros(2, real), 0
    (lower, upper), fuse = np.array([[-1, -1], [1, 1]], real), real(1.3)
    call("reset")
    for _ in range(day.steps):
        y, given = day.ask()
        if "setpoint" in given:
            assert call("set_setpoint", given["setpoint"]) == 0
        if "input_limits" in given:
            assert call("set_input_limits", *given["input_limits"]) == 0
            lower, upper = np.array(given["input_limits"], real)
        if "rate_limits" in given:
            assert call("set_rate_limits", *given["rate_limits"]) == 0
        if "bounds" in given:
            assert call("set_bounds", b"fuse", None, [fuse := real(0.9)], 1) == 0
        y = y.astype(real)
        step, status = controller.update(y, **given), call("update", y, given.get("applied"), u)
        assert status == ["optimal", "candidate", "softened"].index(step.status)
        assert (library.alerts(), library.alerts_of(0)) == (bits_of(step), bits_of(step, "y0"))
        np.testing.assert_allclose(u, step.u, atol=1e-6 if real is float else 1e-2)
        assert np.all((lower <= u) & (u <= upper)) and u.sum(dtype=float) <= fuse
        seen |= library.alerts()
        day.apply(step.u)
    assert seen == 31


def test_limits_that_cannot_hold_are_refused_and_change_nothing(designed, built):
    _, call, real = built
    y, expected, found = np.full(designed[0].predictor.n_outputs, 45.0), *np.zeros((2, 2), real)
    call("reset"), call("update", y, None, expected), call("reset")
    for name, *sides in [
        ("input", [0.5, 0], [0.4, 1]),
        ("input", [np.nan, 0], None),
        ("input", [np.inf, 0], [np.inf, 1]),
        ("input", [0.7, 0.7], None),
        ("rate", [0.1, -1], None),
    ]:
        assert call(f"set_{name}_limits", *sides) == 4
    assert call("set_bounds", b"fuse", None, [-3], 1) == call("set_bounds", b"fuse", [0], [1], 1) == 4
    call("update", y, None, found)
    assert found.tolist() == expected.tolist()


@pytest.mark.slow
def test_the_fmu_follows_python(designed, tmp_path):
    fmpy = pytest.importorskip("fmpy")
    from fmpy.fmi2 import FMU2Slave

    controller, day = copy(designed[0]), BadDay(deepcopy(designed[1]), np.random.default_rng(1))
    file = str(controller.export(tmp_path, target="fmu") / "controller.fmu")
    description = fmpy.read_model_description(file)
    at = {each.name: each.valueReference for each in description.modelVariables}
    folder = fmpy.extract(file, tmp_path / "unzipped")
    fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier="controller")
    fmu.instantiate(), fmu.setupExperiment(), fmu.enterInitializationMode(), fmu.exitInitializationMode()

    def set_each(pattern, values):
        fmu.setReal([at[pattern.format(index)] for index in range(len(values))], list(values))

    seen = 0
    for k in range(day.steps):
        y, given = day.ask()
        given.pop("applied", None)
        set_each("y{}", y), set_each("y{}_setpoint", given.get("setpoint", []))
        for keyword, sides in (("input_limits", ("lower", "upper")), ("rate_limits", ("fall", "rise"))):
            for side, values in zip(sides, given.get(keyword, ()), strict=False):
                set_each(f"u{{}}_{side}", values)
        set_each("fuse_upper", [0.9] * ("bounds" in given))
        fmu.doStep(k, 1.0)
        step = controller.update(y, **given)
        assert fmu.getReal([at["u0"], at["u1"]]) == pytest.approx(step.u, abs=1e-6)
        assert fmu.getInteger([at["alerts"]]) == [bits_of(step)]
        seen |= bits_of(step)
        day.apply(step.u)
    fmu.terminate(), fmu.freeInstance()
    assert seen == 31

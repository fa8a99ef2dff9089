"""Curves in exported C, in both precisions, and in the FMU."""

import re
from copy import copy

import numpy as np
import pytest
from curved_plants import Mixer, as_tuned, busy_day
from optional_tools import require_cortex_m7

import ddsmpc
from benchmarks.nonlinear.catalogue import plant_named
from benchmarks.nonlinear.loop import keywords
from benchmarks.nonlinear.plant import Simulator
from benchmarks.nonlinear.signals import record, standard_course
from ddsmpc.controller.export import project
from ddsmpc.controller.export.compiled import CompiledExport
from ddsmpc.controller.export.recording import SINGLE_TOLERANCE, python_step, recording_header
from ddsmpc.controller.export.respelling import in_single
from ddsmpc.identification.predictor import advanced

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]


@pytest.fixture(scope="module")
def designed():
    return as_tuned(Mixer(0).record())


@pytest.mark.parametrize("target", ["embedded", "ipopt"])
def test_the_export_follows_python(designed, exported, target):
    controller, ours, plant = copy(designed), exported(designed, target), Mixer(1)
    assert "passed" in ours.make("check")
    for given, fault in busy_day():
        given = {name: value for name, value in given.items() if "limits" not in name}
        y = plant.read()
        y[0] = y[0] if fault is None else fault
        for name, value in given.items():
            if name == "setpoint":
                assert ours.set(name, [[each, 0] for each in np.atleast_1d(value["T"])])[0] == 0
            elif name == "bounds":
                assert ours.set("band", *value["band"])[0] == 0
            elif name != "applied":
                assert ours.set(name, [value])[0] == 0
        step, found = controller.update(y, **given), ours.update(y, given.get("applied"))
        np.testing.assert_allclose([found.u, found.setpoint], [step.u, step.setpoint], atol=1e-3)
        assert found.status == step.status
        plant.apply(step.u)
    assert [m["distance"] for m in ours.margins] == pytest.approx([m.distance for m in controller.margins])
    held = ours.step(np.full((3, 2), np.nan), np.zeros((3, 2)))
    assert held.status == "bad input" and held.u == pytest.approx(controller.steady_input, abs=1e-3)


def test_single_precision_follows_python_and_keeps_the_limits_exactly(designed, tmp_path, monkeypatch):
    built = []
    monkeypatch.setattr(
        project, "CompiledExport", lambda *given: built.append(CompiledExport(*given)) or built[0]
    )
    designed.export(tmp_path, precision="single")
    (single,), controller, plant, last = built, copy(designed), Mixer(1), None
    (lower, upper), (fall, rise) = np.float32([0, 100]), np.float32([-7, 9])
    single.call("reset")
    for k, (given, _) in enumerate(busy_day()):
        given = {name: value for name, value in given.items() if "limits" in name}
        for name, sides in given.items():
            single.call(f"set_{name}", *map(np.array, sides))
        lower, upper = np.float32(given.get("input_limits", ([lower], [upper])))[:, 0]
        fall, rise = np.float32(given.get("rate_limits", ([fall], [rise])))[:, 0]
        single.call("set_setpoint", setpoint := np.array([[74.9, 30][k // 50 % 2], 0]))
        y = plant.read()
        step, u = controller.update(y, setpoint=setpoint, **given), single.update(y)[1]
        assert u == pytest.approx(step.u, abs=0.1) and lower <= u[0] <= upper
        assert last is None or lower == upper or fall <= u[0] - last <= rise
        plant.apply(step.u)
        last = u[0]


def test_the_example_settles_on_its_own_model(designed, tmp_path, run):
    folder = designed.export(tmp_path)
    run("make", "example", cwd=folder)
    assert float(run(str(folder / "example")).stdout.split()[-3]) == pytest.approx(50, abs=0.1)


def test_the_fmu_follows_python(designed, tmp_path):
    fmpy = pytest.importorskip("fmpy")
    from fmpy.fmi2 import FMU2Slave

    file, controller, plant = (
        str(designed.export(tmp_path, target="fmu") / "controller.fmu"),
        copy(designed),
        Mixer(1),
    )
    description = fmpy.read_model_description(file)
    at = {each.name: each.valueReference for each in description.modelVariables}
    folder = fmpy.extract(file, tmp_path / "unzipped")
    fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier="controller")
    fmu.instantiate(), fmu.setupExperiment(), fmu.enterInitializationMode(), fmu.exitInitializationMode()
    for k in range(80):
        y, setpoint, top, most = plant.read(), 74.0 if k < 50 else 35.0, 75 - k / 10, 90.0 - k / 2
        fmu.setReal(
            [at[name] for name in ("T", "flow", "T_setpoint", "band_upper", "valve_upper")],
            [*y, setpoint, top, most],
        )
        fmu.doStep(k, 1.0)
        step = controller.update(
            y, setpoint={"T": setpoint}, bounds={"band": (None, top)}, input_limits={"valve": (None, most)}
        )
        assert fmu.getReal([at["valve"], at["fan"]]) == pytest.approx(step.u, abs=1e-5)
        plant.apply(step.u)
    fmu.terminate(), fmu.freeInstance()


def test_the_ph_controller_fits_a_cortex_m4_and_follows_python_on_the_true_plant(tmp_path, run):
    require_cortex_m7()
    plant = plant_named("ph")
    controller = ddsmpc.tune(record(plant, 1), **keywords(plant))
    folder = controller.export(tmp_path, precision="single", ram=16 * 1024, flash=48 * 1024)

    predictor, course, tank, entries = controller.predictor, standard_course(plant, 1), Simulator(plant), []
    z = predictor.held_state(plant.rest[1], plant.middle)
    for setpoint, load, noise in zip(course.setpoints, course.load, course.noise, strict=True):
        entries.append(python_step(controller._definition, controller._engine, not entries, setpoint, z))
        tank.move(entries[-1].u, load)
        z = advanced(predictor, z, entries[-1].u, tank.y + noise)
    header = {"recording.h": recording_header(predictor, entries, SINGLE_TOLERANCE)}
    (folder / "test" / "recording.h").write_text(in_single(header)["recording.h"])

    said = run("make", "check-qemu", cwd=folder).stdout
    ram = int(re.search(r"workspace: (\d+)", said)[1]) + max(
        map(int, re.findall(r"(\d+) bytes of stack", said))
    )
    flash = int(re.search(r"(\d+)\s.*TOTALS", said)[1])
    print(f"flash {flash / 1024:.1f} KiB, RAM {ram / 1024:.1f} KiB", re.search("passed.*", said)[0])
    assert list(predictor.curves) == ["pH"] and "passed: 600 of 600" in said and "mps2-an386" in said
    assert ram <= 16 * 1024 and flash <= 48 * 1024

"""The FMU, as FMPy validates and runs it."""

import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ddsmpc
from ddsmpc.cli import main
from ddsmpc.controller.export.fmu_variables import model_description, variables_of

fmpy = pytest.importorskip("fmpy")
from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.fmi2 import FMU2Slave  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
FAN, BAND = 'fan <a b="&amp;"> */ \\ °C', '*/ "cap" ??/ %s </x>\\'
NAME, PERIOD = "real", 0.1  # the name of an internal header, and a time that binary cannot hold


def plant(y, u, outdoor):
    return 0.8 * y + 0.5 * u[0] + 0.2 * u[1] + 0.1 * outdoor


@pytest.fixture(scope="module")
def controller():
    rng = np.random.default_rng(0)
    u, outdoor, y = rng.uniform(-1, 1, (300, 2)), rng.normal(1, 1, 300), np.zeros(300)
    for k in range(299):
        y[k + 1] = plant(y[k], u[k], outdoor[k]) + rng.normal(0, 0.02)
    names = dict(input_names=["heater", FAN], output_names=["T"], exogenous_names=["outdoor"])
    return ddsmpc.design(
        ddsmpc.Recording(u, y, exogenous=outdoor, sample_time=PERIOD, **names),
        lag=1,
        horizon=5,
        setpoint=1.0,
        input_limits=(-1, 1),
        input_price=[0.02, 0.01],
        distribution="adaptive",
        constraints=[
            ddsmpc.Bound(output="T", lower=-1, upper=1.1, risk=0.1, name="comfort"),
            ddsmpc.Bound(input=1, upper=0.8, name=BAND),
        ],
    )


@pytest.fixture(scope="module")
def fmu(controller, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    file = str(controller.export(folder / "out", target="fmu", name=NAME) / f"{NAME}.fmu")
    description = fmpy.read_model_description(file)
    variables = {each.name: each for each in description.modelVariables}
    unzipped = fmpy.extract(file, folder / "unzipped")
    return SimpleNamespace(file=file, description=description, variables=variables, unzipped=unzipped)


class Running:
    def __init__(self, fmu, time, values):
        self.variables, self.time = fmu.variables, time
        self.slave = FMU2Slave(
            guid=fmu.description.guid, unzipDirectory=fmu.unzipped, modelIdentifier=NAME, instanceName="a"
        )
        self.slave.instantiate()
        self.initialise(values)

    def initialise(self, values):
        self.slave.setupExperiment(startTime=self.time)
        self.set(values)
        self.slave.enterInitializationMode()
        self.slave.exitInitializationMode()

    def set(self, values):
        self.slave.setReal([self.variables[name].valueReference for name in values], list(values.values()))

    def step(self, values, size=PERIOD):
        """Gives the two inputs and the status."""
        self.set(values)
        self.slave.doStep(self.time, size)
        self.time += size
        *inputs, status = (self.variables[name].valueReference for name in ("heater", FAN, "status"))
        return *self.slave.getReal(inputs), *self.slave.getInteger([status])


@pytest.fixture
def start(fmu):
    started = []

    def instance(time=0.0, **values):
        started.append(Running(fmu, time, values))
        return started[-1]

    yield instance
    for each in started:
        each.slave.freeInstance()


def test_fmpy_validates_it_and_its_variables_are_the_designs(fmu, controller):
    assert validate_fmu(fmu.file) == []
    assert {name: float(each.start) for name, each in fmu.variables.items() if each.start} == {
        "T": controller.predictor.output_mean[0],
        "outdoor": controller.predictor.exogenous.mean[0],
        "T_setpoint": 1,
        **{
            f"{name}_{side}": limit
            for name in ("heater", FAN)
            for side, limit in dict(lower=-1, upper=1, fall=-1e15, rise=1e15).items()
        },
        "heater_price": 0.02,
        f"{FAN}_price": 0.01,
        "comfort_lower": -1,
        "comfort_upper": 1.1,
        f"{BAND}_upper": 0.8,
        "sample_time": PERIOD,
    }
    assert [each.variable.name for each in fmu.description.outputs] == ["heater", FAN, "status", "alerts"]
    result = fmpy.simulate_fmu(fmu.file, output=["heater", "status"])
    assert np.diff(result["time"]) == pytest.approx(PERIOD) and np.ptp(result["heater"]) > 0


def test_a_closed_loop_follows_python_beside_another_instance(controller, start):
    controller.reset()
    rng, running, other = np.random.default_rng(1), start(), start()
    changes = {
        30: ({"T_setpoint": 1.5}, dict(setpoint=1.5)),
        60: ({"heater_price": 0.3}, dict(input_price=[0.3, 0.01])),
        90: ({f"{BAND}_upper": 0.2}, dict(bounds={BAND: (None, 0.2)})),
        120: ({"comfort_lower": 2, "comfort_upper": 3}, dict(bounds={"comfort": (2, 3)})),
        160: ({"comfort_lower": -np.inf}, dict(bounds={"comfort": (-np.inf, None)})),
    }
    y, worst, statuses, solved = np.zeros(2), 0.0, set(), 0
    for k in range(200):
        values, keywords = changes.get(k, ({}, {}))
        outdoor, measured = 1 + np.sin(k / 9), y * (np.nan if k == 45 else 1)
        expected = controller.update(measured[0], exogenous=outdoor, **keywords)
        other.step({"T": rng.normal(), "T_setpoint": rng.normal()})
        *u, status = running.step({"T": measured[1], "outdoor": outdoor, **values})
        assert ("optimal", "candidate", "softened")[status] == expected.status
        worst, solved = max(worst, *np.abs(u - expected.u)), solved + (expected.solves > 0)
        statuses.add(expected.status)
        y = plant(y, np.transpose([expected.u, u]), outdoor) + rng.normal(0, 0.02) + 4 * (k == 100)
    print(f"largest difference {worst:.2g}; {solved} steps were solved; {statuses}")
    assert worst < 1e-6 and solved > 100 and "softened" in statuses


def test_a_saved_state_and_a_reset_repeat_the_run(start):
    running = start()

    def some_steps():
        return [running.step({"T": k / 10} | ({"T_setpoint": 0.5} if k == 3 else {})) for k in range(6)]

    first = some_steps()
    state, time = running.slave.getFMUstate(), running.time
    second = some_steps()
    running.slave.setFMUstate(state)
    running.time = time
    assert some_steps() == second != first
    running.slave.freeFMUstate(state)
    running.slave.reset()
    running.initialise({})
    assert some_steps() == first


@pytest.mark.parametrize("time", [0, -3.33, 1.7e9])
def test_shorter_steps_take_the_same_samples_and_hold_between_them(start, time):
    whole, parts, untimed = start(), start(time), start(sample_time=0)
    for k in range(40):
        y = {"T": 0.9 + 0.1 * np.sin(k)}
        expected = whole.step(y)
        assert parts.step(y, PERIOD / 7) == expected == untimed.step(y, 1 + k)
        assert [parts.step({"T": 99}, PERIOD * share / 7) for share in (1, 3, 2)] == [expected] * 3


def test_a_longer_step_takes_each_sample_that_falls_due_and_warns_once(fmu, start, capfd):
    whole, long = start(), start()
    for k, count in enumerate([2, 1, 5, 3]):
        y = {"T": 0.9 + 0.02 * k}
        assert long.step(y, count * PERIOD) == [whole.step(y) for _ in range(count)][-1]
    assert capfd.readouterr().out.count("longer than sample_time") == 1
    # FMPy doubles its step until a run has at most 1000 of them.
    assert fmpy.simulate_fmu(fmu.file, stop_time=1440 * PERIOD)["time"][-1] == pytest.approx(1440 * PERIOD)


def test_misuse_is_an_error(start, capfd):
    for misuse, reason in (
        (lambda: start().step({}, 1e300), "a million samples"),
        (lambda: start().step({}, np.nan), "positive step"),
        (lambda: start().set({"sample_time": 5}), "before initialisation ends"),
        (lambda: start().set({"heater": 5}), "No variable"),
        (lambda: start().slave.getReal([1000]), "No variable"),
        (lambda: start().slave.exitInitializationMode(), "out of order"),
    ):
        with pytest.raises(FMICallException):
            misuse()
        assert reason in capfd.readouterr().out


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("T", np.inf, "measurement"),
        ("outdoor", np.nan, "exogenous"),
        ("T_setpoint", np.nan, "setpoint"),
        ("heater_price", 1e200, "price"),
        ("comfort_lower", 5, "bound"),
    ],
)
def test_a_bad_value_holds_the_outputs_and_leaves_no_trace(fmu, start, capfd, name, value, reason):
    running, clean = start(), start()
    good = {each: float(fmu.variables[each].start) for each in (name, f"{FAN}_price")}
    before = running.step({})
    assert running.step({name: value, f"{FAN}_price": 3}) == (*before[:2], 4)
    assert reason in capfd.readouterr().out
    assert [before, running.step(good)] == [clean.step({}), clean.step({})]


def test_a_bound_that_no_margin_keeps_is_logged(start, capfd):
    running = start()
    for _ in range(20):
        running.step({"T": 1.2})
    assert "no margin helps" not in capfd.readouterr().out
    for _ in range(200):
        running.step({"T": 1.2})
    assert "no margin helps" in capfd.readouterr().out


def test_the_listed_sources_are_whole_and_leave_out_the_standards_headers(fmu, run):
    assert not [path for path in zipfile.ZipFile(fmu.file).namelist() if "fmi2" in path]
    listed = fmu.description.buildConfigurations[0].sourceFileSets[0].sourceFiles
    flags = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{fmpy.__path__[0]}/c-code"]
    folder = Path(fmu.unzipped, "sources")
    assert listed == sorted(path.name for path in folder.glob("*.c"))
    run("cc", *flags, "-fsyntax-only", *listed, cwd=folder)


def test_names_that_clash_or_that_xml_cannot_hold_and_no_sample_time(heater, tmp_path):
    u = np.random.default_rng(0).normal(size=(100, 2))
    y = np.roll(u.sum(axis=1), 1) + np.random.default_rng(1).normal(0, 0.05, 100)
    log = ddsmpc.Recording(u, y, input_names=["status", "a\nb\x01"], output_names=["sample_time"])
    variables = variables_of(heater(log)._definition)
    (tmp_path / "modelDescription.xml").write_bytes(model_description(variables, "c", "{0}", ["fmu.c"]))
    assert validate_fmu(str(tmp_path)) == []
    description = fmpy.read_model_description(tmp_path)
    assert [each.variable.name for each in description.outputs] == ["status", "a_b_", "status_", "alerts"]
    assert description.defaultExperiment is None
    assert [each.start for each in description.modelVariables if each.name == "sample_time_"] == ["0.0"]


def test_the_command_writes_the_same_file(controller, fmu, tmp_path, capsys):
    controller.save(tmp_path / "saved.npz")
    with pytest.raises(SystemExit) as stop:
        main(["export", str(tmp_path / "saved.npz"), "--target", "fmu", "-o", str(tmp_path), "--name", NAME])
    assert stop.value.code == 0 and f"{NAME}.fmu" in capsys.readouterr().out
    assert (tmp_path / f"{NAME}.fmu").read_bytes() == Path(fmu.file).read_bytes()


def test_what_is_missing_is_named_and_nothing_is_written(heater, tmp_path, monkeypatch):
    controller = heater()
    with pytest.raises(ddsmpc.SettingsError, match="Give another"):
        controller.export(tmp_path, target="fmu", name="fmi2Functions")
    with pytest.raises(ddsmpc.SettingsError, match="'fmu' computes in double precision only"):
        controller.export(tmp_path, target="fmu", precision="single")
    with pytest.raises(ddsmpc.BackendError, match="'fmu' takes only a linear"):
        heater(extra_cost=lambda *_: 0).export(tmp_path, target="fmu")
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    with pytest.raises(ddsmpc.BackendError, match="No C compiler"):
        controller.export(tmp_path, target="fmu")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(ddsmpc.BackendError, match=r"ddsmpc\[fmu\]"):
        controller.export(tmp_path, target="fmu")
    assert not list(tmp_path.iterdir())

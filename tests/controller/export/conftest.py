"""Building exported folders, and driving the result like a Python controller."""

import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import casadi
import numpy as np
import pytest
from optional_tools import sanitizer_flags
from support import HEATER

import ddsmpc

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
IPOPT = str(Path(casadi.__file__).parent)


def run_tool(*command, check=True, **keywords):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    result = subprocess.run(command, capture_output=True, text=True, timeout=600, **keywords)
    assert not (check and result.returncode), result.stdout[-3000:] + result.stderr[-3000:]
    return result


@pytest.fixture(scope="session")
def run():
    return run_tool


@pytest.fixture(scope="session")
def heater():
    """Designs a small controller. From -2 its step needs a solver, and from 3 it is softened."""

    def design(record=None, **overrides):
        keywords = dict(lag=1, horizon=3, Q=1, R=0.1, terminal="cost", disturbance_cov=HEATER.cov)
        keywords |= dict(constraints=[ddsmpc.Bound(output=0, upper=1, risk=0.1)], feedthrough=False)
        keywords |= dict(input_limits=(-0.5, 1), selection="measured_first", setpoint=0.4)
        return ddsmpc.design(record or HEATER.record(np.random.default_rng(0)), **(keywords | overrides))

    return design


class Exported:
    """driver.c on an export that is built with every warning as an error, and with the sanitizers."""

    def __init__(self, controller, folder, target):
        self.folder, self.nu = controller.export(folder, target=target), controller.predictor.n_inputs
        self.flags = STRICT + sanitizer_flags("cc")
        self.make("libcontroller.a")
        libraries = [f"-L{IPOPT}", "-lipopt", f"-Wl,-rpath,{IPOPT}"] * (target == "ipopt")
        files = [Path(__file__).with_name("driver.c"), folder / "libcontroller.a", "-o", folder / "driver"]
        run_tool("cc", "-std=c99", *self.flags, f"-I{folder}", *files, *libraries, "-lm")
        self._process = subprocess.Popen(
            folder / "driver", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.ask("r")

    def make(self, *targets):
        return run_tool("make", "-C", self.folder, *targets, "CC=cc", f"CFLAGS={' '.join(self.flags)}").stdout

    def ask(self, letter, *numbers):
        print(letter, *(repr(float(value)) for value in numbers), file=self._process.stdin, flush=True)
        reply = self._process.stdout.readline().rstrip("\n")
        assert reply, "the exported controller crashed"
        return reply

    def step(self, u_past, y_past, setpoint=None, *, allowed=-1):
        """With `allowed`, the time is up once the solver has asked so many times."""
        return self._stepped(setpoint, "s", allowed, *np.ravel(u_past), *np.ravel(y_past))

    def update(self, y, applied=None, setpoint=None, *, allowed=-1):
        if applied is None:
            return self._stepped(setpoint, "u", allowed, *np.ravel(y))
        return self._stepped(setpoint, "a", allowed, *np.ravel(y), *np.ravel(applied))

    def set(self, what, rows, upper=None, steps=None):
        """`what` is a keyword of `step` or a constraint's name. Gives the result and whether work changed."""
        arrays = [np.ravel([] if side is None else side) for side in (rows, upper)]
        steps = len(upper if rows is None else rows) if steps is None else steps
        reply = self.ask(f"l {what} {steps}", *(value for side in arrays for value in (len(side), *side)))
        return tuple(map(int, reply.split()))

    @property
    def margins(self):
        sides = (side.split("|") for side in self.ask("g").split(";")[:-1])
        fields = ("distance", "counted", "violations", "unkept")
        return [dict(zip(fields, map(float, values), strict=True), name=name) for name, *values in sides]

    def _stepped(self, setpoint, *request):
        if setpoint is not None:
            assert self.ask("p", *np.ravel(setpoint)) == "0"
        status, failure, violated, unkept, rest = self.ask(*request).split("|")
        code, backup, moved, iterations, cost, *values = map(float, rest.split())
        return SimpleNamespace(
            status=status,
            code=code,
            failure=failure,
            violated=violated,
            unkept=unkept or None,
            initial_condition="backup" if backup else "measured",
            setpoint_moved=bool(moved),
            iterations=iterations,
            cost=cost,
            u=np.array(values[: self.nu]),
            setpoint=np.array(values[self.nu :]),
        )

    def close(self):
        self._process.communicate(timeout=60)
        assert self._process.returncode == 0, "a sanitizer found a fault or a leak"


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    started = []

    def start(controller, target):
        started.append(Exported(controller, tmp_path_factory.mktemp(target), target))
        return started[-1]

    yield start
    for each in started:
        each.close()

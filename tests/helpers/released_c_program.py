"""Running the programs in tests/release, which were written for earlier releases, against an export."""

import subprocess
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import casadi
import numpy as np

SOURCES = Path(__file__).parents[1] / "release"
# The saved controller of release 0.1 that each target is tried with.
CONTROLLERS = {"embedded": "limits-and-offset", "ipopt": "own-terms"}


def printed_steps(controller, target, folder, u_past, y_past):
    """The output of release 0.1's program for these windows, with a row for each step."""
    controller.export(folder, target=target)
    ipopt = Path(casadi.__file__).parent
    extra = ["-DWITH_PARAMETER", f"-L{ipopt}", "-lipopt", f"-Wl,-rpath,{ipopt}"] if target == "ipopt" else []
    windows = np.hstack([u_past.reshape(len(u_past), -1), y_past.reshape(len(y_past), -1)])
    return _printed("released_interface_0_1.c", folder, extra, windows)


def printed_updates(controller, precision, folder, readings):
    """The output of release 0.2's program for these measurements, with a row for each."""
    controller.export(folder, precision=precision)
    real = "float" if precision == "single" else "double"
    return _printed("released_interface_0_2.c", folder, [f"-DREAL={real}"], readings)


def fmu_variables(controller, folder):
    """What a simulator's model knows each variable of the FMU by."""
    controller.export(folder, target="fmu")
    with zipfile.ZipFile(folder / "controller.fmu") as archive:
        root = ElementTree.fromstring(archive.read("modelDescription.xml"))
    return {
        each.get("name"): [each[0].tag, each.get("causality"), each.get("valueReference")]
        for each in root.iter("ScalarVariable")
    }


def _printed(source, folder, flags, numbers):
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    text = " ".join(map(repr, numbers.ravel().tolist()))
    for command in (
        ["make", "libcontroller.a", "CFLAGS=-O0"],
        ["cc", *strict, "-I.", SOURCES / source, "libcontroller.a", *flags, "-lm", "-o", "program"],
        [folder / "program"],
    ):
        done = subprocess.run(command, cwd=folder, input=text, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, f"{command[0]} ended with {done.returncode}: {done.stderr[-3000:]}"
    return np.loadtxt(done.stdout.splitlines())

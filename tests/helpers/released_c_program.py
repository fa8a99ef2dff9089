"""Running tests/release/released_interface.c against a controller's export."""

import subprocess
from pathlib import Path

import casadi
import numpy as np

SOURCE = Path(__file__).parents[1] / "release" / "released_interface.c"
# The saved controller that each target is tried with.
CONTROLLERS = {"embedded": "limits-and-offset", "ipopt": "own-terms"}


def printed_steps(controller, target, folder, u_past, y_past):
    """The program's output for these windows, with a row for each step."""
    controller.export(folder, target=target)
    ipopt = Path(casadi.__file__).parent
    extra = ["-DWITH_PARAMETER", f"-L{ipopt}", "-lipopt", f"-Wl,-rpath,{ipopt}"] if target == "ipopt" else []
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
    windows = np.hstack([u_past.reshape(len(u_past), -1), y_past.reshape(len(y_past), -1)])
    for command in (
        ["make", "libcontroller.a", "CFLAGS=-O0"],
        ["cc", *strict, "-I.", SOURCE, "libcontroller.a", *extra, "-lm", "-o", "program"],
        [folder / "program"],
    ):
        text = " ".join(map(repr, windows.ravel().tolist()))
        done = subprocess.run(command, cwd=folder, input=text, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, f"{command[0]} ended with {done.returncode}: {done.stderr[-3000:]}"
    return np.loadtxt(done.stdout.splitlines())

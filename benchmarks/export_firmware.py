"""Sizes and emulated instruction counts of exported controllers: python benchmarks/export_firmware.py

It needs arm-none-eabi-gcc and qemu-system-arm. The counts come from QEMU, so they do not depend on this
machine or its load, and they are not timings of any hardware.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from aims import at_most, exit_status

import ddsmpc
from ddsmpc.controller.export.recording import SINGLE_TOLERANCE, TOLERANCE, closed_loop, recording_header
from ddsmpc.controller.export.respelling import in_single
from ddsmpc.scenarios.preparation import prepare

RUNS, STEPS = 20, 30
CORES = {"double": "-mcpu=cortex-m7 -mfpu=fpv5-d16", "single": "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16"}

# A scenario, and changes to its controller.
CASES = {
    "aircraft, as `ddsmpc design aircraft` gives it": ("aircraft", {}),
    "aircraft, certified terminal": ("aircraft", {"terminal": "certified", "terminal_level": None}),
    "the same, `working_set` 20": (
        "aircraft",
        {"terminal": "certified", "terminal_level": None, "solver_options": {"working_set": 20}},
    ),
    "aircraft, adaptive": (
        "aircraft",
        {"distribution": "adaptive", "terminal": "cost", "terminal_level": None},
    ),
    "room": ("room", {}),
    "column, two inputs": ("column", {}),
}
# Outputs to start from. Each second start needs softened steps.
STARTS = {"aircraft": ([0, -100, 0], [0, -300, 0]), "room": ([21], [14]), "column": ([-2, 1], [-8, 8])}


def tool(*command, folder=None, check=True):
    return subprocess.run(command, cwd=folder, check=check, capture_output=True, text=True).stdout


def flash(folder, optimisation, precision):
    flags = f"{optimisation} -fno-math-errno {CORES[precision]} -mfloat-abi=hard -mthumb"
    settings = ["CC=arm-none-eabi-gcc", "AR=arm-none-eabi-ar", f"CFLAGS={flags}"]
    tool("make", "libcontroller.a", *settings, folder=folder)
    totals = tool("arm-none-eabi-size", "--totals", "libcontroller.a", folder=folder).splitlines()[-1]
    return sum(map(int, totals.split()[:2]))


def measure(scenario, changes, folder, precision, seed=0):
    experiment = ddsmpc.load_scenario(scenario).select(None)[0]
    keywords = {**experiment.controller, **changes, "backend": "structured", "formulation": "reduced"}
    controller = prepare(replace(experiment, controller=keywords)).controller
    controller.export(folder, precision=precision)

    predictor, rng = controller.predictor, np.random.default_rng(seed)
    starts = [predictor.held_state(controller.steady_input, np.array(y, float)) for y in STARTS[scenario]]
    entries = [
        entry
        for z in starts * RUNS
        for entry in closed_loop(controller._definition, controller._engine, z, STEPS, rng)
    ]
    single = precision == "single"
    files = {"recording.h": recording_header(predictor, entries, SINGLE_TOLERANCE if single else TOLERANCE)}
    (folder / "test" / "recording.h").write_text((in_single(files) if single else files)["recording.h"])
    # In single precision some of these hard starts end on another plan. The table counts them.
    output = tool("make", "check-qemu", folder=folder, check=not single)
    differing = len(entries) - int(re.search(r"(\d+) of \d+ steps agree", output)[1])

    found = re.findall(r"(\d+) iterations, (\d+) emulated instructions, (\d+) bytes", output)
    iterations, instructions, stack = np.array(found, dtype=int).T
    solved, softened = iterations > 0, np.array([entry.status == "softened" for entry in entries])
    workspace = int(re.search(r"workspace: (\d+)", output)[1])
    sizes = flash(folder, "-O2", precision), flash(folder, "-Os", precision), workspace, stack.max()
    counts = (
        np.median(instructions),
        np.median(instructions[solved]),
        instructions[~softened].max(),
        instructions.max(),
        (instructions[solved] / iterations[solved]).max(),
    )
    cells = [f"{count / 1000:,.0f}" for count in counts]
    return [f"{size / 1024:.1f}" for size in sizes], [*cells, str(iterations.max()), str(differing)]


def table(header, rows):
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(row), "|")
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--precision", choices=CORES, default="double", help="single runs on a Cortex-M4")
    parser.add_argument("--seed", type=int, default=3, help="of the noise; the solver was tuned on 0 to 2")
    options, results = parser.parse_args(), {}
    for label, case in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            results[label] = measure(*case, Path(folder), options.precision, options.seed)
    table(
        ["KiB", "flash, `-O2`", "flash, `-Os`", "workspace", "stack"],
        [[label, *sizes] for label, (sizes, _) in results.items()],
    )
    columns = ["median", "median with a solve", "worst unsoftened", "worst", "most for each iteration"]
    table(
        [
            "Thousands of emulated instructions",
            *columns,
            "most iterations (a count)",
            "steps that differ from Python",
        ],
        [[label, *counts] for label, (_, counts) in results.items()],
    )
    for program in ("arm-none-eabi-gcc", "qemu-system-arm"):
        print(tool(program, "--version").splitlines()[0])
    differing = max(int(counts[-1]) for _, counts in results.values())
    return exit_status(at_most("the most steps that differ from Python", differing, 0, 15))


if __name__ == "__main__":
    sys.exit(main())

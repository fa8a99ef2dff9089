"""The C sources on their own: portable, free of warnings and global state, clean under the sanitizers."""

import re
import subprocess

import numpy as np
import pytest
from optional_tools import sanitizer_flags
from random_problems import random_controller, random_instances, shocks
from support import AIRCRAFT, aircraft_controller, closed_loop

from ddsmpc.controller import step_tables
from ddsmpc.controller.step_headers import generated_headers
from ddsmpc.solvers.compiler import find_compiler
from ddsmpc.solvers.structured import library
from ddsmpc.solvers.structured.host import STATUSES
from ddsmpc.solvers.structured.tables import tables
from ddsmpc.solvers.structured.workspace import workspace

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Wvla", "-Werror"]
LOW = np.array([0, 0, 0, -100, 0, 0, -100, 0], dtype=float)


def written(folder, sources):
    """The C files among these sources, after all are written to the folder."""
    for name, text in sources.items():
        (folder / name).write_text(text)
    return [folder / name for name in sources if name.endswith(".c")]


def embedded_sources():
    return step_tables.linear_sources() | library.sources(*library.SOLVER_FILES)


def compile_c(*arguments):
    done = subprocess.run([*find_compiler(), *STRICT, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def declared_fields(struct):
    """The names and C types in ddsmpc_problem or ddsmpc_settings, in order."""
    header = embedded_sources()[{"problem": "problem.h", "settings": "algorithm.h"}[struct]]
    text = re.sub(r"/\*.*?\*/", "", header, flags=re.S).split(f"}} ddsmpc_{struct};")[0]
    lines = re.findall(r"(int|real|const int \*|const real \*) ?([\w, ]+);", text)
    return [(name.strip(), kind) for kind, names in lines for name in names.split(",")]


@pytest.fixture(scope="module", params=[[], ["-DDDSMPC_VECTORS"]], ids=["plain", "vectors"])
def replay(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    readers = {
        "int": "(int)number()",
        "real": "number()",
        "const int *": "integers()",
        "const real *": "reals()",
    }
    (folder / "fields.h").write_text(
        "".join(
            f"{struct}.{name} = {readers[kind]};\n"
            for struct in ("problem", "settings")
            for name, kind in declared_fields(struct)
        )
    )
    sources = [*written(folder, embedded_sources()), request.path.with_name("replay.c")]
    flags = [*sanitizer_flags(*find_compiler()), *request.param]
    compile_c(*flags, f"-I{folder}", *sources, "-o", folder / "replay", "-lm")

    def run(controller, instances=(), steps=(), **options):
        problem, first = controller._definition.problem, controller._definition.fresh_memory().inputs
        layout = step_tables.linear_layout(problem)
        fields = tables(problem, **options)
        sizes = workspace(fields)
        items = [*fields.values(), *step_tables.settings_tables(problem, first).values()]
        items += [layout.slices["has_plan"].start, layout.slices["last_plan"].stop]
        items += [layout.size + sizes.reals, sizes.indices, layout.size + sizes.ocp_reals, len(instances)]
        for each in instances:
            target, ceilings = each.target, np.zeros(0) if each.ceilings is None else each.ceilings
            items += [each.xi, each.soft, target.radius, -1 if target.terminal is None else target.terminal]
            items += [np.r_[target.u, target.y], each.z_mean, each.z_spread, each.anchor, ceilings]
            items.append(np.zeros(0) if each.tightening is None else each.tightening)
            ahead = each.lookahead
            items.append(np.r_[ahead.signals.ravel(), ahead.cost, ahead.known] if ahead else np.zeros(0))
            items.append(target.limits.values)
        items += [len(steps), *(np.array(part, dtype=float) for step in steps for part in step)]
        stream = np.hstack(
            [np.r_[item.size, item.ravel()] if np.ndim(item) else float(item) for item in items]
        )
        done = subprocess.run([folder / "replay"], input=stream.tobytes(), capture_output=True, timeout=60)
        assert done.returncode == 0, done.stderr.decode()
        return [[float(word) for word in line.split()] for line in done.stdout.splitlines()]

    return run


@pytest.fixture(scope="module")
def cases():
    found = []
    for seed in (0, 3, 4, 14, 18, 19, 20, 21):
        rng = np.random.default_rng(seed)
        controller, plant = random_controller(rng)
        instances = [instance for _, instance in random_instances(rng, controller, plant)]
        _, u, y = closed_loop(controller, plant, np.zeros(plant.nz), shocks(rng, plant, 20))
        u, y = (np.pad(each, ((plant.lag, 0), (0, 0))) for each in (u, y))
        windows = [np.r_[u[k : k + plant.lag].ravel(), y[k : k + plant.lag].ravel()] for k in range(20)]
        found.append((controller, instances, windows, u[plant.lag :]))
    return found


def test_the_lists_of_files_and_the_tables_match_the_sources():
    used = step_tables.native_sources() | library.solver_sources()
    files = {path.name for folder in (library.FOLDER, step_tables.FOLDER) for path in folder.glob("*.[ch]")}
    assert set(used) == files | set(library.GENERATED) | set(generated_headers())
    kinds = {int: "int", float: "real", np.intc: "const int *", np.float64: "const real *"}
    definition = aircraft_controller()._definition
    structs = {
        "problem": tables(definition.problem),
        "settings": step_tables.settings_tables(definition.problem, definition.fresh_memory().inputs),
    }
    for struct, fields in structs.items():
        assert declared_fields(struct) == [
            (name, kinds[value.dtype.type if np.ndim(value) else type(value)])
            for name, value in fields.items()
        ]


def symbols(tmp_path, sources, *flags):
    compile_c(
        *flags,
        "-DDDSMPC_PREFIX=own_",
        "-fno-stack-protector",
        "-r",
        "-nostdlib",
        *written(tmp_path, sources),
        "-o",
        tmp_path / "all.o",
    )
    listing = subprocess.run(["nm", "-P", tmp_path / "all.o"], capture_output=True, text=True, check=True)
    return dict(line.split()[:2] for line in listing.stdout.splitlines() if "GLOBAL_OFFSET" not in line)


def test_it_keeps_no_state_needs_only_libm_and_prefixes_every_symbol(tmp_path):
    found = symbols(tmp_path, embedded_sources(), "-O2")
    assert set(found.values()) <= {"T", "t", "r", "U"}  # code, constants, and what is linked in
    assert all(name.startswith("own_") for name, kind in found.items() if kind == "T")
    assert {name for name, kind in found.items() if kind == "U"} <= {"sqrt", "memset", "memcpy", "memmove"}


def test_the_step_reaches_the_solver_through_one_function(tmp_path):
    needed = {name for name, kind in symbols(tmp_path, step_tables.linear_sources()).items() if kind == "U"}
    assert {name for name in needed if name.startswith("own_")} == {"own_optimise"}
    compile_c("-fsyntax-only", *written(tmp_path, step_tables.native_sources() | library.solver_sources()))


def test_solves_and_steps_are_clean_and_agree_with_the_tuned_build(replay, cases):
    longest = 0
    for controller, instances, windows, inputs in cases:
        problem = controller._definition.problem
        lines = replay(controller, instances, [(z, []) for z in windows])
        for instance, (status, cost, iterations) in zip(instances, lines, strict=False):
            expected, longest = controller.solve_instance(instance), max(longest, iterations)
            if "failed" not in (STATUSES[int(status)], expected.status):
                assert STATUSES[int(status)] is expected.status
                assert cost == pytest.approx(expected.cost, rel=1e-4 if instance.soft else 1e-6)
        found, unit = np.array(lines[len(instances) :])[:, 2:], problem.plant.input_unit
        np.testing.assert_allclose(found / unit, inputs / unit, rtol=1e-5, atol=1e-5)
    assert longest > 60  # so the interior-point method ran too


@pytest.mark.parametrize("rows", [1, 8, 20])
def test_a_small_workspace_is_never_overrun(replay, cases, rows):
    for controller, instances, _, _ in cases:
        assert len(replay(controller, instances, working_set=rows)) == len(instances)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e200])
def test_bad_input_gives_an_error_a_safe_input_and_the_same_memory(replay, bad):
    controller = aircraft_controller(input_limits=(-0.5, 0.5))
    held, spoilt = LOW + np.eye(8)[1] * 0.7, np.where(np.eye(8) > 0, bad, LOW + np.eye(8)[1] * 0.2)
    steps = [(LOW, []), *((z, []) for z in spoilt), (held, [0, bad, 0])]
    first, *lines = replay(controller, steps=steps)
    assert first[:2] == [0, 0] and all(line[:2] == [5, 1] for line in lines)
    assert [line[2] for line in lines] == pytest.approx([0.2, 0.0, *6 * [0.2], 0.5], abs=1e-9)


def test_a_strict_controller_refuses_and_keeps_its_memory(replay):
    steep = AIRCRAFT.advance(LOW, [0.1], [5.0, 0, 0])
    for strict, expected in ((False, [2, 0]), (True, [3, 1])):
        _, second = replay(aircraft_controller(strict=strict), steps=[(LOW, []), (steep, [])])
        assert second[:2] == expected
    assert second[2] == 0.1

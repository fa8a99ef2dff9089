"""What is published: the source distribution, the wheel, and the dependencies' versions."""

import os
import shutil
import subprocess
import sys
import tarfile
import tomllib
import zipfile
from pathlib import Path

import pytest
from optional_tools import require

ROOT = Path(__file__).parents[1]
NOT_SOURCE = (".*", "__pycache__", "*.egg-info", "build", "dist", "results")
TUNE = """
import warnings, numpy, scipy.signal, ddsmpc
u = ddsmpc.excitation_signal(300, (-1, 1), hold=5)
noise = numpy.random.default_rng(0).normal(0, 0.03, u.shape)
y = scipy.signal.lfilter([0, 0.4], [1, -0.8], u, axis=0) + noise
with warnings.catch_warnings(record=True, action="always") as caught:
    controller = ddsmpc.tune(ddsmpc.Recording(u, y), setpoint=1, input_limits=(-1, 1))
    print(controller.backend, len(caught), controller.update(-1.0).u.round(6).item())
"""


def python(*arguments, cwd=None, **variables):
    command, environment = [sys.executable, *arguments], os.environ | variables
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def built(kind, source, **variables):
    python("-c", f"from setuptools.build_meta import build_{kind} as b; b('{kind}')", cwd=source, **variables)
    return next((source / kind).iterdir())


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    return shutil.copytree(
        ROOT, tmp_path_factory.mktemp("copy") / "ddsmpc", ignore=shutil.ignore_patterns(*NOT_SOURCE)
    )


def installed_from_the_source_distribution(copy, folder, **variables):
    with tarfile.open(built("sdist", copy)) as archive:
        archive.extractall(folder / "source", filter="data")
    wheel = built("wheel", next((folder / "source").iterdir()), **variables)
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return wheel.name, str(folder / "site")


@pytest.mark.slow
def test_the_wheel_runs_with_no_compiler_and_never_on_a_stale_library(copy, tmp_path):
    require("a C compiler", ("cc", "probe.c", "-o", "probe"))
    name, site = installed_from_the_source_distribution(copy, tmp_path)
    assert "-py3-none-" in name and not name.endswith("-any.whl")
    assert python(ROOT / "tools/check_wheel.py", PYTHONPATH=site).splitlines()[-1].startswith(site)

    bare = dict(PYTHONPATH=site, PATH="", CC="")
    tuned = python("-c", TUNE, **bare)
    assert tuned.split()[:2] == ["structured", "0"]
    for library in Path(site).rglob("step-avx2.*"):  # as on an older processor
        library.unlink()
    assert python("-c", TUNE, **bare) == tuned
    with Path(site, "ddsmpc/controller/c/linear.c").open("a") as source:
        source.write("/* edited */")
    assert python("-c", TUNE, **bare).split()[0] == "clarabel"


@pytest.mark.slow
def test_with_no_compiler_the_source_installs_and_falls_back_with_one_warning(copy, tmp_path):
    _, site = installed_from_the_source_distribution(copy, tmp_path, PATH="", CC="")
    assert python("-c", TUNE, PYTHONPATH=site, PATH="", CC="").split() == ["clarabel", "1", "1.0"]


def test_the_source_distribution_has_every_folder_and_what_make_needs(copy):
    folders = tomllib.loads((copy / "pyproject.toml").read_text())["tool"]["setuptools"][
        "package-dir"
    ].values()
    wanted = {"CITATION.cff", "CONTRIBUTING.md", "Makefile", "README.md", "constraints.txt", "setup.py"}
    for folder in (*folders, "benchmarks", "docs", "notebooks", "tests", "tools"):
        wanted |= {path.relative_to(copy).as_posix() for path in (copy / folder).rglob("*") if path.is_file()}

    with tarfile.open(built("sdist", copy)) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()

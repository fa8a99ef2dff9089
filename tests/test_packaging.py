"""What is published: the source distribution, and the versions of the dependencies that it allows."""

import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
NOT_SOURCE = (".*", "__pycache__", "*.egg-info", "build", "dist", "results")


def test_the_source_distribution_has_every_folder_and_what_make_needs(tmp_path):
    copy = shutil.copytree(ROOT, tmp_path / "copy", ignore=shutil.ignore_patterns(*NOT_SOURCE))
    folders = tomllib.loads((copy / "pyproject.toml").read_text())["tool"]["setuptools"][
        "package-dir"
    ].values()
    wanted = {"CITATION.cff", "CONTRIBUTING.md", "Makefile", "README.md", "constraints.txt"}
    for folder in (*folders, "benchmarks", "docs", "notebooks", "tests", "tools"):
        wanted |= {path.relative_to(copy).as_posix() for path in (copy / folder).rglob("*") if path.is_file()}

    build = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=copy, check=True, capture_output=True)
    with tarfile.open(next(copy.glob("dist/*.tar.gz"))) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()


@pytest.mark.parametrize(
    ("name", "version"),
    [("cvxopt", "1.3.0"), ("matplotlib", "3.8.0"), ("openpyxl", "3.1.0"), ("typer", "0.15.0")],
)
def test_a_version_that_does_not_work_is_not_allowed(name, version):
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert version not in next(each for each in map(Requirement, listed) if each.name == name).specifier

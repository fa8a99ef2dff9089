"""Compiles the C step into the wheel. pyproject.toml holds everything else."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

# Part of the C is generated, so the package that has just been laid out compiles itself.
BUILD = """
import os, sys
sys.path.insert(0, sys.argv[1])
from ddsmpc.controller.step_tables import native_sources
from ddsmpc.core.errors import BackendError
from ddsmpc.solvers.structured.library import prebuild

try:
    prebuild(native_sources())
except BackendError as error:
    if os.environ.get("DDSMPC_REQUIRE_STEP"):
        raise
    print(f"ddsmpc is built without its C step. {error}", file=sys.stderr)
"""


class BuildWithStep(build_py):
    def run(self):
        if self.editable_mode:  # its sources change, so it compiles them on first use
            return super().run()
        shutil.rmtree(Path(self.build_lib, "ddsmpc"), ignore_errors=True)  # what an earlier build left
        super().run()
        subprocess.run([sys.executable, "-B", "-c", BUILD, os.path.abspath(self.build_lib)], check=True)


class ForOnePlatform(Distribution):
    def has_ext_modules(self):
        return True


class ForAnyPython(bdist_wheel):
    """The step is loaded through ctypes, and uses nothing of Python's."""

    def get_tag(self):
        return "py3", "none", super().get_tag()[2]


setup(distclass=ForOnePlatform, cmdclass={"build_py": BuildWithStep, "bdist_wheel": ForAnyPython})

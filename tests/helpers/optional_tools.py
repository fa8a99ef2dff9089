"""Skips a test unless an optional tool can do the job that the test has for it.

Being on the path is not enough: pdflatex can lack a package, and a compiler its libraries. So each probe
gives the tool a trivial job of the same kind. The jobs use nothing that ddsmpc writes, so that a fault in
ddsmpc fails a test and does not skip it.
"""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest

from ddsmpc.solvers import registry

MINGW = "x86_64-w64-mingw32-gcc"
SANITIZERS = ("-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
PROBE_FILES = {
    "probe.c": '#include <math.h>\n#include <stdio.h>\nint main(void) { return puts("") < 0; }\n',
    "probe.cpp": '#include <cstdio>\nint main() { return std::puts("") < 0; }\n',
    "ipopt.c": "#include <IpStdCInterface.h>\nint main(int n, char **v) { if (!n) FreeIpoptProblem(0); }\n",
    "CMakeLists.txt": "cmake_minimum_required(VERSION 3.13)\nproject(p C)\nadd_executable(p probe.c)\n",
    "probe.tex": r"\documentclass{article}\usepackage{booktabs}\begin{document}\small a $<$\end{document}",
}


@cache
def failure(*commands):
    """Runs the commands in a folder of PROBE_FILES. Says why one failed, or gives None."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in PROBE_FILES.items():
            Path(folder, name).write_text(text)
        for command in commands:
            try:
                done = subprocess.run(
                    command, cwd=folder, input="", capture_output=True, text=True, timeout=120
                )
            except (OSError, subprocess.TimeoutExpired) as error:
                return str(error)
            if done.returncode:
                return f"{command[0]} failed: {(done.stdout + done.stderr).strip()[-300:]}"
    return None


def require(what, *commands):
    if reason := failure(*commands):
        pytest.skip(f"needs {what}: {reason}")


def require_backend(name):
    """A solver's package can be installed and not load, as when its shared library has been removed."""
    if name == "auto":
        return
    entry = registry.BUILT_IN[name]
    if not entry.installed:
        pytest.skip(f"{name} is not installed: {entry.remedy}")
    if name == "cyipopt":
        pytest.importorskip(name, exc_type=ImportError)


def require_latex():
    require("pdflatex with booktabs", ("pdflatex", "-halt-on-error", "probe.tex"))


def require_cpp():
    require("a C++ compiler", ("g++", "probe.cpp", "-o", "probe"), ("./probe",))


def require_cmake():
    configure, build = ("cmake", "-S", ".", "-B", "build"), ("cmake", "--build", "build")
    require("CMake 3.13 or later", configure, build, ("ctest", "--version"))


def require_cortex_m7():
    processor = ("-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mfloat-abi=hard", "-mthumb")
    newlib = ("--specs=nano.specs", "--specs=rdimon.specs", "-lm")
    link = ("arm-none-eabi-gcc", *processor, "probe.c", *newlib, "-o", "probe")
    require("the ARM compiler with newlib", link, ("arm-none-eabi-size", "probe"))
    require("QEMU with the board mps2-an500", ("sh", "-c", "qemu-system-arm -M help | grep mps2-an500"))


def require_avr():
    require("avr-gcc with its C library", ("avr-gcc", "-mmcu=atmega2560", "probe.c", "-o", "probe"))


def require_mingw():
    require("MinGW", (MINGW, "probe.c", "-o", "probe.exe"))


def require_system_ipopt():
    link = ("sh", "-c", "cc ipopt.c $(pkg-config --cflags --libs ipopt) -o probe")
    require("the system's IPOPT", ("pkg-config", "ipopt"), link, ("./probe",), ("ldd", "probe"))


def sanitizer_flags(*compiler):
    """The flags for the sanitizers, or none if they do not work here: the test's other checks still count."""
    reason = failure((*compiler, *SANITIZERS, "probe.c", "-o", "probe"), ("./probe",))
    if reason and os.environ.get("DDSMPC_NO_SKIPS"):
        pytest.fail(f"The sanitizers do not work although DDSMPC_NO_SKIPS is set: {reason}")
    return [] if reason else list(SANITIZERS)


@contextmanager
def wine(folder):
    """The command that runs a Windows program, with a Windows of its own in `folder`."""
    require_mingw()
    command = ("env", f"WINEPREFIX={folder}", "WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml=")
    try:
        require("wine", (MINGW, "probe.c", "-o", "probe.exe"), (*command, "wine", "probe.exe"))
        yield (*command, "wine")
    finally:
        subprocess.run([*command, "wineserver", "--wait"], capture_output=True, timeout=120)


@contextmanager
def browser_page(folder):
    """A blank page in a Chromium that can read files in `folder`, which a confined one cannot."""
    playwright = pytest.importorskip("playwright.sync_api", exc_type=ImportError)
    probe = folder / "probe.html"
    probe.write_text("<title>probe</title>")
    reason = "none is on the path"
    with playwright.sync_playwright() as driver:
        for program in filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))):
            try:
                browser = driver.chromium.launch(executable_path=program)
                browser.new_page().goto(probe.as_uri())
            except playwright.Error as error:
                reason = error.message.splitlines()[0]
                continue
            with browser:
                yield browser.new_page()
            return
    pytest.skip(f"needs Chromium: {reason}")

"""What an embedded export needs of a microcontroller, and its budgets."""

import re
from functools import partial

import numpy as np
import pytest
from optional_tools import require_cortex_m7
from support import HEATER

import ddsmpc

KIB = 1024
TUNED = dict(distribution="adaptive", offset_free=True, offset_estimator="switching")


@pytest.fixture(scope="module")
def sized(heater):
    """One input and one output, with limits and a bound."""
    log = HEATER.record(np.random.default_rng(0))
    return partial(heater, ddsmpc.Recording(log.u, log.y), lag=5, horizon=10, rate_limits=(-0.3, 0.3))


@pytest.fixture(scope="module")
def small(sized):
    return sized(distribution="adaptive")


def stated(folder):
    text = (folder / "README.md").read_text()
    return [sum(map(int, re.findall(rf"{kind} for .* (\d+) ", text))) for kind in ("RAM", "Flash")]


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize(
    ("keywords", "budget"),
    [
        (TUNED | dict(guard=True), (12 * KIB, 48 * KIB)),
        (TUNED, (12 * KIB, 34 * KIB)),
        (dict(terminal="auto", selection="paper"), (24 * KIB, 48 * KIB)),
    ],
    ids=["as tune chooses", "with no guard", "as design does"],
)
def test_a_small_controller_fits_a_cortex_m4_with_no_double_arithmetic(
    sized, keywords, budget, tmp_path, run
):
    require_cortex_m7()
    folder = sized(**keywords).export(tmp_path, precision="single", ram=budget[0], flash=budget[1])
    result = run("make", "check-qemu", cwd=folder)
    assert "passed" in result.stdout and "mps2-an386" in result.stdout and "warning" not in result.stderr
    symbols = run("arm-none-eabi-nm", "-u", "build/cortex-m4/libcontroller.a", cwd=folder).stdout
    assert set(re.findall(r"U (?!controller_)(\S+)", symbols)) <= {"memcpy", "memmove", "memset", "sqrtf"}

    stack = max(map(int, re.findall(r"(\d+) bytes of stack", result.stdout)))
    ram = int(re.search(r"workspace: (\d+)", result.stdout)[1]) + stack
    flash = int(re.search(r"(\d+)\s.*TOTALS", result.stdout)[1])
    print(f"flash {flash / KIB:.1f} KiB, RAM {ram / KIB:.1f} KiB, of which stack {stack / KIB:.1f}")
    for measured, estimate, most in zip((ram, flash), stated(folder), budget, strict=True):
        assert 0.8 * estimate <= measured <= estimate <= most


def test_a_budget_shrinks_the_working_set_or_is_refused(small, tmp_path):
    ram, flash = stated(small.export(tmp_path / "free"))
    assert stated(small.export(tmp_path / "exact", ram=ram, flash=flash)) == [ram, flash]
    with pytest.warns(ddsmpc.DesignWarning, match="working set has 16 rows instead of 18"):
        assert stated(small.export(tmp_path / "less", ram=ram - 1))[0] < ram
    with pytest.warns(ddsmpc.DesignWarning, match="compiled with -Os"):
        least = stated(small.export(tmp_path / "tight", flash=flash - 1))[1]
    assert least < flash and "CFLAGS ?= -Os" in (tmp_path / "tight" / "Makefile").read_text()
    for budget, message in [
        ({"ram": 24}, "bytes of RAM, but the budget is 24 bytes.*single"),
        ({"flash": least - 1}, f"about {least} bytes of flash"),
        ({"ram": "24K"}, "whole number of bytes"),
        ({"flash": 0}, "whole number of bytes"),
        ({"ram": ram, "target": "ipopt"}, "Only the target 'embedded'"),
        ({"precision": "half"}, "precision"),
        ({"precision": "single", "target": "fmu"}, "double precision only"),
    ]:
        with pytest.raises(ddsmpc.SettingsError, match=message):
            small.export(tmp_path / "refused", **budget)
    assert not (tmp_path / "refused").exists()

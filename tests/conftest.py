import os
import re
from pathlib import Path

import pytest

_LINES = Path(__file__).with_name("slow.txt").read_text().splitlines()
SLOW = re.compile("|".join(line for line in _LINES if line and not line.startswith("#")))


def pytest_itemcollected(item):
    if SLOW.search(item.nodeid):
        item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Where every optional tool is installed, a skip is a failure. Only the recordings may be absent."""
    report = yield
    if (
        report.skipped
        and os.environ.get("DDSMPC_NO_SKIPS")
        and "DDSMPC_RECORDINGS" not in str(report.longrepr)
    ):
        report.outcome = "failed"
        report.longrepr = f"Skipped although DDSMPC_NO_SKIPS is set: {report.longrepr}"
    return report

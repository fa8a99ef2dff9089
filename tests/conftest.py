import os

import pytest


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

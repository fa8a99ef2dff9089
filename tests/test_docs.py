"""The manual's examples run as printed, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ddsmpc
from ddsmpc.controller.alerts import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [*sorted(ROOT.glob("C*.md")), ROOT / "notebooks/README.md", ROOT / "tests/data/README.md"]
# The tests of their features run these pages' Python, and check what it gives.
RUN_ELSEWHERE = {"backends.md", "extending.md", "nonlinear.md", "scenarios.md"}


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch):
    (tmp_path / "docs").mkdir()
    shutil.copy(ROOT / "docs/room.csv", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page.name not in RUN_ELSEWHERE], ids=name_of
)
def test_the_python_examples_run(page, in_a_clone):
    names = {}
    exec(blocks(page, "python"), names)
    assert "step" not in names or names["step"].status == "optimal"


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=name_of)
def test_the_shell_examples_run(page, in_a_clone):
    result = subprocess.run(["sh", "-ec", blocks(page, "sh")], capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    reports = re.findall(r"`(results/\S+\.html)`", page.read_text())
    assert [report for report in reports if not Path(report).exists()] == []


@pytest.mark.parametrize("page", PAGES + OTHER_PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_every_alert_has_a_remedy():
    live = "".join(file.read_text() for file in (ROOT / "live").glob("*.py"))
    kinds = {*KINDS, *re.findall(r'(?:LoopAlert|_alert)\(\s*"(\w+)"', live)}
    rows = re.findall(r"^\| (.*?) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    assert kinds - set(re.findall(r"`(\w+)`", " ".join(rows))) == set()


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {ddsmpc.__version__}\n" in (ROOT / "CITATION.cff").read_text()

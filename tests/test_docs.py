"""The README and the guide run as printed, and the pages agree with the package."""

import inspect
import re
from pathlib import Path

import pytest

import ddsmpc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [*sorted(ROOT.glob("C*.md")), ROOT / "notebooks/README.md", ROOT / "tests/data/README.md"]


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/look-ahead.md", "docs/bad-days.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["step"].status == "optimal"


@pytest.mark.parametrize("page", PAGES + OTHER_PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_covers_every_public_name_and_keyword():
    reference = (ROOT / "docs/reference.md").read_text()
    names = [*ddsmpc.__all__, *inspect.signature(ddsmpc.design).parameters]
    names += [name for name in vars(ddsmpc.Controller) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", reference)] == []
    assert all(getattr(ddsmpc, name) for name in ddsmpc.__all__)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {ddsmpc.__version__}\n" in (ROOT / "CITATION.cff").read_text()

"""The backend that docs/backends.md shows, as an object and as an installed plugin; and `ddsmpc backends`."""

import json
import re
import sys
from pathlib import Path

import pytest
from support import REFERENCE, aircraft_controller

import ddsmpc
from ddsmpc.cli import main
from ddsmpc.solvers import registry

PAGE = (Path(__file__).parents[2] / "docs" / "backends.md").read_text()
EXAMPLE = re.search(r"```python\n(# my_backend\.py\n.*?)```", PAGE, re.DOTALL)[1]
GROUP, ENTRY = re.search(r'\[project\.entry-points\."(.*)"\]\n(.*)\n', PAGE).groups()
CASE = REFERENCE["certified_terminal"]["cases"][3]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays out a distribution as an installer does."""

    def lay_out(entry, source):
        (tmp_path / "my_backend.py").write_text(source)
        record = tmp_path / "my_backend-1.2.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: my-backend\nVersion: 1.2\n")
        (record / "entry_points.txt").write_text(f"[{GROUP}]\n{entry}\n")
        monkeypatch.syspath_prepend(tmp_path)

    yield lay_out
    sys.modules.pop("my_backend", None)


def listing(capsys, *flags):
    with pytest.raises(SystemExit) as stop:
        main(["backends", *flags])
    assert stop.value.code == 0
    return capsys.readouterr().out


def test_the_example_works_as_an_object():
    names = {}
    exec(EXAMPLE, names)
    solution = aircraft_controller("certified_terminal", backend=names["Slsqp"]()).solve(CASE["z_mean"])
    assert solution.solves and solution.cost == pytest.approx(CASE["cost"], rel=1e-6)


def test_the_example_works_as_a_plugin(install, capsys, tmp_path):
    install(ENTRY.replace('"', ""), EXAMPLE)
    assert re.search(r"slsqp +yes +my-backend 1\.2", listing(capsys))
    aircraft_controller("certified_terminal", backend="slsqp").save(tmp_path / "saved.npz")
    loaded = ddsmpc.load(tmp_path / "saved.npz")
    assert loaded.backend == "slsqp"
    assert loaded.solve(CASE["z_mean"]).cost == pytest.approx(CASE["cost"], rel=1e-6)
    hurried = aircraft_controller("certified_terminal", backend="slsqp", solver_options={"maxiter": 1})
    assert hurried.solve(CASE["z_mean"]).status == "failed"


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("raise OSError('[bold]no licence')", r"\[bold\]no licence"),
        ("", "does not load"),
        ("make = str", "prepare"),
    ],
)
def test_a_broken_plugin_is_one_clear_error(install, capsys, source, reason):
    install("broken = my_backend:make", source)
    with pytest.raises(ddsmpc.BackendError, match=reason):
        ddsmpc.backend("broken")
    shown = listing(capsys)
    assert re.search(r"broken +no", shown) and re.search(reason, shown) and re.search(r"ipopt +yes", shown)


def test_a_plugin_cannot_replace_a_built_in_backend(install):
    install("ipopt = my_backend:Slsqp", EXAMPLE)
    assert ddsmpc.backend("ipopt").name == "ipopt"


def test_a_missing_backend_says_how_to_get_it(capsys, monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda name: None if name == "cyipopt" else True)
    with pytest.raises(ddsmpc.BackendError, match=r"ddsmpc\[cyipopt\]"):
        ddsmpc.backend("cyipopt")
    assert "pip install 'ddsmpc[cyipopt]'" in listing(capsys)
    rows = {row["name"]: row for row in json.loads(listing(capsys, "--json"))["backends"]}
    assert (rows["cyipopt"]["installed"], rows["ecos"]["installed"]) == (False, True)
    assert set(rows) >= set(registry.BUILT_IN)


def test_a_backend_that_does_not_load_is_not_available(install, monkeypatch):
    install("broken = my_backend:make", "def make(settings):\n    raise OSError('no licence')")
    monkeypatch.setitem(sys.modules, "ddsmpc.solvers.cyipopt", None)  # as when libipopt has been removed
    assert {"clarabel", "cyipopt", "broken"} & set(registry.available()) == {"clarabel"}


def test_the_page_lists_every_backend():
    assert all(f"| `{name}` |" in PAGE for name in registry.BUILT_IN)

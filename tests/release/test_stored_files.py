"""Every later version must open what release 0.1 stored, and carry on as that release did."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
RELEASE = Path(__file__).parents[1] / "data" / "release-0.1"
KINDS = ["linear", "limits-and-offset", "nullspace", "features", "own-terms", "deepc"]
REPORT = json.loads((RELEASE / "study" / "summary.json").read_text())
STUDY = dict(backend="clarabel", workers=1, reports=False)


def leaves(document, path=()):
    """Each number or text in a JSON document, by its path."""
    if not isinstance(document, dict | list):
        return {path: document}
    entries = document.items() if isinstance(document, dict) else enumerate(document)
    return {place: leaf for key, value in entries for place, leaf in leaves(value, (*path, key)).items()}


def stored_runs(key):
    return np.concatenate([np.load(path)[key] for path in sorted(RELEASE.glob("study/raw/*/runs-*.npz"))])


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_controller_gives_the_inputs_that_it_gave(kind, saved_again, tmp_path):
    controller = ddsmpc.load(RELEASE / f"{kind}-v1.npz")
    if saved_again:
        controller.save(tmp_path / "again.npz")
        controller = ddsmpc.load(tmp_path / "again.npz")
    expected = np.load(RELEASE / f"{kind}-steps-v1.npz")
    steps = [controller.step(*window) for window in zip(expected["u_past"], expected["y_past"], strict=True)]
    assert [step.status for step in steps] == expected["status"].tolist()
    assert [step.initial_condition for step in steps] == expected["initial_condition"].tolist()
    np.testing.assert_allclose([step.u for step in steps], expected["u"], rtol=0, atol=1e-6)
    np.testing.assert_allclose([step.cost for step in steps], expected["cost"], rtol=1e-6)


def test_the_scenario_from_init_gives_the_runs_that_it_gave(tmp_path):
    results = ddsmpc.run(RELEASE / "scenario.toml", runs=2, out=tmp_path, **STUDY)
    raw = results.raw(REPORT["experiments"][0]["name"])
    for key in ("u", "y"):
        np.testing.assert_allclose(raw[key], stored_runs(key), rtol=0, atol=1e-6)


def test_a_stored_study_is_reported_again_without_a_new_run(tmp_path, monkeypatch):
    for path in RELEASE.glob("study/raw/*/*"):
        copy = tmp_path / "raw" / path.parent.name / path.name.replace("-v1.npz", ".npz")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    before = {path: path.read_bytes() for path in tmp_path.glob("raw/*/*")}

    # By design, another version of ddsmpc or NumPy starts a new folder. Only that is hidden here.
    run = ddsmpc.run
    monkeypatch.setattr(np, "__version__", REPORT["environment"]["versions"]["numpy"])
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "ddsmpc" and "__version__" in vars(module):
            monkeypatch.setattr(module, "__version__", "0.1.0")
    results = run(RELEASE / "scenario.toml", runs=2, out=tmp_path, **STUDY)

    assert {path: path.read_bytes() for path in tmp_path.glob("raw/*/*")} == before
    assert results.summary.keys() >= REPORT.keys()
    found = leaves(results.summary["experiments"])
    for place, leaf in leaves(REPORT["experiments"]).items():
        assert found[place] == (pytest.approx(leaf, rel=1e-12) if isinstance(leaf, float) else leaf), place


def test_an_export_replaces_a_released_export_unless_it_was_edited(tmp_path):
    controller = ddsmpc.load(RELEASE / "linear-v1.npz")
    untouched, edited = (shutil.copytree(RELEASE / "export", tmp_path / name) for name in ("old", "edited"))
    controller.export(untouched)
    controller.export(tmp_path / "fresh")
    assert (untouched / "controller.h").read_text() == (tmp_path / "fresh" / "controller.h").read_text()

    with (edited / "controller.h").open("a") as header:
        header.write("/* mine */\n")
    with pytest.raises(ddsmpc.SettingsError, match=r"controller\.h"):
        controller.export(edited)

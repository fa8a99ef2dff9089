"""Every later version must open what a release stored, and carry on as that release did."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")
FIRST, SECOND = (Path(__file__).parents[1] / "data" / f"release-{number}" for number in ("0.1", "0.2"))
KINDS = ["linear", "limits-and-offset", "nullspace", "features", "own-terms", "deepc"]
SECOND_KINDS = ["tuned", "priced", "zero-price", "paper", "load-filter", "features", "own-terms", "deepc"]
STUDY = dict(backend="clarabel", workers=1, reports=False)
each_release = pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda folder: folder.name)


def leaves(document, path=()):
    """Each number or text in a JSON document, by its path."""
    if not isinstance(document, dict | list):
        return {path: document}
    entries = document.items() if isinstance(document, dict) else enumerate(document)
    return {place: leaf for key, value in entries for place, leaf in leaves(value, (*path, key)).items()}


def stored_runs(release, key):
    return np.concatenate([np.load(path)[key] for path in sorted(release.glob("study/raw/*/runs-*.npz"))])


def stored_report(release):
    return json.loads((release / "study" / "summary.json").read_text())


def loaded(path, saved_again, folder):
    controller = ddsmpc.load(path)
    if not saved_again:
        return controller
    controller.save(folder / "again.npz")
    return ddsmpc.load(folder / "again.npz")


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_controller_gives_the_inputs_that_it_gave(kind, saved_again, tmp_path):
    controller = loaded(FIRST / f"{kind}-v1.npz", saved_again, tmp_path)
    expected = np.load(FIRST / f"{kind}-steps-v1.npz")
    steps = [controller.step(*window) for window in zip(expected["u_past"], expected["y_past"], strict=True)]
    assert [step.status for step in steps] == expected["status"].tolist()
    assert [step.initial_condition for step in steps] == expected["initial_condition"].tolist()
    np.testing.assert_allclose([step.u for step in steps], expected["u"], rtol=0, atol=1e-6)
    np.testing.assert_allclose([step.cost for step in steps], expected["cost"], rtol=1e-6)


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("kind", SECOND_KINDS)
def test_a_controller_saved_in_mid_run_goes_on_as_it_did(kind, saved_again, tmp_path):
    controller = loaded(SECOND / f"{kind}-v2.npz", saved_again, tmp_path)
    expected = np.load(SECOND / f"{kind}-calls-v2.npz")
    calls = zip(expected["y"], map(json.loads, expected["keywords"]), strict=True)
    steps = [controller.update(y, **keywords) for y, keywords in calls]
    assert [step.status for step in steps] == expected["status"].tolist()
    for name in ("u", "setpoint"):
        np.testing.assert_allclose([getattr(step, name) for step in steps], expected[name], rtol=0, atol=1e-6)
    np.testing.assert_allclose([step.cost for step in steps], expected["cost"], rtol=1e-6)
    assert controller.settings["horizon"] == controller.predictor.horizon


def test_a_scenario_with_schedules_gives_the_runs_that_it_gave(tmp_path):
    results = ddsmpc.run(SECOND / "room.toml", runs=1, workers=1, reports=False, out=tmp_path)
    for name, inputs in np.load(SECOND / "room-inputs-v2.npz").items():
        np.testing.assert_allclose(results.raw(name)["u"], inputs, rtol=0, atol=1e-6, err_msg=name)


@each_release
def test_the_scenario_from_init_gives_the_runs_that_it_gave(release, tmp_path):
    results = ddsmpc.run(release / "scenario.toml", runs=2, out=tmp_path, **STUDY)
    raw = results.raw(stored_report(release)["experiments"][0]["name"])
    for key in ("u", "y"):
        np.testing.assert_allclose(raw[key], stored_runs(release, key), rtol=0, atol=1e-6)


@each_release
def test_a_stored_study_is_reported_again_without_a_new_run(release, tmp_path, monkeypatch):
    report = stored_report(release)
    for path in release.glob("study/raw/*/*"):
        copy = tmp_path / "raw" / path.parent.name / path.name.replace("-v1.npz", ".npz")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    before = {path: path.read_bytes() for path in tmp_path.glob("raw/*/*")}

    # By design, another version of ddsmpc or NumPy starts a new folder. Only that is hidden here.
    run = ddsmpc.run
    monkeypatch.setattr(np, "__version__", report["environment"]["versions"]["numpy"])
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "ddsmpc" and "__version__" in vars(module):
            monkeypatch.setattr(module, "__version__", "0.1.0")
    results = run(release / "scenario.toml", runs=2, out=tmp_path, **STUDY)

    assert {path: path.read_bytes() for path in tmp_path.glob("raw/*/*")} == before
    assert results.summary.keys() >= report.keys()
    found = leaves(results.summary["experiments"])
    for place, leaf in leaves(report["experiments"]).items():
        assert found[place] == (pytest.approx(leaf, rel=1e-12) if isinstance(leaf, float) else leaf), place


def test_an_export_replaces_a_released_export_unless_it_was_edited(tmp_path):
    controller = ddsmpc.load(FIRST / "linear-v1.npz")
    untouched, edited = (shutil.copytree(FIRST / "export", tmp_path / name) for name in ("old", "edited"))
    controller.export(untouched)
    controller.export(tmp_path / "fresh")
    assert (untouched / "controller.h").read_text() == (tmp_path / "fresh" / "controller.h").read_text()

    with (edited / "controller.h").open("a") as header:
        header.write("/* mine */\n")
    with pytest.raises(ddsmpc.SettingsError, match=r"controller\.h"):
        controller.export(edited)

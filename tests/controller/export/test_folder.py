"""What an export writes, what it leaves alone, and what it refuses."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import HEATER

import ddsmpc
from ddsmpc.cli import main

MANIFEST = ".ddsmpc-export.json"


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["export", *map(str, words)])
    return stop.value.code, capsys.readouterr()


@pytest.fixture(scope="module")
def controller(heater):
    return heater()


def test_the_command_writes_what_python_does_and_the_controller_is_unchanged(heater, tmp_path, capsys):
    controller = heater()
    controller.save(tmp_path / "fresh.npz")
    controller.step([0], [0], setpoint=0.1)
    controller.export(tmp_path / "python", name="heater")
    assert controller.setpoint == pytest.approx([0.1])
    words = tmp_path / "fresh.npz", "--target", "embedded", "-o", tmp_path / "new" / "cli", "--name", "heater"
    assert command(capsys, *words)[0] == 0
    assert contents(tmp_path / "new" / "cli") == contents(tmp_path / "python")


@pytest.mark.parametrize(
    ("words", "reason"), [(["--name", "2fast"], "C identifier"), (["--target", "embeded"], "'embedded'?")]
)
def test_the_command_reports_a_mistake(controller, tmp_path, capsys, words, reason):
    controller.save(tmp_path / "saved.npz")
    code, shown = command(capsys, tmp_path / "saved.npz", "-o", tmp_path / "out", *words)
    assert code == 2 and reason in shown.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "name",
    ["", "my-plant", "a b", "../x", "é", "_x", "x\n", "int", "math", "m", "DDSMPC", "Arduino", "aux", 3],
)
def test_a_name_that_c_cannot_take_is_refused(controller, tmp_path, name):
    with pytest.raises(ddsmpc.SettingsError, match="Give another"):
        controller.export(tmp_path, name=name)
    assert not contents(tmp_path)


def test_a_new_export_replaces_its_own_files_only(controller, heater, tmp_path):
    mine = {"main.c": b"mine", "src/board.c": b"mine too"}
    (tmp_path / "a" / "src").mkdir(parents=True)
    for path, text in mine.items():
        (tmp_path / "a" / path).write_bytes(text)
    controller.export(tmp_path / "a", target="ipopt")
    (tmp_path / "a" / "src" / "nlp.c").write_bytes(b"edited")
    header = tmp_path / "a" / "controller.h"
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    other = heater(R=2)
    other.export(tmp_path / "a")
    assert contents(tmp_path / "a") == contents(other.export(tmp_path / "b")) | mine | {
        "src/nlp.c": b"edited"
    }


@pytest.mark.parametrize(
    "obstacle", ["foreign", "edited", "link", "linked folder", "file for a folder", "name"]
)
def test_nothing_is_written_where_something_would_be_lost(controller, heater, tmp_path, obstacle):
    folder, outside = tmp_path / "out", tmp_path / "outside"
    folder.mkdir()
    outside.mkdir()
    if obstacle in ("edited", "name"):
        heater(R=2).export(folder, name="other" if obstacle == "name" else "controller")
    if obstacle in ("foreign", "edited"):
        (folder / "Makefile").write_text("mine")
    elif obstacle == "link":
        (folder / "example.c").symlink_to(outside / "absent")
    elif obstacle == "linked folder":
        (folder / "src").symlink_to(outside)
    elif obstacle == "file for a folder":
        (folder / "test").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ddsmpc.SettingsError, match="another folder"):
        controller.export(folder)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"version": 2}, "newer ddsmpc"), ({"files": {"../mine": []}}, "damaged"), ({"files": 3}, "damaged")],
)
def test_a_manifest_that_cannot_be_trusted_stops_the_export(controller, tmp_path, change, reason):
    manifest = controller.export(tmp_path) / MANIFEST
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(ddsmpc.SettingsError, match=reason):
        controller.export(tmp_path)


def test_an_export_that_ran_out_of_disk_can_be_run_again(controller, heater, tmp_path, monkeypatch):
    controller.export(tmp_path / "a")
    real = Path.replace

    def full_disk(scratch, path):
        if b"RECORDED_STEPS" in scratch.read_bytes():
            raise OSError(28, "No space left on device")
        return real(scratch, path)

    with monkeypatch.context() as patch, pytest.raises(ddsmpc.SettingsError, match="No space"):
        patch.setattr(Path, "replace", full_disk)
        heater(R=2).export(tmp_path / "a")
    assert contents(controller.export(tmp_path / "a")) == contents(controller.export(tmp_path / "b"))


def test_a_file_is_no_folder(controller, tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(ddsmpc.SettingsError, match="Cannot export"):
        controller.export(tmp_path / "file")


@pytest.mark.filterwarnings("ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize(
    ("keywords", "target", "reason"),
    [
        ({"features": ddsmpc.polynomial(2)}, "embedded", "nonlinear"),
        ({"formulation": "deepc"}, "embedded", "DeePC"),
        ({"formulation": "deepc"}, "ipopt", "DeePC"),
    ],
)
def test_a_controller_that_the_target_cannot_express_is_refused(heater, tmp_path, keywords, target, reason):
    controller = heater(HEATER.record(np.random.default_rng(0), measured=False), **keywords)
    with pytest.raises(ddsmpc.BackendError, match=reason):
        controller.export(tmp_path, target=target)
    with pytest.raises(ddsmpc.BackendError, match="paper's OCP"):
        ddsmpc.pyomo_model(controller, [0, 0])
    assert not contents(tmp_path)


def test_settings_that_a_target_drops_are_announced(controller, heater, tmp_path):
    other = heater(formulation="hankel", backend="clarabel", solver_options={"max_iter": 50}, time_limit=5)
    with pytest.warns(ddsmpc.DesignWarning) as caught:
        other.export(tmp_path / "a")
    assert ["solver_options" in str(caught[0].message), "time_limit" in str(caught[1].message)] == [
        True,
        True,
    ]
    assert contents(tmp_path / "a" / "src") == contents(controller.export(tmp_path / "b") / "src")


def test_a_machine_with_no_compiler_can_export(controller, tmp_path, monkeypatch, run):
    with monkeypatch.context() as patch, pytest.warns(ddsmpc.DesignWarning, match="recorded with Clarabel"):
        patch.setenv("CC", str(tmp_path / "absent"))
        controller.export(tmp_path)
    assert "passed" in run("make", "check", "CFLAGS=", cwd=tmp_path).stdout

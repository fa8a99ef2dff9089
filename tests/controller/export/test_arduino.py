"""The embedded export as a library for Arduino and PlatformIO, built as Arduino does but for this machine."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from optional_tools import require_cpp
from support import HEATER

import ddsmpc

STRICT = ("-Wall", "-Wextra", "-pedantic", "-Werror")
HOSTILE = "*/ #error in\n/* \\"


@pytest.mark.parametrize(
    ("name", "sample_time", "precision"), [("solver", 7200, "double"), ("room", None, "single")]
)
def test_the_sketch_builds_with_only_src_on_the_path(heater, tmp_path, run, name, sample_time, precision):
    require_cpp()
    rng = np.random.default_rng(0)
    log = HEATER.record(rng)
    extra = dict(exogenous=rng.normal(size=(len(log.u), 1)), sample_time=sample_time) if sample_time else {}
    controller = heater(ddsmpc.Recording(log.u, log.y, input_names=[HOSTILE], **extra))
    folder = controller.export(tmp_path / name, name=name, precision=precision)
    (tmp_path / "core").mkdir()
    shutil.copy(Path(__file__).with_name("mock_arduino.h"), tmp_path / "core" / "Arduino.h")
    paths, sketch = (f"-I{folder / 'src'}", "-Icore"), folder / "examples" / name / f"{name}.ino"
    run("g++", "-std=gnu++11", *STRICT, *paths, "-x", "c++", "-c", sketch, "-o", "sketch.o", cwd=tmp_path)
    if not sample_time:
        assert "had no sample time" in sketch.read_text()
        return

    sources = folder.glob("src/**/*.c")
    run("cc", "-std=gnu11", *STRICT, *paths, *sources, "sketch.o", "-lm", "-o", "sketch", cwd=tmp_path)
    times, inputs = np.loadtxt(run(str(tmp_path / "sketch")).stdout.splitlines()).T
    y, exogenous = controller.predictor.output_mean, controller.predictor.exogenous.mean
    assert times.tolist() == [0, 7200, 14400]
    assert inputs == pytest.approx([controller.update(y, exogenous=exogenous).u[0] for _ in times], abs=1e-6)


def test_the_manifests_name_the_header_and_go_with_the_embedded_target(heater, tmp_path):
    controller = heater()
    controller.export(tmp_path, name="room")
    properties = dict(
        line.split("=", 1) for line in (tmp_path / "library.properties").read_text().splitlines()
    )
    manifest = json.loads((tmp_path / "library.json").read_text())
    assert {"author", "maintainer", "sentence", "paragraph", "url"} < properties.keys()
    assert properties["name"] == manifest["name"] == "room"
    assert properties["version"] == manifest["version"] == ddsmpc.__version__
    assert properties["includes"] == manifest["headers"] == "room.h"
    controller.export(tmp_path, name="room", target="ipopt")
    assert not [*tmp_path.glob("library.*"), *tmp_path.rglob("*.ino"), *tmp_path.glob("src/room.h")]


def test_the_sketch_is_not_written_through_a_link(heater, tmp_path):
    for name in ("out", "outside"):
        (tmp_path / name).mkdir()
    (tmp_path / "out" / "examples").symlink_to(tmp_path / "outside")
    with pytest.raises(ddsmpc.SettingsError, match="another folder"):
        heater().export(tmp_path / "out")
    assert not list((tmp_path / "outside").iterdir())

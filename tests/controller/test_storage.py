import json
import pickle
from dataclasses import fields
from importlib import import_module

import numpy as np
import pytest
from processes import Process, controlled, held_levels, logged, sampled
from support import AIRCRAFT, DATA, REFERENCE, Unreliable, aircraft_controller, closed_loop

import ddsmpc
from ddsmpc.controller import saved_keys
from ddsmpc.formulations.step_inputs import Estimate, StepInputs

LOOP = REFERENCE["certified_terminal"]["closed_loop"]
EVERYTHING = dict(
    setpoint=[0, 5, 0], offset_free=True, rate_weight=0.5, input_limits=(-2, 2), rate_limits=(-1.5, None)
)


def halfway(controller, steps=4):
    _, u, y = closed_loop(controller, AIRCRAFT, LOOP["z0"], LOOP["w"][:steps])
    return np.concatenate([u[-2:].ravel(), y[-2:].ravel()])


@pytest.mark.parametrize(
    "keywords", [{}, EVERYTHING, dict(formulation="nullspace", backend="clarabel", tolerance=1e-8)]
)
def test_a_loaded_controller_carries_on_like_the_one_saved(tmp_path, keywords):
    controller = aircraft_controller("certified_terminal", **keywords)
    z = halfway(controller)
    controller.save(tmp_path / "saved")
    copies = ddsmpc.load(tmp_path / "saved"), pickle.loads(pickle.dumps(controller))
    expected = closed_loop(controller, AIRCRAFT, z, LOOP["w"][4:14])[1]
    for copy in copies:
        assert np.array_equal(closed_loop(copy, AIRCRAFT, z, LOOP["w"][4:14])[1], expected)
        assert repr(copy) == repr(controller)
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_a_file_of_version_1_always_loads():
    """It was saved after four steps of the reference loop, so its next step needs the saved plan."""
    controller = ddsmpc.load(DATA / "controller-v1.npz")
    z = np.concatenate([np.ravel(LOOP["u"][2:4]), np.ravel(LOOP["y"][2:4])])
    steps, u, _ = closed_loop(controller, AIRCRAFT, z, LOOP["w"][4:])
    assert u == pytest.approx(np.array(LOOP["u"][4:]), abs=2e-3)
    assert [step.initial_condition for step in steps] == LOOP["initial_condition"][4:]


@pytest.mark.parametrize("rows", [0, 1, 20])
def test_a_file_loads_with_any_number_of_planned_inputs(rows, tmp_path):
    def lags():
        return Process(sampled([[-1, 1], [0, -1]], [[0], [1]], 0.2), [0, 0], 0.02, sensor=lambda x: x[:1])

    controller = ddsmpc.design(
        logged(lags(), held_levels(500, (-1, 1), 5)),
        **dict(lag=8, horizon=25, setpoint=0.5, distribution="adaptive", use_current_output=True),
        constraints=[ddsmpc.Bound(output=0, upper=2)],
    )
    controlled(controller, lags(), 20)
    controller.save(tmp_path / "saved.npz")
    arrays = dict(np.load(tmp_path / "saved.npz"))
    assert 1 < len(arrays["memory.planned"]) < 20
    np.savez(tmp_path / "other.npz", **arrays | {"memory.planned": np.zeros((rows, 1))})
    assert ddsmpc.load(tmp_path / "other.npz").update(0.5).u == pytest.approx(controller.update(0.5).u)


def test_a_damaged_file_is_an_error_or_unharmed(tmp_path):
    good, path, rng = (DATA / "controller-v1.npz").read_bytes(), tmp_path / "c.npz", np.random.default_rng(0)
    expected = ddsmpc.load(DATA / "controller-v1.npz").solve(LOOP["z0"]).cost
    for content in (b"", b"lag = 2", good[:100], good[:-30], pickle.dumps({})):
        path.write_bytes(content)
        with pytest.raises(ddsmpc.Error, match="damaged"):
            ddsmpc.load(path)
    for position in rng.integers(len(good), size=60):
        path.write_bytes(good[:position] + bytes([good[position] ^ 0x55]) + good[position + 1 :])
        try:
            assert ddsmpc.load(path).solve(LOOP["z0"]).cost == expected
        except ddsmpc.Error as error:
            assert "damaged" in str(error)


def test_other_files_are_refused(tmp_path):
    arrays = dict(np.load(DATA / "controller-v1.npz"))
    header = json.loads(str(arrays["header"]))
    cases = {
        "newer ddsmpc": arrays | {"header": json.dumps(header | {"version": 99})},
        "not a saved controller": {"u": np.zeros(3)},
        "damaged": {key: value for key, value in arrays.items() if key != "design.K"},
        "pickle": arrays | {"design.K": np.array([{}], dtype=object)},
        "shape": arrays | {"memory.plan": np.zeros(3)},
    }
    for message, content in cases.items():
        np.savez(tmp_path / "c.npz", **content)
        with pytest.raises(ddsmpc.Error, match=message):
            ddsmpc.load(tmp_path / "c.npz")
    with pytest.raises(ddsmpc.Error, match="Cannot read"):
        ddsmpc.load(tmp_path / "absent.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "c.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez_compressed", full_disk)
    with pytest.raises(ddsmpc.Error, match="No space"):
        aircraft_controller().save(tmp_path / "c.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_backend_object_is_named_and_can_be_replaced(tmp_path):
    aircraft_controller(backend=Unreliable(lambda: None)).save(tmp_path / "c.npz")
    with pytest.raises(ddsmpc.Error, match="'unreliable', which is not installed"):
        ddsmpc.load(tmp_path / "c.npz")
    assert ddsmpc.load(tmp_path / "c.npz", backend="clarabel").backend == "clarabel"


def test_the_table_of_saved_keys_leaves_no_field_out():
    def visit(part):
        module, name = part.kind.split(":")
        kind = getattr(import_module(f"ddsmpc.{module}"), name)
        assert {key.attribute for key in part.keys} == {field.name for field in fields(kind)}
        for inner in (part.extension, *(key.part for key in part.keys)):
            if inner:
                visit(inner)

    visit(saved_keys.DESIGN)
    assert {key.attribute for key in saved_keys.STEP_INPUTS} == {field.name for field in fields(StepInputs)}
    assert {"has_z", *(key.attribute for key in saved_keys.ESTIMATE)} == {f.name for f in fields(Estimate)}

"""A mistake in the file names its key and the remedy, and the limits hold through every conversion."""

import re
import sys
import threading
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import ddsmpc
from ddsmpc.live.channels import Input
from ddsmpc.live.clock import SimulatedClock
from ddsmpc.live.link import Link
from ddsmpc.live.loop_file import load_loop
from tests.live.rig import Heater, Rig, merged, wait_until, write_loop

LIBRARIES = {"modbus": "pymodbus", "opcua": "asyncua", "mqtt": "paho.mqtt"}
EXAMPLES = {
    "modbus": ("tcp://127.0.0.1:1", "holding:0", "input:0"),
    "opcua": ("opc.tcp://127.0.0.1:1", "ns=2;s=heater", "ns=2;s=T"),
    "mqtt": ("mqtt://127.0.0.1:1", "rig/heater", "rig/T"),
}


def of_kind(kind):
    url, written, read = EXAMPLES[kind]
    device = {"kind": kind, "url": url, "factory": None}
    return {"device": device, "inputs": {"heater": {"address": written}}, "outputs": {"T": {"address": read}}}


def linked(folder, **changes):
    """It does not connect before its first use."""
    return Link(load_loop(write_loop(folder, **changes)), SimulatedClock(0))


def heater(**keys):
    return {"inputs": {"heater": keys}}


@pytest.mark.parametrize(
    ("kind", "mistake", "message"),
    [
        (None, {"version": None}, "lacks the key 'version'. Add it"),
        (None, {"version": 2}, "version is 2.*Upgrade"),
        (None, {"period": 0}, "period .* is 0, but should be greater"),
        (None, {"period": "10 s"}, "period .* should be a valid number"),
        (None, {"perod": 1}, "nearest valid key is 'period'"),
        (None, {"device": {"kind": "modbos"}}, r"kind in \[device\].*Did you mean 'modbus'"),
        (None, {"device": {"factory": "absent.py:Rig"}}, r"factory in \[device\].*file.py:Class"),
        (None, {"device": {"factory": "math:Rig"}}, r"factory in \[device\].*no such class"),
        (None, {"outputs": {"T": None}}, r"\[outputs\] is empty. Add"),
        (None, {"outputs": {"T": {"trip": [80, 5]}}}, r"trip in \[outputs.T\].*lower below upper"),
        (None, {"outputs": {"T": {"trip": [5, float("nan")]}}}, r"trip in \[outputs.T\]"),
        (None, {"outputs": {"heater": {}}}, "Two channels are called 'heater'"),
        (None, {"outputs": {"Time": {}}}, "taken by the journal"),
        (None, {"outputs": {"=1+A2": {}}}, "cannot head a column"),
        (None, heater(safe=None), r"\[inputs.heater\] lacks the key 'safe'"),
        (None, heater(safe=101), r"safe in \[inputs.heater\] is 101. Give a number within"),
        (None, heater(safe="off"), r'safe in \[inputs.heater\].*or "hold"'),
        (None, heater(limits=[0]), r"limits in \[inputs.heater\].*2 items"),
        (None, heater(record=[0, 120]), r"record in \[inputs.heater\].*within the limits"),
        (None, heater(scale=0), r"scale in \[inputs.heater\] is 0. Give"),
        (None, heater(type="int16", scale=0.001), r"\[inputs.heater\].*32767. Change limits, scale or type"),
        (None, heater(key="a"), r"key in \[inputs.heater\] is only for .*'mqtt'. Remove"),
        (None, {"controller": {"input_limits": [10, 90]}}, r"safe in .* within the limits \[10.0, 90.0\]"),
        (None, {"controller": {"horizont": 5}}, "nearest valid key is 'horizon'"),
        (None, {"controller": {"setpoint": {"t": 50}}}, r"\[controller\].*no output 't'. Give one of 'T'"),
        (None, {"controller": {"setpoint": {"T": 80}}}, "setpoint of T is 80, but it trips"),
        (None, {"controller": {"constraints": [{"output": "X", "upper": 1}]}}, "constraints.*no output 'X'"),
        ("modbus", {"device": {"url": "127.0.0.1:502"}}, r"url in \[device\].*tcp://"),
        ("modbus", heater(address="40001"), r"address in \[inputs.heater\].*40001 is holding:0"),
        ("modbus", heater(address="input:1"), "read-only. Give a holding register"),
        ("modbus", heater(address="coil:1", type="int16"), r"type in \[inputs.heater\]"),
        ("modbus", heater(limits=[-5, 5]), r"\[inputs.heater\].*uint16.*Change limits, scale or type"),
        ("modbus", heater(type="float32") | {"heartbeat": {"address": "holding:1"}}, "both write holding:1"),
        ("opcua", heater(address="Heater"), r"address in \[inputs.heater\].*Give a node id"),
        ("opcua", {"device": {"certificate": "loop.toml"}}, "lacks the key 'private_key'"),
        ("opcua", {"device": {"certificate": "absent.pem"}}, r"certificate in \[device\]: cannot read"),
        ("mqtt", heater(address="rig/#"), r"address in \[inputs.heater\].*no \+ or #"),
        ("mqtt", {"device": {"ca_certificate": "loop.toml"}}, "no effect without TLS"),
        ("mqtt", {"device": {"url": "mqtts://127.0.0.1", "ca_certificate": "loop.toml"}}, "Give PEM"),
    ],
)
def test_a_mistake_names_its_key_and_the_remedy(kind, mistake, message, tmp_path):
    changes = mistake
    if kind:
        pytest.importorskip(LIBRARIES[kind])
        changes = {
            key: table | {"factory": None} if key == "device" else table
            for key, table in merged(of_kind(kind), mistake).items()
        }
    with pytest.raises(ddsmpc.SettingsError, match=f"loop.toml.*{message}"):
        linked(tmp_path, **changes)


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "ddsmpc.live.devices.modbus", raising=False)
    monkeypatch.setitem(sys.modules, "pymodbus.client", None)
    with pytest.raises(ddsmpc.SettingsError, match=r"pip install .*\[modbus\]"):
        linked(tmp_path, **of_kind("modbus"))


@pytest.mark.parametrize(
    "login", [{"password": "s3cret"}, {"password_env": "s3cret"}, {"url": "mqtt://me:s3cret@127.0.0.1"}]
)
def test_a_secret_in_the_file_is_refused_and_not_repeated(login, tmp_path):
    with pytest.raises(ddsmpc.SettingsError, match="environment variable") as error:
        linked(tmp_path, device=login)
    assert "s3cret" not in str(error.value)


def test_a_secret_in_a_librarys_error_reaches_no_file_and_no_page(tmp_path, monkeypatch):
    monkeypatch.setenv("RIG_PASSWORD", "s3cret")
    rig = Rig(tmp_path, device={"password_env": "RIG_PASSWORD"})
    rig.at(2, fault=ConnectionError("the login s3cret was refused"))
    rig.prepare(automatic=False).run(4)
    shown = f"{rig.said} {rig.loop.view(-1)} {(rig.out / 'events.csv').read_text()}"
    assert "the login *** was refused" in shown and "s3cret" not in shown


@pytest.mark.parametrize("kind", ["int16", "uint32", "float32", "float64"])
def test_no_rounding_leaves_the_limits(kind):
    rng = np.random.default_rng(0)
    for _ in range(300):
        scale, (lower, upper) = (
            rng.choice([0.1, -0.1, 1 / 3, 7.0]),
            np.cumsum(rng.uniform(15, 99, 2)).tolist(),
        )
        channel = Input(
            address="a",
            limits=[lower, upper],
            safe=lower,
            scale=float(scale),
            offset=200.0 * (scale < 0).item(),
        )
        for wish in (-1e300, lower, rng.uniform(lower, upper), upper, np.inf):
            stored = np.dtype(kind).type(channel.raw_of(wish, kind)).item()
            value = Fraction(channel.scale) * Fraction(stored) + Fraction(channel.offset)
            slack = 1e-13 * (kind == "float64")  # of the division by the scale
            assert lower - slack <= value <= upper + slack
            assert abs(value - np.clip(wish, lower, upper)) < (abs(scale) if "int" in kind else 1e-4)
    assert Input(address="a", limits=[0, 0.3], safe=0, scale=0.1).raw_of(1, "int16") == 3


def test_a_nan_is_never_written(tmp_path):
    rig = Rig(tmp_path)
    rig.link.write(np.array([np.nan]))
    assert rig.plant.writes == [] and rig.link.alerts[0].kind == "write"


@pytest.mark.parametrize("name", ['<b>T</b>, "inner"; 1', "Δp (Pa)", "t", "time constant"])
def test_an_odd_name_is_read_back_from_the_log(name, tmp_path):
    rig = Rig(tmp_path, Heater(30), outputs={"T": None, name: {"address": "T"}}, controller=None)
    data = ddsmpc.read_recording(rig.record(20), "heater", name)
    assert data.y[:, 0] == pytest.approx(rig.plant.history, abs=0.25) and data.sample_time == 10


OWN_CLASS = """
class Rig:
    def __init__(self, log):
        self.log = log
        log.append("open")

    def read(self, address):
        return self.log.next_reading()

    def write(self, address, value):
        self.log.append((address, value))

    def close(self):
        self.log.append("close")
"""


def test_a_class_of_your_own_may_fail_or_hang(tmp_path):
    class Log(list):
        def next_reading(self):
            return readings.pop(0)() if readings else 21

    log, readings, released = Log(), [], threading.Event()
    (tmp_path / "rig.py").write_text(OWN_CLASS)
    file = load_loop(
        write_loop(tmp_path, device={"factory": "rig.py:Rig", "timeout": 2}, **heater(readback=False))
    )
    file.device.parameters["log"] = log
    link = Link(file, SimulatedClock(0))
    readings += [lambda: None, lambda: {}["T"], lambda: sys.exit(1)]
    assert np.isnan([link.read().y for _ in range(3)]).all() and log == ["open"]
    readings.append(lambda: (tmp_path / "port").open())
    assert link.read().y == 21 and log == ["open", "close", "open"]

    readings.append(released.wait)
    assert np.isnan(link.read().y) and "still not returned" in link.write_safe()[0]
    released.set()
    wait_until(lambda: link.read().y == 21)
    assert link.write_safe() == [] and log[3:] == [("heater", 0)]


def test_the_tclab_example_heats_its_simulator(tmp_path):
    tclab = pytest.importorskip("tclab")
    device = {"factory": "ddsmpc.live.devices.tclab:TCLab", "parameters": {"simulated": True}, "timeout": 60}
    link = linked(tmp_path, device=device, outputs={"T": {"address": "T1"}}, **heater(address="Q1"))
    cold = link.read().y
    link.write(np.array([50.0]))
    tclab.labtime.reset(tclab.labtime.time() + 600)
    assert link.read().y > cold + 20 and link.in_force == 50


def test_the_loop_file_in_the_docs_loads(tmp_path):
    page = Path(__file__).parents[2] / "docs/commissioning.md"
    (tmp_path / "loop.toml").write_text(re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)[0])
    assert load_loop(tmp_path / "loop.toml").names == ["heater", "T"]


@pytest.mark.parametrize("kind", ["modbus", "opcua", "mqtt"])
def test_each_key_of_format_1_is_still_read(kind, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "s3cret")
    path = Path(__file__).parent / f"stored-v1/{kind}.toml"
    loop, stored = load_loop(path), tomllib.loads(path.read_text())
    assert loop.device.model_dump(exclude_unset=True) == stored["device"]
    assert loop.inputs["heater"].model_dump(exclude_unset=True) == stored["inputs"]["heater"]
    assert loop.outputs["T"].model_dump(exclude_unset=True) == stored["outputs"]["T"]

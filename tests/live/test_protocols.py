"""Each protocol against a real server. The plant behind it moves with the loop's simulated clock."""

import os
import struct
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest

import ddsmpc
from ddsmpc.live.alerts import PlantError
from ddsmpc.live.background import in_thread
from ddsmpc.live.clock import SimulatedClock
from ddsmpc.live.link import Link
from ddsmpc.live.loop_file import load_loop
from tests.live import servers
from tests.live.rig import PERIOD, Heater, Rig, wait_until, write_loop

pytestmark = pytest.mark.slow


@pytest.fixture(params=["modbus-tcp", "modbus-rtu", "opcua", "mqtt"])
def server(request, tmp_path):
    if request.param.startswith("modbus"):
        made = servers.ModbusServer(request.getfixturevalue("modbus_program"), serial="rtu" in request.param)
    else:
        made = servers.OpcUaServer() if request.param == "opcua" else servers.Broker(tmp_path)
    with made:
        yield made


class HeaterBehind:
    def __init__(self, server):
        self.server, self.heater, self.reachable = server, Heater(), True

    def advance(self):
        if self.reachable:
            self.heater.values["heater"] = self.server.power()
        self.heater.advance()
        if self.reachable:
            self.server.show(self.heater.values["T"])


@contextmanager
def rig_on(server, folder, plant=None, **changes):
    rig = Rig(folder, plant or HeaterBehind(server), server, **changes)

    def let_it_arrive(temperature):
        """On a real clock, a period gives a message that time."""
        if rig.link.read().y != temperature and any(
            "retained" in a.message or "no value" in a.message for a in rig.link.alerts
        ):
            server.publish("rig/state", f'{{"air": {{"T": {temperature}}}}}')  # it has only now subscribed
        wait_until(lambda: rig.link.read().y == temperature)

    server.after_show = let_it_arrive
    with closing(rig.link):
        rig.plant.advance()
        rig.link.verify()
        yield rig


def link_to(server, folder, clock=None, **changes):
    return closing(Link(load_loop(write_loop(folder, server, **changes)), clock or SimulatedClock(0)))


def test_it_records_tunes_and_holds_a_setpoint(server, tmp_path):
    limits = {"inputs": {"heater": {"limits": [0.105, 90.1], "safe": 0.105}}}  # no register holds these
    with rig_on(server, tmp_path, **limits) as rig:
        log = rig.record()
        assert len(server.written()) == rig.experiment.rows + 1 < 1000
        assert max(rig.plant.heater.history) < 80
        recorded = len(server.written())

        rig.prepare(log=log, automatic=False).run(10)
        rig.clock.sleep(PERIOD)
        assert len(server.written()) == recorded
        rig.prepare(log=log).run(80)

    written = server.written()
    assert np.abs(np.array(rig.plant.heater.history[-30:]) - 50).max() < 0.3
    assert len(written) == recorded + 80 + 1
    assert 0.105 <= min(written) == written[-1] < 0.115 and max(written) <= 90.1
    assert set(rig.column("alerts")[-30:]) == {""}


@pytest.mark.parametrize("server", ["modbus-tcp", "opcua", "mqtt"], indirect=True)
def test_it_reconnects_to_a_server_that_was_killed(server, tmp_path):
    with rig_on(server, tmp_path) as rig:
        threads = threading.active_count()
        rig.at(30, server.kill)
        rig.at(30, reachable=False)
        # A client hears of the end in another thread. On a real clock, a period gives it that time.
        rig.at(30, lambda: wait_until(lambda: np.isnan(rig.link.read().y).all()))
        rig.at(35, server.start)
        rig.at(35, reachable=True)
        rig.prepare().run(80)
        wait_until(lambda: threading.active_count() <= threads)

    assert [k for k, cell in enumerate(rig.column("T")) if not cell] == list(range(30, 35))
    assert all("link" in cell and "write:heater" in cell for cell in rig.column("alerts")[30:35])
    assert len(server.written()) == 75 + 1  # none was queued and sent late
    assert abs(rig.plant.heater.temperature - 50) < 0.3


def test_a_reply_that_hangs_is_a_lost_sample_and_is_not_taken_for_a_later_one(server, tmp_path):
    with link_to(server, tmp_path, device={"timeout": 0.5}) as link:

        def reads(temperature):
            server.show(temperature)
            found = link.read().y.item()
            assert np.isnan(found) or found in (
                (30, 40) if "mqtt" in server.table["kind"] else (temperature,)
            )
            return found == temperature and not link.alerts

        wait_until(lambda: reads(30))
        server.pause()
        link.write(np.array([10.0]))
        assert [alert.label for alert in link.alerts] == ["write:heater"]
        assert np.isnan(link.read().y) and [alert.kind for alert in link.alerts] == ["link"]
        server.resume()
        wait_until(lambda: reads(40))


def test_a_refused_write_is_an_alert_and_a_refused_safe_value_an_error(server, tmp_path):
    with rig_on(server, tmp_path) as rig:
        rig.at(20, server.refuse_writes)
        with pytest.raises(PlantError, match=r"COULD NOT WRITE THE SAFE VALUE of heater.*by hand"):
            rig.prepare().run(25)
    assert len(server.written()) == 20
    assert ["write:heater" in cell for cell in rig.column("alerts")] == [False] * 20 + [True] * 5
    assert float(rig.column("heater")[-1]) == pytest.approx(server.written()[-1])


def test_a_device_that_cannot_be_reached_at_the_start_is_one_clear_error(server, tmp_path):
    server.kill()
    with link_to(server, tmp_path, device={"timeout": 0.2}) as link:
        with pytest.raises(PlantError, match=r"Cannot reach the device.*Check \[device\]"):
            link.verify()
        link.verify(may_be_down=True)


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize(
    ("kind", "code", "value"),
    [
        ("int16", "h", -12345),
        ("uint16", "H", 54321),
        ("int32", "i", -123456789),
        ("uint32", "I", 3123456789),
        ("float32", "f", -1234.5625),
        ("float64", "d", -1234.000000001),
    ],
)
def test_modbus_registers_hold_what_struct_packs(modbus, tmp_path, kind, code, value, order):
    packed = struct.pack(f">{code}", value)
    words = struct.unpack(f">{len(packed) // 2}H", packed)[:: 1 if order == "big" else -1]
    for offset, word in enumerate(words):
        modbus.ask("input", 8 + offset, word)
    coding = {"type": kind, "word_order": order, "scale": 1}
    heater = coding | {"address": "holding:4", "limits": sorted([0, value])}
    outputs = {"T": coding | {"address": "input:8"}}
    with link_to(modbus, tmp_path, inputs={"heater": heater}, outputs=outputs) as link:
        link.write(np.array([float(value)]))
        assert link.read().y == value == link.in_force
    assert tuple(modbus.ask("holding", 4 + offset) for offset in range(len(words))) == words


def test_modbus_bits_error_codes_and_an_idle_connection_that_was_closed(modbus, tmp_path):
    more = {"exogenous": {"door": {"address": "discrete:3"}}, "heartbeat": {"address": "coil:7"}}
    modbus.ask("discrete", 3, 1)
    with link_to(modbus, tmp_path, outputs={"T": {"missing": [32767]}}, **more) as link:
        for _ in range(3):
            link.write(np.array([1.0]))
        assert list(map(bool, modbus.writes_to(7))) == [True, False, True]
        modbus.ask("hangup")
        assert link.read().exogenous == 1 and link.alerts == []
        modbus.ask("input", 0, 32767)
        assert np.isnan(link.read().y) and "32767" in link.alerts[0].message


@pytest.mark.parametrize(("role", "name"), [("outputs", "T"), ("inputs", "heater")])
def test_an_address_that_modbus_refuses_is_a_mistake_in_the_file(modbus, tmp_path, role, name):
    with (
        link_to(modbus, tmp_path, **{role: {name: {"address": "holding:900"}}}) as link,
        pytest.raises(ddsmpc.SettingsError, match=rf"\[{role}.{name}\].*illegal address.*Correct address"),
    ):
        link.verify()
    assert modbus.written() == []


@pytest.mark.parametrize("server", ["opcua"], indirect=True)
def test_opcua_quality_types_and_wrong_nodes(server, tmp_path):
    whole = {"heater": {"address": "ns=2;s=count", "scale": 0.1}}
    with link_to(server, tmp_path, inputs=whole, heartbeat={"address": "ns=2;s=beat"}) as link:
        for status in ("BadSensorFailure", "UncertainLastUsableValue"):
            server.show(30, status)
            assert np.isnan(link.read().y) and status in link.alerts[0].message
        link.write(np.array([12.34]))
        assert (server.writes_to("count"), server.writes_to("beat")) == ([123], [1])
    for mistake, message in [
        ({"address": "ns=2;s=absent"}, "BadNodeIdUnknown"),
        ({"address": "ns=2;s=text"}, "String, not a number"),
        ({"address": "ns=2;s=count", "scale": 0.001}, "int16 holds whole numbers"),
    ]:
        with (
            link_to(server, tmp_path, inputs={"heater": mistake}) as link,
            pytest.raises(ddsmpc.SettingsError, match=rf"\[inputs.heater\].*{message}"),
        ):
            link.verify()


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize("server", ["mqtt"], indirect=True)
def test_mqtt_believes_no_retained_or_old_reading(server, tmp_path, protocol):
    server.publish("rig/T", "99", retain=True)  # beyond the trip value, from long ago
    server.publish("rig/heater", '{"set": {"power": 35}}', retain=True)
    clock, plain = SimulatedClock(0), {"T": {"address": "rig/T", "key": None}}
    changes = {"outputs": plain, "inputs": {"heater": {"key": "set.power"}}, "device": {"protocol": protocol}}
    with link_to(server, tmp_path, clock, **changes) as link:

        def is_lost(cause):
            return np.isnan(link.read().y) and cause in link.alerts[0].message

        wait_until(lambda: is_lost("retained") and link.in_force == 35)
        server.publish("rig/T", " 21.5\n")
        wait_until(lambda: link.read().y == 21.5)
        clock.sleep(2.9 * PERIOD)
        assert link.read().y == 21.5
        clock.sleep(0.2 * PERIOD)
        assert is_lost("old")
        for payload, cause in [
            ("unavailable", "not a number"),
            ("NaN", "no value"),
            (b"\xff", "not a number"),
        ]:
            server.publish("rig/T", payload)
            wait_until(lambda cause=cause: is_lost(cause))
        link.write(np.array([12.5]))
    server.flush()
    assert server.messages[-1] == ("rig/heater", b'{"set": {"power": 12.5}}')


@pytest.mark.parametrize("kind", ["opcua", "mqtt"])
def test_a_login_and_certificates_are_used_and_checked(kind, certificates, tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("RIGHT", servers.PASSWORD)
    monkeypatch.setenv("WRONG", "another secret")
    login = {"username": "operator", "password_env": "RIGHT", "key_password_env": "RIGHT"}
    login |= {"certificate": f"{certificates}/client.pem", "private_key": f"{certificates}/client-key.pem"}
    trusted = "server_certificate" if kind == "opcua" else "ca_certificate"
    login[trusted] = f"{certificates}/server.pem"
    with (
        servers.OpcUaServer(certificates)
        if kind == "opcua"
        else servers.Broker(tmp_path, certificates) as server
    ):
        if kind == "mqtt":
            login["url"] = f"mqtts://127.0.0.1:{server.secure_port}"
        with link_to(server, tmp_path, device=login) as link:
            link.write(np.array([5.0]))
        for change in ({"password_env": "WRONG"}, {trusted: f"{certificates}/stranger.pem", "timeout": 1}):
            with link_to(server, tmp_path, device=login | change) as link, pytest.raises(PlantError) as error:
                link.verify()
            print(error.value)
        assert server.written() == [5.0]
    shown = "".join(capfd.readouterr())
    assert "horse" not in shown and "another secret" not in shown


def test_a_late_rtu_reply_to_another_request_is_no_reading(modbus_program, tmp_path):
    with servers.ModbusServer(modbus_program, serial=True) as server, link_to(server, tmp_path) as link:
        server.kill()

        def answer_late():
            os.read(server.ends[0], 8)
            os.write(server.ends[0], bytes.fromhex("01 03 02 00 01 79 84"))  # a holding register's value

        in_thread(answer_late)
        assert np.isnan(link.read().y) and "earlier request" in link.alerts[0].message

"""Real servers on the loopback address, each in a process of its own, and each with a heater behind it.

All have `table` and `channels` for a loop file, `show(T)` to set the reading, `power()` for the input in
force, and `written()` for every value that a client has written to it.
"""

import datetime
import getpass
import ipaddress
import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import threading
import tty
from pathlib import Path

import pytest

from tests.helpers.optional_tools import require
from tests.live.rig import PATIENCE, wait_until

HERE = Path(__file__).parent
PASSWORD = "correct horse 'battery'"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def built_modbus_server(folder):
    pytest.importorskip("pymodbus")
    require(
        "libmodbus", ("cc", "-include", "modbus/modbus.h", "probe.c", "-lmodbus", "-o", "probe"), ("./probe",)
    )
    subprocess.run(["cc", HERE / "modbus_server.c", "-lmodbus", "-o", folder / "server"], check=True)
    return folder / "server"


class Server:
    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def pause(self):
        """Its sockets stay open, and nothing answers."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)


class TalkingServer(Server):
    """It takes commands on its standard input, and tells of each write."""

    def launch(self, *command, **options):
        pipe, self._answers = subprocess.PIPE, queue.Queue()
        self.process = subprocess.Popen(map(str, command), stdin=pipe, stdout=pipe, text=True, **options)
        threading.Thread(target=self._listen, args=(self.process.stdout, self._answers), daemon=True).start()
        self.ask("ready")

    def ask(self, command, a=0, b=-1):
        print(command, a, b, file=self.process.stdin, flush=True)
        return float(self._answers.get(timeout=PATIENCE))

    def writes_to(self, address):
        self.ask("ready")
        return [value for where, value, _ in self.writes if where == str(address)]

    def _listen(self, lines, answers):
        for kind, *rest in map(str.split, lines):
            if kind == "ok":
                answers.put(rest[0])
            else:
                self.writes.append((rest[0], float(rest[1]), float(rest[2])))


class ModbusServer(TalkingServer):
    def __init__(self, program, *, serial=False):
        self.program, self.writes, self.port, self.ends = program, [], free_port(), ()
        url = f"tcp://127.0.0.1:{self.port}"
        if serial:
            self.ends = os.openpty()
            tty.setraw(self.ends[1])
            url = f"rtu://{os.ttyname(self.ends[1])}"
        self.table = {"kind": "modbus", "url": url}
        self.channels = {
            "heater": {"address": "holding:0", "type": "uint16", "scale": 0.01},
            "T": {"address": "input:0", "type": "int16", "scale": 0.01},
        }

    def start(self):
        arguments = ("rtu", self.ends[0]) if self.ends else ("tcp", self.port)
        self.launch(self.program, *arguments, pass_fds=self.ends[:1])

    def __exit__(self, *_):
        self.kill()
        for end in self.ends:
            os.close(end)

    def show(self, temperature):
        self.ask("input", 0, round(100 * temperature) % 2**16)

    def power(self):
        return self.ask("holding", 0) / 100

    def written(self):
        return [value / 100 for value in self.writes_to(0)]

    def refuse_writes(self):
        self.ask("refuse", 4)


class OpcUaServer(TalkingServer):
    def __init__(self, certificates=None):
        pytest.importorskip("asyncua")
        self.writes, self.port, self.secured = [], free_port(), [certificates] if certificates else []
        self.table = {"kind": "opcua", "url": f"opc.tcp://127.0.0.1:{self.port}"}
        self.channels = {name: {"address": f"ns=2;s={name}"} for name in ("heater", "T")}

    def start(self):
        environment = os.environ | {"PASSWORD": PASSWORD}
        self.launch(sys.executable, HERE / "opcua_server.py", self.port, *self.secured, env=environment)

    def show(self, temperature, status="Good"):
        self.ask("T", temperature, status)

    def power(self):
        return self.ask("ready")

    def written(self):
        return self.writes_to("heater")

    def refuse_writes(self):
        self.ask("refuse", 1)


class Broker(Server):
    """Mosquitto, with a client that stands for the heater. A second listener takes only TLS and a login."""

    def __init__(self, folder, certificates=None):
        self.paho = pytest.importorskip("paho.mqtt.client")
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if not self.program:
            pytest.skip("needs mosquitto")
        self.folder, self.port, self.secure_port, self.messages = folder, free_port(), free_port(), []
        self.table = {"kind": "mqtt", "url": f"mqtt://127.0.0.1:{self.port}"}
        self.channels = {"heater": {"address": "rig/heater"}, "T": {"address": "rig/state", "key": "air.T"}}
        self.after_show, self._echoes = lambda temperature: None, queue.Queue()
        (folder / "acl").write_text("topic readwrite #\n")
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "set_tcp_nodelay true"]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true", f"acl_file {folder}/acl"]
        if certificates:
            subprocess.run(
                ["mosquitto_passwd", "-c", "-b", folder / "users", "operator", PASSWORD], check=True
            )
            lines += [f"listener {self.secure_port} 127.0.0.1", f"password_file {folder}/users"]
            lines += [f"certfile {certificates}/server.pem", f"keyfile {certificates}/server-key.pem"]
            lines += [f"cafile {certificates}/client.pem", "require_certificate true"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = subprocess.Popen(
            [self.program, "-c", self.folder / "mosquitto.conf"], stderr=subprocess.DEVNULL
        )
        self.client = self.paho.Client(self.paho.CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        self.client.on_message = self._on_message
        wait_until(self._connects)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.subscribe("#")
        self.client.loop_start()
        self.flush()

    def kill(self):
        super().kill()
        self.client.loop_stop()

    def flush(self):
        """The broker keeps the order, so all that it had before this echo has then arrived."""
        self.client.publish("echo", "")
        self._echoes.get(timeout=PATIENCE)

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, retain=retain)
        self.flush()

    def show(self, temperature):
        self.publish("rig/state", json.dumps({"air": {"T": temperature}, "uptime": "1d"}))
        self.after_show(temperature)

    def power(self):
        return [0.0, *self.written()][-1]

    def written(self):
        self.flush()
        return [float(payload) for topic, payload in self.messages if topic == "rig/heater"]

    def refuse_writes(self):
        self.kill()
        (self.folder / "acl").write_text("topic read #\ntopic write echo\ntopic write rig/state\n")
        self.start()

    def _connects(self):
        try:
            return self.client.connect("127.0.0.1", self.port) == 0
        except ConnectionRefusedError:
            return False

    def _on_message(self, _client, _data, message):
        if message.topic == "echo":
            self._echoes.put(None)
        else:
            self.messages.append((message.topic, message.payload))


def write_certificates(folder):
    """Self-signed ones for a server, a client and a stranger. The client's key is encrypted."""
    x509 = pytest.importorskip("cryptography.x509")
    from cryptography.hazmat.primitives import hashes, serialization as files
    from cryptography.hazmat.primitives.asymmetric import rsa

    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    for name in ("server", "client", "stranger"):
        key = rsa.generate_private_key(65537, 2048)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        names = [
            x509.UniformResourceIdentifier(f"urn:rig:{name}"),
            x509.IPAddress(ipaddress.ip_address("127.0.0.1")),
        ]
        certificate = (
            x509.CertificateBuilder(
                subject, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
            )
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .sign(key, hashes.SHA256())
        )
        lock = files.BestAvailableEncryption(PASSWORD.encode()) if name == "client" else files.NoEncryption()
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(files.Encoding.PEM))
        (folder / f"{name}-key.pem").write_bytes(
            key.private_bytes(files.Encoding.PEM, files.PrivateFormat.PKCS8, lock)
        )
    return folder

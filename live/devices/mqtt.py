"""MQTT with plain or JSON payloads, through paho."""

from __future__ import annotations

import json
import socket
import ssl
import threading
from collections.abc import Callable
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from ddsmpc.core.errors import SettingsError
from ddsmpc.live.channels import Channel, Input
from ddsmpc.live.clock import Clock
from ddsmpc.live.devices.protocol import ChannelFault, Connector, network_url
from ddsmpc.live.loop_file import LoopFile

FRESH_PERIODS = 3  # the default max_age: one message may be late and one lost
STATES = {"on": 1.0, "off": 0.0, "true": 1.0, "false": 0.0}
CONNECTED = -1  # stands for the connection among the numbers of messages


def connector(loop: LoopFile, clock: Clock) -> Connector:
    url = network_url(loop.device.url, ("mqtt", "mqtts", "tcp"), '"mqtt://broker:1883" or "mqtts://broker"')
    for where, channel in loop.places:
        if {"+", "#", "\0"} & set(channel.address):
            raise SettingsError(f"address in {where} is {channel.address!r}. Give one topic, with no + or #.")
    tls = _tls(loop) if url.scheme == "mqtts" else None
    for key in ("ca_certificate", "certificate"):
        if loop.file(key) and not tls:
            raise SettingsError(f'{key} in [device] has no effect without TLS. Start url with "mqtts://".')
    return lambda: Mqtt(loop, clock, str(url.hostname), url.port or (8883 if tls else 1883), tls)


class Mqtt:
    """It never reconnects by itself: paho would then send the commands that it had queued, however old."""

    def __init__(
        self, loop: LoopFile, clock: Clock, host: str, port: int, tls: ssl.SSLContext | None
    ) -> None:
        table, self._clock, self._max_age = loop.device, clock, FRESH_PERIODS * loop.period
        self._timeout, self._changed, self._closed = table.timeout, threading.Condition(), False
        self._channels = [channel for _, channel in loop.places if channel is not loop.heartbeat]
        self._newest: dict[tuple[str, str | None], tuple[Any, float | None]] = {}  # a value, and its arrival
        self._replies: dict[int | None, list[Any]] = {}
        version = paho.MQTTv5 if table.protocol == "5" else paho.MQTTv311
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2, protocol=version, reconnect_on_failure=False
        )
        client.connect_timeout = table.timeout
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._reply(CONNECTED, [code])
        client.on_subscribe = lambda _client, _data, number, codes, _properties: self._reply(number, codes)
        client.on_publish = lambda _client, _data, number, code, _properties: self._reply(number, [code])
        client.on_disconnect, client.on_message = self._on_disconnect, self._on_message
        if table.username:
            client.username_pw_set(table.username, loop.secrets.get("password_env"))
        if tls:
            client.tls_set_context(tls)
        client.connect(host, port, keepalive=max(10, round(table.timeout)))
        link: Any = client.socket()
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a second input waits 40 ms
        client.loop_start()
        try:
            self._await(CONNECTED, "the connection", ConnectionError)
            for topic in dict.fromkeys(channel.address for channel in self._channels):
                self._await(client.subscribe(topic)[1], f"a subscription to {topic}", ConnectionError)
        except BaseException:
            self.close()
            raise

    def read(self, channel: Channel) -> float:
        if self._closed:
            raise ConnectionError("the broker closed the connection")
        if (entry := self._newest.get((channel.address, channel.key))) is None:
            raise ChannelFault(f"no value has come on {channel.address}")
        value, arrival = entry
        if not isinstance(channel, Input):  # a command holds until the next, however old it is
            if arrival is None:
                raise ChannelFault(f"{channel.address} has only a retained message, whose age is unknown")
            if (age := self._clock.monotonic() - arrival) > (channel.max_age or self._max_age):
                raise ChannelFault(f"the last message on {channel.address} is {age:.3g} s old, past max_age")
        try:
            return STATES[text] if (text := str(value).strip().lower()) in STATES else float(text)
        except ValueError:
            remedy = ". Give its field as key" if isinstance(value, dict) else ""
            raise ChannelFault(f"the message on {channel.address} is not a number{remedy}") from None

    def write(self, channel: Channel, raw: float) -> None:
        payload: Any = bool(raw) if channel.type == "bool" else raw
        for part in reversed(channel.key.split(".") if channel.key else []):
            payload = {part: payload}
        sent = self._client.publish(channel.address, json.dumps(payload), qos=1)
        self._await(sent.mid, f"a message to {channel.address}", ChannelFault)
        self._newest[channel.address, channel.key] = raw, None  # its echo may come after the next read

    def number_type(self, channel: Channel) -> str:
        return channel.type or "float64"

    def close(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        text = message.payload.decode("utf-8-sig", errors="replace")
        try:
            content = json.loads(text)
        except (ValueError, RecursionError):
            content = text
        for channel in self._channels:
            if channel.address == message.topic:
                try:
                    value = _field(content, channel.key)
                except (LookupError, TypeError, ValueError):  # a device may send each field on its own
                    continue
                arrival = None if message.retain else self._clock.monotonic()
                self._newest[channel.address, channel.key] = value, arrival

    def _on_disconnect(self, *_: Any) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _reply(self, number: int, codes: list[Any]) -> None:
        with self._changed:
            self._replies[number] = codes
            self._changed.notify_all()

    def _await(self, number: int | None, what: str, refusal: Callable[[str], Exception]) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: number in self._replies or self._closed, self._timeout):
                raise TimeoutError(f"the broker did not confirm {what} in {self._timeout:g} s")
            if number not in self._replies:
                raise ConnectionError("the broker closed the connection")
            for code in self._replies.pop(number):
                if code.is_failure:
                    raise refusal(f"the broker refused {what}: {code}")


def _field(content: Any, key: str | None) -> Any:
    for part in key.split(".") if key else []:
        content = content[int(part)] if isinstance(content, list) else content[part]
    return content


def _tls(loop: LoopFile) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=loop.file("ca_certificate"))
        if certificate := loop.file("certificate"):
            password = loop.secrets.get("key_password_env", "")  # None would prompt for one
            context.load_cert_chain(certificate, loop.file("private_key"), password)
    except ssl.SSLError as error:
        raise SettingsError(
            f"ca_certificate, certificate or private_key in [device] cannot be used: {error}. Give PEM "
            "files, and key_password_env for an encrypted key."
        ) from None
    return context

"""OPC UA, through asyncua."""

from __future__ import annotations

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from asyncua.sync import ThreadLoop
from cryptography import x509

from ddsmpc.core.errors import SettingsError
from ddsmpc.live.channels import Channel
from ddsmpc.live.clock import Clock
from ddsmpc.live.devices.protocol import ChannelFault, Connector, NoSuchAddress, network_url, silence
from ddsmpc.live.loop_file import LoopFile

NUMBER_TYPES = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "float32", "Double": "float64"}
NUMBER_TYPES |= {name: name.lower() for name in ("Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64")}
WRONG_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")
CERTIFICATE_KEYS = ("certificate", "private_key", "server_certificate")
HANDSHAKE_REQUESTS = 5  # each may take the whole timeout
SESSION_MILLISECONDS = 60_000  # a PLC has few sessions, so one that a crash leaves behind must expire soon


def connector(loop: LoopFile, clock: Clock) -> Connector:
    silence("asyncua")
    network_url(loop.device.url, ("opc.tcp",), '"opc.tcp://plc:4840"')
    for where, channel in loop.places:
        try:
            ua.NodeId.from_string(channel.address)
        except ua.UaError:
            raise SettingsError(
                f'address in {where} is {channel.address!r}. Give a node id, such as "ns=2;s=Heater".'
            ) from None
    absent = [key for key in CERTIFICATE_KEYS if not loop.file(key)]
    if absent and (len(absent) < len(CERTIFICATE_KEYS) or "policy" in loop.device.model_fields_set):
        raise SettingsError(
            f"[device] lacks the key {absent[0]!r}, which an encrypted session needs. Add it."
        )
    return lambda: OpcUa(loop)


class OpcUa:
    def __init__(self, loop: LoopFile) -> None:
        self._timeout = loop.device.timeout
        self._types: dict[str, ua.VariantType] = {}
        self._thread = ThreadLoop(None)  # it also keeps the session alive between periods
        self._thread.daemon = True
        self._thread.start()
        self._client = Client(loop.device.url, self._timeout, watchdog_intervall=max(self._timeout, 5))
        try:
            self._run(self._connect(loop), HANDSHAKE_REQUESTS)
        except BaseException:
            self.close()
            raise

    def read(self, channel: Channel) -> float:
        value = self._attribute(channel, ua.AttributeIds.Value)
        if not isinstance(value, int | float):
            raise ChannelFault(f"{channel.address} holds a {type(value).__name__}, not a number")
        return float(value)

    def write(self, channel: Channel, raw: float) -> None:
        value = bool(raw) if self.number_type(channel) == "bool" else raw
        # With no timestamps, which many PLCs refuse.
        data = ua.DataValue(ua.Variant(value, self._types[channel.address]))
        (status,) = self._run(self._client.uaclient.write_attributes([_node(channel)], [data]))
        _require_good(status, channel)

    def number_type(self, channel: Channel) -> str:
        if channel.address not in self._types:
            self._attribute(channel, ua.AttributeIds.DataType)  # an unknown node is no broken connection
            node = self._client.get_node(_node(channel))
            self._types[channel.address] = self._run(node.read_data_type_as_variant_type())
        if (name := self._types[channel.address].name) not in NUMBER_TYPES:
            raise NoSuchAddress(f"{channel.address} holds a {name}, not a number")
        return NUMBER_TYPES[name]

    def close(self) -> None:
        with suppress(Exception):
            self._run(self._client.disconnect())
        self._thread.post(self._drop())
        self._thread.stop()

    async def _connect(self, loop: LoopFile) -> None:
        client, table = self._client, loop.device
        client.name, client.session_timeout = "ddsmpc", SESSION_MILLISECONDS
        if table.username:
            client.set_user(table.username)
            client.set_password(loop.secrets.get("password_env", ""))
        if table.certificate:
            own, key, server = (str(loop.file(name)) for name in CERTIFICATE_KEYS)
            # A server refuses a client whose URI is not the one in its certificate.
            names = (await uacrypto.load_certificate(Path(own))).extensions
            uris = names.get_extension_for_class(x509.SubjectAlternativeName).value
            client.application_uri = uris.get_values_for_type(x509.UniformResourceIdentifier)[0]
            policy = getattr(security_policies, f"SecurityPolicy{table.policy}")
            await client.set_security(policy, own, key, loop.secrets.get("key_password_env"), server)
        await client.connect()

    async def _drop(self) -> None:
        """Ends whatever a server that is gone has left waiting."""
        with suppress(Exception):
            self._client.disconnect_socket()
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=self._timeout)

    def _attribute(self, channel: Channel, attribute: ua.AttributeIds) -> Any:
        (data,) = self._run(self._client.uaclient.read_attributes([_node(channel)], attribute))
        _require_good(data.StatusCode, channel)
        return data.Value and data.Value.Value

    def _run(self, request: Coroutine[Any, Any, Any], timeouts: int = 1) -> Any:
        try:
            return self._thread.post(asyncio.wait_for(request, timeouts * self._timeout))
        except Exception as error:
            if isinstance(error, TimeoutError) or isinstance(error.__cause__, TimeoutError):
                raise TimeoutError(f"no reply in {self._timeout:g} s") from None
            raise


def _node(channel: Channel) -> ua.NodeId:
    return ua.NodeId.from_string(channel.address)


def _require_good(status: ua.StatusCode | None, channel: Channel) -> None:
    """An uncertain value, such as the last one of a dead sensor, is not good either."""
    if status is not None and not status.is_good():
        fault = NoSuchAddress if status.name in WRONG_NODE else ChannelFault
        raise fault(f"{channel.address} gave the status {status.name}")

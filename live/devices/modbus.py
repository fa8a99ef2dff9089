"""Modbus TCP and RTU, through pymodbus."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusIOException

from ddsmpc.core.errors import SettingsError
from ddsmpc.live.channels import Channel, Input
from ddsmpc.live.clock import Clock
from ddsmpc.live.devices.protocol import ChannelFault, Connector, NoSuchAddress, network_url, silence
from ddsmpc.live.loop_file import LoopFile, ModbusTable

READERS = {  # each table's function code, and the client's method
    "holding": (3, "read_holding_registers"),
    "input": (4, "read_input_registers"),
    "coil": (1, "read_coils"),
    "discrete": (2, "read_discrete_inputs"),
}
WRITE_COIL, WRITE_REGISTER, WRITE_REGISTERS = 5, 6, 16
BIT_TABLES, WRITABLE_TABLES = ("coil", "discrete"), ("holding", "coil")
WORDS = {"bool": 1, "int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "float64": 4}
EXCEPTIONS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
ILLEGAL_ADDRESS = 2


def connector(loop: LoopFile, clock: Clock) -> Connector:
    silence("pymodbus")
    table: ModbusTable = loop.device
    _check_addresses(loop)
    options: dict[str, Any] = {"timeout": table.timeout, "retries": 0}
    if table.url.startswith("rtu://"):
        options |= table.model_dump(include={"baudrate", "parity", "stopbits"})
        return lambda: Modbus(ModbusSerialClient(table.url.removeprefix("rtu://"), **options), table)
    url = network_url(table.url, ("tcp",), '"tcp://plc:502" or "rtu:///dev/ttyUSB0"')
    return lambda: Modbus(ModbusTcpClient(str(url.hostname), port=url.port or 502, **options), table)


class Modbus:
    def __init__(self, client: ModbusTcpClient | ModbusSerialClient, table: ModbusTable) -> None:
        self._client, self._table = client, table
        if not client.connect():
            raise ConnectionError(f"cannot open {table.url}")

    def read(self, channel: Channel) -> float:
        kind = _number_type(channel)
        function, method = READERS[_place(channel)[0]]
        reply = self._ask(function, getattr(self._client, method), channel, count=WORDS[kind])
        if kind == "bool":
            return float(reply.bits[0])
        value: Any = self._client.convert_from_registers(reply.registers, *self._coding(channel))
        return float(value)

    def write(self, channel: Channel, raw: float) -> None:
        if _number_type(channel) == "bool":
            self._ask(WRITE_COIL, self._client.write_coil, channel, value=bool(raw))
        elif len(words := self._client.convert_to_registers(raw, *self._coding(channel))) == 1:
            self._ask(WRITE_REGISTER, self._client.write_register, channel, value=words[0])
        else:  # in one request, so that the device never holds half a number
            self._ask(WRITE_REGISTERS, self._client.write_registers, channel, values=words)

    def number_type(self, channel: Channel) -> str:
        return _number_type(channel)

    def close(self) -> None:
        self._client.close()

    def _coding(self, channel: Channel) -> tuple[Any, Any]:
        order = channel.word_order or self._table.word_order
        return self._client.DATATYPE[_number_type(channel).upper()], order

    def _ask(self, function: int, request: Callable[..., Any], channel: Channel, **keywords: Any) -> Any:
        unit = self._table.unit if channel.unit is None else channel.unit
        try:
            reply = request(_place(channel)[1], device_id=unit, **keywords)
        except ModbusIOException:
            raise TimeoutError(f"no valid reply from unit {unit} in {self._table.timeout:g} s") from None
        # RTU does not number its replies, so a late one can follow the next request.
        if reply.function_code % 0x80 != function:
            raise TimeoutError(f"unit {unit} answered an earlier request")
        if reply.isError():
            code = reply.exception_code
            fault = NoSuchAddress if code == ILLEGAL_ADDRESS else ChannelFault
            raise fault(f"{channel.address} gave Modbus exception {code} ({EXCEPTIONS.get(code, 'other')})")
        return reply


def _place(channel: Channel) -> tuple[str, int]:
    table, _, number = channel.address.partition(":")
    return table, int(number)


def _number_type(channel: Channel) -> str:
    return channel.type or ("bool" if _place(channel)[0] in BIT_TABLES else "uint16")


def _check_addresses(loop: LoopFile) -> None:
    written: dict[tuple[int, str, int], str] = {}
    for where, channel in loop.places:
        found = re.fullmatch(rf"({'|'.join(READERS)}):([0-9]{{1,5}})", channel.address)
        if not found or int(found[2]) + WORDS[_number_type(channel)] > 2**16:
            raise SettingsError(
                f'address in {where} is {channel.address!r}. Write it like "holding:0": one of '
                f"{', '.join(READERS)}, and a number from 0 to 65535. Register 40001 is holding:0."
            )
        (table, first), kind = _place(channel), _number_type(channel)
        if (kind == "bool") != (table in BIT_TABLES):
            raise SettingsError(
                f"type in {where} is {kind!r}, which {table} cannot hold. Change or remove it."
            )
        if not isinstance(channel, Input) and channel is not loop.heartbeat:
            continue
        if table not in WRITABLE_TABLES:
            raise SettingsError(f"address in {where} is read-only. Give a holding register or a coil.")
        if isinstance(channel, Input):
            channel.require_room(kind, where)
        for word in range(first, first + WORDS[kind]):
            unit = loop.device.unit if channel.unit is None else channel.unit
            if (other := written.setdefault((unit, table, word), where)) != where:
                raise SettingsError(f"{other} and {where} both write {table}:{word}. Change one address.")

"""Reading and checking a loop file. docs/commissioning.md describes each key."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import Field

from ddsmpc.controller.design import design
from ddsmpc.core.actuators import Actuators, actuators
from ddsmpc.core.arguments import channel, per_channel
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.text import spreadsheet
from ddsmpc.formulations.constraints import Bound
from ddsmpc.live.channels import Channel, Input, Output, Unit, WordOrder
from ddsmpc.scenarios.keywords import call_keywords
from ddsmpc.scenarios.scenario import prefixing_errors, read_toml
from ddsmpc.scenarios.schema import Positive, Section, parse, parse_kind

VERSION = 1
RESERVED_NAMES = ("time", "mode", "status", "alerts", "format")  # the journal's own columns
RESERVED_PREFIXES = ("setpoint.", "proposed.", "price.")
ONLY_FOR = {"unit": "modbus", "word_order": "modbus", "key": "mqtt", "max_age": "mqtt"}

C = TypeVar("C", bound=Channel)


class DeviceTable(Section):
    kind: str
    timeout: float = Field(2.0, gt=0, le=600)


class ModbusTable(DeviceTable):
    url: str
    unit: Unit = 1
    word_order: WordOrder = "big"
    baudrate: int = Field(19200, gt=0)
    parity: Literal["N", "E", "O"] = "N"
    stopbits: Literal[1, 2] = 1


class LoginTable(DeviceTable):
    username: str | None = None
    password_env: str | None = None


class SecuredTable(LoginTable):
    url: str
    certificate: str | None = None
    private_key: str | None = None
    key_password_env: str | None = None


class OpcUaTable(SecuredTable):
    server_certificate: str | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"


class MqttTable(SecuredTable):
    ca_certificate: str | None = None
    protocol: Literal["5", "3.1.1"] = "5"


class PythonTable(LoginTable):
    factory: str
    parameters: dict[str, Any] = Field(default_factory=dict)


DEVICES: dict[str, type[DeviceTable]] = {
    "modbus": ModbusTable,
    "opcua": OpcUaTable,
    "mqtt": MqttTable,
    "python": PythonTable,
}


class RecordTable(Section):
    hold: int | None = Field(None, ge=1, le=10_000)
    kind: Literal["uniform", "binary"] = "uniform"


class Document(Section):
    version: int = Field(ge=1)
    period: Positive = Field(ge=0.001, le=604_800)
    blind_after: int = Field(10, ge=1)
    schedule: str | None = None
    device: dict[str, Any]
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    exogenous: dict[str, Any] = Field(default_factory=dict)
    heartbeat: dict[str, Any] | None = None
    record: dict[str, Any] = Field(default_factory=dict)
    controller: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopFile:
    path: Path
    period: float
    blind_after: int
    schedule: Path | None
    device: Any  # one of DEVICES
    secrets: Mapping[str, str]  # by the key that names their variable
    inputs: Mapping[str, Input]
    outputs: Mapping[str, Output]
    exogenous: Mapping[str, Channel]
    heartbeat: Channel | None
    record: RecordTable
    controller: Mapping[str, Any]  # keywords of tune
    controller_text: str  # the same as the file spells them, to tell whether they have changed

    def __repr__(self) -> str:  # without the secrets
        return f"<LoopFile {self.path}>"

    @property
    def names(self) -> list[str]:
        return [*self.inputs, *self.outputs, *self.exogenous]

    @property
    def places(self) -> list[tuple[str, Channel]]:
        """Every address that is used, with the table that gives it."""
        tables: dict[str, Mapping[str, Channel]] = {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "exogenous": self.exogenous,
        }
        found = [(f"[{role}.{name}]", each) for role, table in tables.items() for name, each in table.items()]
        found += [
            (f"readback of [inputs.{name}]", each.reported)
            for name, each in self.inputs.items()
            if each.reported and each.reported is not each
        ]
        return found + ([("[heartbeat]", self.heartbeat)] if self.heartbeat else [])

    @property
    def limits(self) -> Actuators:
        """The inputs' own limits, with any hard limits in [controller]."""
        names = list(self.inputs)
        given = actuators(self.controller.get("input_limits"), self.controller.get("rate_limits"), names)
        lower, upper = np.transpose([each.limits for each in self.inputs.values()])
        both = actuators((np.maximum(lower, given.lower), np.minimum(upper, given.upper)), None, names)
        shared = [c for c in self.controller.get("constraints", ()) if c.risk == 0]
        return replace(
            given,
            lower=both.lower,
            upper=both.upper,
            shared=np.array([per_channel(c.inputs, "inputs", names, "input") for c in shared]),
            shared_upper=np.array([c.upper for c in shared], dtype=float),
            shared_texts=tuple(f"{c.inputs} <= {c.upper:g}" for c in shared),
        )

    def file(self, key: str) -> str | None:
        """The file that a key of [device] names."""
        if (name := getattr(self.device, key)) is None:
            return None
        if not os.access(path := self.path.parent / name, os.R_OK) or not path.is_file():
            raise SettingsError(f"{key} in [device]: cannot read {path}. Give its path from the loop file.")
        return str(path)


def load_loop(path: Path) -> LoopFile:
    if not path.is_file() or not os.access(path, os.R_OK):
        raise SettingsError(f"Cannot read the loop file {path}. Give a TOML file, or 'demo' for operate.")
    content = read_toml(path)
    with prefixing_errors(str(path)):
        if type(version := content.get("version")) is int and version > VERSION:
            raise SettingsError(f"version is {version}, but this ddsmpc reads up to {VERSION}. Upgrade it.")
        document = parse(Document, content, "the file")
        device = parse_kind(DEVICES, _without_secrets(document.device), "[device]")
        beat = document.heartbeat
        loop = LoopFile(
            path=path.absolute(),
            period=document.period,
            blind_after=document.blind_after,
            schedule=path.absolute().parent / document.schedule if document.schedule else None,
            device=device,
            secrets=_secrets(device),
            inputs=_channels(Input, document.inputs, "inputs", device.kind),
            outputs=_channels(Output, document.outputs, "outputs", device.kind),
            exogenous=_channels(Channel, document.exogenous, "exogenous", device.kind),
            heartbeat=None if beat is None else _channel(Channel, beat, "[heartbeat]", device.kind),
            record=parse(RecordTable, document.record, "[record]"),
            controller=call_keywords(design, document.controller, "[controller]"),
            controller_text=json.dumps(document.controller, sort_keys=True, default=str),
        )
        _check_names(loop)
        with prefixing_errors("[controller]"):
            _check_controller(loop)
            pairs = np.transpose([loop.limits.lower, loop.limits.upper]).tolist()
        inputs = {
            name: _checked_input(each.model_copy(update={"limits": pair}), f"[inputs.{name}]")
            for (name, each), pair in zip(loop.inputs.items(), pairs, strict=True)
        }
    return replace(loop, inputs=inputs)


def named_setpoints(value: Any, outputs: Mapping[str, Output]) -> dict[str, float]:
    """Of the outputs that a `setpoint` keyword names."""
    given = per_channel({} if value is None else value, "setpoint", list(outputs), "output", missing=np.nan)
    return {
        name: number for name, number in zip(outputs, given.tolist(), strict=True) if not np.isnan(number)
    }


def setpoints_of(value: Any, outputs: Mapping[str, Output]) -> dict[str, float]:
    """As `named_setpoints`, and each within its trip range."""
    named = named_setpoints(value, outputs)
    for name, number in named.items():
        lower, upper = outputs[name].trip
        if not lower < number < upper:
            raise SettingsError(
                f"The setpoint of {name} is {number:g}, but it trips at {lower:g} and {upper:g}. "
                "Give a value between those."
            )
    return named


def _without_secrets(table: dict[str, Any]) -> dict[str, Any]:
    """Other messages quote the value that is wrong, and these must not."""
    if "password" in table or "@" in str(table.get("url", "")):
        raise SettingsError(
            "[device] holds a login in password or in url. Give username, and as password_env the name of an "
            "environment variable that holds the password."
        )
    for key in ("password_env", "key_password_env"):
        if key in table and not os.environ.get(str(table[key])):
            raise SettingsError(
                f"{key} in [device] names no environment variable that is set. Put the password in a "
                "variable, and give that variable's name."
            )
    return table


def _secrets(device: DeviceTable) -> dict[str, str]:
    keys = vars(device)
    for key, needed in (("password_env", "username"), ("private_key", "certificate")):
        if keys.get(key) and not keys.get(needed) and device.kind != "python":
            raise SettingsError(f"[device] has {key}, but lacks the key {needed!r}. Add it.")
    return {key: os.environ[name] for key, name in keys.items() if key.endswith("_env") and name}


def _channels(model: type[C], tables: dict[str, Any], role: str, kind: str) -> dict[str, C]:
    if not tables and role != "exogenous":
        raise SettingsError(f"[{role}] is empty. Add a table for each channel, as in [{role}.NAME].")
    if kind == "python":
        tables = {name: {"address": name} | t if isinstance(t, dict) else t for name, t in tables.items()}
    return {name: _channel(model, table, f"[{role}.{name}]", kind) for name, table in tables.items()}


def _channel(model: type[C], table: Any, where: str, kind: str) -> C:
    found = parse(model, table, where)
    for key in found.model_fields_set:
        if ONLY_FOR.get(key, kind) != kind:
            raise SettingsError(
                f"{key} in {where} is only for a device of kind {ONLY_FOR[key]!r}. Remove it."
            )
    if found.scale == 0:
        raise SettingsError(f"scale in {where} is 0. Give the value of one raw count, such as 0.01.")
    for key in ("limits", "record", "trip"):
        if (pair := getattr(found, key, None)) and not pair[0] < pair[1]:
            raise SettingsError(f"{key} in {where} is {pair}. Give [lower, upper] with lower below upper.")
    return found


def _check_names(loop: LoopFile) -> None:
    """Each must head a column that a spreadsheet shows as text, and that read_recording finds again."""
    for name in loop.names:
        if loop.names.count(name) > 1:
            raise SettingsError(f"Two channels are called {name!r}. Give each its own name.")
        if name.lower() in RESERVED_NAMES or name.startswith(RESERVED_PREFIXES):
            raise SettingsError(f"The channel name {name!r} is taken by the journal. Give another.")
        if spreadsheet(name).strip() != name or not any(letter.isalpha() for letter in name):
            raise SettingsError(
                f"The channel name {name!r} cannot head a column. Give a name with a letter in it, on one "
                "line, that does not start with a space, =, +, - or @."
            )


def _checked_input(given: Input, where: str) -> Input:
    lower, upper = given.limits
    if given.safe != "hold" and not (type(given.safe) in (int, float) and lower <= given.safe <= upper):
        raise SettingsError(
            f'safe in {where} is {given.safe!r}. Give a number within the limits {given.limits}, or "hold".'
        )
    if given.record and not (lower <= given.record[0] and given.record[1] <= upper):
        raise SettingsError(f"record in {where} is {given.record}. Keep it within the limits {given.limits}.")
    if not isinstance(given.readback, bool | str) or given.readback == "":
        raise SettingsError(f"readback in {where} is {given.readback!r}. Give an address, or false.")
    given.require_room(given.type or "float64", where)
    return given


def _check_controller(loop: LoopFile) -> None:
    """What can be checked with no model, so that a slip does not show only after a long experiment."""
    setpoints_of(loop.controller.get("setpoint"), loop.outputs)
    for entry in loop.controller.get("constraints", ()):
        for role, names in (("input", list(loop.inputs)), ("output", list(loop.outputs))):
            if isinstance(entry, Bound) and (key := getattr(entry, role)) is not None:
                with prefixing_errors("constraints"):
                    channel(key, names, role)
            elif (weights := getattr(entry, f"{role}s", None)) is not None:
                per_channel(weights, f"{role}s in constraints", names, role)
    loop.limits.require_room()

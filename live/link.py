"""The plant in its own units. Every read and write goes through here, and none raises."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from typing import NamedTuple, TypeVar

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.live.alerts import LoopAlert, PlantError
from ddsmpc.live.channels import Channel, Input
from ddsmpc.live.clock import Clock
from ddsmpc.live.devices.protocol import ChannelFault, Connector, Device, NoSuchAddress
from ddsmpc.live.loop_file import LoopFile
from ddsmpc.scenarios.scenario import prefixing_errors

LARGEST_READING = 1e30  # devices mark a bad value with the largest float, 3.4e38
HEARTBEAT_TOP = 100  # it counts from 1 to this, which fits every type of register
FIRST_READING_POLLS, POLL_SECONDS = 20, 0.1  # a subscription has no value until its first message
SAFE_TRIES, SAFE_PAUSE = 3, 0.1

T = TypeVar("T")


class Sample(NamedTuple):
    """NaN marks what was lost."""

    y: Array
    exogenous: Array


class Disconnected(Exception):
    pass


def connector(loop: LoopFile, clock: Clock) -> Connector:
    kind = loop.device.kind
    try:
        module = import_module(f"ddsmpc.live.devices.{kind}")
    except ImportError as error:
        raise SettingsError(
            f'A device of kind {kind!r} needs the package {error.name}. Run: pip install "ddsmpc[{kind}]"'
        ) from None
    with prefixing_errors(str(loop.path)):
        return module.connector(loop, clock)


class Link:
    def __init__(self, loop: LoopFile, clock: Clock, connect: Connector | None = None) -> None:
        self.loop, self._clock, self._connect = loop, clock, connect or connector(loop, clock)
        self.in_force = np.full(len(loop.inputs), np.nan)  # each input as last read back or written
        self.alerts: list[LoopAlert] = []  # since the last read
        self._device: Device | None = None
        self._beats = 0

    def verify(self, *, may_be_down: bool = False) -> None:
        """Finds the mistakes that only the device can show, and writes nothing."""
        loop = self.loop
        try:
            for where, channel in loop.places:
                self._verify(where, channel)
        except Disconnected as error:
            if may_be_down:
                return
            raise PlantError(
                f"Cannot reach the device: {error}. Check [device] in {loop.path}, and that the device is on."
            ) from None
        for _ in range(FIRST_READING_POLLS):
            if not np.isnan(self.read().y).any() or self._device is None:
                break
            self._clock.sleep(POLL_SECONDS)

    def read(self) -> Sample:
        loop, self.alerts = self.loop, []
        sample = Sample(np.full(len(loop.outputs), np.nan), np.full(len(loop.exogenous), np.nan))
        try:
            for values, channels in zip(sample, (loop.outputs, loop.exogenous), strict=True):
                for index, (name, channel) in enumerate(channels.items()):
                    try:
                        values[index] = self._value(channel)
                    except ChannelFault as fault:
                        self._alert("lost", name, f"{name} cannot be read: {fault}.")
            for index, each in enumerate(loop.inputs.values()):
                if reported := each.reported:
                    with suppress(ChannelFault):  # then the last value that is known stands
                        self.in_force[index] = self._value(reported)
        except Disconnected as error:
            self._alert("link", None, f"The device does not answer: {error}. Trying again in each period.")
        return sample

    def write(self, u: Array) -> None:
        if not self._write(dict(zip(self.loop.inputs, u.tolist(), strict=True)), "write", "Cannot write"):
            self._beat()

    def write_safe(self, *, beat: bool = True) -> list[str]:
        """Returns a message for each input that did not get its safe value."""
        safe = {name: each.safe for name, each in self.loop.inputs.items() if each.safe != "hold"}
        failures = self._write(safe, "unsafe", "COULD NOT WRITE THE SAFE VALUE of")
        if beat and not failures:
            self._beat()
        return failures

    @contextmanager
    def left_safe(self, in_charge: Callable[[], bool], say: Callable[[str], None]) -> Iterator[None]:
        """However the block ends, the inputs go to their safe values if the loop is then `in_charge`."""
        try:
            yield
        finally:
            if in_charge():
                for _ in range(SAFE_TRIES):
                    if not (failures := self.write_safe(beat=False)):
                        break
                    self._clock.sleep(SAFE_PAUSE)
                else:
                    raise PlantError(
                        f"{' '.join(failures)} THE PLANT MAY STILL BE DRIVEN. Make it safe by hand."
                    )
                say("The inputs were left at their safe values.")

    def close(self) -> None:
        device, self._device = self._device, None
        if device:
            with suppress(Exception):
                device.close()

    def _verify(self, where: str, channel: Channel) -> None:
        try:
            if isinstance(channel, Input) or channel is self.loop.heartbeat:
                number_type = self._ask(lambda device: device.number_type(channel))
                if isinstance(channel, Input):
                    channel.require_room(number_type, f"{self.loop.path}: {where}")
            if channel is not self.loop.heartbeat and getattr(channel, "readback", True) is True:
                self._value(channel)
        except NoSuchAddress as fault:
            other = ", or give readback = false if it can only be written" * isinstance(channel, Input)
            raise SettingsError(f"{self.loop.path}: {where}: {fault}. Correct address{other}.") from None
        except ChannelFault:
            pass  # a bad reading may pass

    def _value(self, channel: Channel) -> float:
        raw = self._ask(lambda device: device.read(channel))
        if raw in channel.missing or not abs(value := channel.value_of(raw)) < LARGEST_READING:
            raise ChannelFault(
                "it gives no value" if math.isnan(raw) else f"it gives {raw:g}, a mark of a fault"
            )
        return value

    def _write(self, values: Mapping[str, float], kind: str, failure: str) -> list[str]:
        """One input that fails does not keep the others from being written."""
        failures = []
        for index, (name, channel) in enumerate(self.loop.inputs.items()):
            if name in values:
                try:
                    self.in_force[index] = self._ask(partial(_write_within_limits, channel, values[name]))
                except (ChannelFault, Disconnected) as fault:
                    failures.append(self._alert(kind, name, f"{failure} {name}: {fault}."))
        return failures

    def _beat(self) -> None:
        """Only after the inputs were written, so that the PLC also notices a loop that cannot write."""
        if (channel := self.loop.heartbeat) is None:
            return
        self._beats = count = self._beats % HEARTBEAT_TOP + 1
        try:
            self._ask(lambda d: d.write(channel, count % 2 if d.number_type(channel) == "bool" else count))
        except (ChannelFault, Disconnected) as fault:
            self._alert("heartbeat", None, f"Cannot write the heartbeat: {fault}.")

    def _ask(self, request: Callable[[Device], T]) -> T:
        was_open = self._device is not None
        try:
            self._device = self._device or self._connect()
            return request(self._device)
        except ChannelFault as fault:
            raise type(fault)(self._without_secrets(str(fault))) from None
        except Exception as error:
            self.close()
            # Many devices hang up on a connection that has been idle, which is no reason to lose a sample.
            if was_open and not isinstance(error, TimeoutError):
                return self._ask(request)
            raise Disconnected(
                self._without_secrets(str(error) or type(error).__name__).rstrip(".")
            ) from None

    def _without_secrets(self, text: str) -> str:
        for secret in self.loop.secrets.values():
            text = text.replace(secret, "***").replace(repr(secret)[1:-1], "***")
        return text

    def _alert(self, kind: str, channel: str | None, message: str) -> str:
        self.alerts.append(LoopAlert(kind, channel, message))
        return message


def _write_within_limits(channel: Input, value: float, device: Device) -> float:
    """Returns the value as the device holds it."""
    number_type = device.number_type(channel)
    try:
        raw = channel.raw_of(value, number_type)
    except ValueError as error:
        raise ChannelFault(str(error)) from None
    device.write(channel, raw)
    return min(max(channel.value_of(raw), channel.limits[0]), channel.limits[1])

"""The user's own device: a class with `read(address)`, `write(address, value)` and maybe `close()`."""

from __future__ import annotations

import math
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from ddsmpc.core.errors import SettingsError
from ddsmpc.live.channels import Channel
from ddsmpc.live.clock import Clock
from ddsmpc.live.devices.protocol import ChannelFault, Connector
from ddsmpc.live.loop_file import LoopFile, PythonTable
from ddsmpc.scenarios.user_code import PythonDynamics

OPENING_SECONDS = 15.0  # an Arduino restarts when its port is opened


def connector(loop: LoopFile, clock: Clock) -> Connector:
    table: PythonTable = loop.device
    location, _, name = table.factory.rpartition(":")
    try:
        path = loop.path.parent / location
        where, source = (str(path), path.read_bytes()) if location.endswith(".py") else (location, b"")
        factory = PythonDynamics(where, name, source, {}, 0).function
    except (OSError, SettingsError) as error:
        cause = error.__cause__ or (error if isinstance(error, OSError) else "no such class")
        raise SettingsError(
            f"factory in [device] is {table.factory!r}, which cannot be loaded: {cause}. Write "
            '"file.py:Class", from the loop file, or "module:Class", and install what it imports.'
        ) from error
    login = {"username": table.username, "password": loop.secrets.get("password_env")}
    keywords = table.parameters | {key: value for key, value in login.items() if value}
    return partial(OwnDevice, partial(factory, **keywords), Caller(), table.timeout)


class Caller:
    """Runs the user's code on one thread, so that a call which hangs cannot stop the loop.

    No call starts while one hangs: it might overtake a write, which would then undo the safe value.
    """

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = queue.SimpleQueue()
        self._last: Future[Any] | None = None
        threading.Thread(target=self._serve, daemon=True).start()

    def call(self, function: Callable[[], Any], timeout: float) -> Any:
        if self._last and not self._last.done():
            raise TimeoutError("an earlier call to the device has still not returned")
        self._last = Future()
        self._calls.put((function, self._last))
        if not wait([self._last], timeout).done:
            raise TimeoutError(f"a call to the device did not return in {timeout:g} s")
        return self._last.result()

    def _serve(self) -> None:
        while True:
            function, future = self._calls.get()
            try:
                future.set_result(function())
            except BaseException as error:  # also sys.exit()
                future.set_exception(error if isinstance(error, Exception) else RuntimeError(repr(error)))


class OwnDevice:
    """An OSError from the user's object ends it, and a new one is made. Any other fault is the channel's."""

    def __init__(self, factory: Callable[[], Any], caller: Caller, timeout: float) -> None:
        self._caller, self._timeout = caller, timeout
        self._own = caller.call(factory, max(timeout, OPENING_SECONDS))
        for method in ("read", "write"):
            if not callable(getattr(self._own, method, None)):
                raise SettingsError(f"factory in [device] gives an object with no method {method}. Add it.")

    def read(self, channel: Channel) -> float:
        def number() -> float:
            return math.nan if (value := self._own.read(channel.address)) is None else float(value)

        return float(self._call(number))

    def write(self, channel: Channel, raw: float) -> None:
        self._call(lambda: self._own.write(channel.address, raw))

    def number_type(self, channel: Channel) -> str:
        return channel.type or "float64"

    def close(self) -> None:
        if hasattr(self._own, "close"):
            self._call(self._own.close)

    def _call(self, function: Callable[[], Any]) -> Any:
        def guarded() -> Any:
            try:
                return function()
            except OSError as error:
                raise ConnectionError(f"{type(error).__name__}: {error}") from error

        try:
            return self._caller.call(guarded, self._timeout)
        except ConnectionError:
            raise
        except Exception as error:  # a slow call too: its object still holds the port, so it is kept
            raise ChannelFault(f"{type(error).__name__}: {error}") from error

"""What the loop needs of a device. Each kind's module has `connector(loop, clock)`, which checks the file."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Protocol
from urllib.parse import SplitResult, urlsplit

from ddsmpc.core.errors import SettingsError
from ddsmpc.live.channels import Channel


class ChannelFault(Exception):
    """This channel cannot be read or written now, but the connection is sound."""


class NoSuchAddress(ChannelFault):
    """The device does not have this address, so the loop file is wrong."""


class Device(Protocol):
    """One connection, in the device's raw numbers. Any exception but a `ChannelFault` ends it.

    No call waits much longer than the file's `timeout`. One that gives up raises TimeoutError.
    """

    def read(self, channel: Channel) -> float: ...

    def write(self, channel: Channel, raw: float) -> None: ...

    def number_type(self, channel: Channel) -> str:
        """NumPy's name for what the address holds."""

    def close(self) -> None: ...


Connector = Callable[[], Device]


def network_url(url: str, schemes: tuple[str, ...], example: str) -> SplitResult:
    try:
        parts = urlsplit(url)
        if parts.scheme in schemes and parts.hostname and parts.port != 0:
            return parts
    except ValueError:
        pass
    raise SettingsError(f"url in [device] is {url!r}. Write it like {example}.")


def silence(library: str) -> None:
    """Its failures become alerts. Its own log would repeat them in every period, and might quote a login."""
    logger = logging.getLogger(library)
    logger.handlers, logger.propagate = [logging.NullHandler()], False

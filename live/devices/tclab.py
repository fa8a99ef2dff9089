"""The Temperature Control Lab, as the example of a device of your own. It needs the package `tclab`."""

from __future__ import annotations

import tclab


class TCLab:
    """Its addresses are the heaters Q1 and Q2, in percent, and the sensors T1 and T2, in degrees Celsius.

    The board turns both heaters off when it is connected or closed, even for a loop that only watches.
    """

    def __init__(self, port: str = "", simulated: bool = False) -> None:
        self._lab = tclab.TCLabModel() if simulated else tclab.TCLab(port)

    def read(self, address: str) -> float:
        found = getattr(self._lab, address)
        return float(found() if address in ("Q1", "Q2") else found)

    def write(self, address: str, value: float) -> None:
        {"Q1": self._lab.Q1, "Q2": self._lab.Q2}[address](value)

    def close(self) -> None:
        self._lab.close()

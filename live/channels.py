"""A channel of the loop file, and its conversion between the plant's units and the device's numbers."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ddsmpc.core.errors import SettingsError
from ddsmpc.scenarios.schema import Positive, Section

NumberType = Literal["bool", "int16", "uint16", "int32", "uint32", "float32", "float64"]
WordOrder = Literal["big", "little"]
Unit = Annotated[int, Field(ge=0, le=255)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
OpenPair = Annotated[list[Annotated[float, Field(allow_inf_nan=True)]], Field(min_length=2, max_length=2)]
ROUNDING = 1e-6  # of a register's step. 0.3 / 0.1 is just below 3, and must still reach 3.


class Channel(Section):
    address: str = Field(min_length=1)
    type: NumberType | None = None
    scale: float = 1.0
    offset: float = 0.0
    missing: list[float] = Field(default_factory=list)  # raw values by which a device marks a bad reading
    unit: Unit | None = None
    word_order: WordOrder | None = None
    key: str | None = None
    max_age: Positive | None = None

    def value_of(self, raw: float) -> float:
        return self.scale * raw + self.offset


class Output(Channel):
    trip: OpenPair = Field(default_factory=lambda: [-math.inf, math.inf])


class Input(Channel):
    limits: Pair
    safe: Any
    readback: Any = True
    record: Pair | None = None

    @property
    def reported(self) -> Channel | None:
        """Where the device tells the value in force."""
        if isinstance(self.readback, str):
            return Channel(**self.model_dump(include=set(Channel.model_fields)) | {"address": self.readback})
        return self if self.readback else None

    def require_room(self, number_type: str, where: str) -> None:
        try:
            self.raw_of(self.limits[0], number_type)
        except ValueError as error:
            raise SettingsError(f"{where}: {error}. Change limits, scale or type.") from None

    def raw_of(self, value: float, number_type: str) -> float:
        """The nearest number of this type within the limits. ValueError if the type is too small."""
        lower, upper = sorted((limit - self.offset) / self.scale for limit in self.limits)
        raw = min(max((value - self.offset) / self.scale, lower), upper)
        if not math.isfinite(raw):
            raise ValueError(f"{value} is not a number that can be written")
        if number_type == "float64":
            return raw
        if number_type == "float32":
            if max(-lower, upper) > float(np.finfo(np.float32).max):
                raise ValueError("its limits do not fit in the type float32")
            single = np.float32(raw)
            if not lower <= float(single) <= upper:
                single = np.nextafter(single, np.float32((lower + upper) / 2))
            return float(single)
        first, last = math.ceil(lower - ROUNDING), math.floor(upper + ROUNDING)
        least, most = (
            (0, 1) if number_type == "bool" else (np.iinfo(number_type).min, np.iinfo(number_type).max)
        )
        if not least <= first < last <= most:
            raise ValueError(
                f"its limits are the raw values {lower:g} to {upper:g}, but the type {number_type} holds "
                f"whole numbers from {least} to {most}"
            )
        return min(max(round(raw), first), last)

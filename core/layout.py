"""Named arrays in one flat vector, as solvers and the C code exchange them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import accumulate
from math import prod
from typing import Any, Generic, TypeVar

import numpy as np

from ddsmpc.core.arrays import Array

Record = TypeVar("Record")


@dataclass(frozen=True)
class VectorLayout:
    """Arrays one after another, each row by row."""

    shapes: Mapping[str, tuple[int, ...]]

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = [0, *accumulate(map(prod, self.shapes.values()))]
        return {name: slice(*ends[index : index + 2]) for index, name in enumerate(self.shapes)}

    @cached_property
    def size(self) -> int:
        return sum(map(prod, self.shapes.values()))

    def arrays(self, vector: Any) -> dict[str, Any]:
        """Views, by name."""
        return {name: vector[where].reshape(self.shapes[name]) for name, where in self.slices.items()}

    def packed(self, **parts: Any) -> Array:
        """Absent parts are zero."""
        vector = np.zeros(self.size)
        for name, value in parts.items():
            vector[self.slices[name]] = np.ravel(value)
        return vector


def shaped(*dimensions: str, meaning: str) -> Any:
    """A field of a record that Python and C share. Each dimension names one of a controller's sizes."""
    return field(metadata={"dimensions": dimensions, "meaning": meaning})


class RecordLayout(Generic[Record]):
    """A dataclass of `shaped` fields as a vector, for a controller of these sizes."""

    def __init__(self, kind: type[Record], sizes: Mapping[str, int]) -> None:
        self._kind = kind
        self.vector = VectorLayout(
            {
                entry.name: tuple(sizes[name] for name in entry.metadata["dimensions"])
                for entry in fields(kind)  # type: ignore[arg-type]
            }
        )

    def pack(self, record: Record) -> Array:
        return np.concatenate(tuple(vars(record).values()), axis=None, dtype=float)

    def unpack(self, vector: Array) -> Record:
        return self._kind(**self.vector.arrays(vector.copy()))

    def zeros(self) -> Record:
        return self.unpack(np.zeros(self.vector.size))

"""A record of a plant's inputs and outputs."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.core.labels import in_channel_order

# Squares of larger numbers, summed over a log, would overflow.
LARGEST_VALUE = 1e100
# Sample times that differ by less than this share are taken to be the same clock. The mean step of a
# logger with jitter varies a little from one log to the next.
CLOCK_TOLERANCE = 0.05
FEWEST_SLOW_SAMPLES = 10  # fewer show no rhythm, so the gaps between them are holes
LONGEST_SLOW_GAP = 3  # times the usual one; a longer gap is a hole
SLOW_OUTPUT = (
    "has a value only in every {0} rows or so, and each is held until the next. `tune` and `check` allow for "
    "that; `fit` and `design` take the held values as measured."
)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Recording:
    """A plant's inputs and outputs over time, with their names and the holes in the log.

    It holds read-only copies of the arrays, and each parameter is also an attribute. `len(recording)` is the
    number of samples. `recording[a:b]` is a shorter recording that keeps the names and the holes.

    Parameters
    ----------
    u : array_like, samples x inputs
        The inputs as they were applied. A vector is one channel.
    y : array_like, samples x outputs
        The outputs. Row k belongs to the same sample as row k of `u`. An output that is sampled more
        slowly may have NaN between its samples, and is then held, with a `DataWarning`.
    w : array_like, samples x outputs, optional
        The one-step error that adds to each output, if it was measured. Otherwise a fit estimates it. An
        outside signal, such as the weather, belongs in `exogenous`.
    exogenous : array_like, samples x signals, optional
        Signals that are measured and act on the plant, but cannot be chosen. A row belongs with the same row
        of `u`. Without any, the attribute has zero columns.
    input_names, output_names, exogenous_names : sequence of str, optional
        By default the columns of a data frame, or else "u0", "u1", .., "y0", "y1", .. and "d0", "d1", ...
        Where a data frame has columns of these names, they are taken from it in this order.
    sample_time : float, optional
        The seconds between samples.
    breaks : sequence of int, optional
        The rows that follow a hole in the log. No window of samples spans a hole.

    Raises
    ------
    DataError
        If a value is not finite, the shapes disagree, a name is repeated, or a break is out of range.

    Examples
    --------
    >>> import ddsmpc
    >>> data = ddsmpc.Recording([0, 1, 1, 0], [20, 20, 21, 22], input_names=["heater"], breaks=[3])
    >>> data
    <Recording of heater -> y0: 4 rows in 2 segments>
    >>> [len(segment) for segment in data.segments]
    [3, 1]
    >>> data[:2].y.shape
    (2, 1)
    """

    u: Array
    y: Array
    w: Array | None
    exogenous: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    exogenous_names: tuple[str, ...]
    sample_time: float | None
    breaks: tuple[int, ...]

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        w: ArrayLike | None = None,
        *,
        exogenous: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        exogenous_names: Sequence[str] | None = None,
        sample_time: float | None = None,
        breaks: Sequence[int] = (),
    ) -> None:
        input_names, output_names, exogenous_names = map(_texts, (input_names, output_names, exogenous_names))
        inputs, outputs = _columns(u, "u", input_names), _columns(y, "y", output_names)
        outside = (
            np.empty((len(inputs), 0))
            if exogenous is None
            else _columns(exogenous, "exogenous", exogenous_names)
        )
        _require_matching_shapes(inputs, outputs, outside)
        input_names = _names(input_names, u, inputs.shape[1], "u", "input_names")
        output_names = _names(output_names, y, outputs.shape[1], "y", "output_names")
        disturbances = None if w is None else _columns(w, "w", output_names)
        if disturbances is not None and disturbances.shape != outputs.shape:
            raise DataError(
                f"w has shape {disturbances.shape} but y has {outputs.shape}. Give one disturbance per "
                "output and sample. For outside signals that act on the plant, use exogenous= instead."
            )
        exogenous_names = _names(exogenous_names, exogenous, outside.shape[1], "d", "exogenous_names")
        for name in sorted({*exogenous_names} & {*input_names, *output_names}):
            raise DataError(
                f"{name!r} names an exogenous signal and another channel. Give each its own name."
            )
        require_finite(outside, "exogenous", exogenous_names)
        require_finite(inputs, "u", input_names)
        for name, samples in zip(output_names, outputs.T, strict=True):
            if period := hold_between_samples(samples):
                warnings.warn(f"Output {name!r} {SLOW_OUTPUT.format(period)}", DataWarning, stacklevel=2)
        require_finite(outputs, "y", output_names)
        if disturbances is not None:
            require_finite(disturbances, "w", output_names)
        for array in (inputs, outputs, disturbances, outside):
            if array is not None:
                array.flags.writeable = False
        vars(self).update(
            u=inputs,
            y=outputs,
            w=disturbances,
            exogenous=outside,
            input_names=input_names,
            output_names=output_names,
            exogenous_names=exogenous_names,
            sample_time=checked_sample_time(sample_time),
            breaks=_breaks(breaks, len(inputs)),
        )

    @property
    def segments(self) -> tuple[Recording, ...]:
        """The stretches between holes, each as a recording of its own."""
        return tuple(self[start:stop] for start, stop in pairwise((0, *self.breaks, len(self))))

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: slice) -> Recording:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError("Slice a Recording by consecutive rows, as in recording[:700].")
        start, stop, _ = rows.indices(len(self))
        inside = self.breaks[
            np.searchsorted(self.breaks, start, "right") : np.searchsorted(self.breaks, stop)
        ]
        return Recording(
            self.u[rows],
            self.y[rows],
            None if self.w is None else self.w[rows],
            exogenous=self.exogenous[rows],
            input_names=self.input_names,
            output_names=self.output_names,
            exogenous_names=self.exogenous_names,
            sample_time=self.sample_time,
            breaks=[row - start for row in inside],
        )

    def __repr__(self) -> str:
        holes = f" in {len(self.breaks) + 1} segments" if self.breaks else ""
        clock = f", every {self.sample_time:g} s" if self.sample_time else ""
        outside = f" (exogenous: {', '.join(self.exogenous_names)})" if self.exogenous_names else ""
        channels = f"{', '.join(self.input_names)}{outside} -> {', '.join(self.output_names)}"
        return f"<Recording of {channels}: {len(self)} rows{holes}{clock}>"


def joined(data: Recording | Sequence[Recording]) -> Recording:
    """Several recordings of one plant as one, with a break between each and the next."""
    if isinstance(data, Recording):
        return data
    if not isinstance(data, Sequence) or not data or not all(isinstance(part, Recording) for part in data):
        raise DataError(
            f"data must be a Recording or a list of them, but is {_described(data)}. "
            "Make one with ddsmpc.Recording(u, y) or ddsmpc.read_recording(path, inputs=..., outputs=...)."
        )
    if len(data) == 1:
        return data[0]
    _require_one_plant(data)
    data = [in_order_of(part, data[0], f"Recording {position}") for position, part in enumerate(data)]
    starts = np.cumsum([0, *map(len, data[:-1])])
    measured = [part.w for part in data if part.w is not None]
    first_rows = [start + row for start, part in zip(starts, data, strict=True) for row in (0, *part.breaks)]
    return Recording(
        np.vstack([part.u for part in data]),
        np.vstack([part.y for part in data]),
        np.vstack(measured) if measured else None,
        exogenous=np.vstack([part.exogenous for part in data]),
        input_names=data[0].input_names,
        output_names=data[0].output_names,
        exogenous_names=data[0].exogenous_names,
        sample_time=next((part.sample_time for part in data if part.sample_time), None),
        breaks=first_rows[1:],
    )


def in_order_of(recording: Recording, model: Any, name: str = "This record") -> Recording:
    """With its channels in the order of `model`, a recording or a predictor, where they have its names."""
    found, wanted = ((x.input_names, x.output_names, x.exogenous_names) for x in (recording, model))
    if found == wanted:
        return recording
    orders, names = [], []
    for own, other in zip(found, wanted, strict=True):
        names.append(other if set(own) == set(other) else own)
        orders.append([own.index(label) for label in names[-1]])
    # Logs may name a channel differently, but then a name in another place means swapped columns.
    known = {label for labels in wanted for label in labels}
    for own, other in zip(names, wanted, strict=True):
        if len(own) == len(other) and any(a != b and a in known for a, b in zip(own, other, strict=True)):
            raise DataError(
                f"{name} has the channels {', '.join(own)} where {', '.join(other)} are expected. Give the "
                "same channels the same names, or put them in the same order."
            )
    return Recording(
        recording.u[:, orders[0]],
        recording.y[:, orders[1]],
        None if recording.w is None else recording.w[:, orders[1]],
        exogenous=recording.exogenous[:, orders[2]],
        input_names=names[0],
        output_names=names[1],
        exogenous_names=names[2],
        sample_time=recording.sample_time,
        breaks=recording.breaks,
    )


def signal(value: Any, name: str) -> Array:
    """A fresh array of samples x channels. Masked entries become NaN."""
    try:
        if np.iscomplexobj(value) or value is None or np.asarray(value).dtype.kind in "mM":
            raise TypeError("it is complex, a date or missing")
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be an array of real numbers, one row per sample ({error}).") from None
    if np.ma.is_masked(value):
        array[value.mask] = np.nan
    if array.ndim not in (1, 2):
        raise DataError(
            f"{name} has shape {array.shape}. Give one row per sample and one column per channel."
        )
    return array[:, None] if array.ndim == 1 else array


def require_finite(array: Array, name: str, channels: Sequence[str], first_row: int = 0) -> None:
    if array.size == 0 or (array.min() > -LARGEST_VALUE and array.max() < LARGEST_VALUE):
        return
    row, column = np.argwhere(~(np.abs(array) < LARGEST_VALUE))[0]
    value = array[row, column]
    raise DataError(
        f"{name} is {'NaN' if np.isnan(value) else value} in row {first_row + row}, channel {column} "
        f"({channels[column]!r}). Give finite numbers below {LARGEST_VALUE:g}."
        + (" Split the record there and pass a list of Recordings." if name in ("u", "y", "w") else "")
    )


def hold_between_samples(samples: Array) -> int | None:
    """Fills the NaN between a slow sensor's samples in place, and gives their usual distance in rows."""
    known = ~np.isnan(samples)
    if known.all():
        return None
    sampled, rows = np.flatnonzero(known), np.arange(len(samples))
    if len(sampled) < FEWEST_SLOW_SAMPLES or np.mean(np.diff(sampled) > 1) < 0.9:
        return None
    period = int(np.median(np.diff(sampled)))
    newest = sampled[np.maximum(np.cumsum(known) - 1, 0)]
    samples[:] = np.where(np.abs(rows - newest) < LONGEST_SLOW_GAP * period, samples[newest], np.nan)
    return period


def checked_sample_time(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < value < np.inf:
        raise DataError(f"sample_time is {value!r}. Give the seconds between samples, above zero.")
    return float(value)


def _require_matching_shapes(u: Array, y: Array, exogenous: Array) -> None:
    if u.size == 0 or y.size == 0:
        raise DataError(
            f"u has shape {u.shape} and y {y.shape}. Each needs at least one sample and one channel."
        )
    if len(u) != len(y):
        hint = " Time runs along rows: transpose them." if u.shape[1] > len(u) or y.shape[1] > len(y) else ""
        raise DataError(f"u has {len(u)} rows but y has {len(y)}. Give one row of each per sample.{hint}")
    if len(exogenous) != len(u):
        raise DataError(
            f"u has {len(u)} rows but exogenous has {len(exogenous)}. Give one row of each per sample."
        )


def _texts(given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    return tuple(map(str, given)) if np.iterable(given) and not isinstance(given, str) else (str(given),)


def _columns(value: Any, name: str, names: Sequence[str] | None) -> Array:
    return signal(in_channel_order(value, name, names) if names else value, name)


def _names(given: Any, source: Any, count: int, prefix: str, keyword: str) -> tuple[str, ...]:
    if (names := _texts(given)) is None:  # a data frame or a series brings its own
        labels = list(getattr(source, "columns", [getattr(source, "name", None)]))
        if all(isinstance(label, str) for label in labels) and len(set(labels)) == count:
            return tuple(labels)
        return tuple(f"{prefix}{position}" for position in range(count))
    if len(names) != count:
        array = "exogenous" if prefix == "d" else prefix
        raise DataError(f"{keyword} has {len(names)} name(s), but {array} has {count} channel(s). Name each.")
    for name, uses in Counter(names).items():
        if uses > 1:
            raise DataError(f"{keyword} holds {name!r} {uses} times. Give each channel its own name.")
    return names


def _breaks(given: Sequence[int], rows: int) -> tuple[int, ...]:
    array = np.unique(given)
    if array.size and (array.dtype.kind not in "iu" or array[0] < 1 or array[-1] >= rows):
        raise DataError(
            f"breaks must be row numbers from 1 to {rows - 1}: each is the first row after a hole."
        )
    return tuple(array.tolist())


def _require_one_plant(parts: Sequence[Recording]) -> None:
    first = parts[0]
    for position, part in enumerate(parts):
        if part.u.shape[1] != first.u.shape[1] or part.y.shape[1] != first.y.shape[1]:
            raise DataError(
                f"Recording {position} has {part.u.shape[1]} input(s) and {part.y.shape[1]} output(s), but "
                f"the first has {first.u.shape[1]} and {first.y.shape[1]}. Give recordings of the same "
                "channels."
            )
        if len(part.exogenous_names) != len(first.exogenous_names):
            raise DataError(
                f"Recording {position} has {len(part.exogenous_names)} exogenous signal(s), but the first "
                f"has {len(first.exogenous_names)}. Give recordings of the same channels."
            )
        if (part.w is None) != (first.w is None):
            raise DataError(
                "Only some recordings have measured disturbances w. Give w for all of them or none."
            )
    clocks = [part.sample_time for part in parts if part.sample_time]
    if clocks and max(clocks) > (1 + CLOCK_TOLERANCE) * min(clocks):
        raise DataError(
            f"The recordings have different sample times, from {min(clocks):g} to {max(clocks):g} s. "
            "One predictor needs one sample time: resample them, or leave some out."
        )


def _described(data: Any) -> str:
    if isinstance(data, list | tuple):
        return f"a list of {sorted({type(part).__name__ for part in data})}" if data else "empty"
    return f"a {type(data).__name__}"

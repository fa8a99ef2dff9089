"""The log as it is fitted: without its bad rows, and with its slow outputs filled in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.identification.checking.bad_rows import (
    LONG_HOLD,
    BadRows,
    bad_stretches,
    fits_better,
    saturated_rows,
    spikes,
)
from ddsmpc.identification.checking.finding import Finding, Where, rows_in_words, stretches
from ddsmpc.identification.checking.slow_outputs import filled, sampled_rows
from ddsmpc.identification.readers.log import Log
from ddsmpc.identification.readers.table import listed
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import paired

# A hole costs a whole window of rows, so a wild reading of up to this many rows is bridged instead.
LONGEST_BRIDGE = 3
TOPICS = {"wild": "outliers", "shutdown": "shutdown", "frozen": "stuck", "saturated": "clipped"}


@dataclass(frozen=True, eq=False)
class Screened:
    logged: Recording
    recording: Recording
    kept: Indices  # the row of `logged` behind each row of `recording`
    where: Where  # for rows of `logged`
    bad: list[BadRows] = field(default_factory=list)
    periods: dict[str, int] = field(default_factory=dict)  # of the slow outputs, in rows

    def name(self, bad: BadRows) -> str | None:
        return None if bad.channel is None else channel_names(self.logged)[bad.channel]

    def left_out(self, channel: int) -> Mask:
        """The rows of `logged` in which this channel's value was not used."""
        is_bad = np.ones(len(self.logged), dtype=bool)
        is_bad[self.kept] = False
        for bad in self.bad:
            is_bad[bad.rows] |= bad.channel == channel
        return is_bad

    def where_kept(self, rows: Indices) -> str:
        return self.where(self.kept[rows])

    def findings(self) -> Iterator[Finding]:
        samples = side_by_side(self.logged)
        for bad in self.bad:
            rows, what = f"in {self.where(bad.rows)}", "The plant or its logger seems shut down"
            if len(stretches(bad.rows)) == 1 < len(bad.rows):
                rows = f"from {self.where(bad.rows[:1])} to {self.where(bad.rows[-1:])}"
            if bad.channel is not None:
                values = listed([f"{value:g}" for value in np.unique(samples[bad.rows, bad.channel])], 4)
                how = {"frozen": "is frozen at", "saturated": "is clipped at"}
                wild = f"has {len(bad.rows)} outlier(s) such as an error code gives:"
                what = f"{self.name(bad)!r} {how.get(bad.fault, wild)} {values},"
            outcome = "That row is" if len(bad.rows) == 1 else f"Those {len(bad.rows)} rows are"
            bridged = ", and bridged from the rows beside" * bool(np.isin(bad.rows, self.kept).all())
            yield Finding(
                "caution", TOPICS[bad.fault], f"{what} {rows}. {outcome} left out of the fit{bridged}."
            )
        for name, period in self.periods.items():
            yield Finding(
                "caution",
                "slow-output",
                f"Output {name!r} is sampled only every {period} rows, so the rows between are left out, and "
                "filled from the inputs. Give the running controller NaN for it between its samples.",
            )


def screened(recording: Recording, logs: Sequence[Log] = ()) -> Screened:
    """Rows are named as in the files, if the `logs` behind the recording are given."""
    everything, where = np.arange(len(recording)), partial(_rows_in_files, logs) if logs else rows_in_words
    untouched = Screened(recording, recording, everything, where)
    # Measured disturbances come from a simulation.
    if recording.w is not None or len(recording) < 4 * LONG_HOLD:
        return untouched
    samples, nu, ny = side_by_side(recording), recording.u.shape[1], recording.y.shape[1]
    age, first_output = paired(recording, False).age, samples.shape[1] - ny
    sampled = {j: sampled_rows(samples[:, j], recording.u) for j in range(first_output, first_output + ny)}
    slow = {j: rows for j, rows in sampled.items() if rows is not None}

    bad = bad_stretches(recording.u, recording.y, age, first_output)
    keep = ~np.isin(everything, np.concatenate([entry.rows for entry in bad]))
    if keep.sum() < 4 * LONG_HOLD:
        return untouched
    for entry in _wild_readings(samples, keep, _ages(age, keep), ny, slow):
        bad.append(entry)
        if entry.channel not in slow:  # nothing tells what an input was, or bridges a long gap
            longest = LONGEST_BRIDGE if entry.channel is not None and entry.channel >= nu else 0
            keep[[row for rows in stretches(entry.rows) if len(rows) > longest for row in rows]] = False
        else:
            slow[entry.channel] = np.setdiff1d(slow[entry.channel], entry.rows)
    clipped = [BadRows("saturated", j, everything[saturated_rows(samples[:, j], keep)]) for j in sampled]
    keep[np.concatenate([entry.rows for entry in clipped])] = False

    bad, kept, age = _each_row_once([*clipped, *bad]), everything[keep], _ages(age, keep)
    if not bad and not slow:
        return untouched
    samples = samples[keep]
    for channel, rows in slow.items():
        rows = np.flatnonzero(np.isin(kept, rows))
        samples[:, channel] = filled(samples[:, channel], rows, samples[:, :first_output], age)
    u, exogenous, y = np.hsplit(samples, [nu, first_output])
    clean = Recording(
        u,
        y,
        exogenous=exogenous,
        input_names=recording.input_names,
        output_names=recording.output_names,
        exogenous_names=recording.exogenous_names,
        sample_time=recording.sample_time,
        breaks=np.flatnonzero(age == 0)[1:].tolist(),
    )
    periods = {channel_names(recording)[j]: int(np.median(np.diff(rows))) for j, rows in slow.items()}
    return Screened(recording, clean, kept, where, bad, periods)


def channel_names(recording: Recording) -> tuple[str, ...]:
    return recording.input_names + recording.exogenous_names + recording.output_names


def _rows_in_files(logs: Sequence[Log], rows: Indices) -> str:
    parts = []
    for log in logs:
        if len(own := rows[(rows >= 0) & (rows < len(log.rows))]):
            parts.append(rows_in_words(log.rows[own], "row") + f" of {log.origin}" * (len(logs) > 1))
        rows = rows - len(log.rows)
    return ", and ".join(parts)


def _wild_readings(
    samples: Array, keep: Mask, age: Indices, outputs: int, slow: dict[int, Indices]
) -> list[BadRows]:
    """Replaces them in `samples` by a line between the sound samples on each side."""
    kept = np.flatnonzero(keep)
    mended, found = samples[kept], {}
    for channel, column in enumerate(mended.T):
        own = np.flatnonzero(np.isin(kept, slow[channel])) if channel in slow else np.arange(len(kept))
        if (wild := spikes(column[own])).any():
            newest = np.maximum(np.searchsorted(own, np.arange(len(kept)), "right") - 1, 0)
            found[channel] = wild[newest]
            column[:] = np.where(wild[newest], np.interp(own, own[~wild], column[own[~wild]])[newest], column)
    bad = []
    for channel, wild in found.items():
        logged = mended.copy()
        logged[:, channel] = samples[kept, channel]
        if fits_better(mended, logged, outputs, age, wild):
            samples[kept, channel] = mended[:, channel]
            bad.append(BadRows("wild", channel, kept[wild]))
    return bad


def _each_row_once(bad: list[BadRows]) -> list[BadRows]:
    """A row is put down to the first fault that explains it."""
    found: list[BadRows] = []
    for entry in bad:
        earlier = [e.rows for e in found if entry.channel in (e.channel, None) or e.channel is None]
        if len(rows := np.setdiff1d(entry.rows, np.concatenate([entry.rows[:0], *earlier]))):
            found.append(BadRows(entry.fault, entry.channel, rows))
    return found


def side_by_side(recording: Recording) -> Array:
    return np.hstack([recording.u, recording.exogenous, recording.y])


def _ages(age: Indices, keep: Mask) -> Indices:
    """Of the kept rows, with a hole wherever one is left out."""
    kept = np.flatnonzero(keep)
    places = np.arange(len(kept))
    is_first = (age[kept] == 0) | (np.diff(kept, prepend=-2) > 1)
    return np.asarray(places - np.maximum.accumulate(places * is_first))

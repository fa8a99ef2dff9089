"""The inputs of an experiment on a plant of which nothing is known but its limits and its trip values."""

from __future__ import annotations

from collections import deque

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.excitation import excitation_signal
from ddsmpc.live.loop_file import LoopFile

FIRST_HOLD = 5  # samples; a check of the log lengthens it for a slow plant
LEVELS_PER_INPUT = 6  # drawn at a time and balanced, so that an integrating plant comes back
# Where an output can trip, the moves start at this share of their range. A quick plant could otherwise pass
# its trip value within one period. They grow while the outputs leave room, and shrink at each retreat.
FIRST_SHARE, LEAST_SHARE, GROWTH, SHRINKAGE = 0.1, 0.02, 2.0, 0.8
GROWTH_SAMPLES = 40  # for each doubling at the start, since a slow plant has not yet shown its answer
MEMORY = 0.95  # by which a move is forgotten at each level
ROOM = 0.7  # of the way from an output's first reading to its trip value
LOOK_AHEAD = 8  # samples for which an output is taken to keep its slope, as lags and dead time make it do
REMEMBERED = 400  # samples, from which the direction of each input's effect is estimated
LONGEST_DELAY = 20
CLEAR_EFFECT = 3.0  # standard errors


class Excitation:
    """Random levels around the plant's first input, and a retreat when an output nears its trip value."""

    def __init__(self, loop: LoopFile, y: Array, u: Array, seed: int) -> None:
        self.hold = loop.record.hold or FIRST_HOLD
        self._loop, self._limits, self._seed = loop, loop.limits, seed
        self._lower, self._upper = np.transpose([each.record or each.limits for each in loop.inputs.values()])
        safe = [np.mean(each.limits) if each.safe == "hold" else each.safe for each in loop.inputs.values()]
        self._last: Array = np.where(np.isnan(u), safe, u)  # an input that cannot be read back is guessed
        self._home = self._limits.clip(np.clip(self._last, self._lower, self._upper))
        self._first = y
        trips = np.transpose([each.trip for each in loop.outputs.values()])
        self._room = np.maximum(ROOM * np.abs(trips - y), 1e-12)  # below, and above
        self._share = self._push = FIRST_SHARE if np.isfinite(trips).any() else 1.0
        self._rows: deque[Array] = deque(maxlen=REMEMBERED)
        self._levels: deque[Array] = deque()
        self._level, self._held, self._side = self._home, self.hold, np.zeros(len(y))
        self._largest_move = self._most_room = 0.0  # lately, as shares of the range and of the room

    @property
    def retreats_from(self) -> list[str]:
        return [name for name, side in zip(self._loop.outputs, self._side, strict=True) if side]

    def next_input(self, y: Array, in_force: Array) -> Array:
        last = np.where(np.isnan(in_force), self._last, in_force)
        self._rows.append(np.r_[last, y])
        if np.isnan(y).any():  # it makes no new move that it cannot watch
            return self._towards(self._last, last)
        ahead = y + LOOK_AHEAD * self._slope()
        used = np.array([self._first - np.minimum(y, ahead), np.maximum(y, ahead) - self._first]) / self._room
        self._most_room = max(self._most_room, float(used.max()))
        before, self._side = self._side, (used[1] > 1).astype(float) - (used[0] > 1)
        if self._side.any():
            if not np.any(self._side * before > 0):
                self._push = self._share = max(SHRINKAGE * self._share, LEAST_SHARE)
            self._held = self.hold  # a new level follows
            return self._towards(self._retreat(), last)
        if self._held >= self.hold:
            self._next_level()
        self._held += 1
        return self._towards(self._home + self._share * (self._level - self._home), last)

    def _slope(self) -> Array:
        """The smaller of the last two changes, so that neither noise nor a single leap counts."""
        newest = np.array([self._rows[max(-age, -len(self._rows))] for age in (3, 2, 1)])
        changes = np.nan_to_num(np.diff(newest[:, len(self._home) :], axis=0))
        return np.asarray(np.median([*changes, 0 * self._first], axis=0))

    def _next_level(self) -> None:
        if not self._levels:
            self._seed += 1
            count, limits = LEVELS_PER_INPUT * (len(self._home) + 1), (self._lower, self._upper)
            self._levels.extend(
                excitation_signal(count, limits, kind=self._loop.record.kind, seed=self._seed)
            )
        self._level, self._held = self._levels.popleft(), 0
        # The room that the moves so far have used, scaled up, must still fit.
        proven = self._largest_move / max(self._most_room, 1 / GROWTH)
        patient = FIRST_SHARE * GROWTH ** (len(self._rows) / GROWTH_SAMPLES)
        self._share = min(max(self._share, min(proven, patient)), 1.0)
        reach = np.maximum(self._upper - self._home, self._home - self._lower)
        move = self._share * float(np.mean(np.abs(self._level - self._home) / reach))
        self._largest_move, self._most_room = max(MEMORY * self._largest_move, move), MEMORY * self._most_room

    def _retreat(self) -> Array:
        """Ever harder against the outputs that are near a trip. An input of unknown effect goes home."""
        away = -np.sign(self._directions() @ self._side)
        corner = np.where(away > 0, self._upper, np.where(away < 0, self._lower, self._home))
        self._push = min(self._push / SHRINKAGE, 1.0)
        return self._home + self._push * (corner - self._home)

    def _directions(self) -> Array:
        """Inputs x outputs: the sign of each steady gain of an ARX fit, or 0 where the data leave it open."""
        rows, nu = np.array(self._rows), len(self._home)
        signs = np.zeros((nu, rows.shape[1] - nu))
        # A row holds a reading and the input that acted just before it.
        delays = min(LONGEST_DELAY, len(rows) // (5 * nu))
        if delays < 2:
            return signs
        now = np.arange(delays, len(rows))
        for output in range(signs.shape[1]):
            y = rows[:, nu + output]
            inputs = [rows[now - delay, :nu] for delay in range(delays)]
            table = np.column_stack([*inputs, y[now - 1], y[now - 2], y[now]])
            table = table[~np.isnan(table).any(axis=1)]
            if (spare := len(table) - table.shape[1]) > 0:
                table -= table.mean(axis=0)
                inverse = np.linalg.pinv(table[:, :-1])
                noise = np.linalg.norm(table[:, -1] - table[:, :-1] @ (inverse @ table[:, -1])) / spare**0.5
                sums = inverse[:-2].reshape(delays, nu, -1).sum(axis=0)
                effect, error = sums @ table[:, -1], noise * np.linalg.norm(sums, axis=1)
                signs[:, output] = np.sign(effect) * (np.abs(effect) > CLEAR_EFFECT * error)
        return signs

    def _towards(self, wish: Array, last: Array) -> Array:
        self._last = self._limits.clip(wish, last)
        return self._last

"""The first baseline: a PI or PID loop for each input, in a cascade where the plant needs one."""

import math
from dataclasses import replace

import numpy as np

from .loop import Command
from .plant import Loop, Plant

OCTAVES = tuple(2 ** (i / 2) for i in range(-8, 9))


def knobs(plant: Plant) -> dict[str, tuple[tuple, int]]:
    """For each knob, its values and the position to start from. Most multiply the plant's own gains."""
    found = {"setpoint weight": ((0.0, 0.25, 0.5, 0.75, 1.0), 3), "filter": ((1.0, 0.7, 0.5, 0.3, 0.15), 1)}
    for loop in [*plant.loops, *(loop.inner for loop in plant.loops if loop.inner)]:
        parts = {"gain": True, "integral": loop.integral_time < math.inf, "derivative": loop.derivative_time}
        found |= {f"{loop.output} {part}": (OCTAVES, 8) for part, used in parts.items() if used}
    return found


class Term:
    """One PID with a weighted setpoint, a filtered measurement and no derivative of the setpoint."""

    def __init__(self, loop: Loop, tuning: dict, weight: float, y: float, output: float):
        self.loop = replace(
            loop,
            gain=loop.gain * tuning[f"{loop.output} gain"],
            integral_time=loop.integral_time * tuning.get(f"{loop.output} integral", 1),
            derivative_time=loop.derivative_time * tuning.get(f"{loop.output} derivative", 1),
        )
        self.weight, self.smoothing, self.y = weight, tuning["filter"], y
        self.integral = output - self.loop.gain * (weight - 1) * y

    def propose(self, setpoint: float, y: float) -> float:
        loop, change = self.loop, self.smoothing * (y - self.y)
        self.y += change
        self.integral += loop.gain * (setpoint - self.y) / loop.integral_time
        action = self.weight * setpoint - self.y - loop.derivative_time * change
        self.output = self.integral + loop.gain * action
        return self.output

    def accept(self, applied: float) -> None:
        """Anti-windup by back-calculation, with the integral time as the tracking time."""
        self.integral += (applied - self.output) / max(self.loop.integral_time, 1)


class PID:
    def __init__(self, plant: Plant, tuning: dict, back_off: float):
        self.plant, self.tuning, self.back_off = plant, tuning, back_off

    def update(self, y: np.ndarray, setpoint: dict, applied: np.ndarray | None = None) -> Command:
        plant, reading = self.plant, dict(zip(self.plant.outputs, y.tolist(), strict=True))
        if applied is not None:
            self.u = applied
            self.chains = [self._chain(*pair, reading) for pair in zip(plant.loops, applied, strict=True)]
        wanted = []
        for chain in self.chains:
            value, outer = setpoint[chain[0].loop.output], None
            for term in chain:
                value = plant.admissible(term.loop.output, value, self.back_off)
                if outer:
                    outer.accept(value)
                value, outer = term.propose(value, reading[term.loop.output]), term
            wanted.append(value)
        self.u = plant.limited(np.array(wanted), self.u)
        for chain, u in zip(self.chains, self.u.tolist(), strict=True):
            chain[-1].accept(u)
        return Command(self.u)

    def _chain(self, loop: Loop, u: float, reading: dict) -> list[Term]:
        weight, inner = self.tuning["setpoint weight"], loop.inner
        if inner is None:
            return [Term(loop, self.tuning, weight, reading[loop.output], u)]
        return [
            Term(loop, self.tuning, weight, reading[loop.output], reading[inner.output]),
            Term(inner, self.tuning, 1.0, reading[inner.output], u),
        ]

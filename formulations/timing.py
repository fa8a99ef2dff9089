"""How long the loop takes to move a signal, and so how far a plan must look ahead."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arrays import Array
from ddsmpc.core.unlimited import FAR_AWAY
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.terminal.regulator import Regulator
from ddsmpc.identification.predictor import Predictor, step_responses

SIMULATED_STEPS = 600  # at most
SETTLED = 1e-3  # the simulation ends once the state's change has fallen to this share of its largest
WRONG_WAY = 0.01  # a smaller share of the response is no inverse response
LASTING = 0.2  # a response that ends at a smaller share of its peak is a pulse, whose peak is the right way
USEFUL_INPUT = 0.3  # an input with less of the strongest one's effect is left out of a signal's timing


@dataclass(frozen=True)
class Timing:
    """Of one signal's answer to a lasting departure from u = K z, in steps."""

    dead_time: int  # apparent: where the line through 10% and 50% of the response starts
    inverse_response: int  # until it has stopped going the wrong way; zero if it never does
    rise: int  # until it has made 90%

    @property
    def start(self) -> int:
        """Before this step, the inputs cannot move the signal the right way."""
        return max(self.dead_time, self.inverse_response)

    @property
    def least_horizon(self) -> int:
        """A plan that sees little but the wrong way steers the wrong way, so it must see as much again."""
        return max(self.dead_time + 1, 2 * self.inverse_response)


def timings(plant: Dynamics, law: Regulator, rows: Array) -> list[Timing]:
    """For each of these weights on [u; y], through the input that moves it soonest."""
    if not len(rows):
        return []
    found = []
    for response in np.swapaxes(rows @ _step_responses(plant, law), 0, 1):
        peaks = np.abs(response).max(axis=0)
        useful = response.T[peaks >= USEFUL_INPUT * peaks.max()]
        found.append(min(map(_timing, useful), key=lambda timing: (timing.least_horizon, timing.rise)))
    return found


def braking_time(plant: Dynamics, spec: Specification) -> int:
    """The steps that the rate limits need to bring an input from an end of its range to the middle."""
    limits = spec.actuators
    # Without limits, the range is that of a uniform excitation with the record's standard deviation.
    span = limits.upper - limits.lower
    span = np.where(span < FAR_AWAY / 2 * plant.input_unit, span, 12**0.5 * plant.input_unit)
    rates = np.minimum(-limits.fall, limits.rise)
    return int(np.ceil(np.max(span[rates > 0] / 2 / rates[rates > 0], initial=0.0)))


def stopping_time(predictor: Predictor, plant: Dynamics, spec: Specification, most: int) -> int:
    """The steps that the input limits need to stop an output which runs at its bound as fast as they allow.

    It starts at rest, on the far side of the record or at the setpoint, and the inputs reverse just in time.
    """
    limits, sides = spec.actuators, spec.half_spaces
    if not np.isfinite(limits.upper - limits.lower).all() or spectral_radius(plant.A) > 1.01:
        return 0  # nothing limits the braking, or no fixed inputs describe it
    rest, longest = np.clip(predictor.input_mean, limits.lower, limits.upper), 0
    responses = (
        step_responses(predictor, 2 * most) * predictor.output_scale / predictor.input_scale[:, None, None]
    )
    for row, upper in zip(sides.outputs, sides.upper, strict=True):
        start = row @ predictor.output_mean - 2 * np.linalg.norm(row * predictor.output_scale)
        distance = upper - (start if spec.setpoint is None else min(start, row @ spec.setpoint))
        effects = (responses @ row).T
        rising = effects[np.abs(effects[:most]).argmax(axis=0), np.arange(len(rest))] > 0
        ahead, back = np.where(rising, [limits.upper, limits.lower], [limits.lower, limits.upper])
        run, braking = effects @ (ahead - rest), effects @ (back - ahead)
        for turn in range(1, most if row.any() and distance > 0 else 0):
            path = run[turn : turn + most] + braking[:most]
            if path.max() >= distance:
                longest = max(longest, int(np.argmax(path)) + 1)
                break
    return longest


def _step_responses(plant: Dynamics, law: Regulator) -> Array:
    """Steps x [u; y] x inputs. Each input's departure has the same cost."""
    departure = np.diag(1 / np.linalg.norm(law.input_root, axis=0))
    z, responses, largest = np.zeros_like(plant.B), [], 0.0
    for _ in range(SIMULATED_STEPS):
        u, last, z = law.K @ z + departure, z, law.closed_loop @ z + plant.B @ departure
        responses.append(np.vstack([u, z[-len(plant.output_unit) :]]))
        change = np.abs((z - last) / plant.state_unit[:, None]).max()
        largest = max(largest, change)
        if change < SETTLED * largest:
            break
    return np.array(responses)


def _timing(response: Array) -> Timing:
    peak = int(np.argmax(np.abs(response)))
    if response[-1] * response[peak] < -LASTING * response[peak] ** 2:  # the wrong way is the larger part
        peak += int(np.argmax(response[peak:] * response[-1]))
    share = response[: peak + 1] / (response[peak] or 1.0)
    wrong = np.flatnonzero(share < -WRONG_WAY)
    inverse = int(wrong[-1] + 1 + np.argmax(share[wrong[-1] + 1 :] >= 0)) if len(wrong) else 0
    tenth, half, most = (int(np.argmax(np.abs(share) >= level)) for level in (0.1, 0.5, 0.9))
    return Timing(max(0, int(tenth - (half - tenth) / 4)), inverse, most + 1)

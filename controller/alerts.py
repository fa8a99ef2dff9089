"""What is wrong with a running loop, as bits in its estimate and as `Alert`s in plain words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from ddsmpc.core.arrays import Array, Mask
from ddsmpc.formulations.problem import Problem
from ddsmpc.formulations.step_inputs import Estimate

AlertKind = Literal["wild", "frozen", "blind", "misfit", "unreachable"]
KINDS: tuple[AlertKind, ...] = get_args(AlertKind)
WILD, FROZEN, BLIND, MISFIT, UNREACHABLE = (1 << bit for bit in range(len(KINDS)))
# The estimate of a new load overshoots for some steps, and must not pass for one that no input can cancel.
LOAD_SETTLES = 15
QUIET_SHARE = 0.03  # with fewer large innovations than this, the plant has lately followed its model

# They name no numbers, so that an alert stays equal to itself, and Python's filter shows a repeated one once.
_MESSAGES = {
    "wild": (
        "A reading of {} is too far from its prediction to be believed, and counts as lost. If that happens "
        "often, check the sensor and its wiring."
    ),
    "frozen": (
        "The sensor of {} used to be noisy and now repeats itself, so its readings count as lost. Check it. "
        "If it only updates now and then, give NaN between its samples."
    ),
    "blind": (
        "There has been no usable reading of {} for a long time. The loop runs on its model alone, and "
        "cannot notice a load. Restore the sensor, or take the plant to a safe state."
    ),
    "misfit": (
        "The readings of {} contradict the model, so the loop answers them more calmly, and may break its "
        "bounds more often. Check the sensor and the actuators. If the plant has changed, call refit with a "
        "new log. If the inputs arrive late, give input_delay."
    ),
    "unreachable": (
        "The setpoint of {} is out of the inputs' reach, and the controller does what comes nearest to it. "
        "Change the setpoint, widen the limits, or look for a large load."
    ),
}


@dataclass(frozen=True)
class Alert:
    """Something that is wrong with a running loop. `Step.alerts` holds it for as long as its cause lasts.

    Attributes
    ----------
    kind : {"wild", "frozen", "blind", "misfit", "unreachable"}
        A reading was not believed; a sensor repeats itself; an output has been lost for long; the readings
        contradict the model; or the inputs cannot hold the setpoint. All but the last need `guard`.
    channel : str or None
        The output that it concerns.
    message : str
        What is wrong, and what to do.

    Examples
    --------
    >>> import ddsmpc, scipy.signal, warnings
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> controller = ddsmpc.design(data, input_limits=(-1, 1))
    >>> with warnings.catch_warnings(action="ignore"):
    ...     step = controller.update(0.0, setpoint=2)
    >>> [(alert.kind, alert.channel) for alert in step.alerts]
    [('unreachable', 'y0')]
    """

    kind: AlertKind
    channel: str | None
    message: str


def alerts_in(bits: Array, names: tuple[str, ...]) -> tuple[Alert, ...]:
    return tuple(
        Alert(kind, name, _MESSAGES[kind].format(name))
        for bit, kind in enumerate(KINDS)
        for name, own in zip(names, bits.tolist(), strict=True)
        if int(own) >> bit & 1
    )


def with_reach(problem: Problem, last: Estimate, now: Estimate, unreachable: Mask | None) -> Estimate:
    """`unreachable` is the target's. An alert that has begun lasts until its count is back at zero."""
    wait, bits = LOAD_SETTLES * (problem.spec.offset_gain > 0), now.alerts.astype(int) & ~UNREACHABLE
    # A model that does not fit says nothing about what the inputs can reach.
    counts = (False if unreachable is None else unreachable) & ~(bits & MISFIT).any()
    # Where the guard has seen no sign of a new load, the cause is something that the step was given.
    is_certain = now.screened and not (now.lost.any() or np.any(now.large_share >= QUIET_SHARE))
    count = np.clip(now.out_of_reach + np.where(counts, wait + 1 if is_certain else 1, -1), 0, wait + 1)
    alerted = count > np.where(last.alerts.astype(int) & UNREACHABLE, 0, wait)
    return replace(now, out_of_reach=count, alerts=(bits | UNREACHABLE * alerted).astype(float))

"""For scale: `ddsmpc.design` with the settings of release 0.1's guide. It also runs on that release."""

import inspect
from collections import deque
from typing import Any

import numpy as np

import ddsmpc

SETTINGS = dict(use_current_output=True, offset_free=True, selection="measured_first")


class Guide:
    """Keeps the histories that `step` needs, as if the plant had rested before the first sample."""

    def __init__(self, data: ddsmpc.Recording, **keywords: Any):
        if "noise_model" in inspect.signature(ddsmpc.design).parameters:
            keywords["noise_model"] = "white"
        self.controller = ddsmpc.design(data, **SETTINGS, **keywords)

    def update(self, y: np.ndarray, setpoint: dict, applied: np.ndarray | None = None) -> ddsmpc.Step:
        if applied is not None:
            lag = self.controller.predictor.lag
            self.u_past, self.y_past = deque([applied] * lag, lag), deque([y] * lag, lag)
        self.y_past.append(y)
        step = self.controller.step(np.array(self.u_past), np.array(self.y_past), setpoint)
        self.u_past.append(step.u)
        return step

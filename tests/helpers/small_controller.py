"""A controller that is quick to design on every backend."""

import numpy as np
from support import HEATER

import ddsmpc

COLD = [0.0], [-2.0]  # from this past a step needs a solver, and its input is at the upper limit, 1


def small_controller(**overrides):
    keywords = dict(lag=1, horizon=3, Q=1, R=0.1, terminal="cost", disturbance_cov=HEATER.cov, setpoint=0.4)
    keywords |= dict(constraints=[ddsmpc.Bound(output=0, upper=1, risk=0.1)], input_limits=(-0.5, 1))
    return ddsmpc.design(HEATER.record(np.random.default_rng(0)), feedthrough=False, **(keywords | overrides))


def assert_solves(controller):
    controller.reset()
    step = controller.step(*COLD)
    assert (step.status, step.failures) == ("optimal", ()) and step.solves and abs(step.u[0] - 1) < 1e-6
    return step

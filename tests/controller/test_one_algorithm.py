"""One closed loop through the C step, a conic backend and the nonlinear formulation."""

import numpy as np
import pytest
from support import HEATER, Plant, Unreliable, unreliable_c_step

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

LAGGING = Plant(np.array([[0.15, 0.1, -0.3, 1.1]]), np.array([[0.2]]), np.array([[0.0025]]))
OUTAGES = (2, 22, 23)  # steps in which every solve fails
OVERRIDE, WILD_READING, NEW_SETPOINT = 9, 14, 20


def trace(plant, wild, now, **keywords):
    """Each step's status, initial condition, number of failures, input and offset."""
    rng = np.random.default_rng(0)
    controller = ddsmpc.design(
        plant.record(rng),
        lag=plant.lag,
        horizon=5,
        setpoint=1.0,
        constraints=[ddsmpc.Bound(output=0, lower=-1.5, upper=1.2)],
        input_limits=(-1, 0.8),
        selection="measured_first",
        terminal="cost",
        **keywords,
    )
    z, u, y, rows = np.zeros(plant.nz), [0.0] * plant.lag, [0.0] * plant.lag, []
    for now[0], w in enumerate(plant.noise(rng, 32) + 0.03):
        step = controller.step(u, y, setpoint=-1.3 if now[0] == NEW_SETPOINT else None)
        u.append(-0.6 if now[0] == OVERRIDE else step.u[0])
        z = plant.advance(z, [u[-1]], w)
        y.append(wild if now[0] == WILD_READING else z[-1])
        offset = controller._engine.memory.estimate.offset[0]
        rows.append((step.status, step.initial_condition, bool(step.failures), step.u[0], offset))
    return [list(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("offset_free", [True, False])
@pytest.mark.parametrize("wild", [6.0, 1e9])
@pytest.mark.parametrize("plant", [HEATER, LAGGING], ids=["first order", "second order"])
def test_every_engine_takes_the_same_steps(plant, wild, offset_free):
    now = [0]

    def fault():
        return "stall" if now[0] in OUTAGES else None

    def run(**keywords):
        return trace(plant, wild, now, offset_free=offset_free, **keywords)

    with unreliable_c_step(fault):
        statuses, starts, failed, inputs, offsets = run(backend="structured")
    assert {"optimal", "softened"} <= set(statuses) and any(failed)
    assert (np.abs(np.diff(offsets)).max() > 0.1) == offset_free, "a wild reading must move the offset"

    for other in (
        run(backend=Unreliable(fault, "clarabel")),
        run(backend=Unreliable(fault, "ipopt"), extra_cost=lambda plan: 0),
    ):
        assert other[:2] == [statuses, starts]
        np.testing.assert_allclose(other[3], inputs, atol=1e-4)
        np.testing.assert_allclose(other[4], offsets, atol=1e-5)

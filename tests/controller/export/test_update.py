"""`NAME_update` and the adaptive margins of an export, against Python."""

import numpy as np
import pytest
from processes import first_order, held_levels, logged

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


@pytest.fixture(scope="module", params=["embedded", "ipopt"])
def twins(request, exported):
    controller = ddsmpc.tune(
        logged(first_order(), held_levels(400, (-1, 1), 5)),
        lag=3,
        horizon=4,
        setpoint=0.5,
        input_limits=(-1, 1),
        constraints=[ddsmpc.Bound(output=0, lower=-0.8, upper=0.5)],
        backend={"embedded": "structured", "ipopt": "ipopt"}[request.param],
    )
    return controller, exported(controller, request.param)


@pytest.fixture
def fresh(twins):
    twins[0].reset(), twins[1].ask("r")
    return twins


def test_it_follows_python_through_lost_samples_manual_control_and_a_load_that_is_too_large(fresh):
    in_python, in_c = fresh
    # IPOPT is slow to prove a step infeasible, so its load ends before the constraint is reported as unkept.
    is_long = in_python.backend == "structured"
    process, applied, seen = first_order(load=lambda k: 3.0 * (k >= 40), start=0.2), None, set()
    for k in range(115 if is_long else 46):
        y, setpoint = np.nan if k in (0, 8, 9, 50) else process.read(), [0.3] if k == 30 else None
        expected, found = in_python.update(y, applied, setpoint), in_c.update(y, applied, setpoint)
        assert (found.status, found.unkept) == (expected.status, expected.unkept)
        assert found.u == pytest.approx(expected.u, abs=1e-6)
        applied = np.array([0.1]) if 20 <= k < 25 else None
        process.apply(expected.u if applied is None else applied)
        seen |= {expected.status, expected.unkept}
    assert seen == {"optimal", "softened", None, *["y0 <= 0.5"] * is_long}
    assert len(in_python.margins) == 2
    for ours, theirs in zip(in_c.margins, in_python.margins, strict=True):
        assert ours == pytest.approx({name: getattr(theirs, name) for name in ours})


def test_a_bad_value_holds_the_last_input_and_changes_nothing(fresh):
    in_python, in_c = fresh
    assert in_c.update(np.inf).status == "bad input"
    first = in_c.update(0.45, [0.4])
    assert first.u == pytest.approx(in_python.update(0.45, 0.4).u, abs=1e-6)
    for bad in (in_c.update(-np.inf), in_c.update(1e200), in_c.update(0.45, [np.nan])):
        assert (bad.status, bad.u) == ("bad input", first.u)
    assert in_c.update(0.46).u == pytest.approx(in_python.update(0.46).u, abs=1e-6)


def test_an_update_that_is_out_of_time_falls_back(fresh):
    step = fresh[1].update(-0.7, allowed=0)
    assert step.status == "softened" and "time limit" in step.failure and abs(step.u[0]) <= 1

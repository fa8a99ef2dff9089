"""A sum of slow sines does not show how a plant answers a sudden change."""

import os
from pathlib import Path

import numpy as np
import pytest

import ddsmpc


def tanks_under_sines(seed):
    rng, k = np.random.default_rng(seed), np.arange(1000)
    u = np.cos(2 * np.pi * np.outer(k, np.arange(1, 40)) / 1000 + rng.uniform(0, 7, 39)).sum(axis=1)
    u, levels, y = 3 + 0.8 * u / u.std(), np.array([5.0, 5.0]), []
    for pump in u:
        y.append(levels[1] + rng.normal(0, 0.03))
        flows = 0.21 * np.sqrt(levels)
        levels = levels + np.array([0.16 * pump - flows[0], flows[0] - flows[1]])
    return u, np.array(y)


@pytest.mark.skipif("DDSMPC_RECORDINGS" not in os.environ, reason="DDSMPC_RECORDINGS is not set")
@pytest.mark.filterwarnings("ignore::ddsmpc.DataWarning", "ignore::ddsmpc.DesignWarning")
@pytest.mark.parametrize("part", ["Est", "Val"])
def test_tune_makes_up_no_sudden_answer_of_the_real_tanks(part):
    path = Path(os.environ["DDSMPC_RECORDINGS"], "dataBenchmark.csv")
    predictor = ddsmpc.tune(ddsmpc.read_recording(path, [f"u{part}"], [f"y{part}"]), setpoint=5).predictor
    past = np.full((predictor.lag, 1), 3.0), np.full((predictor.lag, 1), 5.0)
    stepped, held = (predictor.predict(*past, np.full((3, 1), pump)).mean for pump in (4.0, 3.0))
    # The pump fills the upper tank, so the lower one cannot jump. In the end it rises by over 3.
    assert np.abs(stepped - held).max() < 0.15


def test_a_jump_over_a_hole_does_not_hide_that_an_input_is_smooth():
    u, y = (np.delete(each, np.s_[300:330]) for each in tanks_under_sines(0))
    assert abs(u[300] - u[299]) > 0.3
    findings = ddsmpc.check(ddsmpc.Recording(u, y, breaks=[300])).findings
    assert any("moves only smoothly" in finding.message for finding in findings)

"""The office benchmark, for two days."""

import numpy as np
import pytest

pytest.importorskip("pyenergyplus", exc_type=ImportError)

from benchmarks.office.laws import Predictive, Thermostat
from benchmarks.office.task import LOG_DAYS, START, closed_loop


def test_tune_heats_more_cheaply_than_a_thermostat_from_the_same_log():
    peer = closed_loop(Thermostat(2, 0.5, 2), "Chicago", seed=2, days=LOG_DAYS + 2)
    law = Predictive(peer.weather)
    ours = closed_loop(law, "Chicago", seed=2, days=LOG_DAYS + 2)
    assert np.array_equal(ours.measured[: START + 1], peer.measured[: START + 1])
    assert law.controller.settings["use_current_output"], "the log was taken under feedback"
    assert ours.bill < peer.bill
    assert ours.too_cold < 0.15  # of 96 office steps, before the margins have learnt anything
    assert np.mean(law.optimal) > 0.95


def test_an_error_in_a_law_comes_through_energyplus():
    with pytest.raises(ZeroDivisionError):
        closed_loop(lambda k, run: 1 / 0, "Chicago", seed=0, days=LOG_DAYS + 1)

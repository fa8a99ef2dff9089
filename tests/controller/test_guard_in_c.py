"""The C step against the Python step, with `tune`'s settings, on random plants that have a bad day."""

from collections import Counter
from dataclasses import fields

import numpy as np
import pytest
from bad_days import BadDay, tuned_like
from random_problems import in_python

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def compare(seed):
    """Both start each step from the same memory, so that no difference can grow. Returns what was met."""
    rng, met = np.random.default_rng(seed), Counter()
    native, plant = tuned_like(rng)
    python, day = in_python(native), BadDay(plant, rng)
    for _ in range(day.steps):
        python._engine.memory = native._engine.memory
        y, given = day.ask()
        found, expected = (each.update(y, **given) for each in (native, python))
        assert (found.status, found.alerts, found.unkept) == (
            expected.status,
            expected.alerts,
            expected.unkept,
        )
        np.testing.assert_allclose(found.planned_inputs, expected.planned_inputs, atol=1e-5)
        assert found.cost == pytest.approx(expected.cost, rel=1e-5, abs=1e-6)
        ours, theirs = native._engine.memory.estimate, python._engine.memory.estimate
        for name in (entry.name for entry in fields(ours)):
            tolerance = 1e-5 if name in ("commanded", "planned") else 1e-8
            np.testing.assert_allclose(
                getattr(ours, name), getattr(theirs, name), 1e-8, tolerance, err_msg=name
            )
        met.update(alert.kind for alert in found.alerts)
        met.update(["stronger"] * (found._allowance is not None) + ["violated"] * bool(ours.violations.any()))
        day.apply(found.u)
    return met


@pytest.mark.parametrize(
    "seeds", [range(3), pytest.param(range(3, 16), marks=pytest.mark.slow)], ids=["some", "more"]
)
def test_it_equals_the_python_algorithm(seeds):
    met = sum(map(compare, seeds), Counter())
    assert all(
        met[kind] for kind in ("wild", "frozen", "blind", "misfit", "unreachable", "stronger", "violated")
    ), met

"""Faults of `tune`'s controllers that showed on a plant of the field benchmark."""

import pytest

import ddsmpc
from benchmarks.field import catalogue, logs
from benchmarks.field.loop import keywords, run
from benchmarks.field.signals import record

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

PLANTS = catalogue.plants()


def test_noise_on_an_output_that_is_only_bounded_does_not_shake_the_input():
    """With a quick estimate of the offsets that no input can cancel, it moves by 5% of its range a step."""
    scores = run(PLANTS["furnace"], seed=0)[0]
    assert scores.movement < 0.025 and scores.violations < 0.1


def test_a_plan_that_rides_an_untracked_bound_does_not_ring():
    """On this log the trials alone ask for so small a weight that the input moves by 2.3% a step."""
    scores = run(PLANTS["drive"], seed=5001)[0]
    assert scores.movement < 0.01 and scores.violations < 0.1


def test_single_precision_relaxes_low_authority_rows_as_double_does(tmp_path):
    """With two slacks, this export's self-test was off by 65 times its tolerance, and it was refused."""
    plant = PLANTS["heaters"]
    controller = ddsmpc.tune(record(plant, 6001), **keywords(plant))
    assert (controller.export(tmp_path, precision="single") / "controller.h").exists()


@pytest.mark.parametrize("name", ["room", "ship"])
def test_a_drifting_plant_is_fitted_across_the_many_holes_that_a_saturated_sensor_leaves(name):
    found = logs.outcomes("tuning", name, 6001, ["saturated"])
    assert found["saturated"].error < 1.1 * found["clean"].error

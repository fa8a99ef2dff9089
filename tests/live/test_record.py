"""The experiment, on plants whose every move the test sees."""

import numpy as np
import pytest

import ddsmpc
from ddsmpc.live.alerts import PlantError
from tests.live.rig import PERIOD, Heater, Rig, rows_of

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.DataWarning")


def test_it_stops_by_itself_with_a_log_that_shows_the_true_gain(tmp_path):
    rig = Rig(tmp_path, Heater(gain=0.5))
    data = ddsmpc.read_recording(rig.record(), "heater", "T")
    assert rig.experiment.is_enough and 300 <= len(data) < 1000
    assert data.sample_time == PERIOD and data.breaks == ()
    assert [*data.u[:, 0], 0] == pytest.approx(rig.plant.written(), rel=1e-9)
    assert data.y[:, 0] == pytest.approx(rig.plant.history, abs=0.25)
    assert ddsmpc.tune(data, setpoint=50).steady_input == pytest.approx(60, rel=0.02)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))])
@pytest.mark.parametrize(
    "plant",
    [
        dict(gain=2),
        dict(gain=5, speed=0.9),
        dict(gain=2, speed=0.02, delay=6),
        dict(gain=50, speed=0.0005),
        dict(gain=-0.5, power=10),
    ],
    ids=["strong", "quick", "dead time", "nearly integrating", "cooler"],
)
def test_it_keeps_from_trip_values_that_full_power_would_pass(plant, seed, tmp_path):
    rig = Rig(tmp_path, Heater(**plant, seed=seed), record={"hold": 8 + seed})
    rig.record(600)
    history, first = np.array(rig.plant.history), rig.plant.history[0]
    assert history.min() > 5 and history.max() < 80
    assert np.ptp(history) > 0.3 * (80 - first if plant["gain"] > 0 else first - 5)  # and still uses the room


def test_it_keeps_its_range_and_the_rate_limits_and_starts_where_the_plant_is(tmp_path):
    inputs = {"heater": {"record": [20, 60]}}
    rig = Rig(tmp_path, Heater(40), inputs=inputs, controller={"rate_limits": [-2, 3]}, record={"hold": 8})
    rig.record(300)  # its moves take 130 samples to reach their full range
    u = np.array([40, *rig.plant.written()[:-1]])
    assert 20 <= u.min() < 30 and 50 < u.max() <= 60
    assert np.diff(u).min() >= -2 - 1e-12 and np.diff(u).max() <= 3 + 1e-12


def test_a_trip_ends_it_safely_and_keeps_the_log(tmp_path):
    rig = Rig(tmp_path, Heater(40), inputs={"heater": {"safe": 7}})
    rig.at(20, lambda: rig.plant.values.update(outdoor=100))
    with pytest.raises(PlantError, match="Tripped: T read"):
        rig.record()
    rows = rows_of(tmp_path / "log.csv")
    assert float(rows[-2]["T"]) < 80 < float(rows[-1]["T"])
    assert rig.plant.written()[len(rows) - 1 :] == [7, 7]


def test_an_error_code_is_a_hole_unless_it_lasts(tmp_path):
    rig = Rig(tmp_path, Heater(40))
    rig.at(20, false_reading=-127)
    rig.at(21, false_reading=None)
    rig.at(40, false_reading=-127)
    with pytest.raises(PlantError, match="T read -127"):
        rig.record()
    readings = [row["T"] for row in rows_of(tmp_path / "log.csv")]
    assert [k for k, cell in enumerate(readings) if not cell] == [20, 40, 41] and len(readings) == 43


def test_blind_it_makes_no_new_move_then_goes_safe_and_later_goes_on(tmp_path):
    rig = Rig(tmp_path, Heater(40))
    rig.at(20, false_reading=np.nan)
    rig.at(35, false_reading=None)
    rig.record(50)
    written = rig.plant.written()
    assert written[20:35] == [written[19]] * 9 + [0] * 6 and min(written[35:50]) > 0


@pytest.mark.parametrize(
    ("reading", "message"), [(90, "outside its trip range"), (np.nan, "no believed reading")]
)
def test_it_writes_nothing_to_a_plant_that_it_cannot_start_on(reading, message, tmp_path):
    rig = Rig(tmp_path)
    rig.plant.false_reading = reading
    with pytest.raises(PlantError, match=f"{message}.*Nothing was written"):
        rig.record()
    assert rig.plant.writes == []


def test_it_adds_to_its_own_log_after_a_torn_row_and_to_no_other_file(tmp_path):
    log = Rig(tmp_path).record(30)
    log.write_bytes(log.read_bytes()[:-8])
    Rig(tmp_path, epoch=1_760_000_000).record(30)
    data = ddsmpc.read_recording(log, "heater", "T")
    assert (len(data), data.breaks) == (59, (29,))

    log.write_text("my notes\n")
    with pytest.raises(ddsmpc.SettingsError, match="another name"):
        Rig(tmp_path).record(30)
    assert log.read_text() == "my notes\n"


def test_it_gives_up_on_a_device_that_refuses_every_write(tmp_path):
    rig = Rig(tmp_path, inputs={"heater": {"safe": "hold"}})
    rig.plant.refuses = True
    with pytest.raises(PlantError, match="Cannot write heater: it is in local mode"):
        rig.record()
    assert rig.experiment.rows == 10


def test_it_keeps_a_limit_that_two_inputs_share(tmp_path):
    fuse = {"inputs": {"heater": 1, "outdoor": 2}, "upper": 120, "risk": 0}
    second, outputs = {"outdoor": {"limits": [10, 40], "safe": 10}}, {"T": {"trip": None}}
    rig = Rig(tmp_path, inputs=second, outputs=outputs, controller={"constraints": [fuse]})
    rig.record(140)
    total = np.array(rig.plant.written()) + 2 * np.array(rig.plant.written("outdoor"))
    assert 119 < total.max() <= 120

"""Setpoints, bounds, prices and forecasts from a file that changes under the loop."""

import time
from datetime import UTC, datetime

import numpy as np
import pytest

import ddsmpc
from tests.live.rig import EPOCH, PERIOD, Heater, Rig, logged, tuned


def at(step):
    return datetime.fromtimestamp(EPOCH + step * PERIOD, UTC).isoformat()


def scheduled(folder, text, **changes):
    (folder / "plan.csv").write_text(text, encoding="utf-8")
    rig = Rig(folder, Heater(37.5), schedule="plan.csv", exogenous={"outdoor": {}}, **changes)
    rig.prepare(tuned(with_outdoor=True))
    return rig


@pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning")
def test_each_step_gets_the_rows_that_one_would_give_by_hand(tmp_path):
    header = "time,setpoint.T,hot.upper,price.heater,outdoor"
    rig = scheduled(
        tmp_path, f"{header}\n{at(-5)},,,,20\n{at(6)},55,,0.002,\n{at(9)},,53,,12\n{at(99)},,,,12\n"
    )
    rig.at(10, lambda: rig.plant.values.update(outdoor=13))
    rig.loop.run(20)
    by_hand, u = ddsmpc.load(tmp_path / "controller.npz"), [37.5, *rig.plant.written()]
    assert (
        by_hand.predictor.use_current_output
    )  # so the first row of a setpoint or a bound is the next sample's
    for k, (y, outdoor) in enumerate(zip(rig.column("T"), rig.column("outdoor"), strict=True)):
        ahead = k + np.arange(by_hand.predictor.horizon)
        step = by_hand.update(
            float(y),
            u[k],
            np.where(ahead + 1 >= 6, 55, 50),
            bounds={"hot": (None, np.where(ahead + 1 >= 9, 53, 60))},
            input_price=np.where(ahead >= 6, 0.002, 0),
            exogenous=np.r_[float(outdoor), np.where(ahead[1:] >= 9, 12, 20)],
        )
        assert step.u.item() == pytest.approx(u[k + 1], abs=1e-4)
    assert rig.column("setpoint.T") == ["50"] * 6 + ["55"] * 14


def test_a_controller_whose_design_has_rows_of_prices_runs(tmp_path):
    (tmp_path / "plan.csv").write_text(f"time,setpoint.T\n{at(0)},52\n")
    rig = Rig(tmp_path, Heater(37.5), schedule="plan.csv")
    settings = tuned().settings | {"input_price": [1e-4, 1e-4, 0]}
    rig.prepare(ddsmpc.design(logged(False), **settings))
    rig.loop.run(40)
    assert abs(rig.plant.temperature - 52) < 0.3


def test_a_changed_file_is_followed_and_a_removed_column_leaves_nothing_behind(tmp_path):
    rig = scheduled(tmp_path, f"time,hot.upper\n{at(0)},45\n")
    rig.at(40, lambda: (tmp_path / "plan.csv").write_text(f"time;setpoint.T;Note\n{at(0)};55,5;warm\n"))
    rig.loop.run(80)
    assert 44 < rig.plant.history[39] < 45.2 and abs(rig.plant.temperature - 55.5) < 0.3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot be read"),
        ("", "is empty"),
        ("time,setpoint.T\n", "no "),
        ("time,setpoint.T\n06:00,warm\n", "'warm'"),
        ("time,setpoint.T\n06:00,85\n", "trips at"),
        ("time,setpont.T\n06:00,50\n", "'setpont.T' means nothing"),
        ("time,setpoint.T\n01/02/2025 06:00,50\n", "not a time"),
        ("time,setpoint.T\n07:00,50\n06:00,51\n", "rising order"),
        ("time,hot.lower,hot.upper\n06:00,40,\n07:00,,70\n09:00,,30\n", "cross"),
        ("time,hot.upper\n06:00,5\n", "cross"),
        ("time,price.heater\n06:00,1e40\n", "1e+40"),
    ],
)
def test_a_file_that_cannot_be_used_leaves_the_last_good_one(text, cause, tmp_path):
    good, path = f"time,setpoint.T\n{at(0)},50\n{at(8)},52\n", tmp_path / "plan.csv"
    rig = scheduled(tmp_path, good)
    rig.at(3, path.unlink if text is None else lambda: path.write_text(text))
    rig.at(10, lambda: path.write_text(good))
    rig.loop.run(12)
    assert rig.column("alerts") == [""] * 3 + ["schedule"] * 7 + [""] * 2
    assert rig.column("setpoint.T") == ["50"] * 8 + ["52"] * 4
    assert sum(cause in message for message in rig.said if "schedule" in message and "ALERT" in message) == 1


def test_a_file_that_is_still_being_written_is_not_taken(tmp_path):
    rig, path = scheduled(tmp_path, f"time,setpoint.T\n{at(0)},50\n"), tmp_path / "plan.csv"
    path.write_text(f"time,setpoint.T\n{at(0)},7")

    def growing(seconds):
        with path.open("a") as file:
            file.write("0")

    rig.clock.sleep = growing
    rig.loop.schedule.follow_file(rig.said.append)
    assert rig.loop.schedule.setpoints_at(EPOCH) == {"T": 50}


def test_a_bad_file_at_the_start_is_an_error(tmp_path):
    with pytest.raises(ddsmpc.DataError, match=r"schedule in .*loop.toml.*'T' means nothing.*setpoint.T"):
        scheduled(tmp_path, "time,T\n06:00,50\n")


@pytest.fixture
def in_berlin(monkeypatch):
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


def test_times_with_no_zone_are_local_and_times_of_day_repeat(tmp_path, in_berlin):
    def setpoints(text, *moments):
        schedule = scheduled(tmp_path, f"time,setpoint.T\n{text}").loop.schedule
        return [schedule.setpoints_at(datetime.fromisoformat(moment).timestamp())["T"] for moment in moments]

    winter, summer = ("2025-01-10T04:59Z", "2025-01-10T05:00Z"), ("2025-07-10T03:59Z", "2025-07-10T04:00Z")
    assert setpoints("6:00,55\n22:00,45\n", *winter, *summer) == [45, 55, 45, 55]
    assert setpoints("2025/07/10 06:00,55\n", *summer) == [50, 55]


def test_a_forecast_stands_in_for_a_lost_signal_and_says_when_it_runs_out(tmp_path):
    rig = scheduled(tmp_path, f"time,outdoor\n{at(0)},20\n{at(10)},5\n{at(50)},5\n")
    read = rig.plant.read
    rig.plant.read = lambda channel: (
        np.nan if channel.address == "outdoor" and rig.clock.steps > 5 else read(channel)
    )
    rig.at(11, lambda: rig.plant.values.update(outdoor=5))
    rig.loop.run(55)
    assert np.abs(np.array(rig.plant.history) - 50).max() < 0.6  # unforeseen, the first step costs 2.25
    assert rig.column("alerts")[50:52] == ["lost:outdoor", "lost:outdoor forecast:outdoor"]


def test_the_page_cannot_change_a_scheduled_setpoint(tmp_path):
    with pytest.raises(ddsmpc.SettingsError, match="Change it there"):
        scheduled(tmp_path, "time,setpoint.T\n06:00,50\n").loop.change_setpoint("T", 40.0)

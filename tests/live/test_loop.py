"""The running loop, on a simulated clock and a heater in memory."""

import json
import shutil
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import ddsmpc
from ddsmpc.live import folder, loop as loop_module
from ddsmpc.live.alerts import PlantError
from ddsmpc.live.journal import locked
from tests.live.rig import EPOCH, PERIOD, Heater, Rig, logged, rows_of, tuned, wait_until


def alerted(rig, label):
    return [step for step, cell in enumerate(rig.column("alerts")) if label in cell.split()]


def heat_wave(rig, first, last):
    rig.at(first, lambda: rig.plant.values.update(outdoor=95))
    rig.at(last, lambda: rig.plant.values.update(outdoor=20))


def test_a_healthy_run_has_no_alert_and_a_journal_that_reads_as_a_log(tmp_path):
    rig = Rig(tmp_path, Heater(30), heartbeat={"address": "beat"})
    rig.prepare().run(150)
    data = ddsmpc.read_recording(rig.out / "journal.csv", "heater", "T")
    assert (len(data), data.sample_time, data.breaks) == (150, PERIOD, ())
    assert [*data.u[:, 0], 0] == pytest.approx(rig.plant.written(), rel=1e-9)
    assert np.abs(data.y[-100:] - 50).max() < 0.3 and set(rig.column("alerts")) == {""}
    assert rig.plant.written("beat") == [*range(1, 101), *range(1, 51)]


def test_watching_writes_nothing_whatever_happens(tmp_path):
    rig = Rig(tmp_path, Heater(30), heartbeat={"address": "beat"})
    heat_wave(rig, 5, 25)
    rig.at(40, false_reading=np.nan)
    rig.at(60, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        rig.prepare(automatic=False).run()
    assert alerted(rig, "trip") and alerted(rig, "blind:T") and rig.plant.writes == []
    assert float(rig.column("proposed.heater")[2]) > 30


def test_it_takes_over_without_a_bump_and_lets_go_without_a_write(tmp_path):
    rig = Rig(tmp_path, Heater(20))
    rig.plant.values["outdoor"] = 34  # so a person holds 50 degrees with 20%, where the model needs 37.5%
    rig.at(100, lambda: rig.loop.switch(True))
    rig.at(120, lambda: rig.loop.switch(False))
    rig.prepare(automatic=False).run(130)
    assert len(rig.plant.written()) == 20
    assert np.abs(np.array(rig.plant.written()) - 20).max() < 3
    assert np.abs(np.array(rig.plant.history[100:120]) - 50).max() < 0.3


def test_an_input_that_cannot_be_read_back_is_taken_to_hold_the_plant(tmp_path):
    rig = Rig(tmp_path, Heater(37.5), inputs={"heater": {"readback": False}})
    rig.at(30, lambda: rig.loop.switch(True))
    rig.prepare(automatic=False).run(40)
    assert alerted(rig, "unknown:heater") == list(range(30))
    assert rig.plant.written()[0] == pytest.approx(37.5, abs=3)


def test_a_trip_goes_safe_in_the_same_period_and_waits_for_a_person(tmp_path):
    rig = Rig(tmp_path, Heater(30), inputs={"heater": {"safe": 4}})
    heat_wave(rig, 20, 40)

    def too_early():
        with pytest.raises(ddsmpc.SettingsError, match="would trip at once"):
            rig.loop.switch(True)

    rig.at(39, too_early)
    rig.at(70, lambda: rig.loop.switch(True))
    rig.prepare().run(120)
    first = next(step for step, cell in enumerate(rig.column("T")) if cell and float(cell) > 80)
    assert rig.column("mode") == ["automatic"] * first + ["tripped"] * (70 - first) + ["automatic"] * 50
    assert set(rig.plant.written()[first:70]) == {4} and abs(rig.plant.temperature - 50) < 0.5


@pytest.mark.parametrize("change", [{}, {"controller": {"setpoint": {"T": 45}}}], ids=["same", "new design"])
def test_a_trip_outlasts_a_restart(change, tmp_path):
    rig = Rig(tmp_path)
    heat_wave(rig, 5, 99)
    with pytest.raises(PlantError, match="ended tripped"):
        rig.prepare().run(40)
    watching = Rig(tmp_path, Heater(30), **change)
    watching.prepare(automatic=False).run(3)
    again = Rig(tmp_path, Heater(30), **change)
    with pytest.raises(PlantError, match="--clear-trip"):
        again.prepare().run(3)
    assert watching.plant.writes == [] and set(again.plant.written()) == {0}


def test_a_long_blindness_goes_safe_until_the_readings_return(tmp_path):
    rig = Rig(tmp_path, Heater(37.5), blind_after=6)
    rig.at(20, false_reading=np.inf)
    rig.at(60, false_reading=None)
    rig.prepare().run(110)
    written = rig.plant.written()
    assert written[20:25] == pytest.approx([37.5] * 5, abs=2) and set(written[25:60]) == {0}
    assert max(rig.plant.history) < 52 and abs(rig.plant.temperature - 50) < 0.3


def test_nothing_is_written_before_the_first_reading(tmp_path):
    rig = Rig(tmp_path, Heater(37.5))
    rig.plant.false_reading = np.nan
    rig.at(4, false_reading=None)
    rig.prepare().run(6)
    assert rig.column("mode") == ["waiting"] * 4 + ["automatic"] * 2
    assert rig.plant.written() == pytest.approx([37.5, 37.5, 0], abs=3)


def test_an_exception_leaves_the_inputs_safe_but_for_those_to_hold(tmp_path):
    for safe, last in ((12, [12]), ("hold", [])):
        rig = Rig(tmp_path, inputs={"heater": {"safe": safe}})
        rig.at(5, lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            rig.prepare().run()
        assert rig.plant.written()[5:] == last
        assert "ZeroDivisionError" in rows_of(rig.out / "events.csv")[-1]["event"]


def test_the_heartbeat_stops_while_an_input_cannot_be_written(tmp_path):
    rig = Rig(tmp_path, heartbeat={"address": "beat"})
    write = rig.plant.write

    def refusing(channel, raw):
        rig.plant.refuses = channel.address == "heater" and rig.clock.steps in (3, 4)
        write(channel, raw)

    rig.plant.write = refusing
    rig.prepare().run(8)
    assert alerted(rig, "write:heater") == [3, 4] and len(rig.plant.written("beat")) == 6


@pytest.mark.parametrize(("pause", "missed"), [(0.4, 0), (0.6, 1), (3.2, 3), (1000.4, 1000)])
def test_after_a_pause_it_keeps_to_its_beat_with_no_burst(pause, missed, tmp_path):
    rig, times = Rig(tmp_path, Heater(37.5)), []
    write = rig.plant.write

    def slow(channel, raw):
        times.append(rig.clock.now / PERIOD)
        rig.clock.now += 0.137  # work that would add up to a drift
        write(channel, raw)

    rig.plant.write = slow
    rig.at(10, lambda: setattr(rig.clock, "now", rig.clock.now + pause * PERIOD))
    rig.prepare().run(30)
    expected = np.r_[np.arange(10), np.arange(10, 30) + missed] + (np.arange(30) == 10) * max(
        pause - missed, 0
    )
    assert times[:30] == pytest.approx(expected)
    assert alerted(rig, "late") == [10] * bool(missed)


def test_missed_periods_are_lost_samples_to_the_controller(tmp_path):
    rig = Rig(tmp_path, Heater(10))
    rig.at(2, lambda: setattr(rig.clock, "now", rig.clock.now + 2 * PERIOD))
    rig.prepare().run(4)
    by_hand, y, u = ddsmpc.load(tmp_path / "controller.npz"), rig.column("T"), rig.plant.written()
    readings, applied = [y[0], y[1], "nan", "nan", y[2], y[3]], [10, u[0], u[1], u[1], u[1], u[2]]
    steps = [by_hand.update(float(reading), acted) for reading, acted in zip(readings, applied, strict=True)]
    assert [steps[k].u.item() for k in (0, 1, 4, 5)] == pytest.approx(u[:4], abs=1e-5)


@pytest.mark.parametrize("jump", [86_400, -3600])
def test_a_jump_of_the_wall_clock_changes_no_write_and_leaves_no_hole(jump, tmp_path):
    runs = []
    for name, size in (("steady", 0), ("jumping", jump)):
        (tmp_path / name).mkdir()
        runs.append(rig := Rig(tmp_path / name))
        rig.at(10, lambda rig=rig, size=size: setattr(rig.clock, "epoch", EPOCH + size))
        rig.prepare().run(30)
    assert runs[0].plant.writes == rig.plant.writes and rig.clock.now == 29 * PERIOD
    assert runs[0].column("time") == rig.column("time")
    assert sum(f"moved by {jump:+} s" in message for message in rig.said) == 1


def test_it_resumes_with_what_it_had_learnt_and_the_setpoint_that_it_was_given(tmp_path):
    def rig_in(name, plant=None, epoch=EPOCH):
        (tmp_path / name).mkdir(exist_ok=True)
        rig = Rig(tmp_path / name, plant, epoch=epoch, inputs={"heater": {"safe": "hold"}})
        rig.plant.values["outdoor"] = 5
        return rig

    whole, first = rig_in("whole"), rig_in("parts")
    for rig, steps in ((whole, 20), (first, 10)):
        rig.at(7, lambda rig=rig: rig.loop.change_setpoint("T", 44.0))
        rig.prepare().run(steps)
    first.plant.advance()
    second = rig_in("parts", first.plant, EPOCH + 10 * PERIOD)
    second.prepare().run(10)
    assert second.plant.written() == pytest.approx(whole.plant.written(), abs=1e-6)
    assert second.loop.board.violations == whole.loop.board.violations


@pytest.mark.parametrize("away", [86_400, -86_400], ids=["a day", "a clock set back"])
def test_after_a_long_time_away_it_starts_from_the_plant_as_it_is(away, tmp_path):
    rig = Rig(tmp_path)
    rig.plant.values["outdoor"] = -10
    rig.at(3, lambda: rig.loop.change_setpoint("T", 44.0))
    rig.prepare().run(60)
    again = Rig(tmp_path, Heater(30), epoch=EPOCH + away)  # at rest on 44 degrees, and the cold is over
    again.prepare().run(20)
    assert again.plant.written()[:20] == pytest.approx([30] * 20, abs=3)


def test_a_damaged_state_may_hide_a_trip_and_a_newer_one_is_refused(tmp_path):
    rig = Rig(tmp_path)
    rig.prepare().run(2)
    (rig.out / "state.npz").write_bytes(b"")
    assert Rig(tmp_path).prepare().mode == "waiting"
    state = json.loads((rig.out / "state.json").read_text())
    for damage in ("", "[]", json.dumps(state | {"time": "x"})):
        (rig.out / "state.json").write_text(damage)
        assert Rig(tmp_path).prepare().mode == "tripped"
    (rig.out / "state.json").write_text(json.dumps(state | {"version": 2}))
    with pytest.raises(ddsmpc.DataError, match="Upgrade"):
        Rig(tmp_path).prepare()


def test_the_files_of_format_1_still_resume(tmp_path):
    """They were written by the first release that had a live loop. Never regenerate them."""
    shutil.copytree(Path(__file__).parent / "stored-v1", tmp_path, dirs_exist_ok=True)
    rig = Rig(tmp_path, Heater(30), epoch=EPOCH + 42 * PERIOD, file=tmp_path / "loop.toml")
    before = ddsmpc.read_recording(rig.out / "journal.csv", "heater", "T")
    rig.prepare(log=tmp_path / "log.csv").run(30)
    assert any("Resuming" in message for message in rig.said)
    assert len(before) == 40 and len(rig.column("T")) == 70 and abs(rig.plant.temperature - 44) < 0.3


@contextmanager
def no_room(size):
    """The system then cuts a write short and fails the next, as on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with mock.patch("sys.dont_write_bytecode", True):  # Python would keep a cache file that was cut short
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_is_an_alert_that_costs_no_step_and_tears_no_file(tmp_path):
    rig = Rig(tmp_path)
    rig.prepare().run(2)
    rig, seen = Rig(tmp_path), []
    loop = rig.prepare()
    with ExitStack() as full:
        rig.at(10, lambda: full.enter_context(no_room((rig.out / "journal.csv").stat().st_size + 20)))
        rig.at(19, lambda: loop.change_setpoint("T", 45.0))
        rig.at(
            20, lambda: seen.extend([*loop.board.alerts, ddsmpc.load(rig.out / "state.npz"), full.close()])
        )
        rig.at(30, lambda: loop.change_setpoint("T", 50.0))
        loop.run(60)
    assert seen[0].kind == "disk" and "journal.csv" in seen[0].message and "state.npz" in seen[0].message
    assert len(rig.plant.written()) == 61 and abs(rig.plant.temperature - 50) < 0.3
    assert rig.column("format") == ["1"] * 52 and loop.board.alerts == []


def test_a_full_disk_ends_an_experiment_safely(tmp_path):
    rig = Rig(tmp_path, Heater(40))
    with pytest.raises(PlantError, match="rows so far are kept"), no_room(2000):
        rig.record()
    assert len(ddsmpc.read_recording(tmp_path / "log.csv", "heater", "T")) == len(rig.plant.written()) - 2
    assert rig.plant.written()[-1] == 0


def test_the_disk_stays_bounded_and_keeps_the_newest_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "JOURNAL_BYTES", 2000)
    rig = Rig(tmp_path)
    rig.prepare().run(300)
    files = [rig.out / f"journal{age}.csv" for age in (".3", ".2", ".1", "")]
    assert set(rig.out.glob("journal*")) == set(files) and max(f.stat().st_size for f in files) < 2200
    kept = [float(row["heater"]) for file in files for row in rows_of(file)]
    assert kept == pytest.approx(rig.plant.written()[-1 - len(kept) : -1])


def test_two_instances_do_not_share_a_folder(tmp_path):
    with locked(tmp_path / ".lock", tmp_path, "--out"):
        second = locked(tmp_path / ".lock", tmp_path, "--out")
        with pytest.raises(ddsmpc.SettingsError, match="Another ddsmpc"):
            second.__enter__()


def test_violations_are_counted_from_the_readings_in_automatic(tmp_path):
    rig = Rig(tmp_path, Heater(70), controller={"setpoint": {"T": 60}})
    rig.at(10, lambda: rig.loop.switch(True))
    rig.prepare(automatic=False).run(200)
    broken = sum(float(cell) > 60 for cell in rig.column("T")[10:])
    assert broken and rig.loop.view(-1)["violations"] == [
        dict(name="T <= hot", risk=0.1, broken=broken, counted=190)
    ]


def test_a_saved_controller_for_another_plant_is_refused(tmp_path):
    with pytest.raises(ddsmpc.SettingsError, match=r"\[exogenous\].*same names"):
        Rig(tmp_path).prepare(tuned(with_outdoor=True))
    log = Rig(tmp_path).record(20)
    with pytest.raises(ddsmpc.SettingsError, match=r"period .* is 5 s.*every 10 s"):
        Rig(tmp_path, period=5).prepare(log=log)


def test_a_refit_follows_a_changed_plant_while_the_loop_goes_on(tmp_path, monkeypatch):
    rig, steps_of_start = Rig(tmp_path, Heater(25, gain=1.2)), []

    def slow(job):
        result = job()
        steps_of_start.append(rig.clock.steps)
        wait_until(lambda: rig.clock.steps >= 230)
        return result

    monkeypatch.setattr(loop_module, "in_process", slow)
    for step in range(20, 200, 20):
        rig.at(step, lambda step=step: rig.loop.change_setpoint("T", 40.0 + step % 40 * 0.5))
    rig.at(200, lambda: (rig.loop.refit(), wait_until(lambda: steps_of_start)))
    rig.at(210, lambda: rig.loop.change_setpoint("T", 45.0))
    rig.at(230, lambda: wait_until(lambda: not rig.loop.is_refitting))
    rig.prepare(ddsmpc.tune(logged(), setpoint=50, input_limits=(0, 100))).run(260)

    predictor = ddsmpc.load(rig.out / "state.npz").predictor
    rest = np.zeros((predictor.lag, 1))
    low, high = (predictor.predict(rest, rest, np.full(predictor.horizon, u)).mean[4, 0] for u in (0, 1))
    assert high - low == pytest.approx(1.2 * (1 - 0.85**5), rel=0.05)
    assert len(rig.plant.written()) == 261 and np.abs(np.array(rig.plant.history[228:]) - 45).max() < 0.3


def test_a_refit_that_fails_says_why_and_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(loop_module, "in_process", lambda job: job())
    rig = Rig(tmp_path, Heater(37.5))
    rig.at(60, lambda: (rig.loop.refit(), wait_until(lambda: not rig.loop.is_refitting)))
    rig.prepare().run(70)
    assert any(message.startswith("No refit: The old predictor is kept") for message in rig.said)
    assert np.array_equal(ddsmpc.load(rig.out / "state.npz").predictor.Phi, tuned().predictor.Phi)


def test_a_wild_reading_does_not_trip_and_stays_out_of_the_journal(tmp_path):
    rig = Rig(tmp_path, Heater(37.5))
    rig.at(20, false_reading=-127)
    rig.at(21, false_reading=None)
    rig.prepare().run(30)
    assert alerted(rig, "wild:T") == [20] and rig.column("T")[20] == ""
    assert rig.plant.written()[:30] == pytest.approx([37.5] * 30, abs=3)


def test_a_frozen_sensor_sends_the_inputs_to_safety_until_it_moves_again(tmp_path):
    rig = Rig(tmp_path, Heater(37.5))
    rig.at(20, false_reading=49.9)
    rig.at(60, false_reading=None)
    rig.prepare().run(110)
    first = alerted(rig, "frozen:T")[0]
    assert first < 35 and set(rig.plant.written()[first + 9 : 60]) == {0}
    assert max(rig.plant.history) < 52 and abs(rig.plant.temperature - 50) < 0.3


def test_a_saved_controller_plans_within_the_files_narrower_limits(tmp_path):
    rig = Rig(tmp_path, inputs={"heater": {"limits": [0, 30]}}, controller={"rate_limits": [-4, 4]})
    rig.at(40, lambda: setattr(rig.clock, "now", rig.clock.now + 500 * PERIOD))  # so that it starts afresh
    rig.prepare().run(80)
    proposed = np.array(rig.column("proposed.heater"), dtype=float)
    assert proposed.max() == 30 and np.abs(np.diff(proposed, prepend=0)).max() <= 4 + 1e-8
    assert 79 in alerted(rig, "unreachable:T")

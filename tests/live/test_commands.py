"""`record` and `operate` as processes on the real clock, against a heater behind libmodbus."""

import json
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.request import Request, urlopen

import numpy as np
import pytest

import ddsmpc
from tests.live.rig import PATIENCE, rows_of, tuned, wait_until, write_loop

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ddsmpc.DataWarning")]
OPERATE = ("operate", "loop.toml", "--controller", "controller.npz")


@pytest.fixture
def plant(modbus, tmp_path, monkeypatch):
    """It moves at each write, so a period that a busy machine misses changes nothing."""
    monkeypatch.chdir(tmp_path)
    modbus.show(20)
    modbus.ask("heater", 1)
    write_loop(tmp_path, modbus, period=0.02, inputs={"heater": {"safe": 1.5}})
    tuned().save("controller.npz")
    return modbus


@contextmanager
def started(*arguments):
    command, pipe = [sys.executable, "-m", "ddsmpc", *arguments], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def run(*arguments):
    with started(*arguments) as process:
        text = "".join(process.communicate(timeout=PATIENCE))
    return process.returncode, text


def test_from_an_unknown_plant_to_a_held_setpoint_in_two_commands(plant, tmp_path):
    write_loop(tmp_path, plant, period=0.05, inputs={"heater": {"safe": 1.5}})
    code, text = run("record", "loop.toml", "-o", "log.csv")
    assert code == 0 and "Next: ddsmpc operate loop.toml --log log.csv" in text and "to go" in text
    recorded = len(plant.written())
    assert recorded == len(rows_of(tmp_path / "log.csv")) + 1

    code, text = run("operate", "loop.toml", "--log", "log.csv", "--auto", "--steps", "100", "--no-page")
    assert code == 0 and "AUTOMATIC" in text and "(setpoint 50)" in text and "Page" not in text
    held = [float(row["T"]) for row in rows_of(tmp_path / "loop-run/journal.csv")[-40:] if row["T"]]
    assert np.median(held) == pytest.approx(50, abs=0.5)
    assert len(plant.written()) == recorded + 101 and plant.power() == 1.5


@pytest.mark.parametrize(
    ("command", "name"),
    [((*OPERATE, "--auto", "--no-page"), "SIGTERM"), (("record", "loop.toml", "-o", "log.csv"), "SIGINT")],
    ids=["operate", "record"],
)
def test_a_signal_leaves_the_plant_safe(plant, command, name):
    with started(*command) as process:
        wait_until(lambda: len(plant.written()) > 10)
        process.send_signal(getattr(signal, name))
        text = "".join(process.communicate(timeout=PATIENCE))
    assert process.returncode == 0 and "left at their safe values" in text and plant.power() == 1.5


def test_the_log_of_an_experiment_survives_a_kill(plant, tmp_path):
    with started("record", "loop.toml", "-o", "log.csv"):
        wait_until(lambda: len(plant.written()) > 40)
    logged = ddsmpc.read_recording("log.csv", "heater", "T").u[:, 0]
    assert len(logged) >= 40 and logged == pytest.approx(plant.written()[: len(logged)])
    assert len(plant.written()) - len(logged) <= 1


def test_after_a_kill_it_resumes_but_only_watches_and_a_second_instance_is_refused(plant, tmp_path):
    with started(*OPERATE, "--auto", "--port", "0") as process:
        url, token = process.stdout.readline().split()[1].split("#token=")
        assert url.startswith("http://127.0.0.1:")
        command = json.dumps({"output": "T", "value": 41}).encode()
        code, text = run(*OPERATE, "--auto", "--no-page")
        assert code == 2 and "Another ddsmpc is using" in text
        urlopen(
            Request(f"{url}setpoint", command, {"Authorization": f"Bearer {token}"}), timeout=PATIENCE
        ).close()
    before, rows = plant.written(), len(rows_of(tmp_path / "loop-run/journal.csv"))
    assert before[-1] != 1.5  # nothing can act on a kill; the heartbeat is for that

    code, text = run(*OPERATE, "--steps", "5", "--no-page")
    assert code == 0 and "Resuming" in text and plant.written() == before
    added = rows_of(tmp_path / "loop-run/journal.csv")[rows:]
    assert [(row["mode"], row["setpoint.T"]) for row in added] == [("watching", "41")] * 5
    assert not any(token.encode() in file.read_bytes() for file in (tmp_path / "loop-run").iterdir())


def test_a_trip_fails_the_command_until_a_person_clears_it(plant):
    plant.ask("heater", 0)
    plant.show(81)
    automatic = (*OPERATE, "--auto", "--steps", "4", "--no-page")
    code, text = run(*automatic)
    assert code == 1 and "T read 81" in text and set(plant.written()) == {1.5}
    plant.show(40)
    assert run(*automatic, "--clear-trip")[0] == 0 and max(plant.written()) > 30


def test_a_mistake_in_the_file_writes_nothing(plant, tmp_path):
    write_loop(tmp_path, plant, outputs={"T": {"address": "input:999"}})
    code, text = run(*OPERATE, "--auto")
    assert code == 2 and "[outputs.T]" in text and plant.written() == []


def test_the_demo_needs_no_set_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, text = run("operate", "demo", "--auto", "--steps", "12", "--port", "0", "--out", "demo-run")
    assert code == 0 and "Page: http://127.0.0.1:" in text
    assert float(rows_of(tmp_path / "demo-run/journal.csv")[-1]["temperature"]) == pytest.approx(21, abs=0.4)

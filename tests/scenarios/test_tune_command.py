"""`ddsmpc tune` and its page, and `ddsmpc init` on a log with bad rows."""

import hashlib
import tomllib
from html import escape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from curved_plants import Mixer
from optional_tools import browser_page
from ovens import experiment, mean_error, under_pi

import ddsmpc
from ddsmpc.cli import main
from ddsmpc.scenarios.preparation import prepare
from ddsmpc.scenarios.simulation import simulate

pytestmark = pytest.mark.filterwarnings("default:.*(shut down|other rows):ddsmpc.DataWarning")
NAME = "<img src=x onerror=alert(1)> {{ 7 }}, T=1"
COLUMNS = ("log.csv", "--inputs", "heater", "--outputs", f'"{NAME}"')
TASK = ("--setpoint", f"{NAME}=50", "--limits", "heater=0:100", "--bound", f"{NAME}=:60", "--risk", "0.05")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    u, y = experiment()
    u[300:385] = y[300:385] = 0
    pd.DataFrame({"time (s)": 10 * np.arange(len(u)), "heater": u, NAME: y}).to_csv("log.csv", index=False)

    def cli(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(arguments))
        return stop.value.code, *capsys.readouterr()

    return cli


def test_it_saves_a_controller_and_a_page_that_belongs_to_it(cli):
    code, out, err = cli("tune", *COLUMNS, *TASK, "-o", "oven.npz")
    assert code == 0 and "oven.html" in out and "Choosing a model" in err
    assert "shut down from row 302 to row 386" in err
    controller, page = ddsmpc.load("oven.npz"), Path("oven.html").read_text()
    assert controller.setpoint == pytest.approx(50) and controller.half_spaces.risk.tolist() == [0.05]
    assert controller.settings["input_limits"] == {"heater": (0, 100)} and mean_error(controller) < 0.35
    assert hashlib.sha256(Path("oven.npz").read_bytes()).hexdigest() in page
    assert "515 of the 600 rows" in page and "from row 302 to row 386" in page
    assert NAME not in page and escape(NAME) in page and page.count("<img") == 3
    assert f">{controller.robustness[0].gain_up:.3g}<" in page
    assert all(f"<td>{name}</td>" in page for name in controller.reasons)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "no task"),
        (("--setpoint", "level=5"), "names none of"),
        (("--setpoint", "warm"), "holds no number"),
        (("--setpoint", "nan"), "holds no number"),
        (("--setpoint", "5", "--setpoint", "6"), "given twice"),
        (("--setpoint", "5", "--limits", "heater=100:0"), "--limits heater=0:100"),
        (("--bound", "60"), "no range"),
        (("--bound", ":60", "--risk", "7"), "risk"),
        (("--setpoint", "5", "-o", "log.csv"), "not a saved controller"),
        (("--setpoint", "5", "--page", "log.csv"), "no page of"),
        (("--setpoint", "5", "-o", "nowhere/oven.npz"), "existing folder"),
    ],
)
def test_a_mistake_is_one_error_and_writes_nothing(cli, flags, words):
    log = Path("log.csv").read_text()
    code, _, err = cli("tune", *COLUMNS, "-o", "oven.npz", *flags)
    assert code == 2 and err.count("Error:") == 1 and words in err
    assert [path.name for path in Path().iterdir()] == ["log.csv"] and Path("log.csv").read_text() == log


def test_a_log_of_pure_regulation_gives_neither_a_controller_nor_a_scenario(cli):
    data = under_pi([48])
    pd.DataFrame({"heater": data.u[:, 0], NAME: data.y[:, 0]}).to_csv("log.csv", index=False)
    for command in (("tune", *COLUMNS, *TASK, "-o", "oven.npz"), ("init", *COLUMNS)):
        code, _, err = cli(*command)
        assert code == 2 and "no setpoint move" in err and len(list(Path().iterdir())) == 1


@pytest.mark.filterwarnings("ignore:.*is missing in row")
def test_the_scenario_of_init_fits_the_same_rows(cli):
    code, _, err = cli("init", *COLUMNS)
    assert code == 0 and "scenario.rows.csv" in err
    assert tomllib.loads(Path("scenario.toml").read_text())["data"]["files"] == ["scenario.rows.csv"]
    controller = prepare(ddsmpc.load_scenario("scenario.toml").experiments[0]).controller
    assert controller.predictor.sample_time == 10
    assert controller.setpoint == pytest.approx(20 + 0.7 * controller.steady_input, abs=0.1)


@pytest.mark.slow
def test_the_page_shows_in_a_browser_and_loads_nothing(cli, tmp_path):
    assert cli("tune", *COLUMNS, *TASK, "-o", "oven.npz")[0] == 0
    with browser_page(tmp_path) as page:
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.set_viewport_size({"width": 390, "height": 800})
        page.goto(address := (tmp_path / "oven.html").as_uri())
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        assert NAME in page.inner_text("main") and "shut down" in page.inner_text("#rows")


@pytest.mark.slow
def test_a_curved_plant_gets_its_picture_and_a_scenario_that_runs_with_its_curves(cli):
    data, valve = Mixer(0).record(), 'a "valve" <b>'
    pd.DataFrame(np.c_[data.u, data.y[:, 0]], columns=[valve, "fan", "T"]).to_csv("mixer.csv", index=False)
    columns = ("mixer.csv", "--inputs", "0,1", "--outputs", "T")
    assert cli("tune", *columns, "--setpoint", "T=50", "-o", "mixer.npz")[0] == 0
    page = Path("mixer.html").read_text()
    assert "The curves" in page and page.count("<img") == 4 and valve not in page
    assert list(ddsmpc.load("mixer.npz").predictor.curves) == [valve, "T"]

    assert cli("init", *columns, "-o", "mixer.toml")[0] == 0
    prepared = prepare(ddsmpc.load_scenario("mixer.toml").experiments[0])
    assert list(prepared.controller.predictor.curves) == [valve, "T"] and "nonlinear" in prepared.notes[0]
    y = simulate(prepared.simulation, prepared.controller, range(1))["y"][0]
    assert y[-20:].mean() == pytest.approx(prepared.controller.setpoint[0], abs=0.3)

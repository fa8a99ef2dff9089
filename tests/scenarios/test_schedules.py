"""Schedules and series: what acts on the plant, what the controller is told, and what is reported."""

import json

import numpy as np
import pytest
from scenes import assert_same_numbers, heater, prepared, simulated, write

import ddsmpc
from ddsmpc.scenarios.reports import figures
from ddsmpc.scenarios.simulation import simulate

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

WEATHER = np.random.default_rng(0).uniform(-1, 1, 30).round(3)
NAMES = {"inputs": ["power"], "outputs": ["heat"], "exogenous": ["outdoor"]}
ARX = {"kind": "arx", "Phi": [[0.4, 0.3, 0.8]], **NAMES}
BAND = {"name": "band", "output": "heat", "lower": -1, "upper": 2, "risk": 0.3}


def changes(*values, ramp=False):
    return [dict(step=step, value=value, ramp=ramp) for step, value in values]


def outside(plant=ARX, controller=None, **study):
    weather = changes(*enumerate(WEATHER.tolist()))
    controller = {"constraints": [BAND], "backend": "auto", **(controller or {})}
    return heater(plant=plant, controller=controller, study={"steps": 20, "exogenous": weather, **study})


def told(scenario):
    """The keywords of each step of one run."""
    one, calls = prepared(scenario), []

    class Listener:
        def __getattr__(self, name):
            return getattr(one.controller, name)

        def step(self, *past, **keywords):
            calls.append(keywords)
            return one.controller.step(*past, **keywords)

        def update(self, y, **keywords):
            calls.append(keywords)
            return one.controller.update(y, **keywords)

    assert not simulate(one.simulation, Listener(), range(1))["error"][0]
    return calls


@pytest.fixture
def day(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2024-01-15 {hour:02d}:00,{value},{1 + hour % 3}" for hour, value in enumerate(WEATHER[:24])]
    (path := tmp_path / "day.csv").write_text("\n".join(["time,outdoor,tariff", *rows]))
    return path


@pytest.mark.parametrize("kind", ["arx", "state_space", "python"])
def test_an_exogenous_signal_acts_on_the_plant_and_is_in_its_log(kind, tmp_path):
    (code := tmp_path / "plant.py").write_text("def step(x, u, w):\n    return 0.8 * x + u @ [0.4, 0.3], x\n")
    plant = {
        "arx": ARX,
        "state_space": {"kind": kind, "A": 0.8, "B": [[0.4, 0.3]], "C": 1, **NAMES},
        "python": {"kind": kind, "function": f"{code}:step", "initial_state": [0], **NAMES},
    }[kind]
    one = prepared(outside(plant) | {"disturbance": {"kind": "none"}})
    batch = simulate(one.simulation, one.controller, range(1))
    u, y = batch["u"][0, :, 0], batch["y"][0, :, 0]
    np.testing.assert_allclose(y[1:], 0.4 * u[:-1] + 0.3 * WEATHER[:19] + 0.8 * y[:-1], atol=1e-12)
    np.testing.assert_allclose(one.controller.predictor.exogenous.gains, [[0.3, 0]], atol=1e-9)


def test_a_fitted_plant_replays_the_signals_of_its_log(tmp_path):
    u, d = np.random.default_rng(0).uniform(-1, 1, (2, 200))
    y = np.zeros(200)
    for k in range(199):
        y[k + 1] = 0.4 * u[k] + 0.3 * d[k] + 0.8 * y[k]
    np.savetxt(
        log := tmp_path / "log.csv", np.c_[u, y, d], delimiter=",", header="power,heat,outdoor", comments=""
    )
    scenario = heater(
        plant={"kind": "fitted"}, data={"files": str(log), **NAMES}, disturbance={"kind": "residuals"}
    )
    u, y = (simulated(scenario)[key][0, :, 0] for key in "uy")
    np.testing.assert_allclose(y[1:], 0.4 * u[:-1] + 0.3 * d[:7] + 0.8 * y[:-1], atol=1e-9)


@pytest.mark.parametrize("late", [0, 1])
def test_each_row_reaches_the_controller_at_its_time(late):
    rising = changes((0, 0), (100, 1), ramp=True)
    cap = {"name": "cap", "input": "power", "upper": 9}
    scenario = outside(
        controller={"use_current_output": bool(late), "constraints": [BAND, cap]},
        setpoints=rising,
        setpoint_preview=True,
        input_prices=rising,
        price_weight=2,
        input_targets=rising,
        bounds={"band": {"lower": rising}, "cap": {"upper": changes((0, 5), (100, 6), ramp=True)}},
    )
    given, times = told(scenario)[19], np.arange(19, 23) / 100
    np.testing.assert_allclose(given["exogenous"][:, 0], WEATHER[19:23])
    np.testing.assert_allclose([given["input_price"][:, 0] / 2, given["input_target"][:, 0]], [times] * 2)
    np.testing.assert_allclose(given["bounds"]["cap"][1], 5 + times)
    np.testing.assert_allclose(
        [given["setpoint"][:, 0], given["bounds"]["band"][0]], [times + late / 100] * 2
    )


def test_a_forecast_is_exact_now_and_worse_farther_ahead():
    assert [call["exogenous"].tolist() for call in told(outside(forecast="none"))] == WEATHER[
        :20, None, None
    ].tolist()
    ahead = prepared(outside(forecast="noisy", forecast_std={"outdoor": 0.5})).simulation.ahead
    found = [ahead.keywords(5, ahead.forecast_errors(0, run))["exogenous"][:, 0] for run in range(1000)]
    errors = np.sqrt(np.mean((np.array(found) - WEATHER[5:9]) ** 2, axis=0))
    np.testing.assert_allclose(errors, 0.5 * np.sqrt(range(4)), rtol=4 / np.sqrt(2000))


def test_changes_ramp_and_repeat():
    scenario = heater(
        study={"steps": 14, "period": 4, "setpoints": changes((1, 3)) + changes((3, 5), ramp=True)}
    )
    assert prepared(scenario).simulation.setpoints[:, 0].tolist() == [1, *[3, 4, 5, 5] * 3, 3]


@pytest.mark.parametrize(
    ("seconds", "keys", "expected"),
    [
        (None, {}, [1, 2, 3, 1, 2, 3]),
        (1200, {}, [1, 1, 1, 2, 2, 2]),
        (1800, {"ramp": True, "start": 1}, [1.5, 2, 2.5, 3, 2, 1]),
        (7200, {}, [1, 3, 2, 1, 3, 2]),
        (3600, {"start": 22, "repeat": True}, [2, 3, 1, 2, 3, 1]),
        (1800, {"options": {"resample": 1800}, "start": 46, "repeat": True}, [3, 3, 1, 1, 2, 2]),
    ],
)
def test_a_series_follows_the_files_clock(day, seconds, keys, expected):
    study = {"steps": 6, "input_prices": {"file": "day.csv", "columns": {"power": "tariff"}, **keys}}
    one = prepared(heater(plant={"sample_time": seconds}, study=study))
    assert one.simulation.ahead.prices[:6, 0].tolist() == expected


def test_a_tariff_may_list_only_its_changes_under_a_row_of_units(day):
    day.write_text(
        "time,power\n,-\n2024-01-15 00:00,1\n2024-01-15 03:00,5\n2024-01-15 04:00,2\n2024-01-15 09:00,3\n"
    )
    study = {"steps": 10, "input_prices": {"file": "day.csv", "options": {"resample": 3600}}}
    prices = prepared(heater(plant={"sample_time": 3600}, study=study)).simulation.ahead.prices
    assert prices[:10, 0].tolist() == [1, 1, 1, 5, 2, 2, 2, 2, 2, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f",{WEATHER[0]},", ",,", "lacks a value in its oldest row"),
        (f",{WEATHER[5]},", ",,", "missing value or a jump in time before row 8"),
        (f"2024-01-15 05:00,{WEATHER[5]},3\n", "", "before row 7"),
        (f",{WEATHER[5]},", ",1e200,", "row 7, column 'outdoor'.* is not a number"),
        ("outdoor", "outside", "no column 'outdoor'"),
    ],
)
def test_a_bad_series_gets_a_clear_error(day, old, new, message):
    day.write_text(day.read_text().replace(old, new))
    with pytest.raises(ddsmpc.DataError, match=rf"exogenous in \[study\]: .*day.csv.*{message}"):
        prepared(outside(exogenous={"file": "day.csv"}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,outdoor\n00:00,1\n07:00,2\n17:00,3\n20:00,2\n", "uneven times"),
        ("step,outdoor\n0,1\n24,2\n36,3\n68,1\n", "uneven times"),
        ("outdoor\n1\n\n3\n4\n5\n", "empty row before row 4"),
    ],
)
def test_uneven_rows_are_not_taken_for_steps(day, text, message):
    day.write_text(text)
    with pytest.raises(ddsmpc.DataError, match=message):
        prepared(outside(exogenous={"file": "day.csv", "repeat": True}))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"exogenous": []}, "outdoor no value at step 0"),
        ({"exogenous": 5}, "must be a list, .* or a series"),
        ({"exogenous": {"file": "absent.csv"}}, "cannot be read"),
        ({"exogenous": {"file": "day.csv", "colums": 1}}, "nearest valid key is 'columns'"),
        ({"exogenous": {"file": "day.csv", "columns": [1, 2]}}, "Give one for each"),
        ({"exogenous": {"file": "day.csv", "columns": {"sun": 1}}}, "no channel 'sun'"),
        ({"exogenous": {"file": "day.csv", "columns": 1.5}}, "name, or its position"),
        ({"exogenous": {"file": "day.csv", "options": {"outputs": 1}}}, "beside options"),
        ({"exogenous": {"file": "day.csv", "start": 5}}, "last for 24 steps, but 25 are needed"),
        ({"forecast": "noisy"}, "forecast_std"),
        ({"forecast": "noisy", "forecast_std": -1}, "no negative"),
        ({"forecast": "good"}, "'perfect', 'noisy' or 'none'"),
        ({"period": 29}, "step 29, but the period is 29"),
        ({"input_prices": changes((2, np.nan))}, "step 2 of input_prices"),
        ({"bounds": [1]}, "table by the constraints' names"),
        ({"bounds": {"bend": {}}}, "Give one of 'band'"),
        ({"bounds": {"band": {"low": []}}}, "nearest valid key is 'lower'"),
        ({"bounds": {"band": {"lower": changes((7, 3))}}}, "At step 7, bounds.band runs from 3 to 2"),
        ({"bounds": {"band": {"lower": changes((7, np.inf))}}}, "wrong side at step 7"),
        ({"bounds": {"band": {"upper": changes((7, np.inf), ramp=True)}}}, "a number at both ends"),
        ({"plant": ARX | {"inputs": None}}, "Give inputs too"),
        ({"plant": ARX | {"Phi": [[0.4, 0.8]]}}, "counted as the last inputs: Phi"),
        ({"plant": ARX | {"exogenous": []}}, "plant has no exogenous signals"),
        ({"plant": ARX | {"exogenous": ["heat"]}}, "its own name"),
        ({"refit_every": 5, "controller": {"features": {"polynomial": 2}}}, "needs a linear predictor"),
        (
            {
                "controller": {"constraints": [BAND | {"upper": np.inf}]},
                "bounds": {"band": {"upper": changes((1, 3))}},
            },
            "a side that the constraint lacks",
        ),
    ],
)
def test_a_bad_schedule_gets_a_clear_error(day, study, message):
    with pytest.raises(ddsmpc.Error, match=message):
        prepared(outside(**study))


def test_a_study_counts_against_the_bound_of_each_step_and_gives_the_bill(day, tmp_path):
    upper = changes((3, np.inf), (6, 0.2), (12, 2))
    prices = {"file": "day.csv", "columns": "tariff"}
    study = dict(bounds={"band": {"upper": upper}}, input_prices=prices, price_weight=0.01, average_from=2)
    results = ddsmpc.run(outside(**study), out=tmp_path / "out", workers=1, reports=False)
    (entry,), raw, report = results.experiments, results.raw("heater"), results.report()
    limits = np.repeat([2, np.inf, 0.2, 2], [3, 3, 6, 8])
    broken = np.sum(raw["y"][..., 0] > limits, axis=0)
    assert broken.any() and raw["y"][:, -1].min() > 0.2
    np.testing.assert_array_equal(report.summaries[0].violations[:, 1], broken)
    tariff = 1 + np.arange(20) % 3
    assert entry["bill"] == pytest.approx(np.mean(raw["u"][:, 2:, 0] @ tariff[2:]))
    assert "Bill" in report.tables[0].header
    json.dumps(report.summaries[0].manifest, allow_nan=False)

    panels = next(figures.charts(report)).figure.axes
    drawn = {ax.get_ylabel(): np.nan_to_num(ax.lines[-1].get_ydata(), nan=np.inf).tolist() for ax in panels}
    assert (drawn["heat"], drawn["price of power"]) == (limits.tolist(), tariff.tolist())
    assert drawn["outdoor"] == WEATHER[:20].tolist()


def test_the_numbers_depend_on_the_series_and_not_on_the_workers(day, tmp_path):
    scenario = outside(
        exogenous={"file": "day.csv"}, forecast="noisy", forecast_std=0.2, refit_every=10, runs=4
    )
    path = write(scenario, tmp_path / "scenario.toml")
    one, two = (ddsmpc.run(path, out=tmp_path / str(n), workers=n, reports=False) for n in (1, 2))
    assert_same_numbers(one, two)
    assert one.experiments[0]["refits_taken"] + one.experiments[0]["refits_refused"] == 4
    before = prepared(path).digest
    day.write_text(day.read_text().replace(",", ";"))
    assert prepared(path).digest == before
    day.write_text(day.read_text().replace(f";{WEATHER[22]};", ";0;"))  # only the last forecasts see this row
    assert prepared(path).digest != before


def test_a_refit_learns_a_plant_that_has_changed_and_each_run_starts_afresh(tmp_path):
    """The load, which is zero while the log is recorded, halves the plant's gain."""
    code = "def step(x, u, w):\n    return 0.8 * x + (0.4 - w[1]) * u + w[0], x\n"
    (tmp_path / "plant.py").write_text(code)
    plant = {
        "kind": "python",
        "function": f"{tmp_path}/plant.py:step",
        "initial_state": [0],
        "disturbances": 2,
    }
    study = {
        "steps": 120,
        "period": 20,
        "setpoints": changes((0, 0), (10, 1)),
        "loads": changes((0, [0, 0.2])),
    }
    scenario = heater(
        plant=plant | {"inputs": ["power"], "outputs": ["heat"]},
        disturbance={"std": [0.005, 0]},
        controller={"constraints": [], "backend": "auto"},
        study=study | {"refit_every": 60, "refit_window": 60},
    )
    one = prepared(scenario)
    both, alone = (simulate(one.simulation, one.controller, runs) for runs in (range(2), range(1, 2)))
    assert both["refit"][:, 60].tolist() == [1, 1] and both["refit"].sum() == 2
    assert np.abs(both["y"][:, 59] - 1).min() > 0.1 and np.abs(both["y"][:, 119] - 1).max() < 0.03
    np.testing.assert_array_equal(both["u"][1], alone["u"][0])

"""The field benchmark must score rightly, and its baselines must be worth beating."""

from dataclasses import replace

import numpy as np
import pytest

import ddsmpc
from benchmarks import aims
from benchmarks.field import cache, catalogue, grid, mpc, pid, tables, trials
from benchmarks.field.__main__ import main
from benchmarks.field.baselines import Baseline, tuned_mpc, tuned_pid
from benchmarks.field.loop import Command, Scores, Trace, run, score
from benchmarks.field.models import Model, transfer_functions
from benchmarks.field.signals import record

PLANTS = catalogue.plants("all")
GOOD = Scores(0.1, 0.05, 0.01, 0.0, "", 0.001, 1.0)


class Constant:
    def __init__(self, u):
        self.u, self.calls = np.array(u, float), []

    def update(self, y, **keywords):
        self.calls.append(keywords)
        return Command(self.u)


@pytest.fixture
def searches(tmp_path, monkeypatch):
    """An empty cache, and an untuned PI in place of each search."""
    done = []

    def search(plant, seed):
        done.append(seed)
        tuning = {name: values[start] for name, (values, start) in pid.knobs(plant).items()}
        return Baseline("PI", tuning, 0, *run(plant, seed, lambda *_, **__: pid.PID(plant, tuning, 0)))

    monkeypatch.setenv("DDSMPC_FIELD_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "BASELINES", {"PI": (search, ("pid",))})
    monkeypatch.setattr(cache, "TUNED", {"tuned-PI": (search, ("grid", "pid"))})
    return done


def test_scores_of_a_known_trace():
    y = np.array([[84.0], [82], [80], [78]])  # the lower bound is 80, and a typical move is 4
    u = np.array([[58.0], [58], [52], [55]])  # from 55, in a range of 30
    trace = Trace(np.full((4, 1), 80.0), y, y - 1, u, np.array([True, True, False, True]))
    scores = score(PLANTS["paper_machine"], trace)
    found = scores.error, scores.violations, scores.movement, scores.not_optimal
    assert found == pytest.approx((0.5, 0.5, 0.1, 0.25))


@pytest.mark.parametrize("name", PLANTS)
def test_each_plant_starts_at_rest(name):
    simulator = PLANTS[name].simulator()
    start = simulator.y.copy()
    for _ in range(50):
        simulator.move(np.array(PLANTS[name].rest_input, float), 0.0)
    assert simulator.y == pytest.approx(start, rel=1e-6)


def test_the_product_is_told_no_more_than_a_user_would_tell_it():
    controller, told = Constant([100]), {}
    scores, trace = run(PLANTS["tank"], 0, lambda data, **keywords: told.update(keywords) or controller)
    assert set(told) == {"setpoint", "input_limits", "rate_limits", "constraints"}
    assert controller.calls[0]["applied"] == [40]
    assert all(set(call) == {"setpoint"} for call in controller.calls[1:])
    assert trace.u[:3, 0].tolist() == [41, 42, 43]
    assert "level left its safe range" in scores.lost


def test_controllers_meet_the_same_noise_and_seeds_differ():
    def noise(seed, u):
        trace = run(PLANTS["reactor"], seed, lambda *_, **__: Constant([u]))[1]
        return trace.measured - trace.y

    assert noise(0, 15) == pytest.approx(noise(0, 20))
    assert noise(0, 15) != pytest.approx(noise(1, 15))


def test_the_baseline_model_finds_the_dead_time_and_the_gain():
    plant = PLANTS["paper_machine"]
    data = record(plant, 0)
    model = transfer_functions(data.u - plant.rest_input, data.y)
    gain = model.C @ np.linalg.solve(np.eye(len(model.A)) - model.A, model.B)
    assert model.delay == pytest.approx(40, abs=2)
    assert gain.item() == pytest.approx(1.4, rel=0.02)


def test_doubling_solves_the_riccati_equation():
    one = np.eye(1)
    assert mpc.riccati(one, one, one, one).item() == pytest.approx((1 + 5**0.5) / 2, rel=1e-5)


@pytest.mark.parametrize("search", [tuned_pid, tuned_mpc, grid.best_pid, grid.best_mpc])
def test_each_baseline_keeps_the_risk_and_removes_the_load(search):
    plant = replace(PLANTS["reactor"], phase=60)
    best = search(plant, 0)
    assert not best.scores.lost
    assert 0.03 < best.scores.violations <= 0.1
    assert best.trace.y[-20:].mean() == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(("pole", "steps"), [(0.1, 10), (0.9, 22), (1.0, 80), (1.1, 80)])
def test_the_horizon_follows_the_rise(pole, steps):
    one = np.eye(1)
    assert grid.rise(PLANTS["level"], Model(pole * one, one, one, 0 * one, np.ones(1))) == steps


def test_forecasts_choose_the_model_that_spans_a_long_dead_time():
    plant = PLANTS["paper_machine"]
    data = record(plant, 0)
    assert grid.chosen_model(plant, data.u - plant.rest_input, data.y)[0] == "transfer functions"


def test_the_yardsticks_are_cached_apart(searches):
    for yardstick in [cache.tuned, cache.baselines] * 2:
        yardstick(PLANTS["reactor"], 0)
    assert searches == [0, 0]


def test_the_guide_can_stand_in_for_the_product(searches):
    match = trials.match("tuning", "reactor", 0, "guide")
    assert not match.scores.lost
    assert match.trace.y[100:120].mean() == pytest.approx(0.95, abs=0.03)


def test_the_cache_follows_the_plant_and_the_seed(searches):
    plant = PLANTS["reactor"]
    for case in [(plant, 0), (plant, 0), (plant, 1), (replace(plant, load=0.5), 0)]:
        cache.baselines(*case)
    assert searches == [0, 1, 0]


@pytest.mark.parametrize(
    ("change", "missed"),
    [
        ({}, []),
        (dict(error=0.2), ["mean error ratio is 1,"]),
        (dict(error=0.24), ["level: error ratio is 1.2,", "mean error ratio"]),
        (dict(movement=0.03), ["level: movement ratio is 3,"]),
        (dict(violations=0.12), ["level: share of violations"]),
        (dict(not_optimal=0.06), ["level: share of steps"]),
        (dict(lost="dry"), ["level: lost: dry", "level: error ratio is 10,", "mean error ratio"]),
    ],
)
def test_each_missed_target_is_named(change, missed):
    baseline = Baseline("PI", {}, 0, replace(GOOD, error=0.2), None)
    hindsight = replace(baseline, scores=replace(GOOD, error=0.01, movement=0.001))  # it sets no target
    match = trials.Match(replace(GOOD, **change), None, baseline, hindsight)
    report = tables.comparison(PLANTS, {"level": [match]})
    assert report.table.splitlines()[-1].split(" | ")[5] == f"{match.hindsight_ratio:.2f}"
    assert all(miss.text.startswith(start) for miss, start in zip(report.missed, missed, strict=True))


@pytest.mark.parametrize(
    ("name", "violations", "status"), [("turbine", 0.104, 0), ("turbine", 0.12, 1), ("level", 0.104, 1)]
)
def test_a_known_miss_is_printed_and_fails_only_beyond_its_limit(name, violations, status, capsys):
    baseline = Baseline("PI", {}, 0, replace(GOOD, error=0.2), None)
    match = trials.Match(replace(GOOD, violations=violations), None, baseline, baseline)
    assert aims.exit_status(tables.comparison(PLANTS, {name: [match]}).missed) == status
    assert f"{name}: share of violations is {violations}, against an aim of 0.1" in capsys.readouterr().err


@pytest.mark.parametrize(("violations", "misses"), [(0.02, 1), (0.1, 0), (0.12, 1)])
def test_a_ride_must_use_its_risk_and_no_more(violations, misses):
    assert len(tables.riding({0.1: {"level": [replace(GOOD, violations=violations)]}}).missed) == misses


def test_the_command_counts_a_refusal_as_a_loss(searches, monkeypatch, tmp_path, capsys):
    def refuse(data, **keywords):
        raise ddsmpc.DataError("too short")

    monkeypatch.setitem(vars(ddsmpc), "tune", refuse)
    assert main(["--plants", "reactor", "--seeds", "0", "--picture", str(tmp_path / "loops.png")]) == 1
    printed = capsys.readouterr()
    assert "**10.00**" in printed.out
    assert "reactor: lost: DataError: too short" in printed.err
    assert (tmp_path / "loops.png").read_bytes().startswith(b"\x89PNG")

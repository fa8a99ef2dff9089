import json
import socket

import numpy as np
import pytest
from scenes import command, heater, prepared, python_heater, write

import ddsmpc
from ddsmpc.cli import main
from ddsmpc.solvers import registry

TIMES = {"mean", "median", "p99", "max"}


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DDSMPC_TRACEBACK", raising=False)
    write(heater(), tmp_path / "s.toml")

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capfd.readouterr()

    return call


def test_json_is_alone_on_standard_output(tmp_path):
    path = write(python_heater("chatters"), tmp_path / "s.toml")
    done = command("run", path, "--runs", 2, "--json", cwd=tmp_path)
    assert done.returncode == 0 and "from C" in done.stderr and "2 of 2 runs" in done.stderr
    (entry,) = json.loads(done.stdout)["experiments"]
    assert (entry["name"], entry["backend"], entry["formulation"]) == ("heater", "clarabel", "reduced")
    assert (entry["runs"], entry["steps"]) == (2, 8) and entry["step_seconds"].keys() >= TIMES
    numbers = "alpha average_cost average_cost_stderr max_violation_rate backup_rate nonoptimal_steps"
    assert all(entry[key] >= 0 for key in numbers.split())
    assert (tmp_path / "results" / "heater" / "report.html").exists()


def test_the_aircraft_prints_the_papers_table_and_flags_override_every_experiment(cli, tmp_path):
    code, out, _ = cli("run", "aircraft", "--runs", 2, "--backend", "clarabel", "--formulation", "reduced")
    assert code == 0 and "540.93" in out and "pitch >= -1" in out and "Scheme II" in out
    entries = json.loads((tmp_path / "results/aircraft/summary.json").read_text())["experiments"]
    assert [(e["runs"], e["backend"], e["formulation"]) for e in entries] == [(2, "clarabel", "reduced")] * 3
    assert all(
        (tmp_path / f"results/aircraft/figures/{name}.png").exists()
        for name in ("trajectories", "histograms")
    )


def test_compare_prints_its_json(cli):
    code, out, _ = cli("compare", "s.toml", "--backends", "clarabel", "--problems", 3, "--runs", 1, "--json")
    (solver,) = json.loads(out)["solvers"]
    assert code == 0 and (solver["problems"], solver["solved"]) == (3, 3)
    assert solver["solve_seconds"].keys() >= TIMES and solver["setup_seconds"] > 0
    assert json.loads(out)["environment"]["versions"]["numpy"] == np.__version__


def test_design_saves_the_scenarios_controller(cli, tmp_path):
    for _ in range(2):  # it may replace a controller
        assert cli("design", "s.toml", "-o", "c.npz")[0] == 0
    expected = prepared(heater()).controller.step([0.9], [0.5]).u
    np.testing.assert_array_equal(ddsmpc.load(tmp_path / "c.npz").step([0.9], [0.5]).u, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run aircaft", "built-in name: aircraft, column"),
        ("run s.toml --backend ipop", "Did you mean 'ipopt'"),
        ("run s.toml --formulation null", "'nullspace'"),
        ("run s.toml --runs 0", "--runs"),
        ("run s.toml --experiment x", "'heater'"),
        ("run s.toml --out s.toml", "Cannot write"),
        ("run s.toml --workers 2 --scheduler x", "not both"),
        ("compare s.toml --backends clarabel,nope", "'nope'"),
        ("compare s.toml --backends ,", "empty"),
        ("design s.toml -o s.toml", "not a saved controller"),
        ("design s.toml -o no/c.npz", "Cannot write"),
    ],
)
def test_a_mistake_ends_with_one_message_and_code_2(cli, tmp_path, arguments, message):
    code, out, err = cli(*arguments.split())
    assert (code, out) == (2, "") and message in err and err.count("Error:") == 1 and "Traceback" not in err
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_a_scheduler_that_does_not_answer_is_a_mistake(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("ddsmpc.scenarios.study.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        code, _, err = cli("run", "s.toml", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert code == 2 and "No Dask scheduler answers" in err


def test_a_study_without_one_good_run_ends_with_code_1(cli, tmp_path):
    write(python_heater("fails", how="raise", above=-1.0), tmp_path / "s.toml")
    code, out, err = cli("run", "s.toml", "--runs", 1, "--json")
    assert (
        code == 1 and "the boiler burst" in err and json.loads(out)["experiments"][0]["average_cost"] is None
    )


def test_an_unforeseen_failure_ends_with_one_line_and_code_1(cli, monkeypatch):
    monkeypatch.setattr("ddsmpc.scenarios.preparation.prepare", lambda _: 1 / 0)
    code, _, err = cli("design", "s.toml", "-o", "c.npz")
    assert code == 1 and err.startswith("Error: ZeroDivisionError") and err.count("\n") == 1


@pytest.mark.filterwarnings("default::ddsmpc.DesignWarning")
def test_a_forced_backend_skips_the_experiments_that_it_cannot_take(cli, tmp_path):
    if "structured" not in registry.available():
        pytest.skip("the structured backend needs a C compiler")
    write(heater(experiment=[{"name": "a"}, {"name": "b", "formulation": "nullspace"}]), tmp_path / "s.toml")
    code, out, err = cli("run", "s.toml", "--backend", "structured", "--runs", 1, "--json")
    assert code == 0 and "\nWarning: Skipped b: " in err
    assert [entry["name"] for entry in json.loads(out)["experiments"]] == ["a"] and "b" in json.loads(out)[
        "skipped"
    ]
    assert cli("run", "s.toml", "--backend", "structured", "--formulation", "nullspace")[0] == 2

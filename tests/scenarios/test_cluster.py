"""Clusters whose workers differ from the machine that designs, and a scheduler that goes."""

import sys
from functools import partial

import pytest
from scenes import PLANTS, assert_same_numbers, python_heater, write

import ddsmpc
from ddsmpc.cli import main
from ddsmpc.scenarios.study.dispatch import PendingRuns

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")

run = partial(ddsmpc.run, reports=False)
PRIVATE = dict(threads_per_worker=1, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster():
    """Two workers with no compiler."""
    with distributed.LocalCluster(n_workers=2, env={"CC": "absent"}, **PRIVATE) as started:
        yield started


@pytest.fixture
def site_plant(tmp_path, monkeypatch):
    """Gives a scenario whose plant imports a module that only this process finds."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "site_model.py").touch()
    monkeypatch.syspath_prepend(tmp_path / "site")

    def scenario(in_step):
        line = "import site_model\n"
        text = PLANTS.read_text().replace("    y = x + w[0]", f"    {line}    y = x + w[0]")
        (tmp_path / "plant.py").write_text(text if in_step else line + text)
        study = python_heater("sound", study={"runs": 4})
        study["plant"]["function"] = f"{tmp_path / 'plant.py'}:sound"
        return study

    yield scenario
    sys.modules.pop("site_model", None)


@pytest.mark.parametrize("in_step", [False, True])
def test_runs_that_lacked_a_module_are_made_again(cluster, site_plant, tmp_path, in_step):
    scenario = site_plant(in_step)
    with pytest.warns(ddsmpc.StepWarning, match="4 of 4 runs failed.*No module named 'site_model'"):
        run(scenario, scheduler=cluster.scheduler_address, out=tmp_path)
    resumed = run(scenario, workers=1, out=tmp_path)
    assert resumed.experiments[0]["failed_runs"] == 0 and not any(resumed.raw("heater")["error"])


def test_a_worker_with_no_compiler_does_not_stand_in_another_backend(cluster, tmp_path):
    scenario = python_heater("sound", study={"runs": 6})
    scenario["controller"]["backend"] = "auto"
    with pytest.warns(ddsmpc.StepWarning, match="6 of 6 runs failed.*tcp://127.*'structured'.*gcc or clang"):
        run(scenario, scheduler=cluster.scheduler_address, out=tmp_path / "far")

    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(exec, "import os; del os.environ['CC']", {}, workers=[min(client.nthreads())])
    resumed = run(scenario, scheduler=cluster.scheduler_address, out=tmp_path / "far")
    assert resumed.experiments[0]["backend"] == "structured"
    assert_same_numbers(resumed, run(scenario, workers=1, out=tmp_path / "near"))


def test_a_lost_scheduler_is_one_clear_error_and_the_study_resumes(tmp_path, monkeypatch, capsys):
    path, finish = write(python_heater("sound"), tmp_path / "s.toml"), PendingRuns.finish
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **PRIVATE) as cluster:

        def finish_and_stop(*arguments):
            finish(*arguments)
            cluster.close()

        with monkeypatch.context() as patch, pytest.raises(SystemExit, match="1"):
            patch.setattr(PendingRuns, "finish", finish_and_stop)
            patch.setattr("ddsmpc.scenarios.study.cluster.CONNECT_SECONDS", 3)
            main(["run", str(path), "--scheduler", cluster.scheduler_address, "--out", str(tmp_path)])
    assert "Error: The connection to the Dask scheduler was lost." in capsys.readouterr().err
    stored = set(tmp_path.glob("raw/*/runs-*.npz"))
    assert run(path, workers=1, out=tmp_path).experiments[0]["failed_runs"] == 0
    assert stored and stored < set(tmp_path.glob("raw/*/runs-*.npz"))

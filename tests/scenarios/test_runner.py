import json
import os
import signal
import subprocess
import time
from functools import partial

import numpy as np
import pytest
from filelock import FileLock
from scenes import COMMAND, PLANTS, assert_same_numbers, heater, python_heater, write
from scipy.stats import binomtest

import ddsmpc

pytestmark = pytest.mark.filterwarnings("ignore::ddsmpc.StepWarning", "ignore::ddsmpc.DesignWarning")


def run(scenario, out, **options):
    if "scheduler" not in options:
        options.setdefault("workers", 1)
    return ddsmpc.run(scenario, out=out, reports=False, **options)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run(python_heater("sound"), tmp_path_factory.mktemp("sound"))


@pytest.fixture
def armed(tmp_path):
    (tmp_path / "armed").touch()
    return tmp_path / "armed"


def test_the_summary_follows_from_the_raw_results(tmp_path):
    experiments = [{"name": "a", "average_from": 2}, {"name": "b", "R": 2, "steps": 6, "runs": 5}]
    results = run(heater(study={"runs": 40}, experiment=experiments), tmp_path)
    figures, raw = results.experiments[0], results.raw("a")
    u, y = raw["u"][..., 0], raw["y"][..., 0]
    costs = ((y - 1) ** 2 + 0.1 * (u - raw["steady_input"][..., 0]) ** 2)[:, 2:].mean(axis=1)
    assert raw["steady_input"] == pytest.approx(0.5, abs=0.05)
    assert figures["average_cost"] == pytest.approx(costs.mean())
    assert figures["average_cost_stderr"] == pytest.approx(costs.std(ddof=1) / 40**0.5)
    assert figures["output_rms"] == pytest.approx([np.sqrt(np.mean((y[:, 2:] - 1) ** 2))])
    assert figures["backup_rate"] == pytest.approx(raw["backup"].mean())
    assert figures["nonoptimal_steps"] == np.count_nonzero(raw["status"])

    broken = (y > 1.08).sum(axis=0)
    hot, power = figures["violations"]
    assert broken.max() > 0 and (hot["rate"], hot["step"]) == (broken.max() / 40, broken.argmax())
    assert hot["interval"] == pytest.approx(list(binomtest(broken.max(), 40).proportion_ci()))
    assert u[:, 0] == pytest.approx(1.0) and power["rate"] == (u > 1.00001).mean(axis=0).max()
    assert figures["max_violation_rate"] == max(hot["rate"], power["rate"])

    seconds, times = raw["seconds"], figures["step_seconds"]
    assert [times[key] for key in ("mean", "max", "std")] == pytest.approx(
        [seconds.mean(), seconds.max(), seconds.std()]
    )
    quantiles = np.quantile(seconds, [0.5, 0.99], method="inverted_cdf")
    assert [times["median"], times["p99"]] == pytest.approx(quantiles, rel=0.0026)

    np.testing.assert_array_equal(results.raw("b")["w"], raw["w"][:5, :6])
    assert len(np.unique(raw["w"])) == raw["w"].size
    stored = sorted((tmp_path / figures["raw"]).glob("runs-*.npz"))
    np.testing.assert_array_equal(np.concatenate([np.load(path)["y"] for path in stored]), raw["y"])


def test_two_workers_give_the_numbers_of_one(tmp_path, undisturbed):
    assert undisturbed.experiments[0]["solves"] > 0
    assert_same_numbers(run(python_heater("sound"), tmp_path, workers=2), undisturbed)


def test_a_killed_worker_changes_nothing(tmp_path, undisturbed, armed):
    assert_same_numbers(run(python_heater("dies_once", armed=str(armed)), tmp_path, workers=2), undisturbed)
    assert not armed.exists()


def test_a_cluster_gives_the_same_numbers_although_a_worker_is_killed(tmp_path, undisturbed, armed):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", scheduler_port=0, dashboard_address="127.0.0.1:0"
    ) as cluster:
        results = run(
            python_heater("dies_once", armed=str(armed)), tmp_path, scheduler=cluster.scheduler_address
        )
    assert not armed.exists()
    assert_same_numbers(results, undisturbed)


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_resumes(tmp_path, undisturbed, armed, interruption):
    path = write(python_heater("stalls", armed=str(armed)), tmp_path / "s.toml")
    arguments = [*COMMAND, "run", path, "--workers", "1", "--out", tmp_path]
    # A job in the background of a shell would pass on that it ignores Ctrl-C.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(
        arguments, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed
    ) as process:
        while not list(tmp_path.glob("raw/*/runs-*.npz")):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        os.killpg(process.pid, interruption)
        messages = process.communicate(timeout=60)[1]  # returns only once the worker has let go of the pipe
    assert "Traceback" not in messages and ("resumes" in messages) == (interruption == signal.SIGINT)
    before = {file: file.stat().st_mtime_ns for file in tmp_path.glob("raw/*/runs-*.npz")}
    assert 0 < sum(len(np.load(file)["run"]) for file in before) < 12

    armed.unlink()
    assert_same_numbers(run(path, tmp_path), undisturbed)
    assert before == {file: file.stat().st_mtime_ns for file in before}


def test_runs_can_be_added_and_a_damaged_file_is_made_again(tmp_path, undisturbed):
    first = run(python_heater("sound"), tmp_path, runs=5)
    damaged = min((tmp_path / first.experiments[0]["raw"]).glob("runs-*.npz"))
    damaged.write_bytes(damaged.read_bytes()[:500])
    with pytest.warns(ddsmpc.DataWarning, match="damaged"):
        assert_same_numbers(run(python_heater("sound"), tmp_path), undisturbed)
    assert_same_numbers(run(python_heater("sound"), tmp_path, runs=5), first)
    assert len(list(tmp_path.glob("raw/*"))) == 1


def test_a_changed_scenario_never_meets_old_results(tmp_path):
    code, scenario = tmp_path / "plant.py", python_heater("sound", study={"runs": 1})
    code.write_text(PLANTS.read_text())
    scenario["plant"]["function"] = "plant.py:sound"
    path = write(scenario, tmp_path / "s.toml")
    studies = [run(path, tmp_path), run(path, tmp_path, seed=1)]
    code.write_text(code.read_text().replace("0.8 * y", "0.7 * y"))
    studies.append(run(path, tmp_path))
    scenario["controller"]["R"] = 0.2
    studies.append(run(write(scenario, path), tmp_path))
    assert len({study.raw("heater")["y"].tobytes() for study in studies}) == 4


def test_a_changed_log_never_meets_old_results(tmp_path):
    rows = np.random.default_rng(0).normal(size=(100, 2))
    data = {"files": "log.csv", "inputs": "power", "outputs": "heat"}
    path = write(
        {"data": data, "controller": {"lag": 1}, "study": {"runs": 1, "steps": 3}}, tmp_path / "s.toml"
    )
    costs = set()
    for log in (rows, rows[::-1]):
        np.savetxt(tmp_path / "log.csv", log, delimiter=",", header="power,heat", comments="")
        costs.add(run(path, tmp_path).experiments[0]["average_cost"])
    assert len(costs) == 2


@pytest.mark.parametrize(
    ("how", "message"), [("raise", "the boiler burst"), ("nan", "not a number"), ("crash", "died")]
)
def test_a_failed_run_is_recorded_and_the_others_go_on(tmp_path, undisturbed, how, message):
    expected = undisturbed.raw("heater")
    peaks = expected["w"][:, 5:, 0].max(axis=1)
    with pytest.warns(ddsmpc.StepWarning, match="1 of 12 runs failed"):
        results = run(python_heater("fails", how=how, above=float(np.sort(peaks)[-2])), tmp_path)
    figures, raw, others = results.experiments[0], results.raw("heater"), peaks < peaks.max()
    assert figures["failed_runs"] == 1 and figures["errors"][0]["run"] == peaks.argmax()
    assert message in figures["errors"][0]["error"]
    np.testing.assert_array_equal(raw["y"][others], expected["y"][others])
    assert figures["average_cost"] == pytest.approx(expected["stage_cost"][others].mean())


def test_a_study_that_only_kills_workers_stops_early_and_can_be_resumed(
    tmp_path, undisturbed, armed, monkeypatch
):
    monkeypatch.setattr("ddsmpc.scenarios.study.pools.LocalPool.retries", 0)
    scenario = python_heater("dies_while_armed", armed=str(armed))
    with pytest.raises(RuntimeError, match="first 3 runs of heater killed"):
        run(scenario, tmp_path)
    armed.unlink()
    assert_same_numbers(run(scenario, tmp_path), undisturbed)


def test_a_folder_in_use_or_from_a_newer_version_is_refused(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(ddsmpc.SettingsError, match="Another study"):
        run(heater(), tmp_path)
    manifest = tmp_path / run(heater(), tmp_path, runs=1).experiments[0]["raw"] / "experiment.json"
    manifest.write_text(json.dumps({"version": 99}))
    with pytest.raises(ddsmpc.DataError, match="newer ddsmpc"):
        run(heater(), tmp_path)

"""Raw results on disk: a folder for each experiment, named by a hash of all that affects them."""

from __future__ import annotations

import hashlib
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ddsmpc import __version__
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.core.files import replacing
from ddsmpc.core.text import slug
from ddsmpc.scenarios.preparation import Prepared
from ddsmpc.scenarios.simulation import STATUSES, Batch
from ddsmpc.scenarios.study.machine import environment

FORMAT, VERSION = "ddsmpc-results", 1
_BATCH_NAME = re.compile(r"runs-(\d{8})-(\d{8})\.npz")
# Errors of a run that say what its machine lacked, and nothing about the plant or the controller.
_MACHINE_ERROR = re.compile(
    r"step \d+: (SettingsError: Loading |(ModuleNotFound|Import|Memory|OS|FileNotFound|Permission)Error:)"
)


@dataclass(frozen=True, eq=False)
class Store:
    folder: Path
    manifest: dict[str, Any]

    def write(self, batch: Batch) -> None:
        arrays: dict[str, Any] = batch
        name = f"runs-{batch['run'][0]:08d}-{batch['run'][-1]:08d}.npz"
        with replacing(self.folder / name) as file:
            np.savez(file, **arrays)

    def missing(self, runs: int) -> list[range]:
        """The stretches of the first `runs` runs that are not on disk.

        A damaged file is set aside. A run that its machine failed gets another try, as the cause may be gone.
        """
        gaps, reached = [], 0
        for path, held in self._files(runs):
            if not _is_intact(path):
                path.replace(path.with_suffix(".damaged"))
                warnings.warn(f"{path} is damaged. Its runs are made again.", DataWarning, stacklevel=2)
            elif _machine_failed(path):
                path.unlink()
            else:
                gaps.append(range(reached, held.start))
                reached = max(reached, held.stop)
        return [gap for gap in (*gaps, range(reached, runs)) if gap]

    def batches(self, runs: int) -> Iterator[Batch]:
        """Each of the first `runs` runs once, in order, one file at a time."""
        reached = 0
        for path, held in self._files(runs):
            rows = slice(max(reached - held.start, 0), runs - held.start)
            if held[rows]:
                with np.load(path) as archive:
                    yield {key: archive[key][rows] for key in archive.files}
                reached = held.stop

    def _files(self, runs: int) -> list[tuple[Path, range]]:
        found = filter(None, map(_BATCH_NAME.fullmatch, sorted(os.listdir(self.folder))))
        return [(self.folder / m[0], range(int(m[1]), int(m[2]) + 1)) for m in found if int(m[1]) < runs]


def open_store(out: Path, prepared: Prepared) -> Store:
    manifest = _manifest(prepared)
    folder = out / "raw" / f"{slug(prepared.experiment.name)}-{manifest['fingerprint']}"
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "experiment.json"
    try:
        found = json.loads(path.read_bytes())["version"]
        is_newer = found > VERSION
    except (OSError, ValueError, KeyError, TypeError):
        with replacing(path) as file:
            file.write(json.dumps(manifest, indent=1, default=_for_json).encode())
        is_newer = False
    if is_newer:
        raise DataError(
            f"{path} has format version {found}, from a newer ddsmpc; this one reads up to "
            f"version {VERSION}. Upgrade ddsmpc, or give another --out."
        )
    return Store(folder, manifest)


@contextmanager
def locked(out: Path) -> Iterator[None]:
    """Creates the folder, and keeps other studies out of it."""
    lock = FileLock(out / ".lock", timeout=0)
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise SettingsError(
            f"Another study is writing to {out}. Wait for it, or give another --out."
        ) from None
    except OSError as error:
        raise SettingsError(
            f"Cannot write to {out}: {error.strerror}. Give --out a folder that you can write to."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _is_intact(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None and "processor.npy" in archive.namelist()
    except (zipfile.BadZipFile, EOFError, ValueError, RuntimeError, OSError):
        return False


def _machine_failed(path: Path) -> bool:
    with np.load(path) as archive:
        return not archive["processor"][0] or any(map(_MACHINE_ERROR.match, archive["error"]))


def _manifest(prepared: Prepared) -> dict[str, Any]:
    experiment, controller, simulation = prepared.experiment, prepared.controller, prepared.simulation
    settings, plant, limits = experiment.settings(), simulation.plant, controller.half_spaces
    del settings["study"]["runs"]  # more runs extend an experiment
    identity = [experiment.name, settings, prepared.digest, controller.backend, __version__, np.__version__]
    fingerprint = hashlib.sha256(json.dumps(identity, sort_keys=True, default=_for_json).encode()).hexdigest()
    # An input at its bound may exceed it by the solver's tolerance. That does not count as a violation.
    slack = 1e-6 * np.abs(limits.inputs) @ controller.predictor.input_scale + 1e-9 * np.abs(limits.upper)
    changes = sorted(step for step in {0, *simulation.setpoint_changes} if step < simulation.steps)
    ahead, steps = simulation.ahead, simulation.steps
    moving = {side for sides in ahead.moving.values() for side in sides}
    alpha = getattr(controller.terminal, "alpha", None)
    return {
        "format": FORMAT,
        "version": VERSION,
        "fingerprint": fingerprint[:16],
        "name": experiment.name,
        "backend": controller.backend,
        "formulation": controller.formulation,
        "alpha": None if alpha is None else float(alpha),
        "steps": simulation.steps,
        "average_from": experiment.study.average_from,
        "inputs": list(plant.inputs),
        "outputs": list(plant.outputs),
        "sample_time": plant.sample_time,
        "statuses": list(STATUSES),
        "setpoints": [{"step": step, "value": simulation.setpoints[step].tolist()} for step in changes],
        "constraints": [
            {
                "name": name,
                "weights": row.tolist(),
                "upper": float(upper),
                "risk": float(risk),
                "slack": float(e),
            }
            | ({"upper_by_step": _finite(ahead.uppers[:steps, side])} if side in moving else {})
            for side, (name, row, upper, risk, e) in enumerate(
                zip(limits.names, limits.rows, limits.upper, limits.risk, slack, strict=True)
            )
        ],
        "exogenous": dict(zip(plant.exogenous, ahead.exogenous[:steps].T.tolist(), strict=True)),
        "prices": {}
        if ahead.prices is None
        else dict(zip(plant.inputs, ahead.prices[:steps].T.tolist(), strict=True)),
        "notes": list(prepared.notes),
        "settings": json.loads(json.dumps(settings, default=_for_json), parse_constant=str),
        "environment": environment(),
    }


def _finite(limits: Array) -> list[float | None]:
    """JSON has no infinity, so a limit that is lifted is null."""
    return [limit if np.isfinite(limit) else None for limit in limits.tolist()]


def _for_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)

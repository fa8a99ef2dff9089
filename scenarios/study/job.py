"""What a worker gets, and what it does with it."""

from __future__ import annotations

import pickle
import threading
import warnings
from dataclasses import dataclass, replace
from functools import lru_cache
from time import perf_counter

import numpy as np
from threadpoolctl import ThreadpoolController

from ddsmpc import __version__
from ddsmpc.controller.controller import Controller
from ddsmpc.core.errors import Error, SettingsError
from ddsmpc.scenarios.simulation import Batch, Simulation, simulate
from ddsmpc.scenarios.study.machine import processor

KEPT_JOBS = 8  # controllers that a worker keeps set up, since setting one up takes longer than a run

# Neither a controller nor IPOPT is safe to use from two threads, which a cluster's worker may have.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Job:
    """A controller is designed once. Every run uses a copy made from the same bytes."""

    version: str
    payload: bytes


def pack(simulation: Simulation, controller: Controller) -> Job:
    controller.reset()
    _, arguments = controller.__reduce__()
    definition = arguments[0]
    if definition.backend == "auto":  # a worker could choose another than the one that the report names
        definition = replace(definition, backend=controller.backend)
    return Job(__version__, pickle.dumps((simulation, definition, *arguments[1:])))


def obstacle(job: Job) -> str:
    """Why this process cannot make the job's runs, such as a missing module or compiler, or nothing."""
    _require_same_version(job)
    try:
        with _ONE_AT_A_TIME:
            getattr(_unpack(job)[0].plant.step, "function", None)  # loads a plant that is written in Python
    except Exception as error:  # unpacking imports anyone's code
        return str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
    return ""


def perform(job: Job, start: int, stop: int) -> tuple[Batch, float]:
    """The results of these runs, and the seconds that they took."""
    _require_same_version(job)
    with _ONE_AT_A_TIME:
        simulation, controller, libraries = _unpack(job)
        with libraries.limit(limits=1):
            began = perf_counter()
            batch = simulate(simulation, controller, range(start, stop))
    batch["processor"] = np.full(stop - start, (processor() or "unknown").encode())
    return batch, perf_counter() - began


def _require_same_version(job: Job) -> None:
    if job.version != __version__:
        raise SettingsError(
            f"A worker has ddsmpc {__version__}, but the study uses {job.version}. Install the same."
        )


@lru_cache(KEPT_JOBS)
def _unpack(job: Job) -> tuple[Simulation, Controller, ThreadpoolController]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the design has already given them once
        simulation, *design = pickle.loads(job.payload)
        controller = Controller(*design)
    return simulation, controller, ThreadpoolController()

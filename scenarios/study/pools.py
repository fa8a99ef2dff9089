"""Where runs are made: what a pool of workers provides, and the pool of processes on this machine."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import LifoQueue
from typing import Any, Protocol

from ddsmpc.core.errors import Error
from ddsmpc.scenarios.simulation import Batch
from ddsmpc.scenarios.study.job import Job

STARTS = 3  # tries to replace a dead worker
# There is a process for each core, so threads in the linear algebra would only compete.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerLost(Exception):
    """The process that had some runs died."""


class WorkerUnfit(Exception):
    """A worker cannot set up an experiment. The arguments are its address and the reason."""


class SchedulerLost(Error, RuntimeError):
    def __str__(self) -> str:
        return (
            "The connection to the Dask scheduler was lost. The finished runs are stored. Start the "
            "scheduler again, or leave --scheduler out, and the same command resumes the study."
        )


class Pool(Protocol):
    lost: type[Exception]  # what a future raises when its worker died
    retries: int  # how often a single run gets a new worker

    @property
    def size(self) -> int: ...

    def submit(self, job: Job, runs: range) -> Future[tuple[Batch, float]]: ...

    def avoid(self, job: Job, worker: str) -> bool:
        """Keeps this job from that worker, and says whether another is left for it."""

    def close(self) -> None: ...


class LocalPool:
    """Unlike multiprocessing's pools, it survives a worker's death and never reruns the user's script."""

    lost: type[Exception] = WorkerLost
    retries = 2

    def __init__(self, size: int) -> None:
        self.size = size
        self._threads = ThreadPoolExecutor(size)
        self._guard, self._closed = threading.Lock(), False
        self._workers: list[_Worker] = []
        self._idle: LifoQueue[_Worker] = LifoQueue()
        for _ in range(size):  # now, so that they load their libraries while the controllers are designed
            self._idle.put(self._start())

    def submit(self, job: Job, runs: range) -> Future[tuple[Batch, float]]:
        return self._threads.submit(self._call, job, runs)

    def avoid(self, job: Job, worker: str) -> bool:
        return False  # they are all alike

    def close(self) -> None:
        with self._guard:
            self._closed = True
        for worker in self._workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.stop()

    def _start(self) -> _Worker:
        with self._guard:
            if self._closed:
                raise WorkerLost
            self._workers = [worker for worker in self._workers if worker.process.returncode is None]
            self._workers.append(_Worker())
            return self._workers[-1]

    def _call(self, job: Job, runs: range) -> tuple[Batch, float]:
        worker = self._idle.get()
        try:
            for _ in range(STARTS):
                if worker.is_ready():
                    break
                worker = self._start()
            if not worker.is_ready():
                raise RuntimeError("Worker processes die as they start. Their messages are above.")
            return worker.call(job, runs.start, runs.stop)
        finally:
            self._idle.put(worker)


class _Worker:
    def __init__(self) -> None:
        path = os.pathsep.join(entry or os.getcwd() for entry in sys.path)
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", "-m", "ddsmpc.scenarios.study.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
        )
        self._handshake_done = False

    def is_ready(self) -> bool:
        if not self._handshake_done:
            self._handshake_done = True
            with suppress(WorkerLost):
                self._exchange(None)
        if self.process.poll() is not None:
            self.stop()
        return self.process.returncode is None

    def call(self, *arguments: Any) -> tuple[Batch, float]:
        answer = self._exchange(arguments)
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()

    def _exchange(self, request: Any) -> Any:
        try:
            if request is not None:
                pickle.dump(request, self.process.stdin)
                self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.stop()
            raise WorkerLost(f"exit code {self.process.returncode}") from None

"""Where runs are made: in processes on this machine, or on a Dask cluster."""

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

from ddsmpc.core.errors import SettingsError
from ddsmpc.scenarios.simulation import Batch
from ddsmpc.scenarios.study.job import Job, perform

CONNECT_SECONDS = 10  # a running scheduler answers at once, so a wrong address should fail soon
WORKER_SECONDS = 120  # workers may still be waiting in a batch queue
STARTS = 3  # tries to replace a dead worker
# There is a process for each core, so threads in the linear algebra would only compete.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerLost(Exception):
    """The process that had some runs died."""


class Pool(Protocol):
    lost: type[Exception]  # what a future raises when its worker died
    retries: int  # how often a single run gets a new worker

    @property
    def size(self) -> int: ...

    def submit(self, job: Job, runs: range) -> Future[tuple[Batch, float]]: ...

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


class ClusterPool:
    """Results come back to this process, so the cluster needs no shared disk."""

    retries = 0  # the scheduler has already tried other workers

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise SettingsError(
                "A scheduler needs Dask. Install it with: pip install 'ddsmpc[cluster]'"
            ) from None
        self.lost: type[Exception] = distributed.KilledWorker
        try:
            self._client: Any = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SettingsError(
                f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
                "or leave --scheduler out to run on this machine."
            ) from None
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            self._client.close()
            raise SettingsError(
                f"The scheduler has no worker. Start some with `dask worker {address}`."
            ) from None
        self._executor = self._client.get_executor(pure=False)

    @property
    def size(self) -> int:
        """Asked each time, since workers come and go."""
        return max(len(self._client.nthreads()), 1)

    def submit(self, job: Job, runs: range) -> Future[tuple[Batch, float]]:
        return self._executor.submit(perform, job, runs.start, runs.stop)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()

"""Making runs on a Dask cluster, whose workers may differ from this machine, and whose scheduler may go."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any

from ddsmpc.core.errors import SettingsError
from ddsmpc.scenarios.simulation import Batch
from ddsmpc.scenarios.study.job import Job, obstacle, perform
from ddsmpc.scenarios.study.pools import SchedulerLost, WorkerUnfit

CONNECT_SECONDS = 10  # a running scheduler answers at once, so a wrong address should fail soon
WORKER_SECONDS = 120  # workers may still be waiting in a batch queue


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
        self._workers: set[str] = set()
        self._unfit: dict[Job, set[str]] = {}
        with self._connected(), suppress(TimeoutError):
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
            return
        self.close()
        raise SettingsError(f"The scheduler has no worker. Start some with `dask worker {address}`.")

    @property
    def size(self) -> int:
        """Asked each time, since workers come and go. The question also finds a scheduler that has gone."""
        with self._connected():
            self._workers = set(self._client.nthreads())
        return max(len(self._workers), 1)

    def submit(self, job: Job, runs: range) -> Future[tuple[Batch, float]]:
        # Only a preference: a task that is tied to workers would wait forever if those die.
        fit = sorted(self._workers - self._unfit[job]) if job in self._unfit else []
        preference = {"workers": fit, "allow_other_workers": True} if fit else {}
        with self._connected():
            executor = self._client.get_executor(pure=False, **preference)
            return executor.submit(_perform_if_fit, job, runs.start, runs.stop)

    def avoid(self, job: Job, worker: str) -> bool:
        self._unfit.setdefault(job, set()).add(worker)
        return bool(self._workers - self._unfit[job])

    def close(self) -> None:
        # A client that is trying to reconnect logs tracebacks as it closes.
        log = logging.getLogger("distributed.client")
        was_disabled, log.disabled = log.disabled, True
        try:
            with suppress(OSError):
                self._client.close()  # the scheduler then drops this client's tasks
        finally:
            log.disabled = was_disabled

    @contextmanager
    def _connected(self) -> Iterator[None]:
        if self._client.status != "running":
            raise SchedulerLost
        try:
            yield
        except Exception as error:  # for a closed client, Dask has no one class
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                self.close()
                raise SchedulerLost from None
            raise


def _perform_if_fit(job: Job, start: int, stop: int) -> tuple[Batch, float]:
    from distributed import get_worker

    if reason := obstacle(job):
        raise WorkerUnfit(get_worker().address, reason)
    return perform(job, start, stop)

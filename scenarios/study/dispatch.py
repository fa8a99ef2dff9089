"""Handing runs to workers in batches, and storing each batch as it comes back."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field

import numpy as np

from ddsmpc.scenarios.simulation import LONGEST_TEXT, Batch, Simulation
from ddsmpc.scenarios.study.job import KEPT_JOBS, Job
from ddsmpc.scenarios.study.pools import Pool, SchedulerLost, WorkerUnfit
from ddsmpc.scenarios.study.store import Store

BATCH_SECONDS = 0.5  # the most work that an interruption loses, unless one run takes longer
BATCH_STEPS = 10_000  # bounds the memory of a batch
POLL_SECONDS = 2  # Dask can leave a result pending for good when its scheduler goes
MOST_FATAL_RUNS = 3  # if this many kill their workers before any run succeeds, the study stops


@dataclass(eq=False)
class PendingRuns:
    """The runs that one experiment still lacks."""

    job: Job
    simulation: Simulation
    store: Store
    waiting: deque[range]
    advance: Callable[[int], None]
    batch_size: int = 1
    has_results: bool = False
    deaths: Counter[int] = field(default_factory=Counter)

    def take(self, workers: int) -> range:
        """Batches shrink towards the end, so that all workers finish together."""
        stretch = self.waiting.popleft()
        size = max(min(self.batch_size, len(stretch) // workers), 1)
        if stretch[size:]:
            self.waiting.appendleft(stretch[size:])
        return stretch[:size]

    def finish(self, batch: Batch, seconds: float | None = None) -> None:
        count = len(batch["run"])
        self.store.write(batch)
        self.advance(count)
        if seconds is not None:
            self.has_results = True
            by_time = BATCH_SECONDS * count / max(seconds, 1e-9)
            # The growth is limited, since the first runs may be quicker than the rest.
            self.batch_size = (
                int(min(by_time, 16 * self.batch_size, BATCH_STEPS / self.simulation.steps)) or 1
            )

    def give_up(self, runs: range, reason: str, seconds: float | None = None) -> None:
        """With no processor, these count as failed now, and are made again when the study is resumed."""
        batch = self.simulation.blank(runs, reason[:LONGEST_TEXT])
        self.finish(batch | {"processor": np.full(len(runs), b"")}, seconds)

    def recover(self, runs: range, retries: int, cause: Exception) -> None:
        """Any one run may have killed the worker, so each is tried alone before it counts as failed."""
        if len(runs) == 1:
            self.deaths[runs.start] += 1
            if self.deaths[runs.start] > retries:
                self.give_up(runs, f"its worker died each time ({cause})")
                lost = sum(count > retries for count in self.deaths.values())
                if lost >= MOST_FATAL_RUNS and not self.has_results:
                    raise RuntimeError(
                        f"Each of the first {lost} runs of {self.store.manifest['name']} killed its worker "
                        f"({cause}). The backend or the plant crashes, or memory runs out."
                    )
                return
        self.waiting.extendleft(range(run, run + 1) for run in reversed(runs))


def dispatch(pool: Pool, works: Sequence[PendingRuns]) -> None:
    pending: dict[Future[tuple[Batch, float]], tuple[PendingRuns, range]] = {}
    turn = 0
    while pending or any(work.waiting for work in works):
        workers = pool.size
        # Experiments take turns, so that they are timed under the same load. Only as many are active as a
        # worker keeps unpacked, with room to spare. Two batches for each worker keep it from waiting.
        while len(pending) < 2 * workers and (active := [w for w in works if w.waiting][: KEPT_JOBS // 2]):
            work, turn = active[turn % len(active)], turn + 1
            runs = work.take(workers)
            pending[pool.submit(work.job, runs)] = work, runs
        for future in wait(pending, POLL_SECONDS, return_when=FIRST_COMPLETED).done:
            work, runs = pending.pop(future)
            try:
                result = future.result()
            except pool.lost as cause:
                work.recover(runs, pool.retries, cause)
            except WorkerUnfit as unfit:
                worker, reason = unfit.args
                if pool.avoid(work.job, worker):
                    work.waiting.appendleft(runs)
                else:
                    work.give_up(runs, f"no worker can make it. On {worker}: {reason}", seconds=0.0)
            except CancelledError:  # Dask cancels all that is pending when it loses the connection
                raise SchedulerLost from None
            else:
                work.finish(*result)

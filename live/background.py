"""Long computations in a process of their own, where they cannot hold up the loop's interpreter."""

from __future__ import annotations

import atexit
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import redirect_stdout
from typing import Any, TypeVar

from ddsmpc.core.errors import Error
from ddsmpc.live.alerts import PlantError

LONGEST_JOB = 600  # seconds
NICENESS = 10

T = TypeVar("T")


def in_thread(job: Callable[[], T]) -> Future[T]:
    """Unlike an executor's, this thread does not keep the program from ending."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def in_process(job: Callable[[], T]) -> T:
    """`job` and its result are pickled. In a group of its own, the process gets no Ctrl-C."""
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True
    ) as process:
        atexit.register(process.kill)
        try:
            answer, complaint = process.communicate(pickle.dumps(job), LONGEST_JOB)
        except subprocess.TimeoutExpired:
            raise PlantError(f"The computation took more than {LONGEST_JOB} s.") from None
        finally:
            process.kill()
            atexit.unregister(process.kill)
    if process.returncode:
        last_line = complaint.decode(errors="replace").strip().rpartition("\n")[2]
        raise PlantError(f"The computation ended with the code {process.returncode}. {last_line}")
    if isinstance(result := pickle.loads(answer), Error):
        raise result
    return result


def _serve() -> None:
    result: Any
    with redirect_stdout(sys.stderr):
        try:
            result = pickle.load(sys.stdin.buffer)()
        except Error as error:
            result = error
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    _serve()

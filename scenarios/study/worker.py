"""A local worker process. It reads calls from its parent until the parent closes the pipe or dies."""

import os
import pickle
import signal
import sys
from contextlib import suppress


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a solver or a plant prints or reads must stay out of the pipes.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    from ddsmpc.core.errors import Error
    from ddsmpc.scenarios.study.job import perform

    answer: object = None  # the first one says that the worker is ready
    # On Windows a closed pipe is a plain OSError.
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            arguments = pickle.load(calls)
            try:
                answer = perform(*arguments)
            except Error as error:
                answer = error
            except Exception as error:
                answer = RuntimeError(f"A worker could not set up the experiment: {error!r}")
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main()

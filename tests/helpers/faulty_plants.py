"""A first-order plant with faults. The second entry of w is 1 only late in a closed loop."""

import os
import signal
import time
from itertools import count
from pathlib import Path

late_steps = count(1)


def sound(x, u, w):
    y = x + w[0]
    return 0.8 * y + 0.4 * u, y


def dies_once(x, u, w, armed):
    """Kills its own process in the middle of a study, if it is the first to take the file away."""
    if w[1] and next(late_steps) == 8:
        try:
            os.remove(armed)
        except FileNotFoundError:
            pass
        else:
            os.kill(os.getpid(), signal.SIGKILL)
    return sound(x, u, w)


def stalls(x, u, w, armed):
    while w[1] and next(late_steps) > 8 and Path(armed).exists():
        time.sleep(0.05)
    return sound(x, u, w)


def fails(x, u, w, how, above):
    if w[1] and w[0] > above:
        if how == "crash":
            os._exit(3)
        if how == "raise":
            raise ArithmeticError("the boiler burst")
        return x, x * float("nan")
    return sound(x, u, w)


def dies_while_armed(x, u, w, armed):
    if w[1] and Path(armed).exists():
        os._exit(3)
    return sound(x, u, w)


def chatters(x, u, w):
    print("from Python")
    os.write(1, b"from C\n")
    return sound(x, u, w)


def forgets_output(x, u, w):
    return x

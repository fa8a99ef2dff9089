"""Ctrl-C during a solve. Each test sends it from a hook, so it always lands inside."""

import ctypes
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from unittest import mock

import _ecos
import ecos
import pytest
from optional_tools import require_backend
from small_controller import COLD, assert_solves, small_controller
from support import Unreliable

ECOS, ECOS_SOLVE = ctypes.CDLL(_ecos.__file__), ecos.solve


@contextmanager
def handled(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)


@contextmanager
def signalled(backend, number=signal.SIGINT):
    """The signal comes once: at the solver's third look at the clock, or to the handler of ECOS."""

    def clock():
        if hook.call_count == 3:
            signal.raise_signal(number)
        return 0.0

    def solve(*arguments, **options):
        if hook.call_count > 1:
            return ECOS_SOLVE(*arguments, **options)
        result = ECOS_SOLVE(*arguments, **options | {"max_iters": 3})  # its exit code shows no interrupt
        ECOS.init_ctrlc()
        signal.raise_signal(number)
        ECOS.remove_ctrlc()
        return result

    target, effect = (
        ("ecos.solve", solve) if backend == "ecos" else ("ddsmpc.solvers.alarm.perf_counter", clock)
    )
    with mock.patch(target, side_effect=effect) as hook:
        yield


@pytest.fixture(scope="module", params=["ipopt", "pyomo", "cyipopt", "clarabel", "ecos"])
def controller(request):
    require_backend(request.param)
    return small_controller(backend=request.param, time_limit=1000)


def test_ctrl_c_leaves_the_step_and_the_controller_goes_on(controller):
    expected = assert_solves(controller)
    controller.reset()
    with handled(signal.SIGINT, signal.default_int_handler):
        with signalled(controller.backend), pytest.raises(KeyboardInterrupt):
            controller.step(*COLD)
        assert controller.step(*COLD).cost == expected.cost


def test_a_handler_that_only_takes_note_leaves_the_solve_whole(controller):
    expected, noted = assert_solves(controller), []
    with handled(signal.SIGINT, lambda number, frame: noted.append(number)), signalled(controller.backend):
        assert assert_solves(controller).cost == expected.cost
    assert noted == [signal.SIGINT]


def test_osqp_gives_back_the_ctrl_c_that_it_takes():
    require_backend("osqp")
    import osqp

    library, solve = ctypes.CDLL(osqp.ext_builtin.__file__), osqp.OSQP.solve

    def interrupted(self, **options):
        result = solve(self, **options)
        if hook.call_count == 1:
            library.osqp_start_interrupt_listener()
            signal.raise_signal(signal.SIGINT)
            library.osqp_end_interrupt_listener()
        return result

    controller, noted = small_controller(backend="osqp", distribution="adaptive"), []
    expected = assert_solves(controller)
    with mock.patch("osqp.OSQP.solve", side_effect=interrupted, autospec=True) as hook:
        with handled(signal.SIGINT, lambda number, frame: noted.append(number)):
            assert assert_solves(controller).cost == expected.cost and noted == [signal.SIGINT]
        hook.reset_mock()
        with handled(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
            assert_solves(controller)


def test_a_request_to_shut_down_gets_through():
    controller = small_controller(backend="ipopt", time_limit=1000)
    stop = handled(signal.SIGTERM, lambda number, frame: sys.exit(7))
    with stop, signalled("ipopt", signal.SIGTERM), pytest.raises(SystemExit, match="7"):
        controller.step(*COLD)


def test_a_backend_that_swallows_ctrl_c_cannot_hide_it():
    def swallow():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return "stall"

    controller = small_controller(backend=Unreliable(swallow))
    with handled(signal.SIGINT, signal.default_int_handler), pytest.raises(KeyboardInterrupt):
        controller.step(*COLD)


def test_ctrl_c_still_works_after_a_fatal_error_of_ecos():
    def fatal(*arguments, **options):
        result = ECOS_SOLVE(*arguments, **options)
        result["info"]["exitFlag"] = -7
        ECOS.init_ctrlc()  # on this exit, ECOS leaves its handler in place
        return result

    controller = small_controller(backend="ecos")
    with handled(signal.SIGINT, signal.default_int_handler), mock.patch("ecos.solve", fatal):
        assert controller.solve([0, -2]).status == "failed"
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_ctrl_c_still_works_after_ecos_ran_in_threads():
    controllers = [small_controller(backend="ecos") for _ in range(3)]
    with handled(signal.SIGINT, signal.default_int_handler):
        with ThreadPoolExecutor(3) as threads:
            list(threads.map(lambda one: [assert_solves(one) for _ in range(30)], controllers))
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

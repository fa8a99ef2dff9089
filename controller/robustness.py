"""`Controller.robustness`: the gain and delay margins of the loop while no limit or bound is active."""

from __future__ import annotations

from dataclasses import dataclass

from ddsmpc.formulations.load_filter import on_whole_state
from ddsmpc.formulations.loop_response import LinearLoop, delay_margin, gain_margins
from ddsmpc.formulations.problem import Problem


@dataclass(frozen=True)
class Robustness:
    """How wrong the model may be about one input before the linear loop turns unstable.

    The other inputs are taken to act as the model says. A switching estimator counts with its quickest
    filter.

    Attributes
    ----------
    input : str
        The input's name.
    gain_down, gain_up : float
        The factors on that input's effect between which the loop is stable. They may be 0 and infinite.
    delay : int
        The most further steps of delay that the loop stays stable with, up to 100.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.9], u, axis=0))
    >>> (margins,) = ddsmpc.design(data, lag=1, offset_free=True).robustness
    >>> margins.gain_down < 1 < margins.gain_up
    True
    """

    input: str
    gain_down: float
    gain_up: float
    delay: int


def robustness(problem: Problem) -> tuple[Robustness, ...]:
    gains = on_whole_state(problem.estimator_gains[-1], problem.predictor)
    T = LinearLoop(problem.predictor, problem.steady_states).response(problem.law.K, gains)
    own = [T[:, index, None, index, None] for index in range(T.shape[1])]
    return tuple(
        Robustness(name, *gain_margins(each), delay_margin(each))
        for name, each in zip(problem.predictor.input_names, own, strict=True)
    )

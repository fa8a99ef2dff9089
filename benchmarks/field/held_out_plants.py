"""Twelve plants that are kept out of the development of `tune`: one of each kind, with drawn numbers.

Once a result on them has steered a change, raise DRAW to get twelve new ones. Time is in samples. Each plant
rests at 50, its inputs go from 0 to 100, and its first output has an upper bound.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from .plant import Experiment, Feedback, Loop, Plant, wander
from .simulators import Linear, Path

DRAW = 2
REST = 50.0

Draw = Callable[[float, float], float]  # a number between two, uniform in its logarithm


class Valve(Linear):
    """The gain grows by `curvature` for each unit that the input is above its rest."""

    def __init__(self, paths: Sequence[Path], curvature: float):
        super().__init__(paths, 1.0, (REST,), (REST,))
        self.curvature = curvature

    def move(self, u: np.ndarray, load: float) -> None:
        super().move(REST + np.expm1(self.curvature * (u - REST)) / self.curvature, load)


def _lags(*times: float) -> np.ndarray:
    return reduce(np.polymul, ([time, 1] for time in times))


def _plant(draw: Draw, paths: list[Path], slowest: float, dead: float, gains: Sequence[float]) -> Plant:
    """`gains` holds each tracked output's steady gain from its own input. The rest follows from the pace."""
    inputs, outputs = len(gains), 1 + max(path.output for path in paths)
    names, step = ("y", "z")[:outputs], draw(8, 14)
    moves = {name: step * gain for name, gain in zip(names, gains, strict=False)}
    noise = draw(0.01, 0.04) * step * np.resize(gains, outputs)
    hold = int(np.clip((slowest + dead) / 1.5, 5, 45))
    return Plant(
        name="",
        kind="",
        simulator=lambda: Linear(paths, 1.0, (REST,) * inputs, (REST,) * outputs),
        sample_time=1.0,
        inputs=("u", "v")[:inputs],
        outputs=names,
        rest_input=(REST,) * inputs,
        input_limits=(0, 100),
        noise=tuple(noise.tolist()),
        experiment=Experiment(
            int(draw(1200, 3000)), ([REST - step] * inputs, [REST + 2 * step] * inputs), hold
        ),
        bounded="y",
        upper=REST + 2 * moves["y"],
        inside={name: REST + move for name, move in moves.items()},
        on_bound={name: REST + (2 if name == "y" else 1.5) * move for name, move in moves.items()},
        typical_move=moves,
        load=draw(0.2, 0.5) * step,
        phase=int(np.clip(5 * (slowest + dead), 120, 300)),
        safe={name: (REST - 6 * move, REST + 8 * move) for name, move in moves.items()},
        # Skogestad's rule, for a loop as quick as the dead time.
        loops=tuple(
            Loop(name, slowest / (2 * gain * (dead + 1)), min(slowest, 8 * (dead + 1)))
            for name, gain in zip(names, gains, strict=False)
        ),
    )


def _single(draw: Draw, times: Sequence[float], delay: int, zero: float = 0.0) -> Plant:
    """One loop. The load enters behind the dead time, through a lag of its own."""
    return _plant(draw, *_one_loop(draw, times, delay, zero))


def _one_loop(draw: Draw, times: Sequence[float], delay: int, zero: float = 0.0) -> tuple:
    gain, slowest = draw(0.5, 2), max(times)
    paths = [
        Path(0, 0, [-gain * zero, gain] if zero else [gain], _lags(*times), delay),
        Path(0, 1, [gain], _lags(slowest * draw(0.7, 2))),
    ]
    return paths, slowest, delay + zero + sum(times) - slowest, [gain]


def _double(draw: Draw, longest_delay: int) -> Plant:
    gains, slowest = [draw(0.5, 2), draw(0.5, 2)], draw(15, 40)
    paths = [
        Path(
            i,
            j,
            [gains[i] * (1 if i == j else draw(0.2, 0.6))],
            _lags(slowest * draw(0.5, 1), draw(1, 4)),
            int(longest_delay * draw(0.3, 1)),
        )
        for i in range(2)
        for j in range(3)  # the third is the load
    ]
    return _plant(draw, paths, slowest, longest_delay + 3, gains)


def _three_lags(draw: Draw) -> Plant:
    return _single(draw, [draw(10, 30), draw(3, 10), draw(1, 3)], int(draw(1, 4)))


def _quick_sampling(draw: Draw) -> Plant:
    return _single(draw, [draw(60, 120), draw(10, 25)], 0)


def _dead_time(draw: Draw) -> Plant:
    return _single(draw, [draw(10, 30), draw(2, 6)], int(draw(30, 50)))


def _inverse(draw: Draw) -> Plant:
    return _single(draw, [draw(12, 30), draw(3, 8)], 0, zero=draw(3, 10))


def _resonant(draw: Draw) -> Plant:
    gain, time = draw(0.5, 2), draw(3, 8)
    mode = [time**2, 2 * draw(0.08, 0.3) * time, 1]
    paths = [Path(0, 0, [gain], np.polymul(mode, [draw(1, 3), 1])), Path(0, 1, [gain], mode)]
    return replace(
        _plant(draw, paths, 3 * time, 2, [gain]), loops=(Loop("y", 0.5 / gain, 2 * time, 2 * time),)
    )


def _integrating(draw: Draw) -> Plant:
    slope, lag, delay = draw(0.02, 0.06), draw(2, 6), int(draw(2, 8))
    paths = [Path(0, 0, [slope], [lag, 1, 0], delay), Path(0, 1, [slope], [1, 0])]
    plant = _plant(draw, paths, 1 / slope, lag + delay, [1.0])
    feedback = Feedback((plant.loops[0].gain / 3,), (0,), (REST - 5, REST + 20), hold=150)
    return replace(plant, experiment=replace(plant.experiment, limits=(40, 60), hold=12, feedback=feedback))


def _slow_valve(draw: Draw) -> Plant:
    rate = draw(1, 3)
    return replace(_three_lags(draw), rate_limits=(-rate, rate))


def _drifting(draw: Draw) -> Plant:
    plant, share, memory = _three_lags(draw), draw(0.2, 0.5), draw(80, 300)
    return replace(plant, drift=lambda rng, steps: wander(rng, steps, share * plant.load, memory))


def _curved(draw: Draw) -> Plant:
    loop, curvature = _one_loop(draw, [draw(10, 30), draw(2, 8)], int(draw(1, 4))), draw(0.01, 0.025)
    return replace(_plant(draw, *loop), simulator=lambda: Valve(loop[0], curvature))


def _only_bounded(draw: Draw) -> Plant:
    """The bounded output leads the tracked one, as a jacket's temperature leads its vessel's."""
    gain, quick, slow = draw(0.5, 2), draw(3, 8), draw(20, 50)
    paths = [
        Path(0, 0, [gain], _lags(quick, slow)),
        Path(0, 1, [-gain / 2], _lags(slow)),
        Path(1, 0, [gain], _lags(quick)),
    ]
    plant = _plant(draw, paths, slow, quick, [gain])
    cascade = Loop("y", 2, slow, inner=Loop("z", 1 / gain, quick))
    return replace(plant, bounded="z", loops=(cascade,))


KINDS = {
    "three lags": _three_lags,
    "quick sampling": _quick_sampling,
    "dead time of 30 to 50 samples": _dead_time,
    "inverse response": _inverse,
    "resonant": _resonant,
    "integrator with dead time": _integrating,
    "a rate limit": _slow_valve,
    "drifting load, also in the log": _drifting,
    "a nonlinear valve": _curved,
    "an output that is only bounded": _only_bounded,
    "2 x 2, coupled": partial(_double, longest_delay=4),
    "2 x 2, dead times of up to 20 samples": partial(_double, longest_delay=20),
}


def _drawn(number: int, kind: str) -> Plant:
    rng = np.random.default_rng([DRAW, number])
    plant = KINDS[kind](lambda low, high: float(low * (high / low) ** rng.random()))
    return replace(plant, name=f"drawn_{number}", kind=kind)


PLANTS = tuple(partial(_drawn, number, kind) for number, kind in enumerate(KINDS, 1))

"""How well a log shows the effect of each input."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.identification.checking.channels import independence
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.predictor import Predictor, step_responses
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.smoothness import SMOOTH, innovation_share
from ddsmpc.identification.windows import paired

# The standard error of a step response, as a share of that response.
GOOD = 0.1  # a gain error that feedback tolerates easily
UNCLEAR = 0.35  # the response is then less than three standard errors from zero
BEYOND_DOUBT = 0.25  # four standard errors, which chance does not give even over several spans and inputs
FEW_MOVES = 10  # fewer changes than this make a step test, not a persistently exciting signal
LONGEST_RISE = 2000  # steps simulated to find a rise time; twice the longest horizon


@dataclass(frozen=True)
class InputExcitation:
    """How well one input excites the plant. The field names are keys of the JSON report."""

    name: str
    low: float
    high: float
    moves: int  # rows in which the input changes
    independence: float  # the share of its standard deviation that the other inputs do not explain
    surprise: float  # its innovation: the share that its own last two samples do not predict
    uncertainty: float  # of its step response, on the output that shows it best
    ramped: bool  # most of its moves are at its highest rate, as under a rate limit

    @property
    def rating(self) -> str:
        if self.uncertainty > UNCLEAR:
            return "weak"
        varied = self.moves >= FEW_MOVES and self.surprise >= SMOOTH
        return "good" if varied and self.uncertainty <= GOOD else "fair"


def rise_time(predictor: Predictor) -> int:
    """Steps until a typical output has made 63% of its response, or of its range if it never settles."""
    size = np.nan_to_num(np.abs(step_responses(predictor, LONGEST_RISE)), nan=np.inf).max(axis=0)
    # A response that never settles is cut off at two standard deviations of the output.
    goal = 0.63 * np.minimum(size.max(axis=0), 2)
    return int(np.median(np.argmax(size >= goal, axis=0))) + 1


def excitations(recording: Recording, uncertainty: Array) -> list[InputExcitation]:
    steps = np.delete(np.diff(recording.u, axis=0), np.array(recording.breaks, dtype=int) - 1, axis=0)
    age = paired(recording, False).age
    columns = zip(recording.u.T, steps.T, independence(recording.u), uncertainty.min(axis=1), strict=True)
    return [
        InputExcitation(
            name,
            float(u.min()),
            float(u.max()),
            int(np.count_nonzero(moves)),
            float(own),
            innovation_share(u, age),
            float(error),
            _is_ramped(np.abs(moves[moves != 0])),
        )
        for name, (u, moves, own, error) in zip(recording.input_names, columns, strict=True)
    ]


def _is_ramped(moves: Array) -> bool:
    return bool(len(moves) and np.median(moves) > 0.99 * moves.max())


def influence_findings(inputs: list[InputExcitation], outputs: dict[str, float]) -> Iterator[Finding]:
    """`outputs` has the uncertainty of the clearest effect on each."""
    all_weak = all(entry.rating == "weak" for entry in inputs)
    for entry in inputs:
        if entry.rating == "weak":
            yield Finding(
                "problem" if all_weak else "caution",
                "excitation",
                f"Input {entry.name!r} excites the plant too weakly: its effect is uncertain by "
                f"{entry.uncertainty:.0%} or more. Move it further and for longer, or leave it out if it "
                "has none.",
            )
        elif entry.moves < FEW_MOVES:
            yield Finding(
                "note" if entry.uncertainty <= GOOD else "caution",
                "excitation",
                f"Input {entry.name!r} moves only {entry.moves} time(s). That excites the slow response, but "
                "says little about the quick changes that a controller makes.",
            )
        elif entry.surprise < SMOOTH:
            yield Finding(
                # An actuator at its rate limit is as quick as any controller could make it.
                "note" if entry.ramped and entry.uncertainty <= GOOD else "caution",
                "excitation",
                f"Input {entry.name!r} moves only smoothly, so the fit guesses how the plant answers a "
                "sudden change. Keep the controller as smooth, with rate_weight or rate_limits, or record "
                "steps too.",
            )
    for name in [name for name in outputs if outputs[name] > UNCLEAR and not all_weak]:
        yield Finding(
            "caution",
            "excitation",
            f"No input has a clear effect on output {name!r}, so it cannot be controlled from this log.",
        )


def exogenous_findings(names: tuple[str, ...], uncertainty: Array) -> Iterator[Finding]:
    for name, errors in zip(names, uncertainty, strict=True):
        if errors.min() > UNCLEAR:
            yield Finding(
                "note",
                "exogenous",
                f"Exogenous signal {name!r} has no clear effect on any output, so its forecast would add "
                "only noise. Leave it out, or record while it varies more.",
            )

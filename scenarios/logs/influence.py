"""How well a log shows the effect of each input."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.formulations.algebra import square_root
from ddsmpc.formulations.errors import DataError
from ddsmpc.formulations.fitting import Fit, detailed_fit
from ddsmpc.formulations.predictor import Predictor
from ddsmpc.formulations.recording import Array, Recording
from ddsmpc.scenarios.logs.channels import Finding, independence

# Standard error of a step response, as a share of that response.
GOOD, UNCLEAR = 0.1, 0.35
FEW_MOVES, DRAWS, LONGEST_RISE = 10, 40, 2000


@dataclass(frozen=True)
class Excitation:
    name: str
    low: float
    high: float
    moves: int  # rows in which the input changes
    independence: float  # the share of its movement that no other input shares
    uncertainty: float  # of its step response, on the output that shows it best

    @property
    def rating(self) -> str:
        if self.uncertainty > UNCLEAR:
            return "weak"
        return "good" if self.uncertainty <= GOOD and self.moves >= FEW_MOVES else "fair"


def step_responses(predictor: Predictor, steps: int) -> Array:
    """Inputs x steps x outputs, each in the log's standard deviations."""
    nu = predictor.n_inputs
    inputs = np.repeat(np.diag(predictor.input_scale)[:, None], steps, axis=1)
    linear = replace(predictor, intercept=0 * predictor.intercept)
    with np.errstate(all="ignore"):
        return linear.simulate(np.zeros((nu, predictor.n_states)), inputs) / predictor.output_scale


def rise_time(predictor: Predictor) -> int:
    """Steps until a typical output has made 63% of its response, or of its range if it never settles."""
    size = np.nan_to_num(np.abs(step_responses(predictor, LONGEST_RISE)), nan=np.inf).max(axis=0)
    goal = 0.63 * np.minimum(size.max(axis=0), 2)
    return int(np.median(np.argmax(size >= goal, axis=0))) + 1


def response_uncertainty(fit: Fit) -> Array:
    """Inputs x outputs. Coefficients are drawn from their sampling distribution, by disturbing the targets."""
    predictor, regression, rng = fit.predictor, fit.regression, np.random.default_rng(0)
    shortest, last = max(predictor.horizon, 2 * predictor.lag), regression.unknowns(predictor.lag)
    # A slow plant's response may stand out only long after the horizon, so the best of several spans counts.
    steps = max(shortest, min(16 * shortest, fit.windows // 5))
    spans = np.minimum([shortest, 4 * shortest, steps], steps) - 1
    noise = square_root(fit.residual_cov).T / regression.units.scale[regression.nu :]
    nominal, drawn = step_responses(predictor, steps), []
    for _ in range(DRAWS if last < 500 else 5):
        factor = fit.factor.copy()
        factor[:last, last:] += rng.normal(size=(last, len(noise))) @ noise
        other = regression.solve(factor, fit.windows)
        drawn.append(step_responses(replace(predictor, Phi=other.Phi, D=other.D), steps))
    with np.errstate(all="ignore"):
        error = np.cumsum(np.mean((drawn - nominal) ** 2, axis=0), axis=1)[:, spans]
        size = np.cumsum(nominal**2, axis=1)[:, spans]
        share = np.sqrt(np.where(size > 1e-18, error / size, np.inf))
    return np.fmin(share, 1.0).min(axis=1)


def excitations(recording: Recording, uncertainty: Array) -> list[Excitation]:
    changed = np.delete(np.diff(recording.u, axis=0) != 0, np.array(recording.breaks, dtype=int) - 1, axis=0)
    columns = zip(
        recording.u.T, changed.sum(axis=0), independence(recording.u), uncertainty.min(axis=1), strict=True
    )
    return [
        Excitation(name, float(u.min()), float(u.max()), int(moves), float(own), float(doubt))
        for name, (u, moves, own, doubt) in zip(recording.input_names, columns, strict=True)
    ]


def influence_findings(
    inputs: list[Excitation], outputs: tuple[str, ...], uncertainty: Array
) -> Iterator[Finding]:
    nothing_shows = all(entry.rating == "weak" for entry in inputs)
    for entry in inputs:
        if entry.rating == "weak":
            yield Finding(
                "problem" if nothing_shows else "caution",
                "excitation",
                f"Input {entry.name!r} excites the plant too weakly: its effect is uncertain by "
                f"{entry.uncertainty:.0%} or more. Move it further and for longer, or leave it out if it has none.",
            )
        elif entry.moves < FEW_MOVES:
            yield Finding(
                "caution",
                "excitation",
                f"Input {entry.name!r} moves only {entry.moves} time(s). That excites the slow response, but "
                "says little about the quick changes that a controller makes.",
            )
    for position in np.flatnonzero(uncertainty.min(axis=0) > UNCLEAR) if not nothing_shows else ():
        yield Finding(
            "caution",
            "excitation",
            f"No input has a clear effect on output {outputs[position]!r}, so it cannot be controlled from this log.",
        )


def same_row_link(recording: Recording, fit: Fit) -> str | None:
    """Why outputs move with the input of their own row, if they do: "feedthrough" or "feedback".

    Feedback pushes against an output, so it shows as a link of the opposite sign to the plant's response.
    `fit` must pair each input with its own row's output.
    """
    predictor, regression = fit.predictor, fit.regression
    if not regression.feedthrough:
        return None
    first, last, nu = int(regression.intercept), regression.unknowns(predictor.lag), regression.nu
    others = np.delete(fit.factor[:, :last], slice(first, first + nu), axis=1)
    targets, floor = fit.factor[:, last:], 100 * regression.noise_floor(fit.windows)
    without = np.linalg.norm(targets - others @ np.linalg.lstsq(others, targets)[0], axis=0) ** 2 + floor**2
    with_it = np.linalg.norm(targets[last:], axis=0) ** 2 + floor**2
    linked = without / with_it - 1 > max(0.05, 12 * nu / max(fit.windows - last, 1))
    if not linked.any():
        return None
    try:
        later = detailed_fit(recording, lag=predictor.lag, use_current_output=True, calibrate=False).predictor
    except DataError:
        return "feedback"
    response = step_responses(later, max(predictor.horizon, 2 * predictor.lag)).mean(axis=1)
    direct = step_responses(predictor, 1)[:, 0]
    return "feedback" if np.sum((direct * response)[:, linked]) < 0 else "feedthrough"

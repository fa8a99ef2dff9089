"""How well a log shows the effect of each input."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from ddsmpc.core.algebra import square_root
from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.checking.channels import independence
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.identifiability import unexplained
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor, step_responses
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import triangle

# The standard error of a step response, as a share of that response.
GOOD = 0.1  # a gain error that feedback tolerates easily
UNCLEAR = 0.35  # the response is then less than three standard errors from zero
SMOOTH = 0.02  # an input whose innovation is below this share has almost no power at high frequencies
FEW_MOVES = 10  # fewer changes than this make a step test, not a persistently exciting signal
# 40 draws give a standard error to about 11%. Each costs a solve, so a large model gets few.
DRAWS, DRAWS_FOR_LARGE_MODEL, LARGE_MODEL_UNKNOWNS = 40, 5, 500
LONGEST_RISE = 2000  # steps simulated to find a rise time; twice the longest horizon
SIGNIFICANCE = 1e-4  # of the F test; strict, since it is made for each channel of every log
LEAST_FEEDTHROUGH = 0.05  # a smaller share of the squared error is too little to model, even if significant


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


def response_uncertainty(fit: Fit) -> Array:
    """The relative standard error of each step response, inputs x outputs, by a parametric bootstrap.

    Adding noise to the regression's targets draws coefficients from their sampling distribution.
    """
    predictor, regression, rng = fit.predictor, fit.regression, np.random.default_rng(0)
    shortest, last = max(predictor.horizon, 2 * predictor.lag), regression.unknowns(predictor.lag)
    # A slow plant's response may stand out only long after the horizon, so the best of several spans counts.
    steps = max(shortest, min(16 * shortest, fit.windows // 5))
    spans = np.minimum([shortest, 4 * shortest, steps], steps) - 1
    noise = square_root(fit.residual_cov).T / regression.units.scale[regression.nu :]
    nominal, drawn = step_responses(predictor, steps), []
    for _ in range(DRAWS if last < LARGE_MODEL_UNKNOWNS else DRAWS_FOR_LARGE_MODEL):
        factor = fit.factor.copy()
        factor[:last, last:] += rng.normal(size=(last, len(noise))) @ noise
        other = regression.solve(factor, fit.windows)
        drawn.append(step_responses(replace(predictor, Phi=other.Phi, D=other.D), steps))
    with np.errstate(all="ignore"):
        error = np.cumsum(np.mean((drawn - nominal) ** 2, axis=0), axis=1)[:, spans]
        size = np.cumsum(nominal**2, axis=1)[:, spans]
        share = np.sqrt(np.where(size > 1e-18, error / size, np.inf))
    return np.fmin(share, 1.0).min(axis=1)


def excitations(recording: Recording, uncertainty: Array) -> list[InputExcitation]:
    changed = np.delete(np.diff(recording.u, axis=0) != 0, np.array(recording.breaks, dtype=int) - 1, axis=0)
    columns = zip(
        recording.u.T, changed.sum(axis=0), independence(recording.u), uncertainty.min(axis=1), strict=True
    )
    return [
        InputExcitation(
            name, float(u.min()), float(u.max()), int(moves), float(own), _innovation_share(u), float(error)
        )
        for name, (u, moves, own, error) in zip(recording.input_names, columns, strict=True)
    ]


def _innovation_share(u: Array) -> float:
    """The residual of a second-order autoregression, as a share of the standard deviation."""
    if len(u) < 10:
        return 1.0
    u = (u - u.mean()) / u.std()
    return float(
        abs(triangle(np.column_stack([np.ones(len(u) - 2), u[:-2], u[1:-1], u[2:]]))[-1, -1])
        / np.sqrt(len(u))
    )


def influence_findings(
    inputs: list[InputExcitation], outputs: tuple[str, ...], uncertainty: Array
) -> Iterator[Finding]:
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
                "caution",
                "excitation",
                f"Input {entry.name!r} moves only {entry.moves} time(s). That excites the slow response, but "
                "says little about the quick changes that a controller makes.",
            )
        elif entry.surprise < SMOOTH:
            yield Finding(
                "caution",
                "excitation",
                f"Input {entry.name!r} moves only smoothly, so the fit guesses how the plant answers a "
                "sudden change. Keep the controller as smooth, with rate_weight or rate_limits, or record "
                "steps too.",
            )
    for position in np.flatnonzero(uncertainty.min(axis=0) > UNCLEAR) if not all_weak else ():
        yield Finding(
            "caution",
            "excitation",
            f"No input has a clear effect on output {outputs[position]!r}, so it cannot be controlled from "
            "this log.",
        )


def same_row_link(recording: Recording, fit: Fit) -> str | None:
    """Why outputs move with the input of their own row, if they do: "feedthrough" or "feedback".

    Data cannot prove either. Feedback is assumed where the inputs depend on earlier disturbances, and the
    apparent feedthrough has the opposite sign to the plant's later response, as negative feedback would.
    `fit` must pair each input with its own row's output.
    """
    predictor, regression = fit.predictor, fit.regression
    if not regression.feedthrough:
        return None
    nu, ny, last = regression.nu, regression.ny, regression.unknowns(predictor.lag)
    columns, first = np.arange(last), int(regression.intercept)
    current = columns[first : first + nu]
    link = _error_growth_without(fit, current, columns, last + np.arange(ny))
    if not link.any():
        return None
    # With one more lag among the regressors, the last output adds only its disturbance. In open loop the
    # input cannot depend on that.
    longer = replace(regression, lag=predictor.lag + 1)
    starts = regression.pairs.starts(longer.lag)
    past = np.setdiff1d(np.arange(longer.unknowns(longer.lag)), current)
    wider = replace(fit, regression=longer, factor=longer.factor(starts), windows=len(starts))
    if _error_growth_without(wider, first + 2 * nu + np.arange(ny), past, current).any():
        try:
            later = identify(
                recording, FitSettings(lag=predictor.lag, use_current_output=True, calibrate=False)
            )
        except DataError:
            return "feedback"
        response = step_responses(later.predictor, predictor.lag + 1).mean(axis=1)
        if np.sum((step_responses(predictor, 1)[:, 0] * response)[:, link > 0]) < 0:
            return "feedback"
    return "feedthrough" if link.max() > LEAST_FEEDTHROUGH else None


def _error_growth_without(fit: Fit, tested: Indices, regressors: Indices, targets: Indices) -> Array:
    """How much each target's squared error grows without the `tested` columns; zero if chance explains it."""
    factor, floor = fit.factor, fit.regression.noise_floor(fit.windows)
    full, reduced = (
        np.sum(unexplained(factor[:, targets], factor[:, used], floor) ** 2, axis=0) + (100 * floor) ** 2
        for used in (regressors, np.setdiff1d(regressors, tested))
    )
    gain, freedom = reduced / full - 1, max(fit.windows - len(regressors), 1)
    return np.where(
        fdtrc(len(tested), freedom, np.maximum(gain, 0) * freedom / len(tested)) < SIGNIFICANCE, gain, 0.0
    )

"""Whether a log was taken under feedback, and whether it then still holds the plant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import fdtrc

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.checking.control_law import LAW_ORDER, OWN_ORDER, Law, control_law
from ddsmpc.identification.checking.influence import FEW_MOVES
from ddsmpc.identification.checking.responses import LONGEST_RESPONSE
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.identifiability import unexplained
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import step_responses
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated
from ddsmpc.identification.windows import triangle

SIGNIFICANCE = 1e-4  # of the F test; strict, since it is made for each channel of every log
FAINT_LINK = 0.5  # a share of the squared error. Under a lively dither, feedback leaves no other trace.
# Of the next row's move. Averaging an output, as `resample` does, smears a seventh into this row.
SMEARED = 0.2
LEAST_FEEDTHROUGH = 0.05  # a smaller share of the squared error is too little to model, even if significant
FADED = 0.2  # of a response's peak
STRETCHES = 16  # in which the outputs' levels are compared
HELD_LEVEL = 2.0  # standard deviations within a stretch; loads move a held level less, and setpoints more
ROWS_PER_MOVE = 50  # moves that come more often than this are a dither

Link = Literal["feedback", "feedthrough"] | None


@dataclass(frozen=True, eq=False)
class Feedback:
    """Where the controller's law is not found, or a dither is added to it, no moves are counted."""

    moves: dict[int, Indices]  # for each input with a known law, the rows at which something else moved it
    is_thermostat: bool = False

    @property
    def fewest_moves(self) -> int | None:
        return min(map(len, self.moves.values()), default=None)


class NoFreeMoves(DataError):
    """The log holds the controller, and not the plant."""


def find_feedback(recording: Recording, *, feedthrough: bool) -> tuple[Link, Feedback | None]:
    """Why outputs move with the input of their own row, if they do, and what is known of any feedback.

    Data cannot always tell feedback from feedthrough: a controller, read backwards, is a plant.
    """
    laws = {i: law for i in range(recording.u.shape[1]) if (law := control_law(recording, i))}
    in_own_row = [law for law in laws.values() if law.reads_own_row]
    is_thermostat = any(law.is_thermostat for law in laws.values())
    link: Link = "feedback"
    if not is_thermostat:
        try:
            fit = identify(
                recording, FitSettings(calibrate=False, noise_model="white", feedthrough=feedthrough)
            )
        except DataError:
            if not laws:
                raise
        else:
            link = _same_row_link(recording, fit, in_own_row)
    if link == "feedthrough":
        laws = {i: law for i, law in laws.items() if not law.reads_own_row}
    elif in_own_row:
        link = "feedback"
    moves = {i: law.moves for i, law in laws.items() if not law.is_dithered}
    return link, Feedback(moves, is_thermostat) if laws or link == "feedback" else None


def require_free_moves(recording: Recording, feedback: Feedback | None) -> None:
    """Each loop needs a move of its own. A ramp leaves no mark on the input, so the outputs must agree."""
    if not feedback or feedback.is_thermostat or not feedback.moves:
        return
    names = {i: repr(recording.input_names[i]) for i in feedback.moves}
    still = [names[i] for i, moves in feedback.moves.items() if len(moves) == 0]
    tied = [names[i] for i in feedback.moves if _only_moves_with_others(i, feedback, len(recording))]
    if still and _holds_a_level(recording.y):
        raise NoFreeMoves(
            f"The log was taken under feedback, with no setpoint move for {' and '.join(still)}. An input that "
            "only answers the outputs shows the controller, and not the plant."
        )
    if len(tied) > 1 and _holds_a_level(recording.y):
        raise NoFreeMoves(
            f"The log was taken under feedback, and the setpoints of {' and '.join(tied)} only move together. "
            "It does not show what the plant does when they move apart."
        )


def _only_moves_with_others(index: int, feedback: Feedback, rows: int) -> bool:
    own = feedback.moves[index]
    others = np.concatenate([own[:0], *(moves for i, moves in feedback.moves.items() if i != index)])
    is_shared = np.isin(own, others[:, None] + np.arange(-LAW_ORDER, LAW_ORDER + 1))
    return len(own) < max(FEW_MOVES, rows / ROWS_PER_MOVE) and bool(is_shared.all())


def _holds_a_level(y: Array) -> bool:
    """Whether an output, or a blend of them, has much the same level in most stretches of the log."""
    stretches = np.array_split(y, STRETCHES)
    within = np.median([stretch.std(axis=0) for stretch in stretches], axis=0) + 1e-9 * y.std(axis=0) + 1e-300
    levels = np.array([np.median(stretch, axis=0) for stretch in stretches]) / within
    levels -= np.median(levels, axis=0)
    blends = np.vstack([np.eye(y.shape[1]), np.linalg.svd(levels)[2]])
    return bool(np.quantile(np.abs(levels @ blends.T), 0.8, axis=0).min() < HELD_LEVEL)


def _same_row_link(recording: Recording, fit: Fit, laws: list[Law]) -> Link:
    """`fit` pairs each input with its own row's output, and `laws` are those that read that output."""
    predictor, regression = fit.predictor, fit.regression
    if not regression.feedthrough:
        return None
    nu, ny, last = regression.nu, regression.ny, regression.unknowns(predictor.lag)
    columns, first = np.arange(last), int(regression.intercept)
    current = columns[first : first + regression.controls]
    link = _error_growth_without(fit, current, columns, last + np.arange(ny))
    if not link.any():
        return None
    # With one more lag among the regressors, the last output adds only its disturbance. In open loop the
    # input cannot depend on that.
    longer = replace(regression, lag=predictor.lag + 1)
    starts = regression.pairs.starts(longer.lag)
    past = np.setdiff1d(np.arange(longer.unknowns(longer.lag)), current)
    wider = replace(fit, regression=longer, factor=longer.factor(starts), windows=len(starts))
    answers_outputs = _error_growth_without(wider, first + 2 * nu + np.arange(ny), past, current).any()
    is_exact = any(law.is_exact for law in laws)
    if (laws and answers_outputs) or _is_a_controller_backwards(
        recording, fit, int(np.argmax(link)), is_exact
    ):
        return "feedback"
    if answers_outputs or link.max() < FAINT_LINK or _follows_outputs(recording):
        try:
            later = identify(
                recording, FitSettings(lag=predictor.lag, use_current_output=True, calibrate=False)
            )
        except DataError:
            return "feedback"
        # Negative feedback gives the link the opposite sign to the plant's later response.
        response = step_responses(separated(later), predictor.lag + 1).mean(axis=1)
        if np.sum((step_responses(separated(fit), 1)[:, 0] * response)[:, link > 0]) < 0:
            return "feedback"
    first, second = np.linalg.norm(np.diff(step_responses(separated(fit), 2), axis=1, prepend=0), axis=(0, 2))
    return "feedthrough" if link.max() > LEAST_FEEDTHROUGH and first > SMEARED * second else None


def _is_a_controller_backwards(recording: Recording, fit: Fit, output: int, is_exact: bool) -> bool:
    """It then has no noise, or no lag, or no steady gain, which is what integral action turns into.

    An input that holds its levels, or is drawn anew in each row, was made by no controller.
    """
    shown = step_responses(separated(fit), min(fit.windows // 3 + 2, LONGEST_RESPONSE))[..., output]
    index = int(np.argmax(np.abs(shown[:, 0])))
    response, u = shown[index], recording.u[:, index]
    if _is_held(u) or _has_order(u, 0):
        return False
    with np.errstate(all="ignore"):
        lacks_lag_or_gain = min(abs(response[-1]), np.ptp(response)) < FADED * np.abs(response).max()
    return bool(lacks_lag_or_gain or (is_exact and not _has_order(u, 2)))


def _has_order(u: Array, order: int) -> bool:
    """Whether the input is white noise through a filter of this order, so that no longer past tells more."""
    return not _tell_more(u, range(1, order + 1), u[:, None], range(order + 1, OWN_ORDER))


def _follows_outputs(recording: Recording) -> bool:
    """Held inputs are passed over, since an output knows how long a level has lasted."""
    own, recent = range(1, 2 * OWN_ORDER), range(1, LAW_ORDER + 1)
    return any(not _is_held(u) and _tell_more(u, own, recording.y, recent) for u in recording.u.T)


def _is_held(u: Array) -> bool:
    return bool(np.mean(np.diff(u) == 0) > 0.5)


def _tell_more(u: Array, own_ages: range, others: Array, ages: range) -> bool:
    """Whether these past samples of `others` predict the input better than its own do, by an F-test."""
    rows, tested = np.arange(max(own_ages.stop, ages.stop), len(u)), len(ages) * others.shape[1]
    if (spare := len(rows) - len(own_ages) - tested - 1) < tested:
        return False
    rows = thinned(rows, 1 + len(own_ages) + tested)
    own = [np.ones(len(rows)), *(u[rows - age] for age in own_ages)]
    squares = triangle(np.column_stack([*own, *(others[rows - age] for age in ages), u[rows]]))[:, -1] ** 2
    spare = min(spare, len(rows))
    ratio = squares[len(own) : -1].sum() / tested * spare / (squares[-1] + 1e-18 * squares[1:].sum() + 1e-300)
    return bool(fdtrc(tested, spare, ratio) < SIGNIFICANCE)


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

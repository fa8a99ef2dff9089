"""Whether a log was taken under feedback, and whether it then still holds the plant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import fdtrc

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.core.errors import DataError
from ddsmpc.identification.calibration import thinned
from ddsmpc.identification.checking.control_law import LAW_ORDER, OWN_ORDER, SMOOTH, Law, control_law
from ddsmpc.identification.checking.influence import FEW_MOVES
from ddsmpc.identification.checking.model import is_exact
from ddsmpc.identification.checking.responses import BEYOND_THE_LOG, LONGEST_RESPONSE
from ddsmpc.identification.exogenous import as_inputs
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
LEAST_ANSWER = 0.02  # of the squared error in predicting an input; a long log finds less than that in any
FADED = 0.2  # of a response's peak
STRETCHES = 16  # in which the outputs' levels are compared
HELD_LEVEL = 2.0  # standard deviations within a stretch; loads move a held level less, and setpoints more
ROWS_PER_MOVE = 25  # moves that come more often than this are a dither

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
    inputs, fit = range(recording.u.shape[1]), None
    laws = {i: law for i in inputs if (law := control_law(recording, i))}
    if any(law.is_thermostat for law in laws.values()):
        return "feedback", Feedback({}, is_thermostat=True)
    try:
        fit = identify(recording, FitSettings(calibrate=False, noise_model="white", feedthrough=feedthrough))
    except DataError:  # as under an exact law; but no law explains a fault in w
        if not laws or recording.w is not None:
            raise
    answering = [i for i in inputs if fit and _answers_noise(recording, fit, i)]
    link = _same_row_link(recording, fit, [*laws.values()], bool(answering)) if fit else "feedback"
    for i in answering or (inputs if link == "feedback" and len(inputs) == 1 else ()):
        if law := laws.get(i) or control_law(recording, i, is_known=True):
            laws[i] = law
    if link == "feedthrough":  # such a law is the plant, read backwards
        laws = {i: law for i, law in laws.items() if not law.reads_own_row}
    elif any(law.reads_own_row for law in laws.values()):
        link = "feedback"
    most = max(len(recording) / ROWS_PER_MOVE, FEW_MOVES)
    moves = {i: law.moves for i, law in laws.items() if not law.is_dithered and len(law.moves) < most}
    return link, Feedback(moves) if laws or answering or link == "feedback" else None


def require_free_moves(recording: Recording, feedback: Feedback | None) -> None:
    """Each loop needs a move of its own. A ramp leaves no mark on the input, so the outputs must agree."""
    if not feedback:
        return
    names = {i: repr(recording.input_names[i]) for i in feedback.moves}
    still = [names[i] for i, moves in feedback.moves.items() if len(moves) == 0]
    tied = [names[i] for i in feedback.moves if _only_moves_with_others(i, feedback)]
    if still and _holds_a_level(recording.y):
        raise NoFreeMoves(
            f"The log was taken under feedback, with no setpoint move for {' and '.join(still)}. An input "
            "that only answers the outputs shows the controller, and not the plant."
        )
    if len(tied) > 1 and _holds_a_level(recording.y):
        raise NoFreeMoves(
            f"The log was taken under feedback, and the setpoints of {' and '.join(tied)} only move "
            "together. It does not show what the plant does when they move apart."
        )


def _only_moves_with_others(index: int, feedback: Feedback) -> bool:
    own = feedback.moves[index]
    others = np.concatenate([own[:0], *(moves for i, moves in feedback.moves.items() if i != index)])
    return bool(np.isin(own, others[:, None] + np.arange(-LAW_ORDER, LAW_ORDER + 1)).all())


def _holds_a_level(y: Array) -> bool:
    """Whether an output, or a blend of them, has much the same level in most stretches of the log."""
    stretches = np.array_split(y, STRETCHES)
    within = np.median([stretch.std(axis=0) for stretch in stretches], axis=0) + 1e-9 * y.std(axis=0) + 1e-300
    levels = np.array([np.median(stretch, axis=0) for stretch in stretches]) / within
    levels -= np.median(levels, axis=0)
    blends = np.vstack([np.eye(y.shape[1]), np.linalg.svd(levels)[2]])
    return bool(np.quantile(np.abs(levels @ blends.T), 0.8, axis=0).min() < HELD_LEVEL)


def _answers_noise(recording: Recording, fit: Fit, index: int) -> bool:
    """Whether the fit's errors help to predict the input. Only feedback can tell it of the noise."""
    if is_exact(fit):
        return False
    pairs, starts = fit.regression.pairs, fit.regression.pairs.starts(fit.predictor.lag)
    errors, rows = fit.predictor.residuals(as_inputs(recording)), pairs.age[starts] - fit.predictor.lag
    ages = range(1, 2 * LAW_ORDER)
    return _tell_more(pairs.u[starts, index], 2 * OWN_ORDER, errors, ages, rows) > LEAST_ANSWER


def _same_row_link(recording: Recording, fit: Fit, laws: list[Law], answers_noise: bool) -> Link:
    """`fit` pairs each input with its own row's output."""
    regression, first = fit.regression, int(fit.regression.intercept)
    if not regression.feedthrough:
        return None
    link = _error_growth_without(fit, np.arange(first, first + regression.controls))
    if not link.any():
        return None
    shown = step_responses(separated(fit), min(fit.windows // 3 + 2, LONGEST_RESPONSE))
    output = int(np.argmax(link))
    index = int(np.argmax(np.abs(shown[:, 0, output])))
    u, response = recording.u[:, index], np.abs(shown[index, :, output])
    # Backwards, a controller has no noise, or no lag, or no steady gain, which is what integral action turns
    # into. No controller makes an input that is white noise, or holds its levels whatever the noise does.
    with np.errstate(all="ignore"):
        builds_up = response[-1] > (1 + FADED) * response[0] and response[-1] > (1 - FADED) * response.max()
        is_hollow = min(response[-1], np.ptp(shown[index, :, output])) < FADED * response.max()
    in_own_row = [law for law in laws if law.reads_own_row and law.is_tight]
    if (
        (in_own_row and (answers_noise or any(len(law.moves) for law in in_own_row) or not _has_order(u, 2)))
        or (answers_noise and not builds_up)
        or (is_hollow and not _holds_levels(u) and not _has_order(u, 0))
    ):
        return "feedback"
    is_held, is_faint = _holds_levels(u), link.max() < FAINT_LINK
    runs_away = not response.max() < BEYOND_THE_LOG  # so something must have held it
    is_suspect = answers_noise or (not is_held and (is_faint or runs_away))
    if (is_suspect or is_faint) and _opposes_the_plant(recording, fit, link > 0):
        return "feedback" if is_suspect else None
    now, then = np.linalg.norm(np.diff(shown[:, :2], axis=1, prepend=0), axis=(0, 2))
    return "feedthrough" if link.max() > LEAST_FEEDTHROUGH and now > SMEARED * then else None


def _opposes_the_plant(recording: Recording, fit: Fit, linked: Mask) -> bool:
    """Negative feedback gives the link the opposite sign to the plant's later response."""
    lag = fit.predictor.lag
    try:
        later = identify(recording, FitSettings(lag=lag, use_current_output=True, calibrate=False))
    except DataError:
        return True
    response = step_responses(separated(later), lag + 1).mean(axis=1)
    return bool(np.sum((step_responses(separated(fit), 1)[:, 0] * response)[:, linked]) < 0)


def _holds_levels(u: Array) -> bool:
    """As in an experiment. Behind a deadband, a controller's input rests too, but it moves in small steps."""
    moves = np.abs(np.diff(u))
    return bool(np.mean(moves == 0) > 0.5 and np.median(moves[moves > 0]) > 0.5 * u.std())


def _has_order(u: Array, order: int) -> bool:
    """Whether the input is white noise through a filter of this order, so that no longer past tells more."""
    return not _tell_more(u, order, u[:, None], range(order + 1, OWN_ORDER), np.arange(len(u)))


def _tell_more(u: Array, order: int, others: Array, ages: range, age: Indices) -> float:
    """The share of the squared error that `others` save beside `u`'s own past; zero if chance explains it."""
    tested = len(ages) * others.shape[1]
    rows = thinned(np.flatnonzero(age >= max(order, ages.stop)), 1 + order + tested)
    if (spare := len(rows) - order - tested - 1) < tested:
        return 0.0
    own = [np.ones(len(rows)), *(u[rows - back] for back in range(1, order + 1))]
    squares = triangle(np.column_stack([*own, *(others[rows - back] for back in ages), u[rows]]))[:, -1] ** 2
    # The floor is for a sum of sines, whose own past leaves nothing but rounding to explain.
    left = squares[-1] + SMOOTH**2 * np.sum((u[rows] - u[rows - 1]) ** 2) + 1e-300
    gain = float(squares[len(own) : -1].sum() / left)
    return gain if fdtrc(tested, spare, gain * spare / tested) < SIGNIFICANCE else 0.0


def _error_growth_without(fit: Fit, tested: Indices) -> Array:
    """How much each output's squared error grows without the `tested` columns; zero if chance explains it."""
    regressors = np.arange(fit.regression.unknowns(fit.predictor.lag))
    targets, floor = fit.factor[:, len(regressors) :], fit.regression.noise_floor(fit.windows)
    full, reduced = (
        np.sum(unexplained(targets, fit.factor[:, used], floor) ** 2, axis=0) + (100 * floor) ** 2
        for used in (regressors, np.setdiff1d(regressors, tested))
    )
    gain, freedom = np.maximum(reduced / full - 1, 0), max(fit.windows - len(regressors), 1)
    return np.where(fdtrc(len(tested), freedom, gain * freedom / len(tested)) < SIGNIFICANCE, gain, 0.0)

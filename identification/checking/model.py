"""What the fitted predictor shows about a log: too few rows, too short a lag, instability."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.errors import Error
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.curves.changing_dynamics import changing_dynamics
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.hankel import trajectory_basis
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import without_curves
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.separation import separated

# Windows for each coefficient. At 10, errors in the coefficients add about a tenth to the variance of a
# prediction's error; at 3 they add about half.
ENOUGH_WINDOWS, TOO_FEW_WINDOWS = 10, 3
HANKEL_TRIAL_SAMPLES = 20_000  # bounds the time that the rank test takes on a long log


def is_exact(fit: Fit) -> bool:
    """Whether the errors are rounding alone, as with no noise or with measured disturbances."""
    regression = fit.regression
    last = regression.unknowns(regression.lag)
    # With no window to spare, any record is fitted exactly.
    is_tested = fit.windows > last or regression.pairs.w is not None
    errors = np.linalg.norm(fit.factor[last:, last:], axis=0)
    return bool(is_tested and errors.max() <= 100 * regression.noise_floor(fit.windows))


def length_findings(fit: Fit) -> Iterator[Finding]:
    lag = fit.regression.lag
    unknowns = fit.regression.unknowns(lag)
    if fit.models:
        unknowns = max(model.unknowns(fit.regression.ny) for model in fit.models)
    if fit.windows < ENOUGH_WINDOWS * unknowns:
        yield Finding(
            "problem" if fit.windows < TOO_FEW_WINDOWS * unknowns else "caution",
            "length",
            f"The log is short: {fit.windows} windows for {unknowns} coefficients of each output. "
            f"Aim for {ENOUGH_WINDOWS * unknowns + lag} rows or more.",
        )


def lag_findings(fit: Fit) -> Iterator[Finding]:
    predictor = fit.predictor
    choice = None if fit.models else fit.lag_choice
    if choice and not choice.exact and predictor.lag == len(choice.criterion) > 1:
        yield Finding(
            "caution",
            "lag",
            f"The best lag, {predictor.lag}, is the longest tried. Try a longer one, or sample more slowly.",
        )


def model_findings(recording: Recording, fit: Fit) -> Iterator[Finding]:
    predictor, plain = fit.predictor, fit.plain or fit
    # A pole within 1 / windows of the unit circle cannot be told from an integrator.
    if (radius := spectral_radius(predictor.state_space()[0])) > 1 + 1 / fit.windows:
        yield Finding(
            "note",
            "stability",
            f"The predictor is unstable, with a pole of magnitude {radius:.4f}. That is right for a plant "
            "that drifts or runs away; if yours settles, record until it has.",
        )
    if notes := fit.curve_choice.notes:
        yield Finding("caution", "curves", " ".join(notes))
    elif fit.curves:
        remedy = '`tune` allows for that, and `design` does with curves="auto".'
        yield Finding("note", "curves", f"{fit.curve_choice.reason} {remedy}")
    if left := changing_dynamics(recording, fit.curves, use_current_output=predictor.use_current_output):
        yield Finding("note", "nonlinear", left)
    try:
        linear = without_curves(separated(plain))
        trajectory_basis(straightened(recording, fit.curves), linear, HANKEL_TRIAL_SAMPLES)
    except Error as error:
        yield Finding("note", "hankel", f"Only the default formulation can use this log. {error}")

"""Setting an input's effect on an output to exactly zero where the record cannot tell it from zero."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.armax import NO_EFFECT
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.regression import Coefficients

# Strict, because keeping a spurious small gain does more harm than dropping a real one.
SIGNIFICANCE = 1e-4


def with_dead_times(fitted: Fit, outputs: Iterable[int]) -> Predictor:
    """Refits each of these outputs without the newest inputs, while an F-test finds no effect of them.

    Least squares estimates a zero as some small number of either sign. To keep a bound on that output, an
    OCP would divide by it, and apply an input hundreds of times too large.
    """
    predictor, regression = fitted.predictor, fitted.regression
    nu, controls = regression.nu, regression.controls
    inputs = np.flatnonzero(regression.channels() < controls) + regression.intercept  # newest first
    Phi, D, intercept = predictor.Phi.copy(), predictor.D.copy(), predictor.intercept.copy()
    for output in outputs:
        for count in range(controls, len(inputs), controls):
            fewer, p_values = _without(fitted, inputs[:count])
            if p_values[output] < SIGNIFICANCE:
                break
            Phi[output], D[output], intercept[output] = (
                fewer.Phi[output],
                fewer.D[output],
                fewer.intercept[output],
            )
            first_dead = regression.lag - count // controls + regression.feedthrough
            Phi[output, : regression.lag * nu].reshape(-1, nu)[first_dead:, :controls] = 0.0
            D[output, :controls] = 0.0
    return replace(predictor, Phi=Phi, D=D, intercept=intercept)


def idle_inputs(fitted: Fit) -> list[str]:
    """The inputs that have no effect on any output, by an F-test at 1%."""
    regression = fitted.regression
    names = fitted.predictor.input_names[: regression.controls]
    if fitted.models:
        idle = (np.array([model.delays for model in fitted.models]) == NO_EFFECT).all(axis=0)
        return [name for index, name in enumerate(names) if idle[index]]
    return [
        name
        for index, name in enumerate(names)
        if _without(fitted, np.flatnonzero(regression.channels() == index) + regression.intercept)[1].min()
        > 0.01 / regression.ny
    ]


def _without(fitted: Fit, columns: Indices) -> tuple[Coefficients, Array]:
    """The fit without these regressors, and for each output the p-value of their being zero.

    It is zero for an exact fit, which needs no test.
    """
    regression, windows, factor = fitted.regression, fitted.windows, fitted.factor.copy()
    full = regression.solve(factor, windows)
    factor[:, columns] = 0.0
    fewer = regression.solve(factor, windows)
    scatter, spare = np.diag(full.scatter), windows - full.rank
    # Residuals below 1e-9 of the output's scale are rounding error.
    noisy = (scatter > windows * (1e-9 * fitted.predictor.output_scale) ** 2) & (spare > 0)
    growth = np.maximum(np.diag(fewer.scatter)[noisy] / scatter[noisy] - 1, 0.0)
    p_values = np.zeros(len(scatter))
    p_values[noisy] = fdtrc(len(columns), spare, growth * spare / len(columns))
    return fewer, p_values

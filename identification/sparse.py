"""A least-squares fit in which each output has only its own past, and the inputs that clearly act on it.

A full fit explains a load that outputs share as if each drove the others. A plan that follows a price then
heats one room to warm the next.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ddsmpc.identification.calibration import forecast_errors
from ddsmpc.identification.dead_time import with_dead_times
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.regression import Coefficients


def sparse_fit(full: Fit, bounded: Collection[int], *, keeps_covariance: bool) -> Fit:
    """`bounded` are the outputs whose dead times must be exact zeros."""
    first, pairs = full.predictor, full.regression.pairs
    rows = [with_dead_times(_pruned(full, i), [i] * (i in bounded)) for i in range(first.n_outputs)]
    Phi, D, intercept = (
        np.array([getattr(row, name)[i] for i, row in enumerate(rows)]) for name in ("Phi", "D", "intercept")
    )
    predictor = replace(first, Phi=Phi, D=D, intercept=intercept)
    errors = forecast_errors(predictor, pairs, pairs.starts(first.lag), 1)[:, 0]
    covariance = errors.T @ errors / len(errors)
    if not keeps_covariance:  # what a calibration added stays
        predictor = replace(
            predictor, disturbance_cov=covariance + (first.disturbance_cov - full.residual_cov)
        )
    return replace(full, predictor=predictor, residual_cov=covariance)


def _pruned(full: Fit, output: int) -> Fit:
    """Drops the weakest input in turn, by the Bayesian information criterion. One always stays."""
    regression, windows = full.regression, full.windows
    always = [*range(regression.controls, regression.nu), regression.nu + output]

    def with_inputs(inputs: list[int]) -> Fit:
        unused = np.flatnonzero(~np.isin(regression.channels(), [*inputs, *always])) + regression.intercept
        factor = full.factor.copy()
        factor[:, unused] = 0.0
        return replace(full, factor=factor)

    def solved(inputs: list[int]) -> Coefficients:
        return regression.solve(with_inputs(inputs).factor, windows)

    def misfit(inputs: list[int]) -> float:
        return float(windows * np.log(solved(inputs).scatter[output, output] + 1e-300))

    kept = list(range(regression.controls))
    while len(kept) > 1:
        fewer = min(([i for i in kept if i != dropped] for dropped in kept), key=misfit)
        if misfit(fewer) - misfit(kept) > (regression.lag + regression.feedthrough) * np.log(windows):
            break
        kept = fewer
    found = solved(kept)
    predictor = replace(full.predictor, Phi=found.Phi, D=found.D, intercept=found.intercept)
    return replace(with_inputs(kept), predictor=predictor)

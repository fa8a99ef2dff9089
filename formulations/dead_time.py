"""Keeping estimation noise from passing for a way to move an output before its dead time is over."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from ddsmpc.formulations.fitting import Fit
from ddsmpc.formulations.predictor import Predictor

SIGNIFICANCE = 1e-4


def with_dead_times(fitted: Fit, outputs: Iterable[int]) -> Predictor:
    """Refits each of these outputs without the newest inputs, for as long as an F-test does not miss them.

    Least squares estimates a zero as some small number of either sign. To keep a bound on that output, an
    OCP would divide by it, and apply an input hundreds of times too large.
    """
    predictor, regression, windows = fitted.predictor, fitted.regression, fitted.windows
    full = regression.solve(fitted.factor, windows)
    inputs = np.flatnonzero(regression.channels() < regression.nu) + regression.intercept  # newest first
    Phi, D, intercept = predictor.Phi.copy(), predictor.D.copy(), predictor.intercept.copy()
    for output in outputs:
        scatter = full.scatter[output, output]
        if windows <= full.rank or scatter <= windows * (1e-9 * predictor.output_scale[output]) ** 2:
            continue  # an exact fit has exact zeros
        for count in range(regression.nu, len(inputs), regression.nu):
            factor = fitted.factor.copy()
            factor[:, inputs[:count]] = 0.0
            fewer = regression.solve(factor, windows)
            ratio = max(fewer.scatter[output, output] / scatter - 1, 0.0) * (windows - full.rank) / count
            if fdtrc(count, windows - full.rank, ratio) < SIGNIFICANCE:
                break
            Phi[output], D[output], intercept[output] = fewer.Phi[output], 0.0, fewer.intercept[output]
            split = regression.lag * regression.nu
            Phi[output, split - count + regression.nu * regression.feedthrough : split] = 0.0
    return replace(predictor, Phi=Phi, D=D, intercept=intercept)

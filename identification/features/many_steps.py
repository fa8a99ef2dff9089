"""The fit on the error over many steps, as one linear regression after another.

A one-step fit takes a sensor's noise in the past outputs for signal, which shrinks their gains and bends the
features. A forecast feeds on its own outputs instead. Around given coefficients it is nearly linear in them,
so a Gauss-Newton step is the same ridge regression on other rows.
"""

from __future__ import annotations

import numpy as np

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.identification.features.ridge import FeatureRegression
from ddsmpc.identification.predictor import advanced
from ddsmpc.identification.windows import triangle

MOST_STEPS = 20  # of the horizon. Noise in the first window has faded by then, and more only cost time.


def forecast_factors(columns: FeatureRegression, coefficients: Array, starts: Indices, sizes: Array) -> Array:
    """For each output, the triangular factor of the regression on its forecasts from `starts`.

    `sizes`, steps x outputs, holds the typical errors, so that each step counts alike. An output's
    coefficients answer for its own errors only.
    """
    predictor, pairs = columns.predictor(coefficients, 0.0), columns.regression.pairs
    lag, ny, width = predictor.lag, predictor.n_outputs, coefficients.shape[1]
    states, alive = pairs.states(starts, lag), np.ones(len(starts), dtype=bool)
    scale, span = columns.regression.units.scale[-ny:], (predictor.highest - predictor.lowest)[-ny:]
    # How the last `lag` forecasts of each output change with its coefficients.
    past, factors = np.zeros((len(starts), ny, lag, width)), np.zeros((ny, columns.width, columns.width))
    own = lag * predictor.n_inputs + np.arange(ny)[:, None] + ny * np.arange(lag)
    with np.errstate(all="ignore"):
        for step, size in enumerate(sizes[:MOST_STEPS]):
            rows = np.minimum(starts + step, len(pairs.y) - 1)
            v = np.hstack([states, pairs.u[rows]])
            y = predictor.output(v) + (0.0 if pairs.w is None else pairs.w[rows])
            gains = predictor.jacobian(v)[:, np.arange(ny)[:, None], own]
            slopes = columns.regressors(v)[:, None] + np.einsum("sik,sikc->sic", gains, past)
            errors = pairs.y[rows] - y
            # A forecast ends with its segment, or once it has diverged.
            alive &= (pairs.age[rows] - pairs.age[starts] == step) & np.all(np.abs(errors) <= span, axis=1)
            alive &= np.all(np.abs(slopes) < 1e100, axis=(1, 2))
            for i in range(ny):
                wanted = errors[alive, i] / scale[i] + slopes[alive, i] @ coefficients[i]
                added = np.hstack([slopes[alive, i], np.outer(wanted, np.eye(ny)[i])])
                factors[i] = triangle(np.vstack([factors[i], added * (sizes[0, i] / size[i])]))
            states = advanced(predictor, states, pairs.u[rows], y)
            past = np.concatenate([past[:, :, 1:], slopes[:, :, None]], axis=2)
    return factors

"""Judging a predictor by its errors: held-out forecasts, whiteness and outliers."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.core.errors import DataError, DataWarning
from ddsmpc.identification.calibration import forecast_errors, thinned
from ddsmpc.identification.checking.channels import resolution
from ddsmpc.identification.checking.finding import Finding, Where
from ddsmpc.identification.checking.model import TOO_FEW_WINDOWS
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.linear_fit import Fit, FitSettings
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import paired

FITTED_SHARE = 0.7  # the customary split between fitting and validation
SIGMAS, RISK = 3, 0.1  # a chance constraint with this risk keeps this many standard deviations clear
FAR_ABOVE_RISK = 2.5  # times the risk: then a bound fails in one step of four, and the log is unusable
NO_BETTER_THAN_NAIVE = 0.95  # of the naive guess's error; a smaller gain may be chance
FAR_WORSE = 2.0  # times the naive guess's error, which no noise explains
OUTLIER_SIGMAS = 6  # Gaussian noise passes this twice in a billion samples
OUTLIER_SHARE = 1 / 3  # of the squared error
WHITENESS_LAGS, WHITENESS_SIGNIFICANCE = 20, 0.01  # customary for the Ljung-Box test
NEGLIGIBLE_CORRELATION = 0.1  # it explains 1% of the variance
EXACT = 1e-9  # errors below this share of an output's standard deviation are rounding


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldOut:
    """Forecasts on rows that the predictor was not fitted to. The arrays are steps x outputs."""

    predictor: Predictor  # between any curves, as the band is
    first: int
    stop: int
    rms: Array
    naive_rms: Array  # of the better of two guesses: the last output, or the mean
    band: Array
    above: Array  # the share of errors that leave the band
    below: Array

    @property
    def outside(self) -> Array:
        return np.maximum(self.above, self.below)

    @property
    def is_useless(self) -> Mask:
        """For each output, whether a naive guess does as well at every step."""
        is_naive = (self.rms >= NO_BETTER_THAN_NAIVE * self.naive_rms).all(axis=0)
        return np.asarray(is_naive & (self.naive_rms.max(axis=0) > 0))


@dataclass(frozen=True, eq=False)
class Whiteness:
    autocorrelation: Array  # at lag 1, 2, .. for each output
    white: list[bool]


def held_out(recording: Recording, fit: Fit, horizon: int) -> HeldOut | None:
    """The end of the log is held out, or its start if the rest does not excite the plant."""
    rows, split = len(recording), int(FITTED_SHARE * len(recording))
    logged, recording = recording, straightened(recording, fit.curves)
    for fitted, first, stop in ((slice(split), split, rows), (slice(rows - split, rows), 0, rows - split)):
        if (predictor := _refitted(recording[fitted], fit, horizon)) is None:
            continue
        pairs = paired(recording, predictor.use_current_output)
        starts = pairs.starts(predictor.lag)
        starts = starts[(pairs.rows[starts] >= first) & (pairs.rows[starts] < stop)]
        if len(starts) < 3:
            continue
        starts = thinned(
            starts, predictor.horizon * (predictor.n_inputs + predictor.n_outputs) + predictor.n_states
        )
        errors = forecast_errors(predictor, pairs, starts, predictor.horizon)
        ahead = np.minimum(starts[:, None] + np.arange(predictor.horizon), len(pairs.y) - 1)
        known = ~np.isnan(errors) & (pairs.rows[ahead] < stop)[..., None]
        steps = int(np.sum(known[..., 0].sum(axis=0) >= 3))
        errors, known, measured = errors[:, :steps], known[:, :steps], pairs.y[ahead[:, :steps]]
        band = SIGMAS * predictor.forecast_std(steps)
        edge = np.maximum(band, EXACT * predictor.output_scale)
        curves, nu = fit.curves, fit.regression.controls
        missed = errors if not curves else curves.bent(measured, nu) - curves.bent(measured - errors, nu)
        outputs = paired(logged, predictor.use_current_output).y
        measured, guesses = outputs[ahead[:, :steps]], (outputs[starts - 1, None], predictor.output_mean)
        return HeldOut(
            predictor=predictor,
            first=first,
            stop=stop,
            rms=np.sqrt(np.mean(missed**2, axis=0, where=known)),
            naive_rms=np.sqrt(
                np.min([np.mean((measured - g) ** 2, axis=0, where=known) for g in guesses], axis=0)
            ),
            band=band,
            above=np.mean(errors > edge, axis=0, where=known),
            below=np.mean(errors < -edge, axis=0, where=known),
        )
    return None


def _refitted(part: Recording, fit: Fit, horizon: int) -> Predictor | None:
    """By least squares, since a coloured model would bring its knowledge of the held-out rows along.

    The lag covers that model's dead times. An automatic lag gives way where `part` cannot support it.
    """
    regression = fit.regression
    settings = FitSettings(
        horizon=horizon,
        intercept=regression.intercept,
        feedthrough=regression.feedthrough,
        use_current_output=fit.predictor.use_current_output,
        noise_model="white",
    )
    lag = max([regression.lag, *(model.lag for model in fit.models)])
    is_supported = len(part) - lag >= TOO_FEW_WINDOWS * regression.unknowns(lag)
    lags: list[int | str] = [lag] if fit.lag_choice is None else [lag, "auto"] if is_supported else ["auto"]
    for tried in lags:
        with suppress(DataError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # about a fit that the user did not ask for
            return identify(part, replace(settings, lag=tried)).predictor
    return None


def held_out_findings(
    held: HeldOut | None, outputs: list[int], *, effect_is_clear: bool
) -> Iterator[Finding]:
    """Where noise swamps a clear effect, even the true plant forecasts little better than a naive guess."""
    if held is None:
        yield Finding(
            "problem",
            "held-out",
            "No part of the log can be held out, because the rest is then too short or does not excite the "
            "plant. Nothing shows that the predictor is right.",
        )
        return
    for position in outputs:
        name, step = held.predictor.output_names[position], int(np.argmax(held.outside[:, position]))
        if (share := held.outside[step, position]) > RISK:
            yield Finding(
                "problem" if share > FAR_ABOVE_RISK * RISK else "caution",
                "held-out",
                f"{share:.0%} of the held-out errors of {name!r} leave the {SIGMAS}-sigma band on one side, "
                f"{step + 1} step(s) ahead; a risk of {RISK:g} allows {RISK:.0%}. The plant drifts, is "
                "nonlinear, or has an input that is not listed, so bounds on this output may break more "
                "often than stated.",
            )
    useless = held.is_useless
    is_grave = useless.all() and (not effect_is_clear or (held.rms > FAR_WORSE * held.naive_rms).all())
    for position in np.intersect1d(np.flatnonzero(useless), outputs).tolist():
        yield Finding(
            "problem" if is_grave else "caution",
            "held-out",
            f"On held-out rows, {held.predictor.output_names[position]!r} is predicted no better than by its "
            "last value or its mean. Check that the inputs which drive it are listed, and that they move "
            "there.",
        )


def whiteness(residuals: Array, residual_rows: Indices, predictor: Predictor) -> Whiteness:
    """The Ljung-Box test. Two residuals are paired only if no hole lies between their rows."""
    count, lags = len(residuals), np.arange(1, max(2, min(WHITENESS_LAGS, len(residuals) // 5) + 1))
    centred = residuals - residuals.mean(axis=0)
    power = np.sum(centred**2, axis=0)
    power = np.where(power > count * (EXACT * predictor.output_scale) ** 2, power, np.inf)
    products = [
        np.einsum(
            "ki,ki,k->i", centred[lag:], centred[:-lag], residual_rows[lag:] - residual_rows[:-lag] == lag
        )
        for lag in lags
    ]
    correlation = np.array(products) / power
    statistic = count * (count + 2) * np.sum(correlation**2 / np.maximum(count - lags, 1)[:, None], axis=0)
    p_value = chdtrc(len(lags), statistic)
    # In a long log the test finds correlations that are too small to matter.
    negligible = np.abs(correlation).max(axis=0) < NEGLIGIBLE_CORRELATION
    return Whiteness(correlation, ((p_value > WHITENESS_SIGNIFICANCE) | negligible).tolist())


def whiteness_findings(result: Whiteness, names: tuple[str, ...]) -> Iterator[Finding]:
    for position in np.flatnonzero(np.logical_not(result.white)):
        lag = int(np.argmax(np.abs(result.autocorrelation[:, position])))
        yield Finding(
            "note",
            "whiteness",
            f"The residuals of {names[position]!r} are not white: their autocorrelation is "
            f"{result.autocorrelation[lag, position]:.2f} at {lag + 1} sample(s). The method assumes "
            "independent disturbances, so rely on the held-out figures. A longer lag or a further input "
            "may help.",
        )


def outliers(
    recording: Recording, residuals: Array, residual_rows: Indices, predictor: Predictor
) -> list[Indices]:
    """For each output, the samples far from their prediction.

    An outlier also corrupts the next `lag` predictions. Those samples are not reported.
    """
    found = []
    for errors, samples, scale in zip(residuals.T, recording.y.T, predictor.output_scale, strict=True):
        size = np.abs(errors - np.median(errors))
        # A robust standard deviation: 90% of Gaussian errors are within 1.645 of them. It is kept above
        # the rounding of the sensor and of the arithmetic.
        sigma = max(np.quantile(size, 0.9) / 1.645, resolution(samples) / 3, 100 * EXACT * scale)
        rows = residual_rows[size > OUTLIER_SIGMAS * sigma]
        found.append(rows[np.diff(rows, prepend=-np.inf) > predictor.lag])
    return found


def outlier_findings(name: str, rows: Indices, errors: Array, where: Where) -> Iterator[Finding]:
    """Noise with long tails gives a few in any log. They matter once the fit bends to them."""
    if len(rows):
        squares = (errors - np.median(errors)) ** 2
        far = squares > (OUTLIER_SIGMAS / 1.645) ** 2 * np.quantile(squares, 0.9)
        yield Finding(
            "caution" if squares[far].sum() > OUTLIER_SHARE * squares.sum() else "note",
            "outliers",
            f"Output {name!r} has {len(rows)} outlier(s), over {OUTLIER_SIGMAS} standard deviations from the "
            f"prediction, at {where(rows)}. They stay in the fit; if they are faults, empty those cells.",
        )

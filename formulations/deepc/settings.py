"""The weights of DeePC, and the recorded trajectories that it combines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddsmpc.core.arguments import choice, positive
from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification import size_limits
from ddsmpc.identification.identifiability import too_few_samples
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.windows import gather, paired, streamed_triangle

# lambda_g and lambda_y for each regulariser, from the search in benchmarks/deepc_tuning.py.
DEFAULT_WEIGHTS = {"projected": (1e2, 1e4), "ridge": (0.03, 1e4), "lasso": (0.03, 1e2)}
MOST_LASSO_COLUMNS = 3000  # the lasso keeps two variables for each, so a solve grows with the record


@dataclass(frozen=True, kw_only=True)
class DeepcSettings:
    """The weights are relative to the stage cost of one standard deviation of every recorded channel."""

    regulariser: str
    lambda_g: float
    lambda_y: float
    terminal_cost: bool


def deepc_settings(regulariser: Any, lambda_g: Any, lambda_y: Any, terminal: str) -> DeepcSettings:
    defaults = DEFAULT_WEIGHTS[choice(regulariser, "deepc_regulariser", list(DEFAULT_WEIGHTS))]
    return DeepcSettings(
        regulariser=regulariser,
        lambda_g=positive(defaults[0] if lambda_g is None else lambda_g, "deepc_lambda_g"),
        lambda_y=positive(defaults[1] if lambda_y is None else lambda_y, "deepc_lambda_y"),
        terminal_cost=terminal == "cost",
    )


def recorded_trajectories(
    data: Recording | Sequence[Recording], predictor: Predictor, settings: DeepcSettings, samples: int | None
) -> Array:
    """The Hankel matrix with rows [z; u; y], over the square root of its width.

    A 2-norm of g does not see a rotation, so there a triangular factor stands in for any number of columns.
    """
    recording = joined(data)
    if samples is not None:
        recording = recording[: size_limits.count(samples, "hankel_samples", np.iinfo(np.intp).max)]
    lag, steps, nu = predictor.lag, predictor.horizon, predictor.n_inputs
    pairs, height = paired(recording, predictor.use_current_output), len(record_scales(predictor))
    starts, first = pairs.starts(lag, steps), int(predictor.intercept.any())
    needed = first + predictor.n_states + steps * nu
    if len(starts) < needed:
        lost, purpose = (
            lag + steps - 1 + predictor.use_current_output,
            f"DeePC with lag {lag} and horizon {steps}",
        )
        shortage = too_few_samples(recording, len(starts), needed, lost, purpose)
        raise DataError(f"{shortage} Give it more samples, or shorten the horizon.")
    if height > size_limits.MAX_HANKEL_ROWS or (
        settings.regulariser == "lasso" and len(starts) > MOST_LASSO_COLUMNS
    ):
        raise SettingsError(
            f"DeePC's Hankel matrix would be {height} x {len(starts)}, past the limit of "
            f"{size_limits.MAX_HANKEL_ROWS} rows, or of {MOST_LASSO_COLUMNS} columns for the lasso. "
            "Shorten the horizon, or set hankel_samples."
        )
    size_limits.require_little_work(len(starts), height, "Set hankel_samples.")
    u, y = pairs.u - first * predictor.input_mean, pairs.y - first * predictor.output_mean

    def rows_at(block: Indices) -> Array:
        parts = [(u, -lag, 0), (y, -lag, 0), (u, 0, steps), (y, 0, steps)]
        return np.hstack([np.ones((len(block), first)), *(gather(s, block, a, b) for s, a, b in parts)])

    if settings.regulariser == "lasso":
        columns = rows_at(starts)[:, first:]
        columns = columns - first * columns.mean(axis=0)
    else:
        columns = streamed_triangle(rows_at, starts, first + height)[first:, first:]
    hankel = columns.T / np.sqrt(len(starts))
    inputs = np.r_[: lag * nu, predictor.n_states : predictor.n_states + steps * nu]
    if np.linalg.svd((hankel / record_scales(predictor)[:, None])[inputs], compute_uv=False)[-1] < 1e-8:
        raise DataError(
            f"The inputs are not persistently exciting of order {lag + steps}, which DeePC needs. "
            'Record with a richer signal, or shorten the horizon; formulation="reduced" needs less.'
        )
    return hankel


def record_scales(predictor: Predictor) -> Array:
    inputs, outputs = (
        np.tile(scale, predictor.horizon) for scale in (predictor.input_scale, predictor.output_scale)
    )
    return np.concatenate([predictor.state_scale, inputs, outputs])

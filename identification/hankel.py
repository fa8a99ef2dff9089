"""The Hankel matrix of the stochastic fundamental lemma (17)-(18), as a basis of trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from ddsmpc.core.arrays import Array, Indices
from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification import size_limits
from ddsmpc.identification.identifiability import dependent, named, too_few_samples, unexciting_inputs
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.regression import units
from ddsmpc.identification.windows import gather, paired, streamed_triangle

NEEDS_LESS = 'formulation="reduced" solves the same problem and needs less'


def trajectory_basis(
    data: Recording | Sequence[Recording], predictor: Predictor, samples: int | None = None
) -> Array:
    """The mosaic Hankel matrix with rows [z_0; u; y; w] over the horizon, reduced to independent columns.

    The columns are recombined so that each moves one entry of z_0, u or w. With an intercept, only
    combinations whose weights sum to zero are used, so the columns are deviations from a steady state.
    """
    recording = joined(data)
    if samples is not None:
        recording = recording[: size_limits.count(samples, "hankel_samples", np.iinfo(np.intp).max)]
    lag, steps, nu, ny = predictor.lag, predictor.horizon, predictor.n_inputs, predictor.n_outputs
    first = int(predictor.intercept.any())
    causes = predictor.n_states + steps * (nu + ny)
    pairs = paired(recording, predictor.use_current_output)
    starts = pairs.starts(lag, steps)
    _require_size(recording, predictor, len(starts), first + causes, causes + steps * ny)

    unit = units(pairs, centred=bool(first))
    u = (pairs.u - unit.centre[:nu]) / unit.scale[:nu]
    y = (pairs.y - unit.centre[nu:]) / unit.scale[nu:]
    w = np.zeros_like(y)
    # To the lemma, the effect of an exogenous signal is a part of the disturbance.
    w[pairs.starts(lag)] = replace(predictor, exogenous=None).residuals(recording) / unit.scale[nu:]

    def rows_at(block: Indices) -> Array:
        parts = [(u, -lag, 0), (y, -lag, 0), (u, 0, steps), (w, 0, steps), (y, 0, steps)]
        return np.hstack([np.ones((len(block), first)), *(gather(s, block, a, b) for s, a, b in parts)])

    factor = streamed_triangle(rows_at, starts, first + causes + steps * ny)[first:, first:]
    # Channels are numbered inputs first, then outputs, then disturbances.
    inputs, outputs = np.arange(nu), nu + np.arange(ny)
    owners = np.concatenate(
        [np.tile(inputs, lag), np.tile(outputs, lag), np.tile(inputs, steps), np.tile(outputs + ny, steps)]
    )
    floor = unit.resolution * float(np.sqrt(len(starts) * causes))
    _require_excitation(factor[:causes, :causes], owners, floor, predictor)

    # The orthogonal factor cancels: this is the output rows times the inverse of the z_0, u and w rows.
    effects = solve_triangular(factor[:causes, :causes], factor[:causes, causes:]).T
    # Scale the output columns by the noise, since an integrating output's standard deviation keeps growing.
    noise = w[pairs.starts(lag)].std(axis=0)
    lengths = np.concatenate([np.ones(nu), noise, noise])[owners]
    moved = np.diag(lengths * np.concatenate([unit.scale, unit.scale[nu:]])[owners])
    effects = effects * lengths * np.tile(unit.scale[nu:], steps)[:, None]
    return np.vstack([moved[: -steps * ny], effects, moved[-steps * ny :]])


def _require_size(recording: Recording, predictor: Predictor, windows: int, needed: int, rows: int) -> None:
    if rows > size_limits.MAX_HANKEL_ROWS:
        raise SettingsError(
            f"The Hankel matrix would have {rows} rows, past the limit of {size_limits.MAX_HANKEL_ROWS}. "
            f"Shorten the horizon; {NEEDS_LESS} memory."
        )
    size_limits.require_little_work(windows, rows, f"Set hankel_samples; {NEEDS_LESS} work.")
    if windows < needed:
        lost = predictor.lag + predictor.horizon - 1 + predictor.use_current_output
        purpose = f"a Hankel matrix for lag {predictor.lag} and horizon {predictor.horizon}"
        raise DataError(
            f"{too_few_samples(recording, windows, needed, lost, purpose)} "
            f"Give it more samples, or shorten the horizon; {NEEDS_LESS} data."
        )


def _require_excitation(columns: Array, owners: Indices, floor: float, predictor: Predictor) -> None:
    involved = dependent(columns, owners, floor)
    if not involved:
        return
    nu, ny = predictor.n_inputs, predictor.n_outputs
    inputs, disturbances = owners < nu, owners >= nu + ny
    fault = unexciting_inputs(columns[:, inputs], owners[inputs], floor, predictor.input_names)
    if fault is None:
        quiet = dependent(columns[:, disturbances], owners[disturbances] - nu - ny, floor)
        if quiet:
            fault = (
                f"The disturbance on {named('output', quiet, predictor.output_names)} is not persistently "
                "exciting: it is zero, as in noise-free data, or repeats another."
            )
        elif involved[0] < nu:
            fault = (
                f"{named('Input', involved[:1], predictor.input_names)} does not excite the plant: "
                "it follows exactly from other samples, as under feedback with nothing added."
            )
        else:
            tied = sorted({(channel - nu) % ny for channel in involved})
            fault = f"The samples of {named('output', tied, predictor.output_names)} are linearly dependent."
    raise DataError(f"{fault} The Hankel formulations need a richer record; {NEEDS_LESS} excitation.")

"""The data that a controller is designed from: a simulated experiment, or the user's logs."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ddsmpc.core.arguments import per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError, Error, SettingsError
from ddsmpc.identification.recording import LARGEST_VALUE, Recording
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.keywords import reading_options
from ddsmpc.scenarios.models import LinearDynamics
from ddsmpc.scenarios.noise import Noise, Stream
from ddsmpc.scenarios.plants import Plant, matrix

# A plant with a larger eigenvalue is stabilised while its data are recorded. The margin above 1 keeps
# rounding from making an integrator count as unstable.
UNSTABLE = 1.001


def read_logs(table: schema.Logs, folder: Path) -> list[Recording]:
    from ddsmpc.identification.readers.reading import read_recording

    given = {} if table.exogenous is None else {"exogenous": table.exogenous}
    options = reading_options(table.options, "options in [data]", ["inputs", "outputs", *given]) | given
    return [
        read_recording(folder / file, inputs=table.inputs, outputs=table.outputs, **options)
        for file in table.files
    ]


def excite(
    table: schema.Excitation, plant: Plant, disturbance: Noise, sensor: Noise, seed: int, exogenous: Array
) -> Recording:
    if table.measure_disturbance and not plant.is_arx:
        raise SettingsError(
            "measure_disturbance in [data] needs an ARX plant, whose w is what the controller "
            "models. Remove the key, and the disturbances are estimated."
        )
    seed, samples = seed if table.seed is None else table.seed, table.samples
    u, feedback = _signal(table, plant, Stream.EXCITATION.generator(seed)), _feedback(table, plant)
    w = disturbance.draw(Stream.DATA_DISTURBANCE, seed, 0, samples)
    y = sensor.draw(Stream.DATA_SENSOR, seed, 0, samples)
    x, last = plant.state, plant.y_past[-1]
    with np.errstate(all="ignore"):
        for row in range(samples):
            if feedback:
                u[row] += feedback(x, last)
            try:
                x, output = plant.step(x, np.concatenate((u[row], exogenous[row])), w[row])
            except Error:
                raise
            except Exception as error:
                raise DataError(
                    f"At sample {row} of the data, the plant raised {type(error).__name__}: {error}. "
                    "Mend its function, or change center and amplitude in [data]."
                ) from error
            last = y[row] = y[row] + output
    if not np.all(bounded := np.abs(y).max(axis=1) < LARGEST_VALUE):
        raise DataError(
            f"The plant's output is huge or not a number from sample {np.argmin(bounded)} of the data on. "
            "Give a stabilising feedback in [data], or a smaller amplitude."
        )
    return Recording(
        u,
        y,
        w if table.measure_disturbance else None,
        exogenous=exogenous[:samples],
        exogenous_names=plant.exogenous,
        input_names=plant.inputs,
        output_names=plant.outputs,
        sample_time=plant.sample_time,
    )


def _signal(table: schema.Excitation, plant: Plant, rng: np.random.Generator) -> Array:
    shape, rest = (-(-table.samples // table.hold), len(plant.inputs)), plant.u_past[-1, : len(plant.inputs)]
    unit = rng.standard_normal(shape) if table.signal == "gaussian" else rng.uniform(-1, 1, shape)
    if table.signal == "binary":
        unit = np.where(unit < 0, -1.0, 1.0)
    amplitude = per_channel(table.amplitude, "amplitude in [data]", plant.inputs, "input", missing=1.0)
    center = rest if table.center is None else table.center
    center = per_channel(center, "center in [data]", plant.inputs, "input", missing=rest)
    return center + amplitude * unit[np.arange(table.samples) // table.hold]


def _feedback(table: schema.Excitation, plant: Plant) -> Callable[[Array, Array], Array] | None:
    """The feedback during the experiment, from the state and the last output: as given, or LQR if needed."""
    if table.feedback is not None:
        gain = matrix(table.feedback, "feedback in [data]", len(plant.inputs), len(plant.outputs))
        return lambda _, y: gain @ (y - plant.y_past[-1])
    if not isinstance(plant.step, LinearDynamics):
        return None
    A, B = plant.step.state_matrices(len(plant.inputs))
    if np.abs(np.linalg.eigvals(A)).max() <= UNSTABLE:
        return None
    from scipy.linalg import solve_discrete_are

    R = np.eye(B.shape[1])
    try:
        P = solve_discrete_are(A, B, np.eye(len(A)), R)
    except (np.linalg.LinAlgError, ValueError):
        raise SettingsError(
            "The plant has an unstable mode that no input reaches. Check its matrices."
        ) from None
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return lambda x, _: K @ x

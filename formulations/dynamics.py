"""The predictor in the extended state, with the units in which the design computes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig, eigvals

from ddsmpc.core.algebra import envelope, square_root
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import DataError
from ddsmpc.identification.predictor import Predictor


@dataclass(frozen=True, eq=False)
class Dynamics:
    A: Array
    B: Array
    E: Array
    noise: Array  # M_w for each step of the horizon: w = M_w eta
    largest_noise: Array  # an M_w that covers every step; the terminal ingredients use it
    input_unit: Array
    output_unit: Array
    state_unit: Array


def dynamics(predictor: Predictor) -> Dynamics:
    A, B, E = predictor.state_space()
    covariances = predictor.covariances(predictor.horizon)
    largest = square_root(envelope(covariances))
    # An output's unit is how far it moves in a few steps. Its standard deviation in the record would not do:
    # for an integrating or unstable plant, that grows with the record's length.
    response, variance = np.hstack([B * predictor.input_scale, E @ largest]), np.zeros(predictor.n_outputs)
    for _ in range(predictor.lag + 1):
        variance += np.sum((E.T @ response) ** 2, axis=1)
        response = A @ response
    # The floor keeps the unit positive for an output that nothing moves.
    output_unit = np.maximum(np.sqrt(variance), 1e-6 * predictor.output_scale)
    return Dynamics(
        A=A,
        B=B,
        E=E,
        noise=np.array([square_root(covariance) for covariance in covariances]),
        largest_noise=largest,
        input_unit=predictor.input_scale,
        output_unit=output_unit,
        state_unit=predictor.held_state(predictor.input_scale, output_unit),
    )


def has_inverse_response(predictor: Predictor, plant: Dynamics, weights: Array) -> bool:
    """Whether these weighted sums of the outputs are non-minimum phase.

    That is a zero outside the unit circle: from one input to one sum, or from all inputs to as many
    outputs. A zero very far out is in effect a delay.
    """
    unit, nu = plant.state_unit, predictor.n_inputs
    dynamics = np.hstack([plant.A * unit, plant.B * plant.input_unit]) / unit[:, None]
    outputs = np.hstack([predictor.Phi * unit, predictor.D * plant.input_unit])
    systems = [(row[None] @ outputs, [index]) for row in weights if row.any() for index in range(nu)]
    if weights.any(axis=0).sum() == nu:
        systems.append((outputs[weights.any(axis=0)], list(range(nu))))
    for rows, inputs in systems:
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        pencil = np.vstack([dynamics, rows])[:, [*range(len(unit)), *(len(unit) + i for i in inputs)]]
        sizes = np.abs(eigvals(pencil, np.diag(np.arange(len(pencil)) < len(unit)).astype(float)))
        # A zero within 1% of the unit circle may be estimation error, and one beyond 50 acts as a delay.
        if np.any((sizes > 1.01) & (sizes < 50)):
            return True
    return False


def require_stabilisable(predictor: Predictor, plant: Dynamics, noisy_samples: int | None) -> None:
    """Refuses a plant with a mode that is neither stable nor controllable.

    `noisy_samples` is the record's length where disturbances were estimated. Estimation error then makes
    every mode look slightly controllable, so a clearly unstable mode must show more than that.
    """
    unit = plant.state_unit
    A, B = plant.A * unit / unit[:, None], plant.B * plant.input_unit / unit[:, None]
    noise = plant.E @ plant.largest_noise / unit[:, None]
    poles, left = eig(A, left=True, right=False)
    for pole, mode in zip(poles, left.T.conj(), strict=True):
        # The margin lets an integrator count as not decaying, despite rounding.
        if abs(pole) < 1 - 1e-9:
            continue
        # The Hautus test, to rounding. With estimated disturbances, a pole above 1.01 must also have an input
        # gain of more than three standard errors.
        directions, strengths, _ = np.linalg.svd(np.hstack([pole * np.eye(len(A)) - A, B]))
        if strengths[-1] < 1e-8:
            mode = directions[:, -1].conj()
        elif (
            noisy_samples is None
            or abs(pole) < 1.01
            or np.linalg.norm(mode @ B)
            > 3 * np.linalg.norm(mode @ noise) * np.sqrt((predictor.lag + 1) * B.shape[1] / noisy_samples)
        ):
            continue
        output = predictor.output_names[int(np.argmax(np.abs(mode @ plant.E)))]
        raise DataError(
            f"The plant in this record cannot be stabilised: a mode of {output} has a pole of magnitude "
            f"{abs(pole):.4g}, and no input has a measurable effect on it. Add the input that drives it, "
            "record again with stronger excitation, or leave that output out."
        )

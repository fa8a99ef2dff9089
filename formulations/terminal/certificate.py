"""Terminal sets under which the shifted plan is feasible again. docs/method.md derives them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ddsmpc.core.algebra import lyapunov_factor
from ddsmpc.core.arrays import Array
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.terminal.regulator import Regulator


@dataclass(frozen=True, eq=False)
class TerminalSet:
    """Constraints on the terminal state's PCE coefficients, with mean m and the others in Z.

    Each half-space holds for `tail` more steps under u = K z. Also |mean_map m| <= radius and
    |covariance_map Z| <= 1. The radius follows the setpoint, through the margins that it leaves.
    """

    tail: int
    gamma: float
    mean_map: Array
    covariance_map: Array
    reserve: Array  # the part of each margin that the variance needs
    reach: Array  # the part of each margin that a unit of radius needs
    largest_radius: float

    def radius(self, margins: Array) -> float:
        """Not positive where this set is empty."""
        limiting = self.reach > 0
        room = (margins - self.reserve)[limiting]
        # A steady state on a bound leaves a margin of rounding error, which must give an empty set.
        allowed = np.where(room > 1e-9, room, 0.0) / self.reach[limiting]
        return float(allowed.min(initial=self.largest_radius))


class Tail:
    """The half-spaces under the law u = K z, for each number of steps after the horizon."""

    def __init__(
        self, plant: Dynamics, law: Regulator, rows: Array, sigma: Array, longest: int, state_unit: Array
    ) -> None:
        """`rows` weigh [u; y]. Gamma solves its Lyapunov equation with z measured in `state_unit`."""
        nu, closed = len(law.K), law.closed_loop
        noise = plant.E @ plant.largest_noise
        c = rows @ np.vstack([law.K, plant.E.T @ closed])
        direct = np.sum((rows[:, nu:] @ plant.largest_noise) ** 2, axis=1)
        # Gamma of (9b).
        self.gamma_root = lyapunov_factor(closed, np.diag(1 / state_unit))
        gamma_reach = np.linalg.norm(solve_triangular(self.gamma_root, c.T, trans="T"), axis=0)
        self.reach: Array
        self.mean_root, self.reach = _mean_measure(law.cost_root, c, plant.state_unit) or (
            self.gamma_root,
            gamma_reach,
        )
        self.steady_reserve = sigma * np.sqrt(
            direct + np.sum((c @ lyapunov_factor(closed.T, noise.T).T) ** 2, axis=1)
        )
        self.first_reserve = sigma * np.sqrt(direct)

        self._closed, self._state_unit = closed, plant.state_unit
        largest_eigenvalue = np.linalg.norm(self.gamma_root * state_unit, 2) ** 2
        moved, variances, gammas = [c], [direct], []
        for _ in range(longest + 1):
            # gamma of (9c), with the disturbance propagated along the tail.
            gammas.append(largest_eigenvalue * np.sum((self.gamma_root @ noise) ** 2))
            variances.append(variances[-1] + np.sum((c @ noise) ** 2, axis=1))
            moved.append(moved[-1] @ closed)
            noise = closed @ noise
        self.rows = np.array(moved[:-1])  # step, half-space, state
        self.floor = np.sqrt(variances[:-1])  # the deviation that later disturbances add
        # Any larger gamma is invariant too. The floor keeps a deadbeat loop's set from being a point.
        self.gamma = np.maximum(gammas, 1e-14 * gammas[0])
        self.reserve = sigma * np.sqrt(np.outer(self.gamma, gamma_reach**2) + self.floor**2)

    def certifying(self, margins: Array) -> list[int]:
        """The tail lengths that give a certificate at a steady state with these margins."""
        return np.flatnonzero(np.all(self.reserve < margins, axis=1)).tolist()

    def is_settled(self, length: int) -> bool:
        """Whether a longer tail would admit hardly any more setpoints or starts."""
        unit = self._state_unit
        remaining = np.linalg.matrix_power(self._closed, length) * unit / unit[:, None]
        # Within 2% of the steady reserves, and a thousandth of the state left: more tail only costs time.
        tight = np.all(self.reserve[length] <= 1.02 * self.steady_reserve + 1e-4)
        return bool(tight and np.linalg.norm(remaining, 2) <= 1e-3)

    def terminal_set(self, length: int, largest_radius: float) -> TerminalSet:
        power = np.linalg.matrix_power(self._closed, length)
        gamma = float(self.gamma[length])
        return TerminalSet(
            tail=length,
            gamma=gamma,
            mean_map=self.mean_root @ power,
            covariance_map=self.gamma_root @ power / np.sqrt(gamma) if gamma > 0 else np.zeros_like(power),
            reserve=self.reserve[length],
            reach=self.reach,
            largest_radius=largest_radius,
        )


def _mean_measure(cost_root: Array, c: Array, unit: Array) -> tuple[Array, Array] | None:
    """P's factor and sqrt(c' pinv(P) c), or None where some c is outside P's range by more than rounding."""
    scaled, wanted = (cost_root * unit).T, (c * unit).T
    weights = np.linalg.lstsq(scaled, wanted, rcond=1e-10)[0]
    missed = np.linalg.norm(scaled @ weights - wanted, axis=0)
    if np.any(missed > 1e-8 * np.linalg.norm(wanted, axis=0)):
        return None
    return cost_root, np.linalg.norm(weights, axis=0)

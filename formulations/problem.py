"""The numbers that define one controller's OCP: which signals are constrained, and by how much.

Every constraint is a row of a matrix on the trajectory (see trajectories.py). linear/ocp.py states these rows
in CasADi, linear/checks.py checks a plan against them, and the structured solver reads them as blocks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.arrays import Array, Indices, Mask
from ddsmpc.core.curves import Curves
from ddsmpc.formulations.dynamics import Dynamics, has_inverse_response
from ddsmpc.formulations.load_filter import (
    LoadFilter,
    load_gains,
    noise_root,
    on_whole_state,
    switching_filters,
)
from ddsmpc.formulations.margins import MarginRule, margin_rule
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.steady_state import SteadyStates, resting_input, steady_states
from ddsmpc.formulations.straightening import between_curves
from ddsmpc.formulations.terminal.design import TerminalDesign, design_terminal
from ddsmpc.formulations.terminal.regulator import GainMethod, Regulator, regulator
from ddsmpc.formulations.timing import Timing, timings
from ddsmpc.formulations.trajectories import (
    Parametrisation,
    Selectors,
    Signals,
    causal_mask,
    closed_loop_response,
    from_hankel,
    reduced,
)
from ddsmpc.identification.predictor import Predictor

# The most by which an answer may break a constraint, as a fraction of that constraint's unit. It is far above
# the solvers' default tolerance, and far below anything that shows in a plant.
ACCEPTED = 1e-6
# The same for u = K z to count as the optimum: the solvers' default tolerance.
EXACT = 1e-9

# The weight that makes the backup problem's optimum unique. It is small, so that it hardly changes the cost.
TIE_BREAK = 1e-3
# An excess that is zero but for rounding. A measured solution that needs a solver cannot be this cheap.
NO_EXCESS = 1e-12
# Beyond this many standard deviations, the backup problem is too ill-conditioned to be worth keeping.
LARGEST_XI = 1e6
AS_PLANNED = 1e-5  # in the state's units: a state this near to its prediction differs only by rounding
# With adaptive margins, a row has low authority if the inputs move it by less than this share of the most
# that they move any step's. Holding it against noise would take far more input than the weights allow.
LOW_AUTHORITY = 0.6
LOW_AUTHORITY_UNDER_PRICES = 0.3  # with no setpoint, only the rows keep the plant inside its bounds
# In a row's unit, so that rounding cannot make the last plan break it. A row that the inputs hardly move
# turns this into large moves, so it is the same in single precision.
LOW_AUTHORITY_SLACK = 1e-4
RATE_LIMIT_SLACK = 1e-6  # leaves an interior where other limits force a change that the rate limits forbid
TIE = 1e-6  # relative: a measured solution that ties with the candidate, but for the solver's tolerance, wins
# How much more than a feasible candidate an optimum may cost, relative and for each unit of 1 + xi. That
# covers the tie-break, which the excess leaves out, and the solver's tolerance.
WORSE_RELATIVE, WORSE_ABSOLUTE = 1e-3, 1e-4
LONG_START = 5  # steps. A plan copes with a shorter inverse response, and fits a shorter dead time exactly.
# A mean that is this many standard deviations beyond its bound is a certain violation, and worth an alarm.
SHOCK = 4.0
FAINT_WEIGHT = 0.01  # of the largest weight. Beside a price, an output with less is only kept from drifting.
UNCHECKED = 1e30  # no finite measurement of a real plant passes a bound by this many units


@dataclass(frozen=True, eq=False)
class Rows:
    """Constraints that repeat at each step of the horizon. Row `t * count + i` is constraint i at step t."""

    names: tuple[str, ...]
    unit: Array  # each constraint is divided by this, so that tolerances mean the same for all
    steady: Array  # the weights on a steady [u; y]
    upper: Array
    on_trajectory: Array
    signals: Signals  # the rows, given a plan


@dataclass(frozen=True, eq=False)
class Problem:
    """A plan V has one column for each basis function, and rows `plan_root @ (u_t - K z_t)` for each step.

    Its cost is `z'P z + noise_cost + cost_unit * excess`, where the excess is |V|^2 given xi.
    """

    predictor: Predictor
    spec: Specification
    plant: Dynamics
    law: Regulator
    steady_states: SteadyStates
    terminal: TerminalDesign
    chance: Rows  # mean + sigma * standard deviation <= upper
    hard: Rows  # the mean given xi <= upper
    response: Signals  # the trajectory, given a plan
    selectors: Selectors
    causal: Mask
    plan_root: Array
    cost_unit: float
    noise_cost: float
    # All the above lies between these curves. `stated` is the specification in the plant's own units.
    curves: Curves
    stated: Specification

    @cached_property
    def sigma(self) -> Array:
        return self.spec.sigma

    @property
    def is_qp(self) -> bool:
        """Whether no constraint is a cone."""
        return not (self.sigma.any() or self.terminal.sets)

    @cached_property
    def end_state(self) -> Signals:
        return self.selectors.state(self.predictor.horizon) @ self.response

    @cached_property
    def timings(self) -> list[Timing]:
        """Of each chance constraint."""
        return timings(self.plant, self.law, self.chance.steady)

    @cached_property
    def too_early(self) -> Mask:
        """The chance rows within a dead time or an inverse response, which a plan does not enforce."""
        steps = self.predictor.horizon
        early = np.zeros((steps, len(self.chance.names)), dtype=bool)
        if self.spec.recovers and not self.terminal.sets:
            for side, timing in enumerate(self.timings):
                if self.spec.adaptive:
                    early[: timing.inverse_response, side] = True
                elif timing.start >= LONG_START and steps < timing.least_horizon:
                    early[: timing.start, side] = True
        return early.ravel()

    @cached_property
    def low_authority(self) -> Mask:
        """Steps x sides: the rows that a plan need only keep as well as the last plan's inputs do."""
        gain, steps = self.chance.signals.gain, self.predictor.horizon
        if self.spec.is_economic:
            # u = K z may do no more than hold the input, so judge by the inputs themselves.
            inputs = np.vstack([*self.selectors.inputs]) / np.tile(self.plant.input_unit, steps)[:, None]
            gain = np.asarray(np.linalg.solve((inputs @ self.response.gain).T, gain.T).T, dtype=float)
        authority = np.linalg.norm(gain, axis=1).reshape(steps, -1)
        share = LOW_AUTHORITY_UNDER_PRICES if self.spec.is_economic else LOW_AUTHORITY
        low = (authority < share * authority.max(axis=0)) & self.spec.adaptive
        return np.asarray(low & self.movable.reshape(low.shape))

    @cached_property
    def movable(self) -> Mask:
        """The chance rows that the inputs can move. The others are checked, and never handed to a solver."""
        return np.asarray(self.chance.signals.gain.any(axis=1) & ~self.too_early)

    @cached_property
    def row_std(self) -> Array:
        """Steps x sides: the standard deviation of each chance row under u = K z."""
        std = np.linalg.norm(self.chance.signals.noise, axis=1).reshape(self.predictor.horizon, -1)
        if self.spec.adaptive and self.spec.is_economic:
            # That law may correct nothing, but later plans do, as soon as the inputs act in earnest.
            strong = self.movable.reshape(std.shape) & ~self.low_authority
            std = np.minimum(std, np.where(strong, std, np.inf).min(axis=0))
        return std

    @cached_property
    def fixed_row_slack(self) -> Array:
        return self.slack_where(~self.movable.reshape(self.row_std.shape)).ravel()

    def slack_where(self, fixed: Mask) -> Array:
        """How far each chance row that no input can move may pass its limit before a step is softened.

        An adaptive margin answers for those rows itself.
        """
        shock = (self.sigma + SHOCK) * self.row_std
        return np.where(fixed, UNCHECKED if self.spec.adaptive else shock, 0.0)

    def may_drop_terminal(self, setpoint: Array) -> bool:
        """Whether a terminal set is only the design's aid. In the paper's own problem it is a constraint."""
        return self.spec.terminal == "auto" and bool(setpoint.any() or not self.spec.regulates)

    @cached_property
    def margin_rule(self) -> MarginRule:
        rise = np.array([timing.rise for timing in self.timings])
        return margin_rule(self.spec, self.row_std, rise)

    @property
    def target_keeps_margins(self) -> bool:
        """Whether the margins are adaptive and all on tracked outputs, so that the feedback keeps them."""
        return self.spec.adaptive and not (self.spec.bounds_untracked or self.spec.is_economic)

    @property
    def looks_past_target(self) -> bool:
        """Whether the stages still pull towards the setpoint once a bound has moved the target.

        A bound on a signal that is not tracked moves it through the steady gains, which amplify the noise in
        the offset. A plan that followed such a target would keep leaving the bound for no reason.
        """
        return self.spec.adaptive and self.spec.bounds_untracked and not self.spec.is_economic

    @cached_property
    def noise_std(self) -> Array:
        return np.asarray(np.linalg.norm(noise_root(self.plant), axis=1))

    @cached_property
    def regimes(self) -> list[LoadFilter]:
        return (
            switching_filters(self.predictor, self.plant, self.spec.offset_gain) if self.spec.switches else []
        )

    @cached_property
    def estimator_gains(self) -> Array:
        """For each filter, what an innovation adds to any corrections, and then to the offset."""
        if self.regimes:
            return np.array([regime.gains for regime in self.regimes])
        gains = self.spec.offset_gain * np.eye(self.predictor.n_outputs)
        if self.spec.estimates_loads:
            gains = load_gains(self.predictor, self.plant, self.spec.offset_gain)
        if (
            self.spec.guard and self.spec.offset_gain and self.predictor.is_linear
        ):  # a calm loop corrects all z
            gains = on_whole_state(gains, self.predictor)
        return gains[None]

    @cached_property
    def resting_input(self) -> Array:
        return resting_input(self.predictor, self.plant)

    @cached_property
    def plan_to_input(self) -> Array:
        return np.asarray(np.linalg.inv(self.plan_root), dtype=float)

    @cached_property
    def limit_of_row(self) -> tuple[Indices, Array]:
        """For each hard row, its place in `Actuators.values`, and what a unit of that adds to its bound."""
        places = np.flatnonzero(np.isfinite(self.spec.actuators.values))
        return places, self.spec.actuators.outwards[places] / self.hard.unit

    def hard_under(self, limits: Array) -> Rows:
        """The hard rows for these `Actuators.values`."""
        places, slopes = self.limit_of_row
        change = limits[places] - self.spec.actuators.values[places]
        return replace(self.hard, upper=self.hard.upper + slopes * change) if change.any() else self.hard

    @cached_property
    def price_to_go(self) -> Array:
        """Takes a lasting price to the linear term that it adds to the cost to go."""
        return self._summed_along_loop(self.law.K.T)

    @cached_property
    def on_inputs(self) -> Mask:
        """The chance rows and hard rows that the plan should press on when they keep it from the setpoint.

        That leaves out a margin that only the target keeps, and a bound that the paper's guarantees cover.
        """
        spec = self.spec
        presses = not spec.adaptive and bool(
            spec.actuators.limited or spec.offset_gain or self.predictor.exogenous
        )
        return np.r_[self.spec.half_spaces.inputs.any(axis=1) & presses, np.ones(len(self.hard.names), bool)]

    @cached_property
    def shortfall(self) -> Array:
        """Takes a target's `pressure` to how far the limits keep each output from its ideal steady value."""
        inputs, outputs = np.split(self.steady_states.directions, [self.predictor.n_inputs])
        return np.asarray(outputs @ inputs.T)

    @cached_property
    def pressure_slope(self) -> Array:
        """Takes a `pressure` to the linear term on [u; y] of a stage that lies beyond the horizon.

        The outputs' part pulls towards the setpoint. The inputs' part is the price of the limits, which
        stands in for them there. In a steady state the two cancel, so the target stays a point of rest.
        """
        price = self.steady_states.cost_unit * np.eye(self.predictor.n_inputs)
        return 2 * np.vstack([price, -self.spec.Q @ self.shortfall])

    @cached_property
    def pressure_to_go(self) -> Array:
        """Takes a `pressure` to the linear term that all those stages add to the cost to go."""
        signals = np.vstack([self.law.K, self.predictor.Phi + self.predictor.D @ self.law.K])
        return self._summed_along_loop(signals.T @ self.pressure_slope)

    def _summed_along_loop(self, slopes: Array) -> Array:
        unit = self.plant.state_unit[:, None]
        closed_loop = self.law.closed_loop * unit.T / unit
        return np.asarray(np.linalg.solve(np.eye(len(unit)) - closed_loop.T, slopes * unit) / unit)

    @cached_property
    def load_to_go(self) -> Array:
        """(P + E Q E') E: how a load on this step's output couples with the next state in the cost."""
        root, E = self.law.cost_root, self.plant.E
        return root.T @ (root @ E) + E @ self.spec.Q

    @cached_property
    def noise_inverse(self) -> Array:
        """The pseudo-inverse of M_w in (29c). Directions with noise below 1e-9 units are ignored."""
        unit = self.plant.output_unit
        left, sizes, right = np.linalg.svd(self.plant.noise[0] / unit[:, None])
        seen = sizes > 1e-9
        return (right[seen].T / sizes[seen]) @ left[:, seen].T / unit

    @cached_property
    def setpoint_tolerance(self) -> Array:
        """A setpoint missed by less than one disturbance counts as reached, as does an untracked one."""
        noise, gain = self.plant.largest_noise, self.spec.offset_gain
        # The standard deviation that the offset filter's noise gives the steady state. Five of those prevent
        # false warnings, and 1e-4 units cover rounding where there is no noise.
        jitter = self.steady_states.from_load[self.predictor.n_inputs :] @ noise * np.sqrt(gain / (2 - gain))
        tolerance = np.linalg.norm(np.hstack([noise, 5 * jitter]), axis=1) + 1e-4 * self.plant.output_unit
        weights = np.diag(self.spec.Q) * self.predictor.output_scale**2
        largest = max(weights.max(), float(np.diag(self.spec.R) @ self.predictor.input_scale**2))
        faint = FAINT_WEIGHT * largest * self.spec.is_economic
        return np.where(weights > faint, tolerance, np.inf)

    @cached_property
    def trusted_xi(self) -> float:
        """Beyond this, a backup plan gets ceilings (see linear/checks.py).

        Given xi, a backup's means keep sqrt(sigma^2 - xi^2) standard deviations from their bounds. The
        distribution-free sigma is conservative, so it can lose some: at 0.7 sigma, 71% of the margin is
        left. The Gaussian sigma is exact, so it can lose none.
        """
        share = 0.7 if self.spec.distribution == "any" else 0.0
        return share * float(self.sigma.min()) if len(self.sigma) else np.inf

    @property
    def largest_competing_excess(self) -> float:
        """A feasible measured solution always wins against a candidate with more excess than this."""
        if self.spec.selection == "measured_first":
            return -1.0
        # A Gaussian margin has no conservatism to absorb backup steps, whose constraints ignore the measured
        # xi.
        return np.inf if self.spec.distribution == "any" else NO_EXCESS

    @cached_property
    def penalty(self) -> float:
        """The cost of a unit of violation in a softened problem, set above that of removing it."""
        authority = _authority(self.chance.signals, self.predictor.horizon)
        # A high penalty calls for aggressive inputs. Those can destabilise a plant that is unstable with hard
        # limits, or non-minimum phase.
        fragile = self.spec.actuators.limited and spectral_radius(self.plant.A) > 1.01
        fragile = fragile or has_inverse_response(self.predictor, self.plant, self.spec.half_spaces.outputs)
        # Removing a unit of violation costs about 1 / authority^2. The penalty is 1000 times that, or only 3
        # times on such a plant. The floor on the authority keeps the problem well scaled.
        return (3.0 if fragile else 1e3) / max(0.03, float(authority.min(initial=1.0))) ** 2

    def parametrisation(self, name: str, hankel: Array | None) -> Parametrisation:
        if hankel is None:
            return reduced(self.response, self.causal)
        pick = self.selectors
        departures = [self.plan_root @ (u - self.law.K @ pick.state(t)) for t, u in enumerate(pick.inputs)]
        return from_hankel(name, hankel, np.vstack(departures), self.causal, self.plant)


def build_problem(
    predictor: Predictor, plant: Dynamics, spec: Specification, K: Array, method: GainMethod
) -> Problem:
    curves, stated = predictor.curves, spec
    predictor, spec = between_curves(predictor, spec)
    steps, sides = predictor.horizon, spec.half_spaces
    law = regulator(predictor, plant, spec, K)
    steady = steady_states(predictor, plant, spec)
    pick, response = Selectors(predictor), closed_loop_response(predictor, plant, law)

    def rows(names: tuple[str, ...], unit: Array, now: Array, before: Array, upper: Array) -> Rows:
        """`now` weighs [u_t; y_t], and `before` weighs u_{t-1}."""
        now, before = now / unit[:, None], before / unit[:, None]
        matrix = now @ np.hstack([pick.inputs, pick.outputs]) + before @ pick.previous_inputs
        matrix = matrix.reshape(-1, pick.width)
        signals = matrix @ response
        # Rounding in the fit must not count as an input's effect: D = 0 comes out near 1e-15.
        signals.gain[np.abs(signals.gain * np.tile(plant.input_unit, steps)) < 1e-9] = 0.0
        held = now + np.pad(before, ((0, 0), (0, predictor.n_outputs)))
        return Rows(names, unit, held, upper / unit, matrix, signals)

    names, now, before, upper = spec.actuators.rows(predictor.input_names)
    span = np.minimum(spec.actuators.upper - spec.actuators.lower, plant.input_unit)
    hard = rows(names, np.abs(now) @ span, np.pad(now, ((0, 0), (0, predictor.n_outputs))), before, upper)
    chance = rows(sides.names, _chance_units(plant, spec), sides.rows, 0 * sides.inputs, sides.upper)

    setpoint = np.zeros(predictor.n_outputs) if spec.setpoint is None else spec.setpoint
    input_target = np.zeros(predictor.n_inputs) if spec.input_target is None else spec.input_target[steps - 1]
    ideal = steady.ideal(setpoint, predictor.intercept, input_target)

    def margins_at(clearance: Array) -> Array | None:
        held, kept, _ = admissible_state(steady, chance, hard, clearance, ideal)
        return chance.upper - chance.steady @ held if kept or np.isinf(clearance).all() else None

    terminal = design_terminal(plant, law, spec, chance.steady, margins_at, method)

    # Scale the plan so that the cost is its squared norm, and the strongest constraint row has length one.
    per_step = np.kron(np.eye(steps), np.linalg.inv(law.input_root))
    lengths = np.linalg.norm(np.vstack([chance.signals.gain, hard.signals.gain]) @ per_step, axis=1)
    size = 1 / lengths.max() if lengths.any() else float(np.linalg.norm(law.input_root * plant.input_unit, 2))

    def scaled(signals: Signals) -> Signals:
        return replace(signals, gain=signals.gain @ per_step * size)

    return Problem(
        predictor=predictor,
        spec=spec,
        plant=plant,
        law=law,
        steady_states=steady,
        terminal=terminal,
        chance=replace(chance, signals=scaled(chance.signals)),
        hard=replace(hard, signals=scaled(hard.signals)),
        response=scaled(response),
        selectors=pick,
        causal=causal_mask(predictor),
        plan_root=law.input_root / size,
        cost_unit=float(size**2),
        noise_cost=float(sum(np.trace(M.T @ law.noise_weight @ M) for M in plant.noise)),
        curves=curves,
        stated=stated,
    )


class SteadyState(NamedTuple):
    held: Array  # [u; y]
    admissible: bool  # whether it keeps every constraint
    multipliers: Array | None  # of the chance rows and the hard rows; None if it breaks the hard limits too


def admissible_state(
    steady: SteadyStates, chance: Rows, hard: Rows, clearance: Array, ideal: Array
) -> SteadyState:
    """Where no steady state keeps all, the chance constraints are given up first, and then the limits."""
    bounds = np.concatenate([chance.upper - clearance, hard.upper])
    rows = np.vstack([chance.steady, hard.steady])
    wanted, multipliers = np.isfinite(bounds), np.zeros(len(rows))
    for attempt, kept in enumerate([wanted, wanted & (np.arange(len(rows)) >= len(clearance))]):
        if found := steady.nearest(ideal, rows[kept], bounds[kept]):
            multipliers[kept] = found[1]
            return SteadyState(found[0], attempt == 0, multipliers)
    return SteadyState(ideal, False, None)


def _chance_units(plant: Dynamics, spec: Specification) -> Array:
    """A typical move of each half-space's channels, or half the gap to an opposite one if that is less."""
    rows, upper = spec.half_spaces.rows, spec.half_spaces.upper
    unit = np.linalg.norm(rows * np.concatenate([plant.input_unit, plant.output_unit]), axis=1)
    opposite = np.all(rows[:, None] == -rows[None], axis=2)
    gaps = np.where(opposite, upper[:, None] + upper[None], np.inf).min(axis=1, initial=np.inf)
    return np.where(gaps > 0, np.minimum(unit, gaps / 2), unit)


def _authority(signals: Signals, steps: int) -> Array:
    """For each constraint, the most that a unit of plan moves it at any step."""
    return np.linalg.norm(signals.gain, axis=1).reshape(steps, -1).max(axis=0)

"""The terminal ingredients of each `terminal` mode, and the setpoints that they admit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.read_only import explains_refusal
from ddsmpc.formulations.dynamics import Dynamics
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.terminal.certificate import Tail, TerminalSet
from ddsmpc.formulations.terminal.regulator import GainMethod, Regulator

# Each step of the tail adds a cone for each constraint. "auto" gives up sooner, since it has a fallback.
LONGEST_TAIL = {"auto": 100, "certified": 400, "paper": 0, "cost": 0}

# From a clearance for each bound, to the margins at the nearest steady state that has it, if there is one.
NEARLY_SETTLED = 1.5  # how many times the steady margin a guarantee may cost

MarginsAt = Callable[[Array], Array | None]


@explains_refusal
@dataclass(frozen=True, eq=False)
class Terminal:
    """A controller's terminal ingredients, (9) in the paper, at the setpoint given at design.

    z is the extended state. Both z and u are deviations from the steady state being held.

    Attributes
    ----------
    K : ndarray, inputs x states
        The LQR gain, with the sign u = K z.
    P : ndarray, states x states
        The terminal weight (9a), which is the cost-to-go of that law.
    Gamma : ndarray, states x states
        The weight (9b) on the terminal covariance.
    gamma : float
        The bound (9c) on that weighted covariance.
    alpha : float
        The average stage cost (32) under u = K z.
    level : float
        The level of the ellipsoid that holds the terminal mean. It is infinite where that mean is free.
    tail : int
        The steps after the horizon for which the chance constraints are also imposed, under u = K z.
    certified : bool
        Whether these ingredients keep the shifted plan feasible, which gives recursive feasibility.
    method : {"lmi", "riccati"}
        Whether K began as the solution of the semidefinite program (36), or of a Riccati equation.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> controller = ddsmpc.design(data, lag=1)
    >>> controller.terminal.K.shape, controller.terminal.certified
    ((1, 2), True)
    """

    K: Array
    P: Array
    Gamma: Array
    gamma: float
    alpha: float
    level: float
    tail: int
    certified: bool
    method: GainMethod


@dataclass(frozen=True, eq=False)
class TerminalDesign:
    summary: Terminal
    sets: tuple[TerminalSet, ...]  # the first for the design's setpoint, the last for any other
    tail_rows: Array  # step, half-space, state
    tail_floor: Array  # step, half-space
    clearance: Array  # the distance that a setpoint must keep from each bound
    notes: tuple[str, ...]


def design_terminal(
    plant: Dynamics,
    law: Regulator,
    spec: Specification,
    rows: Array,
    margins_at: MarginsAt,
    method: GainMethod,
) -> TerminalDesign:
    """`rows` are the half-spaces on [u; y], scaled so that a typical move of their channels is one."""
    mode = "cost" if spec.adaptive else spec.terminal
    tail = Tail(plant, law, rows, spec.sigma, LONGEST_TAIL[mode], np.ones(len(plant.A)))
    clearance, margins = _clearance(tail, spec, margins_at)
    if LONGEST_TAIL[mode] and not tail.certifying(margins):
        # The paper's Gamma depends on the channels' units, and very unequal units lengthen the tail.
        balanced = Tail(plant, law, rows, spec.sigma, LONGEST_TAIL[mode], plant.state_unit)
        tail = balanced if balanced.certifying(margins) else tail
    lengths = tail.certifying(margins)
    cap = np.inf if spec.terminal_level is None else float(np.sqrt(spec.terminal_level))
    sets: tuple[TerminalSet, ...] = ()
    notes: list[str] = []
    certified = bool(lengths) and (mode != "cost" or not len(rows))

    if mode == "paper":
        printed = tail.terminal_set(0, cap)
        if spec.terminal_level is not None:
            certified = certified and tail.mean_root is law.cost_root
            certified = certified and printed.radius(margins) >= cap * (1 - 1e-9)
            printed = replace(printed, reach=0 * printed.reach, mean_map=law.cost_root)
        elif not certified:
            printed = replace(printed, reserve=0 * printed.reserve)
        sets = (printed,)
    elif mode != "cost" and not lengths:
        reason = _why_not(tail, spec, margins)
        if mode == "certified":
            raise SettingsError(f'{reason} With terminal="auto" you get a controller without the guarantee.')
        notes.append(f"{reason} Only the terminal cost is kept, so recursive feasibility is not guaranteed.")
    elif mode == "auto" and spec.recovers and len(rows) and not _is_worth_keeping(tail, lengths, spec):
        certified = False
        if _can_be_guaranteed(spec):
            notes.append(
                f"The loop does not settle within a tail of {lengths[-1]} steps, so a terminal set would "
                f"hold "
                "the plant far from its bounds. Only the terminal cost is kept, so recursive feasibility "
                "is not "
                'guaranteed. terminal="certified" allows a longer tail.'
            )
    elif mode != "cost":
        settled = next((length for length in lengths if tail.is_settled(length)), lengths[-1])
        # The shortest tail leaves almost no margin for another setpoint, so those get the settled tail.
        at_origin = spec.regulates and np.all(margins > clearance + 1e-6)
        chosen = sorted({lengths[0], settled}) if at_origin else [settled]
        sets = tuple(tail.terminal_set(length, cap) for length in (chosen if len(rows) else [0]))
        # 1% more than the reserve leaves the terminal set a positive radius.
        clearance = np.maximum(clearance, np.minimum(1.01 * sets[-1].reserve, margins))
        if sets[0].radius(margins) < cap * (1 - 1e-6) < np.inf:
            notes.append(
                f"terminal_level={spec.terminal_level:g} is too large for the certificate, so "
                f'{sets[0].radius(margins) ** 2:.4g} is used. terminal="paper" takes the level as given.'
            )
    if sets and sets[0].radius(margins) == np.inf and not len(rows):
        sets = ()

    summary = Terminal(
        K=law.K,
        P=law.cost_root.T @ law.cost_root,
        Gamma=tail.gamma_root.T @ tail.gamma_root,
        gamma=sets[0].gamma if sets else float(tail.gamma[0]),
        alpha=float(np.trace(plant.largest_noise.T @ law.noise_weight @ plant.largest_noise)),
        level=sets[0].radius(margins) ** 2 if sets and sets[0].radius(margins) > 0 else np.inf,
        tail=sets[0].tail if sets else 0,
        certified=certified,
        method=method,
    )
    longest = sets[-1].tail if sets else 0
    return TerminalDesign(summary, sets, tail.rows[:longest], tail.floor[:longest], clearance, tuple(notes))


def _can_be_guaranteed(spec: Specification) -> bool:
    return not (spec.actuators.limited or spec.offset_gain)


def _is_worth_keeping(tail: Tail, lengths: list[int], spec: Specification) -> bool:
    """An unsettled tail leaves a tiny terminal set. Only a real guarantee makes up for a small one."""
    if spec.regulates or any(map(tail.is_settled, lengths)):
        return True
    nearly_settled = np.all(tail.reserve[lengths[-1]] <= NEARLY_SETTLED * tail.steady_reserve + 1e-4)
    return _can_be_guaranteed(spec) and bool(nearly_settled)


def clearances(steady_reserve: Array, first_reserve: Array) -> tuple[Array, Array, Array, Array]:
    """From the most clearance to none.

    A settled tail's reserve is up to 2% above the steady one, and 6% leaves the terminal set room beyond
    that. The constant does the same for a noise-free plant. 0.5% can still be certified by a long tail.
    """
    return 1.06 * steady_reserve + 1e-3, 1.005 * steady_reserve + 1e-4, first_reserve, 0 * first_reserve


def _clearance(tail: Tail, spec: Specification, margins_at: MarginsAt) -> tuple[Array, Array]:
    """The largest clearance that some steady state can keep from the bounds, and the margins there."""
    none = np.full(len(tail.reach), -np.inf)
    unconstrained = margins_at(none)
    assert unconstrained is not None
    if spec.adaptive:  # each step adds the margins that it has learnt
        return np.zeros(len(none)), unconstrained
    for_feedback, _, for_one_step, _ = tried = clearances(tail.steady_reserve, tail.first_reserve)
    if spec.regulates:
        # The paper's problem stays at the origin wherever its own conditions allow that.
        if np.all(unconstrained > tail.steady_reserve) and np.any(unconstrained < for_feedback):
            return np.minimum(for_feedback, unconstrained - 2e-6), unconstrained
        if not LONGEST_TAIL[spec.terminal] and np.all(unconstrained >= for_one_step):
            return np.where(unconstrained < for_feedback, for_one_step, for_feedback), unconstrained
    for clearance in tried:
        margins = margins_at(clearance)
        if margins is not None:
            return clearance, margins
    return for_one_step, unconstrained


def _why_not(tail: Tail, spec: Specification, margins: Array) -> str:
    names = spec.half_spaces.names
    if np.any(tail.steady_reserve >= margins):
        worst = int(np.argmax(tail.steady_reserve - margins))
        weight = "R" if spec.half_spaces.inputs[worst].any() else "that output's weight in Q"
        return (
            f"No terminal certificate exists: even in steady state, the optimal feedback cannot keep "
            f"{names[worst]} at risk {spec.half_spaces.risk[worst]:g}. "
            f"Widen that bound, allow more risk, or raise {weight}."
        )
    worst = int(np.argmax(tail.reserve[-1] - margins))
    return (
        f"No terminal certificate has a tail of {len(tail.reserve) - 1} steps or fewer: the loop settles too "
        f"slowly for the room that {names[worst]} leaves. Widen that bound, raise Q, or sample more slowly."
    )

"""Finding where the user's own terms are not smooth, which IPOPT needs them to be."""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from ddsmpc.core.arrays import Array
from ddsmpc.core.tape import Tape, evaluate
from ddsmpc.formulations.nonlinear.terms import Terms, typical_plans
from ddsmpc.identification.predictor import Predictor

# For each operation that has branches: what users call it, and a number that tells which branch it takes.
_BRANCHES = {
    "fabs": ("fabs", lambda a, _: a < 0),
    "sign": ("sign", lambda a, _: a < 0),
    "copysign": ("copysign", lambda a, b: (a < 0) + 2 * (b < 0)),
    "fmin": ("fmin", lambda a, b: a < b),
    "fmax": ("fmax", lambda a, b: a < b),
    "lt": ("a comparison or if_else", lambda a, b: a < b),
    "le": ("a comparison or if_else", lambda a, b: a <= b),
    "floor": ("floor", lambda a, _: ca.floor(a)),
    "ceil": ("ceil", lambda a, _: ca.ceil(a)),
    "fmod": ("fmod", lambda a, b: ca.floor(a / b)),
    "remainder": ("remainder", lambda a, b: ca.floor(a / b + 0.5)),
}
_NORMS = {"sqrt": "sqrt or norm_2", "hypot": "hypot"}  # their kink is one point, which no search crosses
MOST_SEARCHED = 8  # uses of each operation. A cost mostly repeats one term along the horizon.
HALVINGS = 45  # they leave two points that differ by little more than rounding
JUMP = 1e-5  # in the cost or its slope, as a share of their range. Rounding stays far below it.

REMEDY = (
    "Write it with an extra variable: for |e|, add s with variables={'s': ...}, put s in the cost, and give "
    "Constraint(lambda plan: [s - e, s + e], lower=0). For the larger of a and b, keep s - a and s - b at "
    "least 0. Or round it off, as in sqrt(e**2 + 1e-4), and use tanh for a jump."
)


def kink_notes(predictor: Predictor, terms: Terms) -> list[str]:
    """A note if the cost or its slope jumps between typical plans. fmax(e, 0)**2 and Huber's cost do not."""
    if not _BRANCHES.keys() & set(terms.cost.operations):
        return []
    x = ca.SX.sym("x", terms.cost.arguments)
    labels, branches = _branches(terms.cost, x)
    cost, plans = terms.cost(x), typical_plans(predictor, terms)
    taken = ca.Function("taken", [x], [ca.densify(branches)])
    local = ca.Function("local", [x], [ca.densify(cost), ca.densify(ca.gradient(cost, x))])
    at_plans, found = evaluate(taken.map(len(plans)), plans)[0], []
    for index, label in enumerate(labels):
        others = np.flatnonzero(at_plans[:, index] != at_plans[0, index])
        if label not in found and len(others) and _jumps(taken, local, index, plans[0], plans[others[0]]):
            found.append(label)
    if not found:
        return []
    return [
        f"extra_cost is not smooth, because of {' and '.join(found)}. The solver will fail wherever the best "
        f"plan lies on a kink or a jump. {REMEDY}"
    ]


def about_failure(terms: Terms) -> str:
    """What to add to the message about a failed solve."""
    labels = {name: entry[0] for name, entry in _BRANCHES.items()} | _NORMS
    used = sorted(
        {labels[name] for name in (*terms.cost.operations, *terms.rows.operations) if name in labels}
    )
    if not used:
        return ""
    return f" A likely cause is that your own terms use {', '.join(used)}, which is not smooth. {REMEDY}"


def _branches(tape: Tape, x: ca.SX) -> tuple[list[str], ca.SX]:
    names, operands = [], []
    for code, name in enumerate(tape.operations):
        if name in _BRANCHES:
            uses = tape.instructions[tape.instructions[:, 0] == code, 1:]
            chosen = uses[np.unique(np.linspace(0, len(uses) - 1, MOST_SEARCHED).astype(int))]
            names += [name] * len(chosen)
            operands.append(chosen.ravel())
    values = replace(tape, results=np.concatenate(operands))(x)
    branches = [_BRANCHES[name][1](values[2 * k], values[2 * k + 1]) for k, name in enumerate(names)]
    return [_BRANCHES[name][0] for name in names], ca.vertcat(*branches)


def _jumps(taken: ca.Function, local: ca.Function, index: int, start: Array, end: Array) -> bool:
    """Closes in on the place between two plans where a branch changes, and compares its two sides."""
    before, after, first = start, end, evaluate(taken, start)[0][0, index]
    for _ in range(HALVINGS):
        middle = (before + after) / 2
        before, after = (middle, after) if evaluate(taken, middle)[0][0, index] == first else (before, middle)
    costs, gradients = evaluate(local.map(4), np.array([start, before, after, end]))
    both = np.column_stack([costs.ravel(), gradients @ (end - start)])
    if not np.isfinite(both).all():
        return False
    rounding = 1e-12 * np.abs(both).max()
    return bool(np.any(np.abs(both[2] - both[1]) > JUMP * np.ptp(both, axis=0).max() + rounding))

"""What a controller tells its user when something is not as asked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ddsmpc.controller.results import Step
from ddsmpc.core.arguments import channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.labels import labelled
from ddsmpc.core.status import Status
from ddsmpc.formulations.target import Target
from ddsmpc.identification.predictor import Predictor

if TYPE_CHECKING:
    from ddsmpc.formulations.nonlinear.terms import Terms

FAR_FROM_RECORD = 2.0  # standard deviations from its mean, beyond which an output seldom was

OTHER_PROBLEM = (
    "This instance belongs to another OCP. DeePC, features and your own terms each change the problem, "
    "so their optima cannot be compared with another's. Compare closed loops instead, with ddsmpc run."
)


def about_setpoint(names: Sequence[str], Q: Array, requested: Array, target: Target) -> str:
    tracked = [i for i in range(len(names)) if Q[i, i] or not Q.any()]
    asked, held = (
        ", ".join(f"{names[i]} = {values[i]:.6g}" for i in tracked) for values in (requested, target.y)
    )
    if not target.admissible:
        return (
            f"No steady state of this plant keeps all the constraints. For the setpoint ({asked}) the "
            f"controller aims at ({held}), and steps may be softened. Widen the bounds or the input limits."
        )
    return (
        f"The setpoint ({asked}) is out of the inputs' reach, or too close to a bound for the stated risk. "
        f"The controller holds the nearest admissible steady state ({held}) instead."
    )


def about_left_out(setpoint: Any, Q: Array, predictor: Predictor) -> list[str]:
    """A note for each weighted output that a setpoint by name leaves at zero, far from the record."""
    names, mean = predictor.output_names, predictor.output_mean
    if not isinstance(setpoint := labelled(setpoint, names), Mapping):
        return []
    named = sorted(channel(key, names, "output") for key in setpoint)
    weights = ", ".join(f"{names[i]!r}: {Q[i, i]:.3g}" for i in named)
    return [
        f"setpoint leaves out {name}, so it is driven to zero, although the record has it near "
        f"{mean[i]:.4g}. Give it a setpoint too. To leave it untracked, give it no weight, as in "
        f"Q={{{weights}}}, or use tune."
        for i, name in enumerate(names)
        if i not in named and Q[i, i] and abs(mean[i]) > FAR_FROM_RECORD * predictor.output_scale[i]
    ]


def about_own_terms(step: Step, terms: Terms | None) -> str:
    """What may have made the solver fail."""
    if terms is None or not step.failures:
        return ""
    from ddsmpc.formulations.nonlinear.kinks import about_failure  # it loads CasADi

    return about_failure(terms)


def about_step(step: Step) -> str:
    """The text names no numbers, so that Python's warning filter shows a lasting condition once."""
    failures = f"The solver failed ({'; '.join(dict.fromkeys(step.failures))}). " if step.failures else ""
    if step.status is Status.OPTIMAL:
        return f"{failures}The input comes from the other initial condition's optimal plan."
    if step.status is Status.CANDIDATE:
        return f"{failures}The input comes from the last plan, which still keeps every constraint."
    names = ", ".join(dict.fromkeys(violation.constraint for violation in step.violated))
    if not names:
        return f"{failures}The input comes from a softened plan, which keeps every constraint."
    return f"{failures}This step was softened: its plan breaks {names}. See step.violated."


def about_extrapolation(channels: Sequence[str]) -> str:
    return (
        f"This step's plan or its past takes {', '.join(channels)} outside the range of the data, where a "
        "nonlinear predictor can be far off. Record there too, or keep inside with limits and bounds."
    )


def about_refusal(step: Step) -> str:
    shown = "; ".join(step.violated[:4]) + (" and more" if len(step.violated) > 4 else "")
    if step.failures:
        return (
            f"The solver failed ({step.failures[0]}) and no earlier plan holds"
            f"{f'; the fallback breaks {shown}' if shown else ''}. "
            "Raise time_limit, try another backend, or design with strict=False to get a softened step."
        )
    return (
        f"The OCP is infeasible from this state: the best plan breaks {shown or 'a constraint, narrowly'}. "
        "Start closer to the setpoint, widen that constraint, allow more risk or lengthen the horizon. "
        "With strict=False the step is softened instead."
    )


def about_unkept(name: str) -> str:
    return (
        f"{name} is being broken more often than its risk allows, and no margin makes up for it. The inputs "
        "may be at their limits, or a load too large. See controller.margins."
    )

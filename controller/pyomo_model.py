"""A controller's OCP at one state, as a Pyomo model for the user."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.given import extended_state
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError, InfeasibleError, SettingsError
from ddsmpc.formulations.linear.checks import check_plan, cost
from ddsmpc.formulations.linear.instance import measured_instance
from ddsmpc.formulations.linear.ocp import LinearOcp, Variant
from ddsmpc.formulations.problem import ACCEPTED
from ddsmpc.formulations.straight_inputs import straight_inputs
from ddsmpc.identification.predictor import newest_input

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel


def pyomo_model(controller: Controller, z: ArrayLike) -> ConcreteModel:
    """Build a Pyomo model of the optimal control problem that ``controller.solve(z)`` solves.

    Parameters
    ----------
    controller : Controller
        One with a linear predictor and no terms of your own. Its formulation sets the variables.
    z : array_like
        The extended state: the last `lag` inputs, then the last `lag` outputs, oldest first.

    Returns
    -------
    pyomo.environ.ConcreteModel
        `x` holds the variables, `objective` a scaled cost, and `constraints` the rest. The expressions `cost`
        and ``u[i]`` give the expected cost and the first input. The variables start at the law u = K z.

    Raises
    ------
    BackendError
        If the controller has features or terms of your own, or is DeePC.
    InfeasibleError
        If `z` breaks a constraint that no input affects.
    SettingsError
        If `z` has the wrong length or is not finite.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> controller = ddsmpc.design(data, lag=1)
    >>> model = ddsmpc.pyomo_model(controller, [0.0, 1.0])
    >>> abs(model.cost() - controller.solve([0.0, 1.0]).cost) < 1e-6
    True
    """
    import pyomo.environ as pyo

    from ddsmpc.solvers.pyomo_model import algebraic_model

    if not isinstance(controller, Controller):
        raise SettingsError(f"controller is {controller!r}. Give what ddsmpc.design or ddsmpc.load returns.")
    definition, target = controller._definition, controller._engine.target
    if not definition.is_papers_ocp:
        raise BackendError(
            "pyomo_model takes only the paper's OCP. Design without features, terms of your own or DeePC."
        )
    problem = definition.problem
    predictor, zero = problem.predictor, np.zeros(problem.causal.shape)
    state = extended_state(predictor, z, "z")
    limits = straight_inputs(problem, controller._engine.inputs, state[newest_input(predictor)]).limits
    target = replace(target, limits=target.limits.at(limits))
    deviation = problem.curves.straight_window(state, predictor.lag, predictor.n_inputs)
    deviation -= predictor.held_state(target.u, target.y)
    instance = measured_instance(problem, target, deviation)
    if np.any(check_plan(problem, instance, zero).chance[~problem.movable] > ACCEPTED):
        raise InfeasibleError(
            "From this state a constraint that no input affects is broken, so there is no OCP to solve. "
            "Give a state closer to the setpoint."
        )

    parametrisation = problem.parametrisation(definition.formulation, definition.hankel)
    ocp = LinearOcp(problem, parametrisation, Variant(spread=False, terminal=target.terminal))
    x, p = (
        part.full().ravel() for part in ocp.nlp.start(ocp.variables(instance, zero), ocp.parameters(instance))
    )
    model = algebraic_model(ocp.nlp, x, p)

    # The model starts at the plain feedback law, whose cost and input are known.
    excess = model.objective.expr - pyo.value(model.objective)
    model.cost = pyo.Expression(expr=cost(problem, instance, zero) + problem.cost_unit * excess)
    means = int(ocp.free[:, 0].sum())  # these variables come first
    slopes = problem.plan_to_input @ parametrisation.plan.gain[: predictor.n_inputs, ocp.free[:, 0]]
    offsets = problem.law.K @ deviation + target.u - slopes @ x[:means]
    model.u = pyo.Expression(range(predictor.n_inputs))
    for channel, (offset, row) in enumerate(zip(offsets.tolist(), slopes.tolist(), strict=True)):
        straight = offset + sum(slope * model.x[index] for index, slope in enumerate(row))
        table = problem.curves.tables.get(channel)
        model.u[channel] = straight if table is None else _bent(straight, table)
    return model


def _bent(straight: Any, table: Array) -> Any:
    """An expression in the plant's units: the first piece, and a kink at each later point."""
    values, heights = table.T.tolist()
    slopes = np.diff(values) / np.diff(heights)
    kinks = zip(np.diff(slopes).tolist(), heights[1:-1], strict=True)
    line = values[0] + float(slopes[0]) * (straight - heights[0])
    return line + sum(change * (straight - at + abs(straight - at)) / 2 for change, at in kinks)

"""A controller with features or the user's own terms in C: its generated functions, over IPOPT."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.controller import nonlinear
from ddsmpc.controller.blueprint import Blueprint
from ddsmpc.controller.controller import LARGEST_MEASUREMENT
from ddsmpc.controller.export.engine import CEngine
from ddsmpc.controller.export.ipopt import PREAMBLE, nlp_sources
from ddsmpc.controller.export.text import array, literal, render, shipped
from ddsmpc.controller.ladder import LARGEST_DISTURBANCE
from ddsmpc.controller.nonlinear import NonlinearScheme
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import BackendError
from ddsmpc.formulations.linear.checks import ACCEPTED
from ddsmpc.formulations.nonlinear.layout import Model
from ddsmpc.formulations.nonlinear.ocp import SmoothOcp
from ddsmpc.solvers.interface import SolverSettings

FIXED_SETPOINT = (
    "With features or terms of your own, an export holds the design's setpoint, and set_setpoint refuses "
    "any other. To change the aim while running, make it a parameter of your cost."
)


def nonlinear_engine(blueprint: Blueprint, settings: SolverSettings, prefix: str) -> CEngine:
    if blueprint.spec.offset_gain:
        raise BackendError(
            "With features or terms of your own, an export cannot move its steady state, which offset_free "
            "does at every step. Design without offset_free, or run this controller in Python."
        )
    memory, model, terms = (
        blueprint.fresh_memory(),
        Model(blueprint.problem, blueprint.terms),
        blueprint.terms,
    )
    scheme = NonlinearScheme(model, blueprint.resolve_backend(), memory.setpoint)
    target, aim = scheme.target(memory.setpoint, memory.offset), scheme.aim(memory)
    defaults, where = aim[model.aim.slices["own"]], model.instance.slices
    functions = _plan_functions(scheme, aim[: len(aim) - len(defaults)], len(defaults), target.u)
    functions += [part for ocp in scheme.ocps.values() for part in (ocp.lifted, _lowered(scheme, ocp))]

    generator, named = ca.CodeGenerator("plan_functions.c", {"prefix": f"{prefix}plan"}), []
    for index, function in enumerate(functions):
        inputs = function.mx_in()
        outputs = [ca.densify(output) for output in function.call(inputs)]
        named.append(ca.Function(f"{prefix}{function.name()}{index}", inputs, outputs))
        generator.add(named[-1])
    work = {"ARGUMENTS": "sz_arg", "RESULTS": "sz_res", "INTEGERS": "sz_iw", "REALS": "sz_w"}
    constants = {
        "VARIANTS": len(scheme.ocps),
        "INSTANCE_SIZE": model.instance.size,
        "INSTANCE_XI": where["xi"].start,
        "INSTANCE_Z_SPREAD": where["z_spread"].start,
        "PLAN_SIZE": model.plan.size,
        "PARAMETERS_SIZE": len(defaults),
        "MOST_VARIABLES": max(ocp.size for ocp in scheme.ocps.values()),
        **{f"WORK_{key}": 1 + max(getattr(f, size)() for f in named) for key, size in work.items()},
        "STRICT": int(blueprint.spec.strict),
        "SETPOINT_MOVED": int(target.moved or not target.admissible),
        "ACCEPTED": ACCEPTED,
        "NO_WORSE": nonlinear.NO_WORSE,
        "COST_UNIT": float(model.cost_unit),
        "LARGEST_MEASUREMENT": LARGEST_MEASUREMENT,
    }
    names, sizes = (terms.parameter_names, terms.parameter_sizes) if terms else ((), ())
    tables = {"defaults": defaults, "requested": memory.setpoint, "held": np.r_[target.u, target.y]}
    files = {
        "src/plan_functions.c": PREAMBLE + generator.dump(),
        "src/nonlinear_layout.h": render(
            "nonlinear_layout.h", constants={k: literal(v) for k, v in constants.items()}
        ),
        "src/nonlinear_tables.c": render(
            "nonlinear_tables.c",
            arrays=[array(f"PRIVATE({name})", values, "const") for name, values in tables.items()],
            parameters=list(zip(names, accumulate((0, *sizes)), sizes, strict=False)),
            constraints=(*model.problem.chance.names, *(terms.names if terms else ())),
            functions=[function.name() for function in named],
        ),
    }
    files |= shipped("src/nonlinear.h", "src/nonlinear.c")
    files |= nlp_sources([ocp.nlp for ocp in scheme.ocps.values()], settings, prefix)
    return CEngine(
        files,
        reals=2 + 2 * model.predictor.n_states + model.plan.size + len(defaults),
        indices=1,
        table_bytes=8 * sum(ocp.nlp.start.numel_out(1) for ocp in scheme.ocps.values()),
        fixed_setpoint=True,
        parameters=tuple(zip(names, sizes, strict=True)),
    )


def _plan_functions(scheme: NonlinearScheme, aim: Array, own: int, steady_input: Array) -> list[ca.Function]:
    """In the order of c/src/nonlinear.h."""
    model, shared, limits = scheme.model, scheme.functions, scheme.problem.spec.actuators
    predictor, symbol = model.predictor, ca.MX.sym
    z, instance, plan = (
        symbol("z", predictor.n_states),
        symbol("i", model.instance.size),
        symbol("p", model.plan.size),
    )
    parameters, worst, given = symbol("own", own), symbol("worst"), model.instance.symbols(instance)
    last = z[(predictor.lag - 1) * predictor.n_inputs : predictor.lag * predictor.n_inputs]
    held = ca.if_else(ca.fabs(last) < LARGEST_MEASUREMENT, last, steady_input)
    for_xi = model.plan.packed(
        inputs=np.broadcast_to(np.eye(1, model.problem.causal.shape[1], 1), model.problem.causal.shape)
    )
    soft = given | {"penalty": scheme.penalty * ca.fmin(ca.fmax(worst, 1.0), nonlinear.FARTHEST)}
    del soft["mean_map"]
    return [
        ca.Function("held", [z], [ca.fmin(ca.fmax(held, limits.lower), limits.upper)]),
        ca.Function("measured", [z, parameters], [shared["measured"](z, ca.vertcat(aim, parameters))]),
        shared["feedback"],
        _carried(scheme),
        ca.Function("given_xi", [plan], [plan * (1 - for_xi)]),
        ca.Function("softened", [instance, worst], [model.instance.joined(**soft)]),
        ca.Function("review", [instance, plan], [_findings(scheme, instance, plan)]),
    ]


def _carried(scheme: NonlinearScheme) -> ca.Function:
    """Python finds the disturbance, and whether the window continues the last, outside its function."""
    model, plant, carried = scheme.model, scheme.problem.plant, scheme.functions["carried"]
    nu, ny, split = (
        model.predictor.n_inputs,
        model.predictor.n_outputs,
        model.predictor.lag * model.predictor.n_inputs,
    )
    arguments = carried.mx_in()[:-1]
    z, last = model.instance.symbols(arguments[0])["z"], arguments[1]
    u, y = z[split - nu : split], z[z.numel() - ny :]
    expected = ca.vertcat(last[nu:split, :], u, last[split + ny :, :], y)
    w = y - scheme.rollout.step(ca.vertcat(last, u))[0]
    backup, plan = carried(*arguments, w)
    usable = _all(
        ca.fabs(z - expected) <= 1e-6 * (plant.state_unit + ca.fabs(z)),
        ca.fabs(w) < LARGEST_DISTURBANCE * plant.output_unit,
        model.instance.symbols(backup)["xi"] <= scheme.largest_xi,
    )
    return ca.Function("carried", arguments, [backup, plan, usable])


def _findings(scheme: NonlinearScheme, instance: ca.MX, plan: ca.MX) -> ca.MX:
    found = scheme.rollout.findings.symbols(scheme.functions["review"](instance, plan))
    sides = [ca.mmax(column) for column in ca.horzsplit(found["chance"]) if column.numel()]
    most, which = ca.MX(ACCEPTED), ca.MX(-1)
    for index, value in enumerate([*sides, *ca.vertsplit(found["own"])]):
        most, which = ca.fmax(most, value), ca.if_else(value > most, index, which)
    return ca.vertcat(found["cost"], found["worst"], which, found["u"])


def _lowered(scheme: NonlinearScheme, ocp: SmoothOcp) -> ca.Function:
    instance, x = ocp.lowered.mx_in()
    plan, claimed = ocp.lowered(instance, x)
    outputs = scheme.rollout.findings.symbols(scheme.functions["review"](instance, plan))["outputs"][:, 0]
    unit = np.tile(scheme.problem.plant.output_unit, scheme.model.predictor.horizon)
    return ca.Function(
        "lowered", [instance, x], [plan, _all(ca.fabs(outputs - claimed) <= nonlinear.CONSISTENT * unit)]
    )


def _all(*conditions: Any) -> ca.MX:
    return ca.mmin(ca.vertcat(*conditions))

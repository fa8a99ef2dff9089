"""A controller with features or the user's own terms in C: its generated functions, over IPOPT."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.export.engine import CEngine, in_src, tables_source
from ddsmpc.controller.export.ipopt import PREAMBLE, nlp_sources
from ddsmpc.controller.export.tangents import Tangents
from ddsmpc.controller.export.text import array, literal, render, shipped
from ddsmpc.controller.step_tables import algorithm_sources, linear_sources, loop_layout, settings_tables
from ddsmpc.core.errors import BackendError
from ddsmpc.formulations.nonlinear import targets
from ddsmpc.formulations.nonlinear.formulation import CONSISTENT, NO_WORSE, NonlinearFormulation
from ddsmpc.formulations.nonlinear.ocp import SmoothOcp
from ddsmpc.formulations.nonlinear.problem import NonlinearProblem
from ddsmpc.formulations.problem import ACCEPTED
from ddsmpc.solvers.interface import SolverSettings
from ddsmpc.solvers.structured.backend import tables_for

FIXED_SETPOINT = (
    "With terms of your own and no features, an export holds the design's setpoint, and set_setpoint "
    "refuses any other. The setters for hard limits and for what changes along the horizon refuse too. To "
    "change the reference while running, make it a parameter of your cost."
)
# What the search for a steady state shares with Python, and with a linear controller.
SEARCH_CONSTANTS = (
    *("LONGEST_STRIDE", "MOST_STRIDES", "ARRIVED", "STALLED", "MISSED"),
    *("MOST_NEWTON_STEPS", "SETTLED_MOVE", "SETTLED_GAP", "MOST_PASSES", "SAME_CLEARANCE"),
)
SEARCH_FILES = ("problem.h", "ocp.h", "linear.h", "target.c", "least_distance.c")


def nonlinear_engine(definition: Definition, settings: SolverSettings, prefix: str) -> CEngine:
    spec = definition.spec
    if spec.offset_gain and definition.predictor.is_linear:
        raise BackendError(
            "With terms of your own and no features, an export cannot move its steady state, which "
            "offset_free does at every step. Design without offset_free, or run this controller in Python."
        )
    if definition.predictor.exogenous or any(
        np.ptp(rows, axis=0).any() for rows in (spec.input_price, spec.input_target) if rows is not None
    ):
        raise BackendError(
            "With features or terms of your own, an export cannot follow exogenous signals or other values "
            "that change along the horizon. Design without them, or run this controller in Python."
        )
    memory, terms = definition.fresh_memory(), definition.terms
    model = NonlinearProblem(definition.problem, terms)
    formulation = NonlinearFormulation(model, memory.inputs.setpoint)
    target, ocps = formulation.target(memory.inputs, memory.estimate), formulation.ocps.values()
    tangents = Tangents(formulation.rollout) if model.nonlinear else None
    reference = formulation.reference(memory.inputs, memory.estimate)[: model.reference.slices["own"].start]
    functions = _plan_functions(formulation)
    functions += [part for ocp in ocps for part in (ocp.lifted, _lowered(formulation, ocp))]
    functions += tangents.functions() if tangents else []

    generator, named = ca.CodeGenerator("plan_functions.c", {"prefix": f"{prefix}plan"}), []
    for index, function in enumerate(functions):
        inputs = function.mx_in()
        outputs = [ca.densify(output) for output in function.call(inputs)]
        named.append(ca.Function(f"{prefix}{function.name()}{index}", inputs, outputs))
        generator.add(named[-1])
    work = {"ARGUMENTS": "sz_arg", "RESULTS": "sz_res", "INTEGERS": "sz_iw", "REALS": "sz_w"}
    constants = {
        "VARIANTS": len(ocps),
        "INSTANCE_SIZE": model.instance.size,
        "PLAN_SIZE": model.plan.size,
        "MOST_VARIABLES": max(ocp.size for ocp in ocps),
        **{f"WORK_{key}": 1 + max(getattr(f, size)() for f in named) for key, size in work.items()},
        "REFERENCE_SIZE": len(reference),
        "MOVES": int(tangents is not None),
        "KEEPS_MARGINS": int(model.keeps_margins),
        "SETPOINT_UNREACHABLE": int(target.unreachable is not None and target.unreachable.any()),
        "SETPOINT_MOVED": int(target.moved or not target.admissible),
        "DROPS_TERMINAL": int(
            model.problem.may_drop_terminal(memory.inputs.setpoint) and target.terminal is not None
        ),
        "ACCEPTED": ACCEPTED,
        "NO_WORSE": NO_WORSE,
        "COST_UNIT": float(model.cost_unit),
    }
    arrays = {"held": np.r_[target.u, target.y], "reference": reference}
    structs = {"settings": settings_tables(model.problem, memory.inputs, needs_guess=True)}
    sources, kept = in_src(algorithm_sources()) | shipped("src/nonlinear.h", "src/nonlinear.c"), 0
    if tangents:
        constants |= {name: getattr(targets, name) for name in SEARCH_CONSTANTS} | tangents.sizes
        arrays |= tangents.arrays
        structs["problem"] = tables_for(model.problem, SolverSettings())
        sources |= in_src({name: linear_sources()[name] for name in SEARCH_FILES}) | shipped("src/steady.c")
        kept = tangents.kept_size
    parameters = tuple(zip(terms.parameter_names, terms.parameter_sizes, strict=True)) if terms else ()
    files = {
        "src/plan_functions.c": PREAMBLE + generator.dump(),
        "src/nonlinear_layout.h": render(
            "nonlinear_layout.h", constants={k: literal(v) for k, v in constants.items()}
        ),
        "src/nonlinear_tables.c": render(
            "nonlinear_tables.c",
            arrays=[array(f"PRIVATE({name})", values, "const") for name, values in arrays.items()],
            functions=[function.name() for function in named],
        ),
    }
    files |= sources | tables_source(structs, spec, terms.names if terms else (), parameters)
    files |= nlp_sources([ocp.nlp for ocp in ocps], settings, prefix)
    return CEngine(
        files,
        reals=loop_layout(definition.sizes).size + model.instance.size + model.plan.size + kept,
        indices=1,
        table_bytes=8 * sum(ocp.nlp.start.numel_out(1) for ocp in ocps),
        fixed_setpoint=tangents is None,
        looks_ahead=False,
        parameters=parameters,
    )


def _plan_functions(formulation: NonlinearFormulation) -> list[ca.Function]:
    """In the order of c/src/nonlinear.h."""
    model, shared, symbol = formulation.model, formulation.functions, ca.MX.sym
    z, u = symbol("z", model.predictor.n_states), symbol("u", model.predictor.n_inputs)
    instance, plan = symbol("instance", model.instance.size), symbol("plan", model.plan.size)
    reference = symbol("reference", model.reference.slices["own"].start)
    parameters = symbol("own", model.reference.size - reference.numel())
    margins = symbol("margins", shared["measured"].numel_in(2))
    return [
        ca.Function("predict", [z, u], [formulation.rollout.step(ca.vertcat(z, u))[0]]),
        ca.Function(
            "measured",
            [z, parameters, margins, reference],
            [shared["measured"](z, ca.vertcat(reference, parameters), margins)],
        ),
        *(shared[name] for name in ("feedback", "shifted", "without_spread", "recovery", "softened")),
        ca.Function("review", [instance, plan], [_findings(formulation, instance, plan)]),
    ]


def _findings(formulation: NonlinearFormulation, instance: ca.MX, plan: ca.MX) -> ca.MX:
    found = formulation.rollout.findings.symbols(formulation.functions["review"](instance, plan))
    sides = [ca.mmax(column) for column in ca.horzsplit(found["chance"]) if column.numel()]
    most, which = ca.MX(ACCEPTED), ca.MX(-1)
    for index, value in enumerate([*sides, *ca.vertsplit(found["own"])]):
        most, which = ca.fmax(most, value), ca.if_else(value > most, index, which)
    return ca.vertcat(found["cost"], found["worst"], which, found["u"])


def _lowered(formulation: NonlinearFormulation, ocp: SmoothOcp) -> ca.Function:
    instance, x = ocp.lowered.mx_in()
    plan, claimed = ocp.lowered(instance, x)
    outputs = formulation.rollout.findings.symbols(formulation.functions["review"](instance, plan))[
        "outputs"
    ][:, 0]
    unit = np.tile(formulation.problem.plant.output_unit, formulation.model.predictor.horizon)
    return ca.Function(
        "lowered", [instance, x], [plan, ca.mmin(ca.fabs(outputs - claimed) <= CONSISTENT * unit)]
    )

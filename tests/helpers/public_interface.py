"""A description of the public interface as plain data, so that two versions can be compared.

It uses public names only, and so runs on a release as well as on the present code.
"""

import enum
import inspect
import warnings

import numpy as np
import typer

import ddsmpc
from ddsmpc.cli import application

# Users get these from the package and never construct them, so their constructors are free to change.
NOT_CONSTRUCTED = {"Backend", "Controller", "Solution", "Status", "Step"}


def parameters(function):
    """The name, the kind and the default of each parameter, in order."""
    return [
        {"name": p.name, "kind": p.kind.name} | ({} if p.default is p.empty else {"default": repr(p.default)})
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def members(value):
    """Each public attribute, as None, and each public method, as its parameters."""
    inherited = {name for base in (str, tuple, Exception) if isinstance(value, base) for name in dir(base)}
    names = {name for name in dir(value) if not name.startswith("_")} - inherited
    methods = {name for name in names if inspect.isfunction(getattr(type(value), name, None))}
    return {name: parameters(getattr(value, name)) if name in methods else None for name in sorted(names)}


def exported_names():
    described = {}
    for name in ddsmpc.__all__:
        value, entry = getattr(ddsmpc, name), {}
        if inspect.isclass(value):
            entry["bases"] = [
                base.__name__
                for base in value.__mro__[1:]
                if base.__module__ == "builtins" or base.__name__ in ddsmpc.__all__
            ]
        if isinstance(value, enum.EnumType):
            entry["values"] = {member.name: member.value for member in value}
        if name not in NOT_CONSTRUCTED and not (inspect.isclass(value) and issubclass(value, Exception)):
            entry["parameters"] = parameters(value)
        described[name] = entry
    return described


def commands():
    """For each command, its arguments by position and its options by each of their spellings."""
    program = typer.main.get_command(application())
    described = {}
    for name, command in {"ddsmpc": program, **program.commands}.items():
        described[name] = entry = {}
        for position, p in enumerate(command.params):
            facts = {
                "default": None if p.default is None else str(p.default),
                "required": p.required,
                "repeats": p.multiple or p.nargs == -1,
                "takes_value": not getattr(p, "is_flag", False),
            }
            is_option = p.param_type_name == "option"
            for spelling in [*p.opts, *p.secondary_opts] if is_option else [f"argument {position}"]:
                entry[spelling] = facts
    return described


def returned_objects(log, scenario, out):
    """One of each object that a user can hold, under the expression that gives it."""
    seen = {}

    def no_cost(plan):
        seen["the plan given to extra_cost"] = plan
        return 0 * plan.u[0]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = ddsmpc.read_recording(log, inputs=["power"], outputs=["temperature"])
        bound = ddsmpc.Bound(output=0, upper=1.0)
        keywords = dict(lag=1, horizon=3, feedthrough=False)
        controller = ddsmpc.design(data, **keywords, constraints=[bound], backend="clarabel")
        ddsmpc.design(data, **keywords, extra_cost=no_cost)
        assessment = ddsmpc.check(data[:40], lag=1)
        loaded = ddsmpc.load_scenario(scenario)
        study = dict(runs=1, reports=False, out=out)
        return seen | {
            "Answer": ddsmpc.Answer(ddsmpc.Status.FAILED),
            "Bound": bound,
            "Constraint": ddsmpc.Constraint(np.sum, upper=1),
            "Controller": controller,
            "Controller.guarantees": controller.guarantees,
            "Controller.half_spaces": controller.half_spaces,
            "Controller.terminal": controller.terminal,
            "HalfSpace": ddsmpc.HalfSpace(outputs=[1], upper=1),
            "Prediction": controller.predictor.predict([0], [0], [0, 0]),
            "Predictor": controller.predictor,
            "Recording": data,
            "Solution": controller.solve([0, 0]),
            "Step": controller.step([0], [0]),
            "Violation": ddsmpc.Violation("a bound", 1, 0.5),
            "backend()": ddsmpc.backend("clarabel"),
            "check()": assessment,
            "check().findings[0]": assessment.findings[0],
            "compare()": ddsmpc.compare(loaded, backends="clarabel", problems=1, **study),
            "load_scenario()": loaded,
            "load_scenario().experiments[0]": loaded.experiments[0],
            "polynomial()": ddsmpc.polynomial(2),
            "run()": ddsmpc.run(loaded, backend="clarabel", workers=1, **study),
        }

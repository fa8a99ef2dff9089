"""NLPs as C: CasADi's generated functions, their tables, and the code that runs IPOPT on them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from ddsmpc.controller.export.text import array, literal, quoted, render, shipped
from ddsmpc.formulations.smooth import Nlp
from ddsmpc.solvers.interface import SolverSettings
from ddsmpc.solvers.nlp import INFEASIBLE_SLACK, LEAST_SLACK, ipopt_options

IPOPT_FOLDER = Path(ca.__file__).resolve().parent

# In the order of c/src/nlp.h, after `start`.
_FUNCTIONS = ("nlp_f", "nlp_grad_f", "nlp_g", "nlp_jac_g", "nlp_hess_l")

# Each generated function takes the same five arguments, whether it needs them or not.
PREAMBLE = '#pragma GCC diagnostic ignored "-Wunused-parameter"\n#include "arithmetic.h"\n'


def nlp_sources(nlps: Sequence[Nlp], settings: SolverSettings, prefix: str) -> dict[str, str]:
    """C in which `PRIVATE(nlp_solve)` solves `PRIVATE(nlps)[i]`, the i-th of `nlps`."""
    generator = ca.CodeGenerator("nlp_functions.c", {"prefix": f"{prefix}casadi"})
    declarations: list[str] = []
    problems = [
        _problem(nlp, f"{prefix}nlp{index}", generator, declarations) for index, nlp in enumerate(nlps)
    ]
    tables = render(
        "nlp_tables.c",
        declarations=declarations,
        problems=problems,
        options=[(quoted(name), *_option(name, value)) for name, value in ipopt_options(settings).items()],
        time_limit=literal(settings.time_limit or np.inf),
        least_slack=literal(LEAST_SLACK),
        infeasible_slack=literal(INFEASIBLE_SLACK),
    )
    generated = {"src/nlp_functions.c": PREAMBLE + generator.dump(), "src/nlp_tables.c": tables}
    return shipped("src/nlp.h", "src/nlp.c") | generated


def _problem(nlp: Nlp, stem: str, generator: ca.CodeGenerator, declarations: list[str]) -> dict[str, Any]:
    """The fields of an nlp_problem. What they point to is added to `generator` and `declarations`."""
    by_name = {function.name(): function for function in nlp.functions}
    functions = [nlp.start, *(by_name[name] for name in _FUNCTIONS)]
    entries = []
    for function in functions:
        name, inputs = f"{stem}_{function.name()}", function.mx_in()
        outputs = function.call(inputs, function.is_a("MXFunction"), False)[
            0 if function is nlp.start else -1 :
        ]
        if function.name() not in _FUNCTIONS[-2:]:
            outputs = [ca.densify(output) for output in outputs]
        generator.add(ca.Function(name, inputs, outputs))
        declarations.append(f"nlp_evaluate {name};\nnlp_work {name}_work;")
        entries.append(f"{{{name}, {name}_work}}")

    fields: dict[str, Any] = {
        "size": nlp.start.numel_in(0),
        "x_size": len(nlp.lower_x),
        "p_size": nlp.start.numel_out(1),
        "rows": len(nlp.lower_g),
        "elastic": int(nlp.elastic),
        "functions": "{\n            " + ",\n            ".join(entries) + "}",
    }
    arrays = {
        key: np.asarray(getattr(nlp, key), float) for key in ("lower_x", "upper_x", "lower_g", "upper_g")
    }
    for matrix, function in zip(("jacobian", "hessian"), functions[-2:], strict=True):
        rows, columns = np.array(function.sparsity_out(function.n_out() - 1).get_triplet(), dtype=int)
        fields[f"{matrix}_size"] = len(rows)
        arrays |= {f"{matrix}_rows": rows, f"{matrix}_columns": columns}
    for key, values in arrays.items():
        if len(values):  # IPOPT wants null pointers where there are no constraints
            declarations.append(array(f"{stem}_{key}", values))
            fields[key] = f"{stem}_{key}"
    return fields


def _option(name: str, value: Any) -> tuple[str, str, int]:
    """The text, the number and `whole` of an nlp_option."""
    if isinstance(value, str):
        return quoted(value), "0", 0
    return "NULL", literal(float(value)), int(float(value).is_integer() and not _is_real(name))


def _is_real(option: str) -> bool:
    """IPOPT's C interface prints a complaint about a wrong type. CasADi tells the type only in a refusal."""
    x = ca.SX.sym("x")
    try:
        ca.nlpsol("probe", "ipopt", {"x": x, "f": x**2}, {"ipopt": {option: "text"}})
    except RuntimeError as error:
        return "is_double" in str(error)
    return False

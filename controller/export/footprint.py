"""The RAM and flash that an embedded export needs, and fitting it into a budget."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from ddsmpc.controller.export.linear import embedded_tables, least_working_set
from ddsmpc.controller.export.trimming import Economy, used_parts
from ddsmpc.controller.step_tables import linear_layout, settings_tables
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.design_inputs import first_inputs
from ddsmpc.formulations.problem import Problem
from ddsmpc.solvers.interface import SolverSettings
from ddsmpc.solvers.structured.workspace import workspace

KIB = 1024
# A little above what arm-none-eabi-gcc 12.2 gives, on a Cortex-M4 in single precision and an M7 in double.
# The key is (is_qp, economy). Each part that a controller uses adds its own.
CODE = {
    (True, Economy.NONE): 34 * KIB,
    (True, Economy.FOR_SIZE): 26 * KIB + 512,
    (False, Economy.NONE): 67 * KIB,
    (False, Economy.FOR_SIZE): 53 * KIB,
    (False, Economy.NEWTON_ONLY): 39 * KIB + 300,
}
PART_CODE = {
    "MARGINS": 1800,
    "SWITCHING": 1000,
    "GUARD": 5400,
    "CURVES": 2000,
    "BILL": 150,
    "DELAY": 250,
    "EXOGENOUS": 1300,
    "SHARED": 1000,
}
# The key is (single, is_qp).
STACK = {(True, True): 2048, (True, False): 2816, (False, True): 2304, (False, False): 3072}
INFO_REALS = 13  # at most, in the workspace's info and its flag


@dataclass(frozen=True)
class Footprint:
    """Bytes, by what they hold."""

    in_ram: dict[str, int]
    in_flash: dict[str, int]

    @property
    def ram(self) -> int:
        return sum(self.in_ram.values())

    @property
    def flash(self) -> int:
        return sum(self.in_flash.values())


def footprint(
    problem: Problem, settings: SolverSettings, single: bool, economy: Economy = Economy.NONE
) -> Footprint:
    tables, real, predictor = embedded_tables(problem, settings), 4 if single else 8, problem.predictor
    sizes, step = workspace(tables), linear_layout(problem, int(tables["plan_steps"])).size
    channels = predictor.n_inputs + predictor.n_outputs
    constants = [*tables.values(), *settings_tables(problem, first_inputs(problem)).values()]
    code = CODE[problem.is_qp, economy] + sum(PART_CODE.get(part, 0) for part in used_parts(problem))
    return Footprint(
        {
            "the history, estimates, rows ahead and plans": real * (step + 5 * channels + INFO_REALS),
            "the check of a plan": real * sizes.ocp_reals + 4 * sizes.ocp_indices,
            "the solver": real * (sizes.reals - sizes.ocp_reals) + 4 * (sizes.indices - sizes.ocp_indices),
            "the stack": STACK[single, problem.is_qp] + real * (predictor.n_states + 2 * channels),
        },
        {"code": code, "tables": real * sum(map(np.size, constants))},
    )


def check_budget(target: str, **budgets: int | None) -> None:
    for name, value in budgets.items():
        if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < 1):
            raise SettingsError(
                f"{name} is {value!r}. Give a whole number of bytes, such as 24576 for 24 KiB."
            )
        if value is not None and target != "embedded":
            raise SettingsError(f"Only the target 'embedded' takes a budget. Use it, or leave {name} out.")


def economy_for(problem: Problem, settings: SolverSettings, single: bool, flash: int | None) -> Economy:
    """The least that fits the budget."""
    for economy in (economy for is_qp, economy in CODE if is_qp == problem.is_qp):
        needed = footprint(problem, settings, single, economy).flash
        if flash is None or needed <= flash:
            return economy
    raise _too_large("flash", needed, flash or 0, problem, single)


def fitted(problem: Problem, settings: SolverSettings, single: bool, ram: int | None) -> SolverSettings:
    """With the largest working set that fits, up to the one that `settings` have."""

    def with_rows(rows: int) -> SolverSettings:
        return replace(settings, options={**settings.options, "working_set": rows})

    def ram_for(rows: int) -> int:
        return footprint(problem, with_rows(rows), single).ram

    if ram is None or footprint(problem, settings, single).ram <= ram:
        return settings
    most = settings.options["working_set"]
    choices = range(min(least_working_set(problem), most), most + 1)
    if not (fitting := bisect_right(choices, ram, key=ram_for)):
        raise _too_large("RAM", ram_for(choices[0]), ram, problem, single)
    return with_rows(choices[fitting - 1])


def _too_large(kind: str, needed: int, budget: int, problem: Problem, single: bool) -> SettingsError:
    remedies = ["a larger budget", "a shorter horizon or lag"]
    remedies += ['precision="single"'] * (not single) + ['distribution="adaptive"'] * (not problem.is_qp)
    remedies += ["guard=False"] * bool(problem.spec.guard)
    return SettingsError(
        f"This export needs about {needed} bytes of {kind}, but the budget is {budget} bytes. "
        f"Try {', '.join(remedies[:-1])}, or {remedies[-1]}."
    )

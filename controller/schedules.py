"""The rows of a schedule that lie past the horizon. Each step draws one more of them into it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields

from ddsmpc.core.arrays import Array
from ddsmpc.formulations.specification import Specification
from ddsmpc.formulations.step_inputs import StepInputs

# By a field of `StepInputs` and a column of it: the values that have still to enter the horizon.
Later = dict[tuple[str, int], Array]
TABLES = tuple(entry.name for entry in fields(StepInputs) if len(entry.metadata["dimensions"]) == 2)


def first_schedules(spec: Specification, horizon: int) -> Later:
    """Those of the design. The first step finds its own last row in place, so that row leads each."""
    later: Later = {}
    for table, rows in (("input_targets", spec.input_target), ("prices", spec.input_price)):
        if rows is not None and len(rows) > horizon:
            note_rest(later, table, dict(enumerate(rows.T)), horizon - 1)
    return later


def drawn_in(later: Mapping[tuple[str, int], Array], inputs: StepInputs) -> Later:
    """Writes the next value of each schedule into the last row, and returns what is left."""
    for (table, column), values in later.items():
        getattr(inputs, table)[-1, column] = values[0]
        if table == "exogenous":
            inputs.known[column] = len(inputs.setpoints)
    return {key: values[1:] for key, values in later.items() if len(values) > 1}


def note_rest(later: Later, table: str, given: Mapping[int, Array], horizon: int) -> None:
    """New values for a column replace its schedule."""
    for column, values in given.items():
        if len(values) > horizon:
            later[table, column] = values[horizon:]
        elif later:
            later.pop((table, column), None)

"""From the `[plant]` table to something that can be simulated."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.arguments import numbers, per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import Error, SettingsError
from ddsmpc.identification.predictor import Predictor
from ddsmpc.scenarios import models, schema
from ddsmpc.scenarios.models import ArxModel, LinearDynamics
from ddsmpc.scenarios.scenario import prefixing_errors
from ddsmpc.scenarios.user_code import python_dynamics

Names = tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plant:
    """`step` and `u_past` hold the exogenous signals as their last inputs."""

    step: Callable[[Array, Array, Array], tuple[Array, Array]]  # x, u, w -> the next x, and this row's y
    inputs: Names
    outputs: Names
    disturbances: Names
    sample_time: float | None
    state: Array
    u_past: Array  # the rows before step 0; the oldest one stands for all earlier ones
    y_past: Array
    is_arx: bool = False
    exogenous: Names = ()

    def undisturbed(self, x: Array, u: Array) -> tuple[Array, Array]:
        return self.step(x, u, np.zeros(len(self.disturbances)))

    @property
    def has_feedthrough(self) -> bool:
        u = self.u_past[-1]
        # The outputs are compared exactly, so any small change of the input will do.
        perturbations = np.diag(1e-3 * (1 + np.abs(u)))[: len(self.inputs)]
        y = self.undisturbed(self.state, u)[1]
        return any(
            np.any(self.undisturbed(self.state, u + d)[1] != y) for d in (*perturbations, *-perturbations)
        )

    @property
    def past_is_known(self) -> bool:
        """Whether the rows before step 0 agree with the initial state: for an ARX plant, or one at rest."""
        moved = self.undisturbed(self.state, self.u_past[-1])[0] - self.state
        return self.is_arx or bool(np.abs(moved).max() <= 1e-6 * np.abs(self.state).max())


def build_plant(
    table: schema.PlantTable,
    folder: Path,
    fitted: Predictor | None,
    exogenous: Mapping[str, float] | None = None,
) -> Plant:
    """`exogenous` names those signals, with their values before step 0. `fitted` has them as inputs."""
    if not exogenous:
        return _plant(table, folder, fitted)
    names = tuple(exogenous)
    own = table.inputs or (fitted.input_names[: -len(names)] if fitted else None)
    if not own:
        raise SettingsError("[plant] has exogenous signals, but no names for its inputs. Give inputs too.")
    changes: dict[str, Any] = {"inputs": [*own, *names]}
    if table.initial_state is None or not isinstance(table, schema.LaggedPlant):
        rest = fitted.input_mean[: len(own)] if fitted else 0.0
        changes["initial_input"] = [
            *_initial(table.initial_input, "input", tuple(own), rest),
            *exogenous.values(),
        ]
    with prefixing_errors("With the exogenous signals counted as the last inputs"):
        plant = _plant(table.model_copy(update=changes), folder, fitted)
    return replace(plant, inputs=tuple(own), exogenous=names)


def _plant(table: schema.PlantTable, folder: Path, fitted: Predictor | None) -> Plant:
    match table:
        case schema.Fitted():
            assert fitted is not None
            names, start = (fitted.input_names, fitted.output_names), (fitted.input_mean, fitted.output_mean)
            plant = _lagged(table, models.from_predictor(fitted), names, fitted.sample_time, start)
            is_linear = not (table.fit.get("features") or fitted.curves)
            return plant if is_linear else replace(plant, step=models.nonlinear_dynamics(fitted))
        case schema.Aircraft():
            if table.sample_time not in (None, 0.5):
                raise SettingsError("The aircraft is sampled at 0.5 s. Remove sample_time from [plant].")
            return _lagged(
                table, models.aircraft(), (("elevator",), ("pitch", "altitude", "climb rate")), 0.5
            )
        case schema.Masses():
            return _masses(table)
        case schema.Arx():
            return _lagged(table, _arx(table))
        case schema.StateSpace():
            return _state_space(table)
    assert isinstance(table, schema.Python)
    return _python(table, folder)


def matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Array:
    """`value` as a matrix of this shape, where None is any size. A flat list becomes a row or a column."""
    array = numbers(value, name)
    if array.ndim < 2:
        is_column = columns == 1 or (columns is None and rows not in (None, 1))
        array = array.reshape((-1, 1) if is_column else (1, -1))
    fits = all(size in (None, actual) for size, actual in zip((rows, columns), array.shape, strict=False))
    if array.ndim > 2 or not array.size or not fits:
        wanted = " and ".join(f"{n} {part}(s)" for n, part in ((rows, "row"), (columns, "column")) if n)
        raise SettingsError(f"{name} has shape {np.shape(value)}. Give a matrix with {wanted or 'numbers'}.")
    return array


def _masses(table: schema.Masses) -> Plant:
    actuators, sample_time = table.actuators or (table.count + 1) // 2, table.sample_time or 0.5
    if actuators > table.count:
        raise SettingsError(
            f"[plant] has {actuators} actuators for {table.count} masses. Give at most one each."
        )
    model = models.masses(table.count, actuators, table.stiffness, table.damping, sample_time)
    names = _numbered("force", actuators), _numbered("position", table.count)
    return _lagged(table, model, names, sample_time)


def _arx(table: schema.Arx) -> ArxModel:
    Phi = matrix(table.Phi, "Phi in [plant]")
    ny, nu = len(Phi), len(table.inputs) if table.inputs else None
    D = np.zeros((ny, nu or 1)) if table.D is None else matrix(table.D, "D in [plant]", ny, nu)
    if Phi.shape[1] % sum(D.shape):
        raise SettingsError(
            f"Phi in [plant] has {Phi.shape[1]} columns, which is no multiple of {D.shape[1]} input(s) "
            f"plus {ny} output(s). Give one column for each past input and output, and name the inputs if "
            "there are several."
        )
    outputs = _names(table.outputs, _numbered("y", ny), "outputs")
    return ArxModel(Phi, D, per_channel(table.intercept, "intercept in [plant]", outputs, "output"))


def _lagged(
    table: schema.LaggedPlant,
    model: ArxModel,
    names: tuple[Names, Names] | None = None,
    sample_time: float | None = None,
    start: tuple[Any, Any] = (0.0, 0.0),
) -> Plant:
    (ny, nu), lag = model.D.shape, model.lag
    inputs, outputs = _channels(table, *(names or (_numbered("u", nu), _numbered("y", ny))))
    if table.initial_state is None:
        u = _initial(table.initial_input, "input", inputs, start[0])
        y = _initial(table.initial_output, "output", outputs, start[1])
        z = np.concatenate([np.tile(u, lag), np.tile(y, lag)])
    elif table.initial_input is None and table.initial_output is None:
        z = matrix(table.initial_state, "initial_state in [plant]", 1, lag * (nu + ny))[0]
    else:
        raise SettingsError(
            "initial_state in [plant] holds the past. Remove initial_input and initial_output."
        )
    return Plant(
        step=model.dynamics(),
        inputs=inputs,
        outputs=outputs,
        disturbances=outputs,
        sample_time=table.sample_time or sample_time,
        state=z,
        u_past=z[: lag * nu].reshape(lag, nu),
        y_past=z[lag * nu :].reshape(lag, ny),
        is_arx=True,
    )


def _state_space(table: schema.StateSpace) -> Plant:
    def given(key: str, rows: int | None, columns: int | None) -> Array:
        value = getattr(table, key)
        return (
            np.zeros((rows or 1, columns or 1))
            if value is None
            else matrix(value, f"{key} in [plant]", rows, columns)
        )

    nx = len(given("A", None, None))
    A, B, C = given("A", nx, nx), given("B", nx, None), given("C", None, nx)
    nu, ny = B.shape[1], len(C)
    if table.E is None and table.F is not None:
        F = given("F", ny, None)
        E = np.zeros((nx, F.shape[1]))
    else:
        E = np.eye(nx) if table.E is None else given("E", nx, None)
        F = given("F", ny, E.shape[1])
    inputs, outputs = _channels(table, _numbered("u", nu), _numbered("y", ny))
    intercept = per_channel(table.intercept, "intercept in [plant]", outputs, "output")
    step = LinearDynamics(
        np.block([[A, B, E], [C, given("D", ny, nu), F]]), np.r_[np.zeros(nx), intercept], nx
    )
    u = _initial(table.initial_input, "input", inputs, 0.0)
    if table.initial_state is None:
        x = np.linalg.lstsq(np.eye(nx) - A, B @ u)[0].astype(float)
    else:
        x = matrix(table.initial_state, "initial_state in [plant]", 1, nx)[0]
    return _from_state(step, table, (inputs, outputs, _numbered("w", E.shape[1])), x, u)


def _python(table: schema.Python, folder: Path) -> Plant:
    inputs, outputs = _channels(table, tuple(table.inputs), tuple(table.outputs))
    x = matrix(table.initial_state, "initial_state in [plant]", 1)[0]
    step = python_dynamics(table.function, table.parameters, len(outputs), folder)
    names = inputs, outputs, _numbered("w", table.disturbances or len(x))
    try:
        return _from_state(step, table, names, x, _initial(table.initial_input, "input", inputs, 0.0))
    except Error:
        raise
    except Exception as error:
        raise SettingsError(
            f"At its initial state, the plant {table.function} raised {type(error).__name__}: {error}. "
            f"It is called as {step.name}(x, u, w, **parameters)."
        ) from error


def _from_state(step: Any, table: schema.PlantTable, names: Sequence[Names], x: Array, u: Array) -> Plant:
    inputs, outputs, disturbances = names
    return Plant(
        step=step,
        inputs=inputs,
        outputs=outputs,
        disturbances=disturbances,
        sample_time=table.sample_time,
        state=x,
        u_past=u[None],
        y_past=step(x, u, np.zeros(len(disturbances)))[1][None],
    )


def _initial(value: Any, kind: str, names: Names, default: Any) -> Array:
    name = f"initial_{kind} in [plant]"
    return per_channel(default if value is None else value, name, names, kind, missing=default)


def _channels(table: schema.PlantTable, inputs: Names, outputs: Names) -> tuple[Names, Names]:
    inputs, outputs = _names(table.inputs, inputs, "inputs"), _names(table.outputs, outputs, "outputs")
    if len({*inputs, *outputs}) < len(inputs) + len(outputs):
        raise SettingsError(
            f"[plant] has the channels {', '.join(inputs + outputs)}. Give each its own name."
        )
    return inputs, outputs


def _names(given: Sequence[str] | None, default: Names, key: str) -> Names:
    if given is not None and (not given or len(given) != len(default)):
        raise SettingsError(
            f"{key} in [plant] has {len(given)} name(s). Give {len(default) or 'at least one'}."
        )
    return default if given is None else tuple(given)


def _numbered(stem: str, count: int) -> Names:
    return tuple(f"{stem}{index}" for index in range(count))

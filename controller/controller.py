"""The object that users hold: it checks their input, runs a step, and tells them what happened."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc.controller import adaptation, keywords, messages, storage
from ddsmpc.controller.alerts import Alert
from ddsmpc.controller.attributes import refusal, reported
from ddsmpc.controller.definition import Definition
from ddsmpc.controller.engine import LARGEST_MEASUREMENT
from ddsmpc.controller.given import changed_inputs, extended_state, sample, warn_of_unknown_signals
from ddsmpc.controller.input_delay import LateInputs
from ddsmpc.controller.plant_units import BentPlan, bent_target, straight_start, unbent
from ddsmpc.controller.results import Margin, Solution, Step
from ddsmpc.controller.robustness import Robustness, robustness
from ddsmpc.controller.running_limits import with_rows_for
from ddsmpc.controller.schedules import Later
from ddsmpc.controller.settings import FormulationName
from ddsmpc.core.actuators import actuators
from ddsmpc.core.arguments import number
from ddsmpc.core.arrays import Array, Limits, MovedBounds, NamedArrays, OverTime, PerChannel
from ddsmpc.core.errors import DataError, DataWarning, InfeasibleError, SettingsError, StepWarning
from ddsmpc.core.read_only import ReadOnlyError
from ddsmpc.core.status import Status
from ddsmpc.formulations.constraints import HalfSpaces
from ddsmpc.formulations.problem import ACCEPTED
from ddsmpc.formulations.protocol import Memory
from ddsmpc.formulations.step_inputs import StepInputs
from ddsmpc.formulations.target import Target
from ddsmpc.formulations.terminal.design import Terminal
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.recording import Recording
from ddsmpc.solvers.interface import Backend

ExportTarget = Literal["embedded", "ipopt", "fmu"]


class Guarantees(NamedTuple):
    """Which of the paper's results hold for a controller's settings.

    All assume that the predictor is the plant, that the disturbances are independent with the stated
    covariance, that the first step is feasible, that each input is applied, and that the setpoint stays.

    Attributes
    ----------
    recursive_feasibility : bool
        No later step has to soften its constraints.
    chance_constraints : bool
        Every plan keeps the chance constraints, given its initial condition.
    average_cost : bool
        The long-run average of the expected stage cost is at most `controller.terminal.alpha`.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> ddsmpc.design(data, selection="measured_first").guarantees
    Guarantees(recursive_feasibility=True, chance_constraints=True, average_cost=False)
    """

    recursive_feasibility: bool
    chance_constraints: bool
    average_cost: bool


class Controller:
    """A predictive controller for one plant, from `tune`, `design` or `load`. Call it at each sample.

    It remembers its last plan between steps, so use it from one thread at a time. It can be pickled. Its
    attributes are read-only: an edit raises `SettingsError`, which says what to call instead.

    Parameters
    ----------
    definition, memory
        The design, and the state between steps. Both are internal: `design` and `load` provide them.

    Attributes
    ----------
    predictor : Predictor
        The fitted model.
    Q, R : ndarray
        The weights on the outputs and on the inputs, as matrices.
    backend, formulation : str
        The names of the solver and of the formulation in use.
    terminal : Terminal
        The LQR gain `K`, the terminal weight `P` and the other terminal ingredients.
    half_spaces : HalfSpaces
        The chance constraints, with one row for each side.
    notes : tuple of str
        The text of the design's warnings.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> controller, u, y = ddsmpc.design(data, setpoint=1), 0.0, 0.0
    >>> for _ in range(20):
    ...     u, y = controller.step([u], [y]).u.item(), 0.5 * y + 0.5 * u
    >>> round(y, 3)
    1.0
    """

    predictor: Predictor
    Q: Array
    R: Array
    backend: str
    formulation: FormulationName
    terminal: Terminal
    half_spaces: HalfSpaces
    notes: tuple[str, ...]

    def __init__(self, definition: Definition, memory: Memory | None = None) -> None:
        self._objects: dict[str, Any] = {}  # the keywords that hold code, which no copy or file keeps
        self._adopt(definition, memory)

    def _adopt(self, definition: Definition, memory: Memory | None) -> None:
        backend = definition.resolve_backend()
        self._engine, self._definition = definition.engine(backend), definition
        self._is_curved = bool(definition.predictor.curves)
        shown = {
            "backend": getattr(backend, "name", type(backend).__name__),
            "formulation": definition.formulation,
            "predictor": definition.predictor,
            "terminal": self._engine.terminal,
            "half_spaces": definition.spec.half_spaces,
            "Q": definition.spec.Q,
            "R": definition.spec.R,
            "notes": (*definition.notes, *self._setpoint_notes(), *definition.problem.terminal.notes),
        }
        for name, value in shown.items():
            super().__setattr__(name, reported(name, value))
        self._told_at_design = bool(self._setpoint_notes())
        self._resume(memory or definition.fresh_memory())

    def _resume(self, memory: Memory) -> None:
        self._engine.memory, self._later = memory, dict(memory.later)
        self._alerts: tuple[Alert, ...] = ()  # those that the caller has been told of
        self._late_inputs = LateInputs(self._definition.predictor, self._definition.spec.input_delay)
        self._requested, self._told_of_setpoint = memory.inputs.setpoint, self._told_at_design

    @property
    def _memory(self) -> Memory:
        return replace(self._engine.memory, later=self._later)

    @property
    def _target(self) -> Target:
        return bent_target(self._definition.predictor, self._engine.target)

    @property
    def setpoint(self) -> Array:
        """The steady output being held: the requested one, or the nearest that the constraints allow.

        With a preview, it is the one for the last row.
        """
        return reported("setpoint", self._target.y)

    @property
    def steady_input(self) -> Array:
        """The input that holds the plant at `setpoint`."""
        return reported("steady_input", self._target.u)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords as the design resolved them: ``design(data, **settings)`` gives the same controller.

        A file of release 0.1 holds none, and no file holds your functions.
        """
        return keywords.with_code(keywords.decoded(self._definition.keywords), self._objects)

    @property
    def reasons(self) -> dict[str, str]:
        """For each keyword that `tune` chose, a sentence that says why."""
        return keywords.decoded(self._definition.reasons)

    @property
    def margins(self) -> tuple[Margin, ...]:
        """Each adaptive constraint's count of violations and its margin. Empty for other distributions."""
        return adaptation.margins(self._definition.problem, self._engine.memory)

    @property
    def robustness(self) -> tuple[Robustness, ...]:
        """For each input, the linear loop's gain margins and delay margin. Empty with features or DeePC."""
        is_linear = self.predictor.is_linear and self._definition.deepc is None
        return robustness(self._definition.problem) if is_linear else ()

    @property
    def guarantees(self) -> Guarantees:
        """Whether recursive feasibility, the chance constraints and the bound on the average cost hold."""
        spec = self._definition.spec
        feasible = (
            self.terminal.certified
            and not (spec.actuators.limited or spec.offset_gain or self.predictor.exogenous)
            and spec.input_price is None
            and self.predictor.disturbance_cov.ndim == 2
        )
        bounded = feasible and spec.selection == "paper" and spec.distribution == "any"
        bounded = bounded and not self.predictor.curves  # the cost is then not in the plant's units
        return Guarantees(recursive_feasibility=feasible, chance_constraints=feasible, average_cost=bounded)

    def step(
        self,
        u_past: ArrayLike,
        y_past: ArrayLike,
        setpoint: OverTime | None = None,
        *,
        parameters: NamedArrays | None = None,
        exogenous: OverTime | None = None,
        exogenous_past: OverTime | None = None,
        bounds: MovedBounds | None = None,
        input_price: OverTime | None = None,
        input_target: OverTime | None = None,
        input_limits: Limits | None = None,
        rate_limits: Limits | None = None,
    ) -> Step:
        """Compute the next input. Call it once for each sample.

        If the solver fails, the input comes from the last plan. If no plan keeps the constraints, they are
        softened. The input is always finite and within the hard limits.

        `setpoint`, `exogenous`, `input_price`, `input_target` and each side in `bounds` may also be rows over
        time: steps x channels, or a dict of sequences. Row 0 belongs with the input being chosen, and with
        the first output of the prediction. Rows move on by one at each step until they are replaced, so a
        schedule that is given once is followed to its end. Its last row then holds.

        Parameters
        ----------
        u_past : array_like, samples x inputs
            The inputs that were really applied, oldest first. Only the newest `lag` rows are read. A vector
            is one channel.
        y_past : array_like, samples x outputs
            The outputs of the same samples. With `use_current_output`, it ends with the one just measured.
        setpoint : array_like or dict, optional
            A new value for each output, kept for later steps. A dict changes only the outputs that it names.
        parameters : dict, optional
            New values for parameters of your own terms, by name. They are kept for later steps too.
        exogenous : array_like or dict, optional
            The present values of the exogenous signals, or a forecast that begins with them.
        exogenous_past : array_like or dict, optional
            Their history, row for row with `u_past`. By default the values that earlier steps were given.
        bounds : dict, optional
            ``{name: (lower, upper)}`` for constraints that have a `name`. None leaves a side as it is.
        input_price : array_like or dict, optional
            Adds ``price' u`` to each stage's cost.
        input_target : array_like or dict, optional
            The preferred steady input, where several would do.
        input_limits, rate_limits : (lower, upper) or dict, optional
            New hard limits from this step on, spelt as for `design`. None leaves a side as it is, and an
            infinite limit lifts it. Equal limits hold an input there, while the others carry on.

        Returns
        -------
        Step
            Apply its `u`.

        Raises
        ------
        DataError
            If a history is too short, has the wrong columns, or holds NaN or a huge value.
        SettingsError
            If another argument is invalid. After either error the controller is unchanged.
        InfeasibleError
            If the controller is strict and the step would be softened. The controller is then unchanged.

        Warns
        -----
        StepWarning
            If the step is not optimal, a solver failed, the setpoint moved, the prediction extrapolates, an
            exogenous signal has never been given, or an alert of a guarded controller begins.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> controller = ddsmpc.design(data, lag=1)
        >>> controller.step([2.0], [2.0], setpoint={"y0": 2}).u.round(3).tolist()
        [2.0]
        """
        began, predictor = perf_counter(), self._definition.predictor
        z = predictor.extended_state(u_past, y_past)
        if not max(map(abs, z.tolist())) < LARGEST_MEASUREMENT:
            raise DataError(
                f"A measurement is {np.abs(z).max():g}, too large to compute with. Check the sensor."
            )
        given = setpoint, parameters, bounds, input_price, input_target, exogenous, exogenous_past
        inputs, later = self._read(given, input_limits, rate_limits)
        return self._reported(self._engine.step(z, inputs), inputs, later, began)

    def update(
        self,
        y: PerChannel,
        applied: PerChannel | None = None,
        setpoint: OverTime | None = None,
        *,
        parameters: NamedArrays | None = None,
        exogenous: OverTime | None = None,
        exogenous_past: OverTime | None = None,
        bounds: MovedBounds | None = None,
        input_price: OverTime | None = None,
        input_target: OverTime | None = None,
        input_limits: Limits | None = None,
        rate_limits: Limits | None = None,
    ) -> Step:
        """Compute the next input from the newest measurement. The controller keeps the history itself.

        The first call after the design or a `reset` assumes a plant at rest. To go from manual to automatic
        without a bump, keep calling it in manual too, with `applied`.

        Parameters
        ----------
        y : array_like or dict
            The newest value of each output. NaN marks a lost sample, which its prediction replaces.
        applied : array_like or dict, optional
            The input that acted since the last call, where it was not the commanded one. On the first
            call it is the resting input, which by default is the one that would hold `y`. With `input_delay`
            it may be the input that arrived, or the one that was sent.
        setpoint, parameters, exogenous, exogenous_past, bounds, input_price, input_target
            As for `step`.
        input_limits, rate_limits
            As for `step`.

        Returns
        -------
        Step
            Apply its `u`.

        Raises
        ------
        DataError
            If `y` or `applied` has the wrong length or a huge value, or `applied` holds NaN.
        SettingsError, InfeasibleError
            As for `step`.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0.5], [1, -0.5], u, axis=0))
        >>> controller, y = ddsmpc.design(data, setpoint=1), 0.0
        >>> for _ in range(20):
        ...     y = 0.5 * y + 0.5 * controller.update(y).u.item()
        >>> round(y, 3)
        1.0
        """
        began, predictor = perf_counter(), self._definition.predictor
        outputs = sample(y, "y", predictor.output_names, "output", may_be_lost=True)
        last = None if applied is None else sample(applied, "applied", predictor.input_names, "input")
        given = setpoint, parameters, bounds, input_price, input_target, exogenous, exogenous_past
        inputs, later = self._read(given, input_limits, rate_limits)
        step = self._reported(self._engine.update(outputs, last, inputs), inputs, later, began)
        for note in () if last is None else self._late_inputs.notes(last, step.u):
            warnings.warn(note, StepWarning, stacklevel=2)
        return step

    def refit(self, data: Recording | Sequence[Recording]) -> bool:
        """Fit a new predictor to newer data, and go on with it if it is better than the present one.

        The lag, the curves, the weights, the constraints and the running state stay, and the input makes no
        bump. Only `data` is used, so include the first log if the newer rows alone say too little.

        Parameters
        ----------
        data : Recording or sequence of Recording
            With the same channels as the record of the design.

        Returns
        -------
        bool
            Whether the new predictor was taken.

        Raises
        ------
        DataError
            If the channels or the sample time differ from the design's.
        SettingsError
            If the controller has features and was loaded or unpickled, so that their function is gone.

        Warns
        -----
        DataWarning
            If the old predictor is kept. The message says why.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> y = scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0)
        >>> controller = ddsmpc.design(ddsmpc.Recording(u, y), setpoint=1)
        >>> controller.refit(ddsmpc.Recording(u, 2 * y))
        True
        >>> controller.steady_input.round(3).tolist()
        [0.5]
        """
        from ddsmpc.controller.refit import NotBetter, refitted  # it loads the checks of a log

        try:
            self._adopt(*refitted(self._definition, self._memory, data, self.settings))
        except NotBetter as reason:
            warnings.warn(f"The old predictor is kept. {reason}", DataWarning, stacklevel=2)
            return False
        return True

    def reset(self) -> None:
        """Forget the history, the last plan, all estimates and alerts, and any value set since the design.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> controller = ddsmpc.design(data, setpoint=1)
        >>> step = controller.step([0.0], [0.0], setpoint=2)
        >>> controller.reset()
        >>> controller.setpoint.round(3).tolist()
        [1.0]
        """
        self._resume(self._definition.fresh_memory())

    def solve(
        self,
        z_mean: ArrayLike,
        z_spread: ArrayLike | None = None,
        xi: float = 0.0,
        *,
        parameters: NamedArrays | None = None,
    ) -> Solution:
        """Solve one optimal control problem at the present setpoint, and leave the controller unchanged.

        The initial condition is ``z_mean + z_spread * xi``, equation (19) of the paper. The chance
        constraints treat xi as random with mean 0 and variance 1, and the cost uses its given value.

        Parameters
        ----------
        z_mean : array_like
            The extended state: the last `lag` inputs, then the last `lag` outputs, oldest first.
        z_spread : array_like, optional
            The coefficient on xi, of the same length. By default the state is known exactly.
        xi : float, default 0
            The value that xi took.
        parameters : dict, optional
            Values for parameters of your own terms, for this solve only.

        Returns
        -------
        Solution
            Its status tells of an infeasible problem or a failed solver. Neither raises.

        Raises
        ------
        SettingsError
            If a vector has the wrong length or is not finite, or a parameter is invalid.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> controller = ddsmpc.design(data, lag=1)
        >>> print(controller.solve([0.0, 1.0]).status)
        optimal
        """
        inputs, _ = changed_inputs(self._definition, self._engine, {}, parameters=parameters)
        mean = extended_state(self.predictor, z_mean, "z_mean")
        spread = None if z_spread is None else extended_state(self.predictor, z_spread, "z_spread")
        xi = 0.0 if z_spread is None else number(xi, "xi")
        if self._is_curved:
            mean, spread = straight_start(self.predictor, mean, spread, xi)
        return self._in_plant_units(self._engine.solve(mean, spread, xi, inputs))

    @contextmanager
    def recording_instances(self) -> Iterator[list[Any]]:
        """Collect the problems that steps hand to a solver inside a ``with`` block, to compare backends.

        Yields
        ------
        list
            It fills with instances for `solve_instance`. A step that needs no solver adds none.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> controller = ddsmpc.design(data, input_limits=(-1, 1))
        >>> with controller.recording_instances() as instances:
        ...     step = controller.step([0.0], [10.0])
        >>> len(instances)
        1
        """
        instances: list[Any] = []
        self._engine.recorded = instances
        try:
            yield instances
        finally:
            self._engine.recorded = None

    def solve_instance(self, instance: Any, *, after: Solution | None = None) -> Solution:
        """Solve a recorded problem, and leave the controller unchanged.

        Parameters
        ----------
        instance : object
            From `recording_instances`, of a controller that differs at most in backend and formulation.
        after : Solution, optional
            This controller's solution of the step before. A backend that can then starts warm from it.

        Returns
        -------
        Solution

        Raises
        ------
        SettingsError
            If the instance belongs to another kind of problem.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> controller = ddsmpc.design(data, input_limits=(-1, 1))
        >>> with controller.recording_instances() as instances:
        ...     step = controller.step([0.0], [10.0])
        >>> other = ddsmpc.design(data, input_limits=(-1, 1), backend="clarabel")
        >>> other.solve_instance(instances[0]).u.round(3).tolist()
        [-1.0]
        """
        if not isinstance(instance, self._engine.instance_type):
            raise SettingsError(messages.OTHER_PROBLEM)
        if not isinstance(after, Solution | None):
            raise SettingsError(f"after is {after!r}. Give a Solution from solve_instance, or leave it out.")
        earlier = after and unbent(after._plan)
        if earlier and not isinstance(getattr(earlier, "instance", None), type(instance)):
            raise SettingsError(messages.OTHER_PROBLEM)
        return self._in_plant_units(self._engine.solve_instance(instance, after))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the design and the present state to a file that `load` reads.

        Parameters
        ----------
        path : str or path
            The file, in NPZ format and without pickles. An existing one is replaced.

        Raises
        ------
        SettingsError
            If the file cannot be written, or a solver option is not a plain number or text.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ddsmpc.design(data).save(f"{folder}/controller.npz")
        """
        storage.save(self._definition, self._memory, path)

    def export(
        self,
        folder: str | PathLike[str],
        target: ExportTarget = "embedded",
        name: str = "controller",
        *,
        precision: Literal["double", "single"] = "double",
        ram: int | None = None,
        flash: int | None = None,
        platforms: str | Sequence[str] | None = None,
    ) -> Path:
        """Write the design as a self-contained folder of C, with a Makefile, an example and a self-test.

        Parameters
        ----------
        folder : str or path
            Where to write. An earlier export there is replaced, but no file that you made or edited.
        target : {"embedded", "ipopt", "fmu"}, default "embedded"
            "embedded" is C99 that allocates no memory, for the linear problem. "ipopt" links to IPOPT, and
            also takes features and terms of your own. "fmu" is "embedded" plus NAME.fmu, for FMI 2
            co-simulation; it needs a C compiler and the extra ``ddsmpc[fmu]``.
        name : str, default "controller"
            A C identifier. It names the header, and begins each function's name.
        precision : {"double", "single"}, default "double"
            With "single", the interface and all arithmetic of the target "embedded" use `float`. The export
            then compiles the C on this machine, and simulates it beside double precision.
        ram, flash : int, optional
            Budgets in bytes, for the target "embedded". The solver's working set shrinks to fit `ram`. To
            fit `flash`, the code is compiled for size, and then loses the cone solver's start and fallback.
            The folder's README.md says what the export needs.
        platforms : str or sequence of {"linux64", "win64", "darwin64"}, optional
            The binaries in an FMU. By default the one that the C compiler builds. The extra ``ddsmpc[cross]``
            brings a compiler for all three.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        SettingsError
            If the name or the target is invalid, the folder cannot be written, or no export fits a budget.
        BackendError
            If the target cannot express this controller. No target takes DeePC. Also if single precision
            does worse than double in the simulation.

        Warns
        -----
        DesignWarning
            For each setting that the export cannot keep.

        Examples
        --------
        >>> import ddsmpc, scipy.signal
        >>> u = ddsmpc.excitation_signal(100, (-1, 1))
        >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (ddsmpc.design(data).export(folder, name="heater") / "heater.h").exists()
        True
        """
        from ddsmpc.controller.export.project import export

        return export(self._definition, self.backend, folder, target, name, precision, ram, flash, platforms)

    def __setattr__(self, name: str, value: Any) -> None:
        if message := refusal(name):
            raise ReadOnlyError(message)
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[type, tuple[Definition, Memory]]:
        return Controller, (self._definition, self._memory)

    def __repr__(self) -> str:
        predictor = self.predictor
        return (
            f"<Controller of {', '.join(predictor.output_names)} by {', '.join(predictor.input_names)}: "
            f"lag {predictor.lag}, horizon {predictor.horizon}, {self.formulation} on {self.backend}>"
        )

    def _read(
        self, given: tuple[Any, ...], input_limits: Limits | None, rate_limits: Limits | None
    ) -> tuple[StepInputs | None, Later]:
        """What `step` or `update` was given. The first argument is in the order of `changed_inputs`."""
        predictor, limits = self._definition.predictor, None
        if input_limits is not None or rate_limits is not None:
            designed = self._definition.spec.actuators
            limits = actuators(
                input_limits, rate_limits, predictor.input_names, designed.at(self._engine.inputs.limits)
            )
            limits = limits.without_huge(predictor.input_mean, predictor.input_scale)
            if np.any(np.isfinite(limits.values) & np.isinf(designed.values)):
                self._adopt(*with_rows_for(limits, self._definition, self._memory))
        inputs, later = changed_inputs(self._definition, self._engine, self._later, limits, *given)
        if predictor.exogenous:
            warn_of_unknown_signals(predictor, inputs or self._engine.inputs)
        return inputs, later

    def _reported(self, step: Step, inputs: StepInputs | None, later: Later, began: float) -> Step:
        """Tells the caller of `step` or `update` whatever was not as asked."""
        if self._is_curved:
            step._plan = BentPlan(step._plan, self._definition.problem, self._engine.uppers)
        step.seconds = perf_counter() - began
        if step.status is Status.SOFTENED and self._definition.spec.strict:
            raise InfeasibleError(
                messages.about_refusal(step) + messages.about_own_terms(step, self._definition.terms)
            )
        self._later = later
        if inputs and inputs.setpoint.tobytes() != self._requested.tobytes():
            self._requested, self._told_of_setpoint = inputs.setpoint.copy(), False
        if step.alerts != self._alerts:
            self._warn_of_new(step.alerts)
        if step.setpoint_moved and not self._told_of_setpoint:
            self._told_of_setpoint = True
            # A guard waits until the inputs' reach is certain, and then tells of it by an alert.
            for note in (
                () if self._definition.spec.guard and self._is_on_a_limit() else self._setpoint_notes()
            ):
                warnings.warn(note, StepWarning, stacklevel=3)
        if step.failures or step.status is not Status.OPTIMAL:
            cause = messages.about_own_terms(step, self._definition.terms)
            warnings.warn(messages.about_step(step) + cause, StepWarning, stacklevel=3)
        if step.outside_data:
            warnings.warn(messages.about_extrapolation(step.outside_data), StepWarning, stacklevel=3)
        if step.unkept:
            warnings.warn(messages.about_unkept(step.unkept), StepWarning, stacklevel=3)
        return step

    def _in_plant_units(self, solution: Solution) -> Solution:
        if self._is_curved and solution._plan and solution.u is not None:
            solution._plan = BentPlan(solution._plan, self._definition.problem, self._engine.uppers[1:])
            solution.u = self.predictor.curves.bent(solution.u)
        return solution

    def _warn_of_new(self, alerts: tuple[Alert, ...]) -> None:
        earlier, self._alerts = self._alerts, alerts
        for alert in alerts:
            if alert not in earlier and self._definition.spec.guard:
                warnings.warn(alert.message, StepWarning, stacklevel=4)

    def _is_on_a_limit(self) -> bool:
        target = self._engine.target
        rows = self._definition.problem.hard_under(target.limits.values)
        return bool(np.any(rows.steady @ np.r_[target.u, target.y] > rows.upper - ACCEPTED))

    def _setpoint_notes(self) -> list[str]:
        target = self._target
        if target.admissible and not target.moved:
            return []
        names, Q = self._definition.predictor.output_names, self._definition.spec.Q
        return [messages.about_setpoint(names, Q, self._engine.inputs.setpoint, target)]


def load(path: str | PathLike[str], *, backend: str | Backend | None = None) -> Controller:
    """Read a controller that `Controller.save` wrote, in the state that it had then.

    Parameters
    ----------
    path : str or path
        The file. Nothing in it is run as code.
    backend : str or Backend, optional
        A solver to use instead of the saved one. The saved solver settings are then dropped.

    Returns
    -------
    Controller

    Raises
    ------
    DataError
        If the file is missing or damaged, or comes from a newer release.
    SettingsError
        If the saved backend is not installed and no other is given.
    BackendError
        If the given backend is not installed, or cannot solve this kind of problem.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ddsmpc.design(data).save(f"{folder}/controller.npz")
    ...     ddsmpc.load(f"{folder}/controller.npz", backend="clarabel")
    <Controller of y0 by u0: lag 1, horizon 10, reduced on clarabel>
    """
    with storage.opened(path, backend) as (definition, memory):
        return Controller(definition, memory)

"""From a record to a controller."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.keywords import code_of, encoded
from ddsmpc.controller.settings import DesignSettings, FormulationName
from ddsmpc.controller.synthesis import fitted_for_control, horizon_for, predictor_of, synthesise
from ddsmpc.core.arrays import Limits, MatrixOrDiagonal, NamedArrays, OverTime, PerChannel
from ddsmpc.core.errors import DesignWarning
from ddsmpc.formulations.constraints import Bound, HalfSpace
from ddsmpc.formulations.nonlinear.constraint import Constraint, PlanSymbols
from ddsmpc.identification.checking.problems import poor_log_notes
from ddsmpc.identification.fitting import NoiseModel
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.solvers.interface import Backend


def design(
    data: Recording | Sequence[Recording],
    *,
    lag: int | Literal["auto"] = "auto",
    horizon: int | Literal["auto"] = 10,
    disturbance_cov: MatrixOrDiagonal | None = None,
    calibrate: bool = True,
    intercept: bool = True,
    feedthrough: bool = True,
    use_current_output: bool = False,
    features: Callable[..., Any] | None = None,
    noise_model: NoiseModel = "auto",
    sparse: bool = False,
    curves: Literal["auto"] | Mapping[str, Any] | None = None,
    Q: MatrixOrDiagonal | None = None,
    R: MatrixOrDiagonal | None = None,
    rate_weight: MatrixOrDiagonal = 0.0,
    constraints: Sequence[Bound | HalfSpace | Constraint] = (),
    extra_cost: Callable[[PlanSymbols], Any] | None = None,
    parameters: NamedArrays | None = None,
    variables: NamedArrays | None = None,
    distribution: Literal["any", "gaussian", "adaptive"] = "any",
    terminal: Literal["auto", "certified", "paper", "cost"] = "auto",
    terminal_level: float | None = None,
    formulation: FormulationName = "reduced",
    hankel_samples: int | None = None,
    deepc_regulariser: Literal["projected", "ridge", "lasso"] = "projected",
    deepc_lambda_g: float | None = None,
    deepc_lambda_y: float | None = None,
    backend: str | Backend = "auto",
    solver_options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    tolerance: float | None = None,
    selection: Literal["paper", "measured_first"] = "paper",
    setpoint: PerChannel | None = None,
    input_limits: Limits | None = None,
    rate_limits: Limits | None = None,
    offset_free: bool = False,
    offset_gain: float = 0.1,
    offset_estimator: Literal["auto", "disturbance", "load", "switching"] = "auto",
    input_target: OverTime | None = None,
    input_price: OverTime | None = None,
    strict: bool = False,
    typical_bill: float | None = None,
    input_delay: PerChannel = 0,
    guard: bool = False,
) -> Controller:
    """Design a stochastic predictive controller from a record of a plant's inputs and outputs.

    It fits ``y = Phi z + D u + intercept + w`` as `fit` does, where the extended state z holds the last `lag`
    inputs and then the last `lag` outputs. Each step of the controller then solves this optimal control
    problem (OCP), in deviations from the steady state at the setpoint, with N = `horizon`::

        minimise    E[ sum over t < N of (y'Q y + u'R u + du' rate_weight du) + z_N' P z_N ]
        subject to  the fitted model, from the present z
                    Prob[a'y <= b] >= 1 - risk   for each side of each constraint on outputs
                    Prob[a'u <= b] >= 1 - risk   and on inputs, at each step
                    input_limits and rate_limits on the planned mean of u
                    terminal constraints on the mean and the covariance of z_N

    Here du is the change of u in one step, and P is the cost-to-go of the LQR law u = K z. Each planned input
    is affine in the disturbances before it. This is problem (21) of Pan, Ou and Faulwasser, "On Data-Driven
    Stochastic Output-Feedback Predictive Control" (arXiv 2211.17074).

    These are the paper's defaults. On a real plant, start with `tune`.

    A value "for each" input or output is one number for all, a sequence, or a dict by name or position. A
    series or a data frame whose labels are the channels' names is matched by them.

    Parameters
    ----------
    data : Recording or sequence of Recording
        The plant's inputs and outputs.
    lag : int or "auto", default "auto"
        The number of past samples in z. "auto" chooses it by the Bayesian information criterion.
    horizon : int or "auto", default 10
        The number of steps that the controller plans ahead. "auto" covers the loop's rise, the dead time, an
        inverse response, and the time that the input limits and the rate limits need to brake.
    disturbance_cov : array_like or dict, optional
        The covariance of w, used as given: a variance for each output, a matrix, or one matrix for each
        step of the horizon. By default it is estimated.
    calibrate : bool, default True
        Widen an estimated covariance until it covers the cross-validated forecast errors over the horizon.
        It has no effect where the recording holds measured disturbances.
    intercept : bool, default True
        Fit a constant term, for a plant whose operating point is not zero.
    feedthrough : bool, default True
        Let an input affect the output of the same step. False fixes D = 0.
    use_current_output : bool, default False
        Pair each input with the next row's output. Use it where each row's output is measured before its
        input is chosen. `y_past` then ends with the measurement just taken.
    features : callable, optional
        Extra regressors, which make the predictor nonlinear: `polynomial(degree)`, or a function of the
        CasADi symbols ``(z, u)`` that returns expressions.
    noise_model : {"auto", "white", "coloured"}, default "auto"
        "white" fits by least squares, as in the paper. "coloured" first finds the plant's own order and dead
        times under a model of sensor noise and drift, and then a filter that makes the errors white. "auto"
        takes that where `lag` is "auto" and least squares gets the step response clearly wrong.
    sparse : bool, default False
        Fit each output by least squares on its own past, and only on the inputs that clearly act on it.
    curves : "auto" or dict, optional
        A static curve on each input and output, for a plant such as a valve or a pH loop. "auto" takes those
        that clearly improve the forecasts. A dict gives a channel "auto" or its points: each a value of the
        channel, and what it stands for in any unit, as in ``{"valve": [(0, 0), (50, 14), (100, 100)]}``.
    Q : array_like or dict, optional
        The weight on the outputs: a value for each, or a positive semidefinite matrix. By default 1 over
        each output's variance in the record. An output that a dict leaves out has no weight.
    R : array_like or dict, optional
        The weight on the inputs, in the same forms. By default 0.1 over each input's variance in the record.
    rate_weight : array_like or dict, default 0
        The weight on each change of the inputs. ``R + rate_weight`` must be positive definite.
    constraints : sequence of Bound, HalfSpace or Constraint, optional
        The chance constraints, any hard limits that inputs share, and any constraints of your own.
    extra_cost : callable, optional
        A function of the plan's CasADi symbols, which `Constraint` lists. The sum of what it returns is
        added to the cost. Terms of your own need an IPOPT backend, and give up the paper's guarantees.
    parameters : dict, optional
        The first values, by name, of numbers that your own terms read. A step can change them.
    variables : dict, optional
        Further decision variables for your own terms, by name, with the values that a solver starts from.
    distribution : {"any", "gaussian", "adaptive"}, default "any"
        What the chance constraints assume of the disturbances. "any" holds for every distribution with this
        covariance. "gaussian" keeps a smaller margin from each bound. "adaptive" starts there and follows
        the measured violations, which bounds their frequency on any plant.
    terminal : {"auto", "certified", "paper", "cost"}, default "auto"
        The terminal constraints. "certified" builds ones that give recursive feasibility, or raises. "auto"
        tries that, and otherwise warns and keeps only the terminal cost. "paper" takes (21g) as printed.
        "cost" has none. With DeePC, "cost" adds the terminal cost and "auto" leaves it out.
    terminal_level : float, optional
        The level of the terminal set ``z'P z <= level``. By default the largest that the constraints allow.
        Unless `terminal` is "paper", it can only lower that.
    formulation : {"reduced", "nullspace", "hankel", "deepc"}, default "reduced"
        The first three have the same optimum. "hankel" optimises the weights of the Hankel matrix's columns,
        "nullspace" eliminates its disturbance rows, and "reduced" eliminates all equations, which is the
        fastest and needs the least data. "deepc" is regularised deterministic DeePC, as a baseline.
    hankel_samples : int, optional
        How many of the first samples make the Hankel matrix. By default all. "reduced" builds none.
    deepc_regulariser : {"projected", "ridge", "lasso"}, default "projected"
        DeePC's penalty on the column weights g: the squared 2-norm of the part that the past and the inputs
        do not determine, the squared 2-norm, or the 1-norm.
    deepc_lambda_g : float, optional
        The weight of that penalty. By default 100 for "projected", and otherwise 0.03.
    deepc_lambda_y : float, optional
        The weight of DeePC's slack on the past outputs. By default 100 for "lasso", and otherwise 1e4.
    backend : str or Backend, default "auto"
        The solver: a name that `backend` takes, or an object. "auto" takes "structured" for the linear
        "reduced" problem ("clarabel" with neither a wheel nor a C compiler), "clarabel" for DeePC, and
        otherwise "ipopt".
    solver_options : dict, optional
        The solver's own options, by the names in its manual.
    time_limit : float, optional
        The seconds that one solve may take. Past it, the solve fails and the step uses a fallback.
    tolerance : float, optional
        The solver's accuracy target. By default 1e-9.
    selection : {"paper", "measured_first"}, default "paper"
        When a step plans from the measured state, and not from the backup, which is the last plan's
        prediction of that state. "paper" does so if it costs no more than the shifted last plan, which
        bounds the average cost. "measured_first" does so whenever it is feasible.
    setpoint : array_like or dict, optional
        The value to hold, for each output. By default zero, also for an output that a dict leaves out. Where
        the constraints or the inputs do not allow it, the controller holds the nearest steady state that they
        do allow.
    input_limits : (lower, upper) or dict, optional
        Hard limits on the applied input. Each side is a value for each input, with None or a huge number for
        no limit. A dict gives a pair for each input that it names, as in ``{"heater": (0, 4)}``.
    rate_limits : (lower, upper) or dict, optional
        Hard limits on the input's signed change per step, such as ``(-1, 1)``. Where the two kinds of limit
        conflict, the input limits win.
    offset_free : bool, default False
        Estimate a constant disturbance, and cancel it.
    offset_gain : float, default 0.1
        The gain of that estimator, above 0 and at most 1. A higher one is faster and noisier.
    offset_estimator : {"auto", "disturbance", "load", "switching"}, default "auto"
        "disturbance" filters the one-step errors into a constant part of w. "load" is a Kalman filter for
        loads that act like the inputs. "switching" is that filter while a load changes, and otherwise a
        calmer one. "auto" takes "load" where the fit has absorbed a drift.
    input_target : array_like or dict, optional
        The preferred steady input, where several would hold the setpoint. By default zero.
    input_price : array_like or dict, optional
        Adds ``price' u`` to each stage's cost. With no `setpoint` and no `Q`, no output is then tracked. Both
        this and `input_target` may be rows over time, as in `Controller.step`.
    strict : bool, default False
        Make a step raise `InfeasibleError` where it would otherwise soften the constraints.
    typical_bill : float, optional
        Makes prices free of their unit, where nothing is tracked. Each step scales its prices so that one
        standard deviation of an input costs this much for a step, in the mean over the horizon.
    input_delay : int, array_like or dict, default 0
        The whole steps between choosing an input and its arrival, where the record does not show them. They
        lengthen the predictor's lag.
    guard : bool, default False
        Take wild and frozen readings as lost, and calm the loop while the readings contradict the model.
        `Step.alerts` tells of each, and of an output that has been lost for long.

    Returns
    -------
    Controller

    Raises
    ------
    DataError
        If the record is too short, does not excite the plant, or shows a plant that cannot be stabilised.
    SettingsError
        If a keyword is invalid, keywords contradict each other, or the problem would be too large.
    BackendError
        If the backend is not installed, or cannot solve this kind of problem.

    Warns
    -----
    DesignWarning
        If the setpoint has to move, a guarantee is lost, the horizon is too short, the record is poor, a
        keyword or an input has no effect, `setpoint` leaves out an output that is far from zero, or
        `extra_cost` is not smooth.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> bound = ddsmpc.Bound(output="y0", upper=1.5, risk=0.1)
    >>> controller = ddsmpc.design(
    ...     data, disturbance_cov=0.01, setpoint=1, constraints=[bound], input_limits=(-2, 1.2)
    ... )
    >>> step = controller.step(u_past=[0.0], y_past=[0.0])
    >>> print(step.status, step.u.round(3))
    optimal [1.2]
    """
    keywords = dict(locals())
    del keywords["data"]
    return designed(data, DesignSettings(**keywords))


def designed(
    data: Recording | Sequence[Recording],
    settings: DesignSettings,
    earlier: Fit | None = None,
    reasons: Mapping[str, str] | None = None,
) -> Controller:
    """The design behind `design` and `tune`. `earlier` is a fit of the same record with another horizon."""
    reasons = dict(reasons or {})
    if isinstance(settings.horizon, str) and settings.horizon == "auto":
        rough = replace(settings, horizon=DesignSettings.horizon, calibrate=False, features=None)
        rough = rough if settings.features is None else replace(rough, curves=None)
        earlier = earlier or fitted_for_control(data, rough)
        horizon, why = horizon_for(predictor_of(earlier, settings), settings)
        settings, reasons["horizon"] = replace(settings, horizon=horizon), f"{why[0].upper()}{why[1:]}."
    fitted = fitted_for_control(data, settings, earlier)
    definition = synthesise(data, fitted, settings)
    notes = (*poor_log_notes(joined(data), fitted), *definition.notes)
    controller = Controller(replace(definition, reasons=encoded(reasons), notes=notes))
    controller._objects = code_of(settings, controller.settings)
    for note in controller.notes:
        warnings.warn(note, DesignWarning, stacklevel=3)
    return controller

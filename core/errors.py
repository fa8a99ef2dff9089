"""What ddsmpc raises and warns."""


class Error(Exception):
    """The base of every error that ddsmpc raises on purpose. The message gives the cause and the remedy.

    Examples
    --------
    >>> import ddsmpc
    >>> try:
    ...     ddsmpc.Bound(output=0)
    ... except ddsmpc.Error as error:
    ...     print(error)
    This Bound limits nothing. Give lower=, upper= or both.
    """


class DataError(Error, ValueError):
    """A log, a measurement or a saved file cannot be used. It is also a ValueError.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.Recording([0, 1], [0, float("nan")])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    DataError: ...
    """


class SettingsError(Error, ValueError):
    """An argument or a scenario key is wrong, or settings contradict each other. It is also a ValueError.

    Examples
    --------
    >>> import ddsmpc
    >>> ddsmpc.Bound(output=0, lower=2, upper=1)  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    SettingsError: A Bound has lower=2 and upper=1. Put lower below upper.
    """


class InfeasibleError(Error):
    """A strict controller found no plan that keeps its constraints.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> controller = ddsmpc.design(data, constraints=[ddsmpc.Bound(output=0, upper=1)], strict=True)
    >>> controller.step([0.0], [10.0])  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    InfeasibleError: The OCP is infeasible from this state: ...
    """


class BackendError(Error):
    """A backend is missing, or cannot solve this kind of problem.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> ddsmpc.design(data, formulation="deepc", backend="structured")  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    BackendError: The backend "structured" takes only a linear predictor with formulation="reduced". ...
    """


class DataWarning(UserWarning):
    """A log is usable but has a flaw, such as a hole, or a prediction leaves the range of the data.

    Examples
    --------
    >>> import ddsmpc, warnings
    >>> u = ddsmpc.excitation_signal(100, (-1, 1), kind="uniform")
    >>> predictor = ddsmpc.fit(ddsmpc.Recording(u, u**2), lag=1, features=ddsmpc.polynomial(2))
    >>> with warnings.catch_warnings(action="ignore", category=ddsmpc.DataWarning):
    ...     predictor.predict([0.0], [0.0], [5.0]).outside_data
    ('u0', 'y0')
    """


class DesignWarning(UserWarning):
    """A controller was designed, but differs from what was asked for or has fewer guarantees.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=ddsmpc.DesignWarning):
    ...     print(*ddsmpc.design(data, offset_gain=0.5).notes)
    offset_gain=0.5 has no effect, because offset_free is off. Leave it out.
    """


class StepWarning(UserWarning):
    """A step was not optimal, a solver failed, the setpoint had to move, or the prediction extrapolates.

    Examples
    --------
    >>> import ddsmpc, scipy.signal
    >>> u = ddsmpc.excitation_signal(100, (-1, 1))
    >>> data = ddsmpc.Recording(u, scipy.signal.lfilter([0, 0.5], [1, -0.5], u, axis=0))
    >>> import warnings
    >>> controller = ddsmpc.design(data, input_limits=(-1, 1))
    >>> with warnings.catch_warnings(action="ignore", category=ddsmpc.StepWarning):
    ...     controller.step([0.0], [0.0], setpoint=5).setpoint_moved
    True
    """

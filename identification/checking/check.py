"""Whether a log is good enough to design a controller from, and what to do if not."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, cast, get_args

from ddsmpc.core.arguments import choice, flag
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.checking import dynamics
from ddsmpc.identification.checking.advice import explain_lag, next_experiment
from ddsmpc.identification.checking.assessment import Assessment
from ddsmpc.identification.checking.channels import channel_findings, usable_inputs
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.feedback import NoFreeMoves
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.model import model_findings
from ddsmpc.identification.checking.model_choice import Model, choose_model
from ddsmpc.identification.checking.problems import evidence
from ddsmpc.identification.checking.responses import LONGEST_RESPONSE, responses
from ddsmpc.identification.checking.screening import Screened, screened
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.fitting import NoiseModel
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.readers.log import Log
from ddsmpc.identification.readers.reading import Keys, read_logs
from ddsmpc.identification.readers.sources import LogSource
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.regression import standard_deviation
from ddsmpc.identification.size_limits import require_few_channels


def check(
    data: Recording | Sequence[Recording] | LogSource | Sequence[LogSource],
    inputs: Keys | None = None,
    outputs: Keys | None = None,
    *,
    lag: int | Literal["auto"] = "auto",
    horizon: int = 10,
    intercept: bool = True,
    feedthrough: bool = True,
    use_current_output: bool = False,
    noise_model: NoiseModel = "auto",
    curves: Literal["auto"] | Mapping[str, Any] | None = "auto",
    **options: Any,
) -> Assessment:
    """Judge whether a log is good enough to design a controller from.

    It leaves out bad rows, looks for feedback, fits the model that `tune` would, and tests that on rows that
    the fit has not seen. It names curves, dead times, over-sampling and drift. A poor log does not raise: its
    verdict is "poor".

    Parameters
    ----------
    data : Recording, a list of them, or a source for `read_recording`
        The log.
    inputs, outputs : str, int, or a sequence of them, optional
        The columns, by name or by position from 0. Give both for a log that has to be read, and neither for a
        `Recording`.
    lag : int or "auto", default "auto"
        The number of past samples that the predictor uses.
    horizon : int, default 10
        The number of steps over which forecasts are judged.
    intercept : bool, default True
        Whether the predictor has a constant term.
    feedthrough : bool, default True
        Whether an input may affect the output in its own row.
    use_current_output : bool, default False
        True says that each output is measured before the input in its row is chosen. Otherwise that is judged
        from the log, as `tune` does.
    noise_model : {"auto", "white", "coloured"}, default "auto"
        The kind of fit to judge, as for `fit`. "auto" judges the one that `tune` chooses.
    curves : "auto", dict or None, default "auto"
        As for `fit`. None judges a linear model.
    **options
        Further keywords of `read_recording`.

    Returns
    -------
    Assessment
        Print it for the report, or read its `verdict`, `findings` and `advice`.

    Raises
    ------
    DataError
        If the log cannot be read, or several logs do not have the same channels.
    SettingsError
        If an argument is invalid, or only one of `inputs` and `outputs` is given.

    Examples
    --------
    >>> import ddsmpc, numpy as np
    >>> u = ddsmpc.excitation_signal(300, (0, 1), hold=3)[:, 0]
    >>> noise = np.random.default_rng(0).normal(0, 0.05, 300)
    >>> data = ddsmpc.Recording(u, np.r_[0, u[:-1]] + noise)
    >>> ddsmpc.check(data).verdict
    'good'
    >>> ddsmpc.check(data[:6]).verdict
    'poor'
    """
    logs: list[Log] = []
    if inputs is not None and outputs is not None:
        logs = read_logs(cast(LogSource, data), inputs, outputs, **options)
    elif inputs is not None or outputs is not None or options or isinstance(data, str | PathLike):
        raise SettingsError("check takes a Recording alone, or a log with both its inputs and its outputs.")
    settings = {
        "lag": lag,
        "horizon": horizon,
        "intercept": intercept,
        "feedthrough": feedthrough,
        "use_current_output": use_current_output,
        "noise_model": noise_model,
        "curves": curves,
    }
    return assess(joined([log.recording for log in logs] or cast(Recording, data)), logs, settings)


def assess(logged: Recording, logs: Sequence[Log], settings: dict[str, Any]) -> Assessment:
    require_few_channels(len(logged), as_inputs(logged).u.shape[1] + logged.y.shape[1])
    asked, screen = FitSettings(**{"curves": "auto"} | settings), screened(logged, logs)
    given = {"use_current_output"} if flag(asked.use_current_output, "use_current_output") else set()
    if choice(asked.noise_model, "noise_model", get_args(NoiseModel)) != "auto":
        given.add("noise_model")
    recording = screen.recording
    findings = [Finding("problem", "sampling", note) for log in logs for note in log.problems]
    findings += [Finding("caution", "reading", note) for log in logs for note in log.notes]
    findings += [Finding("note", "clock", note) for log in logs for note in log.remarks]
    findings += [*screen.findings(), *channel_findings(recording)]
    # Where some inputs are constant or redundant, the rest of the log can still be judged without them.
    fitted = _with_inputs(recording, usable_inputs(recording))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # a short record has its own finding
        try:
            model = choose_model(fitted, asked, given)
        except DataError as error:
            is_loop = isinstance(error, NoFreeMoves)
            if standard_deviation(recording.u).any() or len(recording) < 3:
                findings.append(Finding("problem", "feedback" if is_loop else "fit", str(error)))
            return Assessment(
                findings=_gravest_first(findings),
                _diagnostics=Diagnostics(screened=screen),
                _experiment=next_experiment(recording, None, in_closed_loop=is_loop),
            )
        diagnostics, found = _judged(screen, fitted, model, asked)
    findings += found
    return Assessment(
        findings=_gravest_first(findings),
        _diagnostics=diagnostics,
        _experiment=next_experiment(recording, model.fit, diagnostics.inputs, findings, bool(model.feedback)),
    )


def _judged(
    screen: Screened, fitted: Recording, model: Model, asked: FitSettings
) -> tuple[Diagnostics, list[Finding]]:
    """Of the fit that the user will get. A better one, which the settings rule out, still shows the plant."""
    fit = model.fit
    horizon, steps = fit.predictor.horizon, min(fit.windows, LONGEST_RESPONSE)
    shown = evidence(fitted, model, horizon, steps, where=screen.where_kept)
    best, found, findings = fit, shown.responses, list(shown.findings)
    if str(asked.lag) != "auto" or asked.noise_model == "white":
        current, curves = fit.predictor.use_current_output, dict(fit.curves)
        free = replace(asked, lag="auto", use_current_output=current, calibrate=False, curves=curves)
        with suppress(DataError):
            best = choose_model(fitted, free, {"use_current_output"}).fit
            found = responses(best, horizon, steps)
        if change := dynamics.gain_change(fit, shown.responses, found):
            findings.append(Finding("caution", "gain", f'{change} Leave lag and noise_model "auto".'))
    paths = dynamics.main_paths(best, found)
    findings += [
        *model_findings(fitted, fit),
        *dynamics.dead_time_findings(paths, fit.predictor.lag, horizon),
        *dynamics.sampling_findings(paths, fitted.sample_time),
        *dynamics.drift_findings(as_inputs(straightened(fitted, fit.curves)), found),
    ]
    diagnostics = Diagnostics(
        screened=screen,
        fitted=as_inputs(fitted),
        fit=fit,
        lag_reason=explain_lag(fit),
        inputs=shown.inputs,
        responses=shown.responses,
        paths=paths,
        held_out=shown.held_out,
        whiteness=shown.whiteness,
        outliers=shown.outliers,
    )
    return diagnostics, findings


def _with_inputs(recording: Recording, kept: list[int]) -> Recording:
    nu, signals = len(recording.input_names), len(recording.exogenous_names)
    inputs, exogenous = [at for at in kept if at < nu], [at - nu for at in kept if at >= nu]
    if not inputs or len(kept) == nu + signals:
        return recording
    return Recording(
        recording.u[:, inputs],
        recording.y,
        recording.w,
        exogenous=recording.exogenous[:, exogenous] if exogenous else None,
        exogenous_names=[recording.exogenous_names[position] for position in exogenous] or None,
        input_names=[recording.input_names[position] for position in inputs],
        output_names=recording.output_names,
        sample_time=recording.sample_time,
        breaks=recording.breaks,
    )


def _gravest_first(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: ("problem", "caution", "note").index(finding.level)))

"""Whether a log is good enough to design a controller from, and what to do if not."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, Literal, cast, get_args

from ddsmpc.core.arguments import choice
from ddsmpc.core.arrays import Indices
from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.checking import dynamics, validation
from ddsmpc.identification.checking.advice import explain_lag, next_experiment
from ddsmpc.identification.checking.assessment import Assessment
from ddsmpc.identification.checking.channels import channel_findings, usable_inputs
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.influence import GOOD
from ddsmpc.identification.checking.model import model_findings
from ddsmpc.identification.checking.problems import evidence
from ddsmpc.identification.checking.responses import LONGEST_RESPONSE, responses
from ddsmpc.identification.checking.second_opinion import better_fit
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.fitting import NoiseModel, identify
from ddsmpc.identification.linear_fit import Fit, FitSettings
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
    **options: Any,
) -> Assessment:
    """Judge whether a log is good enough to design a controller from.

    It looks for constant, clipped, stuck and collinear channels, fits a predictor, and tests that on rows
    that the fit has not seen. It names dead times, over-sampling, drift, and a gain that changes with the
    lag. A poor log does not raise: its verdict is "poor".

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
        Whether each output is measured before the input in its row is chosen, as in a log taken under
        feedback.
    noise_model : {"auto", "white", "coloured"}, default "auto"
        The kind of fit to judge, as for `fit`. "auto" judges the model of coloured noise, which `tune` would
        take, where `lag` is "auto", least squares is in doubt, and that model predicts better.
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
    }
    return assess(joined([log.recording for log in logs] or cast(Recording, data)), logs, settings)


def assess(recording: Recording, logs: Sequence[Log], settings: dict[str, Any]) -> Assessment:
    require_few_channels(len(recording), as_inputs(recording).u.shape[1] + recording.y.shape[1])
    findings = [Finding("problem", "sampling", note) for log in logs for note in log.problems]
    findings += [Finding("caution", "reading", note) for log in logs for note in log.notes]
    findings += [Finding("note", "clock", note) for log in logs for note in log.remarks]
    findings += channel_findings(recording)
    # Where some inputs are constant or redundant, the rest of the log can still be judged without them.
    fitted = _with_inputs(recording, usable_inputs(recording))
    asked = FitSettings(**settings)
    kind = choice(asked.noise_model, "noise_model", get_args(NoiseModel))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # a short record has its own finding
            fit = identify(fitted, replace(asked, noise_model="white" if kind == "auto" else kind))
    except DataError as error:
        if standard_deviation(recording.u).any() or len(recording) < 3:
            findings.append(Finding("problem", "fit", str(error)))
        return Assessment(
            findings=_gravest_first(findings),
            _diagnostics=Diagnostics(recording=recording),
            _experiment=next_experiment(recording, None),
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        diagnostics, found = _judged(recording, fitted, fit, asked)
    findings += found
    findings += validation.outlier_findings(diagnostics.outliers, fitted.output_names, partial(_locate, logs))
    return Assessment(
        findings=_gravest_first(findings),
        _diagnostics=diagnostics,
        _experiment=next_experiment(recording, diagnostics.fit, diagnostics.inputs, findings),
    )


def _judged(
    recording: Recording, fitted: Recording, fit: Fit, asked: FitSettings
) -> tuple[Diagnostics, list[Finding]]:
    """Of the fit that the user will get. A better one, which the settings rule out, still shows the plant."""
    horizon, steps = fit.predictor.horizon, min(fit.windows, LONGEST_RESPONSE)
    shown, (white, outliers) = evidence(fitted, fit, horizon, steps), _errors(fitted, fit)
    best, found, findings = fit, shown.responses, list[Finding]()
    at_limit = fit.lag_choice is not None and fit.predictor.lag == len(fit.lag_choice.criterion)
    in_doubt = at_limit or not all(white.white) or any(entry.uncertainty > GOOD for entry in shown.inputs)
    if not fit.models and (better := better_fit(fitted, fit, asked, in_doubt=in_doubt)):
        is_taken = bool(better.models) and fit.lag_choice is not None and asked.noise_model == "auto"
        other = responses(better, horizon, steps)
        if change := dynamics.gain_change(fit, found, other):
            findings.append(_gain_finding(change, better, is_taken=is_taken))
        if better.models or change:
            best, found = better, other
        if is_taken:
            fit, shown = better, evidence(fitted, better, horizon, steps)
            white, outliers = _errors(fitted, fit)
    paths = dynamics.main_paths(best, found)
    findings += [
        *shown.findings,
        *validation.whiteness_findings(white, fitted.output_names),
        *model_findings(fitted, fit),
        *dynamics.dead_time_findings(paths, fit.predictor.lag, horizon),
        *dynamics.sampling_findings(paths, recording.sample_time),
        *dynamics.drift_findings(as_inputs(fitted), found),
    ]
    diagnostics = Diagnostics(
        recording=recording,
        fitted=as_inputs(fitted),
        fit=fit,
        lag_reason=explain_lag(fit),
        inputs=shown.inputs,
        responses=shown.responses,
        paths=paths,
        held_out=shown.held_out,
        whiteness=white,
        outliers=outliers,
    )
    return diagnostics, findings


def _errors(recording: Recording, fit: Fit) -> tuple[validation.Whiteness, list[Indices]]:
    predictor, pairs = fit.predictor, fit.regression.pairs
    residuals, rows = predictor.residuals(as_inputs(recording)), pairs.rows[pairs.starts(predictor.lag)]
    white = validation.whiteness(residuals, rows, predictor)
    return white, validation.outliers(recording, residuals, rows, predictor)


def _gain_finding(change: str, better: Fit, *, is_taken: bool) -> Finding:
    if is_taken:
        remedy = 'This report is on the second, as `tune` fits it. For `design`, give noise_model="coloured".'
        return Finding("note", "gain", f"{change} {remedy}")
    remedy = 'Leave lag and noise_model "auto".' if better.models else f"Try lag={better.predictor.lag}."
    return Finding("caution", "gain", f"{change} {remedy}")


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


def _locate(logs: Sequence[Log], sample: int) -> str:
    for log in logs:
        if sample < len(log.rows):
            return f"row {log.rows[sample]}" + (f" of {log.origin}" if len(logs) > 1 else "")
        sample -= len(log.rows)
    return f"sample {sample}"


def _gravest_first(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: ("problem", "caution", "note").index(finding.level)))

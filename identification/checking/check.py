"""Whether a log is good enough to design a controller from, and what to do if not."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import Any, Literal, cast

from ddsmpc.core.errors import DataError, DataWarning, SettingsError
from ddsmpc.identification.checking import influence, validation
from ddsmpc.identification.checking.advice import explain_lag, next_experiment
from ddsmpc.identification.checking.assessment import Assessment
from ddsmpc.identification.checking.channels import channel_findings, usable_inputs
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.model import model_findings
from ddsmpc.identification.fitting import identify
from ddsmpc.identification.linear_fit import FitSettings
from ddsmpc.identification.readers.log import Log
from ddsmpc.identification.readers.reading import Keys, read_logs
from ddsmpc.identification.readers.sources import LogSource
from ddsmpc.identification.recording import Recording, joined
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
    **options: Any,
) -> Assessment:
    """Judge whether a log is good enough to design a controller from.

    It looks for constant, clipped, stuck and collinear channels, fits a predictor, and tests that on rows
    that the fit has not seen. A poor log does not raise: its verdict is "poor".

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
    }
    return assess(joined([log.recording for log in logs] or cast(Recording, data)), logs, settings)


def assess(recording: Recording, logs: Sequence[Log], settings: dict[str, Any]) -> Assessment:
    require_few_channels(len(recording), recording.u.shape[1] + recording.y.shape[1])
    findings = [Finding("problem", "sampling", note) for log in logs for note in log.problems]
    findings += [Finding("caution", "reading", note) for log in logs for note in log.notes]
    findings += [Finding("note", "clock", note) for log in logs for note in log.remarks]
    findings += channel_findings(recording)
    # Where some inputs are constant or redundant, the rest of the log can still be judged without them.
    fitted = _with_inputs(recording, usable_inputs(recording))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # a short record has its own finding
            fit = identify(fitted, FitSettings(noise_model="white", **settings))
    except DataError as error:
        if usable_inputs(recording) or len(recording) < 3:
            findings.append(Finding("problem", "fit", str(error)))
        return Assessment(
            findings=_gravest_first(findings),
            _diagnostics=Diagnostics(recording=recording),
            _experiment=next_experiment(recording, None),
        )

    predictor, names = fit.predictor, recording.output_names
    residuals, pairs = predictor.residuals(fitted), fit.regression.pairs
    residual_rows = pairs.rows[pairs.starts(predictor.lag)]
    uncertainty = influence.response_uncertainty(fit)
    inputs = influence.excitations(fitted, uncertainty)
    held = validation.held_out(fitted, settings)
    white = validation.whiteness(residuals, residual_rows, predictor)
    outliers = validation.outliers(fitted, residuals, residual_rows, predictor)
    locate: Callable[[int], str] = partial(_locate, logs)
    findings += [
        *influence.influence_findings(inputs, names, uncertainty),
        *validation.held_out_findings(held),
        *validation.outlier_findings(outliers, names, locate),
        *validation.whiteness_findings(white, names),
        *model_findings(fitted, fit),
    ]
    diagnostics = Diagnostics(
        recording=recording,
        fitted=fitted,
        lag=predictor.lag,
        lag_choice=fit.lag_choice,
        lag_reason=explain_lag(fit),
        inputs=inputs,
        held_out=held,
        whiteness=white,
        outliers=outliers,
    )
    return Assessment(
        findings=_gravest_first(findings),
        _diagnostics=diagnostics,
        _experiment=next_experiment(recording, predictor),
    )


def _with_inputs(recording: Recording, kept: list[int]) -> Recording:
    if len(kept) in (0, len(recording.input_names)):
        return recording
    return Recording(
        recording.u[:, kept],
        recording.y,
        recording.w,
        exogenous=recording.exogenous,
        exogenous_names=recording.exogenous_names,
        input_names=[recording.input_names[position] for position in kept],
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

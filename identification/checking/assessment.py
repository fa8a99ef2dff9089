"""Whether a log is good enough to design a controller from, and what to do if not."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.algebra import spectral_radius
from ddsmpc.core.errors import DataError, DataWarning, Error, SettingsError
from ddsmpc.identification.checking import influence, validation
from ddsmpc.identification.checking.advice import Experiment, explain_lag, next_experiment
from ddsmpc.identification.checking.channels import Finding, channel_findings, usable_inputs
from ddsmpc.identification.fitting import Fit, detailed_fit
from ddsmpc.identification.hankel import trajectory_basis
from ddsmpc.identification.lag_selection import LagChoice
from ddsmpc.identification.predictor import Predictor
from ddsmpc.identification.readers.reading import Keys, Log, read_logs
from ddsmpc.identification.recording import Recording, joined
from ddsmpc.identification.size_limits import require_few_channels

FORMAT_VERSION = 1
HANKEL_TRIAL = 20_000  # samples


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Assessment:
    """What `check` found. `print` gives the report, and `summary` the object that `--json` prints."""

    findings: tuple[Finding, ...]
    _recording: Recording
    _experiment: Experiment
    _fitted: Recording | None = None  # without the inputs that cannot be fitted
    _predictor: Predictor | None = None
    _lag_choice: LagChoice | None = None
    _lag_reason: str = "No predictor could be fitted."
    _inputs: Sequence[influence.Excitation] = ()
    _held_out: validation.HeldOut | None = None
    _whiteness: validation.Whiteness | None = None
    _outliers: Sequence[Any] = ()

    @property
    def rows(self) -> int:
        return len(self._recording)

    @property
    def lag(self) -> int | None:
        return self._predictor.lag if self._predictor else None

    @property
    def one_step_rms(self) -> list[float]:
        """On held-out rows, for each output. Empty where none could be held out."""
        return self._held_out.rms[0].tolist() if self._held_out else []

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self.findings if finding.level != "note"]

    @property
    def verdict(self) -> str:
        """One of "good", "usable" and "poor"."""
        levels = {finding.level for finding in self.findings}
        return "poor" if "problem" in levels else "usable" if "caution" in levels else "good"

    @property
    def advice(self) -> str:
        topics = {finding.topic for finding in self.findings if finding.level != "note"}
        if self.verdict == "poor":
            return (
                "This log is too poor to design a controller from. Mend the problems above; where that takes "
                f"a new log, run this experiment. {self._experiment}"
            )
        if self.verdict == "good":
            return "This log is good enough. Next, run `ddsmpc init` with the same arguments."
        richer = topics & {"excitation", "collinear", "held-out", "length"}
        return "Mind the cautions above. Next, run `ddsmpc init` with the same arguments." + (
            f" A better log would come from this experiment. {self._experiment}" if richer else ""
        )

    @property
    def summary(self) -> dict[str, Any]:
        held, white = self._held_out, self._whiteness
        return {
            "version": FORMAT_VERSION,
            "rows": self.rows,
            "segments": len(self._recording.breaks) + 1,
            "sample_time": self._recording.sample_time,
            "inputs": list(self._recording.input_names),
            "outputs": list(self._recording.output_names),
            "lag": self.lag,
            "lag_reason": self._lag_reason,
            "one_step_rms": self.one_step_rms,
            "excitation": [asdict(entry) | {"rating": entry.rating} for entry in self._inputs],
            "held_out": held
            and {"lag": held.predictor.lag, "samples": [held.first, held.stop]}
            | {key: np.nan_to_num(getattr(held, key)).tolist() for key in ("rms", "band", "above", "below")},
            "white": white and white.white,
            "outliers": [rows.tolist() for rows in self._outliers],
            "findings": [asdict(finding) for finding in self.findings],
            "warnings": self.warnings,
            "verdict": self.verdict,
            "advice": self.advice,
            "experiment": asdict(self._experiment),
        }

    def save_plots(self, folder: str | PathLike[str]) -> list[Path]:
        from ddsmpc.identification.checking.plots import save_plots

        return save_plots(self, Path(folder))

    def __repr__(self) -> str:
        from ddsmpc.identification.checking.printout import printout

        return printout(self)


def check(
    data: Any,
    inputs: Keys | None = None,
    outputs: Keys | None = None,
    *,
    lag: int | str = "auto",
    horizon: int = 10,
    intercept: bool = True,
    feedthrough: bool = True,
    use_current_output: bool = False,
    **options: Any,
) -> Assessment:
    """Judges Recordings, or the logs that `read_recording` reads with `inputs`, `outputs` and `options`."""
    logs: list[Log] = []
    if inputs is not None and outputs is not None:
        logs = read_logs(data, inputs, outputs, **options)
    elif inputs is not None or outputs is not None or options or isinstance(data, str | PathLike):
        raise SettingsError("check takes a Recording alone, or a log with both its inputs and its outputs.")
    settings = {
        "lag": lag,
        "horizon": horizon,
        "intercept": intercept,
        "feedthrough": feedthrough,
        "use_current_output": use_current_output,
    }
    return assess(joined([log.recording for log in logs] or data), logs, settings)


def assess(recording: Recording, logs: Sequence[Log], settings: dict[str, Any]) -> Assessment:
    require_few_channels(len(recording), recording.u.shape[1] + recording.y.shape[1])
    findings = [Finding("caution", "reading", note) for log in logs for note in log.notes]
    findings += channel_findings(recording)
    # Where some inputs are useless, the rest of the log can still be judged without them.
    fitted = _with_inputs(recording, usable_inputs(recording))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # a short record has its own finding
            fit = detailed_fit(fitted, **settings)
    except DataError as error:
        if usable_inputs(recording) or len(recording) < 3:
            findings.append(Finding("problem", "fit", str(error)))
        return Assessment(
            findings=_ranked(findings), _recording=recording, _experiment=next_experiment(recording, None)
        )

    predictor, names = fit.predictor, recording.output_names
    residuals, pairs = predictor.residuals(fitted), fit.regression.pairs
    places = pairs.rows[pairs.starts(predictor.lag)]
    uncertainty = influence.response_uncertainty(fit)
    inputs = influence.excitations(fitted, uncertainty)
    held = validation.held_out(fitted, settings)
    white = validation.whiteness(residuals, places, predictor)
    outliers = validation.outliers(fitted, residuals, places, predictor)
    locate: Callable[[int], str] = partial(_locate, logs)
    findings += [
        *influence.influence_findings(inputs, names, uncertainty),
        *validation.held_out_findings(held),
        *validation.outlier_findings(outliers, names, locate),
        *validation.whiteness_findings(white, names),
        *_model_findings(fitted, fit),
    ]
    assessment = Assessment(
        findings=_ranked(findings), _recording=recording, _experiment=next_experiment(recording, predictor)
    )
    return replace(
        assessment,
        _fitted=fitted,
        _predictor=predictor,
        _lag_choice=fit.lag_choice,
        _lag_reason=explain_lag(fit),
        _inputs=inputs,
        _held_out=held,
        _whiteness=white,
        _outliers=outliers,
    )


def _model_findings(recording: Recording, fit: Fit) -> Iterator[Finding]:
    predictor, choice = fit.predictor, fit.lag_choice
    unknowns = fit.regression.unknowns(predictor.lag)
    if fit.windows < 10 * unknowns and not (choice and choice.exact):
        yield Finding(
            "problem" if fit.windows < 3 * unknowns else "caution",
            "length",
            f"The log is short: {fit.windows} windows for {unknowns} coefficients of each output. "
            f"Aim for {10 * unknowns + predictor.lag} rows or more.",
        )
    if choice and not choice.exact and predictor.lag == len(choice.criterion) > 1:
        yield Finding(
            "caution",
            "lag",
            f"The best lag, {predictor.lag}, is the longest tried. Try a longer one, or sample more slowly.",
        )
    if not predictor.use_current_output and influence.same_row_link(recording, fit) == "feedback":
        yield Finding(
            "caution",
            "feedback",
            "An input seems to be computed from the output in its own row, as under feedback. If so, the fit "
            "mistakes that for the plant's response: set use_current_output (--use-current-output).",
        )
    if (radius := spectral_radius(predictor.state_space()[0])) > 1 + 1 / fit.windows:
        yield Finding(
            "note",
            "stability",
            f"The predictor is unstable, with a pole of magnitude {radius:.4f}. That is right for a plant "
            "that drifts or runs away; if yours settles, record until it has.",
        )
    try:
        trajectory_basis(recording, predictor, HANKEL_TRIAL)
    except Error as error:
        yield Finding("note", "hankel", f"Only the default formulation can use this log. {error}")


def _with_inputs(recording: Recording, kept: list[int]) -> Recording:
    if len(kept) in (0, len(recording.input_names)):
        return recording
    return Recording(
        recording.u[:, kept],
        recording.y,
        recording.w,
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


def _ranked(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: ("problem", "caution", "note").index(finding.level)))

"""What `check` returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ddsmpc.identification.checking.advice import NEEDS_MORE_DATA, SuggestedExperiment
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.printout import printout

FORMAT_VERSION = 1  # of `Assessment.summary`


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Assessment:
    """What `ddsmpc.check` found. Printing it gives the report.

    Attributes
    ----------
    findings : tuple of Finding
        The problems, then the cautions, then the notes.

    Examples
    --------
    >>> import ddsmpc, numpy as np
    >>> u = ddsmpc.excitation_signal(300, (0, 1), hold=3)[:, 0]
    >>> noise = np.random.default_rng(0).normal(0, 0.05, 300)
    >>> data = ddsmpc.Recording(u, np.r_[0, u[:-1]] + noise)
    >>> assessment = ddsmpc.check(data)
    >>> assessment.rows, assessment.lag, assessment.warnings
    (300, 1, [])
    >>> round(assessment.one_step_rms[0], 2)  # near that of the noise
    0.06
    """

    findings: tuple[Finding, ...]
    _diagnostics: Diagnostics
    _experiment: SuggestedExperiment

    @property
    def rows(self) -> int:
        """The number of usable samples in the log."""
        return len(self._diagnostics.recording)

    @property
    def lag(self) -> int | None:
        """The lag of the fitted predictor, or None if none could be fitted."""
        return self._diagnostics.lag

    @property
    def one_step_rms(self) -> list[float]:
        """Each output's RMS prediction error on held-out rows. Empty if no rows could be held out."""
        held = self._diagnostics.held_out
        return held.rms[0].tolist() if held else []

    @property
    def warnings(self) -> list[str]:
        """The messages of the problems and the cautions."""
        return [finding.message for finding in self.findings if finding.level != "note"]

    @property
    def verdict(self) -> Literal["good", "usable", "poor"]:
        """The log is "poor" with any problem, "usable" with any caution, and otherwise "good"."""
        levels = {finding.level for finding in self.findings}
        return "poor" if "problem" in levels else "usable" if "caution" in levels else "good"

    @property
    def advice(self) -> str:
        """What to do next, with an experiment to run if the log needs more data."""
        topics = {finding.topic for finding in self.findings if finding.level != "note"}
        if self.verdict == "poor":
            return (
                "This log is too poor to design a controller from. Mend the problems above; where that takes "
                f"a new log, run this experiment. {self._experiment}"
            )
        if self.verdict == "good":
            return "This log is good enough. Next, run `ddsmpc tune` or `ddsmpc init` on it."
        needs_more_data = topics & NEEDS_MORE_DATA
        return "Mind the cautions above. Next, run `ddsmpc tune` or `ddsmpc init` on it." + (
            f" A better log would come from this experiment. {self._experiment}" if needs_more_data else ""
        )

    @property
    def summary(self) -> dict[str, Any]:
        """All results as plain data: what `ddsmpc check --json` prints, without the paths of the plots."""
        held, white = self._diagnostics.held_out, self._diagnostics.whiteness
        fit, screened, experiment = (
            self._diagnostics.fit,
            self._diagnostics.screened,
            asdict(self._experiment),
        )
        return {
            "version": FORMAT_VERSION,
            "rows": self.rows,
            "segments": len(self._diagnostics.recording.breaks) + 1,
            "sample_time": self._diagnostics.recording.sample_time,
            "inputs": list(self._diagnostics.recording.input_names),
            "outputs": list(self._diagnostics.recording.output_names),
            "exogenous": list(self._diagnostics.recording.exogenous_names),
            "lag": self.lag,
            "lag_reason": self._diagnostics.lag_reason,
            "noise_model": fit and ("coloured" if fit.models else "white"),
            "use_current_output": fit and fit.predictor.use_current_output,
            "curves": {name: table.tolist() for name, table in fit.curves.items()} if fit else {},
            "left_out": [
                {"fault": bad.fault, "channel": screened.name(bad), "samples": bad.rows.tolist()}
                for bad in screened.bad
            ],
            "responses": [asdict(path) for path in self._diagnostics.paths],
            "one_step_rms": self.one_step_rms,
            "excitation": [asdict(entry) | {"rating": entry.rating} for entry in self._diagnostics.inputs],
            "held_out": held
            and {"lag": held.predictor.lag, "samples": list(self._diagnostics.held_rows)}
            | {key: np.nan_to_num(getattr(held, key)).tolist() for key in ("rms", "band", "above", "below")},
            "white": white and white.white,
            "outliers": [screened.kept[rows].tolist() for rows in self._diagnostics.outliers],
            "findings": [asdict(finding) for finding in self.findings],
            "warnings": self.warnings,
            "verdict": self.verdict,
            "advice": self.advice,
            "experiment": {key: experiment[key] for key in ("samples", "hold", "input_limits")},
            "setpoint_steps": experiment["output_ranges"] if experiment["moves_setpoints"] else None,
        }

    def save_plots(self, folder: str | PathLike[str]) -> list[Path]:
        """Write log.png and, as far as the log allows, predictions.png, diagnostics.png and responses.png.

        Where the plant has curves, curves.png shows them.

        Parameters
        ----------
        folder : path
            It is created if necessary. Files of those names are replaced.

        Returns
        -------
        list of Path
            The files written.

        Raises
        ------
        SettingsError
            If the folder cannot be written.

        Examples
        --------
        >>> import ddsmpc, tempfile
        >>> assessment = ddsmpc.check(ddsmpc.Recording([0, 1, 0], [5, 5, 6]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in assessment.save_plots(folder)]
        ['log.png']
        """
        from ddsmpc.identification.checking.plots import save_plots  # Matplotlib is slow to import

        return save_plots(self._diagnostics, Path(folder))

    def __repr__(self) -> str:
        return printout(self._diagnostics, self.findings, self.verdict, self.advice)

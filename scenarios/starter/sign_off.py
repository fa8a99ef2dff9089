"""The page that `ddsmpc tune` writes, from which an engineer can sign a controller off."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from ddsmpc.controller.controller import Controller
from ddsmpc.controller.tuning.tune import Tuning
from ddsmpc.core.plot_style import BOUND, COLOURS
from ddsmpc.core.text import printable
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.dynamics import main_paths
from ddsmpc.identification.checking.plots import (
    curve_figure,
    drawing,
    log_figure,
    panels,
    png,
    response_figure,
)
from ddsmpc.identification.checking.responses import LONGEST_RESPONSE, responses
from ddsmpc.identification.checking.screening import Screened
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.readers.log import Log
from ddsmpc.scenarios.starter.trial_run import TrialRun, trial_run

HERE = Path(__file__).parent
GENERATOR = '<meta name="generator" content="ddsmpc tune">'  # only a page with this is overwritten


def sign_off_page(tuning: Tuning, screen: Screened, logs: Sequence[Log], file: Path, digest: str) -> str:
    """`digest` is the SHA-256 of the saved controller in `file`."""
    controller, fit, recording = tuning.controller, tuning.model.fit, screen.recording
    found = responses(fit, fit.predictor.horizon, min(fit.windows, LONGEST_RESPONSE))
    run = trial_run(controller, recording)
    with drawing():
        figures = {
            "log": log_figure(Diagnostics(screened=screen)),
            "responses": response_figure(as_inputs(recording), found),
            "run": _run_figure(controller, run),
        }
        if fit.curves:
            figures["curves"] = curve_figure(recording, fit.curves)
        pictures = {name: b64encode(png(figure)).decode() for name, figure in figures.items()}
    environment = Environment(
        loader=FileSystemLoader([HERE, HERE.parent / "reports"]),
        undefined=StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,  # not markup
    )
    environment.filters["figure"] = _in_words
    return environment.get_template("sign_off.html.j2").render(
        file=file.name,
        digest=digest,
        version=version("ddsmpc"),
        controller=controller,
        settings=controller.settings,
        logs=logs,
        screen=screen,
        reading=[note for log in logs for note in (*log.problems, *log.notes, *log.remarks)],
        is_under_feedback=bool(tuning.model.feedback),
        paths=main_paths(fit, found),
        run=run,
        pictures=pictures,
    )


def _run_figure(controller: Controller, run: TrialRun) -> Figure:
    predictor, spaces = controller.predictor, controller.half_spaces
    names, ny = predictor.output_names + predictor.input_names, predictor.n_outputs
    title = "A setpoint step at 0, and a load at the grey line; setpoints dashed, bounds and limits red"
    figure, axes = panels(names, 1, title, 1.7)
    limits = controller.settings["input_limits"] or {}
    for position, (ax, samples) in enumerate(zip(axes[:, 0], [*run.y.T, *run.u.T], strict=False)):
        if position < ny:
            ax.plot(run.steps, samples, color=COLOURS[0], linewidth=1)
            ax.plot(
                run.steps, run.setpoint[:, position], "--", color="0.2", linewidth=1, drawstyle="steps-post"
            )
            own = spaces.outputs[:, position] != 0
            edges = spaces.upper[own] / spaces.outputs[own, position]
        else:
            ax.plot(run.steps, samples, color=COLOURS[1], linewidth=1, drawstyle="steps-post")
            edges = limits.get(names[position], ())
        for edge in edges:  # a far one would flatten the run
            if abs(edge - samples.mean()) < 3 * np.ptp(samples):
                ax.axhline(edge, color=BOUND, linewidth=1)
        ax.axvline(run.load_from, color="0.6", linewidth=0.8)
    axes[-1, 0].set_xlabel("step")
    return figure


def _in_words(value: Any, digits: int = 3) -> str:
    if isinstance(value, dict):  # curves, which have a picture
        return ", ".join(value) or "none"
    if isinstance(value, list | tuple | np.ndarray):
        return ", ".join(_in_words(entry, digits) for entry in value)
    if isinstance(value, float):
        return "none" if np.isinf(value) else f"{float(f'{value:.{digits}g}'):.12g}"
    return "-" if value is None else str(value)

"""The figures of `check`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ddsmpc.core.arrays import Array
from ddsmpc.core.curves import Curves, along
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.plot_style import BOUND, COLOURS, STYLE
from ddsmpc.core.text import printable
from ddsmpc.identification.calibration import forecast_errors
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.finding import stretches
from ddsmpc.identification.checking.responses import Responses
from ddsmpc.identification.checking.validation import SIGMAS, HeldOut
from ddsmpc.identification.curves.tables import straightened
from ddsmpc.identification.exogenous import as_inputs
from ddsmpc.identification.linear_fit import Fit
from ddsmpc.identification.recording import Recording
from ddsmpc.identification.windows import paired

MOST_PANELS = 12  # more make a figure too tall to read
MOST_COLUMNS = 6  # more panels side by side are too narrow to read
MOST_POINTS = 4000  # along one line: a few for each pixel of the figure's width
MOST_MARKERS = 600  # forecasts, holes or outliers in one panel; more would overlap


@contextmanager
def drawing() -> Iterator[None]:
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # the report holds the full names
        yield


def png(figure: Figure) -> bytes:
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()


def save_plots(diagnostics: Diagnostics, folder: Path) -> list[Path]:
    with drawing():
        figures = {"log": log_figure(diagnostics)}
        if diagnostics.held_out and diagnostics.fitted and diagnostics.fit:
            figures["predictions"] = _predictions(diagnostics.fitted, diagnostics.held_out, diagnostics.fit)
            figures["diagnostics"] = _error_plots(diagnostics, diagnostics.held_out)
        if diagnostics.responses and diagnostics.fitted:
            figures["responses"] = response_figure(diagnostics.fitted, diagnostics.responses)
        if diagnostics.fit and diagnostics.fit.curves and diagnostics.fitted:
            figures["curves"] = curve_figure(diagnostics.fitted, diagnostics.fit.curves)
        for name, figure in figures.items():
            picture = png(figure)
            try:
                folder.mkdir(parents=True, exist_ok=True)
                (folder / f"{name}.png").write_bytes(picture)
            except OSError as error:
                raise SettingsError(
                    f"The plots cannot be written to {folder}: {error.strerror}. Choose another folder."
                ) from None
    return [folder / f"{name}.png" for name in figures]


def panels(
    names: tuple[str, ...], columns: int, title: str, height: float, *, shared: bool = True
) -> tuple[Figure, Any]:
    shown = names[:MOST_PANELS]
    figure = Figure(figsize=(11, 1 + height * len(shown)), layout="constrained")
    figure.suptitle(title + (f" (the first {len(shown)} channels)" if len(names) > len(shown) else ""))
    axes = figure.subplots(len(shown), columns, sharex="col" if shared else False, squeeze=False)
    for ax, name in zip(axes[:, 0], shown, strict=True):
        ax.set_ylabel(printable(name)[:28])
    return figure, axes


def log_figure(diagnostics: Diagnostics) -> Figure:
    """Rows that are left out are drawn apart, so that an error code does not flatten the rest."""
    recording, screened = as_inputs(diagnostics.recording), diagnostics.screened
    nu, names = recording.u.shape[1], recording.input_names + recording.output_names
    marks = {
        "rows left out in red": screened.bad,
        "holes dashed": recording.breaks,
        "outliers circled": any(map(len, diagnostics.outliers)),
        "held-out rows shaded": diagnostics.held_out,
    }
    figure, axes = panels(names, 1, ", ".join(["The log", *filter(marks.get, marks)]), 1.5)
    for position, (ax, samples) in enumerate(zip(axes[:, 0], [*recording.u.T, *recording.y.T], strict=False)):
        style = {"color": COLOURS[1], "drawstyle": "steps-post"} if position < nu else {"color": COLOURS[0]}
        is_bad, upright = screened.left_out(position), ax.get_xaxis_transform()
        ax.plot(*_envelope(np.where(is_bad, np.nan, samples)), linewidth=0.8, **style)
        ax.vlines(recording.breaks[:MOST_MARKERS], 0, 1, "0.4", "--", linewidth=0.7, transform=upright)
        if is_bad.any():
            spans = [(rows[0] - 0.5, len(rows)) for rows in stretches(np.flatnonzero(is_bad))[:MOST_MARKERS]]
            ax.broken_barh(spans, (0, 1), color=BOUND, alpha=0.3, linewidth=1, transform=upright)
        if diagnostics.held_out:
            ax.axvspan(diagnostics.held_rows[0], diagnostics.held_rows[1] - 1, color="0.93", zorder=0)
        if position >= nu and diagnostics.outliers:
            rows = screened.kept[diagnostics.outliers[position - nu][:MOST_MARKERS]]
            ax.plot(rows, samples[rows], "o", color=BOUND, fillstyle="none")
    axes[-1, 0].set_xlabel("sample")
    return figure


def _envelope(samples: Array) -> tuple[Any, Array]:
    """A long channel is drawn by the extremes of each stretch, so that no spike is lost."""
    if len(samples) <= MOST_POINTS:
        return np.arange(len(samples)), samples
    starts = np.linspace(0, len(samples), MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)])
    return np.repeat(starts, 2), extremes.ravel()


def curve_figure(recording: Recording, curves: Curves) -> Figure:
    """Over the range of the log, with the gain that each gives the plant there."""
    names, logged = recording.input_names + recording.output_names, np.hstack([recording.u, recording.y])
    figure, axes = panels(
        tuple(curves), 2, "The curves, with the log's share of samples in grey", 2.4, shared=False
    )
    for (left, right), (name, table) in zip(axes, curves.items(), strict=False):
        samples = logged[:, names.index(name)]
        low, high, knots = samples.min(), samples.max(), table[:, 0]
        values = np.r_[low, knots[np.minimum(knots - low, high - knots) > 1e-9 * (high - low)], high]
        straight = along(values, *table.T)
        slopes = np.diff(straight) / np.diff(values)
        left.plot(values, values, ":", color="0.5")
        left.plot(values, straight, "o-", color=COLOURS[0], markersize=3)
        left.set_ylabel("straightened")
        right.stairs(
            slopes if name in recording.input_names else 1 / slopes,
            values,
            color=COLOURS[1],
            baseline=None,
            linewidth=1.5,
        )
        right.set(yscale="log", ylabel="gain over the model's")
        right.yaxis.set_major_formatter("{x:g}")
        right.yaxis.set_minor_formatter(NullFormatter())
        right.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        behind = left.twinx()
        behind.hist(samples, 40, color="0.5", alpha=0.2)
        behind.set_axis_off()
        for ax in (left, right):
            ax.set_xlabel(printable(name)[:60])
    return figure


def _predictions(recording: Recording, held: HeldOut, fit: Fit) -> Figure:
    predictor, steps, recording = held.predictor, len(held.rms), straightened(recording, fit.curves)
    pairs = paired(recording, predictor.use_current_output)
    starts = pairs.starts(predictor.lag)
    starts = starts[pairs.rows[starts] >= held.first][:MOST_MARKERS]
    errors = forecast_errors(predictor, pairs, starts, steps)
    figure, axes = panels(recording.output_names, 2, "Predictions against held-out measurements", 2.6)
    for column, step in zip(axes.T, (0, steps - 1), strict=True):
        rows = pairs.rows[starts] + step
        rows, error = rows[rows < held.stop], errors[rows < held.stop, step]
        for output, ax in enumerate(column):
            measured, band = recording.y[rows, output], held.band[step, output]
            predicted, missed = measured - error[:, output], np.abs(error[:, output]) > band
            lines = np.array([measured, predicted, predicted - band, predicted + band])[..., None]
            measured, predicted, *edges = fit.curves.bent(lines, fit.regression.controls + output)[..., 0]
            ax.fill_between(rows, *edges, color=COLOURS[0], alpha=0.2, lw=0, label=f"{SIGMAS}-sigma band")
            ax.plot(rows, predicted, color=COLOURS[0], linewidth=1, label="predicted")
            ax.plot(rows, measured, ".", color="0.15", markersize=2.5, label="measured")
            ax.plot(rows[missed], measured[missed], ".", color=BOUND, markersize=4, label="outside the band")
        column[0].set_title(f"{step + 1} step{'s' if step else ''} ahead")
        column[-1].set_xlabel("sample")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def response_figure(recording: Recording, found: Responses) -> Figure:
    inputs, title = (
        recording.input_names[:MOST_COLUMNS],
        "Responses to a unit step, within two standard errors",
    )
    title += f" (the first {len(inputs)} inputs)" * (len(inputs) < len(recording.input_names))
    figure, axes = panels(recording.output_names, len(inputs), title, 2.4)
    # Half as long again as the slowest output takes to settle, or to leave the log's range.
    lengths = [found.settling_time(j) or found.shown(j).shape[1] for j in range(len(axes))]
    for j, row in enumerate(axes):
        steps = min(3 * max(lengths) // 2 + 5, found.shown(j).shape[1])
        rows = np.arange(-1, steps) + found.first_row
        for i, ax in enumerate(row):
            mean, error = (
                np.r_[0.0, part[i, :steps, j]] * found.gain_unit[i, j] for part in (found.mean, found.error)
            )
            # A band that runs away would flatten the response itself.
            error = np.fmin(error, (np.abs(found.shown(j)).max() or 1.0) * found.gain_unit[i, j])
            ax.axhline(0, color="0.6", linewidth=0.7)
            ax.fill_between(rows, mean - 2 * error, mean + 2 * error, color=COLOURS[0], alpha=0.2, lw=0)
            ax.plot(rows, mean, color=COLOURS[0])
    for name, column in zip(inputs, axes.T, strict=True):
        column[0].set_title(printable(name)[:28])
        column[-1].set_xlabel("samples after the step")
    return figure


def _error_plots(diagnostics: Diagnostics, held: HeldOut) -> Figure:
    choice, white = diagnostics.fit and diagnostics.fit.lag_choice, diagnostics.whiteness
    figure, axes = panels(held.predictor.output_names, 3 if choice else 2, "Diagnostics", 2.4)
    steps = np.arange(1, len(held.rms) + 1)
    for output, row in enumerate(axes):
        row[0].plot(
            steps, held.rms[:, output], "o-", color=COLOURS[0], markersize=3, label="held-out RMS error"
        )
        row[0].plot(steps, held.band[:, output] / SIGMAS, "--", color=COLOURS[0], label="stated sigma")
        row[0].plot(steps, held.naive_rms[:, output], ":", color="0.4", label="naive guess")
        row[0].set_ylim(bottom=0)
        if white:
            chance = 2.58 / np.sqrt(len(diagnostics.recording))  # 99% of white noise stays within this
            row[1].axhspan(-chance, chance, color="0.9")
            row[1].bar(
                np.arange(len(white.autocorrelation)) + 1,
                white.autocorrelation[:, output],
                0.5,
                color=COLOURS[0],
            )
        if choice:
            row[2].plot(
                np.arange(len(choice.rms)) + 1, choice.rms[:, output], "o-", color=COLOURS[0], markersize=3
            )
            row[2].axvline(choice.lag, color=COLOURS[1], linewidth=1)
    labels = (
        ("Error over the horizon", "steps ahead"),
        ("Residuals' autocorrelation; grey is chance", "samples apart"),
        ("Least squares' RMS error, and its best lag", "lag"),
    )
    for column, (title, label) in zip(axes.T, labels, strict=False):
        column[0].set_title(title)
        column[-1].set_xlabel(label)
        column[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0, 0].legend()
    return figure

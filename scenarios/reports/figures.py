"""The report's figures. Margins are fixed in inches, because a layout engine would draw each one again."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from ddsmpc.core.arrays import Array
from ddsmpc.core.plot_style import BOUND, COLOURS
from ddsmpc.core.text import printable
from ddsmpc.scenarios.reports.report import Report
from ddsmpc.scenarios.reports.tables import best_starts
from ddsmpc.scenarios.study.statistics import clopper_pearson, performance_ratios
from ddsmpc.scenarios.study.summary import SAMPLED_RUNS, Summary, limits

_BARS: Any = {"facecolor": "#80b9d9", "edgecolor": COLOURS[0], "linewidth": 0.7}  # the edge shows a thin bar
# What stays legible in a figure of one page.
COLUMNS = 3  # experiments side by side
CHANNELS = SHOWN_CONSTRAINTS = 8  # rows of panels
SHOWN_RUNS = 20  # single trajectories in a panel
HISTOGRAMS = 7  # steps whose distribution is drawn
FEWEST_FOR_BANDS = 10  # runs; quantiles of fewer would mislead
MOST_POINTS = 2000  # along one line: more than the figure has pixels
LEAST_ERROR = 1e-15  # an answer that is exact to rounding is drawn here


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    figure: Figure


def charts(report: Report) -> Iterator[Chart]:
    """Call this under STYLE."""
    summaries = [summary for summary in report.summaries if summary.completed]
    groups: list[list[Summary]] = []  # experiments stand side by side where they have the same channels
    for summary in summaries:
        if not groups or len(groups[-1]) == COLUMNS or _channels(groups[-1][0]) != _channels(summary):
            groups.append([])
        groups[-1].append(summary)
    timed = any(np.isfinite(seconds).any() for seconds in report.seconds.values())
    profile = [_profile(report)] if timed else []
    # A comparison of solvers starts with the profile, and has too few runs for histograms.
    of_solvers = report.problem != "run"
    yield from [*profile, _accuracy(report)] if of_solvers and timed else ()
    for draw in (_trajectories, _violations, *(() if of_solvers else (_histograms,))):
        for number, group in enumerate(groups, start=1):
            if chart := draw(group, report):
                yield Chart(
                    chart.name + (f"-{number}" if number > 1 else ""),
                    chart.title,
                    chart.caption,
                    chart.figure,
                )
    yield from () if of_solvers else profile


def _trajectories(group: Sequence[Summary], _: Report) -> Chart:
    names, nu = _channels(group[0]), len(group[0].manifest["inputs"])
    bounded = {index for summary in group for index, _ in _bounds(summary)}
    order = [*range(nu, len(names)), *range(nu)]
    shown = sorted(sorted(order, key=lambda index: index not in bounded)[:CHANNELS], key=order.index)
    known = list(dict.fromkeys(label for summary in group for label in _known_signals(summary)))
    figure, axes = _grid(group, [*(names[index] for index in shown), *known[:CHANNELS]], height=1.45)
    for column, summary in zip(axes.T, group, strict=True):
        steps = np.arange(summary.manifest["steps"])[:: -(-summary.manifest["steps"] // MOST_POINTS)]
        signals = _known_signals(summary)
        for ax, label in zip(column[len(shown) :], known, strict=False):
            if label in signals:
                ax.step(steps, signals[label][steps], where="post", color="0.2", linewidth=1.2)
        for ax, index in zip(column, shown, strict=False):
            values = summary.sample[:, steps, index]
            if len(values) >= FEWEST_FOR_BANDS:
                low, lower, median, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
                for band in ((low, high), (lower, upper)):
                    ax.fill_between(steps, *band, color=COLOURS[0], alpha=0.22, linewidth=0)
                ax.plot(steps, median, color=COLOURS[0], linewidth=1.4, zorder=3)
            lines = [np.column_stack([steps, run]) for run in values[:SHOWN_RUNS]]
            few = len(values) < FEWEST_FOR_BANDS
            ax.add_collection(LineCollection(lines, colors="0.2", alpha=0.7 if few else 0.25, linewidths=0.6))
            if index >= nu:
                ax.step(steps, summary.setpoints[steps, index - nu], "k:", where="post", linewidth=1)
            for levels in (levels for which, levels in _bounds(summary) if which == index):
                ax.step(steps, levels[steps], "--", where="post", color=BOUND, linewidth=1)
            ax.autoscale_view()
    caption = (
        f"Grey: the first runs, up to {SHOWN_RUNS}. Blue: the median and the 25-75% and 5-95% bands of "
        f"up to {SAMPLED_RUNS} runs, where there are at least {FEWEST_FOR_BANDS}. "
        "Dashed: chance constraints. Dotted: the requested setpoint."
    )
    if known:
        caption += " The last panels show what was given: exogenous signals as they acted, and prices."
        caption += _left_out(CHANNELS, len(known), "given signals")
    return Chart(
        "trajectories", "Trajectories", caption + _left_out(len(shown), len(names), "channels"), figure
    )


def _violations(group: Sequence[Summary], _: Report) -> Chart | None:
    worst = sorted((v for s in group for v in s.metrics["violations"]), key=lambda v: -v["rate"] / v["risk"])
    names = list(dict.fromkeys(entry["constraint"] for entry in worst))
    if not (shown := sorted(names[:SHOWN_CONSTRAINTS])):
        return None
    figure, axes = _grid(group, [f"{name} broken [%]" for name in shown], height=1.3, share=False)
    for column, summary in zip(axes.T, group, strict=True):
        for constraint, events in zip(summary.manifest["constraints"], summary.violations.T, strict=True):
            if constraint["name"] in shown:
                ax, stride = column[shown.index(constraint["name"])], -(-len(events) // MOST_POINTS)
                steps = np.arange(0, len(events), stride)
                counts = np.maximum.reduceat(events, steps)
                lower, upper = clopper_pearson(counts, summary.completed)
                ax.fill_between(steps, 100 * lower, 100 * upper, color=COLOURS[0], alpha=0.22, linewidth=0)
                ax.plot(steps, 100 * counts / summary.completed, color=COLOURS[0], clip_on=False)
                ax.axhline(100 * constraint["risk"], color=BOUND, linestyle="--", linewidth=1)
                ax.set_ylim(0, 115 * max(constraint["risk"], upper.max()))
    caption = (
        "The share of runs that break each constraint at each step, with its 95% confidence interval. "
        "Dashed: the allowed risk."
    )
    return Chart(
        "violations", "Violation rates", caption + _left_out(len(shown), len(names), "constraints"), figure
    )


def _histograms(group: Sequence[Summary], report: Report) -> Chart:
    outputs, wanted = group[0].manifest["outputs"], report.scenario.report.histogram
    name: str = next((name for place, name in enumerate(outputs) if wanted in (place, name)), outputs[0])
    group = [summary for summary in group if len(summary.sample) >= FEWEST_FOR_BANDS] or group
    figure, axes = _grid(group, [name], height=2.8)
    for ax, summary in zip(axes[0], group, strict=True):
        steps = np.unique(np.linspace(0, summary.manifest["steps"] - 1, HISTOGRAMS).round().astype(int))
        width = 0.85 * np.diff(steps).min(initial=steps[-1] or 1)
        for step in steps:
            values = summary.sample[:, int(step), _channels(summary).index(name)]
            span = max(np.ptp(values), 1e-9 * np.abs(values).max(), 1e-300)
            edges = values.min() + np.linspace(0, 1.000001 * span, 2 + int(0.8 * len(values) ** 0.5))
            counts = np.histogram(values, edges)[0]
            heights = step + width * counts / counts.max()
            ax.stairs(heights, edges, baseline=step, orientation="horizontal", fill=True, **_BARS)
        ax.set_xticks(steps)
        ax.set_xlim(-0.2 * width, steps[-1] + 1.1 * width)
    caption = (
        f"The distribution of {name} across runs at some steps. Each histogram is scaled to its own peak."
    )
    return Chart("histograms", "Histograms", caption, figure)


def _profile(report: Report) -> Chart:
    ratios = performance_ratios(report.seconds)
    largest = 1.5 * max(values[np.isfinite(values)].max(initial=2.0) for values in ratios.values())
    figure = Figure(figsize=(8, max(3.2, 0.8 + 0.21 * len(ratios))))
    ax, lines = figure.add_axes((0.08, 0.15, 0.6, 0.8)), []
    for position, values in enumerate(ratios.values()):
        at, share = _staircase(values, largest)
        dashes = ("-", "--", "-.", ":")[(position + position // len(COLOURS)) % 4]
        lines += ax.step(
            at, share, dashes, where="post", color=COLOURS[position % len(COLOURS)], linewidth=1.6
        )
    ax.set(xscale="log", xlim=(1 / largest**0.02, largest), ylim=(-2, 102), ylabel=f"{report.problem}s [%]")
    ax.set_xlabel(f"time, as a multiple of the best on the same {report.problem}")
    if largest < 100:
        ax.set_xticks([tick for tick in (1, 1.5, 2, 3, 5, 10, 20, 50) if tick <= largest])
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.legend(lines, [_label(name, 36, 1) for name in ratios], loc="center left", bbox_to_anchor=(1.01, 0.5))
    caption = (
        f"The share of {report.problem}s that each finishes within a multiple of the fastest time. "
        "Higher and farther left is better; a failure never counts as finished."
    )
    return Chart("profile", "Performance profile", caption, figure)


def _accuracy(report: Report) -> Chart:
    figure = Figure(figsize=(8, max(3.6, 0.8 + 0.21 * len(report.rows))))
    ax, lines = figure.add_axes((0.1, 0.14, 0.58, 0.81)), {}
    for position, solver in enumerate(report.rows):
        levels = [level for level in best_starts(solver) if level["max_cost_error"] is not None]
        times = [1e3 * level["solver_seconds"]["median"] for level in levels]
        errors = [max(level["max_cost_error"], level["max_violation"], LEAST_ERROR) for level in levels]
        style: Any = {"color": COLOURS[position % len(COLOURS)], "marker": "osD^v"[position % 5]}
        name = _label(f"{solver['backend']} / {solver['formulation']}", 36, 1)
        (lines[name],) = ax.plot(times, errors, linewidth=1.2, **style)
        for time, error, level in zip(times, errors, levels, strict=True):
            if level["failures"]:
                ax.annotate(f"{level['failures']} failed", (time, error), (5, 3), textcoords="offset points")
    ax.set(xscale="log", yscale="log", xlabel="the solver's own median time [ms]", ylabel="largest error")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
    ax.legend(lines.values(), lines.keys(), loc="center left", bbox_to_anchor=(1.01, 0.5))
    caption = (
        "Each line joins one solver's two tolerances, with warm starts where it has them. The error is the "
        "largest relative error in the cost, or the largest violation. Lower and farther left is better."
    )
    return Chart("accuracy", "Accuracy against time", caption, figure)


def _staircase(ratios: Array, largest: float) -> tuple[Array, Array]:
    ordered = np.sort(ratios[np.isfinite(ratios)])
    at = np.r_[1.0, ordered[:: len(ordered) // MOST_POINTS + 1], ordered[-1:], largest]
    return at, np.asarray(100 * np.searchsorted(ordered, at, side="right") / max(len(ratios), 1))


def _grid(
    group: Sequence[Summary], labels: Sequence[str], height: float, share: bool = True
) -> tuple[Figure, Any]:
    wide, high = 1.1 + (3.1 * len(group) if len(group) > 1 else 6), 1.0 + height * len(labels)
    figure = Figure(figsize=(wide, high))
    margins = {"left": 0.95 / wide, "right": 1 - 0.15 / wide, "bottom": 0.5 / high, "top": 1 - 0.5 / high}
    axes = figure.subplots(
        len(labels),
        len(group),
        sharex="col",
        sharey="row" if share else False,
        squeeze=False,
        gridspec_kw={**margins, "hspace": 0.22, "wspace": 0.08 if share else 0.16},
    )
    for ax in axes.flat:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    for ax, label in zip(axes[:, 0], labels, strict=True):
        ax.set_ylabel(_label(label, int(12 * height), 2))
        ax.yaxis.set_label_coords(-0.55 / (ax.get_position().width * wide), 0.5)
    for top, bottom, summary in zip(axes[0], axes[-1], group, strict=True):
        top.set_title(_label(summary.name, 36, 2))
        period = summary.manifest["sample_time"]
        bottom.set_xlabel(f"step ({period:.4g} s each)" if period else "step")
    return figure, axes


def _label(text: str, width: int, lines: int) -> str:
    return fill(printable(text), width, max_lines=lines, placeholder="...")


def _channels(summary: Summary) -> list[str]:
    return summary.manifest["inputs"] + summary.manifest["outputs"]


def _bounds(summary: Summary) -> Iterator[tuple[int, Array]]:
    """The constraints on a single channel, with their limit at each step."""
    for constraint in summary.manifest["constraints"]:
        if len(used := np.flatnonzero(constraint["weights"])) == 1:
            yield int(used[0]), limits(constraint, summary.manifest["steps"]) / constraint["weights"][used[0]]


def _known_signals(summary: Summary) -> dict[str, Array]:
    """The exogenous signals and the prices, which are the same in every run."""
    prices = {f"price of {name}": row for name, row in summary.manifest["prices"].items() if any(row)}
    return {label: np.array(row) for label, row in (summary.manifest["exogenous"] | prices).items()}


def _left_out(shown: int, total: int, what: str) -> str:
    return f" Only {shown} of the {total} {what} are shown." if shown < total else ""

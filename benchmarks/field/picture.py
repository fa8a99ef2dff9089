"""The product's closed loops beside the better tuned baseline's."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ddsmpc.core.plot_style import BOUND, COLOURS, STYLE

from .plant import Plant
from .trials import Match

COLUMNS = 3
LABELS = {"tune": "ddsmpc.tune", "guide": "ddsmpc.design"}
PRODUCT = dict(color=COLOURS[0], linewidth=1.0)
BASELINE = dict(color=COLOURS[4], linewidth=1.0)
SETPOINT = dict(color="black", linewidth=0.7, linestyle=":")
LIMIT = dict(color=BOUND, linewidth=0.7, linestyle="--")
LOAD = dict(color="0.94", zorder=0)


def draw(plants: dict[str, Plant], matches: dict[str, Match], path: Path, product: str = "tune") -> None:
    """For each plant: the bounded output, another tracked one if there is any, and the first input."""
    columns = min(COLUMNS, len(matches))
    rows = -(-len(matches) // columns)
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(max(4.4 * columns, 7), 3 * rows + 0.4), layout="constrained")
        cells = figure.add_gridspec(rows, columns)
        for cell, (name, match) in zip(cells, matches.items(), strict=False):
            _panel(cell, plants[name], match)
        lines = [Line2D([], [], **style) for style in (PRODUCT, BASELINE, SETPOINT, LIMIT)]
        lines.append(Line2D([], [], linewidth=8, **LOAD))
        labels = [LABELS[product], "tuned baseline", "setpoint", "bound", "load"]
        figure.legend(lines, labels, loc="outside upper center", ncols=len(labels))
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=100)


def _panel(cell, plant: Plant, match: Match) -> None:
    shown = list(dict.fromkeys([plant.bounded, *plant.inside]))
    axes = cell.subgridspec(len(shown) + 1, 1, height_ratios=[2] * len(shown) + [1]).subplots(sharex=True)
    for trace, style in [(match.baseline.trace, BASELINE), (match.trace, PRODUCT)]:
        if trace is not None:
            signals = np.c_[trace.y[:, [plant.outputs.index(name) for name in shown]], trace.u[:, 0]]
            for ax, signal in zip(axes, signals.T, strict=True):
                ax.plot(signal, **style)
    for name, setpoint in zip(plant.inside, match.baseline.trace.setpoint.T, strict=True):
        axes[shown.index(name)].plot(setpoint, **SETPOINT)
    for ax, label in zip(axes, [*shown, plant.inputs[0]], strict=True):
        ax.axvspan(2 * plant.phase, 4 * plant.phase, **LOAD)
        ax.set_ylabel(label.replace("_", "\n"))
    axes[0].axhline(plant.bound, **LIMIT)
    verdict = "lost" if match.scores.lost else f"{match.error_ratio:.2f} of the {match.baseline.name}'s error"
    axes[0].set_title(f"{plant.name}: {verdict}")
    axes[-1].set(xlabel="step", xlim=(0, 4 * plant.phase))

"""Writes the guide's log and draws its picture: python docs/figures.py"""

import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ddsmpc

DOCS = Path(__file__).resolve().parent
SHOWN = 400  # steps


def write_log() -> None:
    rng, heater = np.random.default_rng(0), ddsmpc.excitation_signal(500, (0, 4), hold=5)[:, 0]
    rows, temperature = ["time_s,heater,T"], 20.0
    for k, power in enumerate(heater):
        rows.append(f"{60 * k},{power:g},{temperature:.3f}")
        temperature = 0.9 * temperature + 0.5 * power + 1 + rng.laplace(scale=0.03)
    (DOCS / "room.csv").write_text("\n".join(rows) + "\n")


def run_guide() -> dict:
    names: dict = {}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        os.mkdir("docs")
        shutil.copy(DOCS / "room.csv", "docs")
        exec("\n".join(re.findall(r"```python\n(.*?)```", (DOCS / "guide.md").read_text(), re.S)), names)
        os.chdir(DOCS)
    return names


def draw(measured: list[float], applied: list[float]) -> None:
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.plot(measured[:SHOWN], linewidth=1, label="measured")
    top.plot([0, 200, 200, SHOWN], [21, 21, 19, 19], "k:", linewidth=1, label="setpoint")
    top.axhspan(18.5, 19, color="tab:red", alpha=0.15, linewidth=0, label="beyond the bound (risk 5%)")
    top.annotate("a window opens", (102, 20.6), (115, 19.9), arrowprops={"arrowstyle": "->"})
    top.set(ylabel="T, °C", ylim=(18.5, 21.5), xlim=(0, SHOWN))
    top.legend(frameon=False)
    bottom.step(range(SHOWN), applied[:SHOWN], where="post", linewidth=1)
    bottom.set(xlabel="step", ylabel="heater")
    figure.savefig(DOCS / "guide.png", dpi=110)


if __name__ == "__main__":
    write_log()
    guide = run_guide()
    draw(guide["measured"], guide["applied"])

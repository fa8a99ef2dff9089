"""The report of `check`, as plain text."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from io import StringIO
from textwrap import fill

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ddsmpc.core.text import printable
from ddsmpc.identification.checking.diagnostics import Diagnostics
from ddsmpc.identification.checking.dynamics import Path
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.checking.validation import RISK, SIGMAS

WIDTH = 100  # characters; fixed, so that the report is the same in every terminal


def printout(diagnostics: Diagnostics, findings: Sequence[Finding], verdict: str, advice: str) -> str:
    sections = list(_sections(diagnostics))
    if findings:
        sections.append("\n".join(_paragraph(f"{f.level.capitalize()}: {f.message}", "  ") for f in findings))
    prose, *code = advice.split("\n")  # a line of code must not be wrapped
    return "\n\n".join([*sections, "\n".join([_paragraph(f"Verdict: {verdict}. {prose}"), *code])])


def _sections(diagnostics: Diagnostics) -> Iterator[str]:
    recording = diagnostics.recording
    pieces = f" in {len(recording.breaks) + 1} segments" if recording.breaks else ""
    clock = f", one every {recording.sample_time:.4g} s" if recording.sample_time else ""
    channels = f"{', '.join(recording.input_names)} -> {', '.join(recording.output_names)}"
    channels += f"; exogenous: {', '.join(recording.exogenous_names)}" if recording.exogenous_names else ""
    yield _paragraph(f"{len(recording)} rows{pieces}{clock}: {channels}")
    if diagnostics.lag is not None:
        yield _paragraph(f"Lag {diagnostics.lag}. {diagnostics.lag_reason}")
        yield _table(
            ["Input", "Range", "Moves", "Independent", "Effect known to", "Excitation"],
            [
                [
                    e.name,
                    f"{e.low:.4g} to {e.high:.4g}",
                    str(e.moves),
                    f"{e.independence:.0%}",
                    f"{e.uncertainty:.1%}",
                    e.rating,
                ]
                for e in diagnostics.inputs
            ],
        )
    if diagnostics.paths:
        yield _table(
            ["Response", "Dead time", "Rise time", "Steady gain"],
            [
                [
                    f"{path.input} -> {path.output}",
                    str(path.dead_time),
                    str(path.rise_time or "-"),
                    _gain(path),
                ]
                for path in diagnostics.paths
            ],
        )
    if white := diagnostics.whiteness:
        yield _table(
            ["Output", "Residuals", "Largest autocorrelation", "Outliers"],
            [
                [name, "white" if is_white else "not white", f"{max(abs(correlation)):.2f}", str(len(rows))]
                for name, is_white, correlation, rows in zip(
                    recording.output_names,
                    white.white,
                    white.autocorrelation.T,
                    diagnostics.outliers,
                    strict=True,
                )
            ],
        )
    if held := diagnostics.held_out:
        first, stop = diagnostics.held_rows
        yield _paragraph(
            f"Held out: samples {first} to {stop - 1}, forecast by a fit to the others with lag "
            f"{held.predictor.lag}. A chance constraint with risk {RISK:g} relies on at most {RISK:.0%} of "
            f"the errors leaving the {SIGMAS}-sigma band on each side."
        )
        rows = []
        for i, name in enumerate(recording.output_names):
            last = len(held.rms) - 1
            for t in sorted({0, last // 2, last, int(held.outside[:, i].argmax())}):
                sizes = [f"{array[t, i]:.3g}" for array in (held.rms, held.naive_rms, held.band)]
                shares = [f"{array[t, i]:.1%}" for array in (held.above, held.below)]
                rows.append(["" if t else name, str(t + 1), *sizes, *shares])
        yield _table(["Output", "Steps ahead", "RMS error", "Naive guess", "Band", "Above", "Below"], rows)


def _gain(path: Path) -> str:
    if path.gain is None:
        return "does not settle"
    return f"{path.gain:.3g}" + ("" if path.gain_error is None else f" +- {path.gain_error:.1g}")


def _paragraph(text: str, indent: str = "") -> str:
    return fill(
        printable(text), WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    table = Table(box=box.ASCII2, show_edge=False, pad_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))  # as Text, brackets in a name are no markup
    text = StringIO()
    Console(file=text, width=WIDTH, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

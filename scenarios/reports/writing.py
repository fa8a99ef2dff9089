"""Writing a report's files: JSON, CSV, LaTeX, the figures and the page."""

from __future__ import annotations

import base64
import csv
import io
import json
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ddsmpc.core import latex, text
from ddsmpc.core.files import replacing
from ddsmpc.core.plot_style import STYLE
from ddsmpc.scenarios.reports import tables
from ddsmpc.scenarios.reports.report import Report

DOTS_PER_INCH = 140  # sharp on the page, which embeds every picture and so must stay small
PAGE_PIXELS_PER_INCH = 105  # the size at which the page shows a figure
_OWN_FIGURE = re.compile(r"(trajectories|violations|histograms|profile|accuracy)(-\d+)?\.(png|pdf)")
_SYMBOLS = {" \\textless{}= ": r" $\leq$ ", " \\textgreater{}= ": r" $\geq$ ", latex.latex("±"): r"$\pm$"}


def write_reports(report: Report, folder: Path) -> None:
    """The numbers come first, so that they are there even if drawing fails."""
    _write(folder / "summary.json", f"{json_text(report.document)}\n".encode())
    _write(folder / "summary.csv", csv_text(report.rows).encode())
    violations = tables.violations([summary.metrics for summary in report.summaries])
    shown = [*report.tables, *([violations] if violations.rows else [])]
    source = _render("tables.tex.j2", report=report, tables=shown, definition=latex.DEFINITION)
    _write(folder / "tables.tex", source)
    pictures = list(_draw(report, folder / "figures"))
    _write(folder / "report.html", _render("page.html.j2", report=report, tables=shown, pictures=pictures))


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False)


def csv_text(entries: Sequence[Mapping[str, Any]]) -> str:
    """A nested key is joined with dots. Lists stay in the JSON, except for the notes."""
    rows = [dict(_cells(entry)) for entry in entries]
    content = io.StringIO()
    writer = csv.DictWriter(content, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    return content.getvalue()


def _cells(entry: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entry.items():
        value = " ".join(value) if key == "notes" else value
        if isinstance(value, Mapping):
            yield from _cells(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            yield prefix + key, text.spreadsheet(value) if isinstance(value, str) else value


def _draw(report: Report, folder: Path) -> Iterator[dict[str, Any]]:
    from matplotlib import rc_context

    from ddsmpc.scenarios.reports import figures

    folder.mkdir(exist_ok=True)
    for path in folder.iterdir():  # an earlier report's figure must not pass for one of this report
        if _OWN_FIGURE.fullmatch(path.name):
            path.unlink()
    with rc_context(STYLE), warnings.catch_warnings():
        # The font may lack a letter of a channel's name. The tables and captions show it in full.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for chart in figures.charts(report):
            png, pdf = io.BytesIO(), io.BytesIO()
            chart.figure.savefig(png, format="png", dpi=DOTS_PER_INCH)
            chart.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            _write(folder / f"{chart.name}.png", png.getvalue())
            _write(folder / f"{chart.name}.pdf", pdf.getvalue())
            width = round(PAGE_PIXELS_PER_INCH * chart.figure.get_figwidth())
            yield {"chart": chart, "data": base64.b64encode(png.getvalue()).decode(), "width": width}


def _write(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _latex(cell: str) -> str:
    escaped = latex.latex(cell)
    for plain, symbol in _SYMBOLS.items():
        escaped = escaped.replace(plain, symbol)
    return escaped


def _render(template: str, **content: Any) -> bytes:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined, select_autoescape

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=select_autoescape(["html.j2"]),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"latex": _latex, "printable": text.printable}
    return environment.get_template(template).render(content).encode(errors="backslashreplace")

import csv
import json
import re
import shutil
import subprocess

import pytest
from optional_tools import browser_page, require_latex
from scenes import heater

import ddsmpc
from ddsmpc.scenarios.reports import tables

NAMES = [
    "<script>document.title='run'</script>",
    '=HYPERLINK("x") & 50% [bold]',
    "[_a] \\input{x} $\\frac$ #~^",
    "two\nlines \x1b[2J ../..",
]
SHOWN = [*NAMES[:3], "two lines \\x1b[2J ../.."]
OUTPUT = "<b>T</b> $_{"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scenario = heater(
        name="</title><i>& Δθ 温度",
        description="<img src=x onerror=alert(1)>",
        plant={"outputs": [OUTPUT]},
        controller={"constraints": [{"output": OUTPUT, "upper": 1.08, "risk": 0.45}]},
        experiment=[{"name": name, "runs": runs} for name, runs in zip(NAMES, (12, 1, 2, 2), strict=True)],
    )
    out = tmp_path_factory.mktemp("report")
    (out / "figures").mkdir()
    for name in ("mine.png", "histograms-7.png"):
        (out / "figures" / name).touch()
    return ddsmpc.run(scenario, out=out, workers=1)


def test_json_and_csv_hold_the_summary(results):
    assert json.loads((results.folder / "summary.json").read_text()) == results.summary
    assert [entry["name"] for entry in results.experiments] == NAMES
    assert results.experiments[1]["average_cost_stderr"] is None
    with (results.folder / "summary.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["name"] for row in rows] == [SHOWN[0], f"'{SHOWN[1]}", *SHOWN[2:]]
    assert float(rows[0]["average_cost"]) == results.experiments[0]["average_cost"]
    assert float(rows[0]["step_seconds.p99"]) == results.experiments[0]["step_seconds"]["p99"]


def test_names_choose_no_paths_and_only_stale_figures_go(results):
    assert all(re.fullmatch(r"[a-z0-9-]+", path.name) for path in (results.folder / "raw").iterdir())
    figures = {path.name for path in (results.folder / "figures").iterdir()}
    assert {"mine.png", "trajectories.png", "trajectories-2.pdf", "histograms.pdf"} <= figures
    assert "histograms-7.png" not in figures


def test_the_terminal_shows_names_as_text(results):
    text = repr(results)
    assert "[bold]" in text and "\\x1b[2J" in text and "\x1b" not in text


def test_latex_shows_names_as_text(results):
    source = (results.folder / "tables.tex").read_text()
    assert r"{[}\_a{]} \textbackslash{}input\{x\} \$\textbackslash{}frac\$ \#\textasciitilde{}" in source
    for layout, body in re.findall(r"begin\{tabular\}\{(\w+)\}(.*?)\\end\{tabular", source, re.S):
        rows = [line for line in body.splitlines() if line.endswith("\\\\")]
        assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [len(layout) - 1] * 5


def test_latex_compiles_the_tables(results):
    require_latex()
    document = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{tables}\end{document}"
    done = subprocess.run(["pdflatex", "-halt-on-error", document], cwd=results.folder, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]


def test_the_page_in_a_browser(results, tmp_path):
    alone = shutil.copy(results.folder / "report.html", tmp_path)
    with browser_page(tmp_path) as page:
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.goto(f"file://{alone}")
        assert [url for url in requests if not url.startswith("data:")] == [
            f"file://{alone}"
        ] and not complaints
        assert page.title() == "</title><i>& Δθ 温度 - ddsmpc"
        assert page.locator("script, b, i, img[src=x]").count() == 0
        first = page.locator("table").first
        assert first.locator("td:first-child").all_text_contents() == SHOWN
        cost = float(first.locator("td").nth(4).inner_text().split()[0])
        assert cost == pytest.approx(results.experiments[0]["average_cost"], abs=1e-3)
        for name in ("trajectories", "violations", "histograms", "profile"):
            assert page.locator(f"#{name} img").evaluate("image => image.naturalWidth") > 500
        page.locator("summary").first.click()
        assert page.get_by_text("controller.horizon").first.is_visible()
        page.set_viewport_size({"width": 380, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_the_figures_show_the_raw_results(results):
    import numpy as np
    from matplotlib import rc_context

    from ddsmpc.core.plot_style import STYLE
    from ddsmpc.scenarios.reports import figures

    with rc_context(STYLE):
        axes = {chart.name: chart.figure.axes[0] for chart in figures.charts(results.report())}
    y = results.raw(NAMES[0])["y"][..., 0]
    median, setpoint, bound = (line.get_ydata() for line in axes["trajectories"].lines)
    np.testing.assert_allclose([median, setpoint], [np.median(y, axis=0), np.ones(8)])
    rate, risk = (line.get_ydata() for line in axes["violations"].lines)
    np.testing.assert_allclose(rate, 100 * (y > 1.08).mean(axis=0))
    assert (bound[0], risk[0]) == (1.08, 45)


@pytest.mark.parametrize(("share", "text"), [(0, "0.0%"), (1e-4, "0.01%"), (0.031, "3.1%"), (None, "-")])
def test_a_rare_violation_is_not_rounded_away(share, text):
    assert tables.percent(share) == text

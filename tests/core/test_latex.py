import subprocess

import pytest
from optional_tools import require_latex

from ddsmpc.core.latex import DEFINITION, latex


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("Δθ_1", r"\ensuremath{\mathrm{\Delta}}\ensuremath{\theta}\_1"),
        ("k\u2126", r"k\ensuremath{\mathrm{\Omega}}"),
        ("έ", r"\ensuremath{\acute{\ensuremath{\varepsilon}}}"),
        ("CO₂ m³", r"CO\textsubscript{2} m\textsuperscript{3}"),
        ("tempe\u0301rature °C", "température °C"),
        ("温\udc80", r"\ddsmpcchar{温}{6E29}{[U+DC80]}"),
    ],
    ids=ascii,
)
def test_a_name_is_spelled_in_latex(text, source):
    assert latex(text) == source


def test_every_character_compiles(tmp_path):
    require_latex()
    codes = [*range(0x3100), *range(0xFB00, 0xFB10), 0x6E29, 0xDC80, 0xFEFF, 0xFFFD, 0x1F525]
    lines = [latex("".join(map(chr, codes[start : start + 16]))) for start in range(0, len(codes), 16)]
    caption = rf"\begin{{table}}\caption[a]{{{latex('Δθ ж ą č ≤ µ')}}}\end{{table}}"
    body = "\n\n".join([DEFINITION, DEFINITION, caption, *lines])
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, [line for line in done.stdout.splitlines() if line.startswith(("!", "l."))]

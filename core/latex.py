"""Any text as LaTeX that compiles with no package."""

from __future__ import annotations

import unicodedata

from ddsmpc.core.text import printable

# It sets a character that the engine knows, and else shows its code point. A document must hold it once.
DEFINITION = (
    r"\ifdefined\ddsmpcchar\else\DeclareRobustCommand\ddsmpcchar[2]{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[U+#2]}\fi\fi}\fi"
)


def _table(characters: str, words: str, form: str) -> dict[str, str]:
    return {char: form % word for char, word in zip(characters, words.split(), strict=True)}


def _span(first: int, last: int) -> str:
    return "".join(map(chr, range(first, last + 1)))


_GREEK_SMALL = (
    r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi \rho "
    r"\varsigma \sigma \tau \upsilon \varphi \chi \psi \omega"
)
_GREEK_CAPITALS = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P \Sigma T \Upsilon \Phi X \Psi \Omega"
)
_SYMBOLS = (
    r"\vartheta \phi \varpi \varrho \epsilon \mu \Delta \pm \mp - \leq \geq \neq \approx \infty \surd "
    r"\partial \nabla \Sigma \int \cdot \prime"
)
_MATH = r"\ensuremath{%s}"
_ESCAPES = (
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # after a line break these would be read as its argument
    | _table("\\~^<>|", "backslash asciitilde asciicircum less greater bar", r"\text%s{}")
    | _table(_span(0x3B1, 0x3C9), _GREEK_SMALL, _MATH)
    | _table(_span(0x391, 0x3A1) + _span(0x3A3, 0x3A9), _GREEK_CAPITALS, r"\ensuremath{\mathrm{%s}}")
    | _table("ϑϕϖ\u03f1ϵµ∆±∓\u2212≤≥≠≈∞√∂∇∑∫⋅\u2032", _SYMBOLS, r"\ensuremath{{%s}}")
    | _table("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0 1 2 3 4 5 6 7 8 9 + -", r"\textsuperscript{%s}")
    | _table("₀₁₂₃₄₅₆₇₈₉₊₋", "0 1 2 3 4 5 6 7 8 9 + -", r"\textsubscript{%s}")
    # LaTeX knows these, and stops because its default font encoding lacks them.
    | _table(
        "ÐðÞþĐđŊŋĄąĘęĮįŲųǪǫ\u02db«»\u2039\u203a\u201a„",
        r"\DH \dh \TH \th \DJ \dj \NG \ng \k{A} \k{a} \k{E} \k{e} \k{I} \k{i} \k{U} \k{u} \k{O} \k{o} \k{} "
        r"\guillemotleft \guillemotright \guilsinglleft \guilsinglright \quotesinglbase \quotedblbase",
        r"{\fontencoding{T1}\selectfont%s}",
    )
)


def latex(text: str) -> str:
    return "".join(map(_escaped, unicodedata.normalize("NFC", printable(text))))


def _escaped(char: str) -> str:
    if char in _ESCAPES:
        return _ESCAPES[char]
    if ord(char) < 0x100:  # LaTeX sets all the rest of Latin-1
        return char
    base = unicodedata.normalize("NFD", char).removesuffix("\u0301")
    if "GREEK" in unicodedata.name(char, "") and base in _ESCAPES:
        return _MATH % rf"\acute{{{_ESCAPES[base]}}}"
    code = f"{ord(char):04X}"
    return rf"\ddsmpcchar{{{char}}}{{{code}}}" if char.isprintable() else f"{{[U+{code}]}}"

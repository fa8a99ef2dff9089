"""C that is written for double, respelt for float. Comments, strings and casts to double stay."""

from __future__ import annotations

import re

import numpy as np

_WORDS = {"double": "float", "sqrt": "sqrtf", "fabs": "fabsf", "HUGE_VAL": "HUGE_VALF"}
_TOKEN = re.compile(
    r"""(?P<kept>/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\\n])*"|(?<!sizeof)\(double\))"""
    r"|(?P<number>(?<![\w.])(?:(?:\d+\.\d*|\.\d+)(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.]))"
    rf"|\b(?:{'|'.join(_WORDS)})\b",
    re.DOTALL,
)
_SHORT = 8  # characters. A longer literal is data, and loses the digits that a float does not have.


def in_single(files: dict[str, str]) -> dict[str, str]:
    return {
        path: _TOKEN.sub(_respelt, text) if path.endswith((".c", ".h")) else text
        for path, text in files.items()
    }


def _respelt(token: re.Match[str]) -> str:
    text = token[0]
    if token["number"]:
        with np.errstate(over="ignore"):
            rounded = np.float32(text)
        if len(text) <= _SHORT:
            return f"{text}f"
        return f"{rounded!s}f" if np.isfinite(rounded) else "HUGE_VALF"
    return text if token["kept"] else _WORDS[text]

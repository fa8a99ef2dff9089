"""Names, numbers and users' text as C, and the files that ship with the package."""

from __future__ import annotations

import re
import textwrap
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from ddsmpc.core.errors import SettingsError

_HERE = Path(__file__).parent

_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int "
    "long register restrict return short signed sizeof static struct switch typedef union unsigned void "
    "volatile while"
)
# With the folder on the search path, NAME.h or libNAME.a would hide these.
_SYSTEM_FILES = (
    "assert complex ctype errno fenv inttypes iso646 limits locale math setjmp signal stdalign stdarg "
    "stdatomic stdbool stddef stdint stdio stdlib stdnoreturn string tgmath threads time uchar wchar "
    "wctype alloca endian features pthread sched strings unistd c m gcc ipopt arduino"
)
_WINDOWS_DEVICES = r"(?i)aux|con|nul|prn|(com|lpt)[1-9]"


def identifier(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        reason = (
            "is not a C identifier of at most 64 letters, digits and underscores that starts with a letter"
        )
    elif name in _KEYWORDS.split():
        reason = "is a keyword of C, not an identifier"
    elif name.lower() in (*_SYSTEM_FILES.split(), "ddsmpc"):
        reason = "belongs to a header or a library that the export needs"
    elif re.fullmatch(_WINDOWS_DEVICES, name):
        reason = "is that of a device on Windows, where no file can have it"
    else:
        return name
    raise SettingsError(f"The name {name!r} {reason}. Give another, such as 'room_heater'.")


def plain(text: str) -> str:
    """For a C comment or Markdown's backticks. Whatever could end either one becomes an underscore."""
    return "".join(char if char.isalnum() or char in " .,:;/()[]<>=+-%°" else "_" for char in text)


def quoted(text: str) -> str:
    """A C string. Octal escapes have a fixed length, and question marks could form trigraphs."""
    safe = set(range(0x20, 0x7F)) - set(b'"\\?*')
    content = text.encode(errors="replace")[:4000]  # C99 guarantees only 4095 characters
    return '"' + "".join(chr(byte) if byte in safe else f"\\{byte:03o}" for byte in content) + '"'


def literal(value: Any) -> str:
    """A C literal that reads back as exactly the same number."""
    return {"inf": "HUGE_VAL", "-inf": "-HUGE_VAL", "nan": "NAN"}.get(repr(value), repr(value))


def array(name: str, values: Any, qualifiers: str = "static const") -> str:
    """A flat array of ints or doubles. C has no empty ones, so those get one zero."""
    numbers = np.ravel(values)
    kind = "int" if numbers.dtype.kind == "i" else "double"
    body = ", ".join(map(literal, numbers.tolist() or [0]))
    if len(body) > 60:
        body = "\n" + textwrap.indent(re.sub(r"(.{60,100},) ", "\\1\n", body), "    ") + "\n"
    return f"{qualifiers} {kind} {name}[] = {{{body}}};"


def render(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.j2").render(values)


def shipped(*paths: str) -> dict[str, str]:
    """Fixed C sources, by their paths in an exported folder."""
    return {path: (_HERE / "c" / path).read_text(encoding="utf-8") for path in paths}


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(plain=plain, quoted=quoted)
    return environment

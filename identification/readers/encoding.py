"""The encoding of a text file."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

from ddsmpc.core.errors import DataError, SettingsError
from ddsmpc.identification.readers.table import ReadOptions, folded

ENCODING_BYTES = 2**18  # read to guess the encoding; enough to hold any header
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    "utf-8",  # a UTF-8 file may have one damaged byte
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "mac_roman",
    "cp850",
    "cp932",
    "gb18030",
    "cp949",
)


def find_encoding(start: bytes, origin: str, options: ReadOptions) -> str:
    if options.encoding is not None:
        try:
            start.decode(options.encoding, "replace")
        except (LookupError, UnicodeError):
            raise SettingsError(
                f'encoding {options.encoding!r} is unknown. Give one such as "cp1252".'
            ) from None
        return options.encoding
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16 without a byte-order mark, every other byte of ASCII text is zero.
    even, odd = start[0:2000:2], start[1:2000:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            return name
    # Text has almost no control characters, and binary data has about 80 in 1000 bytes.
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start[:1000].rstrip(b"\0"))) > 10:
        raise DataError(
            f"{origin} is not a text, xlsx, MAT, NPZ or Parquet file. Unpack it, or export it as CSV."
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _code_page(start, options.wanted)
    return "utf-8"


def _code_page(start: bytes, wanted: Sequence[str]) -> str:
    """The code page in which the wanted column names appear. Numbers read the same in every one."""
    top = b"\n".join([line for line in start.splitlines() if not line.isascii()][:200])
    names = [folded(name) for name in wanted if not name.isascii()]
    for candidate in _CODE_PAGES if names else ():
        text = folded(top.decode(candidate, "replace"))
        if all(name in text for name in names):
            return candidate
    if re.search(rb"[\x80-\xff]{4}", top):  # western text has no such runs
        from charset_normalizer import from_bytes

        if (guess := from_bytes(top, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()) is not None:
            return guess.encoding
    return "cp1252"

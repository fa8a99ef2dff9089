"""Keeping an export's public header, and the names in it, apart from its internal ones."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import PurePosixPath

# Comments, strings, and the endings from which a macro builds a public name, are not names themselves.
_NAME = re.compile(r"""/\*.*?\*/|"(?:\\.|[^"\\\n])*"|\b(?:PUBLIC|CONSTANT)\(\w+\)|(\w+)""", re.DOTALL)


def without_clashes(files: Mapping[str, str], name: str) -> dict[str, str]:
    """Renames each internal name that NAME.h declares too, as `solve_step` is for a controller named "solve".

    The internal files reach public names only through the macros of names.h.
    """
    prefixes = f"{name}_", f"{name.upper()}_"
    public = {word for word in _NAME.findall(files[f"{name}.h"]) if word.startswith(prefixes)}

    def renamed(found: re.Match[str]) -> str:
        return f"{found[1]}_internal" if found[1] in public else found[0]

    return {
        path: _NAME.sub(renamed, text) if "/" in path and any(word in text for word in public) else text
        for path, text in files.items()
    }


def without_namesake(files: Mapping[str, str], name: str) -> dict[str, str]:
    """Renames an internal header that is called NAME.h too, in either case.

    A build that has src/ on its include path, or all files in one folder, would take one for the other.
    """
    renamed = dict(files)
    for old in map(PurePosixPath, files):
        if old.parent.name and old.name.lower() == f"{name.lower()}.h":
            new = old.with_name(f"ddsmpc_{old.name}")
            renamed[str(new)] = renamed.pop(str(old))
            for path, text in renamed.items():
                if path == "Makefile":
                    renamed[path] = text.replace(f" {old} ", f" {new} ")
                elif "/" in path:  # the files at the top mean the public header
                    renamed[path] = text.replace(f'#include "{old.name}"', f'#include "{new.name}"').replace(
                        f'#include "../{old}"', f'#include "../{new}"'
                    )
    return renamed

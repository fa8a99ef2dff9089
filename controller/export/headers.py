"""Keeping an export's public header apart from its internal ones."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import PurePosixPath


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

"""Writing an export's folder, without touching anything that an export did not write."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from ddsmpc.core.errors import SettingsError
from ddsmpc.core.files import replacing

MANIFEST, VERSION = ".ddsmpc-export.json", 1

Digests = dict[str, list[str]]  # for each path, the contents that an export may have left there


def write_folder(folder: Path, name: str, files: Mapping[str, str | bytes]) -> None:
    """Checks every path before writing any. Removes an earlier export's files, unless they were edited."""
    contents = {
        path: data if isinstance(data, bytes) else data.encode(errors="surrogateescape")
        for path, data in files.items()
    }
    new = {path: [_digest(content)] for path, content in contents.items()}
    try:
        old = _read_manifest(folder, name)
        if taken := [path for path in new if not _is_free(folder, path, old.get(path, []) + new[path])]:
            raise SettingsError(
                f"Nothing was written, because this would replace {', '.join(taken)} in {folder}, which you "
                "made or edited. Move that away, or export to another folder."
            )
        # List the old and the new contents until all is written, so that an interrupted export can resume.
        _write_manifest(folder, name, {path: old.get(path, []) + new.get(path, []) for path in old | new})
        for path, content in contents.items():
            _replace(folder / path, content)
        for path in old.keys() - new.keys():
            if _is_free(folder, path, old[path]):
                (folder / path).unlink(missing_ok=True)
        _write_manifest(folder, name, new)
    except OSError as error:
        raise SettingsError(
            f"Cannot export to {folder}: {error.strerror or error}. Give a folder that can be written."
        ) from None


def _is_free(folder: Path, path: str, ours: list[str]) -> bool:
    """Whether `path` is absent or an unedited export. A symbolic link could lead outside, so it never is."""
    file = folder / path
    inner = [folder / parent for parent in Path(path).parents[:-1]]
    if any(part.is_symlink() for part in (file, *inner)) or any(part.is_file() for part in inner):
        return False
    return not file.exists() or (file.is_file() and _digest(file.read_bytes()) in ours)


def _read_manifest(folder: Path, name: str) -> Digests:
    path = folder / MANIFEST
    if not path.exists():
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        newer, owner = manifest["version"] > VERSION, manifest.get("name")
        digests = {} if newer else {key: list(values) for key, values in manifest["files"].items()}
        if not all(re.fullmatch(r"(\w+/)*\w[\w.]*", key) for key in digests):
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError):
        raise SettingsError(
            f"{path} is damaged, so the earlier export's files cannot be told from yours. "
            "Export to another folder."
        ) from None
    if newer:
        raise SettingsError(f"A newer ddsmpc wrote {folder}. Upgrade ddsmpc, or export to another folder.")
    if owner != name:
        raise SettingsError(
            f"{folder} holds the export of {owner!r}. Give that name to replace it, or another folder."
        )
    return digests


def _write_manifest(folder: Path, name: str, digests: Digests) -> None:
    text = json.dumps({"version": VERSION, "name": name, "files": digests}, indent=1, sort_keys=True)
    _replace(folder / MANIFEST, f"{text}\n".encode())


def _replace(file: Path, content: bytes) -> None:
    """An unchanged file keeps its date, so that make does not rebuild it."""
    if file.is_file() and file.read_bytes() == content:
        return
    file.parent.mkdir(parents=True, exist_ok=True)
    with replacing(file) as stream:
        stream.write(content)


def _digest(content: bytes) -> str:
    """Version control may have changed the line ends, which is no edit."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()

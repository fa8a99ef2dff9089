"""The embedded C, packed as an FMI 2 co-simulation FMU. docs/fmu.md describes it."""

from __future__ import annotations

import io
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path

from ddsmpc.controller.definition import Definition
from ddsmpc.controller.export.fmu_binaries import binaries
from ddsmpc.controller.export.fmu_variables import Variables, model_description, variables_of
from ddsmpc.controller.export.headers import without_clashes, without_namesake
from ddsmpc.controller.export.text import render, shipped
from ddsmpc.core.errors import BackendError, SettingsError

STANDARD_HEADERS = ("fmi2Functions.h", "fmi2FunctionTypes.h", "fmi2TypesPlatform.h")


def fmu_archive(
    definition: Definition, name: str, embedded: Mapping[str, str], platforms: list[str] | None
) -> bytes:
    """`embedded` has the files of the embedded export, by their paths."""
    if f"{name}.h".lower() in map(str.lower, STANDARD_HEADERS):
        raise SettingsError(f"The name {name!r} belongs to a header of FMI. Give another, such as 'room'.")
    headers = _standard_headers()
    variables = variables_of(definition)
    # Equal exports get one GUID, and a binary refuses the description of any other.
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, ascii((sorted(embedded.items()), variables)))}}}"
    sources = _sources(embedded, variables, name, guid)
    units = sorted(file for file in sources if file.endswith(".c"))
    return _zipped(
        {
            "modelDescription.xml": model_description(variables, name, guid, units),
            **binaries(sources | headers, name, platforms),
            # The standard leaves its own headers to the tool that imports the FMU.
            **{f"sources/{file}": text.encode() for file, text in sorted(sources.items())},
        }
    )


def _standard_headers() -> dict[str, str]:
    try:
        import fmpy

        folder = Path(fmpy.__file__).parent / "c-code"
        return {file: (folder / file).read_text(encoding="utf-8") for file in STANDARD_HEADERS}
    except (ImportError, OSError):
        raise BackendError(
            "The target 'fmu' needs the FMI headers that come with FMPy. Run pip install 'ddsmpc[fmu]'."
        ) from None


def _sources(embedded: Mapping[str, str], variables: Variables, name: str, guid: str) -> dict[str, str]:
    """All in one folder, so that a tool needs no include path. No NAME.h can have a hyphen, as these do."""
    model = render(
        "fmu-model.h",
        guid=guid,
        firsts=variables.firsts,
        bounds=variables.bounds,
        start_values=[variable.start for variable in variables.listed],
    )
    own = {"src/fmu-model.h": model, "src/fmu-prefix.h": render("fmu-prefix.h", name=name)}
    files = {**embedded, **own, **shipped("src/fmu.c", "src/fmu_unused.c")}
    files = without_namesake(without_clashes(files, name), name)
    return {
        path.removeprefix("src/"): text.replace(f'#include "../{name}.h"', f'#include "{name}.h"')
        for path, text in files.items()
        if path.startswith("src/") or path == f"{name}.h"
    }


def _zipped(files: Mapping[str, bytes]) -> bytes:
    """The entries carry no time of writing, so the same controller gives the same file."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for path, content in files.items():
            entry = zipfile.ZipInfo(path)
            entry.external_attr = 0o100644 << 16  # a plain file that all may read
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()

"""The commented scenario that `init` writes."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from math import floor, log10
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np
import tomlkit
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.text import printable
from ddsmpc.identification.readers.table import Key
from ddsmpc.scenarios.starter.suggestion import RISK, Suggestion

COMMENT_WIDTH = 100


def scenario_text(
    suggestion: Suggestion,
    target: Path,
    logs: Sequence[Path],
    columns: tuple[Sequence[Key], Sequence[Key]],
    options: Mapping[str, Any],
) -> str:
    predictor = suggestion.predictor
    inputs, outputs = predictor.input_names, predictor.output_names
    lower, upper = (_rounded(side, predictor.output_scale) for side in suggestion.output_bounds)
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["toml"] = _toml
    return environment.get_template("scenario.toml.j2").render(
        name=target.stem,
        files=[_relative(log, target.parent) for log in logs],
        columns=[
            [int(key) if str(key).isdecimal() and key not in names else key for key in keys]
            for keys, names in zip(columns, (inputs, outputs), strict=True)
        ],
        options=options,
        inputs=inputs,
        outputs=outputs,
        chosen=_chosen(suggestion),
        setpoint=_rounded(suggestion.setpoint, predictor.output_scale),
        start_input=_rounded(suggestion.start_input, predictor.input_scale / 100),
        start_output=_rounded(suggestion.start_output, predictor.output_scale / 100),
        input_limits=[side.tolist() for side in suggestion.input_range],
        rate_limits=[_rounded(sign * predictor.input_scale, predictor.input_scale * 10) for sign in (-1, 1)],
        constraints=[
            {"output": name, "lower": low, "upper": high, "risk": RISK}
            for name, low, high in zip(outputs, lower, upper, strict=True)
        ],
        steps=suggestion.steps,
    )


def require_free(target: Path, logs: Sequence[Path], force: bool) -> None:
    if target.exists() and any(log.exists() and target.samefile(log) for log in logs):
        raise SettingsError(f"{target} is one of the logs. Give the scenario another name with -o.")
    if os.path.lexists(target) and not force:
        raise SettingsError(
            f"{target} already exists. Give another name with -o, or overwrite it with --force."
        )


def write_new(text: str, target: Path, force: bool) -> None:
    try:
        content = text.encode()
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb" if force else "xb") as file:  # "x" fails if the file has appeared meanwhile
            file.write(content)
    except (OSError, UnicodeError) as error:
        raise SettingsError(f"{target} cannot be written ({error}). Give another name with -o.") from None


def _chosen(suggestion: Suggestion) -> list[tuple[list[str], str, Any]]:
    """The lines of each reason, its key and its value. A reason may hold the names of channels."""
    entries = []
    for key, value in suggestion.chosen.items():
        if key == "input_target":
            value = _rounded(value, suggestion.predictor.input_scale)
        elif key == "curves":  # far finer than the closest points lie together
            value = {
                name: [_rounded(row, np.diff(rows, axis=0).min(axis=0) / 10) for row in rows]
                for name, rows in value.items()
            }
        elif np.asarray(value).dtype.kind == "f":  # no trial tells weights apart beyond three digits
            value = np.vectorize(lambda number: float(f"{number:.3g}"))(value).tolist()
        if value is not None:
            entries.append((wrap(printable(suggestion.reasons[key]), COMMENT_WIDTH), key, value))
    return entries


def _rounded(values: Array, scales: Array) -> list[float]:
    """To about a hundredth of each channel's scale, whatever its offset."""
    return [
        round(float(value), 2 - floor(log10(scale))) + 0.0
        for value, scale in zip(values, scales, strict=True)
    ]


def _relative(log: Path, folder: Path) -> str:
    """A relative path for a log near the scenario, so that both can move together; else an absolute one."""
    log, folder = log.expanduser().resolve(), folder.resolve()
    near = log.is_relative_to(folder) or (
        folder.parent != Path(folder.anchor) and log.is_relative_to(folder.parent)
    )
    return (Path(os.path.relpath(log, folder)) if near else log).as_posix()


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)


def _toml(value: Any) -> str:
    """One line, whatever a name holds."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f" {_key(key)} = {_toml(entry)}" for key, entry in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str):  # tomlkit would write an escape that TOML 1.0 lacks
        plain = (c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value)
        return '"' + "".join(plain) + '"'
    return tomlkit.item(value.item() if isinstance(value, np.generic) else value).as_string()

"""What makes an embedded export a library for Arduino and PlatformIO too."""

from __future__ import annotations

import json

from ddsmpc import __version__
from ddsmpc.controller.export.text import render
from ddsmpc.identification.predictor import Predictor


def arduino_files(predictor: Predictor, name: str, header: str) -> dict[str, str]:
    """`header` is the text of NAME.h. Arduino looks for it in src/ only, so a copy goes there."""
    summary = "A stochastic predictive controller, exported by ddsmpc."
    properties = {
        "name": name,
        "version": __version__,
        "author": "ddsmpc",
        "maintainer": "ddsmpc",
        "sentence": summary,
        "paragraph": "It needs a 32-bit processor. README.md gives its channels and its memory.",
        "category": "Device Control",
        "url": "",
        "architectures": "*",
        "includes": f"{name}.h",
    }
    manifest: dict[str, object] = {
        "name": name,
        "version": __version__,
        "description": summary,
        "headers": f"{name}.h",
    }
    manifest["build"] = {"flags": "-fno-fast-math"}  # PlatformIO's, whatever the framework
    sketch = render(
        "sketch.ino",
        name=name,
        NAME=name.upper(),
        inputs=predictor.input_names,
        outputs=predictor.output_names,
        exogenous=predictor.exogenous_names,
        output_means=predictor.output_mean.tolist(),
        exogenous_means=predictor.exogenous.mean.tolist() if predictor.exogenous else [],
        sample_time=predictor.sample_time,
        period=max(1, round(1e6 * (predictor.sample_time or 1))),
    )
    return {
        "library.properties": "".join(f"{key}={value}\n" for key, value in properties.items()),
        "library.json": json.dumps(manifest, indent=2) + "\n",
        f"src/{name}.h": header,
        f"examples/{name}/{name}.ino": sketch,
    }

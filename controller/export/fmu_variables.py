"""The variables of a controller's FMU, and the modelDescription.xml that lists them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from numpy.typing import ArrayLike

from ddsmpc import __version__
from ddsmpc.controller.alerts import KINDS
from ddsmpc.controller.definition import Definition
from ddsmpc.core.unlimited import UNLIMITED

# XML cannot hold these, or FMI forbids them in a name.
_FORBIDDEN = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Variable:
    name: str
    start: float
    description: str
    causality: str
    is_channel: bool


@dataclass
class Variables:
    """A variable's place in `listed` is its value reference. New groups go last, so that those stay."""

    listed: list[Variable] = field(default_factory=list)
    firsts: dict[str, int] = field(default_factory=dict)  # of each group, by its name in c/src/fmu.c
    bounds: dict[str, dict[str, int]] = field(default_factory=dict)  # the sides of each named constraint

    def add(
        self,
        group: str,
        names: Sequence[str],
        starts: ArrayLike,
        description: str,
        causality: str = "input",
    ) -> None:
        self.firsts.setdefault(group, len(self.listed))
        is_channel = group in ("MEASUREMENTS", "EXOGENOUS", "COMMANDS")
        for name, start in zip(names, np.ravel(starts).tolist(), strict=True):
            self.listed.append(Variable(name, float(start), description, causality, is_channel))

    def unique_names(self) -> list[str]:
        """Where two would have one name, a channel keeps it, and the other gets an underscore more."""
        names: dict[int, str] = {}
        for index, variable in sorted(enumerate(self.listed), key=lambda pair: not pair[1].is_channel):
            name = _FORBIDDEN.sub("_", variable.name)
            while not name or name in names.values():
                name += "_"
            names[index] = name
        return [names[index] for index in range(len(names))]


def variables_of(definition: Definition) -> Variables:
    predictor, first = definition.predictor, definition.fresh_memory().inputs
    inputs, outputs = predictor.input_names, predictor.output_names
    sides, limits = definition.spec.half_spaces, definition.spec.actuators
    means = predictor.exogenous.mean if predictor.exogenous else np.zeros(0)
    resting = np.clip(predictor.input_mean, limits.lower, limits.upper)

    found = Variables()
    found.add("MEASUREMENTS", outputs, predictor.output_mean, "A measurement; NaN is a lost sample")
    found.add("EXOGENOUS", predictor.exogenous_names, means, "An exogenous signal's present value")
    found.add("SETPOINTS", [f"{name}_setpoint" for name in outputs], first.setpoints[0], "The value to hold")
    found.add("PRICES", [f"{name}_price" for name in inputs], first.prices[0], "The cost of one unit")
    for side, sign, owners in (("lower", -1, sides.lower_of), ("upper", 1, sides.upper_of)):
        for owner, limit in zip(owners, sides.upper.tolist(), strict=False):
            if owner:
                found.bounds.setdefault(owner, {})[side] = len(found.listed)
                found.add("BOUNDS", [f"{owner}_{side}"], sign * limit, "A limit; an infinite one is lifted")
    period = "Seconds between samples; with 0, each communication step is one"
    found.add("SAMPLE_TIME", ["sample_time"], predictor.sample_time or 0, period, "parameter")
    found.add("COMMANDS", inputs, resting, "An input to apply to the plant", "output")
    found.add(
        "STATUS", ["status"], 0, "0 optimal, 1 candidate, 2 softened, 3 infeasible, 4 bad input", "output"
    )
    bits = ", ".join(f"{1 << bit} {kind}" for bit, kind in enumerate(KINDS))
    found.add("ALERTS", ["alerts"], 0, f"The sum of those that hold: {bits}", "output")
    for group, side in (("LOWERS", "lower"), ("UPPERS", "upper"), ("FALLS", "fall"), ("RISES", "rise")):
        values = np.clip(getattr(limits, side), -UNLIMITED, UNLIMITED)
        found.add(
            group, [f"{name}_{side}" for name in inputs], values, "A hard limit on an input or its change"
        )
    for owner, limit in zip(limits.shared_names, limits.shared_upper.tolist(), strict=True):
        if owner:
            found.bounds[owner] = {"upper": len(found.listed)}
            found.add("BOUNDS", [f"{owner}_upper"], limit, "A hard limit that inputs share")
    return found


def model_description(variables: Variables, name: str, guid: str, sources: Sequence[str]) -> bytes:
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=name,
        guid=guid,
        description="A stochastic predictive controller",
        generationTool=f"ddsmpc {__version__}",
        variableNamingConvention="flat",
    )
    interface = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=name,
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    files, categories = SubElement(interface, "SourceFiles"), SubElement(root, "LogCategories")
    for source in sources:
        SubElement(files, "File", name=source)
    for category in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=category)
    if period := variables.listed[variables.firsts["SAMPLE_TIME"]].start:
        # Without a stop time tools take one second, which may be less than a sample.
        SubElement(root, "DefaultExperiment", stopTime=repr(100 * period), stepSize=repr(period))
    root.extend([_model_variables(variables), _model_structure(variables)])
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="UTF-8", xml_declaration=True))


def _model_variables(variables: Variables) -> Element:
    parent = Element("ModelVariables")
    variability = {"input": "continuous", "parameter": "fixed", "output": "discrete"}
    for reference, (variable, name) in enumerate(
        zip(variables.listed, variables.unique_names(), strict=True)
    ):
        scalar = SubElement(
            parent,
            "ScalarVariable",
            name=name,
            valueReference=str(reference),
            description=variable.description,
            causality=variable.causality,
            variability=variability[variable.causality],
        )
        start = {} if variable.causality == "output" else {"start": repr(variable.start)}
        is_integer = reference in (variables.firsts["STATUS"], variables.firsts["ALERTS"])
        SubElement(scalar, "Integer" if is_integer else "Real", start)
    return parent


def _model_structure(variables: Variables) -> Element:
    """Outputs change in a step only, so they depend on no input directly and close no algebraic loop."""
    parent = Element("ModelStructure")
    for tag in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(parent, tag)
        for reference in range(variables.firsts["COMMANDS"], variables.firsts["LOWERS"]):
            SubElement(unknowns, "Unknown", index=str(reference + 1), dependencies="")
    return parent

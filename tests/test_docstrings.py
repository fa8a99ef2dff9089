"""Every public function, class and method has a docstring that names its parameters, and an example."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import ddsmpc
from ddsmpc.controller.controller import Guarantees
from ddsmpc.controller.robustness import Robustness
from ddsmpc.formulations.constraints import HalfSpaces
from ddsmpc.formulations.terminal.design import Terminal
from ddsmpc.identification.checking.assessment import Assessment
from ddsmpc.identification.checking.finding import Finding
from ddsmpc.identification.features.maps import Polynomial
from ddsmpc.scenarios.results import Comparison, Results
from ddsmpc.scenarios.scenario import Experiment, Scenario

# Users hold these, although `ddsmpc` does not export their names.
RETURNED = (
    Assessment,
    Comparison,
    Experiment,
    Finding,
    Guarantees,
    HalfSpaces,
    Robustness,
    Polynomial,
    Results,
    Scenario,
    Terminal,
)


def public_objects():
    """Each function and class, and each method and property that a class defines, by name."""
    found = {name: getattr(ddsmpc, name) for name in ddsmpc.__all__}
    found |= {cls.__name__: cls for cls in RETURNED}
    for owner in list(filter(inspect.isclass, found.values())):
        for name, member in vars(owner).items():
            member = getattr(member, "__func__", member)  # of a class method or a static method
            if not name.startswith("_") and (inspect.isfunction(member) or is_property(member)):
                found[f"{owner.__name__}.{name}"] = member
    return found


def is_property(value):
    return isinstance(value, property | cached_property)


def parameter_names(value):
    """A class counts only a constructor of its own, which for a dataclass takes its fields."""
    if inspect.isclass(value):
        constructors = [vars(value).get(name) for name in ("__init__", "__new__")]
        functions = [getattr(constructor, "__func__", constructor) for constructor in constructors]
        own = [f for f in functions if inspect.isfunction(f) and f.__module__ not in ("enum", "typing")]
        return [name for function in own for name in parameter_names(function)]
    names = inspect.signature(value).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def described_names(docstring):
    """The names that head an entry under Parameters or Attributes, as in `lower, upper : float`."""
    sections = re.findall(r"(?ms)^(?:Parameters|Attributes)\n-+\n(.*?)(?=^[^\n]+\n---|\Z)", docstring)
    headings = [line for section in sections for line in section.splitlines() if line[:1].strip()]
    return {name.strip(" *") for line in headings for name in line.partition(":")[0].split(",")}


PUBLIC = public_objects()
CALLABLES = [name for name, value in PUBLIC.items() if not is_property(value)]
DOCSTRINGS = {name: inspect.cleandoc(value.__doc__ or "") for name, value in PUBLIC.items()}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_exists_and_does_not_point_to_files_that_are_not_installed(name):
    assert DOCSTRINGS[name] and "docs/" not in DOCSTRINGS[name]


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_describes_every_parameter(name):
    assert not set(parameter_names(PUBLIC[name])) - described_names(DOCSTRINGS[name])


@pytest.mark.parametrize("name", [name for name in PUBLIC if name in CALLABLES or ">>>" in DOCSTRINGS[name]])
def test_an_example_runs_by_itself_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {}, name, None, 0), []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert result.attempted, "the docstring has no example"
    assert not result.failed, "".join(report)
    assert not list(tmp_path.iterdir())

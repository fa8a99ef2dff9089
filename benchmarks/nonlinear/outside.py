"""The equations of the public package pcgym."""

import builtins
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import casadi

INSTALL = "pip install --no-deps -c constraints.txt pcgym"


def pcgym_model(name: str) -> Any:
    """A model that maps CasADi symbols for the state and the inputs to a list of rates."""
    return getattr(_models(), name)(int_method="casadi")


@cache
def _models() -> ModuleType:
    """Loads one file alone, since the package imports JAX, Diffrax and do-mpc, and its equations use none."""
    package = find_spec("pcgym")
    if package is None:
        raise ModuleNotFoundError(f"This plant needs pcgym: {INSTALL}", name="pcgym")
    spec = spec_from_file_location("pcgym_models", Path(package.origin).with_name("model_classes.py"))
    module = module_from_spec(spec)
    module.__builtins__ = vars(builtins) | {"__import__": _import_without_jax}
    spec.loader.exec_module(module)
    module.np = casadi  # it has the same exp and sqrt, and NumPy's warn of symbols
    return module


def _import_without_jax(name: str, *rest: Any) -> Any:
    return SimpleNamespace(numpy=None) if name == "jax.numpy" else builtins.__import__(name, *rest)

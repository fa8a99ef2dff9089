"""Data-driven stochastic predictive control. The names in `__all__` are the public interface."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Each name loads on first use, which keeps `import ddsmpc` quick.
_MODULES = {
    "formulations.errors": (
        "Error",
        "DataError",
        "SettingsError",
        "InfeasibleError",
        "BackendError",
        "DataWarning",
        "DesignWarning",
        "StepWarning",
    ),
    "formulations.recording": ("Recording",),
    "formulations.predictor": ("Predictor", "Prediction"),
    "formulations.fitting": ("fit",),
    "formulations.excitation": ("excitation_signal",),
    "formulations.constraints": ("Bound", "HalfSpace"),
    "formulations.nonlinear.features": ("polynomial",),
    "formulations.nonlinear.constraint": ("Constraint",),
    "solvers.interface": ("Answer", "Backend", "Status"),
    "solvers.registry": ("backend",),
    "controller.controller": ("Controller",),
    "controller.design": ("design",),
    "controller.export.pyomo": ("pyomo_model",),
    "controller.results": ("Solution", "Step", "Violation"),
    "controller.storage": ("load",),
    "scenarios.logs.reading": ("read_recording",),
    "scenarios.logs.assessment": ("check",),
    "scenarios.scenario": ("load_scenario",),
    "scenarios.study.runner": ("run",),
    "scenarios.study.comparison": ("compare",),
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'ddsmpc' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"ddsmpc.{_HOME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

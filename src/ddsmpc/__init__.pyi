from .controller.controller import Controller
from .controller.design import design
from .controller.export.pyomo import pyomo_model
from .controller.results import Solution, Step, Violation
from .controller.storage import load
from .formulations.constraints import Bound, HalfSpace
from .formulations.errors import (
    BackendError,
    DataError,
    DataWarning,
    DesignWarning,
    Error,
    InfeasibleError,
    SettingsError,
    StepWarning,
)
from .formulations.excitation import excitation_signal
from .formulations.fitting import fit
from .formulations.nonlinear.constraint import Constraint
from .formulations.nonlinear.features import polynomial
from .formulations.predictor import Prediction, Predictor
from .formulations.recording import Recording
from .scenarios.logs.assessment import check
from .scenarios.logs.reading import read_recording
from .scenarios.scenario import load_scenario
from .scenarios.study.comparison import compare
from .scenarios.study.runner import run
from .solvers.interface import Answer, Backend, Status
from .solvers.registry import backend

__version__: str
__all__ = [
    "Answer",
    "Backend",
    "BackendError",
    "Bound",
    "Constraint",
    "Controller",
    "DataError",
    "DataWarning",
    "DesignWarning",
    "Error",
    "HalfSpace",
    "InfeasibleError",
    "Prediction",
    "Predictor",
    "Recording",
    "SettingsError",
    "Solution",
    "Status",
    "Step",
    "StepWarning",
    "Violation",
    "backend",
    "check",
    "compare",
    "design",
    "excitation_signal",
    "fit",
    "load",
    "load_scenario",
    "polynomial",
    "pyomo_model",
    "read_recording",
    "run",
]

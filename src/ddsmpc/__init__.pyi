from .controller.controller import Controller
from .controller.design import design
from .controller.pyomo_model import pyomo_model
from .controller.results import Solution, Step
from .core.status import Status
from .formulations.violation import Violation
from .controller.controller import load
from .core.errors import (
    BackendError,
    DataError,
    DataWarning,
    DesignWarning,
    Error,
    InfeasibleError,
    SettingsError,
    StepWarning,
)
from .formulations.constraints import Bound, HalfSpace
from .formulations.nonlinear.constraint import Constraint
from .identification.checking.check import check
from .identification.excitation import excitation_signal
from .identification.features.maps import polynomial
from .identification.fitting import fit
from .identification.predictor import Prediction, Predictor
from .identification.readers.reading import read_recording
from .identification.recording import Recording
from .scenarios.comparison import compare
from .scenarios.runner import run
from .scenarios.scenario import load_scenario
from .solvers.interface import Answer, Backend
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

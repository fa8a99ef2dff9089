from .controller.alerts import Alert as Alert
from .controller.controller import Controller as Controller, load as load
from .controller.design import design as design
from .controller.pyomo_model import pyomo_model as pyomo_model
from .controller.results import Margin as Margin, Solution as Solution, Step as Step
from .controller.tuning.tune import tune as tune
from .core.errors import (
    BackendError as BackendError,
    DataError as DataError,
    DataWarning as DataWarning,
    DesignWarning as DesignWarning,
    Error as Error,
    InfeasibleError as InfeasibleError,
    SettingsError as SettingsError,
    StepWarning as StepWarning,
)
from .core.status import Status as Status
from .formulations.constraints import Bound as Bound, HalfSpace as HalfSpace
from .formulations.nonlinear.constraint import Constraint as Constraint
from .formulations.violation import Violation as Violation
from .identification.checking.check import check as check
from .identification.excitation import excitation_signal as excitation_signal
from .identification.features.maps import polynomial as polynomial
from .identification.fitting import fit as fit
from .identification.predictor import Prediction as Prediction, Predictor as Predictor
from .identification.readers.reading import read_recording as read_recording
from .identification.recording import Recording as Recording
from .scenarios.comparison import compare as compare
from .scenarios.runner import run as run
from .scenarios.scenario import load_scenario as load_scenario
from .solvers.interface import Answer as Answer, Backend as Backend
from .solvers.registry import backend as backend

__version__: str
__all__ = [
    "Alert",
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
    "Margin",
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
    "tune",
]

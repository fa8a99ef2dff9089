"""What ddsmpc raises and warns."""


class Error(Exception):
    """The base of every error that ddsmpc raises on purpose. The message gives the cause and the remedy."""


class DataError(Error, ValueError):
    """A log or a measurement cannot be used."""


class SettingsError(Error, ValueError):
    """An argument or a scenario key is wrong, or the settings contradict each other."""


class InfeasibleError(Error):
    """A strict controller found no plan that keeps its constraints."""


class BackendError(Error):
    """A backend is missing, or cannot take this problem."""


class DataWarning(UserWarning):
    """A log was usable, but something in it deserves a look."""


class DesignWarning(UserWarning):
    """A controller was designed, but differs from what was asked for or carries fewer guarantees."""


class StepWarning(UserWarning):
    """A step was not optimal, or its setpoint had to move."""

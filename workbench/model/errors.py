"""The one exception tree. The command line maps it to exit codes."""


class WorkbenchError(Exception):
    """The base of every error that the workbench raises on purpose."""


class InputError(WorkbenchError, ValueError):
    """A file, a name or a setting is wrong. The message gives the place and the remedy."""


class ModelError(WorkbenchError, ValueError):
    """A model is malformed. The call that raised it has changed nothing."""


class StoreError(WorkbenchError):
    """The store cannot be reached, read or written.

    Parameters
    ----------
    message : str
    transient : bool, default False
        Whether the fault is worth a retry.
    """

    def __init__(self, message: str, *, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


class SetupError(WorkbenchError):
    """The environment lacks something: a package, a library, a cluster."""


class WorkbenchWarning(UserWarning):
    """Something was assumed or left out that the user should know of."""

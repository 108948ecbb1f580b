"""What epicore raises and warns of."""


class EpicoreError(Exception):
    """The base of every error that epicore raises on purpose."""


class ModelError(EpicoreError, ValueError):
    """The model, or what was asked of it, is not valid."""


class SolverError(EpicoreError, RuntimeError):
    """A computation could not be finished."""


class OrbitLostError(SolverError):
    """An orbit blew up, or reached a point where the equations are not smooth. It got as far as ``state``."""

    def __init__(self, message: str, state: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.state = state


class ClaimError(EpicoreError, AssertionError):
    """A comparison with a paper did not end in the verdict that the chapter expects."""


class UnsettledWarning(UserWarning):
    """A search left part of the window undecided; the result's ``unsettled`` says which."""
